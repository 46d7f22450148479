"""What both kinds of table need: columns that match, rows that arrived, and tables of our own."""

from __future__ import annotations

import logging
import os
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from commspark.io import catalog
from commspark.io.write.books import damaged, gist, reading_back

log = logging.getLogger("commspark")


def columns_of(frame: Any) -> dict[str, str]:
    """Each column's type by its name, whatever their order, case and collation."""
    return {name.lower(): re.sub(" collate .*", "", kind) for name, kind in frame.dtypes}


def in_order_of(target: Any, rows: Any) -> Any:
    """The rows under the target's names and in its order, since an insert goes by position."""
    from pyspark.sql import functions as F

    own = {name.lower(): F.col(catalog.spelled(name)) for name in rows.columns}
    return rows.select([own[name.lower()].alias(name) for name in target.columns])


def with_comments_of(target: Any, rows: Any) -> Any:
    """For a new schema: a column that stays keeps its comment."""
    comments = {field.name.lower(): field.metadata.get("comment") for field in target.schema}
    for name in rows.columns:
        if comment := comments.get(name.lower()):
            rows = rows.withMetadata(name, {"comment": comment})
    return rows


def digest(frame: Any, like: Any) -> tuple[int, Any]:
    """The number of rows and a hash of them in any order, over the columns of ``like``."""
    from pyspark.sql import functions as F

    frame = in_order_of(like, frame)
    kinds = columns_of(like).items()
    hashes = F.xxhash64(*(F.col(catalog.spelled(name)).cast(kind) for name, kind in kinds))
    return tuple(frame.agg(F.count(F.lit(1)), F.sum(hashes.cast("decimal(38,0)"))).collect()[0])


def check_arrived(rows: Any, expected: tuple[int, Any], table: str, place: str, cure: str) -> None:
    """Raise unless the table holds just the rows, whose digest is ``expected``."""
    with reading_back(place, cure):
        found = digest(rows.sparkSession.table(catalog.quoted(table)), rows)
    if found[0] != expected[0]:
        raise damaged(place, f"it has {found[0]:,} rows, and should have {expected[0]:,}", cure)
    if found != expected:
        raise damaged(place, "its rows differ from those that were written", cure)


def create(
    rows: Any, name: str, provider: str | None, properties: Mapping[str, str] | None = None
) -> None:
    writer(rows, name, provider, properties or {}).create()


def writer(rows: Any, name: str, provider: str | None, properties: Mapping[str, str]) -> Any:
    made = rows.writeTo(catalog.quoted(name))
    if provider:
        made = made.using(provider)
    for key, value in properties.items():
        made = made.tableProperty(key, value)
    return made


@contextmanager
def temporary_table(spark: Any, beside: str) -> Iterator[str]:
    """A free name, whose table is dropped afterwards."""
    name = catalog.draft_name(beside, os.urandom(4).hex())
    try:
        yield name
    finally:
        discard(spark, name)


def discard(spark: Any, name: str) -> None:
    """Drop a table of our own. A failure must neither hide an earlier error nor fail a good run."""
    try:
        catalog.sql(spark, f"DROP TABLE IF EXISTS {catalog.quoted(name)}")
    except Exception as error:
        log.warning("The table %s could not be removed: %s", name, gist(error))
