"""The steps that may follow a search on Spark: merging communities, and disbanding weak ones.

The merges are those of ``local.postprocess``. A *tie* is a score equal to the threshold. Only
Constrained Louvain disbands communities, and their vertices are then *orphans*.

``spark/__init__.py`` defines *block*, *level* and *chain*.
"""

from __future__ import annotations

from functools import partial

import numpy as np

from commspark.kernels.rng import hashes
from commspark.local import postprocess
from commspark.local.algorithms.louvain import should_disband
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

# How many levels in a row may fail to shrink. Two small communities may trade labels rather than
# merge, but not time after time.
_TRIES = 4

_OLD_LABELS = Topic("former", "i8", state=True)
_ORPHAN_COUNT = Topic("orphaned", "i8")


def has_ties_to_join(search: Search, level: Level) -> bool:
    return search.options.joins_ties and level.has_ties


def join_ties(search: Search, chain: Chain, level: Level) -> Chain:
    """Merge the communities that have a tie between them, if nothing speaks against it."""
    return _merge(search, chain, level, Movers.TIED, _TRIES)


def merge_small(search: Search, chain: Chain, level: Level) -> Chain:
    """Merge each connected community under ``min_community_size`` into a neighbour."""
    return _merge(search, chain, level, Movers.SMALL, _TRIES)


def _merge(search: Search, chain: Chain, level: Level, movers: Movers, tries: int) -> Chain:
    """Merge on the graph of the communities, level after level, until that fits the driver."""
    description = "joining ties" if movers is Movers.TIED else "merging small communities"
    chain.described_as(level.job_name(description))
    supervertices, coarse = aggregate(search, chain, level)
    if search.fits_driver(coarse):
        least = (
            search.run_info.vertices + 1
            if movers is Movers.TIED
            else search.options.min_community_size
        )
        merged = on_driver(search, coarse, partial(_merge_condensed, search, least or 0))
    else:
        tries = _TRIES if coarse.count("non_isolated") < level.count("non_isolated") else tries - 1
        rounds = Rounds(
            coarse.chain(description), coarse, search.round_settings(movers), alone=True
        )
        moved = sum(rounds.add(REST_CYCLE, last=True).run())
        chain = split_disconnected(rounds.end(), coarse)
        if moved and tries:
            chain = _merge(search, chain, coarse, movers, tries)
        merged = labels.save(chain, coarse)
    coarse.drop()
    return labels.compose(level, supervertices, merged)


def _merge_condensed(search: Search, least: int, condensed: Condensed, outbox: Block) -> np.ndarray:
    graph = condensed.graph
    return postprocess.merge_small(graph, search.objective, singletons(graph.n), least)


def disband(search: Search, chain: Chain, level: Level) -> Chain:
    """Disband the weak communities, and let their vertices join the others, wave by wave.

    An orphan that no community takes gets its old label back.
    """
    chain.described_as(level.job_name("disbanding"))
    send_measures(chain, level, Measures()).do(MEASURE.answer).exchange()
    chain.do(partial(_make_orphans, search.options), level.ids)
    if chain.pause().report(_ORPHAN_COUNT).sum():
        rounds = Rounds(chain, level, search.round_settings(Movers.ORPHANS))
        left = level.count("vertices")
        while rounds.add(2).run()[-1] and left > 0:  # the bound only matters under a cap
            left -= 1
        rounds.end()
    return chain.do(_restore_unadopted)


def _make_orphans(options: Options, block: Block) -> None:
    (_, codes), totals = MEASURE.receive(block)
    orphans = should_disband(as_totals(totals), options)[codes]
    block.put(_OLD_LABELS, block.get(LABELS))
    block.put(ORPHANS, orphans)
    block.put(LABELS, np.where(orphans, hashes(7, own_ids(block)), block.get(LABELS)))
    block.report(_ORPHAN_COUNT, [np.count_nonzero(orphans)])


def _restore_unadopted(block: Block) -> None:
    block.put(LABELS, np.where(block.take(ORPHANS), block.take(_OLD_LABELS), block.get(LABELS)))
