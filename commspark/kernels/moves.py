"""Moves of single vertices between communities. Both engines run these kernels.

A vertex's *link* to a community is the weight of its edges to the members, and a move's *gain* is
the rise in the objective. ``objectives._declaration`` defines masses and ``inner``. The *cap* is
the largest size that a community may have, and ``kernels.rule_marks`` enforces the rules.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from commspark.kernels.graph import Graph, add_arc, weight_at
from commspark.kernels.jit import helper, hot_kernel, inlined, kernel, prefetch
from commspark.kernels.objectives import row_of
from commspark.kernels.rng import uniform
from commspark.kernels.rule_marks import (
    NO_RIVAL,
    SEVERAL_RIVALS,
    Holdings,
    allows,
    enter,
    leave,
    rival,
)
from commspark.objectives._declaration import TOLERANCE, Objective, Statistics

NONE = np.empty(0)
_CACHED_VERTICES = 100_000  # the arrays of a smaller graph stay in the CPU's cache
# A vertex displaces no rival with over about this many times its own arcs. Otherwise each neighbour
# of a hub would read all the hub's arcs.
_ARCS_OF_A_RIVAL = 8


class State(NamedTuple):
    """Labels, and the totals of each community.

    The totals end with one spare community for each vertex, where it can go to be alone.
    ``inner`` and ``size`` are empty, and cost nothing, where the objective has no use for them.
    """

    labels: np.ndarray  # int32
    mass: tuple[np.ndarray, ...]  # an array for each of the objective's masses
    inner: np.ndarray
    size: np.ndarray
    vertex_mass: tuple[np.ndarray, ...]  # what each vertex adds to ``mass``
    holdings: Holdings | None = None  # under rules: the marks of each community

    @property
    def communities(self) -> int:
        return len(self.mass[0])


class MoveLimits(NamedTuple):
    """The limits that hold vertices back from moving. Either array may be empty."""

    inertia: np.ndarray = NONE  # the gain that a move of each vertex must exceed; may be negative
    rank: np.ndarray = NONE  # above 0 for a singleton, which may not join one of a higher rank


class Scratch(NamedTuple):
    """One thread's working memory. ``link`` is all zeros between vertices."""

    link: np.ndarray
    seen: np.ndarray

    @classmethod
    def of(cls, communities: int) -> Scratch:
        return cls(np.zeros(communities), np.empty(communities + 1, np.int32))


class Visits(NamedTuple):
    """The vertices that a sweep visits, and the arrays in which it notes what it did."""

    vertices: np.ndarray  # int32
    woken: np.ndarray  # flags to revisit: a mover's neighbours elsewhere, or over a negative edge
    log: np.ndarray  # a row for each move: vertex, from, to


@inlined
def gather(graph: Graph, labels: np.ndarray, v: int, scratch: Scratch) -> int:
    """Sum v's weight to each community in ``link``, and list those in ``seen``. Count them."""
    link, seen = scratch
    count = 0
    for arc in range(graph.indptr[v], graph.indptr[v + 1]):
        c = np.uint32(labels[np.uint32(graph.targets[np.uint64(arc)])])
        seen[np.uint64(count)] = c
        count += link[c] == 0
        add_arc(link, c, graph.weights, arc)
    return count


@inlined
def arcs_inside(graph: Graph, labels: np.ndarray, v: int, positions: np.ndarray) -> int:
    """List the positions in v's row of the arcs that stay in its community, and count them."""
    first, own, count = graph.indptr[v], labels[v], 0
    for arc in range(first, graph.indptr[v + 1]):
        positions[np.uint64(count)] = arc - first
        count += labels[np.uint32(graph.targets[np.uint64(arc)])] == own
    return count


@inlined
def _vertex(graph: Graph, state: State, v: int) -> Statistics:
    return Statistics(2 * graph.loops[v], row_of(state.vertex_mass, v))


