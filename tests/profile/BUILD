load("@rules_cc//cc:defs.bzl", "cc_test")

package(default_testonly = True)

# The layer alone. pprof_check.sh tests it inside the library, with the real reader.
[cc_test(
    name = name + "_test",
    size = "small",
    srcs = [name + "_test.c"],
    copts = [
        "-std=gnu11",
        "-D_GNU_SOURCE",
        "-O1",
    ],
    linkopts = ["-lm"],
    linkstatic = True,
    deps = [
        "//lib:profile",
        "//tests/support:basics",
    ],
) for name in [
    "dump",
    "sampler",
    "samples",
]]
