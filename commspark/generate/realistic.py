"""Tables shaped like those that users have: with UUIDs, amounts, scores, repeated rows or hubs.

Each function takes roughly the number of rows to make. ``batches()`` yields them in memory that
grows only with the vertices, whereas ``edges()`` holds them all.

Communities are *planted*: they are chosen first, as the ``truth``, and edges are drawn to fit them.
An *LFR* graph (Lancichinetti, Fortunato and Radicchi 2008) has degrees and community sizes that
follow power laws. Its *mixing* is the share of each vertex's edges that leave its community.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator

import numpy as np
import pyarrow as pa

from commspark.generate.generated import BATCH_EDGES, Generated, stream
from commspark.generate.planted import community_sizes, lfr
from commspark.kernels.rng import hashes
from commspark.options import checked_number

Weigher = Callable[[np.ndarray, np.random.Generator], np.ndarray]
"""A function that is told whether each row stays in its community, and returns the weights."""

_HEX = np.frombuffer(b"0123456789abcdef", np.uint8)
_FALSE_MATCHES = 0.03


class WithUuids:
    """A generated graph, with UUID strings for ids and a weight on each row."""

    schema = pa.schema([("src", pa.string()), ("dst", pa.string()), ("weight", pa.float64())])

    def __init__(self, graph: Generated, weigh: Weigher, seed: int) -> None:
        self._graph, self._weigh, self._seed = graph, weigh, seed

    @property
    def truth(self) -> pa.Table:
        truth = self._graph.truth
        batches = truth.to_batches(BATCH_EDGES)
        ids = pa.chunked_array([_uuids(batch["id"].to_numpy()) for batch in batches], pa.string())
        return truth.set_column(0, "id", ids)

    def batches(self) -> Iterator[pa.RecordBatch]:
        community, rng = self._graph.truth["community"].to_numpy(), stream(self._seed, "weights")
        for batch in self._graph.batches():
            src, dst = (column.to_numpy() for column in batch.columns)
            weight = self._weigh(community[src] == community[dst], rng)
            yield pa.record_batch([_uuids(src), _uuids(dst), weight], schema=self.schema)

    def edges(self) -> pa.Table:
        return pa.Table.from_batches(self.batches(), self.schema)


def plain(rows: int = 1_000_000, *, seed: int = 0) -> Generated:
    """Make an LFR graph of mean degree 20 and mixing 0.4, with integer ids and no weights."""
    return lfr(checked_number("rows", rows, int, 1000) // 10, seed=seed)


def payments(rows: int = 1_000_000, *, seed: int = 0) -> WithUuids:
    """Make the graph of :func:`plain` with UUIDs, and log-normal amounts that are pure noise."""

    def amounts(inside: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        return np.maximum(rng.lognormal(3, 0.8, len(inside)).round(2), 0.01)

    return WithUuids(plain(rows, seed=seed), amounts, seed)


def identities(rows: int = 1_000_000, *, seed: int = 0) -> WithUuids:
    """Make scored pairs of records, with half as many records as rows, in entities of 2 to 12.

    A row links a random record to another of its entity, with a score from 0.7 to 1, so many rows
    repeat. But 3% of the rows are false matches, which score from 0.3 to 0.8.
    """
    rows = checked_number("rows", rows, int, 100)
    n = rows // 2
    sizes = community_sizes(n, low=2, high=12, exponent=1, rng=stream(seed, "sizes"))
    community, starts = np.repeat(np.arange(len(sizes)), sizes), np.cumsum(sizes) - sizes

    def pairs() -> Iterator[np.ndarray]:
        rng = stream(seed, "edges")
        for count in _batch_sizes(rows):
            one = rng.integers(n, size=count)
            start, size = starts[community[one]], sizes[community[one]]
            mate = start + (one - start + rng.integers(1, size)) % size
            stranger = (start + rng.integers(size, n)) % n
            yield np.column_stack(
                [one, np.where(rng.random(count) < _FALSE_MATCHES, stranger, mate)]
            )

    def scores(inside: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        return rng.uniform(np.where(inside, 0.7, 0.3), np.where(inside, 1, 0.8)).round(4)

    return WithUuids(Generated(community, pairs, seed), scores, seed)


def towns(rows: int = 1_000_000, *, seed: int = 0) -> Generated:
    """Make a graph with large communities and tiny ones. No single resolution finds both kinds.

    Four fifths of the rows are like :func:`plain`, but among towns of 1,000 to 5,000 vertices, with
    30% of the edges leaving. A fifth lie among households of 4 to 20, with a mean degree of 6 and
    10% leaving. Another 1% each link a random member of a town to one of a household.
    """
    rows = checked_number("rows", rows, int, 50_000)
    townspeople, members = rows * 4 // 5 // 10, rows // 5 // 3
    largest = min(5000, townspeople // 2)
    parts = (
        lfr(townspeople, mixing=0.3, min_community=1000, max_community=largest, seed=seed),
        lfr(members, mean_degree=6, mixing=0.1, min_community=4, max_community=20, seed=seed),
    )
    in_town, in_household = (part.truth["community"].to_numpy() for part in parts)

    def pairs() -> Iterator[np.ndarray]:
        for part, first in zip(parts, (0, townspeople)):
            for batch in part.batches():
                yield first + np.column_stack([column.to_numpy() for column in batch.columns])
        rng = stream(seed, "visits")
        for count in _batch_sizes(rows // 100):
            one, other = (rng.integers(bound, size=count) for bound in (townspeople, members))
            yield np.column_stack([one, townspeople + other])

    return Generated(np.append(in_town, in_town.max() + 1 + in_household), pairs, seed)


def follows(rows: int = 1_000_000, *, seed: int = 0) -> Generated:
    """Make Graph500's Kronecker graph, which has hubs of every size, repeated rows and self-loops.

    It has about 16 rows a vertex. Nothing is planted, so the truth is one community.
    """
    rows = checked_number("rows", rows, int, 100)
    bits = round(math.log2(rows / 16))

    def pairs() -> Iterator[np.ndarray]:
        rng = stream(seed, "edges")
        for count in _batch_sizes(rows):
            ends = np.zeros((count, 2), np.int64)
            for _ in range(bits):  # a quarter of the matrix, by Graph500's odds
                quarter = np.searchsorted([0.57, 0.76, 0.95], rng.random(count))
                ends = ends << 1 | np.column_stack([quarter >> 1, quarter & 1])
            yield ends

    return Generated(np.zeros(1 << bits, np.int64), pairs, seed)


def _batch_sizes(rows: int) -> Iterator[int]:
    return (min(BATCH_EDGES, rows - first) for first in range(0, rows, BATCH_EDGES))


def _uuids(numbers: np.ndarray) -> pa.Array:
    """Return a distinct, random-looking UUID for each number."""
    halves = np.column_stack([hashes(half, numbers.copy()) for half in (1, 2)])
    octets = halves.view(np.uint8)
    digits = _HEX[np.stack([octets >> 4, octets & 15], axis=2).reshape(-1, 32)]
    text = np.insert(digits, [8, 12, 16, 20], ord("-"), axis=1)
    offsets = np.arange(len(numbers) + 1, dtype=np.int32) * 36
    buffers = [None, pa.py_buffer(offsets), pa.py_buffer(np.ascontiguousarray(text))]
    return pa.Array.from_buffers(pa.string(), len(numbers), buffers)
