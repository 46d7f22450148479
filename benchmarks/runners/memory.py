"""The local engine from a file to labels, with its peak memory and its processor time."""

from __future__ import annotations

from importlib.util import find_spec
from time import perf_counter, process_time
from unittest.mock import patch

import psutil

import commspark
from benchmarks.peaks import peak_bytes, reset_peak


def local_engine(edges: str, output: str, **options) -> dict:
    process = psutil.Process()
    reset_peak(process)
    start, busy = perf_counter(), process_time()
    membership = commspark.detect(edges, **options).membership
    seconds, cpu = perf_counter() - start, process_time() - busy
    membership.to_parquet(output)
    return {"seconds": seconds, "cpu": cpu, "peak": peak_bytes(process)}


def warm_up(**job) -> dict:
    """Run a job on a small file as if that were large, so that it loads the same kernels."""
    # This also runs on the commit in ``benchmarks.release``, whose readers are in io.tabular.
    package = "read" if find_spec("commspark.read") else "io.tabular"
    with patch(f"commspark.{package}.streaming.LEAST_ROWS", 1):
        return local_engine(**job)
