load("@rules_cc//cc:defs.bzl", "cc_test")

# hardened_check.sh has the other tests.
cc_test(
    name = "sized_delete_test",
    size = "small",
    srcs = ["sized_delete.cc"],
    copts = [
        "-fno-builtin",
        "-fsized-deallocation",
    ],
    env = {"TIERALLOC_HARDENED": "on"},
    linkopts = ["-lstdc++"],
    linkstatic = True,
    malloc = "//:malloc",
    tags = ["native_only"],  # a sanitizer brings its own malloc
    deps = [
        "//:tieralloc",
        "//tests/support:basics",
    ],
)
