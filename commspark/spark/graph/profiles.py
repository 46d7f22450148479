"""How blocks report what the evidence needs. See ``core.fineness.evidence``."""

from __future__ import annotations

from collections import Counter

import numpy as np

from commspark.core.fineness.evidence import Profile
from commspark.kernels.graph import Graph
from commspark.kernels.weights import histogram
from commspark.spark.runtime.dataflow import BlockTable
from commspark.spark.runtime.messages import Block, Topic

_SUMS = Topic("profile", [("part", "i8"), *((name, "f8") for name in Profile._fields[2:])])
_SIZES = Topic("sizes", [(name, "i8") for name in ("part", "in_core", "size", "communities")])
_WEIGHTS = Topic("histogram", [("bin", "i8"), ("count", "f8"), ("first", "f8"), ("second", "f8")])


def report_profile(block: Block, profile: Profile, part: int = 0) -> None:
    block.report(_SUMS, [(part, *profile[2:])])
    for in_core, sizes in enumerate((profile.sizes, profile.core_sizes)):
        block.report(_SIZES, [(part, in_core, size, count) for size, count in sizes.items()])


def profile_in(table: BlockTable, part: int = 0) -> Profile:
    sums, sizes = (rows[rows["part"] == part] for rows in map(table.report, (_SUMS, _SIZES)))
    counts = Counter[int](), Counter[int]()
    for _, in_core, size, count in sizes.tolist():
        counts[in_core][size] += count
    return Profile(*counts, *(float(sums[name].sum()) for name in Profile._fields[2:]))


def report_weights(block: Block, graph: Graph, one_sided: np.ndarray, mean: float) -> None:
    """Each edge twice, also where it has one arc."""
    if len(graph.weights):
        bins = histogram(graph.weights, mean) + histogram(graph.weights[one_sided], mean)
    else:
        bins = histogram(np.ones(1), mean) * (len(graph.targets) + np.count_nonzero(one_sided))
    block.report(_WEIGHTS, [(at, *bins[at]) for at in np.flatnonzero(bins[:, 0])])


def weights_in(table: BlockTable) -> np.ndarray:
    rows = table.report(_WEIGHTS)
    return np.column_stack(
        [np.bincount(rows["bin"], rows[name]) for name in ("count", "first", "second")]
    )
