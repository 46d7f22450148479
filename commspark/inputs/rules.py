"""Brings the tables of the rules into the form of :class:`commspark.core.source.RuleTables`."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import pyarrow as pa

from commspark.core.source import is_spark, null_in_a_pair
from commspark.errors import InputError
from commspark.inputs import frames
from commspark.io.read_options import ReadOptions
from commspark.io.tabular.columns import EDGES, VERTICES, Columns, extra_roles, is_key, listing
from commspark.options import COLUMN_RULES, Options


def require_vertices(options: Options) -> None:
    """Refuse a rule that names a column. Call this if there is no table of vertices."""
    for rule in COLUMN_RULES:
        if columns := getattr(options, rule):
            raise InputError(
                f"{rule} names the column {columns[0]!r} of the vertices, but none were given. "
                "Pass vertices= (--vertices): a table with id and that column."
            )


def values_of(vertices: Any, columns: Columns, reading: ReadOptions, options: Options) -> Any:
    """Return ``RuleTables.values``, from a table in which ``reading`` found these ``columns``."""
    names, own = extra_roles(VERTICES, reading), frames.names_of(vertices)
    vertices, columns = frames.with_joined_ids(vertices, columns, reading, "vertices")
    places = [columns[f"value{reading.values.index(x) + 1}"] for x in options.rule_columns]
    wanted = {role: at for role, at in columns.items() if role in ("id", "side")}
    wanted |= {f"value_{number}": at for number, at in enumerate(places)}
    wanted |= {names[role]: at for role, at in columns.items() if is_key(role)}
    table = frames.take(vertices, wanted, "vertices")
    for number, name in enumerate(options.rule_columns):
        column = f"value_{number}"
        kind = dict(table.dtypes)[column] if is_spark(table) else table[column].type
        if _is_nested(kind):
            rule = "one_per" if number < len(options.one_per) else "agree_on"
            raise InputError(
                f"{rule} names the column {name!r}, which holds {kind}, but a rule compares single "
                f"values. Give each field that matters a column of its own, and name that. The "
                f"vertices table{listing(own)[2:]}"
            )
        if kind == "void":  # Parquet, in which Spark's steps are stored, has no such type
            table = table.withColumn(column, table[column].cast("string"))
    return table


def _is_nested(kind: Any) -> bool:
    if isinstance(kind, str):  # as Spark spells it
        return kind.startswith(("array", "map", "struct", "variant", "vector"))
    return bool(pa.types.is_nested(getattr(kind, "storage_type", kind)))


def no_pairs(by: Sequence[str]) -> pa.Table:
    return pa.schema([(name, pa.int64()) for name in (*EDGES, *by)]).empty_table()


def with_both_ends(pairs: Any, rule: str) -> Any:
    """Refuse a pair with a null or NaN end: now in Arrow, and on Spark when the rows are read."""
    if is_spark(pairs):
        from commspark.spark.graph.id_types import refusing_null_ends

        return refusing_null_ends(pairs, rule)
    if not len(pairs):  # its columns may have no type
        return no_pairs(pairs.column_names[2:])
    import pyarrow.compute as pc

    lacking = pc.or_(*(pc.is_null(pairs[end], nan_is_null=True) for end in EDGES))
    for row in pairs.select(EDGES).filter(lacking).slice(0, 1).to_pylist():
        raise null_in_a_pair(rule, [None if x != x else x for x in row.values()])
    return pairs
