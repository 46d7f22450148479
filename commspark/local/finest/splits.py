"""The best split of each part of a batch: what ``auto`` does for one graph, for many at once.

It follows ``core.fineness.resolution``, which defines the descent, with an entry for each part in
place of each number. Moves see the masses of a part's core, so a leaf stays with its neighbour.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from commspark.core.fineness.evidence import WEAK
from commspark.core.fineness.finest import KEEPS_THE_REST
from commspark.core.fineness.resolution import FALL, FIRST_RESOLUTION, LOWEST, STRIDE, TIE
from commspark.kernels.graph import Graph
from commspark.kernels.rng import Rng
from commspark.local.core_graph import Core, with_degrees
from commspark.local.descent import QUICK
from commspark.local.finest import joins
from commspark.local.finest.evidence import Judge, Verdict, standing_out
from commspark.local.moving import Schedule, move
from commspark.local.multilevel import Cycle, v_cycle
from commspark.local.partition import aggregate, compact, singletons, split
from commspark.local.subgraphs import Batch
from commspark.objectives import DECLARED, DIRECTED, Objective
from commspark.options import Options

SEARCH_ADDS = 10, 0.05
"""The most that a search is expected to add to a rung's evidence: nats, and nats for each edge."""
_CYCLES = {"fast": 1, "balanced": 2, "best": 6}
_ENOUGH_TO_COUNT = 100  # edges. Fewer cannot show that their weights mislead


class Splits(NamedTuple):
    labels: np.ndarray  # of each vertex. The other fields have an entry for each part
    nats: np.ndarray  # 0 where the part stays whole
    resolution: np.ndarray
    weight: np.ndarray  # of its core


class _Parts(NamedTuple):
    """A level of a batch, for moves. Each part's edges have a mean weight of 1."""

    graph: Graph
    parts: np.ndarray  # of each vertex
    edges: np.ndarray  # of each part

    def at(self, resolution: np.ndarray | float, cap: float = math.inf) -> tuple[Graph, Objective]:
        """Return a graph and one objective that give each part its own modularity.

        Modularity charges resolution * mass * mass / total weight. So a part's resolution and
        weight can be folded into its masses, as a square root into each.
        """
        total = float(self.edges.sum())
        factor = np.sqrt(resolution * total / self.edges)[self.parts]
        kind = (DIRECTED if self.graph.carried else DECLARED)["modularity"]
        objective = kind.of(resolution=1, total_weight=total, cap=cap)
        return with_degrees(self.graph, self.graph.degree * factor), objective

    def only(self, chosen: np.ndarray) -> _Parts:
        """Return the level without the edges of the other parts, where nothing can then move."""
        if chosen.all():
            return self
        return self._replace(graph=self.graph.only(self.of_arcs(chosen)))

    def of_arcs(self, values: np.ndarray) -> np.ndarray:
        return np.repeat(values[self.parts], np.diff(self.graph.indptr))

    def of_groups(self, groups: np.ndarray, count: int) -> np.ndarray:
        """Return the part that each group lies in."""
        parts = np.empty(count, np.int32)
        parts[groups] = self.parts
        return parts

    def mixed(self, chosen: np.ndarray, labels: np.ndarray, others: np.ndarray) -> np.ndarray:
        """Return ``labels`` in the chosen parts, and ``others`` in the rest. Both are below n."""
        return compact(np.where(chosen[self.parts], labels + np.int32(self.graph.n), others))[0]

    def in_units_of(self, weight: np.ndarray) -> _Parts:
        """Return the level with a mean weight of 1 in each part, given the parts' total weights."""
        graph, unit = self.graph, self.edges / weight
        if not len(graph.weights):
            return self
        graph = with_degrees(graph, graph.degree * unit[self.parts])
        return self._replace(graph=graph._replace(weights=graph.weights * self.of_arcs(unit)))


