"""The descent through resolutions on one node, as ``core.resolution_search`` describes it.

Vertices move once, into *supervertices*. Those then merge at a falling resolution.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from commspark.core.evidence import CoreStats, Evidence, PartitionStats
from commspark.core.run_summary import RunInfo
from commspark.kernels.graph import Graph
from commspark.kernels.rng import Rng
from commspark.local.evidence_core import Core, partition_stats
from commspark.local.moving import Schedule, move
from commspark.local.partition import aggregate, singletons
from commspark.objectives import Objective

QUICK_SCHEDULE = Schedule(stop_share=0.03)


def merge_like_louvain(
    graph: Graph, objective: Objective, rng: Rng
) -> tuple[Graph, np.ndarray | None]:
    """Merge vertices as Louvain would. Return the coarse graph, and each vertex's supervertex.

    The latter is None if nothing merged. A disconnected supervertex is left as it is, since that is
    rare and changes little.
    """
    supervertices = None
    while len(graph.targets):
        labels, count = move(graph, objective, singletons(graph.n), rng, QUICK_SCHEDULE)
        if count == graph.n:
            break
        is_last = count > (1 - QUICK_SCHEDULE.stop_share) * graph.n  # the next rung takes the rest
        graph = aggregate(graph, labels, count)
        supervertices = labels if supervertices is None else labels[supervertices]
        if is_last:
            break
    return graph, supervertices


@dataclass(frozen=True)
class LocalSupervertices:
    """The graph of the supervertices, and the input's core aggregated in the same way.

    ``core.engine_protocol.Supervertices`` documents the methods.
    """

    graph: Graph
    core: Core
    run_info: RunInfo
    core_stats: CoreStats
    rng: Rng
    # On Spark, this covers the supervertices that had no neighbour and never reached the driver.
    set_aside: PartitionStats = field(default_factory=PartitionStats.empty)

    @classmethod
    def first(
        cls, graph: Graph, run_info: RunInfo, resolution: float, by_count: bool
    ) -> LocalSupervertices:
        """Move the input's vertices at a resolution that is meant for its core."""
        rng, core = Rng(run_info.options.seed, 2), Core.of(graph)
        core_stats = core.stats(graph)
        if by_count:
            moving = core.by_count
            descent_run_info = run_info.for_descent(resolution, core_stats.edges)
        else:
            moving, descent_run_info = graph, run_info.for_descent(resolution * core_stats.scale)
        labels, count = move(
            moving, descent_run_info.objective(), singletons(graph.n), rng, QUICK_SCHEDULE
        )
        alone = cls(graph, core, run_info, core_stats, rng)
        return alone._aggregated(aggregate(graph, labels, count), labels)

    @cached_property
    def evidence(self) -> Evidence:
        stats = partition_stats(self.core_stats, self.graph.size, self.core.own_totals())
        return Evidence(stats.plus(self.set_aside), self.core_stats)

    def merged(self, resolution: float) -> LocalSupervertices:
        graph, supervertices = merge_like_louvain(
            self.graph, self.run_info.for_descent(resolution).objective(), self.rng
        )
        return self if supervertices is None else self._aggregated(graph, supervertices)

    def close(self) -> None:
        """Do nothing, since one node stores nothing that must be freed."""

    def _aggregated(self, graph: Graph, labels: np.ndarray) -> LocalSupervertices:
        core = self.core.aggregated(labels, graph.n, (self.graph, graph))
        return replace(self, graph=graph, core=core)
