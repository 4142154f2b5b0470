"""Fills rows with interleaved rounds of measurements, and shows progress."""
import shutil
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Callable, Optional

from .allocators import Allocator
from .errors import BenchError
from .results import CXX_POOL, PEER, RATES, Cell, Row
from .runner import Sample

WIDEST_LINE = 100
LEAST_ROUNDS = 5  # before a slow row may end early

# A rival leaves a row once its best round is below this share of the fastest rival's figure. The
# share rises with the rounds that have been run.
FAR_BEHIND = {1: 0.3, 3: 0.65, 6: 0.85}


@dataclass
class Job:
    row: Row
    allocators: list[Allocator]
    measure: Callable[[Allocator], Sample]
    rounds: int
    set_up: Optional[Callable[[], None]] = None  # runs before any job; its failure ends the run
    wrap_up: Optional[Callable[[], None]] = None  # runs after its last round
    side_by_side: bool = False  # for measurements that mostly sleep
    seconds: Optional[float] = None  # no round beyond LEAST_ROUNDS begins after so long


def record(cell: Cell, sample: Sample) -> None:
    for metric, value in sample.values.items():
        cell.samples.setdefault(metric, []).append(value)
    cell.timeline = sample.timeline


def _run_cell(job: Job, allocator: Allocator) -> None:
    cell = job.row.cells[allocator.name]
    if cell.error:
        return
    try:
        record(cell, job.measure(allocator))
    except BenchError as error:
        cell.error = str(error)


def _run_round(job: Job, number: int) -> None:
    first = number % len(job.allocators)  # so that no allocator always follows the same wait
    order = job.allocators[first:] + job.allocators[:first]
    if job.side_by_side:
        with ThreadPoolExecutor(len(order)) as pool:
            list(pool.map(lambda allocator: _run_cell(job, allocator), order))
    else:
        for allocator in order:
            _run_cell(job, allocator)


def _drop_far_behind(job: Job, rounds: int) -> None:
    row = job.row
    rivals = [each.name for each in job.allocators
              if each.role in (PEER, CXX_POOL) and row.value(each.name)]
    if row.metric not in RATES or row.group == "redis" or not rivals:
        return
    share = FAR_BEHIND[max(count for count in FAR_BEHIND if count <= rounds)]
    bar = share * max(row.value(name) or 0 for name in rivals)
    job.allocators = [each for each in job.allocators if each.name not in rivals
                      or max(row.cells[each.name].samples[row.metric]) >= bar]


def run_jobs(jobs: list[Job], verbose: bool) -> None:
    in_place = sys.stderr.isatty() and not verbose
    start = time.monotonic()
    for job in jobs:
        if job.set_up:
            job.set_up()
    for index, job in enumerate(jobs, 1):
        job.row.cells = {allocator.name: Cell() for allocator in job.allocators}
        begun = time.monotonic()
        for number in range(job.rounds):
            if job.seconds and number >= LEAST_ROUNDS and time.monotonic() - begun > job.seconds:
                break
            line = f"[{index}/{len(jobs)}, {time.monotonic() - start:.0f} s] {job.row.label}"
            if in_place:
                line = f"{line}, round {number + 1} of {job.rounds}"
                print(f"\r\033[K{line[:shutil.get_terminal_size().columns - 1]}", end="",
                      file=sys.stderr, flush=True)
            elif number == 0:
                print(line[:WIDEST_LINE], file=sys.stderr)
            _run_round(job, number)
            job.row.settle()
            _drop_far_behind(job, number + 1)
        if job.wrap_up:
            job.wrap_up()
            job.row.settle()
    if in_place:
        print("\r\033[K", end="", file=sys.stderr, flush=True)
