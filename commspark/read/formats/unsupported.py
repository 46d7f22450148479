"""Refuses the formats that we do not read. Most would pass for an edge list, and give nonsense."""

from __future__ import annotations

import os
import re

from commspark.errors import InputError
from commspark.read.fileset import Part
from commspark.read.options import ReadOptions

_BY_BYTES = {
    rb"\xd0\xcf\x11\xe0": "an old (.xls) or encrypted workbook. Save it as .xlsx or CSV",
    rb"(?s:.{257}ustar[ \0])": "a tar archive. Unpack it, and name the file to read",
    rb"(?i:\s*<(!doctype )?html)": "a web page. Download the file itself",
    rb"version https://git-lfs": "a Git LFS pointer. Fetch the file with git lfs pull",
    rb"ARROW1\0|Obj\x01|\x93NUMPY|SQLite f": "a format that is not read. Save it as Parquet or CSV",
    rb"(?i:\s*(strict )?(di)?graph( \S+)?\s*\{)": "a Graphviz file. Save it as GraphML or CSV",
}
_GEPHI = "Open it in Gephi, and export it as GEXF"
_IGRAPH = "Convert it in Python, with igraph.Graph.{}(FILE).write_ncol('edges.txt')"
_BY_TEXT = {  # the suffixes, the start of the text, and the cure
    "SIF": (
        ".sif",
        r"([^\t\n]+[ \t](pp|pd|pr|rc|cr|gl|pm|mp)[ \t].+\n){2}",
        "Export it from Cytoscape as GraphML. If each line has one target, pass --src 1 --dst 3 "
        "--unweighted instead",
    ),
    "UCINET DL": (
        "",
        r"dl\b[\s,]*(n[rcm]?\s*=|n\s+\d+\s+format|format\b)",
        _IGRAPH.format("Read_DL"),
    ),
    "DIMACS": (
        "",
        r"(c\b.*\n|\n)*p[ \t]+[a-z]+[ \t]+\d+[ \t]+\d+\s+[acen]\s",
        "Keep its edges with: grep '^[ae] ' FILE | cut -c3- > edges.txt",
    ),
    "TGF": (
        ".tgf",
        "(?!)",
        "Keep its edges with: sed '1,/^#/d' FILE | cut -d' ' -f1,2 > edges.txt",
    ),
    "GDF": (".gdf", r"(node|edge)def>", _GEPHI),
    "LGL": (
        ".lgl",  # edges under headings such as "# friends" are not LGL
        r"(?!# \D.*\n\d+ \d+\n)# \S+\n([^#\s]\S*( [\d.e+-]+)?\n)+# \S+\n",
        _IGRAPH.format("Read_Lgl"),
    ),
    "Netdraw VNA": (".vna", r"\*(node|tie) (data|properties)", _GEPHI),
    "Tulip": (".tlp", r"\(tlp\b", _GEPHI),
    "an adjacency list": (
        ".adjlist",
        "(?!)",
        "Pass networkx.read_adjlist(FILE) to commspark.detect, or save it with write_edgelist",
    ),
}


def refuse_bytes(part: Part, start: bytes) -> None:
    """Raise if the file's first bytes are those of a format that is not read."""
    for magic, what in _BY_BYTES.items():
        if re.match(magic, start):
            raise InputError(f"{part.path} is {what}.")


def refuse_text(part: Part, text: str, options: ReadOptions) -> None:
    """Raise if the text is in a graph format that is not read.

    A user who names columns or lines to skip has found a table in it, and is not refused.
    """
    if options.src or options.dst or options.skip_rows:
        return
    suffix, text = os.path.splitext(part.name)[1], re.sub(r"[ \t]*\n\s*", "\n", text.strip() + "\n")
    for name, (usual_suffix, start, cure) in _BY_TEXT.items():
        is_named = bool(usual_suffix) and suffix == usual_suffix
        if is_named or re.match(start, text, re.IGNORECASE) or (name == "TGF" and _is_tgf(text)):
            raise InputError(
                f"{part.path} is {name}, which is not read. {cure}. If it is a plain edge list, "
                "pass --format csv."
            )


def _is_tgf(text: str) -> bool:
    """Tell whether the text lists vertices, then a line with only #, then edges between them."""
    above, _, below = text.partition("\n#\n")
    ids = [line.split()[0] for line in above.split("\n") if line.split()]
    ends = {end for line in below.split("\n")[:-2] or [below] for end in line.split()[:2]}
    return bool(ends) and ends <= set(ids) and len(set(ids) - {"#"}) == len(ids)
