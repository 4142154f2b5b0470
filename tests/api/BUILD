load("@rules_cc//cc:defs.bzl", "cc_binary", "cc_library")
load("//tests/support:defs.bzl", "suite_test")

package(default_testonly = True)

suite_test(
    name = "api_test",
    srcs = [
        "calls_test.cc",
        "classic_test.cc",
        "locality_test.cc",
        "out_of_memory_test.cc",
        "policy_test.cc",
        "random_operations_test.cc",
        "realloc_test.cc",
        "size_class_test.cc",
        "trading_test.cc",
    ],
    data = [":pool_alloc_trace"],
    deps = [
        ":classic_trace",
        ":fronts",
    ],
)

cc_library(
    name = "fronts",
    srcs = [
        "declared_heaps.c",
        "fronts_c.c",
        "fronts_cpp.cc",
        "fronts_no_inline.c",
    ],
    hdrs = [
        "declared_heaps.h",
        "fronts.h",
    ],
    copts = ["-O1"],
    linkstatic = True,
    textual_hdrs = ["fronts.inc"],
    deps = ["//:tieralloc"],
)

cc_library(
    name = "classic_trace",
    hdrs = ["classic_trace.h"],
    deps = ["//tests/support:basics"],
)

cc_binary(
    name = "pool_alloc_trace",
    srcs = ["pool_alloc_trace.cc"],
    copts = ["-O1"],
    linkopts = ["-lstdc++"],
    deps = [":classic_trace"],
)

suite_test(
    name = "single_client_test",
    srcs = ["single_client_test.cc"],
    data = [":single_client_probe"],
    tags = ["native_only"],
)

cc_binary(
    name = "single_client_probe",
    srcs = ["single_client_probe.c"],
    linkopts = ["-Wl,-z,now"] + ["-Wl,--wrap=pthread_" + call for call in [
        "getspecific",
        "mutex_lock",
        "mutex_trylock",
        "mutex_unlock",
        "once",
        "setspecific",
    ]],
    tags = ["native_only"],
    deps = [
        "//:tieralloc",
        "//tests/support:basics",
    ],
)
