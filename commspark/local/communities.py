"""The communities of a graph on one node, and the tables that describe them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa

from commspark.core.columns import table_of, take, to_numpy
from commspark.core.engine_protocol import LazyTables, WarmStart
from commspark.core.evidence import Evidence
from commspark.core.run_summary import RunInfo
from commspark.core.stable_ids import StableIds, stable_ids
from commspark.core.table_protocol import Table
from commspark.kernels.arrays import inverse, sums
from commspark.kernels.communities import outer_degrees
from commspark.kernels.graph import Graph, RowMerging, combine
from commspark.kernels.rng import Rng
from commspark.local.arrow_table import ArrowTable
from commspark.local.build_graph import GraphWithIds
from commspark.local.evidence_core import evidence_of
from commspark.local.multilevel import coarser_levels, finer_levels
from commspark.local.partition import Totals, aggregate, coarse_labels, compact, measure
from commspark.local.rule_enforcement import LocalRules


def table(**columns: Any) -> Table:
    return ArrowTable(table_of(**columns))


def by_falling_size(labels: np.ndarray) -> tuple[np.ndarray, int]:
    """Vertices are in the order of their ids, so a stable sort breaks ties by smallest member."""
    labels, count = compact(labels)
    return inverse(np.argsort(-np.bincount(labels), kind="stable"))[labels], count


@dataclass(frozen=True)
class LocalCommunities:
    named: GraphWithIds
    facts: RunInfo
    labels: np.ndarray  # from 0, with no gaps
    community_ids: Any  # of each label: numpy's integers, or an Arrow array in order
    totals: Totals
    scores: dict[str, float]
    tree: Sequence[np.ndarray] = ()  # under "finest": the levels of the splits, from the first
    rules: LocalRules | None = None

    @classmethod
    def of(
        cls,
        named: GraphWithIds,
        facts: RunInfo,
        labels: np.ndarray,
        names: Any,
        objectives: Sequence[str],
    ) -> LocalCommunities:
        graph = named.graph
        totals, positive = measure_with_signs(graph, labels, len(names), facts.options.signed)

        def score(name: str) -> float:
            if name == "r":
                from commspark.local.algorithms.lci import r_score

                return r_score(positive, labels)
            objective = facts.objective(name)
            if objective.carried and not graph.carried:
                return measure(positive.carrying(objective), labels, len(names)).quality(objective)
            return totals.quality(objective)

        wanted = dict.fromkeys(["modularity", *objectives, facts.options.objective])
        scores = {name: score(name) for name in wanted}
        return cls(named, facts, labels, names, totals, scores)

    @property
    def graph(self) -> Graph:
        return self.named.graph

    @property
    def ids(self) -> pa.Array:
        return self.named.ids

    @property
    def count(self) -> int:
        return len(self.community_ids)

    @cached_property
    def support(self) -> Evidence | None:
        on_modularity = self.facts.options.objective == "modularity"
        return evidence_of(self.graph, self.labels, self.totals) if on_modularity else None

    def membership(self) -> Table:
        return table(id=self.ids, community=take(self.community_ids, self.labels))

    def with_stable_ids(self, start: WarmStart) -> tuple[LocalCommunities, StableIds]:
        carried = stable_ids(self.membership(), start.membership, start.previous.next_community)
        stable = carried.ids.sorted("community").native["stable"]
        return replace(self, community_ids=to_numpy(stable)), carried

    def disconnected(self) -> int:
        pieces, count = (self.rules or LocalRules()).pieces(self.graph, self.labels)
        return int(np.count_nonzero(np.bincount(coarse_labels(pieces, count, self.labels)) > 1))

    def violations(self) -> int | None:
        return None if self.rules is None else self.rules.violations(self.labels)

    def tables(self) -> LazyTables:
        return {
            "membership": self.membership,
            "communities": self._communities,
            "community_graph": self._community_graph,
            "edges": lambda: _pairs(self.named.pairs(), self.ids),
        }

    def hierarchy(self) -> Table:
        # No part of a community can hold a clash, so only the bundles matter here.
        rules = LocalRules(bundles=self.rules and self.rules.bundles)
        graph, labels = rules.bundled(self.graph), rules.of_bundles(self.labels)
        if self.tree:
            others = coarser_levels(graph, labels, self.tree)
        else:
            rng = Rng(self.facts.options.seed, 1)
            others = finer_levels(graph, self.facts.objective(), labels, rng)
        levels = [by_falling_size(rules.of_vertices(each))[0].astype(np.int64) for each in others]
        levels.insert(0 if self.tree else len(levels), take(self.community_ids, self.labels))
        return table(id=self.ids, **{f"level_{i}": level for i, level in enumerate(levels)})

    def _communities(self) -> Table:
        groups = np.zeros(self.count, np.int64)
        return table(
            community=self.community_ids,
            **community_columns(self.graph, self.labels, self.totals, groups),
        )

    def _community_graph(self) -> Table:
        names = self.community_ids
        order = np.argsort(names) if isinstance(names, np.ndarray) else np.arange(self.count)
        labels = inverse(order)[self.labels]
        links = links_between(self.named, labels, self.count, self.facts.options.signed)
        return _pairs(links, take(names, order))  # so that src <= dst


def measure_with_signs(
    graph: Graph, labels: np.ndarray, count: int, signed: bool
) -> tuple[Totals, Graph]:
    """Also returns the graph of the positive edges."""
    totals, positive = measure(graph, labels, count), graph.positive() if signed else graph
    return totals._replace(
        positive=measure(positive, labels, count).inner if signed else None
    ), positive


def community_columns(
    graph: Graph, labels: np.ndarray, totals: Totals, groups: np.ndarray
) -> dict[str, np.ndarray]:
    """Return the columns of the table of communities. ``groups`` says which graph each is part of.

    No sum is taken from a nearly equal one, so that a light edge counts beside a heavy one.
    """
    volume = totals.volume
    whole = np.bincount(groups, volume)[groups]
    is_most = volume > 0.75 * whole
    rest = np.where(is_most, np.bincount(groups, volume * ~is_most)[groups], whole - volume)
    return totals.columns(sums(labels, outer_degrees(graph, labels), len(volume)), rest)


def links_between(
    named: GraphWithIds, labels: np.ndarray, count: int, signed: bool
) -> tuple[np.ndarray, ...]:
    """Return each pair of communities that an edge joins, and its weight, which may come to 0."""
    if named.arcs is None and not signed:
        return aggregate(named.graph, labels, count).pairs()
    src, dst, weight = named.pairs()
    src, dst = labels[src], labels[dst]
    if named.arcs is None:
        src, dst = np.minimum(src, dst), np.maximum(src, dst)
    links = combine(src, dst, weight, (count, count), RowMerging(signed=signed))
    return links.sources(), links.targets, links.arc_weights()


def _pairs(pairs: Sequence[np.ndarray], names: Any) -> Table:
    src, dst, weight = pairs
    return table(src=take(names, src), dst=take(names, dst), weight=weight)
