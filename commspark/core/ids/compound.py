"""Ids that are made of several columns, such as a record's source and its number: ``crm:7``.

A *role* is what a column is read as, such as ``src``. While a table is read, an id's last part has
the id's own role, and the parts before it have the roles ``src1``, ``src2`` and so on. This module
joins them with colons, as ``Table.text`` would. An id with a null, NaN or empty part is null.

A table that is given beside the edges (``ReadOptions.ends_of_edges``) may have the whole ids
already, next to a column that names their source. Such an id stays as it is.
"""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import pyarrow as pa

from commspark.core import input_errors
from commspark.core.columns import decode_dictionary, string_array, with_column
from commspark.core.ids.arrow_types import TEXT, cast_ids, family, joined_text
from commspark.core.source import is_spark

if TYPE_CHECKING:
    from commspark.read.columns.names import Columns
    from commspark.read.options import ReadOptions


_PART = r"(?:[^\\:]|\\.)*:"  # one part of a compound id, and the colon after it


def with_compound_ids(
    table: Any, names: Sequence[str], columns: Columns, options: ReadOptions
) -> Any:
    """Return an Arrow table or a Spark DataFrame with one column of text for each compound id.

    The table's columns are named by their roles. ``names`` is the header of the table that they
    were read from, and ``columns`` maps each role to a position in that header.
    """
    join = _on_spark if is_spark(table) else _in_arrow
    for role, parts in compound_roles(columns).items():
        column_names = {
            part: names[columns[part]] or f"column {columns[part] + 1}" for part in parts
        }
        table = join(table, role, column_names, options)
    return table


def _refuses_empty_parts(options: ReadOptions) -> bool:
    """Tell whether an empty part is refused here. Other tables refuse a null id themselves."""
    return not (options.skip_empty_ids or options.ends_of_edges)


def _in_arrow(table: pa.Table, role: str, parts: dict[str, str], options: ReadOptions) -> pa.Table:
    import pyarrow.compute as pc

    texts = [_arrow_text(table[part], name) for part, name in parts.items()]
    for text, name in zip(texts, parts.values()):
        if text.null_count and _refuses_empty_parts(options):
            raise input_errors.empty_part(name)
    *leading, last = texts
    prefix = joined_text(*leading, string_array([""]).cast(TEXT)[0])
    for text in leading:
        prefix = _null_where(pc.is_null(text), prefix) if text.null_count else prefix
    ids = pc.binary_join_element_wise(prefix, last, string_array([""]).cast(TEXT)[0])
    if options.ends_of_edges:
        is_whole = pc.match_substring(last, ":")
        if parts[role] != role and pc.any(is_whole).as_py():
            start = pc.replace_substring_regex(
                last, f"(?s)^((?:{_PART}){{{len(leading)}}}).*", r"\1"
            )
            is_whole = pc.and_(is_whole, pc.equal(start, prefix).fill_null(True))
        ids = pc.if_else(is_whole, last, ids)
    table = with_column(table, role, ids)
    return table.drop_columns(list(parts)[:-1])


def _arrow_text(part: pa.ChunkedArray, name: str) -> pa.ChunkedArray:
    """Return a part as text, with null where it is NaN or empty."""
    import pyarrow.compute as pc

    part = decode_dictionary(part)
    if part.null_count == len(part):
        return pa.chunked_array([pa.nulls(len(part), TEXT)])
    if not family(part.type):
        raise input_errors.wrong_id_type(name, part.type)
    if pa.types.is_floating(part.type):
        is_null = pc.is_null(part, nan_is_null=True)
        whole = cast_ids(name, pc.if_else(is_null, pa.scalar(0.0, part.type), part), TEXT)
        return _null_where(is_null, whole)
    text = cast_ids(name, part, TEXT).cast(TEXT)
    is_empty = pc.invert(pc.binary_length(text).cast(pa.bool_()))
    return _null_where(is_empty, text) if pc.any(is_empty).as_py() else text


def _null_where(is_null: Any, texts: Any) -> Any:
    import pyarrow.compute as pc

    return pc.if_else(is_null, pa.nulls(1, TEXT)[0], texts)


def _on_spark(table: Any, role: str, parts: dict[str, str], options: ReadOptions) -> Any:
    from pyspark.sql import functions as F

    from commspark.core.ids import spark_types

    texts = [_spark_text(table, part, name, options) for part, name in parts.items()]
    *leading, last = texts
    prefix = spark_types.joined_text(*leading, F.lit(""))
    if not _refuses_empty_parts(options):
        prefix = F.when(F.concat(*leading).isNotNull(), prefix)
    ids = F.concat(prefix, last)
    if options.ends_of_edges:
        is_whole = last.contains(":")
        if parts[role] != role:
            is_whole &= prefix.isNull() | last.startswith(prefix)
        ids = F.when(is_whole, last).otherwise(ids)
    return table.withColumn(role, ids).drop(*list(parts)[:-1])


def _spark_text(table: Any, part: str, name: str, options: ReadOptions) -> Any:
    """Return a part as text. A NaN or empty part becomes null, or fails the query if refused."""
    from pyspark.sql import functions as F

    from commspark.core.ids import spark_types

    kind, values = table.schema[part].dataType, F.col(part)
    type_name = kind.simpleString()
    if type_name != "void" and not any(isinstance(kind, x) for x in spark_types.FAMILIES.values()):
        raise input_errors.wrong_id_type(name, type_name)
    values = F.when(~F.isnan(values), values) if type_name in ("float", "double") else values
    text = spark_types.as_text(spark_types.refusing_inexact_floats(values, kind), kind)
    filled = F.when(F.octet_length(text) > 0, text)
    if not _refuses_empty_parts(options):
        return filled
    return filled.otherwise(spark_types.refusal("part", F.lit(name.encode().hex())))


def compound_roles(columns: Columns) -> dict[str, list[str]]:
    """Map each id that is made of several columns to the roles of its parts, in order."""
    return {
        role: [*(part for part in columns if re.fullmatch(rf"{role}\d+", part)), role]
        for role in ("src", "dst", "id")
        if f"{role}1" in columns
    }
