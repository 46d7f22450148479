"""Builds a graph from a table of edges, and refuses bad ids and weights.

A table in memory goes to ``kernels.graph.from_edges``. A large file comes as a stream of batches
instead. Its ids are numbered as they come, and only the numbers are kept, in temporary files.
``from_spilled`` then builds the same graph from those files, in bounded memory. That is slower for
integer ids and for small graphs, so a table in memory is not treated as a stream.

An *arc* is an edge seen from one of its ends, and a vertex's *row* holds its arcs.
"""

from __future__ import annotations

import zlib
from collections.abc import Iterable, Sequence
from contextlib import closing, suppress
from dataclasses import replace
from decimal import Decimal
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from commspark.core import input_errors
from commspark.core.columns import (
    concat_batches,
    decode_dictionary,
    from_numpy,
    take,
    to_numpy,
    with_column,
)
from commspark.core.ids.arrow_types import TEXT, as_uuids, cast_ids, common_type, family, is_uuid
from commspark.core.ids.string_numbering import SharedHash
from commspark.core.memory import BYTES_OF_A_VERTEX, check_room, usable_memory
from commspark.core.source import GraphInput, StreamedEdges
from commspark.errors import InputError
from commspark.kernels import arrays, csr_filling
from commspark.kernels.arrays import look_up
from commspark.kernels.directions import from_arcs
from commspark.kernels.graph import UNIT, Graph, RowMerging, Rows, degrees, from_edges, merged
from commspark.local import spill, threads
from commspark.local.id_numbering import BYTES_OF_A_THREAD, IdNumberer, Lookup, Numbered, number_ids
from commspark.local.threads import cuts
from commspark.options import Options
from commspark.progress import advance

_ARCS_IN_A_PART = 1 << 19
_SHARE_OF_MEMORY = 0.15  # the most that the arcs of one pass over the edges may take
_MOST_REPEATS = np.iinfo(np.uint16).max


def _weights_of(source: GraphInput) -> np.ndarray:
    """Return the weights as float64, with NaN for null."""
    column = decode_dictionary(source.edges.column(source.weight))
    types = pa.types
    numeric = types.is_integer, types.is_floating, types.is_decimal, types.is_boolean, types.is_null
    if len(column) and not any(test(column.type) for test in numeric):
        raise input_errors.wrong_weight_type(source.weight, column.type)
    if column.type != pa.float64():
        column = column.cast(pa.float64(), safe=False)
    return to_numpy(column.fill_null(np.nan) if column.null_count else column)


def _has_valid_rows(source: GraphInput, weights: np.ndarray, signed: bool) -> bool:
    has_nulls = any(
        decode_dictionary(source.edges.column(end)).null_count for end in (source.src, source.dst)
    )
    return not has_nulls and not input_errors.is_bad_weight(weights, signed).any()


def _refuse_bad_rows(source: GraphInput, batches: Iterable[pa.Table], signed: bool) -> None:
    """Count the bad weights and null ids in all the batches, and raise the error for them."""
    counts, examples = {"weight": 0, "id": 0}, dict[str, list[object]]()
    for batch in batches:
        src, dst = (
            decode_dictionary(batch[end]).is_null().to_numpy() for end in (source.src, source.dst)
        )
        flags = {"id": src | dst}
        if source.weight is not None:
            flags["weight"] = input_errors.is_bad_weight(
                _weights_of(replace(source, edges=batch)), signed
            )
        for kind, rows in flags.items():
            counts[kind] += int(rows.sum())
            if rows.any() and kind not in examples:
                examples[kind] = [batch[x][int(rows.argmax())].as_py() for x in source.columns]
    if counts["weight"]:
        raise input_errors.bad_weights(counts["weight"], examples["weight"], signed)
    raise input_errors.null_ids(counts["id"], examples["id"])


class _NumberedEdges(NamedTuple):
    """Edges whose ends are positions in ``ids``."""

    ids: pa.Array  # in rising order
    src: np.ndarray
    dst: np.ndarray
    weights: np.ndarray


