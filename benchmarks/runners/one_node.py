"""From an edge table in memory to labels, for commspark and the peers alike."""

from __future__ import annotations

import random
from functools import lru_cache
from time import perf_counter

import cluster_libreville
import graspologic_native
import igraph
import networkit
import numpy as np
import pandas as pd
from scipy.sparse import csr_matrix

import commspark
from benchmarks.graphs import modularity

_LEIDEN_ITERATIONS = {"leiden_2": 2, "leiden_converged": -1}


def run(edges: str, method: str, seed: int) -> dict:
    """The method is one of commspark's efforts, or a peer's name."""
    table = _read(edges)
    start = perf_counter()
    if method == "plm":
        ids, labels = _plm(table, seed)
    elif method == "libreville":
        ids, labels = _libreville(table, seed)
    elif method == "graspologic":
        ids, labels = _graspologic(table, seed)
    elif method in _LEIDEN_ITERATIONS:
        ids, labels = _leiden(table, _LEIDEN_ITERATIONS[method], seed)
    else:
        membership = commspark.detect(table, effort=method, seed=seed).membership
        ids, labels = membership["id"], membership["community"]
    seconds = perf_counter() - start
    score = modularity(edges, np.asarray(ids), np.asarray(labels))
    return {"seconds": seconds, "modularity": score}


@lru_cache(maxsize=1)
def _read(edges: str) -> pd.DataFrame:
    return pd.read_parquet(edges)


def _numbered(table: pd.DataFrame):
    """The peers need ids 0..n-1. Our graphs have small ids, so they are spared a sort or a hash."""
    src, dst = table["src"].to_numpy(), table["dst"].to_numpy()
    used = np.zeros(max(src.max(), dst.max()) + 1, bool)
    used[src] = used[dst] = True
    number = np.cumsum(used) - 1
    return np.flatnonzero(used), number[src], number[dst]


def _plm(table: pd.DataFrame, seed: int):
    ids, src, dst = _numbered(table)
    weighted = "weight" in table
    triples = (table["weight"].to_numpy(float, copy=True), (src, dst)) if weighted else (src, dst)
    networkit.setSeed(seed, True)
    graph = networkit.GraphFromCoo(triples, n=len(ids), weighted=weighted)
    return ids, networkit.community.PLM(graph).run().getPartition().getVector()


def _weights(table: pd.DataFrame) -> np.ndarray | None:
    return table["weight"].to_numpy(float) if "weight" in table else None


def _libreville(table: pd.DataFrame, seed: int):
    ids, src, dst = _numbered(table)
    settings = {"n": len(ids), "seed": seed, "n_iterations": 2}
    return ids, cluster_libreville.leiden_edges(src, dst, _weights(table), **settings)


def _graspologic(table: pd.DataFrame, seed: int):
    ids, src, dst = _numbered(table)
    weights = np.ones(len(src)) if "weight" not in table else _weights(table)
    half = csr_matrix((weights, (src, dst)), (len(ids), len(ids)))
    both = half + half.T
    rows = both.indptr.astype(np.int64), both.indices.astype(np.int32, copy=False), both.data
    _, found = graspologic_native.leiden_csr(*rows, len(ids), iterations=2, seed=seed + 1)
    return ids, [found[vertex] for vertex in range(len(ids))]


def _leiden(table: pd.DataFrame, iterations: int, seed: int):
    ids, src, dst = _numbered(table)
    random.seed(seed)
    graph = igraph.Graph(len(ids), zip(src.tolist(), dst.tolist()))  # quicker than from an array
    weights = table["weight"].tolist() if "weight" in table else None
    found = graph.community_leiden("modularity", weights=weights, n_iterations=iterations)
    return ids, found.membership
