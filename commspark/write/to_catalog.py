"""Writes a table in Spark's catalogue. An overwrite changes only its rows and our own property.

That property holds the *sidecar*: JSON with what the next run needs to know. A table's *provider*
is its format, and ``old`` describes the table that is being replaced.

A table is written in place, and is never renamed or created again while its columns stay the same.
Only that keeps its owner, grants and hidden properties. Glue's catalogue cannot rename in any case.

The rows of Delta and Iceberg tables change in one commit, so those need no draft table. For a table
without transactions, a whole draft is written beside it, copied in, and then removed. While the
copy runs, the sidecar names the draft. So if the copy is cut short, the next run still starts from
a whole membership.
"""

from __future__ import annotations

import logging
import os
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager
from typing import Any

from commspark.core.columns import sql_name
from commspark.errors import InputError, IntegrityError, gist
from commspark.storage import catalog
from commspark.storage.filesystem.hadoop import HadoopFileSystem, has_jvm
from commspark.write.drafts import RUN_AGAIN, Draft, ExpectedTotals, damaged, reading_back

_TRANSACTIONAL = ("delta", "iceberg")
_CONSTRAINT = "delta.constraints."  # the start of the property that holds one
_EXACT_FORMATS = ("parquet", "orc")  # unlike formats of text, they can hold every id
# The properties that the format or commspark sets, rather than the table's owner.
_NOT_THE_OWNERS = re.compile(rf"option\..*|transient_.*|{re.escape(catalog.PROPERTY)}")

log = logging.getLogger("commspark")


def check_table(spark: Any, name: str, overwrite: bool, extra: Sequence[str] = ()) -> None:
    """Raise unless a membership with these extra columns can be written to the table."""
    old = _replaceable(spark, name, overwrite)
    texts = (f"CAST(id AS STRING) AS {sql_name(column)}" for column in (*extra, "id"))
    empty = spark.range(0).selectExpr(*texts, "id AS community")
    if old and old.provider in _TRANSACTIONAL:
        return _check_delta_writable(empty, name, old)
    if old is None:
        _check_can_create(spark, name)
        if catalog.is_path(name):
            return
    # Only a trial shows what the catalogue, its permissions and the warehouse allow.
    try:
        if old:
            return _rehearse(empty, name, old)
        with _temporary_table(spark, name) as trial:
            _create(empty, trial, _new_provider(spark, name))
    except InputError:
        raise
    except Exception as error:
        raise InputError(
            f"The table {name} cannot be written, since a trial beside it failed: {gist(error)} "
            "Choose another name or schema, or get the right to create tables there."
        ) from error


def draft_in_catalog(
    table: Any,
    name: str,
    overwrite: bool,
    totals: ExpectedTotals | None,
    sidecar: Mapping[str, Any],
) -> AbstractContextManager[Draft]:
    """Draft a DataFrame, which must add up to ``totals``, with ``sidecar`` as a property."""
    spark = table.sparkSession
    old = _replaceable(spark, name, overwrite)
    provider = old.provider if old else _new_provider(spark, name)
    if old is None and provider != "iceberg" and catalog.is_in_memory_catalog(spark, name):
        log.warning(
            "%s will be forgotten when this Spark session ends. %s", name, catalog.METASTORE
        )
    totals = totals or ExpectedTotals()
    if provider is None or provider in _TRANSACTIONAL:
        return _draft_in_one_commit(table, name, old, provider, totals, sidecar)
    return _draft_by_copy(table, name, old, totals, sidecar)


