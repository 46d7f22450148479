"""The new groups of a warm start. ``core.warm`` defines them, and the loose vertices."""

from __future__ import annotations

import numpy as np

from commspark.core.warm import TRIMS, costs
from commspark.kernels.arrays import sums
from commspark.kernels.graph import Graph
from commspark.kernels.rng import Rng
from commspark.local.moving import Schedule
from commspark.local.multilevel import Cycle, v_cycle
from commspark.local.partition import (
    Totals,
    compact,
    inner_degrees,
    measure,
    overlay,
    singletons,
    split,
)
from commspark.local.subgraphs import among_themselves
from commspark.objectives import Objective


def links_and_costs(
    graph: Graph, objective: Objective, labels: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return each vertex's weight to the rest of its community, and the cost of being there."""
    masses = graph.masses(objective)
    totals = [np.bincount(labels, mass)[labels] for mass in masses]
    return inner_degrees(graph, labels) - 2 * graph.loops, costs(objective, masses, totals)


def stay_loose(rows: Graph, inside: np.ndarray, hold: np.ndarray) -> np.ndarray:
    """Flag the vertices whose weight to loose ones exceeds what holds them.

    The rows have only the arcs to loose vertices, and ``inside`` flags those that stay in a
    community. ``hold`` is each vertex's link to its community, less the cost of being there.
    """
    sources, weights = rows.sources(), np.maximum(rows.arc_weights(), 0)
    to_others = sums(sources, weights * ~inside, rows.n)
    return (to_others > 0) & (sums(sources, weights, rows.n) > hold)


def formed(
    graph: Graph,
    objective: Objective,
    earlier: np.ndarray,
    hold: np.ndarray,
    inertia: np.ndarray,
    rng: Rng,
) -> np.ndarray:
    """Return each loose vertex's new group, named after a member, or -1 if it stays where it is.

    The graph has the edges among the loose vertices, and their whole masses. A group is formed
    only if that gains more than its members' inertia.
    """
    alone, graph = singletons(graph.n), graph._replace(loops=np.zeros(graph.n))
    groups = v_cycle(graph, objective, alone, rng, Cycle(Schedule(), descend=True))
    for _ in range(TRIMS):
        stays = inner_degrees(graph, groups) > hold
        groups = compact(np.where(stays, groups + graph.n, alone))[0]
    groups, count = split(graph, groups)
    apart = Totals(2 * graph.loops, graph.degree, graph.size, graph.carried).values(objective)
    together = measure(graph, groups, count).values(objective) - sums(groups, apart, count)
    # An edge between two who leave one community together is lost by neither, and is no gain.
    kept = inner_degrees(graph, overlay(groups, earlier)) / 2
    stake = hold + inertia + 1e-9 * graph.degree - kept
    pays = together * objective.gain_unit > sums(groups, stake, count)
    pays &= np.bincount(groups) > 1
    member = np.empty(count, np.int32)
    member[groups] = alone
    return np.where(pays, member, -1)[groups]


def with_new_groups(
    graph: Graph, objective: Objective, labels: np.ndarray, inertia: np.ndarray, rng: Rng
) -> np.ndarray:
    """Return the labels with the new groups in them, or the same array if none has formed."""
    link, cost = links_and_costs(graph, objective, labels)
    hold, loose = link - cost, is_loose_at_first(graph.degree, graph.loops, link, cost)
    among, vertices = among_themselves(graph, loose), np.flatnonzero(loose)
    for _ in range(TRIMS - 1):
        loose = stay_loose(among, among.arcs_inside(labels[vertices]), hold[vertices])
        among, vertices = among_themselves(among, loose), vertices[loose]
    if not len(vertices):
        return labels
    found = formed(among, objective, labels[vertices], hold[vertices], inertia[vertices], rng)
    if (found < 0).all():
        return labels
    labels = labels.copy()
    labels[vertices[found >= 0]] = graph.n + found[found >= 0]
    return compact(labels)[0]


def is_loose_at_first(
    degree: np.ndarray, loops: np.ndarray, link: np.ndarray, cost: np.ndarray
) -> np.ndarray:
    """Flag the vertices whose weight to other communities exceeds what holds them in their own."""
    outside = degree - 2 * np.maximum(loops, 0) - link
    return outside > np.maximum(link - cost, 1e-9 * degree)
