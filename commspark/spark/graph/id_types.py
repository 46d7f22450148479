"""The input's rows with one type for all ids, by the rules of ``core.ids.id_types``.

What only the values can show is checked by the query itself, which so reads the input once.
"""

from __future__ import annotations

import json

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F
from pyspark.sql import types as T

from commspark.core import source as checks
from commspark.core.source import Source
from commspark.io.catalog import spelled
from commspark.io.spark_ids import FAMILIES, as_text, exact, refusal


def typed(source: Source, sided: bool) -> tuple[DataFrame, T.DataType]:
    """``src``, ``dst``, perhaps ``weight``, and ``is_edge``: a vertex is a row from itself.

    Also returns the type of the ids. With sides, they are in structs: see ``core.ids.sides``.
    """
    edges = source.edges.toDF(*["src", "dst", "weight"][: len(source.columns)])
    kinds = [field.dataType for field in edges.schema]
    if source.weight and not isinstance(kinds[2], (T.NumericType, T.BooleanType, T.NullType)):
        raise checks.wrong_weight_type(source.weight, kinds[2].simpleString())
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
    kinds, families = set(), set()
    for name, kind in columns:
        found = [family for family, classes in FAMILIES.items() if isinstance(kind, classes)]
        if found:
            kinds.add(kind)
            families.update(found)
        elif not isinstance(kind, T.NullType):
            raise checks.wrong_id_type(name, kind.simpleString())
    if "string" in families or (sided and len(families) > 1):
        return T.StringType()
    if len(families) > 1:
        raise checks.mixed_id_types(sorted(kind.simpleString() for kind in kinds))
    if len(kinds) == 1:
        return kinds.pop()
    scales = [kind.scale for kind in kinds if isinstance(kind, T.DecimalType)]
    return T.DecimalType(38, max(scales)) if scales else T.LongType()


def plain_ids(names: DataFrame) -> list[DataFrame]:
    """The column ``id``: for each side, if there are any."""
    if not isinstance(names.schema["id"].dataType, T.StructType):
        return [names.select("id")]
    return [names.where(f"id.is_dst = {side}").select("id.id") for side in ("false", "true")]


def converted_key(key: Column, kind: T.DataType, wanted: T.DataType, name: str) -> Column:
    """A column of ``by`` in another table, as the edges have it."""
    if isinstance(wanted, T.StringType):
        return as_text(key, kind)
    if isinstance(wanted, T.BinaryType) and isinstance(kind, T.StringType):
        return F.unhex(key)
    # Before Spark 4, only SQL has try_cast. A session may take a quoted name in SQL for a pattern
    # (quotedRegexColumnNames), but never the text that IDENTIFIER is given.
    column = f"IDENTIFIER(CAST(X'{spelled(name).encode().hex()}' AS STRING))"
    cast = F.expr(f"try_cast({column} AS {wanted.simpleString()})")
    told = json.dumps([name, kind.simpleString(), wanted.simpleString()]).encode().hex()
    return F.when(key.isNotNull() & cast.isNull(), refusal("key", F.lit(told))).otherwise(cast)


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
    ids = exact(ids, kind)
    return as_text(ids, kind) if isinstance(id_type, T.StringType) else ids.cast(id_type)
