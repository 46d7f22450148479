"""What an engine supplies. ``core.operations`` does the rest, the same way for both."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple, Protocol

from commspark.core.evidence import Evidence
from commspark.core.membership import Membership
from commspark.core.run_summary import Outcome, PreviousRun, RunInfo
from commspark.core.stable_ids import StableIds
from commspark.core.table_protocol import Table

LazyTables = Mapping[str, Callable[[], Table]]
"""The tables of a result by name, each made when it is asked for."""


def id_columns(name: str) -> list[str]:
    """Those that hold vertices, if the table of this name has them."""
    return ["src", "dst"] if name == "edges" else ["id"]


class WarmStart(NamedTuple):
    """An earlier run to start from."""

    membership: Membership
    shared_vertices: int  # how many of the graph's vertices it had
    labels: Any  # theirs, in the engine's own form
    previous: PreviousRun  # for what its run remembered


class Communities(Protocol):
    """A community for each vertex of an engine's graph, measured."""

    @property
    def count(self) -> int: ...

    @property
    def scores(self) -> Mapping[str, float]:
        """Modularity, and the objectives that were asked for."""

    @property
    def support(self) -> Evidence | None:
        """Where the objective is modularity."""

    def membership(self) -> Table:
        """``id`` and ``community``."""

    def with_stable_ids(self, start: WarmStart) -> tuple[Communities, StableIds]:
        """Return the communities under the ids that they inherit, and what has changed."""

    def disconnected(self) -> int:
        """How many of the communities are in several pieces. A must-link counts as an edge."""

    def violations(self) -> int | None:
        """How many of the communities break a rule, or None if no rule was given."""

    def tables(self) -> LazyTables:
        """``membership``, ``communities``, ``community_graph`` and ``edges``."""

    def hierarchy(self) -> Table:
        """``id``, and nested levels from the finest up to these communities."""


class SearchResult(NamedTuple):
    communities: Communities  # numbered from 0 by falling size, and then by smallest member
    levels: Sequence[Mapping[str, Any]]
    peeled: int
    notes: Mapping[str, Any]  # what this engine, or this search, adds to the summary
    is_unchanged: bool = False  # whether a warm start met the graph and the aims of its last run


class Supervertices(Protocol):
    """Groups of vertices that can only merge, in a descent through resolutions."""

    @property
    def support(self) -> Evidence: ...

    def merged(self, resolution: float) -> Supervertices:
        """As modularity at this resolution merges them. These groups are spent."""

    def close(self) -> None: ...


class Engine(Protocol):
    """A checked graph, on one node or on Spark."""

    @property
    def name(self) -> str: ...

    @property
    def facts(self) -> RunInfo: ...

    def at_resolution(self, resolution: float) -> Engine:
        """The same graph, to be searched at this resolution."""

    def first_supervertices(self, resolution: float, by_count: bool) -> Supervertices:
        """Return what moves of single vertices form, at a resolution meant for the graph's core.

        ``by_count`` ignores the weights.
        """

    def vertices(self) -> Table:
        """``id``."""

    def start_from(self, earlier: PreviousRun) -> WarmStart:
        """Check an earlier membership, which is a table of this engine's, and match it by id."""

    def find_communities(self, start: WarmStart | None) -> SearchResult: ...

    def find_finest(self, start: WarmStart | None) -> tuple[Engine, SearchResult]:
        """Return the finest groups, and the engine at the resolution of their first split.

        With ``start``, this engine is at that resolution already. See ``core.resolution_search``.
        """

    def measure(self, membership: Table, objectives: Sequence[str]) -> Communities:
        """The communities of a table that has every vertex of the graph once."""

    def centrality(self) -> Any:
        """An Arrow table or a DataFrame of ``id`` and ``centrality``. It outlasts the engine."""

    def outcome(self, summary: dict[str, Any], tables: LazyTables) -> Outcome:
        """End the work, with a last check of what is stored. The outcome frees that."""
