"""The merges that follow a search: across ties, and of communities that are too small.

A *tie* is a pair whose score equals ``threshold``, so that its edge weighs 0.
"""

from __future__ import annotations

import numpy as np

from commspark.core.run_summary import RunInfo
from commspark.kernels.graph import ABOVE_ALL_TRACES, Graph
from commspark.local.moving import adopt
from commspark.local.partition import aggregate, compact, singletons
from commspark.local.subgraphs import induced_subgraph
from commspark.objectives import Objective


def join_ties(graph: Graph, run_info: RunInfo, labels: np.ndarray) -> np.ndarray:
    """Merge the communities that have a tie between them, unless the merge would lose.

    Such a merge gains nothing either, so a search may leave it undone.
    """
    if not run_info.options.joins_ties:
        return labels
    ties = np.flatnonzero(_is_tie(graph))
    if not len(ties):
        return labels
    one = labels[np.searchsorted(graph.indptr, ties, "right") - 1]
    other = labels[graph.targets[ties]]
    is_tied = np.bincount(one[one != other], minlength=labels.max() + 1)[labels] > 0
    if not is_tied.any():
        return labels
    tied, labels = induced_subgraph(graph, is_tied), labels.copy()
    merged = merge_small(tied, run_info.objective(), labels[is_tied], int(tied.size.sum()) + 1)
    labels[is_tied] = labels.max() + 1 + merged
    return compact(labels)[0]


def _is_tie(graph: Graph) -> np.ndarray:
    """Flag the arcs that are ties. They weigh 0 in the input, and next to 0 on a coarser level."""
    return (graph.weights >= 0) & (graph.weights < ABOVE_ALL_TRACES)


def merge_small(graph: Graph, objective: Objective, labels: np.ndarray, least: int) -> np.ndarray:
    """Merge each community of under ``least`` vertices into its best neighbour that has room.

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
