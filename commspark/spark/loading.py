"""Reads the input once, and chooses where it is worked on.

A large graph is spread over the executors, in blocks. A small one is downloaded to the driver.

The *rules* are ``one_per``, ``agree_on``, ``must_link`` and ``cannot_link``. Their tables are read
with the graph. The first, ``values``, has each vertex's entries in the columns that the rules name,
and may double as the list of vertices (see ``core.source.RuleTables``).

``spark/__init__.py`` defines *block*, *level* and *key*.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import partial
from typing import Any

import pyarrow as pa
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from commspark.core.engine_protocol import Engine
from commspark.core.ids import sides
from commspark.core.ids.spark_types import edges_with_common_id_type, fault_in
from commspark.core.run_summary import PreviousRun
from commspark.core.source import GraphInput, RuleTables
from commspark.core.table_protocol import Table
from commspark.errors import GateError, InputError, IntegrityError, SetupError
from commspark.local.arrow_table import ArrowTable
from commspark.options import Options
from commspark.progress import phase
from commspark.spark.graph import collation
from commspark.spark.graph.as_dataframes import edges_of, vertices_of
from commspark.spark.graph.ingest import ingest
from commspark.spark.graph.pack import pack_input
from commspark.spark.job_identity import JobIdentity
from commspark.spark.runtime.dataflow import Runtime
from commspark.spark.runtime.integrity import data_loss_error
from commspark.spark.runtime.messages import REPEATED
from commspark.spark.runtime.session import cancellable, job_description
from commspark.spark.runtime.spark_table import SparkTable
from commspark.spark.runtime.store import needs_scratch_dir
from commspark.spark.runtime.transfer import download, download_counted, upload
from commspark.spark.spark_engine import DriverEngine, SparkEngine


@contextmanager
def open_engine(
    source: GraphInput,
    options: Options,
    tables: Sequence[DataFrame],
    operation: str,
    previous: PreviousRun | None = None,
) -> Iterator[tuple[Engine, Sequence[Table]]]:
    """Yield the engine for a graph, and the tables that go with it, each evaluated once.

    The arguments identify the job's checkpoint, so whatever affects the result must be one of them.
    Otherwise a job could resume from another's checkpoint. ``operation`` is a name such as
    "detect". ``previous`` is the run that a warm start begins from, and its membership is the first
    of the tables.
    """
    runtime = Runtime(source.edges.sparkSession, options.scratch_dir)
    with guarded(runtime):
        with phase(0.3 if options.effort == "fast" else 0.18):
            opened = _load(runtime, source, options, tables, operation, previous)
        yield opened


@contextmanager
def guarded(runtime: Runtime) -> Iterator[None]:
    """Name the cause if the job fails, and free what it stored unless a retry could resume."""
    spark = runtime.store.spark
    try:
        try:
            with cancellable(spark), job_description(spark, "working on tables"):
                yield
        except Exception as error:
            if not isinstance(error, IntegrityError):
                with suppress(OSError):
                    runtime.store.audit_files()  # a loss, if there was one, is the cause to name
            if fault := fault_in(error):
                raise fault from None
            # Spark wraps a task's error, so only its text shows that stored rows were doubled.
            if REPEATED in str(error):
                raise data_loss_error(f"After a step, the job has {REPEATED}") from error
            raise
    except BaseException as error:
        final = (GateError, InputError, IntegrityError, SetupError, KeyboardInterrupt)
        with suppress(Exception):  # the first error is the one to show
            runtime.release(keep_checkpoint=not isinstance(error, final))
        raise


def _load(
    runtime: Runtime,
    source: GraphInput,
    options: Options,
    tables: Sequence[DataFrame],
    operation: str,
    previous: PreviousRun | None,
) -> tuple[Engine, Sequence[Table]]:
    store, limit = runtime.store, options.local_edge_limit
    # Vertices need a limit of their own, since a great many with no edge could fill the driver.
    most_vertices = 2 * limit + 100_000

    rows, id_type = edges_with_common_id_type(source, options.bipartite)
    fetch = partial(download_counted, store)
    rules = source.rules.given() if source.rules else {}
    tables = [*rules.values(), *tables]

    def separate_rules(both: list[Any]) -> tuple[list[Any], RuleTables | None]:
        """Return the tables that were given with the graph, and those of the rules."""
        return both[len(rules) :], RuleTables(**dict(zip(rules, both))) if rules else None

    def rows_with(values: DataFrame) -> DataFrame:
        """Return the input's rows, with the vertices taken from the rules' evaluated ``values``."""
        own = source.with_tables({"edges": source.edges, "values": values})
        return edges_with_common_id_type(own, options.bipartite)[0]

    def on_driver(graph: GraphInput, arrow: list[pa.Table]) -> tuple[Engine, Sequence[Table]]:
        store.audit_files()
        store.release()
        arrow, rule_tables = separate_rules(arrow)
        graph = replace(graph, rules=rule_tables)
        graph = _with_plain_ids(graph) if options.bipartite else graph
        return DriverEngine(graph, options, store, id_type), list(map(ArrowTable, arrow))

    if not store.can_store():
        arrow = [download_at_most(table, most_vertices) for table in tables]
        for table, downloaded in zip(tables, arrow):
            collation.check_downloaded(table, downloaded)
        if source.vertices_are_values:
            rows = rows_with(upload(store.spark, arrow[0]))
        return on_driver(_source_in_one_pass(source, rows, limit, most_vertices), arrow)

    with phase(0.45):
        kept = [store.materialize(table) for table in rules.values()]
        rows = rows_with(kept[0]) if source.vertices_are_values else rows
        ingested = ingest(runtime, source, rows, options)
    kept = list(map(collation.checked, [*kept, *map(store.materialize, tables[len(rules) :])]))
    counts = [table.count() for table in kept]
    few = max([ingested.count("ids"), *counts]) <= most_vertices
    if few and ingested.count("rows") <= limit:
        graph = ingested.to_driver()
    else:
        packed = pack_input(runtime, ingested)
        level, keys = packed.level, packed.keys
        if level.edges > limit or max([level.count("vertices"), *counts]) > most_vertices:
            given, rule_tables = separate_rules(kept)
            runtime.resume(JobIdentity(operation, options, packed, given, previous, rule_tables))
            return SparkEngine(packed, options, rule_tables), [SparkTable(x, store) for x in given]
        listed = keys.restore_ids(edges_of(level), "src", "dst")
        if options.bipartite and not options.has_directions:  # the side src sorts first
            listed = listed.selectExpr("least(src, dst) src", "greatest(src, dst) dst", "weight")
        edges = fetch(listed, level.input_edges)
        vertices = fetch(vertices_of(level, keys), level.count("vertices"))
        graph = GraphInput(edges, vertices, weight="weight", is_deduplicated=True)
    return on_driver(graph, list(map(fetch, kept, counts)))


def download_at_most(table: DataFrame, limit: int) -> pa.Table:
    """Download a table of at most ``limit`` rows, or raise an error that asks for ``scratch_dir``.

    This is for a session that can store nothing, and so must not read its input twice.
    """
    rows = download(table.limit(min(limit + 1, 2**31 - 1)))
    if len(rows) > limit:
        raise needs_scratch_dir()
    return rows


def _with_plain_ids(graph: GraphInput) -> GraphInput:
    """Return a bipartite graph with its ids taken out of the structs of ``core.ids.sides``."""
    edges, vertices = (
        None if table is None else sides.with_side_column(ArrowTable(table)).native
        for table in (graph.edges, graph.vertices)
    )
    return replace(graph, edges=edges, vertices=vertices)


def _source_in_one_pass(
    source: GraphInput, rows: DataFrame, most_edges: int, most_vertices: int
) -> GraphInput:
    edges = download_at_most(rows.where("is_edge").drop("is_edge"), most_edges)
    vertices = None
    if source.vertices is not None:
        listed = rows.where("NOT is_edge").select(F.col("src").alias("id"))
        vertices = download_at_most(listed, most_vertices)
    collation.check_downloaded_ids(source, edges, vertices)
    return GraphInput(edges, vertices, weight=source.weight and "weight")
