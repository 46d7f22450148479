"""An id of several columns is the same text from every source, on both engines."""

import ast
import datetime
import re
import shlex
from collections import Counter
from decimal import Decimal

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import commspark
from commspark import InputError, cli
from commspark.core.source import StreamedEdges
from commspark.read import streaming
from commspark.read.text import text_table
from tests.oracles import planted
from tests.read.doors import inputs
from tests.read.reading import rows, saved_table

NAMES = ["source_l", "id_l", "source_r", "id_r"]
ENDS = {"src": NAMES[:2], "dst": NAMES[2:]}
FLAGS = "--src source_l+id_l --dst source_r+id_r"
LINKED = pd.DataFrame([("crm", 7, "web", 7), ("a:b\\", 1, "web", 7)], columns=NAMES)
JOINED = Counter([("crm:7", "web:7"), ("a\\:b\\\\:1", "web:7")])
IDS = {end for pair in JOINED for end in pair}
SLOW = {"marks": pytest.mark.slow}


def edges_of(table, **keywords):
    return rows(inputs(table, **{**ENDS, **keywords}).source.edges)


def test_the_parts_are_joined_in_every_kind_of_table(held):
    assert edges_of(held(LINKED)) == JOINED
    assert edges_of(held(LINKED), src="SOURCE_L+2", dst=("3", "id_r")) == JOINED


@pytest.mark.parametrize("suffix", [".csv", ".tsv", ".jsonl", ".json", ".xlsx", ".parquet", ".orc"])
def test_every_format_gives_the_same_text(tmp_path, caplog, suffix):
    path = saved_table(LINKED, tmp_path / f"linked{suffix}")
    assert edges_of(path) == edges_of(path, src="source_l+id_l", dst="source_r+id_r") == JOINED
    assert "WARNING" not in caplog.text


@pytest.mark.slow
@pytest.mark.parametrize("name", ["a.csv", "a.jsonl", "a.parquet", "small.csv", "table"])
def test_the_command_gives_the_same_text_on_spark(spark, temp_view, tmp_path, monkeypatch, name):
    monkeypatch.chdir(tmp_path)
    if name.startswith("a."):
        monkeypatch.setattr(text_table, "DRIVER_BYTES", 0)
    temp_view("linked", spark.createDataFrame(LINKED))
    place = "--input-table linked" if name == "table" else saved_table(LINKED, tmp_path / name).name
    assert not cli.main(f"detect {place} {FLAGS} -o m.parquet --engine spark".split())
    assert set(pq.read_table("m.parquet")["id"].to_pylist()) == IDS


def test_a_streamed_file_is_joined_piece_by_piece(tmp_path, monkeypatch):
    monkeypatch.setattr(streaming, "LEAST_ROWS", 0)
    monkeypatch.setattr(streaming, "_BATCH_ROWS", 1)
    path = saved_table(LINKED, tmp_path / "linked.parquet")
    edges = inputs(path, **ENDS).source.edges
    assert isinstance(edges, StreamedEdges) and rows(pa.concat_tables(edges.batches())) == JOINED
    assert set(commspark.detect(path, **ENDS).membership["id"]) == IDS


def test_a_source_may_be_in_the_names_of_folders(tmp_path, monkeypatch):
    monkeypatch.setattr(streaming, "LEAST_ROWS", 0)
    pq.write_to_dataset(pa.Table.from_pandas(LINKED), tmp_path / "linked", ["source_r"])
    assert edges_of(tmp_path / "linked") == JOINED


def test_each_type_of_part_has_one_spelling(held):
    parts = {
        "a": 7.0,
        "b": Decimal("1.50"),
        "c": datetime.date(2024, 5, 1),
        "d": b"\xab",
        "e": "x:y",
    }
    table = pd.DataFrame([{**parts, "f": 8}])
    found = edges_of(held(table), src=list("abcde"), dst=list("ebcdf"))
    assert found == {("7:1.50:2024-05-01:ab:x:y", "x\\:y:1.50:2024-05-01:ab:8"): 1}


def test_a_column_that_is_really_named_so_wins():
    table = pd.DataFrame([range(6)], columns=["a", "b", "a+b", "c", "d", "c+d"])
    assert edges_of(table, src="a+b", dst="c+d") == {(2, 5): 1}
    assert edges_of(table, src=["a", "b"], dst=["c", "d"]) == {("0:1", "3:4"): 1}
    assert edges_of(table, src=["a"], dst=["d"]) == {(0, 4): 1}
    table.columns = pd.MultiIndex.from_product([["l", "r"], list("xyz")])
    assert edges_of(table, src=("l", "y"), dst=("r", "y")) == {(1, 4): 1}


