"""Tables without transactions: a whole draft is written beside one, copied in, and then removed.

While the copy runs, the table's sidecar names the draft. So if it is cut short, the next run
still starts from a whole membership.
"""

from __future__ import annotations

import logging
import os
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from commspark.errors import InputError, IntegrityError
from commspark.io import catalog
from commspark.io.write.books import RUN_AGAIN, Books, gist, reading_back
from commspark.io.write.draft import Draft
from commspark.io.write.table import rows as tables

log = logging.getLogger("commspark")

_EXACT_FORMATS = ("parquet", "orc")
_OF_THE_FORMAT = re.compile(rf"option\..*|transient_.*|{re.escape(catalog.PROPERTY)}")


def default_provider(spark: Any) -> str | None:
    """Given none, Spark 3.5 would make a Hive table of text, or fail for want of Hive."""
    return catalog.setting(spark, "spark.sql.sources.default").lower() or None


def rehearse(empty: Any, name: str, old: catalog.Description) -> None:
    """Do to an empty draft what will be done to the table. The ids' type is not known yet."""
    spark = empty.sparkSession
    target = spark.table(catalog.quoted(name))
    if tables.columns_of(target).keys() == tables.columns_of(empty).keys():
        empty = target.limit(0)
    with tables.temporary_table(spark, name) as trial:
        _write_draft(empty, trial, name, old)


@contextmanager
def draft(
    rows: Any, name: str, old: catalog.Description | None, books: Books, sidecar: Mapping[str, Any]
) -> Iterator[Draft]:
    spark, place, suffix = rows.sparkSession, f"the table {name}", os.urandom(4).hex()
    drafted = catalog.draft_name(name, suffix)
    expected: Any = None
    has_the_only_copy = False

    def check() -> None:
        nonlocal expected
        with reading_back(place):
            tally, expected = books.tally_frame(rows), tables.digest(rows, rows)
        books.check(tally, place)
        cure = RUN_AGAIN
        if old and old.provider not in _EXACT_FORMATS:
            cure += " If it is stored as text, it cannot hold every id: make it USING parquet."
        tables.check_arrived(rows, expected, drafted, place, cure)

    def publish() -> None:
        nonlocal has_the_only_copy
        whole = spark.table(drafted)
        if old is None:
            tables.create(whole, name, default_provider(spark), catalog.as_property(sidecar))
            try:
                return tables.check_arrived(rows, expected, name, place, RUN_AGAIN)
            except IntegrityError:
                tables.discard(spark, name)
                raise
        log.warning("%s has no transactions, so it lacks rows while they are copied in.", name)
        copying = {**sidecar, "draft": suffix}
        cure = f"The new rows are whole in the table {drafted}. Run the job again."
        fits = _fits(rows, name)
        if fits:
            catalog.write_sidecar(spark, name, copying)
        has_the_only_copy = True
        try:
            if not fits:
                _make_anew(whole.limit(0), name, old, copying)
            _copy(whole, name)
        except Exception as error:
            raise IntegrityError(f"The copy into {place} failed: {gist(error)} {cure}") from error
        tables.check_arrived(rows, expected, name, place, cure)
        catalog.write_sidecar(spark, name, sidecar)
        has_the_only_copy = False
        for left in catalog.drafts_of(spark, name):  # this run's, and those of killed runs
            tables.discard(spark, left)

    try:
        _write_draft(rows, drafted, name, old)
        yield Draft(check, publish)
    finally:
        if not has_the_only_copy:
            tables.discard(spark, drafted)


def _write_draft(rows: Any, drafted: str, name: str, old: catalog.Description | None) -> None:
    """In the format and layout that the table will have, so that it shows what they can hold."""
    spark = rows.sparkSession
    if old is None:
        tables.create(rows, drafted, default_provider(spark))
    elif not _fits(rows, name):
        rows = tables.with_comments_of(spark.table(catalog.quoted(name)), rows)
        tables.create(rows, drafted, _provider_after(spark, old), _owners_properties(spark, name))
    elif catalog.is_in_session_catalog(spark, name):
        catalog.sql(spark, f"CREATE TABLE {drafted} LIKE {catalog.quoted(name)}")
        _copy(rows, drafted)
    else:  # other catalogues have no LIKE
        tables.create(rows, drafted, old.provider or None)


def _fits(rows: Any, name: str) -> bool:
    target = rows.sparkSession.table(catalog.quoted(name))
    return tables.columns_of(target) == tables.columns_of(rows)


def _copy(rows: Any, name: str) -> None:
    spark, table = rows.sparkSession, catalog.quoted(name)
    if catalog.describe(spark, name).is_partitioned:
        # Hive, and Spark in its dynamic mode, would keep the partitions that get no new row.
        catalog.sql(spark, f"TRUNCATE TABLE {table}")
    tables.in_order_of(spark.table(table), rows).write.insertInto(table, overwrite=True)


def _provider_after(spark: Any, old: catalog.Description) -> str | None:
    return default_provider(spark) if old.provider in ("hive", "") else old.provider


def _make_anew(empty: Any, name: str, old: catalog.Description, sidecar: Mapping[str, Any]) -> None:
    """Spark cannot drop or retype a column of such a table."""
    spark, table = empty.sparkSession, catalog.quoted(name)
    properties = {**_owners_properties(spark, name), **catalog.as_property(sidecar)}
    catalog.sql(spark, f"DROP TABLE {table}")
    tables.create(empty, name, _provider_after(spark, old), properties)
    if old.comment:
        catalog.sql(spark, f"COMMENT ON TABLE {table} IS {catalog.literal(old.comment)}")


def _owners_properties(spark: Any, name: str) -> dict[str, str]:
    """With their true values, and without those that the format keeps for itself."""
    shown = catalog.properties(spark, name)
    kept = {key: value for key, value in shown.items() if not _OF_THE_FORMAT.fullmatch(key)}
    for key in [key for key, value in kept.items() if value == catalog.REDACTED]:
        if (value := catalog.hidden_property(spark, name, key)) is None:
            raise InputError(
                f"The table {name} has other columns than the output, so it must be made anew, "
                f"but Spark hides the value of its property {key}, which would be lost. Drop the "
                "table, or unset that property."
            )
        kept[key] = value
    return kept
