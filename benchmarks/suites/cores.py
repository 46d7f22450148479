"""What cores and threads do to `fast` on one machine, and what CSV costs beside Parquet.

A job that takes the time T on two cores, and the processor time C, leaves a core idle for 2T - C.
That much of its work ran on one core. Amdahl's law turns that share into a bound for more cores.
It ignores the limits on the threads of a step, and the bandwidth of the memory.
"""

from __future__ import annotations

from benchmarks import figures, graphs
from benchmarks.figures import by_graph, finished, on_each, time_ratio
from benchmarks.local_job import Job, in_turns

GRAPHS = ["plain-10M", "payments-10M", "plain-100M"]
SMOKE_GRAPHS = ["payments-10k"]
_ONE, _TWO, _CSV, _MANY = "one core", "two cores", "two cores, CSV", "64 threads"
_HUGE = 50_000_000  # edges. Such a graph is run once, on two cores
_PREDICTED_CORES = 32


def measure(names, conf):
    for name in names:
        job = Job(name, {"effort": "fast"}, cores=2)
        if graphs.edge_count(name) > _HUGE:
            yield from in_turns({_TWO: job}, seeds=1)
            continue
        as_csv = {_CSV: job._replace(as_csv=True)} if name.startswith("payments") else {}
        yield from in_turns({_ONE: job._replace(cores=1), _TWO: job, **as_csv})
        yield from in_turns({_MANY: job._replace(threads=64)}, seeds=1)


def _share_on_one_core(row: dict) -> float | None:
    return max(2 * row["seconds"] / row["cpu"] - 1, 0) if finished(row) else None


def tables(rows):
    runs = [
        [row["graph"], row["method"], figures.seconds_with_range(row)]
        + [figures.size(row.get("peak", 0))]
        for row in rows
    ]
    predictions = [
        [row["graph"], f"{share:.1%}", f"{1 / (share + (1 - share) / _PREDICTED_CORES):.1f}×"]
        for row in rows
        if row["method"] == _TWO and (share := _share_on_one_core(row)) is not None
    ]
    predicted = f"speed of {_PREDICTED_CORES} cores against one, at most (Amdahl's law)"
    return [
        figures.table(["graph", "run", "time", "peak memory"], runs),
        figures.table(["graph", "work that runs on one core", predicted], predictions),
    ]


def targets(rows):
    def ratios(ratio, method: str) -> dict:
        graphs = by_graph(rows).items()
        return {name: ratio(runs[method], runs[_TWO]) for name, runs in graphs if method in runs}

    def peaks(row: dict, other: dict) -> float | None:
        return row["peak"] / other["peak"] if finished(row, other) else None

    shares = {row["graph"]: _share_on_one_core(row) for row in rows if row["edges"] > _HUGE}
    times = "{:.2f}×"
    return [
        *on_each(
            "speed of two cores against one", ratios(time_ratio, _ONE), "at least", 1.7, times
        ),
        *on_each("work that runs on one core", shares, "at most", 0.1, "{:.1%}"),
        *on_each("memory with 64 threads against two", ratios(peaks, _MANY), "at most", 1.3, times),
        *on_each("time for CSV against Parquet", ratios(time_ratio, _CSV), "at most", 1.3, times),
        *on_each("memory for CSV against Parquet", ratios(peaks, _CSV), "at most", 1.3, times),
    ]
