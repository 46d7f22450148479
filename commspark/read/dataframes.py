"""Reads tables in memory: pandas, polars, Arrow, Spark, numpy arrays and lists of rows.

Their columns are found as a file's are. A *role* is what a column is read for, such as ``src``, and
a *key* is a column of ``by``. ``what`` names the table in messages. Arrays and lists become Arrow
tables, whose columns have no names unless the rows have.

The index of a pandas table is turned into columns if it holds a role, as it does after
``groupby(["src", "dst"]).sum()``. Most indexes only number or label the rows, and those are not
read. The same holds for pandas-on-Spark.
"""

from __future__ import annotations

import logging
import sys
import uuid
import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa

from commspark.core.columns import by_position, string_array, value_type
from commspark.core.ids import compound
from commspark.core.ids.compound import compound_roles
from commspark.core.source import comes_from, is_spark
from commspark.errors import InputError, quoted_briefly
from commspark.options import AUTO
from commspark.read.columns import names as usual
from commspark.read.columns.choice import choose
from commspark.read.columns.likely_mistakes import with_kind_prefixes
from commspark.read.columns.names import EDGES, Columns, Roles, describe, extra_roles
from commspark.read.columns.values import SAMPLE_ROWS
from commspark.read.options import ReadOptions
from commspark.read.original_types import Spans

_SINGLE_COLUMNS = ("Series", "ChunkedArray")  # they have Arrow's stream interface too
_VIEWS = {"string_view": pa.large_string(), "binary_view": pa.large_binary()}

log = logging.getLogger("commspark")


def is_pandas(value: Any) -> bool:
    return isinstance(value, getattr(sys.modules.get("pandas"), "DataFrame", ()))


def as_table(value: Any, what: str) -> Any:
    """Return a Spark or pandas DataFrame or an Arrow table, or ``None`` for what is no table."""
    if is_spark(value) or is_pandas(value):
        return value
    if comes_from(value, "pyspark"):  # pandas-on-Spark, whose rows must not come to the driver
        if not hasattr(value, "to_spark"):
            return None
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # pandas-on-Spark warns that it drops the index
            return value.to_spark()
    if comes_from(value, "polars") and hasattr(value, "collect"):
        value = value.collect()
    if isinstance(value, pa.RecordBatch):
        value = pa.Table.from_batches([value])
    if isinstance(value, pa.Table):
        return value
    if hasattr(value, "__arrow_c_stream__") and type(value).__name__ not in _SINGLE_COLUMNS:
        return _from_stream(value, what)
    return _from_rows(value, what)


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
    """Return the position of each role's column. Log the choice unless the names are exact."""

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
    """Return the columns at these positions under these names, on Spark or else in Arrow."""
    if is_spark(table):
        return _selected(table, columns)
    if not is_pandas(table):
        table = _selected(table, columns)
        return pa.Table.from_arrays(list(map(_in_a_plain_type, table.columns)), table.column_names)
    arrays = [_from_pandas(table.iloc[:, at], what) for at in columns.values()]
    return pa.Table.from_arrays(arrays, names=list(columns))


def with_flat_ids(
    table: Any, columns: Columns, options: ReadOptions, what: str
) -> tuple[Any, Columns]:
    """Turn each id of several columns into one. Return the table, and each role's position."""
    if not compound_roles(columns):
        return table, columns
    table = compound.with_compound_ids(
        take(table, columns, what), names_of(table), columns, options
    )
    return table, {role: at for at, role in enumerate(names_of(table))}


def dtype_of(table: Any, *positions: int) -> Any:
    """Return the pandas type that these columns share, or ``None``. ``UUID`` counts as a type."""
    if not is_pandas(table):
        return None
    columns = (table.iloc[:, at] for at in positions)
    first, *others = (uuid.UUID if _holds_uuids(column) else column.dtype for column in columns)
    is_same = all(type(other) is type(first) and other == first for other in others)
    return first if is_same else None


def key_dtype_of(table: Any, at: int) -> Any:
    """Return what ``original_types.for_user`` needs to give a key its type back."""
    if is_pandas(table) and _holds_spans(column := table.iloc[:, at]):
        return Spans(column.dropna().unique())
    return dtype_of(table, at)