class _Best:
    """The labels with the most nats that each part has been offered."""

    def __init__(self, level: _Parts, least: float) -> None:
        self._level, self.labels = level, level.parts
        self.nats = np.full(len(level.edges), least)

    def take(self, chosen: np.ndarray, labels: np.ndarray, nats: np.ndarray) -> None:
        if chosen.any():
            self.labels = self._level.mixed(chosen, labels, self.labels)
            self.nats = np.where(chosen, np.maximum(nats, self.nats), self.nats)


def best_splits(batch: Batch, effort: str, bar: float, rng: Rng) -> Splits:
    """Split each part where that saves more than ``bar`` nats for each of its edges.

    Where no split of the whole part does, the groups that stand out are split off from the rest.
    """
    core = Core.of(batch.alone())
    judge = Judge.of(core, batch.parts)
    _, edges, weight = judge.cores
    level = _Parts(core.by_weight, batch.parts, edges).in_units_of(weight)
    level, groups = _first_groups(level, core, judge, rng)
    rung, resolution, apart = _descend(level, core, judge, groups, rng)

    labels, is_near = rung.labels, rung.nats > -SEARCH_ADDS[0] - SEARCH_ADDS[1] * edges
    cycle = Cycle(Schedule(stop_share=0.002), refine=effort != "fast", descend=True)
    for _ in range(_CYCLES[effort] if is_near.any() else 0):
        labels = compact(v_cycle(*level.only(is_near).at(resolution), labels, rng, cycle))[0]
    labels = split(batch.graph, labels)[0]
    verdict = _verdict(level, core, judge, labels)
    is_split = (verdict.nats > bar * edges) | verdict.is_bottleneck
    labels = level.mixed(is_split, labels, batch.parts)
    if (joined := _with_doubts_joined(level, labels)).max() < labels.max():
        labels, verdict = joined, _verdict(level, core, judge, joined)
    nats = np.where(is_split, np.maximum(verdict.nats, 1e-9), apart.nats)
    if (stands_out := ~is_split & (apart.nats > 0)).any():
        moved = move(*level.only(stands_out).at(KEEPS_THE_REST), apart.labels, rng, Schedule())[0]
        labels = level.mixed(stands_out, moved, labels)
    labels, count = split(batch.graph, labels)
    nats[np.bincount(level.of_groups(labels, count)) == 1] = 0
    return Splits(labels, nats, resolution, weight * (judge.cores.vertices > 0))


def cut_to_size(batch: Batch, options: Options, rng: Rng) -> np.ndarray:
    """Cut each part into connected communities within ``max_community_size``, at resolution 1."""
    graph = batch.alone()
    edges = np.bincount(batch.parts, np.diff(graph.indptr)) / 2
    level = _Parts(graph, batch.parts, edges).in_units_of(
        np.bincount(batch.parts, graph.degree) / 2
    )
    capped = level.at(1.0, options.max_community_size or math.inf)
    labels = v_cycle(
        *capped, singletons(graph.n), rng, Cycle(Schedule(), refine=True, descend=True)
    )
    return split(graph, labels)[0]


def _with_doubts_joined(level: _Parts, labels: np.ndarray) -> np.ndarray:
    """Join the communities that may be pieces of one group, unless their part would be whole."""
    if (count := int(labels.max()) + 1) == len(level.edges):
        return labels
    graph, parts = aggregate(level.graph, labels, count), level.of_groups(labels, count)
    leaky = joins.is_leaky(graph)
    has_doubts = np.bincount(parts, (2 * graph.loops - joins.TIGHT * graph.degree) * ~leaky) > 0
    names = joins.in_doubt(graph, joins.Neighbours.of(graph), leaky).astype(np.int32)
    joined, fewer = split(graph, names)
    is_still_split = np.bincount(level.of_groups(joined[labels], fewer)) > 1
    return level.mixed(has_doubts & is_still_split, joined[labels], labels)


def _verdict(level: _Parts, core: Core, judge: Judge, labels: np.ndarray) -> Verdict:
    labels, count = compact(labels)
    return judge.verdict(level.of_groups(labels, count), core.totals(labels, count))


