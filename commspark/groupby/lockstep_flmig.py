"""FLMIG for many small graphs at once, which all take each step together.

Calling kernels from Python costs fifty times their work on a graph of a hundred edges. So this is
``local.algorithms.flmig`` again, step for step and seed for seed, with an array over the graphs in
place of each number. That module explains the steps, and a test holds both to the same labels.

The graphs are held as one, with no edge between them. A graph's *own* labels start at 0.
Labels over all the graphs run on from one graph to the next, and ``Graphs.own`` converts them.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property, reduce
from typing import Any, NamedTuple

import numpy as np

from commspark.kernels import lockstep_moves
from commspark.kernels.arrays import sums
from commspark.kernels.graph import Graph
from commspark.kernels.moves import NONE, MoveLimits, Scratch, State
from commspark.kernels.rng import Streams, hashes_of_pairs
from commspark.local.algorithms import flmig
from commspark.local.algorithms.effort import work
from commspark.local.moving import visits_to
from commspark.local.multilevel import Cycle
from commspark.local.partition import (
    aggregate,
    coarse_labels,
    compact,
    measure,
    overlay,
    singletons,
    split_disconnected,
    state_of,
)
from commspark.local.subgraphs import rows_of
from commspark.objectives import Objective
from commspark.options import Options


class Partitions(NamedTuple):
    labels: np.ndarray  # of each vertex
    quality: np.ndarray  # of each graph

    def beat(self, others: Partitions) -> np.ndarray:
        """Flag the graphs in which this partition is better than the other."""
        return self.quality > others.quality + 1e-12 * np.abs(others.quality)


@dataclass(frozen=True)
class Graphs:
    """Many graphs as one. Graph g starts at ``starts[g]``, and has row g of ``constants``."""

    graph: Graph
    starts: np.ndarray
    objective: Objective
    constants: np.ndarray

    @cached_property
    def sizes(self) -> np.ndarray:
        return np.diff(self.starts)

    @cached_property
    def arcs(self) -> np.ndarray:
        return np.diff(self.graph.indptr[self.starts])

    @cached_property
    def firsts(self) -> np.ndarray:
        """The first vertex of each vertex's graph."""
        return self.spread(self.starts[:-1].astype(np.int32))

    def spread(self, values: np.ndarray) -> np.ndarray:
        """Give each vertex the value of its graph."""
        return values.repeat(self.sizes)

    def singletons(self) -> np.ndarray:
        return singletons(self.graph.n) - self.firsts

    def some(self, chosen: np.ndarray) -> tuple[Graphs, Any]:
        """Return the graphs at these rising positions, and an index for their vertices."""
        if len(chosen) == len(self.sizes):
            return self, slice(None)
        starts = np.append(0, np.cumsum(self.sizes[chosen]))
        shifts = self.starts[chosen] - starts[:-1]
        vertices = shifts.repeat(self.sizes[chosen]) + np.arange(starts[-1])
        rows = rows_of(self.graph, vertices)
        rows.targets[:] -= shifts.astype(np.int32).repeat(self.arcs[chosen])
        return Graphs(rows, starts, self.objective, self.constants[chosen]), vertices

    def bounds(self, labels: np.ndarray, count: int) -> np.ndarray:
        """Return where each graph's communities start, given compact labels over all graphs."""
        return np.append(labels[self.starts[:-1]], count).astype(np.int64)

    def own(self, labels: np.ndarray) -> np.ndarray:
        """Turn compact labels over all the graphs into those of each graph."""
        return labels - self.spread(labels[self.starts[:-1]])

    def counts(self, labels: np.ndarray) -> np.ndarray:
        """Count each graph's communities, given each graph's own compact labels."""
        return np.maximum.reduceat(labels, self.starts[:-1]) + 1

    def aggregated(self, supervertices: np.ndarray, count: int) -> Graphs:
        """Return the graphs of the supervertices, whose labels are compact over all the graphs."""
        coarse = aggregate(self.graph, supervertices, count)
        return Graphs(coarse, self.bounds(supervertices, count), self.objective, self.constants)

    def coarse_labels(
        self, supervertices: np.ndarray, coarse: Graphs, labels: np.ndarray
    ) -> np.ndarray:
        """Give each supervertex the label of its members, which must all have the same one."""
        return coarse.own(coarse_labels(supervertices, coarse.graph.n, labels + self.firsts))

    def state(self, labels: np.ndarray) -> State:
        return state_of(self.graph, self.objective, labels + self.firsts)

    def order(self, rng: Streams) -> np.ndarray:
        """Return the vertices of each graph in a random order, graph after graph."""
        return lockstep_moves.shuffled_each(self.starts, rng.seeds())

    def for_kernels(self) -> tuple[Any, ...]:
        return self.graph, self.objective, self.constants, self.starts

    def either(self, flags: np.ndarray, one: Partitions, other: Partitions) -> Partitions:
        """Return one partition for the flagged graphs, and the other for the rest."""
        labels = np.where(self.spread(flags), one.labels, other.labels)
        return Partitions(labels, np.where(flags, one.quality, other.quality))

    def better(self, best: Partitions, other: Partitions) -> Partitions:
        return self.either(other.beat(best), other, best)


