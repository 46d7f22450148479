"""Splits a part that is too large for a task, as ``local.finest.splits`` does a batch."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from commspark.core.engine import Groups
from commspark.core.fineness.evidence import WEAK, saving_on_weights
from commspark.core.fineness.finest import KEEPS_THE_REST
from commspark.core.fineness.resolution import FIRST_RESOLUTION, STRIDE, advice_of, descend
from commspark.core.outcome import Facts
from commspark.local.finest import joins
from commspark.local.finest.evidence import standing_out
from commspark.local.finest.splits import SEARCH_ADDS
from commspark.options import Options
from commspark.spark.finest import joining
from commspark.spark.graph import labels, totals
from commspark.spark.graph.blocks import LABELS
from commspark.spark.graph.core_graph import background_of, twin_of, vertices_in
from commspark.spark.graph.level import Level
from commspark.spark.graph.totals import Measures, Scored
from commspark.spark.pipeline import best_labels
from commspark.spark.runtime.dataflow import BlockTable
from commspark.spark.runtime.messages import Block, Topic
from commspark.spark.stages.descent import first_groups
from commspark.spark.stages.search import Search
from commspark.spark.stages.split import split, split_and_scored
from commspark.spark.stages.v_cycle import improve

_TIGHTNESS = Topic("tightness", "f8")
_APART = Topic("saved apart", "f8")


class LargePart:
    """A part that is too large for a task, as a level of its own."""

    def __init__(self, search: Search, level: Level, options: Options) -> None:
        self._level, self._background = level, background_of(level)
        counts = level.count("vertices"), level.listed_edges, level.total_weight
        self._search = Search(Facts(*counts, options).at(1.0), search.hub_degree, search.rng)
        self.weight = self._background.total_weight

    def best_split(self, bar: float) -> tuple[BlockTable | None, float, float]:
        """Return a map of the split, its nats and its resolution, or else None and zeros.

        The split must save ``bar`` nats for each edge, unless it only splits off what stands out.
        """
        level, scale = self._level, self._background.scale
        if not self._background.edges:
            return None, 0.0, 0.0
        groups, by_count = self._first_groups()
        fine = max((groups.support.suggested_resolution or 0) / scale / STRIDE, FIRST_RESOLUTION)
        choice = advice_of(descend(groups))
        moving = twin_of(level, by_count) if by_count or level.core else level
        resolution, is_near = choice.resolution / scale, choice.evidence > -SEARCH_ADDS[1]
        if is_near and (found := self._supported_split(moving, resolution, bar)):
            assert found.support is not None
            best: tuple[BlockTable | None, float] = found.labels, found.support.nats
        else:
            best, resolution = self._split_off(moving, fine), 0.0
        if moving is not level:
            moving.drop()
        return *best, resolution

    def _first_groups(self) -> tuple[Groups, bool]:
        """Return the first groups, and whether the weights only hid them and are left out."""
        form = partial(first_groups, self._search.for_descent(1.0), self._level, FIRST_RESOLUTION)
        groups = form(by_count=False)
        if not groups.support.background.is_weighted:
            return groups, False
        other = form(by_count=True)
        is_better = other.support.uniform_evidence > max(groups.support.uniform_evidence, WEAK)
        by_count = is_better and saving_on_weights(*other.support) < WEAK
        groups, other = (other, groups) if by_count else (groups, other)
        other.close()
        return groups, by_count

    def _supported_split(self, moving: Level, resolution: float, bar: float) -> Scored | None:
        chain = best_labels(self._at(moving, resolution, self._search.options.effort), moving)
        found = split_and_scored(chain, self._level, self._search.facts, supported=True)
        assert found.support is not None
        if found.support.evidence > max(bar, WEAK) and self._is_split(found):
            return self._with_doubts_joined(found, moving)
        found.labels.drop()
        return None

    def _with_doubts_joined(self, found: Scored, moving: Level) -> Scored:
        """Join the communities that may be pieces of one group, unless the part would be whole."""
        level, search = self._level, self._at(moving, 1.0, "fast")
        chain = level.chain("joining communities").do(_report_tightness, found.records)
        (table := chain.finish(reports=True)).drop()
        if table.report(_TIGHTNESS).sum() <= 0:
            return found
        chain = labels.load(level.chain("joining communities"), level, found.labels)
        chain = joining.in_doubt(search, chain, moving)
        joined = split_and_scored(chain, level, self._search.facts, supported=True)
        found, spare = (joined, found) if self._is_split(joined) else (found, joined)
        spare.labels.drop()
        return found

    def _is_split(self, found: Scored) -> bool:
        return found.communities > 1 + self._level.count("vertices") - self._level.count("joined")

    def cut_to_size(self) -> BlockTable:
        return labels.save(split(best_labels(self._search, self._level), self._level), self._level)

    def _at(self, moving: Level, resolution: float, effort: str) -> Search:
        """Return a search with no limits on size."""
        search = self._search.for_descent(resolution, moving.total_weight)
        facts = replace(search.facts, options=replace(search.options, effort=effort))
        return replace(search, facts=facts, cautious=True)

    def _split_off(self, moving: Level, fine: float) -> tuple[BlockTable | None, float]:
        """Split off the groups that stand out among those of a high resolution."""
        level, background = self._level, self._background
        measures = Measures([self._search.objective], background=background)
        chain = totals.send_measures(
            best_labels(self._at(moving, fine, "fast"), moving), level, measures
        )
        chain.do(partial(_judge_each, measures, vertices_in(level))).exchange()
        lumped = chain.do(partial(_lump, measures)).do(labels.keep, level.ids).finish(reports=True)
        if not (nats := float(lumped.report(_APART).sum())):
            lumped.drop()
            return None, 0.0
        chain = labels.take_over(level, lumped.only(labels.MAP))
        chain = improve(self._at(moving, KEEPS_THE_REST, "fast"), chain, moving, last=True)
        found = split_and_scored(chain, level, self._search.facts, supported=False)
        if self._is_split(found):
            return found.labels, nats
        found.labels.drop()
        return None, 0.0


def _report_tightness(block: Block) -> None:
    each = block.get(totals.COMMUNITIES)
    inner, volume = 2 * each["internal_weight"], each["volume"]
    block.report(_TIGHTNESS, [(inner - joins.TIGHT * volume)[2 * inner >= volume].sum()])


def _judge_each(measures: Measures, vertices: int, block: Block) -> None:
    """Answer each community's parts with what it saves alone, in the field ``size``."""
    assert measures.background is not None
    _, records, codes = measures.tally.add_up(block)
    nats = standing_out(vertices, measures.background.edges, measures.by_count(records))
    block.report(_APART, [nats.sum()])
    records["size"] = nats
    measures.tally.reply(block, records.take(codes))


def _lump(measures: Measures, block: Block) -> None:
    (names, codes), answers = measures.tally.receive(block)
    block.put(LABELS, np.where(answers["size"] > 0, names, 0)[codes])
