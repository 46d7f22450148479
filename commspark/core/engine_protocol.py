"""The protocols that the local engine and the Spark engine implement.

An engine holds one graph, and finds and measures its communities. ``core.operations`` does the
rest, in the same way for both.
"""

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
    """Return the columns that hold vertex ids, if any does, in the result's table ``name``."""
    return ["src", "dst"] if name == "edges" else ["id"]


class WarmStart(NamedTuple):
    """A previous run to start from, matched to the vertices of the present graph."""

    membership: Membership
    shared_vertices: int  # how many of the graph's vertices the membership has
    labels: Any  # the previous communities of those vertices, in the engine's own form
    previous: PreviousRun


class Communities(Protocol):
    """A partition of an engine's graph into communities, with its scores."""

    @property
    def count(self) -> int: ...

    @property
    def scores(self) -> Mapping[str, float]:
        """The values of modularity and of the objectives that were asked for, by name."""

    @property
    def evidence(self) -> Evidence | None:
        """The evidence for this partition, or None if the objective is not modularity."""

    def membership(self) -> Table:
        """Return the table of ``id`` and ``community``."""

    def with_stable_ids(self, start: WarmStart) -> tuple[Communities, StableIds]:
        """Return the communities under the ids that they inherit, and what has changed."""

    def disconnected(self) -> int:
        """Count the communities that are not connected. A must-link counts as an edge."""

    def violations(self) -> int | None:
        """Count the communities that break a rule, or return None if no rule was given."""

    def tables(self) -> LazyTables:
        """Return the tables ``membership``, ``communities``, ``community_graph`` and ``edges``."""

    def hierarchy(self) -> Table:
        """Return a table of ``id`` and the nested levels of communities, finest first."""


class SearchResult(NamedTuple):
    """The communities that a search found, and what the summary says of the search."""

    communities: Communities  # numbered from 0 by falling size, and then by smallest member
    levels: Sequence[Mapping[str, Any]]  # each is a ``run_summary.level_entry``
    peeled: int  # how many vertices of hanging trees were folded into their neighbours
    notes: Mapping[str, Any]  # what this engine, or this search, adds to the summary
    is_unchanged: bool = False  # whether a warm start found the same graph and options as before


class Supervertices(Protocol):
    """Sets of vertices that can only merge. See the *descent* in ``core.resolution_search``."""

    @property
    def evidence(self) -> Evidence:
        """The evidence for the partition into these sets."""

    def merged(self, resolution: float) -> Supervertices:
        """Merge the sets by modularity at this resolution. Do not use this object afterwards."""

    def close(self) -> None:
        """Free whatever is stored for these sets."""


class Engine(Protocol):
    """A checked graph, on one node or on Spark, and the searches that can run on it."""

    @property
    def name(self) -> str: ...

    @property
    def driver_edge_limit(self) -> int | None:
        """The most edges that the engine may bring to Spark's driver, or None without Spark."""

    @property
    def run_info(self) -> RunInfo: ...

    def at_resolution(self, resolution: float) -> Engine:
        """Return an engine on the same graph that searches at this resolution."""

    def first_supervertices(self, resolution: float, by_count: bool) -> Supervertices:
        """Start a descent: move single vertices, and return the sets that they form.

        The resolution is meant for the graph's core (see ``core.evidence``). ``by_count`` ignores
        the weights.
        """

    def vertices(self) -> Table:
        """Return a table with the ``id`` of each vertex."""

    def start_from(self, previous: PreviousRun) -> WarmStart:
        """Check a previous membership, which is a table of this engine's, and match it by id."""

    def find_communities(self, start: WarmStart | None) -> SearchResult: ...

    def find_finest(self, start: WarmStart | None) -> tuple[Engine, SearchResult]:
        """Return the engine at the resolution of the first split, and the finest communities.

        With ``start``, this engine is at that resolution already. See ``core.resolution_search``.
        """

    def measure(self, membership: Table, objectives: Sequence[str]) -> Communities:
        """Score a given membership, which must list every vertex of the graph once."""

    def centrality(self) -> Any:
        """Return an Arrow table or DataFrame of ``id`` and ``centrality``.

        The table stays valid after the engine is released.
        """

    def outcome(self, summary: dict[str, Any], tables: LazyTables) -> Outcome:
        """End the work, with a last check of the stored data. ``Outcome.release`` frees it."""