class _Batch(NamedTuple):
    """A checked batch of edges, whose ids have been looked up but not yet all numbered."""

    ends: list[Lookup]
    weights: np.ndarray  # of the rows that are kept
    kept: Any  # selects the rows that are edges
    are_ones: bool  # whether all those weights are 1


class _BadRow(Exception):
    """A row has a null id or a bad weight."""


def _number_stream(
    source: GraphInput, listed: Sequence[pa.ChunkedArray], kind: pa.DataType, signed: bool
) -> _NumberedEdges:
    """Number the ends of streamed edges, and the further vertices in ``listed``.

    A row of weight 0 gives its vertices but no edge, unless ``signed``.
    """
    numberer, are_ones, n_checked = IdNumberer(), not signed, 0
    ends = [spill.SpillingArray(np.int32) for _ in range(2)]
    weights = spill.SpillingArray(np.float64)
    for chunk in (chunk for column in listed for chunk in column.chunks if len(chunk)):
        numberer.codes(numberer.search(chunk))

    def search(rows: pa.Table, _: int) -> _Batch:
        return _look_up_batch(replace(source, edges=rows), numberer, kind, signed)

    def keep(batch: _Batch) -> None:
        nonlocal are_ones, n_checked
        for codes, lookup in zip(ends, batch.ends):
            codes.append(numberer.codes(lookup)[batch.kept])
        weights.append(batch.weights)
        are_ones = are_ones and batch.are_ones
        if numberer.count > 1.1 * n_checked:
            n_checked = numberer.count
            check_room(n_checked * BYTES_OF_A_VERTEX, f"A graph of over {n_checked:,} vertices")

    n_threads = threads.affordable(BYTES_OF_A_THREAD)
    try:
        with closing(source.edges.batches()) as batches:
            threads.in_order(search, keep, filter(len, batches), n_threads)
    except _BadRow:
        _refuse_bad_rows(source, source.edges.batches(), signed)
    ids, positions = numberer.in_order()
    src, dst = (codes.done() for codes in ends)

    def renumber(codes: np.ndarray) -> None:
        look_up(positions, codes, out=codes)

    for span in spill.spans(src, dst):
        halves = src[span], dst[span]
        threads.run(renumber, [part for half in halves for part in np.array_split(half, 8)])
    every_weight = weights.done()
    return _NumberedEdges(ids, src, dst, UNIT if are_ones else every_weight)


def _look_up_batch(
    batch: GraphInput, numberer: IdNumberer, kind: pa.DataType, signed: bool
) -> _Batch:
    """Check a batch and look up its ids. Any thread may do this at any time."""
    weights = UNIT if batch.weight is None else _weights_of(batch)
    if not _has_valid_rows(batch, weights, signed):
        raise _BadRow
    ends = []
    for name in (batch.src, batch.dst):
        column = decode_dictionary(batch.edges[name])
        column = column if column.type == pa.string() else cast_ids(name, column, kind)
        ends.append(
            numberer.search(column.combine_chunks() if column.num_chunks > 1 else column.chunk(0))
        )
    kept = slice(None) if signed or weights.all() else weights > 0
    return _Batch(ends, weights[kept], kept, bool((weights[kept] == 1).all()))


