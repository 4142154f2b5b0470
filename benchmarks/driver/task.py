"""One workload at one thread count: what a job is made from."""
from dataclasses import dataclass
from typing import Callable

from .allocators import Allocator
from .catalog import Workload
from .cli import Settings
from .results import Row
from .rounds import Job
from .runner import Runner, Sample

DEFAULT_ROUNDS = 3
MANY_ROUNDS = 21  # for speeds: enough for a quartile to settle
SECONDS_FOR_A_ROW = 20  # with the default rounds, a slower row ends early


@dataclass
class Task:
    settings: Settings
    runner: Runner
    workload: Workload
    threads: int
    scale: float
    allocators: list[Allocator]

    def job(self, measure: Callable[[Allocator], Sample], metric: str, unit: str,
            higher_is_better: bool, rounds: int = DEFAULT_ROUNDS) -> Job:
        workload = self.workload
        row = Row(workload.group, workload.name, self.threads, workload.description, metric, unit,
                  higher_is_better, workload.sets.split(), workload.target, scale=self.scale)
        return Job(row, self.allocators, measure, self.settings.rounds or rounds,
                   seconds=None if self.settings.rounds else SECONDS_FOR_A_ROW)
