"""Reads KONECT and Matrix Market: edge lists of numbered vertices, below a line of counts."""

from __future__ import annotations

import logging
import re
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from commspark.core.columns import number_array, table_of, with_column
from commspark.core.ids.sides import union_of_ids, union_with_sides
from commspark.core.memory import BYTES_OF_A_VERTEX, check_room
from commspark.core.source import GraphTables
from commspark.errors import InputError, quoted_briefly
from commspark.options import AUTO
from commspark.read.fileset import Part
from commspark.read.formats import whole_graphs
from commspark.read.options import WHITESPACE, ReadOptions
from commspark.read.text.lines import first_lines

_THREE_COUNTS = r"\s*([0-9]{1,15})\s+([0-9]{1,15})\s+([0-9]{1,15})\s*"

log = logging.getLogger("commspark")


class _Declared(NamedTuple):
    """What the top lines of a file say about its graph."""

    lines: int
    """The number of lines above the edges."""
    weighted: bool
    bipartite: bool
    rows: int | None = None
    sizes: tuple[int, int] | None = None
    """The highest number of a vertex, in each column."""
    directed: bool | None = None
    is_half: bool = False
    """Whether each entry also stands for its mirror image."""


def read(
    part: Part, kind: str, options: ReadOptions, read_table: Callable[..., Any], spark: Any
) -> tuple[GraphTables, str]:
    """Return the graph, and a phrase for the log about how it was read.

    ``read_table(options)`` reads the file's edges as delimited text.
    """
    lines = first_lines(part, options)
    declared = _konect(lines) if kind == "konect" else _matrix_market(lines, part.path)
    two_sided = declared.bipartite or (options.bipartite and declared.directed is None)
    whole_graphs.check(part.path, options, declared.directed, two_sided)
    declared = declared._replace(bipartite=two_sided)
    weight = options.weight
    if weight in (AUTO, "weight"):
        weight = "3" if declared.weighted else None
    options = replace(options, src="1", dst="2", weight=weight, delimiter=WHITESPACE, header="no")
    options = replace(options, skip_rows=declared.lines, comments="yes", decimal="point")
    edges, _ = read_table(options)
    tables = _InArrow() if spark is None else _OnSpark(spark)
    sizes = _checked_sizes(edges, declared, kind, part.path, tables)
    how = f"weight = column {weight}" if weight else "no weights"
    if declared.is_half and (options.directed or options.bipartite):
        edges = tables.mirrored(edges)
    if options.bipartite:
        return GraphTables(edges, sizes and union_with_sides(*map(tables.ids_to, sizes))), how
    if not declared.bipartite:
        return GraphTables(edges, sizes and tables.ids_to(max(sizes))), how
    edges = tables.prefixed(tables.prefixed(edges, "src", "L"), "dst", "R")
    sides = [tables.prefixed(tables.ids_to(n), "id", x) for n, x in zip(sizes or (), "LR")]
    vertices = sizes and union_of_ids(*sides)
    return GraphTables(edges, vertices), f"bipartite, so ids start with L and R; {how}"


def _konect(lines: list[str]) -> _Declared:
    top, first = _first_content(lines)
    kind = re.match(r"%\s*(\w*)", "".join(lines[:1]).lower())
    word = kind[1] if kind else ""
    directed = {"asym": True, "sym": False, "bip": False}.get(word)
    declared = _Declared(top, len(first.split()) > 2, word == "bip", directed=directed)
    counts = re.fullmatch("%" + _THREE_COUNTS, lines[1]) if top > 1 else None
    if counts is None:
        return declared
    return declared._replace(rows=int(counts[1]), sizes=(int(counts[2]), int(counts[3])))


