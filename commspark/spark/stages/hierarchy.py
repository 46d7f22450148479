"""Nested levels under a membership, on Spark."""

from __future__ import annotations

import itertools
from functools import partial

import numpy as np

from commspark.local import multilevel
from commspark.spark.graph import labels
from commspark.spark.graph.level import Level
from commspark.spark.runtime.dataflow import BlockTable
from commspark.spark.runtime.messages import Block, Topic
from commspark.spark.stages.condense import Condensed, each_on_driver
from commspark.spark.stages.search_settings import Search
from commspark.spark.stages.v_cycle import coarsen, goes_on

_MORE = Topic("more levels", "?")


def finer_levels(search: Search, level: Level) -> list[BlockTable]:
    """Maps of the groups inside the prior communities, finest first. Some may be equal."""
    found = _coarsen(search, level)
    if search.fits(level):  # the driver's maps leave out the finished vertices
        return [labels.save(labels.load_and_drop(level, table), level) for table in found]
    return found


def _coarsen(search: Search, level: Level) -> list[BlockTable]:
    if search.fits(level):
        return _of_condensed(search, level)
    groups, coarse, _ = coarsen(search, level, connected=True)
    above = _coarsen(search, coarse) if goes_on(search, level, coarse) else []
    coarse.drop()
    found = [groups]
    for coarser in above:
        chain = labels.project(labels.load(level.chain("projecting"), level, groups), coarser)
        found.append(labels.save(chain.dropping(coarser), level))
    return found


def _of_condensed(search: Search, level: Level) -> list[BlockTable]:
    rng, found = search.rng.fork(), list[BlockTable]()
    levels: list[np.ndarray] = []

    def one_level(depth: int, condensed: Condensed, outbox: Block) -> np.ndarray:
        if not levels:
            graph, prior = condensed.graph, condensed.prior
            assert prior is not None
            levels.extend(multilevel.finer_levels(graph, search.objective, prior, rng))
            levels.append(prior)
        outbox.report(_MORE, [depth + 1 < len(levels)])
        return levels[depth]

    solvers = (partial(one_level, depth) for depth in itertools.count())
    for table in each_on_driver(search, level, solvers):
        found.append(table)
        if not table.report(_MORE).any():
            break
    return found
