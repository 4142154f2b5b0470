load("@rules_cc//cc:defs.bzl", "cc_test")

# For the sanitizers. operations_check.sh runs it on every kind of heap.
cc_test(
    name = "walk_test",
    size = "small",
    srcs = [
        "subject.c",
        "subject.h",
        "walk.c",
    ],
    local_defines = ["_GNU_SOURCE"],
    deps = [
        "//:tieralloc",
        "//tests/support:basics",
    ],
)
