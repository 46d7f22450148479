"""The default effort on Spark: a cold run and a night, beside adding up the degrees."""

from __future__ import annotations

from functools import partial

import numpy as np
import pandas as pd

import commspark
from benchmarks import figures, graphs, release
from benchmarks.figures import by_graph, finished, on_each, time_ratio
from benchmarks.spark_worker import SparkWorker
from benchmarks.worker import repeated

GRAPHS = ["payments-200k", "payments-10M", "identities-10M"]
SMOKE_GRAPHS = ["identities-10k"]
_COLD, _NIGHT, _DEGREES, _THEN = "a cold run", "a night", "the degrees", release.COMMIT
_NEW_ROWS = 0.001
_ALL_FIXED_COST = 1_000_000  # rows


def measure(names, conf):
    settings = {"spark.driver.memory": "4g", **conf}
    yesterday = {name: _last_night(name) for name in names}
    with SparkWorker(settings) as now, SparkWorker(settings, package=release.folder()) as then:
        for worker in (now, then) * 2:
            worker.warm_up("spark.detect", names[0], **_options(names[0]))
        for name in names:
            options = _options(name)
            night = {**options, "initial": yesterday[name]}
            jobs = {
                _THEN: partial(then.job, "spark.detect", name, 900, **options),
                _COLD: partial(now.job, "spark.detect", name, 900, **options),
                _NIGHT: partial(now.job, "spark.detect", name, 900, **night),
                _DEGREES: partial(now.job, "spark.degrees", name, 900),
            }
            yield from repeated(jobs)


def _options(name: str) -> dict:
    limit = {"local_edge_limit": int(round(graphs.edge_count(name) / 4, -2))}
    return {**limit, **({"threshold": 0.5} if name.startswith("identities") else {})}


def _last_night(name: str) -> str:
    """Return a file with the membership of the graph as it was before its newest rows."""
    path = graphs.CACHE / f"{name}.last-night.parquet"
    if not path.exists():
        edges = pd.read_parquet(graphs.folder(name))
        older = edges[np.random.default_rng(0).random(len(edges)) >= _NEW_ROWS]
        found = commspark.detect(older, **_options(name)).membership
        found.to_parquet(path, index=False, row_group_size=500_000)
    return str(path)


def tables(rows):
    methods = _COLD, _NIGHT, _DEGREES
    lines = [
        [name, *(figures.seconds_with_range(runs[method]) for method in methods)]
        + [_stages(runs[_COLD]), figures.size(figures.peak(runs[_COLD], "workers"))]
        for name, runs in by_graph(rows).items()
    ]
    return [figures.table(["graph", *methods, "stages", "largest Python worker"], lines)]


def headline(rows):
    return [
        [f"Spark, `{name}`, {method}", "adding up each vertex's degree", figures.race(ours, floor)]
        for name, runs in by_graph(rows).items()
        if name.startswith("payments") and runs[_COLD]["edges"] > _ALL_FIXED_COST
        for method in (_COLD, _NIGHT)
        for ours, floor in [(runs[method], runs[_DEGREES])]
    ]


def _stages(row: dict) -> object:
    return sum(step["stages"] for step in row["steps"]) if finished(row) else ""


def targets(rows):
    runs, found = by_graph(rows), []
    large = [name for name in runs if runs[name][_COLD]["edges"] > _ALL_FIXED_COST]
    small = [name for name in runs if name not in large]
    for method, names, bound in ((_NIGHT, large, 0.6), (_COLD, large, 0.7), (_COLD, small, 0.5)):
        for name in names:
            ratio = {name: time_ratio(runs[name][method], runs[name][_THEN])}
            what = f"{method}: time against a cold run of {_THEN}"
            found += on_each(what, ratio, "at most", bound, "{:.2f}×")
    qualities = {
        f"{name}, {method}": own[method]["quality"] / own[_THEN]["quality"]
        if finished(own[method], own[_THEN])
        else None
        for name, own in runs.items()
        for method in (_COLD, _NIGHT)
    }
    return found + on_each(f"quality against {_THEN}", qualities, "at least", 0.998)
