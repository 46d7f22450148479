"""Files as their publishers saved them, against the counts of independent readers."""

import csv

import pytest

from tests.data import SHARED, shared_path
from tests.read.reading import counts, graph, rows

LIST = SHARED / "files/expected.tsv"
EXPECTED = (
    list(csv.DictReader(LIST.read_text().splitlines(), delimiter="\t")) if LIST.exists() else []
)


def check(expected, spark):
    tables = graph(shared_path(f"files/{expected['file']}"), spark)
    if not expected["edges"]:  # the engines refuse it, which they can only if the signs are kept
        assert min(weight for *_, weight in rows(tables.edges)) < 0
        return
    vertices, pairs, weight = counts(tables)
    assert (vertices, pairs) == (int(expected["vertices"]), int(expected["edges"]))
    assert weight == pytest.approx(float(expected["total_weight"]), rel=1e-8)


@pytest.mark.parametrize("expected", EXPECTED, ids=lambda row: row["file"])
def test_a_published_file_gives_its_counts(expected):
    check(expected, None)


@pytest.mark.slow
@pytest.mark.parametrize("driver_bytes", [0, 2**30], ids=["executors", "driver"])
@pytest.mark.parametrize("expected", EXPECTED, ids=lambda row: row["file"])
def test_a_published_file_gives_its_counts_on_spark(expected, driver_bytes, spark, monkeypatch):
    monkeypatch.setattr("commspark.read.text.text_table.DRIVER_BYTES", driver_bytes)
    check(expected, spark)