def _replaceable(spark: Any, name: str, overwrite: bool) -> catalog.Description | None:
    """Describe the table that has this name, if any. Raise if it may not be replaced."""
    lacks_delta = not _has_delta(spark) and _default_provider(spark) not in (None, "delta")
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
    """Return the format for a new table, or ``None`` to leave the choice to the catalogue."""
    if catalog.is_path(name):
        return "delta"
    catalogue = catalog.parts_of(catalog.full_name(spark, name))[0]
    plugin = catalog.setting(spark, f"spark.sql.catalog.{catalogue}").lower()
    if "iceberg" in plugin:
        return "iceberg"
    if catalog.is_in_session_catalog(spark, name):
        return "delta" if _has_delta(spark) else _default_provider(spark)
    takes_delta = not plugin or "delta" in plugin or "unitycatalog" in plugin
    return "delta" if takes_delta and _has_delta(spark) else None


def _check_can_create(spark: Any, name: str) -> None:
    """Raise unless a new table's schema exists, and its folder has no files of an old table."""
    from pyspark.errors import AnalysisException

    *above, last = catalog.parts_of(name)
    if catalog.is_path(name):
        folder = last
    else:
        schema = sql_name(*catalog.parts_of(catalog.full_name(spark, name))[:-1])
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
        cure = f" {catalog.METASTORE}" if catalog.is_in_memory_catalog(spark, name) else ""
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


def _check_delta_writable(rows: Any, name: str, old: catalog.Description) -> None:
    """Raise for what Delta would refuse only once the rows are there."""
    spark = rows.sparkSession
    settings = {k.lower(): v.lower() for k, v in _delta_properties(spark, name, old).items()}
    if settings.get("delta.appendonly") == "true":
        raise InputError(
            f"The table {name} is append-only, so its rows cannot be replaced. Choose another "
            "table, or unset its property delta.appendOnly."
        )
    is_mapped = settings.get("delta.columnmapping.mode", "none") != "none"
    if is_mapped and settings.get("delta.enablechangedatafeed") == "true":
        columns = _columns_of(spark.table(catalog.quoted(name)))
        if spare := ", ".join(sorted(columns.keys() - _columns_of(rows).keys())):
            raise InputError(
                f"The table {name} has columns that the output lacks ({spare}), and with both "
                "column mapping and a change data feed, Delta cannot drop them in a write. Drop "
                "them first, or choose another table."
            )


@contextmanager
def _draft_in_one_commit(
    rows: Any,
    name: str,
    old: catalog.Description | None,
    provider: str | None,
    totals: ExpectedTotals,
    sidecar: Mapping[str, Any],
) -> Iterator[Draft]:
    """Draft a table with transactions. The rows are checked before and after the commit."""
    spark, output = rows.sparkSession, f"the table {name}"
    expected: Any = None
    obsolete: dict[str, str] = {}  # constraints on columns that the new rows lack

    def check() -> None:
        nonlocal expected
        expected = _checked_digest(rows, totals, output)
        obsolete.update(_check_constraints(rows, name, old) if old else ())

    def publish() -> None:
        if old is None:
            _create(rows, name, provider, catalog.as_property(sidecar))
            return _check_arrived(rows, expected, name, output, "Drop it, and run again.")
        version = _version(spark, name) if old.provider == "delta" else None
        with _dropping_constraints(spark, name, obsolete):
            _overwrite(rows, name, old)
        undone = "Roll it back" if version is None else f"It is back at its version {version}"
        try:
            _check_arrived(rows, expected, name, output, f"{undone}. Run the job again.")
        except IntegrityError:
            if version is not None:
                catalog.sql(spark, f"RESTORE {catalog.quoted(name)} TO VERSION AS OF {version}")
            raise
        # Last, so that rows that are refused change nothing. A kill just before it is harmless:
        # new community ids also start above the largest in the membership.
        catalog.write_sidecar(spark, name, sidecar)

    yield Draft(check, publish)


