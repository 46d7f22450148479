"""Tests of tables without transactions. tests/deployment reruns them on Hive, and tests Delta."""

import json
from pathlib import Path
from urllib.parse import urlparse

import pytest

from commspark.core.source import is_connect
from commspark.errors import InputError, IntegrityError
from commspark.storage import catalog
from commspark.write import to_catalog
from commspark.write.drafts import ExpectedTotals, publish
from commspark.write.to_catalog import check_table, draft_in_catalog
from tests.deployment.support import CLIQUES, clique_ring, command
from tests.write.damage import HARMS, largest_part

NAME = "catalog_test.groups"
OLD, NEW = [("a", 0), ("b", 7)], [("c\nd", 0), ("e", 1), ("f", 1)]
PROPERTIES = "TBLPROPERTIES ('note' = 'hourly run', 'owner.token' = 'x', 'team' = 'fraud')"


@pytest.fixture(autouse=True)
def schema(spark):
    spark.sql("CREATE SCHEMA catalog_test")
    yield
    spark.sql("DROP SCHEMA catalog_test CASCADE")


def frame(spark, rows):
    values = ", ".join(f"({vertex!r}, {community}L)" for vertex, community in rows)
    return spark.sql(f"SELECT * FROM VALUES {values} AS t(id, community)")


def write(rows, next_community=9, name=NAME, audit=lambda: None, expected=None):
    check_table(rows.sparkSession, name, True)
    publish(
        [draft_in_catalog(rows, name, True, expected, {"next_community": next_community})], audit
    )


def rows_of(table):
    return sorted((row.id, row.community) for row in table.collect())


def tables(spark):
    return [row.tableName for row in spark.sql("SHOW TABLES IN catalog_test").collect()]


def folder_of(spark, table):
    location = spark.catalog.getDatabase("catalog_test").locationUri
    return Path(urlparse(location).path, table)


def definition(spark):
    """Return what DESCRIBE tells except sizes, and three properties with their true values."""
    rows = spark.sql(f"DESCRIBE TABLE EXTENDED {NAME}").collect()
    described = [tuple(r) for r in rows if r.col_name not in ("Statistics", "Table Properties")]
    catalog.sql(spark, "SET spark.sql.redaction.options.regex=(?!)")
    try:
        properties = catalog.properties(spark, NAME)
    finally:
        catalog.sql(spark, "RESET spark.sql.redaction.options.regex")
    return described, {key: properties.get(key) for key in ("note", "owner.token", "team")}


@pytest.mark.portable
def test_a_new_table_is_parquet_and_is_replaced_only_once_the_rows_are_whole(spark):
    write(frame(spark, NEW), 2)
    assert catalog.describe(spark, NAME).provider == "parquet"
    with pytest.raises(InputError, match="already exists.*--overwrite"):
        check_table(spark, NAME, False)
    with pytest.raises(Exception, match="lost the disk"):
        write(frame(spark, OLD).where("raise_error('lost the disk') IS NULL"))
    with pytest.raises(IntegrityError, match="repeat an id"):
        write(frame(spark, OLD + OLD), expected=ExpectedTotals(4, ("id",)))
    rows, sidecar = catalog.read_membership(spark, NAME)
    assert (rows_of(rows), sidecar) == (NEW, {"format_version": 1, "next_community": 2})

    write(rows.union(frame(spark, OLD)), 8)
    assert rows_of(spark.table(NAME)) == OLD + NEW
    assert catalog.read_sidecar(spark, NAME) == {"format_version": 1, "next_community": 8}
    assert tables(spark) == ["groups"]


@pytest.mark.parametrize(
    "layout",
    [
        "(Community BIGINT COMMENT 'its group', id VARCHAR(9)) USING orc OPTIONS (a 'b')",
        "(id STRING COMMENT 'who', community BIGINT) USING parquet PARTITIONED BY (community)",
    ],
    ids=["reordered", "partitioned"],
)
def test_an_overwrite_changes_the_rows_and_our_property_and_nothing_else(spark, layout):
    spark.sql(f"CREATE TABLE {NAME} {layout} COMMENT 'Who calls whom' {PROPERTIES}")
    spark.sql(f"INSERT INTO {NAME} (id, community) VALUES ('a', 0), ('b', 7)")
    before = definition(spark)
    spark.conf.set("spark.sql.sources.partitionOverwriteMode", "dynamic")
    try:
        write(frame(spark, NEW))
    finally:
        spark.conf.unset("spark.sql.sources.partitionOverwriteMode")
    assert rows_of(spark.table(NAME).select("id", "community")) == NEW
    assert definition(spark) == before and before[1]["note"] == "hourly run"


@pytest.mark.portable
def test_other_columns_are_replaced_and_the_comments_and_properties_stay(spark):
    columns = "(id INT COMMENT 'who', cluster INT)"
    comment = r"'It\'s \u0024{spark.master} \\'"
    spark.sql(f"CREATE TABLE {NAME} {columns} USING orc {PROPERTIES}")
    spark.sql(f"COMMENT ON TABLE {NAME} IS {comment}")
    before = catalog.describe(spark, NAME), definition(spark)[1]
    assert before[0].comment == "It's ${spark.master} \\"
    if is_connect(spark):
        with pytest.raises(InputError, match="hides the value of its property"):
            check_table(spark, NAME, True)
        spark.sql(f"ALTER TABLE {NAME} UNSET TBLPROPERTIES ('note', 'owner.token')")
        before[1].update({"note": None, "owner.token": None})
    write(frame(spark, NEW))
    assert rows_of(spark.table(NAME)) == NEW and tables(spark) == ["groups"]
    assert (catalog.describe(spark, NAME), definition(spark)[1]) == before
    assert spark.table(NAME).schema["id"].metadata["comment"] == "who"


