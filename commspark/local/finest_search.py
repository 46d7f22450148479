"""The search of ``resolution="finest"`` on one node, or in one task on Spark.

Each connected component is taken as a graph of its own, a *subgraph*, and is *split* into
communities if its edges support that. Those communities are the next subgraphs. Support is measured
in nats, by ``local.finest_evidence``.

A split is found as ``resolution="auto"`` would find it (see ``core.resolution_search``), by a
*descent* through falling resolutions, each of which is a *rung*. Here one descent serves a whole
batch of subgraphs, with an array over the subgraphs in place of each number. Moves see the masses
of a subgraph's core (see ``core.evidence``), so a leaf stays with its neighbour.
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
_ENOUGH_TO_COUNT = 100  # with fewer edges, a subgraph's weights are never ignored

_FEWEST_VERTICES = 4  # fewer cannot make two communities


class Splits(NamedTuple):
    """The splits of a batch. Each field but ``labels`` has an entry for each subgraph."""

    labels: np.ndarray  # of each vertex
    nats: np.ndarray  # 0 where the subgraph stays whole
    resolution: np.ndarray
    weight: np.ndarray  # of its core


class _Level(NamedTuple):
    """A level of a batch, ready for moves. Each subgraph's edges have a mean weight of 1."""

    graph: Graph
    subgraphs: np.ndarray  # each vertex's subgraph
    edges: np.ndarray  # how many each subgraph has

    def at(self, resolution: np.ndarray | float, cap: float = math.inf) -> tuple[Graph, Objective]:
        """Return a graph and one objective that give each subgraph its own modularity.

        Modularity charges resolution * mass * mass / total weight. So a subgraph's resolution and
        weight can be folded into its masses, as a square root into each.
        """
        total = float(self.edges.sum())
        factor = np.sqrt(resolution * total / self.edges)[self.subgraphs]
        kind = (DIRECTED if self.graph.carried else DECLARED)["modularity"]
        objective = kind.of(resolution=1, total_weight=total, cap=cap)
        return with_degrees(self.graph, self.graph.degree * factor), objective

    def only(self, chosen: np.ndarray) -> _Level:
        """Return the level with edges only in the chosen subgraphs, so nothing else can move."""
        if chosen.all():
            return self
        return self._replace(graph=self.graph.only(self.of_arcs(chosen)))

    def of_arcs(self, values: np.ndarray) -> np.ndarray:
        """Give each arc the value of its subgraph."""
        return np.repeat(values[self.subgraphs], np.diff(self.graph.indptr))

    def subgraph_of(self, supervertices: np.ndarray, count: int) -> np.ndarray:
        subgraphs = np.empty(count, np.int32)
        subgraphs[supervertices] = self.subgraphs
        return subgraphs

    def mixed(self, chosen: np.ndarray, labels: np.ndarray, others: np.ndarray) -> np.ndarray:
        """Return ``labels`` in the chosen subgraphs, and ``others`` elsewhere. Both are below n."""
        return compact(np.where(chosen[self.subgraphs], labels + np.int32(self.graph.n), others))[0]

    def in_units_of(self, weight: np.ndarray) -> _Level:
        """Return the level with a mean weight of 1 in each subgraph, given their total weights."""
        graph, unit = self.graph, self.edges / weight
        if not len(graph.weights):
            return self
        graph = with_degrees(graph, graph.degree * unit[self.subgraphs])
        return self._replace(graph=graph._replace(weights=graph.weights * self.of_arcs(unit)))


class _Best:
    """The best labels so far for each subgraph, and the nats that they save."""

    def __init__(self, level: _Level, least: float) -> None:
        self._level, self.labels = level, level.subgraphs
        self.nats = np.full(len(level.edges), least)

    def take(self, chosen: np.ndarray, labels: np.ndarray, nats: np.ndarray) -> None:
        if chosen.any():
            self.labels = self._level.mixed(chosen, labels, self.labels)
            self.nats = np.where(chosen, np.maximum(nats, self.nats), self.nats)


