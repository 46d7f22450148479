"""Needs a session with Delta Lake."""

import pytest

from commspark.errors import InputError, IntegrityError
from commspark.storage import catalog
from commspark.write import to_catalog
from commspark.write.drafts import ExpectedTotals
from commspark.write.to_catalog import check_table
from tests.deployment.support import CLIQUES, as_sets, clique_ring, command
from tests.storage.test_catalog import NEW, OLD, frame, rows_of, write

PROPERTIES = "'note' = 'hourly run', 'delta.enableChangeDataFeed' = 'true'"
MAPPED = "'delta.columnMapping.mode' = 'name'"


def version(spark, table):
    return spark.sql(f"DESCRIBE HISTORY {table} LIMIT 1").first().version


def test_a_table_is_read_and_its_rows_are_replaced_in_one_commit(spark, capsys):
    spark.createDataFrame(clique_ring()).write.format("delta").saveAsTable("calls")
    job = ("detect", "--input-table", "calls", "--output-table", "default.groups")
    assert command(*job) == 0
    assert spark.sql("DESCRIBE DETAIL groups").first().format == "delta"
    assert as_sets(spark.table("groups").toPandas()) == CLIQUES

    assert command(*job) == 2
    assert "--overwrite" in capsys.readouterr().err
    assert version(spark, "groups") == 0

    spark.sql("INSERT INTO calls VALUES ('new-a', 'new-b')")
    assert command(*job, "--overwrite", "--initial-table", "groups") == 0
    assert as_sets(spark.table("groups").toPandas()) == [*CLIQUES, {"new-a", "new-b"}]
    assert catalog.read_sidecar(spark, "groups")["next_community"] == 7
    history = spark.sql("DESCRIBE HISTORY groups").orderBy("version").collect()
    assert [commit.operation for commit in history[1:]] == ["WRITE", "SET TBLPROPERTIES"]
    assert as_sets(spark.sql("SELECT * FROM groups VERSION AS OF 0").toPandas()) == CLIQUES


def definition(spark, table):
    detail = spark.sql(f"DESCRIBE DETAIL {table}").first().asDict()
    detail["properties"].pop(catalog.PROPERTY, None)
    for changing in ("lastModified", "numFiles", "sizeInBytes"):
        del detail[changing]
    return detail, spark.table(table).schema


def test_an_overwrite_keeps_all_that_the_owner_declared(spark, tmp_path):
    spark.sql(
        "CREATE TABLE declared (Community BIGINT COMMENT 'its group', id STRING NOT NULL) "
        f"USING delta PARTITIONED BY (Community) LOCATION '{tmp_path}' COMMENT 'Who calls whom' "
        f"TBLPROPERTIES ({PROPERTIES}, {MAPPED})"
    )
    spark.sql("ALTER TABLE declared ADD CONSTRAINT no_url CHECK (id != 'url')")
    spark.sql("INSERT INTO declared VALUES (7, 'b')")
    before = definition(spark, "declared")
    spark.conf.set("spark.sql.sources.partitionOverwriteMode", "dynamic")
    try:
        write(frame(spark, NEW), 2, "declared")
    finally:
        spark.conf.unset("spark.sql.sources.partitionOverwriteMode")
    assert rows_of(spark.table("declared").select("id", "community")) == NEW
    assert definition(spark, "declared") == before and not before[1]["id"].nullable
    assert catalog.read_sidecar(spark, "declared")["next_community"] == 2

    latest = version(spark, "declared")
    with pytest.raises(InputError, match="breaks the constraint no_url"):
        write(frame(spark, [("url", 0)]), 3, "declared")
    with pytest.raises(IntegrityError, match="should have 3"):
        write(frame(spark, OLD), 3, "declared", expected=ExpectedTotals(3))
    assert version(spark, "declared") == latest

    spark.sql("ALTER TABLE declared SET TBLPROPERTIES ('delta.appendOnly' = 'true')")
    with pytest.raises(InputError, match="append-only"):
        check_table(spark, "declared", True)


@pytest.mark.parametrize("mapped", [False, True])
def test_other_columns_are_replaced_and_the_rest_stays(spark, mapped, monkeypatch):
    name, properties = f"other_{mapped}", f"{PROPERTIES}, {MAPPED}" if mapped else PROPERTIES
    spark.sql(
        f"CREATE TABLE {name} (id INT COMMENT 'who', day INT) USING delta PARTITIONED BY (day) "
        f"COMMENT 'Who calls whom' TBLPROPERTIES ({properties})"
    )
    spark.sql(f"ALTER TABLE {name} ADD CONSTRAINT dated CHECK (day > 0)")
    spark.sql(f"INSERT INTO {name} VALUES (1, 1)")
    if mapped:
        with pytest.raises(InputError, match=r"columns that the output lacks \(day\)"):
            check_table(spark, name, True)
        spark.sql(f"ALTER TABLE {name} UNSET TBLPROPERTIES ('delta.enableChangeDataFeed')")
    with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):
        patch.setattr(to_catalog, "_overwrite", lambda *_: 1 / 0)
        write(frame(spark, NEW), 2, name)
    assert "delta.constraints.dated" in catalog.properties(spark, name)
    write(frame(spark, NEW), 2, name)
    detail, schema = definition(spark, name)
    assert rows_of(spark.table(name)) == NEW and schema.names == ["id", "community"]
    assert (detail["description"], schema["id"].metadata["comment"]) == ("Who calls whom", "who")
    assert detail["properties"]["note"] == "hourly run"
    assert ("delta.columnMapping.mode" in detail["properties"]) == mapped


def test_a_commit_that_lost_a_part_is_rolled_back(spark, tmp_path, monkeypatch):
    def lose_a_part(*arguments, overwrite=to_catalog._overwrite):
        old = set(tmp_path.glob("part-*"))
        overwrite(*arguments)
        max(set(tmp_path.glob("part-*")) - old).unlink()

    name = f"delta.`{tmp_path}`"
    write(frame(spark, OLD), 8, name)
    monkeypatch.setattr(to_catalog, "_overwrite", lose_a_part)
    with pytest.raises(IntegrityError, match="back at its version 0"):
        write(frame(spark, NEW), 9, name)
    rows, sidecar = catalog.read_membership(spark, name)
    assert (rows_of(rows), sidecar["next_community"]) == (OLD, 8)
