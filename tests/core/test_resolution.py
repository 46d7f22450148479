"""``resolution="auto"``, ``scan`` and ``n_communities``."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import commspark
from commspark import InputError, cli, generate
from tests.data import labelled_table, shared_table
from tests.oracles import ari, check, check_hierarchy, frame, generated, graph_of, planted

RING, CLIQUES = generated(generate.ring_of_cliques(200, 5))
# The adjusted Rand index to reach: that of a full search over resolutions, less 0.02.
GENERATED = {
    "ring": (lambda: generate.ring_of_cliques(1000, 5), 0.98),
    "lfr": (lambda: generate.lfr(30_000, mixing=0.6, min_community=20, max_community=200), 0.96),
    "identities": (lambda: generate.identities(400_000), 0.91),
    "payments": (lambda: generate.payments(400_000), 0.91),
}


def auto(edges, **options):
    return commspark.detect(edges, resolution="auto", **options)


@pytest.mark.parametrize("name", GENERATED)
def test_auto_finds_planted_groups(name):
    make, least = GENERATED[name]
    edges, truth = generated(make())
    assert ari(auto(edges, vertices=truth[["id"]]), truth) >= least


@pytest.mark.parametrize(
    ("read", "name", "least"),
    [
        (labelled_table, "historical-figures", 0.82),
        (labelled_table, "amazon-products", 0.96),
        (shared_table, "email-eu-core", 0.52),
        (shared_table, "football", 0.88),
    ],
)
def test_auto_finds_recorded_groups(read, name, least):
    truth = read(f"{name}.truth")
    assert ari(auto(read(name), vertices=truth[["id"]]), truth) >= least


def test_auto_is_a_run_at_the_resolution_that_it_reports_whatever_the_scale_and_order():
    edges = planted(40, 12, weighted=True)
    result = auto(edges, seed=3)
    chosen, found = result.summary["resolution"], result.to_sets()
    assert chosen > 1 and check(result, graph_of(edges), chosen)
    assert commspark.detect(edges, resolution=chosen, seed=3).to_sets() == found
    for scale in (1e-9, 3, 1e12):
        scaled = auto(edges.assign(weight=edges["weight"] * scale).sample(frac=1), seed=3)
        assert (scaled.summary["resolution"], scaled.to_sets()) == (chosen, found)
        assert scaled.summary["evidence"] == pytest.approx(result.summary["evidence"])


def test_auto_keeps_to_a_cap_and_gives_a_hierarchy():
    edges = planted(20, 30)
    result = auto(edges, max_community_size=20, hierarchy=True)
    assert result.communities["size"].max() <= 20
    check_hierarchy(result, graph_of(edges))


def test_a_later_run_keeps_the_resolution_until_the_graph_calls_for_another(caplog):
    edges, _ = generated(generate.lfr(5000, min_community=20, max_community=100))
    first = auto(edges)
    second = auto(edges.sample(frac=0.98, random_state=0), initial=first)
    assert second.summary["resolution"] == first.summary["resolution"]
    assert second.summary["changed_share"] < 0.01 and not caplog.text
    ring, cliques = generated(generate.ring_of_cliques(1000, 5))
    third = auto(ring, initial=commspark.detect(ring, resolution=1))
    assert ari(third, cliques) == 1 and "another resolution" in caplog.text


def test_the_command_keeps_the_resolution_from_night_to_night(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    job = "detect edges.csv -o out.csv --resolution auto --overwrite --summary run.json "
    job += "--initial out.csv --allow-missing-initial --affinities shares.csv"
    chosen = []
    for rows in (RING, RING[:-40]):
        rows.to_csv("edges.csv", index=False)
        assert cli.main(job.split()) == 0
        chosen.append(pd.read_json("run.json", typ="series")["resolution"])
    assert chosen[0] == chosen[1] > 5
    assert pd.read_csv("shares.csv")["share"].between(0, 1).all()

    capsys.readouterr()
    assert cli.main(["scan", "edges.csv"]) == 0
    (tmp_path / "scan.csv").write_text(capsys.readouterr().out)
    report = "report edges.csv out.csv -o page.html --scan scan.csv --summary run.json"
    assert cli.main(report.split()) == 0
    page = (tmp_path / "page.html").read_text()
    assert "How far to trust them" in page and f"this run: {chosen[0]:g}" in page


@pytest.mark.parametrize(
    "weighted",
    [pytest.param(False, marks=pytest.mark.slow), pytest.param(True, marks=pytest.mark.portable)],
)
def test_auto_finds_the_cliques_on_spark(on_spark, weighted):
    edges = RING.assign(weight=np.linspace(1, 2, len(RING))) if weighted else RING
    result = on_spark(edges, limit=600, resolution="auto")
    check(result, graph_of(edges), result.summary["resolution"])
    assert ari(result, CLIQUES) > 0.98


@pytest.mark.slow
def test_auto_and_scan_on_spark_with_nothing_on_the_driver(spark, on_spark):
    edges = planted(weighted=True)
    expected = auto(edges).summary["evidence"]
    assert on_spark(edges, limit=0, resolution="auto").summary["evidence"] > 0.95 * expected
    table = commspark.scan(spark.createDataFrame(edges), local_edge_limit=0, blocks=3)
    assert table["evidence"].max() > 0.9 * expected


def test_a_scan_peaks_at_the_true_groups():
    table = commspark.scan(RING)
    assert " ".join(table) == "resolution communities median_size largest evidence stability"
    assert table["resolution"].is_monotonic_decreasing
    assert table["communities"].is_monotonic_decreasing and table["communities"].iloc[-1] < 20
    best = table.loc[table["evidence"].idxmax()]
    assert (best["communities"], best["median_size"], best["largest"]) == (200, 5, 5)
    assert best["evidence"] == pytest.approx(auto(RING).summary["evidence"])
    same = table["communities"].diff(-1) == 0
    assert (table["stability"][same] == 1).all() and (table["stability"][~same][:-1] < 1).all()


@pytest.mark.parametrize("count", [1, 2, 5, 12, 13, 60, 193])
def test_n_communities_is_exact(count):
    edges = planted(weighted=True)
    result = commspark.detect(edges, n_communities=count)
    assert len(check(result, graph_of(edges), result.summary["resolution"])) == count


def test_n_communities_finds_the_coarse_groups():
    truth = shared_table("dolphins.truth")
    assert ari(commspark.detect(shared_table("dolphins"), n_communities=2), truth) > 0.8


@pytest.mark.slow
def test_n_communities_is_exact_on_spark(on_spark):
    edges = planted()
    result = on_spark(edges, n_communities=5)
    assert len(check(result, graph_of(edges), result.summary["resolution"])) == 5


def test_small_components_come_on_top(caplog):
    graph = nx.disjoint_union_all([nx.ring_of_cliques(30, 6), nx.path_graph(3), nx.path_graph(2)])
    result = commspark.detect(frame(graph), n_communities=4)
    assert result.summary["communities"] == 6 and "on top" in caplog.text


@pytest.mark.parametrize(
    ("parts", "options", "cause"),
    [
        (3, {"n_communities": 2}, "3 components"),
        (200, {"n_communities": 2}, "0 components"),
        (1, {"n_communities": 7}, "6 vertices"),
        (1, {"n_communities": 2, "max_community_size": 2}, "max_community_size"),
        (1, {"n_communities": 4, "min_community_size": 2}, "min_community_size"),
        (1, {"n_communities": 2, "resolution": 1}, "exclude each other"),
        (1, {"resolution": "auto", "objective": "cpm"}, "for modularity"),
        (1, {"resolution": "automatic"}, "a number, or auto"),
    ],
)
def test_the_impossible_is_refused(parts, options, cause):
    edges = frame(nx.disjoint_union_all([nx.cycle_graph(6)] * parts))
    with pytest.raises(InputError, match=cause):
        commspark.detect(edges, **options)


@pytest.mark.slow
def test_equal_weights_are_no_weights_on_spark(spark, on_spark):
    fives = RING.assign(weight=5.0)
    assert ari(on_spark(fives, limit=600, resolution="auto"), CLIQUES) == 1
    scans = (
        commspark.scan(spark.createDataFrame(edges), local_edge_limit=600, blocks=3)
        for edges in (RING, fives)
    )
    pd.testing.assert_frame_equal(*scans)
    same = (on_spark(edges, limit=600, n_communities=200) for edges in (RING, fives))
    assert next(same).summary["resolution"] == next(same).summary["resolution"]


def test_auto_chooses_afresh_after_a_run_at_resolution_zero():
    assert ari(auto(RING, initial=commspark.detect(RING, resolution=0)), CLIQUES) == 1


def edges_between(src, dst, weight=1.0):
    return pd.DataFrame({"src": src, "dst": dst, "weight": weight})


NEW = 10**6 + np.arange(6000)
CLUTTER = {
    "a star": edges_between(NEW[0], NEW[1:]),
    "a hub with leaves": edges_between(3, NEW),
    "separate pairs": edges_between(NEW[::2], NEW[1::2]),
    "a separate heavy edge": edges_between(NEW[:1], NEW[1], 1e6),
    "a heavy edge between two groups": edges_between([3], 4, 1e6),
    "a heavy self-loop": edges_between(NEW[:1], NEW[0], 1e6),
}


@pytest.mark.parametrize("clutter", CLUTTER)
def test_clutter_costs_auto_and_the_evidence_next_to_nothing(clutter):
    alone = auto(RING)
    edges = pd.concat([RING.assign(weight=1.0), CLUTTER[clutter]])
    result = auto(edges, vertices=pd.DataFrame({"id": -NEW}))
    assert ari(result, CLIQUES) > 0.99
    assert result.summary["evidence"] == pytest.approx(alone.summary["evidence"], rel=0.02)


@pytest.mark.parametrize(
    "weighted", [pytest.param(False, marks=pytest.mark.slow), pytest.param(True)]
)
def test_spark_leaves_out_the_same_clutter_as_one_node(on_spark, weighted):
    """The hub has enough leaves for its edges to be spread over the blocks."""
    heavy = [edges_between([-1], -2, 1e6)] * weighted
    edges = pd.concat([RING.assign(weight=1.0), CLUTTER["a hub with leaves"], *heavy])
    result = on_spark(edges, limit=2000, resolution="auto")
    assert ari(result, CLIQUES) > 0.98
    same = commspark.detect(edges, initial=result.membership.toPandas(), min_gain=1e9)
    for figure in ("evidence", "suggested_resolution"):
        assert result.summary[figure] == pytest.approx(same.summary[figure])


def test_a_cap_does_not_make_auto_start_afresh_each_night(caplog):
    edges = frame(nx.ring_of_cliques(30, 6))
    first = auto(edges, max_community_size=3)
    second = auto(edges[1:], max_community_size=3, initial=first, seed=1)
    assert second.summary["changed_share"] < 0.05 and "another resolution" not in caplog.text
