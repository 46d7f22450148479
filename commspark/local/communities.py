"""The communities of a graph on one node, and the tables that describe them."""

from __future__ import annotations

from collections.abc import Callable, Sequence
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
    """Return labels that start with the largest community, and their count.

    Vertices are in the order of their ids, so a stable sort breaks ties by smallest member.
    """
    labels, count = compact(labels)
    return inverse(np.argsort(-np.bincount(labels), kind="stable"))[labels], count


@dataclass(frozen=True)
class LocalCommunities:
    """Measured communities. ``core.engine_protocol.Communities`` documents the methods."""

    with_ids: GraphWithIds
    run_info: RunInfo
    labels: np.ndarray  # each vertex's community, from 0 with no gaps
    community_ids: Any  # by label: a numpy array of integers, or a sorted Arrow array
    totals: Totals
    scores: dict[str, float]
    tree: Sequence[np.ndarray] = ()  # under "finest": the levels of the splits, from the first
    rules: LocalRules | None = None

    @classmethod
    def of(
        cls,
        with_ids: GraphWithIds,
        run_info: RunInfo,
        labels: np.ndarray,
        community_ids: Any,
        objectives: Sequence[str],
    ) -> LocalCommunities:
        """Measure the labels, and score them on modularity, the run's objective and these."""
        graph = with_ids.graph
        totals, positive = measure_with_signs(with_ids, labels, len(community_ids))

        def score(name: str) -> float:
            if name == "r":
                from commspark.local.algorithms.lci import r_score

                return r_score(positive, labels)
            objective = run_info.objective(name)
            if objective.carried and not graph.carried:
                with_masses = positive.carrying(objective)
                return measure(with_masses, labels, len(community_ids)).quality(objective)
            return totals.quality(objective)

        wanted = dict.fromkeys(["modularity", *objectives, run_info.options.objective])
        scores = {name: score(name) for name in wanted}
        return cls(with_ids, run_info, labels, community_ids, totals, scores)

    @property
    def graph(self) -> Graph:
        return self.with_ids.graph

    @property
    def ids(self) -> pa.Array:
        return self.with_ids.ids

    @property
    def count(self) -> int:
        return len(self.community_ids)

    @cached_property
    def evidence(self) -> Evidence | None:
        on_modularity = self.run_info.options.objective == "modularity"
        return evidence_of(self.graph, self.labels, self.totals) if on_modularity else None

    def membership(self) -> Table:
        return self._tables().membership()

    def with_stable_ids(self, start: WarmStart) -> tuple[LocalCommunities, StableIds]:
        inherited = stable_ids(self.membership(), start.membership, start.previous.next_community)
        stable = inherited.ids.sorted("community").native["stable"]
        return replace(self, community_ids=to_numpy(stable)), inherited

    def disconnected(self) -> int:
        pieces, count = (self.rules or LocalRules()).pieces(self.graph, self.labels)
        return int(np.count_nonzero(np.bincount(coarse_labels(pieces, count, self.labels)) > 1))

    def violations(self) -> int | None:
        return None if self.rules is None else self.rules.violations(self.labels)

    def tables(self) -> LazyTables:
        return self._tables().by_name()

    def hierarchy(self) -> Table:
        # A subset of a community holds no clash, so of the rules only must-links matter here.
        rules = LocalRules(bundles=self.rules and self.rules.bundles)
        graph, labels = rules.bundled(self.graph), rules.of_bundles(self.labels)
        if self.tree:
            others = coarser_levels(graph, labels, self.tree)
        else:
            rng = Rng(self.run_info.options.seed, 1)
            others = finer_levels(graph, self.run_info.objective(), labels, rng)
        levels = [by_falling_size(rules.of_vertices(each))[0].astype(np.int64) for each in others]
        levels.insert(0 if self.tree else len(levels), take(self.community_ids, self.labels))
        return table(id=self.ids, **{f"level_{i}": level for i, level in enumerate(levels)})

    def _tables(self) -> ResultTables:
        groups = np.zeros(self.count, np.int64)
        return ResultTables(
            self.with_ids, self.labels, self.totals, groups, self.ids, self.community_ids
        )


