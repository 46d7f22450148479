"""Rows handed from the driver to Spark, or back, in bounded memory."""

from __future__ import annotations

import logging
import os
from collections.abc import Iterable, Iterator
from itertools import chain
from typing import Any

import pyarrow as pa

from commspark.core.columns import common_schema, joined
from commspark.core.source import is_connect
from commspark.errors import InputError
from commspark.io import scratch
from commspark.io.fileset import spark_reader
from commspark.io.filesystem import join
from commspark.io.tables import grouped

INLINE_ROWS = 200_000
"""So few rows travel inside the plan, and need no folder."""
PART_ROWS = 2_000_000

_SPARK_TYPES = {"int64": "long", "string": "string", "double": "double"}

log = logging.getLogger("commspark")


def to_spark(batches: Iterable[pa.Table], spark: Any, scratch_dir: str | None, path: str) -> Any:
    """A DataFrame of the batches, of which there is at least one."""
    groups = map(joined, grouped(batches, PART_ROWS))
    first = next(groups)
    place = scratch.shared_folder(spark, scratch_dir) if len(first) > INLINE_ROWS else None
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
    draft = os.path.join(scratch.local_folder(), "part.parquet")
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
