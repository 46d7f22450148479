"""A job with no ``scratch_dir`` outlives the loss of the steps that executors hold.

Here Spark is told to drop those blocks. deployment/test_cluster.py runs the same tests on a
cluster, and kills its executors.
"""

import contextlib
import itertools
import os

import networkx as nx
import pandas as pd
import psutil
import pyarrow as pa
import pytest

import commspark
from commspark import IntegrityError
from commspark.spark.runtime import store
from commspark.spark.runtime.store import Store
from commspark.write import to_path
from commspark.write.to_catalog import draft_in_catalog
from tests.deployment.support import command
from tests.oracles import frame
from tests.servers import executors_of, kill_tree

RING = frame(nx.ring_of_cliques(8, 5))
CLIQUES = pd.DataFrame({"id": range(40), "community": [v // 5 for v in range(40)]})
TENANTS = pd.concat([RING.assign(tenant="large"), RING.head(10).assign(tenant="small")])
SMALL = {"local_edge_limit": 60, "blocks": 2}
FAST = {**SMALL, "effort": "fast"}
slow = pytest.mark.slow


@pytest.fixture
def lose(spark, monkeypatch, pytestconfig):
    """Return a function that loses all that the executors hold."""
    if pytestconfig.getoption("--session") != "classic":
        pytest.skip("needs the SparkContext")
    if cluster := os.environ.get("CLUSTER_PID"):

        def kill():
            executors = executors_of(int(cluster))
            assert executors
            for executor in executors:
                kill_tree(executor.pid)
            psutil.wait_procs(executors)

        return kill

    def drop():
        context = spark.sparkContext._jsc
        for number in list(context.getPersistentRDDs()):
            context.sc().unpersistRDD(number, True)

    monkeypatch.setattr(store, "runs_in_one_process", lambda spark: False)
    return drop


@pytest.fixture
def losing(lose):
    """Return a context in which the first ``attempts`` each suffer a loss after their nth table."""

    @contextlib.contextmanager
    def during(nth, attempts=1):
        materialize, counts, losses = Store.materialize, {}, []

        def store_and_lose(self, df):
            kept = materialize(self, df)
            if next(counts.setdefault(self, itertools.count(1))) == nth and len(losses) < attempts:
                losses.append(lose())
            return kept

        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(Store, "materialize", store_and_lose)
            yield
        assert len(losses) == attempts

    return during


def rows(table):
    return sorted(map(tuple, table.collect()))


def restarts(caplog):
    return caplog.text.count("Starting again from the input")


def detect(spark, edges=RING, **options):
    with commspark.detect(spark.createDataFrame(edges), **FAST, **options) as result:
        return rows(result.membership)


def by(spark):
    return detect(spark, TENANTS, by="tenant")


def warm(spark):
    """Run a warm start from a membership that can be read only once."""
    previous = CLIQUES.assign(community=CLIQUES["community"] + 100)
    stream = pa.Table.from_pandas(previous).to_reader()
    return detect(spark, initial=stream)


def score(spark):
    return commspark.score(spark.createDataFrame(RING), CLIQUES, **SMALL)


def scan(spark):
    return commspark.scan(spark.createDataFrame(RING), **SMALL).to_csv()


def centrality(spark):
    return rows(commspark.local_centrality(spark.createDataFrame(RING), **SMALL))


@pytest.fixture(scope="module")
def labels(spark):
    return detect(spark)


def test_two_losses_change_no_label(spark, losing, labels, caplog):
    with losing(4, attempts=2):
        assert detect(spark) == labels
    assert restarts(caplog) == 2


def test_the_third_loss_fails_the_job_and_names_scratch_dir(spark, losing, caplog):
    with losing(2, attempts=3), pytest.raises(IntegrityError, match="3 times.*scratch_dir"):
        detect(spark)
    assert restarts(caplog) == 2


@slow
@pytest.mark.parametrize("operation", [by, warm, score, scan, centrality])
def test_each_operation_starts_again_to_the_same_answer(spark, losing, caplog, operation):
    undisturbed = operation(spark)
    with losing(4):
        assert operation(spark) == undisturbed
    assert restarts(caplog) == 1


@slow
@pytest.mark.parametrize(("edges", "keys"), [(RING, None), (TENANTS, "tenant")], ids=["one", "by"])
def test_a_result_computes_its_lost_tables_again(spark, lose, caplog, edges, keys):
    with commspark.detect(spark.createDataFrame(edges), by=keys, **FAST) as result:
        before = rows(result.membership), result.to_sets()
        lose()
        assert (rows(result.membership), result.to_sets()) == before
        assert sum(row.weight for row in result.community_graph.collect()) == len(edges)
    assert restarts(caplog) == 1


@slow
def test_a_previous_result_that_is_lost_is_computed_again_too(spark, losing, labels):
    with commspark.detect(spark.createDataFrame(RING), **FAST) as previous, losing(2):
        assert detect(spark, initial=previous) == labels


@slow
def test_a_lost_result_is_not_computed_from_an_input_that_has_changed(spark, lose, tmp_path):
    RING.to_csv(tmp_path / "edges.csv", index=False, header=False)
    edges = spark.read.csv(str(tmp_path / "edges.csv"), schema="src long, dst long")
    with commspark.detect(edges, **FAST) as result:
        RING.head(70).to_csv(tmp_path / "edges.csv", index=False, header=False)
        lose()
        for _ in range(2):
            with pytest.raises(IntegrityError, match="its input has changed"):
                result.to_sets()


@slow
def test_an_input_that_is_lost_itself_is_named(spark, lose):
    edges = spark.createDataFrame(RING).localCheckpoint()
    lose()
    with pytest.raises(IntegrityError, match=r"input was lost.*localCheckpoint"):
        commspark.detect(edges, **FAST)


@slow
def test_the_command_starts_again_for_a_loss_between_its_outputs(
    spark, lose, labels, tmp_path, monkeypatch, capsys
):
    RING.to_parquet(tmp_path / "edges.parquet")
    pending, draft_table = [lose], to_path.draft_table

    def losing_before_the_membership(table, path, *rest, **keywords):
        if path.endswith("out") and pending:
            pending.pop()()
        return draft_table(table, path, *rest, **keywords)

    monkeypatch.setattr(to_path, "draft_table", losing_before_the_membership)
    outputs = ("-o", tmp_path / "out", "--communities", tmp_path / "sizes")
    options = ("--engine", "spark", "--local-edge-limit", 60, "--blocks", 2, "--effort", "fast")
    assert command("detect", tmp_path / "edges.parquet", *outputs, *options) == 0
    assert capsys.readouterr().err.count("Starting again from the input") == 1
    assert sorted(pd.read_parquet(tmp_path / "out").itertuples(index=False, name=None)) == labels
    assert pd.read_parquet(tmp_path / "sizes")["size"].sum() == 40
    assert sorted(os.listdir(tmp_path)) == ["edges.parquet", "out", "sizes"]


@slow
def test_the_command_starts_again_for_a_loss_while_it_fills_a_table(
    spark, lose, labels, tmp_path, monkeypatch
):
    """The other outputs are in place by then, and no --overwrite was given."""
    RING.to_parquet(tmp_path / "edges.parquet")
    pending = [lose]

    @contextlib.contextmanager
    def reading_the_result_as_it_is_published(table, *rest):
        def publish():
            if pending:
                pending.pop()()
            table.count()  # as a Delta table does
            draft.publish()

        with draft_in_catalog(table, *rest) as draft:
            yield draft._replace(publish=publish)

    monkeypatch.setattr(
        "commspark.cli.outputs.draft_in_catalog", reading_the_result_as_it_is_published
    )
    outputs = ("--output-table", "after_a_loss", "--communities", tmp_path / "sizes")
    options = ("--local-edge-limit", 60, "--blocks", 2, "--effort", "fast")
    assert command("detect", tmp_path / "edges.parquet", *outputs, *options) == 0
    assert not pending and rows(spark.table("after_a_loss")) == labels
    spark.sql("DROP TABLE after_a_loss")


@pytest.fixture
def set_checkpoint_dir(spark, lose):
    yield lambda folder: spark.sparkContext.setCheckpointDir(str(folder))
    spark.sparkContext._jsc.sc().setCheckpointDir(None)


def test_the_sessions_checkpoint_directory_holds_the_steps(
    spark, set_checkpoint_dir, lose, losing, labels, tmp_path, caplog
):
    set_checkpoint_dir(tmp_path)
    with losing(4), commspark.detect(spark.createDataFrame(RING), **FAST) as result:
        assert list(tmp_path.glob("*/commspark-job-*/table-*"))
        held = result.membership
        lose()
        assert rows(held) == labels
    assert not restarts(caplog) and not list(tmp_path.glob("*/*"))


@slow
def test_a_job_that_fails_leaves_nothing_in_the_checkpoint_directory(
    spark, set_checkpoint_dir, tmp_path, monkeypatch
):
    set_checkpoint_dir(tmp_path)
    monkeypatch.setattr("commspark.core.operations.check_gates", lambda *_: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        detect(spark)
    assert not list(tmp_path.glob("*/*"))


@slow
@pytest.mark.skipif("UNSHARED" not in os.environ, reason="needs executors with a disk of their own")
def test_a_checkpoint_directory_that_is_not_shared_is_not_used(
    spark, set_checkpoint_dir, labels, caplog
):
    set_checkpoint_dir(os.environ["UNSHARED"])
    assert detect(spark) == labels
    assert "is not shared" in caplog.text
