"""one_per, agree_on, must_link and cannot_link hold on both engines, and cost little quality."""

import itertools
import logging

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import commspark
from benchmarks.scores import pair_f1
from commspark import InputError, generate
from commspark.local import solver, threads
from tests.data import labelled_table
from tests.oracles import _labellings, frame, generated, labels_of, rows_of
from tests.rule_oracle import are_connected, broken_communities

slow = pytest.mark.slow


def pairs(*rows):
    return pd.DataFrame(rows, columns=["src", "dst"])


def scored(*rows):
    return pd.DataFrame(rows, columns=["src", "dst", "weight"])


def obeyed(result, edges, **call):
    """Return the labels, having checked that they obey the call's rules and are connected."""
    labels = labels_of(result)
    assert not broken_communities(labels, **call)
    assert are_connected(labels, edges, **call)
    return labels


def with_rules(edges, truth, seed=0, count=40):
    """Return rules of all four kinds for a graph, of which the true groups break many."""
    rng, ids = np.random.default_rng(seed), truth["id"].to_numpy()
    vertices = pd.DataFrame({"id": ids, "source": rng.integers(5, size=len(ids)).astype(float)})
    vertices["passport"] = pd.Series(rng.integers(3, size=len(ids)), dtype=str)
    vertices["passport"] = vertices["passport"].where(rng.random(len(ids)) < 0.2)
    bundled = rng.permutation(len(ids))[: 2 * count]
    vertices.loc[bundled, ["source", "passport"]] = None
    apart = edges[~edges["src"].isin(ids[bundled]) & (edges["src"] != edges["dst"])]
    return {
        "vertices": vertices,
        "one_per": "source",
        "agree_on": "passport",
        "must_link": pairs(*ids[bundled].reshape(-1, 2)),
        "cannot_link": apart.sample(count, random_state=seed)[["src", "dst"]],
    }


@pytest.fixture(scope="module")
def identities():
    edges, truth = generated(generate.identities(3_000))
    return edges, with_rules(edges, truth)


@pytest.fixture(scope="module")
def segments():
    """Return communities of about a hundred vertices, with rules that leave them large."""
    edges, truth = generated(generate.lfr(1_500, mixing=0.2, min_community=50, max_community=150))
    rules = with_rules(edges, truth, count=10)
    rules["vertices"].loc[30:, ["source", "passport"]] = None
    return edges, rules


@pytest.fixture
def small_tasks(monkeypatch):
    """Let a task hold no more than a block, as it does in a large graph."""
    monkeypatch.setattr("commspark.spark.stages.subgraphs.EDGES_THAT_ANY_TASK_HOLDS", 0)


@pytest.mark.parametrize("threshold", [0.5, 0.75, 0.8])
def test_one_record_for_each_source_finds_the_settlements_at_any_threshold(threshold):
    edges, truth = labelled_table("settlements"), labelled_table("settlements.truth")
    call = {"vertices": truth, "one_per": "source", "threshold": threshold}
    result = commspark.detect(edges, **call)
    labels = obeyed(result, edges, **call)
    assert pair_f1(truth["community"], truth["id"].map(labels)) >= 0.98
    assert threshold != 0.75 or result.summary["quality"] >= 850.6


def test_spark_links_the_settlements_as_well_as_one_node(on_spark):
    edges, truth = labelled_table("settlements"), labelled_table("settlements.truth")
    call = {"vertices": truth, "one_per": "source", "threshold": 0.75, "effort": "balanced"}
    result = on_spark(edges, limit=500, **call)
    obeyed(result, edges, **call)
    assert result.summary["quality"] >= 0.998 * commspark.detect(edges, **call).summary["quality"]


def small_case(seed):
    rng, n = np.random.default_rng(seed), 7
    ends = [pair for pair in itertools.combinations(range(n), 2) if rng.random() < 0.6]
    edges = pairs(*ends).assign(weight=rng.integers(1, 20, len(ends)) / 20)
    values = {name: rng.integers(4, size=n) for name in ("source", "passport")}
    vertices = pd.DataFrame(values).where(rng.random((n, 2)) < [0.7, 0.3]).assign(id=range(n))
    links = {name: pairs(*rng.permutation(n)[:2][None]) for name in ("must_link", "cannot_link")}
    return edges, {"vertices": vertices, "one_per": "source", "agree_on": "passport", **links}


