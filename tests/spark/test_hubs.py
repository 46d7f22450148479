"""Vertices with so many neighbours that no block holds their row."""

import networkx as nx
import pandas as pd
import pytest

from commspark.spark.graph import hubs
from tests.oracles import check, frame, graph_of, labels_of

HUB = -1


@pytest.fixture(autouse=True)
def small_hubs(monkeypatch):
    monkeypatch.setattr(hubs, "hub_degree", lambda rows, blocks: 64)


def cliques_with_a_hub():
    """Return a ring of cliques, and a hub whose edges to the first clique are the heavy ones."""
    cliques = frame(nx.ring_of_cliques(12, 8)).assign(weight=10.0)
    weights = [3.0] * 8 + [0.01] * 88
    return pd.concat([cliques, pd.DataFrame({"src": HUB, "dst": range(96), "weight": weights})])


def test_a_hub_moves_in_rounds_to_where_it_is_linked_most(on_spark):
    """The hub starts in the wrong community, and a limit of 0 lets the driver move nothing."""
    edges = cliques_with_a_hub()
    start = pd.DataFrame({"id": range(-1, 96), "community": [5, *(v // 8 for v in range(96))]})
    result = on_spark(edges, limit=0, initial=start, min_gain=0)
    assert {HUB, *range(8)} in check(result, graph_of(edges), numbered=False)


@pytest.mark.slow
def test_a_hub_obeys_the_minimum_community_size(on_spark, monkeypatch):
    """The high resolution leaves the hub alone, among too many communities for the driver."""
    cliques = frame(nx.disjoint_union_all([nx.complete_graph(4)] * 100)).assign(weight=5.0)
    edges = pd.concat([cliques, pd.DataFrame({"src": HUB, "dst": range(400), "weight": 0.1})])
    options = {"limit": 0, "resolution": 20, "algorithm": "louvain"}
    assert {HUB} in on_spark(edges, **options).to_sets()
    result = on_spark(edges, min_community_size=3, **options)
    assert sorted(map(len, check(result, graph_of(edges), resolution=20))) == [4] * 99 + [5]
    assert labels_of(result)[HUB] == 0
