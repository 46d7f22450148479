"""Reads and enforces ``must_link``, ``cannot_link``, ``one_per`` and ``agree_on`` on one node.

Vertices that must-links join are a *bundle*. The other rules become *marks* on vertices, and two
marks that no community may hold together *clash*. ``core.rules`` has the details.

A search runs on the *bundled* graph, which has a vertex for each bundle, and carries the marks. Its
kernels make no move that would bring two marks to clash.
"""

from __future__ import annotations

import zlib
from collections.abc import Iterator
from functools import reduce
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from commspark.core import rules
from commspark.core.columns import table_of, to_numpy
from commspark.core.membership import cast_ids_like
from commspark.core.run_summary import RunInfo
from commspark.core.source import RuleTables
from commspark.core.table_protocol import Table
from commspark.kernels import rule_marks
from commspark.kernels.arrays import factorize, factorize_sorted
from commspark.kernels.communities import flatten, unite_pairs
from commspark.kernels.graph import Graph
from commspark.kernels.rng import Rng
from commspark.kernels.rule_marks import KEY, NO_MARKS, VALUE, VERTEX
from commspark.local.arrow_table import ArrowTable, codes_of, to_bools
from commspark.local.partition import (
    aggregate,
    compact,
    exact_overlay,
    singletons,
    split_disconnected,
)
from commspark.local.solver import solve
from commspark.local.subgraphs import induced_subgraph
from commspark.options import PAIR_RULES, Options

_MarkColumns = tuple[np.ndarray, np.ndarray, np.ndarray]
"""The vertices, keys and values of one rule's marks."""


class LocalRules(NamedTuple):
    """The rules, with vertex numbers in place of ids. The default is no rule at all."""

    marks: np.ndarray = NO_MARKS
    bundles: np.ndarray | None = None  # of each vertex, from 0; None if there is no must-link

    @property
    def digest(self) -> str:
        """A short hash, which differs if a rule has changed. It is empty if there is none."""
        if self.bundles is None and not len(self.marks):
            return ""
        bundles = b"" if self.bundles is None else self.bundles.data
        return f"{zlib.crc32(self.marks.tobytes(), zlib.crc32(bundles)):08x}"

    def bundled(self, graph: Graph) -> Graph:
        """Return the graph that carries the marks, and has a vertex for each bundle."""
        graph = graph._replace(marks=self.marks)
        if self.bundles is None:
            return graph
        return aggregate(graph, self.bundles, int(self.bundles.max()) + 1)

    def of_vertices(self, labels: np.ndarray) -> np.ndarray:
        """Turn labels of the bundled graph into labels of the input."""
        return labels if self.bundles is None else labels[self.bundles]

    def of_bundles(self, labels: np.ndarray) -> np.ndarray:
        """Give each bundle the highest label of its members, so that -1 may stand for none."""
        if self.bundles is None:
            return labels
        found = np.full(self.bundles.max() + 1, -1, np.int32)
        np.maximum.at(found, self.bundles, labels)
        return found

    def pieces(self, graph: Graph, labels: np.ndarray) -> tuple[np.ndarray, int]:
        """Split communities into connected pieces, where the members of a bundle are connected."""
        pieces, count = split_disconnected(graph, labels)
        if self.bundles is None:
            return pieces, count
        fellows = rule_marks.first_alike(exact_overlay(self.bundles, labels))
        merged, count = _components_of_pairs(count, pieces, pieces[fellows])
        return merged[pieces], count

    def violations(self, labels: np.ndarray) -> int:
        """Count the communities that hold a clash, or only a part of a bundle."""
        is_broken = _has_clash(self.marks, labels)
        if self.bundles is not None:
            is_apart = labels != self.of_vertices(self.of_bundles(labels))
            is_broken[labels[np.bincount(self.bundles, is_apart)[self.bundles] > 0]] = True
        return int(np.count_nonzero(is_broken))


