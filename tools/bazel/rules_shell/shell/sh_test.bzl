"""Forwards to the rule that is built into Bazel 4."""

def sh_test(**attrs):
    native.sh_test(**attrs)
