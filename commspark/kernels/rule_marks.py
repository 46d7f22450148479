"""Tracks which marks each community holds, so that no move breaks a rule.

A *mark* is a key and a value on a vertex. Two marks *clash* if they have one key and different
values, and no community may hold both. ``core.rules`` says how rules become marks.

A graph's marks are rows of vertex, key and value, in the order of their vertices. The functions for
kernels also take None for a graph that has none, and then compile to nothing.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from commspark.kernels.arrays import bucket_bounds, bucket_order, factorize, firsts, plain
from commspark.kernels.jit import helper, hot_kernel, prefetch
from commspark.kernels.rng import mix

VERTEX, KEY, VALUE = range(3)
NO_MARKS = np.empty((0, 3), np.int32)
NO_RIVAL, SEVERAL_RIVALS = -1, -2

# A cell begins with its community plus one, or 0 if it is empty, and then has a key and a value.
# It ends with the number of members that have this mark, and the exclusive or of those members.
_COMMUNITY, _COUNT, _MEMBERS = 0, 3, 4
_AHEAD = 16  # a cell is fetched this many marks before it is used


class Holdings(NamedTuple):
    """A hash table with a cell for each community and each key that its members have."""

    cells: np.ndarray
    marks: np.ndarray
    indptr: np.ndarray  # bounds the marks of each vertex

    @classmethod
    def of(cls, marks: np.ndarray, labels: np.ndarray) -> Holdings | None:
        """Return the holdings of communities in which no marks clash."""
        if not len(marks):
            return None
        cells = np.zeros((2 * len(marks) + 1, 5), np.int32)
        holdings = cls(cells, marks, bucket_bounds(plain(marks[:, VERTEX], np.int32), len(labels)))
        _fill(holdings, labels)
        return holdings


def as_marks(vertices: np.ndarray, keys: np.ndarray, values: np.ndarray, n: int) -> np.ndarray:
    """Return the marks of a graph of n vertices, from columns of numbers that fit int32."""
    order = bucket_order(plain(vertices, np.int32), n)[0]
    marks = np.empty((len(order), 3), np.int32)
    for at, column in enumerate((vertices, keys, values)):
        marks[:, at] = column.take(order)
    return marks


def first_alike(numbers: np.ndarray) -> np.ndarray:
    """Return, for each of these int64 numbers, the position of the first one that equals it."""
    distinct, codes = factorize(numbers)
    return firsts(codes, len(distinct))[codes]


def cells_of(marks: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """Return a number for each mark, which is equal for those of one key in one community."""
    return labels[marks[:, VERTEX]].astype(np.int64) << 32 | marks[:, KEY]


def of_supervertices(marks: np.ndarray, labels: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """Return the marks of the graph with a vertex for each label, for the ``wanted`` labels."""
    if not len(marks):
        return marks
    marks = marks[wanted[labels[marks[:, VERTEX]]]]
    distinct, codes = factorize(cells_of(marks, labels))
    marks = marks[firsts(codes, len(distinct))]
    return as_marks(labels[marks[:, VERTEX]], marks[:, KEY], marks[:, VALUE], len(wanted))


def of_subgraph(marks: np.ndarray, vertices: np.ndarray, n: int) -> np.ndarray:
    """Return the marks of the graph that has only these of the n vertices, in this order."""
    if not len(marks):
        return marks
    position = np.full(n, -1, np.int32)
    position[vertices] = np.arange(len(vertices))
    marks = marks[position[marks[:, VERTEX]] >= 0]
    return as_marks(position[marks[:, VERTEX]], marks[:, KEY], marks[:, VALUE], len(vertices))


@helper
def _first_cell(cells: np.ndarray, community: int, key: int) -> np.int64:
    hashed = mix(0, np.int64(community) << 32 | key) >> np.uint64(32)
    return np.int64(hashed * np.uint64(len(cells)) >> np.uint64(32))


@helper
def _cell(cells: np.ndarray, community: int, key: int) -> np.int64:
    """Return the cell of a community's key, or the empty cell where it would go."""
    at = _first_cell(cells, community, key)
    while cells[at, _COMMUNITY] and (
        cells[at, _COMMUNITY] != community + 1 or cells[at, KEY] != key
    ):
        at = at + 1 if at + 1 < len(cells) else 0
    return at


@helper
def _add(holdings: Holdings, mark: int, community: int) -> None:
    cells, marks = holdings.cells, holdings.marks
    at = _cell(cells, community, marks[mark, KEY])
    cells[at, _COMMUNITY] = community + 1
    cells[at, KEY], cells[at, VALUE] = marks[mark, KEY], marks[mark, VALUE]
    cells[at, _COUNT] += 1
    cells[at, _MEMBERS] ^= marks[mark, VERTEX]


@helper
def _empty(cells: np.ndarray, hole: int) -> None:
    """Empty a cell, and move back the later ones that a search would no longer reach."""
    at = hole
    while True:
        at = at + 1 if at + 1 < len(cells) else 0
        if cells[at, _COMMUNITY] == 0:
            break
        first = _first_cell(cells, cells[at, _COMMUNITY] - 1, cells[at, KEY])
        if (first <= hole) + (hole < at) + (at < first) == 2:  # the hole is on the way from first
            for field in range(cells.shape[1]):
                cells[hole, field] = cells[at, field]
            hole = at
    for field in range(cells.shape[1]):
        cells[hole, field] = 0


@hot_kernel
def _fill(holdings: Holdings, labels: np.ndarray) -> None:
    cells, marks = holdings.cells, holdings.marks
    for mark in range(len(marks)):
        coming = min(mark + _AHEAD, len(marks) - 1)
        cell = _first_cell(cells, labels[marks[coming, VERTEX]], marks[coming, KEY])
        prefetch(cells, cell * cells.shape[1])
        _add(holdings, mark, labels[marks[mark, VERTEX]])


@helper
def rival(holdings: Holdings | None, v: int, community: int) -> int:
    """Return the member whose marks clash with those of v, or NO_RIVAL, or SEVERAL_RIVALS."""
    found = NO_RIVAL
    if holdings is not None:
        cells, marks = holdings.cells, holdings.marks
        for mark in range(holdings.indptr[v], holdings.indptr[v + 1]):
            at = _cell(cells, community, marks[mark, KEY])
            if cells[at, _COUNT] and cells[at, VALUE] != marks[mark, VALUE]:
                if cells[at, _COUNT] > 1 or NO_RIVAL != found != cells[at, _MEMBERS]:
                    return SEVERAL_RIVALS
                found = cells[at, _MEMBERS]
    return found


@helper
def allows(holdings: Holdings | None, v: int, community: int) -> bool:
    return rival(holdings, v, community) == NO_RIVAL


@helper
def enter(holdings: Holdings | None, v: int, community: int) -> None:
    if holdings is not None:
        for mark in range(holdings.indptr[v], holdings.indptr[v + 1]):
            _add(holdings, mark, community)


@helper
def leave(holdings: Holdings | None, v: int, community: int) -> None:
    if holdings is not None:
        cells = holdings.cells
        for mark in range(holdings.indptr[v], holdings.indptr[v + 1]):
            at = _cell(cells, community, holdings.marks[mark, KEY])
            cells[at, _COUNT] -= 1
            cells[at, _MEMBERS] ^= v
            if cells[at, _COUNT] == 0:
                _empty(cells, at)
