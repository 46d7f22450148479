"""Reads GML with igraph, which unlike networkx takes repeated edges and repeated labels."""

from __future__ import annotations

import html
import os
import re
import warnings
from typing import Any

from commspark.core.source import GraphTables
from commspark.errors import InputError, import_extra
from commspark.read.formats.graphml_gexf import MAX_DEPTH
from commspark.read.formats.whole_graphs import (
    Declared,
    graph_of,
    labels_or_numbers,
    pick,
    sides_of,
)
from commspark.read.options import ReadOptions
from commspark.storage import temp_folders

_NAN = re.compile(rb'("[^"]*")|(?<=\s)[+-]?nan\b', re.IGNORECASE)
_TOKEN = re.compile(rb'(?im)"[^"]*"|^#.*|\b(graph|edge)\s*\[|[][]|\bid\s+-?[0-9]{16}')


def read(text: bytes, path: str, options: ReadOptions) -> tuple[GraphTables, str]:
    text, count = _one_graph(text, path, options)
    # networkx writes characters beyond ASCII as references like &#235;, which igraph leaves as is.
    text = re.sub(rb"&#\w{1,9};", _decoded_character, text)
    # igraph marks a missing value with NaN, so a real one is passed as text.
    if re.search(rb"(?i)\bnan\b", text):
        text = _NAN.sub(lambda match: match[1] or b'"nan"', text)
    graph = _parsed(text, path)
    if graph.ecount() < count:
        raise InputError(f"{path} has edges outside its graph [ ], or in capitals. Mend it.")
    ids, labels = (
        [_as_text(value) for value in graph.vs[name]] if name in graph.vs.attributes() else []
        for name in ("id", "label")
    )
    if len(set(ids) - {""}) != graph.vcount():
        raise InputError(f"{path} has a node with no id. Give each one.")
    edges = [
        (e.source, e.target, {k: v for k, v in e.attributes().items() if _as_text(v)})
        for e in graph.es
    ]
    names, how = labels_or_numbers(labels, ids)
    declared = Declared(graph.is_directed(), sides_of(v.attributes() for v in graph.vs))
    tables, weight = graph_of(names, edges, path, options, declared)
    return tables, how + weight


def _one_graph(text: bytes, path: str, options: ReadOptions) -> tuple[bytes, int]:
    """Return the chosen graph's text, since igraph reads only the first, and its count of edges.

    The count includes edges above the first graph. Long ids are refused, since igraph rounds them.
    """
    depth, starts, edges = 0, [0], [0]
    for token in _TOKEN.finditer(text):
        word = (token[1] or token[0][:1]).lower()
        if word == b"i":
            raise InputError(f"{path} has an id of 16 digits or more. Put such ids in label.")
        if word == b"graph" and depth == 0:
            starts, edges = [*starts, token.start()], [*edges, 0]
        edges[-1] += word == b"edge"
        depth += (word in (b"graph", b"edge", b"[")) - (word == b"]")
        if depth > MAX_DEPTH:
            raise InputError(f"{path} is nested deeper than the limit of {MAX_DEPTH}. Flatten it.")
    at = pick([""] * len(starts[1:]), "network", options, path) + 1
    start, end = [*starts, len(text)][at : at + 2]
    return b"\n" * text.count(b"\n", 0, start) + text[start:end], edges[0] + edges[at]


def _parsed(text: bytes, path: str) -> Any:
    igraph = import_extra("igraph", path)
    copy = os.path.join(temp_folders.local_folder(), "graph")  # igraph reads only real files
    with open(copy, "wb") as stream:
        stream.write(text)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # they are about attributes that we do not use
        try:
            return igraph.Graph.Read_GML(copy)
        except (igraph.InternalError, NotImplementedError, UnicodeError, MemoryError) as error:
            reason = str(error).split(": ", 1)[-1].split(" -- ")[0].rstrip(".")[:200]
            raise InputError(f"{path} is malformed or truncated: {reason}. Mend it.") from None


def _decoded_character(match: re.Match[bytes]) -> bytes:
    return html.escape(html.unescape(match[0].decode())).replace("&#x27;", "'").encode()


def _as_text(value: Any) -> str:
    """Return an attribute as text. igraph reads numbers as floats, and gaps as NaN or nothing."""
    if isinstance(value, float):
        return "" if value != value else str(int(value) if value.is_integer() else value)
    return value or ""
