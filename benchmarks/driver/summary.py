"""Works out each of the project's speed targets from the rows that a run has."""
from statistics import geometric_mean
from typing import Callable, Iterable, Iterator, Optional

from .results import PEER, PRELOADED, SINGLE, SIZED, Results, Row, comparable
from .tables import Entry, Table

Line = list[Entry]
Ratios = list[tuple[float, str]]  # each with its row's label


def _line(what: str, value: float, target: float, detail: str = "", at_most: bool = False) -> Line:
    met = value <= target if at_most else value >= target
    digits = 3 if abs(value - target) < 0.01 else 2
    return [Entry(what), Entry(detail), Entry(f"{value:.{digits}f}x"),
            Entry(f"{'<=' if at_most else '>='} {target:.3g}"),
            Entry("met", "win") if met else Entry("MISSED", "loss")]


def _ratios(rows: Iterable[Row], ratio: Callable[[Row], Optional[float]]) -> Ratios:
    return [(value, row.label) for row in rows if (value := ratio(row))]


def _average(ratios: Ratios) -> float:
    return geometric_mean(value for value, _ in ratios)


def _mean(what: str, ratios: Ratios, target: float, at_most: bool = False) -> Iterator[Line]:
    if ratios:
        yield _line(what, _average(ratios), target, f"geometric mean of {len(ratios)}", at_most)


def _worst(what: str, ratios: Ratios, target: float) -> Iterator[Line]:
    if ratios:
        value, label = min(ratios)
        yield _line(what, value, target, f"worst: {label[:30]}")


def _quotient(top: Optional[float], bottom: Optional[float]) -> Optional[float]:
    return top / bottom if top and bottom else None


def _gain(results: Results, row: Row, allocator: str, base_threads: int) -> Optional[float]:
    """The row's throughput over that of the same workload on `base_threads`."""
    bases = [base.value(allocator) for base in results.group(row.group)
             if (base.name, base.threads) == (row.name, base_threads)]
    return _quotient(row.value(allocator), bases[0] if bases else None)


def _sized(results: Results) -> Iterator[Line]:
    def to_best(rows: list[Row]) -> Ratios:
        return _ratios(rows, lambda row: results.ratio(row, SIZED))

    small = results.tagged("small")
    yield from _mean("Sized API, small blocks / fastest peer", to_best(small), 1.5)
    yield from _worst("Sized API, small blocks / fastest peer", to_best(small), 0.95)
    yield from _worst("Sized API, Lua / fastest peer", to_best(results.group("lua")), 1)
    yield from _worst("tier::allocator / fastest other", to_best(results.group("containers")), 1)
    yield from _mean("Two threads / __pool_alloc",
                     _ratios((row for row in small if row.threads == 2),
                             lambda row: row.advantage(SIZED, "pool_alloc")), 10)
    yield from _worst("Single-client / thread-safe",
                      _ratios(results.group("speed", "lua", "containers"),
                              lambda row: row.advantage(SINGLE, SIZED)), 1)


def _preloaded(results: Results) -> Iterator[Line]:
    rows = results.timed()
    peers = results.named(PEER)
    common, names = comparable([row for row in rows if row.value(PRELOADED)], peers)
    by_peer = {peer: ratios for peer in names
               if (ratios := _ratios(common, lambda row: row.advantage(PRELOADED, peer)))}
    if not by_peer:
        return
    best = min(by_peer, key=lambda peer: _average(by_peer[peer]))
    yield from _mean(f"Preloaded / best single peer ({best})", by_peer[best], 1.05)
    yield from _mean(f"Preloaded, peak RSS / that of {best}",
                     _ratios(common, lambda row: _quotient(row.value(PRELOADED, "peak_rss"),
                                                           row.value(best, "peak_rss"))), 1, True)
    yield from _worst("Preloaded / fastest peer",
                      _ratios(rows, lambda row: row.advantage(PRELOADED, row.best(peers))), 0.8)


def _scaling(results: Results) -> Iterator[Line]:
    def gains(rows: list[Row], allocator: str, threads: int, base_threads: int) -> Ratios:
        return _ratios((row for row in rows if row.threads == threads),
                       lambda row: _gain(results, row, allocator, base_threads))

    unrelated = results.tagged("unrelated")
    if results.cores >= 2:
        loop = gains([row for row in results.rows if row.name == "no-alloc"], "bump", 2, 1)
        beside = f" (no-alloc: {loop[0][0]:.2f}x)" if loop else ""
        yield from _mean(f"Unrelated threads, two / one{beside}", gains(unrelated, SIZED, 2, 1),
                         min([1.9] + [gain for gain, _ in loop]))
    crowded = gains(results.tagged("small"), SIZED, 8 * results.cores, results.cores)
    yield from _mean("Eight threads a core / one a core", crowded, 0.9)
    yield from _worst("Eight threads a core / one a core", crowded, 0.9)


def _latency_and_start(results: Results) -> Iterator[Line]:
    peers = results.named(PEER)
    for ours, title in [(SIZED, "Sized API"), (PRELOADED, "Preloaded")]:
        yield from _worst(f"{title}, best peer's p99.9 / ours",
                          _ratios(results.group("latency"),
                                  lambda row: row.advantage(ours, row.best(peers))), 1)
        for row in results.group("start"):
            for metric, name in [(row.metric, "time"), ("start_rss", "RSS")]:
                others = [(value, peer) for peer in peers
                          if peer != "glibc" and (value := row.value(peer, metric))]
                value = row.value(ours, metric)
                if others and value is not None:
                    least, peer = min(others)
                    yield _line(f"{title}, {row.name} {name} / best but glibc", value / least, 1,
                                peer, at_most=True)


def summary(results: Results) -> Table:
    lines = [line for part in (_sized, _preloaded, _scaling, _latency_and_start)
             for line in part(results)]
    return Table("Targets, over the rows and peers of this run",
                 ["ratio", "from", "measured", "target", ""], lines, text_columns=2)
