"""Rows that lack an end are an error, unless ``skip_empty_ids`` leaves them out."""

import json

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import commspark
from commspark import InputError, cli
from commspark.read import streaming
from commspark.read.files import read_graph
from commspark.read.options import ReadOptions
from commspark.read.text import text_table
from tests.oracles import planted

NOTICE = "Left out 2 rows that lack an end"
TEXTS = {
    "text.csv": "src,dst,weight\na,b,1\nx,,\nb,c,2\n,y,oops\n",
    "quoted.csv": 'src,dst,weight\n"a","b",1\n"x","",1\n"b","c",2\n"","y",1\n',
    "first.csv": "src,dst,weight\n9,,1\n1,2,1\n2,3,2\n,8,1\n",
    "bare.tsv": "1\t2\t1\n" + "2\t3\t0\n" * 200 + "2\t3\t2\n9\t\t1\n\t8\t1\n",
    "lines.jsonl": '{"src":"x","dst":null}\n{"src":"a","dst":"b","weight":1}\n'
    '{"src":"b","dst":"c","weight":2}\n{"dst":"y","weight":1}\n',
}


def with_gaps(edges):
    """The table with two more rows, each of which has one end that no other row has."""
    gaps = edges[:2].assign(src=[7000, None], dst=[None, 7001])
    ends = {"src": "Int64", "dst": "Int64"}
    return pd.concat([edges[:150].astype(ends), gaps.astype(ends), edges[150:].astype(ends)])


@pytest.mark.parametrize("name", TEXTS)
def test_the_cure_that_a_file_names_leaves_its_rows_out(tmp_path, caplog, name):
    (path := tmp_path / name).write_text(TEXTS[name])
    with pytest.raises(InputError, match="--skip-empty-ids"):
        commspark.detect(path)
    summary = commspark.detect(path, skip_empty_ids=True).summary
    assert (summary["vertices"], summary["edges"], summary["total_weight"]) == (3, 2, 3)
    assert caplog.text.count(NOTICE) == 1


@pytest.mark.parametrize(
    "ids",
    [
        pa.array([1, None, 2, None]),
        pa.array([1.0, np.nan, 2.0, None]),
        pa.array(["1", "", "2", None]),
        pa.array(["1", "", "2", None]).dictionary_encode(),
        pa.array([b"1", b"", b"2", None]),
    ],
    ids=lambda ids: str(ids.type),
)
def test_null_nan_and_empty_text_all_lack_an_end(caplog, ids):
    edges = pa.table({"src": ids.take([2, 0, 0, 0]), "dst": ids, "weight": [1, None, 2, -1]})
    with pytest.raises(InputError, match="skip_empty_ids=True"):
        commspark.detect(edges, weight=None)
    assert commspark.detect(edges, skip_empty_ids=True).summary["total_weight"] == 3
    assert NOTICE in caplog.text


def test_every_function_gives_what_it_gives_without_those_rows():
    edges = planted().astype({"src": "Int64", "dst": "Int64"})
    gappy, skip = with_gaps(edges), {"skip_empty_ids": True}
    result = commspark.detect(edges)
    assert commspark.detect(gappy, **skip).membership.equals(result.membership)
    assert commspark.score(gappy, result, **skip) == commspark.score(edges, result)
    assert commspark.scan(gappy, **skip).equals(commspark.scan(edges))
    assert commspark.local_centrality(gappy, **skip).equals(commspark.local_centrality(edges))


def test_a_table_with_no_such_row_gets_no_notice(caplog):
    commspark.detect([(1, 2)], skip_empty_ids=True)
    assert "Left out" not in caplog.text


def test_a_streamed_file_counts_skipped_rows_over_all_its_batches(tmp_path, monkeypatch, caplog):
    monkeypatch.setattr(streaming, "LEAST_ROWS", 1)
    monkeypatch.setattr(streaming, "_BATCH_ROWS", 151)
    edges, path = planted(), tmp_path / "edges.parquet"
    pq.write_table(pa.Table.from_pandas(with_gaps(edges), preserve_index=False), path)
    assert commspark.detect(path, skip_empty_ids=True).to_sets() == (
        commspark.detect(edges).to_sets()
    )
    assert caplog.text.count(NOTICE) == 1


def test_the_commands_take_the_flag_and_the_config_key(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "e.csv").write_text("day,src,dst\n1,a,b\n1,b,\n2,a,b\n3,,a\n")
    (tmp_path / "job.toml").write_text("skip_empty_ids = true\n")
    for line in (
        "detect e.csv -o m.csv --config job.toml --by day",
        "score e.csv m.csv --skip-empty-ids --by day",
        "report e.csv m.csv -o page.html --skip-empty-ids --by day",
        "scan e.csv --skip-empty-ids",
    ):
        assert cli.main(line.split()) == 0
        assert NOTICE in capsys.readouterr().err
    assert sorted(pd.read_csv("m.csv")["day"]) == [1, 1, 2, 2]
    assert cli.main(["estimate", "e.csv", "--skip-empty-ids"]) == 0
    assert json.loads(capsys.readouterr().out)["engine"] == "local"


@pytest.mark.parametrize("by", [None, pytest.param("day", marks=pytest.mark.slow)])
def test_spark_leaves_out_the_rows_that_lack_an_end(spark, on_spark, caplog, by):
    edges = planted()
    rows = [(str(a), float(b), 1) for a, b in zip(edges.src, edges.dst)]
    rows += [("", 7000.0, 1), ("7001", None, 2), ("7002", np.nan, 1)]
    table = spark.createDataFrame(rows, "src string, dst double, day int")
    result = on_spark(table, len(edges) * 2 // 3, skip_empty_ids=True, by=by)
    assert result.summary["vertices"] == len({*edges.src, *edges.dst})
    assert caplog.text.count("Left out 3 rows") == 1


@pytest.mark.parametrize(
    "name, text",
    [
        ("e.csv", 'src,dst\n1,2\n3,\n"",4\n'),
        ("e.jsonl", '{"src":1,"dst":2}\n{"src":3}\n{"src":null,"dst":4}\n'),
    ],
)
def test_executors_read_an_empty_end_as_null(spark, tmp_path, monkeypatch, name, text):
    monkeypatch.setattr(text_table, "DRIVER_BYTES", 0)
    (tmp_path / name).write_text(text)
    edges = read_graph(tmp_path / name, ReadOptions(skip_empty_ids=True), spark).edges
    assert edges.inputFiles()[0].endswith(name)
    found = list(map(tuple, edges.collect()))
    assert found[0] == (1, 2) and [None in row for row in found] == [False, True, True]
    on_driver = read_graph(tmp_path / name, ReadOptions(skip_empty_ids=True)).edges
    assert found == [tuple(row.values()) for row in on_driver.to_pylist()]
