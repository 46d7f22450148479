"""Turns the vertices and edges of a level back into DataFrames.

``vertices_of`` gives the user's own ids. ``edges_of`` gives keys, which ``Keys.restore_ids`` turns
into those ids. ``blocks`` defines arcs and publishing.

``spark/__init__.py`` defines *block*, *level*, *chain* and *key*.
"""

from __future__ import annotations

import numpy as np
from pyspark.sql import DataFrame

from commspark.spark.graph import blocks, labels
from commspark.spark.graph.blocks import DIRECTIONS, EDGES
from commspark.spark.graph.id_keys import Keys
from commspark.spark.graph.level import Level
from commspark.spark.runtime.dataflow import BlockTable
from commspark.spark.runtime.messages import Block, Topic

LISTED = Topic("listed edges", "i8")  # a report: how many edges each block listed


def vertices_of(level: Level, keys: Keys) -> DataFrame:
    """Return the column ``id``, with the user's own id of each vertex."""
    chain = labels.load(level.chain("listing vertices"), level, None)
    return keys.members(chain, level.ids).select("id")


def edges_of(level: Level, labelled: BlockTable | None = None) -> DataFrame:
    """Return each distinct pair of keys, with its weight.

    For a directed graph only, ``labelled`` may give labels to put in place of the keys.
    """
    chain = labels.load(level.chain("listing edges"), level, labelled)
    chain.do(blocks.publish_labels, level.readers).exchange()
    step = _list_ordered_pairs if level.directions else list_edges
    return chain.do(step, level.vertices, level.arcs, level.directions).lazy().rows(EDGES)


def _list_ordered_pairs(block: Block) -> None:
    graph, (distinct, codes) = blocks.graph_of(block), blocks.published_values(block)
    own = distinct[codes[graph.sources()]]
    other = distinct[codes[graph.targets]]
    ways = block.get(DIRECTIONS)
    vertices = block.take(blocks.LABELS)
    for src, dst, weight in (
        (own, other, ways["forward"]),
        (other, own, ways["backward"] * blocks.one_sided(block, graph)),
        (vertices, vertices, graph.loops),
    ):
        block.send_to_self(EDGES, EDGES.of(src=src, dst=dst, weight=weight)[weight > 0])


def list_edges(
    block: Block, with_loops: np.ndarray | None = None, arcs: np.ndarray | None = None
) -> None:
    """Send the block its own edges as ``EDGES``. The published labels must be the vertices' keys.

    Each distinct pair is listed once. If given, ``arcs`` flags the arcs to list instead, and
    ``with_loops`` the vertices whose self-loops to list.
    """
    graph, (distinct, codes) = blocks.graph_of(block), blocks.published_values(block)
    src, dst = distinct[codes[graph.sources()]], distinct[codes[graph.targets]]
    once = np.flatnonzero((src < dst) | blocks.one_sided(block, graph) if arcs is None else arcs)
    block.send_to_self(
        EDGES, EDGES.of(src=src[once], dst=dst[once], weight=graph.arc_weights()[once])
    )
    loops = np.flatnonzero(graph.loops if with_loops is None else graph.loops * with_loops)
    keys = block.take(blocks.LABELS)[loops]
    block.send_to_self(EDGES, EDGES.of(src=keys, dst=keys, weight=graph.loops[loops]))
    block.report(LISTED, [len(once) + len(loops)])
