"""How threads share work, and their memory. test_results.py checks that they change no label."""

import sys
import time

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from commspark.local import threads
from tests.servers import run

JOB = """import resource, sys, zlib, commspark
labels = commspark.detect(sys.argv[1], effort="fast").membership["community"].to_numpy()
print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss, zlib.crc32(labels.tobytes()))"""


def test_results_are_kept_in_order_although_later_ones_are_ready_first():
    kept = []

    def square(number, _):
        time.sleep(0.002 * (number % 2 == 0))
        return number * number

    threads.in_order(square, kept.append, range(40), n_threads=4)
    assert kept == [number * number for number in range(40)]


@pytest.mark.parametrize("failing", ["items", "function", "keep"])
def test_an_error_in_any_step_ends_the_work_and_is_raised(failing):
    kept = []

    def step(name, number):
        if (name, number) == (failing, 7):
            raise ZeroDivisionError
        return number

    with pytest.raises(ZeroDivisionError):
        threads.in_order(
            lambda number, _: step("function", number),
            lambda number: kept.append(step("keep", number)),
            (step("items", number) for number in range(100)),
            n_threads=4,
        )
    assert kept == list(range(len(kept))) and len(kept) <= 7


@pytest.mark.slow
def test_64_threads_take_little_more_memory_than_two(tmp_path):
    rng, n, rows = np.random.default_rng(0), 1_500_000, 4_500_000
    src = rng.integers(0, n, rows)
    inside = src // 100 * 100 + rng.integers(0, 100, rows)
    dst = np.where(rng.random(rows) < 0.8, inside, rng.integers(0, n, rows))
    ids, path = rng.permutation(n), tmp_path / "edges.parquet"
    pq.write_table(pa.table({"src": ids[src], "dst": ids[dst]}), path)

    def job(threads):
        arenas = 8 * threads  # as the C library has on a machine with so many cores
        done = run(
            sys.executable, "-c", JOB, path, NUMBA_NUM_THREADS=threads, MALLOC_ARENA_MAX=arenas
        )
        return map(int, done.stdout.split())

    # The first run may compile, which takes memory too.
    _, (few, expected), (many, labels) = job(2), job(2), job(64)
    assert labels == expected and many <= 1.3 * few
