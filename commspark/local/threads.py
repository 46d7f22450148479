"""Runs kernels on all cores. Work is divided so that no result depends on the number of threads."""

from __future__ import annotations

import ctypes
import functools
import os
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager, suppress
from typing import TypeVar

import numba
import numpy as np

from commspark.core.cgroups import within_cpu_quota
from commspark.core.memory import BYTES_OF_A_VERTEX
from commspark.kernels.graph import Graph
from commspark.progress import phase

T = TypeVar("T")
R = TypeVar("R")

# Below these numbers of arcs, threads cost more than they save. The first is for sharing one step
# among threads, and the second for running whole V-cycles side by side.
ARCS_FOR_PARALLEL_STEP = 400_000
ARCS_FOR_PARALLEL_RUNS = 20_000

_BYTES_OF_ANY_JOB = 250_000_000  # Python and the libraries
_SHARE_FOR_MORE_THREADS = 0.2

_this_thread = threading.local()


def available() -> int:
    """Count the threads to use: every core, or NUMBA_NUM_THREADS, within any CPU quota.

    The count is 1 inside :func:`single_threaded`, and so inside the threads of :func:`run`.
    """
    if getattr(_this_thread, "busy", False):
        return 1
    return within_cpu_quota(int(numba.config.NUMBA_NUM_THREADS))  # type: ignore[attr-defined]


def affordable(bytes_each: int, graph: Graph | None = None) -> int:
    """Count the threads to use for work on this graph, if each needs ``bytes_each`` of memory.

    The package's estimates of memory assume two threads. Further threads may together add only a
    share of what the job holds.
    """
    held = _BYTES_OF_ANY_JOB
    if graph is not None:
        held += graph.targets.nbytes + graph.weights.nbytes + BYTES_OF_A_VERTEX * graph.n
    return min(available(), 2 + int(_SHARE_FOR_MORE_THREADS * held) // max(bytes_each, 1))


def give_back_memory(graph: Graph) -> None:
    """Return freed memory to the system, before a step on a large graph with many threads.

    The C library of Linux keeps it, and the arrays of one step seldom fit the gaps of the last.
    """
    if available() > 2 and graph.n >= ARCS_FOR_PARALLEL_STEP:
        with suppress(AttributeError, OSError, TypeError):  # other C libraries have no such call
            ctypes.CDLL(None).malloc_trim(0)


@contextmanager
def single_threaded() -> Iterator[None]:
    """Keep the work inside the ``with`` block on the calling thread, as a task on Spark must."""
    before, _this_thread.busy = getattr(_this_thread, "busy", False), True
    try:
        yield
    finally:
        _this_thread.busy = before


def for_graph(graph: Graph) -> int:
    """Count the threads that are worth using for one step on this graph."""
    return available() if len(graph.targets) >= ARCS_FOR_PARALLEL_STEP else 1


@functools.cache
def _helper(process: int, number: int) -> ThreadPoolExecutor:
    """Return an executor of one thread. ``process`` is a key, as no thread survives a fork.

    Allocators keep memory for each thread that has used them. So work for a few threads always goes
    to the same few, where a pool would pass it round them all.
    """
    return ThreadPoolExecutor(1, f"commspark-{number}")


def run(function: Callable[[T], R], items: Iterable[T]) -> list[R]:
    """Return the function's value for each item, computed on the caller's thread and others.

    Make large arrays before the call: the C library keeps what a thread has freed for that thread.
    """
    jobs = list(items)
    helpers = min(available(), len(jobs)) - 1
    if helpers <= 0:
        return [function(job) for job in jobs]
    pending, results = iter(range(len(jobs))), {}

    def work() -> None:
        try:
            with single_threaded():
                for index in pending:
                    results[index] = function(jobs[index])
        finally:
            for _ in pending:  # after an error or an interrupt, start nothing more
                pass

    futures = [_helper(os.getpid(), number).submit(work) for number in range(helpers)]
    try:
        work()
    finally:
        wait(futures)
    for future in futures:
        future.result()
    return [results[index] for index in range(len(jobs))]


def in_order(
    function: Callable[[T, int], R], keep: Callable[[R], None], items: Iterable[T], n_threads: int
) -> None:
    """Call ``function`` on the items side by side, and ``keep`` on its results in their order.

    The function also gets the number of its thread, which is below ``n_threads``. A thread takes no
    further item until its result is kept, so it can use the same memory for the next.
    """
    pending, taking, turn = enumerate(items), threading.Lock(), threading.Condition()
    kept, failed = 0, False

    def work(thread: int) -> None:
        nonlocal kept, failed
        try:
            while not failed:
                with taking:
                    job = next(pending, None)
                if job is None:
                    return
                result = function(job[1], thread)
                with turn:
                    while kept != job[0] and not failed:
                        turn.wait()
                    if not failed:
                        keep(result)
                    kept += 1
                    turn.notify_all()
        except BaseException:
            with turn:
                failed = True
                turn.notify_all()
            raise

    run(work, range(n_threads))


def on_ranges(graph: Graph, function: Callable[[int, int], R]) -> list[R]:
    """Call the function with the bounds of ranges of vertices, which together make up the graph.

    The ranges have about equally many arcs, and do not depend on the number of threads.
    """
    if len(graph.targets) < ARCS_FOR_PARALLEL_STEP:
        return [function(0, graph.n)]
    return run(lambda bounds: function(*bounds), cuts(graph.indptr, ARCS_FOR_PARALLEL_STEP // 2))


def cuts(starts: np.ndarray, arcs: int) -> list[tuple[int, int]]:
    """Divide rows into ranges of about ``arcs`` arcs. ``starts`` is the rows' CSR ``indptr``."""
    parts = max(1, -(-int(starts[-1]) // max(arcs, 1)))
    inner = np.searchsorted(starts, np.linspace(0, starts[-1], parts + 1)[1:-1].astype(np.int64))
    bounds = np.unique([0, *inner, len(starts) - 1]).tolist()
    return list(zip(bounds, bounds[1:]))


def run_in_batches(function: Callable[[T], R], items: Sequence[T], at_once: int) -> Iterator[R]:
    """Yield what :func:`run` would return, while holding only ``at_once`` results at a time."""
    for first in range(0, len(items), at_once):
        with phase(min(1.0, at_once / (len(items) - first))):
            results = run(function, items[first : first + at_once])
        yield from results
