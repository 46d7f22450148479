"""A warm start finds the changes that a run from scratch finds, however small, on both engines."""

import itertools

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import commspark
from benchmarks import events
from commspark import generate
from tests.data import labelled_table
from tests.oracles import ari, frame, generated, labels_of, rows_of

slow = pytest.mark.slow
ENGINES = ["local", pytest.param("spark", marks=slow)]


def labels(result):
    return rows_of(result.membership).set_index("id")["community"]


@pytest.mark.parametrize(
    ("detect", "resolution"),
    [("local", 1), ("local", "auto"), ("local", "finest")]
    + [pytest.param("spark", each, marks=slow) for each in ("auto", "finest")],
    indirect=["detect"],
)
def test_planted_events_are_found_and_reported(detect, resolution):
    edges, truth = generated(generate.plain(200_000))
    changed, planted = events.plant(edges, truth, each=2)
    first = commspark.detect(edges, resolution=resolution, effort="fast")
    cold = labels(commspark.detect(changed, resolution=resolution, effort="fast"))
    night = detect(changed, resolution=resolution, effort="fast", initial=first)
    found, changes = labels(night), rows_of(night.changes)
    seen = [event for event in planted if event.is_in(cold)]
    assert {event.kind for event in seen} == set(events.KINDS)
    assert [e.kind for e in seen if not (e.is_in(found) and e.is_reported(found, changes))] == []
    assert events.others_changed(labels(first), found, planted) < 0.01


@slow
@pytest.mark.parametrize("most_in_a_task", [100_000, 0])
def test_a_ring_among_old_vertices_is_found_on_spark(on_spark, most_in_a_task, monkeypatch):
    monkeypatch.setattr(
        "commspark.spark.stages.subgraphs.most_edges_in_a_task", lambda *_: most_in_a_task
    )
    edges, ring = frame(nx.ring_of_cliques(30, 5)), range(2, 100, 5)
    density = {"objective": "cpm", "resolution": 0.1}
    first = commspark.detect(edges, **density)
    changed = pd.concat([edges, frame(nx.complete_graph(ring))])
    night = on_spark(changed, initial=first, **density)
    assert set(ring) in night.to_sets() and night.summary["communities"] == 31


def scored_pairs(entities):
    """Return entities of two records, 2k and 2k + 1, with a low score from each to the next."""
    src = np.arange(2 * entities - 1)
    return pd.DataFrame({"src": src, "dst": src + 1, "weight": np.where(src % 2, 0.1, 0.95)})


@pytest.mark.parametrize("detect", ENGINES, indirect=True)
def test_every_new_match_is_applied_and_a_dissolved_entity_has_split(detect):
    pairs = scored_pairs(10_000)
    first = commspark.detect(pairs, threshold=0.5)
    matches = np.arange(101, 1000, 10)
    pairs.loc[matches, "weight"], pairs.loc[0, "weight"] = 0.99, 0.2
    night = detect(pairs, threshold=0.5, initial=first)
    found, changes = labels(night), rows_of(night.changes)
    assert (found[matches].to_numpy() == found[matches + 1].to_numpy()).all()
    counts = changes["event"].value_counts().to_dict()
    assert counts == {"continued": 10_000 - 2 * 90 - 1, "merged": 2 * 90, "split": 2}