def solve(graphs: Graphs, options: Options) -> np.ndarray:
    """Return the labels that FLMIG gives each graph. Each must have an edge."""
    iterations, patience = flmig.budgets(options, graphs.arcs, graphs.sizes)
    rng, labels = Streams.of(options.seed, len(patience)), np.empty(graphs.graph.n, np.int32)
    for iterates in (False, True):
        if len(chosen := np.flatnonzero((iterations > 0) == iterates)):
            (some, vertices), streams = graphs.some(chosen), rng.some(chosen)
            if iterates:
                budgets = iterations[chosen], patience[chosen]
                labels[vertices] = _iterated(some, options, streams, *budgets)
            else:
                labels[vertices] = _fresh(some, streams).labels
    return labels


def _iterated(
    graphs: Graphs, options: Options, rng: Streams, iterations: np.ndarray, patience: np.ndarray
) -> np.ndarray:
    best = _begin(graphs, options, rng)
    leader, current = (Partitions(best.labels.copy(), best.quality.copy()) for _ in range(2))
    temperature = flmig.FIRST_TEMPERATURE * np.abs(best.quality)
    idle, stalled, number = np.zeros_like(patience), np.zeros_like(patience), 1
    while (is_active := (number <= iterations) & (idle < patience)).any():
        if len(chosen := np.flatnonzero(is_active & (stalled == flmig.STALL))):
            some, vertices = graphs.some(chosen)
            begun = _begin(some, options, rng.some(chosen))
            for partitions in (leader, current):
                partitions.labels[vertices], partitions.quality[chosen] = begun
            stalled[chosen] = 0
        chosen = np.flatnonzero(is_active)
        (some, vertices), streams = graphs.some(chosen), rng.some(chosen)
        now, leading = (
            Partitions(p.labels[vertices], p.quality[chosen]) for p in (current, leader)
        )
        candidate, offspring = _iterate(some, options, now, leading, streams, number)
        accepted = _accepts(now.quality - candidate.quality, temperature[chosen], streams)
        leads = offspring.beat(leading)
        now = some.either(leads, offspring, some.either(accepted, candidate, now))
        current.labels[vertices], current.quality[chosen] = now
        leader.labels[vertices], leader.quality[chosen] = some.either(leads, offspring, leading)
        stalled[chosen] = np.where(leads, 0, stalled[chosen] + 1)
        idle = np.where(leader.beat(best), 0, idle + 1)
        best = graphs.better(best, leader)
        temperature = temperature * options.cooling
        number = number + 1
    return best.labels


def _accepts(loss: np.ndarray, temperature: np.ndarray, rng: Streams) -> np.ndarray:
    accepted = loss < 0
    drawn = np.flatnonzero(~accepted & (temperature > 0))
    with np.errstate(over="ignore"):
        accepted[drawn] = rng.some(drawn).uniform() < np.exp(-loss[drawn] / temperature[drawn])
    return accepted


def _begin(graphs: Graphs, options: Options, rng: Streams) -> Partitions:
    return _cross(graphs, options, [_fresh(graphs, rng.fork()) for _ in range(2)], rng)


def _iterate(
    graphs: Graphs,
    options: Options,
    current: Partitions,
    leader: Partitions,
    rng: Streams,
    number: int,
) -> tuple[Partitions, Partitions]:
    candidate, streams = _rebuild(graphs, options, current.labels, rng.fork()), rng.fork()
    if flmig.crosses_with_fresh(number):
        other = _fresh(graphs, streams)
    else:
        other = _improve(graphs, _anneal(graphs, current.labels, streams), streams, flmig.REFINED)
    return candidate, _cross(graphs, options, [leader, candidate, other], rng)


def _fresh(graphs: Graphs, rng: Streams) -> Partitions:
    return _improve(graphs, graphs.singletons(), rng, flmig.QUICK_CYCLE)


def _rebuild(graphs: Graphs, options: Options, labels: np.ndarray, rng: Streams) -> Partitions:
    n, order = graphs.graph.n, graphs.order(rng)
    counts = (options.beta * graphs.sizes).astype(np.int64)
    removed, labels = order[graphs.singletons() < graphs.spread(counts)], labels + graphs.firsts
    labels[removed] = n + removed
    state = state_of(graphs.graph, graphs.objective, compact(labels)[0])
    arguments = state, order, counts, Scratch.of(n), options.epsilon, rng.seeds()
    lockstep_moves.reinsert_each(*graphs.for_kernels(), *arguments)
    return _improve(graphs, graphs.own(compact(state.labels)[0]), rng, flmig.REFINED)


