"""Small helpers for Arrow columns and tables, and for the names of Spark's columns.

The conversions to and from numpy avoid Arrow's own, which import pandas and so are slow to start.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np
import pyarrow as pa


def to_numpy(column: Any) -> np.ndarray:
    """Convert a numeric column that has no nulls. A column of one chunk is not copied."""
    kind = "f" if pa.types.is_floating(column.type) else str(column.type)[0]
    dtype = np.dtype(f"{kind}{column.type.bit_width // 8}")
    arrays = [
        np.frombuffer(chunk.buffers()[1], dtype, len(chunk), chunk.offset * dtype.itemsize)
        for chunk in getattr(column, "chunks", [column])
        if len(chunk)
    ]
    return arrays[0] if len(arrays) == 1 else np.concatenate([np.empty(0, dtype), *arrays])


def from_numpy(values: np.ndarray) -> pa.Array:
    buffer = pa.py_buffer(np.ascontiguousarray(values))
    return pa.Array.from_buffers(pa.from_numpy_dtype(values.dtype), len(values), [None, buffer])


def number_array(values: Any, dtype: type = np.int64) -> pa.Array:
    return from_numpy(np.asarray(values, dtype))


def string_array(values: Iterable[str]) -> pa.Array:
    encoded = [value.encode(errors="backslashreplace") for value in values]
    offsets = np.cumsum([0, *map(len, encoded)], dtype=np.int32)
    buffers = [None, pa.py_buffer(offsets), pa.py_buffer(b"".join(encoded))]
    return pa.Array.from_buffers(pa.string(), len(encoded), buffers)


def take(column: Any, rows: np.ndarray) -> Any:
    """Return the values at these positions of a numpy or Arrow column."""
    return column[rows] if isinstance(column, np.ndarray) else column.take(from_numpy(rows))


def table_of(**columns: Any) -> pa.Table:
    """Build a table from numpy or Arrow columns, leaving out any that is ``None``."""
    given = {name: column for name, column in columns.items() if column is not None}
    arrays = [from_numpy(c) if isinstance(c, np.ndarray) else c for c in given.values()]
    return pa.Table.from_arrays(arrays, names=list(given))


def with_column(table: pa.Table, name: str, column: Any) -> pa.Table:
    return table.set_column(table.column_names.index(name), name, column)


def value_type(kind: pa.DataType) -> pa.DataType:
    """Return the type of a dictionary's values, or any other type as it is."""
    return kind.value_type if pa.types.is_dictionary(kind) else kind


def decode_dictionary(column: pa.ChunkedArray) -> pa.ChunkedArray:
    return column.cast(column.type.value_type) if pa.types.is_dictionary(column.type) else column


def concat_batches(batches: Sequence[pa.Table]) -> pa.Table:
    """Concatenate tables. A column that is text in any of them becomes text in all."""
    schema = common_schema(batch.schema for batch in batches)
    return pa.concat_tables([batch.cast(schema) for batch in batches])


def common_schema(schemas: Iterable[pa.Schema]) -> pa.Schema:
    """Return a schema that has each column as text if any has it so, or else in its last type."""
    types: dict[str, Any] = {}
    for schema in schemas:
        for column in schema:
            if types.get(column.name) != pa.string():
                types[column.name] = column.type
    return pa.schema(list(types.items()))


def sql_name(*parts: str) -> str:
    """Quote each part of a name for Spark SQL, and join the parts with dots."""
    return ".".join("`" + part.replace("`", "``") + "`" for part in parts)


def by_position(frame: Any) -> Any:
    """Rename a Spark DataFrame's columns to ``c0``, ``c1`` and so on.

    A user's names are not safe: Spark ignores their case, and ``mapInArrow`` takes none with a dot.
    """
    return frame.toDF(*(f"c{at}" for at in range(len(frame.columns))))


def in_lists_of_rows(batches: Iterable[Any], rows: int) -> Iterator[list[Any]]:
    """Yield lists of consecutive batches. Each list but the last has at least ``rows`` rows."""
    pending, count = [], 0
    for batch in batches:
        pending.append(batch)
        count += len(batch)
        if count >= rows:
            yield pending
            pending, count = [], 0
    if pending:
        yield pending