@slow
@pytest.mark.parametrize("most_in_a_task", [300, 0])
def test_an_entity_splits_inside_a_component_that_fits_no_task(
    on_spark, most_in_a_task, monkeypatch
):
    monkeypatch.setattr(
        "commspark.spark.stages.subgraphs.most_edges_in_a_task", lambda *_: most_in_a_task
    )
    pairs = frame(nx.ring_of_cliques(40, 5)).assign(weight=0.9)
    between = pairs[pairs["src"] // 5 != pairs["dst"] // 5]
    against = pd.DataFrame({"src": between["src"] // 5 * 5 + 3, "dst": between["dst"] // 5 * 5 + 3})
    pairs = pd.concat([pairs, against.assign(weight=0.01)])
    start = pd.DataFrame({"id": range(200), "community": np.arange(200) // 10})
    night = on_spark(pairs, threshold=0.5, initial=start)
    assert sorted(map(sorted, night.to_sets())) == np.arange(200).reshape(40, 5).tolist()


def disagreements(pairs, found, threshold):
    """Count the pairs of entities that should merge, and the entities that a search would split."""
    pairs = pairs.assign(a=found[pairs["src"]].to_numpy(), b=found[pairs["dst"]].to_numpy())
    between, inside = pairs[pairs["a"] != pairs["b"]], pairs[pairs["a"] == pairs["b"]]
    sides = [between[["a", "b"]].min(axis=1), between[["a", "b"]].max(axis=1)]
    apart = ((between["weight"] - threshold).groupby(sides).sum() > 1e-9).sum()
    alone = labels(commspark.detect(inside[["src", "dst", "weight"]], threshold=threshold))
    cut = inside[alone[inside["src"]].to_numpy() != alone[inside["dst"]].to_numpy()]
    return apart, ((cut["weight"] - threshold).groupby(cut["a"]).sum() < -1e-9).sum()


@pytest.mark.parametrize(
    ("detect", "nights"),
    [("local", 2), pytest.param("local", 10, marks=slow), pytest.param("spark", 10, marks=slow)],
    indirect=["detect"],
)
def test_nights_of_new_records_are_as_good_as_a_cold_run(detect, nights):
    pairs = labelled_table("historical-figures")
    arrives = np.random.default_rng(0).integers(100, size=pairs[["src", "dst"]].max().max() + 1)
    day = np.maximum(arrives[pairs["src"]], arrives[pairs["dst"]]) - (99 - nights)
    result = commspark.detect(pairs[day <= 0], threshold=0.5)
    for night in range(1, nights + 1):
        result = detect(pairs[day <= night], threshold=0.5, initial=result)
    assert (
        result.summary["quality"]
        > 0.999 * commspark.detect(pairs, threshold=0.5).summary["quality"]
    )
    assert disagreements(pairs, labels(result), 0.5) == (0, 0)


@pytest.mark.parametrize("detect", ENGINES, indirect=True)
@pytest.mark.parametrize("algorithm", ["flmig", "louvain", "fast-louvain"])
def test_a_higher_resolution_splits_communities(detect, algorithm):
    edges, cliques = generated(generate.ring_of_cliques(200, 5))
    first = commspark.detect(edges, algorithm=algorithm)
    assert ari(detect(edges, algorithm=algorithm, resolution=20, initial=first), cliques) == 1


def test_a_heavy_edge_elsewhere_holds_no_vertex_back():
    edges = frame(nx.ring_of_cliques(10, 8)).assign(weight=1.0)
    start = pd.DataFrame({"id": range(82), "community": [1, *np.arange(1, 82) // 8]})
    heavy = pd.DataFrame({"src": [80], "dst": [81], "weight": [1e6]})
    found = labels_of(commspark.detect(pd.concat([edges, heavy]), initial=start, resolution=3000))
    assert found[0] == found[1]


def test_an_unchanged_graph_moves_only_for_a_lower_min_gain():
    edges = frame(nx.gnm_random_graph(500, 1500, seed=3))
    start = pd.DataFrame({"id": range(500), "community": 0})
    held = commspark.detect(edges, initial=start, min_gain=1e9)
    assert commspark.detect(edges, initial=held, min_gain=1e9).to_sets() == held.to_sets()
    usual = commspark.detect(edges, initial=held, effort="balanced")
    assert usual.modularity > held.modularity + 0.3
    assert commspark.detect(edges, initial=usual, seed=1).summary["changed_share"] == 0
    eager = commspark.detect(edges, initial=usual, min_gain=0)
    assert eager.modularity > usual.modularity
    for min_gain in (0, None):
        again = commspark.detect(edges, initial=eager, min_gain=min_gain, seed=1)
        assert again.summary["changed_share"] == 0


@pytest.mark.parametrize("detect", ENGINES, indirect=True)
def test_edges_rewired_inside_a_community_are_a_change(detect):
    """The counts, the degrees and the previous membership's modularity are all as they were."""
    others = nx.disjoint_union_all([nx.complete_graph(8)] * 2)
    halves = nx.disjoint_union_all([nx.complete_graph(9)] * 2)
    mixed = nx.random_regular_graph(8, 18, seed=0)
    halves.remove_edges_from([(0, 1), (9, 10)])
    halves.add_edges_from([(0, 9), (1, 10)])
    before, after = (frame(nx.disjoint_union(graph, others)) for graph in (mixed, halves))
    first = detect(before, resolution=0.3)
    assert len(before) == len(after) and first.summary["communities"] == 3
    assert detect(after, resolution=0.3, initial=first).summary["communities"] == 4


@pytest.mark.parametrize("records", [2, 4, 9])
def test_an_entity_that_falls_into_single_records_has_split(records):
    pairs = pd.DataFrame(itertools.combinations(range(records), 2), columns=["src", "dst"])
    first = commspark.detect(pairs.assign(weight=0.9), threshold=0.5)
    night = commspark.detect(pairs.assign(weight=0.1), threshold=0.5, initial=first)
    assert night.changes["event"].tolist() == ["split"] * records
