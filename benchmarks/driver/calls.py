"""Jobs that cost one allocation and its free: in time, and in instructions."""
import json
import re
import tempfile
from pathlib import Path

from .allocators import Allocator
from .errors import BenchError
from .rounds import Job
from .runner import Sample
from .task import Task

# Both have six digits, so parsing them costs the same.
FEW_REPEATS = 100_000
MANY_REPEATS = 200_000


def micro_job(task: Task) -> Job:
    def measure(allocator: Allocator) -> Sample:
        output, _ = task.runner.run(
            [task.runner.program("micro"), "--benchmark_format=json",
             f"--benchmark_filter=^{allocator.api}/{task.workload.kernel}$",
             f"--benchmark_min_time={task.settings.seconds}"], allocator.library)
        return Sample({"nanoseconds": json.loads(output)["benchmarks"][0]["real_time"]})

    return task.job(measure, "nanoseconds", "ns", False)


def _count(task: Task, allocator: Allocator, case: str, repeats: int) -> int:
    with tempfile.TemporaryDirectory() as folder:
        profile = Path(folder, "profile")
        task.runner.run(["valgrind", "--quiet", "--tool=callgrind",
                         f"--callgrind-out-file={profile}", task.runner.program("instructions"),
                         case, str(repeats)], allocator.library)
        text = profile.read_text(errors="replace")
    total = re.search(r"^totals: (\d+)", text, re.MULTILINE)
    if not total:
        raise BenchError("callgrind wrote no total")
    if allocator.library and allocator.library.resolve().name not in text:
        raise BenchError(f"{allocator.library} did not run under callgrind")
    return int(total[1])


def instructions_job(task: Task) -> Job:
    def each_repeat(allocator: Allocator, case: str) -> float:
        """The difference of two runs leaves out start-up and exit."""
        few, many = (_count(task, allocator, case, n) for n in (FEW_REPEATS, MANY_REPEATS))
        return (many - few) / (MANY_REPEATS - FEW_REPEATS)

    def measure(allocator: Allocator) -> Sample:
        cost = each_repeat(allocator, task.workload.kernel) - each_repeat(allocator, "empty")
        return Sample({"instructions": round(cost, 1)})

    return task.job(measure, "instructions", "instructions", False, rounds=1)
