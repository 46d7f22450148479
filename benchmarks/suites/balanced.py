"""The default effort on one machine, on the tables that users have, beside an earlier commit."""

from __future__ import annotations

from statistics import geometric_mean

from benchmarks import figures, release
from benchmarks.figures import Target, by_graph, on_each, score_ratio, time_ratio
from benchmarks.local_job import Job, in_turns

GRAPHS = [f"{shape}-10M" for shape in ("plain", "payments", "identities", "follows")]
SMOKE_GRAPHS = ["payments-10k"]
_NOW, _THEN = "now", release.COMMIT


def measure(names, conf):
    for name in names:
        job = Job(name, {"effort": "balanced"})
        yield from in_turns({_NOW: job, _THEN: job._replace(package=release.folder())})


def tables(rows):
    lines = [
        [row["graph"], row["method"], figures.seconds_with_range(row), figures.score(row)]
        + [figures.size(row.get("peak", 0))]
        for row in rows
    ]
    return [figures.table(["graph", "version", "time", "modularity", "peak memory"], lines)]


def manual(rows):
    lines = [
        [row["graph"], figures.seconds_with_range(row), figures.size(row.get("peak", 0))]
        for row in rows
        if row["method"] == _NOW
    ]
    return [figures.table(["graph", "time", "peak memory"], lines)]


def targets(rows):
    pairs = {name: (runs[_NOW], runs[_THEN]) for name, runs in by_graph(rows).items()}
    times = [time_ratio(*pair) for pair in pairs.values()]
    average = None if None in times else geometric_mean(times)
    scores = {name: score_ratio(*pair) for name, pair in pairs.items()}
    return [
        Target(f"time against {_THEN}", average, "at most", 0.5, note="geometric mean"),
        *on_each(f"modularity against {_THEN}", scores, "at least", 0.999),
    ]
