"""Measures, splits and aggregates partitions of a graph on one node.

A partition is an array of *labels*, with each vertex's community. *Compact* labels run from 0 with
no gaps. A community's *volume* is the sum of its degrees.
"""

from __future__ import annotations

import functools
from collections.abc import Iterable
from contextlib import nullcontext
from typing import Any, NamedTuple

import numpy as np

from commspark.kernels import communities, rule_marks
from commspark.kernels.arrays import bucket_order, factorize, plain, renumber, sums
from commspark.kernels.graph import Graph, Rows
from commspark.kernels.moves import NONE, Scratch, State
from commspark.kernels.objectives import values
from commspark.local import spill, threads
from commspark.local.threads import cuts
from commspark.objectives import Objective, Statistics

_ARCS_MERGED_AT_ONCE = 1 << 21  # by all threads together
_JOBS_OF_A_THREAD = 8  # so that the threads end at nearly the same time


class Totals(NamedTuple):
    """Sums over the members of communities. Each array has an entry for each community."""

    inner: np.ndarray  # twice the weight inside
    volume: np.ndarray
    size: np.ndarray
    carried: tuple[np.ndarray, ...] = ()  # the sums of the masses in ``Graph.carried``
    positive: np.ndarray | None = None  # in a signed graph, ``inner`` for the positive edges only

    @classmethod
    def of_singletons(cls, graph: Graph) -> Totals:
        return cls(2 * graph.loops, graph.degree, graph.size, graph.carried)

    def statistics(self, objective: Objective) -> Any:
        """Return the ``Statistics`` that the objective reads, with arrays in place of numbers."""
        inner: Any = (
            self.inner
            if objective.takes_negative_weights or self.positive is None
            else self.positive
        )
        masses: Any = objective.masses_among(self.volume, self.size, self.carried)
        return Statistics(inner, masses)

    def values(self, objective: Objective) -> np.ndarray:
        return values(objective, *self.statistics(objective))

    def quality(self, objective: Objective) -> float:
        """Return the objective. ``cumsum`` adds in a fixed order; ``sum`` varies by version."""
        return float(np.cumsum(self.values(objective))[-1:].sum())

    def approximate_columns(self, total_weight: float) -> dict[str, np.ndarray]:
        """Return the columns of the table of communities, from these totals alone.

        The conductance then rests on two differences, in which a very light edge can be lost.
        """
        leaving = self.volume - (self.inner if self.positive is None else self.positive)
        leaving[leaving <= 1e-12 * self.volume] = 0.0
        return self.columns(leaving, 2 * total_weight - self.volume)

    def columns(self, leaving: np.ndarray, rest: np.ndarray) -> dict[str, np.ndarray]:
        """Return the columns of the table of communities.

        ``leaving`` is the weight that leaves each community, and ``rest`` the volume of all others.
        Conductance is ``leaving`` over the smaller side's volume, or 0 if nothing leaves.
        """
        smaller = np.maximum(np.minimum(self.volume, rest), leaving)
        return {
            "size": self.size.astype(np.int64),
            "internal_weight": self.inner / 2,
            "volume": self.volume,
            "conductance": np.divide(leaving, smaller, out=np.zeros(len(rest)), where=leaving > 0),
        }


class Partition(NamedTuple):
    """Connected communities, numbered in the order of their first vertices."""

    labels: np.ndarray
    quality: float

    def beats(self, other: Partition) -> bool:
        return self.quality > other.quality + 1e-12 * abs(other.quality)


def best_of(partitions: Iterable[Partition]) -> Partition:
    """Return the best partition, or the first of them if several are equally good."""
    return functools.reduce(lambda best, other: other if other.beats(best) else best, partitions)


