"""Vertices that an id alone does not identify: those with a side, or in a group of ``by``.

An engine holds a bipartite graph's id as a struct of ``is_dst`` and ``id``. Users see the columns
``side`` and ``id``. A format with room for only one id gets a *flattened* one: the group, the side
and the id, joined by colons.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pyarrow as pa

from commspark.core.columns import number_array, string_array, table_of
from commspark.core.source import is_spark
from commspark.core.table_protocol import Table


def with_side_column(table: Table) -> Table:
    """Unpack a bipartite graph's ids into ``side`` and ``id``, as users see them.

    Edges get no column of sides, since each runs from the side ``src`` to the side ``dst``.
    """
    columns: dict[str, Any] = {}
    for name in table.names:
        is_packed = name in ("id", "src", "dst") and table.kind(name).family == "nested"
        if is_packed and name == "id":
            columns["side"] = table.when(table.field(name, "is_dst"), "dst", "src")
        columns[name] = table.field(name, "id") if is_packed else name
    return table.select(**columns) if any(c is not n for n, c in columns.items()) else table


def format_vertex(vertex: Any) -> str:
    """Describe a vertex for a message, with its side if it has one."""
    if isinstance(vertex, Mapping):
        return f"{vertex['id']!r} on the side {'dst' if vertex['is_dst'] else 'src'}"
    return repr(vertex)


def vertex_key(summary: Mapping[str, Any]) -> list[str]:
    """Return the columns that identify a vertex in the run that has this summary."""
    return [*summary.get("by", ()), *["side"] * summary.get("bipartite", False), "id"]


def with_flattened_ids(name: str, table: Table, summary: Mapping[str, Any]) -> Table:
    """Return the result's table ``name`` with flattened ids, as if of one plain graph.

    Under ``by``, a community likewise becomes its group and its number. The other columns stay.
    """
    key, by = vertex_key(summary), summary.get("by", [])
    if name == "edges":
        for end in ("src", "dst") if len(key) > 1 else ():
            sided = table.assign(side=table.lit(end))
            table = sided.assign(**{end: sided.text(*key[:-1], end)}).select(*table.names)
        return table
    columns = {"id": table.text(*key)} if "id" in table.names and len(key) > 1 else {}
    for label in {"community", "earlier", "src", "dst"}.intersection(table.names) if by else ():
        columns[label] = table.text(*by, label)
    return table.assign(**columns) if columns else table


def union_with_sides(first: Any, second: Any) -> Any:
    """Concatenate two tables of ids, with the ``side`` src for the first and dst for the second."""

    def sided(ids: Any, side: str) -> Any:
        if is_spark(ids):
            return ids.selectExpr("id", f"'{side}' AS side")
        return ids.append_column(
            "side", string_array([side]).take(number_array(np.zeros(len(ids))))
        )

    return union_of_ids(sided(first, "src"), sided(second, "dst"))


def union_of_ids(first: Any, second: Any) -> Any:
    """Concatenate two tables of vertices. Where a column is text in one, it is text in both."""
    if is_spark(first):
        names = [f"c{at}" for at in range(len(first.columns))]
        kinds = [{one, other} for (_, one), (_, other) in zip(first.dtypes, second.dtypes)]
        casts = [
            f"cast({name} AS string)" if len(kind) > 1 and "string" in kind else name
            for name, kind in zip(names, kinds)
        ]
        one, other = (table.toDF(*names).selectExpr(*casts) for table in (first, second))
        return one.union(other).toDF(*first.columns)
    if first.schema == second.schema:
        return pa.concat_tables([first, second])
    from commspark.core.ids.arrow_types import as_text

    columns = {}
    for name, pair in zip(first.column_names, zip(first.columns, second.columns)):
        kind, are_integers = pair[0].type, all(pa.types.is_integer(x.type) for x in pair)
        if kind != pair[1].type:
            kind = pa.int64() if are_integers else pa.string()
        chunks = [
            (as_text(x) if kind == pa.string() else x).cast(kind) for c in pair for x in c.chunks
        ]
        columns[name] = pa.chunked_array(chunks, kind)
    return table_of(**columns)
