"""Guesses the layout of a delimited text from its first lines.

Three questions have an ordered list of rules each, of which the first that answers wins: which
lines are comments, where the table starts, and what its columns are called. A *marked* line starts
with # or %. A *title* is a row above the table that is neither a comment nor the header.
"""

from __future__ import annotations

import logging
import re
from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple, TypeVar

from commspark.errors import InputError, quoted_briefly
from commspark.options import AUTO
from commspark.read.columns import names as naming
from commspark.read.columns.choice import choose
from commspark.read.columns.names import EDGES, MEMBERSHIP, VERTICES, Roles, known_columns
from commspark.read.columns.values import SAMPLE_ROWS, Row, is_numeric
from commspark.read.options import DELIMITERS, WHITESPACE, ReadOptions
from commspark.read.text import header, syntax
from commspark.read.text.header import MAX_TITLE_ROWS, has_header, is_named, may_be_names
from commspark.read.text.syntax import Layout, Line, split

MAX_COLUMNS = 10_000

T = TypeVar("T")
Answer = TypeVar("Answer")

log = logging.getLogger("commspark")


class Text:
    """The first lines of a file, cut into fields."""

    def __init__(self, lines: list[str], roles: Roles, options: ReadOptions, path: str) -> None:
        self.lines, self.roles, self.options, self.path = lines, roles, options, path
        self.start, delimiter = start_of(lines, options)
        self.attribute: str | None = None
        marks = (at for at in range(self.start, len(lines)) if lines[at][:1] not in "#%")
        leading = next(marks, self.start)
        body = [""] * min(self.start, len(lines)) + lines[self.start : leading + SAMPLE_ROWS]
        first = next((line for line in body[leading:] if line.strip()), "")
        if roles == EDGES and delimiter in (None, WHITESPACE) and syntax.has_attributes(first):
            body, delimiter = self._without_dicts(body), WHITESPACE
        comment = syntax.COMMENTS[options.comments]
        self.delimiter = delimiter or self._likely_delimiter(body, comment)
        found = list(syntax.rows(body, self.delimiter, comment))
        self.open_quotes = [at for at, _, row in found if row is None]
        self.parsed = [Line(at, text, row) for at, text, row in found if row is not None]
        self.rows = [line for line in self.parsed if line.fields]

    def _without_dicts(self, body: list[str]) -> list[str]:
        """Turn the dict with which networkx ends each edge into a third field, the weight."""
        weight = self.options.weight
        self.attribute = name = "weight" if weight is AUTO else weight or ""
        if name and weight is not AUTO and name not in "".join(self.lines):
            raise InputError(
                f"{self.path} has no attribute {quoted_briefly(name)}. Check --weight."
            )
        self.options = replace(self.options, weight="3" if name else None, header="no")
        return syntax.attribute_as_field("\n".join(body), name).split("\n")

    def _likely_delimiter(self, body: list[str], comment: str | None) -> str:
        content = [x for x in body if x.strip() and not (comment and re.match(comment, x))]
        others = self.options.identifying_columns or self.options.values
        has_more_than_ids = self.roles == VERTICES and others
        return likely_delimiter(content[:100], MEMBERSHIP if has_more_than_ids else self.roles)

    def about(self, line: Line) -> str:
        """Return the start of a message about a line."""
        return f"{self.path}, line {line.at + 1}: {quoted_briefly(line.text)}"

    def warn(self, message: str) -> None:
        if self.options.warns:
            log.warning("%s", message)


