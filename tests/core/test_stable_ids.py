"""Stable ids and the table of changes. tests/spark/test_table.py checks that Spark agrees."""

from collections import Counter

import numpy as np
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from commspark import InputError
from commspark.core.membership import ID_CEILING
from tests.core.support import carried as carry_ids

INT64_MAX = 2**63 - 1


def carry(*flows, next_community=None):
    """Carry ids along flows of (previous label, present label, number of vertices).

    A label is None if that run lacks the vertices.
    """
    pairs = [(was, now) for was, now, count in flows for _ in range(count)]
    before = {v: was for v, (was, _) in enumerate(pairs) if was is not None}
    after = {v: now for v, (_, now) in enumerate(pairs) if now is not None}
    table = pa.table({"id": list(before), "community": list(before.values())})
    ids, labels = pa.array(after, pa.int64()), np.array(list(after.values()), np.int32)
    return carry_ids(ids, labels, table, next_community)


def events(carried):
    return {tuple(row.values())[:4] for row in carried.changes.to_pylist()}


def test_an_unchanged_membership_keeps_every_id():
    carried = carry((17, 0, 5), (-3, 1, 4), (8, 2, 1))
    assert carried.community_ids.tolist() == [17, -3, 8]
    assert set(carried.changes["event"].to_pylist()) == {"continued"}
    assert (carried.changed_share, carried.next_community) == (0, 18)


def test_each_kind_of_change_is_named_with_its_overlap():
    carried = carry(
        (10, 0, 50), (11, 0, 40), (12, 1, 60), (12, 2, 30), (13, 3, 20), (14, None, 7), (None, 4, 6)
    )
    assert [tuple(row.values()) for row in carried.changes.to_pylist()] == [
        ("split", 12, 12, 60, 90, 60),
        ("merged", 10, 10, 50, 50, 90),
        ("merged", 11, 10, 40, 40, 90),
        ("split", 12, 15, 30, 90, 30),
        ("continued", 13, 13, 20, 20, 20),
        ("born", None, 16, 0, 0, 6),
        ("died", 14, None, 0, 7, 0),
    ]
    assert carried.changed_share == 70 / 200


def test_a_few_strays_are_neither_a_split_nor_a_merger():
    carried = carry((1, 0, 95), (1, 1, 3), (1, 2, 2), (2, 1, 80), (2, 0, 4))
    assert events(carried) == {
        ("continued", 1, 1, 95),
        ("continued", 2, 2, 80),
        ("born", None, 3, 0),
    }


@pytest.mark.parametrize(("strays", "event"), [(9, "continued"), (10, "merged")])
def test_ten_strays_from_anywhere_are_reported_where_they_settle(strays, event):
    others = range(1, strays + 1)
    carried = carry((0, 0, 500), *[(k, 0, 1) for k in others], *[(k, k, 50) for k in others])
    assert events(carried) == {(event, 0, 0, 500), *(("continued", k, k, 50) for k in others)}


def test_a_large_community_that_absorbs_a_tiny_one_continues():
    assert events(carry((1, 0, 100), (2, 0, 1))) == {("continued", 1, 1, 100), ("merged", 2, 1, 1)}


def test_a_community_that_shatters_has_split():
    carried = carry(*[(7, piece, 10) for piece in range(20)])
    assert carried.changes["event"].to_pylist() == ["split"] * 20
    assert carried.community_ids.tolist() == list(range(7, 27))


def test_an_id_goes_to_the_second_part_when_the_first_is_taken_but_never_to_a_stray():
    assert carry((1, 0, 100), (2, 0, 60), (2, 1, 40)).community_ids.tolist() == [1, 2]
    assert carry((1, 0, 100), (2, 0, 60), (2, 1, 1), (None, 1, 9)).community_ids.tolist() == [1, 3]


def test_ties_go_to_the_smaller_label():
    assert carry((9, 0, 5), (4, 0, 5)).community_ids.tolist() == [4]
    assert carry((4, 1, 5), (4, 0, 5)).community_ids.tolist() == [4, 5]


@pytest.mark.parametrize(
    ("label", "next_community", "expected"),
    [
        (5, 40, [5, 40]),
        (50, 40, [50, 51]),
        (-5, None, [-5, 0]),
        (2**62, None, [2**62, 2**62 + 1]),
        (INT64_MAX, None, [INT64_MAX, 0]),
        (INT64_MAX, 40, [INT64_MAX, 40]),
        ("north", 40, [40, 41]),
        ("007", None, [0, 1]),
        ("7", None, [7, 8]),
        (7.0, None, [7, 8]),
        (7.5, None, [0, 1]),
    ],
)
def test_fresh_ids_were_never_used(label, next_community, expected):
    carried = carry((label, 0, 3), (None, 1, 2), next_community=next_community)
    assert carried.community_ids.tolist() == expected
    assert (carried.next_community, carried.changed_share) == (expected[1] + 1, 0)


def test_running_out_of_ids_is_an_error_and_not_an_overflow():
    with pytest.raises(InputError, match="Renumber"):
        carry((ID_CEILING - 1, 0, 3), (None, 1, 2))


def test_either_run_may_be_empty(caplog):
    assert events(carry((None, 0, 2))) == {("born", None, 0, 0)}
    assert events(carry((3, None, 2))) == {("died", 3, None, 0)}
    assert "no vertex of this graph" in caplog.text


@settings(derandomize=True, deadline=None, max_examples=60)
@given(st.lists(st.dictionaries(st.integers(0, 25), st.integers(0, 5)), min_size=2, max_size=6))
def test_a_chain_of_runs_never_brings_an_id_back(runs):
    before, next_community, used = {}, None, set()
    for run in runs:
        labels = np.unique(np.array(list(run.values()), int), return_inverse=True)[1]
        table = pa.table({"id": list(before), "community": list(before.values())})
        carried = carry_ids(pa.array(run, pa.int64()), labels, table, next_community)
        after = dict(zip(run, carried.community_ids[labels].tolist()))
        was, now = set(before.values()), set(after.values())
        assert len(now) == len(set(labels))
        assert not (now - was) & used

        overlaps = Counter((before[v], after[v]) for v in before.keys() & after.keys())
        for (old, new), overlap in overlaps.items():
            rivals = [n for (a, b), n in overlaps.items() if (a == old) != (b == new)]
            assert old == new or overlap <= max(rivals, default=0)
        moved = sum(n for (old, new), n in overlaps.items() if old != new)
        assert carried.changed_share == moved / max(sum(overlaps.values()), 1)
        changes = carried.changes.to_pydict()
        assert (set(changes["earlier"]) - {None}, set(changes["community"]) - {None}) == (was, now)
        before, next_community, used = after, carried.next_community, used | now
