"""Large text files, read by Spark's executors.

One pass finds whether the ids are integers, and whether every line is regular. If one is not,
the caller turns to the driver's reader, so both engines give the same rows and the same errors.
"""

from __future__ import annotations

import logging
import operator
import re
from collections.abc import Callable
from functools import reduce
from typing import Any
from urllib.parse import unquote

from pyspark.sql import functions as F

from commspark.io.fileset import Part
from commspark.io.read_options import WHITESPACE
from commspark.io.tables import PLAIN_INTEGER
from commspark.io.tabular.delimited import SKIPPED
from commspark.io.tabular.fields import NUMBER
from commspark.io.tabular.json_lines import JsonLayout
from commspark.io.tabular.layout import Layout
from commspark.io.text import MAX_LINE_BYTES, encoding_of, first_bytes

Suspect = Callable[[str], None]
"""Called with the path of a part that has an irregular line; raises if the part is malformed."""

_ROW, _TOP, _COMMENT, _EMPTY = range(4)
_BAD_CHARACTERS = "\\x00\\x1a\\ufeff\\ufffd"  # the last stands in for bytes that are not UTF-8
_HEADER_START = (
    "(?i:\\W*(src|dst|source|target|from|to|id|node|vertex|community|label|name)"
    "([_ ]?(node|id))*[_ ]?[12]?\\b)"
)
_HEADER_WORD = f"^{_HEADER_START}\\W*$"

log = logging.getLogger("commspark")


def read(
    spark: Any,
    parts: list[Part],
    layout: Layout | JsonLayout,
    text: set[str],
    encoding: str | None,
    suspect: Suspect,
) -> Any:
    """The table, or ``None`` if it must be read on the driver.

    ``text`` names the ids that the first rows have shown not to be integers.
    """
    if not _can_read(parts, encoding) or getattr(layout, "attribute", None) is not None:
        return None
    lines = spark.read.text([part.filesystem.spark_literal(part.path) for part in parts])
    lines = lines.select("value", F.col("_metadata.file_path"))
    if isinstance(layout, JsonLayout):
        lines = doubtful = _json(lines, layout)
    else:
        doubtful = _delimited(
            lines.where(~_is_simple(layout, text, len(parts))), layout, len(parts)
        )
        lines = _delimited(lines, layout, len(parts))
    ids = [role for role in layout.columns if role != "weight"]
    found = _surveyed(doubtful, ids, parts)
    if found["suspect"] is not None:
        suspect(found["suspect"])
        return None
    if isinstance(layout, Layout) and not _skips_only_tops(found, layout, len(parts)):
        return None
    late = {role for role in ids if found[role]} - text
    if late:
        log.warning(
            "Far down, the input has a value in %s that is not a plain integer, so the column is "
            "read as text.",
            min(late),
        )
    text = text | late
    text |= {"src", "dst"} if text & {"src", "dst"} else set()
    types = {role: "string" if role in text else "long" for role in ids}
    columns = (_as(role, types.get(role, "double")).alias(role) for role in layout.columns)
    return lines.where(F.col("kind") == _ROW).select(*columns)


def _skips_only_tops(found: Any, layout: Layout, parts: int) -> bool:
    """Spark drops the top lines by their text, not their place, so a row may have gone too."""
    tops = [text for text in layout.above if _is_top(text, layout)]
    could_be_rows = len(tops) > layout.header_may_repeat
    if could_be_rows and found["tops"] != len(tops) * parts:
        return False
    comments = sum(bool(text.strip()) for text in layout.above) - len(tops)
    skipped = found["tops"] + found["comments"] - (len(tops) + comments) * parts
    if skipped > 0:
        log.warning(SKIPPED, "The input", skipped, "")
    return True


def _is_top(text: str, layout: Layout) -> bool:
    """Whether a line above the table is a title or the header."""
    is_comment = layout.comment and re.match(f"[ \t]*{layout.comment}", text)
    return bool(text.strip()) and not is_comment


def _can_read(parts: list[Part], encoding: str | None) -> bool:
    """Spark takes UTF-8, and tells compression from the name. Its bzip2 misses a truncation."""
    first = parts[0]
    if encoding_of(first_bytes(first), encoding) not in (None, "utf-8"):
        return False
    suffix = {None: "", "gzip": ".gz"}.get(first.compression)
    packed = re.compile(r"(\.(gz|gzip|bz2|zst|zstd|deflate|lz4|snappy))?$", re.IGNORECASE)
    return all(
        part.is_seen_by_spark and packed.findall(part.path)[0][0] == suffix for part in parts
    )


def _delimited(lines: Any, layout: Layout, parts: int) -> Any:
    """Each line's values as text, its kind, whether it is regular, and its file."""
    line = F.col("value")
    tops = [text for text in layout.above if _is_top(text, layout)]
    is_comment = line.rlike(f"^[ \\t]*{layout.comment}") if layout.comment else F.lit(False)
    kind = F.when(is_comment, _COMMENT).when(line.isin(tops) if tops else F.lit(False), _TOP)
    kind = kind.when(line.rlike(f"^[ \\t{_escaped(layout.delimiter)}]*$"), _EMPTY).otherwise(_ROW)

    fields, sound = _split(line, layout.delimiter)
    lines = lines.select(line, fields.alias("fields"), "file_path")
    width, count = len(layout.names), F.size("fields")
    cells = {role: _cell(F.get("fields", at)) for role, at in layout.columns.items()}
    rest = F.concat_ws("", F.slice("fields", width + 1, count))
    checks = [sound, (count == width) | ((count > width) & (F.trim(rest) == ""))]
    checks += [cell != "" for cell in cells.values()]
    if parts > 1:  # a later part may spell or order its header in its own way
        names = [name for name in layout.names if len(name) > 1] or [""]
        ids = [cell for role, cell in cells.items() if role != "weight"]
        checks.append(~reduce(operator.and_, [x.isin(names) | x.rlike(_HEADER_WORD) for x in ids]))
    if "weight" in cells:
        if layout.decimal == ",":  # a point is made to fail
            cells["weight"] = F.translate(cells["weight"], ",.", ".!")
        checks.append(cells["weight"].rlike(f"^{NUMBER}$"))
    return _judged(lines, [cell.alias(role) for role, cell in cells.items()], kind, checks)


