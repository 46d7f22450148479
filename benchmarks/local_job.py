"""Runs of the local engine, in processes that have only warmed up."""

from __future__ import annotations

import shutil
import tempfile
import threading
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from pathlib import Path
from statistics import mean, median
from typing import NamedTuple

import psutil

from benchmarks import graphs
from benchmarks.worker import FINISHED, Worker, row_for_each_method

_WARM_UP_ROWS = "300k"


class Job(NamedTuple):
    """One way to run the local engine on a graph."""

    graph: str
    options: dict
    package: Path = graphs.ROOT
    cores: int | None = None  # or all
    threads: int | None = None  # or one for each core
    as_csv: bool = False

    def path(self, graph: str) -> str:
        return graphs.csv_file(graph) if self.as_csv else graphs.folder(graph)


class _WarmWorker(Worker):
    def __init__(self, job: Job, output: str) -> None:
        variables = {}
        if threads := job.threads or job.cores:
            variables = dict.fromkeys(("NUMBA_NUM_THREADS", "OMP_NUM_THREADS"), str(threads))
            variables["MALLOC_ARENA_MAX"] = str(8 * threads)  # as on a machine with so many cores
        super().__init__(package=job.package, **variables)
        self._job, self._output = job, output

    def prepare(self) -> None:
        job = self._job
        if job.cores:
            self.process().cpu_affinity(psutil.Process().cpu_affinity()[: job.cores])
        generated = graphs.GENERATED.fullmatch(job.graph)
        small = job.path(f"{generated[1]}-{_WARM_UP_ROWS}" if generated else job.graph)
        self.require("memory.warm_up", edges=small, output=self._output, **job.options)

    def run(self, seed: int) -> dict:
        """Return the run's figures, with the most that the disk's free space fell by."""
        job, folder, done = self._job, Path(self._output).parent, threading.Event()
        edges, rows = job.path(job.graph), graphs.edge_count(job.graph)
        self.process()
        free = [shutil.disk_usage(folder).free]

        def watch() -> None:
            while not done.wait(0.2):
                free.append(shutil.disk_usage(folder).free)

        threading.Thread(target=watch, daemon=True).start()
        arguments = {"edges": edges, "output": self._output, "seed": seed, **job.options}
        row = self.call("memory.local_engine", max(600, rows // 200_000), **arguments)
        done.set()
        if row["status"] == FINISHED and "by" not in job.options:
            row["modularity"] = graphs.modularity_of(graphs.folder(job.graph), self._output)
        return {"graph": job.graph, "edges": rows, "disk": free[0] - min(free), **row}


def local_job(name: str, effort: str, package: Path = graphs.ROOT) -> dict:
    """Run one job once."""
    (row,) = in_turns({effort: Job(name, {"effort": effort}, package)}, seeds=1)
    return {key: value for key, value in row.items() if key != "method"}


def in_turns(jobs: dict[str, Job], seeds: int = 3) -> Iterator[dict]:
    """Yield a row for each named job. They take turns, so a slow spell slows them all alike.

    A row has the median time, the time of every run, the first run's peak and the mean modularity.
    """
    with tempfile.TemporaryDirectory() as folder, ExitStack() as stack:
        output = f"{folder}/out.parquet"
        workers = [stack.enter_context(_WarmWorker(job, output)) for job in jobs.values()]
        turns = [[worker.run(seed) for worker in workers] for seed in range(seeds)]
    yield from row_for_each_method(jobs, turns, _averaged)


def _averaged(runs: Sequence[dict]) -> dict:
    row = dict(runs[0])
    for figure, average in (("seconds", median), ("cpu", median), ("modularity", mean)):
        if figure in row:
            row[figure] = average(run[figure] for run in runs)
    return row
