"""What the Spark engine finds, with limits so low that Spark does the work."""

import networkx as nx
import pandas as pd
import pytest

import commspark
from commspark.generate import lfr
from tests import oracles
from tests.data import shared_table, target
from tests.oracles import check, frame, graph_of, labels_of, planted, rows_of
from tests.servers import ROOT


def _spark_levels(result):
    return [level for level in result.summary["levels"] if level["where"] == "spark"]


@pytest.mark.portable
def test_awkward_small_graphs_with_extreme_ids_settle(on_spark):
    parts = [nx.path_graph(2), nx.star_graph(6), nx.cycle_graph(4), nx.turan_graph(6, 2)]
    graph = nx.disjoint_union_all([*parts, nx.balanced_tree(2, 3), nx.Graph([(0, 0)])])
    extremes = {0: -(2**63), 1: 2**63 - 1, 2: -1, 3: 2**63 - 2, 9: 10**15}
    graph = nx.relabel_nodes(graph, extremes)
    graph.add_nodes_from([500, 501, 502])
    edges = pd.concat([frame(graph).assign(weight=1.0), frame(nx.path_graph([501, 502]))])
    result = on_spark(edges.fillna(0.0), vertices=pd.DataFrame({"id": [500, 4]}), limit=4)
    communities = check(result, graph)
    assert {-(2**63), 2**63 - 1} in communities and {-1, 2**63 - 2, 4, 5, 6, 7, 8} in communities
    assert result.summary["peeled_vertices"] == 1 + 6 + 8 and _spark_levels(result)
    oracles.check_tables(result, graph)


@pytest.mark.portable
def test_triangles_with_string_ids_are_not_mixed_whatever_the_columns_are_called(on_spark):
    names = ["7", "007", "7.0", "é", "東京", "🙂", *(f"v{i}" for i in range(294))]
    graph = nx.disjoint_union_all([nx.complete_graph(3)] * 100)
    graph = nx.relabel_nodes(graph, dict(enumerate(names)))
    edges = frame(graph).set_axis(["from `a`.b", "block"], axis=1)
    edges = edges.assign(**{"w. 1": 1, "src": 0, "label": "x", "chunk": 2})
    result = on_spark(edges, src="from `a`.b", dst="block", weight="w. 1", limit=10)
    assert sorted(map(sorted, check(result, graph))) == sorted(
        map(sorted, nx.connected_components(graph))
    )
    assert result.membership.dtypes == [("id", "string"), ("community", "bigint")]


@pytest.mark.slow
def test_several_levels_and_v_cycles_are_right_and_reach_one_node(on_spark, solved):
    edges = frame(nx.convert_node_labels_to_integers(nx.grid_2d_graph(20, 20)))
    result = on_spark(edges, effort="balanced", resolution=1.2, limit=150)
    check(result, graph_of(edges), resolution=1.2)
    engines = "".join(level["where"][0] for level in result.summary["levels"])
    assert engines.startswith("ss") and engines.count("l") == 2 and engines.endswith("l")
    assert result.modularity > 0.98 * commspark.detect(edges, resolution=1.2).modularity
    assert 0 <= result.modularity - result.summary["levels"][-1]["modularity"] + 1e-3 < 0.02


def test_a_long_path_takes_few_rounds_and_is_cut_up(on_spark):
    path = pd.DataFrame({"src": range(99_999), "dst": range(1, 100_000)})
    result = on_spark(path, limit=50_000)
    assert result.modularity > 0.98
    assert sum(level["rounds"] for level in result.summary["levels"]) < 30
    check(result, graph_of(path))


def test_components_with_too_many_links_for_one_task_are_still_found(on_spark, monkeypatch):
    monkeypatch.setattr("commspark.spark.stages.connectivity._LINKS_THAT_ANY_TASK_HOLDS", 0)
    graph = nx.disjoint_union_all([nx.gnm_random_graph(60, 150, seed) for seed in range(3)])
    result = on_spark(frame(graph).assign(weight=0.9), threshold=0.5)
    components = (each for each in nx.connected_components(graph) if len(each) > 1)
    assert sorted(map(sorted, result.to_sets())) == sorted(map(sorted, components))


def test_a_limit_of_zero_leaves_the_distributed_result_as_final(on_spark):
    graph = nx.barbell_graph(5, 0)
    result = on_spark(frame(graph), algorithm="louvain", limit=0)
    assert check(result, graph) == [set(range(5)), set(range(5, 10))]
    assert result.summary["reached_one_node"] is False


@pytest.mark.parametrize(
    "options",
    [
        pytest.param({"objective": "f2"}, marks=pytest.mark.portable),
        pytest.param({"objective": "f", "alpha": 0.8}, marks=pytest.mark.slow),
        pytest.param({"objective": "m", "algorithm": "louvain"}, marks=pytest.mark.slow),
        pytest.param({"algorithm": "fast-louvain", "tree_limit": 1}, marks=pytest.mark.slow),
    ],
    ids=str,
)
def test_each_objective_comes_near_what_one_node_finds(on_spark, options):
    edges = planted()
    graph, result = graph_of(edges), on_spark(edges, **options)
    parameters = options.get("resolution", 1), options.get("alpha", 1)
    value = oracles.objective_of(
        graph, check(result, graph), result.summary["objective"], *parameters
    )
    assert result.summary["quality"] == pytest.approx(value)
    assert value > 0.95 * commspark.detect(edges, **options).summary["quality"]


