"""Louvain (Blondel et al. 2008) and Fast Louvain (Zhang et al. 2021)."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from commspark.core.outcome import Facts
from commspark.kernels import trees
from commspark.kernels.graph import Graph
from commspark.kernels.rng import Rng
from commspark.local import threads
from commspark.local.algorithms.effort import Repeats, runs_at_once, work_of
from commspark.local.moving import Schedule, move
from commspark.local.multilevel import Cycle, v_cycle
from commspark.local.partition import Partition, aggregate, best_of, compact, evaluate, singletons
from commspark.objectives import Objective
from commspark.options import Options

_RUNS = {
    "fast": Repeats(work=0, least=1, most=1),
    "balanced": Repeats(work=2_000_000, least=2, most=50),
    "best": Repeats(work=100_000_000, least=8, most=5_000),
}


def best_partition(
    graph: Graph, objective: Objective, options: Options, rng: Rng, run: Callable[[Rng], np.ndarray]
) -> Partition:
    """Repeat a run as often as the effort allows, and keep the best."""
    repeats = _RUNS[options.effort]
    useful = max(repeats.least, 4 * graph.n**2)  # a tiny graph has few outcomes
    runs = options.runs or min(repeats.costing(work_of(graph)), useful)
    at_once = runs_at_once(graph) if len(graph.targets) >= threads.SMALL else 1

    def scored(stream: Rng) -> Partition:
        return evaluate(graph, objective, run(stream))

    return best_of(threads.run_in_batches(scored, [rng.fork() for _ in range(runs)], at_once))


def louvain(
    graph: Graph, objective: Objective, options: Options, rng: Rng, start: np.ndarray
) -> Partition:
    """Sweep over all vertices until none moves, aggregate, and repeat."""
    cycle = Cycle(Schedule(prune=False))
    return best_partition(
        graph,
        objective,
        options,
        rng,
        lambda stream: v_cycle(graph, objective, start, stream, cycle),
    )


def fast_louvain(
    graph: Graph, facts: Facts, rng: Rng, start: np.ndarray | None
) -> tuple[Partition, int]:
    """Louvain that peels trees, skips settled vertices and stops early. Also counts the peeled."""
    objective, options = facts.objective(), facts.options
    cycle = Cycle(Schedule(stop_share=options.stop_share))
    rest, groups = graph, singletons(graph.n)
    if start is None and not len(graph.marks) and trees.peeling_is_safe(objective):
        groups, count = compact(trees.peel(graph, facts.total_weight, options.tree_limit))
        rest = aggregate(graph, groups, count) if count < graph.n else graph

    def run(stream: Rng) -> np.ndarray:
        labels = singletons(rest.n) if start is None else start
        labels = v_cycle(rest, objective, labels, stream, cycle)[groups]
        if rest is graph:
            return labels
        return move(graph, objective, labels, stream, cycle.schedule)[0]  # folding was a guess

    return best_partition(graph, objective, options, rng, run), graph.n - rest.n
