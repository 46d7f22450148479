"""Rules that every community must obey: what they mean, and how both engines report on them.

The vertices that must-links join, directly or through others, are a *bundle*. A search treats a
bundle as one vertex.

The other three rules all say that a community may hold only one *value* for some *key*. So each
becomes *marks* on vertices, where a mark is a key and a value. Two marks *clash* if they have the
same key and different values, and no community may hold two that clash.

===============  ==================================  =======================
rule             key                                 value
===============  ==================================  =======================
``one_per``      the column, and the vertex's entry  the vertex
``agree_on``     the column                          the vertex's entry
``cannot_link``  the pair                            which of its ends it is
===============  ==================================  =======================

A rule is known by its number. The columns of ``one_per`` are numbered first, then those of
``agree_on``, and ``cannot_link`` comes last.
"""

from __future__ import annotations

import logging
from collections.abc import Sequence
from typing import Any

from commspark.core.ids import sides
from commspark.core.membership import cast_ids_like, wrong_column_type
from commspark.core.table_protocol import Table
from commspark.errors import InputError, IntegrityError
from commspark.options import Options

log = logging.getLogger("commspark")


def columns_of(options: Options) -> list[str]:
    """Return the names that the rules' columns have in ``RuleTables.values``, by rule number."""
    return [f"value_{rule}" for rule in range(len(options.rule_columns))]


def pairs_on(vertices: Table, pairs: Table, name: str) -> Table:
    """Return ``src`` and ``dst`` in the graph's type of id, or null where an id cannot have it."""
    for end in ("src", "dst"):
        if pairs.kind(end).family == "nested":
            raise wrong_column_type(pairs, end, name)
    is_sided = vertices.kind("id").family == "nested"
    for end, other in (("src", "dst"), ("dst", "src")):
        rows = pairs.select(other, id=end, **{"side": pairs.lit(end)} if is_sided else {})
        pairs = cast_ids_like(vertices, rows, name).select(other, **{end: "id"})
    return pairs.select("src", "dst")


def warn_of_unknown_pairs(name: str, left_out: int, pairs: int) -> None:
    if left_out:
        log.warning(
            f"Left out {left_out:,} of the {pairs:,} pairs in {name}, which have an id that the "
            "graph lacks. If that is a vertex with no edge, give it with vertices= (--vertices)."
        )


def warn_of_unlisted_vertices(unlisted: int, options: Options) -> None:
    """Warn of vertices that have an edge but no row in the table which holds the rules' columns."""
    if unlisted:
        columns = ", ".join(map(repr, options.rule_columns))
        log.warning(
            f"The table vertices lacks {unlisted:,} of the graph's ids, so the rules on {columns} "
            "do not bind them. Add a row for each, with a null where it has no value."
        )


def contradiction(options: Options, rule: int, ids: Sequence[Any]) -> InputError:
    """Return the error for two marks of this rule that clash in one bundle, on these vertices."""
    one, other = map(sides.format_vertex, ids)
    columns, both = options.rule_columns, f"{one} and {other}"
    joins = f"must_link joins {both}, directly or through other pairs, but"
    if rule == len(columns) and one == other:
        cause = f"cannot_link parts {one} from itself. Drop that pair."
    elif rule == len(columns):
        cause = f"{joins} cannot_link parts them. Drop one of those pairs."
    elif one == other:
        cause = (
            f"agree_on names {columns[rule]!r}, but vertices lists {one} with two different values "
            "there. Keep one row for each vertex."
        )
    else:
        name, have = ("one_per", "the same value")
        if rule >= len(options.one_per):
            name, have = ("agree_on", "different values")
        cause = (
            f"{joins} they have {have} in {columns[rule]!r}, which {name} forbids. "
            "Drop one of those pairs, or mend the column."
        )
    return InputError(f"The rules contradict each other: {cause}")


def too_large(options: Options, size: int, ids: Sequence[Any]) -> InputError:
    """Return the error for a bundle that is over the cap, and has these two members."""
    one, other = map(sides.format_vertex, ids)
    return InputError(
        f"The rules contradict each other: must_link joins {size:,} vertices, such as {one} and "
        f"{other}, but max_community_size is {options.max_community_size:,}. Drop some of those "
        "pairs, or raise the cap."
    )


def require_no_violation(violations: int | None) -> None:
    """Fail if a search has returned communities that break a rule, which would be a bug."""
    if violations:
        raise IntegrityError(
            f"{violations:,} of the communities that were found break a rule, so the result was "
            "discarded. That is a fault in commspark, and not in the input: please report it."
        )
