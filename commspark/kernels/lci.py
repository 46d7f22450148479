"""The kernels of LCI (Zhu, Ren, Ma and Gao), which grows one community at a time.

LCI ranks the vertices by centrality, grows communities from the central ones, and then assigns the
vertices that are left over. A community's *term* is what it adds to the objective.

The *frontier* is the *candidates*: the vertices that could join the growing community. The term is
a function of two sums, and rises with ``up`` and falls with ``down``. A candidate adds its ``rise``
to the first and its ``cost`` to the second. Every step reorders the candidates, so no heap can hold
them. To find the best, a small frontier is scanned. A large one is kept in a binary tree whose
nodes know the highest rise and lowest cost below them, which bound the term there. Ties go to the
vertex with more *luck*, a random number.

The objective r (Clauset 2005) is the share of the edges at a community's boundary that stay inside.
A member is on the boundary while it has a neighbour outside. An inner edge stops counting once
neither end is, so a candidate that is the last outside neighbour of some members *buries* edges.
That weight is kept up to date as the community grows, with three scans of each member's edges.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numba.extending import overload

from commspark.kernels.arrays import inverse
from commspark.kernels.graph import Graph, weight_at
from commspark.kernels.jit import COMPILED_LIKE_KERNELS, hot_kernel, inlined, kernel
from commspark.kernels.rng import uniform
from commspark.objectives._declaration import TOLERANCE, Objective, Statistics

SCAN_LIMIT = 256  # the largest frontier that is scanned
_RISE, _COST, _LUCK = range(3)
_NOBODY = (-np.inf, np.inf, -1.0)  # the rise, cost and luck of a node with no candidate

_NONE, _SEVERAL = -1, -2


class R(Objective):
    """The objective r. It is no function of sums over vertices, so only expansion maximises it."""


def is_r(objective: Objective) -> bool:
    return isinstance(objective, R)


@overload(is_r, strict=False)
def _is_r(objective: Any) -> Any:
    answer = objective.instance_class is R
    return lambda objective: answer


class Standing(NamedTuple):
    """The sums of a community."""

    up: float  # twice the weight inside; under r, the weight inside that touches the boundary
    down: float  # the volume; under r, the weight leaving
    volume: float


class Frontier(NamedTuple):
    """The candidates. Leaves are in order of degree, so a node's bound is near its best leaf."""

    tree: np.ndarray  # rise, cost and luck of each node; the root is 1, and n to 2n-1 are leaves
    leaf: np.ndarray  # each vertex's leaf
    vertex: np.ndarray  # the vertex of leaf i is at i - n
    link: np.ndarray  # each vertex's weight to the community; above 0 once it is listed
    listed: np.ndarray  # the vertices that have been candidates of this community
    length: np.ndarray  # one cell: how many are listed
    pending: np.ndarray  # the stack of a search

    @classmethod
    def of(cls, graph: Graph, by_degree: np.ndarray) -> Frontier:
        n = graph.n
        tree = np.tile(_NOBODY, (2 * n, 1))
        leaf = inverse(by_degree).astype(np.int64) + n
        listed, length, pending = (np.zeros(size, np.int64) for size in (n, 1, 64))
        return cls(tree, leaf, by_degree, np.zeros(n), listed, length, pending)


@inlined
def r_term(inside: float, leaving: float, volume: float) -> float:
    """Return the share of the weight at the boundary that stays inside, or 1 with no boundary."""
    if leaving <= TOLERANCE * volume:
        return 1.0 if volume > 0 else 0.0
    # In this form rounding cannot make the share fall as inside rises, which a bound relies on.
    return 1 / (1 + leaving / inside) if inside > 0 else 0.0


def _term(objective: Objective, up: float, down: float, volume: float) -> float:
    raise NotImplementedError("only for kernels")


@overload(_term, **COMPILED_LIKE_KERNELS)
def _term_under(objective: Any, up: Any, down: Any, volume: Any) -> Any:
    if objective.instance_class is R:
        return lambda objective, up, down, volume: r_term(up, down, volume)
    return lambda objective, up, down, volume: objective.value(Statistics(up, (down,)))


@inlined
def term_with(objective: Objective, standing: Standing, rise: float, cost: float) -> float:
    """Return the community's term once a candidate with this rise and cost has joined."""
    return _term(objective, standing.up + rise, standing.down + cost, standing.volume)


