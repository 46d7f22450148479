"""Tables that are not files: their columns are found as a file's are."""

from __future__ import annotations

import logging
import sys
import uuid
import warnings
from collections.abc import Mapping
from typing import Any

import pyarrow as pa

from commspark.core.columns import strings
from commspark.core.source import comes_from, is_spark
from commspark.errors import InputError
from commspark.inputs.origin import Spans
from commspark.inputs.rows import from_rows, holds_uuids, to_arrow
from commspark.io import compound_ids
from commspark.io.read_options import ReadOptions
from commspark.io.tabular.choice import choose
from commspark.io.tabular.columnar import first_rows, selected
from commspark.io.tabular.columns import Columns, Roles, compound_roles, describe, extra_roles
from commspark.io.text import SAMPLE_ROWS

_COLUMNS = ("Series", "ChunkedArray")  # they stream too, but not as tables
_VIEWS = {"string_view": pa.large_string(), "binary_view": pa.large_binary()}

log = logging.getLogger("commspark")


def is_pandas(value: Any) -> bool:
    return isinstance(value, getattr(sys.modules.get("pandas"), "DataFrame", ()))


def as_table(value: Any, what: str) -> Any:
    """A Spark or pandas DataFrame or an Arrow table, or ``None`` if the value is no table."""
    if is_spark(value) or is_pandas(value):
        return value
    if comes_from(value, "pyspark"):  # pandas-on-Spark, whose rows must not come to the driver
        if not hasattr(value, "to_spark"):
            return None
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # that the index is dropped
            return value.to_spark()
    if comes_from(value, "polars") and hasattr(value, "collect"):
        value = value.collect()
    if isinstance(value, pa.RecordBatch):
        value = pa.Table.from_batches([value])
    if isinstance(value, pa.Table):
        return value
    if hasattr(value, "__arrow_c_stream__") and type(value).__name__ not in _COLUMNS:
        return _from_stream(value, what)
    return from_rows(value, what)


def _from_stream(stream: Any, what: str) -> pa.Table:
    try:
        # pyarrow 14 cannot import the string views that polars streams.
        table = _from_polars(stream) if comes_from(stream, "polars") else pa.table(stream)
    except (pa.ArrowException, OSError) as error:
        raise InputError(f"The {what} could not be read from their stream: {error}") from None
    if not len(table) and isinstance(stream, pa.RecordBatchReader):
        raise InputError(
            f"The stream of the {what} has no rows. A reader can be read only once: pass a new "
            "one, or the table from its read_all()."
        )
    return table


def _from_polars(frame: Any) -> pa.Table:
    """Convert a polars table, whose 128-bit integers Arrow lacks: they become decimals or text."""
    polars = sys.modules["polars"]

    def converted(column: Any) -> Any:
        if "Int128" not in str(column.dtype):
            return column
        if not column.dtype.is_integer():  # a list or a struct, which is neither id nor weight
            return polars.Series(column.name, [[]] * len(column), polars.List(polars.Null))
        decimals = column.cast(polars.Decimal(38, 0), strict=False)
        fits = decimals.null_count() == column.null_count()
        return decimals if fits else column.cast(polars.String)

    return polars.DataFrame(list(map(converted, frame.get_columns()))).to_arrow()


def names_of(table: Any) -> list[str]:
    return list(map(str, table.column_names if isinstance(table, pa.Table) else table.columns))


def find(table: Any, roles: Roles, options: ReadOptions, what: str) -> Columns:
    """The position of each role. Anything but an exact name is logged."""

    def sample() -> list[list[str]]:
        if not is_pandas(table):
            return first_rows(table)
        top = table.iloc[:SAMPLE_ROWS].astype(object)
        return [list(map(str, row)) for row in top.where(top.notna(), "").to_numpy()]

    names = names_of(table)
    columns = choose(names, roles, options, f"The {what} table", sample)
    given = {**vars(options), **extra_roles(roles, options)}
    if any(names[at] not in (role, given.get(role)) for role, at in columns.items()):
        log.info("Reading the %s table: %s", what, describe(columns, names, options.holds_pairs))
    return columns


def take(table: Any, columns: Mapping[str, int], what: str) -> Any:
    """The columns at these positions under these names, on Spark or else in Arrow."""
    if is_spark(table):
        return selected(table, columns)
    if not is_pandas(table):
        table = selected(table, columns)
        return pa.Table.from_arrays(list(map(_in_a_plain_type, table.columns)), table.column_names)
    arrays = [_from_pandas(table.iloc[:, at], what) for at in columns.values()]
    return pa.Table.from_arrays(arrays, names=list(columns))


def with_joined_ids(
    table: Any, columns: Columns, options: ReadOptions, what: str
) -> tuple[Any, Columns]:
    """Return a table in which each id is one column, and the position of each role in it."""
    if not compound_roles(columns):
        return table, columns
    table = compound_ids.joined(take(table, columns, what), names_of(table), columns, options)
    return table, {role: at for at, role in enumerate(names_of(table))}


def dtype_of(table: Any, *positions: int) -> Any:
    """pandas' type of these columns if they have the same, with ``UUID`` as a type of its own."""
    if not is_pandas(table):
        return None
    columns = (table.iloc[:, at] for at in positions)
    first, *others = (uuid.UUID if holds_uuids(column) else column.dtype for column in columns)
    is_same = all(type(other) is type(first) and other == first for other in others)
    return first if is_same else None


def key_dtype_of(table: Any, at: int) -> Any:
    """Return what :func:`commspark.inputs.origin.for_user` needs to give a key its type back."""
    if is_pandas(table) and _holds_spans(column := table.iloc[:, at]):
        return Spans(column.dropna().unique())
    return dtype_of(table, at)


def _holds_spans(column: Any) -> bool:
    """Whether a pandas column has periods or intervals, as ``to_period`` and ``cut`` make them."""
    kind = getattr(column.dtype, "categories", column).dtype
    return type(kind).__name__ in ("PeriodDtype", "IntervalDtype")


def _spelled(spans: Any) -> pa.Array:
    """Return a pandas column of periods or intervals as text, which Arrow can sort and compare."""
    codes, values = spans.factorize()
    return strings(map(str, values)).take(pa.array(codes, mask=codes < 0))


def _in_a_plain_type(column: pa.ChunkedArray) -> pa.ChunkedArray:
    """Return the column in a type that Arrow's functions take. Few of them take views."""
    kind = column.type.value_type if pa.types.is_dictionary(column.type) else column.type
    if getattr(kind, "extension_name", "") in ("pandas.period", "pandas.interval"):
        values = pa.chunked_array([_decoded(chunk) for chunk in column.chunks], kind)
        return pa.chunked_array([_spelled(values.to_pandas())])
    if pa.types.is_dictionary(column.type) and (kind := _VIEWS.get(str(column.type.value_type))):
        return pa.chunked_array(
            [x.dictionary.cast(kind).take(x.indices) for x in column.chunks], kind
        )
    return column.cast(_VIEWS[str(column.type)]) if str(column.type) in _VIEWS else column


def _decoded(chunk: pa.Array) -> pa.Array:
    return chunk.dictionary_decode() if pa.types.is_dictionary(chunk.type) else chunk


def _from_pandas(column: Any, what: str) -> pa.Array:
    if _holds_spans(column):
        return _spelled(column)
    try:
        return to_arrow(column, from_pandas=True)
    except (pa.ArrowException, OverflowError, TypeError) as error:
        raise InputError(
            f"The column {column.name!r} of the {what} mixes types or is out of range ({error}). "
            "Convert it to one type, as with astype(str)."
        ) from None
