"""What pandas and polars tables hold that Arrow's do not: an index, periods, 128-bit integers."""

from collections import Counter

import pandas as pd
import pyarrow as pa
import pytest

import commspark
from tests.read.doors import inputs
from tests.read.reading import rows

ROWS = pd.DataFrame({"src": [1, 1, 2], "dst": [2, 2, 3], "weight": [2, 3, 7], "n": [4, 4, 5]})
TRADES = ROWS.rename(columns={"src": "buyer", "dst": "seller"})
WEIGHTED, PAIRS = [(1, 2, 5), (2, 3, 7)], [(1, 2), (2, 3)]
TOTALS = ROWS.groupby(["src", "dst"]).sum()


@pytest.mark.parametrize(
    ("table", "options", "expected"),
    [
        (TOTALS, {}, WEIGHTED),
        (TOTALS.rename(columns={"weight": "amount"}), {}, PAIRS),
        (TOTALS, {"weight": "n"}, [(1, 2, 8), (2, 3, 5)]),
        (TOTALS[["weight"]], {"bipartite": True}, WEIGHTED),
        (TOTALS[["weight"]].rename_axis([None, None]), {}, WEIGHTED),
        (TOTALS.swaplevel(), {}, WEIGHTED),
        (TOTALS.reset_index("dst"), {}, WEIGHTED),
        (TOTALS["weight"], {}, WEIGHTED),
        (TOTALS["n"], {"weight": None}, PAIRS),
        (ROWS.groupby(["src", "dst"]).size(), {}, [(1, 2, 2), (2, 3, 1)]),
        (TRADES[["buyer", "seller"]].value_counts(), {}, [(1, 2, 2), (2, 3, 1)]),
        (TRADES.groupby(["buyer", "seller"]).sum(), {}, WEIGHTED),
        (TRADES.groupby(["buyer", "seller"]).agg({"n": ["min", "max"]}), {}, PAIRS),
        (TRADES.groupby(["seller", "buyer"]).sum(), {"src": "buyer", "dst": "seller"}, WEIGHTED),
        (ROWS.groupby(["n", "src", "dst"]).sum(), {"by": "n"}, [(1, 2, 5, 4), (2, 3, 7, 5)]),
        (
            TRADES.groupby(["n", "buyer", "seller"]).size(),
            {"by": "n"},
            [(1, 2, 2, 4), (2, 3, 1, 5)],
        ),
    ],
)
def test_ends_in_the_index_are_used(table, options, expected):
    assert rows(inputs(table, **options).source.edges) == Counter(expected)


@pytest.mark.parametrize(
    "table",
    [
        TRADES[1:][["buyer", "seller"]].rename_axis("ticket"),
        TRADES[1:].rename(columns={"n": "day"}).set_index(["day", "weight"]),
        pd.concat({"may": TRADES[1:][["buyer", "seller"]]}),
        ROWS[1:].set_index(["weight", "n"]),
        ROWS[1:].set_index(["weight", "n"]).set_axis(["user_id", "friend_id"], axis=1),
        ROWS[1:][["src", "dst"]].set_index(["src", "dst"], drop=False),
    ],
)
def test_an_index_that_only_labels_the_rows_is_not_read(table):
    assert rows(inputs(table).source.edges) == Counter(PAIRS)


def test_ids_in_the_index_of_vertices_and_of_a_membership_are_used():
    people = pd.DataFrame({"id": [9], "age": [30]}).set_index("id")
    given = inputs(ROWS, people)
    assert rows(given.source.vertices) == {(9,): 1}
    truth = given.read_membership(people.rename_axis("person"), "truth")
    assert rows(truth.membership) == {(9, 30): 1}


@pytest.mark.slow
def test_ends_in_the_index_of_pandas_on_spark_are_used(spark):
    pytest.importorskip("pyspark.pandas", exc_type=ImportError)  # it lags behind pandas
    table = spark.createDataFrame(ROWS).pandas_api().groupby(["src", "dst"]).sum()
    assert rows(inputs(table).source.edges) == Counter(WEIGHTED)


MONTHS = pd.Series(pd.PeriodIndex(["2024-01", "2024-01", "2024-02", None], freq="M"))
BANDS = pd.cut(pd.Series([1, 2, 15, None]), [0, 10, 20, 30])


@pytest.mark.parametrize(
    "key",
    [MONTHS, MONTHS.astype("category"), BANDS, BANDS.astype("interval[float64]")],
    ids=range(4),
)
def test_periods_and_intervals_are_keys_and_come_back_as_they_were(key):
    edges = pd.DataFrame({"src": [1, 3, 1, 1], "dst": [2, 4, 3, 4], "when": key})
    result = commspark.detect(edges, by="when")
    assert result.groups["when"].equals(key[1:].reset_index(drop=True).rename("when"))
    assert result.groups["vertices"].tolist() == [4, 2, 2]
    again = commspark.detect(edges, by="when", initial=result.membership)
    assert again.membership.equals(result.membership)


@pytest.mark.parametrize("key", [MONTHS, BANDS], ids=["periods", "intervals"])
def test_periods_and_intervals_are_keys_in_an_arrow_table_too(key):
    edges = pa.Table.from_pandas(pd.DataFrame({"src": [1, 3, 1], "dst": 4, "when": key[:3]}))
    assert commspark.detect(edges, by="when").groups["when"].tolist() == [str(x) for x in key[1:3]]


def test_128_bit_integers_of_polars_may_be_unused_or_be_ids_or_weights():
    pl = pytest.importorskip("polars")
    wide = {name: pl.Int128 for name in ("src", "weight", "hash")} | {"dst": pl.Int64}
    columns = {"src": [1, 2], "dst": [2, 3], "weight": [10**20, 10**20], "hash": [2**127 - 1, 0]}
    table = pl.DataFrame(columns, schema_overrides=wide)
    table = table.with_columns(hashes=pl.concat_list("hash"))
    summary = commspark.detect(table).summary
    assert (summary["vertices"], summary["total_weight"]) == (3, 2e20)
    assert str(2**127 - 1) in set(commspark.detect(table, src="hash").membership["id"])
