"""Whether a graph fits the memory of this machine."""

from __future__ import annotations

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from commspark.core import cgroups
from commspark.core.ids.arrow_types import as_text
from commspark.core.source import comes_from
from commspark.errors import OUT_OF_MEMORY, InputError, SetupError

ROWS_WORTH_SAMPLING = 500_000
BYTES_OF_A_VERTEX = 100
"""The least that the search takes."""
_LIBRARIES = 330_000_000
_BYTES_ON_THE_DRIVER = 300  # for each edge, with UUIDs and weights, and room left for the JVM
_ALWAYS_FITS = 64 << 20
_ON_SPARK = {
    "OutOfMemoryError": "Raise spark.executor.memory (on one machine, spark.driver.memory), or "
    "raise blocks and lower local_edge_limit.",
    "MemoryError": "Raise spark.executor.memoryOverhead, which Python uses, or raise blocks.",
}


class InputSize(NamedTuple):
    bytes: int
    """As stored."""
    rows: int
    """From the files' metadata, or estimated from a sample."""
    rows_of_a_vertex: float = 10
    id_bytes: float = 0
    """The mean length of ids that are not numbers."""
    weighted: bool = False
    streams: bool = False
    """Whether the local engine would read it piece by piece."""

    @property
    def vertices(self) -> int:
        return int(self.rows / self.rows_of_a_vertex)

    def like(self, sample: pa.Table | None) -> InputSize:
        """With the shape of some of its rows. The vertices are guessed as Chao (1984) does."""
        if sample is None or not len(sample):
            return self
        ends = [chunk for name in ("src", "dst") for chunk in sample[name].chunks]
        are_numbers = all(pa.types.is_primitive(end.type) for end in ends)
        ids = pa.chunked_array([as_text(end) for end in ends])
        seen = np.bincount(ids.value_counts().field("counts").to_numpy(), minlength=3)
        vertices = min(seen.sum() + seen[1] * (seen[1] - 1) / (2 * seen[2] + 2), 2 * self.rows)
        return self._replace(
            rows_of_a_vertex=self.rows / vertices,
            id_bytes=0 if are_numbers else ids.nbytes / len(ids) - 8,
            weighted="weight" in sample.column_names,
        )


def local_bytes(size: InputSize, effort: str) -> int:
    """The local engine's peak, fitted to the benchmarks ``shapes`` and ``memory``."""
    row, vertex = (9, 90) if effort == "fast" else (40, 140)
    row += 27 * size.weighted
    if not size.streams:
        row += 30 + 2 * round(size.id_bytes) + 16 * size.weighted
    return int(_LIBRARIES + row * size.rows + (vertex + 1.5 * size.id_bytes) * size.vertices)


def check_fits_memory(size: InputSize) -> None:
    """Refuse a table that the system would kill the job for, halfway, at any effort."""
    check_room(local_bytes(size, "fast") - _LIBRARIES, f"A graph of about {size.rows:,} rows")


def plainly_fits(size: InputSize) -> bool:
    """Even if every row has a weight, and two long ids of its own."""
    worst = InputSize(0, size.rows, rows_of_a_vertex=0.5, id_bytes=100, weighted=True)
    return has_room(local_bytes(worst, "best"))


def edges_that_fit() -> int:
    """For ``local_edge_limit="auto"``. It has one digit, so that it seldom differs between runs."""
    edges = min((usable_memory() or 4 << 30) // _BYTES_ON_THE_DRIVER, 10**9)
    return edges - edges % 10 ** (len(str(edges)) - 1)


def check_room(needed: int, what: str, cure: str = "Use Spark: pass --engine spark.") -> None:
    if needed > _ALWAYS_FITS and not has_room(needed):
        raise InputError(
            f"{what} needs about {needed / 2**30:,.1f} GiB of memory, and this machine has "
            f"{(usable_memory() or 0) / 2**30:,.1f} GiB. {cure}"
        )


@contextmanager
def explain_out_of_memory() -> Iterator[None]:
    """Adds the cure to the errors by which Python and Spark say that memory ran out."""
    try:
        yield
    except MemoryError as error:
        raise MemoryError(OUT_OF_MEMORY) from error
    except Exception as error:
        if comes_from(error, "py4j") or comes_from(error, "pyspark"):
            for sign, cure in _ON_SPARK.items():
                if sign in str(error):
                    raise SetupError(f"Spark ran out of memory ({sign}). {cure}") from error
        raise


def has_room(needed: int) -> bool:
    return needed <= (usable_memory() or needed)


def usable_memory() -> int | None:
    """What is free or already ours, within the limits of cgroups and of ``ulimit``."""
    limits = cgroups.memory_limits()
    with suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    with suppress(OSError):
        text = Path("/proc/meminfo").read_text() + Path("/proc/self/status").read_text()
        found = re.findall(r"(?:MemAvailable|RssAnon):\s+(\d+) kB", text)
        limits += [1024 * sum(map(int, found))] * (len(found) == 2)
    with suppress(ImportError):
        import resource

        limits += [
            resource.getrlimit(kind)[0] for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA)
        ]
    return min((limit for limit in limits if limit > 0), default=None)
