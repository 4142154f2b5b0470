"""A file cannot give a built-in name to the built-in itself, so cc_info.bzl loads it from here."""

BuiltInCcInfo = CcInfo
