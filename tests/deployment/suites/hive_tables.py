"""Needs a session whose Hive metastore refuses renames."""

import pytest

from commspark.errors import InputError, IntegrityError
from commspark.storage import catalog
from commspark.write.to_catalog import check_table
from tests.deployment.support import CLIQUES, as_sets, clique_ring, command
from tests.storage.test_catalog import NEW, OLD, frame, rows_of, write


def test_the_same_command_serves_two_nights_with_no_rename(spark):
    spark.createDataFrame(clique_ring()).write.format("parquet").saveAsTable("calls")
    with pytest.raises(Exception, match="cannot be renamed here"):
        spark.sql("ALTER TABLE calls RENAME TO texts")
    job = ("detect", "--input-table", "calls", "--output-table", "groups", "--overwrite")
    job += ("--initial-table", "groups", "--allow-missing-initial")
    assert command(*job) == 0
    spark.sql("INSERT INTO calls VALUES ('new\\na', 'new-b')")
    assert command(*job) == 0
    assert as_sets(spark.table("groups").toPandas()) == [*CLIQUES, {"new\na", "new-b"}]
    assert {table.name for table in spark.catalog.listTables()} == {"calls", "groups"}
    assert command(*job[:3], "--output-table", "default.calls", "--overwrite") == 2


def test_a_table_of_text_takes_the_ids_that_it_can_hold(spark):
    spark.sql("CREATE TABLE lines (id STRING, community BIGINT) STORED AS TEXTFILE")
    write(frame(spark, OLD), name="lines")
    with pytest.raises(IntegrityError, match="has 4 rows.*USING parquet"):
        write(frame(spark, NEW), name="lines")
    assert rows_of(spark.table("lines")) == OLD
    assert catalog.describe(spark, "lines").provider == "hive"


def test_a_table_that_hive_will_not_fill_is_refused_before_the_work(spark):
    spark.sql(
        "CREATE TABLE strict (id STRING) PARTITIONED BY (community BIGINT) STORED AS TEXTFILE"
    )
    with pytest.raises(InputError, match="strict mode"):
        check_table(spark, "strict", True)
