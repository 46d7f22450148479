"""Recognises and reads adjacency matrices as text, with labels above, beside, both or neither.

The *corner* is the top left cell, where the labels above meet those beside. A matrix is *two-sided*
if its rows and its columns are different things, as in a bipartite graph.

The small numbers in the guesses are rules of thumb. A list of edges has few columns, so the wider a
table is, the less other proof it needs to count as a matrix.
"""

from __future__ import annotations

import logging
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from commspark.core.columns import number_array, string_array, table_of
from commspark.core.ids.parsing import typed_ids
from commspark.core.ids.sides import union_with_sides
from commspark.core.memory import check_room
from commspark.core.source import GraphTables
from commspark.errors import InputError
from commspark.read.columns import likely_mistakes
from commspark.read.columns.names import (
    EDGES,
    is_column_word,
    is_default_header,
    named_pairs,
    normalize,
)
from commspark.read.columns.values import Row, is_numeric, possible_numbers
from commspark.read.formats import whole_graphs
from commspark.read.options import WHITESPACE, ReadOptions
from commspark.read.text import syntax
from commspark.read.text.header import MAX_TITLE_ROWS
from commspark.read.text.sniff import likely_delimiter, start_of

_SAMPLED_ROWS = 200
"""The number of rows from which a matrix is recognised."""
_EMPTY_DIAGONAL = ("-", "x", "X", "NA", "NaN", "nan")
"""What people write on the diagonal to say that a vertex has no edge to itself."""

log = logging.getLogger("commspark")


class _Grid(NamedTuple):
    """A matrix as text: its labels, its cells, each row's line number, and the top left cell."""

    above: Row | None
    beside: Row | None
    cells: list[Row]
    lines: list[int]
    width: int
    delimiter: str
    corner: str


def is_matrix(lines: list[str], path: str, options: ReadOptions) -> bool:
    """Tell whether the text that starts with these lines is a matrix, and not a list of edges."""
    grid = _grid(lines[: (options.skip_rows or 0) + _SAMPLED_ROWS + 50], options)
    n, seen = grid.width, len(grid.cells)
    if options.bipartite and _is_two_sided(grid):
        return True
    if n < 2 or not 0 < seen <= n + 1 or (grid.above and named_pairs(grid.above) and n < 9):
        # It has too many rows to be square, or is narrow and has a header such as "from, to".
        return False
    if grid.above and grid.beside:
        if not _are_same(grid.above, grid.beside[:n]):
            return False
        if (n > 3 and seen >= min(n, _SAMPLED_ROWS)) or not is_numeric(grid.beside):
            return seen > 1
    k = min(n, _SAMPLED_ROWS)
    if n < 3 or seen > n or seen < k:
        return False
    try:
        square = _values(grid._replace(cells=[row[:k] for row in grid.cells[:k]]), path, "point")
    except InputError:
        return False
    if n == 3 and looks_like_adjacency(square):
        raise InputError(
            f"{path} may be a matrix of 3 vertices, or a list of 3 edges. Pass --format matrix or "
            "--format csv."
        )
    # A list of edges would hardly have over six columns, and just as many rows.
    return looks_like_adjacency(square) or seen == n > 6


def looks_like_adjacency(square: np.ndarray) -> bool:
    """Tell whether a square array is symmetric or has a zero diagonal, as graphs' matrices do."""
    return np.array_equal(square, square.T) or not square.diagonal().any()


def looks_two_sided(cells: np.ndarray, names: Sequence[str], has_index: bool) -> bool:
    """Tell whether a bipartite graph's numbers are a matrix, rather than a list of edges.

    ``names`` are those of the columns, and ``has_index`` says that the rows have labels of text
    which are no named column: a DataFrame's index, or a first column under an empty corner.
    """
    height, width = cells.shape
    may_be_labels = has_index and width > 8 and not set(EDGES) <= set(names)
    if names and (named_pairs(names) and not may_be_labels or all(map(is_column_word, names[:2]))):
        return False
    empty = cells == 0
    if has_index or width < 4 or not height:
        return has_index and bool(empty.any())
    # In a list of edges the first two columns are ids, which are seldom 0. In a matrix, zeros are
    # as common there as in the other columns.
    starts_with_ids = height > 4 and empty[:, 0].mean() < 0.1
    is_sparse = min(empty[:, :2].mean(), empty[:, 2:].mean()) >= 0.25 and not starts_with_ids
    is_wide = not names and width > 6 and height > 2
    return bool(is_sparse or is_wide or np.isin(cells, (0, 1)).all())


