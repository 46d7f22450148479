"""Needs a session over Spark Connect, whose server this process has started."""

import ipaddress
import os

import psutil
import pyarrow as pa

import commspark
from commspark.spark.runtime import transfer


def is_loopback(address):
    found = ipaddress.ip_address(address)
    return (getattr(found, "ipv4_mapped", None) or found).is_loopback


def test_the_server_listens_on_loopback_alone(spark):
    assert spark.range(3).count() == 3
    listening = [
        socket.laddr
        for process in psutil.Process().children(recursive=True)
        for socket in process.net_connections()
        if socket.status == psutil.CONN_LISTEN
    ]
    assert spark.client._builder.port in [address.port for address in listening]
    assert [address for address in listening if not is_loopback(address.ip)] == []


def long_ids(batches):
    """Ids of 300 characters that no compression shortens by more than half."""
    for batch in batches:
        ends = [[os.urandom(150).hex() for _ in range(len(batch))] for _ in range(2)]
        yield pa.RecordBatch.from_arrays(list(map(pa.array, ends)), ["src", "dst"])


def test_a_result_that_is_larger_than_one_message_needs_no_scratch_dir(spark):
    edges = spark.range(0, 500_000, 1, 16).mapInArrow(long_ids, "src string, dst string")
    with commspark.detect(edges, effort="fast") as result:
        assert result.membership.count() == 1_000_000
        assert result.membership.select("community").distinct().count() == 500_000


def test_a_table_that_is_larger_than_one_message_is_uploaded_whole(spark):
    table = pa.table({"n": range(150_000), "noise": [os.urandom(1000) for _ in range(150_000)]})
    totals = transfer.upload(spark, table).selectExpr("sum(n)", "sum(length(noise))")
    assert tuple(totals.first()) == (sum(range(150_000)), 150_000_000)
