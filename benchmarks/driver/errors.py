"""The one error that reaches the user."""


class BenchError(Exception):
    """A failure whose message says enough without a traceback."""
