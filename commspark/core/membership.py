"""Checks a membership that a user gave, and matches it to a graph's vertices."""

from __future__ import annotations

import logging
from typing import NamedTuple

from commspark.core.ids import sides
from commspark.core.table_protocol import Table
from commspark.errors import InputError

# Community ids from here to the end of int64 leave no room above them. They are inherited like
# any other, but new ids are chosen as if they did not exist, and never reach them.
ID_CEILING = 2**63 - 2**32

log = logging.getLogger("commspark")


class Membership(NamedTuple):
    """A table of each vertex's community, which :func:`check_membership` has checked."""

    name: str  # what the user calls it, for messages
    rows: Table  # id, community and perhaps side, one row a vertex. Whole numbers are int64
    ids: int  # the number of rows
    largest: int | None  # the largest community id below ID_CEILING, if all are integers

    @property
    def integer_labels(self) -> bool:
        return self.rows.kind("community").family == "integer"

    def with_id_type_of(self, graph: Table) -> Table:
        """Return the rows with ``id`` cast to the graph's type: see :func:`cast_ids_like`."""
        return cast_ids_like(graph, self.rows, self.name)

    def restricted_to(self, graph: Table) -> Table:
        """Return ``id`` and ``community`` for the graph's vertices that the membership has."""
        return graph.select("id").join(self._matchable(graph), "id")

    def covering(self, graph: Table) -> Table:
        """Return ``id`` and ``community`` for all the graph's vertices. Fail if one is missing."""
        rows = graph.select("id").join(self._matchable(graph), "id", "left").materialize()
        unlabelled = ~rows.is_present("community")
        found = rows.aggregate(
            vertices=("count", "id"),
            missing=("count_if", unlabelled),
            example=("min", rows.when(unlabelled, rows["id"])),
        )
        if found["missing"]:
            raise InputError(
                f"The membership leaves out {found['missing']:,} of the graph's vertices, such as "
                f"{sides.format_vertex(found['example'])}. Give every vertex a community, or score "
                "the graph that the membership was made for."
            )
        self.warn_of_unknown_ids(found["vertices"])
        return rows

    def warn_of_unknown_ids(self, matched: int) -> None:
        """Warn if the graph has only ``matched`` of the membership's ids.

        The others are no error, but may be typing slips, a row of totals or another graph's ids.
        """
        if self.ids > matched:
            log.warning(
                f"The graph lacks {self.ids - matched:,} of the {self.ids:,} ids in the "
                f"{self.name}, and they are left out. If they are vertices with no edge, give them "
                "with vertices= (--vertices)."
            )

    def _matchable(self, graph: Table) -> Table:
        rows = self.with_id_type_of(graph)
        return rows.where(rows.is_present("id"))


def cast_ids_like(graph: Table, rows: Table, name: str) -> Table:
    """Return the rows with their ``id``, and any ``side``, as one ``id`` of the graph's type.

    The id is null where the graph can have no such id. ``name`` names the rows in an error.
    """
    kind, others = graph.kind("id"), [other for other in rows.names if other not in ("id", "side")]
    if kind.family == "text":
        return rows.select(*others, id=rows.text("id"))
    if kind.family in ("integer", "fraction"):
        return rows.select(*others, id=rows.as_integer("id"))
    if kind == rows.kind("id"):
        return rows.select("id", *others)
    # Neither engine can parse every type, but both can write any as text. So the texts are matched.
    known = sides.with_side_column(graph.select("id", vertex="id"))
    key = [column for column in ("side", "id") if column in known.names and column in rows.names]
    known = known.select("vertex", text=known.text(*key))
    if "side" not in key and kind.family == "nested":
        known = _ignoring_sides(known, rows, name)
    rows = rows.select(*others, text=rows.text(*key)).join(known, "text", "left")
    return rows.select(*others, id="vertex")


def _ignoring_sides(known: Table, rows: Table, name: str) -> Table:
    """Return one vertex for each id's text. Fail if an id of ``rows`` is on both sides."""
    known = known.group_by("text", vertex=("min", "vertex"), sides=("count", "text")).materialize()
    ours = rows.select(text=rows.text("id")).join(known, "text")
    for row in ours.where(ours["sides"] > 1).top(1, "text"):
        raise InputError(
            f"The {name} has the id {row['text']!r}, which the graph has on both sides. "
            "Give it a column side, with 'src' or 'dst'."
        )
    return known


def check_membership(table: Table, name: str) -> Membership:
    """Check a table of ``id`` and ``community``, which is evaluated only once.

    Repeated rows become one. Nulls, and an id in several communities, are refused.
    """
    for column in ("id", "community"):
        if table.kind(column).family == "nested":
            raise wrong_column_type(table, column, f"the {name}")
    key = [name for name in ("side", "id") if name in table.names]
    by_id = table.group_by(
        *key,
        community=("min", "community"),
        last=("max", "community"),
        no_id=("count_if", ~table.is_present("id")),
        no_community=("count_if", ~table.is_present("community")),
    ).materialize()
    overlaps, label = by_id["community"] != by_id["last"], by_id.as_integer("community")
    found = by_id.aggregate(
        ids=("count", "no_id"),
        no_id=("sum", "no_id"),
        no_community=("sum", "no_community"),
        overlaps=("count_if", overlaps),
        example=("min", by_id.when(overlaps, by_id["id"])),
        unlabelled=("min", by_id.when(by_id["no_community"] > 0, by_id["id"])),
        integer_ids=("count", by_id.as_integer("id")),
        integer_labels=("count", label),
        largest=("max", by_id.when(label < ID_CEILING, label)),
    )

    for column in ("id", "community"):
        if count := found[f"no_{column}"]:
            rows = "1 row" if count == 1 else f"{count:,} rows"
            which = f", such as that of the id {found['unlabelled']!r}" * (column == "community")
            raise InputError(
                f"The {name} has {rows} with no {column}{which}. Drop or mend those rows."
            )
    is_number = table.kind("id").family in ("integer", "fraction")
    if is_number and found["integer_ids"] < found["ids"]:
        raise wrong_column_type(table, "id", f"the {name}")
    if count := found["overlaps"]:
        ids = "1 id is" if count == 1 else f"{count:,} ids are"
        raise InputError(
            f"The {name} is overlapping: {ids} in more than one community, such as "
            f"{found['example']!r}. Overlapping communities are not supported: keep one row for "
            "each vertex."
        )
    has_integer_labels = found["integer_labels"] == found["ids"]
    checked = by_id.select(
        *key[:-1],
        id=by_id.as_integer("id") if is_number else "id",
        community=label if has_integer_labels else "community",
    )
    return Membership(name, checked, found["ids"], found["largest"] if has_integer_labels else None)


def wrong_column_type(table: Table, column: str, table_name: str) -> InputError:
    return InputError(
        f"The {column} column of {table_name} has the type {table.kind(column).name}. "
        "Convert it to integers or strings."
    )