def _overwrite(rows: Any, name: str, old: catalog.Description) -> None:
    """Replace the rows of a Delta or Iceberg table in one commit.

    This avoids the writer's ``replace`` where it can: that loses constraints, and Delta 3.3 on
    Spark 3.5.6 refuses it.
    """
    from pyspark.sql import functions as F

    target = rows.sparkSession.table(catalog.quoted(name))
    options = {"partitionOverwriteMode": "static"}  # the session's mode could keep old partitions
    if _columns_of(target) == _columns_of(rows):
        rows = _in_order_of(target, rows)
    else:
        rows = _with_comments_of(target, rows)
        if old.provider != "delta":  # Iceberg keeps the properties of a table that it replaces
            return _writer(rows, name, old.provider, {}).replace()
        options["overwriteSchema"] = "true"
    rows.writeTo(catalog.quoted(name)).options(**options).overwrite(F.lit(True))


@contextmanager
def _dropping_constraints(spark: Any, name: str, constraints: Mapping[str, str]) -> Iterator[None]:
    """Drop constraints, and put them back if the block fails."""
    alter = f"ALTER TABLE {catalog.quoted(name)}"
    with ExitStack() as undo:
        for constraint, condition in constraints.items():
            log.warning("%s loses its constraint %s with its old columns.", name, constraint)
            which = f"CONSTRAINT {sql_name(constraint)}"
            catalog.sql(spark, f"{alter} DROP {which}")
            undo.callback(catalog.sql, spark, f"{alter} ADD {which} CHECK ({condition})")
        yield
        undo.pop_all()


def _check_constraints(rows: Any, name: str, old: catalog.Description) -> Iterator[tuple[str, str]]:
    """Raise if the rows break a constraint. Yield each constraint on a column that they lack."""
    from pyspark.errors import AnalysisException
    from pyspark.sql import functions as F

    for key, condition in _delta_properties(rows.sparkSession, name, old).items():
        if key.startswith(_CONSTRAINT):
            constraint = key.removeprefix(_CONSTRAINT)
            try:
                broken = rows.where(~F.coalesce(F.expr(condition), F.lit(False))).take(1)
            except AnalysisException:
                yield constraint, condition
                continue
            if broken:
                raise InputError(
                    f"The row {tuple(broken[0])} breaks the constraint {constraint} of the table "
                    f"{name} ({condition}), so nothing was replaced. Drop the constraint, or "
                    "choose another table."
                )


def _delta_properties(spark: Any, name: str, old: catalog.Description) -> dict[str, str]:
    """Return a Delta table's properties. Unlike SHOW TBLPROPERTIES, this hides no value."""
    if old.provider != "delta":
        return {}
    return catalog.sql(spark, f"DESCRIBE DETAIL {catalog.quoted(name)}")[0].properties


def _version(spark: Any, name: str) -> int:
    return catalog.sql(spark, f"DESCRIBE HISTORY {catalog.quoted(name)} LIMIT 1")[0].version


def _default_provider(spark: Any) -> str | None:
    """Return the session's default format.

    It has to be named: otherwise Spark 3.5 would make a Hive table of text, or fail for want of
    Hive.
    """
    return catalog.setting(spark, "spark.sql.sources.default").lower() or None


def _rehearse(empty: Any, name: str, old: catalog.Description) -> None:
    """Write an empty draft just as the real one will be written, to see that this works.

    The ids' type is not known yet, so the table's own types are used if it has the right columns.
    """
    spark = empty.sparkSession
    target = spark.table(catalog.quoted(name))
    if _columns_of(target).keys() == _columns_of(empty).keys():
        empty = target.limit(0)
    with _temporary_table(spark, name) as trial:
        _write_draft(empty, trial, name, old)