def sniff(lines: list[str], roles: Roles, options: ReadOptions, path: str) -> Layout:
    text = Text(lines, roles, options, path)
    _refuse_wide_lines(text)
    comment, rows = _first_answer(COMMENT_RULES, MarkedLines(text))
    if not rows:
        columns, above = naming.columns_in_order(roles, options), tuple(lines[: text.start])
        return Layout(text.delimiter, ("",) * len(columns), columns, above, comment=comment)
    top = _first_answer(TOP_RULES, Rows(text, rows))
    body = Body(text, top.header, rows[top.titles + bool(top.header) :])
    names = _first_answer(NAME_RULES, body)
    if len(names) < len(roles):
        raise InputError(
            f"{text.about(rows[top.titles])} is one column, but {' and '.join(roles)} need two. "
            "Name what separates them with --delimiter."
        )
    titles = tuple(line.text for line in rows[: top.titles])
    return replace(_layout(body, names), titles=titles, comment=comment)


def _first_answer(rules: Iterable[Callable[[T], Answer | None]], question: T) -> Answer:
    """Apply rules of which the last always answers."""
    return next(answer for rule in rules if (answer := rule(question)) is not None)


def start_of(lines: list[str], options: ReadOptions) -> tuple[int, str | None]:
    """Return the first line to look at, and any delimiter from the user or Excel's ``sep=``."""
    start = options.skip_rows or 0
    hint = re.fullmatch(r'"?sep=([^\w"])"?[,;\t]*', lines[start]) if start < len(lines) else None
    return start + bool(hint), options.delimiter or (hint[1] if hint else None)


def _refuse_wide_lines(text: Text) -> None:
    for line in text.parsed:
        if syntax.filled_width(line.fields) > MAX_COLUMNS:
            raise InputError(
                f"{text.path}, line {line.at + 1}: there are more columns than the limit of "
                f"{MAX_COLUMNS:,}. Give one row on each line."
            )


# Which lines are comments? One such as "#spark #graphs" may be a row.


class Comments(NamedTuple):
    pattern: str | None
    rows: list[Line]  # the lines that are not comments


class MarkedLines:
    """The ``plain`` rows, and the ``fitting`` ones: those that are marked but equally wide."""

    def __init__(self, text: Text) -> None:
        self.text = text
        marked = [line for line in text.rows if re.match(syntax.ANY_COMMENT, line.text)]
        plain = [line for line in text.rows if not re.match(syntax.ANY_COMMENT, line.text)]
        width = _usual_width([line.fields for line in plain or text.rows])
        named = self._marked_header(marked, plain, width)
        self.plain = sorted(plain + named)
        self.fitting = [
            x for x in marked if x not in named and syntax.filled_width(x.fields) == width
        ]

    def _marked_header(self, marked: list[Line], plain: list[Line], width: int) -> list[Line]:
        """Find a header that starts with #. Titles and other comments may come before it."""
        roles, options = self.text.roles, self.text.options
        below = [line for line in plain if syntax.filled_width(line.fields) >= min(width, 2)]
        for top in [line for line in marked if not below or line.at < below[0].at][-1:]:
            first, *rest = [line.fields for line in below] or [top.fields]
            asked = options.header == "yes" and not has_header(first, rest, roles, ReadOptions())
            if len(first) == len(top.fields) and (
                asked or may_be_names(top.fields, roles, options)
            ):
                return [top]
        return []

    @property
    def are_few_and_not_hashtags(self) -> bool:
        """Whether some but few marked rows fit, and no later field starts as a hashtag would."""
        tagged = any(x[:1] in ("#", "%") for line in self.text.rows for x in line.fields[1:])
        return 0 < 2 * len(self.fitting) <= len(self.plain) and not tagged


def comments_as_the_user_says(lines: MarkedLines) -> Comments | None:
    said = lines.text.options.comments
    return Comments(syntax.COMMENTS[said], lines.text.rows) if said else None


def comments_among_numbers(lines: MarkedLines) -> Comments | None:
    """Take every marked line for a comment if the ids are numbers."""
    plain, count = lines.plain, len(lines.text.roles)
    are_numbers = len(plain) > 1 and all(is_numeric(line.fields[:count]) for line in plain[1:])
    is_settled = are_numbers and len(lines.fitting) <= len(plain)
    return Comments(syntax.ANY_COMMENT, plain) if is_settled else None


