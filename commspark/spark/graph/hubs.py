"""Finds the hubs from a sample of the edges, before any block has to hold a hub's row.

A *hub* is a vertex with too many edges for one block. ``blocks`` says how its edges are stored.

``spark/__init__.py`` defines *block*.
"""

from __future__ import annotations

from functools import partial

import numpy as np

from commspark.kernels.rng import hashes
from commspark.spark.graph.blocks import EDGES, UNIT_EDGES
from commspark.spark.runtime.dataflow import BlockTable, Runtime
from commspark.spark.runtime.messages import Block, Topic, column

SAMPLE = Topic("sample", [("low", "i8"), ("high", "i8"), ("rows", "i8")])

_ENDS = Topic("ends", [("bin", "i4"), ("count", "i8")])

_BINS = 1024
_SAMPLED_ROWS_OF_A_HUB = 64
_ROWS_OF_ONE_PAIR = 16  # count at most, so that one much-repeated pair makes no hubs


def hub_degree(rows: int, blocks: int) -> int:
    """Return the degree from which a vertex is a hub: half a block's arcs, but at least 4096."""
    return max(4096, rows // blocks)


class Ends:
    """Counts the ends of edges in bins of vertices. A bin's count bounds its vertices' degrees."""

    def __init__(self) -> None:
        self._counts = np.zeros(_BINS, np.int64)

    def count(self, edges: np.ndarray) -> None:
        for end in ("src", "dst"):
            self._counts += np.bincount(hashes(9, column(edges, end)) % _BINS, minlength=_BINS)

    def report(self, block: Block) -> None:
        used = np.flatnonzero(self._counts)
        block.report(_ENDS, _ENDS.of(bin=used, count=self._counts[used]))


def find(runtime: Runtime, unpacked: BlockTable, degree: int, signed: bool) -> np.ndarray:
    """Return the hubs of the input. No sample is taken if its :class:`Ends` rule hubs out."""
    ends = unpacked.report(_ENDS)
    if np.bincount(ends["bin"], ends["count"], 1).max() <= degree // 2:
        return np.empty(0, np.int64)
    sampled = runtime.spread(unpacked.only(EDGES, UNIT_EDGES), partial(_sample, degree, signed))
    sample = runtime.store_step("finding hubs", sampled.frame, reports=True)
    sample.drop()
    return hubs_in(sample.report(SAMPLE))


def _sample(degree: int, signed: bool, block: Block) -> None:
    edges = block.get(EDGES)
    report_sample(block, edges if signed else edges[edges["weight"] > 0], degree)
    report_sample(block, block.get(UNIT_EDGES), degree)


def report_sample(block: Block, edges: np.ndarray, degree: int) -> None:
    """Report a sample of the edges, chosen by hash so that their order does not matter."""
    pair = hashes(1, column(edges, "src")) + hashes(1, column(edges, "dst"))
    chosen = edges[hashes(2, pair).view(np.uint64) < 2**64 // degree * _SAMPLED_ROWS_OF_A_HUB]
    ends = chosen["src"], chosen["dst"]
    block.report(SAMPLE, _merged(SAMPLE.of(low=np.minimum(*ends), high=np.maximum(*ends), rows=1)))


def hubs_in(sample: np.ndarray) -> np.ndarray:
    """Return the vertices that appear in the reported samples often enough to be hubs."""
    pairs = _merged(sample)
    ids, codes = np.unique(np.append(pairs["low"], pairs["high"]), return_inverse=True)
    return ids[np.bincount(codes, np.tile(pairs["rows"], 2), len(ids)) >= _SAMPLED_ROWS_OF_A_HUB]


def _merged(sample: np.ndarray) -> np.ndarray:
    pairs, codes = np.unique(sample[["low", "high"]], return_inverse=True)
    rows = np.minimum(np.bincount(codes, sample["rows"], len(pairs)), _ROWS_OF_ONE_PAIR)
    return SAMPLE.of(low=pairs["low"], high=pairs["high"], rows=rows)
