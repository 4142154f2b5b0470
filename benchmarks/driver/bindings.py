"""Asks the dynamic linker which library a program's calls go to."""
import os
import re
import stat
import tempfile
from pathlib import Path
from typing import Iterator

from .errors import BenchError
from .runner import Runner


def logging_to(prefix: Path) -> dict[str, str]:
    """The variables that make each process append its bindings to the file PREFIX.PID."""
    return {"LD_DEBUG": "bindings", "LD_DEBUG_OUTPUT": str(prefix)}


def binds(log: str, symbol: str, library: Path, user: str = "") -> bool:
    """Whether the file `user`, or else any, got `symbol` from `library`, which may be a soname."""
    source = re.escape(user) if user else ".*"
    folder = "" if library.is_absolute() else r"\S*/"
    return bool(re.search(rf"binding file {source} \S+ to {folder}{re.escape(str(library))} \S+ "
                          rf"normal symbol `{symbol}'", log))


def _programs(log: Path) -> Iterator[tuple[str, str]]:
    """Each program that one process ran, and what the dynamic linker logged for it."""
    _, *parts = re.split(r"^exec (.*)$", log.read_text(errors="replace"), flags=re.MULTILINE)
    own_line = re.compile(rf"^ *{log.suffix[1:]}:.*$", re.MULTILINE)  # forks share the file
    for program, text in zip(parts[::2], parts[1::2]):
        yield program, "\n".join(own_line.findall(text))


def _changes_user(program: str) -> bool:
    """Such a program ignores LD_PRELOAD, though not while it is traced."""
    try:
        file = os.stat(program)
    except OSError:
        return False
    return bool(file.st_mode & stat.S_ISUID and file.st_uid != os.getuid()
                or file.st_mode & stat.S_ISGID and file.st_gid != os.getgid())


def check_command(runner: Runner, library: Path, variables: dict[str, str],
                  command: list[str]) -> None:
    """Runs a command, and fails unless every program that it starts gets malloc from `library`."""
    with tempfile.TemporaryDirectory() as folder, open(os.devnull, "wb") as nowhere:
        prefix = Path(folder, "log")
        runner.run([runner.program("trace_execs"), prefix, *command], library,
                   {**variables, **logging_to(prefix)}, nowhere)
        for log in sorted(Path(folder).iterdir()):
            for program, text in _programs(log):
                if _changes_user(program) or not binds(text, "malloc", library):
                    raise BenchError(
                        f"{program} does not take malloc from the preloaded library; it may be "
                        "static or setuid, have an allocator of its own, or have lost LD_PRELOAD")
