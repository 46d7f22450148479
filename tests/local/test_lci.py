"""LCI's runs and components on one node."""

import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from commspark.local.algorithms.lci import best_of_runs, lci, objective_for, r_score, seeds_for
from tests.lci_oracle import LCI_OBJECTIVES, lci_options, networks, quality_of
from tests.oracles import csr_of

each_objective = pytest.mark.parametrize("objective", LCI_OBJECTIVES)
quick = settings(max_examples=20, derandomize=True, deadline=None)


def fuzzy(seed):
    """Return a connected graph on which runs differ."""
    return nx.connected_watts_strogatz_graph(60, 4, 0.3, seed=seed)


@each_objective
@quick
@given(network=networks())
def test_every_vertex_is_in_a_connected_community(objective, network):
    labels = lci(csr_of(network), lci_options(objective=objective, runs=2))
    for label, members in nx.utils.groups(dict(enumerate(labels))).items():
        assert label in members
        assert nx.is_connected(network.subgraph(members))


@each_objective
def test_the_run_with_the_highest_objective_is_kept(objective):
    network, options = fuzzy(0), lci_options(objective=objective, runs=20)
    graph = csr_of(network)
    goal = objective_for(options, graph.n, graph.edges, graph.total_weight)
    singles = [best_of_runs(graph, goal, [seed], 1) for seed in seeds_for(options, graph.edges)]
    qualities = [quality_of(network, labels, options) for labels in singles]
    assert min(qualities) < max(qualities)
    assert quality_of(network, lci(graph, options), options) == pytest.approx(max(qualities))


@pytest.mark.parametrize("objective", ["f2", "f", "r"])
def test_a_component_gets_the_same_communities_beside_another(objective):
    options = lci_options(objective=objective, runs=5, seed=3)
    parts = [fuzzy(0), fuzzy(1)]
    woven = nx.compose_all(
        nx.relabel_nodes(part, {v: 2 * v + i for v in part}) for i, part in enumerate(parts)
    )
    together = lci(csr_of(woven), options)
    for i, part in enumerate(parts):
        assert (together[i::2] // 2 == lci(csr_of(part), options)).all()


def test_labels_depend_on_the_seed_and_not_on_the_threads():
    graph = csr_of(fuzzy(2))
    goal = objective_for(lci_options(), graph.n, graph.edges, graph.total_weight)
    seeds, others = (seeds_for(lci_options(runs=7, seed=s), graph.edges) for s in (0, -1))
    labels = best_of_runs(graph, goal, seeds, 1)
    assert (labels == best_of_runs(graph, goal, seeds, 3)).all()
    assert (labels != best_of_runs(graph, goal, others, 1)).any()


@pytest.mark.parametrize("edges", [0, 100, 50_000, 10**9])
def test_more_effort_adds_runs_unless_runs_is_given(edges):
    fast, balanced, best = (
        seeds_for(lci_options(effort=effort), edges) for effort in ("fast", "balanced", "best")
    )
    assert 0 < len(fast) < len(balanced) < len(best)
    assert best[: len(balanced)] == balanced
    assert len(seeds_for(lci_options(effort="best", runs=4), edges)) == 4


@each_objective
@pytest.mark.parametrize("scale", [2.0**-40, 2.0**40])
def test_the_scale_of_the_weights_changes_nothing(objective, scale):
    network, options = fuzzy(3), lci_options(objective=objective, runs=3)
    plain = lci(csr_of(network), options)
    nx.set_edge_attributes(network, scale, "weight")
    assert (lci(csr_of(network), options) == plain).all()


@pytest.mark.parametrize("objective", ["f2", "r"])
def test_a_large_weighted_star_is_one_community(objective):
    # Scanning the whole frontier at each step would take a billion evaluations.
    weights = np.random.default_rng(0).uniform(1, 2, 45_000)
    network = nx.Graph((0, leaf, {"weight": w}) for leaf, w in enumerate(weights, 1))
    assert (lci(csr_of(network), lci_options(objective=objective, runs=1)) == 0).all()


def test_no_vertices_get_no_labels():
    graph = csr_of(nx.Graph())
    labels = lci(graph, lci_options(runs=2))
    assert (len(labels), r_score(graph, labels)) == (0, 0)


@quick
@given(network=networks(), labels=st.lists(st.integers(0, 2), min_size=12, max_size=12))
def test_r_of_any_membership_follows_its_definition(network, labels):
    labels = np.array(labels[: len(network)], np.int32)
    expected = quality_of(network, labels, lci_options(objective="r"))
    assert r_score(csr_of(network), labels) == pytest.approx(expected)
