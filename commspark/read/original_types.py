"""Remembers the form in which a graph came, and gives results the same types back.

A *key* is a column of ``by``.
"""

from __future__ import annotations

import uuid
from collections.abc import Mapping
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from commspark.core.ids.arrow_types import is_uuid


class Origin(NamedTuple):
    """The form in which the edges were given."""

    spark: Any = None  # their session, if they were on Spark
    id_dtype: Any = None  # the ids' type, if they came from pandas
    graphframe: Any = None  # the GraphFrame, if they were one
    vertices: dict[str, Any] | None = None  # by id, if vertices such as tuples had to become text
    key_dtypes: Mapping[str, Any] = {}  # for each ``by`` column; None unless it came from pandas


class Spans(NamedTuple):
    """The type of a key that is a pandas period or interval. The engines get it as text."""

    values: Any  # a pandas array of the distinct keys, in their own type


def for_user(table: Any, origin: Origin) -> Any:
    """Return an Arrow table as pandas, with ids and keys in the types that they came in.

    Any other table is returned as it is.
    """
    if not isinstance(table, pa.Table):
        return table
    import pandas as pd

    kinds = dict(origin.key_dtypes)
    kinds["id"] = None if isinstance(origin.id_dtype, pd.CategoricalDtype) else origin.id_dtype
    rest = table.select([name for name in table.column_names if name not in kinds])
    # Plain conversion would turn int64 with nulls into float64, and round large ids.
    has_nulls = any(column.null_count for column in rest.columns)
    frame = rest.to_pandas(types_mapper={pa.int64(): pd.Int64Dtype()}.get if has_nulls else None)
    for at, name in enumerate(table.column_names):
        if name in kinds:
            frame.insert(at, name, _as_series(table[name], kinds[name]))
    return frame


def _as_series(column: pa.ChunkedArray, kind: Any) -> Any:
    """Return the column as a Series of the type ``kind``, unless its values do not fit that."""
    import pandas as pd

    if isinstance(kind, Spans):
        texts = column.to_pandas()
        positions = pd.Index(list(map(str, kind.values))).get_indexer(texts)
        are_known = (positions < 0).sum() == column.null_count  # only initial may have other keys
        return pd.Series(kind.values.take(positions, allow_fill=True)) if are_known else texts
    if column.type == getattr(kind, "pyarrow_dtype", None):
        return pd.Series(pd.arrays.ArrowExtensionArray(column))
    if is_uuid(column.type) or (kind is uuid.UUID and "string" in str(column.type)):
        values = (uuid.UUID(x) if isinstance(x, str) else x for x in column.to_pylist())
        with suppress(ValueError):  # a vertex that is other text
            return pd.Series(list(values), dtype=object)
    is_numpys = isinstance(kind, np.dtype)
    if column.null_count and is_numpys and kind.kind == "O":
        return pd.Series(column.to_pylist(), dtype=object)
    if column.null_count and pa.types.is_integer(column.type):
        nullable = pd.api.types.pandas_dtype(str(column.type).title().replace("Ui", "UI"))
        found = pa.table([column], ["x"]).to_pandas(types_mapper=lambda _: nullable)["x"]
    else:
        found = column.to_pandas()
    if kind is None or kind is uuid.UUID or (column.null_count and is_numpys):
        return found
    if isinstance(kind, pd.CategoricalDtype):
        fits = found.dropna().isin(kind.categories).all()
    elif kind.kind in "iuf":
        fits = found.dtype.kind == kind.kind and found.dtype.itemsize <= kind.itemsize
    else:
        fits = kind.kind in (found.dtype.kind, "O", "U") or pa.types.is_boolean(column.type)
    return found.astype(kind) if fits else found