@pytest.mark.parametrize("kind", [{}, {"threshold": 0.3}, {"threshold": 0.0}])
@pytest.mark.parametrize("seeds", [range(40), pytest.param(range(40, 600), marks=slow)])
def test_best_equals_brute_force_on_small_graphs(kind, seeds):
    every = np.array(_labellings(7))
    together = every[:, :, None] == every[:, None, :]
    for seed in seeds:
        edges, rules = small_case(seed)
        source, passport = (rules["vertices"][name].to_numpy() for name in ("source", "passport"))
        apart = (source[:, None] == source) & ~np.eye(7, dtype=bool)
        apart |= abs(passport[:, None] - passport) > 0
        apart[tuple(rules["cannot_link"].iloc[0])] = True
        one, other = rules["must_link"].iloc[0]
        allowed = together[~(together & apart).any(axis=(1, 2)) & together[:, one, other]]
        if not len(allowed):
            with pytest.raises(InputError, match="contradict"):
                commspark.detect(edges, **kind, **rules)
            continue
        gains = np.zeros((7, 7))
        gains[edges["src"], edges["dst"]] = edges["weight"] - kind.get("threshold", 0)
        if not kind:
            gains += gains.T
            gains = gains / gains.sum() - np.outer(gains.sum(0), gains.sum(0)) / gains.sum() ** 2
        result = commspark.detect(edges, effort="best", **kind, **rules)
        obeyed(result, edges, **kind, **rules)
        assert result.summary["quality"] == pytest.approx((allowed * gains).sum((1, 2)).max()), seed


def test_all_rules_hold_together_and_spark_does_as_well(identities, on_spark):
    edges, rules = identities
    call = {**rules, "threshold": 0.5, "effort": "balanced"}
    here, there = commspark.detect(edges, **call), on_spark(edges, **call)
    obeyed(here, edges, **call), obeyed(there, edges, **call)
    assert there.summary["quality"] >= 0.998 * here.summary["quality"]


CALLS = [
    {"resolution": "auto"},
    {"resolution": "finest", "hierarchy": True},
    {"hierarchy": True, "max_community_size": 40},
    {"objective": "cpm", "resolution": 0.05, "min_community_size": 3},
    {"objective": "f2"},
    {"directed": True},
    {"algorithm": "louvain"},
    {"algorithm": "fast-louvain"},
    {"paper_form": True},
]


def check_with_options(detect, edges, rules, options):
    result = detect(edges, **rules, **options)
    sizes = pd.Series(obeyed(result, edges, **rules)).value_counts()
    assert sizes.max() <= options.get("max_community_size", len(edges))
    if options.get("hierarchy"):
        levels = rows_of(result.hierarchy).set_index("id")
        finest_first = list(levels)
        assert len(finest_first) > 1 or options.get("resolution") == "finest"
        for finer, coarser in zip(finest_first, finest_first[1:]):
            assert (levels.groupby(finer)[coarser].nunique() == 1).all()
        for name in finest_first[: 1 if options.get("resolution") else None]:
            assert not broken_communities(levels[name].to_dict(), **rules)
        assert all(are_connected(levels[name].to_dict(), edges, **rules) for name in levels)
    return result


@pytest.mark.parametrize("options", CALLS, ids=str)
def test_rules_hold_with_other_options(segments, options):
    check_with_options(commspark.detect, *segments, options)


@slow
@pytest.mark.parametrize("options", CALLS, ids=str)
def test_rules_hold_with_other_options_on_spark(segments, options, on_spark):
    found = check_with_options(on_spark, *segments, options)
    expected = commspark.detect(segments[0], effort="fast", **segments[1], **options)
    assert found.summary["quality"] >= 0.97 * expected.summary["quality"]


