"""The local engine, which holds a graph as compressed sparse rows (CSR) on one node."""

from __future__ import annotations

import copy
import logging
import time
from collections.abc import Sequence
from dataclasses import replace
from functools import cache, partial
from typing import Any

import numpy as np
import pyarrow as pa

from commspark.core.columns import table_of, to_numpy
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
from commspark.core.run_summary import Outcome, PreviousRun, RunInfo, level_entry
from commspark.core.source import GraphInput
from commspark.core.stable_ids import PREVIOUS_MEMBERSHIP
from commspark.core.table_protocol import Table
from commspark.core.warm_start import warm_start
from commspark.kernels.rng import Rng
from commspark.local import build_graph, finest_search, rule_enforcement
from commspark.local.arrow_table import ArrowTable
from commspark.local.build_graph import edge_digests
from commspark.local.communities import LocalCommunities, by_falling_size, table
from commspark.local.partition import Partition
from commspark.local.postprocess import join_ties, merge_small
from commspark.local.resolution_descent import LocalSupervertices
from commspark.local.solver import Solution, solve
from commspark.local.warm_steps import LocalWarmSteps
from commspark.objectives import DECLARED
from commspark.options import Options
from commspark.progress import phase

log = logging.getLogger("commspark")


class LocalEngine:
    """A checked graph on one node. ``core.engine_protocol.Engine`` documents the methods."""

    name = "local"
    driver_edge_limit: int | None = None

    def __init__(self, source: GraphInput, options: Options) -> None:
        with_ids = build_graph.build_graph(source, options)
        graph, negative = with_ids.graph, with_ids.negative_weight
        (digest,) = edge_digests(graph, np.array([0, graph.n]))
        self._rules = (
            rule_enforcement.read_rules(source.rules, with_ids.ids, options)
            if source.rules
            else None
        )
        self._rules_or_empty = self._rules or rule_enforcement.LocalRules()
        counts = graph.n, with_ids.edges, graph.total_weight
        self.run_info = RunInfo(
            *counts, options, negative, digest, rules_digest=self._rules_or_empty.digest
        )
        declared = options.objective in DECLARED
        self._graph = graph.carrying(self.run_info.objective()) if declared else graph
        self._with_ids, self._ids = with_ids._replace(graph=self._graph), with_ids.ids
        # Searches run on the graph with a vertex for each bundle of must-links: see ``core.rules``.
        self._bundled = cache(partial(self._rules_or_empty.bundled, self._graph))

    def at_resolution(self, resolution: float) -> LocalEngine:
        other = copy.copy(self)
        other.run_info = self.run_info.at_resolution(resolution)
        return other

    def first_supervertices(self, resolution: float, by_count: bool) -> Supervertices:
        return LocalSupervertices.first(self._graph, self.run_info, resolution, by_count)

    def vertices(self) -> Table:
        return table(id=self._ids)

    def start_from(self, previous: PreviousRun) -> WarmStart:
        membership = check_membership(previous.membership, PREVIOUS_MEMBERSHIP)
        shared = membership.restricted_to(self.vertices())
        return WarmStart(membership, len(shared.native), self._labels(shared)[0], previous)

    def find_communities(self, start: WarmStart | None) -> SearchResult:
        graph, run_info, started = self._bundled(), self.run_info, self._log_start()
        with phase(0.95, "finding communities"):
            if start is None or not start.shared_vertices:
                solution, is_unchanged = solve(graph, run_info, Rng(run_info.options.seed)), False
            else:
                partition, is_unchanged = self._warm_start(start)
                solution = Solution(partition)
        labels = solution.partition.labels
        found = self._search_result(
            labels if is_unchanged else join_ties(graph, run_info, labels), started
        )
        if solution.history:
            found = found._replace(levels=[{**found.levels[0], "history": list(solution.history)}])
        return found._replace(peeled=solution.peeled, is_unchanged=is_unchanged)

    def find_finest(self, start: WarmStart | None) -> tuple[Engine, SearchResult]:
        graph, run_info, started = self._bundled(), self.run_info, self._log_start()
        with phase(0.95, "finding communities"):
            if start is None:
                tree, resolution = finest_search.tree_from_scratch(graph.unmarked(), run_info)
            else:
                previous, is_unchanged = self._warm_start(start)
                tree = finest_search.tree_from_previous(
                    graph.unmarked(), run_info, previous.labels, is_unchanged
                )
                resolution = run_info.options.resolution
        engine = self.at_resolution(resolution)
        # These communities come from no single resolution. So one that breaks a rule is cut at
        # resolution 0, which keeps as much weight inside as it can.
        labels = rule_enforcement.repair_clashes(
            graph, run_info.at_resolution(0.0), tree.levels[-1], Rng(run_info.options.seed, 3)
        )
        found = engine._search_result(labels, started, tree.levels)
        return engine, found._replace(notes=evidence_summary(tree.nats, found.communities))

    def _log_start(self) -> float:
        """Log the size of the graph, and return the time at which the search starts."""
        vertices, edges = self.run_info.vertices, self.run_info.edges
        log.info(f"level 0: {vertices:,} vertices and {edges:,} edges, on one node")
        return time.perf_counter()

    def _warm_start(self, start: WarmStart) -> tuple[Partition, bool]:
        run_info, previous = self.run_info, self._rules_or_empty.of_bundles(start.labels)
        search = LocalWarmSteps(self._bundled(), run_info, Rng(run_info.options.seed), previous)
        return warm_start(search, run_info, start.previous)

    def _search_result(
        self, labels: np.ndarray, started: float, tree: Sequence[np.ndarray] = ()
    ) -> SearchResult:
        """Apply ``min_community_size`` to the bundles' labels, then number and measure them."""
        graph, run_info = self._graph, self.run_info
        if least := run_info.options.min_community_size:
            labels = merge_small(self._bundled(), run_info.objective(), labels, least)
        labels, count = by_falling_size(self._rules_or_empty.of_vertices(labels))
        found = LocalCommunities.of(self._with_ids, run_info, labels, np.arange(count), [])
        found = replace(found, tree=tree, rules=self._rules)
        level = level_entry(
            "local", graph.n, run_info.edges, 0, found.scores["modularity"], started
        )
        return SearchResult(found, [level], 0, {})

    def measure(self, membership: Table, objectives: Sequence[str]) -> Communities:
        labels, community_ids = self._labels(membership)
        found = LocalCommunities.of(
            self._with_ids, self.run_info, labels, community_ids, objectives
        )
        return replace(found, rules=self._rules)

    def centrality(self) -> Any:
        from commspark.kernels import lci

        found = table_of(id=self._ids, centrality=lci.centrality(self._graph))
        return self._with_ids.restore_id_type(found, ["id"])

    def outcome(self, summary: dict[str, Any], tables: LazyTables) -> Outcome:
        def typed(name: str) -> Table:
            return ArrowTable(
                self._with_ids.restore_id_type(tables[name]().native, id_columns(name))
            )

        return Outcome(summary, {name: partial(typed, name) for name in tables})

    def _labels(self, membership: Table) -> tuple[np.ndarray, pa.Array]:
        """Return each vertex's label, or -1 if it has none, and the labels' community ids."""
        distinct = membership.group_by("community").sorted("community")
        distinct = distinct.numbered("label", "community")
        rows = self.vertices().join(membership.join(distinct, "community"), "id", "left")
        rows = rows.select(label=rows.when(rows.is_present("label"), rows["label"], -1))
        labels = rows.native["label"]
        return to_numpy(labels).astype(np.int32), distinct.native["community"].chunk(0)
