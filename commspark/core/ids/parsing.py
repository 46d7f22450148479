"""Turns the text that a reader found into integer ids or text ids."""

from __future__ import annotations

import logging
import re
from collections.abc import Container, Iterable, Mapping
from typing import Any

import numpy as np
import pyarrow as pa

from commspark.core.columns import from_numpy, number_array, string_array, table_of
from commspark.core.source import is_spark

PLAIN_INTEGER = r"0|-?[1-9][0-9]{0,18}"
"""An integer in its usual form, which is unchanged by parsing it and writing it again."""

log = logging.getLogger("commspark")


def typed_table(values: Mapping[str, list[Any]], text_roles: Container[str] = ()) -> pa.Table:
    """Build a table from lists of values, keyed by the column's role, such as ``src``.

    Weights are float64. Other columns are typed by :func:`with_nulls`, and ``text_roles`` stay
    text.
    """
    columns = {
        role: number_array(found, np.float64)
        if role == "weight"
        else with_nulls(string_array(found), typed=role not in text_roles)
        for role, found in values.items()
    }
    return table_of(**columns)


def empty_table(roles: Iterable[str]) -> pa.Table:
    return typed_table({role: [] for role in roles})


def text_roles_of(table: pa.Table) -> set[str]:
    """Return the roles whose columns were parsed as text, and not as numbers."""
    return {column.name for column in table.schema if column.type == pa.string()}


def lengths(texts: pa.Array) -> np.ndarray:
    """Return the length of each string, in bytes."""
    return np.diff(_offsets(texts))


def _offsets(texts: pa.Array) -> np.ndarray:
    return np.frombuffer(texts.buffers()[1], np.int32, len(texts) + 1, 4 * texts.offset)


def typed_ids(texts: pa.Array) -> pa.Array:
    """Return the ids as int64 if every one is written as a plain int64, or else as they are."""
    if len(texts) == 0:
        return number_array([])
    if not re.fullmatch(PLAIN_INTEGER, texts[0].as_py()):  # a failing cast is slow
        return texts
    try:
        integers = texts.cast(pa.int64())
    except pa.ArrowInvalid:
        return texts
    # The cast also takes 007, 0x7, -0 and +7.
    starts, data = _offsets(texts)[:-1], np.frombuffer(texts.buffers()[2], np.uint8)
    first = data[starts]
    padded = (first == ord("0")) & (lengths(texts) > 1)
    signed = data[starts[first == ord("-")] + 1] == ord("0")
    return texts if padded.any() or signed.any() or (first == ord("+")).any() else integers


def with_nulls(texts: pa.Array, typed: bool = True) -> pa.Array:
    """Turn empty texts into nulls and, if ``typed``, pass the others to :func:`typed_ids`."""
    filled = lengths(texts) > 0
    if filled.all():
        return typed_ids(texts) if typed else texts
    values = with_nulls(texts.take(from_numpy(np.flatnonzero(filled))), typed)
    return values.take(pa.array(np.cumsum(filled) - 1, mask=~filled))


def with_ends_alike(edges: Any) -> Any:
    """Cast ``src`` and ``dst`` both to text if only one of them was parsed as integers."""
    if is_spark(edges):
        if edges.schema["src"].dataType == edges.schema["dst"].dataType:
            return edges
        return edges.withColumns({end: edges[end].cast("string") for end in ("src", "dst")})
    if edges["src"].type == edges["dst"].type:
        return edges
    return edges.cast(
        pa.schema([("src", pa.string()), ("dst", pa.string()), *list(edges.schema)[2:]])
    )
