"""The result that ``detect`` returns: its tables, its summary and its exports."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterator, Mapping, Sized
from functools import partial
from typing import TYPE_CHECKING, Any, Generic, Protocol, TypeVar, Union

import pyarrow as pa

from commspark.core.ids.sides import vertex_key, with_flattened_ids
from commspark.core.run_summary import Outcome, PreviousRun, remembered
from commspark.core.table_protocol import Table
from commspark.errors import InputError, SetupError
from commspark.local.arrow_table import ArrowTable
from commspark.read.original_types import Origin, for_user
from commspark.spark.runtime.restarts import Restarts

if TYPE_CHECKING:
    import pandas
    import typing_extensions

    Frame = typing_extensions.TypeVar("Frame", covariant=True, default=pandas.DataFrame)
else:
    Frame = TypeVar("Frame", covariant=True)
T = TypeVar("T")


class _SparkFrame(Protocol[Frame]):
    def localCheckpoint(self) -> Frame: ...


class _GraphFrame(Protocol[Frame]):
    def find(self, pattern: str, /) -> Frame: ...

    def dropIsolatedVertices(self) -> Any: ...


class _Lazy(Protocol):
    def collect_schema(self) -> Any: ...


class _Igraph(Protocol):
    def get_edgelist(self) -> Any: ...


class _Sparse(Protocol):
    def tocsr(self) -> Any: ...


Edges = Union[
    _SparkFrame[Frame],
    _GraphFrame[Frame],
    "os.PathLike[str]",
    Sized,
    Iterator[Any],
    _Lazy,
    _Igraph,
    _Sparse,
]
"""The type of the edges. It tells a type checker whether a result has Spark or pandas tables.

