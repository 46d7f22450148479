"""Turns networkx and igraph graphs, and matrices of scipy, numpy and pandas, into tables.

Neither networkx nor igraph is imported.
"""

from __future__ import annotations

import sys
from numbers import Integral
from typing import Any

import numpy as np
import pyarrow as pa

from commspark.core.columns import number_array, string_array
from commspark.core.source import GraphTables
from commspark.errors import InputError, quoted_briefly
from commspark.options import AUTO
from commspark.read.columns import likely_mistakes
from commspark.read.columns.likely_mistakes import refuse_unweighted
from commspark.read.columns.names import is_column_word, is_default_header, named_pairs
from commspark.read.dataframes import is_pandas
from commspark.read.formats import adjacency_matrix, whole_graphs
from commspark.read.formats.whole_graphs import attribute_for, weights_of
from commspark.read.options import ReadOptions

_GRAPH = "The graph"


def from_graph(obj: Any, weight: Any, options: ReadOptions) -> GraphTables | None:
    """Return the tables of a networkx or igraph graph, or ``None`` for any other object."""
    if _is_graph_of("networkx", obj):
        position = {node: at for at, node in enumerate(obj)}
        data = [attributes for *_, attributes in obj.edges(data=True)]
        names = list(dict.fromkeys(name for attributes in data for name in attributes))
        name = attribute_for(weight, names, _GRAPH, ["weight"])
        values = None if name is None else weights_of([d.get(name) for d in data], name, _GRAPH)
        pairs = [(position[u], position[v]) for u, v in obj.edges()]
        sides = whole_graphs.sides_of(obj.nodes.values())
    elif _is_graph_of("igraph", obj):
        names = obj.es.attributes()
        name = attribute_for(weight, names, _GRAPH, ["weight"])
        values = None if name is None else weights_of(obj.es[name], name, _GRAPH)
        pairs, sides = obj.get_edgelist(), whole_graphs.sides_of(v.attributes() for v in obj.vs)
    else:
        return None
    whole_graphs.refuse_by(_GRAPH, options)
    if name is None and weight is not None:
        refuse_unweighted(options, _GRAPH, names, names)
    declared = whole_graphs.Declared(obj.is_directed(), sides)
    return whole_graphs.graph_from_positions(
        _ids_of(_vertices(obj)), pairs, values, _GRAPH, options, declared
    )


def original_vertices(obj: Any) -> dict[str, Any] | None:
    """Map each id to its vertex, if a graph's vertices, such as tuples, had to become text."""
    if not (_is_graph_of("networkx", obj) or _is_graph_of("igraph", obj)):
        return None
    vertices = _vertices(obj)
    if _are_integers(vertices) or all(isinstance(vertex, str) for vertex in vertices):
        return None
    return {str(vertex): vertex for vertex in vertices}


def _is_graph_of(package: str, obj: Any) -> bool:
    return package in sys.modules and isinstance(obj, sys.modules[package].Graph)


def _vertices(graph: Any) -> list[Any]:
    if _is_graph_of("networkx", graph):
        return list(graph)
    return graph.vs["name"] if "name" in graph.vs.attributes() else list(range(graph.vcount()))


def _are_integers(vertices: list[Any]) -> bool:
    return all(isinstance(x, Integral) and -(2**63) <= int(x) < 2**63 for x in vertices)


def _ids_of(vertices: list[Any]) -> pa.Array:
    if any(vertex is None for vertex in vertices):
        raise InputError("The graph has a vertex whose name is None. Name every vertex, or none.")
    seen: set[str] = set()
    for name in map(str, vertices):
        if name in seen:
            raise InputError(
                f"The graph has two vertices spelled {quoted_briefly(name)}. Rename one."
            )
        seen.add(name)
    return number_array(vertices) if _are_integers(vertices) else string_array(map(str, vertices))


