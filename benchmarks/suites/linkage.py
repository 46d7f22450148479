"""Scored pairs on Spark, beside GraphFrames' connected components of those above a threshold."""

from __future__ import annotations

from functools import partial

import pandas as pd

from benchmarks import figures, graphs
from benchmarks.figures import by_graph, finished, on_each, time_ratio
from benchmarks.scores import agreement
from benchmarks.spark_worker import SparkWorker, peer_environment
from benchmarks.worker import repeated

GRAPHS = ["identities-2M"]
SMOKE_GRAPHS = ["identities-10k"]
_SETTINGS = {"spark.driver.memory": "8g", "spark.sql.shuffle.partitions": "4"}
_THRESHOLD, _FINEST, _PEER = "`threshold=0.5`", "`finest`", "GraphFrames' connected components"
_OPTIONS = {_THRESHOLD: {"threshold": 0.5}, _FINEST: {"resolution": "finest"}}


def measure(names, conf):
    python, jars = peer_environment()
    with SparkWorker({**_SETTINGS, "spark.jars": jars, **conf}, python=python) as worker:
        for name in names:
            small = f"identities-{max(graphs.edge_count(name) // 10_000, 1)}k"
            for method in (*_OPTIONS, _PEER):
                _run(worker, method, small)  # a warm-up
            yield from repeated({m: partial(_run, worker, m, name) for m in (*_OPTIONS, _PEER)})


def _run(worker: SparkWorker, method: str, name: str) -> dict:
    if method == _PEER:
        row = worker.job("spark_peers.connected_components", name, 1800, threshold=0.5)
    else:
        limit = graphs.edge_count(name) // 4
        row = worker.job("spark.detect", name, 1800, local_edge_limit=limit, **_OPTIONS[method])
    if finished(row):
        found = pd.read_parquet(worker.folder / "output")
        row["ari"] = agreement(found, pd.read_parquet(graphs.truth(name)))
    return row


def _index(row: dict) -> str:
    return f"{row['ari']:.2f}" if finished(row) else "none"


def tables(rows):
    lines = [
        [row["graph"], row["method"], figures.seconds_with_range(row), _index(row)] for row in rows
    ]
    return [figures.table(["graph", "method", "time", "adjusted Rand index"], lines)]


def headline(rows):
    return [
        [
            f"Spark, `{name}`, {method}",
            _PEER,
            f"{figures.race(*both)}; adjusted Rand index {' against '.join(map(_index, both))}",
        ]
        for name, runs in by_graph(rows).items()
        for method in _OPTIONS
        for both in [(runs[method], runs[_PEER])]
    ]


def targets(rows):
    times = {name: time_ratio(own[_THRESHOLD], own[_PEER]) for name, own in by_graph(rows).items()}
    return on_each(f"{_THRESHOLD}: time against {_PEER}", times, "at most", 0.5, "{:.2f}×")
