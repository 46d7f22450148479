"""Correlation clustering: ``signed`` and ``threshold``."""

import networkx as nx
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import commspark
from commspark import InputError
from tests.data import labelled_table, labelled_target
from tests.oracles import TOGETHER, ari, frame, graph_of, labels_of, planted, rows_of

ROW = st.tuples(st.integers(0, 6), st.integers(0, 6), st.sampled_from([-3, -1, -0.5, 0, 1, 2.5]))


def check_signed(result, edges):
    """Check a result's scores and connectivity. Any repeated rows of ``edges`` must add up."""
    label, graph = labels_of(result), graph_of(edges)
    inside = edges["src"].map(label) == edges["dst"].map(label)
    assert result.summary["quality"] == pytest.approx(edges["weight"][inside].sum())
    graph.remove_edges_from([(u, v) for u, v, w in graph.edges(data="weight") if w <= 0])
    assert all(nx.is_connected(graph.subgraph(members)) for members in result.to_sets())
    expected = nx.community.modularity(graph, result.to_sets()) if graph.size() else 0
    assert result.modularity == pytest.approx(expected, abs=1e-9)
    assert rows_of(result.community_graph)["weight"].sum() == pytest.approx(edges["weight"].sum())


@given(st.lists(ROW, min_size=1, max_size=30))
@settings(deadline=None, derandomize=True, max_examples=150)
def test_best_equals_brute_force(rows):
    edges = pd.DataFrame(rows, columns=["src", "dst", "weight"])
    result = commspark.detect(edges, signed=True, effort="best")
    check_signed(result, edges)
    matrix = np.zeros((7, 7))
    np.add.at(matrix, (edges["src"], edges["dst"]), edges["weight"])
    assert result.summary["quality"] == pytest.approx((TOGETHER[7] * matrix).sum(axis=(1, 2)).max())


