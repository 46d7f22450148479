"""Moves tables between Arrow, on the driver, and Spark.

Rows travel as *chunks*: batches in Arrow's compressed IPC format, each in one binary cell. That
works under any version of Spark and any settings, and is far quicker than Python rows. Only
:func:`upload_batches` takes other routes. It and :func:`download_in_order` work in bounded memory.
"""

from __future__ import annotations

import logging
import os
from collections.abc import Iterable, Iterator
from itertools import chain
from typing import Any

import pyarrow as pa
from pyspark.sql import DataFrame, Row, SparkSession
from pyspark.sql.pandas.types import from_arrow_schema, to_arrow_schema
from pyspark.sql.types import NumericType

from commspark.core.columns import by_position, common_schema, concat_batches, in_lists_of_rows
from commspark.core.ids.arrow_types import as_text, is_uuid
from commspark.core.source import is_connect
from commspark.errors import InputError
from commspark.spark.runtime.integrity import check_totals
from commspark.spark.runtime.session import job_description
from commspark.spark.runtime.store import Store, union_of
from commspark.spark.runtime.worker import map_in_arrow
from commspark.storage import temp_folders
from commspark.storage.filesystem import join
from commspark.storage.filesystem.base import spark_reader

_ROWS_IN_A_CHUNK = 1 << 16
# Spark's default heap is 1 GB, and holds several copies of whatever passes through it.
_BYTES_IN_A_TASK = 16 << 20
_BYTES_IN_A_QUERY = 96 << 20
# A plan may have 128 MiB over Connect. Its client sends a table of this size apart from the plan.
_BYTES_SENT_APART = 64 << 20

INLINE_ROWS = 200_000
"""The most rows that :func:`upload_batches` sends inside the plan when it could use a folder."""
PART_ROWS = 2_000_000
"""The rows in each Parquet file that :func:`upload_batches` writes."""

_SPARK_TYPES = {"int64": "long", "string": "string", "double": "double"}

log = logging.getLogger("commspark")


