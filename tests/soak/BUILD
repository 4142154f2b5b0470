load("@rules_cc//cc:defs.bzl", "cc_test")

# tools/soak runs it for longer.
cc_test(
    name = "soak",
    srcs = ["soak.cc"],
    args = ["4"],
    copts = ["-O1"],
    linkstatic = True,
    tags = ["native_only"],  # it measures RSS, and starts threads after a fork
    deps = ["//tests/support"],
)