def _holds_spans(column: Any) -> bool:
    """Tell whether a pandas column has periods or intervals, as ``to_period`` and ``cut`` make."""
    kind = getattr(column.dtype, "categories", column).dtype
    return type(kind).__name__ in ("PeriodDtype", "IntervalDtype")


def _spans_as_text(spans: Any) -> pa.Array:
    """Return a pandas column of periods or intervals as text, which Arrow can sort and compare."""
    codes, values = spans.factorize()
    return string_array(map(str, values)).take(pa.array(codes, mask=codes < 0))


def _in_a_plain_type(column: pa.ChunkedArray) -> pa.ChunkedArray:
    """Return the column in a type that Arrow's functions take. Few of them take views."""
    kind = value_type(column.type)
    if getattr(kind, "extension_name", "") in ("pandas.period", "pandas.interval"):
        values = pa.chunked_array([_decoded(chunk) for chunk in column.chunks], kind)
        return pa.chunked_array([_spans_as_text(values.to_pandas())])
    if pa.types.is_dictionary(column.type) and (kind := _VIEWS.get(str(column.type.value_type))):
        return pa.chunked_array(
            [x.dictionary.cast(kind).take(x.indices) for x in column.chunks], kind
        )
    return column.cast(_VIEWS[str(column.type)]) if str(column.type) in _VIEWS else column


def _decoded(chunk: pa.Array) -> pa.Array:
    return chunk.dictionary_decode() if pa.types.is_dictionary(chunk.type) else chunk


def _from_pandas(column: Any, what: str) -> pa.Array:
    if _holds_spans(column):
        return _spans_as_text(column)
    try:
        return _to_arrow(column, from_pandas=True)
    except (pa.ArrowException, OverflowError, TypeError) as error:
        raise InputError(
            f"The column {column.name!r} of the {what} mixes types or is out of range ({error}). "
            "Convert it to one type, as with astype(str)."
        ) from None


def with_named_levels(table: Any, roles: Roles, options: ReadOptions) -> Any:
    """Move a pandas index into the columns if it has a name that is sought and that they lack."""
    if not _has_index(table) or table.ndim != 2 or _is_a_matrix(table):
        return table
    own = list(map(str, table.columns))
    levels = [x for x in table.index.names if x is not None and str(x) not in own]
    both = [*map(str, levels), *own]
    given = (*options.names_of_ends, options.weight) if roles == EDGES else ()
    named = (*given, *options.identifying_columns, *options.values)
    sought = [x for x in named if isinstance(x, str) and not x.isdigit()]
    is_sought = any(
        usual.position(x, own) is None and usual.position(x, both) is not None for x in sought
    )
    if is_sought or _index_has_roles(both, own, roles, options):
        return table.reset_index(level=levels)
    return table


def _index_has_roles(both: list[str], own: list[str], roles: Roles, options: ReadOptions) -> bool:
    """Tell whether the roles can be found only with the help of the index's names.

    ``own`` are the names of the columns, and ``both`` those of the index followed by ``own``.
    """
    if options.src or options.dst:
        return False
    if roles == EDGES:
        return _names_ends(both) and not _names_ends(own)
    if options.values:  # such a table has many columns, and its index may have any name of ids
        rest = [name for name in own if name not in (*options.values, "name")]
        if usual.known_columns(both[: len(both) - len(own)], roles):
            return usual.known_columns(rest, roles) is None
    others = len({*options.identifying_columns, *options.values})
    is_short = len(own) - others < len(roles) and len(both) > len(own)
    return is_short or ("id" in both and usual.known_columns(own, ("id",)) is None)


def _names_ends(names: list[str]) -> bool:
    return bool(usual.known_columns(names, EDGES) or usual.numbered_pairs(names))


