"""Spark's executors must give what the driver gives, so here they get even the smallest files."""

import csv
import random
from collections import Counter

import pytest

from commspark import InputError
from commspark.storage.temp_folders import clean_up
from tests.read.reading import edges, graph, read_membership, rows, saved
from tests.read.text.saved_forms import CSV, NAMED, READABLE, REFUSED

QUICK = ("title.csv", "ragged.txt", "zeros.csv", "a.jsonl", "short-row.csv")
REGULAR = (
    *("plain.csv", "no-header.csv", "cr.csv", "bom.csv", "semicolons.csv", "comments.csv"),
    *("empty-rows.csv", "a.csv.gz", "a [copy] 50%.CSV", "snap.txt", "int64.txt", "hashtags.txt"),
    *("numbers.jsonl", *QUICK),
)


@pytest.fixture(autouse=True)
def read_on_executors(monkeypatch):
    monkeypatch.setattr("commspark.read.text.text_table.DRIVER_BYTES", 0)
    yield
    clean_up()


def cases(names):
    return [pytest.param(name, marks=[] if name in QUICK else [pytest.mark.slow]) for name in names]


@pytest.mark.parametrize("name", cases(READABLE))
def test_a_saved_form_gives_its_rows(name, tmp_path, spark):
    content, expected = READABLE[name]
    table = graph(saved(tmp_path, content, name), spark).edges
    assert rows(table) == Counter(expected)
    if name in REGULAR:
        assert len(table.inputFiles()) == 1


@pytest.mark.parametrize("name", cases(REFUSED))
def test_a_malformed_file_gets_the_same_refusal(name, tmp_path, spark):
    content, message = REFUSED[name]
    with pytest.raises(InputError, match=message):
        edges(saved(tmp_path, content, name), spark)


@pytest.mark.portable
def test_executors_read_parts_and_type_ids_by_all_of_them(tmp_path, spark):
    saved(tmp_path, "id,community\n1,5\n", "1.csv")
    saved(tmp_path, 'id,community\n"a,b",6\n', "2.csv")
    assert rows(read_membership(tmp_path, spark)) == Counter([("1", 5), ("a,b", 6)])


def test_a_name_that_only_the_executors_see_among_integers_gets_a_notice(tmp_path, spark, caplog):
    saved(tmp_path, "1 2\n", "1.txt")
    saved(tmp_path, "2 3\nTotal 2\n", "2.txt")
    assert edges(tmp_path, spark) == Counter([("1", "2"), ("2", "3"), ("Total", "2")])
    assert "value in src that is not a plain integer" in caplog.text


def test_a_malformed_row_in_a_later_part_is_found(tmp_path, spark):
    saved(tmp_path, "1 2\n", "1.txt")
    saved(tmp_path, "2 3\n3 4 5\n", "2.txt")
    with pytest.raises(InputError, match="2.txt, line 2"):
        edges(tmp_path, spark)


@pytest.mark.slow
def test_a_row_that_equals_a_skipped_line_is_kept(tmp_path, spark):
    saved(tmp_path, "1 2\n2 3\n", "1.txt")
    saved(tmp_path, "5 6\n1 2\n", "2.txt")
    assert edges(tmp_path, spark, skip_rows=1) == Counter([(2, 3), (1, 2)])


def test_what_spark_cannot_read_goes_through_scratch(tmp_path, spark, monkeypatch):
    monkeypatch.setattr("commspark.spark.runtime.transfer.INLINE_ROWS", 0)
    monkeypatch.setattr("commspark.spark.runtime.transfer.PART_ROWS", 1)
    saved(tmp_path, "src,dst,weight\n1,2,3\n".encode("utf-16"), "in/1.csv")
    saved(tmp_path, CSV, "in/2.csv")
    table = graph(tmp_path / "in", spark, str(tmp_path / "scratch")).edges
    assert rows(table) == Counter([("1", "2", 3.0), *NAMED])
    assert len(list(tmp_path.glob("scratch/*/*"))) == 2
    clean_up()
    assert not list(tmp_path.glob("scratch/*"))


@pytest.fixture
def three_lines_at_a_time(spark):
    setting = "spark.sql.execution.arrow.maxRecordsPerBatch"
    spark.conf.set(setting, "3")
    yield
    spark.conf.unset(setting)


@pytest.mark.parametrize(
    "odd_row",
    [b'"x\ny,z",w', b'#x,"y\nz,w"', b"caf\xe9,x", b"\xef\xbb\xbfx,y"],
    ids=["line-break", "line-break-after-a-hashtag", "cp1252", "byte-order-mark"],
)
def test_a_row_that_depends_on_the_rest_of_its_file_goes_to_the_driver(
    odd_row, tmp_path, spark, three_lines_at_a_time
):
    path = saved(tmp_path, b"src,dst\nann,bob\n" + odd_row + b"\nbob,cy\n", "a.csv")
    table = graph(path, spark).edges
    assert not table.inputFiles()
    assert rows(table) == edges(path) and table.count() == 3


def test_a_later_part_with_its_columns_in_another_order_is_not_read_as_the_first(tmp_path, spark):
    for number in range(1, 6):  # the driver looks at the first part and the four smallest
        saved(tmp_path, "src,dst\nann,bob\n", f"{number}.csv")
    saved(tmp_path, "dst,src\nbob,ann\nbob,ann\n", "6.csv")
    assert edges(tmp_path, spark) == {("ann", "bob"): 7}


def test_a_file_that_changes_after_the_first_pass_fails_the_job(tmp_path, spark):
    table = graph(saved(tmp_path, "1 2\n2 3\n", "a.txt"), spark).edges
    saved(tmp_path, "1 2\nx 3\n", "a.txt")
    with pytest.raises(Exception, match="The input changed while it was being read"):
        table.collect()


@pytest.mark.parametrize("delimiter", [",", pytest.param(";", marks=pytest.mark.slow)])
def test_executors_read_what_the_csv_module_wrote(
    delimiter, tmp_path, spark, three_lines_at_a_time
):
    rng = random.Random(0)
    pieces = ["a", "b c", "7", "007", '"', f"a{delimiter}b", "é", "\ufffd"]

    def name():
        return "".join(rng.choices(pieces, k=rng.choice([1, 1, 2, 3])))

    written = [(name(), name(), rng.randrange(1, 80) / 8) for _ in range(1000)]
    path = tmp_path / "a.csv"
    with path.open("w", encoding="utf-8", newline="") as file:
        csv.writer(file, delimiter=delimiter).writerows([("src", "dst", "weight"), *written])
    table = graph(path, spark).edges
    assert table.inputFiles()
    assert rows(table) == Counter(written)
