"""The tables of the rules reach the engines, whatever form they are given in."""

import json
from collections import Counter
from contextlib import suppress

import networkx as nx
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import commspark
from commspark import InputError, cli
from commspark.core import operations
from commspark.groupby import small_groups
from commspark.local.local_engine import LocalEngine
from commspark.read.text import text_table
from tests.read.doors import inputs
from tests.read.reading import rows, saved_table

EDGES = pd.DataFrame({"src": [1, 2, 3, 4], "dst": [2, 3, 4, 1]})
PEOPLE = pd.DataFrame(
    {"source": ["crm", "crm", "web", None], "id": [1, 2, 3, 4], "passport": ["007", None, "7", "7"]}
)
COLUMNS = {"one_per": "source", "agree_on": ["passport", "source"]}
VALUES = [(1, "crm", "007", "crm"), (2, "crm", None, "crm"), (3, "web", "7", "web")]
VALUES = Counter([*VALUES, (4, None, "7", None)])


def source_of(edges=EDGES, vertices=None, **keywords):
    return inputs(edges, vertices, **keywords).source


def contents(rules):
    return {name: rows(table) for name, table in rules.given().items()}


@pytest.fixture
def handed(monkeypatch):
    """Return a list that collects the rules which each engine in this process is given."""
    from commspark.spark.spark_engine import SparkEngine

    seen = []

    def watch(engine, rules_of):
        def start(self, *given, original=engine.__init__):
            seen.append(rules_of(*given) and contents(rules_of(*given)))
            original(self, *given)

        monkeypatch.setattr(engine, "__init__", start)

    watch(LocalEngine, lambda source, options: source.rules)
    watch(SparkEngine, lambda graph, options, rules=None: rules)
    return seen


def test_a_job_without_rules_has_none():
    assert source_of(vertices=PEOPLE).rules is None


def test_values_come_in_the_order_of_the_options(held):
    source = source_of(
        held(EDGES), held(PEOPLE.astype(object).where(PEOPLE.notna(), None)), **COLUMNS
    )
    assert source.rules.values.schema.names == ["id", "value_0", "value_1", "value_2"]
    assert contents(source.rules) == {"values": VALUES}
    assert rows(source.vertices) == Counter([(1,), (2,), (3,), (4,)])


@pytest.mark.parametrize("suffix", [".csv", ".tsv", ".jsonl", ".xlsx", ".parquet", ".orc"])
def test_values_and_pairs_are_read_from_every_format(tmp_path, caplog, suffix):
    pairs = pd.DataFrame({"when": ["2024-05-01"], "unique_id_l": [1], "unique_id_r": [3]})
    pairs = saved_table(
        pairs.assign(note="by phone", match_probability=0.1), tmp_path / f"same{suffix}"
    )
    source = source_of(
        EDGES, saved_table(PEOPLE, tmp_path / f"v{suffix}"), must_link=pairs, **COLUMNS
    )
    assert contents(source.rules) == {"values": VALUES, "must_link": {(1, 3): 1}}
    assert not [record for record in caplog.records if record.levelname == "WARNING"]


@pytest.mark.slow
@pytest.mark.parametrize("suffix", [".csv", ".jsonl", ".parquet"])
def test_executors_read_the_same_values(spark, tmp_path, monkeypatch, suffix):
    monkeypatch.setattr(text_table, "DRIVER_BYTES", 0)
    source = source_of(
        spark.createDataFrame(EDGES), saved_table(PEOPLE, tmp_path / f"v{suffix}"), **COLUMNS
    )
    assert rows(source.rules.values) == VALUES


def test_a_value_may_be_in_the_names_of_folders(tmp_path):
    pq.write_to_dataset(pa.Table.from_pandas(PEOPLE), tmp_path / "people", ["source"])
    assert rows(source_of(EDGES, tmp_path / "people", **COLUMNS).rules.values) == VALUES


