load(":archive.bzl", "whole_archive")

whole_archive(
    name = "tieralloc",
    members = ["//:tieralloc"],
)

# The operators are a member of their own, so that a C program needs no libstdc++.
whole_archive(
    name = "tieralloc_malloc",
    members = ["//lib:api_static_tls"] + select({
        "//lib:passthrough_build": [],
        "//conditions:default": [
            "//lib:malloc_static_tls",
            "//lib:new_for_archive_static_tls",
        ],
    }),
)

# What tools/install builds.
filegroup(
    name = "libraries",
    srcs = [
        ":tieralloc",
        ":tieralloc_malloc",
        "//:libtieralloc.so",
        "//:libtieralloc_malloc.so",
    ],
)
