"""Asks the dynamic linker which library a program's calls go to."""
import re
from pathlib import Path


def logging_to(prefix: Path) -> dict[str, str]:
    """The variables that make each process append its bindings to the file PREFIX.PID."""
    return {"LD_DEBUG": "bindings", "LD_DEBUG_OUTPUT": str(prefix)}


def binds(log: str, symbol: str, library: Path, user: str = "") -> bool:
    """Whether the file `user`, or else any, got `symbol` from `library`, which may be a soname."""
    source = re.escape(user) if user else ".*"
    folder = "" if library.is_absolute() else r"\S*/"
    return bool(re.search(rf"binding file {source} \S+ to {folder}{re.escape(str(library))} \S+ "
                          rf"normal symbol `{symbol}'", log))