@pytest.mark.parametrize("suffix", ["", ".csv", ".jsonl", ".parquet"])
def test_the_ends_may_share_a_part_which_may_be_a_key(tmp_path, suffix):
    table = pd.DataFrame({"a": [1], "b": [2], "shop": ["x"]})
    table = saved_table(table, tmp_path / f"t{suffix}") if suffix else table
    assert edges_of(table, src="shop+a", dst="shop+b", by="shop") == {("x:1", "x:2", "x"): 1}
    assert edges_of(table, src="a+shop", dst="b+shop", by="shop") == {("1:x", "2:x", "x"): 1}


def test_the_parts_may_be_in_the_index():
    assert edges_of(LINKED.set_index(NAMES[:3])) == JOINED


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"dst": "id_r"}, "src is made of 2 columns, and dst of 1"),
        ({"src": "src"}, "src is made of 1 column, and dst of 2"),
        ({"src": "table_l+id_l"}, "no column 'table_l'. It has: 'source_l'"),
        ({"src": []}, "must name a column, or list several"),
        ({"dst": NAMES[:2]}, "must name different columns"),
        ({"src": ["tags", "id_l"]}, "The column 'tags' holds list"),
        ({"src": ["source_l", "share"]}, "'share' has the float 0.5"),
    ],
)
def test_wrong_parts_are_refused(keywords, message):
    with pytest.raises(InputError, match=message):
        commspark.detect(LINKED.assign(tags=[[1], [2]], share=0.5), **{**ENDS, **keywords})


def with_a_gap(column):
    gap = LINKED[:1].assign(**{column: None})
    return pd.concat([LINKED, gap]).astype({"id_l": "Int64", "id_r": "Int64"})


@pytest.mark.parametrize("column", NAMES[1:3])
@pytest.mark.parametrize("suffix", ["", ".csv", ".jsonl", ".json", ".parquet"])
def test_a_row_with_an_empty_part_lacks_an_end(tmp_path, caplog, suffix, column):
    table = with_a_gap(column)
    table = saved_table(table, tmp_path / f"t{suffix}") if suffix else table
    with pytest.raises(InputError, match=r"(?s)null.*--skip-empty-ids"):
        commspark.detect(table, **ENDS)
    assert edges_of(table, skip_empty_ids=True) == JOINED
    assert "Left out 1 row" in caplog.text


@pytest.mark.parametrize("engine", ["local", pytest.param("spark", **SLOW)])
def test_empty_text_and_nan_are_empty_parts(request, engine):
    table = [("crm", 7.0, "web", 7), ("", 7.0, "web", 7), ("crm", float("nan"), "web", 7)]
    if engine == "spark":
        table = request.getfixturevalue("spark").createDataFrame(table, NAMES)
    else:
        table = pa.table(list(zip(*table)), NAMES)
    with pytest.raises(InputError, match="'(source|id)_l' is part of an id, but is null or empty"):
        commspark.detect(table, **ENDS)
    assert edges_of(table, skip_empty_ids=True) == {("crm:7", "web:7"): 1}


def test_every_function_gives_what_it_gives_for_ids_that_were_joined_before():
    edges = planted()
    parts = pd.DataFrame(dict(zip(NAMES, (x for e in ENDS for x in divmod(edges[e], 10)))))
    whole = edges.assign(
        **{e: parts[a].map(str) + ":" + parts[b].map(str) for e, (a, b) in ENDS.items()}
    )
    whole = whole[["src", "dst"]]
    result = commspark.detect(whole)
    assert commspark.detect(parts, **ENDS).membership.equals(result.membership)
    assert commspark.detect(parts, **ENDS, initial=result).summary["changed_share"] == 0
    assert commspark.score(parts, result, **ENDS) == commspark.score(whole, result)
    assert commspark.scan(parts, **ENDS).equals(commspark.scan(whole))
    assert commspark.local_centrality(parts, **ENDS).equals(commspark.local_centrality(whole))


SPLINKS = {"src": "source_dataset_l+unique_id_l", "dst": "source_dataset_r+unique_id_r"}
PREDICTED = LINKED.set_axis([x for end in SPLINKS.values() for x in end.split("+")], axis=1)


