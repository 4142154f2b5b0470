load("@rules_cc//cc:defs.bzl", "cc_test")

cc_test(
    name = "allocator_test",
    size = "small",
    srcs = ["allocator_test.cc"],
    copts = [
        "-O0",
        "-U_FORTIFY_SOURCE",
        "-Wpedantic",
    ],
    linkopts = [
        "-lstdc++",
        "-lm",
    ],
    linkstatic = True,
    deps = [
        "//:tieralloc",
        "//tests/support:basics",
    ],
)