def _is_two_sided(grid: _Grid) -> bool:
    """Apply :func:`looks_two_sided`. Bad cells and rows pass, since reading will name them."""
    rows = [row for row in grid.cells if len(row) == grid.width]
    if grid.width < 2 or not rows or any(map(_are_words, map(list, zip(*rows)))):
        return False
    if grid.beside and len(set(grid.beside)) < len(grid.beside):
        return False
    texts = {text for row in rows for text in row}
    values = {text: max(possible_numbers(text or "0").values(), default=1) for text in texts}
    first_name = [grid.corner] if grid.above and grid.beside and grid.corner else []
    has_index = not (grid.corner or is_numeric(grid.beside or []))
    cells = np.array([[values[text] for text in row] for row in rows])
    return looks_two_sided(cells, first_name + (grid.above or []), has_index)


def read(text: bytes, path: str, options: ReadOptions) -> tuple[GraphTables, str]:
    """Return the graph in a matrix, and a phrase for the log that says where its ids came from."""
    grid = _grid(text.decode().split("\n"), options)
    n, above, beside = len(grid.cells), grid.above, grid.beside
    for labels, count in ((above, grid.width), (beside, n)):
        if labels is not None and len(set(labels) - {""}) != count:
            raise InputError(f"{path} is a matrix with an empty or repeated label. Mend it.")
    two_sided = above and beside and not _are_same(above, beside[: grid.width])
    if n != grid.width and not (two_sided or options.bipartite):
        raise InputError(
            f"{path} is a matrix of {n:,} rows and {grid.width:,} columns, so it may be truncated. "
            "Give each vertex one row and one column, with no totals. If the rows and the columns "
            f"are different things, pass {likely_mistakes.BIPARTITE}."
        )
    if any(normalize(x[-1]) in ("total", "grandtotal", "sum", "all") for x in (above, beside) if x):
        log.warning("%s ends in what may be totals, which are read as a vertex.", path)
    values = _values(grid, path, options.decimal)
    row, column = np.nonzero(values)
    cells, ids = values[row, column], beside or above or list(map(str, range(n)))
    how = "ids are the labels" if above or beside else "vertices are numbered from 0"
    if options.bipartite:
        sides = (beside or map(str, range(n)), above or map(str, range(grid.width)))
        first, second = (typed_ids(string_array(side)) for side in sides)
        return matrix_graph(first, second, row, column, cells, options), how
    whole_graphs.check(path, options, None, bool(two_sided))
    if above and beside and (two_sided or set(above) == set(beside)):
        at = {label: at for at, label in enumerate(dict.fromkeys(beside + above))}
        ids, column = list(at), np.array([at[label] for label in above])[column]
    return square_matrix_graph(typed_ids(string_array(ids)), row, column, cells, options), how


def square_matrix_graph(
    ids: pa.Array, row: np.ndarray, column: np.ndarray, cells: np.ndarray, options: ReadOptions
) -> GraphTables:
    """Return the graph of a square matrix, given as the row, column and value of filled cells.

    A symmetric matrix holds each undirected edge twice, so only its upper triangle is kept.
    """
    if not options.directed and _is_symmetric(row, column, cells):
        kept = row <= column
        row, column, cells = row[kept], column[kept], cells[kept]
    return matrix_graph(ids, ids, row, column, cells, options)


def matrix_graph(
    first: pa.Array,
    second: pa.Array,
    row: np.ndarray,
    column: np.ndarray,
    cells: np.ndarray,
    options: ReadOptions,
) -> GraphTables:
    """Return an edge for each filled cell, from ``first[row]`` to ``second[column]``."""
    weights = None if options.weight is None else number_array(cells, np.float64)
    edges = table_of(
        src=first.take(number_array(row)), dst=second.take(number_array(column)), weight=weights
    )
    rows, columns = table_of(id=first), table_of(id=second)
    return GraphTables(edges, union_with_sides(rows, columns) if options.bipartite else rows)


def _is_symmetric(row: np.ndarray, column: np.ndarray, cells: np.ndarray) -> bool:
    forth, back = np.lexsort((column, row)), np.lexsort((row, column))
    return (
        np.array_equal(row[forth], column[back])
        and np.array_equal(column[forth], row[back])
        # Products such as A @ A.T are symmetric only up to rounding.
        and np.allclose(cells[forth], cells[back], rtol=1e-6, atol=0, equal_nan=True)
    )


