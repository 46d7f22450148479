"""The finest groups on one node, or in one task on Spark. See ``core.fineness.finest``."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from commspark.core.fineness.resolution import rounded
from commspark.core.outcome import Facts
from commspark.kernels.arrays import firsts
from commspark.kernels.graph import Graph
from commspark.kernels.rng import Rng
from commspark.local.core_graph import support_of
from commspark.local.descent import merge
from commspark.local.finest.joins import Neighbours, grown_together
from commspark.local.finest.splits import best_splits, cut_to_size
from commspark.local.partition import aggregate, compact, measure, split
from commspark.local.subgraphs import Batch, on_each_batch
from commspark.options import Options

_FEWEST = 4  # vertices. Fewer cannot make two groups


class FirstSplit(NamedTuple):
    """The first split of one part. That of the heaviest part gives a run its resolution."""

    weight: float = 0.0  # of the part's core
    resolution: float = 0.0  # for the part alone, or 0 if it was not split

    def resolution_in(self, total_weight: float) -> float:
        """Return the resolution that does the same in a whole graph of this weight."""
        return rounded(self.resolution * total_weight / self.weight) if self.resolution else 1.0


class Tree(NamedTuple):
    """Splits, and splits of those."""

    levels: Sequence[np.ndarray] = ()  # from the first. Each labels a vertex by a fellow member
    nats: float = 0.0  # that they save together
    first: FirstSplit = FirstSplit()


def afresh(graph: Graph, facts: Facts) -> tuple[Tree, float]:
    """Return a tree of at least one level, and the resolution of its first split."""
    components, count = split(graph, np.zeros(graph.n, np.int32))
    tree = divide(graph, components, facts.options, Rng(facts.options.seed))
    nats = tree.nats + (_nats_of(graph, components) if count > 1 else 0.0)
    return Tree(tree.levels or [components], nats), tree.first.resolution_in(facts.total_weight)


def around(graph: Graph, facts: Facts, earlier: np.ndarray, is_unchanged: bool) -> Tree:
    """Return the tree above and below the communities of a warm start."""
    options, tree, rng = facts.options, Tree(), Rng(facts.options.seed, 1)
    if not is_unchanged:
        coarse = aggregate(graph, *compact(earlier))
        joined = grown_together(coarse, Neighbours.of(coarse), facts.objective().cap)
        earlier = split(graph, joined[compact(earlier)[0]])[0]
        tree = divide(graph, earlier, options, rng, options.min_gain or 0.0)
    above = []
    if options.hierarchy:
        earlier, count = compact(earlier)
        objective = facts.for_descent(options.resolution).objective()
        merged = merge(aggregate(graph, earlier, count), objective, rng)[1]
        above = [] if merged is None else [merged[earlier]]
    return Tree([*above, earlier, *tree.levels], _nats_of(graph, earlier) + tree.nats)


def _nats_of(graph: Graph, labels: np.ndarray) -> float:
    labels, count = compact(labels)
    return support_of(graph, labels, measure(graph, labels, count)).nats


def divide(graph: Graph, parts: np.ndarray, options: Options, rng: Rng, bar: float = 0.0) -> Tree:
    """Split connected parts for as long as that saves more than ``bar`` nats for each edge.

    What is then over ``max_community_size`` is cut by force, in one further level.
    """
    parts, count = compact(parts)
    tree = _divide(graph, parts, np.ones(count, np.bool_), options, rng, bar)
    leaves, count = compact(tree.levels[-1]) if tree.levels else (parts, count)
    is_large = np.bincount(leaves, graph.size, count) > (options.max_community_size or np.inf)
    if not is_large.any():
        return tree

    def cut(batch: Batch, stream: Rng) -> Tree:
        return Tree([_by_member(cut_to_size(batch, options, stream))])

    capped = _joined(leaves, on_each_batch(cut, graph, leaves, is_large, rng))
    return tree._replace(levels=[*(tree.levels or [_by_member(parts)]), *capped.levels])


def _divide(
    graph: Graph, parts: np.ndarray, chosen: np.ndarray, options: Options, rng: Rng, bar: float
) -> Tree:
    chosen = chosen & (np.bincount(parts, minlength=len(chosen)) >= _FEWEST)
    divide_batch = partial(_divide_batch, options, bar)
    return _joined(parts, on_each_batch(divide_batch, graph, parts, chosen, rng))


def _divide_batch(options: Options, bar: float, batch: Batch, rng: Rng) -> Tree:
    found = best_splits(batch, options.effort, bar, rng)
    heaviest = int(found.weight.argmax())
    is_split = found.nats > 0
    first = FirstSplit(found.weight[heaviest], found.resolution[heaviest] * is_split[heaviest])
    if not is_split.any():
        return Tree(first=first)
    labels, count = compact(found.labels)
    # Further effort would go into splits that are hardly supported, and is spent on the first only.
    quickly = Options(effort="fast")
    below = _divide(
        batch.graph, labels, is_split[batch.parts[firsts(labels, count)]], quickly, rng, bar
    )
    return Tree([_by_member(labels), *below.levels], float(found.nats.sum()) + below.nats, first)


def _by_member(labels: np.ndarray) -> np.ndarray:
    labels, count = compact(labels)
    return firsts(labels, count).astype(np.int32)[labels]


def _joined(parts: np.ndarray, batches: list[tuple[np.ndarray, Tree]]) -> Tree:
    """Return one tree from those of batches. A branch that ends early repeats its last level."""
    depth = max((len(tree.levels) for _, tree in batches), default=0)
    levels = [_by_member(parts) for _ in range(depth)]
    for vertices, tree in batches:
        for at, level in enumerate(levels if tree.levels else ()):
            level[vertices] = vertices[tree.levels[min(at, len(tree.levels) - 1)]]
    first = max((tree.first for _, tree in batches), default=FirstSplit())
    return Tree(levels, sum(tree.nats for _, tree in batches), first)
