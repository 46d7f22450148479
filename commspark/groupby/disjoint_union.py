"""Holds all the groups of ``by`` as one graph, so that their tables are made in one go."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from commspark.core.columns import table_of, take, to_numpy
from commspark.core.engine_protocol import id_columns
from commspark.core.ids import sides
from commspark.core.metrics import affinities
from commspark.core.table_protocol import Table
from commspark.errors import InputError
from commspark.groupby.grouped_input import GroupedInput
from commspark.groupby.job import naming_group_in_errors
from commspark.kernels.arrays import factorize_sorted
from commspark.local import build_graph
from commspark.local.arrow_table import ArrowTable, sorted_codes
from commspark.local.communities import ResultTables, measure_with_signs
from commspark.local.partition import Totals
from commspark.options import Options


class DisjointUnion:
    """The graphs of all the groups as one, with no edge between groups.

    Group g has the vertices from ``starts[g]`` on, in the order that they would have alone.
    ``sizes``, ``arcs`` and ``weights`` have each group's numbers of vertices and arcs, and its
    weight.
    """

    def __init__(self, grouped: GroupedInput, options: Options) -> None:
        try:
            self.input = build_graph.build_graph(grouped.whole(), options, grouped.graph_row_groups)
        except InputError:
            _raise_for_first_bad_group(grouped, options)
            raise
        assert self.input.groups is not None
        self.grouped, self.options, self.groups = grouped, options, self.input.groups
        self.starts = np.searchsorted(self.groups, np.arange(grouped.count + 1))
        self.sizes = np.diff(self.starts)
        self.arcs = np.diff(self.input.graph.indptr[self.starts])
        # Each group is summed by itself, so that its weight matches a run alone to the last bit.
        bounds, degree = self.starts.tolist(), self.input.graph.degree
        self.weights = np.array([degree[a:b].sum() for a, b in zip(bounds, bounds[1:])]) / 2

    def sum_by_group(self, values: np.ndarray) -> np.ndarray:
        """Return each group's sum of the values, of which there is one for each vertex."""
        return np.bincount(self.groups, values, self.grouped.count)

    def communities(self, community_ids: Any) -> GroupCommunities:
        """Measure communities, given a numpy or Arrow array of each vertex's community id."""
        if isinstance(community_ids, np.ndarray):
            distinct, codes = factorize_sorted(community_ids)
        else:
            codes, table = sorted_codes(community_ids.combine_chunks())
            distinct = table.column(0)
        pairs, labels = factorize_sorted(self.groups * len(distinct) + codes)
        groups, positions = np.divmod(pairs, max(len(distinct), 1))
        totals = measure_with_signs(self.input, labels, len(pairs))[0]
        return GroupCommunities(self, labels, groups, take(distinct, positions), totals)


def _raise_for_first_bad_group(grouped: GroupedInput, options: Options) -> None:
    """Raise the error of the first group that has one, found by halving."""
    first, last = 0, grouped.count
    while last - first > 1:
        middle = (first + last) // 2
        try:
            build_graph.build_graph(grouped.source(first, middle), options)
            first = middle
        except InputError:
            last = middle
    with naming_group_in_errors(grouped.by, grouped.key(first)):
        build_graph.build_graph(grouped.source(first, last), options)


@dataclass(frozen=True)
class GroupCommunities:
    """The communities of all the groups, numbered in the order of their groups and then ids."""

    union: DisjointUnion
    labels: np.ndarray  # each vertex's community
    groups: np.ndarray  # each community's group
    community_ids: Any  # each community's id within its group
    totals: Totals

    def tables(self) -> dict[str, Callable[[], Table]]:
        numbered = ResultTables(self.union.input, self.labels, self.totals, self.groups)
        makers = numbered.by_name()
        # Affinities are found before the numbers become ids, since ids repeat across groups.
        makers["affinities"] = lambda: affinities(numbered.edges(), numbered.membership())
        return {name: partial(self._with_keys_and_ids, name, make) for name, make in makers.items()}

    def _with_keys_and_ids(self, name: str, make: Callable[[], Table]) -> Table:
        """Make a table, replace its vertex and community numbers by ids, and add the keys."""
        table, union, columns = make().native, self.union, {}
        for column in table.column_names:
            columns[column] = table[column]
            if column in id_columns(name):
                groups, ids = union.groups, union.input.ids
            elif column in ("community", "src", "dst"):
                groups, ids = self.groups, self.community_ids
            else:
                continue
            numbers = to_numpy(table[column])
            row_groups, columns[column] = groups[numbers], take(ids, numbers)
        plain = sides.with_side_column(ArrowTable(table_of(**columns))).native
        typed = union.input.restore_id_type(plain, id_columns(name))
        return ArrowTable(union.grouped.with_keys(row_groups, typed))
