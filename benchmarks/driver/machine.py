"""Describes the machine and the versions behind a run."""
import datetime
import os
import platform
import re
import shlex
import shutil
import subprocess
from pathlib import Path

from .allocators import Allocator
from .results import OURS
from .runner import Sample


# The variables that tune an allocator. Every measured process inherits them.
SETTINGS = re.compile(r"(TIERALLOC|MALLOC|MIMALLOC|TCMALLOC)_|GLIBC_TUNABLES$")


def cores() -> int:
    return len(os.sched_getaffinity(0))


def _find(pattern: str, path: str) -> str:
    try:
        match = re.search(pattern, Path(path).read_text(), re.MULTILINE)
    except OSError:
        match = None
    return match[1] if match else "unknown"


def about(words: list[str], probe: Sample) -> dict[str, str]:
    return {
        "date": datetime.datetime.now(datetime.timezone.utc).strftime("%Y-%m-%d %H:%M UTC"),
        "command": shlex.join(["tools/bench", *words]),
        "CPU": _find(r"^model name\s*: (.*)$", "/proc/cpuinfo"),
        "memory": _find(r"^MemTotal:\s*(.*)$", "/proc/meminfo"),
        "system": _find(r'^PRETTY_NAME="(.*)"$', "/etc/os-release"),
        "kernel": f"{platform.release()} {platform.machine()}",
        "huge pages": _find(r"\[(\w+)\]", "/sys/kernel/mm/transparent_hugepage/enabled"),
        "compiler": probe.texts["compiler"],
        "settings": shlex.join(f"{name}={value}" for name, value in sorted(os.environ.items())
                               if SETTINGS.match(name)),
    }


def version(allocator: Allocator, probe: Sample, free: str) -> str:
    parts = [allocator.description]
    if allocator.role == OURS:
        parts.append(probe.texts["tieralloc_version"])
    elif allocator.package and shutil.which("dpkg-query"):
        parts.append(subprocess.run(["dpkg-query", "-W", "-f=${Version} ", allocator.package],
                                    capture_output=True, text=True).stdout.partition(" ")[0])
    if allocator.sized_free and free == "sized":
        parts.append(f"frees with {allocator.sized_free} where it can")
    return "; ".join(filter(None, parts))
