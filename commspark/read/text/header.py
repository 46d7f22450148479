"""Guesses whether the first row of a text is a header. The first of ``RULES`` to answer wins."""

from __future__ import annotations

import re
from collections.abc import Callable
from enum import Enum

from commspark.read.columns.names import (
    EDGES,
    MEMBERSHIP,
    Roles,
    extra_roles,
    is_column_word,
    is_default_header,
    known_columns,
    named_pairs,
    normalize,
    numbered_pairs,
    parts_of,
)
from commspark.read.columns.values import Row, are_dates, is_numeric
from commspark.read.options import ReadOptions, columns_of_end
from commspark.read.text.syntax import Line, filled_width

_MISSING_VALUES = {"na", "nan", "null", "none"}
_MISSING_DATES = {"", "nat", "unknown", "never"}
_TOO_MANY_FOR_CHANCE = 50

MAX_TITLE_ROWS = 10


class Verdict(Enum):
    HEADER = True
    DATA = False
    UNSURE = None


class FirstRow:
    """A row that may be a header, and what the rows below it show."""

    def __init__(self, fields: Row, rest: list[Row], roles: Roles, options: ReadOptions) -> None:
        self.fields, self.roles, self.options = fields, roles, options
        self.rest = [row for row in rest if row != fields]
        # If the row is data, these are its ids.
        self.ids = fields[: len(roles)]
        self.ids_below = {field for row in self.rest for field in row[: len(roles)]}
        self.recurs = not self.ids_below.isdisjoint(self.ids)

    def words_above_numbers(self) -> list[int]:
        """Return the columns in which this row has a word, and the rows below have numbers."""
        words = [at for at, name in enumerate(self.fields) if name and not is_numeric([name])]
        return [at for at in words if _is_column_of_numbers(self.rest, at)]

    def is_shaped_as_an_id(self, name: str) -> bool:
        """Tell whether an id below differs from the name in its digits alone."""
        return _shape(name) in map(_shape, self.ids_below)


def has_header(first: Row, rest: list[Row], roles: Roles, options: ReadOptions) -> bool | None:
    """Tell whether the first row names the columns, or return ``None`` if that is unclear."""
    row = FirstRow(first, rest, roles, options)
    return next(filter(None, (rule(row) for rule in RULES)), Verdict.UNSURE).value


def the_user_says(row: FirstRow) -> Verdict | None:
    """Follow ``--header``. A row with a name that the user gave to a column is a header too."""
    options = row.options
    if options.header:
        return Verdict(options.header == "yes")
    given = (*options.names_of_ends, options.weight, *extra_roles(row.roles, options).values())
    names = {normalize(name) for name in given if isinstance(name, str) and not name.isdigit()}
    fields = set(map(normalize, row.fields))
    ends = {
        normalize(x)
        for end in options.ends_of_edges
        for x in columns_of_end(end)
        if not x.isdigit()
    }
    return Verdict.HEADER if names & fields or (len(ends) > 1 and ends <= fields) else None


def usual_letters(row: FirstRow) -> Verdict | None:
    """Take ``u,v`` for a header, unless the graph's vertices are letters too."""
    if max(map(len, row.ids)) != 1 or not is_named(row.fields, row.roles, row.options):
        return None
    lettered = bool(row.ids_below) and all(len(x) == 1 and x.isalpha() for x in row.ids_below)
    return Verdict(bool(row.words_above_numbers()) or not (row.recurs or lettered))


def usual_names(row: FirstRow) -> Verdict | None:
    """Take ``from,to`` for a header, unless both are vertices below, as in a graph of words."""
    if not is_named(row.fields, row.roles, row.options):
        return None
    are_vertices = set(row.ids) <= row.ids_below and normalize(row.ids[0]) != "src"
    return Verdict(not are_vertices or bool(row.words_above_numbers()))


def a_column_named_weight(row: FirstRow) -> Verdict | None:
    return Verdict.HEADER if "weight" in map(normalize, row.fields[2:]) else None