def test_a_json_key_that_only_late_rows_have_is_found(tmp_path):
    records = [*({"id": n} for n in range(600)), {"id": 600, "passport": "x"}]
    (path := tmp_path / "v.jsonl").write_text("".join(json.dumps(x) + "\n" for x in records))
    assert rows(source_of(EDGES, path, agree_on="passport").rules.values)[600, "x"] == 1


@pytest.mark.parametrize("suffix", ["", ".csv", ".jsonl", ".parquet"])
def test_a_value_may_also_be_a_key_the_side_or_the_id(tmp_path, suffix):
    people = pd.DataFrame({"id": [1], "side": ["dst"], "day": ["mon"]})
    people = saved_table(people, tmp_path / f"v{suffix}") if suffix else people
    kind = {"by": "day", "bipartite": True, "one_per": ["day", "side", "id"]}
    values = source_of(EDGES.assign(day="mon"), people, **kind).rules.values
    assert values.column_names == ["id", "side", "value_0", "value_1", "value_2", "day"]
    assert rows(values) == {(1, "dst", "mon", "dst", 1, "mon"): 1}


def test_the_ids_may_be_the_index_and_a_value_may_be_named_as_ids_are():
    people = PEOPLE.rename(columns={"id": "unique_id"}).assign(name="Ann").set_index("unique_id")
    assert rows(source_of(EDGES, people, **COLUMNS).rules.values) == VALUES
    named = pd.DataFrame({"name": ["Ann"], "record": [3]})
    assert rows(source_of(EDGES, named, agree_on="name").rules.values) == {(3, "Ann"): 1}


def test_a_graphs_own_vertices_get_no_row_of_values():
    source = source_of(nx.empty_graph(9), PEOPLE, **COLUMNS)
    assert rows(source.rules.values) == VALUES and len(rows(source.vertices)) == 9


@pytest.mark.parametrize(
    "pairs",
    [
        [(1, 3)],
        {(1, 3)},
        [(1, 3, "a note")],
        pd.DataFrame({"note": ["x"], "b": [3], "a": [1]}),
        pd.DataFrame({"dst": [3], "src": [1], "weight": ["high"]}),
    ],
)
def test_pairs_are_found_as_edges_are_or_by_the_edges_names(pairs):
    source = source_of(EDGES.set_axis(["a", "b"], axis=1), src="a", dst="b", cannot_link=pairs)
    assert contents(source.rules) == {"cannot_link": {(1, 3): 1}}


@pytest.mark.parametrize("text", ["src,dst,day\n", "unique_id_l,unique_id_r,note,day\n", None])
def test_a_table_with_no_pairs_is_no_fault(tmp_path, caplog, text):
    (path := tmp_path / "none.csv").write_text(text or "")
    pairs = source_of(EDGES.assign(day=1), by="day", must_link=path if text else []).rules.must_link
    assert (pairs.column_names, len(pairs)) == (["src", "dst", "day"], 0)
    assert "WARNING" not in caplog.text


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"one_per": "source"}, "one_per names the column 'source' .* Pass vertices="),
        ({"vertices": PEOPLE, "agree_on": "ssn"}, "no column 'ssn'.*'source', 'id', 'passport'"),
        ({"vertices": [1, 2], "agree_on": "ssn"}, "no column 'ssn'"),
        (
            {"vertices": PEOPLE.assign(tags=[["a"]] * 4), "agree_on": "tags"},
            "agree_on names the column 'tags', which holds list.* has: 'source', 'id'",
        ),
        ({"must_link": [(1, None)]}, r"In must_link, the pair \(1, null\) has an empty"),
        ({"cannot_link": [(float("nan"), 1.0)]}, r"In cannot_link, the pair \(null, 1.0\)"),
        (
            {
                "vertices": PEOPLE.set_axis(["source", "rec_id", "name"], axis=1),
                "one_per": "source",
            },
            "the ids may be 'rec_id' or 'name'.* Call their column id",
        ),
        ({"must_link": [1, 2]}, "must_link table does not say .* Call them src and dst"),
        ({"must_link": 3}, "The must_link table is a int"),
        ({"must_link": [], "algorithm": "lci"}, "must_link does not apply to the algorithm lci"),
        ({"one_per": "a", "algorithm": "constrained-louvain"}, "one_per does not apply"),
        ({"cannot_link": [], "n_communities": 2}, "n_communities and cannot_link exclude"),
        ({"agree_on": "a", "n_communities": 2}, "n_communities and agree_on exclude"),
        ({"one_per": "a", "by": "value_0"}, "Rename it"),
        ({"mustlink": []}, "Did you mean must_link"),
    ],
)
def test_a_wrong_rule_is_refused_with_its_cure(keywords, message):
    with pytest.raises(InputError, match=message):
        commspark.detect(EDGES, **keywords)


