"""Turns the index of a pandas table into columns, where it holds what the table is read for.

``groupby(["src", "dst"]).sum()`` leaves the ends in the index. Most indexes only number or label
the rows, and those are not read. This serves pandas-on-Spark too.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from commspark.core.source import comes_from
from commspark.io.read_options import ReadOptions
from commspark.io.tabular import columns as usual
from commspark.io.tabular.columns import EDGES, Roles
from commspark.options import AUTO


def with_named_levels(table: Any, roles: Roles, options: ReadOptions) -> Any:
    """Move the index into the columns if it has a name that is sought, and that they lack."""
    if not _has_index(table) or table.ndim != 2 or _is_a_matrix(table):
        return table
    own = list(map(str, table.columns))
    levels = [x for x in table.index.names if x is not None and str(x) not in own]
    both = [*map(str, levels), *own]
    given = (*options.names_of_ends, options.weight) if roles == EDGES else ()
    sought = [x for x in (*given, *options.extra, *options.values) if isinstance(x, str)]
    sought = [x for x in sought if not x.isdigit()]
    is_sought = any(
        usual.position(x, own) is None and usual.position(x, both) is not None for x in sought
    )
    if is_sought or _completes(both, own, roles, options):
        return table.reset_index(level=levels)
    return table


def _completes(both: list[str], own: list[str], roles: Roles, options: ReadOptions) -> bool:
    """Whether the names say which columns have the roles only if the index's are among them."""
    if options.src or options.dst:
        return False
    if roles == EDGES:
        return _names_ends(both) and not _names_ends(own)
    if options.values:  # such a table has many columns, and its index may have any name of ids
        rest = [name for name in own if name not in (*options.values, "name")]
        if usual.known_columns(both[: len(both) - len(own)], roles):
            return usual.known_columns(rest, roles) is None
    others = len({*options.extra, *options.values})
    is_short = len(own) - others < len(roles) and len(both) > len(own)
    return is_short or ("id" in both and usual.known_columns(own, ("id",)) is None)


def _names_ends(names: list[str]) -> bool:
    return bool(usual.known_columns(names, EDGES) or usual.numbered_pairs(names))


def with_two_levels_as_ends(table: Any, options: ReadOptions) -> tuple[Any, ReadOptions]:
    """Take two levels above numbers for the ends, whatever they are called.

    The values of such a Series are its weights. The options that are returned name the columns.
    """
    if not _has_index(table) or table.index.nlevels < 2 or _is_a_matrix(table):
        return table, options
    if table.ndim == 1:
        is_named = options.weight not in (AUTO, None)
        table = table.to_frame(options.weight if is_named and table.name is None else table.name)
        table = table if is_named else table.rename(columns=lambda _: "weight")
        table = with_named_levels(table, EDGES, options)
    keys = {name.casefold() for name in options.by}
    levels = [x for x in table.index.names if str(x).casefold() not in keys]
    if options.src or options.dst or len(levels) != 2 or not _holds_totals(table, levels):
        return table, options
    if None in levels and not keys:
        table, levels = table.rename_axis(index=list(EDGES)), list(EDGES)
    return table.reset_index(), replace(options, src=str(levels[0]), dst=str(levels[1]))


def _holds_totals(table: Any, levels: list[Any]) -> bool:
    """Whether the columns are what a sum over pairs leaves: numbers that name no ends."""
    own = list(map(str, table.columns))
    if not {*own}.isdisjoint(map(str, levels)) or len(own) > 1 and None in levels:
        return False
    are_numbers = all(kind.kind in "biuf" for kind in table.dtypes)
    has_a_time = any(usual.is_time_name(str(level)) for level in levels)
    are_ids = all(usual.rank(usual.words(name)) <= usual.OF_ANYTHING for name in own[:2])
    return len(own) < 2 or (are_numbers and not (has_a_time or are_ids or _names_ends(own)))


def _is_a_matrix(table: Any) -> bool:
    """Whether the columns are labelled as rows are, which ``pivot`` and ``crosstab`` do."""
    if table.ndim != 2:
        return False
    has_tuples = table.columns.nlevels > 1 and table.shape[0] == table.shape[1]
    return table.columns.name is not None or (has_tuples and table.columns.equals(table.index))


def _has_index(table: Any) -> bool:
    is_pandas = comes_from(table, "pandas") or type(table).__module__.startswith("pyspark.pandas")
    return is_pandas and hasattr(type(table), "reset_index")