def _cross(graphs: Graphs, options: Options, parents: list[Partitions], rng: Streams) -> Partitions:
    best = reduce(graphs.better, parents)
    supervertices, count = split_disconnected(
        graphs.graph, reduce(overlay, (parent.labels for parent in parents))
    )
    overlaid = graphs.aggregated(supervertices, count)
    starts = graphs.coarse_labels(supervertices, overlaid, best.labels), overlaid.singletons()
    found = overlaid.better(
        *(_improve(overlaid, start, rng.fork(), flmig.REFINED) for start in starts)
    )
    rebuilds = flmig.overlay_rebuilds(*(work(each.arcs, each.sizes) for each in (graphs, overlaid)))
    for done in range(rebuilds.max()):
        chosen = np.flatnonzero(rebuilds > done)
        some, vertices = overlaid.some(chosen)
        before = Partitions(found.labels[vertices], found.quality[chosen])
        rebuilt = _rebuild(some, options, before.labels, rng.some(chosen))
        found.labels[vertices], found.quality[chosen] = some.better(before, rebuilt)
    return graphs.better(best, Partitions(found.labels[supervertices], found.quality))


def _improve(graphs: Graphs, labels: np.ndarray, rng: Streams, cycle: Cycle) -> Partitions:
    """Run a V-cycle, split what is disconnected, and score the result."""
    labels, count = split_disconnected(graphs.graph, _v_cycle(graphs, labels, rng, cycle))
    owners = np.arange(len(graphs.sizes)).repeat(np.diff(graphs.bounds(labels, count)))
    objective = type(graphs.objective)(graphs.constants[owners].T)
    values = objective.value(measure(graphs.graph, labels, count).statistics(objective))
    return Partitions(graphs.own(labels), sums(owners, np.asarray(values), len(graphs.sizes)))


def _v_cycle(graphs: Graphs, labels: np.ndarray, rng: Streams, cycle: Cycle) -> np.ndarray:
    labels = _move(graphs, labels, rng, cycle)
    chosen = np.flatnonzero(graphs.counts(labels) < graphs.sizes)
    if not len(chosen):
        return labels
    (some, vertices), rng = graphs.some(chosen), rng.some(chosen)
    supervertices = own = labels[vertices]
    if cycle.refine:
        subcommunities = _refine(some, own, rng)
        is_poor = some.counts(subcommunities) > (1 - cycle.least_shrinking) * some.sizes
        supervertices = np.where(some.spread(is_poor), own, subcommunities)
    supervertices, count = compact(supervertices + some.firsts)
    coarse = some.aggregated(supervertices, count)
    start = some.coarse_labels(supervertices, coarse, own) if cycle.refine else coarse.singletons()
    labels[vertices] = _move(some, _v_cycle(coarse, start, rng, cycle)[supervertices], rng, cycle)
    return labels


def _move(graphs: Graphs, labels: np.ndarray, rng: Streams, cycle: Cycle) -> np.ndarray:
    state = graphs.state(labels)
    _sweep(graphs, state, NONE, graphs.order(rng), cycle.schedule.stop_share)
    return graphs.own(compact(state.labels)[0])


def _sweep(
    graphs: Graphs, state: State, inertia: np.ndarray, order: np.ndarray, stop_share: float
) -> None:
    n = graphs.graph.n
    buffers = visits_to(order, n), Scratch.of(state.communities), np.empty(n, np.int32)
    lockstep_moves.move_each(
        *graphs.for_kernels(), state, MoveLimits(inertia), *buffers, stop_share
    )


def _refine(graphs: Graphs, labels: np.ndarray, rng: Streams) -> np.ndarray:
    n, subcommunities = graphs.graph.n, graphs.state(graphs.singletons())
    buffers = np.zeros(n, np.bool_), Scratch.of(n)
    lockstep_moves.refine_each(
        *graphs.for_kernels(), subcommunities, labels, graphs.order(rng), *buffers
    )
    return graphs.own(compact(subcommunities.labels)[0])


def _anneal(graphs: Graphs, labels: np.ndarray, rng: Streams) -> np.ndarray:
    state, positions = graphs.state(labels), graphs.singletons()
    sweeps = flmig.annealing_sweeps(work(graphs.arcs, graphs.sizes))
    weight = np.add.reduceat(
        abs(graphs.graph.arc_weights()), graphs.graph.indptr[graphs.starts[:-1]]
    )
    heat = weight / graphs.arcs * (0.1 + 0.8 * rng.uniform())
    for left in range(sweeps.max(), 0, -1):
        # A graph with fewer sweeps joins in later. Until then it draws nothing, and nothing moves.
        chosen, seeds = np.flatnonzero(sweeps >= left), np.zeros((2, len(sweeps)), np.int64)
        seeds[:, chosen] = [rng.some(chosen).seeds() for _ in range(2)]
        draws = hashes_of_pairs(graphs.spread(seeds[0]), positions) * 2.0**-64 + (0.5 + 2.0**-53)
        inertia = graphs.spread(heat * left / sweeps) * np.log(draws)
        inertia[graphs.spread(sweeps < left)] = np.inf
        _sweep(
            graphs, state, inertia, lockstep_moves.shuffled_each(graphs.starts, seeds[1]), np.inf
        )
    return graphs.own(compact(state.labels)[0])
