"""Numbers the vertices from 0, in the order of their ids."""

from __future__ import annotations

import os
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from commspark.core.columns import from_numpy, take, to_numpy
from commspark.core.ids import string_numbering
from commspark.core.ids.arrow_types import TEXT, family
from commspark.core.ids.string_numbering import (
    SharedHash,
    StringNumbering,
    binaries,
    buffers,
    hashes_of,
)
from commspark.kernels import arrays, text
from commspark.local import threads

Numbered = tuple[pa.Array, list[np.ndarray]]
"""The distinct ids in rising order, and each column's positions among them."""

_BATCH_ROWS = 1 << 18
BYTES_OF_A_THREAD = 20_000_000
"""The memory of a thread that numbers ids: its batch, and what the allocators keep for it."""


def number_ids(columns: Sequence[pa.ChunkedArray]) -> Numbered:
    """Number the ids in columns without nulls. All must be strings, or have one other type."""
    kind = columns[0].type
    if pa.types.is_integer(kind) and kind != pa.uint64():
        keys = [to_numpy(c if kind == pa.int64() else c.cast(pa.int64())) for c in columns]
        ids, *codes = arrays.factorize_sorted(*keys)
        return (from_numpy(ids) if kind == pa.int64() else from_numpy(ids).cast(kind)), codes
    chunks, found = [chunk for column in columns for chunk in column.chunks if len(chunk)], None
    if family(kind) == "string":
        kind = TEXT
        found = (
            _by_hashes(chunks) if sum(map(len, chunks)) >= string_numbering.MANY_STRINGS else None
        )
    ids, flat = found or _by_arrow(chunks, kind)
    cuts = np.cumsum([len(column) for column in columns[:-1]], dtype=int)
    return _narrowed(ids, [column.type for column in columns]), np.split(flat, cuts)


def _narrowed(ids: pa.Array, kinds: Sequence[pa.DataType]) -> pa.Array:
    """Return text as Arrow's ordinary strings, if it fits and no column had large strings."""
    is_narrow = ids.type == TEXT and ids.nbytes < 2**31 and TEXT not in kinds
    return ids.cast(pa.string()) if is_narrow else ids


class Lookup(NamedTuple):
    """The result of looking up a column of ids among those that already have a number."""

    codes: np.ndarray  # -1 where the search failed
    missing: np.ndarray  # the rows with a -1
    ids: pa.Array  # the ids in those rows
    keys: np.ndarray  # those ids themselves if they are integers, or else their hashes


class IdNumberer:
    """Numbers ids in the order that they come, and at the end tells how to sort them.

    Most ids have been seen before, and any thread may ``search`` for those at any time. Only one
    thread at a time may call ``codes``. Strings may follow integers, which then count as their
    text.
    """

    def __init__(self) -> None:
        self._spellings, self._kinds = StringNumbering(), set[pa.DataType]()
        self._known = self._spellings.known(), True  # and whether the known ids are integers

    @property
    def count(self) -> int:
        return self._spellings.hashes.count

    def search(self, column: pa.Array) -> Lookup:
        """Look up the ids that already have a number.

        This and ``codes`` raise ``SharedHash`` if two strings have the same hash. That happens one
        time in forty for a billion strings.
        """
        known, are_integers = self._known
        if pa.types.is_integer(column.type):
            keys = to_numpy(column if column.type == pa.int64() else column.cast(pa.int64()))
            codes = known.hashes.codes(keys)
        else:
            keys = hashes_of(column)
            codes = (StringNumbering().known() if are_integers else known).codes(column, keys)
        missing = np.flatnonzero(codes < 0)
        return Lookup(codes, missing, take(column, missing), keys[missing])

    def codes(self, lookup: Lookup) -> np.ndarray:
        """Number the ids that the search did not find, and return the whole column's numbers."""
        codes, missing, ids, keys = lookup
        if are_integers := pa.types.is_integer(ids.type):
            codes[missing] = self._spellings.hashes.codes(keys)
        else:
            if self._known[1]:
                self._integers_to_text()
            if len(missing):
                codes[missing] = self._spellings.codes(ids, keys)
        self._kinds.add(ids.type)
        self._known = self._spellings.known(), are_integers
        return codes

    def _integers_to_text(self) -> None:
        """Turn the integers so far into text. Each keeps its number."""
        integers = self._spellings.hashes.distinct
        self._spellings, self._kinds = StringNumbering(), set()
        if len(integers):
            texts = from_numpy(integers).cast(TEXT)
            self._spellings.codes(texts, hashes_of(texts))

    def in_order(self) -> tuple[pa.Array, np.ndarray]:
        """Return the distinct ids in rising order, and each code's position among them."""
        kinds = list(self._kinds) or [pa.int64()]
        if pa.types.is_integer(kinds[0]):
            distinct = from_numpy(self._spellings.hashes.distinct)
            order = arrays.rising_order(self._spellings.hashes.distinct)
        else:
            distinct = self._spellings.distinct.view(TEXT)
            order = _rising_order(distinct)
        self._spellings = StringNumbering()
        self._known = self._spellings.known(), True
        ids = _narrowed(_reordered(distinct, order), kinds)
        return ids.cast(kinds[0]) if ids.type == pa.int64() else ids, arrays.inverse(order)