@helper
def gain(objective: Objective, state: State, vertex: Statistics, link: float, c: int) -> float:
    """Return the gain of putting a vertex that is in no community into ``c``, given its link."""
    inner = state.inner[c] if len(state.inner) else 0.0
    return objective.gain(link, vertex, Statistics(inner, row_of(state.mass, c)))


@inlined
def _is_empty(state: State, c: int) -> bool:
    return max(row_of(state.mass, c)) <= 0


@helper
def _shift(state: State, c: int, vertex: Statistics, size: float, link: float, sign: float) -> None:
    """Add a vertex to a community's totals, or take it out."""
    emptied = False  # an empty community gets exact zeros, since a ratio would magnify a residue
    if len(state.size):
        state.size[c] += sign * size
        emptied = state.size[c] == 0
    for k in range(len(state.mass)):
        state.mass[k][c] = 0.0 if emptied else state.mass[k][c] + sign * vertex.mass[k]
    if len(state.inner):
        state.inner[c] = 0.0 if emptied else state.inner[c] + sign * (2 * link + vertex.inner)


@inlined
def _fits(objective: Objective, state: State, c: int, size: float) -> bool:
    return len(state.size) == 0 or state.size[c] + size <= objective.cap


@helper
def _admits(objective: Objective, state: State, c: int, v: int, size: float) -> bool:
    """Return whether both the cap and the rules let v into a community."""
    return _fits(objective, state, c, size) and allows(state.holdings, v, c)


@helper
def _relabel(state: State, v: int, c: int) -> None:
    leave(state.holdings, v, np.int64(state.labels[v]))
    enter(state.holdings, v, c)
    state.labels[v] = c


@inlined
def _wake(graph: Graph, labels: np.ndarray, v: int, woken: np.ndarray) -> None:
    for arc in range(graph.indptr[v], graph.indptr[v + 1]):
        u = np.uint32(graph.targets[np.uint64(arc)])
        if labels[u] != labels[v] or weight_at(graph.weights, arc) < 0:
            woken[u] = True


@inlined
def _clear(scratch: Scratch, count: int) -> None:
    for i in range(count):
        scratch.link[np.uint32(scratch.seen[i])] = 0.0


@helper
def fetch_labels(graph: Graph, labels: np.ndarray, coming: np.ndarray, at: int) -> None:
    """Start to fetch the rows of the vertices that follow ``at``, and their neighbours' labels.

    Each needs the one before: a row's bounds are fetched 16 vertices ahead, its arcs 8, and the
    labels 3.
    """
    indptr, targets = graph.indptr, graph.targets
    if len(labels) > _CACHED_VERTICES and at + 16 < len(coming):
        prefetch(indptr, coming[at + 16])
        v = np.uint32(coming[at + 8])
        first, last = indptr[v], indptr[v + np.uint32(1)] - 1
        prefetch(targets, first)
        prefetch(targets, last)
        if len(graph.weights):
            prefetch(graph.weights, first)
            prefetch(graph.weights, min(first + 8, last))
            prefetch(graph.weights, last)
        v = np.uint32(coming[at + 3])
        for arc in range(indptr[v], indptr[v + np.uint32(1)]):
            prefetch(labels, targets[np.uint64(arc)])


@helper
def fetch_totals(
    graph: Graph, labels: np.ndarray, totals: tuple[np.ndarray, ...], coming: np.ndarray, at: int
) -> None:
    """Start to fetch these totals of the communities around the vertex that comes after ``at``."""
    if len(totals[0]) > _CACHED_VERTICES and at + 1 < len(coming):
        v = np.uint32(coming[at + 1])
        for arc in range(graph.indptr[v], graph.indptr[v + np.uint32(1)]):
            c = labels[np.uint32(graph.targets[np.uint64(arc)])]
            for total in totals:
                prefetch(total, c)


@helper
def _look_ahead(graph: Graph, state: State, link: np.ndarray, coming: np.ndarray, at: int) -> None:
    if len(state.labels) > _CACHED_VERTICES:
        fetch_labels(graph, state.labels, coming, at)
        fetch_totals(graph, state.labels, (link,) + state.mass, coming, at)


