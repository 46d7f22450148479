"""Writes a graph with its communities as GraphML or GEXF, for Gephi."""

from __future__ import annotations

import io
import os
import re
from collections import deque
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import pyarrow as pa

from commspark.core.columns import with_column
from commspark.core.ids.arrow_types import as_text
from commspark.core.memory import check_room
from commspark.errors import InputError, import_extra, quoted_briefly
from commspark.storage.filesystem import filesystem_for
from commspark.write.drafts import Draft, FoundTotals, expected_totals
from commspark.write.to_path import check_file

_BYTES_PER_ELEMENT = 1500  # networkx holds the graph, and then its XML tree
_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")


def check_export(path: Any) -> str:
    """Return "graphml" or "gexf" by the path's suffix, or raise if it cannot be exported to."""
    kind = os.path.splitext(os.fspath(path))[1].lower().lstrip(".")
    if kind not in ("graphml", "gexf"):
        raise InputError(f"{path} must end in .graphml or .gexf, which chooses the format.")
    import_extra("networkx", os.fspath(path))
    return kind


@contextmanager
def draft_export(
    path: Any, edges: pa.Table, membership: pa.Table, summary: Mapping[str, Any], spark: Any
) -> Iterator[Draft]:
    """Draft the file in memory. ``edges`` has each pair once, and ``membership`` each vertex."""
    path, kind = os.fspath(path), check_export(path)
    check_file(path, True, spark)
    edges, membership = _with_plain_ids(edges, "src", "dst"), _with_plain_ids(membership, "id")
    document = _document(path, kind, edges, membership, summary.get("directed", False))

    def check() -> None:
        flat = {**summary, "by": (), "bipartite": False}  # the ids already include keys and sides
        for name, table in (("edges", edges), ("membership", membership.sort_by("id"))):
            expected, found = expected_totals(name, flat), FoundTotals()
            assert expected is not None
            deque(expected.counting(table.to_batches(), found), maxlen=0)
            expected.check(found, path)

    yield Draft(check, lambda: filesystem_for(path, spark).write_bytes(path, document))


def _with_plain_ids(table: pa.Table, *names: str) -> pa.Table:
    for name in names:
        if not pa.types.is_integer(table[name].type):
            table = with_column(table, name, as_text(table[name]))
    return table


def _document(path: str, kind: str, edges: pa.Table, membership: pa.Table, directed: bool) -> bytes:
    needed = (len(edges) + len(membership)) * _BYTES_PER_ELEMENT
    check_room(needed, f"Writing {path}", "Export the graph of communities, or a part.")
    networkx = import_extra("networkx", path)
    graph = networkx.DiGraph() if directed else networkx.Graph()
    for vertex, community in zip(*(membership[name].to_pylist() for name in ("id", "community"))):
        for text in (vertex, community):
            if isinstance(text, str) and _NOT_XML.search(text):
                raise InputError(
                    f"{quoted_briefly(text)} has a character that XML cannot hold. Rename it."
                )
        graph.add_node(vertex, label=str(vertex), community=community)
    if "side" in membership.column_names:
        networkx.set_node_attributes(
            graph, dict(zip(graph, membership["side"].to_pylist())), "side"
        )
    graph.add_weighted_edges_from(zip(*(edges[x].to_pylist() for x in ("src", "dst", "weight"))))
    document = io.BytesIO()
    if kind == "gexf":
        networkx.write_gexf(graph, document)
    else:  # Gephi takes the weight from the key whose id is weight
        networkx.write_graphml_xml(graph, document, named_key_ids=True)
    return document.getvalue()
