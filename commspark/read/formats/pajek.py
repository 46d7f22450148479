"""Reads Pajek's networks and projects.

No library serves: igraph stops at an empty line and knows no relations, and networkx reads only one
section of edges.
"""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import NamedTuple

from commspark.core.memory import check_room
from commspark.core.source import GraphTables
from commspark.errors import InputError, quoted_briefly
from commspark.read.columns.likely_mistakes import check_count
from commspark.read.columns.values import possible_numbers
from commspark.read.formats.whole_graphs import Declared, Edge, graph_of, labels_or_numbers, pick
from commspark.read.options import ReadOptions

_BYTES_PER_ITEM = 500  # a vertex or a line
_IS_ARC = {  # whether each kind of section has directed edges; None if it does not say
    **{"arcs": True, "arcslist": True, "edges": False, "edgeslist": False},
    **dict.fromkeys(("links", "matrix")),
}
_NOT_NETWORKS = ("partition", "vector", "permutation", "cluster", "hierarchy")
_RELATION = re.compile(r"^[0-9]+\s*:\s*(?=\S)")
_START = re.compile(r"\*\s*([a-zA-Z]+)\s*(.*)")
_FIELD = re.compile(r'"([^"]*)"|(\S+)')


class _Section(NamedTuple):
    """A line that starts with a star, such as ``*Edges``, and the rows below it."""

    kind: str
    rest: str
    """What follows the kind on the section's first line."""
    rows: list[tuple[int, str]]
    """Each row's line number and text."""


def read(text: bytes, path: str, options: ReadOptions) -> tuple[GraphTables, str]:
    networks = _networks(text.decode(), path)
    _, (vertices, *sections) = networks[pick([n for n, _ in networks], "network", options, path)]
    sizes = re.match(r"([0-9]{1,18})(?:\s+([0-9]{1,18}))?", vertices.rest)
    if sizes is None or len(vertices.rows) > int(sizes[1]):
        raise InputError(f"{path} is malformed: *Vertices must count the vertices. Mend it.")
    n, first_mode = int(sizes[1]), int(sizes[2] or 0)
    needed = (n + text.count(b"\n")) * _BYTES_PER_ITEM
    check_room(needed, f"{path}, with {n:,} vertices,", "Save it as an edge list.")
    labels = [""] * n
    for at, line in vertices.rows:
        number, label, *_ = [*_fields(line), ""]
        labels[_vertex(number, n, f"{path}, line {at}")] = label
    edges: list[Edge] = []
    arcs: list[bool | None] = []
    for section in sections:
        is_matrix = section.kind == "matrix"
        edges += _cells(section, n, first_mode, path) if is_matrix else _edges(section, n, path)
        arcs += [_IS_ARC[section.kind]] * (len(edges) - len(arcs))
    sides = [at >= first_mode for at in range(n)] if first_mode else None
    ids, how = labels_or_numbers(labels, [str(number) for number in range(1, n + 1)])
    tables, weight = graph_of(ids, edges, path, options, Declared(arcs, sides))
    return tables, how + weight


def _networks(text: str, path: str) -> list[tuple[str, list[_Section]]]:
    """Return each network's name, and its sections with the vertices first."""
    networks: list[tuple[str, list[_Section]]] = []
    section = _Section("", "", [])
    for at, line in enumerate(map(str.strip, text.split("\n")), 1):
        if not line or line.startswith(("%", "#", "/*")):
            continue
        start = _START.match(line)
        if start is None:
            is_title = section.kind in ("", "network") and not line[0].isdigit()
            if section.kind in ("vertices", *_IS_ARC, *_NOT_NETWORKS):
                section.rows.append((at, line))
            elif not is_title:
                raise _fault(f"{path}, line {at}", line, "in a section that is read")
            continue
        above, section = section, _Section(start[1].lower(), start[2], [])
        if section.kind == "vertices" and above.kind not in _NOT_NETWORKS:
            networks.append((above.rest if above.kind == "network" else "", [section]))
        elif section.kind in _IS_ARC:
            if not networks or above.kind == "network":
                raise _fault(f"{path}, line {at}", line, "below *Vertices")
            networks[-1][1].append(section)
    return networks


def _edges(section: _Section, n: int, path: str) -> Iterator[Edge]:
    for at, line in section.rows:
        where = f"{path}, line {at}"
        first, *rest = _fields(_RELATION.sub("", line))
        src = _vertex(first, n, where)
        if section.kind.endswith("list"):
            yield from ((src, _vertex(end.lstrip("-"), n, where), {"weight": 1}) for end in rest)
            continue
        # After the weight come times in brackets, and how to draw it, as in "c Blue".
        if not rest or (len(rest) > 2 and possible_numbers(rest[1]) and possible_numbers(rest[2])):
            raise _fault(where, line, "two vertices and a weight")
        is_drawn = len(rest) > 2 and rest[1][:1].isalpha() and not possible_numbers(rest[1])
        weight = "1" if len(rest) < 2 or is_drawn or rest[1][:1] == "[" else rest[1]
        yield src, _vertex(rest[0], n, where), {"weight": weight}
    if re.fullmatch("[0-9]{1,18}", section.rest) and not section.kind.endswith("list"):
        check_count(int(section.rest), len(section.rows), path)


def _cells(section: _Section, n: int, first_mode: int, path: str) -> list[Edge]:
    """Return a matrix's edges. If there are two modes, the first is the rows."""
    cells = [cell for _, line in section.rows for cell in line.split()]
    offset = first_mode if len(cells) != n * n else 0
    width, wanted = n - offset, (offset or n) * (n - offset)
    if cells and len(cells) != wanted:
        raise InputError(f"{path} has a *Matrix of {len(cells):,} cells, not {wanted:,}. Mend it.")
    filled = ((at, cell) for at, cell in enumerate(cells) if cell.strip("-0."))
    return [(at // width, offset + at % width, {"weight": cell}) for at, cell in filled]


def _fields(line: str) -> list[str]:
    return (
        [quoted or bare for quoted, bare in _FIELD.findall(line)] if '"' in line else line.split()
    )


def _vertex(number: str, n: int, where: str) -> int:
    if not (number.isdecimal() and len(number) < 19 and 1 <= int(number) <= n):
        raise _fault(where, number, f"a vertex from 1 to {n:,}")
    return int(number) - 1


def _fault(where: str, text: str, wanted: str) -> InputError:
    return InputError(
        f"{where}: {quoted_briefly(text)} is not {wanted}. The file is malformed; mend it."
    )
