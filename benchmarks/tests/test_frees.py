"""The choice between a peer's plain and sized free, on made-up rates."""
import unittest

from driver.allocators import Allocator
from driver.frees import choose_free
from driver.results import PEER, Row
from driver.rounds import Job, run_jobs
from driver.runner import Sample


def shown(choice: str, plain: list[float], sized: list[float]) -> tuple[list[float], bool]:
    """The rates that the row ends up with, and whether it has a note."""
    rates = {"malloc": iter(plain), "sized": iter(sized)}
    job = Job(Row("speed", "churn", 1, "", "rate", "M/s", True),
              [Allocator("peer", PEER, "malloc", "", sized_free="free_sized")],
              lambda allocator: Sample({"rate": next(rates[allocator.api])}), len(plain))
    choose_free(job, choice)
    run_jobs([job], False)
    return job.row.cells["peer"].samples["rate"], bool(job.row.notes)


class FreeTest(unittest.TestCase):
    def test_a_clear_gain_is_shown_and_noted(self) -> None:
        self.assertEqual(shown("auto", [100, 60, 100], [120, 70, 110]), ([120, 70, 110], True))

    def test_noise_leaves_the_plain_free(self) -> None:
        for plain, sized in [([100, 100, 100], [101, 102, 101]), ([100, 100, 100], [130, 120, 90]),
                             ([100, 100, 100], [90]), ([100], [150])]:
            self.assertEqual(shown("auto", plain, sized), (plain, False))

    def test_a_named_free_is_the_only_one_run(self) -> None:
        self.assertEqual(shown("plain", [1, 2, 3], [])[0], [1, 2, 3])
        self.assertEqual(shown("sized", [9, 9, 9], [1, 2, 3])[0], [1, 2, 3])
