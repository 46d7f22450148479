"""Runs ``by`` on Spark. That option names columns, and each of their values has its own graph.

``groupby.job`` defines the terms. Each task solves its share of the groups as one node would. A
*large* group is a job of its own, which runs as it would alone. It has more than
``local_edge_limit`` edges, or too many rows in all its tables together.

A task has several tables to return but only one output, so it returns *parcels*. A parcel is a row
with a table's name, its Arrow schema and a chunk of its bytes. ``transfer.frozen`` turns a table
into such chunks, and ``transfer.thawed`` turns them into a DataFrame. Parcels with a name in
``_REPORTS`` instead carry an error, the warnings, or the number of rows that the task read.
"""

from __future__ import annotations

import functools
import json
import time
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import pyarrow as pa
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F
from pyspark.sql import types as T

from commspark.core import input_errors
from commspark.core.ids.spark_types import converted_key, edges_with_common_id_type
from commspark.core.run_summary import Outcome
from commspark.core.source import GraphInput
from commspark.core.table_protocol import Table
from commspark.errors import InputError
from commspark.groupby import on_one_node
from commspark.groupby.job import (
    EDGE_TABLES,
    GroupJob,
    GroupWarnings,
    naming_group_in_errors,
    no_groups,
    pooled_outcome,
    pooled_scores,
    previous_run_of_group,
    run_one_group,
    with_same_columns,
)
from commspark.local import threads
from commspark.options import PAIR_RULES
from commspark.progress import phase
from commspark.spark.graph import collation
from commspark.spark.loading import download_at_most, guarded, open_engine
from commspark.spark.runtime import transfer
from commspark.spark.runtime.dataflow import Runtime
from commspark.spark.runtime.integrity import check_totals
from commspark.spark.runtime.session import job_description
from commspark.spark.runtime.spark_table import SparkTable, quoted_column
from commspark.spark.runtime.worker import map_in_arrow

_ROWS_IN_A_TASK = 1_000_000
_PARCELS = "name string, arrow_schema binary, rows long, chunk binary"
_REPORTS = ("error", "warnings", "read")


@dataclass(frozen=True)
class _Layout:
    """How all the input's tables are held as one DataFrame, so that one shuffle moves them.

    Its column ``table`` says which table a row is from. Key i is in the column ``key i``, and
    column j of table t in the column ``t j``.
    """

    source: GraphInput  # without its tables
    names: list[str]  # the names of the source's tables, which come first
    columns: list[list[str]]  # the columns of those tables, and then of the memberships
    by: Sequence[str]
    has_vertices: bool

    @property
    def keys(self) -> list[str]:
        return [f"key {i}" for i in range(len(self.by))]

    @property
    def graph_tables(self) -> int:
        """The number of tables, from the first, that make the graph."""
        return 1 + self.has_vertices

    def own(self, table: int) -> list[str]:
        """Return the names that one table's columns have in the DataFrame."""
        return [f"{table} {j}" for j in range(len(self.columns[table]))]

    def as_source(self, tables: list[Any]) -> tuple[GraphInput, list[Any]]:
        """Return the graph's input and the memberships, given all the tables in order."""
        return self.source.with_tables(dict(zip(self.names, tables))), tables[len(self.names) :]

    def tables_that_make_groups(self, new_groups: bool) -> list[int]:
        """Return the tables in which a row makes a group exist. A rule's pairs never do."""
        given = range(len(self.names), len(self.columns)) if new_groups else ()
        return [*range(self.graph_tables), *given]

    @property
    def pair_tables(self) -> list[int]:
        return [at for at, name in enumerate(self.names) if name in PAIR_RULES]


def run(job: GroupJob, source: GraphInput, tables: Sequence[DataFrame]) -> Outcome:
    """Run the job on all the groups. If the job is ``score``, the summary holds the scores."""
    started, options = time.perf_counter(), job.options
    runtime = Runtime(source.edges.sparkSession, options.scratch_dir)
    with guarded(runtime), ExitStack() as large_jobs:
        groups = _SparkGroups(runtime, job, source, tables)
        outcomes = []
        for outcome in groups.solve_large():
            outcomes.append(outcome)
            large_jobs.callback(outcome.release)
        group_rows = groups.table("group_rows").materialize()
        if job.kind == "score":
            scores = pooled_scores(job, group_rows, len(tables) > 1)
            runtime.release()
            return Outcome(scores, {})
        names = ["membership", "communities", *EDGE_TABLES]
        names += ["changes"] * bool(job.previous) + ["hierarchy"] * options.hierarchy
        makers = {name: partial(groups.table, name) for name in names}
        pooled = pooled_outcome(job, group_rows, makers, "spark", options.local_edge_limit, started)
        large_jobs.callback(runtime.release)

        def check_stored() -> None:
            for check in (runtime.store.audit, *(outcome.check_stored for outcome in outcomes)):
                check()

        check_stored()
        return replace(pooled, release=large_jobs.pop_all().close, check_stored=check_stored)


