"""A job resumes its own checkpoint, and no other. A real kill is in deployment/test_cluster.py.

After a change to the order or the content of the steps, store the current format's sample again:

    .venv/bin/python -m tests.spark.test_checkpoint

If that format has been released, raise ``FORMAT_VERSION`` first.
"""

import contextlib
import itertools
import logging
import re
import shutil
import tempfile
import zipfile
from pathlib import Path

import networkx as nx
import pandas as pd
import pytest

import commspark
from commspark.spark.runtime import checkpoint
from commspark.spark.runtime.checkpoint import FORMAT_VERSION
from commspark.spark.runtime.dataflow import Runtime
from tests.oracles import check, frame
from tests.sessions import SETTINGS, classic

GRID = nx.convert_node_labels_to_integers(nx.grid_2d_graph(12, 12))
OPTIONS = {"local_edge_limit": 60, "blocks": 2, "effort": "fast"}
RING = frame(nx.ring_of_cliques(12, 5))


class Died(Exception):
    pass


@contextlib.contextmanager
def dying(is_last):
    """Kill the job at the first stored step for which ``is_last(number, description)`` holds."""
    store_step, steps = Runtime.store_step, itertools.count()

    def store_or_die(self, description, *rest, **keywords):
        if self._checkpoint is not None and is_last(next(steps), description):
            raise Died
        return store_step(self, description, *rest, **keywords)

    with pytest.MonkeyPatch.context() as patch, pytest.raises(Died):
        patch.setattr(Runtime, "store_step", store_or_die)
        yield


def dying_after(count):
    """Kill the job once it has stored this many steps."""
    return dying(lambda step, _: step == count)


@pytest.fixture(autouse=True)
def quick_to_take_over(monkeypatch, caplog):
    monkeypatch.setattr(checkpoint, "_SILENCE_SECONDS", 0)
    caplog.set_level(logging.INFO, "commspark")


@pytest.fixture(scope="module")
def undisturbed(spark):
    with commspark.detect(spark.createDataFrame(frame(GRID)), **OPTIONS) as result:
        return result.to_sets()


def sample(version):
    return Path(__file__).with_name(f"checkpoint-format-{version}.zip")


def unpack(version, folder):
    """Unpack a checkpoint that a release with this format left when stopped at its second level."""
    with zipfile.ZipFile(sample(version)) as stored:
        stored.extractall(folder)


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.slow)


@pytest.mark.parametrize("version", [slow(1), slow(2), slow(3), 4, 5])
def test_a_job_finishes_whole_from_a_checkpoint_of_each_format(
    spark, tmp_path, caplog, undisturbed, version
):
    unpack(version, tmp_path)
    steps = len(list(tmp_path.glob("*/step-*.json")))
    edges = spark.createDataFrame(frame(GRID))
    with commspark.detect(edges, scratch_dir=tmp_path, **OPTIONS) as result:
        assert check(result, GRID) == undisturbed
    said = f"level 1: round 1.*resuming: {steps} finished steps"
    if version < FORMAT_VERSION:
        said = f"older format {version}. Its work is done again"
    assert re.search(said, caplog.text, re.S)
    assert not list(tmp_path.iterdir())


