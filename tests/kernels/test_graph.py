import numpy as np
import pytest
from hypothesis import given, settings

from commspark.kernels.graph import from_edges
from tests.oracles import edge_tables, graph_of


def _built(edges):
    src, dst = (edges[end].to_numpy(np.int32) for end in ("src", "dst"))
    return from_edges(14, src, dst, edges["weight"].to_numpy())


@settings(max_examples=60, derandomize=True, deadline=None)
@given(edge_tables())
def test_rows_become_the_graph_that_networkx_sees_to_the_last_bit_in_any_order(edges):
    built, graph = _built(edges), graph_of(edges, range(14))
    expected = {(min(u, v), max(u, v)): w for u, v, w in graph.edges(data="weight")}
    assert {(u, v): w for u, v, w in zip(*built.pairs())} == pytest.approx(expected)
    assert built.degree == pytest.approx([graph.degree(v, "weight") for v in range(14)])
    flipped = edges.sample(frac=1, random_state=0).rename(columns={"src": "dst", "dst": "src"})
    assert all(np.array_equal(a, b) for a, b in zip(built, _built(flipped)))
