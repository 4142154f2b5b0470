"""Jobs that time steady work in the worker: throughput, Lua and latency."""
import functools
from pathlib import Path
from typing import Optional, Union

from .allocators import SYSTEM, Allocator
from .catalog import MIB
from .errors import BenchError
from .rounds import Job
from .runner import Runner, Sample
from .task import MANY_ROUNDS, Task

BUNDLED_SCRIPT = Path(__file__).parent.parent / "workload.lua"
STOCK_RUNS = 3
WARM_UP_SHARE = 0.5  # of --seconds
SLOW_FACTOR = 3  # blocks of a MiB and up make so few operations that they need longer
LARGEST_SMALL_SIZE = 1024  # above this, a row with other sizes leaves the small-block summary

# With --sizes, blocks are held and steps are made in smaller numbers to stay within these.
MOST_LIVE_BYTES = 512 * MIB  # of all threads
MOST_STEP_BYTES = 256 * MIB
QUEUED_BATCHES = 16  # Channel::kDepth

WorkerFlags = dict[str, Union[int, float, str]]


def _shape(task: Task) -> dict[str, int]:
    flags = dict(task.workload.flags)
    if task.settings.sizes and task.workload.takes_sizes:
        flags["min"], flags["max"] = task.settings.sizes
        mean = sum(task.settings.sizes) // 2
        queued = task.workload.name in ("producer-consumer", "fan-in", "fan-out")
        holders = task.threads + (QUEUED_BATCHES * task.threads // 2 if queued else 0)
        flags["live"] = max(1, min(flags["live"], MOST_LIVE_BYTES // (mean * holders)))
        flags["step"] = max(1, min(flags["step"], MOST_STEP_BYTES // mean))
    return flags


def _measure(task: Task, allocator: Allocator, extra: Optional[WorkerFlags] = None) -> Sample:
    shape = _shape(task)
    seconds = task.settings.seconds * (SLOW_FACTOR if shape.get("max", 0) >= MIB else 1)
    flags: WorkerFlags = {"threads": task.threads, **shape, "seconds": seconds,
                          "warm-up": seconds * WARM_UP_SHARE, **(extra or {})}
    if task.workload.takes_scale:
        flags["scale"] = task.scale
    return task.runner.work(task.workload.name, allocator, flags)


def _describe_sizes(task: Task, job: Job) -> Job:
    if task.workload.takes_sizes:
        flags = _shape(task)
        job.row.description += f", {flags['min']:,} to {flags['max']:,} bytes"
        if flags["max"] > LARGEST_SMALL_SIZE and "small" in job.row.tags:
            job.row.tags.remove("small")
    return job


def throughput_job(task: Task) -> Job:
    def measure(allocator: Allocator) -> Sample:
        sample = _measure(task, allocator)
        sample.values["rate"] /= 1e6
        return sample

    return _describe_sizes(task, task.job(measure, "rate", "M/s", True, MANY_ROUNDS))


def latency_job(task: Task) -> Job:
    return _describe_sizes(task, task.job(functools.partial(_measure, task), "p99.9", "ns", False))


@functools.cache
def _stock_output(runner: Runner, script: Path) -> Optional[str]:
    """The digest of the script's output on Lua's own allocator, or None if that varies."""
    try:
        digests = {runner.work("lua-stock", SYSTEM, {"script": str(script)}).texts["output"]
                   for _ in range(STOCK_RUNS)}
    except BenchError as error:
        raise BenchError(f"the script fails on Lua's own allocator: {error}") from error
    return digests.pop() if len(digests) == 1 else None


def lua_job(task: Task) -> Job:
    script = task.settings.script or BUNDLED_SCRIPT

    def set_up() -> None:
        if _stock_output(task.runner, script) is None:
            job.row.notes.append("the script's output varies on Lua's own allocator too, "
                                 "so it was not compared")

    def measure(allocator: Allocator) -> Sample:
        sample = _measure(task, allocator, {"script": str(script)})
        if _stock_output(task.runner, script) not in (None, sample.texts["output"]):
            raise BenchError("the script's output differs from that on Lua's own allocator")
        return sample

    job = task.job(measure, "rate", "runs/s", True, MANY_ROUNDS)
    job.row.description += f", running {script.name}"
    job.set_up = set_up
    return job
