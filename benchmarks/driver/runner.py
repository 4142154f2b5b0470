"""Runs the programs that measure, each in a process of its own."""
import contextlib
import os
import re
import shlex
import signal
import subprocess
import sys
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO, Iterator, Mapping, Optional, Sequence, Union

from .allocators import Allocator
from .errors import BenchError

Words = Sequence[Union[str, Path]]
Flags = Mapping[str, Union[int, float, str]]


@dataclass
class Sample:
    """What one measurement gave."""
    values: dict[str, float] = field(default_factory=dict)
    texts: dict[str, str] = field(default_factory=dict)
    timeline: list[list[float]] = field(default_factory=list)


def describe_exit(code: int, errors: str) -> str:
    how = f"exit status {code}" if code >= 0 else signal.strsignal(-code) or f"signal {-code}"
    last_lines = errors.strip().splitlines()[-3:]
    return f"{' '.join(last_lines).removeprefix('worker: ')} ({how})" if last_lines else how


def parse_sample(output: str) -> Sample:
    sample = Sample()
    for name, text in re.findall(r"^([\w.]+)=(.*)$", output, re.MULTILINE):
        sample.texts[name] = text
        if name == "rss_at":
            sample.timeline.append([float(part) for part in text.split(",")])
        elif re.fullmatch(r"-?[0-9]+(\.[0-9]+)?(e[-+][0-9]+)?", text):
            sample.values[name] = float(text)
    return sample


@dataclass(frozen=True)
class Runner:
    bin_dir: Path
    timeout: float
    verbose: bool

    def program(self, name: str, package: str = "benchmarks",
                bin_dir: Optional[Path] = None) -> Path:
        path = (bin_dir or self.bin_dir) / package / name
        if not path.is_file():
            raise BenchError(f"{path} has not been built")
        return path

    @contextlib.contextmanager
    def start(self, words: Words, library: Optional[Path] = None,
              variables: Optional[Mapping[str, str]] = None,
              stdout: Union[int, IO[bytes]] = subprocess.PIPE) -> Iterator["subprocess.Popen[str]"]:
        """Starts a process group, and kills it on the way out if its leader still runs."""
        added = {**({"LD_PRELOAD": str(library)} if library else {}), **(variables or {})}
        if self.verbose:
            print(*(f"{name}={shlex.quote(value)}" for name, value in added.items()),
                  shlex.join(map(str, words)), file=sys.stderr)
        inherited = {name: value for name, value in os.environ.items() if name != "LD_PRELOAD"}
        try:
            process = subprocess.Popen(
                words, env={**inherited, **added}, stdin=subprocess.DEVNULL, stdout=stdout,
                stderr=subprocess.PIPE, text=True, errors="replace", start_new_session=True)
        except OSError as error:
            raise BenchError(f"cannot run {words[0]}: {error.strerror}") from error
        with process:
            try:
                yield process
            finally:
                if process.returncode is None:
                    os.killpg(process.pid, signal.SIGKILL)
                    process.wait()

    def run(self, words: Words, library: Optional[Path] = None,
            variables: Optional[Mapping[str, str]] = None,
            stdout: Union[int, IO[bytes]] = subprocess.PIPE) -> tuple[str, str]:
        """Returns the stdout and stderr of a program that succeeds."""
        with self.start(words, library, variables, stdout) as process:
            try:
                output, errors = process.communicate(timeout=self.timeout)
            except subprocess.TimeoutExpired:
                raise BenchError(f"no result within {self.timeout:g} s (--timeout)") from None
        if process.returncode != 0:
            raise BenchError(describe_exit(process.returncode, errors))
        return output or "", errors

    def work(self, workload: str, allocator: Allocator, flags: Flags, wrapper: Words = (),
             variables: Optional[Mapping[str, str]] = None) -> Sample:
        """Runs the worker, and checks that the allocator's library defined its malloc."""
        words = [*wrapper, self.program("bench_worker", bin_dir=allocator.bin_dir), workload]
        all_flags = dict(flags)
        all_flags.setdefault("api", allocator.api)
        for name, value in all_flags.items():
            words += [f"--{name}", str(value)]
        output, errors = self.run(words, allocator.library,
                                  {**allocator.variables, **(variables or {})})
        sample = parse_sample(output)
        server = sample.texts.get("malloc_library")
        if server is None:
            raise BenchError("the worker ended without a result")
        if allocator.library and not allocator.library.samefile(server):
            why = errors.strip().splitlines()[:1] or [f"malloc still comes from {server}"]
            raise BenchError(f"{allocator.library} does not serve malloc: {why[0]}")
        for name in allocator.variables:
            if name in errors:  # tieralloc names a setting only to refuse it
                raise BenchError(errors.strip().splitlines()[0])
        return sample
