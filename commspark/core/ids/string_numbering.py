"""Numbers strings by their hashes, which is several times quicker than Arrow's own dictionary."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pyarrow as pa

from commspark.kernels import text
from commspark.kernels.arrays import Known, Numbering, grown, read_only

MANY_STRINGS = 1_000_000  # fewer do not repay compiling the kernels


class SharedHash(Exception):
    """Two different strings have one hash."""


def buffers(strings: pa.Array) -> tuple[np.ndarray, np.ndarray]:
    """Return the bytes and the int64 offsets of a column of strings or binaries."""
    _, offsets, data = strings.buffers()
    is_large = strings.type in (pa.large_string(), pa.large_binary())
    bounds = np.frombuffer(offsets, np.int64 if is_large else np.int32)
    bounds = bounds[strings.offset : strings.offset + len(strings) + 1].astype(np.int64)
    return read_only(np.frombuffer(data or b"", np.uint8)), bounds


def binaries(data: np.ndarray, offsets: np.ndarray) -> pa.Array:
    """Build a column of binaries from bytes and offsets, as :func:`buffers` returns them."""
    parts = [None, pa.py_buffer(offsets), pa.py_buffer(data)]
    return pa.Array.from_buffers(pa.large_binary(), len(offsets) - 1, parts)


def hashes_of(strings: pa.Array) -> np.ndarray:
    hashes = np.empty(len(strings), np.int64)
    text.hash_each(*buffers(strings), hashes)
    return hashes


class KnownStrings(NamedTuple):
    """A snapshot of the strings in a :class:`StringNumbering`. Any thread may read it."""

    hashes: Known
    data: np.ndarray
    bounds: np.ndarray

    def codes(self, strings: pa.Array, hashes: np.ndarray) -> np.ndarray:
        """Return the number of each string, or -1 if it had none."""
        codes, count = self.hashes.codes(hashes), len(self.hashes.distinct)
        if not text.learn(*buffers(strings), codes, self.data, self.bounds, count):
            raise SharedHash
        return codes


class StringNumbering:
    """A numbering of distinct strings in order of first appearance, which grows batch by batch."""

    def __init__(self) -> None:
        self.hashes = Numbering()
        self._data, self._bounds = np.empty(8, np.uint8), np.zeros(1, np.int64)

    @property
    def distinct(self) -> pa.Array:
        bounds = self._bounds[: self.hashes.count + 1]
        return binaries(self._data[: bounds[-1]], bounds)

    def known(self) -> KnownStrings:
        return KnownStrings(self.hashes.known(), self._data, self._bounds)

    def codes(self, strings: pa.Array, hashes: np.ndarray) -> np.ndarray:
        """Return the number of each string, giving the next free numbers to new ones."""
        count, (data, offsets) = self.hashes.count, buffers(strings)
        codes, used = self.hashes.codes(hashes), self._bounds[count]
        self._data = grown(self._data, used, used + offsets[-1] - offsets[0])
        self._bounds = grown(self._bounds, count + 1, self.hashes.count + 1)
        if not text.learn(data, offsets, codes, self._data, self._bounds, count):
            raise SharedHash
        return codes
