"""Estimates the memory that a graph needs, and checks that this machine has it."""

from __future__ import annotations

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from commspark.core import cgroups
from commspark.core.ids.arrow_types import as_text
from commspark.core.source import comes_from
from commspark.errors import OUT_OF_MEMORY, InputError, SetupError
from commspark.options import Options

ROWS_WORTH_SAMPLING = 500_000
BYTES_OF_A_VERTEX = 100
"""The least memory that a search takes for each vertex."""
_BYTES_OF_LIBRARIES = 330_000_000
_BYTES_ON_THE_DRIVER = 300  # for each edge, with UUIDs and weights, and room left for the JVM
_ALWAYS_FITS = 64 << 20
_CURES_ON_SPARK = {
    "OutOfMemoryError": "Raise spark.executor.memory (on one machine, spark.driver.memory), or "
    "raise blocks and lower local_edge_limit.",
    "MemoryError": "Raise spark.executor.memoryOverhead, which Python uses, or raise blocks.",
}


class InputSize(NamedTuple):
    """The size of a table of edges, as far as it is known before the table is read."""

    bytes: int
    """The bytes that the input takes in storage."""
    rows: int
    """The number of rows, from the files' metadata or estimated from a sample."""
    rows_per_vertex: float = 10
    id_bytes: float = 0
    """The mean length of ids that are not numbers."""
    weighted: bool = False
    streams: bool = False
    """Whether the local engine would read it piece by piece."""

    @property
    def vertices(self) -> int:
        return int(self.rows / self.rows_per_vertex)

    def refined_by(self, sample: pa.Table | None) -> InputSize:
        """Return this size with the vertices, ids and weights that a sample of rows suggests.

        The number of vertices is Chao's (1984) estimate, from the ids seen once and twice.
        """
        if sample is None or not len(sample):
            return self
        ends = [chunk for name in ("src", "dst") for chunk in sample[name].chunks]
        are_numbers = all(pa.types.is_primitive(end.type) for end in ends)
        ids = pa.chunked_array([as_text(end) for end in ends])
        seen = np.bincount(ids.value_counts().field("counts").to_numpy(), minlength=3)
        vertices = min(seen.sum() + seen[1] * (seen[1] - 1) / (2 * seen[2] + 2), 2 * self.rows)
        return self._replace(
            rows_per_vertex=self.rows / vertices,
            id_bytes=0 if are_numbers else ids.nbytes / len(ids) - 8,
            weighted="weight" in sample.column_names,
        )


def local_bytes(size: InputSize, effort: str) -> int:
    """Estimate the local engine's peak, as fitted to the benchmarks ``shapes`` and ``memory``."""
    per_row, per_vertex = (9, 90) if effort == "fast" else (40, 140)
    per_row += 27 * size.weighted
    if not size.streams:
        per_row += 30 + 2 * round(size.id_bytes) + 16 * size.weighted
    return int(
        _BYTES_OF_LIBRARIES
        + per_row * size.rows
        + (per_vertex + 1.5 * size.id_bytes) * size.vertices
    )


def check_fits_memory(size: InputSize) -> None:
    """Refuse a table that would exhaust the memory even at the lowest effort."""
    check_room(
        local_bytes(size, "fast") - _BYTES_OF_LIBRARIES, f"A graph of about {size.rows:,} rows"
    )


def plainly_fits(size: InputSize) -> bool:
    """Return whether the table fits even if every row has a weight and two long, new ids."""
    worst = InputSize(0, size.rows, rows_per_vertex=0.5, id_bytes=100, weighted=True)
    return has_room(local_bytes(worst, "best"))


def edges_that_fit() -> int:
    """Return how many edges the driver's memory holds, for ``local_edge_limit="auto"``.

    The number is rounded down to one significant digit, so that it seldom differs between runs.
    """
    edges = min((usable_memory() or 4 << 30) // _BYTES_ON_THE_DRIVER, 10**9)
    return edges - edges % 10 ** (len(str(edges)) - 1)


def with_fixed_limit(options: Options) -> Options:
    """Turn ``local_edge_limit="auto"`` into a number.

    This is done once, since a restart with another limit could give other labels.
    """
    is_automatic = options.local_edge_limit == "auto"
    return replace(options, local_edge_limit=edges_that_fit()) if is_automatic else options


def check_room(needed: int, what: str, cure: str = "Use Spark: pass --engine spark.") -> None:
    """Fail unless ``needed`` bytes fit in memory. ``what`` is the subject of the message."""
    if needed > _ALWAYS_FITS and not has_room(needed):
        raise InputError(
            f"{what} needs about {needed / 2**30:,.1f} GiB of memory, and this machine has "
            f"{(usable_memory() or 0) / 2**30:,.1f} GiB. {cure}"
        )


@contextmanager
def explain_out_of_memory() -> Iterator[None]:
    """Add advice to the errors by which Python and Spark say that memory ran out."""
    try:
        yield
    except MemoryError as error:
        raise MemoryError(OUT_OF_MEMORY) from error
    except Exception as error:
        if comes_from(error, "py4j") or comes_from(error, "pyspark"):
            for sign, cure in _CURES_ON_SPARK.items():
                if sign in str(error):
                    raise SetupError(f"Spark ran out of memory ({sign}). {cure}") from error
        raise


def has_room(needed: int) -> bool:
    return needed <= (usable_memory() or needed)


def usable_memory() -> int | None:
    """Return the bytes that are free or already ours, within cgroups' and ``ulimit``'s limits."""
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
