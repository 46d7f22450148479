"""Each method's agreement with the known groups. scikit-learn works it out."""

from __future__ import annotations

import random
from time import perf_counter

import igraph
import pandas as pd
from infomap import Infomap

import commspark
from benchmarks.scores import agreement, mean_f1


def run(edges: str, truth: str, method: str, options: dict, scored: bool) -> dict:
    """A peer, or commspark with these options."""
    table, known = pd.read_parquet(edges), pd.read_parquet(truth)
    start = perf_counter()
    if method.startswith("commspark"):
        membership = commspark.detect(table, **options).membership
    else:
        membership = _peer(table, method, options.get("directed", False), scored)
    seconds = perf_counter() - start
    return {
        "seconds": seconds,
        "ari": agreement(membership, known),
        "f1": mean_f1(membership, known),
    }


def _peer(table: pd.DataFrame, method: str, directed: bool, scored: bool) -> pd.DataFrame:
    """Of repeated scores each gets the highest for components, and otherwise the sum."""
    codes, ids = pd.factorize(pd.concat([table["src"], table["dst"]]))
    pairs, weights = codes.reshape(2, -1).T, table.get("weight", pd.Series(1.0, table.index))
    if method == "components" and scored:
        pairs, weights = pairs[weights > 0.5], weights[weights > 0.5]
    pairs, weights = pairs[weights > 0].tolist(), weights[weights > 0].tolist()
    if method == "infomap":
        search = Infomap(two_level=True, silent=True, directed=directed, seed=1)
        search.add_links((u, v, w) for (u, v), w in zip(pairs, weights))
        search.run()
        modules = pd.Series(search.get_modules())
        return pd.DataFrame({"id": ids[modules.index], "community": modules.to_numpy()})
    random.seed(0)
    graph = igraph.Graph(len(ids), pairs, edge_attrs={"weight": weights})
    graph.simplify(loops=False, combine_edges="sum")
    if method == "leiden":
        found = graph.community_leiden("modularity", weights="weight")
    elif method == "label propagation":
        found = graph.community_label_propagation(weights="weight")
    else:
        found = graph.connected_components()
    return pd.DataFrame({"id": ids, "community": found.membership})
