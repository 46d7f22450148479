"""The input of an engine, and the tables that a reader returns."""

from __future__ import annotations

from collections.abc import Callable, Generator, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from commspark.options import VALUE_COLUMN


@dataclass(frozen=True)
class StreamedEdges:
    """An Arrow table of edges that is too large to hold, and so is read in batches."""

    head: Any  # its first rows
    batches: Callable[[], Generator[Any, None, None]]
    """Reads all the batches. The ids may turn from integers to text, once, along the way."""


@dataclass(frozen=True)
class RuleTables:
    """The tables of the rules that must hold, as Arrow tables or Spark DataFrames.

    ``values`` has ``id``, in a bipartite graph ``side``, and then ``value_0``, ``value_1`` and so
    on: one column of any scalar type for each of ``Options.rule_columns``. The two others have
    ``src`` and ``dst``, which are never null. Ids have the types that the user gave them. With the
    option ``by``, all three end with those columns.
    """

    values: Any = None
    must_link: Any = None
    cannot_link: Any = None

    def given(self) -> dict[str, Any]:
        """Return the tables that are there, by the names of their fields."""
        return {name: table for name, table in vars(self).items() if table is not None}


@dataclass(frozen=True)
class GraphInput:
    """The tables that an engine builds its graph from, as Arrow tables or Spark DataFrames.

    ``edges`` is known to have the :attr:`columns`. ``vertices`` has ``id`` and, in a bipartite
    graph, ``side``. With the option ``by``, both end with its columns. Without it, the local
    engine's edges may also be :class:`StreamedEdges`.
    """

    edges: Any
    vertices: Any = None
    src: str = "src"
    dst: str = "dst"
    weight: str | None = None
    is_deduplicated: bool = False
    """Whether each pair has one row already, with any threshold subtracted from its weight."""
    rules: RuleTables | None = None
    vertices_are_values: bool = False
    """Whether ``vertices`` is ``rules.values`` less its values, so that one table holds both."""

    @property
    def columns(self) -> list[str]:
        return [name for name in (self.src, self.dst, self.weight) if name is not None]

    def tables(self) -> dict[str, Any]:
        """Return the distinct tables by name: the edges, the one with the vertices, the rest."""
        listed = self.vertices is not None and not self.vertices_are_values
        vertices = {"vertices": self.vertices} if listed else {}
        return {"edges": self.edges, **vertices, **(self.rules.given() if self.rules else {})}

    def with_tables(self, tables: Mapping[str, Any]) -> GraphInput:
        """Return a copy in which these tables replace all of :meth:`tables`."""
        rules = dict(tables)
        edges, vertices = rules.pop("edges"), rules.pop("vertices", None)
        if self.vertices_are_values and "values" in rules:
            vertices = without_values(rules["values"])
        given = RuleTables(**rules) if rules else None
        return replace(self, edges=edges, vertices=vertices, rules=given)


def without_values(values: Any) -> Any:
    """Return the list of vertices that ``RuleTables.values`` holds."""
    names = list(filter(VALUE_COLUMN.fullmatch, values.schema.names))
    return values.drop(*names) if is_spark(values) else values.drop_columns(names)


def comes_from(value: Any, package: str) -> bool:
    """Return whether the value's class comes from this package, without importing the package."""
    return any(kind.__module__.split(".")[0] == package for kind in type(value).__mro__)


def is_spark(table: Any) -> bool:
    return comes_from(table, "pyspark") and hasattr(table, "mapInArrow")


def type_of(table: Any, name: str) -> Any:
    """Return the type of a column: Arrow's, or on Spark the type's name."""
    return dict(table.dtypes)[name] if is_spark(table) else table.schema.field(name).type


def is_connect(session_or_frame: Any) -> bool:
    """Return whether an object is Spark Connect's, whose classes need grpc to be imported."""
    kinds = type(session_or_frame).__mro__
    return any("connect" in kind.__module__.split(".") for kind in kinds)


class GraphTables(NamedTuple):
    """A graph as a reader returns it, in Arrow tables or Spark DataFrames."""

    edges: Any
    """A table of ``src``, ``dst`` and perhaps ``weight``, and then the columns of ``by``."""
    vertices: Any = None
    """A table of ``id`` and, with ``bipartite``, ``side``, if the input lists its vertices."""
    guessed_keys: tuple[str, ...] = ()
    """The ``by`` columns that had no type in the input, and so got one from their values."""
