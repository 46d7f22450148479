"""Vertex ids on Spark: one common type, and conversion to text, as in ``core.ids.arrow_types``.

A fault that only the values can show is checked inside the query that uses them (see
:func:`refusal`), so that the input is read only once.
"""

from __future__ import annotations

import json
import re

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F
from pyspark.sql import types as T

from commspark.core import input_errors
from commspark.core.columns import sql_name
from commspark.core.source import GraphInput
from commspark.errors import InputError

FAMILIES = {
    "string": (T.StringType, T.CharType, T.VarcharType),
    "number": (T.NumericType,),
    "binary": (T.BinaryType,),
    "date": (T.DateType,),
}
"""The types that ids may have. Those of one family can be cast to a common one."""
_FAULT = re.compile(r"commspark refuses the (side|key|pair|part|float(\d+)) <(.*?)>")


def as_text(column: Column, kind: T.DataType) -> Column:
    """Return the values as text. Bytes are in hex, and whole floats are written as integers."""
    if isinstance(kind, T.BinaryType):
        return F.lower(F.hex(column))
    if isinstance(kind, T.DecimalType) and kind.scale > 6:  # a cast may give it an exponent
        return F.translate(F.format_number(column, kind.scale), ",", "")
    if isinstance(kind, (T.FloatType, T.DoubleType)):
        is_whole = (F.abs(column) < 2.0**63) & (column == F.rint(column))
        return F.when(is_whole, column.cast("long").cast("string")).otherwise(column.cast("string"))
    return column.cast("string")


def joined_text(*texts: Column) -> Column:
    """Join columns of text with colons, as ``core.table_protocol.Table.text`` describes."""
    *parts, last = texts
    escaped = (F.regexp_replace(part, r"([\\:])", r"\\$1") for part in parts)
    return F.concat(
        *(F.concat(F.coalesce(part, F.lit(r"\N")), F.lit(":")) for part in escaped), last
    )


def refusing_inexact_floats(ids: Column, kind: T.DataType) -> Column:
    """Return the ids, and refuse a float that is not whole or may have lost digits."""
    if not isinstance(kind, (T.FloatType, T.DoubleType)):
        return ids
    bits = 32 if isinstance(kind, T.FloatType) else 64
    is_inexact = ~(F.abs(ids) < float(input_errors.exact_below(bits))) | (ids != F.rint(ids))
    # Adding zero turns -0.0 into 0.0.
    return F.when(is_inexact, refusal(f"float{bits}", ids)).otherwise(ids + F.lit(0).cast(kind))


def refusal(what: str, value: Column) -> Column:
    """Return an expression that fails its query with a text which :func:`fault_in` knows."""
    text = F.coalesce(value.cast("string"), F.lit("null"))
    return F.raise_error(F.concat(F.lit(f"commspark refuses the {what} <"), text, F.lit(">")))


def fault_in(error: Exception) -> InputError | None:
    """Return the error for the user if a :func:`refusal` made the query fail, or else None."""
    found = _FAULT.search(str(error))
    if found is None:
        return None
    if found[1] == "side":
        return input_errors.wrong_side(found[3])
    if found[1] == "pair":
        rule, *pair = json.loads(bytes.fromhex(found[3]))
        return input_errors.null_in_a_pair(rule, pair)
    if found[1] == "part":
        return input_errors.empty_part(bytes.fromhex(found[3]).decode())
    if found[1] == "key":
        return input_errors.unlike_keys(*json.loads(bytes.fromhex(found[3])))
    return input_errors.inexact_ids(None, float(found[3]), input_errors.exact_below(int(found[2])))


