"""Builds the graph that ``from_edges`` would, from edges in files and in bounded memory."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

import numpy as np

from commspark.core.memory import usable_memory
from commspark.kernels import filling
from commspark.kernels.graph import UNIT, Graph, Merging, Rows, degrees, merged
from commspark.local import spill, threads
from commspark.progress import advance

_ARCS_IN_A_PART = 1 << 19
_SHARE_OF_MEMORY = 0.15  # that the arcs of one pass over the edges may take


def from_spilled(
    n: int, src: np.ndarray, dst: np.ndarray, weights: np.ndarray, merging: Merging
) -> Graph:
    """No weight may be 0, unless they are signed."""
    starts = np.zeros(n + 1, np.int64)
    for span in spill.spans(src, dst):
        filling.count_arcs(src[span], dst[span], starts[1:])
    np.cumsum(starts, out=starts)
    room = _SHARE_OF_MEMORY * (usable_memory() or 4 << 30) / (12 if len(weights) else 4)
    indptr, degree, loops = np.zeros(n + 1, np.int64), np.empty(n), np.zeros(n)
    targets, merged_weights = spill.Growing(np.int32), spill.Growing(np.float64)
    passes = cuts(starts, int(room))
    for done, (first, last) in enumerate(passes):
        for rows, part in _parts(_filled(starts, first, last, src, dst, weights), first, merging):
            if part.loops.any():
                loops[rows] = part.loops
            degree[rows] = part.degree
            indptr[rows.start + 1 : rows.stop + 1] = targets.length + part.indptr[1:]
            if len(part.weights) or merged_weights.length:
                while missing := min(targets.length - merged_weights.length, _ARCS_IN_A_PART):
                    merged_weights.append(np.ones(missing))  # for the parts that had no repeats
                merged_weights.append(part.arc_weights())
            targets.append(part.targets)
        advance(1 / (len(passes) - done))
    return Graph(indptr, targets.done(), merged_weights.done(), degree, loops, np.ones(n))


def cuts(starts: np.ndarray, arcs: int) -> list[tuple[int, int]]:
    """Ranges of the rows that have these starts, with about so many arcs in each."""
    parts = max(1, -(-int(starts[-1]) // max(arcs, 1)))
    inner = np.searchsorted(starts, np.linspace(0, starts[-1], parts + 1)[1:-1].astype(np.int64))
    bounds = np.unique([0, *inner, len(starts) - 1]).tolist()
    return list(zip(bounds, bounds[1:]))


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

    shares = cuts(indptr, -(-arcs // threads.affordable(4 << 20)))  # the bytes of a room
    for span in spill.spans(src, dst, weights):
        rooms = np.empty((len(shares), len(src[span])), np.int32)
        threads.run(partial(place, span), zip(shares, rooms))
    return rows


def _parts(rows: Rows, first: int, merging: Merging) -> Iterator[tuple[slice, Graph]]:
    """The finished rows, a few at a time, and which vertices they are for."""

    def finish(own: tuple[int, int]) -> tuple[slice, Graph]:
        indptr, n = rows.indptr[own[0] : own[1] + 1], own[1] - own[0]
        span = slice(indptr[0], indptr[-1])
        matrix = Rows(indptr - indptr[0], rows.targets[span], rows.weights[span])
        filling.sort_rows(matrix)
        part = Graph(*merged(matrix, merging), UNIT, np.zeros(n), UNIT)
        looped = part.sources() + np.int32(first + own[0]) == part.targets
        if looped.any():
            part.loops[part.targets[looped] - first - own[0]] = part.arc_weights()[looped]
            part = part.only(~looped)
        degree = degrees(Rows(*part[:3]), part.loops, merging.signed)
        return slice(first + own[0], first + own[1]), part._replace(degree=degree)

    at_once = min(threads.available(), 16)
    pending = cuts(
        rows.indptr, 2 * _ARCS_IN_A_PART // max(at_once, 2)
    )  # more threads, smaller parts
    for at in range(0, len(pending), at_once):
        yield from threads.run(finish, pending[at : at + at_once])
