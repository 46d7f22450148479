"""Grouping and numbering of flat arrays, in linear time."""

from __future__ import annotations

import numpy as np

from commspark.kernels.jit import inlined, kernel, prefetch
from commspark.kernels.rng import mix

_CACHED_KEYS = 30_000  # a table of fewer stays in the CPU's cache


def plain(values: np.ndarray, dtype: type) -> np.ndarray:
    """Contiguous and writable: numba would compile a kernel again for any other kind of array."""
    return np.require(values, dtype, ["C", "A", "W"])


@kernel
def bucket_bounds(keys: np.ndarray, buckets: int) -> np.ndarray:
    """Where each bucket starts, and the last one ends, once items are sorted by key."""
    bounds = np.zeros(buckets + 1, np.int64)
    for key in keys:
        bounds[key + 1] += 1
    for bucket in range(buckets):
        bounds[bucket + 1] += bounds[bucket]
    return bounds


@kernel
def bucket_order(keys: np.ndarray, buckets: int) -> tuple[np.ndarray, np.ndarray]:
    """A stable sort by small keys: the order of the items, and the bounds of the buckets."""
    bounds = bucket_bounds(keys, buckets)
    cursor = bounds.copy()
    order = np.empty(len(keys), np.int32)
    for item in range(len(keys)):
        order[cursor[keys[item]]] = item
        cursor[keys[item]] += 1
    return order, bounds


@kernel
def renumber(labels: np.ndarray, bound: int) -> tuple[np.ndarray, int]:
    """Number labels below ``bound`` from 0, in order of first appearance. Also gives the count."""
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
    """The cell that holds a key's position plus one, or the empty cell where it would go."""
    cell, mask = _first_cell(table, key), len(table) - 1
    while table[cell] != 0 and distinct[table[cell] - 1] != key:
        cell = (cell + 1) & mask
    return cell


@kernel
def _index(distinct: np.ndarray, room: int) -> np.ndarray:
    cells = 1024
    while cells < 2 * room:
        cells *= 2
    table = np.zeros(cells, np.int32)
    for position in range(len(distinct)):
        table[_probe(table, distinct, distinct[position])] = position + 1
    return table


@kernel
def _encode(
    keys: np.ndarray, codes: np.ndarray, table: np.ndarray, distinct: np.ndarray, count: int
) -> tuple[int, int]:
    """Encode keys until the table is half full. Returns how many it did, and the new count."""
    for i in range(len(keys)):
        if count > _CACHED_KEYS and i + 24 < len(keys):
            prefetch(table, _first_cell(table, keys[i + 24]))
            prefetch(distinct, table[_first_cell(table, keys[i + 8])] - 1)
        cell = _probe(table, distinct, keys[i])
        if table[cell] == 0:
            if 2 * count >= len(table):
                return i, count
            distinct[count] = keys[i]
            count += 1
            table[cell] = count
        codes[i] = table[cell] - 1
    return len(keys), count


def factorize(keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct int64 keys in order of first appearance, and each key's position among them."""
    keys = plain(keys, np.int64)
    codes, distinct = np.empty(len(keys), np.int32), np.empty(len(keys), np.int64)
    done = count = 0
    while done < len(keys):
        table = _index(
            distinct[:count], max(min(8 * count, len(keys)), count + 1, min(len(keys), 1 << 16))
        )
        advanced, count = _encode(keys[done:], codes[done:], table, distinct, count)
        done += advanced
    return distinct[:count].copy(), codes


def factorize_sorted(keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """As :func:`factorize`, with the distinct keys in rising order."""
    distinct, codes = factorize(keys)
    order = np.argsort(distinct)
    return distinct[order], inverse(order)[codes]


def inverse(permutation: np.ndarray) -> np.ndarray:
    result = np.empty(len(permutation), np.int32)
    result[permutation] = np.arange(len(permutation), dtype=np.int32)
    return result


def sums(codes: np.ndarray, values: np.ndarray, count: int) -> np.ndarray:
    """The sum of the values of each code, added in the order given."""
    return np.bincount(codes, values, count).astype(np.float64, copy=False)


@kernel
def mark(keys: np.ndarray, lowest: int, present: np.ndarray) -> None:
    for key in keys:
        present[np.uint64(key - lowest)] = True


@kernel
def look_up(keys: np.ndarray, lowest: int, table: np.ndarray) -> np.ndarray:
    result = np.empty(len(keys), np.int32)
    for i in range(len(keys)):
        result[i] = table[np.uint64(keys[i] - lowest)]
    return result