def comments_above_all_rows(lines: MarkedLines) -> Comments | None:
    """Take a few marked lines for comments, with a warning, if they precede every plain row."""
    if not lines.are_few_and_not_hashtags or lines.fitting[-1].at > lines.plain[0].at:
        return None
    about = lines.text.about(lines.fitting[0])
    lines.text.warn(f"{about} is read as a comment. If it is a row, pass --comments no.")
    return Comments(syntax.PLAIN_COMMENT, lines.plain)


def refuse_a_stray_mark_among_edges(lines: MarkedLines) -> None:
    text = lines.text
    may_be_either = lines.are_few_and_not_hashtags and text.roles == EDGES
    if may_be_either and not is_named(lines.plain[0].fields, EDGES, text.options):
        raise InputError(
            f"{text.about(lines.fitting[-1])} may be a comment or a row. Pass --comments yes or "
            "--comments no."
        )


def hashtags_are_rows(lines: MarkedLines) -> Comments:
    """Take the marked lines that are as wide as the others for rows."""
    return Comments(syntax.PLAIN_COMMENT, sorted(lines.plain + lines.fitting))


COMMENT_RULES: tuple[Callable[[MarkedLines], Comments | None], ...] = (
    comments_as_the_user_says,
    comments_among_numbers,
    comments_above_all_rows,
    refuse_a_stray_mark_among_edges,
    hashtags_are_rows,
)


# Where does the table start?


class Top(NamedTuple):
    titles: int  # the number of rows above the table
    header: Line | None


class Rows:
    """The rows that are not comments, of which the first may be titles and a header."""

    def __init__(self, text: Text, lines: list[Line]) -> None:
        self.text, self.lines, self.roles, self.options = text, lines, text.roles, text.options
        self.width = _usual_width([line.fields for line in lines])
        self.uses = Counter(x for line in lines for x in set(line.fields[: len(self.roles)]))

    def below(self, at: int) -> list[Row]:
        return [line.fields for line in self.lines[at + 1 :]]

    def is_header(self, at: int) -> bool | None:
        return has_header(self.lines[at].fields, self.below(at), self.roles, self.options)

    @cached_property
    def header_candidates(self) -> range:
        """The rows that can be the header: those down to the first that has ids in it."""
        last = min(MAX_TITLE_ROWS if self.options.skip_rows is None else 1, len(self.lines))
        return range(next((at + 1 for at in range(last) if self._has_ids(at)), last))

    @cached_property
    def titles(self) -> int:
        """The number of rows at the top that have the shape of a title."""
        if self.options.skip_rows is not None:
            return 0
        candidates = self.header_candidates
        return next((at for at in candidates if not self._is_title(at)), len(candidates))

    def _has_ids(self, at: int) -> bool:
        """Tell whether a row starts with numbers or recurring ids, and so is part of the table."""
        words = [field for field in self.lines[at].fields[: len(self.roles)] if field]
        return bool(words) and (is_numeric(words) or any(self.uses[x] > 1 for x in words))

    def _is_title(self, at: int) -> bool:
        fields, is_last = self.lines[at].fields, at + 1 == len(self.lines)
        if is_last or self._has_ids(at) or is_named(fields, self.roles, self.options):
            return False
        if self.text.delimiter != WHITESPACE:
            return syntax.filled_width(fields) < min(self.width, 2)
        is_phrase = not self.options.header and header.is_phrase(fields, self.below(at))
        return is_phrase or syntax.filled_width(fields) != self.width


def a_header_over_row_names(rows: Rows) -> Top | None:
    """Recognise R's write.table, whose header is one field short."""
    found = rows.options.header != "no" and header.header_over_row_names(rows.lines)
    return Top(*found) if found else None


def a_header_with_usual_names(rows: Rows) -> Top | None:
    """Take a row of usual names for the header, and every row above it for a title.

    A row of single letters counts only if the rows above it have the shape of titles.
    """
    for at in rows.header_candidates:
        line = rows.lines[at]
        is_sure = at == rows.titles or max(map(len, line.fields)) > 1
        if is_sure and is_named(line.fields, rows.roles, rows.options) and rows.is_header(at):
            return Top(at, line)
    return None


