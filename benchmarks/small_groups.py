"""Graphs in which small groups are easy to miss: beside large groups, or beside clutter."""

from __future__ import annotations

from collections.abc import Callable

import networkx as nx
import numpy as np
import pandas as pd

from commspark import generate

Labelled = tuple[pd.DataFrame, pd.DataFrame]
"""The edges, and the truth for the vertices that count."""

_FAR = 10**7  # above every id of the graph that is scored


def _edges(src, dst, weight=1.0) -> pd.DataFrame:
    return pd.DataFrame({"src": src, "dst": dst, "weight": weight})


def _joined(graph: Labelled, *others: pd.DataFrame) -> Labelled:
    return pd.concat([graph[0], *others], ignore_index=True).fillna({"weight": 1.0}), graph[1]


def _clear() -> Labelled:
    """Return 300 dense groups of 10."""
    graph = nx.planted_partition_graph(300, 10, 0.8, 0.0003, seed=1)
    ids = np.arange(len(graph))
    truth = pd.DataFrame({"id": ids, "community": ids // 10})
    return nx.to_pandas_edgelist(graph, "src", "dst"), truth


def _rings() -> Labelled:
    """Return 100 rings of 12, each member with two edges into groups of 200 to 2,000."""
    n, rng = 40_000, np.random.default_rng(0)
    large = generate.lfr(n, mixing=0.3, min_community=200, max_community=2000)
    members = n + np.arange(1200)
    pairs = members.reshape(100, 12)[:, np.transpose(np.triu_indices(12, 1))].reshape(-1, 2)
    inside = _edges(*pairs[rng.random(len(pairs)) < 0.65].T)
    outside = _edges(members.repeat(2), rng.integers(n, size=2 * len(members)))
    rings = pd.DataFrame({"id": members, "community": n + (members - n) // 12})
    truth = pd.concat([large.truth.to_pandas(), rings], ignore_index=True)
    return _joined((large.edges().to_pandas(), truth), inside, outside)


def _football_beside_towns() -> Labelled:
    from benchmarks import graphs

    football = pd.read_parquet(graphs.folder("football")), pd.read_parquet(graphs.truth("football"))
    return _joined(football, generate.towns(400_000).edges().to_pandas() + _FAR)


_PAIRS = _FAR + 2 * np.arange(10_000)
MADE: dict[str, Callable[[], Labelled]] = {
    "football-beside-towns": _football_beside_towns,
    "rings-among-large-groups": _rings,
    "clear-groups": _clear,
    "clear-groups-and-a-heavy-edge": lambda: _joined(_clear(), _edges([_FAR], _FAR + 1, 1e6)),
    "clear-groups-and-pairs": lambda: _joined(_clear(), _edges(_PAIRS, _PAIRS + 1)),
    "clear-groups-and-a-hub": lambda: _joined(_clear(), _edges(5, _FAR + np.arange(2000))),
}
