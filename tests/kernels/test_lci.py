"""Expansion, step by step, against terms recomputed from scratch."""

import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from commspark.kernels import lci
from commspark.kernels.lci import SCAN_LIMIT, Standing, forget, is_r
from commspark.local.algorithms.lci import objective_for
from tests.lci_oracle import LCI_OBJECTIVES, centrality_of, lci_options, networks, term_of
from tests.oracles import csr_of

SETTINGS = [{"objective": name} for name in LCI_OBJECTIVES] + [
    {"objective": "modularity", "resolution": 2.5},
    {"objective": "f", "alpha": 1.3},
]
each_objective = pytest.mark.parametrize(
    "options", [lci_options(**s) for s in SETTINGS], ids=[str([*s.values()]) for s in SETTINGS]
)
quick = settings(max_examples=30, derandomize=True, deadline=None)


def start_run(network, options):
    graph = csr_of(network)
    objective = objective_for(options, graph.n, graph.edges, graph.total_weight)
    luck = np.random.default_rng(0).random(graph.n)
    return graph, objective, lci.Growth.of(graph, objective, np.argsort(graph.degree), luck)


def candidates(network, growth, members):
    return sorted(v for v in nx.node_boundary(network, members) if growth.labels[v] < 0)


def offered_term(objective, growth, standing, v):
    return lci.term_with(objective, standing, *lci.offer_of(growth.frontier, v))


@each_objective
@quick
@given(network=networks(), random=st.randoms(use_true_random=True))
def test_each_gain_equals_a_recomputation(options, network, random):
    graph, objective, growth = start_run(network, options)
    for start in network:
        if growth.labels[start] >= 0:
            continue
        standing, members, v = Standing(0.0, 0.0, 0.0), set(), start
        while True:
            standing = lci.admit(graph, objective, growth, standing, v, start)
            members.add(v)
            now = lci.term_with(objective, standing, 0.0, 0.0)
            free = candidates(network, growth, members)
            for u in free:
                gain = offered_term(objective, growth, standing, u) - now
                before, after = (term_of(network, c, options) for c in (members, members | {u}))
                assert gain == pytest.approx(after - before, abs=1e-9)
            if not free or random.random() < 0.15:
                break
            v = random.choice(free)
        if is_r(objective):
            forget(growth.boundary, growth.frontier)
        lci.clear(growth.frontier)


@each_objective
@pytest.mark.parametrize("weighted", [False, True])
def test_the_tree_of_a_large_frontier_picks_the_best_and_luckiest(options, weighted):
    network = nx.barabasi_albert_graph(3 * SCAN_LIMIT, 2, seed=1)
    network.add_edges_from((0, v) for v in range(1, len(network), 2))
    if weighted:
        weights = np.random.default_rng(1).uniform(0.1, 3, network.size())
        nx.set_edge_attributes(network, dict(zip(network.edges, weights)), "weight")
    graph, objective, growth = start_run(network, options)
    standing, members, v = Standing(0.0, 0.0, 0.0), set(), 0
    for _ in range(25):
        standing = lci.admit(graph, objective, growth, standing, v, 0)
        members.add(v)
        free = candidates(network, growth, members)
        assert len(free) > SCAN_LIMIT
        v = lci.best_above(growth.frontier, objective, standing, -1e300)
        assert v == max(
            free, key=lambda u: (offered_term(objective, growth, standing, u), growth.luck[u])
        )
    lci.clear(growth.frontier)
    assert (growth.frontier.tree == lci.Frontier.of(graph, np.arange(graph.n)).tree).all()


@each_objective
@quick
@given(network=networks())
def test_a_community_grows_until_no_neighbour_raises_its_term(options, network):
    graph, objective, growth = start_run(network, options)
    lci.expand(graph, objective, growth, np.arange(1))
    members = set(np.flatnonzero(growth.labels == 0))
    reached = term_of(network, members, options)
    assert reached >= term_of(network, {0}, options)
    for v in candidates(network, growth, members):
        assert term_of(network, members | {v}, options) <= reached + 1e-9


def test_a_gain_of_zero_ends_the_expansion():
    # {0, 1} keeps half its volume inside, and would again with 2.
    network = nx.Graph([(0, 1), (1, 2), (1, 3), *((v, u) for v in (2, 3) for u in (4, 5, 6))])
    graph, objective, growth = start_run(network, lci_options())
    lci.expand(graph, objective, growth, np.arange(1))
    assert np.flatnonzero(growth.labels == 0).tolist() == [0, 1]


def test_leftovers_follow_the_most_central_neighbour_of_an_earlier_wave():
    graph, _, growth = start_run(nx.path_graph(7), lci_options())
    growth.labels[[0, 6]] = 0, 6
    lci.assign_leftovers(graph, np.array([0, 0.9, -0.5, 0, -0.1, -0.9, -0.9]), growth)
    assert growth.labels.tolist() == [0, 0, 0, 6, 6, 6, 6]


@quick
@given(network=networks())
def test_centrality_compares_a_degree_with_the_weighted_mean_of_its_neighbours(network):
    expected = [centrality_of(network, v) for v in network]
    assert lci.centrality(csr_of(network)) == pytest.approx(expected, abs=1e-9)


def test_rounding_leaves_every_vertex_of_a_regular_graph_central():
    network = nx.circulant_graph(23, [1, 2, 3])
    for u, v in network.edges:
        network[u][v]["weight"] = min((u - v) % 23, (v - u) % 23) / 10
    assert (lci.centrality(csr_of(network)) == 0).all()
