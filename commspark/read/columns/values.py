"""Tells from a table's first rows what its columns hold: numbers, times, booleans or weights."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Callable, Iterable, Sequence

from commspark.errors import InputError, listed, quoted_briefly

Row = list[str]
Sample = Callable[[], list[Row]]
"""A function that returns the first rows as text. It is called only if the names leave a doubt."""
MATRIX_ADVICE = (
    " For a matrix, pass --format matrix (in Python, a scipy sparse one), with bipartite=True "
    "(--bipartite) if its rows and its columns are different things."
)

_DATE = re.compile(r"\d{1,4}[-/.]\d{1,2}[-/.]\d{1,4}([ T].*)?|\d{1,2}:\d{2}.*")

NUMBER = r"[+-]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][+-]?[0-9]+)?"
_NUMBER = re.compile(f"{NUMBER}|(?i:[+-]?(?:inf|infinity|nan))")
_WITH_THOUSANDS = {
    mark: re.compile(
        f"[+-]?[1-9][0-9]{{0,2}}(?:[{other} '\u2019\xa0\u202f][0-9]{{3}})+(?:[{mark}][0-9]*)?"
    )
    for mark, other in (".,", ",.")
}
SAMPLE_ROWS = 500


def is_numeric(texts: Iterable[str]) -> bool:
    return all(text.isdigit() or possible_numbers(text) for text in texts)


def share_values(pair: Sequence[int], rows: list[Row]) -> bool:
    """Tell whether some value is in both columns, as it is in the two ends of most graphs."""
    shared = {row[pair[0]] for row in rows} & {row[pair[1]] for row in rows} - {""}
    return bool(shared) and not are_matrix_cells(pair, rows)


def are_matrix_cells(pair: Sequence[int], rows: list[Row]) -> bool:
    """Tell whether two columns hold mostly zeros, or only zeros and ones, as a matrix's do."""
    one, other = (Counter(row[at].removesuffix(".0") or "0" for row in rows) for at in pair[:2])
    is_sparse = 2 * min(one["0"], other["0"]) >= len(rows)
    return len(rows) > 1 and (is_sparse or (one + other).keys() == {"0", "1"})


def are_booleans(texts: list[str]) -> bool:
    return bool(texts) and {text.lower() for text in texts} <= {"true", "false"}


def are_dates(texts: list[str]) -> bool:
    """Tell whether all the texts are dates or times of day, as people write them."""
    return all(_DATE.fullmatch(text) and not possible_numbers(text) for text in texts)


def values_of(columns: Sequence[int], rows: list[Row]) -> list[str]:
    """Return the cells of these columns that are not empty."""
    return [row[at] for row in rows for at in columns if row[at]]


def headerless_weight(table: list[Row], spare: list[int], path: str) -> int:
    """Return the first ``spare`` column if only it can be the weight, and raise otherwise."""
    if not table:
        return spare[0]
    values = [[row[at] for row in table if row[at]] or [""] for at in spare]
    number, leave = spare[0] + 1, "--unweighted (in Python, weight=None)"
    use = f", or --weight {number} to use it as the weight" * is_numeric(values[0])
    cure = f"Pass {leave} to leave it out{use}."
    if looks_like_time(values[0]):
        doubt = f"column {number} looks like a time ({quoted_briefly(values[0][0])})"
    elif not any(is_numeric([text]) for text in values[0]):
        doubt = f"column {number} is not a number ({quoted_briefly(values[0][0])})"
        cure = (
            f"Pass {leave} to leave it out, --src and --dst to choose columns by number, or "
            "--delimiter if names have spaces. If that row is a header, pass --header yes."
        )
        if len({row[1] for row in table}) < len({row[0] for row in table} & set(values[0])):
            cure = "For triples, as in SIF, pass --src 1 --dst 3 --unweighted."
    elif not all(map(looks_like_time, values[1:])):
        doubt = f"any of {len(spare)} columns may be the weight"
        cure = f"Pass --weight {number} or another column's number, or {leave}."
        cure += MATRIX_ADVICE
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


def possible_numbers(text: str) -> dict[str, float]:
    """Map each decimal mark under which the text is a number to that number. ``1,234`` has two."""
    found = {}
    for mark in ".,":
        plain = text.strip().replace("\u2212", "-")
        if _WITH_THOUSANDS[mark].fullmatch(plain):
            plain = re.sub(f"[^0-9{mark}+-]", "", plain)
        elif mark == "," and "." in plain:
            continue
        plain = plain.replace(mark, ".")
        if plain.isascii() and _NUMBER.fullmatch(plain):
            found[mark] = float(plain)
    return found
