"""The finest groups on one node, or in one task on Spark. See ``core.resolution_search``.

The best split of each part of a batch is found as ``auto`` would for one graph, for many at once.
That follows the descent of ``core.resolution_search``, with an entry for each part in place of each
number. Moves see the masses of a part's core, so a leaf stays with its neighbour.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from commspark.core.evidence import WEAK_EVIDENCE
from commspark.core.resolution_search import (
    EVIDENCE_TOLERANCE,
    FIRST_RESOLUTION,
    FRAGMENT_FACTOR,
    GIANT_SAFE_RESOLUTION,
    LOWEST_RESOLUTION,
    PAST_PEAK_SHARE,
    round_resolution,
)
from commspark.core.run_summary import RunInfo
from commspark.kernels.arrays import firsts
from commspark.kernels.graph import Graph
from commspark.kernels.rng import Rng
from commspark.local import finest_evidence
from commspark.local.evidence_core import Core, evidence_of, with_degrees
from commspark.local.finest_evidence import (
    Neighbours,
    SplitScorer,
    SplitScores,
    grown_together,
    saving_if_split_off,
)
from commspark.local.moving import Schedule, move
from commspark.local.multilevel import Cycle, v_cycle
from commspark.local.partition import (
    aggregate,
    compact,
    connected_components,
    measure,
    singletons,
    split_disconnected,
)
from commspark.local.resolution_descent import QUICK_SCHEDULE, merge_like_louvain
from commspark.local.subgraphs import SubgraphBatch, on_each_batch
from commspark.objectives import DECLARED, DIRECTED, Objective
from commspark.options import Options

SEARCH_ADDS = 10, 0.05
"""The most that a search is expected to add to a rung's evidence: nats, and nats for each edge."""
_CYCLES = {"fast": 1, "balanced": 2, "best": 6}
_ENOUGH_TO_COUNT = 100  # edges. Fewer cannot show that their weights mislead

_FEWEST = 4  # vertices. Fewer cannot make two groups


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


def best_splits(batch: SubgraphBatch, effort: str, bar: float, rng: Rng) -> Splits:
    """Split each part where that saves more than ``bar`` nats for each of its edges.

    Where no split of the whole part does, the groups that stand out are split off from the rest.
    """
    core = Core.of(batch.alone())
    judge = SplitScorer.of(core, batch.subgraph)
    _, edges, weight = judge.cores
    level = _Parts(core.by_weight, batch.subgraph, edges).in_units_of(weight)
    level, groups = _first_groups(level, core, judge, rng)
    rung, resolution, apart = _descend(level, core, judge, groups, rng)

    labels, is_near = rung.labels, rung.nats > -SEARCH_ADDS[0] - SEARCH_ADDS[1] * edges
    cycle = Cycle(Schedule(stop_share=0.002), refine=effort != "fast", move_when_uncoarsening=True)
    for _ in range(_CYCLES[effort] if is_near.any() else 0):
        labels = compact(v_cycle(*level.only(is_near).at(resolution), labels, rng, cycle))[0]
    labels = split_disconnected(batch.graph, labels)[0]
    verdict = _verdict(level, core, judge, labels)
    is_split = (verdict.nats > bar * edges) | verdict.is_bottleneck
    labels = level.mixed(is_split, labels, batch.subgraph)
    if (joined := _with_doubts_joined(level, labels)).max() < labels.max():
        labels, verdict = joined, _verdict(level, core, judge, joined)
    nats = np.where(is_split, np.maximum(verdict.nats, 1e-9), apart.nats)
    if (stands_out := ~is_split & (apart.nats > 0)).any():
        moved = move(
            *level.only(stands_out).at(GIANT_SAFE_RESOLUTION), apart.labels, rng, Schedule()
        )[0]
        labels = level.mixed(stands_out, moved, labels)
    labels, count = split_disconnected(batch.graph, labels)
    nats[np.bincount(level.of_groups(labels, count)) == 1] = 0
    return Splits(labels, nats, resolution, weight * (judge.cores.vertices > 0))


def cut_to_size(batch: SubgraphBatch, options: Options, rng: Rng) -> np.ndarray:
    """Cut each part into connected communities within ``max_community_size``, at resolution 1."""
    graph = batch.alone()
    edges = np.bincount(batch.subgraph, np.diff(graph.indptr)) / 2
    level = _Parts(graph, batch.subgraph, edges).in_units_of(
        np.bincount(batch.subgraph, graph.degree) / 2
    )
    capped = level.at(1.0, options.max_community_size or math.inf)
    labels = v_cycle(
        *capped,
        singletons(graph.n),
        rng,
        Cycle(Schedule(), refine=True, move_when_uncoarsening=True),
    )
    return split_disconnected(graph, labels)[0]


