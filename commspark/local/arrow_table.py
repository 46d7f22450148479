"""The table operations of ``core.table_protocol``, carried out on Arrow tables.

Arrow's own joins and groupings would not keep the rows' order, and importing them imports pandas.
So each row gets a *code*, an integer that equal rows share, and rows are matched by their codes.
DuckDB is no substitute: it is slower on small tables, and its sums of floats vary from run to run.
"""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from commspark.core.columns import (
    decode_dictionary,
    from_numpy,
    number_array,
    string_array,
    table_of,
    take,
    to_numpy,
)
from commspark.core.ids import string_numbering
from commspark.core.ids.arrow_types import as_text, is_uuid, joined_text
from commspark.core.ids.string_numbering import SharedHash, StringNumbering, hashes_of
from commspark.core.table_protocol import Aggregate, Column, ColumnType, Row, Table
from commspark.kernels.arrays import factorize, firsts, inverse, sums


def _operator(function: str) -> Any:
    return lambda *operands: Expression.call(getattr(pc, function), *operands)


class Expression:
    """A column that is computed only once it is given a table."""

    def __init__(self, evaluate: Callable[[pa.Table], pa.Array]) -> None:
        self.evaluate = evaluate

    @classmethod
    def call(cls, function: Callable[..., pa.Array], *operands: Any) -> Expression:
        return cls(lambda table: function(*(_value(operand, table) for operand in operands)))

    __add__, __mul__, __truediv__ = map(_operator, ("add", "multiply", "divide"))
    __eq__, __ne__ = _operator("equal"), _operator("not_equal")
    __lt__, __gt__, __ge__ = map(_operator, ("less", "greater", "greater_equal"))
    __and__, __or__, __invert__ = map(_operator, ("and_kleene", "or_kleene", "invert"))


def _value(operand: Any, table: pa.Table) -> Any:
    return operand.evaluate(table) if isinstance(operand, Expression) else _scalar(operand)


def _scalar(operand: Any) -> pa.Scalar:
    """Return an Arrow scalar. ``pa.scalar`` would import pandas, which is slow."""
    if operand is None:
        return pa.NA
    if isinstance(operand, str):
        return string_array([operand])[0]
    if isinstance(operand, bool):
        return number_array([operand]).cast(pa.bool_())[0]
    return number_array([operand], np.int64 if isinstance(operand, int) else np.float64)[0]


def to_bools(column: pa.Array) -> np.ndarray:
    """Return a column of booleans as a numpy array, in which null is false."""
    return to_numpy(pc.and_kleene(column.is_valid(), column).cast(pa.uint8())).view(np.bool_)


def _from_bools(values: np.ndarray) -> pa.Array:
    return from_numpy(values.view(np.uint8)).cast(pa.bool_())


def _take_or_null(column: pa.Array, rows: np.ndarray) -> pa.Array:
    return column.take(pc.if_else(_from_bools(rows >= 0), from_numpy(rows), pa.NA))


def codes_of(*columns: pa.Array) -> tuple[np.ndarray, int]:
    """Return a code for each row, from 0 in order of first appearance, and the number of codes."""
    first, *others = columns
    if pa.types.is_struct(first.type):
        return codes_of(*first.flatten(), *others)
    if pa.types.is_signed_integer(first.type) and not first.null_count:
        distinct, codes = factorize(to_numpy(first))
    elif first.null_count == len(first):
        distinct, codes = factorize(np.zeros(len(first), np.int64))
    elif numbered := _codes_by_hash(first):
        distinct, codes = numbered
    else:
        encoded = first.dictionary_encode("encode")
        distinct, codes = encoded.dictionary, to_numpy(encoded.indices).copy()
    if others and (rest := codes_of(*others))[1] > 1:
        distinct, codes = factorize(codes.astype(np.int64) * rest[1] + rest[0])
    return codes, len(distinct)


