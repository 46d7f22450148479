"""Which communities are taken together again, judged on the graph with a vertex for each.

The *tie* of two communities is their link, over the link that chance would give them if they were
a graph of their own. It is near 1 for two halves of one random group.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from commspark.kernels.graph import Graph
from commspark.local.warm import largest_of_each

_GROWN_TOGETHER, _DOUBTFUL = 0.6, 1 / 3  # ties
TIGHT = 0.7
"""Doubts arise only in a part whose communities, but for the leaky, keep this share inside."""


class Neighbours(NamedTuple):
    """What is known of each community that the graph's arcs may lead to, its own first."""

    name: np.ndarray
    inner: np.ndarray  # the weight inside
    size: np.ndarray

    @classmethod
    def of(cls, graph: Graph) -> Neighbours:
        return cls(np.arange(graph.n), graph.loops, graph.size)


def grown_together(graph: Graph, known: Neighbours, cap: float) -> np.ndarray:
    """Return the name of the community that each has become one with, or else its own."""
    return _partners(graph, known, _GROWN_TOGETHER, cap)


def is_leaky(graph: Graph) -> np.ndarray:
    """Flag the communities that have most of their weight outside."""
    return 4 * graph.loops < graph.degree


def in_doubt(graph: Graph, known: Neighbours, leaky: np.ndarray) -> np.ndarray:
    """Return a name for each community, shared by those that may be pieces of one group.

    A resolution that suits a part's many tight groups cuts up a large one. Few pieces of it are
    closely tied, and many are leaky. All the ``leaky`` get the name -1. What is connected and has
    one name becomes one part, whose own edges then decide.
    """
    return np.where(leaky, -1, _partners(graph, known, _DOUBTFUL, np.inf))


def _partners(graph: Graph, known: Neighbours, tie: float, cap: float) -> np.ndarray:
    """Name each community after its best larger neighbour with a stronger tie, if it has one."""
    (name, inner, size), own, other = known, graph.sources(), graph.targets
    link = graph.arc_weights()
    ties = link / (2 * inner[own] + link) + link / (2 * inner[other] + link)
    is_larger = inner[other] > inner[own] * (1 + 1e-9)
    is_larger |= (inner[other] >= inner[own] * (1 - 1e-9)) & (name[other] < name[own])
    arcs = np.flatnonzero((ties > tie + 1e-9) & is_larger & (size[own] + size[other] <= cap))
    arcs = arcs[largest_of_each(own[arcs], link[arcs].astype(np.float32))]
    found = name[: graph.n].copy()
    found[own[arcs]] = name[other[arcs]]
    return found
