"""The kernels of ``kernels.moves``, for many small graphs that are held as one.

Graph g has the vertices from ``starts[g]`` up to ``starts[g + 1]``. It has constants of its own for
the objective, and a seed of its own. So its vertices move just as they would if it were alone.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from commspark.kernels.graph import Graph
from commspark.kernels.jit import hot_kernel, instruction, kernel
from commspark.kernels.moves import (
    MoveLimits,
    Scratch,
    State,
    Visits,
    flagged,
    refine,
    reinsert,
    sweep,
)
from commspark.kernels.rng import shuffle
from commspark.objectives._declaration import Objective


@instruction
def _with_constants(_: Any, objective: Any, constants: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(constants)(context, builder, arguments[1]).data
        return builder.load(builder.bitcast(data, arguments[0].type.as_pointer()))

    return objective(objective, constants), build


@kernel
def shuffled_each(starts: np.ndarray, seeds: np.ndarray) -> np.ndarray:
    """Return the vertices of each graph in random order."""
    order, room = np.empty(starts[-1], np.int32), np.empty(starts[-1], np.int32)
    for g in range(len(seeds)):
        shuffle(order[starts[g] : starts[g + 1]], starts[g], seeds[g], room)
    return order


@hot_kernel
def move_each(
    graph: Graph,
    objective: Objective,
    constants: np.ndarray,
    starts: np.ndarray,
    state: State,
    limits: MoveLimits,
    visits: Visits,
    scratch: Scratch,
    queue: np.ndarray,
    stop_share: float,
) -> None:
    """Sweep each graph until under ``stop_share`` of its vertices move. ``queue`` is scratch."""
    alone = np.bool_(len(starts) > 0)  # not a literal, for which the sweep would be compiled again
    for g in range(len(constants)):
        own = _with_constants(objective, constants[g])
        order = visits.vertices[starts[g] : starts[g + 1]]
        due = order
        while len(due):
            mine = Visits(due, visits.woken, visits.log)
            moved = sweep(graph, own, state, limits, mine, scratch, alone)
            if moved == 0 or moved < stop_share * len(order):
                break
            due = queue[: flagged(order, visits.woken, queue)]


@hot_kernel
def refine_each(
    graph: Graph,
    objective: Objective,
    constants: np.ndarray,
    starts: np.ndarray,
    state: State,
    communities: np.ndarray,
    order: np.ndarray,
    is_merged: np.ndarray,
    scratch: Scratch,
) -> None:
    """Grow connected subcommunities inside the communities of each graph."""
    for g in range(len(constants)):
        own, vertices = _with_constants(objective, constants[g]), order[starts[g] : starts[g + 1]]
        refine(graph, own, state, communities, vertices, is_merged, scratch)


@hot_kernel
def reinsert_each(
    graph: Graph,
    objective: Objective,
    constants: np.ndarray,
    starts: np.ndarray,
    state: State,
    order: np.ndarray,
    counts: np.ndarray,
    scratch: Scratch,
    epsilon: float,
    seeds: np.ndarray,
) -> None:
    """Reinsert the first ``counts[g]`` vertices in the order of each graph g."""
    for g in range(len(constants)):
        own = _with_constants(objective, constants[g])
        vertices = order[starts[g] : starts[g] + counts[g]]
        reinsert(graph, own, state, vertices, scratch, epsilon, seeds[g] - starts[g])