def a_pandas_series(row: FirstRow) -> Verdict | None:
    """Recognise a membership that pandas saved from a Series, whose index has no name."""
    if row.roles != MEMBERSHIP or len(row.fields) != 2 or row.fields[0] or "" in row.ids_below:
        return None
    return Verdict(row.fields[1] == "0" or is_column_word(row.fields[1]))


def a_pandas_index(row: FirstRow) -> Verdict | None:
    """Recognise an empty cell above the numbers 0, 1, 2 and so on."""
    counts_up = all(below[0] == str(n) for n, below in enumerate(row.rest))
    if row.fields[0] or not all(row.fields[1:]) or not counts_up:
        return None
    return Verdict(len(row.fields) > len(row.roles))


def names_made_up_by_a_library(row: FirstRow) -> Verdict | None:
    """Take ``_c0,_c1`` for a header, and ``0,1`` too unless the ids below are numbers."""
    names = row.fields[: filled_width(row.fields) or 1]
    is_made_up = row.fields[0] != "1" and is_default_header(names)
    if not is_made_up or not row.rest or row.recurs:
        return None
    if is_numeric(row.ids) and any(is_numeric([name]) for name in row.ids_below):
        return Verdict.UNSURE if len(row.rest) > 2 else Verdict.DATA
    return Verdict.HEADER


def an_id_that_recurs(row: FirstRow) -> Verdict | None:
    """Take the row for data if one of its ids is also an id below."""
    return Verdict.DATA if row.recurs else None


def a_missing_value(row: FirstRow) -> Verdict | None:
    return Verdict.DATA if _MISSING_VALUES.intersection(map(normalize, row.fields)) else None


def a_number(row: FirstRow) -> Verdict | None:
    """Take a row with a number for data, unless it may be a title such as ``Friends 2024``."""
    if not any(is_numeric([name]) for name in row.fields):
        return None
    stands_out = row.roles == EDGES and any(at < 2 for at in row.words_above_numbers())
    return Verdict.UNSURE if stands_out and len(row.rest) > 2 else Verdict.DATA


def a_word_above_numbers(row: FirstRow) -> Verdict | None:
    return Verdict.HEADER if row.words_above_numbers() else None


def a_word_above_dates(row: FirstRow) -> Verdict | None:
    for at, name in enumerate(row.fields):
        column = [below[at] for below in row.rest if at < len(below) and below[at]]
        if len(column) > 1 and re.fullmatch(r"\D{3,}", name) and are_dates(column):
            return Verdict.HEADER if normalize(name) not in _MISSING_DATES else None
    return None


def words_for_columns(row: FirstRow) -> Verdict | None:
    """Take ``person,friend`` for a header."""
    return Verdict.HEADER if all(map(is_column_word, filter(None, row.ids))) else None


def nothing_to_doubt(row: FirstRow) -> Verdict | None:
    """Take the row for data if it is alone, all ids are one character, or the rows are no edges."""
    are_letters = all(len(name) == 1 for name in (*row.ids, *row.ids_below))
    return Verdict.DATA if row.roles != EDGES or not row.rest or are_letters else None


def numbered_names(row: FirstRow) -> Verdict | None:
    """Take ``protein1,protein2`` for a header, unless the ids below look like that too."""
    first = row.fields[0]
    if not numbered_pairs(row.fields) or row.is_shaped_as_an_id(first):
        return None
    has_a_stem = len(normalize(first)) > 3 and re.search(r"[\d_ ]|[a-z][AB]$", first)
    return Verdict.HEADER if has_a_stem else Verdict.UNSURE


def shaped_as_the_ids(row: FirstRow) -> Verdict | None:
    """Take ``n17`` for data if ``n4`` is below."""
    is_alike = any(re.search(r"\d", name) and row.is_shaped_as_an_id(name) for name in row.ids)
    return Verdict.DATA if is_alike else None