@contextmanager
def _draft_by_copy(
    rows: Any,
    name: str,
    old: catalog.Description | None,
    totals: ExpectedTotals,
    sidecar: Mapping[str, Any],
) -> Iterator[Draft]:
    """Draft a table without transactions, as a second table that is copied into it."""
    spark, output, suffix = rows.sparkSession, f"the table {name}", os.urandom(4).hex()
    drafted = catalog.draft_name(name, suffix)
    expected: Any = None
    has_the_only_copy = False

    def check() -> None:
        nonlocal expected
        expected = _checked_digest(rows, totals, output)
        cure = RUN_AGAIN
        if old and old.provider not in _EXACT_FORMATS:
            cure += " If it is stored as text, it cannot hold every id: make it USING parquet."
        _check_arrived(rows, expected, drafted, output, cure)

    def publish() -> None:
        nonlocal has_the_only_copy
        whole = spark.table(drafted)
        if old is None:
            _create(whole, name, _default_provider(spark), catalog.as_property(sidecar))
            try:
                return _check_arrived(rows, expected, name, output, RUN_AGAIN)
            except IntegrityError:
                _discard(spark, name)
                raise
        log.warning("%s has no transactions, so it lacks rows while they are copied in.", name)
        copying = {**sidecar, "draft": suffix}
        cure = f"The new rows are whole in the table {drafted}. Run the job again."
        fits = _has_same_columns(rows, name)
        if fits:
            catalog.write_sidecar(spark, name, copying)
        has_the_only_copy = True
        try:
            if not fits:
                _make_anew(whole.limit(0), name, old, copying)
            _copy(whole, name)
        except Exception as error:
            raise IntegrityError(f"The copy into {output} failed: {gist(error)} {cure}") from error
        _check_arrived(rows, expected, name, output, cure)
        catalog.write_sidecar(spark, name, sidecar)
        has_the_only_copy = False
        for leftover in catalog.drafts_of(spark, name):  # this run's, and those of killed runs
            _discard(spark, leftover)

    try:
        _write_draft(rows, drafted, name, old)
        yield Draft(check, publish)
    finally:
        if not has_the_only_copy:
            _discard(spark, drafted)


def _write_draft(rows: Any, drafted: str, name: str, old: catalog.Description | None) -> None:
    """Write the draft in the format and layout that the table will have, to test them too."""
    spark = rows.sparkSession
    if old is None:
        _create(rows, drafted, _default_provider(spark))
    elif not _has_same_columns(rows, name):
        rows = _with_comments_of(spark.table(catalog.quoted(name)), rows)
        _create(rows, drafted, _provider_after(spark, old), _owners_properties(spark, name))
    elif catalog.is_in_session_catalog(spark, name):
        catalog.sql(spark, f"CREATE TABLE {drafted} LIKE {catalog.quoted(name)}")
        _copy(rows, drafted)
    else:  # other catalogues have no LIKE
        _create(rows, drafted, old.provider or None)


def _has_same_columns(rows: Any, name: str) -> bool:
    target = rows.sparkSession.table(catalog.quoted(name))
    return _columns_of(target) == _columns_of(rows)


def _copy(rows: Any, name: str) -> None:
    spark, table = rows.sparkSession, catalog.quoted(name)
    if catalog.describe(spark, name).is_partitioned:
        # Hive, and Spark in its dynamic mode, would keep the partitions that get no new row.
        catalog.sql(spark, f"TRUNCATE TABLE {table}")
    _in_order_of(spark.table(table), rows).write.insertInto(table, overwrite=True)


def _provider_after(spark: Any, old: catalog.Description) -> str | None:
    return _default_provider(spark) if old.provider in ("hive", "") else old.provider


def _make_anew(empty: Any, name: str, old: catalog.Description, sidecar: Mapping[str, Any]) -> None:
    """Drop the table and create it empty, since Spark cannot drop or retype its columns."""
    spark, table = empty.sparkSession, catalog.quoted(name)
    properties = {**_owners_properties(spark, name), **catalog.as_property(sidecar)}
    catalog.sql(spark, f"DROP TABLE {table}")
    _create(empty, name, _provider_after(spark, old), properties)
    if old.comment:
        catalog.sql(spark, f"COMMENT ON TABLE {table} IS {catalog.literal(old.comment)}")


