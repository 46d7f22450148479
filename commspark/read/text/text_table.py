"""Reads a table that is saved as text, on the driver or on Spark's executors.

Ids are kept as they are written. So a warning points out a *slip*: an id that seems mistyped, such
as ``ann`` beside ``Ann``, or ``n/a`` among integers.
"""

from __future__ import annotations

import logging
import re
import unicodedata
from collections.abc import Iterator
from typing import Any
from urllib.parse import unquote

import pyarrow as pa
import pyarrow.compute as pc

from commspark.core.columns import with_column
from commspark.core.ids import compound
from commspark.core.ids.compound import compound_roles
from commspark.core.ids.parsing import PLAIN_INTEGER, text_roles_of
from commspark.errors import quoted_briefly
from commspark.read.columns.likely_mistakes import check_count
from commspark.read.columns.names import EDGES, Roles, is_key, may_be_null
from commspark.read.fileset import FileSet, Part
from commspark.read.options import ReadOptions
from commspark.read.text import delimited, json_lines
from commspark.read.text.json_lines import JsonLayout
from commspark.read.text.lines import first_lines
from commspark.read.text.sniff import sniff
from commspark.read.text.syntax import Layout

DRIVER_BYTES = 2 << 20
"""The most text that the driver reads by itself, which it does before Spark could start a job."""
_CHECKED_PARTS = 4

_CHECKED_ROWS = 10_000
_FLOAT = re.compile(r"\d{1,15}(\.\d+|(\.\d+)?[eE][+-]\d\d?)")

log = logging.getLogger("commspark")


class TextTable:
    """An input of delimited text or JSON Lines, with the layout that its first part shows."""

    def __init__(self, files: FileSet, kind: str, roles: Roles, options: ReadOptions) -> None:
        self.files, self.roles, self.options = files, roles, options
        self.is_small = files.unpacked_size <= DRIVER_BYTES
        first = files.first
        self.layout: Layout | JsonLayout
        if kind == "jsonl":
            self.layout = json_lines.sniff(first, roles, options)
        else:
            self.layout = sniff(first_lines(first, options), roles, options, first.path)

    def batches(self, parts: list[Part]) -> Iterator[pa.Table]:
        """Yield the rows of some parts, read on this machine in bounded memory."""
        if isinstance(self.layout, JsonLayout):
            return json_lines.read_batches(parts, self.layout, self.options.encoding)
        first = self.files.first
        return delimited.read_batches(parts, self.layout, self.roles, self.options, first)

    def checked_batches(self) -> Iterator[pa.Table]:
        """Yield all the rows. Warn of slips in the first batch with text, and of an odd count."""
        checked: set[bool] = set()  # holds True after the ``by`` columns, False after the ids
        rows = 0
        for batch in self.batches(self.files.parts):
            rows += len(batch)
            texts = [
                role
                for role in text_roles_of(batch) - {"side"}
                if is_key(role) or not may_be_null(role)
            ]
            for are_keys in set(map(is_key, texts)) - checked:
                checked.add(are_keys)
                columns = batch.select([x for x in batch.column_names if is_key(x) == are_keys])
                warn_of_slips(columns, self.files.path, self.options.bipartite)
            yield self._with_compound_ids(batch)
        self._check_count(rows)

    def read_on_executors(self, spark: Any) -> Any:
        """Return a lazy DataFrame, or ``None`` if the text is small or Spark cannot read it."""
        if self.is_small:
            return None
        from commspark.read.text import on_executors

        parts = self.files.parts
        if isinstance(self.layout, Layout) and not self._parts_are_alike(self.layout):
            return None
        start = next(filter(len, self.batches(parts)), None)
        text = set() if start is None else text_roles_of(start)
        text |= set(EDGES) if text & set(EDGES) and not self.options.bipartite else set()
        found = on_executors.read(spark, parts, self.layout, text, self.options, self._check_part)
        if found is None:
            return None
        if text:
            warn_of_slips(start, self.files.path, self.options.bipartite)
        self._check_count(found[1])
        return self._with_compound_ids(found[0])

    def _with_compound_ids(self, table: Any) -> Any:
        table = compound.with_compound_ids(
            table, self.layout.names, self.layout.columns, self.options
        )
        if isinstance(table, pa.Table):  # a batch is small, and its other text has this type too
            for role in compound_roles(self.layout.columns):
                table = with_column(table, role, table[role].cast(pa.string()))
        return table

    def _check_count(self, rows: int) -> None:
        path, layout = self.files.path, self.layout
        if not (rows or self.options.holds_pairs):
            log.warning("%s has no rows.", path)
        if self.roles != EDGES or not isinstance(layout, Layout):
            return
        if declared := re.search(r"(?im)^#.*\bedges: *([0-9]{1,18})\b", "\n".join(layout.above)):
            check_count(int(declared[1]), rows, path)  # as SNAP writes it
        if layout.edges_if_counts == rows - 1:
            log.warning(
                "%s: the first row is read as an edge, but may be the numbers of vertices and "
                "edges. If so, pass --skip-rows %d.",
                *(path, len(layout.above) + 1),
            )

    def _parts_are_alike(self, first: Layout) -> bool:
        """Tell whether the parts share the first one's layout, by which Spark reads them all.

        Usually only the smallest are checked, since a stray file is most likely among them.
        """
        others = sorted(self.files.parts[1:], key=lambda part: part.size)
        by_position = bool(self.options.skip_rows)  # but Spark can skip a line only by its text
        for part in others if by_position else others[:_CHECKED_PARTS]:
            own = delimited.layout_of_part(part, first, self.roles, self.options)
            if own.columns != first.columns or own.header not in (first.header, None):
                return False
            if by_position and own.above != first.above:
                return False
        return True

    def _check_part(self, uri: str) -> None:
        """Read the part that Spark could not, so that it fails early if it is malformed."""
        log.info("%s has lines that Spark cannot read, so the driver reads the input", uri)
        parts, name = self.files.parts, unquote(uri).rsplit("/", 1)[-1]
        if len(parts) > 1:
            for _ in self.batches([part for part in parts if part.path.endswith(name)]):
                pass


