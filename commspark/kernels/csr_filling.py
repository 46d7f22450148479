"""Fills the CSR rows of a range of vertices, from a list of edges that arrives in batches."""

from __future__ import annotations

import numpy as np

from commspark.kernels.graph import Rows, weight_at
from commspark.kernels.jit import hot_kernel, inlined, prefetch


@hot_kernel
def count_arcs(src: np.ndarray, dst: np.ndarray, loops: bool, counts: np.ndarray) -> None:
    """Count each arc at its source. A self-loop counts only with ``loops``."""
    for i in range(len(src)):
        if i + 32 < len(src):
            prefetch(counts, src[i + 32])
        counts[np.uint32(src[i])] += loops | (src[i] != dst[i])


@hot_kernel
def place_arcs(
    src: np.ndarray,
    dst: np.ndarray,
    weights: np.ndarray,
    first: int,
    out: Rows,
    loops: bool,
    chosen: np.ndarray,
) -> None:
    """Place each arc whose row is in ``out``, which starts at the vertex ``first``.

    ``out.indptr`` has each row's next free position. ``chosen`` is as long as ``src``, for scratch.
    """
    cursor, count = out.indptr, 0
    for i in range(len(src)):
        chosen[np.uint64(count)] = i
        count += (np.uint64(src[i] - first) < np.uint64(len(cursor))) & (loops | (src[i] != dst[i]))
    for k in range(count):
        if k + 32 < count:
            prefetch(cursor, src[chosen[k + 32]] - first)
            prefetch(out.targets, cursor[src[chosen[k + 12]] - first])
            if len(weights):
                prefetch(out.weights, cursor[src[chosen[k + 12]] - first])
        edge = np.uint32(chosen[k])
        row = np.uint64(src[edge] - first)
        at = np.uint64(cursor[row])
        cursor[row] += 1
        out.targets[at] = dst[edge]
        if len(weights):
            out.weights[at] = weights[edge]


@hot_kernel
def take_out_loops(matrix: Rows, first: int, loops: np.ndarray) -> int:
    """Move the self-loops to ``loops``, and count the arcs left. Row 0 is the vertex ``first``."""
    indptr, targets, weights = matrix
    kept = start = 0
    for row in range(len(loops)):
        for arc in range(start, indptr[row + 1]):
            if targets[np.uint64(arc)] == first + row:
                loops[row] = weight_at(weights, arc)
                continue
            if kept != arc:
                targets[np.uint64(kept)] = targets[np.uint64(arc)]
                if len(weights):
                    weights[np.uint64(kept)] = weights[np.uint64(arc)]
            kept += 1
        start, indptr[row + 1] = indptr[row + 1], kept
    return kept


@inlined
def _sort_by_rank(
    targets: np.ndarray, weights: np.ndarray, keys: np.ndarray, held: np.ndarray
) -> None:
    """Sort a short row by counting the smaller keys, which has no branch to mispredict."""
    length = len(targets)
    for i in range(length):
        keys[i] = np.int64(targets[i]) << 8 | i
    for i in range(len(weights)):
        held[i] = weights[i]
    for i in range(length):
        rank = 0
        for j in range(length):
            rank += keys[j] < keys[i]
        targets[np.uint64(rank)] = keys[i] >> 8
        if len(weights):
            weights[np.uint64(rank)] = held[i]


SHORT_ROW = 256


@hot_kernel
def sort_short_rows(matrix: Rows, keys: np.ndarray, held: np.ndarray) -> None:
    """Sort each row of up to ``SHORT_ROW`` arcs. ``keys`` and ``held`` are scratch space."""
    for row in range(len(matrix.indptr) - 1):
        start, end = matrix.indptr[row], matrix.indptr[row + 1]
        if end - start <= SHORT_ROW:
            _sort_by_rank(matrix.targets[start:end], matrix.weights[start:end], keys, held)


def sort_rows(matrix: Rows) -> None:
    sort_short_rows(matrix, np.empty(SHORT_ROW, np.int64), np.empty(SHORT_ROW))
    for row in np.flatnonzero(np.diff(matrix.indptr) > SHORT_ROW):
        span = slice(matrix.indptr[row], matrix.indptr[row + 1])
        if len(matrix.weights):
            matrix.weights[span] = matrix.weights[span][np.argsort(matrix.targets[span])]
        matrix.targets[span].sort()
