"""What ``detect`` returns."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterator, Mapping, Sized
from functools import partial
from typing import TYPE_CHECKING, Any, Generic, Protocol, TypeVar, Union

import pyarrow as pa

from commspark.core.ids.sides import vertex_key, with_flattened_ids
from commspark.core.run_summary import Outcome, PreviousRun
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
"""Tells a type checker which tables an input leads to: its own kind on Spark, and else pandas'.

Spark's must fit no other member, so there is no ``object`` here. Most tables and graphs are sized.
"""


class Result(Generic[Frame]):
    """The communities of a graph.

    Tables are Spark DataFrames for Spark input, and pandas DataFrames otherwise. Spark's are backed
    by stored data until :meth:`release` is called or a ``with`` block ends. If that data is lost
    with an executor, ask the result for the table again: it is computed again from the input.
    """

    def __init__(self, outcome: Outcome, origin: Origin) -> None:
        self.summary: dict[str, Any] = outcome.summary
        """Counts, scores, levels and times, as ``--summary`` writes them."""
        self._outcome: Outcome | None = outcome
        self._origin = origin
        self._frames: dict[str, Any] = {}
        self._restarts = Restarts()
        self._repeat: Callable[[], Outcome] | None = None

    @classmethod
    def _of(cls, job: Callable[[], Outcome], origin: Origin) -> Result[Any]:
        """Run a job. On Spark the result keeps it, to run it again if an executor is lost."""
        restarts = Restarts()
        result = cls(restarts.run(job), origin)
        if origin.spark is not None:
            result._restarts = restarts
            result._repeat = partial(restarts.repeat, job, dict(result.summary))
        return result

    @property
    def modularity(self) -> float:
        """Of this membership on the input graph."""
        return self.summary["modularity"]

    @property
    def membership(self) -> Frame:
        """``id`` and ``community``, with every vertex once."""
        return self._frame("membership")

    @property
    def communities(self) -> Frame:
        """``community``, ``size``, ``internal_weight``, ``volume`` and ``conductance``."""
        return self._frame("communities")

    @property
    def community_graph(self) -> Frame:
        """``src``, ``dst`` and ``weight`` between communities. A self-loop is the weight inside."""
        return self._frame("community_graph")

    @property
    def hierarchy(self) -> Frame | None:
        """With ``hierarchy=True``: ``id``, then ``level_0`` (finest) up to the membership.

        With ``resolution="finest"``, they run from the membership up to the first split.
        """
        return self._frame("hierarchy")

    @property
    def changes(self) -> Frame | None:
        """With ``initial``: the communities that continued, split, merged, were born or died."""
        return self._frame("changes")

    @property
    def affinities(self) -> Frame:
        """``id``, ``community`` and ``share``: how much of each vertex's weight goes to its own
        community, and to its two strongest others. It shows who is on a border."""
        return self._frame("affinities")

    @property
    def groups(self) -> Frame | None:
        """With ``by``: each one's ``vertices``, ``edges``, ``communities``, ``modularity`` and
        ``resolution``."""
        return self._frame("groups")

    def to_sets(self) -> list[set[Any]]:
        """The members of each community in the order of its id, as networkx gives communities.

        With ``by`` or ``bipartite``, a member is a tuple: its group's keys, its side and its id. On
        Spark, this collects the membership.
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
        """The graph, whose vertices keep their attributes and gain ``community``.

        With ``by`` or ``bipartite``, an id is the group's keys, the side and the id, as in
        ``acme:src:7``. With ``by``, a community is joined to its keys likewise.
        """
        make, given = self._graphframe_class(), self._origin.graphframe
        membership = self._joined("membership")
        if given is None:
            return make(membership.native, self._joined("edges").native)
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
        """The graph of communities, with the columns of :attr:`communities` on its vertices."""
        make = self._graphframe_class()
        vertices = self._joined("communities").native.withColumnRenamed("community", "id")
        return make(vertices, self._joined("community_graph").native)

    def report(self, path: str | os.PathLike[str], scan: Any = None) -> None:
        """Write one offline HTML page about the communities. Needs the extra ``[report]``.

        With the table from :func:`commspark.scan`, the page plots it.
        """
        from commspark.report import write_report

        rows = None if scan is None else scan.to_dict("records")
        self._surviving(lambda: write_report(self, path, scan=rows))

    def export(self, path: str | os.PathLike[str]) -> None:
        """Write the graph with its communities as ``.graphml`` or ``.gexf``, for Gephi."""
        from commspark.write.drafts import publish
        from commspark.write.gephi import draft_export

        tables = self._exported()  # which are on the driver, and have been checked
        publish([draft_export(path, *tables, self.summary, self._origin.spark)])

    def release(self) -> None:
        """Free what backs the tables. The summary stays, and so do pandas tables already taken."""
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

        sizes = self._using("communities", size_bins) if self._outcome else None
        return summary_html(self.summary, sizes)

    def _held(self) -> Outcome:
        if self._outcome is None:
            raise InputError("This result has been released. Use its tables before release().")
        return self._outcome

    def _table(self, name: str) -> Any:
        """An Arrow table or a Spark DataFrame; None if this run has no such table."""
        return (
            self._using(name, lambda table: table.native) if name in self._held().tables else None
        )

    def _using(self, name: str, use: Callable[[Table], T]) -> T:
        """Return what ``use`` makes of a table, once its stored data is known to be whole."""

        def action() -> T:
            self._audit()
            return use(self._held().tables[name]())

        return self._surviving(action)

    def _surviving(self, action: Callable[[], T]) -> T:
        """Run an action on the tables. If they are lost with an executor, compute them again."""
        repeat = self._repeat
        if repeat is None:
            return action()

        def recover() -> None:
            lost, self._outcome = self._held(), repeat()
            self._frames.clear()
            lost.release()

        return self._restarts.run(action, recover)

    def _as_earlier(self) -> PreviousRun:
        return PreviousRun(self._table("membership"), **self._remembered())

    def _remembered(self) -> dict[str, Any]:
        from commspark.core.run_summary import remembered

        memories = self._held().group_history
        return {**remembered(self.summary), **({"groups": memories} if memories else {})}

    def _joined(self, name: str) -> Table:
        return self._using(name, lambda table: with_flattened_ids(name, table, self.summary))

    def _exported(self) -> tuple[pa.Table, pa.Table]:
        edges, membership = (
            with_flattened_ids(name, ArrowTable(self._arrow(name)), self.summary)
            for name in ("edges", "membership")
        )
        return edges.native, membership.native

    def _audit(self) -> None:
        """Fail if the stored data behind the tables has changed since it was written."""
        self._held().check_stored()

    def _arrow(self, name: str) -> pa.Table:
        if self._origin.spark is None:
            return self._table(name)
        from commspark.spark.runtime.transfer import download

        def fetch(table: Table) -> pa.Table:
            rows = download(table.native)
            self._audit()
            return rows

        return self._using(name, fetch)

    def _frame(self, name: str) -> Any:
        if name in self._frames:
            self._surviving(self._audit)  # which forgets the frames, if they were lost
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
    communities, vertices = summary["communities"], summary["vertices"]
    return (
        f"{communities:,} {'community' if communities == 1 else 'communities'} of "
        f"{vertices:,} {'vertex' if vertices == 1 else 'vertices'}"
    )
