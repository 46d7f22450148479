"""Moves vertices between communities on one node, with the kernels of ``kernels.moves``.

A *sweep* visits each of some vertices once, and moves it if that gains. A move *wakes* neighbours,
so that the next sweep visits them. A vertex's *inertia* is a gain that its move must exceed.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from commspark.kernels import moves
from commspark.kernels.graph import Graph
from commspark.kernels.moves import NONE, MoveLimits, Scratch, State, Visits
from commspark.kernels.rng import Rng, hashes, shuffled
from commspark.local import threads
from commspark.local.partition import compact, singletons, state_of, thread_jobs
from commspark.objectives import Objective
from commspark.progress import advance

_WAVES = 8
_SLICES = 8
_MAPPED_BYTES = 32 << 20  # on Linux, a larger array of zeros takes no memory until it is written to
_SHARED_SWEEPS = 12  # after these, one thread finishes: its moves always gain, so they end


class Schedule(NamedTuple):
    """Which vertices the sweeps visit, and when the sweeps stop."""

    prune: bool = True  # visit only those whose neighbourhood changed
    stop_share: float = 0.0  # stop once a smaller share of the vertices moves
    displace: bool = True  # under rules, let a vertex take the place of one that keeps it out


def move(
    graph: Graph,
    objective: Objective,
    labels: np.ndarray,
    rng: Rng,
    schedule: Schedule,
    inertia: np.ndarray = NONE,
) -> tuple[np.ndarray, int]:
    """Move until the schedule ends. Return labels from 0, with no gaps, and their count."""
    threads.give_back_memory(graph)
    state, limits = state_of(graph, objective, labels), MoveLimits(inertia)
    order = shuffled(graph.n, rng.seed())
    visits = visits_to(order, graph.n)
    scratch, queue = Scratch.of(state.communities), np.empty(graph.n, np.int32)
    team = None
    if (
        len(graph.targets) >= threads.ARCS_FOR_PARALLEL_STEP
        and not len(state.size)
        and state.holdings is None
    ):
        team = _Team(graph, objective, state, limits)
    sweeps, to_displace = 0, order  # the vertices that may next displace another
    displaces = schedule.displace and state.holdings is not None
    while len(visits.vertices) or displaces:
        sweeps += 1
        arcs = len(graph.targets) * len(visits.vertices) // graph.n
        if team and arcs >= threads.ARCS_FOR_PARALLEL_STEP // 2 and sweeps <= _SHARED_SWEEPS:
            moved = team.sweep(visits)
        else:
            moved = moves.sweep(graph, objective, state, limits, visits, scratch, True)
            if team:
                team.stale.append(visits.log[:moved].copy())
        advance(0.25)
        enough = max(1, schedule.stop_share * graph.n)
        if moved < enough and displaces:
            trying = visits._replace(vertices=to_displace)
            moved = moves.displace(graph, objective, state, inertia, trying, scratch)
            if len(graph.targets) >= threads.ARCS_FOR_PARALLEL_RUNS:
                to_displace = order[visits.woken[order]]
        if moved < enough:
            break
        if schedule.prune:
            visits = visits._replace(vertices=queue[: moves.flagged(order, visits.woken, queue)])
    return compact(state.labels)


class _Team:
    """Runs sweeps on several threads, with a result that does not depend on their number.

    A sweep is cut into waves, and a wave into a fixed number of slices. Each slice runs on a
    private copy of the state as the wave found it, and its moves are committed in slice order.
    """

    def __init__(
        self, graph: Graph, objective: Objective, state: State, limits: MoveLimits
    ) -> None:
        self.graph, self.objective, self.state, self.limits = graph, objective, state, limits
        # The n spare communities of a state cost memory too, unless the system maps their array.
        touched = graph.n if 8 * state.communities > _MAPPED_BYTES else state.communities
        bytes_each = 4 * graph.n + (8 * len(state.mass) + 12) * touched  # labels, masses, scratch
        self.members = [
            (_copy_of(state), Scratch.of(state.communities))
            for _ in range(min(threads.affordable(bytes_each, graph), _SLICES))
        ]
        self.stale: list[np.ndarray] = []  # logs of moves that the copies lack

    def sweep(self, visits: Visits) -> int:
        moved = 0
        for wave in range(_WAVES):
            start, stop = (len(visits.vertices) * p // _WAVES for p in (wave, wave + 1))
            log = self._wave(Visits(visits.vertices[start:stop], visits.woken, visits.log))
            moves.commit(log, self.state)
            self.stale = [log]
            moved += len(log)
        return moved

    def _wave(self, visits: Visits) -> np.ndarray:
        visits.woken[visits.vertices] = False
        cuts = [len(visits.vertices) * s // _SLICES for s in range(_SLICES + 1)]
        pending, logs = iter(range(_SLICES)), [visits.log] * _SLICES

        def work(member: tuple[State, Scratch]) -> None:
            copy, scratch = member
            for log in self.stale:
                moves.restore(log, self.state, copy)
            for s in pending:
                span = slice(cuts[s], cuts[s + 1])
                mine = Visits(visits.vertices[span], visits.woken, visits.log[span])
                moved = moves.sweep(
                    self.graph, self.objective, copy, self.limits, mine, scratch, False
                )
                logs[s] = mine.log[:moved]
                moves.restore(logs[s], self.state, copy)

        threads.run(work, self.members)
        return np.concatenate(logs)


def _copy_of(state: State) -> State:
    """Copy a state before any move. In a large array, its untouched spares take no memory."""
    n, masses = len(state.labels), tuple(np.zeros(state.communities) for _ in state.mass)
    for copy, mass in zip(masses, state.mass):
        copy[:n] = mass[:n]
    return state._replace(labels=state.labels.copy(), mass=masses)


def anneal(
    graph: Graph, objective: Objective, labels: np.ndarray, rng: Rng, sweeps: int
) -> np.ndarray:
    """Run sweeps in which a vertex may move at a random loss, which shrinks with each sweep."""
    n, state = graph.n, state_of(graph, objective, labels)
    visits = visits_to(singletons(n), n)
    scratch = Scratch.of(state.communities)
    # About what one arc adds to a gain.
    unit = (
        1 / np.sqrt(len(graph.targets)) if objective.uses_inner else abs(graph.arc_weights()).mean()
    )
    heat = unit * (0.1 + 0.8 * rng.uniform())
    for left in range(sweeps, 0, -1):
        draws = hashes(rng.seed(), np.arange(n)) * 2.0**-64 + (0.5 + 2.0**-53)
        limits = MoveLimits(heat * left / sweeps * np.log(draws))
        visits = visits._replace(vertices=shuffled(n, rng.seed()))
        moves.sweep(graph, objective, state, limits, visits, scratch, True)
    return compact(state.labels)[0]


def refine(
    graph: Graph, objective: Objective, labels: np.ndarray, rng: Rng
) -> tuple[np.ndarray, int]:
    """Cut each community into connected subcommunities. Return compact labels and their count."""
    # A subset of a community can break no rule, so the marks are left out.
    subcommunities = state_of(graph.unmarked(), objective, singletons(graph.n))
    is_merged = np.zeros(graph.n, np.bool_)
    # A thread touches only its own communities, so all threads can share one array of links.
    links, most_arcs = np.zeros(graph.n), np.diff(graph.indptr).max(initial=0)

    def grow(vertices: np.ndarray) -> None:
        scratch = Scratch(links, np.empty(most_arcs + 1, np.int32))
        moves.refine(graph, objective, subcommunities, labels, vertices, is_merged, scratch)

    threads.run(grow, thread_jobs(graph, labels, shuffled(graph.n, rng.seed())))
    return compact(subcommunities.labels)


def adopt(
    graph: Graph, objective: Objective, labels: np.ndarray, orphans: np.ndarray, closed: np.ndarray
) -> np.ndarray:
    """Move ``orphans`` into neighbouring communities that are not ``closed``, even at a loss."""
    state = state_of(graph, objective, labels, sized=True)
    scratch = Scratch.of(state.communities)
    visits = visits_to(orphans, graph.n)
    while moves.adopt(graph, objective, state, closed, visits, scratch):
        orphans = orphans[state.labels[orphans] == labels[orphans]]
        visits = visits._replace(vertices=orphans[visits.woken[orphans]])
        visits.woken[visits.vertices] = False
    return state.labels


def visits_to(vertices: np.ndarray, n: int) -> Visits:
    """Return visits to these vertices, with none woken and a log with room for n moves."""
    return Visits(vertices, np.zeros(n, np.bool_), np.empty((n, 3), np.int32))
