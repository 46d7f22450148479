"""The errors and warnings about a bad input, so that both engines use the same words."""

from __future__ import annotations

import logging
import math
from collections.abc import Sequence

import numpy as np

from commspark.errors import InputError

SKIP_THEM = "pass --skip-empty-ids (in Python, skip_empty_ids=True) to leave out such rows."
"""The cure for an edge that lacks an end, as the second half of a sentence."""


def is_bad_weight(weights: np.ndarray, signed: bool) -> np.ndarray:
    return ~np.isfinite(weights) if signed else ~((weights >= 0) & (weights < np.inf))


def _rows_have(count: int) -> str:
    return "1 row has" if count == 1 else f"{count:,} rows have"


def _row_text(row: Sequence[object]) -> str:
    return "(" + ", ".join("null" if value is None else repr(value) for value in row) + ")"


def null_ids(count: int, row: Sequence[object]) -> InputError:
    return InputError(
        f"{_rows_have(count)} a null id, such as the edge {_row_text(row)}. Mend them, or "
        f"{SKIP_THEM}"
    )


def empty_part(column: str) -> InputError:
    """Return the error for an empty value in one column of an id that has several."""
    return InputError(
        f"The column {column!r} is part of an id, but is null or empty in some rows. Fill it in, "
        f"or {SKIP_THEM}"
    )


def warn_of_skipped(count: int) -> None:
    """Say how many rows ``skip_empty_ids`` left out, if any."""
    if count:
        rows = "1 row that lacks" if count == 1 else f"{count:,} rows that lack"
        logging.getLogger("commspark").warning(
            "Left out %s an end, as skip_empty_ids (--skip-empty-ids) asks.", rows
        )


def null_vertices(count: int) -> InputError:
    return InputError(f"In vertices, {_rows_have(count)} a null id. Drop or mend those rows.")


def null_in_a_pair(rule: str, pair: Sequence[object]) -> InputError:
    return InputError(
        f"In {rule}, the pair {_row_text(pair)} has an empty (null) id. Fill it in, or remove the "
        "row."
    )


def warn_of_pairs_without_a_group(count: int) -> None:
    """Say how many rows of ``must_link`` and ``cannot_link`` have keys that no edge has, if any."""
    if count:
        logging.getLogger("commspark").warning(
            "In must_link and cannot_link, %s values of by that the graph lacks. Such a pair is "
            "left out.",
            _rows_have(count),
        )


def bad_weights(count: int, row: Sequence[object], signed: bool) -> InputError:
    signs = (
        " If negative weights are meant to keep their ends apart, pass signed=True (--signed), or "
        "threshold= (--threshold) for scores."
    )
    return InputError(
        f"{_rows_have(count)} a weight that is {'' if signed else 'negative, '}null, NaN or "
        f"infinite, such as the edge {_row_text(row)}. Drop or mend those rows, or ignore the "
        f"weights with weight=None (--unweighted).{'' if signed else signs}"
    )


def wrong_id_type(column: str, kind: object) -> InputError:
    return InputError(
        f"The column {column!r} holds {kind}, but ids are integers, strings, decimals, bytes, "
        "UUIDs or dates. Cast it to one of those."
    )


def mixed_id_types(kinds: Sequence[str]) -> InputError:
    return InputError(
        f"The ids have the types {' and '.join(kinds)}. Cast them to one or, if src and dst are "
        "separate sets, pass bipartite=True (--bipartite)."
    )


def exact_below(bits: int) -> int:
    """Return the bound below which a float of so many bits holds every whole number."""
    return 2 ** {16: 11, 32: 24, 64: 53}[bits]


def is_inexact(ids: np.ndarray, limit: int) -> np.ndarray:
    """Flag the floats that are not whole, or not below a limit from :func:`exact_below`."""
    return ~(np.abs(ids) < limit) | (ids != np.floor(ids))


def inexact_ids(column: str | None, value: float, limit: int) -> InputError:
    where = "An id is" if column is None else f"The column {column!r} has"
    if math.isnan(value):
        return InputError(f"{where} the float nan, which is no id. Mend those rows, or {SKIP_THEM}")
    if math.isfinite(value) and value == int(value):
        return InputError(
            f"{where} the float {value!r}, which may have lost digits: its type is exact only "
            f"below {limit:,}. Read the ids again from their source, as integers or strings."
        )
    return InputError(
        f"{where} the float {value!r}, but ids that are floats must be whole. Mend those rows, or "
        "cast the ids to strings."
    )


def wrong_key_type(column: str, kind: object) -> InputError:
    return InputError(
        f"by names the column {column!r}, which holds {kind}. Use its fields instead."
    )


def unlike_keys(column: str, kind: object, wanted: object) -> InputError:
    """Return the error for a column of ``by`` that cannot be cast to its type in the edges."""
    return InputError(
        f"The column {column!r} holds {wanted} in the edges, and in another table {kind} that "
        "cannot be read as such. Cast the two to one type."
    )


def wrong_side(value: object) -> InputError:
    return InputError(f"A vertex has the side {value!r}. Give each the side 'src' or 'dst'.")


def wrong_weight_type(column: str | None, kind: object) -> InputError:
    return InputError(
        f"The column {column!r} holds {kind}, but weights are numbers. Cast it, or ignore it with "
        "weight=None (--unweighted)."
    )


def refuse_overflow(total_weight: float) -> None:
    if not math.isfinite(4 * total_weight):
        raise InputError("The weights add up to more than a float64 holds. Scale them down.")
