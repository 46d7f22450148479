"""NMI and ARI against scikit-learn."""

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from sklearn.metrics import adjusted_rand_score, normalized_mutual_info_score

from commspark import InputError
from commspark.core import metrics
from commspark.local.communities import table as arrow_table


def agreement(labels, truth, table=arrow_table):
    return metrics.agreement(table(community=labels[truth >= 0], truth=truth[truth >= 0]))


def expected(labels, truth):
    covered = truth >= 0
    pair = labels[covered], truth[covered]
    scores = {"nmi": normalized_mutual_info_score(*pair), "ari": adjusted_rand_score(*pair)}
    return pytest.approx({**scores, "truth_vertices": covered.sum()}, abs=1e-12)


@settings(derandomize=True, deadline=None, max_examples=60)
@given(st.lists(st.tuples(st.integers(0, 4), st.integers(-1, 3)), max_size=30))
@example([])
@example([(0, 1), (0, 2)])
@example([(1, 1), (2, 2)])
def test_the_scores_are_scikit_learns_on_the_vertices_covered(pairs):
    labels, truth = np.array([(0, 0), *pairs]).T
    assert agreement(labels, truth) == expected(labels, truth)


def test_large_counts_do_not_overflow(table):
    vertex = np.arange(200_000, dtype=np.int32)
    for labels, truth in [(vertex // 70_000, vertex // 90_000), (vertex // 2, vertex // 3)]:
        assert agreement(labels, truth, table) == expected(labels, truth)


def test_a_truth_that_covers_nothing_is_refused(table):
    with pytest.raises(InputError, match="no vertex of this graph"):
        agreement(np.array([0, 1]), np.array([-1, -1]), table)
