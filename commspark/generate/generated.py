"""The class that generators return, and their streams of random numbers."""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np
import pyarrow as pa

from commspark.options import checked_number

BATCH_EDGES = 1_000_000


class Generated:
    """A graph with planted communities, whose edges are made on demand, alike each time.

    ``pairs`` yields arrays of shape (edges, 2) over the positions in ``community``. Ids are a
    shuffle of those positions, or an algorithm that breaks ties by id would be told the answer.
    """

    schema = pa.schema([("src", pa.int64()), ("dst", pa.int64())])

    def __init__(
        self, community: np.ndarray, pairs: Callable[[], Iterator[np.ndarray]], seed: int
    ) -> None:
        self._community = community
        self._pairs = pairs
        self._seed = seed
        self._ids = stream(seed, "ids").permutation(len(community))

    @property
    def truth(self) -> pa.Table:
        """The planted communities: ``id`` and ``community``."""
        community = np.empty(len(self._ids), np.int64)
        community[self._ids] = self._community
        return pa.table({"id": np.arange(len(community), dtype=np.int64), "community": community})

    def batches(self) -> Iterator[pa.RecordBatch]:
        """Yield the edges, about a million at a time."""
        rng = stream(self._seed, "rows")
        for pairs in self._pairs():
            if len(pairs):
                src, dst = self._ids[pairs[rng.permutation(len(pairs))].T]
                yield pa.record_batch([src, dst], schema=self.schema)

    def edges(self) -> pa.Table:
        return pa.Table.from_batches(self.batches(), self.schema)


def stream(seed: int, purpose: str) -> np.random.Generator:
    """Return a stream of random numbers that is independent of those for any other purpose."""
    return np.random.default_rng([checked_number("seed", seed, int) % 2**64, *purpose.encode()])
