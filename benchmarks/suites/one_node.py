"""The three efforts beside NetworKit's PLM and three libraries' Leiden."""

from __future__ import annotations

from statistics import geometric_mean, mean, median, median_low

from benchmarks import figures, graphs
from benchmarks.figures import (
    PEER_NAMES,
    Target,
    by_graph,
    finished,
    of_recorded,
    on_each,
    score_ratio,
    time_ratio,
)
from benchmarks.worker import TIMED_OUT, Worker

GRAPHS = [*graphs.public(), "lfr-1M", "lfr-10M"]
SMOKE_GRAPHS = [*graphs.public()[:4], "lfr-10k"]
EFFORTS = ("fast", "balanced", "best")
PEERS = ("plm", "leiden_2", "leiden_converged", "libreville", "graspologic")
LARGE = 100_000  # edges; below this, times say little
_LIMIT = 150
_SEEDS, _SECONDS_FOR_SEEDS = 3, 12  # a slow method gets fewer seeds
_RIVALS = [
    ("fast", "plm"),
    ("balanced", "leiden_2"),
    ("balanced", "leiden_converged"),
    ("balanced", "libreville"),
    ("balanced", "graspologic"),
]
_TIMES = [  # an effort may take this share of this peer's time
    ("fast", "plm", 0.5),
    ("balanced", "leiden_converged", 0.2),
]
_FLOORS = [  # an effort must reach this share of this peer's recorded modularity
    ("fast", 0.998, "plm"),
    ("balanced", 1, "leiden_2"),
    ("balanced", 0.997, "leiden_converged"),
    ("best", 1, "leiden_best"),
    ("best", 0.999, "vieclus"),
]


class _WarmWorker(Worker):
    def prepare(self) -> None:
        for method in (*EFFORTS, *PEERS):
            edges = graphs.folder("lfr-300k" if method in ("fast", "balanced") else "lfr-1k")
            self.require("one_node.run", edges=edges, method=method, seed=0)


def _methods(name: str, edges: int) -> list[str]:
    if name in graphs.recorded():
        return [*EFFORTS, *PEERS]
    return ["fast", "balanced", *(PEERS if edges < 5_000_000 else ["plm", "libreville"])]


def measure(names, conf):
    with _WarmWorker() as worker:
        for name in names:
            edges = graphs.edge_count(name)
            about = {"graph": name, "edges": edges, "recorded": graphs.recorded().get(name, {})}
            for method in _methods(name, edges):
                yield {**about, "method": method, **_median_run(worker, name, method)}


def _median_run(worker: Worker, name: str, method: str) -> dict:
    runs: list[dict] = []
    while len(runs) < _SEEDS and sum(run["seconds"] for run in runs) < _SECONDS_FOR_SEEDS:
        edges = graphs.folder(name)
        runs.append(worker.call("one_node.run", _LIMIT, edges=edges, method=method, seed=len(runs)))
        if not finished(runs[-1]):
            return runs[-1]
    return {
        **runs[0],
        "seconds": median(run["seconds"] for run in runs),
        "modularity": median_low(run["modularity"] for run in runs),
        "times": [run["seconds"] for run in runs],
        "seeds": len(runs),
    }


def tables(rows):
    def entry(row: dict | None) -> str:
        if row is None:
            return ""
        if row["edges"] <= LARGE and finished(row):
            return figures.score(row)
        return " in ".join(filter(None, [figures.score(row), figures.seconds_with_range(row)]))

    methods = (*EFFORTS, *PEERS)
    lines = [
        [name, f"{runs['fast']['edges']:,}", *(entry(runs.get(method)) for method in methods)]
        for name, runs in by_graph(rows).items()
    ]
    ratios = [
        [name, *(_time_share(runs[effort], runs[peer]) for effort, peer in _RIVALS)]
        for name, runs in _large(rows).items()
    ]
    rivals = [f"time of `{effort}` against `{peer}`" for effort, peer in _RIVALS]
    return [
        figures.table(["graph", "edges", *(f"`{method}`" for method in methods)], lines),
        figures.table(["graph", *rivals], ratios),
    ]


def manual(rows):
    def entry(row: dict) -> str:
        return " in ".join(filter(None, [figures.score(row), figures.seconds_with_range(row)]))

    large = _large(rows)
    header = [f"{name}, {runs['fast']['edges']:,} edges" for name, runs in large.items()]
    lines = [
        [PEER_NAMES.get(method, f"commspark, `{method}`")]
        + [entry(runs[method]) for runs in large.values()]
        for method in (*EFFORTS, *PEERS)
    ]
    return [figures.table(["modularity and time", *header], lines if large else [])]


def _time_share(ours: dict, peer: dict) -> str:
    return f"{time_ratio(ours, peer):.2f}×" if finished(ours, peer) else figures.race(ours, peer)


def _large(rows: list[dict]) -> dict[str, dict[str, dict]]:
    return by_graph([row for row in rows if row["recorded"] and row["edges"] > LARGE])


def _stopped(large: dict[str, dict[str, dict]], peer: str) -> str:
    """What to add to an average of times in which a peer's time limit stands for its time."""
    names = [name for name, runs in large.items() if runs[peer]["status"] == TIMED_OUT]
    return f"; counting the peer's time limit as its time on {', '.join(names)}" if names else ""


def headline(rows):
    large, lines = _large(rows), []
    for effort, peer in _RIVALS if large else ():
        pairs = [(runs[effort], runs[peer]) for runs in large.values()]
        times, scores = ([ratio(*pair) for pair in pairs] for ratio in (time_ratio, score_ratio))
        time = figures.spread(times, geometric_mean, "{:.2f}×", "the time")
        quality = "" if None in scores else f", {mean(scores):.2%} of the modularity"
        what = f"one machine, `{effort}`, {len(large)} public graphs"
        lines.append([what, PEER_NAMES[peer], time + quality + _stopped(large, peer)])
    return lines


def targets(rows):
    real, large = by_graph([row for row in rows if row["recorded"]]), _large(rows)
    found = []
    for effort, peer, bound in _TIMES:
        ratios = [time_ratio(runs[effort], runs[peer]) for runs in large.values()]
        if ratios:
            average = None if None in ratios else geometric_mean(ratios)
            what = f"`{effort}`, large graphs: time against {PEER_NAMES[peer]}"
            note = f"geometric mean of {len(ratios)} graphs{_stopped(large, peer)}"
            found.append(Target(what, average, "at most", bound, "{:.3f}×", note))
    allowed = {
        name: time_ratio(
            runs["best"], {"seconds": max(60, runs["leiden_converged"].get("seconds", 0))}
        )
        for name, runs in real.items()
    }
    what = "`best`: time against 60 s, or against Leiden run until stable if that takes longer"
    found += on_each(what, allowed, "at most", 1, "{:.2f}×")
    for effort, share, peer in _FLOORS:
        for size, chosen in (("large", large), ("small", real.keys() - large.keys())):
            shares = {
                name: of_recorded(real[name][effort], peer, share)
                for name in sorted(chosen)
                if peer in real[name][effort]["recorded"]
            }
            # Rounding applies to the floor itself; scale back to state a share of the peer.
            shares = {name: value and value * share for name, value in shares.items()}
            what = f"`{effort}`, {size} graphs: modularity against {PEER_NAMES[peer]}"
            found += on_each(what, shares, "at least", share)
    return found