def best_of_both(
    graph: Graph, objective: Objective, first: Partition, second: Partition
) -> Partition:
    """Return a partition that is at least as good as both, and has only their communities.

    Communities of the two that overlap, directly or through others, form a *component*. An
    objective is a sum over communities, so each component can take the better partition by itself.
    """
    counts = [int(each.labels.max()) + 1 for each in (first, second)]
    both = first.labels, second.labels + np.int32(counts[0])
    components = singletons(sum(counts))
    communities.unite_pairs(*both, components)
    communities.flatten(components)
    ours, theirs = (
        sums(own, measure(graph, each.labels, len(own)).values(objective), counts[0])
        for each, own in zip((first, second), np.split(components, counts[:1]))
    )
    gains = np.where(theirs - ours > 1e-12 * np.abs(ours), theirs - ours, 0.0)
    labels = compact(np.where(gains[components[first.labels]] > 0, both[1], both[0]))[0]
    return Partition(labels, first.quality + float(np.cumsum(gains)[-1]))


def singletons(n: int) -> np.ndarray:
    return np.arange(n, dtype=np.int32)


def compact(labels: np.ndarray) -> tuple[np.ndarray, int]:
    """Return labels from 0 with no gaps, in order of first appearance, and their count."""
    return renumber(labels, int(labels.max(initial=0)) + 1)


