"""Checks strings whose collation, such as UTF8_LCASE, makes different spellings equal.

Ids are told apart by their bytes. That is right unless two spellings of one id occur, and then no
choice between them would suit every user, so they are refused.
"""

from __future__ import annotations

from collections.abc import Iterable

import pyarrow as pa
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from commspark.core.ids.spark_types import plain_ids
from commspark.core.source import GraphInput
from commspark.errors import InputError
from commspark.spark.runtime.transfer import upload

BY_BYTES = "UTF8_BINARY"
_CONTENTS = dict.fromkeys(("id", "src", "dst"), "ids")
_CONTENTS |= {"community": "communities", "value_": "values"}


def collations_of(table: DataFrame | None, columns: Iterable[int] = (0, 1)) -> set[str]:
    """Return the collations of the columns at these positions, other than the binary one."""
    kinds = [] if table is None else [field.dataType for field in table.schema]
    found = {getattr(kinds[at], "collation", None) for at in columns if at < len(kinds)}
    return {name for name in found if name and name != BY_BYTES}


def of_ids(source: GraphInput) -> set[str]:
    """Return the collations of the input's ids, other than the binary one."""
    return collations_of(source.edges) | collations_of(source.vertices)


def refuse_respelled(values: DataFrame, collations: Iterable[str], what: str = "ids") -> None:
    """Fail if a column of plain strings has two that differ but are equal under a collation."""
    for name in sorted(collations):
        equal = values.toDF("text").groupBy(F.collate("text", name))
        spellings = equal.agg(F.min("text").alias("one"), F.max("text").alias("other"))
        for row in spellings.where("one != other").orderBy("one").take(1):
            raise InputError(
                f"The {what} {row.one!r} and {row.other!r} are equal under their column's "
                f"collation, {name}, but spelled differently. Spell them alike, as with lower(), "
                f"or keep them apart with collate(column, '{BY_BYTES}')."
            )


def checked(table: DataFrame, original: DataFrame | None = None) -> DataFrame:
    """Check a membership or a rule's table, and return it with plain strings.

    If the table has lost its collations, ``original`` supplies them.
    """
    for at, name in enumerate(table.columns):
        what = _CONTENTS.get(name.rstrip("0123456789"))
        if what and (collations := collations_of(table if original is None else original, [at])):
            table = table.withColumn(name, F.collate(name, BY_BYTES))
            refuse_respelled(table.select(name), collations, what)
    return table


def check_downloaded(table: DataFrame, rows: pa.Table) -> None:
    """Check the ``rows`` that were fetched from a table, under that table's collations."""
    if collations_of(table, range(len(table.columns))):
        checked(upload(table.sparkSession, rows), table)


def check_downloaded_ids(source: GraphInput, edges: pa.Table, vertices: pa.Table | None) -> None:
    """Check the ids that were fetched from the input, under the input's collations."""
    if collations := of_ids(source):
        columns = [edges["src"], edges["dst"], *([] if vertices is None else vertices.columns)]
        ids = pa.concat_tables([pa.table({"id": column}) for column in columns])
        for plain in plain_ids(upload(source.edges.sparkSession, ids)):
            refuse_respelled(plain, collations)