def _with_doubts_joined(level: _Parts, labels: np.ndarray) -> np.ndarray:
    """Join the communities that may be pieces of one group, unless their part would be whole."""
    if (count := int(labels.max()) + 1) == len(level.edges):
        return labels
    graph, parts = aggregate(level.graph, labels, count), level.of_groups(labels, count)
    leaky = finest_evidence.is_leaky(graph)
    has_doubts = (
        np.bincount(parts, (2 * graph.loops - finest_evidence.TIGHT * graph.degree) * ~leaky) > 0
    )
    names = finest_evidence.in_doubt(graph, finest_evidence.Neighbours.of(graph), leaky).astype(
        np.int32
    )
    joined, fewer = split_disconnected(graph, names)
    is_still_split = np.bincount(level.of_groups(joined[labels], fewer)) > 1
    return level.mixed(has_doubts & is_still_split, joined[labels], labels)


def _verdict(level: _Parts, core: Core, judge: SplitScorer, labels: np.ndarray) -> SplitScores:
    labels, count = compact(labels)
    return judge.verdict(level.of_groups(labels, count), core.totals(labels, count))


def _first_groups(
    level: _Parts, core: Core, judge: SplitScorer, rng: Rng
) -> tuple[_Parts, np.ndarray]:
    """Move single vertices, with the weights and without.

    A part goes on without if that finds better groups, and the weights say nothing of those.
    """

    def moved(moving: _Parts) -> np.ndarray:
        return move(*moving.at(FIRST_RESOLUTION), singletons(level.graph.n), rng, QUICK_SCHEDULE)[0]

    groups, counting = moved(level), level._replace(graph=core.by_count)
    if not (by_count := judge.is_weighted & (level.edges >= _ENOUGH_TO_COUNT)).any():
        return level, groups
    others = moved(counting.only(by_count))
    weighed, unweighed = (_verdict(level, core, judge, each) for each in (groups, others))
    by_count &= unweighed.uniform_nats > np.maximum(
        weighed.uniform_nats, WEAK_EVIDENCE * level.edges
    )
    by_count &= unweighed.on_weights < WEAK_EVIDENCE
    groups = level.mixed(by_count, others, groups)
    if by_count.all():
        return counting, groups
    graph = level.graph
    degree = np.where(by_count[level.parts], core.by_count.degree, graph.degree)
    weights = np.where(level.of_arcs(by_count), 1.0, graph.weights)
    return level._replace(graph=with_degrees(graph, degree)._replace(weights=weights)), groups


