"""The graph as CSR arrays, and how a list of edges becomes one.

An *arc* is one direction of an edge, and a vertex's *row* is the arcs that start at it.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from commspark.kernels.arrays import bucket_bounds, plain
from commspark.kernels.jit import inlined, kernel, prefetch
from commspark.kernels.rule_marks import NO_MARKS
from commspark.objectives._declaration import Objective

UNIT = np.empty(0)
"""An empty array, which stands for weights that are all 1."""
TRACE = 1e-300
"""A tiny weight that replaces a sum of arcs of 0, since 0 means that there are no arcs.

It is positive if the arcs are all ties, and else negative. A *tie* is a pair whose score equals the
threshold, which makes an edge of weight 0.
"""
ABOVE_ALL_TRACES = 1e20 * TRACE


class Graph(NamedTuple):
    """An undirected graph. Each edge is two arcs, and self-loops are kept apart from them.

    In a block on Spark, targets beyond the last row are vertices of other blocks.
    """

    indptr: np.ndarray  # int64
    targets: np.ndarray  # int32
    weights: np.ndarray  # positive unless the graph is signed; or UNIT. Counts may be uint16
    degree: np.ndarray  # the positive weight, with twice the self-loop's
    loops: np.ndarray  # the weight of each vertex's self-loop
    size: np.ndarray  # how many input vertices each vertex stands for
    carried: tuple[np.ndarray, ...] = ()  # an objective's masses, other than degree and size
    outgoing: np.ndarray = UNIT  # with directions: the part of the degree that leaves the vertex
    marks: np.ndarray = NO_MARKS  # what rules forbid a community to mix: see ``kernels.rule_marks``

    @property
    def n(self) -> int:
        return len(self.degree)

    @property
    def edges(self) -> int:
        """The number of distinct pairs, self-loops included."""
        return len(self.targets) // 2 + int(np.count_nonzero(self.loops))

    @property
    def total_weight(self) -> float:
        return float(self.degree.sum()) / 2

    def carrying(self, objective: Objective) -> Graph:
        """Return the graph with the objective's masses, unless it has masses already.

        They are worked out on the input, and on coarser levels only added up.
        """
        masses = (plain(mass.of(self), np.float64) for mass in objective.carried)
        return self if self.carried else self._replace(carried=tuple(masses))

    def masses(self, objective: Objective) -> tuple[np.ndarray, ...]:
        return objective.masses_among(self.degree, self.size, self.carried)

    @property
    def negative_weight(self) -> float:
        return -float(np.minimum(self.weights, 0).sum() / 2 + np.minimum(self.loops, 0).sum())

    def positive(self) -> Graph:
        """Return the graph without the edges whose weight is negative or 0."""
        graph = self.only(self.weights > 0) if len(self.weights) else self
        return graph._replace(loops=np.maximum(self.loops, 0))

    def unmarked(self) -> Graph:
        return self._replace(marks=NO_MARKS)

    def sources(self) -> np.ndarray:
        return Rows(*self[:3]).sources()

    def arc_weights(self) -> np.ndarray:
        return Rows(*self[:3]).arc_weights()

    def pairs(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the two ends and the weight of each distinct pair."""
        sources, looped = self.sources(), np.flatnonzero(self.loops).astype(np.int32)
        upper = sources < self.targets
        return (
            np.concatenate([sources[upper], looped]),
            np.concatenate([self.targets[upper], looped]),
            np.concatenate([self.arc_weights()[upper], self.loops[looped]]),
        )

    def only(self, kept: np.ndarray) -> Graph:
        """Return the graph with only the flagged arcs. Degrees stay as they were."""
        indptr, targets, weights = _filter(self.indptr, self.targets, self.weights, kept)
        return self._replace(indptr=indptr, targets=targets, weights=weights)

    def arcs_inside(self, labels: np.ndarray) -> np.ndarray:
        """Flag the arcs whose ends have the same label."""
        return np.repeat(labels[: self.n], np.diff(self.indptr)) == labels[self.targets]


class Rows(NamedTuple):
    """A sparse matrix in CSR form."""

    indptr: np.ndarray
    targets: np.ndarray
    weights: np.ndarray

    def sources(self) -> np.ndarray:
        return np.repeat(np.arange(len(self.indptr) - 1, dtype=np.int32), np.diff(self.indptr))

    def arc_weights(self) -> np.ndarray:
        return np.asarray(self.weights, float) if len(self.weights) else np.ones(len(self.targets))


