"""The layout of a table saved as text, told from its first lines."""

from __future__ import annotations

import logging
import re
from collections import Counter
from dataclasses import replace

from commspark.errors import InputError
from commspark.io.read_options import WHITESPACE, ReadOptions
from commspark.io.tabular import columns as usual
from commspark.io.tabular import fields as syntax
from commspark.io.tabular import guesses
from commspark.io.tabular.choice import choose
from commspark.io.tabular.columns import EDGES, MEMBERSHIP, VERTICES, Roles
from commspark.io.tabular.fields import Line
from commspark.io.tabular.guesses import Row, has_header, is_named, is_numeric
from commspark.io.tabular.layout import Layout
from commspark.io.tabular.row_names import header_over_row_names, names_without_header
from commspark.io.text import SAMPLE_ROWS, shown
from commspark.options import AUTO

MAX_COLUMNS = 10_000

log = logging.getLogger("commspark")


def sniff(lines: list[str], roles: Roles, options: ReadOptions, path: str) -> Layout:
    """The layout of the file that starts with these lines."""
    start, delimiter = start_of(lines, options)
    comment = syntax.COMMENTS[options.comments]
    leading = next((at for at in range(start, len(lines)) if lines[at][:1] not in "#%"), start)
    body = [""] * min(start, len(lines)) + lines[start : leading + SAMPLE_ROWS]
    attribute = None
    if (
        roles == EDGES
        and delimiter in (None, WHITESPACE)
        and syntax.has_attributes(next((line for line in body[leading:] if line.strip()), ""))
    ):
        attribute = "weight" if options.weight is AUTO else options.weight or ""
        body = syntax.attribute_as_field("\n".join(body), attribute).split("\n")
        if attribute and options.weight is not AUTO and attribute not in "".join(lines):
            raise InputError(f"{path} has no attribute {shown(attribute)}. Check --weight.")
        delimiter = WHITESPACE
        options = replace(options, weight="3" if attribute else None, header="no")
    content = [x for x in body if x.strip() and not (comment and re.match(comment, x))]
    like = MEMBERSHIP if roles == VERTICES and options.extra else roles  # it is not one column
    delimiter = delimiter or guesses.likely_delimiter(content[:100], like)
    found = list(syntax.rows(body, delimiter, comment))
    parsed = [Line(at, text, row) for at, text, row in found if row is not None]
    for line in parsed:
        if syntax.filled(line.fields) > MAX_COLUMNS:
            raise InputError(
                f"{path}, line {line.at + 1}: there are more columns than the limit of "
                f"{MAX_COLUMNS:,}. Give one row on each line."
            )
    rows = [line for line in parsed if line.fields]
    if options.comments is None:
        comment, rows = _without_comments(rows, roles, options, path)
    if not rows:
        columns, above = usual.in_order(roles, options), tuple(lines[:start])
        return Layout(delimiter, ("",) * len(columns), columns, above, comment=comment)

    from_r = options.header != "no" and header_over_row_names(rows)
    titles, header = from_r or _top(rows, roles, options, delimiter, path)
    data = rows[titles + bool(header) :]
    width = _usual_width([line.fields for line in data])
    if header:
        names = header.fields[: syntax.filled(header.fields)]
        if options.header is None and is_numeric(names):  # pandas', so --src 1 is the first
            names = [""] * len(names)
    else:
        names = _commented_names(parsed, data[0].at, width, delimiter, roles, options)
        names = names or names_without_header(data, width, roles)
    if len(names) < len(roles):
        raise InputError(
            f"{path}, line {rows[titles].at + 1}: {shown(rows[titles].text)} is one column, but "
            f"{' and '.join(roles)} need two. Name what separates them with --delimiter."
        )
    cells = [(line.fields + [""] * len(names))[: len(names)] for line in data]
    columns = choose(names, roles, options, path, lambda: cells)
    weights = [row[columns["weight"]] for row in cells if "weight" in columns]
    mark, is_known = syntax.decimal_mark(weights, options.decimal, delimiter)
    end = header.at + header.text.count("\n") + 1 if header else data[0].at
    # A row whose quote never closes must stay below, to be refused.
    opened = [at for at, _, row in found if row is None and at < end]
    end = opened[0] if opened and not header else end
    return Layout(
        *(delimiter, tuple(names), columns, tuple(lines[:end]), header and header.text),
        titles=tuple(line.text for line in rows[:titles]),
        comment=comment,
        decimal=mark,
        decimal_is_known=is_known,
        attribute=attribute,
        ends_may_be_empty=options.skip_empty_ids,
        edges_if_counts=None if header or options.skip_rows is not None else _counted(cells),
    )


def start_of(lines: list[str], options: ReadOptions) -> tuple[int, str | None]:
    """The first line to look at, and the delimiter that the user or Excel's ``sep=`` gives."""
    start = options.skip_rows or 0
    hint = re.fullmatch(r'"?sep=([^\w"])"?[,;\t]*', lines[start]) if start < len(lines) else None
    return start + bool(hint), options.delimiter or (hint[1] if hint else None)


def _counted(cells: list[Row]) -> int | None:
    """The first row's last number, if no id below is larger than its first."""
    texts = [cells[0][0], *(text for row in cells[1:] for text in row[:2]), cells[0][-1]]
    if len(cells) < 3 or not all(re.fullmatch("[0-9]{1,18}", text) for text in texts):
        return None
    return int(texts[-1]) if int(texts[0]) >= max(map(int, texts[1:-1])) else None


