"""What compiling adds to a machine's first run, with each option that needs kernels of its own."""

from __future__ import annotations

import tempfile

from benchmarks import figures, graphs
from benchmarks.figures import on_each
from benchmarks.spark_worker import SparkWorker
from benchmarks.worker import FINISHED, Worker

GRAPHS = SMOKE_GRAPHS = ["payments-10k"]
_GROUPS = "tenants-100k"
_SPARK = "Spark"
_OPTIONS = {
    "the defaults": {},
    "`by`, 1,000 groups": {"by": "tenant"},
    "`directed`": {"directed": True},
    "`threshold`": {"threshold": 20},
    "`auto`": {"resolution": "auto"},
    "`finest`": {"resolution": "finest"},
    "`lci`": {"algorithm": "lci"},
    "`constrained-louvain`": {"algorithm": "constrained-louvain"},
    _SPARK: {"effort": "fast", "local_edge_limit": 2500},
}


def measure(names, conf):
    for name in names:
        for method, options in _OPTIONS.items():
            edges = graphs.folder(_GROUPS if "by" in options else name)
            first, later = _twice(edges, options, conf if method == _SPARK else None)
            row = {"graph": name, "method": method, "status": FINISHED}
            yield {**row, "seconds": first, "later": later}


def _twice(edges: str, options: dict, spark_conf: dict | None) -> list[float]:
    """Return the seconds of two runs in new processes, with a cache that is empty at first."""
    times = []
    with tempfile.TemporaryDirectory() as folder:
        cache = {"COMMSPARK_CACHE_DIR": f"{folder}/cache"}
        for run in range(2):
            job = {"edges": edges, "output": f"{folder}/{run}.parquet", **options}
            if spark_conf is None:
                worker, function = Worker(**cache), "memory.local_engine"
            else:
                worker, function = SparkWorker(spark_conf, **cache), "spark.detect"
            with worker:
                times.append(worker.require(function, **job)["seconds"])
    return times


def tables(rows):
    lines = [[row["method"], figures.seconds(row), f"{row['later']:.3g} s"] for row in rows]
    return [figures.table(["with", "first run", "second run"], lines)]


def manual(rows):
    added = (f"{row['seconds'] - row['later']:.0f} s" for row in rows)
    return [figures.table(["with", *(row["method"] for row in rows)], [["compiling", *added]])]


def targets(rows):
    added = {
        row["method"]: row["seconds"] - row["later"] for row in rows if row["method"] != _SPARK
    }
    return on_each("one machine: what compiling adds", added, "at most", 15, "{:.1f} s")