@dataclass(frozen=True)
class ResultTables:
    """Builds the tables of a result, for one graph or for all the groups of ``by`` at once.

    If the ids are None, the tables hold the numbers of the vertices and communities instead.
    """

    with_ids: GraphWithIds
    labels: np.ndarray  # each vertex's community, from 0 with no gaps
    totals: Totals
    groups: np.ndarray  # each community's group under ``by``, or else all 0
    vertex_ids: pa.Array | None = None
    community_ids: Any = None  # as in ``LocalCommunities``

    def by_name(self) -> dict[str, Callable[[], Table]]:
        return {
            "membership": self.membership,
            "communities": self.communities,
            "community_graph": self.community_graph,
            "edges": self.edges,
        }

    def membership(self) -> Table:
        ids = np.arange(len(self.labels)) if self.vertex_ids is None else self.vertex_ids
        return table(id=ids, community=_ids_of(self.labels, self.community_ids))

    def communities(self) -> Table:
        ids = np.arange(len(self.groups)) if self.community_ids is None else self.community_ids
        columns = community_columns(self.with_ids.graph, self.labels, self.totals, self.groups)
        return table(community=ids, **columns)

    def community_graph(self) -> Table:
        labels, ids = self.labels, self.community_ids
        if isinstance(ids, np.ndarray):  # stable ids need not rise, but src <= dst must hold
            order = np.argsort(ids)
            labels, ids = inverse(order)[labels], ids[order]
        return _pair_table(_links_between(self.with_ids, labels, len(self.groups)), ids)

    def edges(self) -> Table:
        return _pair_table(self.with_ids.pairs(), self.vertex_ids)


def measure_with_signs(
    with_ids: GraphWithIds, labels: np.ndarray, count: int
) -> tuple[Totals, Graph]:
    """Return the totals of the communities, and the graph of the positive edges."""
    totals = measure(with_ids.graph, labels, count)
    if not with_ids.signed:
        return totals, with_ids.graph
    positive = with_ids.graph.positive()
    return totals._replace(positive=measure(positive, labels, count).inner), positive


def community_columns(
    graph: Graph, labels: np.ndarray, totals: Totals, groups: np.ndarray
) -> dict[str, np.ndarray]:
    """Return the columns of the table of communities. ``groups`` has each community's group.

    No sum is subtracted from a nearly equal one, so that a light edge counts beside a heavy one.
    """
    volume = totals.volume
    whole = np.bincount(groups, volume)[groups]
    is_most = volume > 0.75 * whole
    rest = np.where(is_most, np.bincount(groups, volume * ~is_most)[groups], whole - volume)
    return totals.columns(sums(labels, outer_degrees(graph, labels), len(volume)), rest)


def _links_between(
    with_ids: GraphWithIds, labels: np.ndarray, count: int
) -> tuple[np.ndarray, ...]:
    """Return each pair of communities that an edge joins, and its weight, which may come to 0."""
    if with_ids.arcs is None and not with_ids.signed:
        return aggregate(with_ids.graph, labels, count).pairs()
    src, dst, weight = with_ids.pairs()
    src, dst = labels[src], labels[dst]
    if with_ids.arcs is None:
        src, dst = np.minimum(src, dst), np.maximum(src, dst)
    links = combine(src, dst, weight, (count, count), RowMerging(signed=with_ids.signed))
    return links.sources(), links.targets, links.arc_weights()


def _pair_table(pairs: Sequence[np.ndarray], ids: Any) -> Table:
    src, dst, weight = pairs
    return table(src=_ids_of(src, ids), dst=_ids_of(dst, ids), weight=weight)


def _ids_of(numbers: np.ndarray, ids: Any) -> Any:
    return numbers if ids is None else take(ids, numbers)