def _matrix_market(lines: list[str], path: str) -> _Declared:
    banner = next((line.lower().split() for line in lines if line.strip()), [])
    if "array" in banner or "complex" in banner:
        raise InputError(
            f"{path} is a dense or complex matrix. Save it as a sparse, real one, or pass "
            "scipy.sparse.coo_array(scipy.io.mmread(path)) to commspark.detect."
        )
    if "skew-symmetric" in banner:
        raise InputError(f"{path} is skew-symmetric, so half its weights are negative. Mend it.")
    top, first = _first_content(lines)
    counts = re.fullmatch(_THREE_COUNTS, first)
    if counts is None or "matrixmarket" not in "".join(banner):
        raise InputError(
            f"{path}, line {top + 1}: Matrix Market needs its banner, then the numbers of rows, "
            f"columns and entries, not {quoted_briefly(first)}. For an edge list, pass --format "
            "csv."
        )
    height, width, entries = map(int, counts.groups())
    weighted, is_half = "pattern" not in banner, "symmetric" in banner or "hermitian" in banner
    return _Declared(top + 1, weighted, height != width, entries, (height, width), is_half=is_half)


def _first_content(lines: list[str]) -> tuple[int, str]:
    content = ((at, line) for at, line in enumerate(lines) if line.strip()[:1] not in ("", "%"))
    return next(content, (len(lines), ""))


def _checked_sizes(
    edges: Any, declared: _Declared, kind: str, path: str, tables: _InArrow | _OnSpark
) -> tuple[int, int] | None:
    """Return the declared sizes if the ids fit them, and else ``None``.

    A wrong count is an error in Matrix Market, but only a warning in KONECT, where it is a comment.
    """
    if declared.sizes is None:
        return None
    rows, ranges = tables.count_and_ranges(edges)
    faults = []
    if rows != declared.rows:
        faults.append(f"declares {declared.rows:,} edges but has {rows:,}, so it may be truncated")
    sizes = declared.sizes if declared.bipartite else (max(declared.sizes),) * 2
    fits = all(
        isinstance(low, int) and 1 <= low <= high <= size
        for (low, high), size in zip(ranges, sizes if rows else ())
    )
    if not fits:
        faults.append(f"has an id that is not a number from 1 to the declared {max(sizes):,}")
    if faults and kind == "mtx":
        raise InputError(f"{path} {faults[0]}. Copy it again, or mend line {declared.lines}.")
    for fault in faults:
        log.warning("%s %s.", path, fault)
    return declared.sizes if fits else None


class _InArrow:
    """The operations that this reader needs, on Arrow tables."""

    def count_and_ranges(self, edges: Any) -> tuple[int, list[tuple[Any, Any]]]:
        """Return the number of rows, and the lowest and highest id in each column."""
        ranges = [pc.min_max(edges[end]).as_py() for end in ("src", "dst")]
        return len(edges), [(found["min"], found["max"]) for found in ranges]

    def ids_to(self, count: int) -> Any:
        check_room(count * BYTES_OF_A_VERTEX, f"A graph of {count:,} vertices")
        return table_of(id=number_array(np.arange(1, count + 1)))

    def mirrored(self, edges: Any) -> Any:
        """Return the edges, and the reverse of each that is not a self-loop."""
        names, others = edges.schema.names, edges.filter(pc.not_equal(edges["src"], edges["dst"]))
        back = others.select(["dst", "src", *names[2:]])
        return pa.concat_tables([edges, back.rename_columns(names)])

    def prefixed(self, table: Any, name: str, prefix: str) -> Any:
        column = pc.binary_replace_slice(table[name].cast(pa.string()), 0, 0, prefix)
        return with_column(table, name, column)


class _OnSpark(NamedTuple):
    """The operations of :class:`_InArrow`, on Spark DataFrames."""

    spark: Any

    def count_and_ranges(self, edges: Any) -> tuple[int, list[tuple[Any, Any]]]:
        row = edges.selectExpr("count(*)", "min(src)", "max(src)", "min(dst)", "max(dst)").first()
        return row[0], [row[1:3], row[3:5]]

    def ids_to(self, count: int) -> Any:
        return self.spark.range(1, count + 1)

    def mirrored(self, edges: Any) -> Any:
        return edges.union(edges.where("src != dst").select("dst", "src", *edges.columns[2:]))

    def prefixed(self, table: Any, name: str, prefix: str) -> Any:
        from pyspark.sql import functions as F

        return table.withColumn(name, F.concat(F.lit(prefix), F.col(name).cast("string")))
