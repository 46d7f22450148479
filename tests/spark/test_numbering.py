"""Row numbers that span partitions."""

import pytest
from pyspark.sql import functions as F

from commspark.spark.runtime.spark_table import number_rows


@pytest.mark.portable
def test_rows_are_numbered_densely_in_order_across_partitions(spark, store):
    # Rows heavy enough that adaptive execution does not merge the sorted partitions into one.
    ballast = F.concat(
        *(F.sha2((F.col("id") + n).cast("string"), 512) for n in range(0, 9000, 3000))
    )
    df = spark.range(20_000, numPartitions=3).withColumn("size", F.col("id") * 7 % 13)
    df = df.withColumn("ballast", F.concat(ballast, F.reverse(ballast)))
    numbered = number_rows(df, [F.desc("size"), F.col("id")], "number", store, start=2**40)
    rows = numbered.select("number", "id", F.spark_partition_id()).collect()
    order = sorted(range(20_000), key=lambda v: (-(v * 7 % 13), v))
    assert sorted(row[:2] for row in rows) == list(enumerate(order, 2**40))
    assert len({row[2] for row in rows}) > 1


def test_no_rows_get_no_numbers(spark, store):
    numbered = number_rows(spark.range(0), [F.col("id")], "number", store)
    assert (numbered.collect(), numbered.dtypes) == ([], [("id", "bigint"), ("number", "bigint")])
