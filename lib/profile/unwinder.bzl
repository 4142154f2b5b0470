"""Gives unwind.c a copy of libgcc's unwinder that nothing else can see. unwind.c says why."""

def _private_unwinder_impl(ctx):
    toolchain = ctx.attr._cc_toolchain[cc_common.CcToolchainInfo]
    library = ctx.attr.library[CcInfo].linking_context.linker_inputs.to_list()[0].libraries[0]
    archive = library.pic_static_library or library.static_library
    output = ctx.actions.declare_file(ctx.label.name + ".o")
    ctx.actions.run_shell(
        # A toolchain without libgcc_eh.a leaves the calls to the program's unwinder.
        command = """
            unwinder=$("$1" -print-file-name=libgcc_eh.a)
            [ -f "$unwinder" ] || unwinder=
            "$1" -r -nostdlib -o "$4" -Wl,--whole-archive "$3" -Wl,--no-whole-archive \
                ${unwinder:+"$unwinder"} &&
            "$2" --wildcard --localize-symbol='_Unwind_*' --localize-symbol='__*register_frame*' \
                --localize-symbol=__frame_state_for "$4"
        """,
        arguments = [
            toolchain.compiler_executable,
            toolchain.objcopy_executable,
            archive.path,
            output.path,
        ],
        inputs = depset([archive], transitive = [toolchain.all_files]),
        outputs = [output],
        use_default_shell_env = True,
        mnemonic = "PrivateUnwinder",
    )
    return [DefaultInfo(files = depset([output]))]

private_unwinder = rule(
    doc = "Makes one object of `library` and the parts of libgcc_eh.a that it calls.",
    implementation = _private_unwinder_impl,
    attrs = {
        "library": attr.label(providers = [CcInfo]),
        "_cc_toolchain": attr.label(default = "@bazel_tools//tools/cpp:current_cc_toolchain"),
    },
)
