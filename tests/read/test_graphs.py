from collections import Counter

import igraph
import networkx as nx
import numpy as np
import pytest
import scipy.sparse

from commspark import InputError
from commspark.options import AUTO
from commspark.read.graph_objects import original_vertices
from tests.read.doors import inputs
from tests.read.reading import counts, rows


def from_object(graph, weight=AUTO):
    return inputs(graph, weight=weight).source


def test_a_networkx_graph_keeps_parallel_edges_and_isolated_vertices():
    graph = nx.MultiDiGraph([(np.int32(5), 2, {"weight": 2.5}), (5, 2), (2, 5, {"calls": 4})])
    graph.add_node(-(2**63))
    tables = from_object(graph)
    assert rows(tables.edges) == Counter([(5, 2, 2.5), (5, 2, 1), (2, 5, 1)])
    assert tables.vertices["id"].to_pylist() == [5, 2, -(2**63)]
    assert rows(from_object(graph, "calls").edges) == Counter([(5, 2, 1), (5, 2, 1), (2, 5, 4)])
    assert from_object(graph, None).edges.column_names == ["src", "dst"]


def test_other_vertices_are_spelled_as_text_and_can_be_had_back():
    graph = nx.grid_2d_graph(2, 2)
    ids = from_object(graph).vertices["id"].to_pylist()
    assert [original_vertices(graph)[name] for name in ids] == list(graph)
    assert original_vertices(nx.path_graph(2)) is None


def test_an_igraph_graph_is_known_by_its_names_or_else_its_numbers():
    graph = igraph.Graph(3, [(0, 1)], edge_attrs={"weight": [2]})
    assert rows(from_object(graph).edges) == Counter([(0, 1, 2)])
    graph.vs["name"] = ["007", "7", "alone"]
    assert rows(from_object(graph).edges) == Counter([("007", "7", 2)])
    assert counts(from_object(graph)) == (3, 1, 2)


@pytest.mark.parametrize("layout", ["csr", "coo", "lil"])
@pytest.mark.parametrize("kind", [nx.Graph, nx.DiGraph])
def test_a_matrix_is_the_graph_that_networkx_made_it_from(kind, layout):
    graph = kind([(0, 1, {"weight": 2}), (1, 0, {"weight": 3}), (2, 2, {"weight": 4})])
    graph.add_node(3)
    matrix = nx.to_scipy_sparse_array(graph, format=layout)
    assert counts(from_object(matrix)) == (4, 2, graph.size("weight"))
    assert counts(from_object(matrix, None)) == (4, 2, 2 + graph.is_directed())
    assert matrix.sum() == nx.to_numpy_array(graph).sum()


@pytest.mark.parametrize(
    ("graph", "weight", "message"),
    [
        (nx.Graph([(1, "1")]), None, "two vertices spelled '1'"),
        (nx.Graph([(1, 2, {"w": "x"})]), "w", "'x', not a number"),
        (nx.Graph([(1, 2, {"w": 1})]), "v", "no edge attribute 'v'"),
        (scipy.sparse.eye(2, 3), None, "square"),
    ],
)
def test_what_is_no_weighted_graph_is_refused(graph, weight, message):
    with pytest.raises(InputError, match=message):
        from_object(graph, weight)
