"""Independent checks of a result, built on networkx and on brute force."""

import itertools
import random

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from hypothesis import strategies as st

from commspark.kernels.graph import from_edges


def frame(graph):
    """A networkx graph as a table of edges."""
    return nx.to_pandas_edgelist(graph, "src", "dst")


def graph_of(edges, vertices=()):
    """A table of edges as the graph that it stands for: repeats summed, zero weights dropped."""
    graph = nx.Graph()
    graph.add_nodes_from(vertices)
    weights = edges["weight"] if "weight" in edges else itertools.repeat(1.0)
    for u, v, weight in zip(edges["src"].tolist(), edges["dst"].tolist(), weights):
        graph.add_nodes_from([u, v])
        if weight:
            graph.add_edge(u, v, weight=weight + graph.get_edge_data(u, v, {}).get("weight", 0))
    return graph


def csr_of(graph):
    """A networkx graph on 0..n-1 as the kernels take it."""
    rows = np.array(list(graph.edges(data="weight", default=1.0)), float).reshape(-1, 3)
    src, dst = (rows[:, end].astype(np.int32) for end in (0, 1))
    return from_edges(len(graph), src, dst, rows[:, 2].copy())


def planted(groups=12, size=15, seed=1, weighted=False):
    """Clear communities, with leaves, a tail and self-loops."""
    graph = nx.Graph(nx.planted_partition_graph(groups, size, 0.5, 0.015, seed=seed).edges)
    n, rng = groups * size, random.Random(seed)
    graph.add_edges_from((n + leaf, rng.randrange(n)) for leaf in range(groups))
    graph.add_edges_from([(n, 2 * n), (3, 3), (7, 7)])
    edges = frame(graph)
    if weighted:
        edges["weight"] = [rng.uniform(0.1, 2) for _ in range(len(edges))]
    return edges


@st.composite
def edge_tables(draw, most_vertices=14):
    """Small tables with repeats, self-loops and fractional weights."""
    vertex = st.integers(0, draw(st.integers(1, most_vertices)) - 1)
    weight = st.sampled_from([0.1, 0.3, 1.0, 1.0, 2.5, 7.0])
    rows = draw(st.lists(st.tuples(vertex, vertex, weight), min_size=1, max_size=40))
    return pd.DataFrame(rows, columns=["src", "dst", "weight"])


def rows_of(table):
    """A pandas or Spark table as pandas. Collecting rows keeps every int64 exact."""
    if isinstance(table, pd.DataFrame):
        return table
    return pd.DataFrame(table.collect(), columns=table.columns)


def labels_of(result):
    membership = rows_of(result.membership)
    return dict(zip(membership["id"].tolist(), membership["community"].tolist()))


def ari(result, truth):
    """Over the vertices that a table of ids and groups covers."""
    from sklearn.metrics import adjusted_rand_score

    both = rows_of(result.membership).merge(truth.set_axis(["id", "truth"], axis=1))
    return adjusted_rand_score(both["truth"], both["community"])


def generated(graph):
    """The edges and the truth of one of our generators' graphs."""
    return graph.edges().to_pandas(), graph.truth.to_pandas()


def check(result, graph, resolution=1.0, numbered=True):
    """What holds for every result. Returns its communities, in order."""
    membership = rows_of(result.membership)
    assert sorted(membership["id"].tolist()) == sorted(graph)
    communities = [set(group["id"].tolist()) for _, group in membership.groupby("community")]
    assert all(nx.is_connected(graph.subgraph(members)) for members in communities)
    expected = 0.0
    if graph.number_of_edges():
        expected = nx.community.modularity(graph, communities, resolution=resolution)
    assert result.modularity == pytest.approx(expected, abs=1e-9)
    counts = [result.summary[name] for name in ("vertices", "edges", "communities")]
    assert counts == [len(graph), graph.number_of_edges(), len(communities)]
    assert result.summary["total_weight"] == pytest.approx(graph.size("weight"), rel=1e-12, abs=0)
    if numbered:
        assert sorted(set(membership["community"])) == list(range(len(communities)))
        assert communities == sorted(communities, key=lambda c: (-len(c), min(c)))
    return communities


def check_tables(result, graph):
    """``communities`` and ``community_graph`` agree with the membership."""
    labels = labels_of(result)
    table = rows_of(result.communities)
    assert list(table) == ["community", "size", "internal_weight", "volume", "conductance"]
    assert sorted(table["community"]) == sorted(set(labels.values()))
    for row in table.to_dict("records"):
        members = {vertex for vertex, label in labels.items() if label == row["community"]}
        leaves = nx.cut_size(graph, members, weight="weight")
        expected = (
            len(members),
            graph.subgraph(members).size("weight"),
            nx.volume(graph, members, weight="weight"),
            nx.conductance(graph, members, weight="weight") if leaves else 0,
        )
        assert tuple(row.values())[1:] == pytest.approx(expected)
    links = {}
    for u, v, weight in graph.edges(data="weight", default=1):
        pair = tuple(sorted((labels[u], labels[v])))
        links[pair] = links.get(pair, 0) + weight
    found = rows_of(result.community_graph).set_index(["src", "dst"])["weight"]
    assert len(found) == len(links) and found.to_dict() == pytest.approx(links)


def check_hierarchy(result, graph):
    table = rows_of(result.hierarchy).set_index("id")
    assert list(table) == [f"level_{depth}" for depth in range(table.shape[1])]
    assert table.iloc[:, -1].to_dict() == labels_of(result) and len(table) == len(graph)
    assert table.shape[1] > 1
    for fine, coarse in zip(table, list(table)[1:]):
        assert table[fine].nunique() > table[coarse].nunique()
        assert (table.groupby(fine)[coarse].nunique() == 1).all()
        groups = table.groupby(fine).groups.values()
        assert all(nx.is_connected(graph.subgraph(members)) for members in groups)


def objective_of(graph, communities, name, resolution=1.0, alpha=1.0):
    """An objective, from its definition."""
    m, total = graph.size("weight"), 0.0
    for members in communities:
        inside = graph.subgraph(members).size("weight")
        volume = sum(degree for _, degree in graph.degree(members, weight="weight"))
        leaving, n = nx.cut_size(graph, members, weight="weight"), len(members)
        if name == "modularity":
            total += inside / m - resolution * (volume / (2 * m)) ** 2
        elif name == "cpm":
            total += inside - resolution * n * (n - 1) / 2
        elif name == "f2":
            total += (2 * inside / volume) ** 2 if inside else 0
        elif name == "f":
            total += 2 * inside / volume**alpha if inside else 0
        elif name == "m":
            total += inside / (leaving or m / graph.number_of_edges()) if inside else 0
        else:
            raise ValueError(f"The tests have no formula for the objective {name}. Add it here.")
    return total


def _labellings(n):
    rows = [[0]]
    for _ in range(n - 1):
        rows = [[*row, label] for row in rows for label in range(max(row) + 2)]
    return np.array(rows)


TOGETHER = {n: (rows := _labellings(n))[:, :, None] == rows[:, None, :] for n in range(1, 8)}


def best_modularity(graph):
    """Over every partition of a graph of up to 7 vertices."""
    adjacency = nx.to_numpy_array(graph)
    degree, volume = adjacency.sum(axis=0), adjacency.sum()
    surplus = (adjacency - np.outer(degree, degree) / volume) / volume
    return (TOGETHER[len(graph)] * surplus).sum(axis=(1, 2)).max()
