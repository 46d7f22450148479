"""A simulation of Spark on many cores, from the event log of a job that was planned for them."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable

from benchmarks import figures, graphs, replay
from benchmarks.figures import Target, by_graph, finished
from benchmarks.spark_worker import SparkWorker
from commspark.options import Options

GRAPHS = ["payments-10M", "payments-100M"]
SMOKE_GRAPHS = ["payments-10k"]
_CORES = 2, 16, 64, 256
_PLANNED, _ONE, _TWO = "planned for many cores", "one core", "two cores"
# Spark and the job both cut their work into as many tasks as the session says that it can run.
_SESSIONS = {
    _ONE: {"spark.master": "local[1]", "spark.default.parallelism": "2"},
    _TWO: {},
    _PLANNED: {"spark.default.parallelism": str(_CORES[-1])},
}


def measure(names, conf):
    smallest, largest = (pick(names, key=graphs.edge_count) for pick in (min, max))
    small = f"payments-{max(graphs.edge_count(smallest) // 50_000, 10)}k"
    for method, name in ((_ONE, smallest), (_TWO, smallest), (_PLANNED, largest)):
        with SparkWorker({"spark.driver.memory": "6g", **_SESSIONS[method], **conf}) as worker:
            log = worker.log_events()
            worker.warm_up("spark.detect", small, **_limit(small))
            row = worker.job("spark.detect", name, 7200, **_limit(name))
            yield {"method": method, **row, **(_replayed(log, row) if finished(row) else {})}


def _limit(name: str) -> dict:
    return {"local_edge_limit": min(10_000_000, graphs.edge_count(name) // 4)}


def _replayed(folder, row: dict) -> dict:
    (log,) = (path for path in folder.iterdir() if not path.name.startswith("."))
    stages, slowest = replay.stages_in(log, row["began"]), Counter()
    for stage in stages:
        step = stage.label.removeprefix("commspark: ") or "writing"
        slowest[step] += stage.seconds_on(_CORES[-1])
    return {
        "predicted": {str(n): replay.predicted(stages, row["seconds"], n) for n in _CORES},
        "drivers_own": replay.drivers_own(stages, row["seconds"]),
        "work": sum(sum(stage.tasks) for stage in stages),
        "slowest": slowest.most_common(5),
    }


def tables(rows):
    planned = [row for row in rows if row["method"] == _PLANNED and finished(row)]
    header = ["simulated", *(f"{cores} cores" for cores in _CORES), "of which the driver's own"]
    times = [
        [row["graph"], *(f"{s:.0f} s" for s in (*row["predicted"].values(), row["drivers_own"]))]
        for row in planned
    ]
    checks = [
        [name, *(figures.seconds(runs[method]) for method in (_ONE, _TWO))]
        + [f"{runs[_ONE]['predicted']['2']:.0f} s"]
        for name, runs in by_graph(rows).items()
        if _ONE in runs and finished(runs[_ONE])
    ]
    steps = [[label, f"{seconds:.1f} s"] for row in planned for label, seconds in row["slowest"]]
    return [
        figures.table(header, times),
        figures.table(["check", _ONE, _TWO, "two cores, as predicted from one"], checks),
        *map(_sizing, planned),
        figures.table([f"the longest steps on {_CORES[-1]} cores", "time"], steps),
    ]


def _sizing(row: dict) -> str:
    """Scale the tasks' work in proportion to the edges, and keep what cores did not shorten."""
    sizes = {"as measured": row["edges"], "1B edges": 10**9, "10B edges": 10**10}
    fixed = row["predicted"][str(_CORES[-1])] - row["work"] / _CORES[-1]

    def line(name: str, measured: float, shown: Callable[[float], str]) -> list[str]:
        return [name, *(shown(measured * edges / row["edges"]) for edges in sizes.values())]

    lines = [
        ["blocks, by default", *(f"{Options().blocks_for(edges):,}" for edges in sizes.values())],
        line("core-hours", row["work"] / 3600, "{:.1f}".format),
        line(
            f"time on {_CORES[-1]} cores, simulated",
            row["work"] / _CORES[-1],
            lambda seconds: f"{(fixed + seconds) / 60:.0f} min",
        ),
        line("shuffled in all", figures.shuffled(row), figures.size),
        line("executors' disks, peak", row["peaks"]["local"], figures.size),
    ]
    return figures.table([f"scaled from {row['graph']}", *sizes], lines)


def targets(rows):
    return [
        Target(
            f"{name}: error of the time for two cores, as predicted from one",
            abs(runs[_ONE]["predicted"]["2"] / runs[_TWO]["seconds"] - 1)
            if finished(runs[_ONE], runs[_TWO])
            else None,
            "at most",
            0.2,
            "{:.0%}",
        )
        for name, runs in by_graph(rows).items()
        if _ONE in runs
    ]
