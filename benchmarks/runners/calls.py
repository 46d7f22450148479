"""One call of commspark on either engine, from Parquet to Parquet, and the peers of ``kinds``."""

from __future__ import annotations

import tempfile
from time import perf_counter

import numpy as np
import pandas as pd

import commspark
from benchmarks.scores import agreement, mean_f1


def _spark():
    from benchmarks.runners.spark import session

    return session()


def detect(
    edges: str, engine: str, options: dict, truth: str | None = None, tables: dict | None = None
) -> dict:
    """``tables`` has the paths of further tables, by their keywords."""
    with tempfile.TemporaryDirectory() as folder:
        start, output = perf_counter(), f"{folder}/out.parquet"
        table = _spark().read.parquet(edges) if engine == "spark" else edges
        with commspark.detect(table, **options, **tables or {}) as result:
            found = result.membership
            (found.write.parquet if engine == "spark" else found.to_parquet)(output)
            row = {"seconds": perf_counter() - start}
        if truth:
            both = pd.read_parquet(output), pd.read_parquet(truth)
            row.update(ari=agreement(*both), f1=mean_f1(*both))
    return {**row, **{key: result.summary[key] for key in ("resolution", "modularity")}}


def scan(edges: str, engine: str, options: dict) -> dict:
    start = perf_counter()
    commspark.scan(_spark().read.parquet(edges) if engine == "spark" else edges, **options)
    return {"seconds": perf_counter() - start}


def scikit_network(edges: str, kind: str) -> dict:
    """Its Louvain, on directed or on Barber's modularity."""
    from scipy.sparse import csr_matrix
    from sknetwork.clustering import Louvain

    start, table = perf_counter(), pd.read_parquet(edges)
    if kind == "bipartite":
        src, dst = (pd.factorize(table[end])[0] for end in ("src", "dst"))
        shape = src.max() + 1, dst.max() + 1
    else:
        src, dst = pd.factorize(pd.concat([table["src"], table["dst"]]))[0].reshape(2, -1)
        shape = (max(src.max(), dst.max()) + 1,) * 2
    weights = table["weight"].to_numpy(float) if "weight" in table else np.ones(len(table))
    search = Louvain(modularity="dugue", random_state=0, return_probs=False, return_aggregate=False)
    search.fit(csr_matrix((weights, (src, dst)), shape), force_bipartite=kind == "bipartite")
    seconds = perf_counter() - start
    sides = (
        (search.labels_row_, search.labels_col_) if kind == "bipartite" else [search.labels_] * 2
    )
    a, b, count = sides[0][src], sides[1][dst], max(side.max() for side in sides) + 1
    chance = np.bincount(a, weights, count) @ np.bincount(b, weights, count) / weights.sum()
    return {
        "seconds": seconds,
        "modularity": float((weights[a == b].sum() - chance) / weights.sum()),
    }


def igraph_by_tenant(edges: str) -> dict:
    """``applyInPandas`` with igraph's Leiden, at its default of two iterations."""

    def leiden(rows: pd.DataFrame) -> pd.DataFrame:
        import igraph

        ids, codes = np.unique(rows[["src", "dst"]].to_numpy(), return_inverse=True)
        found = igraph.Graph(len(ids), codes.reshape(-1, 2).tolist()).community_leiden("modularity")
        return pd.DataFrame(
            {"tenant": rows["tenant"].iat[0], "id": ids, "community": found.membership}
        )

    with tempfile.TemporaryDirectory() as folder:
        start, groups = perf_counter(), _spark().read.parquet(edges).groupBy("tenant")
        groups.applyInPandas(leiden, "tenant long, id long, community long").write.parquet(
            f"{folder}/out"
        )
        return {"seconds": perf_counter() - start}
