"""Warm starts on one node: what they keep, and what they change."""

import networkx as nx
import pandas as pd
import pytest

import commspark
from commspark.generate import lfr
from tests.oracles import check, frame, graph_of, labels_of, planted


@pytest.fixture(scope="module")
def edges():
    return lfr(3000, seed=2).edges().to_pandas()


@pytest.mark.parametrize("algorithm", ["flmig", "louvain", "fast-louvain"])
def test_an_unchanged_graph_keeps_every_label(algorithm):
    edges = frame(nx.gnm_random_graph(500, 1500, seed=3))  # where another run would find more
    first = commspark.detect(edges, algorithm=algorithm)
    again = commspark.detect(edges, algorithm=algorithm, initial=first, seed=5)
    assert labels_of(again) == labels_of(first)
    assert set(again.changes["event"]) == {"continued"}


def test_a_bare_membership_of_an_unchanged_graph_is_kept(edges):
    first = commspark.detect(edges)
    assert labels_of(commspark.detect(edges, initial=first.membership)) == labels_of(first)


def test_nearly_all_vertices_keep_their_id_when_a_hundredth_of_the_edges_change(edges):
    first, changed = commspark.detect(edges), edges.copy()
    rows = changed.sample(frac=0.01, random_state=1).index
    changed.loc[rows, "dst"] = changed["dst"].sample(len(rows), random_state=2).to_numpy()
    second = commspark.detect(changed, initial=first, seed=1)
    check(second, graph_of(changed), numbered=False)
    assert (second.membership["community"] == first.membership["community"]).mean() > 0.99
    assert second.modularity > 0.995 * commspark.detect(changed).modularity


def test_new_and_rewired_vertices_are_placed_and_a_new_community_is_born(edges):
    first = commspark.detect(edges)
    before = labels_of(first)
    rewired = next(v for v in before if before[v] != before[0])
    changed = edges[(edges["src"] != rewired) & (edges["dst"] != rewired)]
    added = nx.complete_graph(range(9000, 9006))
    added.add_edges_from([(rewired, 0), (8000, 0), (9000, 0)])
    after = labels_of(commspark.detect(pd.concat([changed, frame(added)]), initial=first))
    assert after[rewired] == after[8000] == before[0]
    assert all(after[v] == before[v] for v in before if v != rewired)
    assert len({after[v] for v in range(9000, 9006)}) == 1


@pytest.mark.parametrize("relabel", [lambda c: 2**62 + c, lambda c: -5 - c, lambda c: f"c{c}"])
def test_any_labels_and_any_vertices_are_used_as_far_as_they_go(relabel):
    edges = planted()
    first = commspark.detect(edges)
    initial = first.membership.iloc[20:].assign(community=lambda t: t["community"].map(relabel))
    initial = pd.concat([initial, initial.tail(1).assign(id=-77)])
    second = commspark.detect(edges, initial=initial)
    assert sorted(map(sorted, second.to_sets())) == sorted(map(sorted, first.to_sets()))
    if not isinstance(relabel(0), str):
        assert labels_of(second)[100] == relabel(labels_of(first)[100])


def test_a_poor_start_is_improved_unless_min_gain_forbids_it():
    edges = planted()
    graph = graph_of(edges)
    one = pd.DataFrame({"id": list(graph), "community": 4})
    halves = one.assign(community=one["id"] < 90).astype(int)
    cold = commspark.detect(edges).modularity
    for start in (one, one.assign(community=one["id"]), halves):
        assert commspark.detect(edges, initial=start).modularity > 0.97 * cold
    assert commspark.detect(edges, initial=halves, min_gain=5).modularity < 0.7 * cold


def test_the_cap_holds_although_the_previous_membership_broke_it():
    edges = planted()
    result = commspark.detect(edges, initial=commspark.detect(edges), max_community_size=6)
    assert max(map(len, check(result, graph_of(edges), numbered=False))) == 6


def test_the_gate_on_change_fails_where_the_runs_share_no_vertex():
    edges = pd.DataFrame({"src": [1, 2], "dst": [2, 3]})
    strangers = pd.DataFrame({"id": ["01", "02"], "community": 0})
    assert commspark.detect(edges, initial=strangers).summary["communities"] == 1
    for graph in (edges, edges[:0]):
        with pytest.raises(commspark.GateError, match="no vertex of this graph"):
            commspark.detect(graph, initial=strangers, max_changed_share=1)
