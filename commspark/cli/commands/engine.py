"""Choose the engine for a command, and read its graph there."""

from __future__ import annotations

import logging
from collections.abc import Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, suppress
from typing import Any

from commspark.cli.commands.request import Place, Request
from commspark.cli.commands.session import spark_session, under_spark_submit
from commspark.core.memory import InputSize, has_room, local_bytes
from commspark.errors import InputError
from commspark.inputs.rules import require_vertices
from commspark.io import catalog, read
from commspark.io.filesystem import is_uri
from commspark.io.keys import with_keys_like
from commspark.io.read_options import ReadOptions
from commspark.io.tables import GraphTables
from commspark.io.tabular.columnar import read_frame, with_named_keys
from commspark.io.tabular.columns import EDGES, VERTICES, Roles

log = logging.getLogger("commspark")


def reason_for_spark(request: Request, others: Iterable[Place | None] = ()) -> str | None:
    """Why the request needs Spark whatever the graph's size, if it does."""
    places = [place for place in (*request.inputs, *others) if place]
    tables = [place for place in places if place.is_table]
    if request.engine.name == "local":
        if tables:
            raise InputError(f"Only Spark can reach {tables[0]}. Leave out --engine local.")
        return None
    if request.engine.name == "spark":
        return "--engine spark was given"
    if under_spark_submit():
        return "this runs under spark-submit"
    if request.engine.master:
        return "--master was given"
    remote = tables or [place for place in places if is_uri(place.name)]
    return f"{remote[0]} is not a plain path" if remote else None


def is_too_large(size: InputSize, effort: str) -> bool:
    return not has_room(local_bytes(size, effort))


@contextmanager
def engine_for(request: Request, others: Iterable[Place | None] = ()) -> Iterator[Any]:
    """Yield a Spark session, or None for the local engine."""
    on_spark = reason_for_spark(request, others) is not None
    if request.engine.master and not on_spark:
        log.warning("--master is not used, since the engine is local.")
    try:
        if not on_spark and request.engine.name == "auto":
            size = read.input_size(request.edges.name, request.reading, roughly=True)
            on_spark = is_too_large(size, request.keywords.get("effort") or "balanced")
            if on_spark:
                log.info("Using Spark: the input is too large for this machine's memory")
        if on_spark:
            with spark_session(request.engine) as spark, _labelled(spark):
                try:
                    yield spark
                finally:
                    read.clean_up()  # a remote scratch folder needs the session
        else:
            yield None
    finally:
        read.clean_up()


def _labelled(spark: Any) -> AbstractContextManager[None]:
    from commspark.spark.runtime.session import labelled

    return labelled(spark, "reading and writing")


def read_graph(
    request: Request, spark: Any, memberships: Sequence[Any] = (), may_stream: bool = False
) -> dict[str, Any]:
    """Return the graph and its rules as keywords for the Python API.

    The keys of the edges are made to suit those of the other tables and of the memberships.
    """
    other, tables = request.reading.for_another_table(), {}
    if request.vertices:
        wanted = other.for_values(request.kind)
        tables["vertices"] = _read(request.vertices, VERTICES, wanted, request, spark)
    else:
        require_vertices(request.kind)
    for rule, place in request.pairs.items():
        tables[rule] = _read(place, EDGES, other.for_pairs(), request, spark)
    edges, declared, guessed_keys = read_edges(request, spark, may_stream)
    others = [table for table in (*tables.values(), *memberships) if table is not None]
    edges = with_keys_like(edges, guessed_keys, others)
    if declared is not None and request.vertices:
        edges = GraphTables(edges, declared)
    return {"edges": edges, "vertices": declared, **tables}


def read_edges(request: Request, spark: Any, may_stream: bool = False) -> GraphTables:
    place, options = request.edges, request.reading
    if place.is_table:
        return GraphTables(_read_table(place, EDGES, options, spark))
    return read.read_graph(place.name, options, spark, request.scratch_dir, may_stream)


def _read(place: Place, roles: Roles, options: ReadOptions, request: Request, spark: Any) -> Any:
    if place.is_table:
        return _read_table(place, roles, options, spark)
    return read.read_table(roles, place.name, options, spark, request.scratch_dir)


def _read_table(place: Place, roles: Roles, options: ReadOptions, spark: Any) -> Any:
    table = catalog.read_table(spark, place.name)
    table, how = read_frame(table, roles, options, f"The table {place.name}")
    log.info("Reading %s: %s", place, how)
    for setting in ("spark.sql.files.ignoreCorruptFiles", "spark.sql.files.ignoreMissingFiles"):
        with suppress(Exception):  # serverless sessions hide most settings
            if spark.conf.get(setting).lower() == "true":
                log.warning("%s is set, so Spark may leave out rows of %s.", setting, place)
    return with_named_keys(table, roles, options)
