"""The papers' published figures and small exact cases, through the public interface."""

from statistics import median

import networkx as nx
import numpy as np
import pandas as pd
import pytest

from benchmarks.papers import data
from benchmarks.papers.published import CONSTRAINED_NMI, FLMIG_MODULARITY, LOUVAIN_F2_NMI
from commspark import detect, local_centrality, score
from commspark.generate import ring_of_cliques
from commspark.kernels import lci
from commspark.local.algorithms.lci import objective_for
from tests.data import shared_path, shared_table
from tests.lci_oracle import lci_options
from tests.oracles import csr_of

F2_METHODS = [
    {"algorithm": "flmig", "objective": "f2"},
    {"algorithm": "louvain", "objective": "f2"},
    {"algorithm": "fast-louvain", "objective": "f2"},
    {"algorithm": "constrained-louvain", "disband_size": 3},  # by default triangles are disbanded
    {"algorithm": "lci"},
]
each_f2_method = pytest.mark.parametrize("method", F2_METHODS, ids=lambda m: m["algorithm"])


def graph(name):
    shared_path("files/metabolic.txt" if name == "metabolic" else f"graphs/{name}.tsv.gz")
    return data.table(name)


def run(name, **options):
    """The summary, and the NMI with the recorded groups."""
    result = detect(graph(name), **options)
    return result.summary, data.nmi(result, data.truth(name))


def communities(network, **options):
    edges = pd.DataFrame(list(network.edges), columns=["src", "dst"])
    return sorted(map(sorted, detect(edges, **options).to_sets()))


LARGE = {"pgp": 3, "as-22july06": 3, "com-dblp": 1}  # and the seeds of each


@pytest.mark.parametrize(
    "name",
    [pytest.param(n, marks=[pytest.mark.slow] * (n in LARGE)) for n in FLMIG_MODULARITY],
)
def test_flmig_reaches_its_published_modularity(name):
    seeds = range(101, 101 + LARGE.get(name, 3))
    found = [detect(graph(name), effort="best", seed=seed).modularity for seed in seeds]
    assert round(median(found), 4) >= FLMIG_MODULARITY[name]


def test_constrained_louvain_finds_the_rare_optimum_of_karate():
    summary, nmi = run("karate", algorithm="constrained-louvain", effort="best")
    assert (summary["communities"], round(summary["quality"], 4)) == (4, 2.0762)
    assert round(nmi, 4) == CONSTRAINED_NMI["karate"]["f2"]


def test_constrained_louvain_reproduces_football():
    summary, nmi = run("football", algorithm="constrained-louvain", runs=300)
    assert (summary["communities"], round(nmi, 4)) == (11, CONSTRAINED_NMI["football"]["f2"])


def test_louvain_on_f2_reproduces_football_without_the_constraint():
    summary, nmi = run("football", algorithm="louvain", objective="f2", runs=300)
    assert (summary["communities"], round(nmi, 4)) == (13, LOUVAIN_F2_NMI["football"])


@pytest.mark.slow
@pytest.mark.parametrize("objective", ["f2", "modularity"])
def test_constrained_louvain_nears_the_published_nmi_among_com_dblp_groups(objective):
    edges, groups = graph("com-dblp"), data.truth("com-dblp")
    options = {"algorithm": "constrained-louvain", "objective": objective, "runs": 1}
    nmi = data.nmi(detect(data.among(groups, edges), **options), groups)
    assert nmi == pytest.approx(CONSTRAINED_NMI["com-dblp"][objective], abs=0.02)


def central_vertices(name):
    values = local_centrality(graph(name)).set_index("id")["centrality"]
    return values[values >= 0].sort_values(ascending=False)


def test_karate_has_the_five_published_central_vertices():
    expected = [(34, 0.6328), (1, 0.5754), (33, 0.4049), (2, 0.2180), (3, 0.2048)]
    assert list(central_vertices("karate").round(4).items()) == expected


def test_dolphins_has_nineteen_central_vertices():
    assert len(central_vertices("dolphins")) == 19


