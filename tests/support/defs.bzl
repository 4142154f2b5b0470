"""A GoogleTest program that is cheap to build."""

load("@rules_cc//cc:defs.bzl", "cc_library", "cc_test")

def suite_test(name, srcs, deps = [], **kwargs):
    """Compiles all of `srcs` as one unoptimised translation unit.

    GoogleTest's header costs seconds in each unit, in every build and in clang-tidy. The price is
    that the files of a suite share one anonymous namespace.
    """
    cc_library(name = name + "_sources", testonly = True, textual_hdrs = srcs)
    copts = ["-O0", "-U_FORTIFY_SOURCE"]
    for src in srcs:
        copts += ["-include", native.package_name() + "/" + src]
    cc_test(
        name = name,
        srcs = ["//tests/support:main.cc"],
        copts = copts,
        linkopts = ["-lgtest"],
        linkstatic = True,
        deps = deps + [name + "_sources", "//tests/support"],
        **kwargs
    )
