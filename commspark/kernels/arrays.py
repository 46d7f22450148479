"""Sorts and numbers arrays of integer keys. A *code* is a position among the distinct keys."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from commspark.kernels.jit import hot_kernel, inlined, kernel, prefetch
from commspark.kernels.rng import mix

_CACHED_KEYS = 30_000  # a table of fewer stays in the CPU's cache
_AHEAD = 24  # a cell is fetched this many keys before it is used


def plain(values: np.ndarray, dtype: type) -> np.ndarray:
    """Return a contiguous, writable array. numba would compile a kernel anew for another kind."""
    return np.require(values, dtype, ["C", "A", "W"])


def read_only(values: np.ndarray) -> np.ndarray:
    """Return a read-only view, so a kernel that also gets Arrow's memory compiles only once."""
    view = values.view()
    view.flags.writeable = False
    return view


@kernel
def bucket_bounds(keys: np.ndarray, buckets: int) -> np.ndarray:
    """Return where each bucket starts, and the last one ends, once items are sorted by key."""
    bounds = np.zeros(buckets + 1, np.int64)
    for key in keys:
        bounds[key + 1] += 1
    for bucket in range(buckets):
        bounds[bucket + 1] += bounds[bucket]
    return bounds


@kernel
def bucket_order(keys: np.ndarray, buckets: int) -> tuple[np.ndarray, np.ndarray]:
    """Sort stably by small keys. Return the order of the items, and the bounds of the buckets."""
    bounds = bucket_bounds(keys, buckets)
    cursor = bounds.copy()
    order = np.empty(len(keys), np.int32)
    for item in range(len(keys)):
        order[cursor[keys[item]]] = item
        cursor[keys[item]] += 1
    return order, bounds


@kernel
def renumber(labels: np.ndarray, bound: int) -> tuple[np.ndarray, int]:
    """Renumber labels under ``bound`` from 0, in order of first appearance. Also count them."""
    numbers = np.zeros(bound, np.int32)
    result = np.empty(len(labels), np.int32)
    count = 0
    for i in range(len(labels)):
        label = np.uint32(labels[i])
        if numbers[label] == 0:
            count += 1
            numbers[label] = count
        result[i] = numbers[label] - 1
    return result, count


@inlined
def _first_cell(table: np.ndarray, key: int) -> np.int64:
    return np.int64(mix(0, key) >> np.uint64(1)) & (len(table) - 1)


@inlined
def _probe(table: np.ndarray, distinct: np.ndarray, key: int) -> np.int64:
    """Return the cell that holds a key's position plus one, or the empty one where it would go."""
    cell, mask = _first_cell(table, key), len(table) - 1
    while table[cell] != 0 and distinct[table[cell] - 1] != key:
        cell = (cell + 1) & mask
    return cell


@kernel
def _index(distinct: np.ndarray, table: np.ndarray) -> None:
    for position in range(len(distinct)):
        if position + _AHEAD < len(distinct):
            prefetch(table, _first_cell(table, distinct[position + _AHEAD]))
        table[_probe(table, distinct, distinct[position])] = position + 1


