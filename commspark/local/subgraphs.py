"""Takes chosen sets of vertices as graphs of their own, called *subgraphs*.

A step in Python for each subgraph would be far too slow. So many subgraphs make one graph with no
edge between them, a *batch*, on which the ordinary kernels run. A batch is small enough for the
CPU's cache, unless it is a single large subgraph.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple, TypeVar

import numpy as np

from commspark.kernels import rule_marks
from commspark.kernels.arrays import bucket_order
from commspark.kernels.graph import UNIT, Graph, Rows, degrees
from commspark.kernels.rng import Rng
from commspark.local import threads
from commspark.local.evidence_core import with_degrees

T = TypeVar("T")

_ARCS_IN_A_BATCH = 1 << 19


class SubgraphBatch(NamedTuple):
    """Subgraphs with only their inside edges. Each vertex keeps its degree in the whole graph."""

    graph: Graph
    subgraph: np.ndarray  # each vertex's subgraph: rising from 0, with no gaps
    vertices: np.ndarray  # each vertex's number in the whole graph

    def standalone(self) -> Graph:
        """Return the graph with no self-loops, and with the degrees that its own edges give."""
        loops = np.zeros(self.graph.n)
        degree = degrees(Rows(*self.graph[:3]), loops, signed=False).astype(np.float64)
        return with_degrees(self.graph, degree)._replace(loops=loops)


def on_each_batch(
    function: Callable[[SubgraphBatch, Rng], T],
    graph: Graph,
    labels: np.ndarray,
    chosen: np.ndarray,
    rng: Rng,
    arcs: int = _ARCS_IN_A_BATCH,
) -> list[tuple[np.ndarray, T]]:
    """Call the function on batches of the communities that ``chosen`` flags, on several threads.

    Returns each batch's vertices, and the function's value.
    """
    if not chosen.any():
        return []
    members = np.flatnonzero(chosen[labels]).astype(np.int32)
    subgraph = (np.cumsum(chosen, dtype=np.int32) - 1)[labels[members]]
    order, bounds = bucket_order(subgraph, int(np.count_nonzero(chosen)))
    members, subgraph = members[order], subgraph[order]
    position = np.full(graph.n, -1, np.int32)
    position[members] = np.arange(len(members), dtype=np.int32)
    arcs_before = np.append(0, np.cumsum(np.diff(graph.indptr)[members]))[bounds]
    is_large = np.diff(arcs_before) >= max(arcs, _ARCS_IN_A_BATCH)
    begins = (np.diff(arcs_before[:-1] // arcs, prepend=-1) > 0) | is_large
    cuts = bounds[np.append(np.flatnonzero(begins), -1)].tolist()

    def run(job: tuple[int, int, Rng]) -> tuple[np.ndarray, T]:
        first, last, stream = job
        own = members[first:last]
        inside = _induced(graph, labels, own, position, first)
        batch = SubgraphBatch(inside, subgraph[first:last] - subgraph[first], own)
        return own, function(batch, stream)

    jobs = [(first, last, rng.fork()) for first, last in zip(cuts, cuts[1:])]
    # A large subgraph has all the threads to itself, and the others one each.
    large = [job for job, flag in zip(jobs, is_large[begins]) if flag]
    small = [job for job, flag in zip(jobs, is_large[begins]) if not flag]
    return [*map(run, large), *threads.run(run, small)]


def _induced(
    graph: Graph, labels: np.ndarray, vertices: np.ndarray, position: np.ndarray, first: int
) -> Graph:
    """Return these vertices, numbered by ``position - first``, with edges inside communities."""
    if len(vertices) == graph.n and labels.min() == labels.max():
        return graph
    rows = rows_of(graph, vertices)
    rows = rows.only(labels.take(rows.targets) == labels[vertices].repeat(np.diff(rows.indptr)))
    return rows._replace(targets=position.take(rows.targets) - np.int32(first))


def induced_subgraph(graph: Graph, chosen: np.ndarray) -> Graph:
    """Return the flagged vertices, with the edges between them and their whole degrees."""
    rows = rows_of(graph, np.flatnonzero(chosen))
    rows = rows.only(chosen.take(rows.targets))
    return rows._replace(targets=(np.cumsum(chosen, dtype=np.int32) - 1).take(rows.targets))


def rows_of(graph: Graph, vertices: np.ndarray) -> Graph:
    """Return these vertices with all their arcs, whose targets are still the whole graph's."""
    lengths = graph.indptr[vertices + 1] - graph.indptr[vertices]
    indptr = np.append(0, np.cumsum(lengths))
    arcs = np.repeat(graph.indptr[vertices] - indptr[:-1], lengths)
    arcs += np.arange(len(arcs))
    return Graph(
        indptr,
        graph.targets.take(arcs),
        graph.weights.take(arcs) if len(graph.weights) else UNIT,
        graph.degree[vertices],
        graph.loops[vertices],
        graph.size[vertices],
        tuple(mass[vertices] for mass in graph.carried),
        marks=rule_marks.of_subgraph(graph.marks, vertices, graph.n),
    )
