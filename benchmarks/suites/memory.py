"""The local engine's memory and disk as the graph grows. ``--graphs plain-1000M`` is a billion."""

from __future__ import annotations

from benchmarks import figures, graphs
from benchmarks.figures import Target, finished, on_each, size
from benchmarks.local_job import local_job

GRAPHS = ["plain-10M", "plain-100M", "repeated-10M", "repeated-40M"]
SMOKE_GRAPHS = ["plain-10k", "plain-20k"]


def measure(names, conf):
    for name in names:
        row = local_job(name, "fast")
        planted = graphs.modularity_of(graphs.folder(name), graphs.truth(name))
        yield {"method": "fast", "planted": planted, **row}


def _by_size(rows: list[dict]) -> list[dict]:
    return sorted(rows, key=lambda row: row["edges"])


def _shape(row: dict) -> str:
    return row["graph"].partition("-")[0]


def tables(rows):
    header = ["graph", "time", "peak memory", "temporary files", "modularity", "of the planted"]
    lines = [
        [row["graph"], figures.seconds(row), size(row.get("peak", 0)), size(row["disk"])]
        + [figures.score(row), f"{row['planted']:.4f}"]
        for row in _by_size(rows)
    ]
    return [figures.table(header, lines)]


def targets(rows):
    runs = _by_size(rows)
    by_shape = sorted(runs, key=_shape)
    further = {
        f"{a['graph']} to {b['graph']}": (
            (b["peak"] - a["peak"]) / (b["edges"] - a["edges"]) if finished(a, b) else None
        )
        for a, b in zip(by_shape, by_shape[1:])
        if _shape(a) == _shape(b)
    }
    shares = {r["graph"]: r["modularity"] / r["planted"] if finished(r) else None for r in runs}
    found = on_each("peak memory for each further edge", further, "at most", 24, "{:.1f} B")
    found += on_each("modularity against the planted groups'", shares, "at least", 0.995)
    if runs[-1]["edges"] > 999e6:
        minutes = runs[-1]["seconds"] / 60 if finished(runs[-1]) else None
        found.append(Target("time for a billion edges", minutes, "at most", 20, "{:.1f} min"))
    return found
