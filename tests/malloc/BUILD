load("@rules_cc//cc:defs.bzl", "cc_test")

# These test the `malloc` attribute. contract_check.sh runs the same programs in the other ways.
[cc_test(
    name = name + "_test",
    size = "small",
    srcs = [source],
    copts = ["-fno-builtin"] + copts,
    linkopts = linkopts,
    linkstatic = True,
    local_defines = ["_GNU_SOURCE"],
    malloc = "//:malloc",
    tags = ["native_only"],  # a sanitizer brings its own malloc
    deps = [
        "//:tieralloc",
        "//tests/support:basics",
    ],
) for name, source, copts, linkopts in [
    ("contract", "contract.c", [], []),
    ("operators", "operators.cc", ["-fsized-deallocation"], ["-lstdc++"]),
]]
