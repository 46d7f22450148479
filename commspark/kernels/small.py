"""FLMIG for many small graphs in one call.

On a graph of a hundred edges, calling kernels from Python costs fifty times their work. So this is
``local.algorithms.flmig`` again, step for step and seed for seed, in a form that compiles. A test
holds the two to the same labels. Here a graph's ``carried`` are all the objective's masses.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numba.extending import overload

from commspark.kernels.arrays import bucket_order, renumber
from commspark.kernels.communities import flatten, inner_degrees, merge_rows, unite_inside
from commspark.kernels.graph import Graph, Rows, weight_at
from commspark.kernels.jit import COMPILED_LIKE_KERNELS, instruction, kernel
from commspark.kernels.moves import Brakes, Scratch, State, Visits, flagged, refine, reinsert, sweep
from commspark.kernels.objectives import Objective, row_of, values
from commspark.kernels.rng import mix, shuffled

Partition = tuple[np.ndarray, float]  # labels, and their quality


class Settings(NamedTuple):
    beta: float
    epsilon: float
    cooling: float
    quick_stop: float  # the share of moves under which a fresh start's sweeps end
    refined_stop: float  # and those of any other V-cycle
    stall: float


@kernel
def solve_each(
    union: Graph,
    starts: np.ndarray,
    chosen: np.ndarray,
    objective: Objective,
    constants: np.ndarray,
    budgets: np.ndarray,
    settings: Settings,
    seed: int,
    out: np.ndarray,
) -> None:
    """Graph g has the vertices from ``starts[g]``, and row g of the objective's constants and of
    the budgets, which are iterations and patience. Its labels go to its part of ``out``."""
    for g in chosen:
        graph, own = _part(union, starts[g], starts[g + 1]), _with(objective, constants[g])
        labels = _singletons(len(graph.degree))
        if len(graph.targets):
            labels = _flmig(graph, own, settings, budgets[g, 0], budgets[g, 1], _stream(seed))
        for v in range(len(labels)):
            out[starts[g] + v] = labels[v]


@instruction
def _with(_: Any, objective: Any, constants: Any) -> Any:
    """The same objective, with other constants."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(constants)(context, builder, arguments[1]).data
        return builder.load(builder.bitcast(data, arguments[0].type.as_pointer()))

    return objective(objective, constants), build


