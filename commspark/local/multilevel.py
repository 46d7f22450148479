"""The V-cycle on one node, and the nested levels of a hierarchy.

A *V-cycle* first *coarsens*: it moves vertices, merges sets of them into *supervertices*, and
repeats that on the smaller graph of those, the next *level*. It then *uncoarsens*: back through the
levels, each vertex takes the community of its supervertex.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from commspark.kernels.arrays import sums
from commspark.kernels.graph import Graph
from commspark.kernels.moves import NONE
from commspark.kernels.rng import Rng
from commspark.local import threads
from commspark.local.moving import Schedule, move, refine
from commspark.local.partition import (
    aggregate,
    coarse_labels,
    compact,
    singletons,
    split_disconnected,
)
from commspark.local.spill import page_out
from commspark.objectives import Objective
from commspark.progress import phase


class Cycle(NamedTuple):
    """The steps that a V-cycle takes. The defaults give Louvain."""

    schedule: Schedule
    split: bool = False  # aggregate the connected pieces of communities
    refine: bool = False  # aggregate subcommunities, as Leiden does
    move_when_uncoarsening: bool = False  # move again at each level on the way back
    least_shrinking: float = 0.05  # if a level shrinks by less, aggregate whole communities
    inertia_of_level: Callable[[Graph, Objective, np.ndarray, np.ndarray], np.ndarray] | None = None
    """A function that adjusts a level's summed inertia, given its graph, objective and labels."""


def v_cycle(
    graph: Graph,
    objective: Objective,
    labels: np.ndarray,
    rng: Rng,
    cycle: Cycle,
    inertia: np.ndarray = NONE,
) -> np.ndarray:
    """Return the labels after one V-cycle from these, which must be below n."""
    levels: list[tuple[Graph, np.ndarray, np.ndarray]] = []

    # Supervertices hardly ever gain by displacing each other, so only a small graph tries it.
    coarse = cycle.schedule._replace(displace=len(graph.targets) < threads.ARCS_FOR_PARALLEL_RUNS)

    def moved() -> tuple[np.ndarray, int]:
        held = (
            cycle.inertia_of_level(graph, objective, labels, inertia)
            if cycle.inertia_of_level
            else inertia
        )
        return move(graph, objective, labels, rng, coarse if levels else cycle.schedule, held)

    while True:
        with phase(0.15 if levels else 0.6):
            labels, count = moved()
        if count == graph.n:
            break
        supervertices, size = labels, count
        if cycle.refine:
            supervertices, size = refine(graph, objective, labels, rng)
        elif cycle.split:
            supervertices, size = split_disconnected(graph, labels)
        if size == graph.n or size > (1 - cycle.least_shrinking) * graph.n:
            supervertices, size = labels, count
        levels.append((graph, supervertices, inertia))
        labels = coarse_labels(supervertices, size, labels) if cycle.refine else singletons(size)
        finer, graph = graph, aggregate(graph, supervertices, size)
        page_out(finer.targets, finer.weights)
        del finer
        inertia = sums(supervertices, inertia, size) if len(inertia) else NONE
    while levels:
        graph, supervertices, inertia = levels.pop()
        labels = labels[supervertices]
        if cycle.move_when_uncoarsening:
            with phase(0.1 if levels else 0.9):
                labels, _ = moved()
    return labels


def finer_levels(
    graph: Graph, objective: Objective, labels: np.ndarray, rng: Rng
) -> list[np.ndarray]:
    """Return Louvain's levels inside the communities, finest first, without the communities."""
    communities = compact(labels)[1]
    graph = graph.only(graph.arcs_inside(labels))
    levels: list[np.ndarray] = []
    while True:
        moved, _ = move(graph, objective, singletons(graph.n), rng, Schedule())
        supervertices, count = split_disconnected(graph, moved)
        if count in (graph.n, communities):
            return levels
        levels.append(supervertices[levels[-1]] if levels else supervertices)
        graph = aggregate(graph, supervertices, count)


def coarser_levels(
    graph: Graph, labels: np.ndarray, tree: Sequence[np.ndarray]
) -> list[np.ndarray]:
    """Return the levels of a tree of splits that are coarser than the communities, finest first.

    ``min_community_size`` may have merged communities of different branches. Such a community goes
    where one of its members is.
    """
    member = np.empty(count := int(labels.max(initial=-1)) + 1, np.int32)
    member[labels] = singletons(graph.n)
    levels = []
    for level in reversed(tree):
        pieces, fewer = split_disconnected(graph, level[member[labels]])
        if fewer < count:
            levels.append(pieces)
            count = fewer
    return levels
