load("@rules_cc//cc:defs.bzl", "cc_binary")

cc_binary(
    name = "tieralloc",
    srcs = glob([
        "*.c",
        "*.h",
    ]),
    copts = [
        "-std=gnu11",
        "-D_GNU_SOURCE",
    ],
    visibility = ["//tools/install_files:__pkg__"],
    deps = [
        "//:headers",
        "//lib:base",
    ],
)
