import csv
import errno
import itertools
import json
import os
import signal
import subprocess
import sys

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from commspark.errors import InputError
from commspark.storage import manifest
from commspark.storage.filesystem import LocalFileSystem
from commspark.write import parquet_folder
from commspark.write.drafts import publish
from commspark.write.parquet_folder import draft_folder
from commspark.write.to_path import draft_stream, output_exists
from tests.read.reading import previous_run
from tests.write.writing import write_table

OLD = pa.table({"id": [1, 2], "community": [0, 0]})
NEW = pa.table({"id": [3, 4, 5], "community": [0, 1, 1]})
NAMES = ["x.csv", "x.tsv", "x.parquet", "folder"]
AWKWARD = ["#a", 'c"d', "e,f", "g\th", "i\nj", "007", "NA", "é;", "'k"]
FORMULAS = ["=1+1", "+cmd", "-x", "@SUM(A1)"]


def read(path):
    if path.suffix in (".csv", ".tsv"):
        return pd.read_csv(path, sep="," if path.suffix == ".csv" else "\t").to_dict("list")
    return pq.read_table(path).sort_by("id").to_pydict()


def snapshot(folder):
    return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}


def write_stream(*arguments, **keywords):
    publish([draft_stream(*arguments, **keywords)])


def with_ids(ids):
    return pa.table({"id": ids, "community": range(len(ids))})


@pytest.mark.parametrize("name", NAMES)
def test_an_output_is_replaced_only_with_overwrite(tmp_path, name):
    path = tmp_path / "new" / name
    write_table(OLD, path, False)
    with pytest.raises(InputError, match="already exists.*--overwrite"):
        write_table(NEW, path, False)
    assert read(path) == OLD.to_pydict()
    write_table(NEW, path, True)
    assert read(path) == NEW.to_pydict()
    assert path.is_dir() == (name == "folder")
    assert os.listdir(path.parent) == [name]


@pytest.mark.parametrize("name", NAMES)
def test_no_rows_keep_their_columns(tmp_path, name):
    write_stream([], OLD.schema, tmp_path / name, False)
    assert read(tmp_path / name) == {"id": [], "community": []}


@pytest.mark.parametrize("name", NAMES)
def test_a_failure_in_mid_write_changes_nothing(tmp_path, name):
    def batches():
        yield from NEW.to_batches()
        raise OSError(errno.ENOSPC, "No space left on device")

    write_table(OLD, tmp_path / name, False, sidecar={"next_community": 1})
    before = snapshot(tmp_path)
    with pytest.raises(OSError, match="No space"):
        write_stream(batches(), NEW.schema, tmp_path / name, True, sidecar={"next_community": 2})
    assert snapshot(tmp_path) == before


@pytest.mark.parametrize("name", ["x.csv", "folder"])
def test_a_kill_leaves_the_old_output_and_the_next_run_tidies_up(tmp_path, name):
    script = """if True:
        import os, signal, sys, pyarrow as pa
        from commspark.write.drafts import publish
        from commspark.write.to_path import draft_stream
        batch = pa.RecordBatch.from_arrays([pa.nulls(9, pa.int64())], ["id"])
        def batches():
            yield batch
            os.kill(os.getpid(), signal.SIGKILL)
        publish([draft_stream(batches(), batch.schema, sys.argv[1], True)])
    """
    path = tmp_path / name
    write_table(OLD, path, False)
    assert subprocess.run([sys.executable, "-c", script, path]).returncode == -signal.SIGKILL
    assert read(path) == OLD.to_pydict() and len(os.listdir(tmp_path)) == 2
    write_table(NEW, path, True)
    assert os.listdir(tmp_path) == [name]


def test_a_long_stream_becomes_several_parts(tmp_path, monkeypatch):
    monkeypatch.setattr(parquet_folder, "ROWS_PER_PART", 10)
    table = with_ids(range(35))
    write_stream(table.to_batches(5), table.schema, tmp_path / "out", False)
    assert len(list(tmp_path.glob("out/*.parquet"))) == 4
    assert pq.read_table(tmp_path / "out").equals(table)


@pytest.mark.parametrize("foreign", ["notes.txt", "_delta_log/0.json", "day=1/a.csv", ".git/HEAD"])
def test_a_folder_that_is_not_plain_parquet_is_never_replaced(tmp_path, foreign):
    pq.write_table(OLD, tmp_path / "part.parquet")
    (tmp_path / foreign).parent.mkdir(exist_ok=True)
    (tmp_path / foreign).write_text("mine")
    before = snapshot(tmp_path)
    with pytest.raises(InputError, match="not a plain folder of Parquet"):
        write_table(NEW, tmp_path, True)
    assert snapshot(tmp_path) == before


