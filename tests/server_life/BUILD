load("@rules_cc//cc:defs.bzl", "cc_binary")
load("//tests/support:defs.bzl", "suite_test")

package(default_testonly = True)

suite_test(
    name = "server_life_test",
    srcs = [
        "cache_test.cc",
        "decay_test.cc",
        "destroy_test.cc",
        "limit_test.cc",
        "settings_test.cc",
        "stats_format_test.cc",
        "stats_test.cc",
        "trim_test.cc",
    ],
)

# What needs a fresh process, or reads RSS.
suite_test(
    name = "process_test",
    srcs = [
        "environment_test.cc",
        "faults_test.cc",
    ],
    data = [
        ":settings_probe",
        "//tests/server_life/faults:fiber_on_malloc",
        "//tests/server_life/faults:fiber_on_sized",
        "//tests/server_life/faults:on_malloc",
        "//tests/server_life/faults:on_sized",
        "//tests/server_life/faults:plugin_host",
        "//tests/server_life/faults:shared_plugin.so",
        "//tests/server_life/faults:static_plugin.so",
    ],
    tags = [
        "native_only",
        "no-sandbox",  # setuid and real-time scheduling need the caller's own privileges
    ],
)

cc_binary(
    name = "settings_probe",
    srcs = ["settings_probe.c"],
    tags = ["native_only"],
    deps = [
        "//:tieralloc",
        "//tests/support:basics",
    ],
)
