"""Moves rows between the driver and Spark.

Tables travel as Arrow bytes, under any version and any settings. ``to_spark`` and ``task_by_task``
hand rows over in bounded memory.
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

from commspark.core.columns import common_schema, concat_batches, grouped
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
# A plan may have 128 MiB over Connect. From this size on, its client sends a table apart from it.
_BYTES_SENT_APART = 64 << 20

INLINE_ROWS = 200_000
"""So few rows travel inside the plan, and need no folder."""
PART_ROWS = 2_000_000

_SPARK_TYPES = {"int64": "long", "string": "string", "double": "double"}

log = logging.getLogger("commspark")


def collect_rows(chunks: DataFrame, nbytes: int) -> Iterator[Row]:
    """The rows of a stored table with a column ``chunk``, which holds at most about so many bytes.

    Connect runs a whole query at once, however slowly it is read, so there this takes several.
    """
    if nbytes <= _BYTES_IN_A_TASK:
        yield from chunks.collect()
        return
    queries = -(-nbytes // _BYTES_IN_A_QUERY) if is_connect(chunks) else 1
    tasks = -(-nbytes // queries // _BYTES_IN_A_TASK)
    for query in range(queries):
        wanted = f"pmod(xxhash64(chunk), {queries}) = {query}"
        share = chunks.where(wanted) if queries > 1 else chunks
        yield from task_by_task(share.repartition(tasks, "chunk"))


def download(df: DataFrame) -> pa.Table:
    """A DataFrame, in no fixed order, and in one query."""
    return _joined(df, _chunks_of(df).collect())


def download_counted(store: Store, df: DataFrame, rows: int) -> pa.Table:
    """As :func:`download`, for a table of so many rows, which may be large."""
    chunks = _chunks_of(df)
    nbytes = rows * sum(8 if isinstance(x.dataType, NumericType) else 24 for x in df.schema)
    if is_stored := nbytes > _BYTES_IN_A_QUERY and is_connect(df):
        chunks = store.materialize(chunks)
    table = _joined(df, collect_rows(chunks, nbytes))
    if is_stored:
        store.drop(chunks)
    check_totals("collecting them on the driver", rows=(len(table), rows))
    return table


def _chunks_of(df: DataFrame) -> DataFrame:
    plain = df.toDF(*map(str, range(len(df.columns))))  # mapInArrow takes no name with a dot
    return map_in_arrow(plain, _freeze, "chunk binary")


def _joined(df: DataFrame, chunks: Iterable[Row]) -> pa.Table:
    tables = [
        pa.ipc.open_stream(chunk).read_all().rename_columns(df.columns) for (chunk,) in chunks
    ]
    return pa.concat_tables(tables) if tables else to_arrow_schema(df.schema).empty_table()


def upload(spark: SparkSession, table: pa.Table, store: Store | None = None) -> DataFrame:
    """It stays in the heap of Spark's driver, unless it is large and there is a ``store``."""
    schema, chunks = frozen(table)
    nbytes = sum(map(len, chunks))
    store = store if store and nbytes > _BYTES_IN_A_QUERY and store.can_keep() else None
    if is_connect(spark) and not store:
        pieces = list(grouped(chunks, _BYTES_SENT_APART))
        pieces[-2:] = [list(chain(*pieces[-2:]))]  # the last alone may be too small
    else:
        count = max(1, -(-nbytes // _BYTES_IN_A_TASK))
        pieces = [chunks[first::count] for first in range(count)]
    parts: Iterable[DataFrame] = (
        spark.createDataFrame([(chunk,) for chunk in piece], "chunk binary") for piece in pieces
    )
    if store:
        with job_description(spark, "storing a result"):
            parts = list(map(store.materialize, parts))
    return thawed(union_of(list(parts)), schema)


def frozen(table: pa.Table) -> tuple[pa.Schema, list[bytes]]:
    """The table's types as Spark holds them, and its rows in chunks."""
    for at, field in enumerate(table.schema):
        if is_uuid(field.type):
            table = table.set_column(at, field.name, as_text(table[at]))
    schema = pa.schema([(field.name, _spark_can_hold(field.type)) for field in table.schema])
    try:
        table, _ = table.cast(schema), from_arrow_schema(schema)
    except (pa.ArrowException, TypeError) as error:
        raise InputError(f"Spark cannot hold this table ({error}). Cast its columns.") from None
    return schema, list(map(_bytes, table.combine_chunks().to_batches(_ROWS_IN_A_CHUNK)))


def thawed(chunks: DataFrame, schema: pa.Schema) -> DataFrame:
    """From a column ``chunk``, whose empty values are skipped."""
    filled = chunks.select("chunk").where("length(chunk) > 0")
    return map_in_arrow(filled, _thaw, from_arrow_schema(schema, prefer_timestamp_ntz=True))


def _spark_can_hold(kind: pa.DataType) -> pa.DataType:
    if pa.types.is_dictionary(kind):
        return _spark_can_hold(kind.value_type)
    if pa.types.is_unsigned_integer(kind) or pa.types.is_null(kind):
        return pa.int64()
    if pa.types.is_large_binary(kind) or pa.types.is_fixed_size_binary(kind):
        return pa.binary()
    if pa.types.is_timestamp(kind):
        return pa.timestamp("us", kind.tz)
    return pa.string() if str(kind) in ("large_string", "string_view") else kind


def _bytes(batch: pa.RecordBatch) -> bytes:
    sink = pa.BufferOutputStream()
    options = pa.ipc.IpcWriteOptions(compression="zstd")
    with pa.ipc.new_stream(sink, batch.schema, options=options) as writer:
        writer.write_batch(batch)
    return sink.getvalue().to_pybytes()


def _freeze(batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
    for batch in batches:
        yield pa.RecordBatch.from_arrays([pa.array([_bytes(batch)], pa.binary())], ["chunk"])


def _thaw(batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
    for batch in batches:
        for chunk in batch[0]:
            yield from pa.ipc.open_stream(chunk.as_buffer())


def to_spark(batches: Iterable[pa.Table], spark: Any, scratch_dir: str | None, path: str) -> Any:
    """A DataFrame of the batches, of which there is at least one."""
    groups = map(concat_batches, grouped(batches, PART_ROWS))
    first = next(groups)
    place = temp_folders.shared_folder(spark, scratch_dir) if len(first) > INLINE_ROWS else None
    if place is None:
        if len(first) >= PART_ROWS:
            raise InputError(
                f"Spark cannot read {path} as it is, and it is too large to send. Pass "
                "--scratch-dir, a folder that all executors reach, or save it as Parquet."
            )
        return _inline(first, spark)
    import pyarrow.parquet as pq

    filesystem, folder = place
    log.info("Converting %s to Parquet in %s", path, folder)
    draft = os.path.join(temp_folders.local_folder(), "part.parquet")
    parts: dict[pa.Schema, list[str]] = {}
    for number, group in enumerate(chain([first], groups)):
        target = join(folder, f"part-{number:05}.parquet")
        pq.write_table(group, draft)
        filesystem.upload(draft, target)
        parts.setdefault(group.schema, []).append(filesystem.spark_literal(target))
    # Only now is it known whether the ids are integers.
    final, frame = common_schema(parts), None
    for schema, paths in parts.items():
        read = spark_reader(spark).schema(_ddl(schema)).parquet(*paths)
        read = read.select([read[c.name].cast(_SPARK_TYPES[str(c.type)]) for c in final])
        frame = read if frame is None else frame.union(read)
    return frame


def _inline(table: pa.Table, spark: Any) -> Any:
    import pyspark

    if len(table) and int(pyspark.__version__.split(".")[0]) >= 4:
        return spark.createDataFrame(table)
    rows = zip(*(column.to_pylist() for column in table.columns))
    return spark.createDataFrame(list(rows), _ddl(table.schema))


def _ddl(schema: pa.Schema) -> str:
    return ", ".join(f"{column.name} {_SPARK_TYPES[str(column.type)]}" for column in schema)


def task_by_task(df: Any) -> Iterator[Any]:
    """The rows of a DataFrame, in order, with those of only one task on the driver at a time.

    In Spark 4.3, ``DataFrame.toLocalIterator`` leaves them all in the JVM's heap for good.
    """
    return (df if is_connect(df) else df.rdd).toLocalIterator()
