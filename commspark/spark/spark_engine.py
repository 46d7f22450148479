"""The two engines for a Spark DataFrame: one for a graph in blocks, and one for a small graph.

``spark/__init__.py`` defines *block*, *level*, *chain* and *key*.
"""

from __future__ import annotations

import copy
import time
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from pyspark.sql import DataFrame
from pyspark.sql import functions as F
from pyspark.sql import types as T

from commspark.core.engine_protocol import (
    Communities,
    Engine,
    LazyTables,
    SearchResult,
    Supervertices,
    WarmStart,
    id_columns,
)
from commspark.core.membership import check_membership
from commspark.core.resolution_search import evidence_summary
from commspark.core.run_summary import Outcome, PreviousRun, RunInfo
from commspark.core.source import GraphInput, RuleTables
from commspark.core.stable_ids import PREVIOUS_MEMBERSHIP
from commspark.core.table_protocol import Table
from commspark.kernels.rng import Rng
from commspark.local.local_engine import LocalEngine
from commspark.options import Options
from commspark.spark import finest_search
from commspark.spark.communities import LABEL_OF_COMMUNITY, LevelsAbove, SparkCommunities
from commspark.spark.graph import labels
from commspark.spark.graph.as_dataframes import edges_of, vertices_of
from commspark.spark.graph.community_totals import ScoredLabels, score_labels
from commspark.spark.graph.evidence_core import with_core
from commspark.spark.graph.pack import PackedGraph
from commspark.spark.pipeline import find_communities
from commspark.spark.previous_membership import MatchedMembership, match_by_key
from commspark.spark.runtime.dataflow import BlockTable
from commspark.spark.runtime.spark_table import SparkTable
from commspark.spark.runtime.store import Store
from commspark.spark.runtime.transfer import upload
from commspark.spark.stages.lci import centrality
from commspark.spark.stages.resolution_descent import first_supervertices
from commspark.spark.stages.rule_checks import read_rules
from commspark.spark.stages.search_settings import Search