def in_runs_of(size):
    return pd.DataFrame({"id": range(60), "community": [v // size for v in range(60)]})


@pytest.mark.slow
def test_a_warm_start_knows_its_checkpoint_of_format_4(spark, tmp_path, caplog):
    unpack("4-warm", tmp_path)
    edges, initial = map(spark.createDataFrame, (RING, in_runs_of(20)))
    with commspark.detect(edges, initial=initial, scratch_dir=tmp_path, **OPTIONS):
        assert "older format 4. Its work is done again" in caplog.text
    assert not list(tmp_path.iterdir())


def labels(spark, edges=RING, initial=None, **options):
    if isinstance(initial, pd.DataFrame):
        initial = spark.createDataFrame(initial)
    edges = spark.createDataFrame(edges)
    with commspark.detect(edges, initial=initial, **OPTIONS, **options) as result:
        return sorted(result.membership.collect())


def scan(spark, **options):
    edges = spark.createDataFrame(RING)
    return commspark.scan(edges, local_edge_limit=60, blocks=2, **options).to_csv()


def score(spark, size=5, **options):
    tables = map(spark.createDataFrame, (RING, in_runs_of(size)))
    return commspark.score(*tables, local_edge_limit=60, blocks=2, **options)


def test_detect_does_not_take_over_a_scan_that_died(spark, tmp_path, caplog):
    with dying_after(2):
        scan(spark, scratch_dir=tmp_path)
    edges = spark.createDataFrame(RING)
    with commspark.detect(edges, scratch_dir=tmp_path, local_edge_limit=60, blocks=2) as result:
        assert result.summary["communities"] == 12
    assert "resuming" not in caplog.text


def takes_over(caplog, first, second):
    """Tell whether the second job resumes from the first, which dies after one stored step."""
    for job, steps in ((first, 1), (second, 0)):
        caplog.clear()
        with dying_after(steps):
            job()
    return "resuming from" in caplog.text


AUTO = {"resolution": "auto", "initial": in_runs_of(20)}
BACKWARDS = RING.rename(columns={"src": "dst", "dst": "src"})


@pytest.mark.parametrize(
    ("job", "first", "second", "resumes"),
    [
        (labels, AUTO, {**AUTO, "initial": in_runs_of(5)}, False),
        slow(labels, AUTO, {**AUTO, "initial": in_runs_of(20)[::-1], "edges": RING[::-1]}, True),
        slow(labels, AUTO, {"resolution": "auto"}, False),
        slow(labels, {"directed": True}, {"directed": True, "edges": BACKWARDS}, False),
        slow(labels, {"directed": True}, {"directed": True, "edges": RING[::-1]}, True),
        slow(score, {"size": 5}, {"size": 20}, False),
        slow(score, {}, {}, True),
    ],
)
def test_only_a_job_with_the_same_inputs_resumes(
    spark, tmp_path, caplog, job, first, second, resumes
):
    def with_keywords(keywords):
        return lambda: job(spark, scratch_dir=tmp_path, **keywords)

    assert takes_over(caplog, with_keywords(first), with_keywords(second)) == resumes


@pytest.mark.slow
def test_a_job_does_not_resume_one_whose_initial_had_another_resolution(spark, tmp_path, caplog):
    def warm_from(resolution):
        previous = commspark.detect(RING, resolution=resolution)
        assert len(previous.to_sets()) == 12
        return lambda: labels(spark, initial=previous, resolution="auto", scratch_dir=tmp_path)

    assert not takes_over(caplog, warm_from(2), warm_from(3))


@pytest.mark.slow
@pytest.mark.parametrize(("job", "keywords"), [(scan, {}), (score, {}), (labels, AUTO)])
def test_each_operation_resumes_after_each_step_to_the_same_answer(spark, tmp_path, job, keywords):
    alone = job(spark, **keywords)
    for steps in itertools.count(1):
        try:
            with dying_after(steps):
                job(spark, scratch_dir=tmp_path, **keywords)
        except pytest.fail.Exception:  # it has no more steps, and so finished
            break
        assert job(spark, scratch_dir=tmp_path, **keywords) == alone
        assert not list(tmp_path.iterdir())
    assert steps > 1


def test_an_old_checkpoint_is_recognised_although_the_default_blocks_differ(spark, monkeypatch):
    former = []

    def note_and_die(_, identity):
        former.append(identity.former())
        raise Died

    monkeypatch.setattr(Runtime, "resume", note_and_die)
    for blocks in (8, 9):
        monkeypatch.setattr("commspark.options.Options.blocks_for", lambda *_, n=blocks: n)
        with pytest.raises(Died):
            commspark.detect(spark.createDataFrame(RING), local_edge_limit=10)
    assert former[0] == former[1]


def store_sample():
    with tempfile.TemporaryDirectory() as folder, classic(SETTINGS, folder) as spark:
        with dying(lambda _, description: description.startswith("level 2")):
            commspark.detect(spark.createDataFrame(frame(GRID)), scratch_dir=folder, **OPTIONS)
        for unrecorded in Path(folder).glob("*/table-*"):  # which no job resumes from
            shutil.rmtree(unrecorded)
        print(shutil.make_archive(str(sample(FORMAT_VERSION).with_suffix("")), "zip", folder))


if __name__ == "__main__":
    store_sample()
