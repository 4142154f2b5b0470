workspace(name = "tieralloc")

# Bazel 4 would download these. The stand-ins forward to its built-in rules, so the build needs no
# network. A Bazel that reads MODULE.bazel takes the real ones.
local_repository(
    name = "rules_cc",
    path = "tools/bazel/rules_cc",
)

local_repository(
    name = "rules_shell",
    path = "tools/bazel/rules_shell",
)

local_repository(
    name = "rules_java",
    path = "tools/bazel/rules_java",
)

local_repository(
    name = "remote_coverage_tools",
    path = "tools/bazel/remote_coverage_tools",
)
