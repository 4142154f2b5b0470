"""The allocators that can be measured."""
from dataclasses import dataclass, field
from pathlib import Path
from typing import Optional

from .errors import BenchError
from .results import CXX_POOL, FLOOR, OURS, PEER, PRELOADED, SINGLE, SIZED


@dataclass
class Allocator:
    name: str
    role: str
    api: str  # the worker's --api
    description: str
    package: str = ""  # Debian's
    soname: str = ""
    library: Optional[Path] = None  # what to preload, once it is found
    variables: dict[str, str] = field(default_factory=dict)  # for its processes
    sized_free: str = ""  # the library's sized free, if it is to be used

    @property
    def rank(self) -> int:
        """Its place among the columns."""
        return [OURS, PEER, CXX_POOL, FLOOR].index(self.role)


SYSTEM = Allocator("glibc", PEER, "malloc", "the system's malloc", "libc6")

BUILT_IN = [
    Allocator(SIZED, OURS, "tier", "the sized API on the thread-safe heap, inlined"),
    Allocator(SINGLE, OURS, "single", "the sized API on the single-client heap, inlined"),
    Allocator(PRELOADED, OURS, "malloc", "libtieralloc_malloc.so, preloaded"),
    SYSTEM,
    Allocator("mimalloc", PEER, "malloc", "preloaded", "libmimalloc-dev", "libmimalloc.so"),
    Allocator("jemalloc", PEER, "malloc", "preloaded", "libjemalloc2", "libjemalloc.so.2"),
    Allocator("gperftools", PEER, "malloc", "tcmalloc_minimal, preloaded", "libtcmalloc-minimal4",
              "libtcmalloc_minimal.so.4"),
    Allocator("pool_alloc", CXX_POOL, "pool", "libstdc++'s __pool_alloc, the ancestor"),
    Allocator("pmr-private", CXX_POOL, "pmr-private", "an unsynchronized_pool_resource a thread"),
    Allocator("pmr-shared", CXX_POOL, "pmr-shared", "one synchronized_pool_resource"),
    Allocator("bump", FLOOR, "bump", "a private bump pointer that checks and frees nothing"),
]


def user_peer(text: str) -> Allocator:
    """From --peer NAME=LIB.so."""
    name, _, path = text.partition("=")
    if not name.strip() or not path or "," in name or not name.isprintable():
        raise BenchError(f"--peer wants NAME=LIB.so, with no comma in NAME, and not {text!r}")
    library = Path(path).expanduser().absolute()
    if not library.is_file():
        raise BenchError(f"--peer {name}: no such file: {path}")
    return Allocator(name, PEER, "malloc", f"{library.name}, preloaded", library=library)
