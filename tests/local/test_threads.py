"""What many threads cost. tests/local/test_results.py checks that they change no label."""

import sys

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from tests.servers import run

JOB = """import resource, sys, zlib, commspark
labels = commspark.detect(sys.argv[1], effort="fast").membership["community"].to_numpy()
print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss, zlib.crc32(labels.tobytes()))"""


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