def best_splits(batch: SubgraphBatch, effort: str, min_nats_per_edge: float, rng: Rng) -> Splits:
    """Split each subgraph for which that saves more than ``min_nats_per_edge``.

    If no split of a whole subgraph does, the communities that stand out are split off from the
    rest.
    """
    core = Core.of(batch.standalone())
    scorer = SplitScorer.of(core, batch.subgraph)
    _, edges, weight = scorer.sizes
    level = _Level(core.by_weight, batch.subgraph, edges).in_units_of(weight)
    level, supervertices = _first_supervertices(level, core, scorer, rng)
    rung, resolution, split_off = _descend(level, core, scorer, supervertices, rng)

    labels, is_near = rung.labels, rung.nats > -SEARCH_ADDS[0] - SEARCH_ADDS[1] * edges
    cycle = Cycle(Schedule(stop_share=0.002), refine=effort != "fast", move_when_uncoarsening=True)
    for _ in range(_CYCLES[effort] if is_near.any() else 0):
        labels = compact(v_cycle(*level.only(is_near).at(resolution), labels, rng, cycle))[0]
    labels = split_disconnected(batch.graph, labels)[0]
    scores = _score(level, core, scorer, labels)
    is_split = (scores.nats > min_nats_per_edge * edges) | scores.is_bottleneck
    labels = level.mixed(is_split, labels, batch.subgraph)
    if (merged := _merge_doubtful(level, labels)).max() < labels.max():
        labels, scores = merged, _score(level, core, scorer, merged)
    nats = np.where(is_split, np.maximum(scores.nats, 1e-9), split_off.nats)
    if (stands_out := ~is_split & (split_off.nats > 0)).any():
        moved = move(
            *level.only(stands_out).at(GIANT_SAFE_RESOLUTION), split_off.labels, rng, Schedule()
        )[0]
        labels = level.mixed(stands_out, moved, labels)
    labels, count = split_disconnected(batch.graph, labels)
    nats[np.bincount(level.subgraph_of(labels, count)) == 1] = 0
    return Splits(labels, nats, resolution, weight * (scorer.sizes.vertices > 0))


