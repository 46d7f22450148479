"""Turns Arrow tables into a checked graph."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from decimal import Decimal
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from commspark.core import source as checks
from commspark.core.columns import from_numpy, joined, take
from commspark.core.ids.id_types import TEXT, as_uuids, common_type, converted, family, is_uuid
from commspark.core.ids.spellings import SharedHash
from commspark.core.source import Source, Streamed
from commspark.errors import InputError
from commspark.kernels import arrays
from commspark.kernels.directions import from_arcs
from commspark.kernels.graph import UNIT, Graph, Merging, Rows, from_edges
from commspark.local.building import stream
from commspark.local.building.checks import is_sound, plain, refuse, weights_of
from commspark.local.building.large import from_spilled
from commspark.local.building.numbering import Numbered, number
from commspark.options import Options


class NamedGraph(NamedTuple):
    graph: Graph
    ids: pa.Array  # of each vertex, in rising order; with sides, structs of ``is_dst`` and ``id``
    id_type: pa.DataType  # as it came in
    arcs: Rows | None = None  # with directions: the distinct ordered pairs
    groups: np.ndarray | None = (
        None  # of each vertex, if the rows had any: they come first in order
    )

    @property
    def edges(self) -> int:
        return self.graph.edges if self.arcs is None else len(self.arcs.targets)

    def pairs(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        if self.arcs is None:
            return self.graph.pairs()
        return self.arcs.sources(), self.arcs.targets, self.arcs.arc_weights()

    def as_they_came(self, table: pa.Table, columns: Sequence[str]) -> pa.Table:
        """The table with these columns of plain ids in the input's type. UUIDs were text."""
        for name in columns if is_uuid(self.id_type) else ():
            if name in table.column_names:
                uuids = as_uuids(table[name], self.id_type)
                table = table.set_column(table.column_names.index(name), name, uuids)
        return table


def merging_for(source: Source, options: Options) -> Merging:
    if options.threshold is not None and source.weight is None:
        raise InputError("threshold needs a score for each pair. Name its column with weight=.")
    threshold = 0.0 if source.merged else options.threshold or 0.0
    return Merging(
        options.duplicates == "max",
        options.signed,
        threshold,
        options.has_directions,
        ties=_roundings(threshold, source) if threshold % 1 else (),
        drops_zeros=options.signed and options.threshold is None,
    )


def _roundings(threshold: float, source: Source) -> tuple[float, ...]:
    """Return the other float64 values that a score has if it was written as the threshold is.

    As a float32, 0.8 is 0.800000012 and 0.9 is 0.899999976. Scores may have been widened since, and
    the threshold may itself have been a float32, so this does not ask for the column's type.
    """
    with np.errstate(over="ignore"):
        single = np.float32(threshold)
    both = {float(single), float(str(single))}
    found = both if threshold in both else set()
    table = source.edges.head if isinstance(source.edges, Streamed) else source.edges
    if isinstance(table, pa.Table):
        kind = table.schema.field(source.weight).type
        if kind == pa.float16() and float(str(np.float16(threshold))) == threshold:
            found.add(float(np.float16(threshold)))
        if pa.types.is_decimal(kind):  # Arrow does not always cast one to the nearest float64
            with suppress(pa.ArrowInvalid):
                found.add(pa.scalar(Decimal(repr(threshold)), kind).cast(pa.float64()).as_py())
    return tuple(sorted(found - {threshold}))


