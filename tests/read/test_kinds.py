"""Directions and sides, from graph objects, matrices and the formats that declare them."""

import json
from collections import Counter

import igraph
import networkx as nx
import numpy as np
import pandas as pd
import pytest
import scipy.sparse

from commspark import InputError
from tests.read.doors import inputs
from tests.read.formats import samples
from tests.read.reading import graph, rows, saved

ARCS = [("a", "b", 2), ("b", "a", 3), ("c", "a", 1), ("c", "c", 4)]
MTX = "%%MatrixMarket matrix coordinate real "
WRITERS = {
    "networkx": None,
    "igraph": None,
    "graphml": nx.write_graphml,
    "gexf": nx.write_gexf,
    "gml": nx.write_gml,
    "json": lambda G, path: path.write_text(json.dumps(nx.node_link_data(G))),
}


def given_as(form, G, folder):
    if form == "igraph":
        made = igraph.Graph.from_networkx(G, vertex_attr_hashable="name")
        if "bipartite" in made.vs.attributes():
            made.vs["type"] = list(map(bool, made.vs["bipartite"]))
            del made.vs["bipartite"]
        return made
    if WRITERS[form] is None:
        return G
    WRITERS[form](G, folder / f"graph.{form}")
    return folder / f"graph.{form}"


def weighted(kind, edges):
    G = kind()
    G.add_weighted_edges_from(edges)
    return G


def sides(first, second):
    return Counter([*((x, "src") for x in first), *((x, "dst") for x in second)])


@pytest.mark.parametrize("form", WRITERS)
def test_directions_are_kept_or_else_ignored_with_one_warning(form, tmp_path, caplog):
    given = given_as(form, weighted(nx.DiGraph, ARCS), tmp_path)
    assert rows(inputs(given, directed=True).source.edges) == Counter(ARCS)
    assert "ignored" not in caplog.text
    inputs(given)
    assert caplog.text.count("directed=True (--directed)") == 1


@pytest.mark.parametrize("form", WRITERS)
@pytest.mark.parametrize(
    ("kind", "message"),
    [
        ({"directed": True}, "is undirected. Leave out directed=True"),
        ({"bipartite": True}, "every vertex a side.*bipartite=True"),
        ({"by": "day"}, "no columns for by="),
    ],
)
def test_a_plain_graph_is_of_no_other_kind(form, kind, message, tmp_path):
    with pytest.raises(InputError, match=message):
        inputs(given_as(form, weighted(nx.Graph, ARCS), tmp_path), **kind)


@pytest.mark.parametrize("form", WRITERS)
def test_an_attribute_gives_the_sides(form, tmp_path, caplog):
    G = nx.Graph()
    G.add_nodes_from(["x", "y"], bipartite=1)
    G.add_nodes_from(["a", "alone"], bipartite=0)
    G.add_weighted_edges_from([("x", "a", 2), ("a", "y", 3)])
    source = inputs(given_as(form, G, tmp_path), bipartite=True).source
    assert rows(source.edges) == Counter([("a", "x", 2), ("a", "y", 3)])
    assert rows(source.vertices) == sides(["a", "alone"], "xy")
    inputs(given_as(form, G, tmp_path))
    assert caplog.text.count("bipartite=True") == 1
    G.add_edge("x", "y", weight=1)
    with pytest.raises(InputError, match="inside one side, between 'x' and 'y'"):
        inputs(given_as(form, G, tmp_path), bipartite=True)


DIRECTED = {
    "mixed.net": (
        "*Vertices 3\n*Arcs\n1 2 5\n*Edges\n2 3 2\n3 3 1\n",
        [(1, 2, 5), (2, 3, 2), (3, 2, 2), (3, 3, 1)],
    ),
    "matrix.net": ("*Vertices 2\n*Matrix\n0 1\n1 0\n", [(1, 2, 1), (2, 1, 1)]),
    "mixed.graphml": (
        samples.GRAPHML,
        [("a", "c", 2), ("c", "a", 2), ("a", "b", 0.5), ("b", "a", 0.5), ("a", "b", 2)],
    ),
    "mixed.gexf": (
        samples.GEXF.replace('target="1"/', 'target="1" type="directed"/'),
        [(1, 2, 3), (2, 1, 3), (2, 1, 1)],
    ),
    "list.json": ('[{"source": 2, "target": 1}]', [(2, 1)]),
    "out.asym": ("% asym unweighted\n2 1\n", [(2, 1)]),
    "symmetric.mtx": (samples.MATRIX, [(2, 1, 0.5), (1, 2, 0.5), (3, 3, 2)]),
    "general.mtx": (MTX + "general\n2 2 1\n2 1 3\n", [(2, 1, 3)]),
    "accents.csv": (",é,b\ne\u0301,0,2\nb,0,0\n", [("e\u0301", "b", 2)]),
    "symmetric.csv": (",a,b\na,0,2\nb,2,1\n", [("a", "b", 2), ("b", "a", 2), ("b", "b", 1)]),
}