def a_header_under_a_banner(rows: Rows) -> Top | None:
    """Skip a row of headings that span several columns and so leave gaps, as NodeXL writes."""
    at = rows.titles + 1
    if at not in rows.header_candidates or rows.options.header == "no":
        return None
    banner, names = (line.fields for line in rows.lines[at - 1 : at + 1])
    has_gaps = not all(banner[:2]) and sum(map(bool, banner)) < sum(map(bool, names))
    if not has_gaps or any(is_numeric([field]) for field in (*banner, *names) if field):
        return None
    is_header = has_header(names, rows.below(at), rows.roles, replace(rows.options, header=None))
    return Top(at, rows.lines[at]) if is_header else None


def a_first_row_that_shows_what_it_is(rows: Rows) -> Top | None:
    """Apply the rules of :mod:`commspark.read.text.header` to the first row below the titles."""
    verdict = rows.is_header(rows.titles)
    return (
        None if verdict is None else Top(rows.titles, rows.lines[rows.titles] if verdict else None)
    )


def refuse_a_first_row_of_unseen_ids(rows: Rows) -> None:
    """Refuse a doubtful first row if it is the only row with no vertex that recurs."""
    first, rest = rows.lines[rows.titles], rows.below(rows.titles)
    if len(rest) < 3 or is_numeric(first.fields):
        return
    is_table = rows.text.delimiter != WHITESPACE or all(is_numeric(row[:2]) for row in rest)
    if is_table and all(any(rows.uses[x] > 1 for x in row[:2]) for row in rest[:100]):
        raise InputError(
            f"{rows.text.about(first)} may be a header or an edge. Pass --header yes or "
            "--header no."
        )


def a_doubtful_row_is_an_edge(rows: Rows) -> Top:
    doubt = f"{rows.text.about(rows.lines[rows.titles])} may be a header or an edge"
    rows.text.warn(f"{doubt}. It is read as an edge; --header yes changes that.")
    return Top(rows.titles, None)


TOP_RULES: tuple[Callable[[Rows], Top | None], ...] = (
    a_header_over_row_names,
    a_header_with_usual_names,
    a_header_under_a_banner,
    a_first_row_that_shows_what_it_is,
    refuse_a_first_row_of_unseen_ids,
    a_doubtful_row_is_an_edge,
)


# What are the columns called?


class Body(NamedTuple):
    """The header, if there is one, and the rows below it."""

    text: Text
    header: Line | None
    data: list[Line]

    @property
    def width(self) -> int:
        return _usual_width([line.fields for line in self.data])


def numbers_are_no_names(body: Body) -> Row | None:
    """Leave the columns under pandas' ``0,1,2`` unnamed, so that ``--src 1`` is the first."""
    names = names_in_the_header(body)
    is_made_up = names is not None and body.text.options.header is None and is_numeric(names)
    return [""] * len(names or ()) if is_made_up else None


def names_in_the_header(body: Body) -> Row | None:
    return body.header and body.header.fields[: syntax.filled_width(body.header.fields)]


def names_in_the_last_comment(body: Body) -> Row | None:
    """Take the names from a comment such as SNAP's ``# FromNodeId ToNodeId``."""
    text, options = body.text, body.text.options
    for line in [line for line in text.parsed if line.at < body.data[0].at][-1:]:
        names = syntax.split(line.text.lstrip("#% \t"), text.delimiter) or []
        # Under a name such as w or count, the third column is left to be judged by its values.
        settled = len(names) != 3 or not all(map(str.isdigit, options.names_of_ends))
        settled |= naming.weight_column(names) is not None or any(map(naming.is_time_name, names))
        if len(names) == body.width and settled and may_be_names(names, text.roles, options):
            return names
    return None


