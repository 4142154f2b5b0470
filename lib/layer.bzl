"""The rule for one layer of the library."""

load("@rules_cc//cc:defs.bzl", "cc_library")

COPTS = [
    "-D_GNU_SOURCE",
    "-fPIC",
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

    Args:
      name: the target.
      srcs: its C files and headers.
      deps: the layers below.
      copts: more compiler flags.
      std: the language standard.
      **attrs: passed to cc_library.
    """
    cc_library(
        name = name,
        srcs = [file for file in srcs if not file.endswith(".h")],
        hdrs = [file for file in srcs if file.endswith(".h")],
        copts = ["-std=" + std] + COPTS + copts,
        linkstatic = True,
        deps = deps,
        **attrs
    )
