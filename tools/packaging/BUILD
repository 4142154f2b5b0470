load(":archive.bzl", "whole_archive")

whole_archive(
    name = "tieralloc",
    members = ["//:tieralloc"],
)

whole_archive(
    name = "tieralloc_malloc",
    members = [
        "//:tieralloc",
        "//:malloc_without_new",
        "//:malloc",
    ],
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
