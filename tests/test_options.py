"""Each option has its documented effect, or is refused."""

import networkx as nx
import numpy as np
import pytest

import commspark
from commspark import GateError, InputError
from commspark.options import Options
from tests import oracles
from tests.oracles import check, frame, graph_of, labels_of, planted

RANDOM = frame(nx.gnm_random_graph(400, 1200, seed=1))
RING = frame(nx.ring_of_cliques(30, 4))


def _count(edges, **options):
    return commspark.detect(edges, **options).summary["communities"]


def _history(**options):
    return commspark.detect(RANDOM, **options).summary["levels"][0]["history"]


def test_a_higher_resolution_gives_more_communities():
    assert _count(RING, resolution=0.1) < _count(RING) < _count(RING, resolution=5) == 30
    assert _count(RING, objective="cpm", resolution=0.5) == 30
    assert _count(RING, objective="cpm", resolution=0.001) < 10
    assert _count(RING, objective="f", alpha=0.5) < _count(RING, objective="f", alpha=2)


def test_more_effort_finds_more():
    found = [commspark.detect(RANDOM, effort=e).modularity for e in ("fast", "balanced", "best")]
    assert found[0] < found[1] < found[2]
    one, many = (commspark.detect(RANDOM, algorithm="louvain", runs=n).modularity for n in (1, 30))
    assert one < many


def test_the_seed_decides_the_labels():
    first, again, other = (labels_of(commspark.detect(RANDOM, seed=s)) for s in (-1, -1, 2))
    assert first == again != other


def test_flmig_takes_the_papers_parameters():
    plain = {"paper_form": True, "patience": 5}
    history = _history(**plain)
    assert history[-6:] == [history[-1]] * 6 and history[-7] < history[-1]
    assert history[0] < _history(patience=0)[0]  # the paper starts from one local move
    for changed in ({"beta": 0.9}, {"epsilon": 1.0}):
        assert _history(**plain, **changed) != history
    patient = {"paper_form": True, "patience": 30}
    assert _history(**patient, cooling=0) != _history(**patient, cooling=1)


def test_fast_louvain_peels_up_to_its_limit_and_stops_at_its_share():
    graph = nx.complete_graph(30)
    nx.add_path(graph, [0, *range(100, 104)])

    def peeled(**options):
        result = commspark.detect(graph, algorithm="fast-louvain", **options)
        return result.summary["peeled_vertices"]

    assert [peeled(tree_limit=n) for n in (0, 1, 2, 8)] == [0, 1, 2, 4]
    assert peeled(resolution=2) == peeled(objective="f2") == peeled(max_community_size=9) == 0
    hasty, patient = (
        commspark.detect(RANDOM, algorithm="fast-louvain", stop_share=share).modularity
        for share in (1, 0)
    )
    assert hasty < patient


def test_constrained_louvain_disbands_under_both_thresholds():
    graph = nx.disjoint_union(nx.complete_graph(8), nx.complete_graph(3))
    graph.add_edge(0, 8)
    kept = {"algorithm": "constrained-louvain", "disband_size": 3}
    assert _count(graph, algorithm="constrained-louvain") == 1
    assert _count(graph, **kept) == 2
    assert _count(graph, **kept, disband_f2=0.8) == 1


@pytest.mark.parametrize("algorithm", ["flmig", "louvain", "fast-louvain", "constrained-louvain"])
@pytest.mark.parametrize(
    "graph", [nx.complete_graph(30), nx.star_graph(30)], ids=["clique", "star"]
)
def test_the_cap_holds_and_wins_over_the_floor(graph, algorithm):
    sizes = {"max_community_size": 7, "min_community_size": 7}
    communities = check(commspark.detect(graph, algorithm=algorithm, **sizes), graph)
    assert max(map(len, communities)) == 7


def test_a_floor_above_the_cap_is_refused():
    with pytest.raises(commspark.InputError, match="min_community_size is 9, .* above .* 7"):
        commspark.detect(RING, max_community_size=7, min_community_size=9)