def _reordered(ids: pa.Array, order: np.ndarray) -> pa.Array:
    """Return the ids in this order. Threads copy strings straight into the result."""
    if ids.type != TEXT:
        return take(ids, order)
    data, offsets = buffers(ids)
    bounds, ordered = np.zeros(len(order) + 1, np.int64), np.empty(offsets[-1], np.uint8)
    batches = [slice(at, at + _BATCH_ROWS) for at in range(0, len(order), _BATCH_ROWS)]
    lengths = np.diff(offsets)
    threads.run(lambda batch: lengths.take(order[batch], out=bounds[1:][batch]), batches)
    np.cumsum(bounds, out=bounds)

    def copy(batch: slice) -> None:
        positions = bounds[batch.start : batch.stop + 1]
        text.copy_spans(data, offsets.take(order[batch]), np.diff(positions), ordered, positions)

    threads.run(copy, batches)
    return binaries(ordered, bounds).view(TEXT)


def _by_arrow(chunks: list[pa.Array], kind: pa.DataType) -> tuple[pa.Array, np.ndarray]:
    """Return the distinct values in rising order, and each value's position among them."""
    import pyarrow.compute as pc

    values = pa.chunked_array([pa.nulls(0, kind), *(chunk.cast(kind) for chunk in chunks)])
    encoded = values.dictionary_encode().combine_chunks()
    order = to_numpy(pc.sort_indices(encoded.dictionary))
    codes = arrays.look_up(arrays.inverse(order), to_numpy(encoded.indices).copy())
    return take(encoded.dictionary, order), codes


def _by_hashes(chunks: list[pa.Array]) -> tuple[pa.Array, np.ndarray] | None:
    """Return what :func:`_by_arrow` would for strings, or None if two of them share a hash."""
    batches = [
        chunk[at : at + _BATCH_ROWS] for chunk in chunks for at in range(0, len(chunk), _BATCH_ROWS)
    ]
    numberer, codes = IdNumberer(), []
    try:
        threads.in_order(
            lambda batch, _: numberer.search(batch),
            lambda lookup: codes.append(numberer.codes(lookup)),
            batches,
            threads.affordable(BYTES_OF_A_THREAD),
        )
    except SharedHash:
        return None
    ids, positions = numberer.in_order()
    return ids.cast(TEXT), np.concatenate(threads.run(partial(arrays.look_up, positions), codes))


def _rising_order(distinct: pa.Array) -> np.ndarray:
    """Sort by the eight bytes after the common prefix, and let Arrow sort only those that tie."""
    import pyarrow.compute as pc

    extremes = [value.as_py() for value in pc.min_max(distinct.view(pa.large_binary())).values()]
    heads = np.empty(len(distinct), np.int64)
    text.heads(*buffers(distinct), len(os.path.commonprefix(extremes)), heads)
    order = arrays.rising_order(heads)
    same = np.diff(heads[order]) == 0
    tied = np.flatnonzero(np.append(same, False) | np.append(False, same))
    order[tied] = order[tied][to_numpy(pc.sort_indices(take(distinct, order[tied])))]
    return order