class _SparkGroups:
    """The groups' results. Making this solves the small groups; ``solve_large`` does the rest."""

    def __init__(
        self, runtime: Runtime, job: GroupJob, source: GraphInput, tables: Sequence[DataFrame]
    ) -> None:
        self._job, self._store, self._spark = job, runtime.store, runtime.store.spark
        self._layout, rows = _as_one_table(source, tables, job.options.by, job.options.bipartite)
        self._large: list[tuple[list[Any], dict[str, Callable[[], Table]]]] = []
        self._large_keys: list[list[Any]] = []
        self._parcels: dict[bool, tuple[DataFrame, dict[str, list[bytes]]]] = {}
        limit, self._downloaded = job.options.local_edge_limit, None
        if not self._store.can_store():
            self._downloaded = download_at_most(rows, limit)
            self._rows = transfer.upload(self._spark, self._downloaded)
            self._count = len(self._downloaded)
            if self._layout.pair_tables:
                self._survey()
        else:
            with job_description(self._spark, "reading the groups"), phase(0.2):
                self._rows = self._store.materialize(rows)
                self._large_keys, self._count = self._survey()
        _refuse_collation_clashes(self._rows, self._layout, rows)
        self._tasks = runtime.tasks_for(self._count, _ROWS_IN_A_TASK)
        self._solved(edge_tables=False)

    def _survey(self) -> tuple[list[list[Any]], int]:
        """Return the keys of the large groups, and the number of the other groups' rows."""
        layout, limit, table = self._layout, self._job.options.local_edge_limit, F.col("table")
        makes_a_group = table.isin(layout.tables_that_make_groups(bool(self._job.previous)))
        sizes = self._rows.groupBy(*layout.keys).agg(
            F.count_if(table == 0).alias("edges"),
            F.count("*").alias("rows"),
            F.count_if(table.isin(layout.pair_tables)).alias("pairs"),
            F.max(makes_a_group).alias("exists"),
        )
        # This allows for the edges, and three more tables, such as the vertices and memberships,
        # of the 2 * limit + 100_000 rows that ``spark.loading`` lets one node take.
        is_large = (F.col("edges") > limit) | (F.col("rows") > 7 * limit + 300_000)
        is_large &= F.col("exists")
        totals = sizes.agg(
            F.sum(F.when(~is_large, F.col("rows"))).alias("rows"),
            F.sort_array(F.collect_list(F.when(is_large, F.struct(*layout.keys)))).alias("large"),
            F.sum(F.when(~F.col("exists"), F.col("pairs"))).alias("strays"),
        )
        (found,) = transfer.download(totals).to_pylist()
        input_errors.warn_of_pairs_without_a_group(found["strays"] or 0)
        return [list(key.values()) for key in found["large"]], found["rows"] or 0

    def solve_large(self) -> Iterator[Outcome]:
        job, layout = self._job, self._layout
        for done, key in enumerate(self._large_keys):
            own = self._rows.where(self._has_key(key))
            source, tables = layout.as_source(
                [
                    own.where(F.col("table") == at).select(*layout.own(at)).toDF(*names)
                    for at, names in enumerate(layout.columns)
                ]
            )
            previous = job.previous and previous_run_of_group(job.previous, key)
            with (
                phase(1 / (len(self._large_keys) - done)),
                naming_group_in_errors(layout.by, key),
                open_engine(source, job.group_options, tables, job.kind, previous) as opened,
            ):
                row, outcome = run_one_group(job, key, *opened)
            figures = pa.Table.from_pylist([row], pa.schema(list(job.row_columns.items())))
            group_rows = partial(SparkTable, transfer.upload(self._spark, figures), self._store)
            self._large.append(
                (key, {**(outcome.tables if outcome else {}), "group_rows": group_rows})
            )
            yield outcome or Outcome({}, {})

    def table(self, name: str) -> Table:
        """Return one table of the result, with the rows of all the groups."""
        parcels, schemas = self._solved(name in EDGE_TABLES)
        frames = [
            transfer.thawed(
                parcels.where(
                    (F.col("name") == name) & (F.col("arrow_schema") == F.lit(arrow_schema))
                ),
                pa.ipc.read_schema(pa.py_buffer(arrow_schema)),
            )
            for arrow_schema in schemas[name]
        ]
        types = [self._rows.schema[key].dataType for key in self._layout.keys]
        for key, tables in self._large:
            keys = (F.lit(v).cast(t).alias(n) for v, t, n in zip(key, types, self._layout.by))
            frames.append(tables[name]().native.select(*keys, "*"))
        alike = with_same_columns([SparkTable(frame, self._store) for frame in frames])
        return alike[0].wrap(functools.reduce(lambda a, b: a.union(b), (t.native for t in alike)))

    def _has_key(self, key: Sequence[Any]) -> Column:
        tests = (F.col(name).eqNullSafe(F.lit(v)) for name, v in zip(self._layout.keys, key))
        return functools.reduce(lambda one, other: one & other, tests)

    def _solved(self, edge_tables: bool) -> tuple[DataFrame, dict[str, list[bytes]]]:
        """Solve the small groups once, and return the parcels and each table's schemas.

        The ``EDGE_TABLES`` are large and seldom wanted, so they are left out at first. With
        ``edge_tables``, the tasks run again and return only those.
        """
        if edge_tables not in self._parcels:
            task = partial(_solve_in_task, self._job, self._layout, edge_tables)
            if self._downloaded is not None:
                batches = task(self._downloaded.to_batches())
                rows = [tuple(row.values()) for batch in batches for row in batch.to_pylist()]
                parcels = self._spark.createDataFrame(rows, _PARCELS)
            else:
                small = self._rows
                for key in self._large_keys:
                    small = small.where(~self._has_key(key))
                small = small.repartition(self._tasks, *self._layout.keys)
                with (
                    job_description(self._spark, "solving the groups"),
                    phase(0.2 if self._large_keys else 0.9),
                ):
                    parcels = self._store.materialize(map_in_arrow(small, task, _PARCELS))
            self._parcels[edge_tables] = parcels, self._read_reports(parcels, not edge_tables)
        return self._parcels[edge_tables]

    def _read_reports(self, parcels: DataFrame, is_first: bool) -> dict[str, list[bytes]]:
        """Raise or log what the tasks reported, and return the schemas of each table."""
        report = F.when(F.col("name").isin(*_REPORTS), F.col("chunk")).alias("report")
        with job_description(self._spark, "solving the groups"):
            found = (
                parcels.groupBy("name", "arrow_schema", report)
                .agg(F.sum("rows").alias("rows"))
                .collect()
            )
        schemas, warnings, read = defaultdict(list), GroupWarnings(self._layout.by), 0
        for row in sorted(
            found, key=lambda row: (row.name, bytes(row.report or row.arrow_schema or b""))
        ):
            if row.name == "error":
                raise InputError(bytes(row.report).decode())
            if row.name == "warnings":
                warnings.add(json.loads(bytes(row.report))["found"])
            elif row.name == "read":
                read += row.rows
            else:
                schemas[row.name].append(bytes(row.arrow_schema))
        check_totals("solving the groups", rows=(read, self._count))
        if is_first:
            warnings.emit()
        if not (schemas or self._large_keys):
            raise no_groups()
        return schemas


