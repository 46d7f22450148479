"""Keeps the keys of ``by`` the same from one run to the next, although text files have no types.

A key is a value of a ``by`` column. A reader takes a column of text for integers if every cell is
one, and an empty cell for null. So one run's rows alone would decide whether ``1`` is a number, and
the key ``''`` would come back as null. The sidecar is defined in ``storage.manifest``.
"""

from __future__ import annotations

import json
import logging
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import pyarrow as pa

from commspark.core.columns import sql_name, with_column
from commspark.core.source import is_spark, type_of

TextKeys = dict[str, list[Any]]
"""What empty cells stand for in each ``by`` column of text in a CSV: '', None, both or neither.

The sidecar stores this as ``text_keys``.
"""

_NO_WHOLE_FLOAT = r"[^0]$|[^.]0$|^0?$"  # pandas saves integers as 1.0 if one of them is null

log = logging.getLogger("commspark")


def with_keys_like(edges: Any, guessed: Iterable[str], others: Sequence[Any]) -> Any:
    """Return the edges with text in each ``guessed`` key column that another table has as text.

    ``guessed`` names the columns whose type a reader guessed. Nothing is lost, since only plainly
    written integers were read as integers.
    """
    for name in guessed:
        if not _is_text(edges, name) and any(_holds_text(other, name) for other in others):
            log.info("The edges' column %r is read as text, as another table has it.", name)
            edges = _as_text(edges, name)
    return edges


def note_text_keys(noted: TextKeys, batch: pa.RecordBatch, by: Iterable[str]) -> None:
    """Record in ``noted`` the batch's ``by`` columns of text, and whether they hold '' or null."""
    import pyarrow.compute as pc

    for name in by:
        if _is_text(batch, name):
            has = {"": pc.any(pc.equal(batch[name], "")).as_py(), None: batch[name].null_count}
            noted[name] = [blank for blank in has if has[blank] or blank in noted.get(name, ())]


def text_keys_of(sidecar: Mapping[str, Any], by: Sequence[str]) -> TextKeys:
    """Return the sidecar's ``text_keys``, or infer them from the groups of an older sidecar."""
    if sidecar.get("text_keys") is not None:
        return {name: blanks for name, blanks in sidecar["text_keys"].items() if name in by}
    groups = [json.loads(key) for key in sidecar.get("groups") or () if key.startswith("[")]
    columns = zip(by, zip(*(key for key in groups if len(key) == len(by))))
    return {name: ["", None][: 1 + (None in keys)] for name, keys in columns if "" in keys}


def with_original_keys(membership: Any, text_keys: TextKeys) -> Any:
    """Return a membership that was read from a CSV, with the keys that were written to it."""
    for name, blanks in text_keys.items():
        membership = _as_text(membership, name, null="" if blanks == [""] else None)
    return membership


def _is_text(table: Any, name: str) -> bool:
    kind = str(type_of(table, name))
    return "string" in kind and not kind.startswith(("array", "list", "map", "struct"))


def _holds_text(table: Any, name: str) -> bool:
    """Tell whether the column has any text, other than whole numbers that were saved as floats."""
    if not _is_text(table, name):
        return False
    if is_spark(table):
        from pyspark.sql import functions as F

        return bool(table.where(F.col(sql_name(name)).rlike(_NO_WHOLE_FLOAT)).take(1))
    import pyarrow.compute as pc

    texts = table[name].cast(pa.large_string())
    return bool(pc.any(pc.match_substring_regex(texts, _NO_WHOLE_FLOAT)).as_py())


def _as_text(table: Any, name: str, null: str | None = None) -> Any:
    """Return the table with text in this column, and ``null`` in the place of its nulls."""
    if is_spark(table):
        from pyspark.sql import functions as F

        return table.withColumn(name, F.coalesce(F.col(sql_name(name)).cast("string"), F.lit(null)))
    texts = table[name].cast(pa.string())
    return with_column(table, name, texts if null is None else texts.fill_null(null))