RULES: tuple[Callable[[FirstRow], Verdict | None], ...] = (
    the_user_says,
    usual_letters,
    usual_names,
    a_column_named_weight,
    a_pandas_series,
    a_pandas_index,
    names_made_up_by_a_library,
    an_id_that_recurs,
    a_missing_value,
    a_number,
    a_word_above_numbers,
    a_word_above_dates,
    words_for_columns,
    nothing_to_doubt,
    numbered_names,
    shaped_as_the_ids,
)


def is_named(row: Row, roles: Roles, options: ReadOptions) -> bool:
    """Tell whether the row has the usual names of columns, or those that the user gave."""
    ends = [name for end in (options.src, options.dst) if end for name in parts_of(end, row)]
    given = [
        normalize(name) for name in (*ends, *options.by, *options.values) if not name.isdigit()
    ]
    if given and set(given) <= set(map(normalize, row)):
        return True
    ends_are_given = not all(map(str.isdigit, ends))
    return not ends_are_given and known_columns(row, roles) is not None


def may_be_names(row: Row, roles: Roles, options: ReadOptions) -> bool:
    """Tell whether the row :func:`is_named`, or has names like ``node1`` that ids can have too."""
    stems = [normalize(row[at])[:-1] for at, _ in numbered_pairs(row) if roles == EDGES]
    return is_named(row, roles, options) or any(map(is_column_word, stems))


def is_phrase(first: Row, rest: list[Row]) -> bool:
    """Tell whether words above rows of numbers are a title, though as many as the columns."""
    if len(first) < 3 or numbered_pairs(first) or any(map(is_column_word, first)):
        return False
    is_word = not any(is_numeric([name]) for name in first[:2])
    return is_word and len(rest) > 1 and all(is_numeric(row[:2]) for row in rest)


def _is_column_of_numbers(table: list[Row], at: int) -> bool:
    """Tell whether most cells are numbers, so that one bad cell does not change the guess."""
    column = [row[at] for row in table[:50] if at < len(row) and row[at]]
    count = sum(is_numeric([text]) for text in column)
    return count > 0 and count >= len(column) * (0.5 if at > 1 else 0.9)


def _shape(text: str) -> str:
    return re.sub(r"\d+", "0", text)


def header_over_row_names(rows: list[Line]) -> tuple[int, Line] | None:
    """Recognise the header of R's write.table, which has no name for the column of row names.

    Return the number of title rows and the header with an empty name in front, or else ``None``.
    """
    titles = next((at for at, x in enumerate(rows[:MAX_TITLE_ROWS]) if len(x.fields) > 1), 0)
    top, *data = rows[titles:]
    names = [line.fields[0] for line in data]
    if {len(line.fields) for line in data} != {len(top.fields) + 1} or len(set(names)) < len(names):
        return None
    if all(line.text.startswith('"') for line in (top, *data)):
        is_header = not is_numeric(top.fields)
    else:  # the header may as well lack the name of a last column of weights
        is_header = (
            bool(named_pairs(top.fields) or numbered_pairs(top.fields))
            and names == [str(n + 1) for n in range(len(names))]
            and (
                top.fields[0] in ("V1", "X1")
                or len(data) > _TOO_MANY_FOR_CHANCE
                or not is_numeric(line.fields[-1] for line in data)
            )
        )
    return (titles, top._replace(fields=["", *top.fields])) if is_header else None


def names_without_header(data: list[Line], width: int, roles: Roles) -> list[str]:
    """Return the column names of a table with no header, which are usually all empty.

    If only the first column holds R's quoted row names "1", "2" and so on, the others get made-up
    names, so that the first is taken for an index and is not read.
    """
    numbered = (re.match(f'"{n}".(?!"[0-9])', line.text) for n, line in enumerate(data, 1))
    has_row_names = width > len(roles) and all(numbered)
    return [f"column{n}" if n and has_row_names else "" for n in range(width)]
