"""How the Spark engine runs: the same labels anywhere, one read, and nothing left behind."""

import os
import subprocess
import sys

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from pyspark.sql import functions as F

import commspark
from commspark import InputError
from commspark.core import memory
from commspark.core.ids.spark_types import edges_with_common_id_type
from commspark.core.source import GraphInput
from commspark.kernels.codec import unpack
from commspark.options import Options
from commspark.spark.graph import blocks
from commspark.spark.graph.ingest import ingest
from commspark.spark.graph.pack import pack_input
from commspark.spark.runtime.dataflow import Runtime
from commspark.spark.runtime.transfer import download
from tests.oracles import check, frame, graph_of, labels_of, planted, rows_of
from tests.servers import ROOT

UNCLEAR = frame(nx.gnm_random_graph(300, 900, seed=2))  # any difference would show in its labels
REPEATED = pd.concat([UNCLEAR.assign(weight=w + UNCLEAR["src"] % 3 / 7) for w in (0.1, 0.7, 0.2)])


def test_labels_depend_on_no_order_partitioning_or_scale(spark, on_spark, tmp_path):
    first = on_spark(REPEATED, limit=800)
    check(first, graph_of(REPEATED))
    other = spark.newSession()
    other.conf.set("spark.sql.shuffle.partitions", "7")
    other.conf.set("spark.sql.adaptive.enabled", "false")
    other.conf.set("spark.sql.execution.arrow.maxRecordsPerBatch", "13")
    flipped = REPEATED.sample(frac=1, random_state=1).rename(columns={"src": "dst", "dst": "src"})
    second = on_spark(
        other.createDataFrame(flipped).repartition(5), limit=800, scratch_dir=tmp_path
    )
    assert labels_of(second) == labels_of(first) and second.modularity == first.modularity
    tiny = on_spark(REPEATED.assign(weight=REPEATED["weight"] * 1e-12), limit=800)
    assert tiny.modularity == pytest.approx(first.modularity, abs=1e-9)


@pytest.mark.slow
def test_labels_of_string_ids_do_not_depend_on_the_hash_seed(tmp_path):
    UNCLEAR.map("v{}".format).to_csv(tmp_path / "edges.csv", index=False)
    for seed in "12":
        command = f"-m commspark detect edges.csv -o {seed}.csv --engine spark --effort fast"
        env = {**os.environ, "PYTHONHASHSEED": seed, "PYTHONPATH": str(ROOT)}
        arguments = [sys.executable, *command.split(), "--local-edge-limit", "800"]
        subprocess.run(arguments, cwd=tmp_path, env=env, check=True)
    first, second = (sorted((tmp_path / f"{s}.csv").read_text().splitlines()) for s in "12")
    assert first == second and len(first) == len(graph_of(UNCLEAR)) + 1


@pytest.mark.portable
@pytest.mark.parametrize(
    ("limit", "ids"), [(2700, "int32"), (2700, "str"), (900, "str")], ids=["rows", "names", "pairs"]
)
def test_a_graph_under_the_limit_gets_the_labels_of_the_local_engine(spark, on_spark, limit, ids):
    edges = REPEATED.astype({"src": ids, "dst": ids})
    options = {"duplicates": "max", "vertices": pd.DataFrame({"id": [-4]}).astype(ids)}
    kind = "int" if ids == "int32" else "string"
    typed = spark.createDataFrame(edges).withColumns(
        {e: F.col(e).cast(kind) for e in ("src", "dst")}
    )
    result = on_spark(typed, limit=limit, **options)
    assert labels_of(result) == labels_of(commspark.detect(edges, effort="fast", **options))
    assert result.summary["engine"] == "spark"
    assert result.membership.dtypes[0] == ("id", kind)


def test_an_input_that_changes_is_read_once_and_the_membership_is_stored(spark, on_spark, tmp_path):
    calls = tmp_path / "calls"

    def coin(_):
        with open(calls, "a") as log:
            log.write("x")
        return os.urandom(1)[0] < 200

    edges = spark.createDataFrame(UNCLEAR).where(F.udf(coin, "boolean").asNondeterministic()("src"))
    result = on_spark(edges, limit=600)
    once, twice = labels_of(result), labels_of(result)
    assert once == twice and len(once) == result.summary["vertices"]
    assert rows_of(result.communities)["volume"].sum() == 2 * result.summary["edges"]
    assert calls.stat().st_size == len(UNCLEAR)
    assert "MapInArrow" not in result.membership._jdf.queryExecution().analyzed().toString()


def test_twenty_calls_leave_nothing_behind(spark, tmp_path):
    def footprint():
        cached = set(spark.sparkContext._jsc.getPersistentRDDs())
        label = spark.sparkContext.getLocalProperty("spark.job.description")
        return cached, label, spark.catalog.listTables(), spark.sql("SET").collect()

    (tmp_path / "theirs").write_text("not ours")
    edges = spark.createDataFrame(frame(nx.ring_of_cliques(4, 5)))
    before, plans = footprint(), set()
    for call in range(20):
        options = {"scratch_dir": tmp_path if call % 2 else None, "effort": "fast", "blocks": 2}
        with commspark.detect(edges, local_edge_limit=30 if call < 2 else 99, **options) as result:
            assert result.summary["communities"] == 4
            plans.add(result.membership._jdf.queryExecution().analyzed().toString().count("\n"))
    with pytest.raises(InputError):
        commspark.detect(edges.withColumn("weight", F.lit(-1)), scratch_dir=tmp_path)
    after = footprint()
    assert after[0] <= before[0] and after[1:] == before[1:] and max(plans) < 6
    assert [path.name for path in tmp_path.iterdir()] == ["theirs"]


