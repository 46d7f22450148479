"""Ids that are not whole numbers, on their way through the blocks."""

import datetime
from decimal import Decimal

import networkx as nx
import numpy as np
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pyspark.sql import functions as F

from commspark.spark import communities
from commspark.spark.graph import id_bytes
from commspark.spark.graph.id_keys import Keys
from tests.oracles import check, frame

UUIDS = st.uuids().map(str)
NEARLY_UUIDS = st.builds(
    lambda text, at, other: text[:at] + other + text[at + 1 :],
    UUIDS,
    st.integers(0, 36),
    st.sampled_from(["", "-", "A", "g", "0", "\0"]),
)
PLAIN = {
    pa.string(): st.text(max_size=100) | UUIDS | NEARLY_UUIDS,
    pa.binary(): st.binary(max_size=130),
    pa.date32(): st.dates(datetime.date(1800, 1, 1)),
    pa.decimal128(38, 2): st.integers(-(10**25), 10**25).map(lambda n: Decimal(n) / 100),
    pa.int32(): st.integers(-(2**31), 2**31 - 1),
    pa.float64(): st.integers(-(2**50), 2**50).map(float),
}


@settings(max_examples=300, derandomize=True, deadline=None)
@given(st.sampled_from(list(PLAIN)), st.booleans(), st.data())
def test_encoded_ids_come_back_from_their_records_and_sort_as_the_ids_do(kind, sided, data):
    values = st.tuples(st.booleans(), PLAIN[kind]) if sided else PLAIN[kind]
    ids = data.draw(st.lists(values, min_size=2, max_size=8, unique=True))
    kind = pa.struct([("is_dst", pa.bool_()), ("id", kind)]) if sided else kind
    column = pa.array(ids, kind)[1:]
    records = id_bytes.to_records(np.arange(len(column)), id_bytes.encode(column))
    keys, encoded = id_bytes.from_records(id_bytes.in_order(records[::-1].copy()))
    assert keys.tolist() == list(range(len(column))) and id_bytes.decode(encoded, kind) == column
    smallest = id_bytes.smallest(np.zeros(len(keys), np.int64), encoded)[1]
    assert smallest.to_pylist() == [min(encoded.to_pylist())]
    assert sorted(keys, key=encoded.to_pylist().__getitem__) == sorted(
        keys, key=ids[1:].__getitem__
    )


@pytest.mark.parametrize("partitions", [1, 2], ids=["in one task", "in two"])
def test_two_ids_with_one_hash_stay_apart(spark, on_spark, monkeypatch, partitions):
    real = Keys.of

    def colliding(self, ids):
        return real(self, ids if self.salt else F.when(ids == "b0", "a0").otherwise(ids))

    monkeypatch.setattr(Keys, "of", colliding)
    parts = [nx.complete_graph([f"{group}{i}" for i in range(4)]) for group in "ab"]
    one, other = (spark.createDataFrame(frame(part)).coalesce(1) for part in parts)
    result = on_spark(one.union(other).coalesce(partitions), limit=99)
    assert check(result, nx.union_all(parts)) == list(map(set, parts))


@pytest.mark.portable
def test_many_communities_with_long_ids_are_numbered_in_blocks(on_spark, monkeypatch):
    monkeypatch.setattr(communities, "BROADCAST_ROWS", 0)
    graph = nx.disjoint_union_all([nx.complete_graph(2 + size % 3) for size in range(30)])
    graph = nx.relabel_nodes(
        graph, lambda v: "https://example.org/" * (v % 5) + str(v * 7919 % 101)
    )
    assert len(check(on_spark(frame(graph), limit=5), graph)) == 30