def _first_groups(level: _Parts, core: Core, judge: Judge, rng: Rng) -> tuple[_Parts, np.ndarray]:
    """Move single vertices, with the weights and without.

    A part goes on without if that finds better groups, and the weights say nothing of those.
    """

    def moved(moving: _Parts) -> np.ndarray:
        return move(*moving.at(FIRST_RESOLUTION), singletons(level.graph.n), rng, QUICK)[0]

    groups, counting = moved(level), level._replace(graph=core.by_count)
    if not (by_count := judge.is_weighted & (level.edges >= _ENOUGH_TO_COUNT)).any():
        return level, groups
    others = moved(counting.only(by_count))
    weighed, unweighed = (_verdict(level, core, judge, each) for each in (groups, others))
    by_count &= unweighed.uniform_nats > np.maximum(weighed.uniform_nats, WEAK * level.edges)
    by_count &= unweighed.on_weights < WEAK
    groups = level.mixed(by_count, others, groups)
    if by_count.all():
        return counting, groups
    graph = level.graph
    degree = np.where(by_count[level.parts], core.by_count.degree, graph.degree)
    weights = np.where(level.of_arcs(by_count), 1.0, graph.weights)
    return level._replace(graph=with_degrees(graph, degree)._replace(weights=weights)), groups


def _descend(
    level: _Parts, core: Core, judge: Judge, groups: np.ndarray, rng: Rng
) -> tuple[_Best, np.ndarray, _Best]:
    """Return each part's best rung, the resolution to search at, and its groups that stand out."""
    (vertices, edges, _), parts, labels = judge.cores, level.parts, groups
    rung, apart = _Best(level, -np.inf), _Best(level, 0.0)
    resolution, chosen = np.full(len(edges), np.inf), np.ones(len(edges))
    behind, goes_on = np.zeros(len(edges), np.int32), vertices > 0
    while True:
        finer, count = level.graph, int(groups.max()) + 1
        level = _Parts(aggregate(finer, groups, count), level.of_groups(groups, count), edges)
        core = core.aggregated(groups, count, (finer, level.graph))
        verdict = judge.verdict(level.parts, totals := core.own_totals())
        nats, suggested = verdict.uniform_nats, verdict.suggested_resolution

        each = standing_out(vertices[level.parts], edges[level.parts], totals[1])
        together = np.bincount(level.parts, each, len(edges))
        if (is_better := goes_on & (together > apart.nats)).any():
            lumped = compact(np.where(each[labels] > 0, labels + np.int32(len(edges)), parts))[0]
            apart.take(is_better, lumped, together)

        # Of rungs that are as good, the lowest is taken: a resolution too high cuts groups up.
        is_rung, goes_on = np.isfinite(resolution), goes_on & np.isfinite(nats)
        is_better = goes_on & is_rung & (nats >= rung.nats - TIE * np.abs(rung.nats))
        rung.take(is_better, labels, nats)
        mean = np.sqrt(resolution * np.where(np.isnan(suggested), resolution, suggested))
        chosen, behind = np.where(is_better, mean, chosen), (behind + is_rung) * ~is_better
        is_past = (rung.nats >= WEAK * edges) & ((behind >= 2) | (nats < FALL * rung.nats))
        if not (goes_on := goes_on & ~is_past & (resolution > LOWEST)).any():
            return rung, chosen, apart

        suggested = np.nan_to_num(suggested, nan=FIRST_RESOLUTION)
        fragments = np.maximum(suggested / STRIDE, FIRST_RESOLUTION)
        wanted = np.where(nats < WEAK * edges, fragments, np.where(is_rung, resolution, suggested))
        resolution = np.where(
            goes_on, np.minimum(resolution / 2, 2 ** np.floor(np.log2(wanted))), 1
        )
        whole, level = level.graph, level.only(goes_on)
        core = Core._make(level.graph if each is whole else each for each in core)
        groups = compact(v_cycle(*level.at(resolution), singletons(count), rng, Cycle(QUICK)))[0]
        labels = groups[labels]
