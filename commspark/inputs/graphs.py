"""Graphs of networkx and igraph as tables. Neither library is imported."""

from __future__ import annotations

import sys
from numbers import Integral
from typing import Any

import pyarrow as pa

from commspark.core.columns import numbers, strings
from commspark.errors import InputError
from commspark.io.cautions import refuse_unweighted
from commspark.io.formats import kinds
from commspark.io.formats.library import attribute_for, weights_of
from commspark.io.read_options import ReadOptions
from commspark.io.tables import GraphTables
from commspark.io.text import shown

_GRAPH = "The graph"


def from_graph(obj: Any, weight: Any, options: ReadOptions) -> GraphTables | None:
    """The tables, or ``None`` if the object is not such a graph."""
    if _is_graph_of("networkx", obj):
        position = {node: at for at, node in enumerate(obj)}
        data = [attributes for *_, attributes in obj.edges(data=True)]
        names = list(dict.fromkeys(name for attributes in data for name in attributes))
        name = attribute_for(weight, names, _GRAPH, ["weight"])
        values = None if name is None else weights_of([d.get(name) for d in data], name, _GRAPH)
        pairs = [(position[u], position[v]) for u, v in obj.edges()]
        sides = kinds.sides_of(obj.nodes.values())
    elif _is_graph_of("igraph", obj):
        names = obj.es.attributes()
        name = attribute_for(weight, names, _GRAPH, ["weight"])
        values = None if name is None else weights_of(obj.es[name], name, _GRAPH)
        pairs, sides = obj.get_edgelist(), kinds.sides_of(v.attributes() for v in obj.vs)
    else:
        return None
    kinds.refuse_keys(_GRAPH, options)
    if name is None and weight is not None:
        refuse_unweighted(options, _GRAPH, names, names)
    declared = kinds.Declared(obj.is_directed(), sides)
    return kinds.graph_between(ids_of(_vertices(obj)), pairs, values, _GRAPH, options, declared)


def original_vertices(obj: Any) -> dict[str, Any] | None:
    """Each vertex by its id, where the vertices, such as tuples, had to be spelled as text."""
    if not (_is_graph_of("networkx", obj) or _is_graph_of("igraph", obj)):
        return None
    vertices = _vertices(obj)
    if are_integers(vertices) or all(isinstance(vertex, str) for vertex in vertices):
        return None
    return {str(vertex): vertex for vertex in vertices}


def _is_graph_of(package: str, obj: Any) -> bool:
    return package in sys.modules and isinstance(obj, sys.modules[package].Graph)


def _vertices(graph: Any) -> list[Any]:
    if _is_graph_of("networkx", graph):
        return list(graph)
    return graph.vs["name"] if "name" in graph.vs.attributes() else list(range(graph.vcount()))


def are_integers(vertices: list[Any]) -> bool:
    return all(isinstance(x, Integral) and -(2**63) <= int(x) < 2**63 for x in vertices)


def ids_of(vertices: list[Any]) -> pa.Array:
    if any(vertex is None for vertex in vertices):
        raise InputError("The graph has a vertex whose name is None. Name every vertex, or none.")
    seen: set[str] = set()
    for name in map(str, vertices):
        if name in seen:
            raise InputError(f"The graph has two vertices spelled {shown(name)}. Rename one.")
        seen.add(name)
    return numbers(vertices) if are_integers(vertices) else strings(map(str, vertices))
