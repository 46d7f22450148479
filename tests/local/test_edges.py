"""How the local engine takes ids, weights and repeated rows, and which it refuses."""

import networkx as nx
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

import commspark
from commspark import InputError
from tests.oracles import check, graph_of


@pytest.mark.parametrize(
    "ids",
    [
        [-(2**63), 2**63 - 1, 2**63 - 2, -1, 0, 10**15],
        ["7", "007", "7.0", " 7", "", "NA"],
        ["é", "e\u0301", "東京", "🙂", "ß", "SS"],
    ],
)
def test_ids_come_back_unchanged_and_distinct(ids):
    edges = pd.DataFrame({"src": ids[::2], "dst": ids[1::2]})
    assert len(check(commspark.detect(edges), graph_of(edges))) == 3


@pytest.mark.parametrize("dtype", ["int8", "uint32", "int64", "Int64", "string", "object"])
def test_ids_come_back_in_their_type(dtype):
    edges = pd.DataFrame({"src": [1, 2], "dst": [2, 3]}).astype(dtype)
    assert commspark.detect(edges).membership["id"].dtype == edges["src"].dtype


def test_arrow_tables_may_be_chunked_sliced_and_dictionary_encoded():
    part = pa.table({"src": ["x", "a", "c"], "dst": ["y", "b", "d"], "weight": [9, 1, 2]})
    part = part.set_column(0, "src", part["src"].dictionary_encode()).slice(1)
    result = commspark.detect(pa.concat_tables([part, part]))
    assert result.to_sets() == [{"a", "b"}, {"c", "d"}] and result.summary["total_weight"] == 6


def test_vertices_of_another_type_are_matched_as_text():
    edges, vertices = pd.DataFrame({"src": [1], "dst": [2]}), pd.DataFrame({"id": ["1", "x"]})
    assert commspark.detect(edges, vertices=vertices).to_sets() == [{"1", "2"}, {"x"}]


def test_a_graph_object_gets_its_own_vertices_back():
    assert commspark.detect(nx.Graph([((0, 0), (0, 1))])).to_sets() == [{(0, 0), (0, 1)}]


@pytest.mark.parametrize("bad", [-1.0, None, np.nan, np.inf])
def test_a_bad_weight_is_counted_and_shown(bad):
    edges = pd.DataFrame({"src": [1, 8, 8], "dst": [2, 9, 7], "weight": [1.0, bad, bad]})
    with pytest.raises(InputError, match=r"2 rows have a weight .* \(8, 9, "):
        commspark.detect(edges)
    assert commspark.detect(edges, weight=None).summary["total_weight"] == 3


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"src": [1, None], "dst": [2, 3]}, r"1 row has a null id.*\(null, 3\)"),
        ({"src": [True], "dst": [False]}, "ids are integers, strings"),
        ({"src": [1, "a"], "dst": [2, 3]}, "mixes types"),
        ({"src": [2**63], "dst": [-1]}, "share no type"),
        ({"dst": [2]}, "src="),
        ({"src": [1], "dst": [2], "weight": ["heavy"]}, "weights are numbers"),
        ({"src": [1, 2], "dst": [2, 3], "weight": [1e308, 1e308]}, "Scale them down"),
    ],
)
def test_a_bad_table_is_refused_with_its_cause(columns, message):
    with pytest.raises(InputError, match=message):
        commspark.detect(pd.DataFrame(columns))


def test_repeated_rows_are_summed_or_the_largest_is_kept():
    edges = pd.DataFrame({"a b": [1, 2, 1], "c.d": [2, 1, 2], "w": [1.0, 5.0, 2.0]})

    def total(**options):
        return commspark.detect(edges, src="a b", dst="c.d", **options).summary["total_weight"]

    assert [total(weight="w"), total(weight="w", duplicates="max")] == [8, 5]
    assert [total(), total(duplicates="max")] == [3, 1]
