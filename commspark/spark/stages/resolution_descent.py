"""The groups of a descent through resolutions, in blocks. See ``core.resolution_search``.

Each rung is one level of coarsening, until the graph of the groups fits the driver. The evidence
needs the graph's core, both by weight and by count. Where either differs from the whole graph, a
*twin* of each level holds it.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

from commspark.core.engine_protocol import Supervertices
from commspark.core.evidence import CoreStats, Evidence, PartitionStats
from commspark.local.evidence_core import Core
from commspark.local.resolution_descent import LocalSupervertices
from commspark.objectives import Objective
from commspark.spark.graph import blocks, labels
from commspark.spark.graph.blocks import VERTICES
from commspark.spark.graph.community_totals import collect_stats, report_stats, score_labels
from commspark.spark.graph.evidence_core import background_of, core_as_level
from commspark.spark.graph.level import Level
from commspark.spark.runtime.dataflow import BlockTable
from commspark.spark.runtime.messages import Block
from commspark.spark.stages.aggregate import aggregate
from commspark.spark.stages.condense import condense
from commspark.spark.stages.search_settings import Search
from commspark.spark.stages.v_cycle import form_supervertices


def first_supervertices(
    search: Search, level: Level, resolution: float, by_count: bool
) -> Supervertices:
    twin, background = (
        core_as_level(level, by_count=True) if by_count else None,
        background_of(level),
    )
    if by_count:
        moving = search.for_descent(resolution, background.edges)
    else:
        moving = search.for_descent(resolution * background.scale)
    found = score_labels(
        form_supervertices(moving, twin or level)[0], level, search.facts, with_evidence=True
    )
    assert found.support is not None
    return _Labelled(search, level, twin, found.labels, found.support)


class _Views(NamedTuple):
    """One level three times. Those that would be equal are one object."""

    whole: Level
    by_weight: Level  # of the core
    by_count: Level  # likewise

    @classmethod
    def of(cls, level: Level, by_count: Level | None) -> _Views:
        """Make the twins that the input needs, but for one that is at hand."""
        has_weights = bool(level.count("weighted") or level.count("loops"))
        if not background_of(level).edges or not (has_weights or level.core):
            return cls(level, level, level)
        by_count = by_count or core_as_level(level, by_count=True)
        if level.core is None:
            return cls(level, level, by_count)
        return cls(
            level, core_as_level(level, by_count=False) if has_weights else by_count, by_count
        )

    @property
    def distinct(self) -> list[Level]:
        return list({id(level): level for level in self}.values())

    def each(self, function: Callable[[Level], Any]) -> list[Any]:
        """Return the function's value for all three, with one call for each distinct level."""
        found = {id(level): function(level) for level in self.distinct}
        return [found[id(level)] for level in self]

    def aggregated(self, search: Search, groups: BlockTable) -> _Views:
        """Return the next level, and drop the groups."""

        def coarser(level: Level) -> Level:
            chain = labels.load(level.chain("aggregating"), level, groups)
            same, coarse = aggregate(search, chain, level)
            same.drop()
            return coarse

        views = _Views(*self.each(coarser))
        groups.drop()
        return views

    def profiles(
        self, search: Search, background: CoreStats
    ) -> tuple[PartitionStats, PartitionStats]:
        """Sum up the vertices that have a neighbour, and those that have none, as communities."""
        joined = finished = PartitionStats.empty()
        for level in self.distinct:
            roles = [level is view for view in self]
            bare = background._replace(weights=None)
            step = partial(_report_profiles, search.objective, bare, roles)
            table = level.chain("measuring groups").do(step, level.vertices).finish(reports=True)
            table.drop()
            joined = joined.plus(collect_stats(table, 0))
            finished = finished.plus(collect_stats(table, 1))
        return joined, finished


@dataclass(frozen=True)
class _Labelled:
    """The first groups, as labels on the input. They are aggregated only if they are kept."""

    search: Search
    level: Level
    twin: Level | None
    labels: BlockTable
    support: Evidence

    def merged(self, resolution: float) -> Supervertices:
        background, views = self.support.background, _Views.of(self.level, self.twin)
        set_aside = PartitionStats.empty()
        if self.level.count("joined") < self.level.count("vertices"):
            set_aside = views.profiles(self.search, background)[1]  # aggregating leaves them behind
        coarser = views.aggregated(self.search, self.labels)
        for twin in views.distinct[1:]:
            twin.drop()
        return _Levels(self.search, coarser, background, set_aside).merged(resolution)

    def close(self) -> None:
        self.labels.drop()
        if self.twin is not None:
            self.twin.drop()


class _Levels:
    """A level with a vertex for each group that had a neighbour."""

    def __init__(
        self, search: Search, views: _Views, background: CoreStats, set_aside: PartitionStats
    ) -> None:
        self._search, self._views = search, views
        joined, finished = views.profiles(search, background)
        self._finished = finished.plus(set_aside)
        self.support = Evidence(joined.plus(self._finished), background)

    def merged(self, resolution: float) -> Supervertices:
        search, level, background = self._search, self._views.whole, self.support.background
        if search.fits(level):
            # The levels stay stored: a job that resumes collects them again.
            graph, *core = self._views.each(lambda view: condense(search.objective, view).graph)
            known = search.facts, background, search.rng.fork(), self._finished
            return LocalSupervertices(graph, Core(*core), *known).merged(resolution)
        groups = labels.save(form_supervertices(search.for_descent(resolution), level)[0], level)
        coarser = self._views.aggregated(search, groups)
        self.close()
        return _Levels(search, coarser, background, self._finished)

    def close(self) -> None:
        for level in self._views.distinct:
            level.drop()


def _report_profiles(
    objective: Objective, background: CoreStats, roles: list[bool], block: Block
) -> None:
    """``roles`` says which of the three views the level is."""
    joined = blocks.has_neighbours(block.get(VERTICES))
    graph, (whole, by_weight, by_count) = blocks.graph_of(block).carrying(objective), roles
    totals = 2 * graph.loops, graph.degree, *graph.carried[:1]
    for part, chosen in enumerate((joined, ~joined)):
        profile = PartitionStats.of(
            background,
            graph.size[chosen & whole],
            graph.size[chosen & by_count],
            [each[chosen & by_weight] for each in totals],
            [each[chosen & by_count] for each in totals],
        )
        report_stats(block, profile, part)
