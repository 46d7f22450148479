"""A membership that a user gave is matched to the graph's vertices, or refused."""

import pyarrow as pa
import pytest

from commspark import InputError
from commspark.local.membership import align

INT64_MAX = 2**63 - 1


def test_codes_are_dense_over_the_graph_and_follow_the_order_of_labels():
    table = pa.table({"id": [9, 3, 1, 3], "community": pa.array(list("azmz")).dictionary_encode()})
    assert align(pa.array([1, 2, 3]), table).tolist() == [0, -1, 1]


@pytest.mark.parametrize(
    ("ids", "theirs", "expected"),
    [
        ([7, 8], ["007", "8"], [-1, 0]),
        (["007", "7"], [7, 8], [-1, 0]),
        ([7, 8], [8.0, 7.0], [1, 0]),
        ([INT64_MAX - 1, INT64_MAX], [str(INT64_MAX), "x"], [-1, 0]),
    ],
)
def test_ids_of_another_type_match_by_spelling(ids, theirs, expected):
    assert align(pa.array(ids), pa.table({"id": theirs, "community": [0, 1]})).tolist() == expected


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"id": [1], "group": [1]}, r"truth needs .* 'community', but has \['id', 'group'\]"),
        ({"id": [1, None], "community": [1, 1]}, "1 row with no id"),
        ({"id": [1, 2], "community": [1.0, float("nan")]}, "1 row.* no community"),
        ({"id": [1.5], "community": [1]}, "id column .* double"),
        ({"id": [1], "community": [[1, 2]]}, "community column .* list"),
        (
            {"id": [2, 2, 2, 9, 9], "community": [1, 2, 3, 1, 2]},
            "overlapping: 2 ids are .* such as 2",
        ),
    ],
)
def test_a_bad_membership_is_refused_with_its_cause(columns, message):
    with pytest.raises(InputError, match=message):
        align(pa.array([1, 2]), pa.table(columns), "truth")