@pytest.mark.parametrize(("rows", "apart"), [("1,2\n,\n,\n", True), (",\n", False)])
def test_the_empty_rows_that_a_spreadsheet_saves_are_no_pairs(tmp_path, rows, apart):
    (path := tmp_path / "different.csv").write_text(f"src,dst\n{rows}")
    result = commspark.detect([(1, 2)], cannot_link=path)
    assert result.to_sets() == ([{1}, {2}] if apart else [{1, 2}])


def test_an_empty_cell_among_pairs_is_refused_even_if_edges_may_have_one(tmp_path):
    (path := tmp_path / "same.csv").write_text("src,dst,note\n1,2,x\n3,,y\n")
    with pytest.raises(InputError, match=r"the pair \(3, null\)") as refusal:
        commspark.detect(EDGES, must_link=path, skip_empty_ids=True)
    assert "skip" not in str(refusal.value)


DAYS = {
    "edges": pd.concat([EDGES.assign(day=1), EDGES[:2].assign(day=2)]),
    "vertices": pd.DataFrame({"id": [1, 1, 2], "source": list("abc"), "day": [1, 2, 2]}),
    "cannot_link": pd.DataFrame({"src": [1, 2], "dst": [3, 4], "day": [1, 9]}),
}
OF_EACH_DAY = [
    {"values": {(1, "a"): 1}, "cannot_link": {(1, 3): 1}},
    {"values": {(1, "b"): 1, (2, "c"): 1}, "cannot_link": {}},
]
STRAY = "1 row has values of by that the graph lacks"


def test_each_group_gets_its_own_rules_and_none_goes_to_the_kernel(handed, monkeypatch, caplog):
    monkeypatch.setattr(small_groups, "_FEWEST", 1)
    result = commspark.detect(**DAYS, by="day", one_per="source")
    assert handed == OF_EACH_DAY and result.summary["groups"] == 2
    assert caplog.text.count(STRAY) == 1


def test_violations_add_up_over_the_groups_only_under_rules(monkeypatch):
    found = commspark.detect(DAYS["edges"], by="day")
    assert "violations" not in commspark.score(DAYS["edges"], found, by="day")
    score = operations.score
    monkeypatch.setattr(operations, "score", lambda *given: {**score(*given), "violations": 2})
    assert commspark.score(**DAYS, membership=found, by="day", one_per="source")["violations"] == 4


@pytest.mark.parametrize("limit", [pytest.param(100, marks=pytest.mark.slow), 1])
def test_spark_evaluates_the_rules_once_for_either_engine(spark, on_spark, handed, limit):
    from pyspark.sql import functions as F

    # Each evaluation gives other ids, so a second one would show as a vertex with no values.
    fresh = F.udf(lambda: __import__("random").getrandbits(60), "long").asNondeterministic()
    people = spark.range(0, 3, 1, 1).select(fresh().alias("id"), F.lit(None).alias("source"))
    result = on_spark(EDGES, limit, vertices=people, one_per="source", must_link=[(1, 3)])
    assert handed[0]["must_link"] == {(1, 3): 1}
    ids = {row.id for row in result.membership.collect()}
    assert ids == {1, 2, 3, 4, *(row[0] for row in handed[0]["values"])} and len(ids) == 7


