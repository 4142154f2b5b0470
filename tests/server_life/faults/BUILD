# Faults that other allocators have shipped. Each program here is run in a fresh process by
# //tests/server_life:process_test.
load("@rules_cc//cc:defs.bzl", "cc_binary", "cc_library")

package(
    default_testonly = True,
    default_visibility = ["//tests/server_life:__pkg__"],
)

cc_library(
    name = "scenarios",
    srcs = [
        "fake_kernel.c",
        "footprint.c",
        "main.c",
        "scenarios.h",
        "scarcity.c",
        "subject.h",
        "threads.c",
    ],
    copts = ["-O1"],
    linkopts = ["-Wl,--wrap=" + call for call in [
        "madvise",
        "mmap",
        "mremap",
        "munmap",
        "tier_kernel_call",
        "getauxval",
    ]],
    linkstatic = True,
    local_defines = ["_GNU_SOURCE"],
    tags = ["native_only"],
    deps = ["//tests/support:basics"],
    alwayslink = True,
)

SUBJECTS = {
    "sized": {"deps": ["//:tieralloc"]},
    "malloc": {"malloc": "//:malloc"},
}

[cc_binary(
    name = "on_" + name,
    srcs = [
        "subject.h",
        "subject_%s.c" % name,
    ],
    malloc = subject.get("malloc"),
    tags = ["native_only"],
    deps = [":scenarios"] + subject.get("deps", []),
) for name, subject in SUBJECTS.items()]

[cc_binary(
    name = "fiber_on_" + name,
    srcs = [
        "fiber.c",
        "subject.h",
        "subject_%s.c" % name,
    ],
    copts = ["-flto"],
    # Newer Bazel prefers lld, which cannot read GCC's LTO objects. bfd has no --start-lib.
    features = ["-supports_start_end_lib"],
    linkopts = [
        "-flto",
        "-fuse-ld=bfd",
        "-O2",
    ],
    local_defines = ["TIER_NO_INLINE"],
    malloc = subject.get("malloc"),
    tags = ["native_only"],
    deps = ["//tests/support:basics"] + subject.get("deps", []),
) for name, subject in SUBJECTS.items()]

cc_binary(
    name = "plugin_host",
    srcs = ["plugin_host.c"],
    linkopts = ["-ldl"],
    local_defines = ["_GNU_SOURCE"],
    tags = ["native_only"],
    deps = ["//tests/support:basics"],
)

cc_binary(
    name = "static_plugin.so",
    srcs = ["plugin.c"],
    linkshared = True,
    tags = ["native_only"],
    deps = [
        "//:tieralloc",
        "//tests/support:basics",
    ],
)

genrule(
    name = "library_by_soname",
    srcs = ["//:libtieralloc.so"],
    outs = ["libtieralloc.so.1"],
    cmd = "cp $< $@",
    tags = ["native_only"],
)

cc_binary(
    name = "shared_plugin.so",
    srcs = [
        "libtieralloc.so.1",
        "plugin.c",
    ],
    linkshared = True,
    tags = ["native_only"],
    deps = [
        "//:headers",
        "//tests/support:basics",
    ],
)