def build(source: Source, options: Options, groups: Sequence[np.ndarray] = ()) -> NamedGraph:
    """With the ``groups`` of the rows of edges and vertices, it is a union of separate graphs."""
    merging = merging_for(source, options)
    if isinstance(source.edges, Streamed):
        if named := _from_stream(source, merging):
            return named
        source = replace(source, edges=joined(list(source.edges.pieces())))
    weights = UNIT if source.weight is None else weights_of(source)
    if not is_sound(source, weights, merging.signed):
        refuse(source, [source.edges], merging.signed)
    given = _id_columns(source)
    kind = common_type(dict(given), options.bipartite)
    columns = [converted(name, column, kind) for name, column in given]
    ids, codes = (
        _number_sides(source, columns, kind) if options.bipartite else _number(columns, kind)
    )
    of_vertices = None
    if len(groups):
        keys = (
            group * np.int64(len(ids)) + code for group, code in zip([groups[0], *groups], codes)
        )
        distinct, *codes = arrays.factorize_sorted(*keys)
        of_vertices, places = np.divmod(distinct, max(len(ids), 1))
        ids = take(ids, places)
    if merging.directed:
        graph, arcs = from_arcs(len(ids), codes[0], codes[1], weights, merging)
    else:
        graph, arcs = from_edges(len(ids), codes[0], codes[1], weights, merging), None
    return _checked(NamedGraph(graph, ids, kind, arcs, of_vertices), merging)


def _checked(named: NamedGraph, merging: Merging) -> NamedGraph:
    negative = named.graph.negative_weight if merging.signed else 0
    checks.refuse_overflow(named.graph.total_weight + negative)
    return named


def _id_columns(source: Source) -> list[tuple[str, pa.ChunkedArray]]:
    columns = [(name, plain(source.edges.column(name))) for name in (source.src, source.dst)]
    if source.vertices is None:
        return columns
    listed = plain(source.vertices.column("id"))
    if listed.null_count:
        raise checks.null_vertices(listed.null_count)
    return [*columns, ("id", listed)]


def _from_stream(source: Source, merging: Merging) -> NamedGraph | None:
    """None if the ids need the whole table at hand."""
    given = _id_columns(replace(source, edges=source.edges.head))
    kind = common_type(dict(given), sided=False)
    if not (family(kind) == "string" or pa.types.is_integer(kind)) or kind == pa.uint64():
        return None
    try:
        listed = [converted(name, column, kind) for name, column in given[2:]]
        ids, src, dst, weights = stream.numbered(source, listed, kind, merging.signed)
    except SharedHash:
        return None
    if merging.directed:
        graph, arcs = from_arcs(len(ids), src, dst, weights, merging)
    else:
        graph, arcs = from_spilled(len(ids), src, dst, weights, merging), None
    return _checked(NamedGraph(graph, ids, kind, arcs), merging)


def _number(columns: Sequence[pa.ChunkedArray], kind: pa.DataType) -> Numbered:
    ids, codes = number(columns)
    return ids.cast(kind) if pa.types.is_floating(kind) else ids, codes


def _number_sides(source: Source, columns: list[pa.ChunkedArray], kind: pa.DataType) -> Numbered:
    src, dst, *listed = columns
    is_dst = _listed_as_dst(source.vertices) if listed else np.empty(0, np.bool_)
    rows = np.flatnonzero(~is_dst), np.flatnonzero(is_dst)
    (first, ours), (second, theirs) = (
        _number([end, *(take(ids, own) for ids in listed)], kind)
        for end, own in zip((src, dst), rows)
    )
    codes = [ours[0], theirs[0] + np.int32(len(first))]
    if listed:
        codes.append(np.empty(len(is_dst), np.int32))
        codes[2][rows[0]], codes[2][rows[1]] = ours[1], theirs[1] + len(first)
    if first.type != second.type:
        first, second = first.cast(TEXT), second.cast(TEXT)
    sides = from_numpy(np.repeat(np.arange(2, dtype=np.uint8), [len(first), len(second)])).cast(
        pa.bool_()
    )
    ids = pa.StructArray.from_arrays([sides, pa.concat_arrays([first, second])], ["is_dst", "id"])
    return ids, codes


def _listed_as_dst(vertices: pa.Table) -> np.ndarray:
    sides = plain(vertices["side"])
    for side in sides.unique().to_pylist():
        if side not in ("src", "dst"):
            raise checks.wrong_side(side)
    return sides.to_numpy() == "dst" if len(sides) else np.empty(0, np.bool_)
