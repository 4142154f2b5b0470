# One target for each layer, lowest first. docs/design.md has the picture.

load(":layer.bzl", "layer")

package(default_visibility = [
    "//:__pkg__",
    "//tests:__subpackages__",
])

config_setting(
    name = "debug",
    values = {"compilation_mode": "dbg"},
)

config_setting(
    name = "checked_build",
    define_values = {"tieralloc": "checked"},
)

config_setting(
    name = "passthrough_build",
    define_values = {"tieralloc": "passthrough"},
)

layer(
    name = "base",
    srcs = glob(["base/*"]),
    linkopts = ["-pthread"],
    deps = ["//:headers"],
)

layer(
    name = "level_one",
    srcs = glob(["level_one/*"]),
    deps = [":base"],
)

layer(
    name = "pages",
    srcs = glob(["pages/*"]),
    deps = [":level_one"],
)

layer(
    name = "pool",
    srcs = glob(["pool/*"]),
    deps = [":pages"],
)

layer(
    name = "stack",
    srcs = glob(["depot/stack.*"]),
    copts = ["-fno-sanitize=thread"],  # stack.c says why
    deps = [":base"],
)

layer(
    name = "depot",
    srcs = glob(["depot/depot.*"]),
    deps = [":stack"],
)

layer(
    name = "cache",
    srcs = glob(["cache/*"]),
    deps = [":base"],
)

layer(
    name = "heap",
    srcs = glob(["heap/*"]),
    deps = [
        ":cache",
        ":depot",
        ":pool",
    ],
)

layer(
    name = "checked",
    srcs = glob(["checked/*"]),
    deps = [":heap"],
)

layer(
    name = "api",
    srcs = glob(["api/*"]),
    local_defines = select({
        ":checked_build": ["TIER_BUILD_CHECKED=true"],
        ":passthrough_build": ["TIER_BUILD_PASSTHROUGH=true"],
        "//conditions:default": [],
    }),
    deps = [":checked"],
    alwayslink = True,  # it has a constructor, and is all that the shared libraries export
)

# Without -fno-builtin a compiler may turn calloc's body into a call to calloc.
MALLOC_COPTS = [
    "-fno-builtin-malloc",
    "-fno-builtin-calloc",
    "-fno-builtin-realloc",
    "-fno-builtin-free",
    "-fno-plt",
]

layer(
    name = "malloc",
    srcs = glob(["malloc/*.c"]) + [
        "malloc/fast_path.h",
        "malloc/unsized.h",
    ],
    copts = MALLOC_COPTS,
    deps = [":api"],
    alwayslink = True,
)

NEW_SOURCES = [
    "malloc/new.cc",
    "malloc/new_failure.h",
]

layer(
    name = "new_static",
    srcs = NEW_SOURCES + ["malloc/new_failure_static.cc"],
    copts = MALLOC_COPTS,
    std = "gnu++17",
    deps = [":malloc"],
)

layer(
    name = "new_shared",
    srcs = NEW_SOURCES + ["malloc/new_failure_shared.cc"],
    copts = MALLOC_COPTS + [
        "-fno-exceptions",
        "-fasynchronous-unwind-tables",  # the runtime's exceptions pass through
    ],
    std = "gnu++17",
    deps = [":malloc"],
    alwayslink = True,
)

exports_files([
    "exports.lds",
    "malloc/preemptible.list",
])
