import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from commspark.local.partition import aggregate, compact, split_disconnected
from tests.oracles import csr_of, edge_tables, graph_of


@settings(max_examples=60, derandomize=True, deadline=None)
@given(edge_tables(), st.lists(st.integers(0, 3), min_size=14, max_size=14))
def test_splitting_finds_the_components_and_aggregating_keeps_modularity(edges, labels):
    graph = graph_of(edges, range(14))
    csr, (labels, count) = csr_of(graph), compact(np.array(labels, np.int32))
    communities = [set(np.flatnonzero(labels == c).tolist()) for c in range(count)]
    expected = [
        piece
        for members in communities
        for piece in nx.connected_components(graph.subgraph(members))
    ]
    pieces, found = split_disconnected(csr, labels)
    assert [set(np.flatnonzero(pieces == c)) for c in range(found)] == sorted(expected, key=min)

    coarse, m = aggregate(csr, labels, count), graph.size("weight")
    alone = (coarse.loops / m - (coarse.degree / (2 * m)) ** 2).sum()
    assert alone == pytest.approx(nx.community.modularity(graph, communities))
    assert coarse.pairs()[2].sum() == pytest.approx(m)
