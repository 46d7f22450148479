"""The shared logic in ``core`` gives the same on Spark's tables as on Arrow's."""

from collections import Counter

import numpy as np
import pyarrow as pa
import pytest

from commspark.core.membership import check_membership
from commspark.core.stable_ids import PREVIOUS_MEMBERSHIP, stable_ids
from commspark.spark.runtime.spark_table import SparkTable
from tests.core import support


def two_runs():
    """Communities of many sizes that overlap in every way, ties included."""
    rng = np.random.default_rng(0)
    flows = rng.integers(0, 130, (300, 2))
    pairs = np.repeat(flows, rng.choice([1, 1, 2, 3, 12, 12, 40], len(flows)), axis=0).tolist()
    before = {v: was for v, (was, _) in enumerate(pairs) if was < 115}
    after = {v: now for v, (_, now) in enumerate(pairs) if now < 115}
    return before, list(after), np.unique(list(after.values()), return_inverse=True)[1]


@pytest.mark.parametrize(
    ("rename", "kind"),
    [
        pytest.param(
            lambda c: c - 9 if c % 7 else 2**63 - 1 - c, "long", marks=pytest.mark.portable
        ),
        pytest.param(lambda c: f"{'éz'[c % 2]}{c}", "string", marks=pytest.mark.slow),
    ],
    ids=["integers", "strings"],
)
def test_both_engines_carry_the_same_ids(spark, store, rename, kind):
    before, ids, labels = two_runs()
    rows = [(str(v), rename(c)) for v, c in before.items()] + [("01", rename(1))]
    table = pa.table(list(zip(*rows)), names=["id", "community"])
    expected = support.carried(pa.array(ids), labels, table, 50)
    assert len(set(expected.changes["event"].to_pylist())) == 5

    membership = spark.createDataFrame(list(zip(ids, labels.tolist())), "id long, community long")
    previous = spark.createDataFrame(rows + rows[:5], f"id string, community {kind}")
    carried = stable_ids(
        SparkTable(membership, store),
        check_membership(SparkTable(previous, store), PREVIOUS_MEMBERSHIP),
        50,
    )
    assert sorted(map(tuple, carried.ids.native.collect())) == list(
        enumerate(expected.community_ids.tolist())
    )
    assert carried.changes().native.columns == expected.changes.column_names
    assert Counter(map(tuple, carried.changes().native.collect())) == Counter(
        tuple(row.values()) for row in expected.changes.to_pylist()
    )
    assert carried[2:4] == (expected.next_community, expected.changed_share)
