"""Prints tables as aligned text."""
from . import catalog
from .allocators import Allocator
from .results import SIZED, Results
from .summary import summary
from .tables import FAIRNESS, SPREAD, Table, tables


def _split_heading(heading: str) -> list[str]:
    """Puts the long headings on two lines, which keeps the columns narrow."""
    for mark in (f"{SIZED}-", "pmr-"):
        if heading.startswith(mark):
            return [mark, heading[len(mark):]]
    if heading.endswith(" / best"):
        return [heading.removesuffix(" / best"), "/ best"]
    return heading.split("\n", 1) if "\n" in heading else ["", heading]


def render(table: Table) -> str:
    heading = [list(line) for line in zip(*map(_split_heading, table.header)) if any(line)]
    lines = heading + [[entry.text for entry in line] for line in table.lines]
    widths = [max(map(len, column)) for column in zip(*lines)]
    lines.insert(len(heading), ["-" * width for width in widths])
    aligned = ["  ".join(text.ljust(width) if index < table.text_columns else text.rjust(width)
                         for index, (text, width) in enumerate(zip(line, widths))).rstrip()
               for line in lines]
    return "\n".join([table.title, *aligned, *table.notes, ""])


def print_results(results: Results) -> None:
    print(f"{results.about.get('CPU', '')}, {results.cores} cores, {results.about.get('date', '')}")
    for name, version in results.versions.items():
        print(f"  {name}: {version}")
    if any(row.target is None for row in results.rows):
        print(SPREAD)
        if SIZED in results.roles:
            print(FAIRNESS.replace(". ", ".\n"))
    print()
    for table in [*tables(results), summary(results)]:
        if table.lines:
            print(render(table))


def print_catalog(allocators: list[Allocator]) -> None:
    print("Workloads, with the sets that they are in:")
    for workload in catalog.WORKLOADS:
        print(f"  {workload.name:<19}{workload.description} [{workload.sets}]")
    print(f"\nSets: {', '.join(catalog.SETS)}. The wide set includes the default one.")
    print("\nAllocators:")
    for allocator in allocators:
        print(f"  {allocator.name:<19}{allocator.description}")
