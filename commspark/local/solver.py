"""Runs the chosen algorithm on a graph that fits one node: the input, or a coarser level of it."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial, reduce
from typing import NamedTuple

import numpy as np

from commspark.core.run_summary import RunInfo
from commspark.kernels.graph import Graph
from commspark.kernels.rng import Rng
from commspark.local import threads
from commspark.local.algorithms.flmig import flmig
from commspark.local.algorithms.louvain import constrained_louvain, fast_louvain, louvain
from commspark.local.moving import Schedule
from commspark.local.multilevel import Cycle, v_cycle
from commspark.local.partition import (
    Partition,
    best_of_both,
    compact,
    connected_components,
    evaluate,
    singletons,
)
from commspark.local.subgraphs import SubgraphBatch, induced_subgraph, on_each_batch

_ARCS_IN_A_BATCH, _RUNS_OF_A_BATCH = 1 << 16, 2
_ONCE = Cycle(Schedule(stop_share=0.01))
_ACROSS_CUTS = Cycle(Schedule(stop_share=0.01, displace=False))


class Solution(NamedTuple):
    partition: Partition
    history: Sequence[float] = ()  # FLMIG's best quality at the start and after each iteration
    peeled: int = 0  # how many vertices Fast Louvain folded into their neighbours


def solve(graph: Graph, run_info: RunInfo, rng: Rng, start: np.ndarray | None = None) -> Solution:
    """Run the algorithm in ``run_info.options``, from the labels ``start`` if they are given.

    ``run_info`` describes the input, even if the graph is a coarser level of it. LCI and
    Constrained Louvain ignore ``start``.
    """
    options = run_info.options
    if options.algorithm == "lci":
        from commspark.local.algorithms.lci import lci

        return Solution(Partition(lci(graph, options), np.nan))
    objective = run_info.objective()
    if not len(graph.targets):
        return Solution(evaluate(graph, objective, singletons(graph.n)))
    if options.algorithm == "flmig":
        is_large = len(graph.targets) >= threads.ARCS_FOR_PARALLEL_STEP
        if is_large and len(graph.marks) and options.signed and start is None:
            found = _in_batches(graph, run_info, rng)
            are_small = _arcs_of_own_community(graph, found.labels).max() < _ARCS_IN_A_BATCH
            if are_small and options.effort != "best" and options.patience is None:
                return Solution(found, [found.quality])
            start = found.labels
        return Solution(*flmig(graph, objective, options, rng, start))
    if options.algorithm == "louvain":
        labels = singletons(graph.n) if start is None else start
        return Solution(louvain(graph, objective, options, rng, labels))
    if options.algorithm == "fast-louvain":
        partition, peeled = fast_louvain(graph, run_info, rng, start)
        return Solution(partition, peeled=peeled)
    return Solution(constrained_louvain(graph, objective, options, rng))


def _in_batches(graph: Graph, run_info: RunInfo, rng: Rng) -> Partition:
    """Solve a large signed graph under rules, a few connected components at a time.

    Moves under rules use one thread, and look up far more than others do. Batches use all the
    threads, and stay in the CPU's cache. Rules leave many small separate puzzles, for which the
    better of two quick runs gains more than FLMIG does in the same time. A giant component is cut
    along its light edges, and a last V-cycle crosses the cuts.
    """
    objective = run_info.objective()
    runs = 1 if run_info.options.effort == "fast" else _RUNS_OF_A_BATCH
    subgraphs, count = connected_components(graph)
    is_giant = _arcs_of_own_community(graph, subgraphs) >= threads.ARCS_FOR_PARALLEL_STEP
    if is_giant.any():
        giants = induced_subgraph(graph.unmarked(), is_giant).positive()
        modularity = run_info.for_descent(1.0).objective()
        subgraphs[is_giant] = count + v_cycle(giants, modularity, singletons(giants.n), rng, _ONCE)
        subgraphs, count = compact(subgraphs)

    def search(batch: SubgraphBatch, rng: Rng) -> np.ndarray:
        own = batch.graph
        found = (v_cycle(own, objective, singletons(own.n), rng, _ONCE) for _ in range(runs))
        scored = (evaluate(own, objective, labels) for labels in found)
        return reduce(partial(best_of_both, own, objective), scored).labels

    labels, everything = np.empty(graph.n, np.int32), np.ones(count, np.bool_)
    for vertices, found in on_each_batch(
        search, graph, subgraphs, everything, rng, _ARCS_IN_A_BATCH
    ):
        labels[vertices] = vertices[found]
    if is_giant.any():
        labels = v_cycle(graph, objective, labels, rng, _ACROSS_CUTS)
    return evaluate(graph, objective, labels)


def _arcs_of_own_community(graph: Graph, labels: np.ndarray) -> np.ndarray:
    """Return, for each vertex, the number of arcs of all the vertices with its label."""
    return np.bincount(labels, np.diff(graph.indptr))[labels]
