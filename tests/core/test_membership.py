"""A membership that a user gave is matched to the graph's vertices, or refused."""

import pyarrow as pa
import pytest

from commspark import InputError
from commspark.core.membership import check_membership

INT64_MAX = 2**63 - 1


def labels(membership, graph):
    return {
        row["id"]: row["community"]
        for row in check_membership(membership, "truth").restricted_to(graph).rows()
    }


def test_repeated_rows_and_vertices_that_the_graph_lacks_are_left_out(table):
    membership = table(id=[9, 3, 1, 3], community=pa.array(list("azmz")).dictionary_encode())
    assert labels(membership, table(id=[1, 2, 3])) == {1: "m", 3: "z"}


@pytest.mark.parametrize(
    ("ids", "theirs", "expected"),
    [
        ([7, 8], ["007", "8"], {8: 1}),
        (["007", "7"], [7.0, 8.0], {"7": 0}),
        ([7, 8], [8.0, 7.0], {7: 1, 8: 0}),
        ([INT64_MAX - 1, INT64_MAX], [str(INT64_MAX), str(INT64_MAX + 1)], {INT64_MAX: 0}),
    ],
)
def test_ids_of_another_type_match_by_their_text(table, ids, theirs, expected):
    assert labels(table(id=theirs, community=[0, 1]), table(id=ids)) == expected


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"id": [1, None, None], "community": [1, 1, 2]}, "2 rows with no id"),
        ({"id": [1, 1], "community": [1.0, float("nan")]}, "1 row with no community"),
        ({"id": [1.5], "community": [1]}, "id column .* double"),
        ({"id": [1], "community": [[1, 2]]}, "community column .* (list|array)"),
        (
            {"id": [2, 2, 2, 9, 9], "community": [1, 2, 3, 1, 2]},
            "truth is overlapping: 2 ids are .* such as 2",
        ),
    ],
)
def test_a_bad_membership_is_refused_with_its_cause(table, columns, message):
    with pytest.raises(InputError, match=message):
        check_membership(table(**columns), "truth")


def test_a_membership_to_score_must_have_every_vertex(table):
    with pytest.raises(InputError, match="leaves out 2 .* such as 'b'"):
        check_membership(table(id=["a"], community=[0]), "membership").covering(
            table(id=list("cab"))
        )
