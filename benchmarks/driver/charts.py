"""Draws results as SVG with matplotlib."""
import io
import math
import warnings
from statistics import geometric_mean
from typing import Any, Iterator, Optional

from matplotlib import rc_context, ticker
from matplotlib.figure import Figure

from .results import (FLOOR, HARDENED, OURS, PEER, PRELOADED, RANKED, SINGLE, SIZED, Results, Row,
                      comparable)

STYLE = {
    "font.size": 9,
    "svg.fonttype": "none",  # labels stay text
    "svg.hashsalt": "tieralloc",  # the same results give the same file
    "text.parse_math": False,  # names may contain dollar signs
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.axisbelow": True,
    "grid.color": "#e4e4e4",
}
OUR_COLOURS = {SIZED: "#0b57d0", SINGLE: "#7fb2ff", PRELOADED: "#00a3a3", HARDENED: "#005c5c"}
OTHER_COLOURS = ["#555555", "#e69f00", "#cc79a7", "#d55e00", "#6a3d9a", "#8c6d31", "#66a61e",
                 "#e7298a", "#a6a600", "#999999", "#b2182b"]
MARKERS = "sv^D<>phXP*"
LOSS = "#c5221f"
WIDTH = 11  # inches
COLUMNS = 4
QUANTILES = ["p50", "p90", "p99", "p99.9", "p99.99"]


def _pen(results: Results, name: str) -> dict[str, Any]:
    if name in OUR_COLOURS:
        return {"color": OUR_COLOURS[name], "marker": "o", "linewidth": 2.2, "zorder": 3}
    index = [other for other in results.roles if other not in OUR_COLOURS].index(name)
    return {"color": OTHER_COLOURS[index % len(OTHER_COLOURS)], "linewidth": 1.1, "markersize": 4,
            "marker": MARKERS[index % len(MARKERS)],
            "linestyle": ":" if results.roles[name] == FLOOR else "-"}


def _plain_numbers(axis: Any) -> None:
    axis.set_major_formatter(ticker.FuncFormatter(lambda value, _: f"{value:g}"))
    axis.set_minor_formatter(ticker.NullFormatter())


def _panels(results: Results, titles: list[str], names: list[str]) -> tuple[Any, list[Any]]:
    """A grid of titled plots, under one legend."""
    columns = min(COLUMNS, len(titles))
    lines = math.ceil(len(titles) / columns)
    legend_height = 0.15 + 0.22 * math.ceil(len(names) / 6)
    height = (2.3 if columns == COLUMNS else 3.2) * lines + legend_height
    figure = Figure(figsize=(WIDTH, height), layout="constrained")
    figure.get_layout_engine().set(rect=(0, 0, 1, 1 - legend_height / height))
    plots = [figure.add_subplot(lines, columns, index + 1, title=title)
             for index, title in enumerate(titles)]
    for plot in plots:
        plot.grid(True)
    keys = [plots[0].plot([], [], **_pen(results, name))[0] for name in names]
    # The space keeps matplotlib from hiding a name that starts with an underscore.
    figure.legend(keys, [f" {name}" for name in names], loc="upper center", ncols=6, frameon=False)
    return figure, plots


def _throughput(results: Results) -> Optional[Any]:
    rows = results.group("speed", "structures", "lua", "containers")
    names = list(dict.fromkeys(row.name for row in rows))
    if not rows:
        return None
    figure, plots = _panels(results, names, results.columns(rows))
    for name, plot in zip(names, plots):
        series = sorted((row for row in rows if row.name == name), key=lambda row: row.threads)
        for allocator in results.columns(series):
            points = [(index, value, row.cells[allocator].samples[row.metric])
                      for index, row in enumerate(series) if (value := row.value(allocator))]
            plot.errorbar([index for index, _, _ in points], [value for _, value, _ in points],
                          [[value - min(rounds) for _, value, rounds in points],
                           [max(rounds) - value for _, value, rounds in points]],
                          elinewidth=0.7, **_pen(results, allocator))
        plot.set_xticks(range(len(series)),
                        [f"{row.threads}{'*' * (row.threads > results.cores)}" for row in series])
        plot.set(xlabel="threads", ylabel=series[0].unit, ylim=(0, None))
    return figure


def _ratios(results: Results) -> Optional[Any]:
    ours = [name for name in RANKED if name in results.roles]
    rows = [row for row in results.timed()
            if any(results.ratio(row, name) for name in ours)]
    if not rows:
        return None
    figure = Figure(figsize=(WIDTH, 1 + 0.17 * len(rows)), layout="constrained")
    plots = figure.subplots(1, len(ours), sharex=True, sharey=True, squeeze=False)[0]
    for name, plot in zip(ours, plots):
        found = [(y, ratio) for y, row in enumerate(rows) if (ratio := results.ratio(row, name))]
        bars = plot.barh([y for y, _ in found], [math.log2(ratio) for _, ratio in found],
                         color=[OUR_COLOURS[name] if ratio >= 1 else LOSS for _, ratio in found])
        plot.bar_label(bars, [f"{ratio:.2f}" for _, ratio in found], padding=2, fontsize=7)
        plot.axvline(0, color="black", linewidth=0.8)
        plot.use_sticky_edges = False
        plot.margins(x=0.12)
        plot.xaxis.set_major_formatter(ticker.FuncFormatter(lambda x, _: f"{2 ** x:.2g}x"))
        plot.set(title=name, ylim=(len(rows) - 0.4, -0.6))
    plots[0].set_yticks(range(len(rows)), [row.label[:40] for row in rows], fontsize=8)
    return figure


