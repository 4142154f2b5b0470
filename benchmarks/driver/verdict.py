"""Sums a run up in a line for each way to use tieralloc."""
from statistics import geometric_mean
from typing import Callable, Optional

from .results import BEFORE, RANKED, Results, Row
from .tables import Entry, Table, label


def _line(results: Results, title: str, ratio_of: Callable[[Row], Optional[float]]) -> list[Entry]:
    ratios = [(ratio, label(results, row), results.judge(row, ratio))
              for row in results.timed() if (ratio := ratio_of(row))]
    if not ratios:
        return []
    mean = geometric_mean(ratio for ratio, *_ in ratios)
    lost, tied = (sum(each == kind for *_, each in ratios) for kind in ("loss", "tie"))
    worst, where, how = min(ratios)
    return [Entry(title), Entry(f"{mean:.2f}x", "win" if mean >= 1 else "loss"),
            Entry(f"{lost} of {len(ratios)}" + (f", {tied} tied" if tied else ""),
                  "loss" if lost else "win"),
            Entry(f"{worst:.2f}x in {where}", how)]


def verdict(results: Results) -> Table:
    lines, notes = [], []
    for name, title in RANKED.items():
        if failed := sum(1 for row in results.timed()
                         if name in row.cells and row.cells[name].error):
            notes.append(f"{name} failed in {failed} of its rows, which these figures leave out.")
        lines.append(_line(results, title, lambda row: results.ratio(row, name)))
        lines.append(_line(results, f"{title}, over before",
                           lambda row: row.advantage(name, name + BEFORE)))
    if (usual := results.usual_difference()) is not None:
        worst = max(row.control_difference() or 0 for row in results.timed())
        notes.append(f"The control differs by {usual:.1%} in the median row, and {worst:.1%} in "
                     "the worst.")
    return Table("Verdict: tieralloc's speed over each row's fastest peer (below 1 is a loss)",
                 ["", "geometric mean", "rows lost", "worst row"], list(filter(None, lines)), notes)