@slow
@pytest.mark.parametrize("kind", [{"threshold": 0.0}, {}, {"resolution": 0.01}], ids=str)
def test_a_community_too_large_for_a_task_is_solved_in_regions(kind, on_spark, small_tasks):
    """Every score is above the threshold, and one component has most of the graph."""
    edges, truth = generated(generate.identities(20_000))
    rng = np.random.default_rng(0)
    false = pairs(*rng.choice(truth["id"], (3_000, 2))).assign(weight=rng.uniform(0, 0.5, 3_000))
    edges = pd.concat([edges, false], ignore_index=True)
    assert max(map(len, nx.connected_components(nx.Graph(list(edges.values[:, :2]))))) > 9_000
    call = {**with_rules(edges, truth), **kind, "effort": "balanced"}
    if "resolution" in kind:
        call["vertices"].loc[20:, ["source", "passport"]] = None
    result = on_spark(edges, limit=1_000, blocks=8, **call)
    obeyed(result, edges, **call)
    assert result.summary["quality"] >= 0.998 * commspark.detect(edges, **call).summary["quality"]


def test_a_must_link_joins_two_components_and_adds_no_weight(detect):
    edges = frame(nx.disjoint_union_all([nx.complete_graph(4)] * 3)).assign(weight=0.9)
    result = detect(edges, threshold=0.5, must_link=[(0, 4)])
    assert result.to_sets() == [set(range(8)), set(range(8, 12))]
    assert result.summary["quality"] == pytest.approx(18 * 0.4)


def test_the_floor_merges_only_where_the_rules_allow(detect):
    edges = frame(nx.ring_of_cliques(6, 4))
    apart = [(0, vertex) for vertex in range(4, 24, 4)]
    result = detect(edges, min_community_size=5, cannot_link=apart)
    labels = obeyed(result, edges, cannot_link=apart)
    sizes = pd.Series(labels).value_counts()
    assert sizes.pop(labels[0]) == 4 and sizes.min() >= 5


def test_a_tie_joins_unless_a_rule_speaks_against_it(detect):
    edges = scored((1, 2, 1.0), (2, 3, 1.0), (4, 5, 1.0), (5, 6, 1.0))
    result = detect(edges, threshold=1, cannot_link=[(1, 3)], must_link=[(6, 7)], vertices=[7])
    assert sorted(map(len, result.to_sets())) == [1, 2, 4]


PATH = pairs(*zip("abcde", "bcdef"))
PEOPLE = pd.DataFrame({"id": list("abc"), "source": ["crm", None, "crm"], "born": [1970, 0, 1980]})
CHAIN = {"must_link": [("a", "b"), ("b", "c")]}


@pytest.mark.parametrize(
    ("rules", "said"),
    [
        ({**CHAIN, "cannot_link": [("c", "a")]}, "must_link joins 'a' and 'c'.*cannot_link"),
        ({**CHAIN, "vertices": PEOPLE, "one_per": "source"}, "'a' and 'c'.*'source'.*one_per"),
        ({**CHAIN, "vertices": PEOPLE[::2], "agree_on": "born"}, "'a' and 'c'.*'born'.*agree_on"),
        ({**CHAIN, "max_community_size": 2}, "joins 3 vertices.*max_community_size is 2"),
        ({"cannot_link": [("d", "d")]}, "cannot_link parts 'd' from itself"),
        ({"vertices": PEOPLE.assign(id="a"), "agree_on": "born"}, "lists 'a' with two different"),
    ],
    ids=["cannot_link", "one_per", "agree_on", "cap", "itself", "listed twice"],
)
@pytest.mark.parametrize("engine", ["local", pytest.param("spark", marks=slow)])
def test_rules_that_contradict_each_other_are_refused_with_an_example(request, engine, rules, said):
    detect = commspark.detect if engine == "local" else request.getfixturevalue("on_spark")
    with pytest.raises(InputError, match=f"contradict each other.*{said}"):
        detect(PATH, **rules)


