"""Ids and keys of each type reach the engine unchanged, and leave as they came."""

from datetime import date
from decimal import Decimal
from uuid import UUID

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from commspark import InputError
from commspark.read.original_types import for_user
from tests.read.doors import inputs
from tests.read.reading import graph, rows, saved
from tests.write.writing import write_table

UUIDS = [UUID(int=0), UUID(int=2**128 - 1)]
TYPES = {  # the values, pandas' type, and their text
    "uint64": ([0, 2**64 - 1], "uint64", None),
    "UInt64": (np.array([0, 2**64 - 1], "uint64"), "UInt64", None),
    "Python's integers": ([0, 2**64 - 1], object, None),
    "Int16": ([-1, 2], "Int16", None),
    "string": (["a", "007"], "string", None),
    "text": (["a", "007"], object, None),
    "float64": ([1.0, 1e15], "float64", ["1", "1000000000000000"]),
    "Float32": ([-1.0, 2.0], "Float32", ["-1", "2"]),
    "decimal": ([Decimal(1), Decimal(10**37)], object, None),
    "scaled": ([Decimal("0E-10"), Decimal("5.5")], object, ["0.0000000000", "5.5000000000"]),
    "bytes": ([b"\0", b"\xff\n"], object, ["00", "ff0a"]),
    "uuid": (UUIDS, object, None),
    "date": ([date(1969, 1, 1), date(2024, 2, 29)], object, None),
    "time": (["2024-01-01", "2024-01-02"], "datetime64[ns]", ...),
    "zoned": (["2024-01-01", "2024-01-02"], "datetime64[ns, Europe/Oslo]", ...),
    "Arrow's": ([1, 2], "int32[pyarrow]", None),
}
KEYS = {"bool": ([True, False], bool), "boolean": ([True, False], "boolean")}
KEYS["category"] = (["b", "a"], "category")


def series(name):
    values, dtype, *_ = {**TYPES, **KEYS}[name]
    return pd.Series(values, dtype=dtype)


def as_membership(ids):
    """What an engine would give, and how the edges came."""
    door = inputs(pd.DataFrame({"src": ids, "dst": ids}))
    return pa.table({"id": door.source.edges["src"], "community": [0, 1]}), door.origin


@pytest.mark.parametrize("name", TYPES)
def test_ids_return_in_the_type_of_pandas_that_they_came_in(name):
    found = for_user(*as_membership(series(name)))
    pd.testing.assert_series_equal(found["id"], series(name), check_names=False)
    assert list(found) == ["id", "community"]


@pytest.mark.parametrize("length", [2, 3])
@pytest.mark.parametrize("name", [*TYPES, *KEYS])
def test_keys_return_in_their_type_and_a_null_among_them_changes_no_other_column(name, length):
    keys = series(name).reindex(range(length))
    keys = keys.where(keys.notna(), None) if keys.dtype == object else keys
    door = inputs(pd.DataFrame({"src": 1, "dst": 2, "key": keys}), by="key")
    table = door.source.edges.select(["key", "src", "dst"])
    found = for_user(table.rename_columns(["key", "id", "community"]), door.origin)
    pd.testing.assert_series_equal(found["key"], keys, check_names=False)
    assert list(found.dtypes)[1:] == ["int64", "int64"]


def test_integer_keys_of_an_arrow_table_keep_their_digits_beside_a_null():
    table = pa.table({"src": [1, 1], "dst": [2, 2], "key": pa.array([2**64 - 1, None], "uint64")})
    assert for_user(table, inputs(table, by="key").origin)["key"][0] == 2**64 - 1


@pytest.mark.parametrize("name", TYPES)
def test_ids_are_written_plainly_as_text_and_unchanged_as_parquet(name, tmp_path):
    table, _ = as_membership(series(name))
    write_table(table, tmp_path / "m.csv", False)
    values, _, texts = TYPES[name]
    written = [line.split(",")[0] for line in (tmp_path / "m.csv").read_text().splitlines()[1:]]
    assert texts is ... or written == (texts or list(map(str, values)))
    edges = pa.table({"src": table["id"], "dst": table["id"]})
    write_table(edges, tmp_path / "parts", False)
    pq.write_table(edges, tmp_path / "parts" / "more.parquet")
    assert graph(tmp_path / "parts" / "*.parquet").edges == pa.concat_tables([edges, edges])


def test_lists_of_rows_may_hold_ids_of_these_types():
    assert [UUID(str(x)) for x in inputs([UUIDS]).source.edges.to_pylist()[0].values()] == UUIDS
    assert rows(inputs([(2**64 - 1, 1)]).source.edges) == {(2**64 - 1, 1): 1}
    with pytest.raises(InputError, match="mixes types"):
        inputs(pd.DataFrame({"src": [UUIDS[0], "a"], "dst": UUIDS}))


@pytest.mark.parametrize(
    "content",
    [
        "src,dst,weight\n1,2,True\n2,3,FALSE\n",
        '{"src":1,"dst":2,"weight":true}\n{"src":2,"dst":3,"weight":false}\n',
    ],
)
def test_boolean_weights_in_text_are_one_and_zero(content, tmp_path):
    assert rows(graph(saved(tmp_path, content)).edges).keys() == {(1, 2, 1), (2, 3, 0)}


@pytest.mark.slow
def test_spark_reads_and_writes_the_types_that_it_has(spark, tmp_path):
    for name in ("uint64", "scaled", "bytes", "date", "uuid"):
        (values, _, texts), ids = TYPES[name], as_membership(series(name))[0]["id"]
        pq.write_table(pa.table({"src": ids, "dst": ids}), tmp_path / f"{name}.parquet")
        try:
            edges = graph(tmp_path / f"{name}.parquet", spark).edges
        except InputError as error:
            assert name == "uuid" and "--engine local" in str(error)
            continue
        write_table(edges.select("src"), tmp_path / "m.csv", True)
        assert (tmp_path / "m.csv").read_text().split()[1:] == (texts or list(map(str, values)))