@kernel
def _encode(
    keys: np.ndarray, codes: np.ndarray, table: np.ndarray, distinct: np.ndarray, count: int
) -> tuple[int, int]:
    """Encode keys until the table is half full. Return how many were done, and the new count."""
    for i in range(len(keys)):
        if count > _CACHED_KEYS and i + _AHEAD < len(keys):
            prefetch(table, _first_cell(table, keys[i + _AHEAD]))
            prefetch(distinct, table[_first_cell(table, keys[i + _AHEAD // 3])] - 1)
        cell = _probe(table, distinct, keys[i])
        if table[cell] == 0:
            if 2 * count >= len(table):
                return i, count
            distinct[count] = keys[i]
            count += 1
            table[cell] = count
        codes[i] = table[cell] - 1
    return len(keys), count


@hot_kernel
def _find(
    keys: np.ndarray, table: np.ndarray, known: np.ndarray, codes: np.ndarray, pending: np.ndarray
) -> None:
    """Give each key its position in ``known``, or -1. The table may also hold later positions.

    All the ``pending`` keys try one cell before any tries its next, so each can be fetched ahead.
    """
    left, step, mask = len(pending), 0, len(table) - 1
    while left:
        for k in range(left):
            if k + _AHEAD < left:
                prefetch(table, (_first_cell(table, keys[pending[k + _AHEAD]]) + step) & mask)
            i = np.uint32(pending[k])
            codes[i] = table[np.uint64((_first_cell(table, keys[i]) + step) & mask)] - 1
        tried, left, step = left, 0, step + 1
        for k in range(tried):
            if k + _AHEAD < tried:
                prefetch(known, codes[np.uint32(pending[k + _AHEAD])])
            i = np.uint32(pending[k])
            is_taken = np.uint32(codes[i]) < len(known)
            is_found = is_taken & (known[np.uint64(codes[i] * is_taken)] == keys[i])
            codes[i] = (codes[i] + 1) * is_found - 1
            pending[np.uint64(left)] = i
            left += is_taken ^ is_found


@kernel
def _encode_in_range(
    keys: np.ndarray, lowest: int, codes: np.ndarray, table: np.ndarray, distinct: np.ndarray
) -> int:
    """Encode keys by a table with a cell for each number in their range. Return the count."""
    count = 0
    for i in range(len(keys)):
        if i + _AHEAD < len(keys):
            prefetch(table, keys[i + _AHEAD] - lowest)
        cell = np.uint64(keys[i] - lowest)
        new = table[cell] == 0
        distinct[np.uint64(count)] = keys[i]
        count += new
        table[cell] += new * count
        codes[i] = table[cell] - 1
    return count


def _range(*columns: np.ndarray) -> tuple[int, int]:
    """Return the lowest key, and how many numbers lie from there to the highest."""
    low = min((int(keys.min()) for keys in columns if len(keys)), default=0)
    return low, max((int(keys.max()) for keys in columns if len(keys)), default=-1) - low + 1


class Known(NamedTuple):
    """The keys that a :class:`Numbering` had at one moment. Any thread may read them later."""

    table: np.ndarray
    distinct: np.ndarray

    def codes(self, keys: np.ndarray) -> np.ndarray:
        """Return the number of each key, or -1 if it had none."""
        codes = np.full(len(keys), -1, np.int32)
        if len(self.distinct):
            pending = np.arange(len(keys), dtype=np.int32)
            _find(read_only(keys), self.table, self.distinct, codes, pending)
        return codes


class Numbering:
    """Numbers int64 keys in order of first appearance, as they come."""

    def __init__(self) -> None:
        self.count = 0
        self._table, self._distinct = np.zeros(1, np.int32), np.empty(0, np.int64)

    @property
    def distinct(self) -> np.ndarray:
        return self._distinct[: self.count]

    def known(self) -> Known:
        return Known(self._table, self.distinct)

    def codes(self, keys: np.ndarray) -> np.ndarray:
        keys, codes, done = plain(keys, np.int64), np.empty(len(keys), np.int32), 0
        while done < len(keys):
            if self.count == len(self._distinct):
                self._grow(len(keys))
            advanced, self.count = _encode(
                keys[done:], codes[done:], self._table, self._distinct, self.count
            )
            done += advanced
        return codes

    def _grow(self, coming: int) -> None:
        room = max(min(8 * self.count, coming), self.count + 1, min(coming, 1 << 16), 512)
        known, cells = self.distinct, 1 << (2 * room - 1).bit_length()
        self._table, self._distinct = np.zeros(cells, np.int32), np.empty(cells // 2, np.int64)
        self._distinct[: self.count] = known
        _index(self.distinct, self._table)


def factorize(keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the distinct int64 keys in order of first appearance, and each key's code."""
    keys = plain(keys, np.int64)
    low, span = _range(keys)
    if span > 10 * len(keys):  # else a table over the range is quicker, and not much larger
        numbering = Numbering()
        codes = numbering.codes(keys)
        return numbering.distinct.copy(), codes
    codes, distinct = np.empty(len(keys), np.int32), np.empty(len(keys), np.int64)
    count = _encode_in_range(keys, low, codes, np.zeros(span, np.int32), distinct)
    return distinct[:count].copy(), codes


def factorize_sorted(*columns: np.ndarray) -> tuple[np.ndarray, ...]:
    """Return the distinct keys of int64 columns in rising order, and then each column's codes."""
    low, span = _range(*columns)
    if span > 3 * sum(map(len, columns)):
        distinct, codes = factorize(np.concatenate(columns))
        order = rising_order(distinct)
        cuts = np.cumsum([len(keys) for keys in columns[:-1]], dtype=int)
        return distinct[order], *np.split(look_up(inverse(order), codes), cuts)
    views = [read_only(np.ascontiguousarray(keys, np.int64)) for keys in columns]
    present = np.zeros(span, np.bool_)
    for keys in views:
        _mark(keys, low, present)
    table = np.cumsum(present, dtype=np.int32) - 1
    return np.flatnonzero(present) + low, *(look_up(table, keys, low) for keys in views)


def rising_order(keys: np.ndarray) -> np.ndarray:
    """Return a stable argsort of int64 keys.

    numpy sorts values far faster than it argsorts them, so each key is tagged with its position.
    """
    (low, span), bits = _range(keys), len(keys).bit_length()
    dropped = max(0, span.bit_length() + bits - 63)
    tagged = keys - np.int64(low)
    tagged.view(np.uint64)[:] >>= np.uint64(dropped)
    tagged <<= bits
    tagged |= np.arange(len(keys), dtype=np.uint32)
    tagged.sort()
    is_new = np.append(True, (tagged[1:] ^ tagged[:-1]) >= 1 << bits) if dropped else None
    tagged &= (1 << bits) - 1
    if is_new is not None:  # keys that differ only in the dropped bits may be out of order
        ordered = keys.take(tagged)
        falls = np.flatnonzero(ordered[1:] < ordered[:-1])
        del ordered
        runs = np.cumsum(is_new, dtype=np.int32)
        is_mixed = np.zeros(runs[-1] + 1, np.bool_)
        is_mixed[runs[falls]] = True
        mixed = np.flatnonzero(is_mixed[runs])
        tagged[mixed] = tagged[mixed][np.argsort(keys[tagged[mixed]], kind="stable")]
    return tagged


@kernel
def firsts(codes: np.ndarray, count: int) -> np.ndarray:
    """Return the position at which each code of :func:`factorize` first appears."""
    result, seen = np.empty(count + 1, np.int64), 0
    for i in range(len(codes)):
        result[np.uint64(seen)] = i
        seen += codes[i] == seen
    return result[:count]


def inverse(permutation: np.ndarray) -> np.ndarray:
    result = np.empty(len(permutation), np.int32)
    result[permutation] = np.arange(len(permutation), dtype=np.int32)
    return result


def sums(codes: np.ndarray, values: np.ndarray, count: int) -> np.ndarray:
    """Return the sum of the values of each code, added in the order given."""
    return np.bincount(codes, values, count).astype(np.float64, copy=False)


@kernel
def _mark(keys: np.ndarray, lowest: int, present: np.ndarray) -> None:
    for key in keys:
        present[np.uint64(key - lowest)] = True


def look_up(
    table: np.ndarray, keys: np.ndarray, lowest: int = 0, out: np.ndarray | None = None
) -> np.ndarray:
    """Return ``table[keys - lowest]`` for an int32 table, without copying the keys to int64."""
    result = np.empty(len(keys), np.int32) if out is None else out
    _look_up(table, keys, lowest, result)
    return result


@hot_kernel
def _look_up(table: np.ndarray, keys: np.ndarray, lowest: int, result: np.ndarray) -> None:
    for i in range(len(keys)):
        result[i] = table[np.uint64(keys[i] - lowest)]


def grown(values: np.ndarray, used: int, needed: int) -> np.ndarray:
    """Return the array if it is long enough, or else a longer one with its ``used`` elements."""
    if needed <= len(values):
        return values
    longer = np.empty(2 * needed, values.dtype)
    longer[:used] = values[:used]
    return longer


def largest_of_each(keys: np.ndarray, size: np.ndarray) -> np.ndarray:
    """Return, for each key in rising order, the position of its first largest item."""
    order = np.argsort(-size, kind="stable")
    return order[np.unique(keys[order], return_index=True)[1]]