def no_names(body: Body) -> Row:
    return header.names_without_header(body.data, body.width, body.text.roles)


NAME_RULES: tuple[Callable[[Body], Row | None], ...] = (
    numbers_are_no_names,
    names_in_the_header,
    names_in_the_last_comment,
    no_names,
)


def _layout(body: Body, names: Row) -> Layout:
    text, top, options = body.text, body.header, body.text.options
    cells = [(line.fields + [""] * len(names))[: len(names)] for line in body.data]
    columns = choose(names, text.roles, options, text.path, lambda: cells)
    weights = [row[columns["weight"]] for row in cells if "weight" in columns]
    mark, is_known = syntax.decimal_mark(weights, options.decimal, text.delimiter)
    # A row whose quote never closes must stay below, to be refused.
    end = top.at + top.text.count("\n") + 1 if top else min([body.data[0].at, *text.open_quotes])
    return Layout(
        *(text.delimiter, tuple(names), columns, tuple(text.lines[:end]), top and top.text),
        decimal=mark,
        decimal_is_known=is_known,
        attribute=text.attribute,
        ends_may_be_empty=options.skip_empty_ids,
        holds_pairs=options.holds_pairs,
        edges_if_counts=None
        if top or options.skip_rows is not None
        else _possible_edge_count(cells),
    )


def _possible_edge_count(cells: list[Row]) -> int | None:
    """Return the first row's last number, if that row could count the vertices and edges.

    It could if no id below is larger than its first number.
    """
    texts = [cells[0][0], *(text for row in cells[1:] for text in row[:2]), cells[0][-1]]
    if len(cells) < 3 or not all(re.fullmatch("[0-9]{1,18}", text) for text in texts):
        return None
    return int(texts[-1]) if int(texts[0]) >= max(map(int, texts[1:-1])) else None


def _usual_width(table: list[Row]) -> int:
    """Return the commonest width, less the columns at the end that are always empty."""
    if not table:
        return 0
    widths = Counter(map(len, table))
    width = max(widths, key=lambda width: (widths[width], width > 1))
    return max(syntax.filled_width(row) for row in table if len(row) == width)


def likely_delimiter(lines: list[str], roles: Roles) -> str:
    """Return the delimiter that cuts most of these lines into the same number of fields."""
    tables = {
        mark: [row for line in lines if any(row := split(line, mark) or [])]
        for mark in DELIMITERS.values()
    }
    shares, named = {}, []
    for mark, table in tables.items():
        widths = Counter(len(row) for row in table if len(row) > 1)
        shares[mark] = max(widths.values(), default=0) / max(len(table), len(lines) / 2, 1)
        top = table[: MAX_TITLE_ROWS if shares[mark] > 0.5 else 1]
        if any(len(row) > 1 and known_columns(row, roles) for row in top):
            named.append(mark)
    if shares[WHITESPACE] < 0.5 and max(shares.values()) == 1:  # the spaces are within its names
        named = [mark for mark in named if mark != WHITESPACE]
    if len(roles) == 1:  # names with spaces and commas are far likelier than further columns
        is_comma_separated = shares[","] == 1 and not any(", " in line for line in lines)
        return named[0] if named else "," if is_comma_separated else "\t"
    spaced = shares[WHITESPACE] >= max(shares["\t"], 0.5)
    if spaced and all(len(row) > 1 and (row[0] + row[1]).isdigit() for row in tables[WHITESPACE]):
        return WHITESPACE  # which also reads a mix of tabs and spaces, and decimal commas
    best = named[0] if named else max(shares, key=lambda mark: shares[mark] * (mark != WHITESPACE))
    if (shares[best] < 0.5 and not named) or (
        best == "\t" and shares[best] < shares[WHITESPACE] == 1
    ):
        return WHITESPACE
    if best == "," and all(re.fullmatch(r"[^\s,]+ +[^\s,]+ +\d+(,\d+)? *", x) for x in lines):
        return WHITESPACE
    return best
