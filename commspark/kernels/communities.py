"""Kernels on whole communities: measuring, splitting and aggregating them."""

from __future__ import annotations

import numpy as np

from commspark.kernels.graph import Graph, Rows, add_arc, weight_at
from commspark.kernels.jit import hot_kernel, inlined, kernel
from commspark.kernels.moves import Scratch


@hot_kernel
def inner_degrees(graph: Graph, labels: np.ndarray, start: int, stop: int, out: np.ndarray) -> None:
    """The part of each vertex's degree that stays in its community."""
    for v in range(start, stop):
        total = 0.0
        own = labels[v]
        for arc in range(graph.indptr[v], graph.indptr[v + 1]):
            inside = labels[np.uint32(graph.targets[np.uint64(arc)])] == own
            total += inside * weight_at(graph.weights, arc)
        out[v] = total + 2 * graph.loops[v]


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
    """Join two sets under the smaller root, and return that."""
    other = _root(parent, other)
    parent[max(root, other)] = min(root, other)
    return min(root, other)


@hot_kernel
def unite_inside(
    graph: Graph, labels: np.ndarray, vertices: np.ndarray, parent: np.ndarray
) -> None:
    """Join each of these vertices with its neighbours in its community, but by no negative edge."""
    for v in vertices:
        own, root = labels[v], _root(parent, v)
        for arc in range(graph.indptr[v], graph.indptr[v + 1]):
            u = np.uint32(graph.targets[np.uint64(arc)])
            if (labels[u] == own) & (parent[u] != root) and weight_at(graph.weights, arc) >= 0:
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
    """Merge the rows of each group of members into one row, whose targets are communities.

    ``bounds`` delimits the groups in ``members``. Weight that stays in a group goes to ``inner``.
    """
    link, seen = scratch
    filled = 0
    out.indptr[0] = 0
    for group in range(len(bounds) - 1):
        count = 0
        for v in members[bounds[group] : bounds[group + 1]]:
            for arc in range(graph.indptr[v], graph.indptr[v + 1]):
                c = np.uint32(labels[np.uint32(graph.targets[np.uint64(arc)])])
                seen[np.uint64(count)] = c
                count += link[c] == 0
                add_arc(link, c, graph.weights, arc)
        own = labels[members[bounds[group]]]
        inner[group] = link[own]
        for i in range(count):
            c = np.uint32(seen[i])
            if c != own:
                out.targets[np.uint64(filled)], out.weights[np.uint64(filled)] = c, link[c]
                filled += 1
            link[c] = 0.0
        out.indptr[group + 1] = filled
