"""The table operations that each engine supplies, so that ``core`` can do its work on either.

A *column* here is an expression, as in Spark: ``table["a"] > 2 * table["b"]``. It is evaluated on
the table that it is handed to, so one made from a table also serves the tables derived from that.
Nulls behave as in SQL.
"""

from __future__ import annotations

from typing import Any, Literal, NamedTuple, Protocol

Column = Any
"""An expression. It takes ``& | ~``, and ``+ * / == != < > >=`` with a column or a plain value."""
Row = dict[str, Any]
Aggregate = tuple[Literal["count", "count_if", "sum", "min", "max"], "str | Column"]
"""A function and its argument.

``count`` counts what is not null. Over no rows the counts are 0, and the others are null.
"""


class ColumnType(NamedTuple):
    family: Literal["integer", "fraction", "text", "nested", "other"]
    name: str  # as the engine names it


class Table(Protocol):
    """An Arrow table or a Spark DataFrame, behind one set of operations.

    An ``order`` is a list of column names. A name that starts with ``-`` sorts in descending order.
    Nulls come last.
    """

    @property
    def native(self) -> Any:
        """The Arrow table or the Spark DataFrame."""

    @property
    def names(self) -> list[str]:
        """The names of the columns."""

    def wrap(self, native: Any) -> Table:
        """Wrap another Arrow table or DataFrame of the same engine."""

    def from_lists(self, **columns: list[int]) -> Table:
        """Make a table of int64 columns on the same engine, from lists on the driver."""

    def kind(self, name: str) -> ColumnType: ...

    def __getitem__(self, name: str) -> Column: ...

    def lit(self, value: float | str) -> Column: ...

    def is_present(self, name: str) -> Column:
        """Flag the values that are neither null nor NaN."""

    def when(self, condition: Column, value: Column, otherwise: Column = None) -> Column: ...

    def as_integer(self, name: str) -> Column:
        """Convert to int64, or to null if that would lose something.

        ``"7"`` and 7.0 become 7, but ``"007"`` becomes null.
        """

    def as_float32(self, name: str) -> Column: ...

    def field(self, name: str, field: str) -> Column:
        """Return one field of a column of structs."""

    def text(self, *names: str) -> Column:
        """Return these columns as one text, joined by colons.

        Bytes are in hex, and whole floats are written as integers. In all columns but the last, a
        backslash goes before each colon and backslash, and null is ``\\N``.
        """

    def sum_over(self, column: Column, by: tuple[str, ...]) -> Column:
        """Sum integers or flags over all the rows that have this row's values of ``by``."""

    def is_first_over(self, among: Column, by: tuple[str, ...], *order: str) -> Column:
        """Flag one row for each value of ``by``: the first in order of those ``among`` flags."""

    def select(self, *names: str, **columns: str | Column) -> Table:
        """Keep the named columns, and add new ones. A string names a column of this table."""

    def assign(self, **columns: str | Column) -> Table: ...

    def where(self, condition: Column) -> Table: ...

    def join(self, other: Table, on: str, how: Literal["inner", "left", "full"] = "inner") -> Table:
        """Join on one column. ``other`` may be of any size, but has no null or repeated key."""

    def where_in(self, name: str, values: list[Any]) -> Table:
        """Keep the rows in which this column has one of a few values."""

    def union(self, other: Table) -> Table:
        """Append rows, matching columns by name. Those that ``other`` lacks are null there."""

    def group_by(self, *keys: str, **aggregates: Aggregate) -> Table: ...

    def top(self, count: int, *order: str, by: str | None = None) -> list[Row]:
        """Return the first ``count`` rows in order, in all or for each of few values of ``by``."""

    def numbered(self, name: str, *order: str, start: int = 0) -> Table:
        """Add a column that counts up from ``start`` in this order, which must leave no ties."""

    def sorted(self, *order: str) -> Table:
        """Sort the rows, if this engine's rows have an order."""

    def aggregate(self, **aggregates: Aggregate) -> Row: ...

    def rows(self) -> list[Row]:
        """Fetch all the rows to the driver. There must be few."""

    def to_arrow(self) -> Any:
        """Fetch all the rows to the driver, as an Arrow table."""

    def materialize(self) -> Table:
        """Evaluate the table once, for several uses. It lasts until the engine is released."""