def _descend(
    level: _Parts, core: Core, judge: SplitScorer, groups: np.ndarray, rng: Rng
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

        each = saving_if_split_off(vertices[level.parts], edges[level.parts], totals[1])
        together = np.bincount(level.parts, each, len(edges))
        if (is_better := goes_on & (together > apart.nats)).any():
            lumped = compact(np.where(each[labels] > 0, labels + np.int32(len(edges)), parts))[0]
            apart.take(is_better, lumped, together)

        # Of rungs that are as good, the lowest is taken: a resolution too high cuts groups up.
        is_rung, goes_on = np.isfinite(resolution), goes_on & np.isfinite(nats)
        is_better = goes_on & is_rung & (nats >= rung.nats - EVIDENCE_TOLERANCE * np.abs(rung.nats))
        rung.take(is_better, labels, nats)
        mean = np.sqrt(resolution * np.where(np.isnan(suggested), resolution, suggested))
        chosen, behind = np.where(is_better, mean, chosen), (behind + is_rung) * ~is_better
        is_past = (rung.nats >= WEAK_EVIDENCE * edges) & (
            (behind >= 2) | (nats < PAST_PEAK_SHARE * rung.nats)
        )
        if not (goes_on := goes_on & ~is_past & (resolution > LOWEST_RESOLUTION)).any():
            return rung, chosen, apart

        suggested = np.nan_to_num(suggested, nan=FIRST_RESOLUTION)
        fragments = np.maximum(suggested / FRAGMENT_FACTOR, FIRST_RESOLUTION)
        wanted = np.where(
            nats < WEAK_EVIDENCE * edges, fragments, np.where(is_rung, resolution, suggested)
        )
        resolution = np.where(
            goes_on, np.minimum(resolution / 2, 2 ** np.floor(np.log2(wanted))), 1
        )
        whole, level = level.graph, level.only(goes_on)
        core = Core._make(level.graph if each is whole else each for each in core)
        groups = compact(
            v_cycle(*level.at(resolution), singletons(count), rng, Cycle(QUICK_SCHEDULE))
        )[0]
        labels = groups[labels]


class FirstSplit(NamedTuple):
    """The first split of one part. That of the heaviest part gives a run its resolution."""

    weight: float = 0.0  # of the part's core
    resolution: float = 0.0  # for the part alone, or 0 if it was not split

    def resolution_in(self, total_weight: float) -> float:
        """Return the resolution that does the same in a whole graph of this weight."""
        return (
            round_resolution(self.resolution * total_weight / self.weight)
            if self.resolution
            else 1.0
        )


class SplitTree(NamedTuple):
    """Splits, and splits of those."""

    levels: Sequence[np.ndarray] = ()  # from the first. Each labels a vertex by a fellow member
    nats: float = 0.0  # that they save together
    first: FirstSplit = FirstSplit()


def tree_from_scratch(graph: Graph, facts: RunInfo) -> tuple[SplitTree, float]:
    """Return a tree of at least one level, and the resolution of its first split."""
    components, count = connected_components(graph)
    tree = divide(graph, components, facts.options, Rng(facts.options.seed))
    nats = tree.nats + (_nats_of(graph, components) if count > 1 else 0.0)
    return SplitTree(tree.levels or [components], nats), tree.first.resolution_in(
        facts.total_weight
    )


def tree_from_previous(
    graph: Graph, facts: RunInfo, earlier: np.ndarray, is_unchanged: bool
) -> SplitTree:
    """Return the tree above and below the communities of a warm start."""
    options, tree, rng = facts.options, SplitTree(), Rng(facts.options.seed, 1)
    if not is_unchanged:
        coarse = aggregate(graph, *compact(earlier))
        joined = grown_together(coarse, Neighbours.of(coarse), facts.objective().cap)
        earlier = split_disconnected(graph, joined[compact(earlier)[0]])[0]
        tree = divide(graph, earlier, options, rng, options.min_gain or 0.0)
    above = []
    if options.hierarchy:
        earlier, count = compact(earlier)
        objective = facts.for_descent(options.resolution).objective()
        merged = merge_like_louvain(aggregate(graph, earlier, count), objective, rng)[1]
        above = [] if merged is None else [merged[earlier]]
    return SplitTree([*above, earlier, *tree.levels], _nats_of(graph, earlier) + tree.nats)


def _nats_of(graph: Graph, labels: np.ndarray) -> float:
    labels, count = compact(labels)
    return evidence_of(graph, labels, measure(graph, labels, count)).nats


def divide(
    graph: Graph, parts: np.ndarray, options: Options, rng: Rng, bar: float = 0.0
) -> SplitTree:
    """Split connected parts for as long as that saves more than ``bar`` nats for each edge.

    What is then over ``max_community_size`` is cut by force, in one further level.
    """
    parts, count = compact(parts)
    tree = _divide(graph, parts, np.ones(count, np.bool_), options, rng, bar)
    leaves, count = compact(tree.levels[-1]) if tree.levels else (parts, count)
    is_large = np.bincount(leaves, graph.size, count) > (options.max_community_size or np.inf)
    if not is_large.any():
        return tree

    def cut(batch: SubgraphBatch, stream: Rng) -> SplitTree:
        return SplitTree([_by_member(cut_to_size(batch, options, stream))])

    capped = _joined(leaves, on_each_batch(cut, graph, leaves, is_large, rng))
    return tree._replace(levels=[*(tree.levels or [_by_member(parts)]), *capped.levels])


def _divide(
    graph: Graph, parts: np.ndarray, chosen: np.ndarray, options: Options, rng: Rng, bar: float
) -> SplitTree:
    chosen = chosen & (np.bincount(parts, minlength=len(chosen)) >= _FEWEST)
    divide_batch = partial(_divide_batch, options, bar)
    return _joined(parts, on_each_batch(divide_batch, graph, parts, chosen, rng))


def _divide_batch(options: Options, bar: float, batch: SubgraphBatch, rng: Rng) -> SplitTree:
    found = best_splits(batch, options.effort, bar, rng)
    heaviest = int(found.weight.argmax())
    is_split = found.nats > 0
    first = FirstSplit(found.weight[heaviest], found.resolution[heaviest] * is_split[heaviest])
    if not is_split.any():
        return SplitTree(first=first)
    labels, count = compact(found.labels)
    # Further effort would go into splits that are hardly supported, and is spent on the first only.
    quickly = Options(effort="fast")
    below = _divide(
        batch.graph, labels, is_split[batch.subgraph[firsts(labels, count)]], quickly, rng, bar
    )
    return SplitTree(
        [_by_member(labels), *below.levels], float(found.nats.sum()) + below.nats, first
    )


def _by_member(labels: np.ndarray) -> np.ndarray:
    labels, count = compact(labels)
    return firsts(labels, count).astype(np.int32)[labels]


def _joined(parts: np.ndarray, batches: list[tuple[np.ndarray, SplitTree]]) -> SplitTree:
    """Return one tree from those of batches. A branch that ends early repeats its last level."""
    depth = max((len(tree.levels) for _, tree in batches), default=0)
    levels = [_by_member(parts) for _ in range(depth)]
    for vertices, tree in batches:
        for at, level in enumerate(levels if tree.levels else ()):
            level[vertices] = vertices[tree.levels[min(at, len(tree.levels) - 1)]]
    first = max((tree.first for _, tree in batches), default=FirstSplit())
    return SplitTree(levels, sum(tree.nats for _, tree in batches), first)
