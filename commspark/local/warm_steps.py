"""The steps of a warm start on one node. ``core.warm_start`` runs them, and defines the terms.

In short, a *settled* vertex starts in its previous community, and moves only for a gain above its
*inertia*. The other vertices are *free*. A vertex's *hold* is its weight to its community, less the
cost of being there. *Loose* vertices have more weight to each other than their hold, and may form
new communities.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from commspark.core.run_summary import RunInfo
from commspark.core.warm_start import SHARE_FOR_MIN_GAIN, TRIMS, Inertia, costs
from commspark.kernels.arrays import largest_of_each, sums
from commspark.kernels.graph import Graph
from commspark.kernels.rng import Rng
from commspark.local.moving import Schedule, move
from commspark.local.multilevel import Cycle, v_cycle
from commspark.local.partition import (
    Partition,
    Totals,
    aggregate,
    coarse_labels,
    compact,
    evaluate,
    inner_degrees,
    measure,
    overlay,
    singletons,
    split_disconnected,
)
from commspark.local.rule_enforcement import repair_clashes
from commspark.local.subgraphs import induced_subgraph
from commspark.objectives import Objective

_CYCLES = {"fast": 1, "balanced": 3, "best": 12}
# A supervertex breaks away once cost / link - 1 is this many times its inertia / degree. At the
# default ``min_gain``, that is a cost a fifth over the link.
_TO_BREAK_AWAY = 10


def _links_and_costs(
    graph: Graph, objective: Objective, labels: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return each vertex's weight to the rest of its community, and the cost of being there."""
    masses = graph.masses(objective)
    totals = [np.bincount(labels, mass)[labels] for mass in masses]
    return inner_degrees(graph, labels) - 2 * graph.loops, costs(objective, masses, totals)


def stay_loose(rows: Graph, inside: np.ndarray, hold: np.ndarray) -> np.ndarray:
    """Flag the vertices that have a loose neighbour elsewhere, and more loose weight than hold.

    ``rows`` has only the arcs to loose vertices, and ``inside`` flags those within a community.
    """
    sources, weights = rows.sources(), np.maximum(rows.arc_weights(), 0)
    to_others = sums(sources, weights * ~inside, rows.n)
    return (to_others > 0) & (sums(sources, weights, rows.n) > hold)


def form_new_communities(
    graph: Graph,
    objective: Objective,
    previous: np.ndarray,
    hold: np.ndarray,
    inertia: np.ndarray,
    rng: Rng,
) -> np.ndarray:
    """Return each loose vertex's new community, labelled by a member, or -1 if it gets none.

    The graph has the edges among the loose vertices, and their whole masses. A community is formed
    only if that gains more than its members' inertia.
    """
    alone, graph = singletons(graph.n), graph._replace(loops=np.zeros(graph.n))
    candidates = v_cycle(
        graph, objective, alone, rng, Cycle(Schedule(), move_when_uncoarsening=True)
    )
    for _ in range(TRIMS):
        stays = inner_degrees(graph, candidates) > hold
        candidates = compact(np.where(stays, candidates + graph.n, alone))[0]
    candidates, count = split_disconnected(graph, candidates)
    apart = Totals.of_singletons(graph).values(objective)
    together = measure(graph, candidates, count).values(objective) - sums(candidates, apart, count)
    # If two vertices leave one community together, the edge between them is neither lost nor won.
    kept = inner_degrees(graph, overlay(candidates, previous)) / 2
    stake = hold + inertia + 1e-9 * graph.degree - kept
    pays = together * objective.gain_unit > sums(candidates, stake, count)
    pays &= np.bincount(candidates) > 1
    member = np.empty(count, np.int32)
    member[candidates] = alone
    return np.where(pays, member, -1)[candidates]


def with_new_communities(
    graph: Graph, objective: Objective, labels: np.ndarray, inertia: np.ndarray, rng: Rng
) -> np.ndarray:
    """Let loose vertices form new communities. Return the same array if none has formed."""
    link, cost = _links_and_costs(graph, objective, labels)
    hold, loose = link - cost, is_loose_at_first(graph.degree, graph.loops, link, cost)
    among, vertices = induced_subgraph(graph, loose), np.flatnonzero(loose)
    for _ in range(TRIMS - 1):
        loose = stay_loose(among, among.arcs_inside(labels[vertices]), hold[vertices])
        among, vertices = induced_subgraph(among, loose), vertices[loose]
    if not len(vertices):
        return labels
    found = form_new_communities(
        among, objective, labels[vertices], hold[vertices], inertia[vertices], rng
    )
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


