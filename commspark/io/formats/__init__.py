"""Which format a file has, and the readers of the field's own formats.

To add a format, write a module with ``read(text, path, options)``. Describe it in ``FORMATS`` here,
and name it in ``read_options.FORMATS``.
"""

from __future__ import annotations

import logging
import os
import re
from typing import Any, NamedTuple

from commspark.core.memory import check_room
from commspark.errors import InputError
from commspark.io.fileset import FileSet
from commspark.io.formats import (
    excel,
    foreign,
    gexf,
    gml,
    graphml,
    kinds,
    matrix,
    metis,
    node_link,
    pajek,
)
from commspark.io.read_options import READING_FLAGS, ReadOptions
from commspark.io.tables import GraphTables
from commspark.io.tabular.columns import EDGES, Roles
from commspark.io.text import blocks, first_bytes, first_lines, sample


class Format(NamedTuple):
    title: str
    suffixes: str = ""
    start: str = "(?!)"
    """A pattern for the start of its text."""
    options: tuple[str, ...] = ("weight", *EDGES)
    """Those that apply, besides the encoding."""
    document: Any = None
    """The module that reads it, if it is read whole on one machine."""
    edge_mark: bytes | None = None
    """A pattern that occurs once for each edge, if an edge is not a line."""


_TEXT = ("delimiter", "header", "skip_rows", "comments", "decimal")
_GRAPH = ("weight", "network")
_XML = r"(?s:\s*<(.*<)?(\w+:)?{}\b)"
_GML = r'([ \t]*([#%].*)?\n)*[ \t]*(\w+[ \t]+("[^"]*"|[\d.]+)\s+){0,9}graph\s*\['
_PAJEK = r"(.*\n)*?[ \t]*\* ?(vertices[ \t]+\d|network\b.*\s+[%*])"
_JSON = r'\s*(\{\s*"|\[\s*\{|\{\s*\n|\[\s*\[\s*("[^"]*"|\d+)\s*,)'
FORMATS = {
    "csv": Format("a table", options=("weight", *EDGES, *_TEXT)),
    "parquet": Format("Parquet", ".parquet .pq"),
    "orc": Format("ORC", ".orc"),
    "mtx": Format("Matrix Market", ".mtx", r"\s*%+\s*matrixmarket\b", ("weight",)),
    "konect": Format("KONECT", ".konect", r"% *(sym|asym|bip)\b", ("weight",)),
    "graphml": Format("GraphML", ".graphml", _XML.format("graphml"), _GRAPH, graphml, rb"<edge\s"),
    "gexf": Format("GEXF", ".gexf", _XML.format("gexf"), _GRAPH, gexf, rb"<edge\s"),
    "gml": Format("GML", ".gml", _GML, _GRAPH, gml, rb"edge\s*\["),
    "jsonl": Format("JSON Lines", ".jsonl .ndjson .json", _JSON),
    "json": Format("node-link JSON", document=node_link, edge_mark=rb'(?i)"(?:source|src|from)"'),
    "pajek": Format("Pajek", ".paj", _PAJEK, _GRAPH, pajek),
    "metis": Format("METIS", ".graph .metis", "(?!)", (), metis, rb"\d+\s+\d+"),
    "matrix": Format("an adjacency matrix", "", "(?!)", _TEXT, matrix, rb"[1-9][0-9.]*"),
}
COLUMNAR = ("parquet", "orc")
NUMBERED = ("konect", "mtx")
"""Edge lists under a few lines that declare the vertices. They are read at any size."""

_DOCUMENT_MEMORY = 12  # bytes for each byte of the file, while it is parsed

log = logging.getLogger("commspark")


def identify(files: FileSet, given: ReadOptions, roles: Roles) -> tuple[FileSet, str, ReadOptions]:
    """The format: what the user says, else what the first bytes say, else what the name says.

    A workbook gives way to the text of its sheet, with the options to read that.
    """
    options = given
    if excel.is_workbook(files.first):
        files, options = excel.sheet_as_text(files.only("a workbook"), options, roles)
    kind = options.format or _detected(files, options, roles)
    if FORMATS[kind].document or kind in NUMBERED:
        kinds.refuse_keys(f"{files.path}, which is {FORMATS[kind].title},", options)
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
    foreign.refuse_bytes(part, start)
    text, suffix = sample(part, options.encoding), os.path.splitext(part.name)[1]
    found = [kind for kind, known in FORMATS.items() if re.match(known.start, text, re.IGNORECASE)]
    found += [kind for kind, known in FORMATS.items() if suffix in known.suffixes.split()]
    kind = next(iter(found), "graphml" if text.lstrip().startswith("<?xml") else "csv")
    holds_edges = roles == EDGES and not options.holds_pairs
    if kind == "csv" and holds_edges:
        foreign.refuse_text(part, text, options)
        is_whole = len(files.parts) == 1 and not (options.src or options.dst or options.by)
        if is_whole and matrix.is_matrix(first_lines(part, options), part.path, options):
            return "matrix"
    return "json" if kind == "jsonl" and holds_edges and node_link.is_document(text) else kind


def estimated_rows(files: FileSet, kind: str) -> int:
    """About how many edges a text holds."""
    if mark := FORMATS[kind].edge_mark:  # the vertices come first, so the start may show no edge
        return sum(len(re.findall(mark, chunk)) for chunk in files.first.chunks())
    start = first_bytes(files.first)
    rows = max(start.count(b"\n"), start.count(b"\r"))
    return round(rows * files.unpacked_size / max(len(start), 1))


def read_document(files: FileSet, kind: str, options: ReadOptions) -> tuple[GraphTables, str]:
    """The graph as Arrow tables, and how it was read."""
    part = files.only("a whole graph")
    needed = int(part.size * part.expansion * _DOCUMENT_MEMORY)
    check_room(needed, f"Parsing {part.path}", "Save it as CSV or Parquet, and use Spark.")
    lines = blocks(part, options.encoding, limit=None)  # a document may be on one line
    graph, how = FORMATS[kind].document.read(b"".join(x.data for x in lines), part.path, options)
    if not len(graph.edges):
        log.warning("%s has no edges.", part.path)
    return graph, how
