"""A score of agreement with known groups that gives a small group as much say as a large one."""

from __future__ import annotations

import pandas as pd


def mean_f1(membership: pd.DataFrame, truth: pd.DataFrame) -> float:
    """Return the mean, over the true groups, of the F1 of the community that matches each best.

    Both tables have ``id`` and ``community``. Only the vertices that are in both count.
    """
    both = truth[["id", "community"]].merge(membership, on="id", suffixes=(" known", ""))
    pairs = both.groupby(["community known", "community"]).size().rename("shared").reset_index()
    sizes = sum(pairs[side].map(both[side].value_counts()) for side in pairs.columns[:2])
    return float((2 * pairs["shared"] / sizes).groupby(pairs["community known"]).max().mean())