def _without_comments(
    rows: list[Line], roles: Roles, options: ReadOptions, path: str
) -> tuple[str, list[Line]]:
    """Settle whether lines such as ``#spark #graphs`` are rows or comments."""
    marked = [line for line in rows if re.match(syntax.ANY_COMMENT, line.text)]
    plain = [line for line in rows if not re.match(syntax.ANY_COMMENT, line.text)]
    width = _usual_width([line.fields for line in plain or rows])
    # Titles and other comments may come before a header that starts with #.
    below = [line for line in plain if syntax.filled(line.fields) >= min(width, 2)]
    for top in [line for line in marked if not below or line.at < below[0].at][-1:]:
        first, *rest = [line.fields for line in below] or [top.fields]
        asked = options.header == "yes" and not has_header(first, rest, roles, ReadOptions())
        if len(first) == len(top.fields) and (asked or _are_names(top.fields, roles, options)):
            marked.remove(top)
            plain = sorted([*plain, top])
    fitting = [line for line in marked if syntax.filled(line.fields) == width]
    if (
        len(plain) > 1
        and all(is_numeric(line.fields[: len(roles)]) for line in plain[1:])
        and len(fitting) <= len(plain)
    ):
        return syntax.ANY_COMMENT, plain
    if fitting and len(fitting) * 2 <= len(plain):
        tagged = any(field[:1] in ("#", "%") for line in rows for field in line.fields[1:])
        if not tagged and fitting[-1].at < plain[0].at:
            log.warning(
                "%s, line %d: %s is read as a comment. If it is a row, pass --comments no.",
                *(path, fitting[0].at + 1, shown(fitting[0].text)),
            )
            return syntax.PLAIN_COMMENT, plain
        if not tagged and roles == EDGES and not is_named(plain[0].fields, roles, options):
            raise InputError(
                f"{path}, line {fitting[-1].at + 1}: {shown(fitting[-1].text)} may be a comment "
                "or a row. Pass --comments yes or --comments no."
            )
    return syntax.PLAIN_COMMENT, sorted(plain + fitting)


def _are_names(row: Row, roles: Roles, options: ReadOptions) -> bool:
    """Of a line that could be a comment."""
    stems = [usual.key(row[at])[:-1] for at, _ in usual.numbered_pairs(row) if roles == EDGES]
    return is_named(row, roles, options) or any(map(usual.is_column_word, stems))


def _top(
    rows: list[Line], roles: Roles, options: ReadOptions, delimiter: str, path: str
) -> tuple[int, Line | None]:
    """The number of title rows, and the header."""
    width = _usual_width([line.fields for line in rows])
    uses = Counter(field for line in rows for field in set(line.fields[: len(roles)]))
    titles = 0
    for at, line in enumerate(rows[: guesses.MAX_TITLE_ROWS if options.skip_rows is None else 1]):
        if (
            options.header != "no"
            and is_named(line.fields, roles, options)
            and (at == titles or max(map(len, line.fields)) > 1)
            and has_header(line.fields, [x.fields for x in rows[at + 1 :]], roles, options)
        ):
            return at, line
        words = [field for field in line.fields[: len(roles)] if field]
        if is_numeric(words) or any(uses[word] > 1 for word in words):
            break  # a row, even if a malformed one
        filled = syntax.filled(line.fields)
        is_title = filled < min(width, 2)
        if delimiter == WHITESPACE:
            below = [x.fields for x in rows[at + 1 :]]
            is_title = filled != width or (
                not options.header and guesses.is_phrase(line.fields, below)
            )
        is_title = is_title and not is_named(line.fields, roles, options)
        if at == titles and is_title and at + 1 < len(rows) and options.skip_rows is None:
            titles += 1
    if options.header is not None:
        return titles, rows[titles] if options.header == "yes" else None
    first, rest = rows[titles], [line.fields for line in rows[titles + 1 :]]
    verdict = has_header(first.fields, rest, roles, options)
    if verdict is None:
        doubt = f"{path}, line {first.at + 1}: {shown(first.text)} may be a header or an edge"
        if (
            (delimiter != WHITESPACE or all(is_numeric(row[:2]) for row in rest))
            and len(rest) >= 3
            and not is_numeric(first.fields)
            and all(uses[row[0]] > 1 or uses[row[:2][-1]] > 1 for row in rest[:100])
        ):
            raise InputError(f"{doubt}. Pass --header yes or --header no.")
        log.warning("%s. It is read as an edge; --header yes changes that.", doubt)
    return titles, first if verdict else None


def _usual_width(table: list[Row]) -> int:
    """The commonest width, less the columns at the end that are always empty."""
    if not table:
        return 0
    widths = Counter(map(len, table))
    width = max(widths, key=lambda width: (widths[width], width > 1))
    return max(syntax.filled(row) for row in table if len(row) == width)


def _commented_names(
    parsed: list[Line], first: int, width: int, delimiter: str, roles: Roles, options: ReadOptions
) -> list[str]:
    """The names in a last comment such as SNAP's ``# FromNodeId ToNodeId``."""
    for line in [line for line in parsed if line.at < first][-1:]:
        names = syntax.split(line.text.lstrip("#% \t"), delimiter) or []
        # Under a name such as w or count, the third column is left to be judged by its values.
        settled = width != 3 or any(not (x or "0").isdigit() for x in (options.src, options.dst))
        settled |= usual.weight_column(names) is not None or any(map(usual.is_time_name, names))
        if len(names) == width and settled and _are_names(names, roles, options):
            return names
    return []