def edges_with_common_id_type(source: GraphInput, sided: bool) -> tuple[DataFrame, T.DataType]:
    """Return the edges and the listed vertices as one table, and the common type of their ids.

    The table has ``src``, ``dst``, perhaps ``weight``, and ``is_edge``. A listed vertex is a row
    from itself to itself, with ``is_edge`` false. If the graph is bipartite (``sided``), the ids
    are wrapped in structs: see ``core.ids.sides``.
    """
    edges = source.edges.toDF(*["src", "dst", "weight"][: len(source.columns)])
    kinds = [field.dataType for field in edges.schema]
    if source.weight and not isinstance(kinds[2], (T.NumericType, T.BooleanType, T.NullType)):
        raise input_errors.wrong_weight_type(source.weight, kinds[2].simpleString())
    listed = [] if source.vertices is None else [("id", source.vertices.schema[0].dataType)]
    id_type = common_type([*zip((source.src, source.dst), kinds), *listed], sided)

    def vertex(name: str, kind: T.DataType, is_dst: Column) -> Column:
        value = _converted(F.col(name), kind, id_type)
        packed = F.struct(is_dst.alias("is_dst"), value.alias("id"))
        return F.when(value.isNotNull(), packed) if sided else value

    weight = [F.col("weight").cast("double")] if source.weight else []
    ends = [
        vertex(end, kind, F.lit(end == "dst")).alias(end)
        for end, kind in zip(("src", "dst"), kinds)
    ]
    rows = edges.select(*ends, *weight, F.lit(True).alias("is_edge"))
    if listed:
        side = F.col("side").cast("string")
        is_dst = F.when(side.isin("src", "dst"), side == "dst").otherwise(refusal("side", side))
        # Two columns of one name would break Spark's optimiser in a union.
        loop = [vertex(*listed[0], is_dst).alias(name) for name in ("src", "dst")]
        zero, names = [F.lit(0.0)] if source.weight else [], ["id", "side"][: 1 + sided]
        rows = rows.union(source.vertices.toDF(*names).select(*loop, *zero, F.lit(False)))
    return rows, id_type


def common_type(columns: list[tuple[str, T.DataType]], sided: bool) -> T.DataType:
    """Return the one type that the ids of all these named columns are converted to."""
    kinds, families = set(), set()
    for name, kind in columns:
        found = [family for family, classes in FAMILIES.items() if isinstance(kind, classes)]
        if found:
            kinds.add(kind)
            families.update(found)
        elif not isinstance(kind, T.NullType):
            raise input_errors.wrong_id_type(name, kind.simpleString())
    if "string" in families or (sided and len(families) > 1):
        return T.StringType()
    if len(families) > 1:
        raise input_errors.mixed_id_types(sorted(kind.simpleString() for kind in kinds))
    if len(kinds) == 1:
        return kinds.pop()
    scales = [kind.scale for kind in kinds if isinstance(kind, T.DecimalType)]
    return T.DecimalType(38, max(scales)) if scales else T.LongType()


def plain_ids(vertices: DataFrame) -> list[DataFrame]:
    """Return the column ``id`` as one table or, in a bipartite graph, as one for each side."""
    if not isinstance(vertices.schema["id"].dataType, T.StructType):
        return [vertices.select("id")]
    return [vertices.where(f"id.is_dst = {side}").select("id.id") for side in ("false", "true")]


def converted_key(key: Column, kind: T.DataType, wanted: T.DataType, name: str) -> Column:
    """Cast another table's column of ``by`` to ``wanted``, which is its type in the edges."""
    if isinstance(wanted, T.StringType):
        return as_text(key, kind)
    if isinstance(wanted, T.BinaryType) and isinstance(kind, T.StringType):
        return F.unhex(key)
    # Before Spark 4, only SQL has try_cast. A session may take a quoted name in SQL for a pattern
    # (quotedRegexColumnNames), but never the text that IDENTIFIER is given.
    column = f"IDENTIFIER(CAST(X'{sql_name(name).encode().hex()}' AS STRING))"
    cast = F.expr(f"try_cast({column} AS {wanted.simpleString()})")
    details = json.dumps([name, kind.simpleString(), wanted.simpleString()]).encode().hex()
    return F.when(key.isNotNull() & cast.isNull(), refusal("key", F.lit(details))).otherwise(cast)


def refusing_null_ends(pairs: DataFrame, rule: str) -> DataFrame:
    """Return a rule's pairs, in a table whose evaluation fails if an end is null or NaN."""
    ends = {}
    for name, kind in pairs.dtypes[:2]:
        ids = F.col(name).cast("long") if kind == "void" else F.col(name)
        ends[name] = F.when(~F.isnan(ids), ids) if kind in ("float", "double") else ids
    cells = F.to_json(F.array(F.lit(rule), *(ids.cast("string") for ids in ends.values())))
    failure = refusal("pair", F.hex(cells))
    return pairs.withColumns({name: F.coalesce(ids, failure) for name, ids in ends.items()})


def _converted(ids: Column, kind: T.DataType, id_type: T.DataType) -> Column:
    ids = refusing_inexact_floats(ids, kind)
    return as_text(ids, kind) if isinstance(id_type, T.StringType) else ids.cast(id_type)
