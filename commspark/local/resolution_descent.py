"""The groups of a descent through resolutions, on one node. See ``core.resolution_search``."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from commspark.core.evidence import Background, Profile, Support
from commspark.core.run_summary import Facts
from commspark.kernels.graph import Graph
from commspark.kernels.rng import Rng
from commspark.local.evidence_core import Core, profile_of
from commspark.local.moving import Schedule, move
from commspark.local.partition import aggregate, singletons
from commspark.objectives import Objective

QUICK = Schedule(stop_share=0.03)


def merge(graph: Graph, objective: Objective, rng: Rng) -> tuple[Graph, np.ndarray | None]:
    """Merge vertices as Louvain would. Returns the graph of the groups, and each vertex's group,
    or None if nothing merged. Nothing is split: a group in pieces is rare, and changes little."""
    groups = None
    while len(graph.targets):
        labels, count = move(graph, objective, singletons(graph.n), rng, QUICK)
        if count == graph.n:
            break
        is_last = count > (1 - QUICK.stop_share) * graph.n  # the next rung takes the rest
        graph = aggregate(graph, labels, count)
        groups = labels if groups is None else labels[groups]
        if is_last:
            break
    return graph, groups


@dataclass(frozen=True)
class OneNodeGroups:
    """A graph with a vertex for each group, and the same of the input's core."""

    graph: Graph
    core: Core
    facts: Facts
    background: Background
    rng: Rng
    set_aside: Profile = field(default_factory=Profile.empty)  # groups that are not in the graph

    @classmethod
    def first(cls, graph: Graph, facts: Facts, resolution: float, by_count: bool) -> OneNodeGroups:
        """Move the input's vertices at a resolution that is meant for its core."""
        rng, core = Rng(facts.options.seed, 2), Core.of(graph)
        background = core.background(graph)
        if by_count:
            moving, facts_there = core.by_count, facts.for_descent(resolution, background.edges)
        else:
            moving, facts_there = graph, facts.for_descent(resolution * background.scale)
        labels, count = move(moving, facts_there.objective(), singletons(graph.n), rng, QUICK)
        alone = cls(graph, core, facts, background, rng)
        return alone._joined(aggregate(graph, labels, count), labels)

    @cached_property
    def support(self) -> Support:
        profile = profile_of(self.background, self.graph.size, self.core.own_totals())
        return Support(profile.plus(self.set_aside), self.background)

    def merged(self, resolution: float) -> OneNodeGroups:
        graph, groups = merge(self.graph, self.facts.for_descent(resolution).objective(), self.rng)
        return self if groups is None else self._joined(graph, groups)

    def close(self) -> None:
        """Nothing is stored."""

    def _joined(self, graph: Graph, labels: np.ndarray) -> OneNodeGroups:
        core = self.core.aggregated(labels, graph.n, (self.graph, graph))
        return replace(self, graph=graph, core=core)
