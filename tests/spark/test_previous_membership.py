"""Matching a previous membership in the blocks gives what ``core.stable_ids`` gives by joins."""

from collections import Counter

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import commspark
from commspark import InputError
from tests.oracles import frame, labels_of, rows_of

EDGES = frame(nx.disjoint_union_all([nx.complete_graph(size) for size in range(2, 14)]))


def previous_membership():
    """Return a membership with new and vanished vertices, repeated rows, and the label 0."""
    rng, ids = np.random.default_rng(0), np.arange(8, 110)
    labels = np.where(rng.random(len(ids)) < 0.2, rng.integers(-3, 9, len(ids)), ids // 9 - 3)
    rows = pd.DataFrame({"id": ids, "community": labels})
    return pd.concat([rows, rows[:5]])


@pytest.mark.parametrize("where", ["driver", "executors"])
@pytest.mark.parametrize("kind", [str, pytest.param(int, marks=pytest.mark.slow)])
def test_ids_and_changes_are_those_of_one_node(on_spark, monkeypatch, kind, where):
    if where == "executors":
        monkeypatch.setattr("commspark.spark.communities.BROADCAST_ROWS", 0)
    edges, previous = (
        EDGES.astype(kind).assign(weight=1.0),
        previous_membership().astype({"id": kind}),
    )
    expected = commspark.detect(edges, threshold=0.5, initial=previous)
    found = on_spark(edges, limit=10, threshold=0.5, initial=previous)
    assert labels_of(found) == labels_of(expected)
    ours, theirs = (rows_of(r.changes).fillna(-99).itertuples(False) for r in (found, expected))
    assert Counter(ours) == Counter(theirs)
    assert set(expected.changes["event"]) >= {"born", "died", "split", "merged"}
    for key in ("next_community", "changed_share", "shared_vertices"):
        assert found.summary[key] == expected.summary[key]


@pytest.mark.parametrize(
    ("rows", "said"),
    [
        ([(1, 0), (1, 5)], "overlapping.*such as 1"),
        ([(1, 0), (2, None)], "1 row with no community"),
    ],
)
def test_a_fault_in_the_previous_membership_is_named(spark, on_spark, rows, said):
    with pytest.raises(InputError, match=said):
        on_spark(EDGES, initial=spark.createDataFrame(rows, "id long, community long"))
