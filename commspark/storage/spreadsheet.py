"""Finds the CSV cells that a spreadsheet would run or alter, and puts an apostrophe before each."""

from __future__ import annotations

from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from commspark.core.columns import sql_name

_FORMULA = r"^\s*[=+\-@]"
_SHORT_INTEGER = r"^(0|-?[1-9][0-9]{0,14})$"  # a spreadsheet keeps 15 digits
_NUMBER_OR_DATE = r"^\s*\.?[0-9][0-9.,:/eE%+\- ]*$"


def _matches(column: Any, pattern: str) -> Any:
    """Match each cell, except short integers, which are harmless even after a minus."""
    return pc.and_not(
        pc.match_substring_regex(column, pattern), pc.match_substring_regex(column, _SHORT_INTEGER)
    )


def first_formula(column: Any) -> str | None:
    """Return the first cell that a spreadsheet would run as a formula, if there is one."""
    formulas = column.filter(_matches(column, _FORMULA))
    return formulas[0].as_py() if len(formulas) else None


def escape(column: Any) -> Any:
    """Put an apostrophe before each risky cell, and before any that already starts with one.

    The latter lets :func:`unescape_ids` undo it exactly.
    """
    text = column.cast(pa.string())
    risky = _matches(text, rf"{_FORMULA}|{_NUMBER_OR_DATE}|^[\t\r']")
    if not pc.any(risky).as_py():
        return column
    return pc.if_else(risky, pc.utf8_replace_slice(text, 0, 0, "'"), text)


def unescape_ids(membership: Any) -> Any:
    """Undo :func:`escape` on the ids and keys of an Arrow table or a Spark DataFrame."""
    if isinstance(membership, pa.Table):
        columns = [
            pc.replace_substring_regex(x, "^'", "", max_replacements=1)
            if x.type == pa.string()
            else x
            for x in membership.columns
        ]
        return pa.Table.from_arrays(columns, membership.column_names)
    from pyspark.sql import functions as F

    columns = [
        F.regexp_replace(sql_name(name), "^'", "").alias(name)
        if kind == "string"
        else sql_name(name)
        for name, kind in membership.dtypes
    ]
    return membership.select(columns)
