"""Kernels on whole communities: measuring, splitting and aggregating them.

``parent`` is a union-find forest, in which the root of each set is its smallest vertex.
"""

from __future__ import annotations

import numpy as np

from commspark.kernels.graph import Graph, Rows, add_arc, weight_at
from commspark.kernels.jit import hot_kernel, inlined, kernel, prefetch
from commspark.kernels.moves import Scratch, fetch_labels, fetch_totals

_AHEAD = 48  # a label is fetched this many arcs before it is read
_BUCKETS = 1 << 10


@hot_kernel
def inner_degrees(graph: Graph, labels: np.ndarray, start: int, stop: int, out: np.ndarray) -> None:
    """Write to ``out`` the part of each vertex's degree that stays in its community."""
    last = len(graph.targets) - 1
    for v in range(start, stop):
        total = 0.0
        own = labels[v]
        for arc in range(graph.indptr[v], graph.indptr[v + 1]):
            prefetch(labels, graph.targets[np.uint64(min(arc + _AHEAD, last))])
            inside = labels[np.uint32(graph.targets[np.uint64(arc)])] == own
            total += inside * weight_at(graph.weights, arc)
        out[v] = total + 2 * graph.loops[v]


@hot_kernel
def add_up(labels: np.ndarray, values: np.ndarray, totals: np.ndarray) -> None:
    for v in range(len(labels)):
        totals[np.uint32(labels[v])] += values[v]


@kernel
def arcs_before(indptr: np.ndarray, labels: np.ndarray, count: int) -> np.ndarray:
    """Return how many arcs the communities before each one have, and lastly how many all have."""
    before = np.zeros(count + 1, np.int64)
    for v in range(len(labels)):
        before[np.uint32(labels[v] + 1)] += indptr[v + 1] - indptr[v]
    for c in range(count):
        before[c + 1] += before[c]
    return before


@kernel
def by_low_bits(labels: np.ndarray, order: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Sort vertices by the low bits of their labels, stably. Also return the buckets' bounds."""
    bounds, members = np.zeros(_BUCKETS + 2, np.int64), np.empty(len(order), np.int32)
    for label in labels:
        bounds[(label & (_BUCKETS - 1)) + 2] += 1
    for bucket in range(_BUCKETS):
        bounds[bucket + 2] += bounds[bucket + 1]
    for v in order:
        cursor = (labels[np.uint32(v)] & (_BUCKETS - 1)) + 1
        members[np.uint64(bounds[cursor])] = v
        bounds[cursor] += 1
    return members, bounds[:-1]


@kernel
def outer_degrees(graph: Graph, labels: np.ndarray) -> np.ndarray:
    """Return the part of each vertex's degree that leaves its community."""
    out = np.zeros(len(graph.degree))
    for v in range(len(out)):
        for arc in range(graph.indptr[v], graph.indptr[v + 1]):
            if labels[np.uint32(graph.targets[np.uint64(arc)])] != labels[v]:
                out[v] += max(weight_at(graph.weights, arc), 0.0)
    return out


@inlined
def _root(parent: np.ndarray, v: int) -> np.int64:
    at = np.uint32(v)
    while parent[at] != at:
        parent[at] = parent[np.uint32(parent[at])]
        at = np.uint32(parent[at])
    return np.int64(at)


@inlined
def _unite(parent: np.ndarray, root: int, other: int) -> int:
    """Unite two sets under the smaller root, and return that root."""
    other = _root(parent, other)
    parent[max(root, other)] = min(root, other)
    return min(root, other)


@hot_kernel
def unite_inside(
    graph: Graph, labels: np.ndarray, vertices: np.ndarray, parent: np.ndarray
) -> None:
    """Unite these vertices with their neighbours in their community, except by negative edges."""
    for at, v in enumerate(vertices):
        fetch_labels(graph, labels, vertices, at)
        own, root = labels[v], _root(parent, v)
        for arc in range(graph.indptr[v], graph.indptr[v + 1]):
            u = np.uint32(graph.targets[np.uint64(arc)])
            u = np.uint32(root + (labels[u] == own) * (u - root))  # a branch would be mispredicted
            if parent[u] != root and weight_at(graph.weights, arc) >= 0:
                root = _unite(parent, root, u)


@hot_kernel
def unite_pairs(first: np.ndarray, second: np.ndarray, parent: np.ndarray) -> None:
    for i in range(len(first)):
        _unite(parent, _root(parent, first[i]), second[i])


@hot_kernel
def flatten(parent: np.ndarray) -> None:
    """Point each vertex at the smallest one of its set."""
    for v in range(len(parent)):
        parent[v] = parent[np.uint32(parent[v])]


@hot_kernel
def merge_rows(
    graph: Graph,
    labels: np.ndarray,
    members: np.ndarray,
    bounds: np.ndarray,
    out: Rows,
    inner: np.ndarray,
    scratch: Scratch,
) -> None:
    """Merge the rows of each community's members into one row, whose targets are communities.

    ``bounds`` delimits the communities in ``members``. Weight that stays in one goes to ``inner``.
    """
    link, seen = scratch
    filled = 0
    out.indptr[0] = 0
    for row in range(len(bounds) - 1):
        count = 0
        for at in range(bounds[row], bounds[row + 1]):
            fetch_labels(graph, labels, members, at)
            fetch_totals(graph, labels, (link,), members, at)
            v = members[at]
            for arc in range(graph.indptr[v], graph.indptr[v + 1]):
                c = np.uint32(labels[np.uint32(graph.targets[np.uint64(arc)])])
                seen[np.uint64(count)] = c
                count += link[c] == 0
                add_arc(link, c, graph.weights, arc)
        own = labels[members[bounds[row]]]
        inner[row] = link[own]
        for i in range(count):
            c = np.uint32(seen[i])
            if c != own:
                out.targets[np.uint64(filled)], out.weights[np.uint64(filled)] = c, link[c]
                filled += 1
            link[c] = 0.0
        out.indptr[row + 1] = filled