def assign_free_vertices(
    graph: Graph, objective: Objective, settled: np.ndarray, rng: Rng
) -> np.ndarray:
    """Find communities for the free vertices. Each ``settled`` one is a community, and stays."""
    pinned = np.where(settled, np.inf, 0.0)
    return v_cycle(
        graph,
        objective,
        singletons(graph.n),
        rng,
        Cycle(Schedule(), move_when_uncoarsening=True),
        pinned,
    )


def v_cycle_with_inertia(
    graph: Graph,
    objective: Objective,
    labels: np.ndarray,
    rng: Rng,
    inertia: np.ndarray,
    is_input: bool,
) -> np.ndarray:
    """Run a V-cycle in which any part of a community can move, break away or merge.

    ``is_input`` says that the graph's vertices are the input's, and not supervertices.
    """

    def inertia_of_level(level: Graph, *others: Any) -> np.ndarray:
        return inertia if is_input and level is graph else _supervertex_inertia(level, *others)

    cycle = Cycle(
        Schedule(),
        refine=True,
        move_when_uncoarsening=True,
        least_shrinking=0.0,
        inertia_of_level=inertia_of_level,
    )
    return v_cycle(graph, objective, labels, rng, cycle, inertia)


def _supervertex_inertia(
    graph: Graph, objective: Objective, labels: np.ndarray, inertia: np.ndarray
) -> np.ndarray:
    """Return each supervertex's inertia: the sum over its members, or less.

    No change need gain more than ``min_gain`` of two communities like the supervertex's own. And
    one whose link to the rest of its community is clearly under its cost has no inertia at all.
    """
    held = np.minimum(inertia, 2 * SHARE_FOR_MIN_GAIN * np.bincount(labels, inertia)[labels])
    if objective.uses_inner:
        return held
    link, cost = _links_and_costs(graph, objective, labels)
    breaks_away = (cost - link) * graph.degree > _TO_BREAK_AWAY * inertia * np.abs(link)
    return np.where(breaks_away & (link > 0), 0.0, held)


class LocalWarmSteps:
    """``core.warm_start.WarmSteps`` on one node. The previous label of a new vertex is -1."""

    def __init__(self, graph: Graph, run_info: RunInfo, rng: Rng, previous: np.ndarray) -> None:
        self._graph = graph
        self._run_info = run_info
        self._objective = run_info.objective()
        self._rng = rng
        self._previous, self.cycles = previous, _CYCLES[run_info.options.effort]

    def repair(self, assign_free: bool) -> Partition:
        graph, objective, alone = self._graph, self._objective, singletons(self._graph.n)
        known = self._previous >= 0
        labels, _ = compact(np.where(known, graph.n + self._previous, alone).astype(np.int32))
        known &= (np.bincount(labels, graph.size) <= objective.cap)[labels]
        obeying = repair_clashes(graph, self._run_info, np.where(known, labels, -1), self._rng)
        pieces, count = split_disconnected(graph, np.where(known, graph.n + obeying, alone))
        main = np.zeros(count, np.bool_)
        owners = coarse_labels(pieces, count, labels)
        main[largest_of_each(owners, np.bincount(pieces, graph.size))] = True
        self._settled = known & main[pieces]
        if self._settled.all() or not assign_free:
            return Partition(pieces, measure(graph, pieces, count).quality(objective))
        pinned = sums(pieces, self._settled, count) > 0
        assigned = assign_free_vertices(
            aggregate(graph, pieces, count), objective, pinned, self._rng
        )
        return evaluate(graph, objective, assigned[pieces])

    def largest_share(self, partition: Partition) -> float:
        volume = np.bincount(partition.labels, self._graph.degree)
        return float(volume.max() / volume.sum()) if volume.any() else 1.0

    def set_inertia(self, inertia: Inertia) -> None:
        self._inertia = self._settled * inertia.for_vertices(self._graph.degree, self._graph.loops)

    def v_cycle(self, partition: Partition) -> Partition:
        graph, objective = self._graph, self._objective
        labels = v_cycle_with_inertia(
            graph, objective, partition.labels, self._rng, self._inertia, is_input=True
        )
        return evaluate(graph, objective, labels)

    def finish(self, partition: Partition, run_info: RunInfo, has_moved: bool) -> Partition:
        graph, objective, rng, held = self._graph, run_info.objective(), self._rng, self._inertia
        labels = partition.labels
        if not objective.uses_inner:
            labels = with_new_communities(graph, objective, labels, held, rng)
        if labels is not partition.labels or not has_moved:
            labels = move(graph, objective, labels, rng, Schedule(), held)[0]
        if run_info.options.takes_every_match:
            labels, count = split_disconnected(graph, labels)
            labels = assign_free_vertices(
                aggregate(graph, labels, count), objective, np.zeros(count), rng
            )[labels]
        return partition if labels is partition.labels else evaluate(graph, objective, labels)

    def discard(self, partition: Partition) -> None:
        """Do nothing, since one node stores nothing that must be freed."""