def test_a_file_is_not_replaced_by_a_folder_nor_a_folder_by_a_file(tmp_path):
    (tmp_path / "notes").write_text("mine")
    (tmp_path / "x.csv").mkdir()
    for name in ("notes", "x.csv", "notes/below.csv"):
        with pytest.raises(InputError, match="Choose another"):
            write_table(NEW, tmp_path / name, True)


def test_partitioned_parquet_is_replaced_through_a_link_that_stays(tmp_path):
    pq.write_to_dataset(OLD, tmp_path / "real", partition_cols=["community"])
    (tmp_path / "link").symlink_to("real")
    write_table(NEW, tmp_path / "link", True)
    assert (tmp_path / "link").is_symlink() and read(tmp_path / "real") == NEW.to_pydict()


def test_replacing_a_private_file_keeps_it_private(tmp_path):
    write_table(OLD, tmp_path / "x.csv", False)
    (tmp_path / "x.csv").chmod(0o600)
    write_table(NEW, tmp_path / "x.csv", True)
    assert (tmp_path / "x.csv").stat().st_mode & 0o777 == 0o600


class Killed(BaseException):
    pass


class DyingStore(LocalFileSystem):
    """A disk that cannot swap folders, and that stops for good after so many changes."""

    def __init__(self, changes):
        self.changes = changes

    def can_swap(self, path):
        return False

    def __getattribute__(self, name):
        if name in ("write_bytes", "rename", "delete"):
            self.changes -= 1
            if self.changes < 0:
                raise Killed
        return super().__getattribute__(name)


class DyingAzure(DyingStore):
    """It also shows a file while that is written: first empty, then a part, then the whole."""

    def write_bytes(self, path, data):
        for length in (0, len(data) // 2):
            super().write_bytes(path, data[:length])
            self.delete(path + ".nothing")  # one more change to die at
        super().write_bytes(path, data)


def commit(filesystem, folder, table):
    def fill(draft):
        os.makedirs(draft)
        for row in range(len(table)):
            pq.write_table(table.slice(row, 1), f"{draft}/{os.urandom(4).hex()}.parquet")
        return lambda paths: None

    publish([draft_folder(filesystem, str(folder), fill, {"next_community": len(table)})])


@pytest.mark.parametrize("store", [DyingStore, DyingAzure])
@pytest.mark.parametrize("old", ["ours", "plain", "none"])
def test_a_commit_by_manifest_shows_one_whole_output_wherever_it_is_killed(tmp_path, old, store):
    seen = []
    for changes in itertools.count():
        folder = tmp_path / str(changes)
        if old == "ours":
            commit(LocalFileSystem(), folder, OLD)
        elif old == "plain":
            pq.write_to_dataset(OLD, folder)
        try:
            commit(store(changes), folder, NEW)
            break
        except Killed:
            pass
        if output_exists(str(folder)):
            previous = previous_run(folder)
            state = sorted(previous.membership["id"].to_pylist()), previous.next_community
        else:
            state = None
        seen += [state] * (state not in seen[-1:])
        commit(DyingStore(1000), folder, NEW)
        assert read(folder) == NEW.to_pydict() and len(os.listdir(folder)) == len(NEW) + 2
    before = {"ours": ([1, 2], 2), "plain": ([1, 2], None), "none": None}[old]
    assert seen == [before, ([3, 4, 5], 3)]


def test_a_manifest_that_a_kill_left_empty_survives_a_second_kill(tmp_path):
    for changes in range(20):
        folder = tmp_path / str(changes)
        commit(LocalFileSystem(), folder, OLD)
        with pytest.raises(Killed):
            commit(DyingAzure(7), folder, NEW)
        assert (folder / manifest.MANIFEST).read_text() == ""
        with pytest.raises(Killed):
            commit(DyingAzure(changes), folder, NEW)
        previous = previous_run(folder)
        assert (sorted(previous.membership["id"].to_pylist()), previous.next_community) == (
            [1, 2],
            2,
        )


def test_a_part_that_was_added_is_read_and_one_that_was_lost_is_an_error(tmp_path):
    write_table(OLD, tmp_path, False)
    (ours,) = tmp_path.glob("*.parquet")
    pq.write_table(NEW, tmp_path / "added.parquet")
    assert len(manifest.committed_parts(LocalFileSystem(), str(tmp_path))) == 2
    ours.unlink()
    with pytest.raises(InputError, match="lacks its part"):
        manifest.committed_parts(LocalFileSystem(), str(tmp_path))


@pytest.mark.parametrize("name", NAMES)
def test_ids_and_the_sidecar_come_back_as_they_were_written(tmp_path, name):
    table = with_ids(AWKWARD + FORMULAS)
    write_table(table, tmp_path / name, False, sidecar={"next_community": 99, "fingerprint": "f"})
    previous = previous_run(tmp_path / name)
    assert previous.membership.to_pydict() == table.to_pydict()
    assert (previous.next_community, previous.fingerprint) == (99, "f")
    write_table(NEW, tmp_path / name, True)
    assert previous_run(tmp_path / name).next_community is None


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ('{"format_version": 2}', "Upgrade"),
        ('{"format_version": 1, "next_community": "7"}', "damaged"),
        ("[]", "damaged"),
        ("", "damaged"),
    ],
)
def test_a_newer_or_damaged_sidecar_is_refused(tmp_path, content, message):
    write_table(OLD, tmp_path / "x.csv", False)
    (tmp_path / "x.csv.commspark.json").write_text(content)
    with pytest.raises(InputError, match=message):
        previous_run(tmp_path / "x.csv")


