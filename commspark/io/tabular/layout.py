"""How a table is saved as text, and so which of its lines are regular rows."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass

from commspark.io.read_options import DELIMITERS, WHITESPACE
from commspark.io.tabular import fields as syntax
from commspark.io.tabular.columns import Columns, describe, may_be_null
from commspark.io.text import shown


@dataclass(frozen=True)
class Layout:
    delimiter: str
    names: tuple[str, ...]
    """One for each column; empty where there is no header."""
    columns: Columns
    above: tuple[str, ...] = ()
    """The lines above the first row: comments, titles and the header."""
    header: str | None = None
    titles: tuple[str, ...] = ()
    comment: str | None = syntax.PLAIN_COMMENT
    """A pattern for the start of a comment."""
    decimal: str = "."
    decimal_is_known: bool = False
    """Whether the other mark can only separate thousands."""
    attribute: str | None = None
    """Where rows end in a networkx dict: the weight's key, or empty for none."""
    edges_if_counts: int | None = None
    """The number of edges, if the first row should be the numbers of vertices and of edges."""
    ends_may_be_empty: bool = False
    """Whether a row that lacks an end is read, with a null there, rather than refused."""
    holds_pairs: bool = False
    """Whether the rows are a rule's pairs, which have no weights."""

    @property
    def header_may_repeat(self) -> bool:
        """Whether the same line further down is the header again. After ``a,b`` it is an edge."""
        return self.header is not None and max(map(len, self.names)) > 1

    def is_comment(self, line: str) -> bool:
        return bool(self.comment and re.match(self.comment, line))

    def row_pattern(self, padded: bool, java: bool = False, ids: Mapping[str, str] = {}) -> str:
        """The lines that pyarrow and Spark may cut into fields themselves, for RE2 or for Java.

        Such a line has the right width, sound quotes, no empty id, and a plain number as its
        weight. ``ids`` narrows the pattern of some roles.
        """
        mark, pad, text, anything = syntax.field_patterns(self.delimiter, padded, java)
        values = {**ids, "weight": syntax.NUMBER.replace("\\.", "\\" + self.decimal)}
        if self.decimal == self.delimiter:
            values["weight"] = "[0-9]+"
        fields = [anything] * len(self.names)
        for role, at in self.columns.items():
            value = values.get(role)
            if value is not None:
                fields[at] = f'{pad}(?:{value}|"{value}"){pad}'
            elif not (may_be_null(role) or self.ends_may_be_empty):
                fields[at] = text
        if self.delimiter == WHITESPACE:
            return "[ \\t]*" * padded + mark.join(fields) + "[ \\t]*" * padded
        return f"{mark.join(fields)}(?:{mark}{pad})*{'+' * java}"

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
            facts.append(f"skipped as a title: {', '.join(shown(x, 30) for x in self.titles)}")
        if self.decimal == "," and self.decimal_is_known:
            facts.append("decimal commas")
        return f"{', '.join(facts)}; {describe(self.columns, self.names, self.holds_pairs)}"
