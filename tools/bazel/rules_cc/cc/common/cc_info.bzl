"""Forwards to the provider that is built into Bazel 4."""

load(":built_in.bzl", "BuiltInCcInfo")

CcInfo = BuiltInCcInfo
