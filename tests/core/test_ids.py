"""Ids come back in the type that they came in."""

import datetime
import uuid
from decimal import Decimal

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import commspark
from commspark import InputError, cli
from commspark.kernels import text
from commspark.local import id_numbering
from commspark.spark.runtime.transfer import upload

SRC, DST = [0, 1, 2, 2, 3, 4, 5], [1, 2, 0, 3, 4, 5, 3]
IDS = {
    "decimal": pa.array([Decimal(10**30 + i) for i in range(6)], pa.decimal128(38, 0)),
    "fraction": pa.array([Decimal(i) / 4 for i in range(6)], pa.decimal128(6, 2)),
    "binary": pa.array([bytes([255, i, 0]) for i in range(6)]),
    "date": pa.array([datetime.date(1999, 12, 26 + i) for i in range(6)]),
    "float": pa.array([2.0**52 + i for i in range(6)]),
    "uint64": pa.array([7, *range(2**64 - 5, 2**64)], pa.uint64()),
}
if hasattr(pa, "uuid"):
    octets = pa.array([uuid.UUID(int=i << 120).bytes for i in range(6)], pa.binary(16))
    IDS["uuid"] = pa.ExtensionArray.from_storage(pa.uuid(), octets)


def triangles(name):
    ids = IDS[name]
    halves = [set(ids[:3].to_pylist()), set(ids[3:].to_pylist())]
    return pa.table({"src": ids.take(SRC), "dst": ids.take(DST)}), halves


@pytest.mark.parametrize("name", IDS)
def test_ids_keep_their_type_on_one_node(name, tmp_path):
    edges, halves = triangles(name)
    result = commspark.detect(edges)
    assert result.to_sets() == halves and result._arrow("affinities")["id"].type == IDS[name].type
    assert commspark.detect(edges, initial=result).summary["shared_vertices"] == 6
    assert commspark.score(edges, result.membership, result)["ari"] == 1
    assert commspark.detect(edges, bipartite=True)._arrow("membership")["id"].type == IDS[name].type
    result.report(tmp_path / "page.html")
    result.export(tmp_path / "graph.gexf")


@pytest.mark.parametrize("output", ["out.csv", "out.parquet"])
@pytest.mark.parametrize("name", IDS)
def test_the_ids_of_a_stored_output_match_the_graph_again(name, output, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    pq.write_table(triangles(name)[0], "edges.parquet")
    job = f"detect edges.parquet -o {output} --initial {output} --allow-missing-initial "
    for _ in range(2):
        assert cli.main(f"{job} --overwrite --summary run.json".split()) == 0
    assert pd.read_json("run.json", typ="series")["shared_vertices"] == 6
    if output == "out.parquet":
        assert pq.read_schema(output).field("id").type == IDS[name].type


@pytest.mark.parametrize("limit", [100, pytest.param(5, marks=pytest.mark.slow)])
@pytest.mark.parametrize("name", ["decimal", "binary", "date", "float"])
def test_ids_keep_their_type_on_spark(spark, on_spark, name, limit):
    edges, halves = triangles(name)
    frame = upload(spark, edges)
    previous = pa.table({"id": IDS[name], "community": [7, 7, 7, 3, 3, 3]})
    result = on_spark(frame, limit, initial=previous)
    assert result.membership.schema["id"].dataType == frame.schema["src"].dataType
    assert result.to_sets() == halves[::-1] and result.summary["shared_vertices"] == 6


@pytest.mark.parametrize(("value", "cause"), [(2.0**53, "may have lost digits"), (1.5, "whole")])
def test_a_float_that_is_not_exact_is_refused(detect, value, cause):
    with pytest.raises(InputError, match=cause):
        detect(pd.DataFrame({"src": [1.0, value], "dst": [2, 3]}))


def test_boolean_weights_are_0_and_1(detect):
    options = {} if detect is commspark.detect else {"limit": 10}
    edges = pd.DataFrame({"src": [1, 2], "dst": [2, 3], "weight": [True, False]})
    assert detect(edges, **options).to_sets() == [{1, 2}, {3}]


@given(st.lists(st.text("ab\0é", max_size=20), min_size=2), st.sampled_from(["", "a long prefix"]))
@settings(deadline=None, derandomize=True)
def test_strings_are_numbered_by_their_hashes_as_by_sorting(texts, prefix):
    texts = [prefix + each for each in texts]
    columns = [
        pa.chunked_array([pa.array(texts)[1:]]),
        pa.chunked_array([texts], pa.large_string()),
    ]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("commspark.core.ids.string_numbering.MANY_STRINGS", 0)
        patch.setattr(id_numbering, "_BATCH_ROWS", 3)
        patch.delattr(id_numbering, "_by_arrow")
        ids, (_, codes) = id_numbering.number_ids(columns)
    assert ids.to_pylist() == sorted(set(texts)) and ids.take(codes).to_pylist() == texts


def test_strings_that_share_a_hash_stay_apart(monkeypatch):
    monkeypatch.setattr("commspark.core.ids.string_numbering.MANY_STRINGS", 0)
    monkeypatch.setattr(text, "hash_each", lambda data, offsets, out: out.fill(0))
    for names in (["b", "a"], ["123456789b", "123456789a"]):
        ids, (codes,) = id_numbering.number_ids([pa.chunked_array([names])])
        assert ids.to_pylist() == sorted(names) and np.array_equal(codes, [1, 0])
