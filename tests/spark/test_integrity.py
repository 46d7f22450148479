"""A job whose stored rows are lost or repeated fails, and leaves the old output alone."""

import itertools
import shutil
from pathlib import Path

import networkx as nx
import pytest

import commspark
from commspark import cli
from commspark.errors import IntegrityError
from commspark.spark.runtime import checkpoint, scratch_dir
from commspark.spark.runtime.scratch_dir import ScratchDir
from commspark.spark.runtime.store import Store
from commspark.storage.filesystem.hadoop import HadoopFileSystem, has_jvm
from tests.oracles import frame, labels_of
from tests.spark.test_checkpoint import GRID, OPTIONS, unpack

RING = frame(nx.ring_of_cliques(6, 5)).astype(str)


def largest_part(folder):
    return max(Path(folder).glob("part-*"), key=lambda part: part.stat().st_size)


def delete(folder):
    largest_part(folder).unlink()


def truncate(folder):
    part = largest_part(folder)
    part.write_bytes(part.read_bytes()[:-20])


def double(folder):
    shutil.copy(largest_part(folder), Path(folder, "part-99999-again.parquet"))


DAMAGES = (delete, truncate, double)
# The damage follows one of these methods: Spark's writing of a table, or the job's count of it.
MOMENTS = ("_write", "write")


@pytest.fixture
def nightly(spark, tmp_path, monkeypatch, capsys):
    """Return a function that runs the job over an old output, and damages one stored table.

    The function checks that the job fails, and returns False if the job has no such step.
    """
    ("v" + RING).to_csv(tmp_path / "edges.csv", index=False)
    output, folder = tmp_path / "out.csv", tmp_path / "scratch"
    job = f"detect {tmp_path / 'edges.csv'} -o {output} --overwrite --engine spark --blocks 2"
    job += f" --effort fast --local-edge-limit 30 --scratch-dir {folder}"

    def run(step, damage, moment):
        output.write_text("yesterday's")
        original, steps = getattr(ScratchDir, moment), itertools.count()

        def damaging(self, df, path):
            stored = original(self, df, path)
            if next(steps) == step:
                damage(path)
            return stored

        with monkeypatch.context() as patch:
            patch.setattr(ScratchDir, moment, damaging)
            status = cli.main(job.split())
        if next(steps) <= step:
            assert status == 0
            return False
        assert (status, output.read_text()) == (1, "yesterday's")
        assert "Rows were lost or repeated" in capsys.readouterr().err
        assert not list(folder.iterdir())
        return True

    return run


@pytest.mark.parametrize(
    ("step", "damage", "moment"), [(0, delete, "_write"), (4, double, "write")]
)
def test_a_damaged_step_fails_the_job(nightly, step, damage, moment):
    assert nightly(step, damage, moment)


@pytest.mark.slow
@pytest.mark.parametrize("damage", DAMAGES)
def test_each_damage_at_each_step_fails_the_job(nightly, damage):
    moments = itertools.cycle(MOMENTS)
    for _ in range(DAMAGES.index(damage)):
        next(moments)
    steps = next(step for step in itertools.count() if not nightly(step, damage, next(moments)))
    assert steps > 12


@pytest.mark.parametrize("files", [0, 256], ids=["by Spark", "by their footers"])
@pytest.mark.parametrize("moment", MOMENTS)
@pytest.mark.parametrize("damage", DAMAGES)
def test_a_stored_table_is_counted_and_then_watched(
    spark, store, monkeypatch, damage, moment, files
):
    original = getattr(ScratchDir, moment)
    monkeypatch.setattr(scratch_dir, "_FEW_FILES", files)
    monkeypatch.setattr(ScratchDir, moment, lambda *given: (original(*given), damage(given[2]))[0])
    with pytest.raises(IntegrityError):
        store.materialize(spark.range(0, 100, 1, 2))


@pytest.mark.parametrize("by_hadoop", [False, True])
@pytest.mark.parametrize("left", [[], ["part-00001.parquet"]], ids=["empty", "with a file"])
def test_what_a_late_speculative_task_leaves_in_a_stored_table_is_no_damage(
    spark, tmp_path, by_hadoop, left
):
    store = Store(spark, str(tmp_path))
    if by_hadoop and has_jvm(spark):
        store.scratch.filesystem = HadoopFileSystem(spark, str(tmp_path))
    kept = store.materialize(spark.range(0, 100, 1, 2))
    (table,) = tmp_path.glob("*/table-1")
    (attempt := table / "_temporary/0/_temporary/attempt_1").mkdir(parents=True)
    for name in left:
        shutil.copy(largest_part(table), attempt / name)
    store.audit()
    assert kept.count() == 100
    delete(table)
    with pytest.raises(IntegrityError):
        store.audit()
    store.release()


def stored_steps(folder):
    return sorted(step for step in folder.glob("*/step-*") if step.is_dir())


@pytest.fixture
def resume(spark, tmp_path, monkeypatch):
    monkeypatch.setattr(checkpoint, "_SILENCE_SECONDS", 0)
    edges = spark.createDataFrame(frame(GRID))
    return lambda: commspark.detect(edges, scratch_dir=tmp_path, **OPTIONS)


@pytest.mark.parametrize(
    "damage", [delete, *(pytest.param(d, marks=pytest.mark.slow) for d in (truncate, double))]
)
def test_each_damage_to_each_step_of_a_checkpoint_fails_the_job(resume, tmp_path, damage):
    for step in itertools.count():
        unpack(checkpoint.FORMAT_VERSION, tmp_path)
        if step == len(stored_steps(tmp_path)):
            break
        damage(stored_steps(tmp_path)[step])
        with pytest.raises(IntegrityError, match="was stored as"):
            resume()
        assert not list(tmp_path.iterdir()), "the next attempt must start afresh"
    assert step > 1


def test_a_result_whose_files_were_cleaned_away_gives_no_table(on_spark, tmp_path):
    result = on_spark(RING, scratch_dir=tmp_path)
    assert len(labels_of(result)) == 30
    delete(stored_steps(tmp_path)[-1])
    with pytest.raises(IntegrityError):
        result.communities.collect()


@pytest.mark.parametrize("step", [0, 1, 3, 4])
def test_vertices_and_weight_are_checked_where_no_file_is(on_spark, monkeypatch, step):
    """Records are repeated before they are stored, so only the totals can show the damage."""
    materialize, steps = Store.materialize, itertools.count()

    def repeating(self, df):
        if "chunk" in df.columns and next(steps) == step:
            df = df.union(df.where("block = 0"))
        return materialize(self, df)

    monkeypatch.setattr(Store, "materialize", repeating)
    with pytest.raises(IntegrityError, match="After .* the job has"):
        on_spark(frame(nx.ring_of_cliques(6, 5)))