def test_no_block_holds_much_more_than_another_around_hubs(spark, on_spark):
    n = 12_000
    ring = pd.DataFrame({"src": range(n), "dst": np.arange(1, n + 1) % n, "weight": 5.0})
    spokes = [pd.DataFrame({"src": hub, "dst": range(-2, n), "weight": 0.5}) for hub in (-1, -2)]
    edges = pd.concat([ring, *spokes])
    options = Options.from_keywords({"blocks": 16, "local_edge_limit": 0})
    run = Runtime(spark, None)
    source = GraphInput(spark.createDataFrame(edges), weight="weight")
    ingested = ingest(run, source, edges_with_common_id_type(source, sided=False)[0], options)
    level = pack_input(run, ingested).level
    chunks = download(level.arcs.only(blocks.TARGETS).frame()).to_pandas().groupby("block")["chunk"]
    run.release()
    held = chunks.agg(lambda own: len(unpack(np.frombuffer(b"".join(own), "u1"), np.dtype("i4"))))
    assert len(held) == 16 and held.max() < 1.3 * held.min()

    result = on_spark(edges, blocks=16, limit=30_000)
    check(result, graph_of(edges))
    assert result.modularity > 0.99 * commspark.detect(edges, effort="fast").modularity


@pytest.mark.parametrize("ids", ["long", "string"])
def test_bad_rows_are_counted_and_shown(spark, ids):
    def edges(*rows):
        typed = spark.createDataFrame([(1, 2, 1.0), *rows], "src long, dst long, weight double")
        return typed.withColumns({end: F.col(end).cast(ids) for end in ("src", "dst")})

    bad = [(8, 9, weight) for weight in (-1.0, None, float("nan"), float("inf"))]
    with pytest.raises(InputError, match=r"4 rows have a weight .* \('?8'?, '?9'?, "):
        commspark.detect(edges(*bad))
    with pytest.raises(InputError, match=r"1 row has a null id.*\(null, '?3'?, 1.0\)"):
        commspark.detect(edges((None, 3, 1.0)))
    with pytest.raises(InputError, match="ids are integers, strings"):
        commspark.detect(edges().withColumn("src", F.lit(True)))


def test_no_rows_are_no_error(spark, on_spark):
    nothing = spark.createDataFrame([], "src string, dst string")
    assert check(on_spark(nothing, limit=0), nx.Graph()) == []
    alone = on_spark(nothing, vertices=pd.DataFrame({"id": ["b", "a"]}), limit=0)
    assert check(alone, nx.empty_graph("ab")) == [{"a"}, {"b"}]


def test_too_many_lone_vertices_for_the_driver_stay_on_spark(spark, on_spark):
    result = on_spark(frame(nx.complete_graph(3)), vertices=spark.range(101_000), limit=3)
    assert result.summary["communities"] == 100_998 == result.communities.count()
    assert result.summary["levels"][0]["vertices"] == 3


@pytest.mark.portable
def test_score_in_blocks_equals_the_local_score(spark, scratch):
    edges = planted(weighted=True)
    ids = pd.Series(sorted(graph_of(edges)))
    membership = pd.DataFrame({"id": ids, "community": (ids // 20).astype(str)})
    truth = pd.DataFrame({"id": ids[30:], "community": ids[30:] // 15})
    options = {"resolution": 0.6, "alpha": 1.2, "local_edge_limit": 10, "blocks": 3, **scratch}
    expected = commspark.score(edges, membership, truth, **options)
    assert expected["disconnected_communities"] > 0
    found = commspark.score(spark.createDataFrame(edges), membership, truth, **options)
    assert found == pytest.approx(expected)


def test_a_community_too_large_for_one_task_is_split_in_several_passes(spark):
    rng = np.random.default_rng(0)
    ids = rng.permutation(240_000)
    paths = pd.DataFrame({"src": ids[:-1], "dst": ids[1:]}).drop(index=[1000, 150_000])
    membership = pd.DataFrame({"id": ids, "community": np.arange(len(ids)) > 150_000}).astype(int)
    scores = commspark.score(
        spark.createDataFrame(paths), membership, local_edge_limit=10, blocks=16
    )
    assert (scores["communities"], scores["disconnected_communities"]) == (2, 1)


def test_an_automatic_limit_follows_the_driver_s_memory(on_spark, monkeypatch):
    monkeypatch.setattr(memory, "usable_memory", lambda: 10**9)
    result = on_spark(planted(), "auto")
    assert result.summary["local_edge_limit"] == 3_000_000
    assert result.to_sets() == commspark.detect(planted(), effort="fast").to_sets()


@pytest.mark.slow
@pytest.mark.parametrize(("p_out", "cycles"), [(0.001, 1), (0.04, 2)])
def test_a_second_v_cycle_runs_only_if_the_first_needed_correcting(on_spark, p_out, cycles):
    edges = frame(nx.planted_partition_graph(20, 12, 1 - 12 * p_out, p_out, seed=0))
    result = on_spark(edges, effort="balanced")
    assert [level["where"] for level in result.summary["levels"]].count("local") == cycles
