"""What ``resolution="finest"`` costs beside ``auto`` at scale, and what it finds on each engine."""

from __future__ import annotations

from benchmarks import figures, graphs
from benchmarks.figures import by_graph, finished, on_each, time_ratio
from benchmarks.spark_worker import SparkWorker
from benchmarks.worker import Worker

GRAPHS = ["towns-10M", "payments-10M", "identities-10M"]
SMOKE_GRAPHS = ["identities-10k"]
_ENGINES, _RESOLUTIONS = ("local", "spark"), ("finest", "auto")


def measure(names, conf):
    for engine in _ENGINES:
        with (
            Worker()
            if engine == "local"
            else SparkWorker({"spark.driver.memory": "4g", **conf}) as worker
        ):
            for resolution in _RESOLUTIONS:
                _call(worker, engine, "payments-300k", resolution)  # a warm-up
            for name in names:
                for resolution in _RESOLUTIONS:
                    row = _call(worker, engine, name, resolution)
                    yield {"graph": name, "method": f"{engine} {resolution}", **row}


def _call(worker, engine, name, resolution):
    limit = graphs.edge_count(name) // 4
    options = {"resolution": resolution, "effort": "fast", "local_edge_limit": limit}
    given = {"edges": graphs.folder(name), "truth": graphs.truth(name), "options": options}
    return worker.call("calls.detect", 900, engine=engine, **given)


def _pairs(rows):
    return {
        (name, engine): [runs[f"{engine} {resolution}"] for resolution in _RESOLUTIONS]
        for name, runs in by_graph(rows).items()
        for engine in _ENGINES
    }


def tables(rows):
    header = ["graph", "engine", "mean F1, `finest`", "`auto`", "time, `finest`", "`auto`"]
    lines = [
        [*key, *(f"{row['f1']:.3f}" for row in pair), *map(figures.seconds, pair)]
        for key, pair in _pairs(rows).items()
        if finished(*pair)
    ]
    return [figures.table(header, lines)]


def targets(rows):
    pairs = _pairs(rows)
    times = {", ".join(key): time_ratio(*pair) for key, pair in pairs.items()}
    both = {name: [pairs[name, engine][0] for engine in _ENGINES] for name in by_graph(rows)}
    gaps = {name: a["f1"] - b["f1"] if finished(a, b) else None for name, (a, b) in both.items()}
    return [
        *on_each("time of `finest` against `auto`", times, "at most", 2, "{:.2f}×"),
        *on_each("mean F1 on one machine, less Spark's", gaps, "at most", 0.02, "{:.3f}"),
    ]