def test_expansion_leaves_the_nine_published_vertices_of_karate_over():
    network = csr_of(nx.Graph((shared_table("karate") - 1).to_numpy().tolist()))
    objective = objective_for(lci_options(), network.n, network.edges, network.total_weight)
    luck = np.random.default_rng(0).random(network.n)
    growth = lci.Growth.of(network, objective, np.argsort(network.degree), luck)
    lci.expand(network, objective, growth, central_vertices("karate").index.to_numpy() - 1)
    assert (np.flatnonzero(growth.labels < 0) + 1).tolist() == [5, 6, 7, 11, 17, 25, 26, 29, 32]


def test_lci_splits_karate_as_the_club_did():
    assert run("karate", algorithm="lci")[1] == pytest.approx(1)


@pytest.mark.parametrize("seed", range(3))
def test_lci_comes_close_to_the_conferences_of_football(seed):
    assert run("football", algorithm="lci", runs=300, seed=seed)[1] >= 0.90


TEN_TRIANGLES = nx.ring_of_cliques(10, 3)


def test_modularity_prefers_five_pairs_of_triangles_to_ten_triangles():
    edges = nx.to_pandas_edgelist(TEN_TRIANGLES, "src", "dst")
    single, paired = (
        score(edges, pd.DataFrame({"id": range(30), "community": np.arange(30) // size}))
        for size in (3, 6)
    )
    assert (single["modularity"], paired["modularity"]) == pytest.approx((0.65, 0.675))
    assert single["f2"] == pytest.approx(5.625)
    assert paired["f2"] < single["f2"]
    result = detect(edges, effort="best")
    assert (result.modularity, result.summary["communities"]) == pytest.approx((0.675, 5))


@each_f2_method
def test_f2_keeps_the_ten_triangles_of_a_ring(method):
    assert communities(TEN_TRIANGLES, **method) == np.arange(30).reshape(10, 3).tolist()


@pytest.mark.slow
def test_constrained_louvain_on_spark_finds_all_200_cliques_of_a_ring(spark):
    ring = ring_of_cliques(200, 5)
    edges = spark.createDataFrame(ring.edges().to_pandas())
    cliques = ring.truth.to_pandas().groupby("community")["id"].agg(sorted)
    options = {"algorithm": "constrained-louvain", "effort": "fast", "local_edge_limit": 500}
    with detect(edges, **options) as result:
        assert result.summary["levels"][0]["where"] == "spark"
        assert sorted(map(sorted, result.to_sets())) == sorted(cliques)


CLIQUES = [[*range(6)], [*range(6, 12)], [12, 13, 14], [15, 16, 17]]
UNEVEN = nx.compose_all(map(nx.complete_graph, CLIQUES))
UNEVEN.add_edges_from([(5, 6), (10, 12), (11, 15), (13, 16)])


@each_f2_method
def test_f2_keeps_two_triangles_beside_two_larger_cliques_apart(method):
    assert communities(UNEVEN, **method) == CLIQUES


def test_modularity_merges_the_two_triangles():
    assert communities(UNEVEN, effort="best") == [*CLIQUES[:2], CLIQUES[2] + CLIQUES[3]]


@each_f2_method
@pytest.mark.parametrize("n", [3, 8, 21])
def test_a_complete_graph_is_one_community_under_f2(method, n):
    assert communities(nx.complete_graph(n), **method) == [[*range(n)]]


def test_a_vertex_of_several_groups_keeps_the_one_it_has_most_edges_to():
    groups = [(v, 0) for v in range(5)] + [(v, 1) for v in range(4, 8)] + [(0, 2), (8, 2)]
    edges = pd.DataFrame([(0, 1), (3, 4), (4, 5), (6, 4)], columns=["src", "dst"])
    kept = data.without_overlap(pd.DataFrame(groups, columns=["id", "community"]), edges)
    assert dict(kept.to_numpy()) == {v: v // 4 for v in range(8)}
