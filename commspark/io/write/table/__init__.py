"""Write a table in Spark's catalogue. An overwrite changes its rows and our property, no more.

So a table is written in place, and never renamed or made anew while its columns fit: only that
keeps its owner, grants and hidden properties. Glue's catalogue cannot rename in any case.
"""

from __future__ import annotations

import logging
from collections.abc import Mapping, Sequence
from contextlib import AbstractContextManager
from typing import Any

from commspark.errors import InputError
from commspark.io import catalog
from commspark.io.filesystem.hadoop import HadoopFileSystem, has_jvm
from commspark.io.write.books import Books, gist
from commspark.io.write.draft import Draft
from commspark.io.write.table import plain, transactional
from commspark.io.write.table.rows import create, temporary_table

log = logging.getLogger("commspark")

_TRANSACTIONAL = ("delta", "iceberg")


def check_table(spark: Any, name: str, overwrite: bool, extra: Sequence[str] = ()) -> None:
    """Before the work: raise unless a membership with these extra columns can be written here."""
    old = _replaceable(spark, name, overwrite)
    texts = (f"CAST(id AS STRING) AS {catalog.spelled(column)}" for column in (*extra, "id"))
    empty = spark.range(0).selectExpr(*texts, "id AS community")
    if old and old.provider in _TRANSACTIONAL:
        return transactional.check_writable(empty, name, old)
    if old is None:
        _check_room(spark, name)
        if catalog.is_path(name):
            return
    # Only a trial shows what the catalogue, its permissions and the warehouse allow.
    try:
        if old:
            return plain.rehearse(empty, name, old)
        with temporary_table(spark, name) as trial:
            create(empty, trial, _new_provider(spark, name))
    except InputError:
        raise
    except Exception as error:
        raise InputError(
            f"The table {name} cannot be written, since a trial beside it failed: {gist(error)} "
            "Choose another name or schema, or get the right to create tables there."
        ) from error


def draft_in_catalog(
    table: Any, name: str, overwrite: bool, books: Books | None, sidecar: Mapping[str, Any]
) -> AbstractContextManager[Draft]:
    """Draft a DataFrame, which must add up to ``books``, with ``sidecar`` as a property."""
    spark = table.sparkSession
    old = _replaceable(spark, name, overwrite)
    provider = old.provider if old else _new_provider(spark, name)
    if old is None and provider != "iceberg" and catalog.is_forgotten(spark, name):
        log.warning(
            "%s will be forgotten when this Spark session ends. %s", name, catalog.METASTORE
        )
    if provider is None or provider in _TRANSACTIONAL:
        return transactional.draft(table, name, old, provider, books or Books(), sidecar)
    return plain.draft(table, name, old, books or Books(), sidecar)


def _replaceable(spark: Any, name: str, overwrite: bool) -> catalog.Description | None:
    """The table that is there, if any."""
    lacks_delta = not _has_delta(spark) and plain.default_provider(spark) not in (None, "delta")
    if catalog.is_path(name) and lacks_delta:
        raise InputError(
            f"{name} needs Delta Lake. Add its jars, extension and catalogue to the session."
        )
    if not catalog.table_exists(spark, name):
        return None
    if not overwrite:
        raise InputError(f"The table {name} already exists. Add --overwrite to replace it.")
    old = catalog.describe(spark, name)
    if old.provider not in _TRANSACTIONAL and not old.is_managed:
        raise InputError(
            f"{name} is a view, or an external table without transactions, so it cannot be "
            "replaced safely. Use a Delta table, or a managed one."
        )
    return old


def _has_delta(spark: Any) -> bool:
    return "DeltaSparkSessionExtension" in catalog.setting(spark, "spark.sql.extensions")


def _new_provider(spark: Any, name: str) -> str | None:
    """None leaves the format to a catalogue that has one of its own."""
    if catalog.is_path(name):
        return "delta"
    catalogue = catalog.parts_of(catalog.full_name(spark, name))[0]
    plugin = catalog.setting(spark, f"spark.sql.catalog.{catalogue}").lower()
    if "iceberg" in plugin:
        return "iceberg"
    if catalog.is_in_session_catalog(spark, name):
        return "delta" if _has_delta(spark) else plain.default_provider(spark)
    takes_delta = not plugin or "delta" in plugin or "unitycatalog" in plugin
    return "delta" if takes_delta and _has_delta(spark) else None


def _check_room(spark: Any, name: str) -> None:
    """A new table needs its schema, and a folder that no forgotten table has left files in."""
    from pyspark.errors import AnalysisException

    *above, last = catalog.parts_of(name)
    if catalog.is_path(name):
        folder = last
    else:
        schema = catalog.spelled(*catalog.parts_of(catalog.full_name(spark, name))[:-1])
        try:
            found = not above or spark.catalog.databaseExists(schema)
        except AnalysisException:  # no such catalogue
            found = False
        if not found:
            raise InputError(
                f"There is no schema {'.'.join(above)} for the table {name}. Create it first."
            )
        if not catalog.is_in_session_catalog(spark, name):
            return
        if not (location := spark.catalog.getDatabase(schema).locationUri):
            return
        folder = f"{location}/{last.lower()}"
    if _holds_files(spark, folder):
        cure = f" {catalog.METASTORE}" if catalog.is_forgotten(spark, name) else ""
        raise InputError(
            f"There is no table {name}, but its folder {folder} holds files, perhaps of a table "
            f"that the catalogue has forgotten. Move them, or choose another name.{cure}"
        )


def _holds_files(spark: Any, folder: str) -> bool:
    try:
        if has_jvm(spark):
            filesystem = HadoopFileSystem(spark, folder)
            return filesystem.is_dir(folder) and bool(filesystem.list(folder))
        # A client of Spark Connect may not reach the warehouse, so the server is asked.
        reader = spark.read.format("binaryFile").option("recursiveFileLookup", "true")
        return bool(reader.load(folder).inputFiles())
    except Exception:  # it is not there, or only the catalogue may look
        return False
