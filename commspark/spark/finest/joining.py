"""Joins communities in blocks, by the rules of ``local.finest.joins``."""

from __future__ import annotations

from functools import partial

import numpy as np

from commspark.local.finest import joins
from commspark.local.finest.joins import Neighbours
from commspark.spark.graph import blocks, labels
from commspark.spark.graph.blocks import LABELS, VERTICES
from commspark.spark.graph.level import Level
from commspark.spark.runtime.dataflow import Chain
from commspark.spark.runtime.messages import Block, Step, Topic
from commspark.spark.stages.aggregate import aggregate
from commspark.spark.stages.search import Search

_NEIGHBOURS = Topic("neighbouring communities", [("name", "i8"), ("inner", "f8"), ("size", "f8")])


def grown_together(search: Search, chain: Chain, level: Level) -> Chain:
    """Join the chain's communities that have become one."""
    return _joined(search, chain, level, partial(_join_grown, search.objective.cap))


def in_doubt(search: Search, chain: Chain, level: Level) -> Chain:
    """Give one label to the chain's communities that may be pieces of one group."""
    return _joined(search, chain, level, _join_doubts)


def _joined(search: Search, chain: Chain, level: Level, join: Step) -> Chain:
    """Relabel the chain's communities by a step that sees each one's neighbours."""
    groups, coarse = aggregate(search, chain, level)
    chain = coarse.chain("joining communities")
    chain.do(_publish_communities, coarse.ids, coarse.vertices, coarse.readers).exchange()
    joined = labels.save(chain.do(join, coarse.vertices, coarse.arcs), coarse)
    coarse.drop()
    return labels.project(labels.take_over(level, groups), joined).dropping(joined)


def _publish_communities(block: Block) -> None:
    own = block.get(VERTICES)
    entries = _NEIGHBOURS.of(name=blocks.own_ids(block), inner=own["loop"], size=own["size"])
    blocks.publish(block, _NEIGHBOURS, entries, np.arange(len(entries), dtype=np.int32))


def _neighbours(block: Block) -> Neighbours:
    entries, positions = blocks.published(block, _NEIGHBOURS)
    return Neighbours._make(entries[name][positions] for name in Neighbours._fields)


def _join_grown(cap: float, block: Block) -> None:
    block.put(LABELS, joins.grown_together(blocks.graph_of(block), _neighbours(block), cap))


def _join_doubts(block: Block) -> None:
    graph = blocks.graph_of(block)
    block.put(LABELS, joins.in_doubt(graph, _neighbours(block), joins.is_leaky(graph)))