def test_a_pair_with_an_unknown_id_is_left_out_and_counted(detect, caplog):
    edges = pairs((1, 2), (3, 4), (5, 6))
    with caplog.at_level(logging.WARNING, "commspark"):
        result = detect(edges, must_link=[(1, 9), (9, 3), (5, 6)], cannot_link=[("x", "1")])
    assert len(result.to_sets()) == 3
    assert "2 of the 3 pairs in must_link" in caplog.text
    assert "1 of the 1 pairs in cannot_link" in caplog.text


@pytest.mark.parametrize("engine", ["local", pytest.param("spark", marks=slow)])
@pytest.mark.parametrize(("ids", "is_said"), [([1, 1, 2, 3], True), ([1, 2, 3, 4, 5], False)])
def test_vertices_that_no_rule_can_bind_are_counted(request, engine, caplog, ids, is_said):
    detect = commspark.detect if engine == "local" else request.getfixturevalue("on_spark")
    records = pd.DataFrame({"id": ids, "source": ["crm", "crm", *[None] * (len(ids) - 2)]})
    detect(pairs((1, 2), (2, 3), (4, 5)), vertices=records, one_per="source")
    assert ("vertices lacks 2 of the graph's ids" in caplog.text) == is_said
    assert ("vertices lacks" in caplog.text) == is_said


@pytest.mark.parametrize("threshold", [0.5, 0.25], ids=["small components", "one component"])
def test_a_large_graph_solved_in_batches_is_nearly_as_good_as_whole(monkeypatch, threshold):
    edges, truth = generated(generate.identities(6_000))
    edges.loc[::10, "dst"] = edges["dst"].sample(frac=1, random_state=0).to_numpy()[::10]
    edges.loc[::10, "weight"] = 0.4
    call = {**with_rules(edges, truth), "threshold": threshold}
    whole = commspark.detect(edges, **call).summary["quality"]
    monkeypatch.setattr(threads, "ARCS_FOR_PARALLEL_STEP", 2_000)
    monkeypatch.setattr(solver, "_ARCS_IN_A_BATCH", 1_000)
    result = commspark.detect(edges, **call)
    obeyed(result, edges, **call)
    assert result.summary["quality"] > 0.985 * whole


CHAINED = scored((1, 2, 0.9), (2, 3, 0.8), (3, 4, 0.9), (5, 6, 0.7))


def test_scores_that_are_all_matches_are_said_to_give_mere_components(detect, caplog):
    with caplog.at_level(logging.WARNING, "commspark"):
        assert detect(CHAINED, threshold=0.7).to_sets() == [{1, 2, 3, 4}, {5, 6}]
    assert "merely the connected components" in caplog.text
    assert "largest has 4 vertices" in caplog.text and "one_per" in caplog.text


@pytest.mark.parametrize(
    ("call", "is_said"),
    [
        ({"signed": True}, True),
        ({"threshold": 0.5, "by": "tenant"}, True),
        ({"threshold": 0.85}, False),
        ({"threshold": 0.5, "max_community_size": 2}, False),
        ({"threshold": 0.5, "resolution": 0.2}, False),
        ({"threshold": 0.5, "cannot_link": [(1, 4)]}, False),
        ({}, False),
    ],
)
def test_the_notice_of_mere_components_ends_with_any_of_its_cures(caplog, call, is_said):
    with caplog.at_level(logging.WARNING, "commspark"):
        found = commspark.detect(CHAINED.assign(tenant=1), **call).to_sets()
    assert ("connected components" in caplog.text) == is_said == (len(found) == 2)


def test_with_bipartite_a_pair_runs_from_src_to_dst():
    edges = pairs((1, 1), (2, 2))
    result = commspark.detect(edges, bipartite=True, must_link=[(1, 2)], cannot_link=[(1, 1)])
    labels = result.membership.set_index(["side", "id"])["community"]
    assert labels["src", 1] == labels["dst", 2] != labels["dst", 1]


