"""Peeling: folds the small trees that hang from a graph into the vertices that they hang from.

A *leaf* is a vertex with one neighbour left, its *stem* is the edge to that neighbour, and its
*anchor* is that neighbour. ``kernels.peeling`` says which leaves may be folded.

``spark/__init__.py`` defines *block*, *level* and *chain*.
"""

from __future__ import annotations

from functools import partial

import numpy as np

from commspark.kernels.arrays import sums
from commspark.kernels.peeling import foldable
from commspark.spark.graph import blocks
from commspark.spark.graph.blocks import LABELS, VERTICES
from commspark.spark.graph.level import Level
from commspark.spark.runtime.dataflow import Chain
from commspark.spark.runtime.messages import Block, Topic, column

ROUNDS = 2
"""A long path would take as many rounds as it has vertices."""

_TREES = Topic("trees", [("volume", "f8"), ("size", "f8"), ("anchor", "i4")], state=True)
_LIVE = Topic("live arcs", "u1", state=True)  # a bit for each arc that is no folded stem
_OFFERS = Topic("leaves", [("id", "i8"), ("volume", "f8"), ("size", "f8")])


def peel(chain: Chain, level: Level, total_weight: float, limit: int) -> Chain:
    """Add stages that label each small tree with its anchor, so that aggregating folds it in."""
    tables = level.ids, level.vertices, level.arcs
    chain.do(_start_trees, *tables)
    for _ in range(ROUNDS):
        chain.do(partial(_offer_leaves, total_weight, limit), level.readers).exchange().do(
            _fold, *tables
        )
    for _ in range(ROUNDS):
        chain.do(blocks.publish_labels, level.readers).exchange().do(_follow_anchors)
    return chain.forget(_TREES, _LIVE)


def _start_trees(block: Block) -> None:
    graph = blocks.graph_of(block)
    block.put(_TREES, _TREES.of(volume=graph.degree, size=graph.size, anchor=np.arange(graph.n)))
    block.put(_LIVE, np.packbits(np.ones(len(graph.targets), np.bool_)))
    block.put(LABELS, blocks.own_ids(block))


def _offer_leaves(total_weight: float, limit: int, block: Block) -> None:
    """Publish the leaves that may be folded, each with the volume and size of its tree."""
    graph, trees = blocks.graph_of(block), block.get(_TREES)
    rest = graph.only(blocks.unpack_bits(block.get(_LIVE), len(graph.targets)))
    leaves = np.flatnonzero((np.diff(rest.indptr) == 1) & ~block.get(VERTICES)["hub"])
    stems, hanging = rest.arc_weights()[rest.indptr[leaves]], trees[leaves]
    small = foldable(column(hanging, "volume"), column(hanging, "size"), stems, total_weight, limit)
    leaves, hanging = leaves[small], hanging[small]
    offers = _OFFERS.of(
        id=blocks.own_ids(block)[leaves], volume=hanging["volume"], size=hanging["size"]
    )
    codes = np.zeros(graph.n, np.int32)  # the first entry, of size 0, is for all the others
    codes[leaves] = np.arange(1, len(leaves) + 1)
    blocks.publish(block, _OFFERS, np.append(np.zeros(1, _OFFERS.dtype), offers), codes)


def _fold(block: Block) -> None:
    """Fold the offered leaves into their anchors. The blocks at both ends of a stem decide alike.

    If both ends are leaves, the one with the smaller id is the anchor.
    """
    graph, trees = blocks.graph_of(block), block.get(_TREES)
    offers, positions = blocks.published(block, _OFFERS)
    offered, sources = (offers["size"] > 0)[positions], graph.sources()
    live = blocks.unpack_bits(block.get(_LIVE), len(graph.targets))
    stems = np.flatnonzero(live & (offered[sources] | offered[graph.targets]))
    here, there = sources[stems], graph.targets[stems]
    mine, theirs = offers[positions[here]], offers[positions[there]]
    folds = offered[here] & (~offered[there] | (mine["id"] > theirs["id"]))
    trees["anchor"][here[folds]] = there[folds]
    for name in ("volume", "size"):
        trees[name] += sums(here[~folds], theirs[name][~folds], graph.n)
    live[stems] = False
    block.put(_LIVE, np.packbits(live))


def _follow_anchors(block: Block) -> None:
    distinct, codes = blocks.published_values(block)
    block.put(LABELS, distinct[codes[block.get(_TREES)["anchor"]]])
