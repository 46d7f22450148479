"""Reads GraphML and GEXF of any version, as XML with a limit on depth and no entities.

networkx merges edges that share an id, passes over nested graphs, and fails on drawing details and
on versions that it does not know. So the graph is taken from the tree that expat parses. In
GraphML, nested graphs are part of the graph that holds them.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any
from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers import expat

from commspark.core.source import GraphTables
from commspark.errors import InputError, quoted_briefly
from commspark.read.columns.likely_mistakes import check_count
from commspark.read.formats.whole_graphs import Declared, graph_of, pick, sides_of
from commspark.read.options import ReadOptions

MAX_DEPTH = 200
_IS_ARC = {
    **dict.fromkeys(("directed", "true", "1"), True),
    **dict.fromkeys(("undirected", "mutual", "false", "0"), False),
}


def parse(text: bytes, path: str, root: str, options: ReadOptions) -> tuple[Element, Element]:
    """Return the XML tree without namespaces, and the chosen graph in it. Refuse entities."""
    builder, parser, depth = TreeBuilder(), expat.ParserCreate("utf-8"), 0

    def start(tag: str, attributes: dict[str, str]) -> None:
        nonlocal depth
        depth += 1
        if depth > MAX_DEPTH:
            raise InputError(
                f"{path}, line {parser.CurrentLineNumber}: the XML is nested deeper than the "
                f"limit of {MAX_DEPTH}. Flatten it."
            )
        plain = {k: v for k, v in attributes.items() if ":" not in k and k != "xmlns"}
        builder.start(tag.rpartition(":")[2], plain)

    def end(tag: str) -> None:
        nonlocal depth
        depth -= 1
        builder.end(tag.rpartition(":")[2])

    def refuse_entity(name: str, *_: Any) -> None:
        raise InputError(
            f"{path}, line {parser.CurrentLineNumber}: the XML entity {quoted_briefly(name)} is "
            "not loaded. Write its text in its place, and remove the DOCTYPE."
        )

    parser.buffer_text = True
    parser.StartElementHandler, parser.EndElementHandler = start, end
    parser.CharacterDataHandler = builder.data
    parser.EntityDeclHandler = parser.SkippedEntityHandler = refuse_entity
    try:
        parser.Parse(text.lstrip(), True)
    except expat.ExpatError as error:
        raise InputError(f"{path} is malformed or truncated XML ({error}). Mend it.") from None
    tree = builder.close()
    graphs = tree.findall("graph") if tree.tag == root else []
    graph = graphs[pick([graph.get("id", "") for graph in graphs], "network", options, path)]
    if tree.find("edge") is not None or tree.find("edges/edge") is not None:
        raise InputError(f"{path} has edges outside its <graph>. Move them into it.")
    return tree, graph


def graph_in(
    graph: Element,
    edge_attributes: Callable[[Element], dict],
    node_attributes: Callable[[Element], dict],
    path: str,
    options: ReadOptions,
) -> tuple[GraphTables, str]:
    """Return the graph of all nodes and edges at any depth, and how its weights were read.

    An edge may end at a node that is not declared.
    """
    positions: dict[str, int] = {}

    def vertex(element: Element, name: str) -> int:
        if not element.get(name):
            raise InputError(f"{path} has a <{element.tag}> with no {name}. Give each one.")
        return positions.setdefault(element.attrib[name], len(positions))

    holders = (*graph.iter("graph"), *graph.iter("nodes"))
    nodes = {vertex(node, "id"): node for holder in holders for node in holder.findall("node")}
    edges = [
        (vertex(x, "source"), vertex(x, "target"), edge_attributes(x)) for x in graph.iter("edge")
    ]
    arcs = {}
    for holder in graph.iter("graph"):  # the innermost comes last, so its default wins
        if (default := holder.get("edgedefault", holder.get("defaultedgetype"))) or holder is graph:
            for x in holder.iter("edge"):
                arcs[x] = _IS_ARC.get(x.get("directed", x.get("type", default or "")).lower())
    sides = sides_of(map(node_attributes, nodes.values())) if len(nodes) == len(positions) else None
    return graph_of(list(positions), edges, path, options, Declared(list(arcs.values()), sides))


def read_graphml(text: bytes, path: str, options: ReadOptions) -> tuple[GraphTables, str]:
    tree, graph = parse(text, path, "graphml", options)
    if graph.find(".//hyperedge") is not None:
        raise InputError(f"{path} has hyperedges. Save each as edges between pairs.")
    if graph.find(".//locator") is not None:
        raise InputError(f"{path} keeps a part of its graph in another file. Save it whole.")
    return graph_in(
        graph, _attribute_reader(tree, "edge"), _attribute_reader(tree, "node"), path, options
    )


def _attribute_reader(tree: Element, kind: str) -> Callable[[Element], dict]:
    """Return a function that gives the attributes of a GraphML "edge" or "node"."""
    keys = [key for key in tree.findall("key") if key.get("for", "all") in (kind, "all")]
    names = {key.get("id"): key.get("attr.name", key.get("id")) for key in keys}
    defaults = {names[key.get("id")]: x for key in keys if (x := key.findtext("default"))}

    def attributes(element: Element) -> dict:
        values = (x for x in element.findall("data") if x.get("key") in names and not len(x))
        return {**defaults, **{names[x.get("key")]: x.text for x in values if x.text}}

    return attributes


def read_gexf(text: bytes, path: str, options: ReadOptions) -> tuple[GraphTables, str]:
    _, graph = parse(text, path, "gexf", options)
    declared = graph.findall("attributes[@class='edge']/attribute[@id]")
    names = {"weight": "weight"} | {x.get("id"): x.get("title", x.attrib["id"]) for x in declared}
    defaults = {names[x.get("id")]: value for x in declared if (value := x.findtext("default"))}
    for edges in graph.iterfind(".//edges[@count]"):
        count = edges.attrib["count"][:18]
        check_count(int(count) if count.isdecimal() else 0, len(edges), path)

    def edge_attributes(edge: Element) -> dict:
        found = (x for x in edge.findall("attvalues/attvalue[@value]") if x.get("for") in names)
        values = [(names[x.get("for")], x.get("value")) for x in found]
        weights = sum(name.casefold() == "weight" for name, _ in values)
        if weights > 1 and options.weight is not None:
            raise InputError(f"{path} has weights that change over time. Pass --unweighted.")
        own = {"weight": edge.get("weight")} if "weight" in edge.attrib and not weights else {}
        return {**defaults, **own, **dict(values)}

    titles = {x.get("id"): x.get("title") for x in graph.findall("attributes[@class='node']/*")}

    def node_attributes(node: Element) -> dict:
        return {titles.get(x.get("for")): x.get("value") for x in node.findall("attvalues/*")}

    return graph_in(graph, edge_attributes, node_attributes, path, options)