def with_two_levels_as_ends(table: Any, options: ReadOptions) -> tuple[Any, ReadOptions]:
    """Take a pandas index of two levels for the ends, whatever they are called.

    This is done if the table is what a sum over pairs leaves. The values of such a Series are its
    weights. Return the table, and options that name its ends.
    """
    if not _has_index(table) or table.index.nlevels < 2 or _is_a_matrix(table):
        return table, options
    if table.ndim == 1:
        is_named = options.weight not in (AUTO, None)
        table = table.to_frame(options.weight if is_named and table.name is None else table.name)
        table = table if is_named else table.rename(columns=lambda _: "weight")
        table = with_named_levels(table, EDGES, options)
    keys = {name.casefold() for name in options.by}
    levels = [x for x in table.index.names if str(x).casefold() not in keys]
    if options.src or options.dst or len(levels) != 2 or not _holds_totals(table, levels):
        return table, options
    if None in levels and not keys:
        table, levels = table.rename_axis(index=list(EDGES)), list(EDGES)
    return table.reset_index(), replace(options, src=str(levels[0]), dst=str(levels[1]))


def _holds_totals(table: Any, levels: list[Any]) -> bool:
    """Tell whether the columns are what a sum over pairs leaves: numbers, and none an end."""
    own = list(map(str, table.columns))
    if not {*own}.isdisjoint(map(str, levels)) or len(own) > 1 and None in levels:
        return False
    are_numbers = all(kind.kind in "biuf" for kind in table.dtypes)
    has_a_time = any(usual.is_time_name(str(level)) for level in levels)
    are_ids = all(usual.rank(usual.words(name)) <= usual.ID_RANK for name in own[:2])
    return len(own) < 2 or (are_numbers and not (has_a_time or are_ids or _names_ends(own)))


def _is_a_matrix(table: Any) -> bool:
    """Tell whether the columns are labelled as rows are, as after ``pivot`` or ``crosstab``."""
    if table.ndim != 2:
        return False
    has_tuples = table.columns.nlevels > 1 and table.shape[0] == table.shape[1]
    return table.columns.name is not None or (has_tuples and table.columns.equals(table.index))


def _has_index(table: Any) -> bool:
    is_pandas = comes_from(table, "pandas") or type(table).__module__.startswith("pyspark.pandas")
    return is_pandas and hasattr(type(table), "reset_index")


def _from_rows(value: Any, what: str) -> pa.Table | None:
    """Return an array or a collection of rows as a table, or ``None`` if the value is neither."""
    if isinstance(value, np.ndarray) and (value.dtype.names or value.ndim != 1):
        names, columns = _columns_of_array(np.asarray(value), what)
    elif isinstance(value, Iterable) and not isinstance(value, (str, bytes, dict)):
        names, columns = _columns_of_rows(list(value), what)
    else:
        return None
    try:
        return pa.Table.from_arrays(list(map(_to_arrow, columns)), names)
    except (pa.ArrowException, OverflowError, TypeError) as error:
        raise InputError(
            f"A column of the {what} mixes types or is out of range ({error}). Give ids as "
            "integers or as strings, and weights as numbers."
        ) from None


def _holds_uuids(values: Any) -> bool:
    """Tell whether the first value of a list, array or Series that is not missing is a UUID."""
    if str(getattr(values, "dtype", "object")) != "object":
        return False
    return isinstance(next((x for x in values if not _is_missing(x)), None), uuid.UUID)


def _is_missing(value: Any) -> bool:
    return (
        value is None
        or type(value).__name__ == "NAType"
        or (isinstance(value, float) and value != value)
    )


def _to_arrow(values: Any, from_pandas: bool = False) -> pa.Array:
    """Convert values as pyarrow does, but also UUIDs, and integers up to the end of uint64."""
    if _holds_uuids(values):
        ids = [None if _is_missing(x) else x for x in values]
        if not all(x is None or isinstance(x, uuid.UUID) for x in ids):
            raise TypeError("only some are UUIDs")
        if not hasattr(pa, "uuid"):  # before pyarrow 18. Their text sorts as they do
            return pa.array([x and str(x) for x in ids], pa.string())
        storage = pa.array([x and x.bytes for x in ids], pa.binary(16))
        return pa.ExtensionArray.from_storage(pa.uuid(), storage)
    try:
        return pa.array(values, from_pandas=from_pandas)
    except OverflowError:
        return pa.array(values, pa.uint64(), from_pandas=from_pandas)


