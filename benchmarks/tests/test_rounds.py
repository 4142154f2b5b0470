"""Quartiles, ties and peers that fall behind, on made-up rates."""
import unittest

from driver.allocators import Allocator
from driver.results import CONTROL, OURS, PEER, Cell, Results, Row
from driver.rounds import Job, run_jobs
from driver.runner import Sample

ROLES = {"ours": OURS, "ours-again": CONTROL, "fast": PEER, "near": PEER, "slow": PEER}


def measured(rates: dict[str, float]) -> Row:
    job = Job(Row("speed", "churn", 1, "", "rate", "M/s", True),
              [Allocator(name, ROLES[name], "malloc", "") for name in rates],
              lambda allocator: Sample({"rate": rates[allocator.name]}), 9)
    run_jobs([job], False)
    return job.row


class RoundsTest(unittest.TestCase):
    def test_slow_rounds_do_not_move_a_figure(self) -> None:
        cell = Cell({"rate": [100, 40, 100, 60, 50], "seconds": [1, 3, 1, 2, 4],
                     "peak_rss": [1, 2, 3, 4, 5]})
        self.assertEqual([cell.figure(metric) for metric in cell.samples], [100, 1, 3])

    def test_only_rounds_in_the_usual_state_count(self) -> None:
        row = Row("speed", "churn", 1, "", "rate", "M/s", True, cells={
            "lucky": Cell({"rate": [100, 100, 60, 60, 60], "gauge": [10, 10, 20, 20, 21]}),
            "unlucky": Cell({"rate": [60] * 5, "gauge": [20] * 5})})
        row.settle()
        self.assertEqual(row.advantage("lucky", "unlucky"), 1)

    def test_only_a_peer_that_is_far_behind_leaves(self) -> None:
        row = measured({"ours": 10, "fast": 100, "near": 90, "slow": 60})
        self.assertEqual({name: len(cell.samples["rate"]) for name, cell in row.cells.items()},
                         {"ours": 9, "fast": 9, "near": 9, "slow": 3})

    def test_a_ratio_within_the_control_is_a_tie(self) -> None:
        row = measured({"ours": 100, "ours-again": 104})
        results = Results(2, {}, ROLES, {}, [row])
        self.assertEqual([results.judge(row, ratio) for ratio in (0.95, 0.97, 1.03, 1.05)],
                         ["loss", "tie", "tie", "win"])