@pytest.mark.parametrize(
    ("columns", "expected"),
    [
        ({"id": ["crm:7", "web:7"], "source_dataset": ["CRM", "web"]}, ["crm:7", "web:7"]),
        ({"unique_id": [7, 7], "source_dataset": ["crm", "web"]}, ["crm:7", "web:7"]),
        ({"unique_id": ["crm:7", "x:7"], "source_dataset": ["crm"] * 2}, ["crm:7", "crm:x:7"]),
        ({"id": ["crm:7"], "unique_id": [9], "source_dataset": ["crm"]}, ["crm:7"]),
    ],
)
def test_vertices_have_the_joined_ids_or_their_parts(held, caplog, columns, expected):
    vertices = pd.DataFrame(columns).assign(name="Ann")
    source = inputs(held(PREDICTED), held(vertices), **SPLINKS, one_per="source_dataset").source
    assert rows(source.rules.values) == Counter(zip(expected, columns["source_dataset"]))
    assert "WARNING" not in caplog.text


@pytest.mark.parametrize("suffix", ["", ".csv"])
@pytest.mark.parametrize("pairs", [LINKED, PREDICTED, pd.DataFrame(JOINED.keys())])
def test_a_rules_pairs_have_the_joined_ids_or_their_parts(tmp_path, caplog, pairs, suffix):
    pairs = saved_table(pairs, tmp_path / f"t{suffix}") if suffix else pairs
    assert rows(inputs(LINKED, **ENDS, must_link=pairs).source.rules.must_link) == JOINED
    assert "WARNING" not in caplog.text


def test_ids_that_cannot_match_get_one_warning(tmp_path, caplog):
    inputs(LINKED, saved_table(pd.DataFrame({"id": [7]}), tmp_path / "v.csv"), **ENDS)
    assert caplog.text.count("has ids such as '7', which match no edge") == 1


def test_the_command_and_its_config_file_take_several_columns(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    saved_table(LINKED, tmp_path / "linked.csv")
    (tmp_path / "truth.csv").write_text("cluster_id,source,id\n1,crm,7\n1,web,7\n")
    (tmp_path / "job.toml").write_text('src = ["source_l", "id_l"]\ndst = "source_r+id_r"\n')
    assert not cli.main(["detect", "linked.csv", "-o", "m.csv", "--config", "job.toml"])
    assert set(pd.read_csv("m.csv")["id"]) == IDS
    assert "src = 'source_l' + 'id_l', dst = 'source_r' + 'id_r'" in capsys.readouterr().err
    assert not cli.main(f"score linked.csv m.csv --truth truth.csv {FLAGS}".split())
    assert '"truth_vertices": 2' in capsys.readouterr().out
    assert not cli.main(f"detect linked.csv -o n.csv --initial m.csv {FLAGS}".split())
    assert pd.read_csv("n.csv").equals(pd.read_csv("m.csv"))


@pytest.mark.parametrize(
    ("header", "ends"),
    [
        ("source_dataset_l,unique_id_l,source_dataset_r,unique_id_r", {}),
        ("source_dataset_l,unique_id_l,source_dataset_r,unique_id_r", {"src": 4, "dst": 2}),
        ("source_l,id_l,source_r,id_r", {}),
        ("table_1,id_1,table_2,id_2", {"src": "id_1", "dst": "id_2"}),
        ("from_system,from_id,to_system,to_id", {}),
        ("From Bank,Account,To Bank,Account", {}),
    ],
)
def test_the_call_that_a_notice_gives_is_the_cure(tmp_path, caplog, capsys, header, ends):
    (path := tmp_path / "pairs.csv").write_text(f"{header}\ncrm,1,web,2\ncrm,2,shop,1\n")
    try:
        commspark.detect(path, **ends)
        said = caplog.text
    except InputError as refusal:
        said = str(refusal)
    src, dst, flags = re.search(r"pass src=(\[.*?]), dst=(\[.*?]) \((.*?)\)", said).groups()
    caplog.clear()
    found = commspark.detect(path, src=ast.literal_eval(src), dst=ast.literal_eval(dst))
    assert found.to_sets() == [{"crm:1", "web:2"}, {"crm:2", "shop:1"}]
    assert not cli.main(["detect", str(path), "-o", str(tmp_path / "m.csv"), *shlex.split(flags)])
    assert list(pd.read_csv(tmp_path / "m.csv")["id"]) == list(found.membership["id"])
    assert "where each id is from" not in caplog.text + capsys.readouterr().err


def test_the_cure_keeps_splinks_score_as_the_weight():
    source = inputs(PREDICTED.assign(match_probability=0.75), **SPLINKS).source
    assert source.edges[source.weight].to_pylist() == [0.75] * 2