@hot_kernel
def sweep(
    graph: Graph,
    objective: Objective,
    state: State,
    limits: MoveLimits,
    visits: Visits,
    scratch: Scratch,
    alone: bool,
) -> int:
    """Move each vertex in turn to its best community, and return the number of moves.

    A sweep that runs ``alone``, with no other thread, clears each vertex's ``woken`` flag as it
    visits. Threads may only set flags.
    """
    labels, (link, seen) = state.labels, scratch
    spares = len(state.mass[0]) - len(graph.degree)
    link_bounds_gain = len(state.inner) == 0
    moves = 0
    for at, visit in enumerate(visits.vertices):
        v = np.int64(np.uint32(visit))
        _look_ahead(graph, state, link, visits.vertices, at)
        if alone:
            visits.woken[v] = False
        count = gather(graph, labels, v, scratch)
        own = np.int64(np.uint32(labels[v]))
        vertex, size = _vertex(graph, state, v), graph.size[v]
        tolerance = TOLERANCE * objective.gain_scale(graph.degree[v])
        own_link = best_link = link[own]
        _shift(state, own, vertex, size, own_link, -1.0)
        best, bar = own, gain(objective, state, vertex, own_link, own) + tolerance
        if len(limits.inertia):
            bar += limits.inertia[v]
        for i in range(count):
            c = np.uint32(seen[i])
            weight, link[c] = link[c], 0.0
            if link_bounds_gain and weight <= bar:
                continue
            offer = gain(objective, state, vertex, weight, c)
            if offer > bar and c != own and _admits(objective, state, np.int64(c), v, size):
                best, best_link, bar = np.int64(c), weight, offer + tolerance
        if bar < 0 or not link_bounds_gain:
            spare = spares + v
            is_free = _is_empty(state, spare) and allows(state.holdings, v, spare)
            if is_free and gain(objective, state, vertex, 0.0, spare) > bar:
                best, best_link = spare, 0.0
        if len(limits.rank) and best != own:
            if 0 < limits.rank[own] < limits.rank[best]:
                best, best_link = own, own_link
            else:
                limits.rank[best] = 0.0
        _shift(state, best, vertex, size, best_link, 1.0)
        if best != own:
            _relabel(state, v, best)
            _wake(graph, labels, v, visits.woken)
            visits.log[moves, 0], visits.log[moves, 1], visits.log[moves, 2] = v, own, best
            moves += 1
    return moves


@hot_kernel
def displace(
    graph: Graph,
    objective: Objective,
    state: State,
    inertia: np.ndarray,
    visits: Visits,
    scratch: Scratch,
) -> int:
    """Let each vertex take the place of a *rival*: the one member that keeps it out, by a rule.

    The rival goes where it does best, and the two moves are made if they gain together. Return how
    many vertices moved in this way or turned out to need no rival's place, and flag whom to
    revisit.
    """
    labels, (link, seen) = state.labels, scratch
    changes = 0
    for at, visit in enumerate(visits.vertices):
        v = np.int64(np.uint32(visit))
        _look_ahead(graph, state, link, visits.vertices, at)
        count = gather(graph, labels, v, scratch)
        own, vertex, size = np.int64(labels[v]), _vertex(graph, state, v), graph.size[v]
        own_link = best_link = link[own]
        _shift(state, own, vertex, size, own_link, -1.0)
        staying = gain(objective, state, vertex, own_link, own)
        staying += TOLERANCE * objective.gain_scale(graph.degree[v])
        staying += inertia[v] if len(inertia) else 0.0
        best, bar, u = int(own), staying, NO_RIVAL
        for i in range(count):
            c = np.int64(seen[i])
            weight, link[c] = link[c], 0.0
            offer = gain(objective, state, vertex, weight, c)
            if offer > bar and c != own:
                member = rival(state.holdings, v, c)
                if member != SEVERAL_RIVALS and (member >= 0 or _fits(objective, state, c, size)):
                    best, best_link, bar, u = int(c), weight, offer, member
        if u >= 0 and _arcs(graph, u) <= _ARCS_OF_A_RIVAL * (8 + _arcs(graph, v)):
            bar = staying + (inertia[u] if len(inertia) else 0.0)
            if _exchange(graph, objective, state, scratch, v, u, best_link, bar):
                _wake(graph, labels, v, visits.woken)
                _wake(graph, labels, u, visits.woken)
                changes += 1
                continue
        _shift(state, own, vertex, size, own_link, 1.0)
        if best != own and u == NO_RIVAL:
            visits.woken[v] = True
            changes += 1
    return changes