@pytest.mark.parametrize("engine", ["local", pytest.param("spark", marks=slow)])
def test_score_counts_the_communities_that_break_a_rule(request, engine, identities):
    edges, rules = identities
    call, given = {**rules, "threshold": 0.5}, edges
    if engine == "spark":
        given = request.getfixturevalue("spark").createDataFrame(edges)
        call.update(local_edge_limit=100, blocks=3)
    free = commspark.detect(edges, vertices=rules["vertices"], threshold=0.5)
    expected = len(broken_communities(labels_of(free), **rules))
    assert commspark.score(given, free, **call)["violations"] == expected > 100
    ruled = commspark.score(given, commspark.detect(edges, threshold=0.5, **rules), **call)
    assert ruled["violations"] == ruled["disconnected_communities"] == 0
    assert "violations" not in commspark.score(edges, free)


def test_a_result_that_breaks_a_rule_is_discarded(monkeypatch):
    monkeypatch.setattr(
        "commspark.local.rule_enforcement.LocalRules.bundled", lambda rules, graph: graph
    )
    with pytest.raises(commspark.IntegrityError, match="1 of the communities.*break a rule"):
        commspark.detect(pairs((1, 2)), cannot_link=[(1, 2)])


def test_the_order_of_the_rules_rows_changes_no_label(identities):
    edges, rules = identities
    mixed = {k: v.sample(frac=1, random_state=1) for k, v in rules.items() if hasattr(v, "sample")}
    one, other = (commspark.detect(edges, threshold=0.5, **x) for x in (rules, {**rules, **mixed}))
    assert labels_of(one) == labels_of(other)
    assert one.summary["fingerprint_details"] == other.summary["fingerprint_details"]


@pytest.mark.parametrize("kind", [{"threshold": 0.5}, {}, {"resolution": "finest"}], ids=str)
@pytest.mark.parametrize("engine", ["local", pytest.param("spark", marks=slow)])
def test_a_new_rule_takes_effect_that_night_and_its_removal_is_undone(request, engine, kind):
    detect = commspark.detect if engine == "local" else request.getfixturevalue("on_spark")
    edges = frame(nx.ring_of_cliques(12, 6))
    edges["weight"] = np.where(edges["src"] // 6 == edges["dst"] // 6, 0.9, 0.2)
    rules = {"cannot_link": [(2, 3)], "must_link": [(20, 40)]}
    first = detect(edges, **kind)
    second = detect(edges, initial=first, **kind, **rules)
    third = detect(edges, initial=second, **kind, **rules)
    last = detect(edges, initial=third, **kind)
    before, after = labels_of(first), obeyed(second, edges, **kind, **rules)
    assert all(after[v] == before[v] for v in before if v // 6 not in (0, 3, 6))
    assert labels_of(third) == after
    assert sorted(map(sorted, last.to_sets())) == sorted(map(sorted, first.to_sets()))
    assert all(labels_of(last)[v] == before[v] for v in before if v // 6 not in (3, 6))


@pytest.mark.parametrize("engine", ["local", pytest.param("spark", marks=slow)])
def test_nights_under_rules_keep_their_ids_and_a_cold_runs_quality(request, engine, identities):
    detect = commspark.detect if engine == "local" else request.getfixturevalue("on_spark")
    edges, rules = identities
    call, night = {**rules, "threshold": 0.5, "effort": "balanced"}, None
    for rows in range(len(edges) - 60, len(edges) + 1, 20):
        night = detect(edges[:rows], initial=night, **call)
        obeyed(night, edges[:rows], **call)
        assert night.summary.get("changed_share", 0) < 0.03
    assert night.summary["quality"] >= 0.999 * commspark.detect(edges, **call).summary["quality"]


def test_with_by_each_group_has_its_own_rules(detect):
    edges = pd.concat([scored((1, 2, 0.9), (2, 3, 0.8)).assign(day=day) for day in "ab"])
    result = detect(edges, by="day", threshold=0.5, cannot_link=pairs((1, 3)).assign(day="b"))
    assert rows_of(result.groups).set_index("day")["communities"].to_dict() == {"a": 1, "b": 2}
