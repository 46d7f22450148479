"""Nested levels under a membership or, for the finest groups, above it."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from commspark.kernels.graph import Graph
from commspark.kernels.rng import Rng
from commspark.local.moving import Schedule, move
from commspark.local.partition import aggregate, compact, singletons, split
from commspark.objectives import Objective


def finer_levels(
    graph: Graph, objective: Objective, labels: np.ndarray, rng: Rng
) -> list[np.ndarray]:
    """Louvain's levels inside the communities, finest first, without the communities themselves."""
    communities = compact(labels)[1]
    graph = graph.only(graph.arcs_inside(labels))
    levels: list[np.ndarray] = []
    while True:
        moved, _ = move(graph, objective, singletons(graph.n), rng, Schedule())
        groups, count = split(graph, moved)
        if count in (graph.n, communities):
            return levels
        levels.append(groups[levels[-1]] if levels else groups)
        graph = aggregate(graph, groups, count)


def coarser_levels(
    graph: Graph, labels: np.ndarray, tree: Sequence[np.ndarray]
) -> list[np.ndarray]:
    """Return the levels of a tree of splits that are coarser than the communities, finest first.

    The floor on sizes may have joined branches. Such a community goes where one of its members is.
    """
    member = np.empty(count := int(labels.max(initial=-1)) + 1, np.int32)
    member[labels] = singletons(graph.n)
    levels = []
    for level in reversed(tree):
        groups, fewer = split(graph, level[member[labels]])
        if fewer < count:
            levels.append(groups)
            count = fewer
    return levels