def _grid(lines: list[str], options: ReadOptions) -> _Grid:
    """Cut the lines into cells, and guess whether the first row and column are labels."""
    numbered, delimiter = _rows(lines, options)
    rows = [row for _, row in numbered] or [[""]]
    width, top = max(map(syntax.filled_width, rows)), rows[0]
    labels = top[: syntax.filled_width(top)]
    has_no_corner = len(top) + 1 == len(rows[-1]) and len(labels) + 1 == width  # as R writes it
    labels = labels if has_no_corner else labels[1:]
    is_corner = has_no_corner or not top[0] or is_column_word(top[0])
    is_corner = is_corner or (len(labels) > 3 and is_numeric(labels))
    # The first row of a symmetric matrix is the same as its first column too, but it has repeats.
    has_both = (
        (has_no_corner or not (is_numeric(top[:1]) or top[0] in _EMPTY_DIAGONAL))
        and len(set(labels) - {""}) == len(labels)
        and len(rows) > 1
        and (options.bipartite and is_corner or _are_same(labels, [row[0] for row in rows[1:]]))
    )
    is_extra = len(rows) == width + 1 or _SAMPLED_ROWS < len(rows) < width  # or only a part is seen
    has_above = has_both or _are_words(top[1:]) or (is_extra and is_default_header(top))
    has_above = options.header == "yes" if options.header else has_above
    body = numbered[has_above:]
    side = [row[0] for _, row in body]
    has_beside = (has_above and (has_both or not top[0])) or _are_words(side)
    return _Grid(
        (labels if has_beside else top[:width]) if has_above else None,
        side if has_beside else None,
        [row[has_beside:width] for _, row in body],
        [line for line, _ in body],
        max(width - has_beside, 0),
        delimiter,
        "" if has_no_corner else top[0],
    )


def _rows(lines: list[str], options: ReadOptions) -> tuple[list[tuple[int, Row]], str]:
    """Return the rows below any titles, each with the number of its line, and their delimiter."""
    start, delimiter = start_of(lines, options)
    comment = syntax.COMMENTS[options.comments]
    if delimiter is None:
        content = [x for x in lines[start:] if x.strip() and not re.match(comment or "$", x)][:30]
        delimiter, last = likely_delimiter(content, EDGES), "".join(content[-3:])
        if delimiter == WHITESPACE and " " not in last:
            # The rows are ragged, or a run of tabs stands for empty cells.
            delimiter = next((mark for mark in "\t;," if mark in last), delimiter)
    found = syntax.rows(lines[start:], delimiter, comment)
    rows = [(start + at + 1, row or [text]) for at, text, row in found if row != []]
    for _, row in rows[:MAX_TITLE_ROWS]:
        is_odd = delimiter == WHITESPACE and not 0 <= len(rows[-1][1]) - len(row) <= 1
        if is_numeric(row[:1]) or not (syntax.filled_width(row) < 2 or is_odd):
            break
        rows.pop(0)
    return rows, delimiter


def _are_words(texts: Row) -> bool:
    """Tell whether most texts are words, so that one bad cell is not taken for a label."""
    texts = [text for text in texts if text]
    return 2 * sum(not is_numeric([text]) and text != "-" for text in texts) > len(texts)


def _are_same(above: Row, beside: Row) -> bool:
    """Tell whether the labels are the same, in any order or as far as the rows go.

    Above a column, R turns "Ann Lee" into Ann.Lee, and 1 into X1 or V1.
    """
    plain = [
        [re.sub(r"^[xv](?=\d)", "", normalize(x)) for x in labels] for labels in (above, beside)
    ]
    shortest = min(map(len, plain))
    return bool(above) and (set(beside) <= set(above) or plain[0][:shortest] == plain[1][:shortest])


def _values(grid: _Grid, path: str, decimal: str | None) -> np.ndarray:
    texts = {text for row in grid.cells for text in row}
    mark, is_known = syntax.decimal_mark(texts, decimal, grid.delimiter)
    width = max(map(len, grid.cells), default=0)
    values, known = [], {"": 0.0}
    for at, (line, row) in enumerate(zip(grid.lines, grid.cells)):
        row = ["" if n == at and text in _EMPTY_DIAGONAL else text for n, text in enumerate(row)]
        # A file may hold only the lower triangle. Each row is then a cell longer than the last.
        if len(row) != (width if len(grid.cells[0]) > 1 else at + len(grid.cells[0])):
            raise InputError(
                f"{path}, line {line}: the matrix has too few or too many cells. Mend the row."
            )
        for text in set(row) - known.keys():
            try:
                known[text] = syntax.parse_weight(text, mark, is_known)
            except InputError as fault:
                raise InputError(f"{path}, line {line}: the matrix {fault}") from None
        values.append(np.array([known[text] for text in row]))
    check_room(8 * len(values) * width, f"The matrix {path}", "Save it as an edge list.")
    return np.array([np.pad(row, (0, width - len(row))) for row in values]).reshape(
        len(values), width
    )
