"""Runs a function as Spark tasks, and keeps a reused Python worker quick to start the next one.

Between two tasks, pyspark collects garbage, which walks every object of numba and pandas. Spark
4.1, unlike 4.3, also reads the directory of ``pyspark.zip`` again, once for each package in it.
Those two cost far more than a small stage's own work, and a job runs hundreds of tasks.
"""

from __future__ import annotations

import gc
import io
import mmap
import pickle
import sys
import zipimport
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa

Task = Callable[[Iterable[pa.RecordBatch]], Iterator[pa.RecordBatch]]

_OBJECTS_WORTH_FREEZING = 20_000  # by gc.freeze(). Only importing or compiling leaves so many
_RESIDENT_BYTES_AT_REST = 400_000_000


def map_in_arrow(df: Any, task: Task, schema: Any) -> Any:
    """Call ``df.mapInArrow``, with a task that tidies up its worker afterwards."""
    return df.mapInArrow(partial(_run, _pickled(task)), schema)


def _pickled(task: Task) -> bytes:
    """Pickle a task so that any version of numpy can load it.

    numpy's own pickles name modules that differ between its versions 1 and 2.
    """
    from pyspark.cloudpickle import CloudPickler

    class Pickler(CloudPickler):
        def reducer_override(self, value: Any) -> Any:
            if isinstance(value, np.dtype):
                return np.dtype, (value.descr if value.names else value.str,)
            if isinstance(value, (np.ndarray, np.generic)):
                return _array, (value.tobytes(), value.dtype, value.shape)
            return super().reducer_override(value)

    stream = io.BytesIO()
    Pickler(stream).dump(task)
    return stream.getvalue()


def _array(data: bytes, dtype: np.dtype, shape: tuple[int, ...]) -> Any:
    return np.frombuffer(data, dtype).reshape(shape).copy()[()]


def give_memory_back() -> None:
    """Return freed memory to the system, if this process has grown large.

    The allocators would keep it, which is quicker, but adds to the next step's peak.
    """
    with suppress(OSError), open("/proc/self/statm") as pages:
        if int(pages.read().split()[1]) * mmap.PAGESIZE > _RESIDENT_BYTES_AT_REST:
            pa.default_memory_pool().release_unused()
            pa.system_memory_pool().release_unused()


def _run(task: bytes, batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
    yield from pickle.loads(task)(batches)
    give_memory_back()
    for path, finder in list(sys.path_importer_cache.items()):
        if isinstance(finder, zipimport.zipimporter):  # an import makes a new one if it needs it
            del sys.path_importer_cache[path]
    if len(gc.get_objects()) > _OBJECTS_WORTH_FREEZING:
        # Users' own functions reuse this worker. What they held at the last freeze, and have let
        # go since, is freed here, so that garbage never piles up from one freeze to the next.
        gc.unfreeze()
        gc.collect()
        gc.freeze()
