"""Which free a malloc library gets, if it has a sized one. The faster differs from row to row."""
from dataclasses import replace

from .allocators import Allocator
from .results import Cell
from .rounds import Job, record
from .runner import Sample

# Fewer rounds or a smaller gain cannot be told from noise, so the plain free stands.
LEAST_ROUNDS = 3
LEAST_GAIN = 1.03


def _sized(allocator: Allocator) -> Allocator:
    return replace(allocator, api="sized") if allocator.sized_free else allocator


def _try_both(job: Job) -> None:
    """Runs the sized free after the plain one for as long as it wins. If it always does, the row
    shows its figures."""
    row, measure = job.row, job.measure
    unbeaten = {each.name: Cell() for each in job.allocators if each.sized_free}

    def measure_both(allocator: Allocator) -> Sample:
        plain = measure(allocator)
        if allocator.name in unbeaten:
            sized = measure(_sized(allocator))
            gain = sized.values[row.metric] / plain.values[row.metric]
            if (gain if row.higher_is_better else 1 / gain) > LEAST_GAIN:
                record(unbeaten[allocator.name], sized)
            else:
                del unbeaten[allocator.name]
        return plain

    def wrap_up() -> None:
        winners = {name: cell for name, cell in unbeaten.items() if not row.cells[name].error}
        row.cells.update(winners)
        if winners:
            row.notes.append(f"at x{row.threads}, sized free won every round and is shown for "
                             f"{', '.join(winners)}")

    job.measure, job.wrap_up = measure_both, wrap_up


def choose_free(job: Job, choice: str) -> None:
    measure = job.measure
    if choice == "sized":
        job.measure = lambda allocator: measure(_sized(allocator))
    elif choice == "auto" and job.rounds >= LEAST_ROUNDS:
        _try_both(job)
