"""The steps of a warm start on Spark. ``core.warm`` has its rules."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from commspark.core.outcome import Facts
from commspark.core.warm import Inertia, takes_every_match
from commspark.kernels.arrays import factorize, factorize_sorted, inverse, sums
from commspark.kernels.rng import hashes
from commspark.local.warm import largest_of_each
from commspark.spark.graph import labels
from commspark.spark.graph.blocks import INERTIA, LABELS, VERTICES, own_ids
from commspark.spark.graph.level import Level
from commspark.spark.graph.tally import Tally
from commspark.spark.graph.totals import Scored, scored
from commspark.spark.runtime.dataflow import BlockTable, Chain
from commspark.spark.runtime.messages import Block, Topic
from commspark.spark.stages.search import Search
from commspark.spark.stages.split import split, split_and_scored
from commspark.spark.stages.v_cycle import improve, merged_whole, v_cycle, with_prior
from commspark.spark.stages.warm.new_groups import with_new_groups

_SIZE = Tally("size")
_EARLIER = Topic("earlier", [("label", "i8"), ("known", "?")], state=True)
_PIECES = Topic("pieces", [("piece", "i8"), ("earlier", "i8"), ("size", "f8"), ("block", "u2")])
_ASKED = Topic("asked about pieces", "i4", state=True)
_IS_MAIN = Topic("is main", "?")
_FREE = Topic("free", "i8")


class SearchInBlocks:
    """The steps of ``core.warm``. The earlier labels are a map, which lacks the new vertices."""

    def __init__(self, search: Search, level: Level, earlier: BlockTable) -> None:
        self._search, self._level, self._earlier = search, level, earlier
        self.cycles = max(1, search.budget.cycles - 1)

    def repair(self, places: bool) -> Scored:
        search, level = self._search, self._level
        pinned = self._pinned = _pin(search, level, self._earlier)
        chain = labels.load(level.chain("repairing"), level, pinned.only(labels.MAP))
        if not (places and pinned.report(_FREE).sum()):
            return scored(chain, level, search.facts)  # the pieces are connected
        chain = merged_whole(search, chain, replace(level, inertia=pinned.only(INERTIA)))
        return split_and_scored(chain, level, search.facts, supported=False)

    def largest_share(self, partition: Scored) -> float:
        volume = 2 * self._level.total_weight
        return partition.largest_volume / volume if volume else 1.0

    def settle(self, inertia: Inertia) -> None:
        level = self._level
        chain = level.chain("repairing").dropping(self._pinned)
        chain.do(partial(_loosen, inertia), level.vertices, self._pinned.only(INERTIA))
        self._level = replace(level, inertia=chain.finish())

    def regroup(self, partition: Scored) -> Scored:
        guided = with_prior(self._level, partition.labels)
        chain = v_cycle(self._search, guided, last=True).dropping(guided.prior)
        return scored(chain, self._level, self._search.facts)

    def finish(self, partition: Scored, facts: Facts, has_moved: bool) -> Scored:
        """The scores are those of ``partition``, since the caller measures the labels again."""
        search, level, found = replace(self._search, facts=facts), self._level, partition.labels
        formed = None if search.objective.uses_inner else with_new_groups(search, level, found)
        merges = takes_every_match(search.options)
        if has_moved and not (formed or merges):
            return partition
        chain = labels.take_over(level, formed or found).dropping(found)
        if formed or not has_moved:
            chain = improve(search, chain, level, last=True)
        if merges:
            chain = merged_whole(search, split(chain, level), level)
        return partition._replace(labels=labels.save(chain, level))

    def discard(self, partition: Scored) -> None:
        partition.labels.drop()

    def close(self) -> None:
        (self._level.inertia or self._pinned).drop()


def _pin(search: Search, level: Level, earlier: BlockTable) -> BlockTable:
    """Connected pieces as a map, and infinite inertia for the largest of each community."""
    chain: Chain = level.chain("repairing").do(_load, level.ids, earlier).dropping(earlier)
    if search.objective.cap < np.inf:
        chain.do(_send_sizes).exchange().do(_SIZE.answer).exchange()
        chain.do(partial(_dissolve, search.objective.cap), level.ids)
    split(chain, level).do(_send_pieces).exchange().do(_choose_main).exchange()
    return chain.do(_keep_pins).do(labels.keep, level.ids).finish(reports=True)


def _label(block: Block, earlier: np.ndarray, known: np.ndarray) -> None:
    block.put(LABELS, np.where(known, earlier, hashes(6, own_ids(block))))
    block.put(_EARLIER, _EARLIER.of(label=block.get(LABELS), known=known))


def _load(block: Block) -> None:
    entries = block.take(labels.MAP)
    at = labels.find(entries, own_ids(block))
    _label(block, np.append(entries["label"], 0)[at], at >= 0)


def _send_sizes(block: Block) -> None:
    _SIZE.send(block, block.get(LABELS), {"size": np.ones(len(block.get(LABELS)))})


def _dissolve(cap: float, block: Block) -> None:
    (_, codes), totals = _SIZE.receive(block)
    _label(block, block.get(LABELS), block.get(_EARLIER)["known"] & (totals["size"][codes] <= cap))


def _send_pieces(block: Block) -> None:
    names, codes = factorize(block.get(LABELS))
    pieces = _PIECES.of(piece=names, earlier=0, size=np.bincount(codes), block=block.index)
    pieces["earlier"][codes] = block.get(_EARLIER)["label"]
    block.put(_ASKED, inverse(block.send(_PIECES, block.owners(pieces["earlier"]), pieces))[codes])


def _choose_main(block: Block) -> None:
    parts = block.get(_PIECES)
    names, codes = factorize_sorted(parts["piece"])
    earlier, main = np.empty(len(names), np.int64), np.zeros(len(names), np.bool_)
    earlier[codes] = parts["earlier"]
    main[largest_of_each(earlier, sums(codes, parts["size"], len(names)))] = True
    block.send(_IS_MAIN, parts["block"], main[codes])


def _keep_pins(block: Block) -> None:
    settled = block.take(_EARLIER)["known"] & block.get(_IS_MAIN)[block.take(_ASKED)]
    block.keep(INERTIA, np.where(settled, np.inf, 0.0))
    block.report(_FREE, [np.count_nonzero(~settled)])


def _loosen(inertia: Inertia, block: Block) -> None:
    vertices = block.get(VERTICES)
    held = inertia.for_vertices(vertices["degree"], vertices["loop"])
    block.keep(INERTIA, np.minimum(block.get(INERTIA), held))