def warn_of_slips(batch: pa.Table, path: str, bipartite: bool) -> None:
    """Warn of a slip in a batch's ids, communities or keys.

    The two sides of a bipartite graph are checked apart, and so a column ``id``, which mixes them,
    is not checked.
    """
    ids = [("src",), ("dst",)] if bipartite else [("src", "dst"), ("id",)]
    for roles in (*ids, ("community",), *((x,) for x in batch.column_names if is_key(x))):
        columns = [batch[role] for role in roles if role in batch.column_names]
        columns = [some for x in columns for some in (x[:_CHECKED_ROWS], _first_non_integer(x))]
        texts = {str(x): None for c in columns for x in pc.unique(c).drop_null().to_pylist()}
        if slip := _describe_slip(list(texts)):
            log.warning("%s has %s", path, slip)


def _first_non_integer(column: pa.ChunkedArray) -> pa.ChunkedArray:
    """Return the first value that is no integer. It may lie far down, as a row of totals does."""
    if column.type != pa.string():
        return column[:0]
    return column.filter(pc.invert(pc.match_substring_regex(column, f"^({PLAIN_INTEGER})$")))[:1]


def _describe_slip(texts: list[str]) -> str | None:
    seen: dict[str, str] = {}
    for text in texts:
        other = seen.setdefault(_loose_form(text), text)
        if other != text and any(map(str.isalnum, text)):
            pair = " and ".join(ascii(name[:60]) for name in (other, text))
            return f"both {pair}, which stay apart. If they mean the same, spell them alike."
    odd = [text for text in texts if not re.fullmatch(PLAIN_INTEGER, text)]
    if odd and (len(odd) * 3 <= len(texts) or all(map(_is_whole_float, odd))):
        return (
            f"{quoted_briefly(odd[0])}, which is not a plain integer, so its column is read as "
            "text."
        )
    return None


def _loose_form(text: str) -> str:
    """Return a form that is equal for ids that look alike, such as ``1`` and ``1.0``."""
    if _is_whole_float(text):
        return str(int(float(text)))
    plain = unicodedata.normalize("NFKC", text).replace("\u2019", "'")
    return plain.strip().rstrip(".").casefold()


def _is_whole_float(text: str) -> bool:
    return bool(_FLOAT.fullmatch(text)) and float(text).is_integer()