def collect_rows(chunks: DataFrame, nbytes: int) -> Iterator[Row]:
    """Yield the rows of a stored table with a column ``chunk``, of at most about ``nbytes`` bytes.

    Spark Connect runs a whole query at once, however slowly it is read, so there a large table is
    fetched by several queries.
    """
    if nbytes <= _BYTES_IN_A_TASK:
        yield from chunks.collect()
        return
    queries = -(-nbytes // _BYTES_IN_A_QUERY) if is_connect(chunks) else 1
    tasks = -(-nbytes // queries // _BYTES_IN_A_TASK)
    for query in range(queries):
        wanted = f"pmod(xxhash64(chunk), {queries}) = {query}"
        share = chunks.where(wanted) if queries > 1 else chunks
        yield from _task_by_task(share.repartition(tasks, "chunk"))


def download(df: DataFrame) -> pa.Table:
    """Return a DataFrame as an Arrow table, in no fixed order, by one query."""
    return _from_chunks(df, _chunks_of(df).collect())


def download_counted(store: Store, df: DataFrame, rows: int) -> pa.Table:
    """Return a DataFrame that may be large as an Arrow table, and check its number of rows."""
    chunks = _chunks_of(df)
    nbytes = rows * sum(8 if isinstance(x.dataType, NumericType) else 24 for x in df.schema)
    if is_stored := nbytes > _BYTES_IN_A_QUERY and is_connect(df):
        chunks = store.materialize(chunks)
    table = _from_chunks(df, collect_rows(chunks, nbytes))
    if is_stored:
        store.drop(chunks)
    check_totals("collecting a table on the driver", rows=(len(table), rows))
    return table


def download_in_order(df: DataFrame) -> tuple[pa.Schema, Iterator[pa.RecordBatch]]:
    """Return a DataFrame's schema, and its rows in batches, sorted by each column in turn.

    Nothing runs until the first batch is asked for. The driver holds one task's rows at a time.
    """
    schema = pa.schema(field.with_nullable(True) for field in to_arrow_schema(df.schema))

    def batches() -> Iterator[pa.RecordBatch]:
        plain = by_position(df)
        for (chunk,) in _task_by_task(_chunks_of(plain.orderBy(*plain.columns))):
            yield from _from_chunk(chunk, schema.names).cast(schema).to_batches()

    return schema, batches()


def _chunks_of(df: DataFrame) -> DataFrame:
    return map_in_arrow(by_position(df), _freeze, "chunk binary")


def _from_chunk(chunk: bytes, names: list[str]) -> pa.Table:
    return pa.ipc.open_stream(chunk).read_all().rename_columns(names)


def _from_chunks(df: DataFrame, chunks: Iterable[Row]) -> pa.Table:
    tables = [_from_chunk(chunk, df.columns) for (chunk,) in chunks]
    return pa.concat_tables(tables) if tables else to_arrow_schema(df.schema).empty_table()


def upload(spark: SparkSession, table: pa.Table, store: Store | None = None) -> DataFrame:
    """Return an Arrow table as a DataFrame.

    The rows stay in the heap of Spark's driver, unless they are many and there is a ``store``.
    """
    schema, chunks = frozen(table)
    nbytes = sum(map(len, chunks))
    store = store if store and nbytes > _BYTES_IN_A_QUERY and store.can_store() else None
    if is_connect(spark) and not store:
        shares = list(in_lists_of_rows(chunks, _BYTES_SENT_APART))
        shares[-2:] = [list(chain(*shares[-2:]))]  # the last alone may be too small
    else:
        count = max(1, -(-nbytes // _BYTES_IN_A_TASK))
        shares = [chunks[first::count] for first in range(count)]
    parts: Iterable[DataFrame] = (
        spark.createDataFrame([(chunk,) for chunk in share], "chunk binary") for share in shares
    )
    if store:
        with job_description(spark, "storing a result"):
            parts = list(map(store.materialize, parts))
    return thawed(union_of(list(parts)), schema)


def frozen(table: pa.Table) -> tuple[pa.Schema, list[bytes]]:
    """Return the table's schema in types that Spark has, and its rows as chunks."""
    for at, field in enumerate(table.schema):
        if is_uuid(field.type):
            table = table.set_column(at, field.name, as_text(table[at]))
    schema = pa.schema([(field.name, _type_for_spark(field.type)) for field in table.schema])
    try:
        table, _ = table.cast(schema), from_arrow_schema(schema)
    except (pa.ArrowException, TypeError) as error:
        raise InputError(f"Spark cannot hold this table ({error}). Cast its columns.") from None
    return schema, list(map(_to_chunk, table.combine_chunks().to_batches(_ROWS_IN_A_CHUNK)))


def thawed(chunks: DataFrame, schema: pa.Schema) -> DataFrame:
    """Return the rows in a DataFrame's column ``chunk``. Empty values are skipped."""
    filled = chunks.select("chunk").where("length(chunk) > 0")
    return map_in_arrow(filled, _thaw, from_arrow_schema(schema, prefer_timestamp_ntz=True))


def _type_for_spark(kind: pa.DataType) -> pa.DataType:
    if pa.types.is_dictionary(kind):
        return _type_for_spark(kind.value_type)
    if pa.types.is_unsigned_integer(kind) or pa.types.is_null(kind):
        return pa.int64()
    if pa.types.is_large_binary(kind) or pa.types.is_fixed_size_binary(kind):
        return pa.binary()
    if pa.types.is_timestamp(kind):
        return pa.timestamp("us", kind.tz)
    return pa.string() if str(kind) in ("large_string", "string_view") else kind


def _to_chunk(batch: pa.RecordBatch) -> bytes:
    sink = pa.BufferOutputStream()
    options = pa.ipc.IpcWriteOptions(compression="zstd")
    with pa.ipc.new_stream(sink, batch.schema, options=options) as writer:
        writer.write_batch(batch)
    return sink.getvalue().to_pybytes()


def _freeze(batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
    for batch in batches:
        yield pa.RecordBatch.from_arrays([pa.array([_to_chunk(batch)], pa.binary())], ["chunk"])


def _thaw(batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
    for batch in batches:
        for chunk in batch[0]:
            yield from pa.ipc.open_stream(chunk.as_buffer())


def upload_batches(
    batches: Iterable[pa.Table], spark: Any, scratch_dir: str | None, path: str
) -> Any:
    """Return the batches that were read from ``path`` as a DataFrame. There must be at least one.

    Many rows go through Parquet files in a temporary folder that the executors reach. The DataFrame
    then works only until ``temp_folders.clean_up`` removes that folder.
    """
    tables = map(concat_batches, in_lists_of_rows(batches, PART_ROWS))
    first = next(tables)
    shared = temp_folders.shared_folder(spark, scratch_dir) if len(first) > INLINE_ROWS else None
    if shared is None:
        if len(first) >= PART_ROWS:
            raise InputError(
                f"Spark cannot read {path} as it is, and it is too large to send. Pass "
                "--scratch-dir, a folder that all executors reach, or save it as Parquet."
            )
        return _upload_inline(first, spark)
    import pyarrow.parquet as pq

    filesystem, folder = shared
    log.info("Converting %s to Parquet in %s", path, folder)
    draft = os.path.join(temp_folders.local_folder(), "part.parquet")
    parts: dict[pa.Schema, list[str]] = {}
    for number, table in enumerate(chain([first], tables)):
        target = join(folder, f"part-{number:05}.parquet")
        pq.write_table(table, draft)
        filesystem.upload(draft, target)
        parts.setdefault(table.schema, []).append(filesystem.spark_literal(target))
    # Only now is it known whether the ids are integers.
    final, frame = common_schema(parts), None
    for schema, paths in parts.items():
        read = spark_reader(spark).schema(spark_schema(schema)).parquet(*paths)
        read = read.select([read[c.name].cast(_SPARK_TYPES[str(c.type)]) for c in final])
        frame = read if frame is None else frame.union(read)
    return frame


def _upload_inline(table: pa.Table, spark: Any) -> Any:
    """Send a table inside the plan.

    Unlike :func:`upload`, this needs no Python worker. An input is queried before the job has
    checked that the workers have commspark, and a worker without it would fail with a raw error.
    """
    import pyspark

    if len(table) and int(pyspark.__version__.split(".")[0]) >= 4:
        return spark.createDataFrame(table)
    rows = zip(*(column.to_pylist() for column in table.columns))
    return spark.createDataFrame(list(rows), spark_schema(table.schema))


def spark_schema(schema: pa.Schema) -> str:
    """Return a schema of int64, float64 and string columns as Spark's DDL."""
    return ", ".join(f"{column.name} {_SPARK_TYPES[str(column.type)]}" for column in schema)


def _task_by_task(df: Any) -> Iterator[Any]:
    """Yield a DataFrame's rows in order, with those of only one task on the driver at a time.

    In Spark 4.3, ``DataFrame.toLocalIterator`` leaves them all in the JVM's heap for good.
    """
    return (df if is_connect(df) else df.rdd).toLocalIterator()
