"""Defines what a line of delimited text means: its fields, and whether it is a comment.

``Layout`` says how a table is saved as text. A line that fits ``Layout.row_pattern`` is a *regular*
row. pyarrow parses only such lines, and must agree on them with :func:`split`, which parses all
others.
"""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

from commspark.errors import InputError, quoted_briefly
from commspark.read.columns.names import Columns, describe, may_be_null
from commspark.read.columns.values import NUMBER, possible_numbers
from commspark.read.options import DELIMITERS, WHITESPACE

ANY_COMMENT = r"[ \t]*[#%]"
PLAIN_COMMENT = ANY_COMMENT + r"(?:[ \t#%]|$)"
"""The start of a comment, but not of a hashtag such as ``#spark``, which may begin a row."""
COMMENTS = {"yes": ANY_COMMENT, "no": None, None: PLAIN_COMMENT}
"""The pattern that starts a comment, for each value of the option ``comments``."""
_ATTRIBUTES = re.compile(r"^([^{\n]*[ \t])\{((?:['\"].*)?)\}[ \t]*$", re.MULTILINE)
_MAX_LINES_IN_A_ROW = 100


class Line(NamedTuple):
    """A row: the index of its first line, its text and its fields."""

    at: int
    text: str
    fields: list[str]


def split(line: str, delimiter: str) -> list[str] | None:
    """Return the fields, trimmed outside their quotes, or ``None`` if a quote is left open."""
    if delimiter == WHITESPACE:
        line = line.strip(" \t")
    if '"' not in line:
        if delimiter == WHITESPACE:
            return [field for field in line.replace("\t", " ").split(" ") if field]
        return [field.strip(" \t") for field in line.split(delimiter)]
    fields = []
    for match in _field_pattern(delimiter).finditer(line):
        doubled, escaped, bare, end = match.groups()
        if doubled is not None:
            bare = doubled.replace('""', '"')
        elif escaped is not None:  # as Spark and R write a quote
            bare = re.sub(r'\\(["\\])', r"\1", escaped)
        elif bare.lstrip(" \t").startswith('"') and bare.count('"') % 2:
            return None
        else:
            bare = bare.strip(" \t")
        fields.append(bare)
        if not end:
            break
    return fields


@cache
def _field_pattern(delimiter: str) -> re.Pattern[str]:
    mark = " \t" if delimiter == WHITESPACE else re.escape(delimiter)
    pad = {WHITESPACE: "", "\t": " *"}.get(delimiter, "[ \t]*")
    quoted = r'(?:"([^"]*(?:""[^"]*)*)"|"([^"\\]*(?:\\.[^"\\]*)*)")'
    end = f"[{mark}]" + "+" * (delimiter == WHITESPACE)
    return re.compile(f"(?:{pad}{quoted}{pad}|([^{mark}]*))({end}|\\Z)")


def _field_patterns(delimiter: str, padded: bool) -> tuple[str, str, str, str]:
    """Return patterns for a regular row's separator, padding, non-empty field and any field."""
    spaced = delimiter == WHITESPACE
    marks = " \\t" if spaced else f"\\x{ord(delimiter):02x}"
    blank = " " if delimiter == "\t" else "[ \\t]"
    pad = f"{blank}*" if padded else ""
    word = f'[^"\\n{marks} \\t]+'
    bare = word if spaced else f"{word}(?:{blank}+{word})*"
    text = f'{pad}(?:{bare}|"(?:[^"\\n]+|"")+"){pad}'
    return f"[{marks}]", pad, text, f'(?:{text}|{pad}""{pad}{"" if spaced else "|" + pad})'


def rows(
    lines: list[str], delimiter: str, comment: str | None
) -> Iterator[tuple[int, str, list[str] | None]]:
    """Yield each row as the index of its first line, its text and its fields.

    Empty rows are left out. The fields are ``[]`` for a comment, and ``None`` if a quote never
    closes.
    """
    starts_comment = re.compile(comment or "(?!)").match
    after = 0
    for at, text in enumerate(lines):
        if at < after:
            continue
        if starts_comment(text):
            yield at, text, []
            continue
        fields = split(text, delimiter)
        if fields is None:
            for last in range(at + 1, min(at + _MAX_LINES_IN_A_ROW, len(lines))):
                if '"' in lines[last]:
                    longer = "\n".join(lines[at : last + 1])
                    fields = split(longer, delimiter)
                    if fields is not None:
                        text, after = longer, last + 1
                        break
        if fields is None or any(fields):
            yield at, text, fields


def filled_width(fields: list[str]) -> int:
    """Return the width of a row without the empty fields at its end."""
    width = len(fields)
    while width and not fields[width - 1]:
        width -= 1
    return width