def from_matrix(obj: Any, options: ReadOptions) -> GraphTables | None:
    """Return the tables of an adjacency matrix, or ``None`` if the object is none.

    An array or a DataFrame that gives ``None`` may still be a list of edges.
    """
    if "scipy.sparse" in sys.modules and sys.modules["scipy.sparse"].issparse(obj):
        _check_matrix(obj, options)
        rows = obj.astype(np.float64).tocsr(copy=True)
        rows.sum_duplicates()
        rows.eliminate_zeros()
        found, ids = rows.tocoo(), [number_array(np.arange(count)) for count in obj.shape]
        cells = found.row, found.col, found.data
    else:
        is_dense = (isinstance(obj, np.ndarray) or is_pandas(obj)) and obj.ndim == 2
        if not is_dense or options.src or options.dst:
            return None
        if not (dense := _as_square_matrix(obj) or _as_bipartite_matrix(obj, options)):
            return None
        values, *labels = dense
        _check_matrix(values, options)
        row, column = np.nonzero(values)
        cells, ids = (row, column, values[row, column]), list(map(_ids_of, labels))
    if options.bipartite:
        return adjacency_matrix.matrix_graph(ids[0], ids[1], *cells, options)
    return adjacency_matrix.square_matrix_graph(ids[0], *cells, options)


def _as_square_matrix(obj: Any) -> tuple[np.ndarray, list[Any], list[Any]] | None:
    """Return the cells, the rows' labels and the columns', if the object is a square matrix.

    A DataFrame is one only if its index has the same labels as its columns.
    """
    if obj.shape[0] != obj.shape[1]:
        return None
    labels = list(obj.columns if is_pandas(obj) else range(len(obj)))
    if is_pandas(obj) and (set(obj.index) != set(labels) or not obj.index.is_unique):
        return None
    values = np.asarray(obj.loc[labels] if is_pandas(obj) else obj)
    if values.dtype.kind not in "biuf" and not (is_pandas(obj) and len(labels) > 3):
        return None
    if len(labels) <= 3 and _are_integers(labels):
        if len(labels) == 3 and adjacency_matrix.looks_like_adjacency(values):
            raise _ambiguity_error("a matrix of 3 vertices, or a list of 3 edges")
        return None
    try:
        return values.astype(np.float64), labels, labels
    except (TypeError, ValueError):
        return None


def _as_bipartite_matrix(
    obj: Any, options: ReadOptions
) -> tuple[np.ndarray, list[Any], list[Any]] | None:
    """Return the cells, the rows' labels and the columns', if rows and columns are two sides."""
    is_frame = is_pandas(obj)
    names = list(map(str, obj.columns)) if is_frame else []
    is_pivot = is_frame and None not in (obj.columns.name, obj.index.name)  # as from crosstab
    are_ends = named_pairs(names) and len(names) < 9 or all(map(is_column_word, names[:2]))
    is_pivot = is_pivot and not are_ends
    if options.by or not (options.bipartite or is_pivot):
        return None
    if any(kind.kind not in "biuf" for kind in (obj.dtypes if is_frame else [obj.dtype])):
        return None
    if not options.bipartite:
        raise InputError(
            f"The edges are a matrix of {obj.index.name!r} by {obj.columns.name!r}. Pass "
            f"{likely_mistakes.BIPARTITE}, or give both the same labels."
        )
    labelled = is_frame and obj.index.dtype.kind == "O"
    if (names and are_ends) or (obj.shape[1] < 3 and not (is_pivot or labelled)):
        return None
    values = np.asarray(obj.astype(np.float64).fillna(0) if is_frame else obj, np.float64)
    names = [] if is_default_header(names) else names
    if is_pivot or adjacency_matrix.looks_two_sided(values, names, labelled):
        rows, columns = (obj.index, obj.columns) if is_frame else map(range, obj.shape)
        return values, list(rows), list(columns)
    if (
        not names
        and len(values)
        and values.shape[1] == 3
        and ((values == 0).mean(axis=0) >= 0.2).all()
    ):
        raise _ambiguity_error("a matrix of 3 columns, or a list of edges with weights")
    return None


def _ambiguity_error(readings: str) -> InputError:
    return InputError(
        f"The edges may be {readings}. Pass scipy.sparse.coo_array(matrix), or name the columns "
        "with src= and dst=."
    )


def _check_matrix(cells: Any, options: ReadOptions) -> None:
    whole_graphs.refuse_by("A matrix", options)
    is_square = cells.shape[0] == cells.shape[-1]
    if len(cells.shape) != 2 or cells.dtype.kind == "c" or not (is_square or options.bipartite):
        raise InputError(
            f"The matrix is {cells.dtype} of shape {cells.shape}. An adjacency matrix is real "
            "and square. If its rows and columns are different things, pass "
            f"{likely_mistakes.BIPARTITE}."
        )
    if options.weight not in (AUTO, None, "weight"):
        raise InputError("A matrix has no column names. Leave weight out, or pass None.")
