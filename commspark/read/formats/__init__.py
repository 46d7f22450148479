"""Tells which format a file has, and reads the formats that are made for graphs.

A *document* is a file that is parsed whole on one machine, such as GraphML. To add such a format,
write a function ``read(text, path, options)`` that returns the graph and a phrase for the log about
how it was read. Describe it in ``FORMATS`` here, and name it in ``read.options.FORMATS``.
"""

from __future__ import annotations

import logging
import os
import re
from typing import Any, NamedTuple

from commspark.core.memory import check_room
from commspark.core.source import GraphTables
from commspark.errors import InputError
from commspark.read.columns.names import EDGES, Roles
from commspark.read.fileset import FileSet
from commspark.read.formats import (
    adjacency_matrix,
    excel,
    gml,
    graphml_gexf,
    metis,
    node_link,
    pajek,
    unsupported,
    whole_graphs,
)
from commspark.read.options import READING_FLAGS, ReadOptions
from commspark.read.text.lines import blocks, first_bytes, first_lines, first_text


class Format(NamedTuple):
    """How a file format is recognised and read."""

    title: str
    suffixes: str = ""
    start: str = "(?!)"
    """A pattern for the start of its text."""
    options: tuple[str, ...] = ("weight", *EDGES)
    """The reading options that apply to the format, besides the encoding."""
    document: Any = None
    """The function that reads the format, if it is a document."""
    edge_mark: bytes | None = None
    """A pattern that occurs once for each edge, if an edge is not a line."""


_TEXT_OPTIONS = ("delimiter", "header", "skip_rows", "comments", "decimal")
_GRAPH_OPTIONS = ("weight", "network")
_XML = r"(?s:\s*<(.*<)?(\w+:)?{}\b)"
_GML = r'([ \t]*([#%].*)?\n)*[ \t]*(\w+[ \t]+("[^"]*"|[\d.]+)\s+){0,9}graph\s*\['
_PAJEK = r"(.*\n)*?[ \t]*\* ?(vertices[ \t]+\d|network\b.*\s+[%*])"
_JSON = r'\s*(\{\s*"|\[\s*\{|\{\s*\n|\[\s*\[\s*("[^"]*"|\d+)\s*,)'
FORMATS = {
    "csv": Format("a table", options=("weight", *EDGES, *_TEXT_OPTIONS)),
    "parquet": Format("Parquet", ".parquet .pq"),
    "orc": Format("ORC", ".orc"),
    "mtx": Format("Matrix Market", ".mtx", r"\s*%+\s*matrixmarket\b", ("weight",)),
    "konect": Format("KONECT", ".konect", r"% *(sym|asym|bip)\b", ("weight",)),
    "graphml": Format(
        "GraphML",
        ".graphml",
        _XML.format("graphml"),
        _GRAPH_OPTIONS,
        graphml_gexf.read_graphml,
        rb"<edge\s",
    ),
    "gexf": Format(
        "GEXF", ".gexf", _XML.format("gexf"), _GRAPH_OPTIONS, graphml_gexf.read_gexf, rb"<edge\s"
    ),
    "gml": Format("GML", ".gml", _GML, _GRAPH_OPTIONS, gml.read, rb"edge\s*\["),
    "jsonl": Format("JSON Lines", ".jsonl .ndjson .json", _JSON),
    "json": Format(
        "node-link JSON", document=node_link.read, edge_mark=rb'(?i)"(?:source|src|from)"'
    ),
    "pajek": Format("Pajek", ".paj", _PAJEK, _GRAPH_OPTIONS, pajek.read),
    "metis": Format("METIS", ".graph .metis", "(?!)", (), metis.read, rb"\d+\s+\d+"),
    "matrix": Format(
        "an adjacency matrix", "", "(?!)", _TEXT_OPTIONS, adjacency_matrix.read, rb"[1-9][0-9.]*"
    ),
}
COLUMNAR = ("parquet", "orc")
NUMBERED = ("konect", "mtx")
"""The edge lists whose top lines declare numbered vertices. They are read at any size."""

_DOCUMENT_MEMORY = 12  # bytes for each byte of the file, while it is parsed

log = logging.getLogger("commspark")


def identify(files: FileSet, given: ReadOptions, roles: Roles) -> tuple[FileSet, str, ReadOptions]:
    """Return the files to read, their format's name and the options, and refuse unfit options.

    The format is what the user says, else what the first bytes say, else what the file's name says.
    A workbook is replaced by the text of its sheet, with the options to read that.
    """
    options = given
    if excel.is_workbook(files.first):
        files, options = excel.sheet_as_text(files.only("a workbook"), options, roles)
    kind = options.format or _detected(files, options, roles)
    if FORMATS[kind].document or kind in NUMBERED:
        whole_graphs.refuse_by(f"{files.path}, which is {FORMATS[kind].title},", options)
    for name in sorted({*READING_FLAGS, *EDGES, "weight"} - {"format", "encoding"}):
        is_default = getattr(options, name) in (None, name, getattr(ReadOptions(), name))
        if not is_default and name not in FORMATS[kind].options:
            cure = ", or pass --format csv" * (name in FORMATS["csv"].options)
            raise InputError(
                f"--{name.replace('_', '-')} does not apply to {files.path}, which is "
                f"{FORMATS[kind].title}. Leave it out{cure}."
            )
    return files, kind, options


def _detected(files: FileSet, options: ReadOptions, roles: Roles) -> str:
    part, start = files.first, first_bytes(files.first)
    if b"\0" in start and (start[:4] == b"PAR1" or start[:3] == b"ORC"):
        return "parquet" if start[:4] == b"PAR1" else "orc"
    unsupported.refuse_bytes(part, start)
    text, suffix = first_text(part, options.encoding), os.path.splitext(part.name)[1]
    found = [kind for kind, known in FORMATS.items() if re.match(known.start, text, re.IGNORECASE)]
    found += [kind for kind, known in FORMATS.items() if suffix in known.suffixes.split()]
    kind = next(iter(found), "graphml" if text.lstrip().startswith("<?xml") else "csv")
    holds_edges = roles == EDGES and not options.holds_pairs
    if kind == "csv" and holds_edges:
        unsupported.refuse_text(part, text, options)
        is_whole = len(files.parts) == 1 and not (options.src or options.dst or options.by)
        if is_whole and adjacency_matrix.is_matrix(first_lines(part, options), part.path, options):
            return "matrix"
    return "json" if kind == "jsonl" and holds_edges and node_link.is_document(text) else kind


def estimated_rows(files: FileSet, kind: str) -> int:
    """Estimate how many edges a text holds."""
    if mark := FORMATS[kind].edge_mark:  # the vertices come first, so the start may show no edge
        return sum(len(re.findall(mark, chunk)) for chunk in files.first.chunks())
    start = first_bytes(files.first)
    rows = max(start.count(b"\n"), start.count(b"\r"))
    return round(rows * files.unpacked_size / max(len(start), 1))


def read_document(files: FileSet, kind: str, options: ReadOptions) -> tuple[GraphTables, str]:
    """Return the graph as Arrow tables, and a phrase for the log about how it was read."""
    part = files.only("a whole graph")
    needed = int(part.size * part.expansion * _DOCUMENT_MEMORY)
    check_room(needed, f"Parsing {part.path}", "Save it as CSV or Parquet, and use Spark.")
    lines = blocks(part, options.encoding, limit=None)  # a document may be on one line
    graph, how = FORMATS[kind].document(b"".join(x.data for x in lines), part.path, options)
    if not len(graph.edges):
        log.warning("%s has no edges.", part.path)
    return graph, how
