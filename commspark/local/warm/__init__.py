"""The steps of a warm start on one node. ``core.warm`` has its rules, and defines its terms."""

from __future__ import annotations

import zlib
from typing import Any

import numpy as np

from commspark.core.outcome import Facts
from commspark.core.warm import SHARE_FOR_MIN_GAIN, Inertia, takes_every_match
from commspark.kernels.arrays import sums
from commspark.kernels.graph import Graph
from commspark.kernels.rng import Rng
from commspark.local import threads
from commspark.local.moving import Schedule, move
from commspark.local.multilevel import Cycle, v_cycle
from commspark.local.partition import (
    Partition,
    aggregate,
    compact,
    evaluate,
    lift,
    measure,
    singletons,
    split,
)
from commspark.local.rules import mended
from commspark.local.warm.new_groups import links_and_costs, with_new_groups
from commspark.objectives import Objective

_CYCLES = {"fast": 1, "balanced": 3, "best": 12}
_TO_BREAK_AWAY = 10  # times its inertia for each weight. At the default, a cost a fifth over a link


def digests_of(graph: Graph, starts: np.ndarray) -> list[str]:
    """Return a short hash of the edges of each graph, which differs if any have been rewired.

    The graphs are held as one, and ``starts`` bounds each one's vertices.
    """
    counts, neighbours = np.diff(graph.indptr).astype(np.int32), np.zeros(graph.n, np.int32)

    def add_up(first: int, last: int) -> None:  # the sums may wrap around
        if len(rows := first + np.flatnonzero(counts[first:last])):
            targets = graph.targets[: graph.indptr[last]]
            neighbours[rows] = np.add.reduceat(targets, graph.indptr[rows], dtype=np.int32)

    threads.on_ranges(graph, add_up)
    neighbours -= counts * np.repeat(starts[:-1].astype(np.int32), np.diff(starts))
    degree, bounds = np.ascontiguousarray(graph.degree).data, starts.tolist()
    return [
        f"L{zlib.crc32(degree[a:b], zlib.crc32(neighbours.data[a:b])) >> 8:06x}"
        for a, b in zip(bounds, bounds[1:])
    ]


def place(graph: Graph, objective: Objective, settled: np.ndarray, rng: Rng) -> np.ndarray:
    """Find communities for the free vertices of a graph whose settled ones are communities."""
    pinned = np.where(settled, np.inf, 0.0)
    return v_cycle(
        graph, objective, singletons(graph.n), rng, Cycle(Schedule(), descend=True), pinned
    )


def regroup(
    graph: Graph,
    objective: Objective,
    labels: np.ndarray,
    rng: Rng,
    inertia: np.ndarray,
    is_input: bool,
) -> np.ndarray:
    """Run a V-cycle in which any part of a community can move, break away or merge."""

    def holding(level: Graph, *others: Any) -> np.ndarray:
        return inertia if is_input and level is graph else _holding(level, *others)

    cycle = Cycle(Schedule(), refine=True, descend=True, least_shrinking=0.0, holding=holding)
    return v_cycle(graph, objective, labels, rng, cycle, inertia)


def _holding(
    graph: Graph, objective: Objective, labels: np.ndarray, inertia: np.ndarray
) -> np.ndarray:
    """Return what holds each group of vertices back: the sum of their inertia, or less.

    No change need gain more than ``min_gain`` of two communities like the group's own. And a group
    whose link to the rest of its community is clearly under its cost is not held at all.
    """
    held = np.minimum(inertia, 2 * SHARE_FOR_MIN_GAIN * np.bincount(labels, inertia)[labels])
    if objective.uses_inner:
        return held
    link, cost = links_and_costs(graph, objective, labels)
    breaks_away = (cost - link) * graph.degree > _TO_BREAK_AWAY * inertia * np.abs(link)
    return np.where(breaks_away & (link > 0), 0.0, held)


def largest_of_each(groups: np.ndarray, size: np.ndarray) -> np.ndarray:
    """The position of the first largest item of each group."""
    order = np.argsort(-size, kind="stable")
    return order[np.unique(groups[order], return_index=True)[1]]


class OneNodeSearch:
    """The steps of ``core.warm``. The earlier labels are -1 for new vertices."""

    def __init__(self, graph: Graph, facts: Facts, rng: Rng, earlier: np.ndarray) -> None:
        self._graph, self._facts, self._objective, self._rng = graph, facts, facts.objective(), rng
        self._earlier, self.cycles = earlier, _CYCLES[facts.options.effort]

    def repair(self, places: bool) -> Partition:
        graph, objective, alone = self._graph, self._objective, singletons(self._graph.n)
        known = self._earlier >= 0
        labels, _ = compact(np.where(known, graph.n + self._earlier, alone).astype(np.int32))
        known &= (np.bincount(labels, graph.size) <= objective.cap)[labels]
        obeying = mended(graph, self._facts, np.where(known, labels, -1), self._rng)
        pieces, count = split(graph, np.where(known, graph.n + obeying, alone))
        main = np.zeros(count, np.bool_)
        main[largest_of_each(lift(pieces, count, labels), np.bincount(pieces, graph.size))] = True
        self._settled = known & main[pieces]
        if self._settled.all() or not places:
            return Partition(pieces, measure(graph, pieces, count).quality(objective))
        pinned = sums(pieces, self._settled, count) > 0
        placed = place(aggregate(graph, pieces, count), objective, pinned, self._rng)
        return evaluate(graph, objective, placed[pieces])

    def largest_share(self, partition: Partition) -> float:
        volume = np.bincount(partition.labels, self._graph.degree)
        return float(volume.max() / volume.sum()) if volume.any() else 1.0

    def settle(self, inertia: Inertia) -> None:
        self._held = self._settled * inertia.for_vertices(self._graph.degree, self._graph.loops)

    def regroup(self, partition: Partition) -> Partition:
        graph, objective = self._graph, self._objective
        labels = regroup(graph, objective, partition.labels, self._rng, self._held, is_input=True)
        return evaluate(graph, objective, labels)

    def finish(self, partition: Partition, facts: Facts, has_moved: bool) -> Partition:
        graph, objective, rng, held = self._graph, facts.objective(), self._rng, self._held
        labels = partition.labels
        if not objective.uses_inner:
            labels = with_new_groups(graph, objective, labels, held, rng)
        if labels is not partition.labels or not has_moved:
            labels = move(graph, objective, labels, rng, Schedule(), held)[0]
        if takes_every_match(facts.options):
            labels, count = split(graph, labels)
            labels = place(aggregate(graph, labels, count), objective, np.zeros(count), rng)[labels]
        return partition if labels is partition.labels else evaluate(graph, objective, labels)

    def discard(self, partition: Partition) -> None:
        """Nothing is stored."""
