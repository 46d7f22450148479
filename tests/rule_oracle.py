"""The rules that must hold, from their definitions."""

import networkx as nx
import numpy as np
import pandas as pd


def names_in(value):
    return [value] if isinstance(value, str) else list(value or ())


def known_pairs(pairs, vertices):
    rows = [] if pairs is None else pd.DataFrame(pairs).to_numpy(object)[:, :2].tolist()
    return [(one, other) for one, other in rows if one in vertices and other in vertices]


def broken_communities(
    labels, vertices=None, one_per=(), agree_on=(), must_link=None, cannot_link=None, **_
):
    """Return the communities that break a rule. ``labels`` is a dict from each vertex."""
    broken = set()
    for one, other in known_pairs(must_link, labels):
        if labels[one] != labels[other]:
            broken |= {labels[one], labels[other]}
    broken |= {labels[a] for a, b in known_pairs(cannot_link, labels) if labels[a] == labels[b]}
    for names, keys in ((one_per, ["value"]), (agree_on, [])):
        for name in names_in(names):
            rows = pd.DataFrame({"id": vertices["id"], "value": vertices[name]}).dropna()
            rows = rows.drop_duplicates().assign(community=lambda rows: rows["id"].map(labels))
            counts = rows.groupby(["community", *keys])["id" if keys else "value"].nunique()
            broken |= set(counts[counts > 1].index.get_level_values("community"))
    return broken


def are_connected(labels, edges, must_link=None, threshold=0.0, **_):
    """Return whether each community is connected, by must-links and edges that are not negative."""
    weights = edges["weight"] if "weight" in edges else np.ones(len(edges))
    links = known_pairs(edges[weights >= threshold][["src", "dst"]], labels)
    graph = nx.empty_graph(labels)
    graph.add_edges_from(
        (a, b) for a, b in [*links, *known_pairs(must_link, labels)] if labels[a] == labels[b]
    )
    return nx.number_connected_components(graph) == len(set(labels.values()))
