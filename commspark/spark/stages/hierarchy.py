"""Finds the nested levels below a membership, for ``hierarchy=True`` on Spark.

``spark/__init__.py`` defines *block*, *level* and *chain*.
"""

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
from commspark.spark.stages.v_cycle import coarsen, is_worth_continuing

_MORE = Topic("more levels", "?")


def finer_levels(search: Search, level: Level) -> list[BlockTable]:
    """Return maps of nested supervertices inside the level's prior communities, finest first.

    Some of the maps may be equal.
    """
    found = _nested_maps(search, level)
    if search.fits_driver(level):  # the driver's maps leave out the isolated vertices
        return [labels.save(labels.load_and_drop(level, table), level) for table in found]
    return found


def _nested_maps(search: Search, level: Level) -> list[BlockTable]:
    if search.fits_driver(level):
        return _maps_from_driver(search, level)
    supervertices, coarse, _ = coarsen(search, level, connected=True)
    above = _nested_maps(search, coarse) if is_worth_continuing(search, level, coarse) else []
    coarse.drop()
    found = [supervertices]
    for coarser in above:
        chain = labels.load(level.chain("projecting"), level, supervertices)
        labels.project(chain, coarser)
        found.append(labels.save(chain.dropping(coarser), level))
    return found


def _maps_from_driver(search: Search, level: Level) -> list[BlockTable]:
    """Return the maps that the driver finds. Each is a stored step, and says if more follow."""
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