def _is_simple(layout: Layout, text: set[str], parts: int) -> Any:
    """One pattern for the lines that need no other check, which are nearly all of most files."""
    mark = " \\t" if layout.delimiter == WHITESPACE else _escaped(layout.delimiter)
    other = f'[^"{mark}{_BAD_CHARACTERS}]'
    name = f"(?![ \\t#%]){other}{{1,400}}+"
    if parts > 1:
        name = f"(?!{_HEADER_START}){name}"
    patterns = [f"{other}{{{int(layout.delimiter == WHITESPACE)},400}}+"] * len(layout.names)
    for role, at in layout.columns.items():
        number = NUMBER.replace("\\.", "\\" + layout.decimal)
        integer = "(?:0|[1-9][0-9]{0,17}+)"
        patterns[at] = number if role == "weight" else name if role in text else integer
    line = F.col("value")
    simple = line.rlike(f"^(?![#%]){f'[{mark}]'.join(patterns)}\\z")
    return simple & ~line.isin(list(layout.above) or [""])


def _json(lines: Any, layout: JsonLayout) -> Any:
    line = F.col("value")
    keys = {role: layout.names[at] for role, at in layout.columns.items()}
    values = F.json_tuple(line, *keys.values()).alias(*keys)
    lines = lines.select(line, "file_path", values)
    # Spark reads a line's first object and ignores the rest.
    checks = [line.rlike("\\}\\s*$"), ~line.rlike("\\}[\\s,]*\\{[^\\]]*$")]
    # What is neither text nor a whole number comes as its JSON.
    odd = "^$|^[\\[{]|^(true|false)$|^-?[0-9]+(\\.[0-9]+)?([.E]-?[0-9]+)$"
    for role in keys:
        value = F.col(role)
        checks.append(value.rlike(f"^{NUMBER}$") if role == "weight" else ~value.rlike(odd))
    return _judged(lines, list(keys), F.when(line.rlike("\\S"), _ROW).otherwise(_EMPTY), checks)


def _judged(lines: Any, values: list[Any], kind: Any, checks: list[Any]) -> Any:
    checks = [*checks, F.octet_length("value") <= MAX_LINE_BYTES]
    checks.append(~F.col("value").rlike(f"[{_BAD_CHARACTERS}]"))
    regular = F.coalesce(reduce(operator.and_, checks), F.lit(False))
    return lines.select(*values, kind.alias("kind"), regular.alias("regular"), "file_path")


def _surveyed(lines: Any, ids: list[str], parts: list[Part]) -> Any:
    """A file with an irregular row, the lines that were skipped, and which ids are text."""
    kind = F.col("kind")
    plain = {
        role: F.col(role).rlike(f"^({PLAIN_INTEGER})\\z") & _as(role, "long").isNotNull()
        for role in ids
    }
    try:
        return lines.agg(
            F.min(F.when((kind == _ROW) & ~F.col("regular"), F.col("file_path"))).alias("suspect"),
            F.count(F.when(kind == _TOP, 1)).alias("tops"),
            F.count(F.when(kind == _COMMENT, 1)).alias("comments"),
            *(F.max((kind == _ROW) & ~test).alias(role) for role, test in plain.items()),
        ).first()
    except Exception as error:
        # A damaged archive fails the job, with the file's name somewhere in a Java trace.
        trace = unquote(str(error))
        named = [part for part in parts if part.path.rsplit("/", 1)[-1] in trace]
        for part in named or parts[:1]:
            if part.compression:
                for _ in part.chunks():
                    pass
        raise


def _as(role: str, kind: str) -> Any:
    return F.expr(f"try_cast({role} AS {kind})")


def _escaped(mark: str) -> str:
    return f"\\x{ord(mark):02x}"


def _split(line: Any, delimiter: str) -> tuple[Any, Any]:
    """The fields with their quotes still on, and whether those quotes are sound."""
    # Java splits at one escaped character without compiling a pattern for each line.
    if delimiter == WHITESPACE:
        plain = F.array_remove(F.split(F.replace(line, F.lit("\t"), F.lit(" ")), " "), "")
        line = F.btrim(line, F.lit(" \t"))
        mark, end, pad = " \\t", "[ \\t]++", ""
    else:
        plain = F.split(line, "\\" + delimiter)
        mark = end = _escaped(delimiter)
        pad = " *+"
    field = f'{pad}"(?:[^"]++|"")*+"{pad}|[^"{mark}]*+'
    closed, quoted = F.concat(line, F.lit(delimiter)), line.contains('"')
    fields = F.when(quoted, F.regexp_extract_all(closed, F.lit(f"({field}){end}"), 1))
    return fields.otherwise(plain), ~quoted | closed.rlike(f"^(?:(?:{field}){end})*+\\z")


def _cell(field: Any) -> Any:
    unquoted = F.replace(F.regexp_replace(field, '^ *"|" *\\z', ""), F.lit('""'), F.lit('"'))
    return F.when(field.contains('"'), unquoted).otherwise(F.btrim(field, F.lit(" \t")))