def cut_to_size(batch: SubgraphBatch, options: Options, rng: Rng) -> np.ndarray:
    """Cut each subgraph, at resolution 1, into connected communities within the cap on size."""
    graph = batch.standalone()
    edges = np.bincount(batch.subgraph, np.diff(graph.indptr)) / 2
    level = _Level(graph, batch.subgraph, edges).in_units_of(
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


def _merge_doubtful(level: _Level, labels: np.ndarray) -> np.ndarray:
    """Merge communities that may be fragments of a larger one, unless that undoes the split."""
    if (count := int(labels.max()) + 1) == len(level.edges):
        return labels
    graph, subgraphs = aggregate(level.graph, labels, count), level.subgraph_of(labels, count)
    leaky = finest_evidence.is_leaky(graph)
    surplus = (2 * graph.loops - finest_evidence.TIGHT * graph.degree) * ~leaky
    has_doubts = np.bincount(subgraphs, surplus) > 0
    partners = finest_evidence.in_doubt(graph, Neighbours.of(graph), leaky).astype(np.int32)
    merged, fewer = split_disconnected(graph, partners)
    is_still_split = np.bincount(level.subgraph_of(merged[labels], fewer)) > 1
    return level.mixed(has_doubts & is_still_split, merged[labels], labels)


def _score(level: _Level, core: Core, scorer: SplitScorer, labels: np.ndarray) -> SplitScores:
    labels, count = compact(labels)
    return scorer.score(level.subgraph_of(labels, count), core.totals(labels, count))


def _first_supervertices(
    level: _Level, core: Core, scorer: SplitScorer, rng: Rng
) -> tuple[_Level, np.ndarray]:
    """Move single vertices, and return the level to go on with and the supervertices formed.

    Moves are tried with the weights and without. A subgraph goes on without its weights if that
    finds better supervertices, and the weights are no evidence for those.
    """

    def moved(moving: _Level) -> np.ndarray:
        return move(*moving.at(FIRST_RESOLUTION), singletons(level.graph.n), rng, QUICK_SCHEDULE)[0]

    supervertices, counting = moved(level), level._replace(graph=core.by_count)
    if not (by_count := scorer.is_weighted & (level.edges >= _ENOUGH_TO_COUNT)).any():
        return level, supervertices
    others = moved(counting.only(by_count))
    with_weights, without_weights = (
        _score(level, core, scorer, each) for each in (supervertices, others)
    )
    by_count &= without_weights.uniform_nats > np.maximum(
        with_weights.uniform_nats, WEAK_EVIDENCE * level.edges
    )
    by_count &= without_weights.on_weights < WEAK_EVIDENCE
    supervertices = level.mixed(by_count, others, supervertices)
    if by_count.all():
        return counting, supervertices
    graph = level.graph
    degree = np.where(by_count[level.subgraphs], core.by_count.degree, graph.degree)
    weights = np.where(level.of_arcs(by_count), 1.0, graph.weights)
    graph = with_degrees(graph, degree)._replace(weights=weights)
    return level._replace(graph=graph), supervertices


def _descend(
    level: _Level, core: Core, scorer: SplitScorer, supervertices: np.ndarray, rng: Rng
) -> tuple[_Best, np.ndarray, _Best]:
    """Merge supervertices at falling resolutions, until each subgraph's evidence has peaked.

    Returns each subgraph's best rung, the resolution to search it at, and the labels that split off
    only the communities that stand out.
    """
    (vertices, edges, _), subgraphs, labels = scorer.sizes, level.subgraphs, supervertices
    rung, split_off = _Best(level, -np.inf), _Best(level, 0.0)
    resolution, chosen = np.full(len(edges), np.inf), np.ones(len(edges))
    rungs_since_best, goes_on = np.zeros(len(edges), np.int32), vertices > 0
    while True:
        finer, count = level.graph, int(supervertices.max()) + 1
        level = _Level(
            aggregate(finer, supervertices, count), level.subgraph_of(supervertices, count), edges
        )
        core = core.aggregated(supervertices, count, (finer, level.graph))
        scores = scorer.score(level.subgraphs, totals := core.own_totals())
        nats, suggested = scores.uniform_nats, scores.suggested_resolution

        each = saving_if_split_off(vertices[level.subgraphs], edges[level.subgraphs], totals[1])
        together = np.bincount(level.subgraphs, each, len(edges))
        if (is_better := goes_on & (together > split_off.nats)).any():
            lumped = np.where(each[labels] > 0, labels + np.int32(len(edges)), subgraphs)
            split_off.take(is_better, compact(lumped)[0], together)

        # Among equally good rungs the lowest wins, since too high a resolution makes fragments.
        is_rung, goes_on = np.isfinite(resolution), goes_on & np.isfinite(nats)
        is_better = goes_on & is_rung & (nats >= rung.nats - EVIDENCE_TOLERANCE * np.abs(rung.nats))
        rung.take(is_better, labels, nats)
        mean = np.sqrt(resolution * np.where(np.isnan(suggested), resolution, suggested))
        chosen = np.where(is_better, mean, chosen)
        rungs_since_best = (rungs_since_best + is_rung) * ~is_better
        is_past = (rung.nats >= WEAK_EVIDENCE * edges) & (
            (rungs_since_best >= 2) | (nats < PAST_PEAK_SHARE * rung.nats)
        )
        if not (goes_on := goes_on & ~is_past & (resolution > LOWEST_RESOLUTION)).any():
            return rung, chosen, split_off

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
        supervertices = compact(
            v_cycle(*level.at(resolution), singletons(count), rng, Cycle(QUICK_SCHEDULE))
        )[0]
        labels = supervertices[labels]


class FirstSplit(NamedTuple):
    """The first split of one subgraph. That of the heaviest gives a run its resolution."""

    weight: float = 0.0  # of the subgraph's core
    resolution: float = 0.0  # for the subgraph alone, or 0 if it was not split

    def resolution_in(self, total_weight: float) -> float:
        """Return the resolution that does the same in a whole graph of this weight."""
        return (
            round_resolution(self.resolution * total_weight / self.weight)
            if self.resolution
            else 1.0
        )


class SplitTree(NamedTuple):
    """Nested partitions, each of which splits communities of the one before."""

    levels: Sequence[np.ndarray] = ()  # coarsest first. A community's label is one of its vertices
    nats: float = 0.0  # what all the splits save together
    first: FirstSplit = FirstSplit()


def tree_from_scratch(graph: Graph, run_info: RunInfo) -> tuple[SplitTree, float]:
    """Split the components. Return a tree of at least one level, and the run's resolution."""
    components, count = connected_components(graph)
    tree = divide(graph, components, run_info.options, Rng(run_info.options.seed))
    nats = tree.nats + (_nats_of(graph, components) if count > 1 else 0.0)
    resolution = tree.first.resolution_in(run_info.total_weight)
    return SplitTree(tree.levels or [components], nats), resolution


def tree_from_previous(
    graph: Graph, run_info: RunInfo, previous: np.ndarray, is_unchanged: bool
) -> SplitTree:
    """Return the tree above and below the communities of a warm start."""
    options, tree, rng = run_info.options, SplitTree(), Rng(run_info.options.seed, 1)
    if not is_unchanged:
        coarse = aggregate(graph, *compact(previous))
        partners = grown_together(coarse, Neighbours.of(coarse), run_info.objective().cap)
        previous = split_disconnected(graph, partners[compact(previous)[0]])[0]
        tree = divide(graph, previous, options, rng, options.min_gain or 0.0)
    above = []
    if options.hierarchy:
        previous, count = compact(previous)
        objective = run_info.for_descent(options.resolution).objective()
        merged = merge_like_louvain(aggregate(graph, previous, count), objective, rng)[1]
        above = [] if merged is None else [merged[previous]]
    return SplitTree([*above, previous, *tree.levels], _nats_of(graph, previous) + tree.nats)


def _nats_of(graph: Graph, labels: np.ndarray) -> float:
    labels, count = compact(labels)
    return evidence_of(graph, labels, measure(graph, labels, count)).nats


def divide(
    graph: Graph, subgraphs: np.ndarray, options: Options, rng: Rng, min_nats_per_edge: float = 0.0
) -> SplitTree:
    """Split connected subgraphs, and theirs in turn, while that saves ``min_nats_per_edge``.

    What is then over ``max_community_size`` is cut by force, in one further level.
    """
    subgraphs, count = compact(subgraphs)
    tree = _divide(graph, subgraphs, np.ones(count, np.bool_), options, rng, min_nats_per_edge)
    leaves, count = compact(tree.levels[-1]) if tree.levels else (subgraphs, count)
    is_large = np.bincount(leaves, graph.size, count) > (options.max_community_size or np.inf)
    if not is_large.any():
        return tree

    def cut(batch: SubgraphBatch, stream: Rng) -> SplitTree:
        return SplitTree([_by_member(cut_to_size(batch, options, stream))])

    capped = _combine_trees(leaves, on_each_batch(cut, graph, leaves, is_large, rng))
    return tree._replace(levels=[*(tree.levels or [_by_member(subgraphs)]), *capped.levels])


def _divide(
    graph: Graph,
    subgraphs: np.ndarray,
    chosen: np.ndarray,
    options: Options,
    rng: Rng,
    min_nats_per_edge: float,
) -> SplitTree:
    chosen = chosen & (np.bincount(subgraphs, minlength=len(chosen)) >= _FEWEST_VERTICES)
    divide_batch = partial(_divide_batch, options, min_nats_per_edge)
    return _combine_trees(subgraphs, on_each_batch(divide_batch, graph, subgraphs, chosen, rng))


def _divide_batch(
    options: Options, min_nats_per_edge: float, batch: SubgraphBatch, rng: Rng
) -> SplitTree:
    found = best_splits(batch, options.effort, min_nats_per_edge, rng)
    heaviest = int(found.weight.argmax())
    is_split = found.nats > 0
    first = FirstSplit(found.weight[heaviest], found.resolution[heaviest] * is_split[heaviest])
    if not is_split.any():
        return SplitTree(first=first)
    labels, count = compact(found.labels)
    # Only the first split gets the effort asked for. Below, it would go into hardly supported ones.
    quickly = Options(effort="fast")
    below = _divide(
        batch.graph,
        labels,
        is_split[batch.subgraph[firsts(labels, count)]],
        quickly,
        rng,
        min_nats_per_edge,
    )
    return SplitTree(
        [_by_member(labels), *below.levels], float(found.nats.sum()) + below.nats, first
    )


def _by_member(labels: np.ndarray) -> np.ndarray:
    """Label each community by its first vertex."""
    labels, count = compact(labels)
    return firsts(labels, count).astype(np.int32)[labels]


def _combine_trees(subgraphs: np.ndarray, batches: list[tuple[np.ndarray, SplitTree]]) -> SplitTree:
    """Return one tree from those of batches. A branch that ends early repeats its last level."""
    depth = max((len(tree.levels) for _, tree in batches), default=0)
    levels = [_by_member(subgraphs) for _ in range(depth)]
    for vertices, tree in batches:
        for at, level in enumerate(levels if tree.levels else ()):
            level[vertices] = vertices[tree.levels[min(at, len(tree.levels) - 1)]]
    first = max((tree.first for _, tree in batches), default=FirstSplit())
    return SplitTree(levels, sum(tree.nats for _, tree in batches), first)