@pytest.mark.slow
def test_a_session_that_stores_nothing_hands_the_rules_on(on_spark, handed, monkeypatch):
    from commspark.spark.runtime.store import Store

    monkeypatch.setattr(Store, "can_store", lambda self: False)
    on_spark(EDGES, 100, vertices=PEOPLE, cannot_link=[(1, 3)], **COLUMNS)
    on_spark(limit=100, **DAYS, by="day", one_per="source")
    assert handed == [{"values": VALUES, "cannot_link": {(1, 3): 1}}, *OF_EACH_DAY]


@pytest.mark.slow
def test_a_large_group_on_spark_gets_its_own_rules(on_spark, handed, caplog):
    result = on_spark(limit=3, **DAYS, by="day", one_per="source")
    assert handed == OF_EACH_DAY[:1] and result.summary["groups"] == 2
    assert caplog.text.count(STRAY) == 1


@pytest.mark.slow
@pytest.mark.parametrize("by", [None, "day"])
def test_spark_refuses_a_pair_with_a_null_end(spark, on_spark, by):
    pairs = spark.createDataFrame([("a>", None, 1)], "src string, dst string, day int")
    with pytest.raises(InputError, match=r"In must_link, the pair \('a>', null\)"):
        on_spark(EDGES.assign(day=1), must_link=pairs, by=by)


@pytest.mark.slow
def test_only_the_same_rules_make_the_same_job(on_spark, monkeypatch):
    from commspark.spark.runtime.dataflow import Runtime

    identities = []

    def stop(self, identity):
        identities.append(identity.current())
        raise InputError("enough")

    monkeypatch.setattr(Runtime, "resume", stop)
    one, other = [(1, 3)], [(2, 4)]
    for rules in ({}, {"cannot_link": one}, *({"must_link": x} for x in (other, one, one))):
        with suppress(InputError):
            on_spark(EDGES, 1, **rules)
    assert len(set(identities)) == 4 and identities[3] == identities[4]


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, table in {"edges": EDGES, "people": PEOPLE, "same": EDGES[2:3]}.items():
        saved_table(table, tmp_path / f"{name}.csv")
    return tmp_path


def test_the_command_and_its_config_file_take_the_rules(folder, handed):
    (folder / "job.toml").write_text(
        'vertices = "people.csv"\none_per = "source"\nagree_on = ["passport", "source"]\n'
        'must_link = "same.csv"\n'
    )
    flags = "--vertices people.csv --one-per source --agree-on passport --agree-on source"
    assert not cli.main(f"detect edges.csv -o m.csv {flags} --must-link same.csv".split())
    assert not cli.main(["score", "edges.csv", "m.csv", "--config", "job.toml"])
    assert handed == [{"values": VALUES, "must_link": {(3, 4): 1}}] * 2
    assert not cli.main(["estimate", "edges.csv", "--config", "job.toml"])


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("-o same.csv --overwrite --cannot-link same.csv", "would replace the input same.csv"),
        ("-o m.csv --one-per source", "Pass vertices= (--vertices)"),
        ("-o m.csv --must-link same.csv --n-communities 2", "n_communities and must_link"),
        ("-o m.csv --must-link absent.csv", "absent.csv"),
        ("-o m.csv --must-link-table same --engine local", "Only Spark can reach the table same"),
    ],
)
def test_a_command_with_a_wrong_rule_writes_nothing(folder, capsys, flags, message):
    before = {path: path.read_bytes() for path in folder.iterdir()}
    assert cli.main(f"detect edges.csv {flags}".split()) == 2
    assert message in capsys.readouterr().err
    assert {path: path.read_bytes() for path in folder.iterdir()} == before


@pytest.mark.slow
def test_the_command_reads_the_rules_from_the_catalogue(spark, temp_view, folder, handed):
    temp_view("folk", spark.createDataFrame(pa.Table.from_pandas(PEOPLE).to_pylist()))
    temp_view("apart", spark.sql("SELECT 1 AS id_l, 3 AS id_r, 'x' AS note"))
    flags = "--vertices-table folk --one-per source --agree-on passport --agree-on source"
    assert not cli.main(f"detect edges.csv -o m.csv {flags} --cannot-link-table apart".split())
    assert handed == [{"values": VALUES, "cannot_link": {(1, 3): 1}}]