@pytest.mark.parametrize("name", DIRECTED)
def test_a_file_keeps_its_directions(name, tmp_path, caplog):
    content, expected = DIRECTED[name]
    assert rows(graph(saved(tmp_path, content, name), directed=True).edges) == Counter(expected)
    graph(tmp_path / name)
    assert caplog.text.count("directed=True") == name.startswith(("mixed", "out"))


CELLS = [(1, 1, 2), (2, 1, 1)]
NAMED = [("ann", "x", 2), ("bo", "x", 1)], sides(["ann", "bo"], "xyz")
TWO_SIDED = {
    "out.bip": (samples.KONECT, CELLS, sides([1, 2], [1, 2, 3])),
    "wide.mtx": (MTX + "general\n2 3 2\n1 1 2\n2 1 1\n", CELLS, sides([1, 2], [1, 2, 3])),
    "square.mtx": (
        MTX + "symmetric\n2 2 2\n1 1 2\n2 1 1\n",
        [*CELLS, (1, 2, 1)],
        sides([1, 2], [1, 2]),
    ),
    "modes.net": (
        "*Vertices 5 2\n1 ann\n2 bo\n3 x\n4 y\n5 z\n*Edges\n1 3 2\n3 2\n",
        *NAMED,
    ),
    "cells.net": (
        "*Vertices 4 1\n*Matrix\n0 2 0\n",
        [(1, 3, 2)],
        sides([1], [2, 3, 4]),
    ),
    "labelled.csv": (",x,y,z\nann,2,0,0\nbo,1,,\n", *NAMED),
    "from-r.txt": ('"x" "y" "z"\n"ann" 2 0 0\n"bo" 1 0 0\n', *NAMED),
    "crosstab.csv": (
        "user,1,2,3,4\n1,2,0,0,0\n2,1,0,0,0\n",
        CELLS,
        sides([1, 2], [1, 2, 3, 4]),
    ),
    "bare.txt": ("0 1 0 0\n0 0 0 1\n", [(0, 1, 1), (1, 3, 1)], sides([0, 1], range(4))),
}


@pytest.mark.parametrize("name", TWO_SIDED)
def test_a_file_keeps_its_sides(name, tmp_path, caplog):
    content, edges, vertices = TWO_SIDED[name]
    found = graph(saved(tmp_path, content, name), bipartite=True)
    assert (rows(found.edges), rows(found.vertices)) == (Counter(edges), vertices)
    assert "two sides" not in caplog.text


@pytest.mark.parametrize("name", sorted(TWO_SIDED.keys() - {"square.mtx", "crosstab.csv"}))
def test_two_sides_that_are_not_asked_for_name_the_option(name, tmp_path, caplog):
    try:
        graph(saved(tmp_path, TWO_SIDED[name][0], name))
        said = caplog.text
    except InputError as error:
        said = str(error)
    assert "bipartite=True" in said


@pytest.mark.parametrize(
    ("name", "content", "kind", "message"),
    [
        ("a.graph", samples.METIS, {"directed": True}, "is undirected"),
        ("a.graph", samples.METIS, {"bipartite": True}, "a side"),
        ("out.a", "% sym\n1 2\n", {"directed": True}, "is undirected"),
        ("out.a", "% asym\n1 2\n", {"bipartite": True}, "a side"),
        ("a.net", "*Vertices 2\n*Edges\n1 2\n", {"directed": True}, "is undirected"),
        ("a.net", "*Vertices 3 2\n*Edges\n1 2\n", {"bipartite": True}, "inside one side"),
        ("a.csv", ",x,y\nann,0,n/a\nbo,1,1\n", {"bipartite": True}, "line 2: the matrix"),
        ("a.mtx", samples.MATRIX, {"by": "3"}, "Matrix Market, is one graph"),
    ],
)
def test_a_file_of_another_kind_is_refused(name, content, kind, message, tmp_path):
    with pytest.raises(InputError, match=message):
        graph(saved(tmp_path, content, name), **kind)


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("account,device\n7,d1\n8,7\n9,d1\n", [(7, "d1"), (8, "7"), (9, "d1")]),
        (",user,item\n0,0,1\n1,1,0\n", [(0, 1), (1, 0)]),
        ("0 0 5 881250949\n1 0 3 881250950\n", [(0, 0, 5), (1, 0, 3)]),
        ("user,item,rating,time\nann,0,0,881250949\nbo,1,0,881250949\n", [("ann", 0), ("bo", 1)]),
        ('[{"source": 1, "target": 1}]', [(1, 1)]),
        ("src,dst,a,b,c\n1,0,0,0,1\n2,1,0,1,0\n", [(1, 0), (2, 1)]),
    ],
)
def test_a_bipartite_list_of_edges_is_no_matrix_and_keeps_two_types(
    content, expected, tmp_path, caplog
):
    found = graph(saved(tmp_path, content), bipartite=True)
    assert (rows(found.edges), found.vertices) == (Counter(expected), None)


