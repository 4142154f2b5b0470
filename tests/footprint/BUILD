load("@rules_cc//cc:defs.bzl", "cc_library", "cc_test")

cc_library(
    name = "workload",
    testonly = True,
    srcs = ["workload.c"],
    hdrs = ["workload.h"],
    copts = ["-fno-builtin"],
    linkstatic = True,
    local_defines = ["_GNU_SOURCE"],
    deps = ["//tests/support:basics"],
)

[cc_test(
    name = name + "_test",
    size = "small",
    srcs = [source],
    args = args,
    copts = ["-fno-builtin"],
    linkstatic = True,
    local_defines = ["_GNU_SOURCE"],
    malloc = "//:malloc",
    tags = ["native_only"],  # a sanitizer brings its own malloc
    deps = [
        ":workload",
        "//:tieralloc",
        "//tests/support:basics",
    ],
) for name, source, args in [(case, "programs.c", [case]) for case in [
    "growing_uploads",
    "tables_only_read",
    "scratch_after_dense",
    "survivors_of_each_size",
    "survivors_in_clusters",
    "growth_without_copy",
    "pool_in_turn",
    "every_medium_class",
    "fork_light_worker",
    "fork_busy_worker",
    "dropped_small_blocks",
    "few_mappings",
    "without_mincore",
]] + [
    ("%s_%d" % (rule, seed), "bound.c", [rule, str(seed)])
    for rule in ["peak", "allowance"]
    for seed in [1, 2, 3, 4, 5]
]]
