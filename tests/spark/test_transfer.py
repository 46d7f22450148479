"""Large tables on their way to the driver and back."""

import hashlib
import os

import pandas as pd
import pyarrow as pa
import pytest

import commspark
from commspark.spark.runtime import transfer


@pytest.mark.portable
@pytest.mark.parametrize("limit", [10_000, 2000], ids=["as rows", "as distinct edges"])
def test_a_graph_that_travels_in_many_parts_arrives_whole(spark, monkeypatch, tmp_path, limit):
    monkeypatch.setattr(transfer, "_BYTES_IN_A_TASK", 40_000)
    monkeypatch.setattr(transfer, "_BYTES_IN_A_QUERY", 70_000)
    monkeypatch.setattr(transfer, "_ROWS_IN_A_CHUNK", 100)
    ids = [hashlib.sha256(str(number).encode()).hexdigest() for number in range(3000)]
    edges = pd.DataFrame({"src": ids[::2] * 2, "dst": ids[1::2] * 2})
    options = {"local_edge_limit": limit, "scratch_dir": str(tmp_path), "effort": "fast"}
    with commspark.detect(spark.createDataFrame(edges), **options) as result:
        assert result.summary["total_weight"] == len(edges)
        assert set(map(frozenset, result.to_sets())) == set(map(frozenset, edges.to_numpy()))
        assert list(tmp_path.rglob("*.parquet"))  # the membership, which is too large for the heap
    assert not list(tmp_path.iterdir())


@pytest.mark.slow
def test_what_was_collected_does_not_stay_in_the_heap(spark):
    def heap():
        spark._jvm.System.gc()
        runtime = spark._jvm.Runtime.getRuntime()
        return runtime.totalMemory() - runtime.freeMemory()

    def noise(batches):
        for batch in batches:
            yield pa.record_batch({"chunk": [os.urandom(10_000) for _ in range(len(batch))]})

    chunks, before = spark.range(0, 8000, 1, 8).mapInArrow(noise, "chunk binary"), heap()
    assert sum(len(chunk) for (chunk,) in transfer.collect_rows(chunks, 80_000_000)) == 80_000_000
    assert heap() - before < 60_000_000