def _has_clash(marks: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """Flag each label whose community holds two marks that clash."""
    found = np.zeros(labels.max(initial=-1) + 1, np.bool_)
    found[labels[marks[_clashes(marks, labels)[0], VERTEX]]] = True
    return found


def _clashes(marks: np.ndarray, labels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the marks that clash with their community's first of that key, and those firsts."""
    first = rule_marks.first_alike(rule_marks.cells_of(marks, labels))
    later = np.flatnonzero(marks[:, VALUE] != marks[first, VALUE])
    return later, first[later]


def repair_clashes(graph: Graph, run_info: RunInfo, labels: np.ndarray, rng: Rng) -> np.ndarray:
    """Solve each community that holds a clash again, by itself. Labels of -1 are left as they are.

    The result is the same array if there is no clash.
    """
    if not len(graph.marks):
        return labels
    is_broken = (labels >= 0) & _has_clash(graph.marks, labels + 1)[labels + 1]
    return solve_inside(graph, run_info, labels, is_broken, rng)


def solve_inside(
    graph: Graph, run_info: RunInfo, labels: np.ndarray, chosen: np.ndarray, rng: Rng
) -> np.ndarray:
    """Search again inside each community of the ``chosen`` vertices, and give them new labels."""
    if not chosen.any():
        return labels
    own = graph if chosen.all() else induced_subgraph(graph, chosen)
    found = solve(own.only(own.arcs_inside(labels[chosen])), run_info, rng).partition.labels
    labels = labels.copy()
    labels[chosen] = labels.max() + 1 + found
    return labels


def read_rules(tables: RuleTables, ids: pa.Array, options: Options) -> LocalRules:
    """Match the rules to a graph's ids, and refuse rules that contradict each other.

    The result does not depend on the order of the tables' rows.
    """
    n, vertices = len(ids), ArrowTable(table_of(id=ids, vertex=singletons(len(ids))))
    given = {name: _ends(vertices, getattr(tables, name), name) for name in PAIR_RULES}
    if tables.values is not None:
        given["values"] = cast_ids_like(vertices, ArrowTable(tables.values), "vertices")
    numbers = _vertex_numbers(vertices, given)
    must, cannot = (_known_pairs(numbers[name], name) for name in PAIR_RULES)
    by_rule = [_marks_of_pairs(*cannot)]
    if "values" in given:
        is_listed = np.bincount(numbers["values"] + 1, minlength=n + 1)[1:] > 0
        rules.warn_of_unlisted_vertices(n - int(is_listed.sum()), options)
        by_rule = [*_marks_of_columns(given["values"], numbers["values"], options), *by_rule]
    first_keys = np.cumsum([0, *(keys.max(initial=-1) + 1 for _, keys, _ in by_rule)])
    shifted = [(at, keys + first, values) for (at, keys, values), first in zip(by_rule, first_keys)]
    at, keys, values = map(np.concatenate, zip(*shifted))
    marks = rule_marks.as_marks(at, keys, values, n)

    bundles, count = _components_of_pairs(n, *must)
    _refuse_contradictions(marks, bundles, first_keys, ids, options)
    return LocalRules(marks, bundles if count < n else None)


def _refuse_contradictions(
    marks: np.ndarray, bundles: np.ndarray, first_keys: np.ndarray, ids: pa.Array, options: Options
) -> None:
    sizes = np.bincount(bundles)
    if sizes.max(initial=0) > (options.max_community_size or np.inf):
        members = np.flatnonzero(bundles == sizes.argmax())[:2]
        raise rules.too_large(options, int(sizes.max()), [ids[v].as_py() for v in members])
    holders = bundles[marks[:, VERTEX]]
    marks = marks[np.bincount(holders)[holders] > 1]  # a bundle's only mark cannot clash
    for later, first in zip(*_clashes(marks, bundles)):
        rule = int(np.searchsorted(first_keys, marks[later, KEY], "right")) - 1
        both = [ids[int(marks[mark, VERTEX])].as_py() for mark in (first, later)]
        raise rules.contradiction(options, rule, both)


def _components_of_pairs(n: int, one: np.ndarray, other: np.ndarray) -> tuple[np.ndarray, int]:
    """Return the components of these pairs among n vertices, and their number."""
    parent = singletons(n)
    unite_pairs(one, other, parent)
    flatten(parent)
    return compact(parent)


def _vertex_numbers(vertices: Table, tables: dict[str, Table]) -> dict[str, np.ndarray]:
    """Return the number of the ``id`` in each row of each table, or -1 if the graph lacks it.

    One join serves all the tables, since each would hash every id of the graph.
    """
    ids = (table.select("id") for table in tables.values())
    rows = reduce(lambda one, other: one.union(other), ids).join(vertices, "id", "left")
    rows = rows.select(vertex=rows.when(rows.is_present("vertex"), rows["vertex"], -1))
    found = rows.native["vertex"]
    ends = np.cumsum([len(table.native) for table in tables.values()])
    return dict(zip(tables, np.split(to_numpy(found).astype(np.int32), ends)))


def _ends(vertices: Table, table: pa.Table | None, name: str) -> Table:
    """Return the ``id`` of the first end of each pair, and then that of each second end."""
    if table is None or not len(table):
        return ArrowTable(vertices.native[:0])
    pairs = rules.pairs_on(vertices, ArrowTable(table), name)
    return pairs.select(id="src").union(pairs.select(id="dst"))


def _known_pairs(ends: np.ndarray, name: str) -> tuple[np.ndarray, np.ndarray]:
    """Return the lower and the higher end of each pair whose ids the graph has."""
    low, high = np.sort(ends.reshape(2, -1), axis=0)
    rules.warn_of_unknown_pairs(name, int((low < 0).sum()), len(low))
    return low[low >= 0], high[low >= 0]


def _marks_of_pairs(low: np.ndarray, high: np.ndarray) -> _MarkColumns:
    """Return the marks of cannot-links: each pair is a key, and its ends get the values 0 and 1."""
    pairs = factorize_sorted(low.astype(np.int64) << 32 | high)[0]
    keys = np.arange(len(pairs))
    ends = np.append(pairs >> 32, pairs & 0xFFFFFFFF)
    return ends, np.tile(keys, 2), np.arange(2).repeat(len(pairs))


def _marks_of_columns(rows: Table, numbers: np.ndarray, options: Options) -> Iterator[_MarkColumns]:
    """Yield the marks of each column of ``one_per``, and then of each column of ``agree_on``."""
    for rule, name in enumerate(rules.columns_of(options)):
        column = rows.select(has=rows.is_present(name), entry=name).native
        given = np.flatnonzero(to_bools(column["has"].chunk(0)) & (numbers >= 0))
        entries = codes_of(_without_negative_zero(column["entry"].chunk(0)))[0][given]
        marked = factorize_sorted(numbers[given].astype(np.int64) << 32 | entries)[0]
        at, entries = marked >> 32, factorize(marked & 0xFFFFFFFF)[1]  # numbered in vertex order
        yield (at, entries, at) if rule < len(options.one_per) else (at, 0 * entries, entries)


def _without_negative_zero(column: pa.Array) -> pa.Array:
    if not pa.types.is_floating(column.type):
        return column
    return pa.array(column.to_numpy(zero_copy_only=False).astype(np.float64) + 0)
