"""Sums a run up in a line for each way to use tieralloc."""
from statistics import geometric_mean

from .results import RANKED, Results
from .tables import Entry, Table, label


def verdict(results: Results) -> Table:
    lines, notes = [], []
    for name, title in RANKED.items():
        rows = [row for row in results.timed() if name in row.cells]
        ratios = [(ratio, label(results, row)) for row in rows
                  if (ratio := results.ratio(row, name))]
        if failed := sum(1 for row in rows if row.cells[name].error):
            notes.append(f"{name} failed in {failed} of its rows, which these figures leave out.")
        if not ratios:
            continue
        mean = geometric_mean(ratio for ratio, _ in ratios)
        lost = sum(ratio < 1 for ratio, _ in ratios)
        worst, where = min(ratios)
        lines.append([Entry(title), Entry(f"{mean:.2f}x", "win" if mean >= 1 else "loss"),
                      Entry(f"{lost} of {len(ratios)}", "loss" if lost else "win"),
                      Entry(f"{worst:.2f}x in {where}", "win" if worst >= 1 else "loss")])
    return Table("Verdict: tieralloc's speed over each row's fastest peer (below 1 is a loss)",
                 ["", "geometric mean", "rows lost", "worst row"], lines, notes)
