"""Every kind of table gives the same graph."""

from collections import Counter, namedtuple

import networkx as nx
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

import commspark
from commspark import InputError
from commspark.options import AUTO
from tests.read.doors import inputs
from tests.read.reading import counts, rows

ROWS = [("a", "b", 2.5), ("b", "c", 1.0), ("x", "y", 1.0)]
FRAME = pd.DataFrame(ROWS, columns=["Source", "Target", "Weight"])
TABLE = pa.Table.from_pandas(FRAME)


def polars():
    return pytest.importorskip("polars").DataFrame(FRAME.to_dict("list"))


def categorical():
    module = pytest.importorskip("polars")
    return polars().with_columns(module.col("Source", "Target").cast(module.Categorical))


class Stream:
    def __init__(self, inner):
        pytest.importorskip("pyarrow", minversion="18")  # the first that casts string views
        self.__arrow_c_stream__ = inner.__arrow_c_stream__


KINDS = {
    "polars": polars,
    "lazy polars": lambda: polars().lazy(),
    "categorical polars": categorical,
    "string views": lambda: Stream(polars()),
    "dictionaries of views": lambda: Stream(categorical()),
    "duckdb": lambda: pytest.importorskip("duckdb").connect().from_arrow(TABLE),
    "reader": lambda: TABLE.to_reader(1),
    "batch": lambda: TABLE.to_batches()[0],
    "tuples": lambda: ROWS,
    "generator": lambda: map(list, ROWS),
    "dicts": lambda: FRAME.to_dict("records"),
    "named tuples": lambda: [namedtuple("Edge", "weight dst src")(*row[::-1]) for row in ROWS],
    "edge view": lambda: nx.Graph([("a", "b", {"weight": 2.5, "x": []}), "bc", "xy"]).edges.data(),
    "records": lambda: FRAME.to_records(index=False),
    "objects": lambda: FRAME.to_numpy(),
}


def source(edges, vertices=None, weight=AUTO):
    return inputs(edges, vertices, weight=weight).source


@pytest.mark.parametrize("kind", KINDS)
def test_a_table_gives_its_communities_and_its_weight(kind):
    result = commspark.detect(KINDS[kind]())
    assert result.to_sets() == [{"a", "b", "c"}, {"x", "y"}]
    assert result.summary["total_weight"] == 4.5


@pytest.mark.parametrize(
    ("edges", "expected"),
    [
        (np.array([[1, 2], [2, 3]], np.uint8), [(1, 2), (2, 3)]),
        (np.array([["a", "b"]]), [("a", "b")]),
        (np.array([[1, 2, 0.5]]), [(1, 2, 0.5)]),
        (np.array([[1, 2, 5], [2, 3, 1], [3, 1, 2]]), [(1, 2, 5), (2, 3, 1), (3, 1, 2)]),
        ({(2**63 - 1, -1)}, [(2**63 - 1, -1)]),
        ([], []),
    ],
)
def test_pairs_keep_their_ids(edges, expected):
    table = source(edges).edges
    assert rows(table) == Counter(expected)
    assert not pa.types.is_floating(table.schema.types[0])


def test_a_third_value_that_looks_like_a_time_is_refused_unless_weight_is_given():
    timed = [(1, 2, 1_600_000_000)]
    with pytest.raises(InputError, match="looks like a time.*weight=None"):
        source(timed)
    assert rows(source(timed, weight=None).edges) == {(1, 2): 1}
    assert rows(source(timed, weight=3).edges) == Counter(timed)


@pytest.mark.parametrize("listed", [list, np.array, pd.Series, pa.array, iter])
def test_vertices_may_be_a_plain_list(listed):
    assert rows(source([(1, 2)], listed([7, 8])).vertices) == {(7,): 1, (8,): 1}


def test_a_membership_may_be_any_table():
    pairs = [("a", 0), ("b", 0), ("c", 0), ("x", 1), ("y", 1)]
    stream = pa.table(list(zip(*pairs)), ["Node", "Cluster"]).to_reader()
    assert commspark.score(ROWS, pairs, stream)["nmi"] == pytest.approx(1)


@pytest.mark.parametrize("convert", [nx.to_numpy_array, nx.to_pandas_adjacency])
def test_an_adjacency_matrix_is_not_taken_for_a_list_of_edges(convert):
    graph = nx.les_miserables_graph()
    assert counts(source(convert(graph))) == (77, 254, graph.size("weight"))


@pytest.mark.parametrize(
    ("edges", "message"),
    [
        ([(1, 2), (2, 3, 1)], r"'\(1, 2\)' and '\(2, 3, 1\)'"),
        ([(1, 2), ("a", 3)], "mixes types"),
        ([1, 2, 3], "which columns"),
        (np.zeros((2, 9), int), "transpose"),
        (np.array(1), "shape"),
        (np.array([[2.0**60, 1]]), "may have lost digits"),
        (1 - np.eye(3), "matrix of 3 vertices, or a list of 3 edges"),
        ({"a": ["b"]}, "The edges are a dict"),
        (None, "The edges are a NoneType"),
    ],
)
def test_what_is_no_table_of_edges_is_refused(edges, message):
    with pytest.raises(InputError, match=message):
        commspark.detect(edges)


def test_a_reader_that_was_used_up_is_not_an_empty_graph():
    reader = TABLE.to_reader()
    reader.read_all()
    with pytest.raises(InputError, match="only once"):
        commspark.detect(reader)


@pytest.mark.portable
def test_pandas_on_spark_stays_on_spark(spark):
    pytest.importorskip("pyspark.pandas", exc_type=ImportError)  # it lags behind pandas
    frame = spark.createDataFrame(ROWS, list(FRAME)).pandas_api()
    found = source(frame, ["alone"])
    assert found.edges.sparkSession is not None
    assert (rows(found.edges), rows(found.vertices)) == (Counter(ROWS), {("alone",): 1})


def test_the_rows_that_spark_collects_keep_their_names(spark):
    collected = spark.createDataFrame([(2, 1)], ["to", "from"]).collect()
    assert rows(source(collected).edges) == {(1, 2): 1}