def _codes_by_hash(column: pa.Array) -> tuple[np.ndarray, np.ndarray] | None:
    """Return the distinct hashes and the codes of many strings, or None for any other column."""
    is_text = column.type in (pa.string(), pa.large_string()) and not column.null_count
    if is_text and len(column) >= string_numbering.MANY_STRINGS:
        with suppress(SharedHash):
            seen = StringNumbering()
            codes = seen.codes(column, hashes_of(column))
            return seen.hashes.distinct, codes
    return None


def _ranks_of(column: pa.Array, falling: bool = False) -> np.ndarray:
    """Return integers that sort as the values do, with nulls last."""
    ranks, valid = np.full(len(column), 2**63 - 1), to_bools(column.is_valid())
    if valid.any():
        rising = sorted_codes(column.drop_null())[0]
        ranks[valid] = -rising if falling else rising
    return ranks


def sorted_codes(*columns: pa.Array) -> tuple[np.ndarray, pa.Table]:
    """Return codes that rise with the rows' values (nulls last), and the distinct rows in order."""
    codes, count = codes_of(*columns)
    distinct = take(table_of(**{str(i): c for i, c in enumerate(columns)}), firsts(codes, count))
    flat = distinct.flatten()
    flat = flat.rename_columns(list(map(str, range(flat.num_columns))))
    order = to_numpy(pc.sort_indices(flat, [(name, "ascending") for name in flat.column_names]))
    return inverse(order)[codes], take(distinct, order)


def as_integer(values: pa.Array) -> pa.Array:
    """Return the values as int64, and null for each that is not exactly such an integer."""
    kind = values.type
    if kind == pa.int64():
        return values
    tests = (pa.types.is_integer, pa.types.is_floating, pa.types.is_decimal)
    if kind != pa.large_string() and not any(test(kind) for test in tests):
        return pa.nulls(len(values), pa.int64())
    if kind == pa.large_string():
        is_integer = pc.match_substring_regex(values, "^(0|-?[1-9][0-9]{0,18})$")
        values = pc.if_else(is_integer, values, pa.NA)
    try:
        return values.cast(pa.int64())
    except pa.ArrowInvalid:  # rare: some are fractions, or too large
        return pa.array([_as_int64(value) for value in values.to_pylist()], pa.int64())


def _as_int64(value: Any) -> int | None:
    value = int(value) if isinstance(value, str) else value
    is_whole = value is not None and -(2**63) <= value < 2**63 and value == int(value)
    return int(value) if is_whole else None


def _column(table: pa.Table, column: str | Column) -> pa.Array:
    """Return a column, or an expression's value, as one array. All text gets the same type."""
    if not isinstance(column, str):
        return column.evaluate(table)
    values = decode_dictionary(table[column])
    if str(values.type) in ("string", "string_view") or is_uuid(values.type):
        values = as_text(values)
    if pa.types.is_null(values.type):
        values = values.cast(pa.int64())
    if values.num_chunks == 1:
        return values.chunk(0)
    return pa.concat_arrays([pa.nulls(0, values.type), *values.chunks])


def _sums(values: pa.Array, codes: np.ndarray, count: int) -> np.ndarray:
    """Sum values without nulls by code. Integers count vertices, so float64 holds them exactly."""
    totals = sums(codes, to_numpy(values.cast(pa.float64())), count)
    return totals if pa.types.is_floating(values.type) else totals.astype(np.int64)


def _first_rows(
    table: pa.Table, rows: np.ndarray, codes: np.ndarray, count: int, order: tuple[str, ...]
) -> np.ndarray:
    """Return, for each code, the one of these rows that sorts first by ``order``, or -1."""
    found = np.full(count, -1)
    for key in order:
        is_only = np.bincount(codes[rows], minlength=count)[codes[rows]] == 1
        found[codes[rows[is_only]]], rows = rows[is_only], rows[~is_only]
        ranks = _ranks_of(take(_column(table, key.lstrip("-")), rows), key[0] == "-")
        least = np.full(count, 2**63 - 1)
        np.minimum.at(least, codes[rows], ranks)
        rows = rows[ranks == least[codes[rows]]]
    found[codes[rows]] = rows
    return found


