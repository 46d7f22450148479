"""The local engine: a graph as CSR arrays on one node."""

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
    Found,
    Groups,
    Makers,
    Start,
    id_columns,
)
from commspark.core.membership import check
from commspark.core.resolution_search import evidence_of
from commspark.core.run_summary import Earlier, Facts, Outcome, level_entry
from commspark.core.source import Source
from commspark.core.stable_ids import EARLIER
from commspark.core.table_protocol import Table
from commspark.core.warm_start import warm_start
from commspark.kernels.rng import Rng
from commspark.local import build_graph, finest_search, rule_enforcement
from commspark.local.arrow_table import ArrowTable
from commspark.local.build_graph import digests_of
from commspark.local.communities import Labelled, by_falling_size, table
from commspark.local.partition import Partition
from commspark.local.postprocess import join_ties, merge_small
from commspark.local.resolution_descent import OneNodeGroups
from commspark.local.solver import Solution, solve
from commspark.local.warm_steps import OneNodeSearch
from commspark.objectives import DECLARED
from commspark.options import Options
from commspark.progress import stage

log = logging.getLogger("commspark")


class LocalEngine:
    name = "local"

    def __init__(self, source: Source, options: Options) -> None:
        named = build_graph.build(source, options)
        graph, negative = named.graph, named.graph.negative_weight if options.signed else 0.0
        (digest,) = digests_of(graph, np.array([0, graph.n]))
        self._rules = (
            rule_enforcement.read(source.rules, named.ids, options) if source.rules else None
        )
        self._bundling = self._rules or rule_enforcement.Rules()
        counts = graph.n, named.edges, graph.total_weight
        self.facts = Facts(*counts, options, negative, digest, rules_digest=self._bundling.digest)
        declared = options.objective in DECLARED
        self._graph = graph.carrying(self.facts.objective()) if declared else graph
        self._named, self._ids = named._replace(graph=self._graph), named.ids
        # Searches run on this graph. Without rules, it is the input.
        self._bundled = cache(partial(self._bundling.bundled, self._graph))

    def at(self, resolution: float) -> LocalEngine:
        other = copy.copy(self)
        other.facts = self.facts.at(resolution)
        return other

    def first_groups(self, resolution: float, by_count: bool) -> Groups:
        return OneNodeGroups.first(self._graph, self.facts, resolution, by_count)

    def vertices(self) -> Table:
        return table(id=self._ids)

    def start_from(self, earlier: Earlier) -> Start:
        before = check(earlier.membership, EARLIER)
        known = before.of(self.vertices())
        return Start(before, len(known.native), self._labels(known)[0], earlier)

    def find_communities(self, start: Start | None) -> Found:
        graph, facts, started = self._bundled(), self.facts, self._begin()
        with stage(0.95, "finding communities"):
            if start is None or not start.known:
                solution, is_unchanged = solve(graph, facts, Rng(facts.options.seed)), False
            else:
                partition, is_unchanged = self._warm(start)
                solution = Solution(partition)
        labels = solution.partition.labels
        found = self._found(labels if is_unchanged else join_ties(graph, facts, labels), started)
        if solution.history:
            found = found._replace(levels=[{**found.levels[0], "history": list(solution.history)}])
        return found._replace(peeled=solution.peeled, is_unchanged=is_unchanged)

    def find_finest(self, start: Start | None) -> tuple[Engine, Found]:
        graph, facts, started = self._bundled(), self.facts, self._begin()
        with stage(0.95, "finding communities"):
            if start is None:
                tree, resolution = finest_search.afresh(graph.unmarked(), facts)
            else:
                earlier, is_unchanged = self._warm(start)
                tree = finest_search.around(graph.unmarked(), facts, earlier.labels, is_unchanged)
                resolution = facts.options.resolution
        at = self.at(resolution)
        # No one resolution gave these groups, so one that is cut keeps as much weight as it can.
        labels = rule_enforcement.mended(
            graph, facts.at(0.0), tree.levels[-1], Rng(facts.options.seed, 3)
        )
        found = at._found(labels, started, tree.levels)
        return at, found._replace(notes=evidence_of(tree.nats, found.communities))

    def _begin(self) -> float:
        facts = self.facts
        log.info(f"level 0: {facts.vertices:,} vertices and {facts.edges:,} edges, on one node")
        return time.perf_counter()

    def _warm(self, start: Start) -> tuple[Partition, bool]:
        facts, earlier = self.facts, self._bundling.of_bundles(start.labels)
        search = OneNodeSearch(self._bundled(), facts, Rng(facts.options.seed), earlier)
        return warm_start(search, facts, start.earlier)

    def _found(self, labels: np.ndarray, started: float, tree: Sequence[np.ndarray] = ()) -> Found:
        """Apply the floor on sizes to the bundles' labels, and number and measure the result."""
        graph, facts = self._graph, self.facts
        if least := facts.options.min_community_size:
            labels = merge_small(self._bundled(), facts.objective(), labels, least)
        labels, count = by_falling_size(self._bundling.of_vertices(labels))
        found = Labelled.of(self._named, facts, labels, np.arange(count), [])
        found = replace(found, tree=tree, rules=self._rules)
        level = level_entry("local", graph.n, facts.edges, 0, found.scores["modularity"], started)
        return Found(found, [level], 0, {})

    def measure(self, membership: Table, objectives: Sequence[str]) -> Communities:
        labels, names = self._labels(membership)
        found = Labelled.of(self._named, self.facts, labels, names, objectives)
        return replace(found, rules=self._rules)

    def centrality(self) -> Any:
        from commspark.kernels import lci

        found = table_of(id=self._ids, centrality=lci.centrality(self._graph))
        return self._named.as_they_came(found, ["id"])

    def outcome(self, summary: dict[str, Any], tables: Makers) -> Outcome:
        def typed(name: str) -> Table:
            return ArrowTable(self._named.as_they_came(tables[name]().native, id_columns(name)))

        return Outcome(summary, {name: partial(typed, name) for name in tables})

    def _labels(self, membership: Table) -> tuple[np.ndarray, pa.Array]:
        """The distinct labels in order, and each vertex's place among them: -1 if it has none."""
        names = membership.group("community").arranged("community").numbered("label", "community")
        rows = self.vertices().join(membership.join(names, "community"), "id", "left")
        labels = rows.select(label=rows.when(rows.has("label"), rows["label"], -1)).native["label"]
        return to_numpy(labels).astype(np.int32), names.native["community"].chunk(0)