def test_an_empty_konect_file_has_no_edges(tmp_path):
    assert not len(graph(saved(tmp_path, "", "a.konect"), bipartite=True).edges)


WIDE = np.array([[0, 2, 0, 0], [0, 0, 0, 0], [1, 0, 0, 3]])


@pytest.mark.parametrize("held", [np.array, pd.DataFrame, scipy.sparse.csr_matrix])
def test_the_rows_and_columns_of_a_matrix_are_its_sides(held):
    source = inputs(held(WIDE), bipartite=True).source
    assert rows(source.edges) == Counter([(0, 1, 2), (2, 0, 1), (2, 3, 3)])
    assert rows(source.vertices) == sides(range(3), range(4))
    with pytest.raises(InputError, match="bipartite=True"):
        inputs(held(WIDE))


def test_a_crosstab_keeps_its_labels_and_their_types():
    log = pd.DataFrame({"account": [7, 7, 8], "device": ["x", "y", "y"], "uses": [1, 2, 3]})
    table = log.pivot(index="account", columns="device", values="uses")
    source = inputs(table, bipartite=True).source
    assert rows(source.edges) == Counter(log.itertuples(index=False, name=None))
    assert rows(source.vertices) == sides("78", "xy")
    with pytest.raises(InputError, match="'account' by 'device'. Pass bipartite=True"):
        inputs(table)


@pytest.mark.parametrize("held", [np.array, scipy.sparse.csr_matrix])
def test_each_cell_of_a_symmetric_matrix_is_an_arc(held):
    ring = held(nx.to_numpy_array(nx.cycle_graph(4)))
    counts = [len(inputs(ring, **kind).source.edges) for kind in ({}, {"directed": True})]
    assert counts + [len(inputs(ring, bipartite=True).source.edges)] == [4, 8, 8]
    with pytest.raises(InputError, match="no columns for by="):
        inputs(ring, by="day")


def test_a_narrow_array_is_a_list_of_edges_unless_it_looks_like_cells():
    assert rows(inputs(np.array([[0, 0], [0, 1]]), bipartite=True).source.edges).keys() == {
        (0, 0),
        (0, 1),
    }
    with pytest.raises(InputError, match="matrix of 3 columns, or a list"):
        inputs(WIDE.T, bipartite=True)
    with pytest.raises(InputError, match="transpose"):
        inputs(np.arange(18).reshape(2, 9), bipartite=True)


def test_listed_vertices_join_the_declared_ones_with_their_sides():
    matrix = scipy.sparse.eye(1, 2)
    listed = pd.DataFrame({"Side": ["dst"], "id": ["new"]})
    assert rows(inputs(matrix, listed, bipartite=True).source.vertices) == sides(
        "0", ["0", "1", "new"]
    )
    with pytest.raises(InputError, match="no column 'side'"):
        inputs(matrix, [5], bipartite=True)


@pytest.mark.slow
def test_spark_reads_the_same_kinds(spark, tmp_path):
    for name in ("symmetric.mtx", "mixed.net"):
        content, edges = DIRECTED[name]
        found = graph(saved(tmp_path, content, name), spark, directed=True)
        assert rows(found.edges) == Counter(edges)
    for name in ("out.bip", "square.mtx", "labelled.csv"):
        content, edges, vertices = TWO_SIDED[name]
        found = graph(saved(tmp_path, content, name), spark, bipartite=True)
        assert (rows(found.edges), rows(found.vertices)) == (Counter(edges), vertices)