class RowMerging(NamedTuple):
    """The settings by which the input's rows for one pair become one edge."""

    use_max: bool = False  # take the largest weight rather than the sum
    signed: bool = False  # weights may be negative. Otherwise a weight of 0 is no edge
    threshold: float = 0.0  # is subtracted from the merged weight
    directed: bool = False  # pairs are ordered
    ties: tuple[float, ...] = ()  # the threshold, as other types of number round it
    drops_zeros: bool = False  # whether signed rows that come to 0 make no edge


SUMMING = RowMerging()


@inlined
def add_arc(link: np.ndarray, c: int, weights: np.ndarray, arc: int) -> None:
    """Add an arc's weight to ``link[c]``. That is never left at 0, which means no arc so far."""
    if len(weights):
        total = link[c] + weights[np.uint64(arc)]
        link[c] = total if total != 0 else (TRACE if link[c] == 0 else -TRACE)
    else:
        link[c] += 1.0


@inlined
def weight_at(weights: np.ndarray, arc: int) -> float:
    return weights[np.uint64(arc)] if len(weights) else 1.0


def from_edges(
    n: int,
    src: np.ndarray,
    dst: np.ndarray,
    weights: np.ndarray = UNIT,
    merging: RowMerging = SUMMING,
) -> Graph:
    """Build a graph from int32 endpoints. The result does not depend on the order of the rows."""
    upper = combine(np.minimum(src, dst), np.maximum(src, dst), weights, (n, n), merging)
    indptr, targets, weights, loops = _mirror(upper)
    degree = degrees(Rows(indptr, targets, weights), loops, merging.signed)
    return Graph(indptr, targets, weights, degree, loops, np.ones(n))


def combine(
    rows: np.ndarray,
    columns: np.ndarray,
    weights: np.ndarray,
    shape: tuple[int, int],
    merging: RowMerging,
    by_column: bool = False,
) -> Rows:
    """Sort entries by row and column, and merge repeats.

    ``by_column`` says that the entries are already sorted by column.
    """
    weights = plain(weights, np.float64)
    if len(weights) and not merging.signed and weights.min() == 0:
        kept = weights > 0
        rows, columns, weights = rows[kept], columns[kept], weights[kept]
    if len(weights) and not merging.signed and weights.min() == weights.max() == 1:
        weights = UNIT
    if by_column:
        matrix = _bucket(rows, columns, weights, shape[0])
    else:
        matrix = transpose(_bucket(columns, rows, weights, shape[1]), shape[0])
    return merged(matrix, merging)


def merged(matrix: Rows, merging: RowMerging) -> Rows:
    """Merge the repeats in sorted rows, which may be overwritten, and apply the threshold."""
    if _has_repeats(matrix):
        if not len(matrix.weights):
            matrix = matrix._replace(weights=np.ones(len(matrix.targets)))
        matrix = _merge_repeats(matrix, merging.use_max)
    if merging.threshold:
        weights = matrix.weights - merging.threshold
        for score in merging.ties:
            weights[matrix.weights == score] = 0.0
        matrix = matrix._replace(weights=weights)
    if merging.drops_zeros and not matrix.weights.all():
        matrix = _filter(*matrix, matrix.weights != 0)
    return matrix


def degrees(matrix: Rows, loops: np.ndarray, signed: bool) -> np.ndarray:
    weights = matrix.weights
    if signed:
        weights, loops = np.maximum(weights, 0), np.maximum(loops, 0)
    if not len(weights):
        return np.diff(matrix.indptr) + 2 * loops
    return _row_sums(plain(matrix.indptr, np.int64), plain(weights, np.float64)) + 2 * loops


@kernel
def _row_sums(indptr: np.ndarray, weights: np.ndarray) -> np.ndarray:
    totals = np.zeros(len(indptr) - 1)
    for row in range(len(totals)):
        for arc in range(indptr[row], indptr[row + 1]):
            totals[row] += weights[np.uint64(arc)]
    return totals


@kernel
def _bucket(rows: np.ndarray, columns: np.ndarray, weights: np.ndarray, n: int) -> Rows:
    indptr = bucket_bounds(rows, n)
    cursor = indptr.copy()
    targets, moved = np.empty(len(rows), np.int32), np.empty(len(weights))
    for i in range(len(rows)):
        if i + 32 < len(rows):
            prefetch(cursor, rows[i + 32])
            prefetch(targets, cursor[np.uint32(rows[i + 12])])
            if len(weights):
                prefetch(moved, cursor[np.uint32(rows[i + 12])])
        row = np.uint32(rows[i])
        at = np.uint64(cursor[row])
        cursor[row] += 1
        targets[at] = columns[i]
        if len(weights):
            moved[at] = weights[i]
    return Rows(indptr, targets, moved)


