"""Reads delimited text, such as CSV, on one machine.

pyarrow parses every block of regular rows (see :mod:`commspark.read.text.syntax`). A block with
anything unusual in it is read line by line instead, which gives the same rows, or the number of the
line that is wrong. A *part* is one file of an input.
"""

from __future__ import annotations

import logging
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import takewhile
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv

from commspark.core.columns import table_of
from commspark.core.ids.parsing import empty_table, typed_table, with_nulls
from commspark.errors import InputError, quoted_briefly
from commspark.read.columns.names import (
    EDGES,
    Roles,
    cure_for_empty_cell,
    declared_id_set,
    may_be_null,
)
from commspark.read.fileset import CHUNK_BYTES, Part
from commspark.read.options import WHITESPACE, ReadOptions
from commspark.read.text import syntax
from commspark.read.text.header import has_header, is_named
from commspark.read.text.lines import MAX_LINE_BYTES, Block, blocks, first_lines, in_parallel
from commspark.read.text.sniff import MAX_COLUMNS, sniff
from commspark.read.text.syntax import Layout

_MAX_COUNTED_FAULTS = 1000
SKIPPED_WARNING = (
    "%s: %d of the lines among the rows are comments or repeat the header, and are skipped%s. "
    "--comments no reads comments as rows."
)

log = logging.getLogger("commspark")


Batch = tuple[pa.Table, list[int]]
"""A block's rows, and the numbers of its lines that were comments or a repeated header."""


def read_batches(
    parts: list[Part], layout: Layout, roles: Roles, options: ReadOptions, first: Part
) -> Iterator[pa.Table]:
    """Yield the rows of the parts in bounded memory. ``layout`` is that of the part ``first``."""
    yield empty_table(layout.columns)
    for part in parts:
        own = layout if part == first else layout_of_part(part, layout, roles, options)
        below = _skip_lines(_with_whole_rows(blocks(part, options.encoding)), len(own.above))
        count, example = 0, 0
        for table, skipped in in_parallel(Parser(own, part.path, options).parse, below):
            count, example = count + len(skipped), example or next(iter(skipped), 0)
            yield table
        if count:
            log.warning(SKIPPED_WARNING, part.path, count, f" (the first is line {example})")


def layout_of_part(part: Part, first: Layout, roles: Roles, options: ReadOptions) -> Layout:
    """Return a later part's layout, and raise if it is not of the same table as the first.

    The part may repeat the top lines of the first, have a header of its own, or have none.
    """
    lines = first_lines(part, options)
    if first.header and tuple(lines[: len(first.above)]) == first.above:
        return first
    rows = [row for *_, row in syntax.rows(lines[:200], first.delimiter, first.comment) if row]
    tops = range(min(len(first.titles) + 1, len(rows)))
    unsure = replace(options, header="no" if options.header == "no" else None)
    if not options.skip_rows and not any(
        has_header(rows[at], rows[at + 1 :], roles, unsure) for at in tops
    ):
        same = takewhile(lambda line: first.is_comment(line) and line in first.above, lines)
        return replace(first, above=tuple(same))
    own = sniff(lines, roles, replace(options, warns=False), part.path)
    alike = own.names == first.names or is_named(list(own.names), roles, options)
    if own.columns.keys() != first.columns.keys() or not alike:
        raise InputError(
            f"{part.path} has the header {quoted_briefly(own.header or '')}, but the first part "
            f"has {quoted_briefly(first.header or '')}. Name only the parts of one table, as in "
            "'edges*.csv'."
        )
    if options.warns and _declared_id_sets(own) != _declared_id_sets(first):
        log.warning(
            "%s declares other sets of ids than the first part, %s, but equal ids are read as one "
            "vertex. If the sets have ids in common, read each file by itself.",
            *(part.path, quoted_briefly(first.header or "")),
        )
    return own


def _declared_id_sets(layout: Layout) -> list[str | None]:
    return [declared_id_set(layout.names[at]) for x, at in layout.columns.items() if x in EDGES]