def overlay(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Return labels that are equal where both of these are, for ``split_disconnected``.

    They are hashes, so two other vertices get the same label one time in four billion.
    """
    return first * np.int32(0x61C88647) + second


def exact_overlay(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Return labels that are equal where both of these are, and nowhere else."""
    return factorize(first.astype(np.int64) << 32 | second)[1]


def inner_degrees(graph: Graph, labels: np.ndarray) -> np.ndarray:
    """Return each vertex's weight to its own community, in which a self-loop counts twice."""
    inner = np.empty(graph.n)
    threads.on_ranges(graph, lambda a, b: communities.inner_degrees(graph, labels, a, b, inner))
    return inner


def measure(graph: Graph, labels: np.ndarray, count: int) -> Totals:
    """Return the totals of the communities, whose labels are below ``count``."""
    columns = inner_degrees(graph, labels), graph.degree, graph.size
    inner, volume, size = _sums_of(columns, labels, count)
    return Totals(inner, volume, size, _sums_of(graph.carried, labels, count))


def _sums_of(
    columns: Iterable[np.ndarray], labels: np.ndarray, count: int
) -> tuple[np.ndarray, ...]:
    """Return each column's sum in each community, added in the order of the vertices."""
    jobs = [(plain(column, np.float64), np.zeros(count)) for column in columns]
    with (
        nullcontext()
        if len(labels) >= threads.ARCS_FOR_PARALLEL_STEP
        else threads.single_threaded()
    ):
        threads.run(lambda job: communities.add_up(labels, *job), jobs)
    return tuple(totals for _, totals in jobs)


def state_of(graph: Graph, objective: Objective, labels: np.ndarray, sized: bool = False) -> State:
    """Return the state that moves start from. The labels must be below n.

    The state has n further, spare communities for vertices to move into. ``sized`` makes it track
    the sizes of communities even if the objective does not need them.
    """
    count, masses = 2 * graph.n, graph.masses(objective)
    sized = sized or objective.uses_inner or objective.cap < np.inf
    return State(
        labels.copy(),
        _sums_of(masses, labels, count),
        sums(labels, inner_degrees(graph, labels), count) if objective.uses_inner else NONE,
        sums(labels, graph.size, count) if sized else NONE,
        masses,
        rule_marks.Holdings.of(graph.marks, labels),
    )


def thread_jobs(graph: Graph, labels: np.ndarray, order: np.ndarray) -> list[np.ndarray]:
    """Cut the vertices into jobs of whole communities, each of which keeps the given order.

    A community's vertices come close together, so that what they share stays in the CPU's cache.
    """
    if len(graph.targets) < threads.ARCS_FOR_PARALLEL_STEP:
        return [order]
    members, bounds = communities.by_low_bits(labels, order)
    ranges = cuts(bounds, graph.n // (_JOBS_OF_A_THREAD * threads.available()))
    return [members[bounds[first] : bounds[last]] for first, last in ranges]


def split_disconnected(graph: Graph, labels: np.ndarray) -> tuple[np.ndarray, int]:
    """Give each connected piece of a community a compact label. Return those and their count."""
    parent = singletons(graph.n)
    threads.run(
        lambda vertices: communities.unite_inside(graph, labels, vertices, parent),
        thread_jobs(graph, labels, singletons(graph.n)),
    )
    communities.flatten(parent)
    return renumber(parent, graph.n)


def named_after_members(labels: np.ndarray, ids: np.ndarray) -> np.ndarray:
    """Return, for each vertex, the id of the last member of its community."""
    member = np.empty(labels.max(initial=-1) + 1, np.int64)
    member[labels] = ids
    return member[labels]


def connected_components(graph: Graph) -> tuple[np.ndarray, int]:
    """Return each vertex's connected component, and the number of components."""
    return split_disconnected(graph, np.zeros(graph.n, np.int32))


def evaluate(graph: Graph, objective: Objective, labels: np.ndarray) -> Partition:
    """Split what is disconnected, which lowers no objective, and score the result."""
    labels, count = split_disconnected(graph, labels)
    return Partition(labels, measure(graph, labels, count).quality(objective))


def aggregate(graph: Graph, labels: np.ndarray, count: int) -> Graph:
    """Return the graph with a vertex for each community. The labels must be compact."""
    threads.give_back_memory(graph)
    members, bounds = bucket_order(labels, count)
    inner, indptr = np.empty(count), np.zeros(count + 1, np.int64)
    n_threads = min(threads.for_graph(graph), threads.affordable(12 * count, graph))
    ranges = [(0, count, len(graph.targets))]
    if len(graph.targets) >= threads.ARCS_FOR_PARALLEL_STEP:
        load = communities.arcs_before(graph.indptr, labels, count)
        at_once = min(len(graph.targets) // _JOBS_OF_A_THREAD, _ARCS_MERGED_AT_ONCE)
        arcs = at_once // max(n_threads, 2)
        ranges = [(a, b, load[b] - load[a]) for a, b in cuts(load, arcs)]
    most_arcs = max(arcs for *_, arcs in ranges)
    buffers = [
        (Scratch.of(count), np.empty(most_arcs, np.int32), np.empty(most_arcs))
        for _ in range(n_threads)
    ]
    targets, weights = spill.SpillingArray(np.int32), spill.SpillingArray(np.float64)

    def merge(span: tuple[int, int, int], thread: int) -> Rows:
        (first, last, _), (scratch, own_targets, own_weights) = span, buffers[thread]
        rows = Rows(np.empty(last - first + 1, np.int64), own_targets, own_weights)
        own_bounds = bounds[first : last + 1]
        communities.merge_rows(graph, labels, members, own_bounds, rows, inner[first:last], scratch)
        indptr[first + 1 : last + 1] = np.diff(rows.indptr)
        return rows

    def keep(rows: Rows) -> None:
        targets.append(rows.targets[: rows.indptr[-1]])
        weights.append(rows.weights[: rows.indptr[-1]])

    threads.in_order(merge, keep, ranges, n_threads)
    np.cumsum(indptr, out=indptr)
    degree, loops, size = _sums_of((graph.degree, graph.loops, graph.size), labels, count)
    carried = _sums_of(graph.carried, labels, count)
    coarse = Graph(indptr, targets.done(), weights.done(), degree, loops + inner / 2, size, carried)
    # A vertex with no neighbour never moves, so it needs no marks.
    return coarse._replace(
        marks=rule_marks.of_supervertices(graph.marks, labels, indptr[1:] > indptr[:-1])
    )


def coarse_labels(supervertices: np.ndarray, count: int, labels: np.ndarray) -> np.ndarray:
    """Return a compact label for each supervertex, whose members must all share one label."""
    coarse = np.empty(count, np.int32)
    coarse[supervertices] = labels
    return compact(coarse)[0]
