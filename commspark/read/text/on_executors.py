"""Reads large text files on Spark's executors.

Spark cuts the files into lines, and its tasks hand them to the same parsers that the driver uses.
A first pass counts the rows and finds which ids are integers. If it meets a line that is malformed,
or that cannot be read apart from the rest of its file, the caller turns to the driver's reader. So
both engines give the same rows and the same errors.

A *part* is one file of an input, and its *tops* are its titles and header. A column's *role* is
what it is read as, such as ``src`` or ``weight``.
"""

from __future__ import annotations

import codecs
import logging
import os
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import partial, reduce
from typing import Any
from urllib.parse import unquote

import pyarrow as pa
import pyarrow.compute as pc

from commspark.core.ids.parsing import text_roles_of
from commspark.errors import InputError
from commspark.read.columns.names import may_be_null
from commspark.read.fileset import Part
from commspark.read.options import ReadOptions
from commspark.read.text import delimited, json_lines
from commspark.read.text.json_lines import JsonLayout
from commspark.read.text.lines import MAX_LINE_BYTES, Block, encoding_of, first_bytes
from commspark.read.text.syntax import Layout
from commspark.spark.runtime.session import check_workers
from commspark.spark.runtime.transfer import spark_schema
from commspark.spark.runtime.worker import map_in_arrow
from commspark.storage.filesystem.base import spark_reader

_HEADER_WORD = (
    r"(?i)^\W*(src|dst|source|target|from|to|id|node|vertex|community|label|name)"
    r"([_ ]?(node|id))*[_ ]?[12]?\W*$"
)
_ONLY_FOR_THE_DRIVER = (b"\0", b"\x1a", codecs.BOM_UTF8)  # which it refuses or removes
_COUNTS = pa.schema({"what": pa.string(), "number": pa.int64()})

log = logging.getLogger("commspark")


class _NeedsDriver(InputError):
    """A line cannot be read apart from the rest of its file."""


@dataclass(frozen=True)
class _LineParser:
    """Parses lines on an executor, which does not know where in their files they stand."""

    layout: Layout | JsonLayout
    options: ReadOptions
    has_several_parts: bool

    def parse(self, lines: pa.Array) -> tuple[pa.Table, Counter[str]]:
        """Return the rows, and the numbers of "tops" and "comments" that were skipped.

        A null stands for a line that is too long. Raises ``InputError`` if any line needs the
        driver.
        """
        layout, path = self.layout, "The input"
        if lines.null_count:
            raise _NeedsDriver
        lines = lines.cast(pa.large_binary())
        if isinstance(layout, JsonLayout):
            return json_lines.parse(layout, path, _as_block(lines)), Counter()
        # The parser would skip the comments above the header too, but far more slowly.
        rows = _without(lines, _tops(layout))
        rest = _without(rows, list(filter(layout.is_comment, layout.above)))
        parser = delimited.Parser(layout, path, self.options, rows_may_span_lines=False)
        table, skipped = parser.parse(_as_block(rest))
        if self.has_several_parts and _may_hold_a_header(table, layout):
            raise _NeedsDriver
        comments = len(rows) - len(rest) + len(skipped)
        return table, Counter(tops=len(lines) - len(rows), comments=comments)


def read(
    spark: Any,
    parts: list[Part],
    layout: Layout | JsonLayout,
    text_roles: set[str],
    options: ReadOptions,
    check_part: Callable[[str], None],
) -> tuple[Any, int] | None:
    """Return the table and its number of rows, or ``None`` if the driver must read it.

    ``text_roles`` are those that the first rows have shown not to be integers. ``check_part`` is
    called with the path of a part that needs the driver, and raises if the part is malformed.
    """
    if not _can_read(parts, options.encoding):
        return None
    check_workers(spark)
    lines = spark_reader(spark).text([part.filesystem.spark_literal(part.path) for part in parts])
    lines = lines.selectExpr(
        f"CAST(if(octet_length(value) <= {MAX_LINE_BYTES}, value, NULL) AS BINARY) AS line",
        "_metadata.file_path",
    )
    parser = _LineParser(layout, options, len(parts) > 1)
    counts, refused = _first_pass(lines, parser, parts)
    if refused:
        check_part(min(refused))
        return None
    if isinstance(layout, Layout) and not _skips_only_tops(counts, layout, len(parts)):
        return None
    late = {role for role in layout.columns if counts[role]} - text_roles
    if late_ids := [role for role in late if not may_be_null(role)]:
        log.warning(
            "Below its first rows, the input has a value in %s that is not a plain integer, so the "
            "column is read as text.",
            min(late_ids),
        )
    types = {"weight": pa.float64()} | dict.fromkeys(text_roles | late, pa.string())
    schema = pa.schema({role: types.get(role, pa.int64()) for role in layout.columns})
    table = map_in_arrow(lines.select("line"), partial(_rows, parser, schema), spark_schema(schema))
    return table, counts["rows"]


