load("@rules_cc//cc:defs.bzl", "cc_test")

WRAPPED = [
    "free",
    "madvise",
    "malloc",
    "mmap",
    "mremap",
    "munmap",
    "posix_memalign",
    "pthread_atfork",
    "pthread_create",
    "pthread_key_create",
    "pthread_setname_np",
    "pthread_setspecific",
    "realloc",
    "tier_kernel_call",
]

cc_test(
    name = "injection_test",
    srcs = [
        "faults.c",
        "faults.h",
        "injection_test.cc",
    ],
    copts = ["-O1"],
    linkopts = ["-Wl,--wrap=" + name for name in WRAPPED],
    linkstatic = True,
    tags = ["native_only"],  # it forks for each failure, and starts threads in the child
    deps = ["//tests/support"],
)
