"""A static library that holds all of its layers."""

load(
    "@rules_cc//cc:find_cc_toolchain.bzl",
    "CC_TOOLCHAIN_ATTRS",
    "find_cc_toolchain",
    "use_cc_toolchain",
)
load("@rules_cc//cc/common:cc_info.bzl", "CcInfo")

def _archives(target):
    return [
        library.pic_static_library or library.static_library
        for linker_input in target[CcInfo].linking_context.linker_inputs.to_list()
        for library in linker_input.libraries
    ]

def _merge(ctx, archives, path):
    toolchain = find_cc_toolchain(ctx)
    merged = ctx.actions.declare_file(path)
    ctx.actions.run(
        executable = toolchain.compiler_executable,
        arguments = ["-r", "-nostdlib", "-o", merged.path, "-Wl,--whole-archive"] +
                    [archive.path for archive in archives],
        inputs = depset(archives, transitive = [toolchain.all_files]),
        outputs = [merged],
        use_default_shell_env = True,
        mnemonic = "MergeObjects",
    )
    return merged

def _whole_archive_impl(ctx):
    taken = []
    objects = []
    for member in ctx.attr.members:
        archives = [archive for archive in _archives(member) if archive not in taken]
        taken += archives
        path = "%s_members/%s.o" % (ctx.label.name, member.label.name)
        objects.append(_merge(ctx, archives, path))

    toolchain = find_cc_toolchain(ctx)
    output = ctx.actions.declare_file("lib%s.a" % ctx.label.name)
    ctx.actions.run(
        executable = toolchain.ar_executable,
        arguments = ["rcsD", output.path] + [merged.path for merged in objects],
        inputs = depset(objects, transitive = [toolchain.all_files]),
        outputs = [output],
        use_default_shell_env = True,
        mnemonic = "Archive",
    )
    return [DefaultInfo(files = depset([output]))]

whole_archive = rule(
    doc = """Makes libNAME.a with one object for each of `members`.

    An object holds the code of its member and that member's dependencies, less what an earlier
    object holds. A linker takes all of an object or none, so no constructor is left behind.
    """,
    implementation = _whole_archive_impl,
    attrs = dict(CC_TOOLCHAIN_ATTRS, members = attr.label_list(providers = [CcInfo])),
    toolchains = use_cc_toolchain(),
)
