load("@rules_cc//cc:defs.bzl", "cc_library")
load("//tests/support:defs.bzl", "suite_test")

package(default_testonly = True)

cc_library(
    name = "kernel",
    srcs = ["kernel.c"],
    hdrs = ["kernel.h"],
    linkstatic = True,
    local_defines = ["_GNU_SOURCE"],
    deps = ["//tests/support:basics"],
)

cc_library(
    name = "footprint",
    hdrs = ["footprint.h"],
    deps = ["//tests/support"],
)

suite_test(
    name = "page_heap_test",
    srcs = [
        "colour_test.cc",
        "density_test.cc",
        "reuse_test.cc",
        "threads_test.cc",
        "upkeep_test.cc",
    ],
    malloc = "//:malloc",
    tags = ["native_only"],  # they read RSS
    deps = [
        ":footprint",
        ":kernel",
    ],
)