def _can_read(parts: list[Part], encoding: str | None) -> bool:
    """Tell whether Spark can read the parts: they must be UTF-8, and plain or gzipped.

    Spark tells compression from a file's name, and its bzip2 misses a truncation.
    """
    first = parts[0]
    if encoding_of(first_bytes(first), encoding) not in (None, "utf-8"):
        return False
    suffix = {None: "", "gzip": ".gz"}.get(first.compression)
    packed = re.compile(r"(\.(gz|gzip|bz2|zst|zstd|deflate|lz4|snappy))?$", re.IGNORECASE)
    return all(
        part.is_seen_by_spark and packed.findall(part.path)[0][0] == suffix for part in parts
    )


def _first_pass(
    lines: Any, parser: _LineParser, parts: list[Part]
) -> tuple[Counter[str], list[str]]:
    """Return the totals of :func:`_count`, and the paths of the parts that need the driver."""
    counted = map_in_arrow(lines, partial(_count, parser), spark_schema(_COUNTS))
    try:
        found = counted.collect()
    except Exception as error:
        # A damaged archive fails the job. Only Spark 4 has the file's name in its trace.
        named = [part for part in parts if os.path.basename(part.path) in unquote(str(error))]
        for part in named or (parts if re.search("(EOF|IO|Zip)Exception", str(error)) else []):
            if part.compression:
                for _ in part.chunks():
                    pass
        raise
    counts: Counter[str] = Counter()
    for what, number in found:
        counts[what] += number or 0
    return counts, [what for what, number in found if number is None]


def _count(parser: _LineParser, batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
    """Count a task's "rows", "tops" and "comments", and each role's batches that hold text.

    If a line needs the driver, yield instead the path of its file, with a null for a number.
    """
    counts: Counter[str] = Counter()
    for batch in batches:
        try:
            table, skipped = parser.parse(batch["line"])
        except InputError:
            yield _as_batch({_refused_path(parser, batch): None})
            return
        counts.update(skipped + Counter(text_roles_of(table)), rows=len(table))
    yield _as_batch(dict(counts))


def _refused_path(parser: _LineParser, batch: pa.RecordBatch) -> str:
    """Return the path of the first file in a refused batch that has lines for the driver."""
    *others, last = pc.unique(batch["file_path"]).to_pylist()
    for path in others:
        try:
            parser.parse(batch["line"].filter(pc.equal(batch["file_path"], path)))
        except InputError:
            return path
    return last


def _as_batch(counts: dict[str, int | None]) -> pa.RecordBatch:
    return pa.record_batch([list(counts), list(counts.values())], schema=_COUNTS)


def _rows(
    parser: _LineParser, schema: pa.Schema, batches: Iterable[pa.RecordBatch]
) -> Iterator[pa.RecordBatch]:
    for batch in batches:
        try:
            table = parser.parse(batch["line"])[0].cast(schema)
        except (InputError, pa.ArrowInvalid):
            raise InputError(
                "The input changed while it was being read. Wait until nothing writes to it, and "
                "run the job again."
            ) from None
        yield from table.to_batches()


def _without(lines: pa.Array, unwanted: list[str]) -> pa.Array:
    if not unwanted:
        return lines
    return lines.filter(pc.invert(pc.is_in(lines, pa.array(unwanted).cast(lines.type))))


def _as_block(lines: pa.Array) -> Block:
    """Join lines. Refuse bytes that the driver would repair, since it judges by the whole file."""
    as_list = pa.LargeListArray.from_arrays([0, len(lines)], lines)
    data = pc.binary_join(as_list, pa.scalar(b"\n", lines.type))[0].as_py() + b"\n"
    if any(mark in data for mark in _ONLY_FOR_THE_DRIVER):
        raise _NeedsDriver
    if not data.isascii() and data.decode(errors="ignore").encode() != data:
        raise _NeedsDriver
    return Block(data, 1, len(lines))


def _may_hold_a_header(table: pa.Table, layout: Layout) -> bool:
    """Tell whether a row's ids all look like names of columns.

    A later part may spell or order its header in its own way.
    """
    ids = [table[role] for role in layout.columns if role != "weight" and not may_be_null(role)]
    if any(column.type != pa.string() for column in ids):
        return False
    names = pa.array([name for name in layout.names if len(name) > 1], pa.string())
    are_names = (pc.or_(pc.is_in(x, names), pc.match_substring_regex(x, _HEADER_WORD)) for x in ids)
    return bool(pc.any(reduce(pc.and_, are_names)).as_py())


def _skips_only_tops(counts: Counter[str], layout: Layout, parts: int) -> bool:
    """Tell whether no row was taken for a top, and warn of lines skipped among the rows.

    A task knows the tops by their text, not their position, so it would drop an equal row too.
    """
    tops = len(_tops(layout))
    if tops > layout.header_may_repeat and counts["tops"] != tops * parts:
        return False
    above = sum(bool(line.strip()) for line in layout.above) * parts
    if (skipped := counts["tops"] + counts["comments"] - above) > 0:
        log.warning(delimited.SKIPPED_WARNING, "The input", skipped, "")
    return True


def _tops(layout: Layout) -> list[str]:
    """Return the lines of the titles and the header."""
    return [line for line in layout.above if line.strip() and not layout.is_comment(line)]