@hot_kernel
def _bound(objective: Objective, standing: Standing, tree: np.ndarray, node: int) -> float:
    rise, cost = tree[node, _RISE], tree[node, _COST]
    if tree[node, _LUCK] < 0:
        return -np.inf
    if 2 * node < len(tree) and not is_r(objective):
        volume = standing.down + cost
        if volume - (standing.up + rise) <= TOLERANCE * volume:
            return np.inf  # nothing would leave, and there the objective m is not monotonic
    return term_with(objective, standing, rise, cost)


@hot_kernel
def _update_above(tree: np.ndarray, node: int) -> None:
    while node > 1:
        rise = max(tree[node, _RISE], tree[node ^ 1, _RISE])
        cost = min(tree[node, _COST], tree[node ^ 1, _COST])
        luck = max(tree[node, _LUCK], tree[node ^ 1, _LUCK])
        node //= 2
        if tree[node, _RISE] == rise and tree[node, _COST] == cost and tree[node, _LUCK] == luck:
            break
        tree[node, _RISE], tree[node, _COST], tree[node, _LUCK] = rise, cost, luck


@hot_kernel
def link_to(frontier: Frontier, v: int, weight: float) -> None:
    """Count one more edge between a candidate and the community."""
    if frontier.link[v] == 0:
        frontier.listed[frontier.length[0]] = v
        frontier.length[0] += 1
        if frontier.length[0] == SCAN_LIMIT + 1:
            for i in range(SCAN_LIMIT):
                _update_above(frontier.tree, frontier.leaf[frontier.listed[i]])
    frontier.link[v] += weight


@hot_kernel
def offer(frontier: Frontier, v: int, rise: float, cost: float, luck: float) -> None:
    """Set what a candidate would bring. Of equal candidates, the one with more luck wins."""
    tree, node = frontier.tree, frontier.leaf[v]
    tree[node, _RISE], tree[node, _COST], tree[node, _LUCK] = rise, cost, luck
    if frontier.length[0] > SCAN_LIMIT:
        _update_above(tree, node)


@inlined
def offer_of(frontier: Frontier, v: int) -> tuple[float, float]:
    return frontier.tree[frontier.leaf[v], _RISE], frontier.tree[frontier.leaf[v], _COST]


@hot_kernel
def withdraw(frontier: Frontier, v: int) -> None:
    offer(frontier, v, *_NOBODY)


@hot_kernel
def clear(frontier: Frontier) -> None:
    for i in range(frontier.length[0]):
        withdraw(frontier, frontier.listed[i])
        frontier.link[frontier.listed[i]] = 0.0
    frontier.length[0] = 0


@hot_kernel
def best_above(frontier: Frontier, objective: Objective, standing: Standing, floor: float) -> int:
    """Return the candidate that gives the highest term, or -1 if none beats the floor."""
    tree, pending, n = frontier.tree, frontier.pending, len(frontier.leaf)
    scanning = frontier.length[0] <= SCAN_LIMIT
    left = frontier.length[0] if scanning else 1
    pending[0] = 1
    winner, best, luck = -1, floor, np.inf
    while left:
        left -= 1
        node = frontier.leaf[frontier.listed[left]] if scanning else pending[left]
        bound = _bound(objective, standing, tree, node)
        if bound < best or (bound == best and tree[node, _LUCK] <= luck):
            continue
        if node >= n:
            winner, best, luck = frontier.vertex[node - n], bound, tree[node, _LUCK]
            continue
        # The more promising child goes on top, so that it raises the bar for the other.
        first, second = 2 * node, 2 * node + 1
        lead = _bound(objective, standing, tree, first) - _bound(objective, standing, tree, second)
        if lead < 0 or (lead == 0 and tree[first, _LUCK] < tree[second, _LUCK]):
            first, second = second, first
        pending[left], pending[left + 1] = second, first
        left += 2
    return winner


class Boundary(NamedTuple):
    """The state that the objective r needs. Each array has an entry for each vertex."""

    outside: np.ndarray  # how many of a member's neighbours are outside
    outside_xor: np.ndarray  # those neighbours XORed, which is the last one once only one is left
    inside: np.ndarray  # how many of a candidate's neighbours are members
    buried: np.ndarray  # the weight between members that a candidate would bury
    sole: np.ndarray  # a candidate's weight to members with no other neighbour outside

    @classmethod
    def of(cls, n: int) -> Boundary:
        outside, outside_xor, inside = np.zeros((3, n), np.int64)
        return cls(outside, outside_xor, inside, np.zeros(n), np.zeros(n))