class ArrowTable:
    """A ``core.table_protocol.Table`` on one node. That protocol documents the methods."""

    def __init__(self, native: pa.Table) -> None:
        self.native = native

    @property
    def names(self) -> list[str]:
        return self.native.column_names

    def wrap(self, native: pa.Table) -> Table:
        return ArrowTable(native)

    def from_lists(self, **columns: list[int]) -> Table:
        return ArrowTable(
            table_of(**{name: number_array(values) for name, values in columns.items()})
        )

    def kind(self, name: str) -> ColumnType:
        kind, types = _column(self.native[:0], name).type, pa.types
        if types.is_integer(kind) and kind != pa.uint64():
            return ColumnType("integer", str(kind))
        if types.is_floating(kind):
            return ColumnType("fraction", str(kind))
        if types.is_large_string(kind):
            return ColumnType("text", "string")
        return ColumnType("nested" if types.is_nested(kind) else "other", str(kind))

    def __getitem__(self, name: str) -> Column:
        return Expression(lambda table: _column(table, name))

    def lit(self, value: float | str) -> Column:
        return Expression(lambda table: pa.repeat(_scalar(value), len(table)))

    def is_present(self, name: str) -> Column:
        return ~Expression.call(lambda values: values.is_null(nan_is_null=True), self[name])

    def when(self, condition: Column, value: Column, otherwise: Column = None) -> Column:
        known = Expression.call(pc.is_valid, condition) & condition
        return Expression.call(pc.if_else, known, value, otherwise)

    def as_integer(self, name: str) -> Column:
        return Expression.call(as_integer, self[name])

    def as_float32(self, name: str) -> Column:
        return Expression.call(lambda values: values.cast(pa.float32(), safe=False), self[name])

    def field(self, name: str, field: str) -> Column:
        return Expression.call(lambda values: pc.struct_field(values, field), self[name])

    def text(self, *names: str) -> Column:
        return Expression.call(joined_text, *map(self.__getitem__, names))

    def sum_over(self, column: Column, by: tuple[str, ...]) -> Column:
        def evaluate(table: pa.Table) -> pa.Array:
            codes, count = codes_of(*(_column(table, key) for key in by))
            return from_numpy(_sums(_column(table, column), codes, count)[codes])

        return Expression(evaluate)

    def is_first_over(self, among: Column, by: tuple[str, ...], *order: str) -> Column:
        def evaluate(table: pa.Table) -> pa.Array:
            codes, count = codes_of(*(_column(table, key) for key in by))
            rows = np.flatnonzero(to_bools(_column(table, among)))
            found = _first_rows(table, rows, codes, count, order)
            return _from_bools(found[codes] == np.arange(len(table)))

        return Expression(evaluate)

    def select(self, *names: str, **columns: str | Column) -> Table:
        made = {name: _column(self.native, column) for name, column in columns.items()}
        return ArrowTable(table_of(**{**{name: self.native[name] for name in names}, **made}))

    def assign(self, **columns: str | Column) -> Table:
        return self.select(*self.native.column_names, **columns)

    def where(self, condition: Column) -> Table:
        return ArrowTable(self.native.filter(_column(self.native, condition)))

    def join(self, other: Table, on: str, how: str = "inner") -> Table:
        ours, theirs = _column(self.native, on), _column(other.native, on)
        if ours.type != theirs.type:
            ours, theirs = ours.cast(pa.int64()), theirs.cast(pa.int64())
        if ours.equals(theirs):  # as when a run starts from the last one's result
            at = np.arange(len(ours))
        else:
            codes = codes_of(pa.concat_arrays([theirs, ours]))[0][len(theirs) :]
            at = np.where(codes < len(theirs), codes, -1)
        table = self.native
        for name in other.native.column_names:
            if name != on:
                table = table.append_column(name, _take_or_null(_column(other.native, name), at))
        if how == "inner":
            return ArrowTable(table.filter(_from_bools(at >= 0)))
        if how == "left":
            return ArrowTable(table)
        unmatched = np.bincount(at + 1, minlength=len(theirs) + 1)[1:] == 0
        return ArrowTable(table).union(ArrowTable(take(other.native, np.flatnonzero(unmatched))))

    def where_in(self, name: str, values: list[Any]) -> Table:
        column = _column(self.native, name)
        return ArrowTable(self.native.filter(pc.is_in(column, pa.array(values, column.type))))

    def union(self, other: Table) -> Table:
        def concat(name: str) -> pa.Array:
            ours = _column(self.native, name)
            if name not in other.native.column_names:
                return pa.concat_arrays([ours, pa.nulls(len(other.native), ours.type)])
            return pa.concat_arrays([ours, _column(other.native, name).cast(ours.type)])

        return ArrowTable(table_of(**{name: concat(name) for name in self.native.column_names}))

    def group_by(self, *keys: str, **aggregates: Aggregate) -> Table:
        codes, count = codes_of(*(_column(self.native, key) for key in keys))
        columns = {key: take(_column(self.native, key), firsts(codes, count)) for key in keys}
        for name, (function, column) in aggregates.items():
            values = _column(self.native, column)
            if function in ("min", "max"):
                order = ("value" if function == "min" else "-value",)
                rows = np.arange(len(values))
                found = _first_rows(table_of(value=values), rows, codes, count, order)
                columns[name] = take(values, found)
            else:
                columns[name] = _sums(_addends(function, values), codes, count)
        return ArrowTable(table_of(**columns))

    def top(self, count: int, *order: str, by: str | None = None) -> list[Row]:
        table = self.sorted(*([by] if by else []), *order).native
        codes = codes_of(_column(table, by))[0] if by else np.zeros(len(table))
        position = np.arange(len(codes)) - np.searchsorted(codes, codes)
        return take(table, np.flatnonzero(position < count)).to_pylist()

    def numbered(self, name: str, *order: str, start: int = 0) -> Table:
        positions = number_array(inverse(self._sort_order(order)).astype(np.int64) + start)
        return ArrowTable(self.native.append_column(name, positions))

    def sorted(self, *order: str) -> Table:
        return ArrowTable(take(self.native, self._sort_order(order)))

    def aggregate(self, **aggregates: Aggregate) -> Row:
        def total(function: str, values: pa.Array) -> Any:
            if function in ("count", "count_if"):
                return pc.sum(_addends(function, values), min_count=0).as_py()
            if pa.types.is_struct(values.type):  # callers only ask for a struct's minimum
                return values[int(_ranks_of(values).argmin())].as_py() if len(values) else None
            return getattr(pc, function)(values).as_py()

        return {name: total(f, _column(self.native, c)) for name, (f, c) in aggregates.items()}

    def rows(self) -> list[Row]:
        return self.native.to_pylist()

    def to_arrow(self) -> pa.Table:
        return self.native

    def materialize(self) -> Table:
        return self

    def _sort_order(self, order: tuple[str, ...]) -> np.ndarray:
        table = table_of(**{key: self.native[key.lstrip("-")] for key in order}).flatten()
        directions = ["descending" if key[0] == "-" else "ascending" for key in table.column_names]
        keys = [(str(at), direction) for at, direction in enumerate(directions)]
        return to_numpy(pc.sort_indices(table.rename_columns([key for key, _ in keys]), keys))


def _addends(function: str, values: pa.Array) -> pa.Array:
    """Return the values whose sum is the aggregate ``sum``, ``count`` or ``count_if``."""
    if function == "sum":
        return values
    return values.is_valid() if function == "count" else pc.and_kleene(values.is_valid(), values)
