"""The search for cliffs: random programs that cost far more than on both glibc and jemalloc."""
import shlex
import sys
from dataclasses import dataclass, field, replace
from statistics import geometric_mean
from typing import Callable, Sequence

from . import prepare
from .allocators import JEMALLOC, SYSTEM, Allocator
from .cli import Settings
from .errors import BenchError
from .runner import Runner, parse_sample

PROGRAM = "random_program"

# The slack keeps a fixed cost in a small program from counting.
PEAK_FACTOR, PEAK_SLACK_MIB = 1.5, 16
CPU_FACTOR, CPU_SLACK_MS = 2, 30
RUNS_TO_CONFIRM = 3


@dataclass(frozen=True)
class Cost:
    peak_mib: float
    cpu_ms: float

    def __str__(self) -> str:
        return f"{self.peak_mib:.0f} MiB, {self.cpu_ms:.0f} ms"


@dataclass
class Tally:
    """One allocator's cliffs, and its ratios to glibc in each program that it finished."""
    cliffs: int = 0
    peaks: list[float] = field(default_factory=list)
    speeds: list[float] = field(default_factory=list)

    def add(self, cost: Cost, glibc: Cost) -> None:
        self.peaks.append(cost.peak_mib / glibc.peak_mib)
        self.speeds.append(glibc.cpu_ms / cost.cpu_ms)

    def __str__(self) -> str:
        if not self.peaks:
            return "finished no program"
        return (f"{_counted(self.cliffs, 'cliff')} in {_counted(len(self.peaks), 'program')}; "
                f"{geometric_mean(self.peaks):.2f}x glibc's peak RSS "
                f"at {geometric_mean(self.speeds):.2f}x its speed")


def _counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'' if count == 1 else 's'}"


def is_suspect(cost: Cost, peers: Sequence[Cost]) -> bool:
    return (cost.peak_mib > PEAK_FACTOR * max(each.peak_mib for each in peers) + PEAK_SLACK_MIB
            or cost.cpu_ms > CPU_FACTOR * max(each.cpu_ms for each in peers) + CPU_SLACK_MS)


def is_cliff(cost: Cost, peers: Sequence[Cost], again: Callable[[], Cost]) -> bool:
    """Whether a first run is suspect, and so is each of those that `again` then makes."""
    return is_suspect(cost, peers) and all(is_suspect(again(), peers)
                                           for _ in range(RUNS_TO_CONFIRM - 1))


def _measure(runner: Runner, allocator: Allocator, seed: int) -> Cost:
    try:
        output, _ = runner.run([runner.program(PROGRAM), str(seed)], allocator.library,
                               allocator.variables)
        values = parse_sample(output).values
        if not values.keys() >= {"peak_mib", "cpu_ms"}:
            raise BenchError("the program ended without a result")
    except BenchError as error:
        raise BenchError(f"seed {seed} failed on {allocator.name}: {error}") from error
    return Cost(values["peak_mib"], values["cpu_ms"])


def _find_peers(runner: Runner) -> list[Allocator]:
    """glibc comes first."""
    jemalloc = replace(JEMALLOC)
    try:
        prepare.find_library(runner, jemalloc)
    except BenchError:
        print(f"tools/bench: no usable jemalloc ({jemalloc.package}), so glibc alone is the peer",
              file=sys.stderr)
        return [SYSTEM]
    return [SYSTEM, jemalloc]


def _print_finding(settings: Settings, runner: Runner, subject: Allocator, seed: int,
                   headline: str) -> None:
    description, _ = runner.run([runner.program(PROGRAM), str(seed), "--describe"])
    words = ["tools/bench", "--cliffs", str(seed), "1", "--allocators", subject.name]
    if subject.library and not (subject.built or subject.soname):
        words += ["--peer", f"{subject.name}={subject.library}"]
    if settings.bin_dir:
        words += ["--bin-dir", str(runner.bin_dir)]
    print(f"{headline}\n  program: {description.strip()}\n  rerun: {shlex.join(words)}", flush=True)


def search(settings: Settings, seeds: range) -> list[str]:
    """Prints each cliff as it is found, then the totals. Returns the runs that failed."""
    subjects = settings.allocators
    runner = Runner(prepare.build(settings, {"cliffs"}, subjects), settings.timeout,
                    settings.verbose)
    runner.program(PROGRAM)
    for subject in subjects:
        prepare.find_library(runner, subject)
    peers = _find_peers(runner)
    print(f"Seeds {seeds[0]} to {seeds[-1]}, beside {' and '.join(each.name for each in peers)}",
          file=sys.stderr)
    tallies = {subject.name: Tally() for subject in subjects}
    failures = []
    for seed in seeds:
        costs = [_measure(runner, peer, seed) for peer in peers]
        beside = "; ".join(f"{peer.name} {cost}" for peer, cost in zip(peers, costs))
        for subject in subjects:
            try:
                cost = _measure(runner, subject, seed)
                cliff = is_cliff(cost, costs, lambda: _measure(runner, subject, seed))
            except BenchError as error:
                failures.append(str(error))
                _print_finding(settings, runner, subject, seed, str(error))
                continue
            tallies[subject.name].add(cost, costs[0])
            tallies[subject.name].cliffs += cliff
            if cliff or len(seeds) == 1:
                _print_finding(settings, runner, subject, seed,
                               f"seed {seed}, {'cliff' if cliff else 'no cliff'}: "
                               f"{subject.name} {cost}; {beside}")
    for name, tally in tallies.items():
        print(f"{name}: {tally}")
    return failures
