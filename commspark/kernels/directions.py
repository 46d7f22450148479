"""Builds graphs from directed edges.

A move needs only each pair's weight in both directions together, and each vertex's outgoing weight.
"""

from __future__ import annotations

import numpy as np

from commspark.kernels.graph import (
    UNIT,
    Graph,
    RowMerging,
    Rows,
    combine,
    degrees,
    transpose,
    weight_at,
)
from commspark.kernels.jit import kernel


def from_arcs(
    n: int, src: np.ndarray, dst: np.ndarray, weights: np.ndarray, merging: RowMerging
) -> tuple[Graph, Rows]:
    """Build a graph as ``from_edges`` does. Also return the matrix of distinct ordered pairs."""
    forward = combine(src, dst, weights, (n, n), merging)
    both, loops = both_ways(forward, transpose(forward, n))
    degree, outgoing = degrees(both, loops, False), degrees(forward, np.zeros(n), False)
    return Graph(*both, degree, loops, np.ones(n), outgoing=outgoing), forward


def both_ways(forward: Rows, backward: Rows) -> tuple[Rows, np.ndarray]:
    """Return the off-diagonal sum of two matrices with sorted rows, and the first's diagonal."""
    both, loops = _add(forward, backward)
    is_unit = len(both.weights) and both.weights.min() == both.weights.max() == 1
    return both._replace(weights=UNIT) if is_unit else both, loops


def part_of(forward: Rows, backward: Rows) -> np.ndarray:
    """Return what the first matrix adds to each entry of :func:`both_ways`."""
    return _add(forward, backward._replace(weights=np.zeros(len(backward.targets))))[0].weights


@kernel
def _add(one: Rows, other: Rows) -> tuple[Rows, np.ndarray]:
    n, room = len(one.indptr) - 1, len(one.targets) + len(other.targets)
    indptr, loops = np.zeros(n + 1, np.int64), np.zeros(n)
    targets, weights = np.empty(room, np.int32), np.empty(room)
    i = j = filled = 0
    for v in range(n):
        while i < one.indptr[v + 1] or j < other.indptr[v + 1]:
            first = one.targets[np.uint64(i)] if i < one.indptr[v + 1] else 2**31
            second = other.targets[np.uint64(j)] if j < other.indptr[v + 1] else 2**31
            weight = weight_at(one.weights, i) if first <= second else 0.0
            if first == v and first <= second:
                loops[v] = weight
            weight += weight_at(other.weights, j) if second <= first else 0.0
            targets[np.uint64(filled)], weights[np.uint64(filled)] = min(first, second), weight
            filled += min(first, second) != v
            i, j = i + (first <= second), j + (second <= first)
        indptr[v + 1] = filled
    return Rows(indptr, targets[:filled], weights[:filled]), loops
