"""The three efforts beside NetworKit's PLM and igraph's Leiden."""

from __future__ import annotations

from statistics import geometric_mean, median, median_low

from benchmarks import figures, graphs
from benchmarks.figures import Target, by_graph, finished, of_recorded, on_each, time_ratio
from benchmarks.worker import Worker

GRAPHS = [*graphs.public(), "lfr-1M", "lfr-10M"]
SMOKE_GRAPHS = [*graphs.public()[:4], "lfr-10k"]
EFFORTS = ("fast", "balanced", "best")
PEERS = ("plm", "leiden_2", "leiden_converged")
LARGE = 100_000  # edges; below this, times say little
_LIMIT = 150
_SEEDS, _SECONDS_FOR_SEEDS = 3, 4  # a slow method gets fewer seeds
_TIMES = [  # an effort may take this share of this peer's time
    ("fast", "plm", "NetworKit PLM", 0.5),
    ("balanced", "leiden_converged", "converged igraph Leiden", 0.2),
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
            edges = graphs.folder("lfr-1k" if method == "best" else "lfr-300k")
            self.require("one_node.run", edges=edges, method=method, seed=0)


def _methods(name: str, edges: int) -> list[str]:
    if name in graphs.recorded():
        return [*EFFORTS, *PEERS]
    return ["fast", "balanced", *(PEERS if edges < 5_000_000 else ["plm"])]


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
        "seeds": len(runs),
    }


def tables(rows):
    def cell(row: dict | None) -> str:
        if row is None:
            return ""
        if row["edges"] <= LARGE and finished(row):
            return figures.score(row)
        return " in ".join(filter(None, [figures.score(row), figures.seconds(row)]))

    methods = (*EFFORTS, *PEERS)
    lines = [
        [name, f"{runs['fast']['edges']:,}", *(cell(runs.get(method)) for method in methods)]
        for name, runs in by_graph(rows).items()
    ]
    return [figures.table(["graph", "edges", *(f"`{method}`" for method in methods)], lines)]


def targets(rows):
    real = by_graph([row for row in rows if row["recorded"]])
    large = {name: runs for name, runs in real.items() if runs["fast"]["edges"] > LARGE}
    found = []
    for effort, peer, title, bound in _TIMES:
        ratios = [time_ratio(runs[effort], runs[peer]) for runs in large.values()]
        if ratios:
            mean = None if None in ratios else geometric_mean(ratios)
            what = f"`{effort}` on one node: time over {title}'s"
            note = f"geometric mean of {len(ratios)} graphs"
            found.append(Target(what, mean, "at most", bound, "{:.3f}×", note, headline=True))
    allowed = {
        name: time_ratio(
            runs["best"], {"seconds": max(60, runs["leiden_converged"].get("seconds", 0))}
        )
        for name, runs in real.items()
    }
    what = "`best`: time over the longer of 60 s and `leiden_converged`'s"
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
            what = f"`{effort}`: modularity over `{peer}`'s, {size} graphs"
            found += on_each(what, shares, "at least", share)
    return found
