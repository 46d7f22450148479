"""Reads large text files on Spark's executors.

One pass finds whether the ids are integers, and whether every line is regular (see
:mod:`commspark.read.text.syntax`). If one is not, the caller turns to the driver's reader, so both
engines give the same rows and the same errors. The *tops* are a file's titles and header.
"""

from __future__ import annotations

import logging
import operator
import os
import re
from collections import Counter
from collections.abc import Callable
from functools import reduce
from typing import Any, NamedTuple
from urllib.parse import unquote

from pyspark.sql import functions as F

from commspark.core.ids.parsing import PLAIN_INTEGER
from commspark.read.columns.names import EDGES, may_be_null
from commspark.read.columns.values import NUMBER
from commspark.read.fileset import Part
from commspark.read.options import WHITESPACE
from commspark.read.text.delimited import SKIPPED_WARNING
from commspark.read.text.json_lines import JsonLayout
from commspark.read.text.lines import MAX_LINE_BYTES, encoding_of, first_bytes
from commspark.read.text.syntax import ANY_COMMENT, NOT_FOR_SPARK, Layout, field_patterns
from commspark.storage.filesystem.base import spark_reader

_HEADER_WORD = (
    "(?i:\\W*(src|dst|source|target|from|to|id|node|vertex|community|label|name)"
    "([_ ]?(node|id))*[_ ]?[12]?\\b)"
)

log = logging.getLogger("commspark")


class _LineExpressions(NamedTuple):
    """Spark expressions that classify a line and extract its values."""

    values: dict[str, Any]
    """Each role's text."""
    kind: Any
    """One of "row", "top", "comment" and "empty"."""
    is_regular: Any
    is_simple: Any
    """A quick test for the rows that need no other, which are nearly all of most files."""


def read(
    spark: Any,
    parts: list[Part],
    layout: Layout | JsonLayout,
    text_roles: set[str],
    encoding: str | None,
    check_part: Callable[[str], None],
) -> tuple[Any, int] | None:
    """Return the table and its number of rows, or ``None`` if the driver must read it.

    ``text_roles`` are those that the first rows have shown not to be integers. ``check_part`` is
    called with the path of a part that has an irregular line, and raises if the part is malformed.
    """
    if not _can_read(parts, encoding) or getattr(layout, "attribute", None) is not None:
        return None
    lines = spark_reader(spark).text([part.filesystem.spark_literal(part.path) for part in parts])
    lines = lines.select("value", F.col("_metadata.file_path"))
    if isinstance(layout, JsonLayout):
        lines, exprs = _json(lines, layout)
    else:
        exprs = _delimited(layout, text_roles, len(parts))
    ids = [role for role in layout.columns if role != "weight"]
    counts: Counter[str] = Counter()
    integers = sorted(set(ids) - text_roles)
    for kind, count, path in _count_kinds_of_line(lines, exprs, integers, parts):
        if kind == "irregular":
            check_part(path)
            return None
        counts.update(dict.fromkeys(kind.split(), count))
    if isinstance(layout, Layout) and not _skips_only_tops(counts, layout, len(parts)):
        return None
    if late := {role for role in ids if counts[role] and not may_be_null(role)}:
        log.warning(
            "Below its first rows, the input has a value in %s that is not a plain integer, so the "
            "column is read as text.",
            min(late),
        )
    text_roles = text_roles | {role for role in ids if counts[role]}
    types = {"weight": "double"} | {x: "string" if x in text_roles else "long" for x in ids}
    rows = lines.where(exprs.kind == "row").select([x.alias(r) for r, x in exprs.values.items()])
    typed = (f"try_cast({role} AS {types[role]}) AS {role}" for role in layout.columns)
    return rows.selectExpr(*typed), counts["row"]


def _skips_only_tops(counts: Counter[str], layout: Layout, parts: int) -> bool:
    """Tell whether no row was taken for a top, and warn of lines skipped among the rows.

    Spark knows the tops by their text, not their position, so it would drop an equal row too.
    """
    tops = len(_tops(layout))
    if tops > layout.header_may_repeat and counts["top"] != tops * parts:
        return False
    skipped = counts["top"] + counts["comment"] - sum(bool(x.strip()) for x in layout.above) * parts
    if skipped > 0:
        log.warning(SKIPPED_WARNING, "The input", skipped, "")
    return True


def _tops(layout: Layout) -> list[str]:
    """Return the lines of the titles and the header."""
    return [line for line in layout.above if line.strip() and not layout.is_comment(line)]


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


