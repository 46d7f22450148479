"""The table operations that an engine supplies. The rules in ``core`` are written against them.

A *column* here is an expression, as in Spark: ``table["a"] > 2 * table["b"]``. It is worked out on
the table that it is handed to, so one made from an earlier table of a chain serves the later ones.
Nulls behave as in SQL.
"""

from __future__ import annotations

from typing import Any, Literal, NamedTuple, Protocol

Column = Any
"""Takes ``& | ~`` with columns, and ``+ * / == != < > >=`` with plain values on its right too."""
Row = dict[str, Any]
Aggregate = tuple[Literal["count", "count_if", "sum", "min", "max"], "str | Column"]
"""``count`` counts what is not null. Over no rows the counts are 0, and the others null."""


class ColumnType(NamedTuple):
    """The type of a column."""

    family: Literal["integer", "fraction", "text", "nested", "other"]
    name: str  # as the engine names it


class Table(Protocol):
    """An ``order`` is of names, falling where one starts with ``-``. Nulls come last."""

    @property
    def native(self) -> Any:
        """The Arrow table or the Spark DataFrame."""

    @property
    def names(self) -> list[str]:
        """Of its columns."""

    def wrap(self, native: Any) -> Table:
        """Another table on the same engine."""

    def from_lists(self, **columns: list[int]) -> Table:
        """A table of int64 from the driver, on the same engine."""

    def kind(self, name: str) -> ColumnType: ...

    def __getitem__(self, name: str) -> Column: ...

    def lit(self, value: float | str) -> Column: ...

    def is_present(self, name: str) -> Column:
        """Whether the value is neither null nor NaN."""

    def when(self, condition: Column, value: Column, otherwise: Column = None) -> Column: ...

    def as_integer(self, name: str) -> Column:
        """As int64, and null where that loses something: ``"7"`` and 7.0 are 7, ``"007"`` not."""

    def cast(self, column: Column, to: Literal["int64", "float32"]) -> Column: ...

    def field(self, name: str, field: str) -> Column:
        """Of a column of structs."""

    def text(self, *names: str) -> Column:
        """The values as text, joined by colons. Bytes are in hex, and whole floats as integers.

        In all but the last, a backslash goes before each colon and backslash, and null is ``\\N``.
        """

    def sum_over(self, column: Column, by: tuple[str, ...]) -> Column:
        """The sum of integers or flags over all the rows with this row's values of ``by``."""

    def is_first_over(self, among: Column, by: tuple[str, ...], *order: str) -> Column:
        """Flags one row for each value of ``by``: the first of those that ``among`` flags."""

    def select(self, *names: str, **columns: str | Column) -> Table:
        """These columns, and then new ones. A string names a column of this table."""

    def assign(self, **columns: str | Column) -> Table: ...

    def where(self, condition: Column) -> Table: ...

    def join(self, other: Table, on: str, how: Literal["inner", "left", "full"] = "inner") -> Table:
        """``other`` has each key once at most, and no null one. It may be of any size."""

    def where_in(self, name: str, values: list[Any]) -> Table:
        """The rows that have one of a few values."""

    def union(self, other: Table) -> Table:
        """By name. Columns that ``other`` lacks are null in its rows."""

    def group_by(self, *keys: str, **aggregates: Aggregate) -> Table: ...

    def top(self, count: int, *order: str, by: str | None = None) -> list[Row]:
        """The first rows in order: of the table, or for each of the few values of ``by``."""

    def numbered(self, name: str, *order: str, start: int = 0) -> Table:
        """With a column that counts up in this order, which must leave no ties."""

    def sorted(self, *order: str) -> Table:
        """In this order, on an engine whose rows have one."""

    def aggregate(self, **aggregates: Aggregate) -> Row: ...

    def rows(self) -> list[Row]:
        """All of them, on the driver. There must be few."""

    def materialize(self) -> Table:
        """Work the table out once, for several uses. It lasts until the engine is released."""
