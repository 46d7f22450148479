"""Merges that follow the search: across ties, and of communities under the floor on their size."""

from __future__ import annotations

import numpy as np

from commspark.core.outcome import Facts
from commspark.kernels.graph import ABOVE_ALL_TRACES, Graph
from commspark.local.moving import adopt
from commspark.local.partition import aggregate, compact, singletons
from commspark.local.subgraphs import among_themselves
from commspark.objectives import Objective
from commspark.options import Options


def joins_ties(options: Options) -> bool:
    """Return whether a score equal to the threshold joins. A resolution would speak against it."""
    return options.threshold is not None and options.resolution == 0


def join_ties(graph: Graph, facts: Facts, labels: np.ndarray) -> np.ndarray:
    """Merge the communities that have a tie between them, and nothing that speaks against it.

    Such a merge gains nothing, so a search may leave it undone.
    """
    if not joins_ties(facts.options) or not has_ties(graph):
        return labels
    ties = np.flatnonzero(_is_tie(graph))
    one, other = (
        labels[np.searchsorted(graph.indptr, ties, "right") - 1],
        labels[graph.targets[ties]],
    )
    is_tied = np.bincount(one[one != other], minlength=labels.max() + 1)[labels] > 0
    if not is_tied.any():
        return labels
    tied, labels = among_themselves(graph, is_tied), labels.copy()
    merged = merge_small(tied, facts.objective(), labels[is_tied], int(tied.size.sum()) + 1)
    labels[is_tied] = labels.max() + 1 + merged
    return compact(labels)[0]


def has_ties(graph: Graph) -> bool:
    return bool(_is_tie(graph).any())


def _is_tie(graph: Graph) -> np.ndarray:
    """Flag the arcs that are ties. A tie weighs 0 in the input, and a trace on a coarser level."""
    return (graph.weights >= 0) & (graph.weights < ABOVE_ALL_TRACES)


def merge_small(graph: Graph, objective: Objective, labels: np.ndarray, least: int) -> np.ndarray:
    """Merge each community under ``least`` into its best neighbour, where the cap leaves one.

    A neighbour is a community to which its edges add up to more than 0, or are all ties.
    """
    labels, count = compact(labels)
    merged = labels
    while True:
        graph = aggregate(graph, merged, count)
        small = np.flatnonzero(graph.size < least).astype(np.int32)
        small = small[np.argsort(graph.size[small], kind="stable")]
        none_closed = np.zeros(2 * graph.n, np.bool_)
        merged, count = compact(adopt(graph, objective, singletons(graph.n), small, none_closed))
        if count == graph.n:
            return labels
        labels = merged[labels]
