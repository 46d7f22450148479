"""The core of a graph on one node, and the sums over it that the evidence needs.

The *evidence* says how well a graph supports a partition. It looks only at the *core*, which lacks
the *dictated* vertices, such as leaves. ``core.evidence`` defines all three.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from commspark.core import evidence
from commspark.core.evidence import DICTATING, CoreStats, Evidence, PartitionStats, resolution_scale
from commspark.kernels.arrays import sums
from commspark.kernels.graph import UNIT, Graph, Rows
from commspark.kernels.weights import histogram
from commspark.local import threads
from commspark.local.partition import Totals, aggregate, inner_degrees, measure


def dictated_in(graph: Graph) -> np.ndarray:
    """Flag the vertices that have nearly all their weight on one edge, or on their self-loop."""

    def flags(first: int, last: int) -> np.ndarray:
        neighbours = np.diff(graph.indptr[first : last + 1])
        heaviest = np.minimum(neighbours, 1.0)
        if len(graph.weights):
            rows, weights = np.flatnonzero(neighbours), graph.weights[: graph.indptr[last]]
            heaviest[rows] = np.maximum.reduceat(weights, graph.indptr[first + rows])
        degree, looped = graph.degree[first:last], 2 * graph.loops[first:last]
        one_edge = heaviest >= DICTATING * (degree - looped)
        return (neighbours > 0) & (one_edge | (looped >= DICTATING * degree))

    return np.concatenate(threads.on_ranges(graph, flags))


def unweighted(graph: Graph) -> Graph:
    """Return the graph with a weight of 1 on each edge, and no self-loops."""
    if not len(graph.weights) and not graph.loops.any():
        return graph
    neighbours = np.diff(graph.indptr).astype(np.float64)
    return with_degrees(graph, neighbours)._replace(weights=UNIT, loops=np.zeros(graph.n))


def with_degrees(graph: Graph, degree: np.ndarray) -> Graph:
    """Return the graph with other degrees, and its carried masses scaled in proportion."""
    carried = tuple(same_share(mass, graph.degree, degree) for mass in graph.carried)
    return graph._replace(degree=degree, carried=carried)


def same_share(part: np.ndarray, whole: np.ndarray, other: np.ndarray) -> np.ndarray:
    """Return ``other * part / whole``, or 0 where ``whole`` is not positive."""
    return np.divide(part, whole, out=np.zeros(len(part)), where=whole > 0) * other


class Core(NamedTuple):
    """The core of a graph, once with its weights and once with a weight of 1 on each edge.

    To save memory, both graphs share the arcs of the whole. A vertex that the core lacks has no
    degree and no size, and ``dictated`` flags the vertices whose arcs must be ignored.
    """

    by_weight: Graph
    by_count: Graph
    dictated: np.ndarray | None = None

    @classmethod
    def of(cls, graph: Graph) -> Core:
        dictated, counts = dictated_in(graph), unweighted(graph)
        neighbours, degree = counts.degree, graph.degree
        if dictated.any():
            flags = dictated.astype(np.int32)
            neighbours = inner_degrees(counts, flags) * ~dictated
            degree = neighbours if counts is graph else inner_degrees(graph, flags)
        member = neighbours > 0
        if member.all():
            return cls(graph, counts)
        size, loops = graph.size * member, graph.loops * member
        by_count = by_weight = with_degrees(counts, neighbours)._replace(size=size)
        if counts is not graph:
            by_weight = with_degrees(graph, degree * member)._replace(size=size, loops=loops)
        return cls(by_weight, by_count, dictated if dictated.any() else None)

    def totals(self, labels: np.ndarray, count: int) -> tuple[Totals, Totals]:
        """Return the totals of these communities in the core, by weight and by count."""
        labels = self._set_apart(labels, count)

        def measured(graph: Graph) -> Totals:
            inner, volume, size, carried = measure(graph, labels, count + 1)[:4]
            return Totals(inner[:-1], volume[:-1], size[:-1], tuple(c[:-1] for c in carried))

        by_weight = measured(self.by_weight)
        return by_weight, by_weight if self.by_count is self.by_weight else measured(self.by_count)

    def own_totals(self) -> tuple[Totals, Totals]:
        """Return the totals by weight and by count, with each vertex as a community."""
        return Totals.of_singletons(self.by_weight), Totals.of_singletons(self.by_count)

    def aggregated(self, labels: np.ndarray, count: int, whole: tuple[Graph, Graph]) -> Core:
        """Return the core with a vertex for each community.

        ``whole`` is the whole graph before and after the same aggregation. If the core is that
        graph, the work is not repeated.
        """

        def coarser(graph: Graph) -> Graph:
            if self.dictated is None:
                return whole[1] if graph is whole[0] else aggregate(graph, labels, count)
            return _without_last(aggregate(graph, self._set_apart(labels, count), count + 1))

        by_weight = coarser(self.by_weight)
        is_same = self.by_count is self.by_weight
        return Core(by_weight, by_weight if is_same else coarser(self.by_count))

    def stats(self, whole: Graph) -> CoreStats:
        """Return what the evidence needs to know of this core, given the graph that it is from."""
        graph, edges = self.by_weight, round(self.by_count.total_weight)
        loops = float(graph.loops.sum())
        mean = float((graph.degree - 2 * graph.loops).sum()) / 2 / max(edges, 1)
        bins = self._histogram(mean) if len(graph.weights) and mean > 0 else None
        growth = self.growth(whole).sum()
        scale = resolution_scale(whole.total_weight, graph.total_weight, growth, graph.size.sum())
        return CoreStats(graph.total_weight, loops, edges, bins, float(scale))

    def growth(self, whole: Graph) -> np.ndarray:
        """Return each vertex's ln(whole degree / degree in the core), or 0 outside the core."""
        degree = self.by_weight.degree
        return np.log(np.divide(whole.degree, degree, out=np.ones(whole.n), where=degree > 0))

    def with_own_arcs(self) -> Graph:
        """Return the core by weight, with a copy of only those arcs that it has."""
        graph, out = self.by_weight, self.dictated
        if out is None:
            return graph
        return graph.only(~(np.repeat(out, np.diff(graph.indptr)) | out[graph.targets]))

    def _set_apart(self, labels: np.ndarray, count: int) -> np.ndarray:
        """Put the dictated vertices in one further community, so that their arcs can be dropped."""
        return labels if self.dictated is None else np.where(self.dictated, np.int32(count), labels)

    def _histogram(self, mean: float) -> np.ndarray:
        indptr, targets, weights = self.by_weight[:3]
        dictated = self.dictated

        def of_range(first: int, last: int) -> np.ndarray:
            arcs = slice(indptr[first], indptr[last])
            if dictated is None:
                return histogram(weights[arcs], mean)
            own = np.repeat(dictated[first:last], np.diff(indptr[first : last + 1]))
            return histogram(weights[arcs][~(own | dictated.take(targets[arcs]))], mean)

        return np.sum(threads.on_ranges(self.by_weight, of_range), axis=0)