def _as_one_table(
    source: GraphInput, tables: Sequence[DataFrame], by: Sequence[str], sided: bool
) -> tuple[_Layout, DataFrame]:
    """Return the layout, and one DataFrame with the rows of all the tables."""
    own_tables = source.tables()
    frames = [*own_tables.values(), *tables]
    columns = [frame.columns[: -len(by)] for frame in frames]
    bare = replace(source, edges=None, vertices=None, rules=None)
    layout = _Layout(bare, list(own_tables), columns, by, source.vertices is not None)
    plain = [frame.select(*map(quoted_column, names)) for frame, names in zip(frames, columns)]
    edges_with_common_id_type(layout.as_source(plain)[0], sided)  # only to refuse a wrong type
    key_types = [source.edges.schema[name].dataType for name in by]
    for name, key_type in zip(by, key_types):
        if isinstance(key_type, (T.ArrayType, T.MapType, T.StructType)):
            raise input_errors.wrong_key_type(name, key_type.simpleString())
    rows = []
    for at, frame in enumerate(frames):
        keys = (_key(frame, *each) for each in zip(by, key_types, layout.keys))
        own = (
            _storable(frame, name).alias(alias) for name, alias in zip(columns[at], layout.own(at))
        )
        rows.append(frame.select(F.lit(at).cast("byte").alias("table"), *keys, *own))
    return layout, functools.reduce(lambda a, b: a.unionByName(b, allowMissingColumns=True), rows)


