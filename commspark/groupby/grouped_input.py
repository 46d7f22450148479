"""Divides the input's tables into the groups of ``by``. ``groupby.job`` defines the terms."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa

from commspark.core import input_errors
from commspark.core.columns import take
from commspark.core.ids.arrow_types import TEXT, as_text, as_uuids, from_text, is_uuid
from commspark.core.source import GraphInput
from commspark.core.table_protocol import Table
from commspark.kernels.arrays import bucket_order
from commspark.local.arrow_table import ArrowTable, sorted_codes
from commspark.options import PAIR_RULES


class GroupedInput:
    """The input, and the memberships in ``tables``, with a group number for each row.

    Groups are numbered in the order of their keys. A key makes a group if the edges or the vertices
    have it or, with ``new_groups``, if ``tables`` do. Rows with any other key are left out, and
    ``pairs_left_out`` counts those of ``must_link`` and ``cannot_link``.
    """

    def __init__(
        self, source: GraphInput, tables: Sequence[pa.Table], by: Sequence[str], new_groups: bool
    ) -> None:
        own, graph_tables = source.tables(), 1 + (source.vertices is not None)
        all_tables, self._names = [*own.values(), *tables], list(own)
        codes, keys = sorted_codes(*(_key_column(all_tables, name) for name in by))
        row_groups = np.split(
            codes, np.cumsum([len(table) for table in all_tables[:-1]], dtype=int)
        )
        exists = np.zeros(len(keys), np.bool_)
        for each in (*row_groups[:graph_tables], *(row_groups[len(own) :] if new_groups else ())):
            exists[each] = True
        pairs = (each for name, each in zip(own, row_groups) if name in PAIR_RULES)
        self.pairs_left_out = sum(int(np.count_nonzero(~exists[each])) for each in pairs)
        if not exists.all():
            numbers = np.where(exists, np.cumsum(exists) - 1, exists.sum()).astype(np.int32)
            row_groups = [numbers[each] for each in row_groups]
            keys = take(keys, np.flatnonzero(exists))
        self.count, self.by, self.graph_row_groups = len(keys), by, row_groups[:graph_tables]
        self._keys = [
            _in_type_of_input(key, source.edges[name].type) for key, name in zip(keys.columns, by)
        ]
        self._tables = [table.drop_columns(list(by)) for table in all_tables]
        self._row_groups, self._source = row_groups, source

    def key(self, group: int) -> list[Any]:
        return [column[group].as_py() for column in self._keys]

    def with_keys(self, groups: np.ndarray, table: pa.Table) -> pa.Table:
        """Return the table with key columns in front. ``groups`` has each row's group."""
        columns = [*(take(column, groups) for column in self._keys), *table.columns]
        return pa.Table.from_arrays(columns, [*self.by, *table.column_names])

    def whole(self) -> GraphInput:
        return self._as_source(self._tables)

    def source(self, first: int, last: int) -> GraphInput:
        """Return the input of the groups from ``first`` up to ``last``, without key columns."""
        return self._as_source(self._rows(first, last))

    def tables(self, group: int) -> list[Table]:
        """Return one group's rows of the memberships."""
        return list(map(ArrowTable, self._rows(group, group + 1)[len(self._names) :]))

    def _as_source(self, tables: list[pa.Table]) -> GraphInput:
        return self._source.with_tables(dict(zip(self._names, tables)))

    def _rows(self, first: int, last: int) -> list[pa.Table]:
        return [take(table, order[at[first] : at[last]]) for table, order, at in self._sorted]

    @cached_property
    def _sorted(self) -> list[tuple[pa.Table, np.ndarray, np.ndarray]]:
        """Each table, the order that sorts its rows by group, and where each group starts.

        Arrow would combine a column's chunks for each ``take``, so that is done once here.
        """
        return [
            (_in_one_chunk(table), *bucket_order(groups, self.count + 1))
            for table, groups in zip(self._tables, self._row_groups)
        ]


def _in_one_chunk(table: pa.Table) -> pa.Table:
    is_long = [column.type == pa.string() and column.nbytes >= 2**31 for column in table.columns]
    columns = [c.cast(TEXT) if long else c for c, long in zip(table.columns, is_long)]
    return pa.Table.from_arrays(columns, table.column_names).combine_chunks()


def _key_column(tables: Sequence[pa.Table], name: str) -> pa.Array:
    """Return one key column of all the tables, end to end, in the type that the edges have."""
    first, *others = (ArrowTable(table).select(key=name).native["key"] for table in tables)
    if pa.types.is_nested(first.type):
        raise input_errors.wrong_key_type(name, first.type)
    kind = first.type
    if first.null_count == len(first):
        kind = next((other.type for other in others if other.null_count < len(other)), kind)
    chunks = [pa.nulls(0, kind)]
    for column in (first, *others):
        try:
            if column.null_count == len(column):
                chunks.append(pa.nulls(len(column), kind))
            elif TEXT in (kind, column.type):
                chunks += _from_distinct_texts(as_text(column), kind).chunks
            else:
                chunks += column.cast(kind).chunks
        except (pa.ArrowException, ValueError):
            raise input_errors.unlike_keys(name, column.type, kind) from None
    keys = pa.concat_arrays(chunks)
    if pa.types.is_floating(kind):  # NaN is null, and -0.0 is 0.0
        return pa.array(keys.to_numpy(zero_copy_only=False) + 0, kind, from_pandas=True)
    return keys


def _from_distinct_texts(texts: pa.ChunkedArray, kind: pa.DataType) -> pa.ChunkedArray:
    """Read texts as keys of a type. Two that would become one group, as 01 and 1, are an error."""
    keys = from_text(texts, kind)
    if kind != TEXT and len(keys.unique()) < len(texts.unique()):
        raise ValueError("two texts for one key")
    return keys


def _in_type_of_input(keys: pa.ChunkedArray, kind: pa.DataType) -> pa.Array:
    whole = pa.concat_arrays([pa.nulls(0, keys.type), *keys.chunks])
    if is_uuid(kind) and not whole.null_count:
        return as_uuids(whole, kind)
    return whole.cast(kind) if kind == pa.string() else whole
