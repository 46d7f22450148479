"""Spark's executors must give what the driver gives, so here they get even the smallest files."""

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


@pytest.mark.slow
@pytest.mark.parametrize("delimiter", [",", " ", "\t", ";"])
def test_spark_and_syntax_split_agree_on_every_line_that_spark_takes(delimiter, spark):
    from pyspark.sql import functions as F

    from commspark.read.text import on_executors, syntax
    from commspark.read.text.syntax import Layout

    rng, mark = random.Random(0), "," if delimiter == ";" else "."
    pieces = ["a", "b c", "7", "", " ", "\t", '"', '""', '"x"', f'"a{delimiter}b"', "\\", "#", "é"]

    def field():
        return "".join(rng.choices(pieces, k=rng.choice([1, 1, 1, 2, 3])))

    weights = ["2", f"1{mark}5", '"3"', " 4e1 ", "x", "2" + delimiter]
    lines = {
        delimiter.join([field(), field(), field(), rng.choice(weights)]) for _ in range(30_000)
    }
    lines.add(delimiter.join(["a", "b", '"' + 'x""' * 50_000 + '"', "1"]))
    layout = Layout(delimiter, ("",) * 4, {"src": 0, "dst": 2, "weight": 3}, decimal=mark)
    exprs = on_executors._delimited(layout, {"src", "dst"}, 1)
    frame = spark.createDataFrame([(line,) for line in lines], "value string")
    taken = frame.where(exprs.is_simple | (exprs.is_regular & (exprs.kind == "row")))
    found = taken.select(F.col("value"), *exprs.values.values()).collect()
    assert len(found) > 500
    for line, src, dst, weight in found:
        row = syntax.split(line, delimiter)
        assert syntax.filled_width(row) == 4 and not layout.is_comment(line), line
        expected = row[0], row[2], syntax.parse_weight(row[3], mark, True)
        assert (src, dst, float(weight)) == expected, line
