"""Vertex ids in Arrow: the types allowed, one common type for a graph, and conversion to text."""

from __future__ import annotations

import uuid
from collections.abc import Mapping
from typing import Any

import numpy as np
import pyarrow as pa

from commspark.core import input_errors
from commspark.core.columns import string_array, to_numpy
from commspark.errors import InputError

TEXT = pa.large_string()


def is_uuid(kind: pa.DataType) -> bool:
    return getattr(kind, "extension_name", "") == "arrow.uuid"


def family(kind: pa.DataType) -> str | None:
    """Return "number", "string", "binary" or "date", or None if no id may have this type.

    The types of one family can be cast to a common one.
    """
    types, name = pa.types, str(kind).split("<")[0]
    if types.is_integer(kind) or types.is_floating(kind) or types.is_decimal(kind):
        return "number"
    found = [word for word in ("string", "binary", "date") if word in name]
    return "string" if is_uuid(kind) else found[0] if found else None


def common_type(columns: Mapping[str, pa.ChunkedArray], sided: bool) -> pa.DataType:
    """Return the one type that all these columns of ids are converted to.

    It is text if they mix text with another type, or if the graph is bipartite (``sided``) and
    their families differ. Empty columns count only if all are empty.
    """
    for name, column in columns.items():
        if len(column) and not family(column.type):
            raise input_errors.wrong_id_type(name, column.type)
    usable = [column for column in columns.values() if family(column.type)]
    filled = [column for column in usable if len(column)] or usable
    kinds, families = {column.type for column in filled}, {family(c.type) for c in filled}
    if len(kinds) == 1:
        return kinds.pop()
    if "string" in families or (sided and len(families) > 1):
        return TEXT
    if len(families) > 1:
        raise input_errors.mixed_id_types(sorted(map(str, kinds)))
    if families - {"number"}:
        return pa.date32() if "date" in families else pa.large_binary()
    if scales := [kind.scale for kind in kinds if pa.types.is_decimal(kind)]:
        return pa.decimal128(38, max(scales))
    beyond = (c.type == pa.uint64() and to_numpy(c).max(initial=0) >= 2**63 for c in filled)
    return pa.uint64() if any(beyond) else pa.int64()


def cast_ids(name: str, column: pa.ChunkedArray, kind: pa.DataType) -> pa.ChunkedArray:
    """Cast ids to the common type ``kind``, except that floats become int64, and UUIDs text."""
    if pa.types.is_floating(column.type):
        values, limit = to_numpy(column), input_errors.exact_below(column.type.bit_width)
        for value in values[input_errors.is_inexact(values, limit)][:1]:
            raise input_errors.inexact_ids(name, float(value), limit)
        column = column.cast(pa.int64())
    if family(kind) == "string":
        return column if column.type == pa.string() else as_text(column)
    wanted = pa.int64() if pa.types.is_floating(kind) else kind
    try:
        return column if column.type == wanted else column.cast(wanted)
    except pa.ArrowException as error:
        if not len(column):
            return pa.chunked_array([], wanted)
        raise InputError(
            f"The ids share no type that holds them all ({error}). Cast them to strings."
        ) from None


def from_text(texts: pa.ChunkedArray, kind: pa.DataType) -> pa.ChunkedArray:
    """Undo :func:`as_text`. Raise a ``ValueError`` if a text is no value of this type."""
    if family(kind) != "binary":
        return texts.cast(kind)
    octets = [None if text is None else bytes.fromhex(text) for text in texts.to_pylist()]
    return pa.chunked_array([octets], kind)


def as_uuids(texts: Any, kind: Any) -> pa.Array:
    octets = bytes.fromhex("".join(texts.to_pylist()).replace("-", ""))
    storage = pa.Array.from_buffers(pa.binary(16), len(texts), [None, pa.py_buffer(octets)])
    return pa.ExtensionArray.from_storage(kind, storage)


def as_text(values: Any) -> Any:
    """Return the values as text. Bytes are in hex, and whole floats are written as integers."""
    kind = values.type
    if pa.types.is_dictionary(kind):
        return as_text(values.cast(kind.value_type))
    if pa.types.is_decimal(kind) and kind.scale:  # Arrow would give a small one an exponent
        texts = pa.array([None if v is None else f"{v:f}" for v in values.to_pylist()], TEXT)
    elif is_uuid(kind):
        chunks = getattr(values, "chunks", [values])
        octets = (value for chunk in chunks for value in chunk.storage.to_pylist())
        texts = pa.array([value and str(uuid.UUID(bytes=value)) for value in octets], TEXT)
    elif family(kind) == "binary":
        texts = pa.array([None if v is None else v.hex() for v in values.to_pylist()], TEXT)
    elif pa.types.is_floating(kind):
        texts = pa.array(list(map(_float_text, values.to_pylist())), TEXT)
    else:
        return values.cast(TEXT)
    return pa.chunked_array([texts]) if isinstance(values, pa.ChunkedArray) else texts


def _float_text(value: float | None) -> str | None:
    if value is None:
        return None
    return str(int(value) if np.isfinite(value) and value == int(value) else value)


def joined_text(*columns: Any) -> Any:
    """Join columns with colons, escaped as ``core.table_protocol.Table.text`` describes."""
    import pyarrow.compute as pc

    (*parts, last), (null, colon) = map(as_text, columns), string_array([r"\N", ":"]).cast(TEXT)
    for mark in "\\:":
        parts = [pc.replace_substring(part, mark, "\\" + mark) for part in parts]
    escaped = [part.fill_null(null) for part in parts]
    return pc.binary_join_element_wise(*escaped, last, colon) if parts else last
