"""``resolution="finest"``, on both engines."""

from functools import partial

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import commspark
from benchmarks.scores import mean_f1
from commspark import InputError, generate
from tests.data import labelled_table, shared_table
from tests.oracles import check, frame, generated, graph_of, labels_of, rows_of
from tests.spark.test_checkpoint import dying_after

slow = pytest.mark.slow


def finest(edges, **options):
    return commspark.detect(edges, resolution="finest", **options)


def score(result, truth):
    return mean_f1(rows_of(result.membership), truth)


@pytest.fixture(scope="module")
def towns():
    return generated(generate.towns(100_000))


def nested(big=6, small=6, size=5):
    """Return loosely linked rings of cliques, a large random community, leaves, and the truth."""
    graph = nx.disjoint_union_all([nx.ring_of_cliques(small, size)] * big)
    span = small * size
    graph.add_edges_from((at * span + 2, (at + 1) % big * span + 3) for at in range(big))
    n = len(graph)
    graph = nx.disjoint_union(graph, nx.gnm_random_graph(150, 1200, seed=0))
    graph.add_edges_from([(4, n), *((v, n + 150 + v) for v in range(10))])
    group = [*np.arange(n) // size, *[n] * 150, *np.arange(10) // size]
    return frame(graph), pd.DataFrame({"id": range(len(graph)), "community": group})


def test_large_and_tiny_groups_are_found_in_one_graph(towns):
    edges, truth = towns
    result = finest(edges)
    check(result, graph_of(edges), result.summary["resolution"])
    assert score(result, truth) > 0.93
    sizes = truth["community"].map(truth["community"].value_counts())
    assert score(result, truth[sizes >= 1000]) > 0.99


@pytest.mark.parametrize(
    ("read", "name", "least"),
    [
        (labelled_table, "historical-figures", 0.93),
        (labelled_table, "settlements", 0.82),
        (labelled_table, "amazon-products", 0.95),
        (shared_table, "email-eu-core", 0.46),
        (shared_table, "football", 0.85),
        (shared_table, "cora-full", 0.26),
    ],
)
def test_recorded_groups_are_found(read, name, least):
    assert score(finest(read(name)), read(f"{name}.truth")) >= least


@pytest.mark.parametrize(("shape", "least"), [("payments", 0.93), ("identities", 0.89)])
def test_planted_groups_are_found_with_weights(shape, least):
    edges, truth = generated(getattr(generate, shape)(100_000))
    assert score(finest(edges), truth) >= least


@pytest.mark.parametrize(
    "other",
    [
        lambda: frame(nx.ring_of_cliques(3000, 4)),
        lambda: frame(nx.complete_graph(3)).assign(weight=1e9),
        lambda: frame(nx.gnm_random_graph(5000, 30_000, seed=1)),
    ],
    ids=["tiny groups", "a heavy triangle", "a random graph"],
)
def test_an_unrelated_component_hardly_changes_the_result(other):
    edges, truth = nested()
    other = other()
    other[["src", "dst"]] += 10_000
    assert score(finest(edges), truth) == 1
    assert score(finest(pd.concat([edges, other]).fillna({"weight": 1.0})), truth) > 0.99


@pytest.mark.parametrize(
    "graph",
    [
        lambda: nx.gnm_random_graph(3000, 4500, seed=1),
        lambda: nx.gnm_random_graph(1000, 15_000, seed=1),
        lambda: nx.gnp_random_graph(200, 0.5, seed=1),
        lambda: nx.barabasi_albert_graph(3000, 2, seed=1),
        lambda: nx.random_regular_graph(3, 3000, seed=1),
    ],
    ids=["sparse", "usual", "dense", "heavy-tailed", "even"],
)
@pytest.mark.parametrize("spread", [0, 2], ids="log-normal weights of sigma {}".format)
def test_a_random_graph_stays_whole(graph, spread, caplog):
    edges = frame(graph := graph())
    edges["weight"] = np.random.default_rng(2).lognormal(0, spread, len(edges))
    largest = max(map(len, nx.connected_components(graph)))
    assert finest(edges).communities["size"].max() > 0.98 * largest
    assert "weakly supported" in caplog.text


def ring_in_a_crowd():
    graph = nx.gnm_random_graph(1500, 7500, seed=1)
    graph.add_edges_from(nx.complete_graph(range(1500, 1512)).edges)
    graph.add_edges_from((v, v - 1000) for v in range(1500, 1512))
    return frame(graph), [set(range(1500)), set(range(1500, 1512))]


def test_a_ring_stands_out_from_a_graph_with_no_other_groups():
    edges, groups = ring_in_a_crowd()
    assert finest(edges).to_sets() == groups


def test_groups_that_lie_in_the_weights_alone_are_found():
    edges = frame(nx.complete_graph(120))
    inside = edges["src"] // 30 == edges["dst"] // 30
    edges["weight"] = np.random.default_rng(0).lognormal(0, 0.5, len(edges)) * (1 + 3 * inside)
    assert finest(edges).to_sets() == [set(range(at, at + 30)) for at in range(0, 120, 30)]


def check_tree(result, graph):
    table = rows_of(result.hierarchy).set_index("id")
    assert table["level_0"].to_dict() == labels_of(result)
    for fine, coarse in zip(table, list(table)[1:]):
        assert table[fine].nunique() > table[coarse].nunique()
        assert (table.groupby(fine)[coarse].nunique() == 1).all()
        assert all(
            nx.is_connected(graph.subgraph(c)) for c in table.groupby(coarse).groups.values()
        )
    return table


@pytest.fixture(params=["local", "in tasks", pytest.param("in levels", marks=slow)])
def anywhere(request, monkeypatch):
    """Run ``finest`` on one node, and on Spark with subgraphs that fit a task or that do not."""
    if request.param == "local":
        return finest
    if request.param == "in levels":
        monkeypatch.setattr("commspark.spark.stages.subgraphs.EDGES_THAT_ANY_TASK_HOLDS", 0)
    on_spark = request.getfixturevalue("on_spark")
    return lambda edges, **options: on_spark(edges, len(edges) // 2, resolution="finest", **options)


def test_the_hierarchy_runs_from_the_membership_up_to_the_first_split(anywhere):
    edges, truth = nested()
    edges = pd.concat([edges, frame(nx.path_graph([-1, -2, -3]))])
    result = anywhere(edges, hierarchy=True)
    check(result, graph := graph_of(edges), result.summary["resolution"])
    assert check_tree(result, graph).shape[1] > 1
    assert score(result, truth) == 1 and result.summary["evidence"] > 0.5


@slow
def test_the_limits_hold_for_the_membership_and_the_levels_stay_nested(anywhere):
    edges, _ = nested()
    result = anywhere(edges, hierarchy=True, max_community_size=25, min_community_size=6)
    table, sizes = check_tree(result, graph_of(edges)), rows_of(result.communities)["size"]
    assert sizes.max() <= 25 < table.iloc[:, -1].value_counts().max()
    assert sizes.median() >= 10


@slow
def test_a_ring_stands_out_on_any_engine(anywhere):
    edges, groups = ring_in_a_crowd()
    assert anywhere(edges).to_sets() == groups


@slow
@pytest.mark.parametrize("kind", ["directed", "bipartite"])
def test_cliques_are_found_in_directed_and_bipartite_graphs(anywhere, kind):
    edges = frame(nx.ring_of_cliques(40, 6).to_directed())
    edges = edges[(edges["src"] * 3 + edges["dst"]) % 7 > 0].assign(
        weight=lambda t: 1 + t.index % 3
    )
    found = rows_of(anywhere(edges, **{kind: True}).membership)
    assert (
        found.groupby("community")["id"].agg(lambda ids: (ids // 6).nunique()).tolist() == [1] * 40
    )


@slow
def test_a_night_keeps_ids_and_sees_a_merger_a_split_and_a_new_group(anywhere):
    edges, _ = nested()
    first = anywhere(edges)
    assert anywhere(edges, initial=first, seed=1).summary["changed_share"] == 0
    crowd = edges[["src", "dst"]].isin(range(180, 330)).all(axis=1)
    parted = crowd & ((edges["src"] < 255) != (edges["dst"] < 255))
    added = nx.compose(nx.complete_graph(range(20, 30)), nx.complete_graph(range(900, 906)))
    added.add_edges_from([(900, 200), (180, 300)])
    changed = pd.concat([edges[~parted], frame(added)]).drop_duplicates()
    night = anywhere(changed, initial=first, hierarchy=True)
    check_tree(night, graph_of(changed))
    events = rows_of(night.changes)["event"].value_counts().to_dict()
    assert events == {"continued": 34, "merged": 2, "split": 2, "born": 1}


def test_a_chain_of_nights_is_stable(towns):
    edges, truth = towns
    result = finest(edges, effort="fast")
    for seed in range(3):
        result = finest(edges.sample(frac=0.995, random_state=seed), effort="fast", initial=result)
        assert result.summary["changed_share"] < 0.01
    assert score(result, truth) > 0.93


def test_by_gives_what_separate_runs_give():
    graphs = {"a": nested()[0], "b": frame(nx.ring_of_cliques(50, 4))}
    result = finest(pd.concat([e.assign(key=key) for key, e in graphs.items()]), by="key")
    for key, rows in result.membership.groupby("key"):
        assert rows.set_index("id")["community"].to_dict() == labels_of(finest(graphs[key]))


@pytest.mark.parametrize(
    "options",
    [{"objective": "cpm"}, {"threshold": 0.5}, {"n_communities": 2}, {"algorithm": "lci"}],
)
def test_what_it_cannot_do_is_refused(options):
    with pytest.raises(InputError, match="resolution"):
        finest(nested()[0].assign(weight=1.0), **options)


@slow
@pytest.mark.parametrize("steps", [6, 14, 22])
def test_a_job_that_died_in_a_large_subgraph_resumes(on_spark, steps, tmp_path, monkeypatch):
    monkeypatch.setattr("commspark.spark.stages.subgraphs.EDGES_THAT_ANY_TASK_HOLDS", 0)
    edges, cliques = generated(generate.ring_of_cliques(40, 5))
    edges = pd.concat([edges, frame(nx.star_graph([0, -1, -2]))])
    monkeypatch.setattr("commspark.spark.runtime.checkpoint._SILENCE_SECONDS", 0)
    job = partial(on_spark, edges, resolution="finest", scratch_dir=tmp_path)
    with dying_after(steps):
        job()
    assert score(job(), cliques) == 1
