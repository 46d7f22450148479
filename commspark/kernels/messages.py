"""Kernels that address the messages between blocks, which ``spark.graph.blocks`` describes."""

from __future__ import annotations

import numpy as np

from commspark.kernels.jit import hot_kernel, kernel
from commspark.kernels.rng import below

_SKIP = 255


@kernel
def owners(ids: np.ndarray, blocks: int) -> np.ndarray:
    """Return the block that owns each vertex or community."""
    result = np.empty(len(ids), np.int32)
    for i in range(len(ids)):
        result[i] = below(0x5EED, ids[i], blocks)
    return result


@kernel
def to_gaps(rising: np.ndarray) -> np.ndarray:
    """Encode rising numbers as one-byte differences. A 255 only advances, and is no number."""
    gaps = np.empty(len(rising) + (rising[-1] // _SKIP if len(rising) else 0), np.uint8)
    count = at = 0
    for number in rising:
        while number - at >= _SKIP:
            gaps[count] = _SKIP
            at += _SKIP
            count += 1
        gaps[count] = number - at
        at = number
        count += 1
    return gaps[:count]


@kernel
def address(
    gaps: np.ndarray, codes: np.ndarray, entries: int, blocks: int, once: bool
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Write a message to each block about the vertices that it reads.

    ``gaps`` lists those as block * n + vertex, through :func:`to_gaps`. Vertex v has entry
    ``codes[v]`` of a table. A message holds an entry for each vertex; or with ``once``, each entry
    that it needs once, and a position among those for each vertex. Return the positions, the
    entries, and for each block the number of both.
    """
    n = len(codes)
    positions, needed = np.empty(len(gaps), np.int32), np.empty(len(gaps), np.int32)
    counts = np.zeros((blocks, 2), np.int64)
    listed_at = np.full(entries if once else 0, -1, np.int32)
    block = v = vertices = listed = first = first_vertex = 0
    for gap in gaps:
        v += gap
        if gap == _SKIP:
            continue
        if v >= n:
            counts[block, 0], counts[block, 1] = vertices - first_vertex, listed - first
            block, v, first, first_vertex = block + v // n, v % n, listed, vertices
        entry = np.uint32(codes[np.uint64(v)])
        needed[np.uint64(listed)] = entry
        if once:
            new = listed_at[entry] < first
            listed_at[entry] = listed if new else listed_at[entry]
            positions[np.uint64(vertices)] = listed_at[entry] - first
            vertices += 1
            listed += new
        else:
            listed += 1
    counts[block, 0], counts[block, 1] = vertices - first_vertex, listed - first
    return positions[:vertices], needed[:listed], counts


@hot_kernel
def locate(counts: np.ndarray, positions: np.ndarray, first: int, out: np.ndarray) -> None:
    """Write to ``out`` the position of each vertex's entry, for messages made by ``address``.

    The messages' entries are taken to be concatenated, starting at the position ``first``.
    """
    read = written = 0
    for message in range(len(counts)):
        vertices, entries = counts[message, 0], counts[message, 1]
        for i in range(vertices or entries):
            out[np.uint64(written + i)] = first + (
                positions[np.uint64(read + i)] if vertices else i
            )
        read, written, first = read + vertices, written + (vertices or entries), first + entries
