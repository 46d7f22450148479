"""How far a result can be trusted, and the notices that say so."""

import math

import networkx as nx
import numpy as np
import pytest

import commspark
from commspark import generate
from tests.data import shared_table
from tests.oracles import check, frame, generated, graph_of, planted, rows_of

WEAK, MERGED = "weakly supported", "probably merged"


def from_the_formula(graph, communities):
    """Return the evidence and the suggested resolution of a graph with no weights or self-loops."""
    m, n, count = graph.size(), len(graph), len(communities)
    q = nx.community.partition_quality(graph, communities)[0]
    p = sum((nx.volume(graph, members) / (2 * m)) ** 2 for members in communities)
    saving = m * (q * math.log(q / p) + (1 - q) * math.log((1 - q) / (1 - p)))
    ways = math.factorial(n) * math.comb(n - 1, count - 1)
    same = math.factorial(count) * math.prod(math.factorial(len(c)) for c in communities)
    a, b = q / p, (1 - q) / (1 - p)
    return (saving - math.log(ways) + math.log(same)) / m, (a - b) / math.log(a / b)


def evidence_figures(result):
    return result.summary["evidence"], result.summary["suggested_resolution"]


@pytest.mark.parametrize("seed", range(3))
def test_the_figures_follow_the_formula(seed):
    graph = nx.Graph(nx.planted_partition_graph(6, 20, 0.4, 0.02, seed=seed).edges)
    result = commspark.detect(frame(graph))
    assert evidence_figures(result) == pytest.approx(from_the_formula(graph, check(result, graph)))


@pytest.mark.portable
def test_spark_gives_the_figures_of_one_node(on_spark):
    edges = planted(weighted=True)
    result = on_spark(edges)
    same = commspark.detect(edges, initial=result.membership.toPandas(), min_gain=1e9)
    assert same.to_sets() == result.to_sets()
    assert evidence_figures(result) == pytest.approx(evidence_figures(same))


def heavy_tailed(seed):
    degrees = np.random.default_rng(seed).pareto(1.5, 3000) * 3 + 3
    return nx.expected_degree_graph(degrees, seed=seed, selfloops=False)


RANDOM = {
    "sparse": lambda seed: nx.gnm_random_graph(3000, 6000, seed=seed),
    "dense": lambda seed: nx.gnm_random_graph(1000, 15_000, seed=seed),
    "even": lambda seed: nx.random_regular_graph(6, 2000, seed=seed),
    "heavy-tailed": heavy_tailed,
    "complete": lambda seed: nx.complete_graph(120),
}


@pytest.mark.parametrize("spread", [0, 1, 2], ids="log-normal weights of sigma {}".format)
@pytest.mark.parametrize("kind", RANDOM)
def test_a_random_graph_is_weakly_supported(kind, spread, caplog):
    edges = frame(RANDOM[kind](1))
    edges["weight"] = np.random.default_rng(2).lognormal(0, spread, len(edges))
    plain = commspark.detect(edges, effort="fast")
    assert plain.summary["evidence"] < 0.01
    assert WEAK in caplog.text and MERGED not in caplog.text
    auto = commspark.detect(edges, effort="fast", resolution="auto")
    assert (auto.summary["resolution"], auto.to_sets()) == (1, plain.to_sets())


def test_groups_that_lie_in_the_weights_alone_are_supported(caplog):
    edges = frame(nx.complete_graph(120))
    inside = edges["src"] // 30 == edges["dst"] // 30
    edges["weight"] = np.random.default_rng(0).lognormal(0, 0.5, len(edges)) * (1 + 3 * inside)
    for options in ({}, {"resolution": "auto"}):
        found = commspark.detect(edges, **options).to_sets()
        assert found == [set(range(first, first + 30)) for first in range(0, 120, 30)]
    assert not caplog.text


def test_merged_groups_get_a_notice_unless_a_resolution_was_given(caplog):
    edges, _ = generated(generate.ring_of_cliques(500, 5))
    commspark.detect(edges, resolution=1)
    commspark.detect(edges, resolution="auto")
    assert not caplog.text
    commspark.detect(edges)
    assert MERGED in caplog.text and "auto" in caplog.text and WEAK not in caplog.text


def test_a_few_clear_groups_get_no_notice(caplog):
    commspark.detect(generated(generate.girvan_newman())[0])
    commspark.detect(planted())
    assert not caplog.text


def test_where_nothing_leaves_no_resolution_is_suggested():
    edges = frame(nx.disjoint_union_all([nx.complete_graph(8)] * 3))
    evidence, suggested = evidence_figures(commspark.detect(edges))
    assert evidence > 0.5 and suggested is None
    assert "evidence" not in commspark.detect(edges, objective="f2").summary


def test_affinities_are_each_vertex_s_own_share_and_its_two_strongest(detect):
    edges = planted(weighted=True)
    result = detect(edges)
    graph, found = graph_of(edges), rows_of(result.affinities)
    label = {v: c for c, members in enumerate(result.to_sets()) for v in members}
    expected = {}
    for vertex, degree in graph.degree(weight="weight"):
        shares = {label[vertex]: 0.0}
        for other, data in graph[vertex].items():
            weight = data["weight"] * (1 + (other == vertex))
            shares[label[other]] = shares.get(label[other], 0) + weight / degree
        others = sorted(shares.keys() - {label[vertex]}, key=shares.get, reverse=True)
        expected.update({(vertex, c): shares[c] for c in [label[vertex], *others[:2]]})
    assert list(found) == ["id", "community", "share"] and len(found) == len(expected)
    assert found.set_index(["id", "community"])["share"].to_dict() == pytest.approx(expected)


@pytest.mark.parametrize("name", ["as-22july06", "soc-epinions1"])
def test_real_graphs_with_many_leaves_are_supported(name, caplog):
    assert commspark.detect(shared_table(name), effort="fast").summary["evidence"] > 0.1
    assert WEAK not in caplog.text


@pytest.mark.parametrize("edges_of_a_vertex", [1, 2])
def test_a_random_graph_with_hubs_and_many_leaves_is_weakly_supported(edges_of_a_vertex):
    edges = frame(nx.barabasi_albert_graph(3000, edges_of_a_vertex, seed=1))
    for resolution in (1, "auto"):
        assert commspark.detect(edges, resolution=resolution).summary["evidence"] < 0.01