@inlined
def _arcs(graph: Graph, v: int) -> int:
    return graph.indptr[v + 1] - graph.indptr[v]


@helper
def _exchange(
    graph: Graph,
    objective: Objective,
    state: State,
    scratch: Scratch,
    v: int,
    u: int,
    v_link: float,
    bar: float,
) -> bool:
    """Put v in the place of u, and u in its best community, if that gains more than ``bar``.

    v must be out of the totals, and has the weight ``v_link`` to the community of u.
    """
    labels, (link, seen) = state.labels, scratch
    own, c = np.int64(labels[v]), np.int64(labels[u])
    vertex, other = _vertex(graph, state, v), _vertex(graph, state, u)
    between = 0.0
    for arc in range(graph.indptr[v], graph.indptr[v + 1]):
        between += (graph.targets[arc] == u) * weight_at(graph.weights, arc)
    labels[v] = c  # so that u no longer counts v among the members of another community
    count = gather(graph, labels, u, scratch)
    u_link, v_link = link[c] - between, v_link - between
    _shift(state, c, other, graph.size[u], u_link, -1.0)
    bar += gain(objective, state, other, u_link, c) - gain(objective, state, vertex, v_link, c)
    bar += TOLERANCE * objective.gain_scale(graph.degree[u])
    best, best_link, has_left = c, 0.0, False
    spare = len(state.mass[0]) - len(graph.degree) + u
    for i in range(count + 1 if _fits(objective, state, c, graph.size[v]) else 0):
        d = np.int64(seen[i] if i < count else spare)
        offer = gain(objective, state, other, link[d], d)
        if offer > bar and d != c:
            if d == own and not has_left:  # only now, since most exchanges end with no such offer
                leave(state.holdings, v, own)
                has_left = True
            if _admits(objective, state, d, u, graph.size[u]):
                best, best_link, bar = d, link[d], offer
    _clear(scratch, count)
    if best == c:
        _shift(state, c, other, graph.size[u], u_link, 1.0)
        labels[v] = own
    else:
        _shift(state, c, vertex, graph.size[v], v_link, 1.0)
        _shift(state, best, other, graph.size[u], best_link, 1.0)
        if not has_left:
            leave(state.holdings, v, own)
        _relabel(state, u, best)
    if has_left or best != c:
        enter(state.holdings, v, np.int64(labels[v]))
    return best != c


@hot_kernel
def refine(
    graph: Graph,
    objective: Objective,
    state: State,
    communities: np.ndarray,
    vertices: np.ndarray,
    is_merged: np.ndarray,
    scratch: Scratch,
) -> None:
    """Grow connected subcommunities inside communities, from singletons, as Leiden does.

    A vertex that is still alone joins its best subcommunity. Nothing of another community is
    touched.
    """
    labels, (link, seen) = state.labels, scratch
    for at, visit in enumerate(vertices):
        v = np.int64(np.uint32(visit))
        fetch_labels(graph, communities, vertices, at)
        if is_merged[v]:
            continue
        count = 0
        for i in range(arcs_inside(graph, communities, v, seen)):
            arc = graph.indptr[v] + seen[i]
            c = np.uint32(labels[np.uint32(graph.targets[np.uint64(arc)])])
            seen[np.uint64(count)] = c
            count += link[c] == 0
            add_arc(link, c, graph.weights, arc)
        vertex, size = _vertex(graph, state, v), graph.size[v]
        tolerance = TOLERANCE * objective.gain_scale(graph.degree[v])
        _shift(state, v, vertex, size, 0.0, -1.0)
        best, best_link, bar = v, 0.0, gain(objective, state, vertex, 0.0, v)
        for i in range(count):
            c = np.uint32(seen[i])
            weight, link[c] = link[c], 0.0
            offer = gain(objective, state, vertex, weight, c)
            if offer > bar + tolerance:
                best, best_link, bar = np.int64(c), weight, offer
        _shift(state, best, vertex, size, best_link, 1.0)
        labels[v] = best
        is_merged[best] = True