def _with_whole_rows(source: Iterator[Block]) -> Iterator[Block]:
    """Yield the blocks, with each that ends inside quotes extended by the next."""
    for block in source:
        while b'"' in block.data and block.data.count(b'"') % 2:
            more = next(source, None) if len(block.data) < MAX_LINE_BYTES else None
            if more is None:
                break
            block = Block(block.data + more.data, block.line, block.lines + more.lines)
        yield block


def _skip_lines(source: Iterator[Block], lines: int) -> Iterator[Block]:
    for block in source:
        skip = lines + 1 - block.line
        if skip <= 0:
            yield block
        elif skip < block.lines:
            yield Block(block.data.split(b"\n", skip)[-1], lines + 1, block.lines - skip)


class Parser:
    """Turns the blocks of one part into tables. Several threads call ``parse`` at once.

    Without ``rows_may_span_lines``, a quote that does not close on its own line is an error.
    """

    def __init__(
        self, layout: Layout, path: str, options: ReadOptions, rows_may_span_lines: bool = True
    ) -> None:
        self.layout, self.path, self.warned = layout, path, False
        self.rows_may_span_lines = rows_may_span_lines
        self.header = layout.header if layout.header_may_repeat else None
        self.comment = re.compile(f"(?m)\n{layout.comment}".encode())
        self.cure = "" if layout.header or options.skip_rows else " --skip-rows skips top lines."

    def parse(self, block: Block) -> Batch:
        data = block.data
        if self.layout.attribute is not None:
            data = syntax.attribute_as_field(data.decode(), self.layout.attribute).encode()
        if data.isspace():
            return empty_table(self.layout.columns), []
        table = None
        if not self._has_lines_to_skip(data):
            table = self._regular(data)
            if table is None and self.layout.delimiter == WHITESPACE and b'"' not in data:
                table = self._regular(_squeezed(data))
        return self._line_by_line(block, data) if table is None else (table, [])

    def _has_lines_to_skip(self, data: bytes) -> bool:
        may_have_comments = self.layout.comment and (b"#" in data or b"%" in data)
        if may_have_comments and self.comment.search(b"\n" + data):
            return True
        return self.header is not None and self.header.encode() + b"\n" in data

    def _regular(self, data: bytes) -> pa.Table | None:
        """Parse with pyarrow, or return ``None`` if a line is not a regular row."""
        layout, delimiter, quoted = self.layout, self.layout.delimiter, b'"' in data
        if delimiter == WHITESPACE and b"\t" in data:
            if b" " in data:
                return None
            delimiter = "\t"
        # pyarrow cannot tell padding inside quotes from padding outside.
        padded = not quoted and layout.delimiter != WHITESPACE
        padded = padded and any(pad.encode() in data for pad in " \t" if pad != delimiter)
        first = syntax.split(data[: data.find(b"\n")].decode(), layout.delimiter) or []
        names = [str(at) for at in range(max(len(layout.names), len(first[:MAX_COLUMNS])))]
        buffers = [None, pa.py_buffer(np.array([0, len(data)], np.int32)), pa.py_buffer(data)]
        whole = pa.Array.from_buffers(pa.binary(), 1, buffers)
        with suppress(pa.ArrowInvalid):
            pattern = f"^(?:(?:{layout.row_pattern(padded)})?\\n)*$"
            if not pc.match_substring_regex(whole, pattern)[0].as_py():
                return None
            table = csv.read_csv(
                pa.BufferReader(data),
                csv.ReadOptions(column_names=names, use_threads=False, block_size=len(data) + 1),
                csv.ParseOptions(delimiter=delimiter, quote_char='"' if quoted else False),
                csv.ConvertOptions(
                    column_types=dict.fromkeys(names, pa.string()),
                    include_columns=[names[at] for at in layout.columns.values()],
                    check_utf8=False,
                ),
            )
            columns = {}
            for role, column in zip(layout.columns, table.columns):
                texts = pa.concat_arrays(column.chunks)
                texts = pc.ascii_trim(texts, " \t") if padded else texts
                if role == "weight" and layout.decimal == ",":
                    texts = pc.replace_substring(texts, ",", ".")
                columns[role] = texts.cast(pa.float64()) if role == "weight" else with_nulls(texts)
            return table_of(**columns)
        return None

    def _line_by_line(self, block: Block, data: bytes) -> Batch:
        """Parse in Python. If rows are bad, raise an error that shows the first and counts them."""
        layout = self.layout
        values: dict[str, list[Any]] = {role: [] for role in layout.columns}
        skipped, faults = [], []
        lines = data.decode().split("\n")
        for at, text, row in syntax.rows(lines, layout.delimiter, layout.comment):
            if not self.rows_may_span_lines and (row is None or "\n" in text):
                raise InputError(f"{self.path} has a quote that does not close on its line.")
            if row == [] or text == self.header:
                skipped.append(block.line + at)
                continue
            if "\n" in text and not self.warned and self._encloses_rows(text):
                self.warned = True
                log.warning(
                    "%s, line %d: the quotes in %s enclose lines that look like rows, and make "
                    "one row of them. If they are rows, remove the quotes.",
                    *(self.path, block.line + at, quoted_briefly(text)),
                )
            try:
                for role, value in self._values(self._with_empty_ends(text, row)).items():
                    values[role].append(value)
            except InputError as fault:
                if layout.comment and re.match(syntax.ANY_COMMENT, text) and not self._fits(row):
                    skipped.append(block.line + at)
                else:
                    faults.append(f"line {block.line + at}: {quoted_briefly(text)} {fault}")
                    if len(faults) == _MAX_COUNTED_FAULTS:
                        break
        if faults:
            whole = block.line == len(layout.above) + 1 and len(data) < CHUNK_BYTES / 2
            least = "" if whole and len(faults) < _MAX_COUNTED_FAULTS else "at least "
            count = f"{least}{len(faults)} bad row{'s' * (len(faults) > 1)}"
            raise InputError(f"{self.path}, {faults[0]} The file has {count}.")
        return typed_table(values), skipped

    def _encloses_rows(self, text: str) -> bool:
        """Tell whether each line of a row with quoted line breaks would be a row by itself."""
        lines = text.replace('"', "").split("\n")
        return all(self._fits(syntax.split(x, self.layout.delimiter)) for x in lines if x.strip())

    def _fits(self, row: list[str] | None) -> bool:
        """Tell whether a row has as many fields as the table, apart from empty ones at its end."""
        return row is not None and syntax.filled_width(row) <= len(self.layout.names) <= len(row)

    def _with_empty_ends(self, text: str, row: list[str] | None) -> list[str] | None:
        """Split a row at each tab if that shows an empty end, which a run of tabs would hide."""
        if self.layout.delimiter != WHITESPACE or self._fits(row):
            return row
        fields = syntax.split(text, "\t") or []
        return fields if self._fits(fields) and self._lacks_an_end(fields) else row

    def _lacks_an_end(self, row: list[str]) -> bool:
        return any(not row[at] for role, at in self.layout.columns.items() if role in EDGES)

    def _values(self, row: list[str] | None) -> dict[str, Any]:
        """Return each role's value. An error's text is a predicate, to follow the quoted row."""
        if row is None:
            raise InputError("opens a quote that does not close. Close it, or double it.")
        if not self._fits(row):
            raise InputError(
                f"has {len(row)} field{'s' * (len(row) > 1)}, not {len(self.layout.names)}. Mend "
                f"the row, or name the separator with --delimiter.{self.cure}"
            )
        values: dict[str, Any] = {role: row[at] for role, at in self.layout.columns.items()}
        if self.layout.ends_may_be_empty and self._lacks_an_end(row):
            return values | ({"weight": 0.0} if "weight" in values else {})  # it will be left out
        for role, text in values.items():
            if not (text or may_be_null(role)):
                cure = cure_for_empty_cell(role)
                raise InputError(f"has an empty (null) {role}. Fill it in, or {cure}")
        if "weight" in values:
            mark, is_known = self.layout.decimal, self.layout.decimal_is_known
            values["weight"] = syntax.parse_weight(values["weight"], mark, is_known)
        return values


def _squeezed(data: bytes) -> bytes:
    """Return the lines with one space between fields, and none at either end."""
    data = data.replace(b"\t", b" ")
    while b"  " in data:
        data = data.replace(b"  ", b" ")
    return data.replace(b" \n", b"\n").replace(b"\n ", b"\n").lstrip(b" ")
