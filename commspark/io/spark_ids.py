"""Ids as text on Spark, and the faults in them that a query finds while it reads the rows."""

from __future__ import annotations

import json
import re

from pyspark.sql import Column
from pyspark.sql import functions as F
from pyspark.sql import types as T

from commspark.core import source as checks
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
    if isinstance(kind, T.BinaryType):
        return F.lower(F.hex(column))
    if isinstance(kind, T.DecimalType) and kind.scale > 6:  # a cast may give it an exponent
        return F.translate(F.format_number(column, kind.scale), ",", "")
    if isinstance(kind, (T.FloatType, T.DoubleType)):
        is_whole = (F.abs(column) < 2.0**63) & (column == F.rint(column))
        return F.when(is_whole, column.cast("long").cast("string")).otherwise(column.cast("string"))
    return column.cast("string")


def joined_text(*texts: Column) -> Column:
    """Join columns of text as ``core.table.Table.text`` says."""
    *parts, last = texts
    escaped = (F.regexp_replace(part, r"([\\:])", r"\\$1") for part in parts)
    return F.concat(
        *(F.concat(F.coalesce(part, F.lit(r"\N")), F.lit(":")) for part in escaped), last
    )


def exact(ids: Column, kind: T.DataType) -> Column:
    """Return the ids, and refuse a float that is not whole or may have lost digits."""
    if not isinstance(kind, (T.FloatType, T.DoubleType)):
        return ids
    bits = 32 if isinstance(kind, T.FloatType) else 64
    is_inexact = ~(F.abs(ids) < float(checks.exact_below(bits))) | (ids != F.rint(ids))
    # Adding zero turns -0.0 into 0.0.
    return F.when(is_inexact, refusal(f"float{bits}", ids)).otherwise(ids + F.lit(0).cast(kind))


def refusal(what: str, value: Column) -> Column:
    """Return an expression that fails its query with a text which :func:`fault_in` knows."""
    text = F.coalesce(value.cast("string"), F.lit("null"))
    return F.raise_error(F.concat(F.lit(f"commspark refuses the {what} <"), text, F.lit(">")))


def fault_in(error: Exception) -> InputError | None:
    """Return the :func:`refusal` that made a query fail, if one did."""
    found = _FAULT.search(str(error))
    if found is None:
        return None
    if found[1] == "side":
        return checks.wrong_side(found[3])
    if found[1] == "pair":
        rule, *pair = json.loads(bytes.fromhex(found[3]))
        return checks.null_in_a_pair(rule, pair)
    if found[1] == "part":
        return checks.empty_part(bytes.fromhex(found[3]).decode())
    if found[1] == "key":
        return checks.unlike_keys(*json.loads(bytes.fromhex(found[3])))
    return checks.inexact_ids(None, float(found[3]), checks.exact_below(int(found[2])))
