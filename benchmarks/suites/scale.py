"""Time, memory, disk and shuffle volume as the graph grows."""

from __future__ import annotations

import math
from statistics import mean

from benchmarks import figures, graphs
from benchmarks.figures import Target, finished, on_each, peak, per_round, size, time_ratio
from benchmarks.spark_worker import SparkWorker

GRAPHS = ["payments-10M", "hub-10M", "payments-100M"]
SMOKE_GRAPHS = ["payments-10k", "hub-10k", "payments-100k"]
_SETTINGS = {"spark.driver.memory": "4g"}
_AGAIN = "spark, again"


def measure(names, conf):
    smallest = min(names, key=graphs.edge_count)
    limit = min(2_500_000, graphs.edge_count(smallest) // 4)
    with SparkWorker({**_SETTINGS, **conf}) as worker:
        options = {"local_edge_limit": limit, "scratch_dir": str(worker.folder / "scratch")}
        row = None
        for turn, name in enumerate([*names, smallest]):  # twice, since a machine's speed drifts
            if row is None or not finished(row):  # a new JVM, which would slow this graph alone
                worker.warm_up("spark.detect", smallest, effort="fast", **options)
            seconds = max(300, graphs.edge_count(name) // 50_000)
            row = worker.job("spark.detect", name, seconds, effort="fast", **options)
            yield {"method": "spark" if turn < len(names) else _AGAIN, **row}


def _volumes(row: dict) -> dict[str, float]:
    """Bytes for each edge."""
    volumes = {
        "scratch folder, peak": row["peaks"]["scratch"],
        "executors' disks, peak": row["peaks"]["local"],
        "shuffled in all": figures.shuffled(row),
        "shuffled in a round": per_round(row, "shuffled") or math.nan,
    }
    return {name: count / row["edges"] for name, count in volumes.items()}


def _plain_runs(rows: list[dict]) -> list[dict]:
    """The runs on graphs with no hub, from small to large. Two of one graph give a mean time."""
    plain = []
    for name, runs in figures.by_graph(rows).items():
        if not name.startswith("hub"):
            times = [row["seconds"] for row in runs.values() if finished(row)]
            plain.append({**runs["spark"], **({"seconds": mean(times)} if times else {})})
    return sorted(plain, key=lambda row: row["edges"])


def tables(rows):
    memory = [
        [row["graph"], figures.seconds(row), figures.score(row)]
        + [size(peak(row, role)) for role in ("workers", "driver", "jvm")]
        for row in rows
    ]
    volumes = {row["graph"]: _volumes(row) for row in rows if finished(row)}
    per_edge = [
        [name, *(f"{each[name]:.1f}" for each in volumes.values())]
        for name in next(iter(volumes.values()), ())
    ]
    roles = ["largest Python worker", "Python driver", "JVM"]
    return [
        figures.table(["graph", "time", "modularity", *roles], memory),
        figures.table(["bytes for each edge, on Spark", *volumes], per_edge),
    ]


def targets(rows):
    found, plain = [], _plain_runs(rows)
    if len(plain) > 1:
        small, large = plain[0], plain[-1]
        what = f"{large['graph']} against {small['graph']}"
        bound = 1.1 * round(large["edges"] / small["edges"], 1)
        driver = peak(large, "driver") / peak(small, "driver") if finished(small, large) else None
        time = time_ratio(large, small) if finished(small) else None
        found += [
            Target(f"{what}: time, both on a warm JVM", time, "at most", bound, "{:.1f}×"),
            Target(f"{what}: peak memory of the driver's Python", driver, "at most", 1.25),
        ]
    workers = {row["graph"]: peak(row, "workers") / 1e6 if finished(row) else None for row in rows}
    return found + on_each("peak memory of a Python worker", workers, "under", 700, "{:.0f} MB")
