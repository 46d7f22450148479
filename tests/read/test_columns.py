"""A table gives the graph that a file with the same header gives."""

import io
from collections import Counter

import pandas as pd
import pytest

import commspark
from commspark import InputError
from commspark.cli import main
from commspark.cli.choose_engine import read_inputs
from commspark.cli.flags import EngineFlags, Request
from commspark.read.options import Location, ReadOptions
from tests.oracles import graph_of, planted
from tests.read.doors import inputs
from tests.read.reading import edges, rows, saved

WEIGHTED = [(1, 2, 5), (2, 3, 7)]
PAIRS = [(1, 2), (2, 3)]
NAMES = [("a", "b"), ("b", "c")]
READABLE = {
    "Source,Target,Weight\n1,2,5\n2,3,7": WEIGHTED,
    "SRC,DST,WEIGHT\n1,2,5\n2,3,7": WEIGHTED,
    "edge_weight,to,from\n5,2,1\n7,3,2": WEIGHTED,
    "Weight,weight,SRC,src,dst\n0,5,0,1,2\n0,7,0,2,3": WEIGHTED,
    "from,to,src,dst\n8,9,1,2\n9,8,2,3": PAIRS,
    "_c0,_c1,_c2\n1,2,5\n2,3,7": WEIGHTED,
    "user1,user2,note\n0,0,x\n0,1,y\n0,2,z": [(0, 0), (0, 1), (0, 2)],
    "payer,payee\n1,2\n2,3": PAIRS,
    "payer,payee,note,amount\n1,2,x,5\n2,3,y,7": PAIRS,
    "source,target,start,end\n1,2,4,5\n2,3,5,9": PAIRS,
    "day,hour,source,target,x1,x2\n1,2,1,2,4,5\n2,1,2,3,5,9": PAIRS,
    "source,target,from,to\n1,2,2001,2004\n2,3,2004,2009": PAIRS,
    "home,away,score1,score2\na,b,1,2\nb,c,2,0": NAMES,
    "host,guest,score1,score2\na,b,1,2\nb,c,2,0": NAMES,
    "Anrufer,Ziel,start,end\na,b,09:00,09:05\nb,c,10:00,10:20": NAMES,
    "season,round,team1,team2,prob1,prob2\n1,2,a,b,0.4,0.6\n2,1,b,c,0.5,0.5": NAMES,
    "node1,node2,node1_id,node2_id\na,b,7,8\nb,c,8,9": NAMES,
    "from,to,sender,recipient\n1,2,a,b\n2,3,b,c": PAIRS,
    "from,to,kind,note\n1600000009,1600000001,x,y": [(1600000009, 1600000001)],
}
AMBIGUOUS = [
    "sender,receiver,origin,destination\na,b,x,y\nb,c,x,y",
    "source,target,from,to\n1,2,a,b\n2,3,a,c",
    "person,company,from,to\na,x,2020-01-01,2021-01-01\nb,x,2019-05-01,2022-01-01",
    "buyer,seller,offer1,offer2\na,x,1,2\nb,y,2,3",
    "name,E1,E2,E3,E4\na,1,0,1,0\nb,1,1,0,0",
    "ann,bo,cy,di,ed\n0,0,3,0,1\n0,2,0,0,0",
    "ticket,buyer,seller\n1,a,b\n2,b,c",
]


def parsed(text):
    return pd.read_csv(io.StringIO(text))


@pytest.mark.parametrize("text", READABLE)
def test_a_table_finds_its_columns(text, held):
    assert rows(inputs(held(parsed(text))).source.edges) == Counter(READABLE[text])


@pytest.mark.parametrize("text", AMBIGUOUS)
def test_a_table_with_two_plausible_pairs_of_ends_is_refused(text, held):
    with pytest.raises(InputError, match="--src and --dst.*src= and dst="):
        inputs(held(parsed(text)))


@pytest.mark.parametrize("suffix", ["csv", "parquet", "jsonl"])
@pytest.mark.parametrize("text", [*READABLE, *AMBIGUOUS])
def test_a_file_is_read_or_refused_as_the_table_is(text, suffix, tmp_path):
    frame = parsed(text)
    content = {
        "csv": text,
        "parquet": frame.to_parquet(),
        "jsonl": frame.to_json(orient="records", lines=True),
    }
    path = saved(tmp_path, content[suffix], f"edges.{suffix}")
    if text in READABLE:
        assert edges(path) == Counter(READABLE[text])
    else:
        with pytest.raises(InputError, match="--src and --dst"):
            edges(path)