@pytest.mark.parametrize("harm", HARMS)
def test_a_damaged_draft_replaces_nothing(spark, harm):
    def damage():
        (draft,) = set(tables(spark)) - {"groups"}
        HARMS[harm](largest_part(folder_of(spark, draft)))

    frame(spark, OLD).write.format("parquet").saveAsTable(NAME)
    with pytest.raises(IntegrityError, match="Nothing was replaced"):
        write(frame(spark, NEW), audit=damage)
    assert rows_of(spark.table(NAME)) == OLD and tables(spark) == ["groups"]
    assert catalog.read_sidecar(spark, NAME) == {}


def test_a_format_that_alters_an_id_replaces_nothing(spark):
    frame(spark, OLD).write.format("csv").saveAsTable(NAME)
    with pytest.raises(IntegrityError, match="rows differ.*USING parquet"):
        write(frame(spark, [(" padded ", 0)]))
    assert rows_of(spark.table(NAME)) == OLD


def test_after_a_copy_was_cut_short_the_draft_is_read_and_the_next_run_mends_it(spark, monkeypatch):
    def failing_copy(rows, name, copy=to_catalog._copy):
        copy(rows.where("raise_error('lost a node') IS NULL") if name == NAME else rows, name)

    frame(spark, OLD).write.format("parquet").saveAsTable(NAME)
    with monkeypatch.context() as patch:
        patch.setattr(to_catalog, "_copy", failing_copy)
        with pytest.raises(IntegrityError, match="whole in the table.*groups_commspark_draft_"):
            write(frame(spark, NEW), 2)
    rows, sidecar = catalog.read_membership(spark, NAME)
    assert (rows_of(rows), sidecar["next_community"]) == (NEW, 2)
    write(rows, 2)
    assert rows_of(spark.table(NAME)) == NEW and tables(spark) == ["groups"]
    assert "draft" not in catalog.read_sidecar(spark, NAME)


@pytest.mark.portable
def test_what_cannot_be_written_is_refused_before_the_work(spark):
    spark.sql("CREATE VIEW catalog_test.v AS SELECT 1 AS id")
    spark.range(1).write.parquet(str(folder_of(spark, "forgotten")))
    for name, message in {
        "catalog_test.v": "is a view",
        "catalog_test.forgotten": "its folder .* holds files",
        "catalog_test.`a b`": "a trial beside it failed",
        "delta.`/data/groups`": "Delta Lake",
        "nothing.here": "There is no schema",
        "my table; really": "not the name of a table",
    }.items():
        with pytest.raises(InputError, match=message):
            check_table(spark, name, True)
    assert tables(spark) == ["v"]


@pytest.mark.portable
def test_groups_that_look_like_secrets_are_remembered(spark):
    cities = ["Burlington", "urlurl", "\token", "Secretariat", "AccessKey", "password", "New  York"]
    groups = {json.dumps([city]): [7, "f", 1.0] for city in cities} | {"*": [None] * 3}
    for count in (1, 2):  # a new table, and then a changed property
        sidecar = {"format_version": 1, "next_community": count, "groups": groups}
        publish([draft_in_catalog(frame(spark, NEW), NAME, True, None, sidecar)])
        assert json.loads(catalog.properties(spark, NAME)[catalog.PROPERTY]) == sidecar
        assert catalog.read_sidecar(spark, NAME) == sidecar


def store_as_the_last_release_did(spark, name):
    """Store a sidecar without escapes, so that Spark hides it, and return the sidecar."""
    groups = {"*": [None] * 3, '["Burlington"]': [7, "f", 1.0]}
    sidecar = {"format_version": 1, "next_community": 7, "groups": groups}
    text = catalog.literal(json.dumps(sidecar))
    spark.sql(f"ALTER TABLE {name} SET TBLPROPERTIES ('commspark.sidecar' = {text})")
    assert "redacted" in catalog.properties(spark, name)[catalog.PROPERTY]
    return sidecar


@pytest.mark.portable
def test_a_table_whose_sidecar_the_last_release_left_hidden_still_opens(spark, caplog):
    frame(spark, OLD).write.format("parquet").saveAsTable(NAME)
    stored = store_as_the_last_release_did(spark, NAME)
    rows, sidecar = catalog.read_membership(spark, NAME)
    assert (rows_of(rows), sidecar) == (OLD, {} if is_connect(spark) else stored)
    assert ("Spark hides the property" in caplog.text) == is_connect(spark)
    if is_connect(spark):
        spark.sql(f"CREATE TABLE {NAME}_commspark_draft_0123abcd (id STRING) USING parquet")
        with pytest.raises(InputError, match="may be unfinished.*draft_0123abcd"):
            catalog.read_membership(spark, NAME)


@pytest.mark.slow
def test_a_chain_by_city_goes_on_with_burlington(spark):
    edges = spark.createDataFrame(clique_ring().assign(city="Burlington"))
    edges.write.format("parquet").saveAsTable("catalog_test.calls")
    job = ("detect", "--input-table", "catalog_test.calls", "--by", "city", "--output-table", NAME)
    assert command(*job, "--local-edge-limit", 40) == 0
    assert command(*job, "--overwrite", "--initial-table", NAME, "--max-changed-share", 0) == 0
    assert catalog.read_sidecar(spark, NAME)["groups"]['["Burlington"]'][0] == len(CLIQUES)


def test_a_missing_table_is_named(spark):
    with pytest.raises(InputError, match="There is no table nothing.here"):
        catalog.read_table(spark, "nothing.here")
