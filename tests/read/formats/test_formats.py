import gzip
import math
import sys
from collections import Counter

import networkx as nx
import pytest
import scipy.io
import scipy.sparse

from commspark import InputError
from commspark.errors import SetupError
from tests.read.formats.samples import GEXF, GML, GRAPHML, MATRIX, METIS, PAJEK, SAMPLES
from tests.read.reading import edges, graph, rows, saved

SAVED_AS = {
    "plain": str.encode,
    "windows": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "packed": lambda text: gzip.compress(text.encode("utf-8-sig")),
}


def undirected(found):
    return Counter((frozenset(row[:2]), *row[2:]) for row in found)


def check(tables, name):
    _, expected, vertices = SAMPLES[name]
    assert undirected(rows(tables.edges).elements()) == undirected(expected)
    assert rows(tables.vertices) == Counter((vertex,) for vertex in vertices)


@pytest.mark.parametrize("save", SAVED_AS)
@pytest.mark.parametrize("name", SAMPLES)
def test_a_format_keeps_repeated_edges_and_isolated_vertices(name, save, tmp_path):
    check(graph(saved(tmp_path, SAVED_AS[save](SAMPLES[name][0]), name)), name)


@pytest.mark.parametrize("name", ["a.gml", "out.a"])
def test_spark_gets_the_same_graph(name, spark, tmp_path):
    check(graph(saved(tmp_path, SAMPLES[name][0], name), spark), name)


@pytest.mark.parametrize("name", sorted(set(SAMPLES) - {"a.graph"}))
def test_a_format_is_known_without_its_suffix(name, tmp_path):
    check(graph(saved(tmp_path, SAMPLES[name][0], "download.txt")), name)


@pytest.mark.parametrize("name", SAMPLES)
def test_weights_can_be_left_out(name, tmp_path):
    found = edges(saved(tmp_path, SAMPLES[name][0], name), weight=None)
    assert undirected(found.elements()) == undirected(row[:2] for row in SAMPLES[name][1])


@pytest.mark.parametrize("write", [nx.write_gml, nx.write_graphml, nx.write_gexf, nx.write_pajek])
def test_what_networkx_writes_comes_back(write, tmp_path):
    original = nx.les_miserables_graph()
    original.add_edge("Zoë <&>", "Zoë <&>", weight=0.5)
    original.add_node("alone")
    write(original, tmp_path / "graph")
    tables = graph(tmp_path / "graph")
    assert undirected(rows(tables.edges)) == undirected(original.edges(data="weight"))
    assert set(tables.vertices["id"].to_pylist()) == set(original)


def test_a_rectangular_matrix_is_bipartite(tmp_path):
    scipy.io.mmwrite(tmp_path / "a.mtx", scipy.sparse.coo_matrix([[0, 2, 0], [1, 0, 0]]))
    assert edges(tmp_path / "a.mtx") == Counter([("L1", "R2", 2), ("L2", "R1", 1)])


def test_an_attribute_can_be_named_as_the_weight(tmp_path):
    path = saved(tmp_path, GEXF, "a.gexf")
    assert edges(path, weight="calls") == Counter([(1, 2, 7), (2, 1, 1)])
    with pytest.raises(InputError, match="no edge attribute 'cals'.*'calls'"):
        edges(path, weight="cals")


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("a.gml", "graph [ node [ id 1 ] ]\n" + GML),
        ("a.graphml", GRAPHML.replace("<graph ", '<graph><node id="x"/></graph><graph ')),
    ],
)
def test_one_of_several_graphs_can_be_chosen(name, content, tmp_path):
    check(graph(saved(tmp_path, content, name), network=2), name)


def test_repeated_labels_do_not_merge_vertices(tmp_path):
    tables = graph(saved(tmp_path, GML.replace("alone", "é"), "a.gml"))
    assert tables.vertices["id"].to_pylist() == [5, 6, 7]


def test_a_weight_of_nan_is_not_taken_for_a_missing_one(tmp_path):
    found = edges(saved(tmp_path, GML.replace("2.5", "NAN"), "a.gml"))
    assert sorted(math.isnan(weight) for *_, weight in found) == [False, True]


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.mtx", MATRIX.replace("4 4 2", "4 4 3"), "declares 3 edges but has 2"),
        ("a.mtx", MATRIX.replace("2 1", "5 1"), "from 1 to the declared 4"),
        ("a.mtx", MATRIX.replace("0.5", "x"), "line 4"),
        ("a.graph", METIS.replace("2 5\n", "2 6\n"), "edge 2-4 alike from both ends"),
        ("a.graph", METIS.replace("4 5", "9 5"), "line 4.*from 1 to 4"),
        ("a.graph", "1 2\n2 3\n3 1\n", "--format csv"),
        ("a.gml", GML[:-9], "truncated.*line 4"),
        ("a.gml", GML + GML, "holds 2 networks.*--network"),
        ("a.net", PAJEK + PAJEK, "holds 2 networks"),
        ("a.net", PAJEK + "*Edges\n1 9\n", "malformed"),
        ("a.graphml", GRAPHML[:-9], "truncated.*line 9"),
        ("a.graphml", GRAPHML.replace("0.5", "much"), "'much', not a number"),
        ("a.graphml", GRAPHML.replace('<node id="a"/>', "<hyperedge/>"), "hyperedges"),
        ("a.gexf", GEXF.replace('source="2"', ""), "no source"),
    ],
)
def test_a_malformed_file_is_refused_with_the_cause(name, content, message, tmp_path):
    with pytest.raises(InputError, match=message):
        graph(saved(tmp_path, content, name))


def test_a_missing_library_names_the_extra(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "igraph", None)
    with pytest.raises(SetupError, match=r"commspark\[formats\]"):
        graph(saved(tmp_path, GML, "a.gml"))
