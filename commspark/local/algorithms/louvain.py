"""Louvain (Blondel et al. 2008), Fast (Zhang et al. 2021) and Constrained (Yao et al. 2023)."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from commspark.core.run_summary import RunInfo
from commspark.kernels import peeling
from commspark.kernels.graph import Graph
from commspark.kernels.rng import Rng, shuffled
from commspark.local import threads
from commspark.local.algorithms.effort import Repeats, runs_at_once, work_of
from commspark.local.moving import Schedule, adopt, move
from commspark.local.multilevel import Cycle, v_cycle
from commspark.local.partition import (
    Partition,
    Totals,
    aggregate,
    best_of,
    compact,
    evaluate,
    measure,
    singletons,
    split_disconnected,
)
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
    at_once = runs_at_once(graph) if len(graph.targets) >= threads.ARCS_FOR_PARALLEL_RUNS else 1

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
    graph: Graph, run_info: RunInfo, rng: Rng, start: np.ndarray | None
) -> tuple[Partition, int]:
    """Run a Louvain that peels trees, skips settled vertices and stops early.

    *Peeling* folds a tree that hangs off the graph into the vertex that it hangs from. Returns the
    partition, and the number of vertices that were peeled.
    """
    objective, options = run_info.objective(), run_info.options
    cycle = Cycle(Schedule(stop_share=options.stop_share))
    rest, supervertices = graph, singletons(graph.n)
    if start is None and not len(graph.marks) and peeling.peeling_is_safe(objective):
        supervertices = peeling.peel(graph, run_info.total_weight, options.tree_limit)
        supervertices, count = compact(supervertices)
        rest = aggregate(graph, supervertices, count) if count < graph.n else graph

    def run(stream: Rng) -> np.ndarray:
        labels = singletons(rest.n) if start is None else start
        labels = v_cycle(rest, objective, labels, stream, cycle)[supervertices]
        if rest is graph:
            return labels
        return move(graph, objective, labels, stream, cycle.schedule)[0]  # peeling was a guess

    return best_partition(graph, objective, options, rng, run), graph.n - rest.n


def constrained_louvain(
    graph: Graph, objective: Objective, options: Options, rng: Rng
) -> Partition:
    """Run Louvain, by default on the objective F2, and then disband the weak communities."""

    def run(stream: Rng) -> np.ndarray:
        labels = v_cycle(
            graph, objective, singletons(graph.n), stream, Cycle(Schedule(prune=False))
        )
        return _disband(graph, objective, labels, options, stream)

    return best_partition(graph, objective, options, rng, run)


def should_disband(totals: Totals, options: Options) -> np.ndarray:
    """Flag the communities to disband: those that are too small, or whose F2 is too low."""
    weak = totals.inner <= np.sqrt(options.disband_f2) * totals.volume * (1 + 1e-12)
    return (totals.size < options.disband_size) | weak


def _disband(
    graph: Graph, objective: Objective, labels: np.ndarray, options: Options, rng: Rng
) -> np.ndarray:
    """Move the members of doomed communities to others. Those that none can take stay together."""
    labels, count = split_disconnected(graph, labels)
    orphaned = should_disband(measure(graph, labels, count), options)[labels]
    if not orphaned.any():
        return labels
    apart, _ = compact(np.where(orphaned, count + singletons(graph.n), labels))
    closed = np.zeros(2 * graph.n, np.bool_)
    closed[apart[orphaned]] = True
    order = shuffled(graph.n, rng.seed())
    adopted = adopt(graph, objective, apart, order[orphaned[order]], closed)
    return compact(np.where(closed[adopted], graph.n + labels, adopted))[0]
