"""What follows the search on Spark: merges, and Constrained Louvain's disbanding.

The merges are those of ``local.postprocess``.
"""

from __future__ import annotations

from functools import partial

import numpy as np

from commspark.kernels.rng import hashes
from commspark.local import postprocess
from commspark.local.algorithms.louvain import doomed
from commspark.local.partition import singletons
from commspark.options import Options
from commspark.spark.graph import labels
from commspark.spark.graph.blocks import LABELS, own_ids
from commspark.spark.graph.community_totals import MEASURE, Measures, as_totals, send_measures
from commspark.spark.graph.level import Level
from commspark.spark.runtime.dataflow import Chain
from commspark.spark.runtime.messages import Block, Topic
from commspark.spark.stages.aggregate import aggregate
from commspark.spark.stages.condense import Condensed, on_driver
from commspark.spark.stages.connectivity import split_disconnected
from commspark.spark.stages.rounds import ORPHANS, REST_CYCLE, Rounds
from commspark.spark.stages.search_settings import Movers, Search

_TRIES = 4  # two small communities may swap places rather than merge, but not time after time

_FORMER = Topic("former", "i8", state=True)
_COUNT = Topic("orphaned", "i8")


def has_ties_to_join(search: Search, level: Level) -> bool:
    return postprocess.joins_ties(search.options) and level.has_ties


def join_ties(search: Search, chain: Chain, level: Level) -> Chain:
    """Merge connected communities that have a tie between them, and nothing against it."""
    return _merge(search, chain, level, Movers.TIED, _TRIES)


def merge_small(search: Search, chain: Chain, level: Level) -> Chain:
    """Merge each connected community under the floor into a neighbour."""
    return _merge(search, chain, level, Movers.SMALL, _TRIES)


def _merge(search: Search, chain: Chain, level: Level, who: Movers, tries: int) -> Chain:
    """Work on the graph of the communities, level after level, until it fits the driver."""
    doing = "joining ties" if who is Movers.TIED else "merging small communities"
    groups, coarse = aggregate(search, chain.described_as(level.job_name(doing)), level)
    if search.fits(coarse):
        least = (
            search.facts.vertices + 1 if who is Movers.TIED else search.options.min_community_size
        )
        merged = on_driver(search, coarse, partial(_merge_condensed, search, least or 0))
    else:
        tries = _TRIES if coarse.count("joined") < level.count("joined") else tries - 1
        rounds = Rounds(coarse.chain(doing), coarse, search.round_settings(who), alone=True)
        moved = sum(rounds.add(REST_CYCLE, last=True).run())
        chain = split_disconnected(rounds.end(), coarse)
        if moved and tries:
            chain = _merge(search, chain, coarse, who, tries)
        merged = labels.save(chain, coarse)
    coarse.drop()
    return labels.project(labels.load_and_drop(level, groups), merged).dropping(merged)


def _merge_condensed(search: Search, least: int, condensed: Condensed, outbox: Block) -> np.ndarray:
    graph = condensed.graph
    return postprocess.merge_small(graph, search.objective, singletons(graph.n), least)


def disband(search: Search, chain: Chain, level: Level) -> Chain:
    """Orphans join surviving communities, wave by wave. Any that none takes stay as they were."""
    send_measures(chain.described_as(level.job_name("disbanding")), level, Measures()).do(
        MEASURE.answer
    ).exchange()
    if chain.do(partial(_orphan, search.options), level.ids).pause().report(_COUNT).sum():
        rounds = Rounds(chain, level, search.round_settings(Movers.ORPHANS))
        left = level.count("vertices")
        while rounds.add(2).run()[-1] and left > 0:  # the bound only matters under a cap
            left -= 1
        rounds.end()
    return chain.do(_return_leftovers)


def _orphan(options: Options, block: Block) -> None:
    (_, codes), totals = MEASURE.receive(block)
    orphans = doomed(as_totals(totals), options)[codes]
    block.put(_FORMER, block.get(LABELS))
    block.put(ORPHANS, orphans)
    block.put(LABELS, np.where(orphans, hashes(7, own_ids(block)), block.get(LABELS)))
    block.report(_COUNT, [np.count_nonzero(orphans)])


def _return_leftovers(block: Block) -> None:
    block.put(LABELS, np.where(block.take(ORPHANS), block.take(_FORMER), block.get(LABELS)))