def _delimited(layout: Layout, text_roles: set[str], parts: int) -> _LineExpressions:
    line = F.col("value")
    mark, _, _, field = field_patterns(layout.delimiter, padded=True, java=True)
    is_comment = line.rlike(f"^{layout.comment}") if layout.comment else F.lit(False)
    is_top = line.isin(_tops(layout)) if _tops(layout) else F.lit(False)
    kind = F.when(is_comment, "comment").when(is_top, "top")
    kind = kind.when(line.rlike(f"^(?:[ \\t]|{mark})*+\\z"), "empty").otherwise("row")

    # Java splits at one escaped character without compiling a pattern for each line.
    plain = F.split(line, "\\" + layout.delimiter)
    if layout.delimiter == WHITESPACE:
        plain = F.array_remove(F.split(F.replace(line, F.lit("\t"), F.lit(" ")), " "), "")
    quoted = F.regexp_extract_all(line, F.lit(f"({field})(?:{mark}|\\z)"), 1)
    fields = F.when(line.contains('"'), quoted).otherwise(plain)
    values = {role: _unquoted(F.get(fields, at)) for role, at in layout.columns.items()}
    ids = [value for role, value in values.items() if role != "weight" and not may_be_null(role)]
    nullable = [x for x in values if may_be_null(x) or (x in EDGES and layout.ends_may_be_empty)]
    values.update({role: F.when(values[role] != "", values[role]) for role in nullable})
    if "weight" in values and layout.decimal == ",":
        values["weight"] = F.translate(values["weight"], ",", ".")

    is_regular = line.rlike(f"^{layout.row_pattern(True, java=True)}\\z")
    integers = dict.fromkeys(set(layout.columns) - text_roles, "(?:0|[1-9][0-9]{0,17}+)")
    simple = f"(?!{ANY_COMMENT})" + layout.row_pattern(True, java=True, ids=integers)
    if parts > 1:  # a later part may spell or order its header in its own way
        names = [name for name in layout.names if len(name) > 1] or [""]
        are_names = [x.isin(names) | x.rlike(f"^{_HEADER_WORD}\\W*$") for x in ids]
        is_regular &= ~reduce(operator.and_, are_names)
        simple = f"(?!(?:.*?{mark})?{_HEADER_WORD})" * bool(text_roles) + simple
    is_simple = (F.octet_length(line) < 1000) & line.rlike(f"^{simple}\\z") & ~is_top
    return _LineExpressions(values, kind, is_regular, is_simple)


def _unquoted(field: Any) -> Any:
    field = F.btrim(field, F.lit(" \t"))
    inside = F.replace(F.regexp_replace(field, '^"|"\\z', ""), F.lit('""'), F.lit('"'))
    return F.when(field.startswith('"'), inside).otherwise(field)


def _json(lines: Any, layout: JsonLayout) -> tuple[Any, _LineExpressions]:
    line = F.col("value")
    keys = {role: layout.names[at] for role, at in layout.columns.items()}
    lines = lines.select(line, "file_path", F.json_tuple(line, *keys.values()).alias(*keys))
    # Spark reads a line's first object and ignores the rest, so the line is tried as a list.
    as_list = F.concat(F.lit("["), line, F.lit(",0]"))
    is_regular = (F.json_array_length(as_list) == 2) & line.rlike(f"^[^{NOT_FOR_SPARK}]*+\\z")
    # Spark returns a value that is neither text nor a whole number as its JSON.
    odd = "^$|^[\\[{]|^(true|false)$|^-?[0-9]+(\\.[0-9]+)?([.E]-?[0-9]+)$"
    values = {role: F.col(role) for role in keys}
    for role, value in values.items():
        is_sound = value.rlike(f"^{NUMBER}$") if role == "weight" else ~value.rlike(odd)
        is_optional = may_be_null(role) or (role in EDGES and layout.ends_may_be_empty)
        is_regular &= (is_sound | value.isNull()) if is_optional else is_sound
    kind = F.when(line.rlike("\\S"), "row").otherwise("empty")
    return lines, _LineExpressions(values, kind, is_regular, F.lit(False))


def _count_kinds_of_line(
    lines: Any, exprs: _LineExpressions, integers: list[str], parts: list[Part]
) -> list[Any]:
    """Return each kind of line, its count, and the path of a file that has such a line.

    A row's kind lists the roles among ``integers`` that hold text there, as in "row src".
    """
    texts = []
    for role in integers:
        value = exprs.values[role]
        fits = (F.length(value) < 19) | (value.cast("decimal(38)").between(-(2**63), 2**63 - 1))
        texts.append(F.when(~value.rlike(f"^({PLAIN_INTEGER})\\z"), role).when(~fits, role))
    is_regular = exprs.is_regular & (F.octet_length("value") <= MAX_LINE_BYTES)
    kind = F.when(exprs.is_simple, "row").when(exprs.kind != "row", exprs.kind)
    kind = kind.when(is_regular, F.concat_ws(" ", F.lit("row"), *texts)).otherwise("irregular")
    try:
        return lines.groupBy(kind.alias("kind")).agg(F.count("*"), F.min("file_path")).collect()
    except Exception as error:
        # A damaged archive fails the job. Only Spark 4 has the file's name in its trace.
        named = [part for part in parts if os.path.basename(part.path) in unquote(str(error))]
        for part in named or (parts if re.search("(EOF|IO|Zip)Exception", str(error)) else []):
            if part.compression:
                for _ in part.chunks():
                    pass
        raise
