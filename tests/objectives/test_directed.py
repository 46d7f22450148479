"""``directed`` and ``bipartite``, against networkx and brute force."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import commspark
from commspark import InputError
from commspark.spark.graph import hubs
from tests.data import labelled_table, labelled_target
from tests.oracles import TOGETHER, ari, edge_tables, frame, planted, rows_of


def digraph_of(edges, kind, duplicates="sum"):
    pairs = edges.assign(weight=edges.get("weight", 1.0)).groupby(["src", "dst"])["weight"]
    sides = (lambda side, v: (side, v)) if kind == "bipartite" else (lambda side, v: v)
    rows = [(sides("src", u), sides("dst", v), w) for (u, v), w in pairs.agg(duplicates).items()]
    graph = nx.DiGraph()
    graph.add_weighted_edges_from(rows)
    return graph


def check_directed(result, graph, resolution=1.0):
    communities = result.to_sets()
    expected = nx.community.modularity(graph, communities, resolution=resolution)
    assert result.modularity == pytest.approx(expected, abs=1e-9)
    assert all(nx.is_weakly_connected(graph.subgraph(members)) for members in communities)
    assert (result.summary["vertices"], result.summary["edges"]) == (len(graph), graph.size())
    label, links = {v: c for c, members in enumerate(communities) for v in members}, {}
    for u, v, weight in graph.edges(data="weight"):
        links[label[u], label[v]] = links.get((label[u], label[v]), 0) + weight
    found = rows_of(result.community_graph).set_index(["src", "dst"])["weight"]
    assert len(found) == len(links) and found.to_dict() == pytest.approx(links)


def surplus_of(graph):
    adjacency = nx.to_numpy_array(graph)
    m = adjacency.sum()
    return (adjacency - np.outer(adjacency.sum(axis=1), adjacency.sum(axis=0)) / m) / m


@given(edge_tables(7), st.sampled_from(["directed", "bipartite"]))
@settings(deadline=None, derandomize=True, max_examples=100)
def test_best_equals_brute_force(edges, kind):
    if kind == "bipartite":
        edges = edges.assign(src=edges["src"] % 4, dst=edges["dst"] % 3)
    graph = digraph_of(edges, kind)
    best = (TOGETHER[len(graph)] * surplus_of(graph)).sum(axis=(1, 2)).max()
    assert commspark.detect(edges, effort="best", **{kind: True}).modularity == pytest.approx(best)


@given(edge_tables(6), st.sampled_from([(1, 0), (0, 2), (0.1, 9)]))
@settings(deadline=None, derandomize=True, max_examples=60)
def test_a_leaf_can_always_stay_with_its_neighbour_so_peeling_is_safe(edges, both_ways):
    anchor = edges["src"][0]
    stem = pd.DataFrame({"src": [9, anchor], "dst": [anchor, 9], "weight": both_ways})
    graph = digraph_of(pd.concat([edges, stem]), "directed")
    together, position = TOGETHER[len(graph)], list(graph).index
    values = (together * surplus_of(graph)).sum(axis=(1, 2))
    assert values[together[:, position(9), position(anchor)]].max() == pytest.approx(values.max())


def both_ways(weighted):
    edges = planted(weighted=weighted)
    back = edges.sample(frac=0.4, random_state=0).rename(columns={"src": "dst", "dst": "src"})
    hub = pd.DataFrame({"src": 500, "dst": range(150)})
    hub = pd.concat([hub, hub[100:].rename(columns={"src": "dst", "dst": "src"})])
    rows = [edges, back, edges[:30], hub.assign(weight=0.5) if weighted else hub]
    return pd.concat(rows, ignore_index=True)


@pytest.mark.parametrize(
    ("kind", "weighted", "duplicates"),
    [
        pytest.param("directed", True, "max", marks=pytest.mark.portable),
        pytest.param("bipartite", False, "sum", marks=pytest.mark.slow),
    ],
)
def test_spark_agrees_with_one_node_on_a_graph_with_a_hub(
    on_spark, monkeypatch, kind, weighted, duplicates
):
    monkeypatch.setattr(hubs, "hub_degree", lambda rows, blocks: 100)
    edges, options = both_ways(weighted), {kind: True, "duplicates": duplicates}
    graph, result = digraph_of(edges, kind, duplicates), on_spark(edges, 600, **options)
    check_directed(result, graph)
    assert result.modularity > 0.98 * commspark.detect(edges, **options).modularity
    membership = rows_of(result.membership)
    same = commspark.detect(edges, initial=membership, min_gain=1e9, **options)
    assert same.summary["evidence"] == pytest.approx(result.summary["evidence"])
    listed = digraph_of(result._arrow("edges").to_pandas(), kind)
    assert nx.utils.edges_equal(listed.edges(data=True), graph.edges(data=True))


REAL = [("email-eu-directed", "directed"), ("classic3", "bipartite")]


@pytest.mark.parametrize(("name", "kind"), REAL)
def test_balanced_reaches_leiden(name, kind):
    result = commspark.detect(labelled_table(name), **{kind: True})
    assert round(result.modularity, 4) >= labelled_target(name)


@pytest.mark.slow
@pytest.mark.parametrize(("name", "kind"), REAL)
def test_balanced_nearly_reaches_leiden_on_spark(on_spark, name, kind):
    edges = labelled_table(name)
    result = on_spark(edges, len(edges) // 4, effort="balanced", blocks=8, **{kind: True})
    assert result.modularity >= 0.99 * labelled_target(name)


def shared_devices(accounts):
    """Return rings of ten accounts on three devices, plus one device that all have used."""
    account = np.arange(accounts)
    own = [account // 10 * 3 + (account + turn) % 3 for turn in (0, 1)]
    devices = np.concatenate([*own, np.full(accounts, -1)])
    edges = pd.DataFrame({"src": np.tile(account, 3), "dst": devices})
    return edges, pd.DataFrame({"id": account, "community": account // 10})


def rings_found(result, truth):
    class Accounts:
        membership = rows_of(result.membership).query("side == 'src'")

    return ari(Accounts, truth)


def test_a_device_that_all_accounts_share_glues_nothing():
    edges, truth = shared_devices(20_000)
    assert commspark.detect(edges, bipartite=True).communities["size"].max() < 0.35 * 26_001
    assert rings_found(commspark.detect(edges, bipartite=True, resolution="auto"), truth) > 0.99


@pytest.mark.slow
def test_a_device_that_all_accounts_share_overloads_no_task(on_spark):
    edges, truth = shared_devices(20_000)
    result = on_spark(edges, 20_000, bipartite=True, resolution="auto", blocks=8)
    assert rings_found(result, truth) > 0.99


def test_the_sides_may_share_numbers_or_differ_in_type(detect):
    options = {} if detect is commspark.detect else {"limit": 10}
    edges = pd.DataFrame({"src": [1, 2, 3], "dst": [2, 2, 1]})
    result = detect(edges, bipartite=True, **options)
    assert result.to_sets() == [{("src", 1), ("src", 2), ("dst", 2)}, {("src", 3), ("dst", 1)}]
    assert result.membership.columns[0] == "side"
    vertices = pd.DataFrame({"id": ["1", "9"], "side": ["dst", "src"]})
    mixed = detect(edges.assign(dst=list("aab")), vertices=vertices, bipartite=True, **options)
    assert mixed.to_sets()[1:] == [{("src", "3"), ("dst", "b")}, {("src", "9")}, {("dst", "1")}]
    with pytest.raises(InputError, match="has the side 'left'"):
        detect(edges, vertices=vertices.assign(side="left"), bipartite=True, **options)


def test_a_truth_needs_sides_only_where_an_id_is_on_both():
    edges = pd.DataFrame({"src": [1, 2, 3], "dst": [7, 7, 1]})
    result = commspark.detect(edges, bipartite=True)
    truth = pd.DataFrame({"id": [2, 3, 1], "community": [0, 1, 0]})
    assert commspark.score(edges, result, truth[:2], bipartite=True)["truth_vertices"] == 2
    with pytest.raises(InputError, match="'1', which the graph has on both sides"):
        commspark.score(edges, result, truth, bipartite=True)


def test_a_random_graph_given_both_ways_is_still_weakly_supported(caplog):
    commspark.detect(frame(nx.gnm_random_graph(2000, 6000, seed=1).to_directed()), directed=True)
    assert "weakly supported" in caplog.text


@pytest.mark.parametrize("kind", ["directed", "bipartite"])
@pytest.mark.parametrize("leaves", [1, 5])
def test_an_edge_and_a_star_are_one_community_each(kind, leaves):
    star = pd.DataFrame({"src": 0, "dst": range(1, leaves + 1)})
    assert commspark.detect(star, **{kind: True}).summary["communities"] == 1