@inlined
def _last_outside(boundary: Boundary, member: int) -> int:
    if boundary.outside[member] == 1:
        return boundary.outside_xor[member]
    return _NONE if boundary.outside[member] == 0 else _SEVERAL


@hot_kernel
def _offer(graph: Graph, frontier: Frontier, boundary: Boundary, luck: np.ndarray, v: int) -> None:
    link, loop = frontier.link[v], graph.loops[v]
    rise = link + loop - boundary.buried[v]
    if boundary.inside[v] == graph.indptr[v + 1] - graph.indptr[v]:  # v would be off the boundary
        rise -= boundary.sole[v] + loop
    offer(frontier, v, rise, graph.degree[v] - 2 * (loop + link), luck[v])


@hot_kernel
def _bury(
    graph: Graph,
    frontier: Frontier,
    boundary: Boundary,
    labels: np.ndarray,
    luck: np.ndarray,
    member: int,
) -> None:
    """Charge a member's edges to whoever would bury them, if under two neighbours are outside."""
    mine = _last_outside(boundary, member)
    if mine == _SEVERAL:
        return
    for arc in range(graph.indptr[member], graph.indptr[member + 1]):
        u, weight = graph.targets[arc], weight_at(graph.weights, arc)
        if labels[u] != labels[member]:
            boundary.sole[u] += weight
            boundary.buried[u] += graph.loops[member]
            continue
        theirs = _last_outside(boundary, u)
        if mine == _NONE and theirs >= 0 and labels[theirs] < 0:
            boundary.buried[theirs] += weight
            _offer(graph, frontier, boundary, luck, theirs)
        elif mine >= 0 and (theirs == _NONE or theirs == mine):  # noqa: SIM109
            boundary.buried[mine] += weight
    if mine >= 0 and labels[mine] < 0:
        _offer(graph, frontier, boundary, luck, mine)


@hot_kernel
def update_offers(
    graph: Graph,
    frontier: Frontier,
    boundary: Boundary,
    labels: np.ndarray,
    luck: np.ndarray,
    v: int,
) -> None:
    """Account for v, which has just joined, and whose links are already in the frontier."""
    # Members change one at a time, v last, so that an edge is charged when its second end does.
    boundary.outside[v] = 2
    outside, outside_xor = 0, np.int64(0)
    for arc in range(graph.indptr[v], graph.indptr[v + 1]):
        u = np.int64(graph.targets[arc])
        if labels[u] == labels[v]:
            boundary.outside[u] -= 1
            boundary.outside_xor[u] ^= v
            _bury(graph, frontier, boundary, labels, luck, u)
            continue
        outside += 1
        outside_xor ^= u
        if labels[u] < 0:
            boundary.inside[u] += 1
            _offer(graph, frontier, boundary, luck, u)
    boundary.outside[v], boundary.outside_xor[v] = outside, outside_xor
    _bury(graph, frontier, boundary, labels, luck, v)


@hot_kernel
def forget(boundary: Boundary, frontier: Frontier) -> None:
    """Drop what the candidates of a finished community have gathered."""
    for i in range(frontier.length[0]):
        v = frontier.listed[i]
        boundary.inside[v], boundary.buried[v], boundary.sole[v] = 0, 0.0, 0.0


@kernel
def r_terms(graph: Graph, labels: np.ndarray, count: int) -> np.ndarray:
    """Return the r of each community, for labels below ``count``."""
    inside, leaving, volume = np.zeros(count), np.zeros(count), np.zeros(count)
    exposed = np.zeros(len(labels), np.bool_)
    for v in range(len(labels)):
        volume[labels[v]] += graph.degree[v]
        for arc in range(graph.indptr[v], graph.indptr[v + 1]):
            if labels[graph.targets[arc]] != labels[v]:
                exposed[v] = True
                leaving[labels[v]] += weight_at(graph.weights, arc)
    for v in range(len(labels)):
        if exposed[v]:
            inside[labels[v]] += graph.loops[v]
            for arc in range(graph.indptr[v], graph.indptr[v + 1]):
                u = graph.targets[arc]
                if labels[u] == labels[v] and (u < v or not exposed[u]):
                    inside[labels[v]] += weight_at(graph.weights, arc)
    for community in range(count):
        inside[community] = r_term(inside[community], leaving[community], volume[community])
    return inside