@hot_kernel
def reinsert(
    graph: Graph,
    objective: Objective,
    state: State,
    vertices: np.ndarray,
    scratch: Scratch,
    epsilon: float,
    seed: int,
) -> None:
    """Put each vertex in a neighbour's community, with odds gain**(1/epsilon), as FLMIG does."""
    labels, (link, seen) = state.labels, scratch
    negligible = 1e-9**epsilon  # a gain under this share of the best has odds under 1e-9
    for at, visit in enumerate(vertices):
        v = np.int64(visit)
        _look_ahead(graph, state, link, vertices, at)
        count = gather(graph, labels, v, scratch)
        own, vertex, size = np.int64(labels[v]), _vertex(graph, state, v), graph.size[v]
        tolerance = TOLERANCE * objective.gain_scale(graph.degree[v])
        _shift(state, own, vertex, size, link[own], -1.0)
        floor = 0.0  # the gain of staying alone
        if len(state.inner) and _is_empty(state, own):
            floor = gain(objective, state, vertex, 0.0, own)
        top = total = 0.0
        chosen = own
        for drawing in (False, True):
            for i in range(count):
                c = np.uint32(seen[i])
                offer = gain(objective, state, vertex, link[c], c) - floor
                if offer <= tolerance or not _admits(objective, state, np.int64(c), v, size):
                    continue
                top = max(top, offer)
                if drawing and offer >= top * negligible:
                    odds = 1.0 if offer == top else (offer / top) ** (1 / epsilon)
                    total += odds
                    if uniform(seed + v, i) * total < odds:
                        chosen = np.int64(c)
        _shift(state, chosen, vertex, size, link[chosen], 1.0)
        _relabel(state, v, chosen)
        _clear(scratch, count)


@hot_kernel
def adopt(
    graph: Graph,
    objective: Objective,
    state: State,
    closed: np.ndarray,
    visits: Visits,
    scratch: Scratch,
) -> int:
    """Give each vertex that is alone to its best neighbouring community, even at a loss.

    Communities that are ``closed`` take no one. Return the number of moves.
    """
    labels, link = state.labels, scratch.link
    moves = 0
    for visit in visits.vertices:
        v = np.int64(visit)
        own, size = np.int64(labels[v]), graph.size[v]
        if state.size[own] > size:
            continue
        count = gather(graph, labels, v, scratch)
        vertex = _vertex(graph, state, v)
        tolerance = TOLERANCE * objective.gain_scale(graph.degree[v])
        best, bar = own, -np.inf
        for i in range(count):
            c = np.int64(scratch.seen[i])
            offer = gain(objective, state, vertex, link[c], c)
            takes = c != own and not closed[c] and link[c] > 0
            if takes and offer > bar and _admits(objective, state, c, v, size):
                best, bar = c, offer + tolerance
        if best != own:
            _shift(state, own, vertex, size, 0.0, -1.0)
            _shift(state, best, vertex, size, link[best], 1.0)
            _relabel(state, v, best)
            _wake(graph, labels, v, visits.woken)
            visits.log[moves, 0], visits.log[moves, 1], visits.log[moves, 2] = v, own, best
            moves += 1
        _clear(scratch, count)
    return moves


