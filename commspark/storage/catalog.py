"""Names and describes tables in Spark's catalogue, and keeps their sidecar in a property.

The *sidecar* is the JSON of ``storage.manifest``. A *draft* is a table beside the output, which
holds the new rows until they have been checked and copied in.
"""

from __future__ import annotations

import logging
import re
from collections.abc import Mapping
from contextlib import suppress
from typing import Any, NamedTuple

from commspark.core.columns import sql_name
from commspark.errors import InputError
from commspark.storage import manifest

PROPERTY = "commspark.sidecar"
SESSION_CATALOG = "spark_catalog"
METASTORE = "For a Hive metastore, add --conf spark.sql.catalogImplementation=hive."
DRAFT_INFIX = "_commspark_draft_"
REDACTED = "*********(redacted)"
_PART = r"`(?:[^`]|``)+`|[\w-]+"
# By default, Spark hides a property that holds any of these words.
_LOOKS_SECRET = re.compile(r"url|secret|password|token|access\.?key", re.I)

log = logging.getLogger("commspark")


class Description(NamedTuple):
    """What the catalogue says about a table."""

    provider: str
    """The format, in lower case. A view has none, and Hive's formats are all ``hive``."""
    is_managed: bool
    """Whether the catalogue owns the table's files, and removes them with it."""
    is_partitioned: bool
    comment: str | None


def parts_of(name: str) -> list[str]:
    """Split a table's name at its dots, and remove the backticks. Raise if it is no such name."""
    if not re.fullmatch(rf"({_PART})(\.({_PART}))*", name):
        raise InputError(
            f"{name!r} is not the name of a table. Write catalog.schema.table, with backticks "
            "around a part that has special characters."
        )
    parts = re.findall(_PART, name)
    return [part[1:-1].replace("``", "`") if part[0] == "`" else part for part in parts]


def quoted(name: str) -> str:
    return sql_name(*parts_of(name))


def literal(text: str) -> str:
    """Quote a text for SQL. ``$`` is escaped too, or Spark would replace ``${name}``."""
    return "'" + re.sub(r"['\\$]", lambda sign: f"\\u{ord(sign[0]):04x}", text) + "'"


def full_name(spark: Any, name: str) -> str:
    """Return the quoted name, with the current catalogue and schema where it leaves them out."""
    parts = parts_of(name)
    if len(parts) == 1:
        schema = spark.catalog.currentDatabase()
        parts = [spark.catalog.currentCatalog(), *(parts_of(schema) if schema else ()), *parts]
    elif len(parts) == 2 and not setting(spark, f"spark.sql.catalog.{parts[0]}"):
        parts = [spark.catalog.currentCatalog(), *parts]
    return sql_name(*parts)


def draft_name(name: str, suffix: str) -> str:
    *above, last = parts_of(name)
    return sql_name(*above, last + DRAFT_INFIX + suffix)


def sql(spark: Any, statement: str) -> list[Any]:
    return spark.sql(statement).collect()


def setting(spark: Any, name: str) -> str:
    """Return a setting of the session, or '' if it cannot be read."""
    try:
        return spark.conf.get(name) or ""
    except Exception:  # it is not set, or Databricks serverless hides it
        return ""


def table_exists(spark: Any, name: str) -> bool:
    from pyspark.errors import AnalysisException

    try:
        return bool(spark.table(quoted(name)).columns)
    except AnalysisException as error:
        if re.search(r"NOT_FOUND|DOES_NOT_EXIST|NOT_EXIST|MISSING_DELTA_TABLE", str(error)):
            return False
        cause = str(error).strip().splitlines()[0]
        raise InputError(f"The table {name} cannot be read: {cause}") from None


def is_path(name: str) -> bool:
    """Tell whether the name is like delta.`/data/groups`, which is in no catalogue."""
    parts = parts_of(name)
    return len(parts) == 2 and parts[0].lower() == "delta" and "/" in parts[1]


def is_in_session_catalog(spark: Any, name: str) -> bool:
    return not is_path(name) and parts_of(full_name(spark, name))[0].lower() == SESSION_CATALOG


def is_in_memory_catalog(spark: Any, name: str) -> bool:
    """Tell whether the name is in Spark's in-memory catalogue, which ends with the session."""
    in_memory = setting(spark, "spark.sql.catalogImplementation") == "in-memory"
    return in_memory and is_in_session_catalog(spark, name)


def describe(spark: Any, name: str) -> Description:
    rows = sql(spark, f"DESCRIBE TABLE EXTENDED {quoted(name)}")
    labels = [row.col_name for row in rows]
    # The columns come first, and may have any name.
    start = labels.index("") if "" in labels else len(rows)
    details = {row.col_name: row.data_type for row in rows[start:]}
    kind = details.get("Type", "").lower()
    return Description(
        details.get("Provider", "").lower(),
        kind == "managed" or (kind == "external" and _was_made_external(spark, name)),
        "# Partition Information" in labels,
        details.get("Comment"),
    )