def _without_last(graph: Graph) -> Graph:
    n = graph.n - 1
    graph = graph.only(graph.targets != n)
    rows = Rows(graph.indptr[:-1], *(arcs[: graph.indptr[n]] for arcs in graph[1:3]))
    carried = tuple(mass[:n] for mass in graph.carried)
    return Graph(*rows, graph.degree[:n], graph.loops[:n], graph.size[:n], carried)


def sums_for_evidence(totals: Totals) -> tuple[np.ndarray, ...]:
    """Return the inner weight, the volume and, in a graph with directions, the outgoing weight."""
    return totals.inner, totals.volume, *totals.carried[:1]


def partition_stats(
    core_stats: CoreStats, size: np.ndarray, in_core: tuple[Totals, Totals]
) -> PartitionStats:
    return PartitionStats.of(core_stats, size, in_core[1].size, *map(sums_for_evidence, in_core))


def evidence_of(graph: Graph, labels: np.ndarray, totals: Totals) -> Evidence:
    """Return how well the input supports its communities, which have these totals."""
    core = Core.of(graph)
    is_whole = core.by_count is graph
    in_core = (totals, totals) if is_whole else core.totals(labels, len(totals.size))
    core_stats = core.stats(graph)
    return Evidence(partition_stats(core_stats, totals.size, in_core), core_stats)


class EvidenceTerms(NamedTuple):
    """The terms of the evidence for many graphs. Each field has an entry for each graph."""

    inside: np.ndarray  # these five are as in a ``PartitionStats``
    chance: np.ndarray
    edges_inside: np.ndarray
    edges_chance: np.ndarray
    own_densities: np.ndarray
    communities: np.ndarray  # how many have a member in the core
    cost: np.ndarray  # the cost of their labels, in nats


class CoreSizes(NamedTuple):
    """The sizes of the cores of many graphs, which are held as one with no edge between them."""

    vertices: np.ndarray
    edges: np.ndarray  # or 1, if the core is empty
    weight: np.ndarray  # or 1, if the core is empty

    @classmethod
    def of(cls, core: Core, graphs: np.ndarray, count: int) -> CoreSizes:
        """Measure the cores. ``graphs`` says which of the ``count`` graphs each vertex is in."""
        vertices = sums(graphs, core.by_count.size, count)
        edges, weight = (sums(graphs, g.degree, count) / 2 for g in (core.by_count, core.by_weight))
        edges[vertices == 0] = weight[vertices == 0] = 1.0
        return cls(vertices, edges, weight)

    def evidence_terms(self, graphs: np.ndarray, in_core: tuple[Totals, Totals]) -> EvidenceTerms:
        """Return each graph's terms, given each community's graph and its totals in the core."""
        (by_weight, by_count), m = in_core, self.edges[graphs]
        of_edges = evidence.inside_and_expected(m, *sums_for_evidence(by_count))
        columns = (
            *evidence.inside_and_expected(self.weight[graphs], *sums_for_evidence(by_weight)),
            *of_edges,
            evidence.saving_at_own_density(*of_edges, m),
            by_count.size > 0,
            evidence.ln_factorial(by_count.size),
        )
        *found, orders = (sums(graphs, column, len(self.edges)) for column in columns)
        return EvidenceTerms._make(
            [*found, evidence.cost_of_labels(self.vertices, found[-1], orders)]
        )