def test_a_weight_in_capitals_counts(held):
    assert commspark.score(
        held(parsed("SRC,DST,WEIGHT\n1,2,5\n2,3,7")), held(parsed("Node,Cluster\n1,0\n2,0\n3,1"))
    )["modularity"] == pytest.approx(5 / 12 - (17 / 24) ** 2 - (7 / 24) ** 2)


@pytest.mark.portable
def test_vertices_and_memberships_find_their_columns(held):
    given = inputs(held(parsed("src,dst\n1,2")), held(parsed("age,Node\n30,9")))
    assert rows(given.source.vertices) == Counter([(9,)])
    for text in ("Id,Label,modularity_class\n1,x,4", "node,ID,id,cluster,community\n0,0,1,0,4"):
        found = given.read_membership(held(parsed(text)), "truth").membership
        assert rows(found) == Counter([(1, 4)])


@pytest.mark.parametrize(
    ("columns", "names", "expected"),
    [
        ([0, 1, 2], {}, (7, 8, 9)),
        ([0, 1, 2], {"src": 0, "dst": 1}, (7, 8)),
        ([2, 1, 0], {"src": 1, "dst": 2, "weight": 0}, (8, 7, 9)),
        (["x", "a", "dst"], {"src": "a"}, (8, 9)),
        (["weight", "dst", "w"], {"src": "weight"}, (7, 8)),
        (["src", "dst", "Weight"], {"weight": None}, (7, 8)),
        (["src", "dst", "Amount"], {"weight": "amount"}, (7, 8, 9)),
    ],
)
def test_a_name_that_is_given_wins(columns, names, expected):
    assert rows(inputs(pd.DataFrame([[7, 8, 9]], columns=columns), **names).source.edges) == {
        expected: 1
    }


def test_exact_names_cost_no_spark_job(spark):
    failing = spark.range(1).selectExpr("raise_error('ran') AS src", "id AS dst", "1 AS a", "2 b")
    assert inputs(failing).source.columns == ["src", "dst"]


def test_catalogue_tables_find_their_columns(spark):
    tables = {"calls": "Source,Target,Weight\n1,2,5\n2,3,7", "people": "age,Node\n30,9"}
    for name, text in tables.items():
        spark.createDataFrame(parsed(text)).createOrReplaceTempView(name)
    request = Request(
        Location("calls", True), Location("people", True), ReadOptions(), EngineFlags(), {}
    )
    source = read_inputs(request, spark).source
    assert (rows(source.edges), rows(source.vertices)) == (Counter(WEIGHTED), {(9,): 1})
    for name in tables:
        spark.catalog.dropTempView(name)


@pytest.fixture
def quoted_names_as_patterns(spark):
    spark.conf.set("spark.sql.parser.quotedRegexColumnNames", "true")
    yield
    spark.conf.unset("spark.sql.parser.quotedRegexColumnNames")


def test_keys_are_converted_where_a_quoted_name_is_a_pattern(spark, quoted_names_as_patterns):
    from commspark.core.ids.spark_types import converted_key
    from commspark.spark.runtime.spark_table import quoted_column

    name = "day's `name` (é)"
    table = spark.sql("SELECT '7' AS a, 8 AS b").toDF(name, "other")
    text, number = (field.dataType for field in table.schema)
    assert rows(table.select(converted_key(quoted_column(name), text, number, name))) == {(7,): 1}


@pytest.mark.slow
def test_two_nights_run_where_a_quoted_name_is_a_pattern(spark, quoted_names_as_patterns, tmp_path):
    path = saved(tmp_path, planted().assign(**{"day (utc)": 1}).to_csv(index=False))
    listed = saved(tmp_path, "id,day (utc)\n9999,1\n", "vertices.csv")
    line = ["detect", str(path), "--by", "day (utc)", "--vertices", str(listed), "--overwrite"]
    line += ["--output-table", "patterns", "--effort", "fast"]
    try:
        assert main(line) == 0
        first = rows(spark.table("patterns"))
        assert main([*line, "--initial-table", "patterns"]) == 0
        assert rows(spark.table("patterns")) == first and len(first) == len(graph_of(planted())) + 1
    finally:
        spark.sql("DROP TABLE IF EXISTS patterns")