def from_spilled(
    n: int, src: np.ndarray, dst: np.ndarray, weights: np.ndarray, merging: RowMerging
) -> Graph:
    """Build the graph of numbered edges, in one pass over them for each range of vertices.

    No weight may be 0, unless the graph is signed. If the edges have no weights, an arc's weight is
    the number of its repeats, and takes two bytes where that is enough.
    """
    starts = _row_starts(n, src, dst)
    arcs_in_a_pass = _SHARE_OF_MEMORY * (usable_memory() or 4 << 30) / (12 if len(weights) else 4)
    indptr, degree, loops = np.zeros(n + 1, np.int64), np.empty(n), np.zeros(n)
    targets = spill.SpillingArray(np.int32)
    merged_weights = spill.SpillingArray(np.float64 if len(weights) else np.uint16)

    def keep(finished: tuple[slice, Graph]) -> None:
        nonlocal merged_weights
        rows, part = finished
        if part.loops.any():
            loops[rows] = part.loops
        degree[rows] = part.degree
        indptr[rows.start + 1 : rows.stop + 1] = targets.length + part.indptr[1:]
        if merged_weights.dtype == np.uint16 and part.weights.max(initial=0) > _MOST_REPEATS:
            merged_weights = merged_weights.widened(np.float64)
        if len(part.weights) or merged_weights.length:
            while missing := min(targets.length - merged_weights.length, _ARCS_IN_A_PART):
                merged_weights.append(np.ones(missing))  # for the parts that had no repeats
            merged_weights.append(part.arc_weights())
        targets.append(part.targets)

    passes, n_threads = cuts(starts, int(arcs_in_a_pass)), min(threads.available(), 16)
    for done, (first, last) in enumerate(passes):
        rows = _unsorted_rows(starts, first, last, src, dst, weights)
        # More threads get smaller parts, so that together they take no more memory.
        parts = cuts(rows.indptr, _ARCS_IN_A_PART // max(n_threads, 2))
        threads.in_order(partial(_merge_range, rows, first, merging), keep, parts, n_threads)
        del rows
        advance(1 / (len(passes) - done))
    every_weight = merged_weights.done() if merged_weights.length else UNIT
    return Graph(indptr, targets.done(), every_weight, degree, loops, np.ones(n))


def _row_starts(n: int, src: np.ndarray, dst: np.ndarray) -> np.ndarray:
    """Return where each vertex's row starts, before repeats are merged. A self-loop is one arc."""
    starts, arriving = np.zeros(n + 1, np.int64), np.zeros(n, np.int64)
    for span in spill.spans(src, dst):
        jobs = (src[span], dst[span], True, starts[1:]), (dst[span], src[span], False, arriving)
        threads.run(lambda job: csr_filling.count_arcs(*job), jobs)
    starts[1:] += arriving
    return np.cumsum(starts, out=starts)


def _unsorted_rows(
    starts: np.ndarray, first: int, last: int, src: np.ndarray, dst: np.ndarray, weights: np.ndarray
) -> Rows:
    """Return the rows of the vertices from ``first`` up to ``last``, unsorted and with repeats."""
    indptr = starts[first : last + 1] - starts[first]
    arcs, cursor = int(indptr[-1]), indptr.copy()
    rows = Rows(indptr, np.empty(arcs, np.int32), np.empty(arcs if len(weights) else 0))

    def fill(span: slice, job: tuple[tuple[int, int], np.ndarray]) -> None:
        own, buffer = job
        out = rows._replace(indptr=cursor[slice(*own)])
        for one, other, loops in ((src, dst, True), (dst, src, False)):
            csr_filling.place_arcs(
                one[span], other[span], weights[span], first + own[0], out, loops, buffer
            )

    ranges = cuts(indptr, -(-arcs // threads.affordable(8 * spill.SPAN)))  # a buffer's bytes
    buffers = np.empty((len(ranges), min(len(src), spill.SPAN)), np.int32)
    for span in spill.spans(src, dst, weights):
        threads.run(partial(fill, span), zip(ranges, buffers))
    return rows


def _merge_range(
    rows: Rows, first: int, merging: RowMerging, own: tuple[int, int], _: int
) -> tuple[slice, Graph]:
    """Sort the rows in the range ``own``, and merge their repeats.

    The first of ``rows`` belongs to vertex ``first``. Returns the range's vertices and their graph.
    """
    indptr, loops = rows.indptr[own[0] : own[1] + 1], np.zeros(own[1] - own[0])
    span = slice(indptr[0], indptr[-1])
    matrix = Rows(indptr - indptr[0], rows.targets[span], rows.weights[span])
    csr_filling.sort_rows(matrix)
    matrix = merged(matrix, merging)
    arcs = csr_filling.take_out_loops(matrix, first + own[0], loops)
    matrix = Rows(matrix.indptr, matrix.targets[:arcs], matrix.weights[:arcs])
    part = Graph(*matrix, degrees(matrix, loops, merging.signed), loops, UNIT)
    return slice(first + own[0], first + own[1]), part


class GraphWithIds(NamedTuple):
    """A graph whose vertices are numbers, with their ids and what else is known of the input."""

    graph: Graph
    ids: pa.Array  # by vertex number, rising. Structs of ``is_dst`` and ``id`` if bipartite
    id_type: pa.DataType  # the type of the ids in the input
    arcs: Rows | None = None  # the distinct ordered pairs, if edges have directions
    groups: np.ndarray | None = None  # under ``by``: each vertex's group, in rising order
    signed: bool = False  # whether edges may weigh 0 or less
    negative_weight: float = 0.0  # the total of the negative edges, as a positive number

    @property
    def edges(self) -> int:
        return self.graph.edges if self.arcs is None else len(self.arcs.targets)

    def pairs(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the source, target and weight of each distinct edge."""
        if self.arcs is None:
            return self.graph.pairs()
        return self.arcs.sources(), self.arcs.targets, self.arcs.arc_weights()

    def restore_id_type(self, table: pa.Table, columns: Sequence[str]) -> pa.Table:
        """Return the table with these id columns as UUIDs again, if the input's ids were UUIDs."""
        for name in columns if is_uuid(self.id_type) else ():
            if name in table.column_names:
                uuids = as_uuids(table[name], self.id_type)
                table = with_column(table, name, uuids)
        return table


def merging_for(source: GraphInput, options: Options) -> RowMerging:
    """Translate the options into how the rows for one pair become an edge."""
    if options.threshold is not None and source.weight is None:
        raise InputError("threshold needs a score for each pair. Name its column with weight=.")
    threshold = 0.0 if source.is_deduplicated else options.threshold or 0.0
    return RowMerging(
        options.duplicates == "max",
        options.signed,
        threshold,
        options.has_directions,
        ties=_roundings(threshold, source) if threshold % 1 else (),
        drops_zeros=options.signed and options.threshold is None,
    )


def _roundings(threshold: float, source: GraphInput) -> tuple[float, ...]:
    """Return the other float64 values that a score has if it was written as the threshold is.

    As a float32, 0.8 is 0.800000012 and 0.9 is 0.899999976. Scores may have been widened since, and
    the threshold may itself have been a float32, so this does not ask for the column's type.
    """
    with np.errstate(over="ignore"):
        single = np.float32(threshold)
    both = {float(single), float(str(single))}
    found = both if threshold in both else set()
    table = source.edges.head if isinstance(source.edges, StreamedEdges) else source.edges
    if isinstance(table, pa.Table):
        kind = table.schema.field(source.weight).type
        if kind == pa.float16() and float(str(np.float16(threshold))) == threshold:
            found.add(float(np.float16(threshold)))
        if pa.types.is_decimal(kind):  # Arrow does not always cast one to the nearest float64
            with suppress(pa.ArrowInvalid):
                found.add(pa.scalar(Decimal(repr(threshold)), kind).cast(pa.float64()).as_py())
    return tuple(sorted(found - {threshold}))


def build_graph(
    source: GraphInput, options: Options, groups: Sequence[np.ndarray] = ()
) -> GraphWithIds:
    """Return the checked graph of the input.

    Under ``by``, ``groups`` has the group of each row of the edges, and of the vertices if there
    are any. An id is then a separate vertex in each group, so no edge runs between groups.
    """
    merging = merging_for(source, options)
    if isinstance(source.edges, StreamedEdges):
        if with_ids := _from_stream(source, merging):
            return with_ids
        source = replace(source, edges=concat_batches(list(source.edges.batches())))
    weights = UNIT if source.weight is None else _weights_of(source)
    if not _has_valid_rows(source, weights, merging.signed):
        _refuse_bad_rows(source, [source.edges], merging.signed)
    given = _id_columns(source)
    kind = common_type(dict(given), options.bipartite)
    columns = [cast_ids(name, column, kind) for name, column in given]
    ids, codes = (
        _number_sides(source, columns, kind)
        if options.bipartite
        else _number_columns(columns, kind)
    )
    vertex_groups = None
    if len(groups):
        keys = (
            group * np.int64(len(ids)) + code for group, code in zip([groups[0], *groups], codes)
        )
        distinct, *codes = arrays.factorize_sorted(*keys)
        vertex_groups, positions = np.divmod(distinct, max(len(ids), 1))
        ids = take(ids, positions)
    if merging.directed:
        graph, arcs = from_arcs(len(ids), codes[0], codes[1], weights, merging)
    else:
        graph, arcs = from_edges(len(ids), codes[0], codes[1], weights, merging), None
    return _checked(GraphWithIds(graph, ids, kind, arcs, vertex_groups), merging)


def _checked(with_ids: GraphWithIds, merging: RowMerging) -> GraphWithIds:
    """Return the graph with ``signed`` and ``negative_weight`` set. Refuse weights too large."""
    negative = with_ids.graph.negative_weight if merging.signed else 0.0
    input_errors.refuse_overflow(with_ids.graph.total_weight + negative)
    return with_ids._replace(signed=merging.signed, negative_weight=negative)


def _id_columns(source: GraphInput) -> list[tuple[str, pa.ChunkedArray]]:
    columns = [
        (name, decode_dictionary(source.edges.column(name))) for name in (source.src, source.dst)
    ]
    if source.vertices is None:
        return columns
    listed = decode_dictionary(source.vertices.column("id"))
    if listed.null_count:
        raise input_errors.null_vertices(listed.null_count)
    return [*columns, ("id", listed)]


def _from_stream(source: GraphInput, merging: RowMerging) -> GraphWithIds | None:
    """Build the graph of streamed edges, or return None if their ids cannot be streamed."""
    given = _id_columns(replace(source, edges=source.edges.head))
    kind = common_type(dict(given), sided=False)
    if not (family(kind) == "string" or pa.types.is_integer(kind)) or kind == pa.uint64():
        return None
    try:
        listed = [cast_ids(name, column, kind) for name, column in given[2:]]
        ids, src, dst, weights = _number_stream(source, listed, kind, merging.signed)
    except SharedHash:
        return None
    if merging.directed:
        graph, arcs = from_arcs(len(ids), src, dst, weights, merging)
    else:
        graph, arcs = from_spilled(len(ids), src, dst, weights, merging), None
    return _checked(GraphWithIds(graph, ids, kind, arcs), merging)


def _number_columns(columns: Sequence[pa.ChunkedArray], kind: pa.DataType) -> Numbered:
    ids, codes = number_ids(columns)
    return ids.cast(kind) if pa.types.is_floating(kind) else ids, codes


def _number_sides(
    source: GraphInput, columns: list[pa.ChunkedArray], kind: pa.DataType
) -> Numbered:
    """Number the vertices of a bipartite graph: first the side ``src``, and then ``dst``."""
    src, dst, *listed = columns
    is_dst = _listed_as_dst(source.vertices) if listed else np.empty(0, np.bool_)
    rows = np.flatnonzero(~is_dst), np.flatnonzero(is_dst)
    (first, ours), (second, theirs) = (
        _number_columns([end, *(take(ids, own) for ids in listed)], kind)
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
    sides = decode_dictionary(vertices["side"])
    for side in sides.unique().to_pylist():
        if side not in ("src", "dst"):
            raise input_errors.wrong_side(side)
    return sides.to_numpy() == "dst" if len(sides) else np.empty(0, np.bool_)


def edge_digests(graph: Graph, starts: np.ndarray) -> list[str]:
    """Return a short hash of the edges of each graph, which differs if any have been rewired.

    ``graph`` holds several graphs. Graph g has the vertices from ``starts[g]`` to ``starts[g +
    1]``.
    """
    counts, neighbours = np.diff(graph.indptr).astype(np.int32), np.zeros(graph.n, np.int32)

    def add_up(first: int, last: int) -> None:  # the sums may wrap around
        if len(rows := first + np.flatnonzero(counts[first:last])):
            targets = graph.targets[: graph.indptr[last]]
            neighbours[rows] = np.add.reduceat(targets, graph.indptr[rows], dtype=np.int32)

    threads.on_ranges(graph, add_up)
    neighbours -= counts * np.repeat(starts[:-1].astype(np.int32), np.diff(starts))
    degree, bounds = np.ascontiguousarray(graph.degree).data, starts.tolist()
    return [
        f"L{zlib.crc32(degree[a:b], zlib.crc32(neighbours.data[a:b])) >> 8:06x}"
        for a, b in zip(bounds, bounds[1:])
    ]