def test_constrained_louvain_disbands_and_labels_what_nothing_can_adopt(on_spark):
    graph = nx.disjoint_union_all([nx.ring_of_cliques(6, 6), *[nx.complete_graph(3)] * 2])
    graph.add_edge(0, 36)
    communities = check(on_spark(frame(graph), algorithm="constrained-louvain"), graph)
    assert communities[0] == {*range(6), 36, 37, 38} and communities[-1] == {39, 40, 41}
    assert len(communities) == 7


def test_the_cap_holds_on_a_clique_and_a_star_and_the_floor_where_it_can(on_spark):
    parts = [nx.complete_graph(30), nx.star_graph(30), nx.ring_of_cliques(8, 3)]
    graph = nx.disjoint_union_all(parts)
    result = on_spark(frame(graph), max_community_size=9, min_community_size=4, resolution=30)
    communities = check(result, graph, resolution=30)
    assert max(map(len, communities)) <= 9
    for small in (members for members in communities if len(members) < 4):
        neighbours = [other for other in communities if other & nx.node_boundary(graph, small)]
        assert all(len(small) + len(other) > 9 for other in neighbours)


def test_under_a_cap_the_heavy_neighbours_of_a_hub_replace_the_light_ones(on_spark):
    edges = pd.read_csv(ROOT / "tests/spark/capped-hubs.csv")
    result = on_spark(edges, 408, max_community_size=12, blocks=2, effort="balanced")
    assert max(map(len, check(result, graph_of(edges)))) == 12
    assert result.modularity > 0.98 * commspark.detect(edges, max_community_size=12).modularity


def test_a_light_edge_counts_in_the_conductance_beside_a_heavy_loop(detect):
    """Vertex 0 is alone with its loop, and 1 to 3 are a triangle."""
    rows = [(0, 0, 1e15), (0, 1, 0.01), (1, 2, 1.0), (2, 3, 1.0), (1, 3, 1.0)]
    edges = pd.DataFrame(rows, columns=["src", "dst", "weight"])
    result = detect(edges, objective="cpm", resolution=0.5)
    assert rows_of(result.communities)["conductance"].tolist() == pytest.approx([0.01 / 6.01] * 2)
    apart = commspark.detect(edges[:2], max_community_size=1)
    assert apart.communities["conductance"].tolist() == [1, 1]


def test_a_warm_start_places_new_vertices_and_keeps_the_other_ids(on_spark):
    edges = planted()
    first = commspark.detect(edges).membership.assign(community=lambda t: -5 * t["community"])
    before = dict(zip(first["id"], first["community"]))
    rewired = edges[(edges["src"] != 50) & (edges["dst"] != 50)]
    changed = pd.concat([rewired, pd.DataFrame({"src": [50, 999], "dst": [1, 1]})])
    result = on_spark(changed, initial=first.astype({"id": str}), max_changed_share=0.05)
    check(result, graph_of(changed), numbered=False)
    after = labels_of(result)
    assert after.pop(50) == after.pop(999) == before[1]
    assert after.items() <= before.items()
    assert set(rows_of(result.changes)["event"]) == {"continued"}
    oracles.check_tables(result, graph_of(changed))


def test_an_unchanged_graph_keeps_every_label(on_spark):
    edges = frame(nx.gnm_random_graph(300, 900, seed=3))  # where another run would find more
    first = commspark.detect(edges, effort="fast")
    assert labels_of(on_spark(edges, initial=first, seed=4)) == labels_of(first)


@pytest.mark.slow
def test_a_warm_start_improves_a_poor_membership_within_the_cap(on_spark, solved):
    edges = planted()
    graph = graph_of(edges)
    poor = pd.DataFrame({"id": list(graph), "community": [v // 45 for v in graph]})
    result = on_spark(edges, initial=poor, max_community_size=46, limit=500)
    assert max(map(len, check(result, graph, numbered=False))) <= 46
    assert result.modularity > 0.95 * commspark.detect(edges).modularity


@pytest.mark.slow
@pytest.mark.parametrize("index", [14, 700])
def test_best_finds_the_optimum_of_graphs_in_the_atlas(on_spark, index):
    graph = nx.graph_atlas(index)
    result = on_spark(frame(graph), effort="best", limit=graph.number_of_edges() - 1)
    assert result.modularity == pytest.approx(oracles.best_modularity(graph), abs=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["as-22july06"])
def test_real_graphs_reach_louvain(on_spark, name):
    edges = shared_table(name)
    result = on_spark(edges, limit=len(edges) // 3, blocks=16)
    check(result, graph_of(edges))
    assert result.modularity >= target(name, "louvain") and _spark_levels(result)


@pytest.mark.slow
def test_the_driver_takes_the_heaviest_edges_of_a_dense_level(on_spark, caplog):
    caplog.set_level("INFO", "commspark")
    edges, limit = (
        oracles.generated(lfr(6000, max_community=60, min_community=40))[0],
        8000,
    )
    result = on_spark(edges, limit=limit, blocks=2)
    assert "heaviest of each vertex" in caplog.text
    assert result.summary["levels"][-1]["edges"] <= limit
    check(result, graph_of(edges))
    assert result.modularity > 0.995 * commspark.detect(edges, effort="fast").modularity


def test_no_round_follows_once_nothing_is_left_to_gain(on_spark, solved):
    graph = nx.disjoint_union_all([nx.complete_graph(4)] * 10)
    edges = frame(graph).assign(weight=0.9)
    edges.loc[len(edges)] = {"src": 0, "dst": 4, "weight": 0.4}
    result = on_spark(edges, threshold=0.5, effort="balanced")
    assert sorted(map(sorted, result.to_sets())) == sorted(
        map(sorted, nx.connected_components(graph))
    )
    rounds = [level["rounds"] for level in result.summary["levels"]]
    assert rounds == ([0] if solved == "in tasks" else [3, 0])  # those are all coarsening
