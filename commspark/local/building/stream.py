"""Numbers the ends of edges that come piece by piece, and keeps only the numbers, in files."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import closing
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from commspark.core.ids.id_types import converted
from commspark.core.memory import BYTES_OF_A_VERTEX, check_room
from commspark.core.source import Source
from commspark.kernels.arrays import look_up
from commspark.kernels.graph import UNIT
from commspark.local import spill, threads
from commspark.local.building import checks
from commspark.local.building.numbering import BYTES_OF_A_THREAD, Sought, Streaming


class Edges(NamedTuple):
    ids: pa.Array  # in rising order
    src: np.ndarray
    dst: np.ndarray
    weights: np.ndarray


class _Piece(NamedTuple):
    ends: list[Sought]
    weights: np.ndarray  # of the rows that are kept
    kept: Any  # an index for the rows that are edges
    are_ones: bool


class _Unsound(Exception):
    """A row has a null id or a bad weight."""


def numbered(
    source: Source, listed: Sequence[pa.ChunkedArray], kind: pa.DataType, signed: bool
) -> Edges:
    """``listed`` has further vertices. Rows of weight 0 only give vertices, unless ``signed``."""
    numbering, are_ones, checked = Streaming(), not signed, 0
    ends, weights = [spill.Growing(np.int32) for _ in range(2)], spill.Growing(np.float64)
    for chunk in (chunk for column in listed for chunk in column.chunks if len(chunk)):
        numbering.codes(numbering.search(chunk))

    def search(rows: pa.Table, _: int) -> _Piece:
        return _searched(replace(source, edges=rows), numbering, kind, signed)

    def keep(piece: _Piece) -> None:
        nonlocal are_ones, checked
        for codes, sought in zip(ends, piece.ends):
            codes.append(numbering.codes(sought)[piece.kept])
        weights.append(piece.weights)
        are_ones = are_ones and piece.are_ones
        if numbering.count > 1.1 * checked:
            checked = numbering.count
            check_room(checked * BYTES_OF_A_VERTEX, f"A graph of over {checked:,} vertices")

    team = threads.affordable(BYTES_OF_A_THREAD)
    try:
        with closing(source.edges.pieces()) as pieces:
            threads.in_order(search, keep, filter(len, pieces), team)
    except _Unsound:
        checks.refuse(source, source.edges.pieces(), signed)
    ids, places = numbering.in_order()
    src, dst = (codes.done() for codes in ends)

    def renumber(codes: np.ndarray) -> None:
        look_up(places, codes, out=codes)

    for span in spill.spans(src, dst):
        halves = src[span], dst[span]
        threads.run(renumber, [part for half in halves for part in np.array_split(half, 8)])
    every_weight = weights.done()
    return Edges(ids, src, dst, UNIT if are_ones else every_weight)


def _searched(piece: Source, numbering: Streaming, kind: pa.DataType, signed: bool) -> _Piece:
    """Do the part of the work on a piece that any thread can do."""
    weights = UNIT if piece.weight is None else checks.weights_of(piece)
    if not checks.is_sound(piece, weights, signed):
        raise _Unsound
    ends = []
    for name in (piece.src, piece.dst):
        column = checks.plain(piece.edges[name])
        column = column if column.type == pa.string() else converted(name, column, kind)
        ends.append(
            numbering.search(column.combine_chunks() if column.num_chunks > 1 else column.chunk(0))
        )
    kept = slice(None) if signed or weights.all() else weights > 0
    return _Piece(ends, weights[kept], kept, bool((weights[kept] == 1).all()))