@kernel
def bids(
    graph: Graph, objective: Objective, state: State, vertices: np.ndarray, scratch: Scratch
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Work out each vertex's bid for a full community, without moving any.

    Return three arrays: the vertex's best community of those that have no room for it, what it
    would gain by moving there (or 0), and what it would lose by being alone.
    """
    link, spares = scratch.link, len(state.mass[0]) - len(graph.degree)
    wanted, gains = np.zeros(len(vertices), np.int32), np.zeros(len(vertices))
    losses = np.zeros(len(vertices))
    for at, v in enumerate(vertices):
        count = gather(graph, state.labels, v, scratch)
        own, vertex, size = np.int64(state.labels[v]), _vertex(graph, state, v), graph.size[v]
        _shift(state, own, vertex, size, link[own], -1.0)
        staying = gain(objective, state, vertex, link[own], own)
        losses[at] = staying - gain(objective, state, vertex, 0.0, spares + v)
        for i in range(count):
            c = np.int64(scratch.seen[i])
            if c != own and not _fits(objective, state, c, size):
                offer = gain(objective, state, vertex, link[c], c) - staying
                if offer > gains[at]:
                    wanted[at], gains[at] = c, offer
        _shift(state, own, vertex, size, link[own], 1.0)
        _clear(scratch, count)
    return wanted, gains, losses


@kernel
def best_swaps(
    labels: np.ndarray, is_bid: np.ndarray, worth: np.ndarray, size: np.ndarray
) -> np.ndarray:
    """Flag the bids to accept, and the members that must leave to make room for them.

    Each community's rows are together: its members from the weakest, then its bids from the best.
    """
    chosen = np.zeros(len(labels), np.bool_)
    weakest, room = 0, 0.0
    for row in range(len(labels)):
        if labels[row] != labels[weakest]:
            weakest, room = row, 0.0
        if not is_bid[row]:
            continue
        end, freed, lost = weakest, room, 0.0
        while freed < size[row] and not is_bid[end]:
            end, freed, lost = end + 1, freed + size[end], lost + worth[end]
        if freed >= size[row] and worth[row] > lost:
            chosen[weakest:end] = True
            chosen[row] = True
            weakest, room = end, freed - size[row]
    return chosen


@helper
def _fetch_move(log: np.ndarray, i: int, state: State) -> None:
    if i < len(log):
        prefetch(state.labels, log[i, 0])
        for mass in state.mass:
            prefetch(mass, log[i, 1])
            prefetch(mass, log[i, 2])


@hot_kernel
def commit(log: np.ndarray, state: State) -> None:
    """Repeat logged moves on another state, which has neither ``inner`` nor ``size``."""
    for i in range(len(log)):
        _fetch_move(log, i + 12, state)
        v = log[i, 0]
        state.labels[v] = log[i, 2]
        for k in range(len(state.mass)):
            state.mass[k][log[i, 1]] -= state.vertex_mass[k][v]
            state.mass[k][log[i, 2]] += state.vertex_mass[k][v]


@hot_kernel
def restore(log: np.ndarray, source: State, copy: State) -> None:
    """Make a copy equal to its source again, where logged moves made them differ."""
    for i in range(len(log)):
        _fetch_move(log, i + 12, source)
        _fetch_move(log, i + 12, copy)
        copy.labels[log[i, 0]] = source.labels[log[i, 0]]
        for k in range(len(copy.mass)):
            copy.mass[k][log[i, 1]] = source.mass[k][log[i, 1]]
            copy.mass[k][log[i, 2]] = source.mass[k][log[i, 2]]


@hot_kernel
def flagged(order: np.ndarray, flags: np.ndarray, out: np.ndarray) -> int:
    """Copy the flagged vertices to ``out``, in order, and return how many there are."""
    count = 0
    for v in order:
        out[np.uint64(count)] = v
        count += flags[np.uint32(v)]
    return count
