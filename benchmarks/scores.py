"""Scores of agreement with known groups, for small groups and for record linkage."""

from __future__ import annotations

import numpy as np
import pandas as pd
from sklearn.metrics import adjusted_rand_score


def mean_f1(membership: pd.DataFrame, truth: pd.DataFrame) -> float:
    """Return the mean, over the true groups, of the F1 of the community that matches each best.

    Both tables have ``id`` and ``community``. Only the vertices that are in both count.
    """
    both = truth[["id", "community"]].merge(membership, on="id", suffixes=(" known", ""))
    pairs = both.groupby(["community known", "community"]).size().rename("shared").reset_index()
    sizes = sum(pairs[side].map(both[side].value_counts()) for side in pairs.columns[:2])
    return float((2 * pairs["shared"] / sizes).groupby(pairs["community known"]).max().mean())


def pair_f1(truth: pd.Series, found: pd.Series) -> float:
    """Return the F1 over all pairs of vertices, where a pair is right if it shares a true group."""
    rows = pd.DataFrame({"truth": list(truth), "found": list(found)})
    both, true, claimed = (
        (rows.groupby(keys).size() ** 2).sum() - len(rows)
        for keys in (["truth", "found"], "truth", "found")
    )
    return float(2 * both / (true + claimed)) if both else 0.0


def agreement(membership: pd.DataFrame, truth: pd.DataFrame) -> float:
    """Return the adjusted Rand index over the truth's vertices. One with no label is alone."""
    labels = truth.merge(membership, "left", "id")["community_y"].to_numpy(float)
    labels = np.where(np.isnan(labels), -1 - np.arange(len(labels)), labels)
    return float(adjusted_rand_score(truth["community"], labels))
