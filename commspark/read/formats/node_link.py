"""Reads one JSON document of nodes and links, as networkx, d3, vis.js and Cytoscape.js write."""

from __future__ import annotations

import json
import logging
import re
from contextlib import suppress
from dataclasses import replace
from typing import Any

from commspark.core.columns import string_array, table_of
from commspark.core.ids import compound
from commspark.core.ids.compound import compound_roles
from commspark.core.ids.parsing import typed_ids
from commspark.core.input_errors import SKIP_THEM, warn_of_skipped
from commspark.core.source import GraphTables
from commspark.errors import InputError, quoted_briefly
from commspark.read.columns.choice import choose
from commspark.read.columns.names import EDGES, Columns, known_columns
from commspark.read.columns.values import SAMPLE_ROWS
from commspark.read.formats.whole_graphs import Declared, graph_of, labels_or_numbers, sides_of
from commspark.read.options import ReadOptions

_LINK_KEYS = ("links", "edges")
_EXAMPLE = '{"nodes": [{"id": 1}, {"id": 2}], "links": [{"source": 1, "target": 2}]}'

log = logging.getLogger("commspark")


def is_document(start: str) -> bool:
    """Tell whether the JSON with this start is one document, rather than a row on each line."""
    with suppress(ValueError, RecursionError):
        first = json.loads(start.lstrip().partition("\n")[0])
        if isinstance(first, dict) and known_columns(list(first), EDGES):
            return False
    return bool(re.search(r'\A\s*(\[|\{\s*\n)|"(nodes|links|edges|elements)"\s*:\s*[\[{]', start))


def read(text: bytes, path: str, options: ReadOptions) -> tuple[GraphTables, str]:
    try:
        nodes, links, directed = _unpack(json.loads(text, object_pairs_hook=_checked_dict), path)
    except InputError:
        raise
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is malformed or truncated JSON ({error}). Mend it.") from None
    names = list(dict.fromkeys(name for link in links for name in link)) or list(EDGES)
    rows = [[str(link.get(name, "")) for name in names] for link in links[:SAMPLE_ROWS]]
    columns = choose(names, EDGES, replace(options, weight=None), path, lambda: rows)
    src, dst = (names[columns[end]] for end in EDGES)
    if compound_roles(columns):
        links, (src, dst) = _with_compound_ids(links, names, columns, options, path), EDGES
    links = _with_both_ends(links, (src, dst), options, path)
    ends = [_id(link.get(name), name, path) for link in links for name in (src, dst)]

    ids = [next((node[k] for k in ("id", "key", "name") if k in node), None) for node in nodes]
    declared = {_id(x, "id", path) for x in ids if x is not None}
    in_range = all(type(end) is int and 0 <= end < len(nodes) for end in ends)
    how = ""
    if nodes and in_range and not declared.issuperset(ends) or None in ids and in_range:
        # d3 and early networkx give the ends as positions in the list of nodes.
        if any(type(x) is int for x in ids):
            log.warning(
                "%s: the edges' ends are read as positions in the list of nodes, not as ids.", path
            )
        labels = ["" if x is None else str(x) for x in ids]
        texts, how = labels_or_numbers(labels, [str(at) for at in range(len(nodes))])
        vertices = typed_ids(string_array(texts))
    else:
        if nodes and (stray := set(map(str, ends)) - set(map(str, declared))):
            log.warning(
                "%s: an edge ends at %s, which is not a node.", path, quoted_briefly(min(stray))
            )
        given = [_id(x, "id", path) for x in ids] + ends
        at = {name: at for at, name in enumerate(dict.fromkeys(map(str, given)))}
        ends, vertices = [at[str(end)] for end in ends], string_array(at)
        vertices = typed_ids(vertices) if all(type(x) is int for x in given) else vertices
    edges = list(zip(ends[::2], ends[1::2], links))
    if options.bipartite and not nodes:  # a plain list of edges, whose ends tell the sides
        graph, weight = graph_of(
            vertices, edges, path, replace(options, bipartite=False), Declared()
        )
        return GraphTables(graph.edges), weight
    kind = Declared(directed, sides_of(nodes) if len(nodes) == len(vertices) else None)
    graph, weight = graph_of(vertices, edges, path, options, kind)
    return graph, how + weight


def _with_compound_ids(
    links: list[dict], names: list[str], columns: Columns, options: ReadOptions, path: str
) -> list[dict]:
    def texts(name: str) -> Any:
        values = (link.get(name) for link in links)
        return string_array("" if x in (None, "") else str(_id(x, name, path)) for x in values)

    parts = table_of(**{role: texts(names[at]) for role, at in columns.items()})
    ends = compound.with_compound_ids(parts, names, columns, options).to_pylist()
    return [{**link, **ids} for link, ids in zip(links, ends)]


def _with_both_ends(
    links: list[dict], ends: tuple[str, str], options: ReadOptions, path: str
) -> list[dict]:
    kept = [link for link in links if all(link.get(end) not in (None, "") for end in ends)]
    if len(kept) < len(links) and not options.skip_empty_ids:
        either = " or ".join(map(repr, ends))
        raise InputError(f"{path}: in one edge, {either} is missing. Fill it in, or {SKIP_THEM}")
    warn_of_skipped(len(links) - len(kept))
    return kept


def _checked_dict(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    found = dict(pairs)
    if len(found) < len(pairs) and any(sum(k == name for k, _ in pairs) > 1 for name in _LINK_KEYS):
        raise ValueError("it has two lists of edges under one name")  # only one would be kept
    return found


def _unpack(document: Any, path: str) -> tuple[list[dict], list[dict], bool | None]:
    """Return the nodes and the links, each as one flat dict, and whether links are directed."""
    outer = document if isinstance(document, dict) else {}
    for wrapper in ("elements", "graph"):
        if isinstance(document, dict) and document.keys().isdisjoint(_LINK_KEYS):
            document = document[wrapper] if isinstance(document.get(wrapper), dict) else document
    if not isinstance(document, dict):
        document = {"edges": document}
    lists = [document[name] for name in _LINK_KEYS if name in document]
    lists = [found for found in lists if found] or lists[:1]
    nodes = document.get("nodes", [])
    if len(lists) == 1 and isinstance(lists[0], list) and isinstance(nodes, (list, dict)):
        nodes = [node if isinstance(node, dict) else {"id": node} for node in nodes]
        if all(isinstance(link, dict) for link in lists[0]):
            directed = document.get("directed", outer.get("directed"))
            directed = directed if isinstance(directed, bool) else None
            return list(map(_flat, nodes)), list(map(_flat, lists[0])), directed
    raise InputError(f"{path} must hold one list of links or edges, as in {_EXAMPLE}.")


def _flat(item: dict) -> dict:
    inner = [item[name] for name in ("data", "attributes") if isinstance(item.get(name), dict)]
    return {**inner[0], **item} if inner else item


def _id(value: Any, name: str, path: str) -> Any:
    if isinstance(value, dict) and "id" in value:  # d3 puts the nodes themselves in the links
        value = value["id"]
    if isinstance(value, list):  # networkx's tuples
        return str(tuple(value))
    if type(value) not in (int, str) or value == "":
        found = "missing" if value in (None, "") else quoted_briefly(str(value))
        raise InputError(f"{path}: one {name!r} is {found}. It must be text or a whole number.")
    return value
