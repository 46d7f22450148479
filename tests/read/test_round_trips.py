"""The command can read back its own output and match it to the graph, for each kind of id."""

import json

import pandas as pd
import pyarrow.parquet as pq
import pytest

import commspark
from commspark.cli import main
from tests.read.doors import inputs
from tests.read.reading import saved
from tests.read.test_id_types import KEYS, TYPES, series
from tests.read.test_kinds import DIRECTED, TWO_SIDED

SHOPS = "Shop.Name,account,device\n=a,1,1\n=a,2,x\n,1,x\n,2,x\n007,3,y\n"


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def round_trip(capsys, *graph, safe=()):
    assert main(["detect", *graph, "-o", "m.csv", "--summary", "s.json", *safe]) == 0
    assert main(["detect", *graph, "-o", "n.csv", "--initial", "m.csv", *safe]) == 0
    assert "lacks" not in capsys.readouterr().err
    assert main(["score", graph[0], "m.csv", *graph[1:]]) == 0
    with open("s.json") as summary:
        expected = json.load(summary)["modularity"]
    assert json.loads(capsys.readouterr().out)["modularity"] == pytest.approx(expected)
    pd.testing.assert_frame_equal(pd.read_csv("m.csv"), pd.read_csv("n.csv"))
    return pd.read_csv("m.csv")


@pytest.mark.parametrize("name", sorted(TYPES.keys() - {"time", "zoned"}))  # those are for keys
def test_ids_of_each_type(name, capsys):
    edges = pd.DataFrame({"src": series(name), "dst": series(name)})
    found = commspark.detect(edges).membership["id"]
    assert (found.dtype, set(found)) == (edges["src"].dtype, set(edges["src"]))
    pq.write_table(inputs(edges).source.edges, "edges.parquet")
    assert len(round_trip(capsys, "edges.parquet")) == 2


@pytest.mark.parametrize("name", [*TYPES, *KEYS])
def test_keys_of_each_type(name, capsys):
    keys = series(name).reindex(range(3))
    edges = pd.DataFrame({"src": 1, "dst": 2, "key": keys})
    found = commspark.detect(edges, by="key").groups["key"]
    assert (found.dtype, set(found.dropna())) == (keys.dtype, set(keys.dropna()))
    pq.write_table(inputs(edges, by="key").source.edges, "edges.parquet")
    assert len(round_trip(capsys, "edges.parquet", "--by", "key")) == 6


@pytest.mark.parametrize("name", [*DIRECTED, *TWO_SIDED])
def test_files_with_directions_or_sides(name, tmp_path, capsys):
    saved(tmp_path, {**DIRECTED, **TWO_SIDED}[name][0], name)
    found = round_trip(capsys, name, "--directed" if name in DIRECTED else "--bipartite")
    assert name in DIRECTED or len(found) == len(TWO_SIDED[name][2])


@pytest.mark.parametrize("engine", ["local", pytest.param("spark", marks=pytest.mark.slow)])
def test_groups_of_two_sides_in_a_spreadsheet(engine, tmp_path, capsys, request):
    if engine == "spark":
        request.getfixturevalue("spark")
    saved(tmp_path, SHOPS)
    graph = ("edges.csv", "--by", "shop.name", "--bipartite", "--engine", engine)
    found = round_trip(capsys, *graph, safe=["--spreadsheet-safe"])
    assert (list(found), len(found)) == (["shop.name", "side", "id", "community"], 9)
