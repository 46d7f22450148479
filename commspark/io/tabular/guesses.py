"""What the values of a table suggest where its names do not say: a weight, a time, a separator."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Callable, Iterable, Sequence

from commspark.errors import InputError
from commspark.io.read_options import DELIMITERS, WHITESPACE
from commspark.io.tabular.columns import Roles, known_columns
from commspark.io.tabular.fields import readings, split
from commspark.io.text import listed, shown

Row = list[str]
Sample = Callable[[], list[Row]]
"""Gives the first rows as text. It is called only if the names leave a doubt."""

MAX_TITLE_ROWS = 10
FOR_A_MATRIX = (
    " For a matrix, pass --format matrix (in Python, a scipy sparse one), with bipartite=True "
    "(--bipartite) if its rows and its columns are different things."
)

_DATE = re.compile(r"\d{1,4}[-/.]\d{1,2}[-/.]\d{1,4}([ T].*)?|\d{1,2}:\d{2}.*")


def is_numeric(texts: Iterable[str]) -> bool:
    return all(text.isdigit() or readings(text) for text in texts)


def share_values(pair: Sequence[int], rows: list[Row]) -> bool:
    """Whether some value is in both columns, as it is in the two ends of most graphs."""
    shared = {row[pair[0]] for row in rows} & {row[pair[1]] for row in rows} - {""}
    return bool(shared) and not are_cells(pair, rows)


def are_cells(pair: Sequence[int], rows: list[Row]) -> bool:
    """Whether the columns hold mostly zeros, or only zeros and ones, as a matrix's do."""
    one, other = (Counter(row[at].removesuffix(".0") or "0" for row in rows) for at in pair[:2])
    is_sparse = 2 * min(one["0"], other["0"]) >= len(rows)
    return len(rows) > 1 and (is_sparse or (one + other).keys() == {"0", "1"})


def are_flags(texts: list[str]) -> bool:
    return bool(texts) and {text.lower() for text in texts} <= {"true", "false"}


def are_dates(texts: list[str]) -> bool:
    """Whether all are dates or times of day, as people write them."""
    return all(_DATE.fullmatch(text) and not readings(text) for text in texts)


def values_of(columns: Sequence[int], rows: list[Row]) -> list[str]:
    return [row[at] for row in rows for at in columns if row[at]]


def headerless_weight(table: list[Row], spare: list[int], path: str) -> int:
    """The first spare column if it can only be a weight, or else a refusal."""
    if not table:
        return spare[0]
    values = [[row[at] for row in table if row[at]] or [""] for at in spare]
    number, leave = spare[0] + 1, "--unweighted (in Python, weight=None)"
    use = f", or --weight {number} to use it as the weight" * is_numeric(values[0])
    cure = f"Pass {leave} to leave it out{use}."
    if looks_like_time(values[0]):
        doubt = f"column {number} looks like a time ({shown(values[0][0])})"
    elif not any(is_numeric([text]) for text in values[0]):
        doubt = f"column {number} is not a number ({shown(values[0][0])})"
        cure = (
            f"Pass {leave} to leave it out, --src and --dst to choose columns by number, or "
            "--delimiter if names have spaces. If that row is a header, pass --header yes."
        )
        if len({row[1] for row in table}) < len({row[0] for row in table} & set(values[0])):
            cure = "For triples, as in SIF, pass --src 1 --dst 3 --unweighted."
    elif not all(map(looks_like_time, values[1:])):
        doubt = f"any of {len(spare)} columns may be the weight"
        cure = f"Pass --weight {number} or another column's number, or {leave}."
        cure += FOR_A_MATRIX
    else:
        return spare[0]
    raise InputError(f"{path} has no header, and {doubt}. It starts: {listed(table[0])}. {cure}")


def looks_like_time(texts: list[str]) -> bool:
    if are_dates(texts):
        return True
    if not all(re.fullmatch(r"[0-9]{1,19}(\.[0-9]*)?", text) for text in texts):
        return False
    values = [float(text) for text in texts]
    low, high = min(values), max(values)
    # Seconds since 1970, or thousandths of them and finer, from 1985 to 2065.
    if any(4.7e8 * unit <= low and high <= 3e9 * unit for unit in (1, 1e3, 1e6, 1e9)):
        return True
    if all(re.fullmatch(r"(19|20)\d\d(([01]\d)([0-3]\d(\d{6})?)?)?", text) for text in texts):
        return True
    # Seconds since the recording began.
    return len(set(values)) > 50 and high > 10 * len(values) and values == sorted(values)


def likely_delimiter(lines: list[str], roles: Roles) -> str:
    """The mark that cuts most of these lines into the same number of fields."""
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
        listed = shares[","] == 1 and not any(", " in line for line in lines)
        return named[0] if named else "," if listed else "\t"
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
