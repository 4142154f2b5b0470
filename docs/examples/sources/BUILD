load("@rules_cc//cc:defs.bzl", "cc_library", "cc_test")

cc_library(
    name = "region",
    srcs = ["region.c"],
    hdrs = ["region.h"],
    linkstatic = True,
    deps = ["//:tieralloc"],
)

# Each example checks its own results, so it is its own test.
[cc_test(
    name = name,
    size = "small",
    srcs = [name + ".c"],
    linkstatic = True,
    local_defines = ["_GNU_SOURCE"],
    deps = [
        ":region",
        "//:tieralloc",
    ],
) for name in [
    "fixed_buffer",
    "mapped_file",
]]
