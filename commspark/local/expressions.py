"""Columns as expressions over an Arrow table, and the numbering of rows by their values."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from commspark.core.columns import from_numpy, numbers, strings, table_of, take, to_numpy
from commspark.core.ids import spellings
from commspark.core.ids.spellings import SharedHash, Spellings, hashes_of
from commspark.kernels.arrays import factorize, firsts, inverse


def _operator(function: str) -> Any:
    return lambda *operands: Expression.call(getattr(pc, function), *operands)


class Expression:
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
    return operand.evaluate(table) if isinstance(operand, Expression) else scalar(operand)


def scalar(operand: Any) -> pa.Scalar:
    """From a buffer, for the reason that ``core.columns`` gives."""
    if operand is None:
        return pa.NA
    if isinstance(operand, str):
        return strings([operand])[0]
    if isinstance(operand, bool):
        return numbers([operand]).cast(pa.bool_())[0]
    return numbers([operand], np.int64 if isinstance(operand, int) else np.float64)[0]


def flags(column: pa.Array) -> np.ndarray:
    """Null is false."""
    return to_numpy(pc.and_kleene(column.is_valid(), column).cast(pa.uint8())).view(np.bool_)


def from_flags(values: np.ndarray) -> pa.Array:
    return from_numpy(values.view(np.uint8)).cast(pa.bool_())


def take_or_null(column: pa.Array, rows: np.ndarray) -> pa.Array:
    """Row -1 is null."""
    return column.take(pc.if_else(from_flags(rows >= 0), from_numpy(rows), pa.NA))


def codes_of(*columns: pa.Array) -> tuple[np.ndarray, int]:
    """Number the distinct rows from 0, in order of first appearance. Also gives their count."""
    first, *others = columns
    if pa.types.is_struct(first.type):
        return codes_of(*first.flatten(), *others)
    if pa.types.is_signed_integer(first.type) and not first.null_count:
        distinct, codes = factorize(to_numpy(first))
    elif first.null_count == len(first):
        distinct, codes = factorize(np.zeros(len(first), np.int64))
    elif numbered := _by_hashes(first):
        distinct, codes = numbered
    else:
        encoded = first.dictionary_encode("encode")
        distinct, codes = encoded.dictionary, to_numpy(encoded.indices).copy()
    if others and (rest := codes_of(*others))[1] > 1:
        distinct, codes = factorize(codes.astype(np.int64) * rest[1] + rest[0])
    return codes, len(distinct)


def _by_hashes(column: pa.Array) -> tuple[np.ndarray, np.ndarray] | None:
    """Return the distinct hashes and the codes of many strings, or None for any other column."""
    is_text = column.type in (pa.string(), pa.large_string()) and not column.null_count
    if is_text and len(column) >= spellings.MANY_STRINGS:
        with suppress(SharedHash):
            seen = Spellings()
            codes = seen.codes(column, hashes_of(column))
            return seen.hashes.distinct, codes
    return None


def ranks_of(column: pa.Array, falling: bool = False) -> np.ndarray:
    """Integers that sort as the values do, with nulls last."""
    ranks, valid = np.full(len(column), 2**63 - 1), flags(column.is_valid())
    if valid.any():
        rising = sorted_codes(column.drop_null())[0]
        ranks[valid] = -rising if falling else rising
    return ranks


def sorted_codes(*columns: pa.Array) -> tuple[np.ndarray, pa.Table]:
    """Number the distinct rows in rising order, with nulls last. Also gives those rows."""
    codes, count = codes_of(*columns)
    distinct = take(table_of(**{str(i): c for i, c in enumerate(columns)}), firsts(codes, count))
    flat = distinct.flatten()
    flat = flat.rename_columns(list(map(str, range(flat.num_columns))))
    order = to_numpy(pc.sort_indices(flat, [(name, "ascending") for name in flat.column_names]))
    return inverse(order)[codes], take(distinct, order)


def as_integer(values: pa.Array) -> pa.Array:
    kind = values.type
    if kind == pa.int64():
        return values
    tests = (pa.types.is_integer, pa.types.is_floating, pa.types.is_decimal)
    if kind != pa.large_string() and not any(test(kind) for test in tests):
        return pa.nulls(len(values), pa.int64())
    if kind == pa.large_string():
        plain = pc.match_substring_regex(values, "^(0|-?[1-9][0-9]{0,18})$")
        values = pc.if_else(plain, values, pa.NA)
    try:
        return values.cast(pa.int64())
    except pa.ArrowInvalid:  # rare: some are fractions, or too large
        return pa.array([_whole(value) for value in values.to_pylist()], pa.int64())


def _whole(value: Any) -> int | None:
    value = int(value) if isinstance(value, str) else value
    is_whole = value is not None and -(2**63) <= value < 2**63 and value == int(value)
    return int(value) if is_whole else None
