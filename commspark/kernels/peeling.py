"""Folds hanging trees into the rest of the graph, a leaf at a time.

A tree hangs from its *anchor*, a vertex, by one edge, its *stem*. A tree's volume is the sum of its
degrees, and ``limit`` is the most vertices that a folded tree may have.
"""

from __future__ import annotations

import numpy as np

from commspark.kernels.graph import Graph, weight_at
from commspark.kernels.jit import inlined, kernel
from commspark.objectives._declaration import Objective


def peeling_is_safe(objective: Objective) -> bool:
    return objective.keeps_leaves and objective.cap == np.inf


@inlined
def _folds(volume: float, size: float, stem: float, total_weight: float, limit: int) -> bool:
    """Tell whether a tree that hangs by a stem of this weight is small enough to fold.

    A tree gains as a community of its own once its volume nears sqrt(2 * total_weight * stem), so
    the limit here is well below that.
    """
    return size <= limit and (volume <= stem or 8 * (volume / stem) <= total_weight / volume)


@kernel
def foldable(
    volume: np.ndarray, size: np.ndarray, stem: np.ndarray, total_weight: float, limit: int
) -> np.ndarray:
    result = np.empty(len(volume), np.bool_)
    for v in range(len(volume)):
        result[v] = _folds(volume[v], size[v], stem[v], total_weight, limit)
    return result


@kernel
def peel(graph: Graph, total_weight: float, limit: int) -> np.ndarray:
    """Fold leaves until no more may be folded. Return the vertex that each vertex ends up in."""
    n = len(graph.degree)
    volume, size = graph.degree.copy(), graph.size.copy()
    live, anchor, folded = np.empty(n, np.int32), np.empty(n, np.int32), np.empty(n, np.int32)
    queue = np.empty(n, np.int32)
    queued = head = count = 0
    for v in range(n):
        live[v], anchor[v] = graph.indptr[v + 1] - graph.indptr[v], v
        if live[v] == 1:
            queue[queued] = v
            queued += 1
    while head < queued:
        leaf = queue[head]
        head += 1
        for arc in range(graph.indptr[leaf], graph.indptr[leaf + 1]):
            u = graph.targets[arc]
            stem = weight_at(graph.weights, arc)
            if anchor[u] == u and _folds(volume[leaf], size[leaf], stem, total_weight, limit):
                anchor[leaf], folded[count] = u, leaf
                count += 1
                volume[u] += volume[leaf]
                size[u] += size[leaf]
                live[u] -= 1
                if live[u] == 1:
                    queue[queued] = u
                    queued += 1
    for i in range(count - 1, -1, -1):
        anchor[folded[i]] = anchor[anchor[folded[i]]]
    return anchor