def _owners_properties(spark: Any, name: str) -> dict[str, str]:
    """Return the properties that the table's owner has set, with their true values."""
    visible = catalog.properties(spark, name)
    kept = {key: value for key, value in visible.items() if not _NOT_THE_OWNERS.fullmatch(key)}
    for key in [key for key, value in kept.items() if value == catalog.REDACTED]:
        if (value := catalog.hidden_property(spark, name, key)) is None:
            raise InputError(
                f"The table {name} has other columns than the output, so it must be made anew, "
                f"but Spark hides the value of its property {key}, which would be lost. Drop the "
                "table, or unset that property."
            )
        kept[key] = value
    return kept


def _columns_of(frame: Any) -> dict[str, str]:
    """Return each column's type by its name in lower case, without any collation."""
    return {name.lower(): re.sub(" collate .*", "", kind) for name, kind in frame.dtypes}


def _in_order_of(target: Any, rows: Any) -> Any:
    """Return the rows with the target's names and order of columns: an insert goes by position."""
    from pyspark.sql import functions as F

    own = {name.lower(): F.col(sql_name(name)) for name in rows.columns}
    return rows.select([own[name.lower()].alias(name) for name in target.columns])


def _with_comments_of(target: Any, rows: Any) -> Any:
    """Return the rows with the comments that the target has on columns of the same names."""
    comments = {field.name.lower(): field.metadata.get("comment") for field in target.schema}
    for name in rows.columns:
        if comment := comments.get(name.lower()):
            rows = rows.withMetadata(name, {"comment": comment})
    return rows


def _digest(frame: Any, like: Any) -> tuple[int, Any]:
    """Return the number of rows, and a hash of them in any order, over the columns of ``like``."""
    from pyspark.sql import functions as F

    frame = _in_order_of(like, frame)
    kinds = _columns_of(like).items()
    hashes = F.xxhash64(*(F.col(sql_name(name)).cast(kind) for name, kind in kinds))
    return tuple(frame.agg(F.count(F.lit(1)), F.sum(hashes.cast("decimal(38,0)"))).collect()[0])


def _checked_digest(rows: Any, totals: ExpectedTotals, output: str) -> tuple[int, Any]:
    """Raise unless the rows add up to ``totals``, and return their digest."""
    with reading_back(output):
        found, row_digest = totals.totals_of_frame(rows), _digest(rows, rows)
    totals.check(found, output)
    return row_digest


def _check_arrived(
    rows: Any, expected: tuple[int, Any], table: str, output: str, cure: str
) -> None:
    """Raise unless the table holds just the rows, whose digest is ``expected``."""
    with reading_back(output, cure):
        found = _digest(rows.sparkSession.table(catalog.quoted(table)), rows)
    if found[0] != expected[0]:
        raise damaged(output, f"it has {found[0]:,} rows, and should have {expected[0]:,}", cure)
    if found != expected:
        raise damaged(output, "its rows differ from those that were written", cure)


def _create(
    rows: Any, name: str, provider: str | None, properties: Mapping[str, str] | None = None
) -> None:
    _writer(rows, name, provider, properties or {}).create()


def _writer(rows: Any, name: str, provider: str | None, properties: Mapping[str, str]) -> Any:
    made = rows.writeTo(catalog.quoted(name))
    if provider:
        made = made.using(provider)
    for key, value in properties.items():
        made = made.tableProperty(key, value)
    return made


@contextmanager
def _temporary_table(spark: Any, beside: str) -> Iterator[str]:
    """Yield an unused name beside a table, and then drop any table of that name."""
    name = catalog.draft_name(beside, os.urandom(4).hex())
    try:
        yield name
    finally:
        _discard(spark, name)


def _discard(spark: Any, name: str) -> None:
    """Drop a table of our own. A failure must neither hide an earlier error nor fail a good run."""
    try:
        catalog.sql(spark, f"DROP TABLE IF EXISTS {catalog.quoted(name)}")
    except Exception as error:
        log.warning("The table %s could not be removed: %s", name, gist(error))