def _speed_and_memory(results: Results) -> Optional[Any]:
    rows, names = comparable(results.timed(),
                             [name for name in results.named(OURS, PEER) if name != SINGLE])
    if not rows:
        return None
    figure, (plot,) = _panels(results, [f"geometric means of {len(rows)} rows"], names)
    for name in names:
        speed = geometric_mean(row.advantage(name, row.best(names)) or 1 for row in rows)
        rss = geometric_mean(row.value(name, "peak_rss") or 1 for row in rows)
        plot.plot([rss], [speed], **{**_pen(results, name), "markersize": 9})
    plot.set(xlabel="peak RSS in MiB", ylabel="speed / fastest of each row", ylim=(0, 1.05))
    plot.set_xlim(0, plot.get_xlim()[1] * 1.05)
    return figure


def _latency(results: Results) -> Optional[Any]:
    rows = results.group("latency")
    if not rows:
        return None
    figure, plots = _panels(results, [row.label for row in rows], results.columns(rows))
    for row, plot in zip(rows, plots):
        for name in results.columns([row]):
            plot.plot(QUANTILES, [row.value(name, each) or math.nan for each in QUANTILES],
                      **_pen(results, name))
        plot.set(ylabel="ns", yscale="log")
        _plain_numbers(plot.yaxis)
    return figure


def _timelines(results: Results) -> Optional[Any]:
    rows = [row for row in results.rows if any(cell.timeline for cell in row.cells.values())]
    if not rows:
        return None
    figure, plots = _panels(results, [row.label for row in rows], results.columns(rows))
    for row, plot in zip(rows, plots):
        for name in results.columns([row]):
            if timeline := row.cells[name].timeline:
                plot.plot(*zip(*timeline), markevery=[-1], **_pen(results, name))
        plot.set(xlabel="seconds", ylabel="MiB above the start")
    return figure


def _headline_panel(plot: Any, ours: str, rows: list[Row], peers: list[str]) -> None:
    speeds = sorted((geometric_mean(row.advantage(name, row.best(peers)) or 1 for row in rows),
                     name) for name in [ours, *peers])
    bars = plot.barh([name for _, name in speeds], [speed for speed, _ in speeds],
                     color=[OUR_COLOURS.get(name, "#9aa0a6") for _, name in speeds])
    plot.bar_label(bars, fmt="%.2f", padding=3)
    plot.axvline(1, color="black", linewidth=0.8, linestyle=":", zorder=0)
    plot.margins(x=0.15)
    plot.set_xlabel(f"speed / fastest peer of each row\n(geometric mean of {len(rows)} rows)")


def _headline(results: Results) -> Optional[Any]:
    panels = []
    for ours, title, rows in [(SIZED, "Sized API (inlined), small blocks", results.tagged("small")),
                              (PRELOADED, "Preloaded malloc, all workloads", results.timed())]:
        rows, peers = comparable([row for row in rows if row.value(ours)], results.named(PEER))
        if rows:
            panels.append((ours, title, rows, peers))
    if not panels:
        return None
    figure = Figure(figsize=(4.2 * len(panels), 1.3 + 0.22 * len(results.named(PEER))),
                    layout="constrained")
    for index, (ours, title, rows, peers) in enumerate(panels, 1):
        _headline_panel(figure.add_subplot(1, len(panels), index, title=title), ours, rows, peers)
    return figure


def _svg(draw: Any, results: Results) -> Optional[str]:
    with rc_context(STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # the viewer's fonts draw the text
        figure = draw(results)
        if figure is None:
            return None
        text = io.StringIO()
        figure.savefig(text, format="svg",
                       metadata=dict.fromkeys(["Creator", "Date", "Format", "Type"]))
    return "<svg" + text.getvalue().partition("<svg")[2]


def headline(results: Results) -> Optional[str]:
    return _svg(_headline, results)


def sections(results: Results) -> Iterator[tuple[str, str, str]]:
    """The title, caption and SVG of each chart that the results have rows for."""
    for title, caption, draw in [
        ("Wins and losses", "Speed over the best peer's in each row. Red is a loss.", _ratios),
        ("Throughput against threads", "Higher is better. Bars span the rounds, and * marks more "
         "threads than cores.", _throughput),
        ("Speed against peak RSS", "Higher and further left is better.", _speed_and_memory),
        ("Latency tails", "The time of one call, with one reading of the clock. Lower is better.",
         _latency),
        ("RSS over time", "A line ends when its situation does.", _timelines),
    ]:
        if svg := _svg(draw, results):
            yield title, caption, svg
