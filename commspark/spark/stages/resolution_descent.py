"""The supervertices of a descent through resolutions, on Spark.

``core.resolution_search`` explains the descent and its rungs. Here each rung is one level of
coarsening, until the graph of the supervertices fits the driver. The evidence needs the graph's
core (see ``core.evidence``) twice: *by weight*, and *by count*, where every edge weighs 1. If
either differs from the whole graph, a second ``Level``, the *twin*, holds it.

``spark/__init__.py`` defines *block*, *level* and *chain*.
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
from commspark.spark.graph.evidence_core import core_as_level, core_stats_of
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
    """Return the supervertices that single moves form, at a resolution meant for the core."""
    twin = core_as_level(level, by_count=True) if by_count else None
    core_stats = core_stats_of(level)
    if by_count:
        moving = search.for_descent(resolution, core_stats.edges)
    else:
        moving = search.for_descent(resolution * core_stats.scale)
    found = score_labels(
        form_supervertices(moving, twin or level)[0], level, search.run_info, with_evidence=True
    )
    assert found.evidence is not None
    return _FirstSupervertices(search, level, twin, found.labels, found.evidence)


class _Views(NamedTuple):
    """Three views of one level. Views that would be equal are the same object."""

    whole: Level
    by_weight: Level  # the core, with its weights
    by_count: Level  # the core, with every weight 1

    @classmethod
    def of(cls, level: Level, by_count: Level | None) -> _Views:
        """Return the views of the input's level. ``by_count`` is that twin, if there is one."""
        has_weights = bool(level.count("weighted") or level.count("loops"))
        if not core_stats_of(level).edges or not (has_weights or level.core):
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

    def aggregated(self, search: Search, supervertices: BlockTable) -> _Views:
        """Return the views of the next level, and drop the map of the supervertices."""

        def coarser(level: Level) -> Level:
            chain = labels.load(level.chain("aggregating"), level, supervertices)
            same, coarse = aggregate(search, chain, level)
            same.drop()
            return coarse

        views = _Views(*self.each(coarser))
        supervertices.drop()
        return views

    def stats(self, search: Search, core_stats: CoreStats) -> tuple[PartitionStats, PartitionStats]:
        """Return the statistics of the non-isolated and the isolated vertices, as communities."""
        non_isolated = isolated = PartitionStats.empty()
        for level in self.distinct:
            roles = [level is view for view in self]
            bare = core_stats._replace(weights=None)
            step = partial(_report_view_stats, search.objective, bare, roles)
            chain = level.chain("measuring supervertices").do(step, level.vertices)
            table = chain.finish(reports=True)
            table.drop()
            non_isolated = non_isolated.plus(collect_stats(table, 0))
            isolated = isolated.plus(collect_stats(table, 1))
        return non_isolated, isolated


@dataclass(frozen=True)
class _FirstSupervertices:
    """The first supervertices, as labels on the input. They are aggregated only once they merge."""

    search: Search
    level: Level
    twin: Level | None
    labels: BlockTable
    evidence: Evidence

    def merged(self, resolution: float) -> Supervertices:
        core_stats, views = self.evidence.core_stats, _Views.of(self.level, self.twin)
        set_aside = PartitionStats.empty()
        if self.level.count("non_isolated") < self.level.count("vertices"):
            set_aside = views.stats(self.search, core_stats)[1]  # aggregating leaves them behind
        coarser = views.aggregated(self.search, self.labels)
        for twin in views.distinct[1:]:
            twin.drop()
        aggregated = _AggregatedSupervertices(self.search, coarser, core_stats, set_aside)
        return aggregated.merged(resolution)

    def close(self) -> None:
        self.labels.drop()
        if self.twin is not None:
            self.twin.drop()


class _AggregatedSupervertices:
    """The supervertices of a later rung, as a level with a vertex for each that had a neighbour."""

    def __init__(
        self, search: Search, views: _Views, core_stats: CoreStats, set_aside: PartitionStats
    ) -> None:
        self._search, self._views = search, views
        non_isolated, isolated = views.stats(search, core_stats)
        self._isolated = isolated.plus(set_aside)
        self.evidence = Evidence(non_isolated.plus(self._isolated), core_stats)

    def merged(self, resolution: float) -> Supervertices:
        search, level, core_stats = self._search, self._views.whole, self.evidence.core_stats
        if search.fits_driver(level):
            # The levels stay stored: a job that resumes collects them again.
            graph, *core = self._views.each(lambda view: condense(search.objective, view).graph)
            known = search.run_info, core_stats, search.rng.fork(), self._isolated
            return LocalSupervertices(graph, Core(*core), *known).merged(resolution)
        chain = form_supervertices(search.for_descent(resolution), level)[0]
        supervertices = labels.save(chain, level)
        coarser = self._views.aggregated(search, supervertices)
        self.close()
        return _AggregatedSupervertices(search, coarser, core_stats, self._isolated)

    def close(self) -> None:
        for level in self._views.distinct:
            level.drop()


def _report_view_stats(
    objective: Objective, core_stats: CoreStats, roles: list[bool], block: Block
) -> None:
    """Report the block's share of the statistics. ``roles`` flags the views that its level is."""
    non_isolated = blocks.has_neighbours(block.get(VERTICES))
    graph, (whole, by_weight, by_count) = blocks.graph_of(block).carrying(objective), roles
    totals = 2 * graph.loops, graph.degree, *graph.carried[:1]
    for is_isolated, chosen in enumerate((non_isolated, ~non_isolated)):
        stats = PartitionStats.of(
            core_stats,
            graph.size[chosen & whole],
            graph.size[chosen & by_count],
            [each[chosen & by_weight] for each in totals],
            [each[chosen & by_count] for each in totals],
        )
        report_stats(block, stats, is_isolated)
