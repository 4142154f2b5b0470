load("@rules_cc//cc:defs.bzl", "cc_test")

cc_test(
    name = "stress_test",
    srcs = ["stress.c"],
    copts = ["-fno-builtin"],
    linkstatic = True,
    local_defines = ["_GNU_SOURCE"],
    malloc = "//:malloc",
    tags = ["native_only"],  # a sanitizer brings its own malloc
    deps = [
        "//:tieralloc",
        "//tests/support:basics",
    ],
)
