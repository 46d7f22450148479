"""The columns of ``by``, and ``side``, are read from every kind of input, and written back."""

import json
from collections import Counter

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from commspark import InputError
from commspark.cli import choose_engine
from commspark.cli.flags import EngineFlags, Request
from commspark.read.options import Location, ReadOptions
from commspark.write.drafts import publish
from commspark.write.to_catalog import check_table, draft_in_catalog
from tests.read.doors import inputs
from tests.read.formats.samples import workbook
from tests.read.reading import graph, previous_run, read_membership, read_vertices, rows, saved
from tests.write.writing import write_table

NAMES = ["Shop.Name", "from", "Day", "to", "weight"]
ROWS = [("007", 1, 5, 2, 0.5), (None, 1, None, 3, 1.0), ("7", 2, 6, 3, 2.0)]
BY = ["shop.name", "day"]
EDGES = Counter((src, dst, weight, shop, day) for shop, src, day, dst, weight in ROWS)
TABLE = pa.table(list(zip(*ROWS)), NAMES)


def text(mark):
    lines = (mark.join("" if x is None else str(x) for x in row) for row in [NAMES, *ROWS])
    return "\n".join(lines) + "\n"


def parquet(table):
    sink = pa.BufferOutputStream()
    pq.write_table(table, sink)
    return sink.getvalue().to_pybytes()


FILES = {
    "a.csv": lambda: text(","),
    "a.tsv": lambda: text("\t"),
    "titled.csv": lambda: "Sales;;;;\n" + text(";"),
    "wide.csv": lambda: text(",").encode("utf-16"),
    "by-line.csv": lambda: text(",") + "# the end\n",
    "a.jsonl": lambda: "".join(json.dumps(row) + "\n" for row in TABLE.to_pylist()),
    "a.parquet": lambda: parquet(TABLE),
    "a.xlsx": lambda: workbook(A=[NAMES, *ROWS]),
}
MEMBERSHIP = pa.table(
    {
        "shop, or\tsite": ["=1+1", None, "007", "'a"],
        "day": [None, 5, 5, 6],
        "side": ["src", "dst", "src", "src"],
        "id": [1, 1, 2, 3],
        "community": [0, 0, 1, 0],
    }
)
EXTRA = ("side", "shop, or\tsite", "day")
READ_BACK = rows(MEMBERSHIP.select(["id", "community", *EXTRA]))


def request(edges, vertices=None, **keywords):
    return Request(edges, vertices, ReadOptions(), EngineFlags(), keywords)


@pytest.mark.parametrize("name", FILES)
def test_a_file_gives_its_keys_under_the_names_that_were_asked_for(name, tmp_path):
    path = saved(tmp_path, FILES[name](), name)
    by_the_command = choose_engine.read_inputs(request(Location(str(path)), by=BY), None)
    for read in (inputs(path, by=BY), by_the_command):
        edges = read.source.edges
        assert (edges.column_names[3:], rows(edges)) == (BY, EDGES)
    with pytest.raises(InputError, match="no column 'week', which by="):
        inputs(path, by="week")


@pytest.mark.parametrize("held", [pa.table, lambda x: x.to_pandas(integer_object_nulls=True)])
def test_a_table_gives_its_keys_under_the_names_that_were_asked_for(held):
    source = inputs(held(TABLE), by=BY).source
    assert (source.edges.column_names, rows(source.edges)) == (source.columns + BY, EDGES)


@pytest.mark.parametrize(
    ("names", "by", "expected"),
    [
        (["source", "a", "b"], "source", (1, 2, 0)),
        (["from", "to", "weights"], "weights", (0, 1, 2)),
        (["Day", "src", "dst", "day"], "day", (1, 2, 3)),
        (["From", "from", "to"], "From", (1, 2, 0)),
        ([0, 1, "day"], "day", (0, 1, 2)),
    ],
)
def test_a_key_is_never_an_end_or_the_weight(names, by, expected):
    source = inputs(pd.DataFrame([range(len(names))], columns=names), by=by).source
    assert rows(source.edges) == {expected: 1}
    assert len({name.lower() for name in source.edges.column_names}) == 3


def test_a_key_must_be_one_column_of_its_own():
    with pytest.raises(InputError, match="columns of its own"):
        inputs(TABLE, src="Day", by="day")
    with pytest.raises(InputError, match="two columns named like 'day'"):
        inputs(TABLE.append_column("DAY", TABLE["Day"]), by="day")


@pytest.mark.parametrize("name", ["a.csv", "a.jsonl"])
def test_an_empty_file_has_its_keys(name, tmp_path):
    assert graph(saved(tmp_path, "", name), by=BY).edges.column_names == ["src", "dst", *BY]


