"""Needs a session on the metastore of Hive 4, which makes a table without transactions external."""

import pytest

from commspark.errors import InputError
from commspark.storage import catalog
from commspark.write.to_catalog import check_table
from tests.deployment.support import CLIQUES, as_sets, clique_ring, command
from tests.storage.test_catalog import NEW, frame, rows_of, write


def test_the_second_night_replaces_the_table_of_the_first(spark, tmp_path):
    clique_ring().to_csv(tmp_path / "calls.csv", index=False)
    job = ("detect", tmp_path / "calls.csv", "--output-table", "groups", "--overwrite")
    job += ("--initial-table", "groups", "--allow-missing-initial")
    assert command(*job) == 0
    assert spark.catalog.getTable("groups").tableType == "EXTERNAL"
    with (tmp_path / "calls.csv").open("a") as calls:
        calls.write("new-a,new-b\n")
    assert command(*job) == 0
    assert as_sets(spark.table("groups").toPandas()) == [*CLIQUES, {"new-a", "new-b"}]
    assert catalog.read_sidecar(spark, "groups")["next_community"] == 7
    assert catalog.drafts_of(spark, "groups") == []


def test_a_table_with_other_columns_is_made_anew(spark):
    spark.sql("CREATE TABLE narrow USING parquet AS SELECT 1 AS id, 2 AS cluster")
    write(frame(spark, NEW), name="narrow")
    assert rows_of(spark.table("narrow")) == NEW


def test_a_table_that_its_owner_made_external_is_still_refused(spark, tmp_path):
    spark.sql(f"CREATE TABLE theirs (id STRING, community BIGINT) USING orc LOCATION '{tmp_path}'")
    with pytest.raises(InputError, match="external table"):
        check_table(spark, "theirs", True)
