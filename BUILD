load("@rules_cc//cc:defs.bzl", "cc_library")

cc_library(
    name = "headers",
    hdrs = glob(["include/tieralloc/**"]),
    includes = ["include"],
    visibility = ["//:__subpackages__"],
)

cc_library(
    name = "tieralloc",
    visibility = ["//visibility:public"],
    deps = [
        ":headers",
        "//lib:api",
    ],
)