A Spark DataFrame must match only the first member, so there is no ``object`` here. ``Sized`` covers
most other tables and graphs.
"""


class Result(Generic[Frame]):
    """The communities of a graph, as ``detect`` returns them.

    The tables are Spark DataFrames if the edges were on Spark, and pandas DataFrames otherwise.
    Under the option ``by``, every table also has those columns. Under ``bipartite``, the tables of
    vertices also have ``side``.

    On Spark, the tables are backed by stored data. Call ``release``, or use the result in a
    ``with`` block, to free it. If that data is lost with an executor, ask the result for the table
    again, and it is computed anew from the input.
    """

    def __init__(self, outcome: Outcome, origin: Origin) -> None:
        self.summary: dict[str, Any] = outcome.summary
        """The run's counts, scores, levels and times. The command's ``--summary`` has the same."""
        self._outcome: Outcome | None = outcome
        self._origin = origin
        self._frames: dict[str, Any] = {}
        self._restarts = Restarts()
        self._repeat: Callable[[], Outcome] | None = None

    @classmethod
    def _from_job(cls, job: Callable[[], Outcome], origin: Origin) -> Result[Any]:
        """Run a job. On Spark the result keeps the job, to run again if an executor is lost."""
        restarts = Restarts()
        result = cls(restarts.run(job), origin)
        if origin.spark is not None:
            result._restarts = restarts
            result._repeat = partial(restarts.repeat, job, dict(result.summary))
        return result

    @property
    def modularity(self) -> float:
        """The modularity of the membership on the input graph.

        It is measured at the run's resolution, except under the objective cpm, where it is measured
        at resolution 1.
        """
        return self.summary["modularity"]

    @property
    def membership(self) -> Frame:
        """Each vertex's community: the columns ``id`` and ``community``, a row for each vertex."""
        return self._frame("membership")

    @property
    def communities(self) -> Frame:
        """A table with a row for each community.

        Its columns are ``community``, ``size`` (the number of vertices), ``internal_weight`` (that
        of the edges inside), ``volume`` (the sum of the members' weighted degrees) and
        ``conductance``.
        """
        return self._frame("communities")

    @property
    def community_graph(self) -> Frame:
        """The graph whose vertices are the communities, as ``src``, ``dst`` and ``weight``.

        A row from a community to itself has the weight inside that community.
        """
        return self._frame("community_graph")

    @property
    def hierarchy(self) -> Frame | None:
        """Nested communities from fine to coarse, or ``None`` without ``hierarchy=True``.

        The columns are ``id``, then ``level_0`` (the finest), ``level_1`` and so on. The last level
        is the membership. With ``resolution="finest"``, ``level_0`` is the membership, and the last
        level is the first split of the graph.
        """
        return self._frame("hierarchy")

    @property
    def changes(self) -> Frame | None:
        """What became of the communities of ``initial``, or ``None`` if that was not given.

        The column ``event`` says whether a community continued, split, merged, was born or died.
        ``earlier`` and ``community`` are its old and new ids, ``earlier_size`` and ``size`` their
        sizes, and ``overlap`` the number of vertices that they share.
        """
        return self._frame("changes")

    @property
    def affinities(self) -> Frame:
        """How strongly each vertex is tied to communities. It shows who is on a border.

        The columns are ``id``, ``community`` and ``share``, which is the share of the vertex's
        weight that goes to that community. A vertex has rows for its own community and for its two
        strongest others.
        """
        return self._frame("affinities")

    @property
    def groups(self) -> Frame | None:
        """A table with a row for each value of ``by``, or ``None`` without that option.

        It has the columns of ``by``, then ``vertices``, ``edges``, ``communities``, ``modularity``
        and ``resolution``.
        """
        return self._frame("groups")

    def to_sets(self) -> list[set[Any]]:
        """Return the communities as sets of vertices, as networkx does.

        On Spark, this collects the membership on the driver.

        Returns:
            A set for each community, in the order of the community ids. Under ``by`` or
                ``bipartite`` a member is a tuple: its values of ``by``, its side and its id.
        """
        table, originals = self._arrow("membership"), self._origin.vertices or {}
        *others, ids = (table[name].to_pylist() for name in vertex_key(self.summary))
        ids = [originals.get(vertex, vertex) for vertex in ids] if originals else ids
        keys = zip(*others[: len(self.summary.get("by", ()))], table["community"].to_pylist())
        sets: dict[Any, set[Any]] = {}
        for vertex, community in zip(zip(*others, ids) if others else ids, keys):
            sets.setdefault(community, set()).add(vertex)
        return [sets[key] for key in sorted(sets, key=lambda key: [(v is None, v) for v in key])]

    def to_graphframe(self) -> Any:
        """Return the input graph as a GraphFrame whose vertices have the column ``community``.

        If the input was a GraphFrame, its vertices keep their attributes. Under ``by`` or
        ``bipartite``, an id is the values of ``by``, the side and the id, as in ``acme:src:7``.
        Under ``by``, a community's id starts with those values too.

        Raises:
            InputError: The edges were not on Spark.
            SetupError: GraphFrames is not installed.
        """
        make, given = self._graphframe_class(), self._origin.graphframe
        membership = self._flattened("membership")
        if given is None:
            return make(membership.native, self._flattened("edges").native)
        vertices, edges = (
            with_flattened_ids(name, membership.wrap(table), self.summary).native
            for name, table in (
                ("vertices", given.vertices.drop("community")),
                ("edges", given.edges),
            )
        )
        attributes = vertices.drop(*vertex_key(self.summary)[:-1])
        return make(attributes.join(membership.native, "id", "right"), edges)

    def community_graphframe(self) -> Any:
        """Return ``community_graph`` as a GraphFrame.

        Its vertices have the columns of ``communities``, with ``community`` renamed to ``id``.

        Raises:
            InputError: The edges were not on Spark.
            SetupError: GraphFrames is not installed.
        """
        make = self._graphframe_class()
        vertices = self._flattened("communities").native.withColumnRenamed("community", "id")
        return make(vertices, self._flattened("community_graph").native)

    def report(self, path: str | os.PathLike[str], scan: Any = None) -> None:
        """Write an HTML page about the communities, which needs no network to be viewed.

        This needs the extra ``commspark[report]``.

        Args:
            path: The file to write. One that exists is replaced.
            scan: A table that ``commspark.scan`` returned, for the page to plot.
        """
        from commspark.report import write_report

        rows = None if scan is None else scan.to_dict("records")
        self._with_restarts(lambda: write_report(self, path, scan=rows))

    def export(self, path: str | os.PathLike[str]) -> None:
        """Write the graph, with each vertex's community, as a file for Gephi.

        This needs the extra ``commspark[formats]``. The graph must fit this machine's memory.

        Args:
            path: The file to write, ending in ``.graphml`` or ``.gexf``. One that exists is
                replaced.
        """
        from commspark.write.drafts import publish
        from commspark.write.gephi import draft_export

        tables = self._tables_to_export()  # they are on the driver, and have been checked
        publish([draft_export(path, *tables, self.summary, self._origin.spark)])

    def release(self) -> None:
        """Free the data behind the tables, which can then no longer be asked for.

        The summary stays, and so do pandas tables that you already hold. The end of a ``with``
        block calls this.
        """
        outcome, self._outcome, self._repeat = self._outcome, None, None
        self._frames.clear()
        if outcome is not None:
            outcome.release()

    def __enter__(self) -> Result[Frame]:
        return self

    def __exit__(self, *error: object) -> None:
        self.release()

    def __repr__(self) -> str:
        return f"<Result: {headline(self.summary)}, modularity {self.modularity:.4f}>"

    def _repr_html_(self) -> str:
        from commspark.report.contents import size_bins
        from commspark.report.notebook import summary_html

        sizes = self._use_table("communities", size_bins) if self._outcome else None
        return summary_html(self.summary, sizes)

    def _live_outcome(self) -> Outcome:
        """Return the job's outcome, or refuse if the result has been released."""
        if self._outcome is None:
            raise InputError("This result has been released. Use its tables before release().")
        return self._outcome

    def _table(self, name: str) -> Any:
        """Return an Arrow table or a Spark DataFrame, or ``None`` if the run has no such table."""
        if name not in self._live_outcome().tables:
            return None
        return self._use_table(name, lambda table: table.native)

    def _use_table(self, name: str, use: Callable[[Table], T]) -> T:
        """Return what ``use`` makes of a table, once its stored data is known to be whole."""

        def action() -> T:
            self._check_stored()
            return use(self._live_outcome().tables[name]())

        return self._with_restarts(action)

    def _with_restarts(self, action: Callable[[], T]) -> T:
        """Run an action on the tables. If they are lost with an executor, compute them again."""
        repeat = self._repeat
        if repeat is None:
            return action()

        def recover() -> None:
            lost, self._outcome = self._live_outcome(), repeat()
            self._frames.clear()
            lost.release()

        return self._restarts.run(action, recover)

    def _as_previous_run(self) -> PreviousRun:
        return PreviousRun(self._table("membership"), **self._remembered())

    def _remembered(self) -> dict[str, Any]:
        """Return what a warm start from this result needs to know, besides the membership."""
        history = self._live_outcome().group_history
        return {**remembered(self.summary), **({"groups": history} if history else {})}

    def _flattened(self, name: str) -> Table:
        """Return a table in which the keys of ``by`` and the side are folded into the ids."""
        return self._use_table(name, lambda table: with_flattened_ids(name, table, self.summary))

    def _tables_to_export(self) -> tuple[pa.Table, pa.Table]:
        """Return the edges and the membership in Arrow, with each id in one column."""
        edges, membership = (
            with_flattened_ids(name, ArrowTable(self._arrow(name)), self.summary)
            for name in ("edges", "membership")
        )
        return edges.native, membership.native

    def _check_stored(self) -> None:
        """Fail if the stored data behind the tables has changed since it was written."""
        self._live_outcome().check_stored()

    def _arrow(self, name: str) -> pa.Table:
        """Return a table in Arrow. On Spark, this collects it."""

        def fetch(table: Table) -> pa.Table:
            rows = table.to_arrow()
            self._check_stored()
            return rows

        return self._use_table(name, fetch)

    def _frame(self, name: str) -> Any:
        """Return a table as the user gets it. Each is made only once."""
        if name in self._frames:
            self._with_restarts(self._check_stored)  # clears ``_frames`` if the tables were lost
        if name not in self._frames:
            self._frames[name] = for_user(self._table(name), self._origin)
        return self._frames[name]

    def _graphframe_class(self) -> Any:
        if self._origin.spark is None:
            raise InputError("A GraphFrame needs Spark. Pass the edges as a Spark DataFrame.")
        try:
            from graphframes import GraphFrame
        except ImportError as error:
            raise SetupError(
                "GraphFrames is missing. Install the extra [graphframes], and give Spark its jar."
            ) from error
        return GraphFrame


def headline(summary: Mapping[str, Any]) -> str:
    """Return a phrase such as "4 communities of 20 vertices"."""
    communities, vertices = summary["communities"], summary["vertices"]
    return (
        f"{communities:,} {'community' if communities == 1 else 'communities'} of "
        f"{vertices:,} {'vertex' if vertices == 1 else 'vertices'}"
    )