def test_small_communities_merge_where_they_have_a_neighbour():
    graph = nx.disjoint_union(nx.ring_of_cliques(30, 4), nx.path_graph(2))
    communities = check(commspark.detect(graph, min_community_size=20), graph)
    assert communities[-1] == {120, 121} and min(map(len, communities[:-1])) >= 20
    assert len(communities) > 3


def test_the_hierarchy_is_nested_and_ends_in_the_membership():
    oracles.check_hierarchy(commspark.detect(RANDOM, hierarchy=True), graph_of(RANDOM))
    assert commspark.detect(RING).hierarchy is None


def test_the_local_engine_accepts_sparks_options(tmp_path):
    given = commspark.detect(RING, blocks=3, local_edge_limit=1, scratch_dir=tmp_path)
    assert labels_of(given) == labels_of(commspark.detect(RING))


def test_numpys_scalars_and_whole_floats_become_plain_values():
    options = Options.from_keywords({"hierarchy": np.True_, "seed": np.int8(3), "blocks": 1e2})
    assert repr((options.hierarchy, options.seed, options.blocks)) == "(True, 3, 100)"


def test_a_gate_fails_the_run():
    edges = planted()
    good = commspark.detect(edges, min_modularity=0.5)
    with pytest.raises(GateError, match="under min_modularity"):
        commspark.detect(edges, min_modularity=0.99)
    commspark.detect(edges, initial=good, max_changed_share=0)
    with pytest.raises(GateError, match="changed community"):
        commspark.detect(RANDOM, initial=good, max_changed_share=0.1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"resolutoin": 2}, "Did you mean resolution"),
        ({"intial": RING}, "Did you mean initial"),
        ({"random_state": 1}, "Did you mean seed"),
        ({"source": "a"}, "Did you mean src"),
        ({"n_clusters": 3}, "Did you mean n_communities"),
        ({"effort": "max"}, "one of fast, balanced, best"),
        ({"resolution": -1}, "a number from 0"),
        ({"resolution": float("nan")}, "a number from 0"),
        ({"resolution": float("inf")}, "a number from 0 up"),
        ({"resolution": 10**400}, "a number from 0 up"),
        ({"epsilon": 0}, "a number above 0"),
        ({"hierarchy": "yes"}, "true or false"),
        ({"seed": 10**400}, "a whole number"),
        ({"seed": 1.5}, "a whole number"),
        ({"blocks": 0}, "from 1 to"),
        ({"objective": "cpm"}, "no default resolution"),
        ({"objective": "r"}, "flmig cannot maximise r.* or the algorithm lci"),
        ({"objective": "f2", "resolution": 2}, "resolution does not apply"),
        ({"algorithm": "lci", "resolution": 2}, r"use the objective modularity\.$"),
        ({"algorithm": "lci", "objective": "r", "hierarchy": True}, "hierarchy does not apply"),
        ({"alpha": 2}, "alpha does not apply"),
        ({"algorithm": "louvain", "beta": 0.3}, "beta does not apply"),
        ({"algorithm": "lci", "max_community_size": 3}, "max_community_size does not apply"),
        ({"algorithm": "lci", "initial": RING}, "cannot start from"),
        ({"runs": 3}, "runs does not apply"),
        ({"min_gain": 0.1}, "Give initial too"),
        ({"read_options": {"encoding": "utf-8"}}, "apply to a path"),
    ],
)
def test_a_wrong_option_is_refused_with_its_cure(options, message):
    with pytest.raises(InputError, match=message):
        commspark.detect(RING, **options)


@pytest.mark.parametrize(
    ("options", "goes_on"), [({}, False), ({"patience": 1}, True), ({"resolution": 0.5}, True)]
)
def test_the_search_ends_at_once_where_modularity_is_nearly_1(options, goes_on):
    pairs = np.arange(40_000).reshape(-1, 2)
    summary = commspark.detect(pairs, **options).summary
    assert summary["communities"] == len(pairs)
    assert (len(summary["levels"][0]["history"]) > 1) == goes_on


def test_the_default_blocks_serve_256_cores_and_then_follow_memory():
    rows = [10, 10**7, 10**8, 6 * 10**8, 10**9, 10**10]
    assert list(map(Options().blocks_for, rows)) == [8, 8, 256, 256, 400, 4000]
