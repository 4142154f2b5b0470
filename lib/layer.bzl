"""The rule for one layer of the library."""

load("@rules_cc//cc:defs.bzl", "cc_library")

COPTS = [
    "-D_GNU_SOURCE",
    "-fvisibility=hidden",
    "-fno-semantic-interposition",
    # The canary is a thread-local, which a single-client heap must not read.
    "-fno-stack-protector",
] + select({
    # A workspace that depends on us gets a fast allocator in its default mode too.
    "//lib:debug": [],
    "//conditions:default": ["-O2"],
})

def layer(name, srcs, deps, copts = [], std = "gnu11", **attrs):
    """A layer includes only the headers of its `deps`, which are the layers below it.

    It makes two targets. NAME can go into any plugin. NAME_static_tls is for the shared libraries
    and the malloc archive, which must reach their thread-locals without calling the loader.

    Args:
      name: the target.
      srcs: its C files and headers.
      deps: the layers below, as ":NAME", and any other targets.
      copts: more compiler flags.
      std: the language standard.
      **attrs: passed to cc_library.
    """
    for suffix, tls in [("", []), ("_static_tls", ["-DTIER_STATIC_TLS"])]:
        cc_library(
            name = name + suffix,
            srcs = [file for file in srcs if not file.endswith(".h")],
            hdrs = [file for file in srcs if file.endswith(".h")],
            copts = ["-std=" + std] + COPTS + tls + copts,
            linkstatic = True,
            deps = [dep + suffix if dep.startswith(":") else dep for dep in deps],
            tags = ["manual"],  # built only in the forms that something links
            **attrs
        )
