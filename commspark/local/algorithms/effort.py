"""How often an algorithm repeats itself. An effort is a budget of work, never of time."""

from __future__ import annotations

from typing import Any, NamedTuple

from commspark.kernels.graph import Graph
from commspark.local import threads

NOT_WORTH_SEARCHING = 1e-4
"""A search may end once it is within this share of the most that the objective allows."""


class Repeats(NamedTuple):
    """A budget of work for runs or iterations, and the least and the most of them to make."""

    work: int
    least: int
    most: int

    def costing(self, each: int) -> int:
        """Return how many repeats the budget pays for, if one costs ``each``."""
        return min(self.most, max(self.least, self.work // each))


def work(arcs: Any, vertices: Any) -> Any:
    """Return the cost of a V-cycle, in units of one arc. The arguments may be arrays."""
    return arcs + 6 * vertices + 1


def work_of(graph: Graph) -> int:
    return work(len(graph.targets), graph.n)


def runs_at_once(graph: Graph) -> int:
    """Count the runs to make side by side. Each has its own state, and its own coarser graphs."""
    return threads.affordable(100 * graph.n + 16 * len(graph.targets), graph)