def _storable(table: DataFrame, name: str) -> Column:
    """Return a column. One of the type null, which Parquet cannot hold, is cast to long."""
    is_void = isinstance(table.schema[name].dataType, T.NullType)
    return quoted_column(name).cast("long") if is_void else quoted_column(name)


def _key(table: DataFrame, name: str, key_type: T.DataType, alias: str) -> Column:
    """Return a key column in the type that the edges have. NaN becomes null, and -0.0 is 0.0."""
    key = _storable(table, name)
    if table.schema[name].dataType != key_type and not isinstance(key_type, T.NullType):
        given, key = key, converted_key(key, table.schema[name].dataType, key_type, name)
        if isinstance(table.schema[name].dataType, T.StringType):
            ((texts, keys),) = table.agg(F.count_distinct(given), F.count_distinct(key)).collect()
            if keys < texts:  # such as 01 and 1, which would become one group
                raise input_errors.unlike_keys(name, "string", key_type.simpleString())
    if isinstance(key_type, (T.FloatType, T.DoubleType)):
        key = F.when(~F.isnan(key), key + 0)
    return key.alias(alias)


def _refuse_collation_clashes(kept: DataFrame, layout: _Layout, original: DataFrame) -> None:
    """Refuse ids or keys that differ in their bytes, but are equal under their collation."""
    for at, name in enumerate(original.columns):
        if collations := collation.collations_of(original, [at]):
            values = kept.select(F.collate(quoted_column(name), collation.BY_BYTES))
            collation.refuse_respelled(values, collations, "keys" if name in layout.keys else "ids")


def _solve_in_task(
    job: GroupJob, layout: _Layout, edge_tables: bool, batches: Iterable[pa.RecordBatch]
) -> Iterator[pa.RecordBatch]:
    """Solve the groups in one task's rows, and yield the parcels."""
    import pyarrow.compute as pc

    def parcel(
        name: str, chunk: bytes, rows: int = 0, arrow_schema: bytes | None = None
    ) -> pa.RecordBatch:
        types = pa.string(), pa.binary(), pa.int64(), pa.binary()
        columns = [
            pa.array([value], t) for value, t in zip((name, arrow_schema, rows, chunk), types)
        ]
        return pa.RecordBatch.from_arrays(columns, ["name", "arrow_schema", "rows", "chunk"])

    if not (given := [batch for batch in batches if len(batch)]):
        return
    rows, tables = pa.Table.from_batches(given), []
    for at, names in enumerate(layout.columns):
        own = rows.select([*layout.own(at), *layout.keys]).rename_columns([*names, *layout.by])
        tables.append(own.filter(pc.equal(rows["table"], at)) if layout.columns[1:] else own)
    yield parcel("read", b"", len(rows))
    if not any(len(tables[at]) for at in layout.tables_that_make_groups(bool(job.previous))):
        return  # the task has only groups that the graph lacks, and those are left out
    try:
        with threads.single_threaded():
            group_rows, makers, warnings, _ = on_one_node.solve(job, *layout.as_source(tables))
    except InputError as error:
        yield parcel("error", str(error).encode())
        return
    if warnings.found:
        # The key makes each task's report distinct, so that grouping cannot merge two of them.
        yield parcel(
            "warnings", json.dumps({"found": warnings.found, "at": repr(warnings.key)}).encode()
        )
    for name, make in {**makers, "group_rows": lambda: group_rows}.items():
        if (name in EDGE_TABLES) == edge_tables:
            schema, chunks = transfer.frozen(make().native)
            for chunk in chunks or [b""]:
                yield parcel(name, chunk, arrow_schema=schema.serialize().to_pybytes())
