"""Kernels on strings.

A column of strings is Arrow's two arrays: the bytes, and int64 offsets into them.
"""

from __future__ import annotations

import numpy as np

from commspark.kernels.codec import load
from commspark.kernels.jit import hot_kernel, inlined, prefetch
from commspark.kernels.rng import mix


@inlined
def _head(data: np.ndarray, at: int, end: int) -> np.uint64:
    """Return the next eight bytes as a number that sorts as they do, with zeros past the end."""
    word = np.uint64(0)
    for i in range(at, at + 8):
        word = word << np.uint64(8) | np.uint64(data[np.uint64(i)] if i < end else 0)
    return word


@hot_kernel
def hash_each(data: np.ndarray, offsets: np.ndarray, out: np.ndarray) -> None:
    for i in range(len(out)):
        start, end = offsets[i], offsets[i + 1]
        state = np.uint64(end - start)
        for at in range(start, end - 8, 8):
            state = mix(state, load(data, at, np.uint64))
        last = load(data, end - 8, np.uint64) if end - start >= 8 else _head(data, start, end)
        out[i] = mix(state, last)


@hot_kernel
def heads(data: np.ndarray, offsets: np.ndarray, skipped: int, out: np.ndarray) -> None:
    """Write to ``out`` integers that sort as each string's eight bytes after ``skipped`` do."""
    for i in range(len(out)):
        out[i] = _head(data, offsets[i] + skipped, offsets[i + 1]) ^ np.uint64(2**63)


@hot_kernel
def learn(
    data: np.ndarray,
    offsets: np.ndarray,
    codes: np.ndarray,
    known: np.ndarray,
    bounds: np.ndarray,
    count: int,
) -> bool:
    """Append the strings whose codes are new to the ``count`` known ones, which must have room.

    Return whether every other string equals the known string with its code. A string whose code is
    -1 is passed over.
    """
    differing = np.uint64(0)
    for i in range(len(codes)):
        if i + 24 < len(codes):
            prefetch(bounds, codes[i + 24])
            prefetch(known, bounds[codes[i + 8]])
            prefetch(known, bounds[codes[i + 8] + 1] - 1)
        if codes[i] < 0:
            continue
        start, other, length = offsets[i], bounds[codes[i]], offsets[i + 1] - offsets[i]
        if codes[i] == count:
            _copy(data, start, known, other, length)
            count += 1
            bounds[count] = other + length
        elif bounds[codes[i] + 1] - other != length:
            return False
        elif length < 8:
            differing |= _head(data, start, start + length) ^ _head(known, other, other + length)
        else:
            for step in range(0, length, 8):
                at = min(step, length - 8)
                differing |= load(data, start + at, np.uint64) ^ load(known, other + at, np.uint64)
    return differing == 0


@inlined
def _copy(
    source: np.ndarray, start: int, target: np.ndarray, destination: int, length: int
) -> None:
    for i in range(length):
        target[np.uint64(destination + i)] = source[np.uint64(start + i)]


@hot_kernel
def copy_spans(
    source: np.ndarray,
    starts: np.ndarray,
    lengths: np.ndarray,
    target: np.ndarray,
    destinations: np.ndarray,
) -> None:
    for span in range(len(starts)):
        if span + 16 < len(starts):
            prefetch(source, starts[span + 16])
            prefetch(source, starts[span + 16] + lengths[span + 16] - 1)
        _copy(source, starts[span], target, destinations[span], lengths[span])


@hot_kernel
def find_smallest(
    data: np.ndarray, offsets: np.ndarray, codes: np.ndarray, smallest: np.ndarray
) -> None:
    """Point ``smallest[c]`` at the least string with code c. It must begin at one with code c."""
    for i in range(len(codes)):
        best = smallest[codes[i]]
        one, end, other, other_end = offsets[i], offsets[i + 1], offsets[best], offsets[best + 1]
        while i != best and one < end and other < other_end and data[one] == data[other]:
            one, other = one + 1, other + 1
        if other < other_end and (one == end or data[one] < data[other]):
            smallest[codes[i]] = i


@hot_kernel
def shorten_uuids(texts: np.ndarray, first: int, lengths: np.ndarray, values: np.ndarray) -> None:
    """Replace each UUID in lower case by its 16 bytes, and its length by -1.

    Each row of ``texts`` holds a string from column ``first`` on. ``values`` has the value of each
    byte that is a hexadecimal digit, and 16 for any other byte.
    """
    for row in range(len(lengths)):
        if lengths[row] == 36:
            text, seen = texts[row], 0
            for at in (8, 13, 18, 23):
                seen |= 16 * (text[first + at] != 45)
            for pair in range(16):
                at = first + _offset_in_uuid(pair)
                seen |= values[text[at]] | values[text[at + 1]]
            if seen < 16:
                for pair in range(16):
                    at = first + _offset_in_uuid(pair)
                    text[first + pair] = values[text[at]] << 4 | values[text[at + 1]]
                for at in range(first + 16, first + 36):
                    text[at] = 0
                lengths[row] = -1


@hot_kernel
def spell_uuids(texts: np.ndarray, first: int, lengths: np.ndarray, digits: np.ndarray) -> None:
    """Undo :func:`shorten_uuids`."""
    for row in range(len(lengths)):
        if lengths[row] == -1:
            text, lengths[row] = texts[row], 36
            for pair in range(15, -1, -1):
                at, value = first + _offset_in_uuid(pair), text[first + pair]
                text[at], text[at + 1] = digits[value >> 4], digits[value & 15]
            for at in (8, 13, 18, 23):
                text[first + at] = 45


@inlined
def _offset_in_uuid(pair: int) -> int:
    """Return where the n-th pair of digits starts in a UUID's text, counting the hyphens."""
    return 2 * pair + (pair > 3) + (pair > 5) + (pair > 7) + (pair > 9)
