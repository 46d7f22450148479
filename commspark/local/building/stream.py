"""Numbers the ends of edges that come piece by piece, and keeps only the numbers, in files."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from dataclasses import replace
from itertools import chain
from typing import NamedTuple, TypeVar

import numpy as np
import pyarrow as pa

from commspark.core.ids.id_types import converted
from commspark.core.memory import BYTES_OF_A_VERTEX, check_room
from commspark.core.source import Source
from commspark.kernels.arrays import look_up
from commspark.kernels.graph import UNIT
from commspark.local import spill, threads
from commspark.local.building import checks
from commspark.local.building.numbering import Streaming

T = TypeVar("T")


class Edges(NamedTuple):
    ids: pa.Array  # in rising order
    src: np.ndarray
    dst: np.ndarray
    weights: np.ndarray


def numbered(
    source: Source, listed: Sequence[pa.ChunkedArray], kind: pa.DataType, signed: bool
) -> Edges:
    """``listed`` has further vertices. Rows of weight 0 only give vertices, unless ``signed``."""
    numbering, are_ones, checked = Streaming(), not signed, 0
    ends, weights = [spill.Growing(np.int32) for _ in range(2)], spill.Growing(np.float64)
    for chunk in (chunk for column in listed for chunk in column.chunks if len(chunk)):
        numbering.codes(chunk, Streaming.keys(chunk))
    for columns, piece_weights in _ahead(_prepared(source, kind, signed)):
        kept = slice(None) if signed or piece_weights.all() else piece_weights > 0
        for codes, column in zip(ends, columns):
            codes.append(numbering.codes(*column)[kept])
        weights.append(piece_weights[kept])
        are_ones = are_ones and bool((piece_weights[kept] == 1).all())
        if numbering.count > 1.1 * checked:
            checked = numbering.count
            check_room(checked * BYTES_OF_A_VERTEX, f"A graph of over {checked:,} vertices")
    ids, places = numbering.in_order()

    def in_order(growing: spill.Growing) -> np.ndarray:
        codes = growing.done()
        for span in spill.spans(codes):
            codes[span] = look_up(places, codes[span])
        return codes

    src, dst = threads.run(in_order, ends)
    every_weight = weights.done()
    return Edges(ids, src, dst, UNIT if are_ones else every_weight)


def _prepared(
    source: Source, kind: pa.DataType, signed: bool
) -> Iterator[tuple[list[tuple[pa.Array, np.ndarray]], np.ndarray]]:
    """Of each piece: both ends with their keys, and the weights."""
    pieces = source.edges.pieces()
    for piece in pieces:
        part = replace(source, edges=piece)
        weights = UNIT if source.weight is None else checks.weights_of(part)
        if not checks.is_sound(part, weights, signed):
            checks.refuse(source, chain([piece], pieces), signed)
        if len(piece):
            ends = (converted(x, checks.plain(piece[x]), kind) for x in (source.src, source.dst))
            yield [(end.chunk(0), Streaming.keys(end.chunk(0))) for end in ends], weights


def _ahead(items: Iterator[T]) -> Iterator[T]:
    """The next item is made on another thread while this one is used."""
    with closing(items), ThreadPoolExecutor(1, "commspark-reader") as reader:  # type: ignore[type-var]
        coming = reader.submit(next, items, None)
        while (item := coming.result()) is not None:
            coming = reader.submit(next, items, None)
            yield item
