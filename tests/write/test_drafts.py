"""A draft must add up to the run's summary before it replaces anything."""

import json
import shutil

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from commspark.errors import IntegrityError
from commspark.storage.filesystem import LocalFileSystem
from commspark.write.drafts import ExpectedTotals, FoundTotals, expected_totals, publish
from commspark.write.to_path import draft_table
from tests.write.damage import HARMS, largest_part
from tests.write.test_write import NEW, OLD, snapshot
from tests.write.writing import write_table

SUMMARY = {"vertices": 8, "edges": 8, "communities": 8, "total_weight": 0.8}
COLUMNS = {
    "membership": ("id", "id % 2 AS community"),
    "communities": ("id AS community", "1L AS size", "0.2D AS volume"),
    "community_graph": ("id AS src", "id AS dst", "0.1D AS weight"),
}


def whole(spark, name):
    return spark.range(8, numPartitions=2).selectExpr(*COLUMNS[name])


def fails_and_changes_nothing(folder, table, output, message, expected=None, audit=lambda: None):
    write_table(OLD, folder / output, False)
    before = snapshot(folder)
    with pytest.raises(IntegrityError, match=message):
        publish([draft_table(table, folder / output, True, expected=expected)], audit)
    assert snapshot(folder) == before


@pytest.mark.portable
@pytest.mark.parametrize("harm", HARMS)
@pytest.mark.parametrize("name", COLUMNS)
def test_a_damaged_part_of_sparks_draft_is_noticed(spark, name, harm, tmp_path):
    def damage():
        HARMS[harm](largest_part(*tmp_path.glob(".commspark-*")))

    expected = expected_totals(name, SUMMARY)
    fails_and_changes_nothing(tmp_path, whole(spark, name), "out", "not whole", expected, damage)


@pytest.mark.parametrize(
    ("output", "harm"),
    [*(("out", harm) for harm in HARMS), ("x.csv", "deleted"), ("x.parquet", "truncated")],
)
def test_a_damaged_draft_of_the_driver_is_noticed(output, harm, tmp_path):
    def damage():
        (draft,) = tmp_path.glob(".commspark-*")
        HARMS[harm](largest_part(draft) if draft.is_dir() else draft)

    fails_and_changes_nothing(tmp_path, NEW, output, "removed.* or changed", audit=damage)


@pytest.mark.parametrize("output", ["out", "x.csv"])
@pytest.mark.parametrize(
    ("name", "column", "wrong", "message"),
    [
        ("membership", "id", "greatest(id, 1)", "1 of its rows repeat an id"),
        ("communities", "size", "size + 1", "size adds up to 16, not 8"),
        ("community_graph", "weight", "weight * 1.000001", "weight adds up to"),
    ],
)
def test_the_right_number_of_wrong_rows_is_noticed(
    spark, output, name, column, wrong, message, tmp_path
):
    from pyspark.sql.functions import expr

    table = whole(spark, name).withColumn(column, expr(wrong))
    fails_and_changes_nothing(tmp_path, table, output, message, expected_totals(name, SUMMARY))


def test_a_draft_that_fails_for_its_damaged_source_says_so(tmp_path):
    def audit():
        raise IntegrityError("A stored step lost rows.")

    unwritable = pa.table({"id": [[1]]})
    fails_and_changes_nothing(tmp_path, unwritable, "x.csv", "stored step", audit=audit)


@pytest.mark.parametrize("can_swap", [True, False], ids=["disk", "volume"])
def test_a_part_that_databricks_did_not_commit_is_not_published(
    spark, can_swap, tmp_path, monkeypatch
):
    def as_databricks_leaves_it():
        (draft,) = tmp_path.rglob(".commspark-*")
        names = []
        for number, part in enumerate(sorted(draft.glob("part-*"))):
            names.append(part.rename(draft / f"part-{number}-tid-42-x-0.parquet").name)
        shutil.copyfile(draft / names[0], draft / "part-0-tid-42-x-1.parquet")  # a repeated task
        (draft / "_started_42").touch()
        (draft / "_committed_42").write_text(json.dumps({"added": names, "removed": []}))

    monkeypatch.setattr(LocalFileSystem, "can_swap", lambda *_: can_swap)
    table, expected = whole(spark, "membership"), expected_totals("membership", SUMMARY)
    publish(
        [draft_table(table, tmp_path / "out", False, expected=expected)], as_databricks_leaves_it
    )
    assert sorted(pq.read_table(tmp_path / "out")["id"].to_pylist()) == list(range(8))


@pytest.mark.portable
def test_repeated_ids_are_counted_within_and_across_batches():
    found = FoundTotals()
    batches = pa.table({"id": [3, 1, 2, 1, 3, 3, 4]}).sort_by("id").to_batches(3)
    assert list(ExpectedTotals(keys=("id",)).counting(batches, found)) == batches
    assert found == FoundTotals(rows=7, repeated=3)
