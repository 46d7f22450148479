"""`by` at `fast` on one machine, with 100 rows in each group, beside one graph of as many edges."""

from __future__ import annotations

from benchmarks import figures
from benchmarks.figures import by_graph, on_each, time_ratio
from benchmarks.local_job import Job, in_turns

GRAPHS = ["tenants-10M"]
SMOKE_GRAPHS = ["tenants-100k"]
_BY, _ONE = "`by`", "one graph of as many edges"


def measure(names, conf):
    for name in names:
        jobs = {
            _BY: Job(name, {"effort": "fast", "by": "tenant"}),
            _ONE: Job(name.replace("tenants", "plain"), {"effort": "fast"}),
        }
        yield from ({**row, "graph": name} for row in in_turns(jobs))


def tables(rows):
    lines = [[row["graph"], row["method"], figures.seconds_with_range(row)] for row in rows]
    return [figures.table(["graph", "method", "time"], lines)]


def targets(rows):
    times = {name: time_ratio(runs[_BY], runs[_ONE]) for name, runs in by_graph(rows).items()}
    return on_each(f"time against {_ONE}", times, "at most", 3, "{:.2f}×")