@instruction
def _borrowed(_: Any, arrays: Any) -> Any:
    """Views whose references are not counted. Threads would fight over their owner's counter."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        views = []
        for at in range(arrays.count):
            value = builder.extract_value(arguments[0], at)
            view = context.make_array(arrays.dtype)(context, builder, value)
            view.meminfo, view.parent = view.meminfo.type(None), view.parent.type(None)
            views.append(view._getvalue())
        return context.make_tuple(builder, arrays, views)

    return arrays(arrays), build


@kernel
def _part(union: Graph, first: int, last: int) -> Graph:
    low, high, own = union.indptr[first], union.indptr[last], slice(first, last)
    indptr, targets = np.empty(last - first + 1, np.int64), np.empty(high - low, np.int32)
    for v in range(len(indptr)):
        indptr[v] = union.indptr[first + v] - low
    for arc in range(len(targets)):
        targets[arc] = union.targets[low + arc] - first
    degree, loops, size = _borrowed(row_of((union.degree, union.loops, union.size), own))
    carried, weights = _borrowed(row_of(union.carried, own)), _borrowed((union.weights[low:high],))
    return Graph(indptr, targets, weights[0], degree, loops, size, carried, size[:0], union.marks)


@kernel
def _stream(seed: int) -> np.ndarray:
    """The state of an ``Rng``."""
    rng = np.empty(2, np.int64)
    rng[0], rng[1] = seed, 0
    return rng


@kernel
def _seed(rng: np.ndarray) -> np.int64:
    rng[1] += 1
    return np.int64(mix(rng[0], rng[1]) >> np.uint64(1))


@kernel
def _singletons(n: int) -> np.ndarray:
    labels = np.empty(n, np.int32)
    for v in range(n):
        labels[v] = v
    return labels


@kernel
def _take(table: np.ndarray, keys: np.ndarray) -> np.ndarray:
    result = np.empty(len(keys), np.int32)
    for i in range(len(keys)):
        result[i] = table[keys[i]]
    return result


@kernel
def _sums(column: np.ndarray, labels: np.ndarray, count: int) -> np.ndarray:
    totals = np.zeros(count)
    for v in range(len(labels)):
        totals[labels[v]] += column[v]
    return totals


def _sums_of(columns: Any, labels: np.ndarray, count: int) -> tuple[np.ndarray, ...]:
    raise NotImplementedError("only for kernels")


@overload(_sums_of, **COMPILED_LIKE_KERNELS)
def _each_sum(columns: Any, labels: Any, count: Any) -> Any:
    if len(columns) == 1:
        return lambda columns, labels, count: (_sums(columns[0], labels, count),)
    return lambda columns, labels, count: (
        _sums_of(columns[:1], labels, count) + _sums_of(columns[1:], labels, count)
    )


@kernel
def _state(graph: Graph, objective: Objective, labels: np.ndarray) -> State:
    count, none = 2 * len(labels), graph.outgoing
    size = _sums(graph.size, labels, count) if objective.cap < np.inf else none
    masses = _sums_of(graph.carried, labels, count)
    return State(labels.copy(), masses, none, size, graph.carried, None)


@kernel
def _scratch(count: int) -> Scratch:
    return Scratch(np.zeros(count), np.empty(count + 1, np.int32))


@kernel
def _move(
    graph: Graph,
    objective: Objective,
    labels: np.ndarray,
    rng: np.ndarray,
    stop: float,
    shakes: int,
) -> tuple[np.ndarray, int]:
    """``moving.move``; or with ``shakes``, so many sweeps of ``moving.shake``."""
    n, state, none = len(labels), _state(graph, objective, labels), graph.outgoing
    woken, log, scratch = np.zeros(n, np.bool_), np.empty((n, 3), np.int32), _scratch(2 * n)
    alone = np.bool_(n >= 0)  # not a literal, for which the sweep would be compiled again
    if shakes:
        unit, inertia = 0.0, np.empty(n)
        for arc in range(len(graph.targets)):
            unit += abs(weight_at(graph.weights, arc))
        heat = unit / len(graph.targets) * (0.1 + 0.8 * (_seed(rng) * 2.0**-63))
        for left in range(shakes, 0, -1):
            seed = _seed(rng)
            for v in range(n):
                draw = np.int64(mix(seed, v)) * 2.0**-64 + (0.5 + 2.0**-53)
                inertia[v] = heat * left / shakes * np.log(draw)
            visits = Visits(shuffled(n, _seed(rng)), woken, log)
            sweep(graph, objective, state, Brakes(inertia, none), visits, scratch, alone)
        return renumber(state.labels, 2 * n)
    due = order = shuffled(n, _seed(rng))
    queue = np.empty(n, np.int32)
    while len(due):
        visits = Visits(due, woken, log)
        moved = sweep(graph, objective, state, Brakes(none, none), visits, scratch, alone)
        if moved == 0 or moved < stop * n:
            break
        due = queue[: flagged(order, woken, queue)]
    return renumber(state.labels, 2 * n)


@kernel
def _split(graph: Graph, labels: np.ndarray) -> tuple[np.ndarray, int]:
    parent = _singletons(len(labels))
    unite_inside(graph, labels, _singletons(len(labels)), parent)
    flatten(parent)
    return renumber(parent, len(labels))


@kernel
def _lift(groups: np.ndarray, count: int, labels: np.ndarray) -> np.ndarray:
    lifted = np.empty(count, np.int32)
    for v in range(len(groups)):
        lifted[groups[v]] = labels[v]
    return renumber(lifted, len(labels))[0]


@kernel
def _aggregate(graph: Graph, labels: np.ndarray, count: int) -> Graph:
    members, bounds = bucket_order(labels, count)
    room, inner = len(graph.targets), np.empty(count)
    rows = Rows(np.empty(count + 1, np.int64), np.empty(room, np.int32), np.empty(room))
    merge_rows(graph, labels, members, bounds, rows, inner, _scratch(count))
    degree, loops, size = _sums_of((graph.degree, graph.loops, graph.size), labels, count)
    for c in range(count):
        loops[c] += inner[c] / 2
    targets, weights = rows.targets[: rows.indptr[count]], rows.weights[: rows.indptr[count]]
    carried = _sums_of(graph.carried, labels, count)
    return Graph(
        rows.indptr, targets, weights, degree, loops, size, carried, graph.outgoing, graph.marks
    )


@kernel
def _improve(
    graph: Graph,
    objective: Objective,
    labels: np.ndarray,
    rng: np.ndarray,
    settings: Settings,
    refined: int,
) -> Partition:
    """A V-cycle, which is then evaluated."""
    stop, calm = settings.refined_stop if refined else settings.quick_stop, np.int64(0)
    levels = [(graph, labels)]  # the first only gives the list its type
    while True:
        n = len(labels)
        labels, count = _move(graph, objective, labels, rng, stop, calm)
        if count == n:
            break
        groups, size = labels, count
        if refined:
            parts, order = _state(graph, objective, _singletons(n)), shuffled(n, _seed(rng))
            refine(graph, objective, parts, labels, order, np.zeros(n, np.bool_), _scratch(n))
            groups, size = renumber(parts.labels, n)
        if size > 0.95 * n:
            groups, size = labels, count
        levels.append((graph, groups))
        labels = _lift(groups, size, labels) if refined else _singletons(size)
        graph = _aggregate(graph, groups, size)
    for depth in range(len(levels) - 1, 0, -1):
        graph, groups = levels[depth]
        labels = _move(graph, objective, _take(labels, groups), rng, stop, calm)[0]

    labels, count = _split(graph, labels)
    inner, quality = np.empty(len(labels)), 0.0
    inner_degrees(graph, labels, calm, len(labels), inner)
    masses = _sums_of(graph.carried, labels, count)
    for value in values(objective, _sums(inner, labels, count), masses):
        quality += value
    return labels, quality


@kernel
def _rebuild(
    graph: Graph, objective: Objective, labels: np.ndarray, rng: np.ndarray, settings: Settings
) -> Partition:
    n, labels = len(labels), labels.copy()
    removed = shuffled(n, _seed(rng))[: int(settings.beta * n)]
    for v in removed:
        labels[v] = n + v
    state = _state(graph, objective, renumber(labels, 2 * n)[0])
    reinsert(graph, objective, state, removed, _scratch(n), settings.epsilon, _seed(rng))
    return _improve(graph, objective, state.labels, rng, settings, np.int64(1))


@kernel
def _better(best: Partition, other: Partition) -> Partition:
    return other if _beats(other, best) else best


@kernel
def _beats(one: Partition, other: Partition) -> bool:
    return one[1] > other[1] + 1e-12 * abs(other[1])


@kernel
def _work(graph: Graph) -> int:
    return len(graph.targets) + 6 * len(graph.degree) + 1


@kernel
def _cross(
    graph: Graph,
    objective: Objective,
    parents: tuple[Partition, Partition, Partition],
    rng: np.ndarray,
    settings: Settings,
) -> Partition:
    best, n = _better(_better(parents[0], parents[1]), parents[2]), len(graph.degree)
    overlaid, refined = np.empty(n, np.int64), np.int64(1)
    for v in range(n):
        overlaid[v] = (np.int64(parents[0][0][v]) * n + parents[1][0][v]) * n + parents[2][0][v]
    groups, count = _split(graph, overlaid)
    core, first, second = _aggregate(graph, groups, count), _stream(_seed(rng)), _stream(_seed(rng))
    found = _better(
        _improve(core, objective, _lift(groups, count, best[0]), first, settings, refined),
        _improve(core, objective, _singletons(count), second, settings, refined),
    )
    for _ in range(min(4, _work(graph) // (3 * _work(core)))):
        found = _better(found, _rebuild(core, objective, found[0], rng, settings))
    return _better(best, (_take(found[0], groups), found[1]))


@kernel
def _fresh(graph: Graph, objective: Objective, rng: np.ndarray, settings: Settings) -> Partition:
    return _improve(graph, objective, _singletons(len(graph.degree)), rng, settings, np.int64(0))


@kernel
def _begin(graph: Graph, objective: Objective, rng: np.ndarray, settings: Settings) -> Partition:
    one = _fresh(graph, objective, _stream(_seed(rng)), settings)
    other = _fresh(graph, objective, _stream(_seed(rng)), settings)
    return _cross(graph, objective, (one, other, other), rng, settings)


@kernel
def _flmig(
    graph: Graph,
    objective: Objective,
    settings: Settings,
    iterations: float,
    patience: float,
    rng: np.ndarray,
) -> np.ndarray:
    if not iterations:
        return _fresh(graph, objective, rng, settings)[0]
    best = leader = current = _begin(graph, objective, rng, settings)
    temperature, number, idle, stalled = 0.025 * abs(best[1]), 1, 0, 0
    while number <= iterations and idle < patience:
        if stalled == settings.stall:
            leader = current = _begin(graph, objective, rng, settings)
            stalled = 0
        candidate = _rebuild(graph, objective, current[0], _stream(_seed(rng)), settings)
        stream = _stream(_seed(rng))
        if number < 4 or number % 2:
            other = _fresh(graph, objective, stream, settings)
        else:
            shakes = min(30, 3 + 4_000_000 // _work(graph))
            shaken = _move(graph, objective, current[0], stream, 0.0, shakes)[0]
            other = _improve(graph, objective, shaken, stream, settings, np.int64(1))
        offspring = _cross(graph, objective, (leader, candidate, other), rng, settings)
        loss = current[1] - candidate[1]
        if loss < 0 or (temperature > 0 and _seed(rng) * 2.0**-63 < np.exp(-loss / temperature)):
            current = candidate
        temperature *= settings.cooling
        number, idle, stalled = number + 1, idle + 1, stalled + 1
        if _beats(offspring, leader):
            leader, current, stalled = offspring, offspring, 0
        if _beats(leader, best):
            best, idle = leader, 0
    return best[0]
