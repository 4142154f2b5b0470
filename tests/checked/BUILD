load("@rules_cc//cc:defs.bzl", "cc_binary")
load("//tests/support:defs.bzl", "suite_test")

package(default_testonly = True)

[cc_binary(
    name = name,
    srcs = [name + ".c"],
    copts = ["-O0", "-U_FORTIFY_SOURCE"],
    deps = [
        "//:tieralloc",
        "//tests/support:basics",
    ],
) for name in [
    "handover",
    "misuse",
]]

# A sanitizer would report these faults first. user_tools_check.sh tests that it does.
suite_test(
    name = "checked_test",
    srcs = ["checked_test.cc"],
    data = [
        ":misuse",
        "//:libtieralloc_malloc.so",
    ],
    tags = ["native_only"],
)
