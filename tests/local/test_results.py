"""What the local engine finds: the faults that users of other tools have met, and real graphs."""

import networkx as nx
import numba
import numpy as np
import pandas as pd
import pytest

import commspark
from commspark.generate import lfr
from tests import oracles
from tests.data import shared_table, target
from tests.oracles import check, frame, graph_of, labels_of


def test_best_finds_the_optimum_of_every_graph_in_the_atlas():
    for graph in nx.graph_atlas_g():
        if graph.number_of_edges():
            result = commspark.detect(frame(graph), effort="best")
            assert result.modularity == pytest.approx(oracles.best_modularity(graph), abs=1e-9)


@pytest.mark.parametrize("algorithm", ["flmig", "louvain", "fast-louvain"])
def test_symmetric_graphs_settle(algorithm):
    for graph in (nx.path_graph(2), nx.star_graph(9)):
        assert commspark.detect(frame(graph), algorithm=algorithm).to_sets() == [set(graph)]
    for graph in (nx.cycle_graph(4), nx.complete_bipartite_graph(3, 3)):
        result = commspark.detect(graph, algorithm=algorithm)
        assert result.modularity == pytest.approx(0, abs=1e-12)


def test_vertices_without_edges_come_back_once():
    edges = pd.DataFrame({"src": [1, 5, 6], "dst": [2, 5, 7], "weight": [1.0, 2.0, 0.0]})
    result = commspark.detect(edges, vertices=pd.DataFrame({"id": [9, 1, 9]}))
    assert check(result, graph_of(edges, [9])) == [{1, 2}, {5}, {6}, {7}, {9}]


def test_no_edges_and_no_rows_are_no_error():
    nothing = pd.DataFrame({"src": [], "dst": []})
    assert check(commspark.detect(nothing, hierarchy=True, min_community_size=2), nx.Graph()) == []
    alone = commspark.detect(nothing, vertices=pd.DataFrame({"id": ["b", "a"]}))
    assert check(alone, graph_of(nothing, "ab")) == [{"a"}, {"b"}]


@pytest.mark.parametrize("algorithm", ["flmig", "fast-louvain"])
def test_a_long_path_is_cut_up(algorithm):
    path = pd.DataFrame({"src": range(99_999), "dst": range(1, 100_000)})
    assert commspark.detect(path, algorithm=algorithm, effort="fast").modularity > 0.98


def test_a_tail_is_not_folded_when_that_loses():
    graph = nx.Graph([(0, 1), (1, 2), (2, 0), (2, 3), (3, 4)])
    assert commspark.detect(graph, algorithm="fast-louvain").modularity == pytest.approx(0.22)


@pytest.mark.parametrize("factor", [1e-12, 1e12, 1e-200, 1e200])
def test_the_scale_of_the_weights_changes_nothing(factor):
    edges = frame(nx.gnm_random_graph(300, 900, seed=2)).assign(weight=1.0)
    scaled = commspark.detect(edges.assign(weight=factor))
    assert labels_of(scaled) == labels_of(commspark.detect(edges))


@pytest.mark.parametrize("effort", ["fast", "balanced"])
def test_the_number_of_threads_changes_nothing(effort, monkeypatch):
    edges = lfr(25_000, seed=1).edges().to_pandas()
    edges["weight"] = np.random.default_rng(0).uniform(0.5, 1.5, len(edges))
    found = []
    for threads in (1, 2, 5):
        monkeypatch.setattr(numba.config, "NUMBA_NUM_THREADS", threads)
        found.append(commspark.detect(edges, effort=effort))
    assert all(result.membership.equals(found[0].membership) for result in found)
    check(found[0], graph_of(edges))


@pytest.mark.parametrize("name", ["dolphins", "adjnoun", "email-eu-core", "pgp", "as-22july06"])
def test_each_effort_reaches_its_peer_on_real_graphs(name):
    edges = shared_table(name)
    fast, balanced = (commspark.detect(edges, effort=e).modularity for e in ("fast", "balanced"))
    assert fast >= 0.998 * target(name, "plm")
    assert round(balanced, 4) >= round(target(name, "leiden_2"), 4)
    assert balanced >= 0.997 * target(name, "leiden_converged")
