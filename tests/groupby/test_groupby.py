"""``by``: each group gets what it would get alone."""

import datetime

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import commspark
from commspark import GateError, InputError, cli
from commspark.groupby import small_groups
from tests.oracles import frame, planted, rows_of

TABLES = ("membership", "communities", "community_graph", "affinities")


def tenants(count, weighted=True, seed=0):
    """Return graphs of many sizes, with repeats and self-loops. All use the same ids."""
    rng, parts = np.random.default_rng(seed), []
    for tenant in range(count):
        n = int(rng.integers(1, 60))
        src = rng.integers(n, size=int(rng.integers(1, 150)))
        near = np.minimum(src // 6 * 6 + rng.integers(6, size=len(src)), n)
        dst = np.where(rng.random(len(src)) < 0.8, near, rng.integers(n, size=len(src)))
        weights = {"weight": rng.uniform(0.1, 1, len(src))} if weighted else {}
        parts.append(pd.DataFrame({"tenant": tenant, "src": src, "dst": dst, **weights}))
    return pd.concat(parts).sample(frac=1, random_state=0).reset_index(drop=True)


def same_rows(found, expected):
    ordered = (t.sort_values(list(expected)[:-1]).reset_index(drop=True) for t in (found, expected))
    pd.testing.assert_frame_equal(*ordered, check_dtype=False)


def check_each_alone(result, edges, tables=TABLES, **options):
    found = {name: rows_of(getattr(result, name)) for name in (*tables, "groups")}
    summaries = []
    for tenant, rows in edges.groupby("tenant"):
        alone = commspark.detect(rows.drop(columns="tenant"), **options)
        own = {n: t[t["tenant"] == tenant].drop(columns="tenant") for n, t in found.items()}
        for name in tables:
            same_rows(own[name], getattr(alone, name))
        (figures,) = own["groups"].to_dict("records")
        assert figures == pytest.approx({name: alone.summary[name] for name in figures})
        summaries.append(alone.summary)
    group_rows = pd.DataFrame(summaries).fillna(0)
    positive = group_rows["total_weight"] + group_rows.get("negative_weight", 0)
    assert result.modularity == pytest.approx(
        np.average(group_rows["modularity"], weights=positive)
    )
    for name in ("vertices", "edges", "communities", "total_weight"):
        assert result.summary[name] == pytest.approx(group_rows[name].sum())
    return group_rows


@pytest.mark.parametrize(
    "options",
    [
        {"effort": "fast"},
        {"seed": -5, "resolution": 1.7, "max_community_size": 5},
        {"effort": "best"},
        pytest.param({"threshold": 0.4}, marks=pytest.mark.slow),
        pytest.param({"directed": True}, marks=pytest.mark.slow),
        pytest.param({"bipartite": True}, marks=pytest.mark.slow),
    ],
    ids=str,
)
def test_lockstep_gives_each_group_the_labels_it_gets_alone(options, monkeypatch):
    monkeypatch.setattr(small_groups, "_FEWEST", 1)
    large = frame(nx.gnm_random_graph(2000, 11_000, seed=0)).assign(tenant=-1, weight=1.0)
    is_best = options.get("effort") == "best"
    edges = tenants(6) if is_best else pd.concat([tenants(60), large])
    check_each_alone(commspark.detect(edges, by="tenant", **options), edges, TABLES[:2], **options)


@pytest.mark.parametrize("weighted", [False, True])
def test_lockstep_gives_the_same_evidence_and_fingerprints(weighted, monkeypatch):
    edges = tenants(40, weighted)
    one_by_one = commspark.detect(edges, by="tenant")
    monkeypatch.setattr(small_groups, "_FEWEST", 1)
    in_lockstep = commspark.detect(edges, by="tenant")
    group_rows = check_each_alone(in_lockstep, edges)
    assert in_lockstep.summary["evidence"] == pytest.approx(one_by_one.summary["evidence"])
    assert in_lockstep.summary["evidence"] == pytest.approx(
        np.average(group_rows["evidence"], None, group_rows["edges"])
    )
    assert in_lockstep.summary["suggested_resolution"] == pytest.approx(
        one_by_one.summary["suggested_resolution"]
    )
    assert in_lockstep._remembered() == one_by_one._remembered()


@pytest.mark.slow
@pytest.mark.portable
def test_on_spark_a_large_group_goes_through_the_levels(on_spark):
    large = planted(weighted=True)
    edges = pd.concat([tenants(10), large.assign(tenant=99)])
    result = on_spark(edges, 400, by="tenant")
    membership, groups = rows_of(result.membership), rows_of(result.groups)
    alone = on_spark(large, 400)
    same_rows(membership.query("tenant == 99").drop(columns="tenant"), rows_of(alone.membership))
    small = commspark.detect(tenants(10), by="tenant", effort="fast")
    same_rows(membership.query("tenant < 99"), small.membership)
    same_rows(groups.query("tenant < 99"), small.groups)
    assert rows_of(result.community_graph)["weight"].sum() == pytest.approx(edges["weight"].sum())


def test_keys_may_be_several_null_or_awkward(detect):
    day = datetime.date(2026, 1, 1)
    keys = [("a:b", day), ("a:b", None), (None, None), ("", day)]
    rows = [(*key, 1, 2 + at) for at, key in enumerate(keys)]
    edges = pd.DataFrame(rows, columns=["the.name", "day", "src", "dst"], dtype=object)
    options = {} if detect is commspark.detect else {"limit": 10}
    result = detect(edges.astype({"src": int, "dst": int}), by=["the.name", "day"], **options)
    assert result.summary["groups"] == 4
    assert result.to_sets() == [{(*keys[at], 1), (*keys[at], 2 + at)} for at in (3, 0, 1, 2)]
    expected = {r"a\:b:2026-01-01:1", r"a\:b:\N:1", r"\N:\N:1", ":2026-01-01:1"}
    assert expected < {row["id"] for row in result._flattened("membership").rows()}


def test_a_bad_row_s_error_names_its_group(detect):
    edges = tenants(20)
    edges.loc[edges.index[edges["tenant"] == 13][0], "weight"] = -1
    options = {} if detect is commspark.detect else {"limit": 10_000}
    with pytest.raises(InputError, match="In the group tenant=13: 1 row has a weight"):
        detect(edges, by="tenant", **options)


def cliques(tenant, *firsts):
    graph = nx.union_all([nx.complete_graph(range(first, first + 4)) for first in firsts])
    return frame(graph).assign(tenant=tenant)


def test_on_spark_score_leaves_out_the_groups_that_only_the_membership_has(spark, scratch):
    """The rows are spread over several tasks, of which only one gets a group with edges."""
    edges = cliques(0, 0, 10)
    ids = [*range(4), *range(10, 14)]
    rows = [(tenant, vertex, vertex // 10) for tenant in range(200) for vertex in ids]
    membership = pd.DataFrame(rows, columns=["tenant", "id", "community"])
    scores = commspark.score(spark.createDataFrame(edges), membership, by="tenant", **scratch)
    assert scores == pytest.approx(commspark.score(edges, membership, by="tenant"))
    assert (scores["modularity"], scores["vertices"]) == (0.5, 8)


@pytest.mark.parametrize("on_spark", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_two_keys_of_text_that_are_one_number_are_refused(on_spark, request):
    edges = cliques(1, 0)
    edges = request.getfixturevalue("spark").createDataFrame(edges) if on_spark else edges
    previous = pd.DataFrame({"tenant": ["01", "1"], "id": [0, 1], "community": [5, 6]})
    with pytest.raises(InputError, match="'tenant' holds .* Cast the two to one type"):
        commspark.detect(edges, by="tenant", initial=previous)


def test_ids_and_their_counters_are_per_group_from_night_to_night(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    job = "detect edges.csv -o out.csv --by tenant --overwrite --initial out.csv "
    job += (
        "--allow-missing-initial --changes changes.csv --groups groups.csv --max-changed-share 0.1"
    )

    def night(*parts):
        pd.concat(parts).to_csv("edges.csv", index=False)
        assert cli.main(job.split()) == 0
        found = pd.read_csv("out.csv").query("id % 10 == 0")
        return {(row.tenant, row.id): row.community for row in found.itertuples()}

    night(cliques("a", 0, 10, 20), cliques("b", 0), cliques("c", 0, 10))
    assert night(cliques("a", 10), cliques("b", 0, 10), cliques("d", 0)) == {
        **{("a", 10): 1, ("b", 0): 0, ("b", 10): 1, ("d", 0): 0}
    }
    events = pd.read_csv("changes.csv").groupby(["tenant", "event"]).size()
    assert (events["a", "died"], events["c", "died"], events["d", "born"]) == (2, 2, 1)
    assert pd.read_csv("groups.csv")["tenant"].tolist() == ["a", "b", "d"]
    assert night(cliques("a", 10, 30), cliques("c", 0)) == {("a", 10): 1, ("a", 30): 3, ("c", 0): 2}


@pytest.mark.slow
def test_on_spark_too_the_counters_outlast_a_group_s_communities(on_spark):
    noon = pd.Timestamp("2026-01-01 12:00", tz="UTC")
    first = on_spark(pd.concat([cliques(noon, 0, 10), cliques(pd.NaT, 0)]), 8, by="tenant")
    second = on_spark(cliques(noon, 0), 8, by="tenant", initial=first)
    third = on_spark(cliques(noon, 0, 20), 8, by="tenant", initial=second)
    assert sorted(set(rows_of(third.membership)["community"])) == [0, 2]


def test_the_gates_are_per_group():
    edges = pd.concat([cliques("a", 0, 10, 20), cliques("b", 0)])
    with pytest.raises(GateError, match="tenant='b': Modularity is 0.0000"):
        commspark.detect(edges, by="tenant", min_modularity=0.2)
    first, moved = commspark.detect(edges, by="tenant"), pd.concat([edges[:18], cliques("b", 50)])
    with pytest.raises(GateError, match="tenant='b': .* no vertex"):
        commspark.detect(moved, by="tenant", initial=first, max_changed_share=0.5)


@pytest.mark.parametrize("name", ["community", "Side", "level_0", "weight", "modularity"])
def test_a_key_named_like_a_column_of_the_outputs_is_refused(name):
    with pytest.raises(InputError, match=f"'{name}', and the outputs"):
        commspark.detect(tenants(1).assign(**{name: 1}), by=name)


def test_ties_join_in_many_small_groups_as_they_do_in_one():
    scores = pd.DataFrame(
        {"src": range(5), "dst": range(1, 6), "weight": [0.9, 0.5, 0.9, 0.5, 0.9]}
    )
    assert commspark.detect(scores, threshold=0.5).summary["communities"] == 1
    tenants = pd.concat(scores.assign(tenant=tenant) for tenant in range(60))
    result = commspark.detect(tenants, by="tenant", threshold=0.5)
    assert result.groups["communities"].tolist() == [1] * 60