def parse_weight(text: str, mark: str, is_known: bool) -> float:
    """Return the number that a cell holds. ``mark`` is the decimal mark, known or only likely.

    An error's text is a predicate, before which the caller names the row.
    """
    if text.isascii() and text.isdigit():
        return float(text)
    if text.lower() in ("true", "false"):
        return float(text.lower() == "true")
    found = possible_numbers(text)
    if not found:
        raise InputError(
            f"has the weight {quoted_briefly(text)}, which is not a number. Mend it, or pass "
            "--unweighted."
        )
    if len(set(map(str, found.values()))) > 1 and mark not in text and not is_known:
        raise InputError(
            f"has the weight {text}, which may be {found['.']:g} or {found[',']:g}. Pass "
            "--decimal point or --decimal comma."
        )
    return found.get(mark, next(iter(found.values())))


def decimal_mark(texts: Iterable[str], given: str | None, delimiter: str) -> tuple[str, bool]:
    """Return the decimal mark, and whether the user gave it or the numbers prove it."""
    marked = (possible_numbers(text) for text in set(texts) if "," in text or "." in text)
    proven = {mark for found in marked if len(found) == 1 for mark in found}
    proven = {"," if given == "comma" else "."} if given else proven
    return (proven.pop(), True) if len(proven) == 1 else ("," if delimiter == ";" else ".", False)


def has_attributes(line: str) -> bool:
    """Tell whether the line ends in a dict, as networkx writes edge lists."""
    return line.rstrip().endswith("}") and bool(_ATTRIBUTES.search(line))


def attribute_as_field(text: str, name: str | None) -> str:
    """Return the text with each line's dict replaced by its value for ``name``, or by 1."""
    entry = re.compile(f"['\"]{re.escape(name or '')}['\"]: *(?:[\\w.]+\\()?'?([^,')]*)")

    def value(match: re.Match[str]) -> str:
        found = name and entry.search(match[2])
        return match[1] + (found[1] if found else "1")

    return _ATTRIBUTES.sub(value, text)


@dataclass(frozen=True)
class Layout:
    """How a table is saved as delimited text, and which of its columns are read."""

    delimiter: str
    names: tuple[str, ...]
    """The name of each column, which is empty if there is no header."""
    columns: Columns
    above: tuple[str, ...] = ()
    """The lines above the first row: comments, titles and the header."""
    header: str | None = None
    titles: tuple[str, ...] = ()
    comment: str | None = PLAIN_COMMENT
    """A pattern for the start of a comment."""
    decimal: str = "."
    decimal_is_known: bool = False
    """Whether the other mark can only separate thousands."""
    attribute: str | None = None
    """The weight's key if rows end in a networkx dict. It is empty if no weight is read."""
    edges_if_counts: int | None = None
    """The number of edges that the first row declares, if it could be a row of counts."""
    ends_may_be_empty: bool = False
    """Whether a row that lacks an end is read, with a null there, rather than refused."""
    holds_pairs: bool = False
    """Whether the rows are those of ``must_link`` or ``cannot_link``, which have no weights."""

    @property
    def header_may_repeat(self) -> bool:
        """Whether a later line that equals the header is skipped. One like ``a,b`` is an edge."""
        return self.header is not None and max(map(len, self.names)) > 1

    def is_comment(self, line: str) -> bool:
        return bool(self.comment and re.match(self.comment, line))

    def row_pattern(self, padded: bool) -> str:
        """Return the pattern of a regular row, for pyarrow's RE2.

        Such a line has the right width, sound quotes, no empty id, and a plain number as its
        weight. With ``padded``, which is not for a table separated by whitespace, blanks may
        surround a field.
        """
        mark, pad, text, anything = _field_patterns(self.delimiter, padded)
        number = NUMBER.replace("\\.", "\\" + self.decimal)
        if self.decimal == self.delimiter:
            number = "[0-9]+"
        fields = [anything] * len(self.names)
        for role, at in self.columns.items():
            if role == "weight":
                fields[at] = f'{pad}(?:{number}|"{number}"){pad}'
            elif not (may_be_null(role) or self.ends_may_be_empty):
                fields[at] = text
        if self.delimiter == WHITESPACE:
            return mark.join(fields)
        return f"{mark.join(fields)}(?:{mark}{pad})*"

    def __str__(self) -> str:
        if self.attribute is not None:
            weight = f"weight = {self.attribute!r}, or 1" if self.attribute else "no weights"
            return f"a networkx edge list; {weight}"
        words = {mark: word for word, mark in DELIMITERS.items()} | {" ": "whitespace"}
        facts = [f"{words.get(self.delimiter, repr(self.delimiter))}-separated text"]
        facts.append("a header" if self.header else "no header")
        if comments := sum(map(self.is_comment, self.above)):
            facts.append(f"{comments} comment{'s' * (comments > 1)} at the top")
        if self.titles:
            facts.append(
                f"skipped as a title: {', '.join(quoted_briefly(x, 30) for x in self.titles)}"
            )
        if self.decimal == "," and self.decimal_is_known:
            facts.append("decimal commas")
        return f"{', '.join(facts)}; {describe(self.columns, self.names, self.holds_pairs)}"
