"""Merges that follow the search, on Spark. See ``local.sizes``."""

from __future__ import annotations

from functools import partial

import numpy as np

from commspark.local import sizes
from commspark.local.partition import singletons
from commspark.spark.graph import labels
from commspark.spark.graph.level import Level
from commspark.spark.runtime.dataflow import Chain
from commspark.spark.runtime.messages import Block
from commspark.spark.stages.aggregate import aggregate
from commspark.spark.stages.condense import Condensed, on_driver
from commspark.spark.stages.rounds import REST_CYCLE, Rounds
from commspark.spark.stages.rules import Who
from commspark.spark.stages.search import Search
from commspark.spark.stages.split import split

_TRIES = 4  # two small communities may swap places rather than merge, but not time after time


def has_ties_to_join(search: Search, level: Level) -> bool:
    return sizes.joins_ties(search.options) and level.has_ties


def join_ties(search: Search, chain: Chain, level: Level) -> Chain:
    """Merge connected communities that have a tie between them, and nothing against it."""
    return _merge(search, chain, level, Who.TIED, _TRIES)


def merge_small(search: Search, chain: Chain, level: Level) -> Chain:
    """Merge each connected community under the floor into a neighbour."""
    return _merge(search, chain, level, Who.SMALL, _TRIES)


def _merge(search: Search, chain: Chain, level: Level, who: Who, tries: int) -> Chain:
    """Work on the graph of the communities, level after level, until it fits the driver."""
    doing = "joining ties" if who is Who.TIED else "merging small communities"
    groups, coarse = aggregate(search, chain.named(level.doing(doing)), level)
    if search.fits(coarse):
        least = search.facts.vertices + 1 if who is Who.TIED else search.options.min_community_size
        merged = on_driver(search, coarse, partial(_merge_condensed, search, least or 0))
    else:
        tries = _TRIES if coarse.count("joined") < level.count("joined") else tries - 1
        rounds = Rounds(coarse.chain(doing), coarse, search.rules(who), alone=True)
        moved = sum(rounds.add(REST_CYCLE, last=True).run())
        chain = split(rounds.end(), coarse)
        if moved and tries:
            chain = _merge(search, chain, coarse, who, tries)
        merged = labels.save(chain, coarse)
    coarse.drop()
    return labels.project(labels.take_over(level, groups), merged).dropping(merged)


def _merge_condensed(search: Search, least: int, condensed: Condensed, outbox: Block) -> np.ndarray:
    graph = condensed.graph
    return sizes.merge_small(graph, search.objective, singletons(graph.n), least)
