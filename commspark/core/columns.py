"""Columns to and from Arrow, without Arrow's own converters: they import pandas, which is slow."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np
import pyarrow as pa


def to_numpy(column: Any) -> np.ndarray:
    """A numeric column with no nulls, without a copy where it is in one piece."""
    kind = "f" if pa.types.is_floating(column.type) else str(column.type)[0]
    dtype = np.dtype(f"{kind}{column.type.bit_width // 8}")
    pieces = [
        np.frombuffer(chunk.buffers()[1], dtype, len(chunk), chunk.offset * dtype.itemsize)
        for chunk in getattr(column, "chunks", [column])
        if len(chunk)
    ]
    return pieces[0] if len(pieces) == 1 else np.concatenate([np.empty(0, dtype), *pieces])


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
    return column[rows] if isinstance(column, np.ndarray) else column.take(from_numpy(rows))


def table_of(**columns: Any) -> pa.Table:
    """A table of the columns, numpy's or Arrow's, that are not ``None``."""
    given = {name: column for name, column in columns.items() if column is not None}
    arrays = [from_numpy(c) if isinstance(c, np.ndarray) else c for c in given.values()]
    return pa.Table.from_arrays(arrays, names=list(given))


def concat_batches(batches: Sequence[pa.Table]) -> pa.Table:
    """Return one table. Integer ids become text again, just as spelled, if a batch has text."""
    schema = common_schema(batch.schema for batch in batches)
    return pa.concat_tables([batch.cast(schema) for batch in batches])


def common_schema(schemas: Iterable[pa.Schema]) -> pa.Schema:
    types: dict[str, Any] = {}
    for schema in schemas:
        for column in schema:
            if types.get(column.name) != pa.string():
                types[column.name] = column.type
    return pa.schema(list(types.items()))


def sql_name(*parts: str) -> str:
    """As SQL can only take it for a name."""
    return ".".join("`" + part.replace("`", "``") + "`" for part in parts)


def grouped(batches: Iterable[Any], rows: int) -> Iterator[list[Any]]:
    """Runs of batches, each with at least so many rows but for the last."""
    group, count = [], 0
    for batch in batches:
        group.append(batch)
        count += len(batch)
        if count >= rows:
            yield group
            group, count = [], 0
    if group:
        yield group