class SparkEngine:
    """The ``Engine`` for a graph that stays on the cluster. See ``core.engine_protocol``."""

    name = "spark"

    def __init__(
        self, graph: PackedGraph, options: Options, rules: RuleTables | None = None
    ) -> None:
        if options.objective == "modularity":
            graph = graph._replace(level=with_core(graph.level))
        level = self._level = graph.level
        self._graph, self._runtime, self._store = graph, level.runtime, level.runtime.store
        self.driver_edge_limit: int = options.local_edge_limit
        counts = level.count("vertices"), level.input_edges
        digest = f"S{graph.digest % 2**24:06x}"
        self.run_info = RunInfo(*counts, level.total_weight, options, level.negative_weight, digest)
        self._rules = read_rules(rules, graph, self.vertices(), options) if rules else None
        if self._rules:
            self.run_info = replace(self.run_info, rules_digest=self._rules.digest)
        # Rules that concern no vertex change no label.
        self._rules_in_force = self._rules if self.run_info.rules_digest else None

    def at_resolution(self, resolution: float) -> SparkEngine:
        other = copy.copy(self)
        other.run_info = self.run_info.at_resolution(resolution)
        return other

    def first_supervertices(self, resolution: float, by_count: bool) -> Supervertices:
        search = Search(self.run_info, self._graph.hub_degree, Rng(self.run_info.options.seed, 2))
        return first_supervertices(search, self._level, resolution, by_count)

    def vertices(self) -> Table:
        return SparkTable(vertices_of(self._level, self._graph.keys), self._store)

    def start_from(self, previous: PreviousRun) -> WarmStart:
        if found := match_by_key(self._graph, previous.membership):
            return WarmStart(found.membership, found.shared_vertices, found, previous)
        membership = check_membership(previous.membership, PREVIOUS_MEMBERSHIP)
        table = self._labels(membership.restricted_to(self.vertices()))
        return WarmStart(membership, labels.count_and_digest(table)[0], table, previous)

    def find_communities(self, start: WarmStart | None) -> SearchResult:
        previous = _previous_labels(start) if start and start.shared_vertices else None
        previous_run, search = start.previous if start else PreviousRun(None), self._search()
        found = find_communities(search, self._level, self._rules_in_force, previous, previous_run)
        return self._search_result(search, found)

    def find_finest(self, start: WarmStart | None) -> tuple[Engine, SearchResult]:
        search, started, engine = self._search(), time.perf_counter(), self
        if start is None:
            tree = finest_search.tree_from_scratch(search, self._level, self._rules_in_force)
            engine = self.at_resolution(tree.first.resolution_in(self.run_info.total_weight))
        else:
            tree = finest_search.tree_from_previous(
                search, self._level, self._rules_in_force, _previous_labels(start), start.previous
            )
        found = engine._search_result(
            search, tree.membership(engine.run_info, started), tree.coarser_levels
        )
        return engine, found._replace(
            notes={**found.notes, **evidence_summary(tree.nats, found.communities)}
        )

    def _search(self) -> Search:
        return Search(self.run_info, self._graph.hub_degree, Rng(self.run_info.options.seed))

    def _search_result(
        self, search: Search, found: ScoredLabels, above: LevelsAbove | None = None
    ) -> SearchResult:
        communities = SparkCommunities.numbered(self._graph, search, found, self._rules, above)
        notes = {"blocks": self._runtime.blocks, "reached_one_node": search.reached_one_node}
        return SearchResult(communities, search.levels, search.peeled, notes, search.is_unchanged)

    def measure(self, membership: Table, objectives: Sequence[str]) -> Communities:
        chain = labels.load_and_drop(self._level, self._labels(membership))
        found = score_labels(chain, self._level, self.run_info, objectives, with_evidence=True)
        community_ids = membership.native.selectExpr(f"{LABEL_OF_COMMUNITY} AS label", "community")
        return SparkCommunities(
            self._graph, self._search(), found, community_ids.distinct(), objectives, self._rules
        )

    def centrality(self) -> DataFrame:
        """Return a table that lasts until Spark finds it unused or, in scratch_dir, until exit."""
        keys, edges = self._graph.keys, self._store.materialize(edges_of(self._level))
        vertices = self.vertices().native.select(keys.of(F.col("id")).alias("id"))
        lasting = Store(self._store.spark, self.run_info.options.scratch_dir)
        return lasting.materialize(keys.restore_ids(centrality(edges, vertices), "id"))

    def outcome(self, summary: dict[str, Any], tables: LazyTables) -> Outcome:
        self._store.audit()
        return Outcome(summary, tables, self._runtime.release, self._store.audit)

    def _labels(self, membership: Table) -> BlockTable:
        keyed = self._graph.keys.of(F.col("id")), F.expr(LABEL_OF_COMMUNITY)
        return labels.from_frame(self._runtime, membership.native.select(*keyed))


def _previous_labels(start: WarmStart) -> BlockTable:
    """Return a map of the previous labels. Dropping it does nothing, so it lasts the whole job."""
    table = start.labels.table if isinstance(start.labels, MatchedMembership) else start.labels
    return BlockTable(table.only(labels.MAP).frame)


class DriverEngine(LocalEngine):
    """The ``Engine`` for a graph under ``local_edge_limit``: local labels, in Spark's tables."""

    name = "spark"

    def __init__(self, source: GraphInput, options: Options, store: Store, ids: T.DataType) -> None:
        super().__init__(source, options)
        self._store, self._id_type, self.driver_edge_limit = store, ids, options.local_edge_limit

    def centrality(self) -> DataFrame:
        return self._uploaded(super().centrality(), ["id"])

    def outcome(self, summary: dict[str, Any], tables: LazyTables) -> Outcome:
        def on_spark(name: str) -> Table:
            return SparkTable(self._uploaded(tables[name]().native, id_columns(name)), self._store)

        makers = {name: partial(on_spark, name) for name in tables}
        return Outcome(summary, makers, self._store.release, self._store.audit)

    def _uploaded(self, table: Any, ids: list[str]) -> DataFrame:
        df = upload(self._store.spark, table, self._store)
        typed = {name: F.col(name).cast(self._id_type) for name in ids if name in df.columns}
        return df.withColumns(typed) if typed else df