@kernel
def transpose(matrix: Rows, n: int) -> Rows:
    """Return the transpose, which has ``n`` rows, each of them sorted."""
    sources = np.empty(len(matrix.targets), np.int32)
    for row in range(len(matrix.indptr) - 1):
        for at in range(matrix.indptr[row], matrix.indptr[row + 1]):
            sources[np.uint64(at)] = row
    return _bucket(matrix.targets, sources, matrix.weights, n)


@kernel
def _has_repeats(matrix: Rows) -> bool:
    indptr, targets, _ = matrix
    repeats = 0
    for at in range(1, len(targets)):
        repeats += targets[at] == targets[at - 1]
    for row in range(1, len(indptr) - 1):  # equal targets in two different rows are no repeat
        at = indptr[row]
        if indptr[row - 1] < at < len(targets):
            repeats -= targets[at] == targets[at - 1]
    return repeats > 0


@inlined
def _sort(values: np.ndarray) -> None:
    """Sort in place by Shell sort, which is quick for two or three values, or many equal ones."""
    gap = len(values)
    while gap > 1:
        gap = max(1, gap * 5 // 11)
        for i in range(gap, len(values)):
            value, j = values[i], i
            while j >= gap and values[j - gap] > value:
                values[j] = values[j - gap]
                j -= gap
            values[j] = value


@kernel
def _merge_repeats(matrix: Rows, use_max: bool) -> Rows:
    indptr, targets, weights = matrix
    kept = at = 0
    for row in range(len(indptr) - 1):
        while at < indptr[row + 1]:
            end = at + 1
            while end < indptr[row + 1] and targets[end] == targets[at]:
                end += 1
            if end - at > 2:
                _sort(weights[at:end])  # so that the sum does not depend on the rows' order
            total = weights[at]
            for i in range(at + 1, end):
                total = max(total, weights[i]) if use_max else total + weights[i]
            targets[kept], weights[kept] = targets[at], total
            kept += 1
            at = end
        indptr[row + 1] = kept
    return Rows(indptr, targets[:kept].copy(), weights[:kept].copy())


@kernel
def _mirror(upper: Rows) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Return both directions of an upper triangle, in sorted rows, and its diagonal."""
    n = len(upper.indptr) - 1
    indptr, loops = np.zeros(n + 1, np.int64), np.zeros(n)
    for v in range(n):
        for at in range(upper.indptr[v], upper.indptr[v + 1]):
            u = upper.targets[np.uint64(at)]
            if u == v:
                loops[v] = weight_at(upper.weights, at)
            else:
                indptr[v + 1] += 1
                indptr[np.uint32(u + 1)] += 1
    for v in range(n):
        indptr[v + 1] += indptr[v]
    cursor = indptr.copy()
    targets = np.empty(indptr[n], np.int32)
    weights = np.empty(indptr[n] if len(upper.weights) else 0)
    for v in range(n):
        here = cursor[v]
        for at in range(upper.indptr[v], upper.indptr[v + 1]):
            w = np.uint32(upper.targets[np.uint64(at)])
            if w != v:
                there = np.uint64(cursor[w])
                targets[np.uint64(here)], targets[there] = w, v
                if len(weights):
                    weights[np.uint64(here)] = weights[there] = upper.weights[np.uint64(at)]
                cursor[w] += 1
                here += 1
    return indptr, targets, weights, loops


@kernel
def _filter(indptr: np.ndarray, targets: np.ndarray, weights: np.ndarray, kept: np.ndarray) -> Rows:
    new_indptr = np.zeros(len(indptr), np.int64)
    new_targets, new_weights = np.empty(len(targets), np.int32), np.empty(len(weights))
    count = 0
    for row in range(len(indptr) - 1):
        for arc in range(indptr[row], indptr[row + 1]):
            new_targets[count] = targets[arc]
            if len(weights):
                new_weights[count] = weights[arc]
            count += kept[arc]
        new_indptr[row + 1] = count
    return Rows(new_indptr, new_targets[:count], new_weights[:count])
