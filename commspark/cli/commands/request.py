"""What a command is asked to do. The parser builds these, so they import nothing heavy."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from commspark.io.read_options import ReadOptions
from commspark.options import COLUMN_RULES, KINDS, Options


@dataclass(frozen=True)
class Place:
    """A file, folder or URI, or a table in Spark's catalogue."""

    name: str
    is_table: bool = False

    def __str__(self) -> str:
        return f"the table {self.name}" if self.is_table else self.name


@dataclass(frozen=True)
class Engine:
    name: str = "auto"
    master: str | None = None
    settings: Mapping[str, str] = field(default_factory=dict)
    """For a Spark session that we start."""
    verbose: bool = False


@dataclass(frozen=True)
class Request:
    """What every command that reads a graph is given."""

    edges: Place
    vertices: Place | None
    read_options: ReadOptions
    engine: Engine
    keywords: Mapping[str, Any]
    """The options of the Python API that the user set."""
    pairs: Mapping[str, Place] = field(default_factory=dict)
    """The tables of ``must_link`` and ``cannot_link``, of those that are given."""

    @property
    def inputs(self) -> list[Place]:
        """The places that the graph and its rules are read from."""
        return [place for place in (self.edges, self.vertices, *self.pairs.values()) if place]

    @property
    def scratch_dir(self) -> str | None:
        return self.keywords.get("scratch_dir")

    @property
    def reading(self) -> ReadOptions:
        """The reading options, with the kind of graph."""
        return self.read_options.for_kind(self.kind)

    @property
    def kind(self) -> Options:
        """The options that decide which columns the tables have."""
        return Options.for_measuring({x: self.keywords.get(x) for x in (*KINDS, *COLUMN_RULES)})


@dataclass(frozen=True)
class Outputs:
    """What ``detect`` writes."""

    membership: Place
    tables: Mapping[str, str]
    """A path for each further table of the result that is wanted, by its attribute's name."""
    export: str | None
    summary: str | None
    overwrite: bool
    spreadsheet_safe: bool