def test_plain_names_are_not_quoted_and_draw_no_notice(tmp_path, caplog):
    write_table(with_ids(["Ann Lee", "-7"]), tmp_path / "x.tsv", False)
    assert (tmp_path / "x.tsv").read_text() == "id\tcommunity\nAnn Lee\t0\n-7\t1\n"
    assert "spreadsheet" not in caplog.text


def test_a_formula_is_written_as_it_is_with_a_notice(tmp_path, caplog):
    write_table(with_ids(["a", "=1+1"]), tmp_path / "x.csv", False)
    assert read(tmp_path / "x.csv")["id"] == ["a", "=1+1"]
    assert "'=1+1'" in caplog.text and "--spreadsheet-safe" in caplog.text


@pytest.mark.parametrize(
    ("risky", "harmless"),
    [
        ([*FORMULAS, " =2", "\t=3", "007", "1e5", "3/4", "'k"], ["Ann", "12", "a=b"]),
        ([2**63 - 1], [-5, 7]),
    ],
)
def test_spreadsheet_safe_cells_stay_text_and_can_be_read_back(tmp_path, risky, harmless):
    path = tmp_path / "x.csv"
    write_table(with_ids(risky + harmless), path, False, sidecar={}, spreadsheet_safe=True)
    with open(path, encoding="utf-8-sig", newline="") as stream:
        cells = [row["id"] for row in csv.DictReader(stream)]
    assert cells == [f"'{cell}" for cell in risky] + [str(cell) for cell in harmless]
    assert previous_run(path).membership["id"].to_pylist() == [str(i) for i in risky + harmless]


@pytest.mark.portable
def test_spark_writes_the_same_file_as_the_local_engine(spark, tmp_path):
    table = with_ids(sorted(AWKWARD + FORMULAS))
    frame = spark.createDataFrame(table.to_pandas().astype({"id": object})).repartition(3)
    for name, source in (("local.csv", table), ("spark.csv", frame)):
        write_table(source, tmp_path / name, False, sidecar={}, spreadsheet_safe=True)
    assert (tmp_path / "spark.csv").read_bytes() == (tmp_path / "local.csv").read_bytes()
    back = previous_run(tmp_path / "spark.csv", spark).membership
    assert sorted(row.id for row in back.collect()) == table["id"].to_pylist()


@pytest.mark.portable
def test_spark_replaces_the_folder_that_it_is_reading(spark, tmp_path):
    path = tmp_path / "out"
    write_table(NEW, path, False)
    frame = spark.read.parquet(str(path)).selectExpr("id", "community + 1 AS community")
    write_table(frame, path, True, sidecar={"next_community": 3})
    assert sorted(map(tuple, spark.read.parquet(str(path)).collect())) == [(3, 1), (4, 2), (5, 2)]
    assert json.loads((path / "_commspark.json").read_text())["next_community"] == 3
    assert os.listdir(tmp_path) == ["out"]


def test_of_a_folder_that_databricks_wrote_only_the_committed_parts_are_read(tmp_path):
    replaced, kept, repeated, unfinished = (
        f"part-0-tid-{write}-x-{task}.parquet" for write, task in ((1, 0), (2, 0), (2, 1), (3, 0))
    )
    for name in (replaced, kept, repeated, unfinished):
        pq.write_table(NEW if name == kept else OLD, tmp_path / name)
    (tmp_path / "_committed_2").write_text(json.dumps({"added": [kept], "removed": [replaced]}))
    (tmp_path / "_started_3").touch()
    assert previous_run(tmp_path).membership.to_pydict() == NEW.to_pydict()
    (tmp_path / "_committed_2").write_text('{"added": ["part')
    with pytest.raises(InputError, match="_committed_2.*damaged"):
        previous_run(tmp_path)