def _was_made_external(spark: Any, name: str) -> bool:
    """Tell whether Hive 4 or Cloudera made this table external when a managed one was asked for.

    They do that to every table without transactions, and still own its files (HIVE-22158).
    """
    settings = {key.lower(): value.lower() for key, value in properties(spark, name).items()}
    return settings.get("translated_to_external") == settings.get("external.table.purge") == "true"


def properties(spark: Any, name: str) -> dict[str, str]:
    """Return a table's properties, with ``REDACTED`` for any that looks like a secret or a URL."""
    return {row.key: row.value for row in sql(spark, f"SHOW TBLPROPERTIES {quoted(name)}")}


def hidden_property(spark: Any, name: str, key: str) -> str | None:
    """Return the true value of a property that Spark hides, or None if nothing here shows it."""
    with suppress(Exception):  # Spark Connect has no JVM
        catalogue, *schema, table = parts_of(full_name(spark, name))
        path = spark.sparkContext._gateway.new_array(spark._jvm.String, len(schema))
        path[:] = schema
        identifier = spark._jvm.org.apache.spark.sql.connector.catalog.Identifier.of(path, table)
        plugin = spark._jsparkSession.sessionState().catalogManager().catalog(catalogue)
        return plugin.loadTable(identifier).properties()[key]
    with suppress(Exception):  # only Delta has this command
        return sql(spark, f"DESCRIBE DETAIL {quoted(name)}")[0].properties[key]
    return None


def drafts_of(spark: Any, name: str) -> list[str]:
    *above, last = parts_of(full_name(spark, name))
    ours = re.compile(re.escape(last + DRAFT_INFIX) + "[0-9a-f]{8}", re.I)
    rows = sql(spark, f"SHOW TABLES IN {sql_name(*above)} LIKE '*{DRAFT_INFIX}*'")
    return [sql_name(*above, row.tableName) for row in rows if ours.fullmatch(row.tableName)]


def read_table(spark: Any, name: str) -> Any:
    if not table_exists(spark, name):
        cure = f" {METASTORE}" if is_in_memory_catalog(spark, name) else ""
        raise InputError(f"There is no table {name}. Check the name.{cure}")
    return spark.table(quoted(name))


def read_membership(spark: Any, name: str) -> tuple[Any, dict[str, Any]]:
    """Return a table's rows and sidecar. If a copy is unfinished, the rows come from its draft."""
    rows, sidecar = read_table(spark, name), read_sidecar(spark, name)
    if not sidecar.get("draft"):
        return rows, sidecar
    draft = draft_name(name, sidecar["draft"])
    if not table_exists(spark, draft):
        raise InputError(
            f"The table {name} was never finished, and its draft {draft} is gone. Run the job "
            "that writes it again, without --initial-table."
        )
    return spark.table(draft), sidecar


def read_sidecar(spark: Any, name: str) -> dict[str, Any]:
    text = properties(spark, name).get(PROPERTY)
    if text == REDACTED and (text := hidden_property(spark, name, PROPERTY)) is None:
        _go_on_without_sidecar(spark, name)
    return manifest.decode(text, f"The property {PROPERTY} of {name}") if text else {}


def _go_on_without_sidecar(spark: Any, name: str) -> None:
    """Warn that the sidecar is hidden, or refuse if it may say that the table is half filled."""
    hidden = f"Spark hides the property {PROPERTY} of {name}, since it looks like a secret"
    if drafts := drafts_of(spark, name):
        raise InputError(
            f"{hidden}, and the table may be unfinished. Run the job once without Spark Connect, "
            f"or, if the table is whole, drop {', '.join(drafts)}."
        )
    log.warning("%s. New community ids start above the largest in the membership.", hidden)


def as_property(sidecar: Mapping[str, Any]) -> dict[str, str]:
    """Return the table property that holds the sidecar, as JSON that Spark will not hide.

    Spark would hide a group such as Burlington, which contains ``url``. So one letter of each such
    word is written as a JSON escape.
    """
    text = manifest.encode(sidecar, one_line=True)
    while word := _LOOKS_SECRET.search(text):
        last = word.end() - 1  # the first letter could be part of an escape, such as \t
        text = f"{text[:last]}\\u{ord(text[last]):04x}{text[last + 1 :]}"
    return {PROPERTY: text}


def write_sidecar(spark: Any, name: str, sidecar: Mapping[str, Any]) -> None:
    text = as_property(sidecar)[PROPERTY]
    if properties(spark, name).get(PROPERTY) != text:  # to Delta, each change is a version
        change = f"SET TBLPROPERTIES ('{PROPERTY}' = {literal(text)})"
        sql(spark, f"ALTER TABLE {quoted(name)} {change}")


def shortened_for_property(sidecar: Mapping[str, Any]) -> dict[str, Any]:
    """Shorten a sidecar to fit a property, of which Hive's metastore holds 4,000 characters.

    First the groups lose their fingerprints' details. If that is not enough, ``groups`` is dropped,
    and all groups then share one counter of community ids.
    """
    rest = {key: value for key, value in sidecar.items() if key != "groups"}
    brief = {key: memory[:3] for key, memory in (sidecar.get("groups") or {}).items()}
    for content in (dict(sidecar), {**rest, "groups": brief or None}):
        if len(as_property(content)[PROPERTY]) <= 3900:
            return content
    return rest
