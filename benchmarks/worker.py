"""A child process that runs what is timed, so that a time limit can stop it, JVM and all."""

from __future__ import annotations

import contextlib
import importlib
import json
import os
import select
import subprocess
import sys
import traceback
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path

import psutil

from benchmarks.graphs import ROOT

FINISHED, TIMED_OUT, FAILED = "finished", "time-out", "failed"


class Worker:
    """Calls the functions of ``benchmarks.runners``, named as ``"module.function"``."""

    def __init__(
        self, python: str = sys.executable, package: Path = ROOT, **variables: str
    ) -> None:
        """``package`` is the folder with the commspark to use. The rest goes in the environment."""
        self._python, self._package, self._variables = python, package, variables
        self._child: subprocess.Popen | None = None

    def __enter__(self):
        return self

    def __exit__(self, *_) -> None:
        self.stop()

    def prepare(self) -> None:
        """Untimed work for each new process."""

    def process(self) -> psutil.Process:
        """The child, started afresh if the last call ended it."""
        if self._child is None:
            environment = {k: v for k, v in os.environ.items() if k != "SPARK_HOME"}
            environment.update(
                PYTHONPATH=f"{self._package}{os.pathsep}{ROOT}",
                PYSPARK_PYTHON=self._python,
                SPARK_LOCAL_IP="127.0.0.1",
                **self._variables,
            )
            self._child = subprocess.Popen(
                [self._python, "-m", __name__],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                cwd=self._package,
                env=environment,
                text=True,
            )
            self.prepare()
        return psutil.Process(self._child.pid)

    def call(self, function: str, limit: float, **arguments) -> dict:
        """The function's answer, with a status. A time-out's seconds are the limit."""
        self.process()
        print(json.dumps([function, arguments]), file=self._child.stdin, flush=True)
        if not select.select([self._child.stdout], [], [], limit)[0]:
            answer = {"status": TIMED_OUT, "seconds": limit}
        else:
            line = self._child.stdout.readline()
            answer = json.loads(line) if line else {"status": FAILED, "error": "the process died"}
        if answer["status"] != FINISHED:
            self.stop()
        return answer

    def require(self, function: str, **arguments) -> dict:
        """Call something without which the suite cannot go on."""
        answer = self.call(function, 600, **arguments)
        if answer["status"] != FINISHED:
            raise RuntimeError(f"{function}: {answer.get('error', answer['status'])}")
        return answer

    def stop(self) -> None:
        if self._child is not None:
            # Spark's Python daemon leaves the process group, so follow the tree instead.
            child = psutil.Process(self._child.pid)
            for process in [*child.children(recursive=True), child]:
                with contextlib.suppress(psutil.NoSuchProcess):
                    process.kill()
            self._child.wait()
            self._child = None


def repeated(jobs: dict[str, Callable[[], dict]], turns: int = 3) -> Iterator[dict]:
    """Return a row for each named job. They take turns, so a slow spell slows them all alike.

    A row is that of the run with the median time, and has the ``times`` of all the runs.
    """
    rows = [[job() for job in jobs.values()] for _ in range(turns)]
    return row_for_each_method(jobs, rows, _median_run)


def _median_run(runs: Sequence[dict]) -> dict:
    return sorted(runs, key=lambda run: run["seconds"])[len(runs) // 2]


def row_for_each_method(
    methods: Iterable[str], turns: list[list[dict]], combine: Callable[[Sequence[dict]], dict]
) -> Iterator[dict]:
    """Yield each method's runs as one row, with the ``times`` of all. A turn has one run of each.

    A method with a run that did not finish gets the row of that run instead.
    """
    for method, runs in zip(methods, zip(*turns)):
        if stopped := [run for run in runs if run["status"] != FINISHED]:
            yield {"method": method, **stopped[0]}
        else:
            yield {"method": method, **combine(runs), "times": [run["seconds"] for run in runs]}


def _serve() -> None:
    answers = os.fdopen(os.dup(1), "w")
    os.dup2(2, 1)  # whatever a library prints must stay out of the answers
    for line in sys.stdin:
        name, arguments = json.loads(line)
        module, function = name.split(".")
        try:
            runner = importlib.import_module(f"benchmarks.runners.{module}")
            answer = {"status": FINISHED, **getattr(runner, function)(**arguments)}
        except Exception as error:
            traceback.print_exc()
            answer = {"status": FAILED, "error": f"{type(error).__name__}: {error}"[:300]}
        print(json.dumps(answer), file=answers, flush=True)


if __name__ == "__main__":
    _serve()
