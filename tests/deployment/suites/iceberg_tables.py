"""Needs a session with the extensions of Iceberg and of Delta, and an Iceberg catalogue, lake."""

import pytest

from commspark.errors import IntegrityError
from commspark.storage import catalog
from commspark.write.drafts import ExpectedTotals
from tests.deployment.support import CLIQUES, as_sets, clique_ring, command
from tests.storage.test_catalog import (
    NEW,
    OLD,
    frame,
    rows_of,
    store_as_the_last_release_did,
    write,
)


@pytest.fixture(scope="module", autouse=True)
def schema(spark):
    spark.sql("CREATE SCHEMA lake.crm")


def snapshots(spark, table):
    rows = spark.table(f"{table}.snapshots").orderBy("committed_at").collect()
    return [row.snapshot_id for row in rows]


def test_the_same_command_serves_two_nights_with_one_commit_each(spark):
    calls, groups = "lake.crm.calls", "lake.crm.groups"
    spark.createDataFrame(clique_ring().assign(city="Burlington")).writeTo(calls).create()
    job = ("detect", "--input-table", calls, "--output-table", groups, "--by", "city")
    job += ("--initial-table", groups, "--allow-missing-initial", "--local-edge-limit", 40)
    assert command(*job) == 0
    assert catalog.describe(spark, groups).provider == "iceberg"
    assert as_sets(spark.table(groups).toPandas()) == CLIQUES
    assert command(*job) == 2  # for want of --overwrite

    spark.sql(f"INSERT INTO {calls} VALUES ('new-a', 'new-b', 'Burlington')")
    assert command(*job, "--overwrite") == 0
    assert as_sets(spark.table(groups).toPandas()) == [*CLIQUES, {"new-a", "new-b"}]
    assert catalog.read_sidecar(spark, groups)["next_community"] == 7
    first, _ = snapshots(spark, groups)
    assert as_sets(spark.sql(f"SELECT * FROM {groups} VERSION AS OF {first}").toPandas()) == CLIQUES
    assert {row.tableName for row in catalog.sql(spark, "SHOW TABLES IN lake.crm")} == {
        "calls",
        "groups",
    }


@pytest.mark.parametrize("columns", ["community BIGINT, id STRING", "community INT, id INT"])
def test_an_overwrite_replaces_every_partition_and_keeps_the_owners_properties(spark, columns):
    name = "lake.crm.declared"
    spark.sql(f"DROP TABLE IF EXISTS {name}")
    spark.sql(
        f"CREATE TABLE {name} ({columns}) USING iceberg PARTITIONED BY (community) "
        "COMMENT 'Who calls whom' TBLPROPERTIES ('team' = 'fraud')"
    )
    spark.sql(f"INSERT INTO {name} VALUES (7, 1)")
    spark.conf.set("spark.sql.sources.partitionOverwriteMode", "dynamic")
    try:
        write(frame(spark, NEW), 2, name)
    finally:
        spark.conf.unset("spark.sql.sources.partitionOverwriteMode")
    assert rows_of(spark.table(name)) == NEW
    assert catalog.properties(spark, name)["team"] == "fraud"
    assert catalog.describe(spark, name).comment == "Who calls whom"


def test_rows_that_do_not_add_up_replace_nothing(spark):
    name = "lake.crm.kept"
    write(frame(spark, OLD), 8, name)
    with pytest.raises(IntegrityError, match="repeat an id"):
        write(frame(spark, NEW + NEW), 2, name, expected=ExpectedTotals(6, ("id",)))
    rows, sidecar = catalog.read_membership(spark, name)
    assert (rows_of(rows), sidecar["next_community"], len(snapshots(spark, name))) == (OLD, 8, 1)


def test_a_sidecar_that_the_last_release_left_hidden_is_read(spark):
    write(frame(spark, OLD), name="lake.crm.old")
    stored = store_as_the_last_release_did(spark, "lake.crm.old")
    assert catalog.read_sidecar(spark, "lake.crm.old") == stored


def test_a_new_table_in_the_session_catalog_has_the_format_of_that_catalog(spark):
    plugin = spark.conf.get("spark.sql.catalog.spark_catalog")
    for rows in (OLD, NEW):
        write(frame(spark, rows), name="plain_name")
    assert rows_of(spark.table("plain_name")) == NEW
    expected = "iceberg" if "iceberg" in plugin else "delta"
    assert catalog.describe(spark, "plain_name").provider == expected
