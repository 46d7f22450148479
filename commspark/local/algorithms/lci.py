"""LCI expansion (Zhu, Ren, Ma and Gao): communities grown from locally central vertices.

Each connected component is a problem of its own. Its randomness comes from the seed and its
vertices' ranks within it, and it keeps its own best run. So Spark, which deals whole components
out to tasks, finds what one node finds.
"""

from __future__ import annotations

import numpy as np

from commspark.core.run_summary import RunInfo
from commspark.kernels import lci as steps
from commspark.kernels.arrays import bucket_order, inverse, sums
from commspark.kernels.graph import Graph
from commspark.kernels.lci import R, is_r, r_terms
from commspark.kernels.rng import Rng
from commspark.local import threads
from commspark.local.algorithms.effort import Repeats, runs_at_once
from commspark.local.partition import connected_components, measure
from commspark.objectives import TOLERANCE, Objective
from commspark.options import Options

_RUNS = {  # a run costs the graph's edges
    "fast": Repeats(work=100_000, least=1, most=10),
    "balanced": Repeats(work=2_000_000, least=2, most=300),
    "best": Repeats(work=30_000_000, least=8, most=3_000),
}


def lci(graph: Graph, options: Options) -> np.ndarray:
    """Return each vertex's label, which is the vertex that its community grew from."""
    objective = objective_for(options, graph.n, graph.edges, graph.total_weight)
    seeds = seeds_for(options, graph.edges)
    return best_of_runs(graph, objective, seeds, min(threads.for_graph(graph), runs_at_once(graph)))


def r_score(graph: Graph, labels: np.ndarray) -> float:
    """Return the objective ``r`` of a partition whose labels start at 0."""
    return float(r_terms(graph, labels, int(labels.max(initial=0)) + 1).sum())


def objective_for(options: Options, vertices: int, edges: int, total_weight: float) -> Objective:
    if options.objective == "r":
        return R.of(cap=np.inf)
    return RunInfo(vertices, edges, total_weight, options).objective()


def seeds_for(options: Options, edges: int) -> list[int]:
    """Return a seed for each run. More effort only adds runs, so it never does worse."""
    runs = options.runs or _RUNS[options.effort].costing(max(edges, 1))
    rng = Rng(options.seed)
    return [rng.seed() for _ in range(runs)]


def best_of_runs(graph: Graph, objective: Objective, seeds: list[int], at_once: int) -> np.ndarray:
    """Return labels in which each component has those of its first run with the best objective."""
    component, components = connected_components(graph)
    order, bounds = bucket_order(component, components)
    rank = inverse(order) - bounds[component]
    centralities = steps.centrality(graph)
    central = np.flatnonzero(centralities >= 0)
    by_degree = np.argsort(graph.degree, kind="stable")

    def run(seed: int) -> tuple[np.ndarray, np.ndarray]:
        rng = Rng(seed)
        starts = central[np.argsort(steps.draw(rng.seed(), rank[central]), kind="stable")]
        growth = steps.Growth.of(graph, objective, by_degree, steps.draw(rng.seed(), rank))
        steps.expand(graph, objective, growth, starts)
        steps.assign_leftovers(graph, centralities, growth)
        return growth.labels, sums(component, _terms(graph, objective, growth.labels), components)

    best, to_beat = np.zeros(graph.n, np.int32), np.full(components, -np.inf)
    for labels, quality in threads.run_in_batches(run, seeds, at_once):
        better = quality > to_beat
        np.copyto(best, labels, where=better[component])
        np.copyto(to_beat, quality + TOLERANCE * np.abs(quality), where=better)
    return best


def _terms(graph: Graph, objective: Objective, labels: np.ndarray) -> np.ndarray:
    """Return the objective's term for the community that grew from each vertex, or 0."""
    if is_r(objective):
        return r_terms(graph, labels, graph.n)
    return measure(graph, labels, graph.n).values(objective)