def _columns_of_array(array: np.ndarray, what: str) -> tuple[list[str], list[Any]]:
    if array.dtype.names and array.ndim == 1:
        return list(array.dtype.names), [array[name] for name in array.dtype.names]
    if array.ndim != 2 or not 1 <= array.shape[1] <= 3 and array.shape[1] > array.shape[0]:
        raise InputError(
            f"The {what} are an array of shape {array.shape}. Give one row for each, as in "
            "shape (n, 2): an edge_index needs its transpose, .T. Give a matrix that is not square "
            "as scipy.sparse.coo_array(matrix), with bipartite=True."
        )
    columns = list(array.T)
    if array.dtype.kind == "f":  # one column of weights makes floats of the ids beside it
        exact = 2.0 ** (np.finfo(array.dtype).nmant + 1)
        for at, column in enumerate(columns[:2]):
            if np.all((column == np.floor(column)) & (np.abs(column) < min(exact, 2.0**63))):
                columns[at] = column.astype(np.int64)
    return [""] * len(columns), columns


def _columns_of_rows(rows: list[Any], what: str) -> tuple[list[str], list[Any]]:
    if not rows:
        return ["", ""], [np.empty(0, np.int64)] * 2
    if all(isinstance(row, Mapping) for row in rows):
        names = list(dict.fromkeys(name for row in rows for name in row))
        return list(map(str, names)), [[row.get(name) for row in rows] for name in names]
    if not _is_row(rows[0]):
        return [""], [[x.as_py() if isinstance(x, pa.Scalar) else x for x in rows]]
    for row in rows:
        if not _is_row(row) or len(row) != len(rows[0]):
            raise InputError(
                f"The {what} have the rows {quoted_briefly(str(rows[0]))} and "
                f"{quoted_briefly(str(row))}. Give every row the same number of values."
            )
    columns = list(zip(*rows))
    if len(columns) == 3 and all(isinstance(data, Mapping) for data in columns[2]):
        # networkx's edges(data=True), where an edge without the attribute weighs 1
        names = list(dict.fromkeys(name for data in columns[2] for name in data))
        names = [x for x in names if all(np.isscalar(data.get(x, 1)) for data in columns[2])]
        values = [[data.get(name, 1) for data in columns[2]] for name in names]
        numeric = {str(x): v for x, v in zip(names, values)}
        return ["src", "dst", *numeric], [*columns[:2], *numeric.values()]
    # Named tuples, and Spark's rows
    named = getattr(rows[0], "_fields", None) or getattr(rows[0], "__fields__", None)
    return list(named or [""] * len(columns)), columns


def _is_row(value: Any) -> bool:
    return isinstance(value, (Sequence, np.ndarray)) and not isinstance(value, (str, bytes))


def first_rows(table: Any) -> list[list[str]]:
    """Return the first rows of an Arrow table or a Spark DataFrame, as text."""
    if isinstance(table, pa.Table):
        rows = zip(*(column[:SAMPLE_ROWS].to_pylist() for column in table.columns))
    else:
        rows = table.limit(SAMPLE_ROWS).collect()
    return [["" if value is None else str(value) for value in row] for row in rows]


def _selected(table: Any, columns: Mapping[str, int]) -> Any:
    """Return the columns of an Arrow or Spark table at these positions, under these names."""
    if isinstance(table, pa.Table):
        return table.select(list(columns.values())).rename_columns(list(columns))
    table = by_position(table)
    return table.select([table[f"c{at}"].alias(name) for name, at in columns.items()])


def with_named_keys(table: Any, roles: Roles, options: ReadOptions) -> Any:
    """Rename the columns of ``by`` and of the rules from their roles to the user's names."""
    if not (options.by or options.values):
        return table
    names, columns = extra_roles(roles, options), dict[str, int]()
    for at, role in enumerate(table.schema.names):
        columns.setdefault(names.get(role, role), at)  # a value may also be a key
    return _selected(table, columns)


def read_frame(frame: Any, roles: Roles, options: ReadOptions, where: str) -> tuple[Any, str]:
    """Return a Spark DataFrame's columns under their roles' names, and a phrase for the log."""
    columns = choose(frame.columns, roles, options, where, lambda: first_rows(frame))
    table = compound.with_compound_ids(_selected(frame, columns), frame.columns, columns, options)
    table = with_kind_prefixes(table, frame.columns, columns, options, where)
    return table, describe(columns, frame.columns, options.holds_pairs)