def test_keys_that_look_alike_get_a_warning(tmp_path, caplog):
    graph(saved(tmp_path, "src,dst,shop\n1,2,Acme\n1,2,\n1,2,None\n1,2,acme\n"), by="shop")
    assert "both 'Acme' and 'acme'" in caplog.text


def partitioned(folder):
    for place in ("Shop=007/day=5", "Shop=a b+c%2Fd/day=__HIVE_DEFAULT_PARTITION__"):
        saved(folder, parquet(pa.table({"src": [1], "dst": [2]})), f"parts/{place}/0.parquet")
    return folder / "parts", Counter([(1, 2, "007", 5), (1, 2, "a b+c/d", None)])


def test_the_folders_of_a_partitioned_table_give_keys(tmp_path):
    path, expected = partitioned(tmp_path)
    assert rows(graph(path, by=["shop", "day"]).edges) == expected


@pytest.mark.parametrize("safe", [False, True])
@pytest.mark.parametrize("name", ["m.csv", "m.tsv", "m.parquet", "folder"])
def test_a_membership_is_read_back_with_its_sides_and_keys(name, safe, tmp_path):
    write_table(MEMBERSHIP, tmp_path / name, False, sidecar={}, spreadsheet_safe=safe)
    assert rows(previous_run(tmp_path / name, extra=EXTRA).membership) == READ_BACK
    if name == "m.csv":
        assert ("'=1+1" in (tmp_path / name).read_text("utf-8")) == safe


@pytest.mark.parametrize("as_file", [False, True])
def test_vertices_need_a_side_and_a_membership_may_lack_one(as_file, tmp_path, caplog):
    def given(**columns):
        frame = pd.DataFrame({name: [value] for name, value in columns.items()})
        return saved(tmp_path, frame.to_csv(index=False, sep=";")) if as_file else frame

    job = inputs(TABLE, given(DAY=5, Side="dst", account="a"), bipartite=True, by="day")
    assert job.source.vertices.to_pylist() == [{"id": "a", "side": "dst", "day": 5}]
    found = job.read_membership(given(day=5, node="a", cluster=1), "truth").membership
    assert found.to_pylist() == [{"id": "a", "community": 1, "day": 5}]
    with pytest.raises(InputError, match="no column 'day'"):
        job.read_membership(given(id="a", community=1), "truth")
    with pytest.raises(InputError, match="no column 'side'"):
        inputs(TABLE, given(id="a"), bipartite=True)
    inputs(TABLE).read_membership(given(side="src", id="a", community=1), "truth")
    assert caplog.text.count("pass bipartite=True") == 1


@pytest.mark.slow
def test_spark_reads_the_same_keys(spark, tmp_path, monkeypatch):
    monkeypatch.setattr("commspark.read.text.text_table.DRIVER_BYTES", 0)
    for name in ("a.csv", "a.jsonl", "a.parquet", "wide.csv"):
        edges = graph(saved(tmp_path, FILES[name](), name), spark, by=BY).edges
        assert (edges.columns[3:], rows(inputs(edges, by=BY).source.edges)) == (BY, EDGES)
        assert bool(edges.inputFiles()) == (name != "wide.csv")
    path, expected = partitioned(tmp_path)
    assert rows(graph(path, spark, by=["shop", "day"]).edges) == expected
    mixed = saved(tmp_path, "src,dst\n7,a\n")
    assert rows(graph(mixed, spark, bipartite=True).edges) == {(7, "a"): 1}
    listed = saved(tmp_path, "day,side,id\n,src,1\n")
    assert rows(read_vertices(listed, spark, extra=["side", "day"])) == {(1, "src", None): 1}


@pytest.mark.slow
def test_spark_writes_keys_and_reads_them_back(spark, tmp_path):
    names = ["shop.name", *MEMBERSHIP.column_names[1:]]
    frame = spark.createDataFrame(list(rows(MEMBERSHIP)), names)
    extra = ("side", "shop.name", "day")
    write_table(frame, tmp_path / "m.csv", False, sidecar={}, spreadsheet_safe=True)
    assert rows(previous_run(tmp_path / "m.csv", spark, extra=extra).membership) == READ_BACK
    write_table(frame, tmp_path / "folder", False)
    assert rows(read_membership(tmp_path / "folder", spark, extra=extra)) == READ_BACK
    place = Location("with_keys", is_table=True)
    try:
        for _ in range(2):
            check_table(spark, place.name, True, extra)
            publish([draft_in_catalog(frame, place.name, True, None, {})])
        asked = request(place, place, bipartite=True, by=BY)
        assert rows(choose_engine.read_membership(place, asked, spark).membership) == READ_BACK
    finally:
        spark.sql(f"DROP TABLE IF EXISTS {place.name}")