class Growth(NamedTuple):
    """The state of one run. A community is named after the vertex that it grew from."""

    labels: np.ndarray  # -1 until assigned
    luck: np.ndarray  # in [0, 1): breaks ties
    frontier: Frontier
    boundary: Boundary  # empty unless the objective is r

    @classmethod
    def of(
        cls, graph: Graph, objective: Objective, by_degree: np.ndarray, luck: np.ndarray
    ) -> Growth:
        boundary = Boundary.of(graph.n if is_r(objective) else 0)
        return cls(np.full(graph.n, -1, np.int32), luck, Frontier.of(graph, by_degree), boundary)


@kernel
def centrality(graph: Graph) -> np.ndarray:
    """Return (k - a) / (k + a) for each vertex: its degree k against its neighbours' mean a.

    The mean is weighted by the edges to those neighbours.
    """
    result = np.zeros(len(graph.degree))
    for v in range(len(result)):
        links = mean = 0.0
        for arc in range(graph.indptr[v], graph.indptr[v + 1]):
            links += weight_at(graph.weights, arc)
        for arc in range(graph.indptr[v], graph.indptr[v + 1]):
            mean += weight_at(graph.weights, arc) / links * graph.degree[graph.targets[arc]]
        # Rounding must not decide who is central, or a regular graph could have nobody.
        if links > 0 and abs(graph.degree[v] - mean) > TOLERANCE * graph.degree[v]:
            result[v] = (graph.degree[v] - mean) / (graph.degree[v] + mean)
    return result


@kernel
def draw(seed: int, keys: np.ndarray) -> np.ndarray:
    result = np.empty(len(keys))
    for i in range(len(keys)):
        result[i] = uniform(seed, keys[i])
    return result


@hot_kernel
def admit(
    graph: Graph, objective: Objective, growth: Growth, standing: Standing, v: int, label: int
) -> Standing:
    """Put a candidate, or the first vertex, into the community, and update the frontier."""
    labels, luck, frontier, boundary = growth
    degree, loop = graph.degree[v], graph.loops[v]
    if v != label:
        rise, cost = offer_of(frontier, v)
        withdraw(frontier, v)
    elif is_r(objective):
        rise, cost = loop, degree - 2 * loop
    else:
        rise, cost = 2 * loop, degree
    labels[v] = label
    for arc in range(graph.indptr[v], graph.indptr[v + 1]):
        u = np.int64(graph.targets[arc])
        if labels[u] < 0:
            link_to(frontier, u, weight_at(graph.weights, arc))
            if not is_r(objective):
                brings = 2 * (frontier.link[u] + graph.loops[u])
                offer(frontier, u, brings, graph.degree[u], luck[u])
    if is_r(objective):
        update_offers(graph, frontier, boundary, labels, luck, v)
    return Standing(standing.up + rise, standing.down + cost, standing.volume + degree)


@hot_kernel
def expand(graph: Graph, objective: Objective, growth: Growth, starts: np.ndarray) -> None:
    """Grow a community from each free start, by the best candidate, while that raises its term."""
    for start in starts:
        if growth.labels[start] >= 0:
            continue
        standing, v = Standing(0.0, 0.0, 0.0), start
        while v >= 0:
            standing = admit(graph, objective, growth, standing, v, start)
            now = term_with(objective, standing, 0.0, 0.0)
            v = best_above(growth.frontier, objective, standing, now + TOLERANCE * abs(now))
        if is_r(objective):
            forget(growth.boundary, growth.frontier)
        clear(growth.frontier)


@kernel
def assign_leftovers(graph: Graph, centralities: np.ndarray, growth: Growth) -> None:
    """Give each free vertex the label of its most central assigned neighbour, wave by wave."""
    labels, luck = growth.labels, growth.luck
    leader, queue = np.empty(len(labels), np.int32), np.empty(len(labels), np.int32)
    start = end = 0
    for v in range(len(labels)):
        leader[v] = -1
        if labels[v] >= 0:
            queue[end] = v
            end += 1
    while start < end:
        wave, start = queue[start:end], end
        for v in wave:
            for arc in range(graph.indptr[v], graph.indptr[v + 1]):
                u = graph.targets[arc]
                if labels[u] >= 0:
                    continue
                rival = leader[u]
                if rival < 0:
                    queue[end] = u
                    end += 1
                if rival < 0 or (centralities[v], luck[v]) > (centralities[rival], luck[rival]):
                    leader[u] = v
        for u in queue[start:end]:
            labels[u] = labels[leader[u]]