@pytest.mark.portable
def test_spark_does_nearly_as_well_as_one_node(on_spark, solved):
    edges = planted(weighted=True)
    edges["weight"] = np.where(edges["src"] // 15 == edges["dst"] // 15, 1, -1) * edges["weight"]
    edges.loc[::9, "weight"] *= -1
    result = on_spark(edges, signed=True)
    check_signed(result, edges)
    assert (
        result.summary["quality"] > 0.97 * commspark.detect(edges, signed=True).summary["quality"]
    )


@pytest.mark.parametrize(
    "limit", [None, pytest.param(2, marks=pytest.mark.slow), 4, 100], ids="limit {}".format
)
def test_a_threshold_is_taken_off_once_the_rows_have_combined(limit, request):
    rows = [(1, 2, 0.9), (2, 1, 0.2), (2, 3, 0.6), (1, 3, 0.0), (4, 5, 0.4), (5, 4, 0.4)]
    edges = pd.DataFrame(rows, columns=["src", "dst", "weight"])

    def detect(**options):
        if limit is None:
            return commspark.detect(edges, threshold=0.5, **options)
        return request.getfixturevalue("on_spark")(edges, limit, threshold=0.5, **options)

    result = detect()
    assert result.to_sets() == [{1, 2}, {3}, {4}, {5}]
    assert result.summary["quality"] == pytest.approx(0.4)
    if limit != 2:
        assert detect(duplicates="sum").to_sets() == [{1, 2}, {4, 5}, {3}]


def scored(*rows, kind="float64"):
    return pd.DataFrame(rows, columns=["src", "dst", "weight"]).astype({"weight": kind})


def links_of(result):
    return {(src, dst): w for src, dst, w in rows_of(result.community_graph).to_numpy().tolist()}


def test_a_signed_pair_that_comes_to_nothing_is_no_edge(detect):
    cliques = frame(nx.disjoint_union_all([nx.complete_graph(4)] * 3)).assign(weight=1.0)
    nothing = scored((0, 4, 0), (5, 8, 2), (8, 5, -2), (20, 21, 0), (9, 1, -1))
    result = detect(pd.concat([cliques, nothing]), signed=True)
    assert (result.summary["vertices"], result.summary["edges"]) == (14, 19)
    assert links_of(result) == {(0, 0): 6, (1, 1): 6, (2, 2): 6, (0, 2): -1}


def test_a_score_equal_to_the_threshold_is_an_edge_of_weight_0(detect):
    result = detect(
        scored((1, 2, 0.9), (2, 3, 0.5), (1, 3, 0.25)), threshold=0.5, max_community_size=1
    )
    assert result.summary["edges"] == 3 and links_of(result)[1, 2] == 0


@pytest.mark.parametrize(
    ("kind", "threshold"),
    [
        (pa.float64(), 0.8),
        (pa.float64(), np.float32(0.8)),
        *((pa.float32(), threshold) for threshold in (0.8, 0.9, 1)),
        *((pa.decimal128(10, 7), threshold) for threshold in (0.7, 0.57, 0.3)),
    ],
    ids=str,
)
def test_certain_matches_join_at_their_own_score_in_any_type(kind, threshold):
    scores = pa.array([str(threshold)] * 3 + ["0.1"]).cast(kind)
    edges = pa.table({"src": [1, 2, 4, 5], "dst": [2, 3, 5, 6], "weight": scores})
    result = commspark.detect(edges, threshold=threshold)
    assert result.to_sets() == [{1, 2, 3}, {4, 5}, {6}]
    assert (result.summary["quality"], result.modularity, links_of(result)[0, 0]) == (0, 0, 0)
    assert commspark.score(edges, result, threshold=threshold)["disconnected_communities"] == 0


def test_a_threshold_just_above_a_score_parts_its_pair():
    assert commspark.detect(scored((1, 2, 0.5)), threshold=0.50000001).to_sets() == [{1}, {2}]


@pytest.mark.parametrize("limit", [None, 9, pytest.param(0, marks=pytest.mark.slow)])
def test_a_tie_joins_two_clusters_unless_another_pair_speaks_against_it(limit, request, solved):
    pairs = [(first, first + 1, 1.0) for first in range(0, 14, 2)]
    ties = [(1, 2, 0.9), (3, 4, 0.9), (7, 8, 0.9), (11, 12, 0.9)]
    edges = scored(*pairs, *ties, (6, 9, 0.85), (0, 10, 0.2), kind="float32")
    if limit is None:
        result = commspark.detect(edges, threshold=0.9)
    else:
        result = request.getfixturevalue("on_spark")(edges, limit, threshold=0.9)
    assert result.to_sets() == [set(range(6)), {10, 11, 12, 13}, {6, 7}, {8, 9}]


@pytest.mark.slow
def test_on_spark_certain_matches_join_at_a_threshold_of_1(on_spark):
    graph = nx.disjoint_union_all([nx.path_graph(30), nx.star_graph(9), nx.complete_graph(4)])
    result = on_spark(frame(graph).assign(weight=1.0), 10, threshold=1)
    assert result.to_sets() == list(nx.connected_components(graph))
    assert links_of(result) == {(0, 0): 0, (1, 1): 0, (2, 2): 0}


def test_bitcoin_reaches_leiden():
    result = commspark.detect(labelled_table("bitcoin-otc"), signed=True)
    assert result.summary["quality"] >= labelled_target("bitcoin-otc")


@pytest.mark.slow
def test_bitcoin_nearly_reaches_leiden_on_spark(on_spark, solved):
    result = on_spark(labelled_table("bitcoin-otc"), 5000, signed=True, effort="balanced", blocks=8)
    assert result.summary["quality"] >= 0.995 * labelled_target("bitcoin-otc")


def test_scored_pairs_beat_connected_components_at_their_best():
    edges, truth = labelled_table("historical-figures"), labelled_table("historical-figures.truth")
    result = commspark.detect(edges, vertices=truth[["id"]], threshold=0.5)
    assert round(ari(result, truth), 2) >= 0.85


@pytest.mark.parametrize(
    ("weight", "options", "cause"),
    [
        (-1.0, {}, "signed=True.*threshold="),
        (np.nan, {"signed": True}, "NaN"),
        (1.0, {"signed": True, "objective": "modularity"}, "no meaning with negative"),
        (1.0, {"signed": True, "algorithm": "lci"}, "does not apply"),
        (1.0, {"threshold": 0.5, "weight": None}, "needs a score"),
        (1.0, {"threshold": 0.5, "resolution": "auto"}, "for modularity"),
    ],
)
def test_a_bad_weight_or_option_is_refused_with_its_cause(weight, options, cause):
    with pytest.raises(InputError, match=cause):
        commspark.detect(pd.DataFrame({"src": [1], "dst": [2], "weight": [weight]}), **options)
