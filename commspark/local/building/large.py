"""Builds the graph that ``from_edges`` would, from edges in files and in bounded memory."""

from __future__ import annotations

from functools import partial

import numpy as np

from commspark.core.memory import usable_memory
from commspark.kernels import filling
from commspark.kernels.graph import UNIT, Graph, Merging, Rows, degrees, merged
from commspark.local import spill, threads
from commspark.local.threads import cuts
from commspark.progress import advance

_ARCS_IN_A_PART = 1 << 19
_SHARE_OF_MEMORY = 0.15  # that the arcs of one pass over the edges may take
_MOST_REPEATS = np.iinfo(np.uint16).max


def from_spilled(
    n: int, src: np.ndarray, dst: np.ndarray, weights: np.ndarray, merging: Merging
) -> Graph:
    """No weight may be 0, unless they are signed.

    If the rows have no weights, an arc's weight is the number of its rows, and takes two bytes.
    """
    starts = _starts(n, src, dst)
    room = _SHARE_OF_MEMORY * (usable_memory() or 4 << 30) / (12 if len(weights) else 4)
    indptr, degree, loops = np.zeros(n + 1, np.int64), np.empty(n), np.zeros(n)
    targets = spill.Growing(np.int32)
    merged_weights = spill.Growing(np.float64 if len(weights) else np.uint16)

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

    passes, team = cuts(starts, int(room)), min(threads.available(), 16)
    for done, (first, last) in enumerate(passes):
        rows = _filled(starts, first, last, src, dst, weights)
        parts = cuts(rows.indptr, _ARCS_IN_A_PART // max(team, 2))  # more threads, smaller parts
        threads.in_order(partial(_finished, rows, first, merging), keep, parts, team)
        del rows
        advance(1 / (len(passes) - done))
    every_weight = merged_weights.done() if merged_weights.length else UNIT
    return Graph(indptr, targets.done(), every_weight, degree, loops, np.ones(n))


def _starts(n: int, src: np.ndarray, dst: np.ndarray) -> np.ndarray:
    """Return where each vertex's row starts, before repeats are merged. A self-loop is one arc."""
    starts, arriving = np.zeros(n + 1, np.int64), np.zeros(n, np.int64)
    for span in spill.spans(src, dst):
        jobs = (src[span], dst[span], True, starts[1:]), (dst[span], src[span], False, arriving)
        threads.run(lambda job: filling.count_arcs(*job), jobs)
    starts[1:] += arriving
    return np.cumsum(starts, out=starts)


def _filled(
    starts: np.ndarray, first: int, last: int, src: np.ndarray, dst: np.ndarray, weights: np.ndarray
) -> Rows:
    """The unsorted rows of these vertices."""
    indptr = starts[first : last + 1] - starts[first]
    arcs, cursor = int(indptr[-1]), indptr.copy()
    rows = Rows(indptr, np.empty(arcs, np.int32), np.empty(arcs if len(weights) else 0))

    def place(span: slice, job: tuple[tuple[int, int], np.ndarray]) -> None:
        own, room = job
        out = rows._replace(indptr=cursor[slice(*own)])
        for one, other, loops in ((src, dst, True), (dst, src, False)):
            filling.place_arcs(
                one[span], other[span], weights[span], first + own[0], out, loops, room
            )

    shares = cuts(indptr, -(-arcs // threads.affordable(8 * spill.SPAN)))  # the bytes of a room
    rooms = np.empty((len(shares), min(len(src), spill.SPAN)), np.int32)
    for span in spill.spans(src, dst, weights):
        threads.run(partial(place, span), zip(shares, rooms))
    return rows


def _finished(
    rows: Rows, first: int, merging: Merging, own: tuple[int, int], _: int
) -> tuple[slice, Graph]:
    """Sort and merge a range of the rows, which start at vertex ``first``. Says whose they are."""
    indptr, loops = rows.indptr[own[0] : own[1] + 1], np.zeros(own[1] - own[0])
    span = slice(indptr[0], indptr[-1])
    matrix = Rows(indptr - indptr[0], rows.targets[span], rows.weights[span])
    filling.sort_rows(matrix)
    matrix = merged(matrix, merging)
    arcs = filling.take_out_loops(matrix, first + own[0], loops)
    matrix = Rows(matrix.indptr, matrix.targets[:arcs], matrix.weights[:arcs])
    part = Graph(*matrix, degrees(matrix, loops, merging.signed), loops, UNIT)
    return slice(first + own[0], first + own[1]), part
