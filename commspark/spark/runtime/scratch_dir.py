"""Writes and reads a job's tables in ``scratch_dir``, and checks that they stay intact.

A table's rows are counted when it is written. While it is in use, it is *watched*: its number of
files and bytes, its *footprint*, must not change.
"""

from __future__ import annotations

from contextlib import suppress

import pyarrow.parquet as pq
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql.types import StructType

from commspark.errors import InputError, gist
from commspark.spark.runtime.integrity import counting, data_loss_error
from commspark.spark.runtime.session import cancellable, job_description, runs_in_one_process
from commspark.storage.filesystem import LocalFileSystem, filesystem_for, join

Footprint = list[int]
"""The number of a table's files, and their bytes."""

_WRITING = {"parquet.block.size": str(32 << 20), "parquet.enable.dictionary": "false"}
_READING = {"ignoreMissingFiles": "false", "ignoreCorruptFiles": "false"}
_FEW_FILES = 256  # the driver reads this many footers in less time than Spark starts a job


def _cause(error: Exception) -> str:
    return f" ({gist(error)})"


class ScratchDir:
    def __init__(self, spark: SparkSession, root: str, folder: str) -> None:
        """Make the job's own folder under ``root``. Fail if the machines do not share it."""
        self._spark, self._root = spark, root
        self._watched: dict[str, Footprint] = {}
        try:
            self.filesystem = filesystem_for(root, spark)
            try:
                with cancellable(spark), job_description(spark, "trying scratch_dir"):
                    self._make(folder)
            except KeyboardInterrupt:  # no one else knows of the folder yet
                self.filesystem.delete(self.path(folder))
                raise
        except OSError as error:
            raise InputError(
                f"scratch_dir {root} cannot be written ({error}). Give a folder that the driver "
                "and all executors may write to."
            ) from None

    def _make(self, folder: str) -> None:
        self.filesystem.makedirs(self.path(folder))
        if not runs_in_one_process(self._spark):
            self._refuse_unless_shared(folder)

    def path(self, *names: str) -> str:
        return join(self._root, *names)

    def write(self, df: DataFrame, path: str) -> Footprint:
        """Write a table, and fail unless the folder then holds as many rows as the tasks gave."""
        df, passed = counting(df)
        self._write(df, path)
        footprint, written = self._footprint(path), passed()
        if written is not None and written != self._rows_in_footers(path, footprint):
            try:
                stored = self._read(path, df.schema).count()
            except Exception as error:
                raise data_loss_error(
                    f"What Spark wrote to {path} cannot be read{_cause(error)}"
                ) from error
            if stored != written:
                raise data_loss_error(
                    f"Spark wrote {written:,} rows to {path}, and it holds {stored:,}"
                )
        return footprint

    def read(self, path: str, schema: StructType | str, footprint: Footprint) -> DataFrame:
        """Return a stored table, and watch it from now on."""
        self._watched[path] = footprint
        self._check(path)
        return self._read(path, schema)

    def audit(self) -> None:
        """Fail if any watched table has changed."""
        for path in self._watched:
            self._check(path)

    def delete(self, path: str) -> None:
        if path in self._watched:
            self._check(path)
            del self._watched[path]
        self.filesystem.delete(path)

    def forget(self) -> None:
        self._watched.clear()

    def _check(self, path: str) -> None:
        found, expected = self._footprint(path), self._watched[path]
        if found != expected:
            raise data_loss_error(
                f"{path} was stored as {expected[0]:,} files of {expected[1]:,} bytes, and is now "
                f"{found[0]:,} files of {found[1]:,} bytes"
            )

    def _footprint(self, path: str) -> Footprint:
        try:
            return list(self.filesystem.footprint(path))
        except FileNotFoundError:
            return [0, 0]

    def _rows_in_footers(self, path: str, footprint: Footprint) -> int | None:
        """Count the rows from Parquet's footers, if that is quick.

        This is only a short cut. Spark's own count decides, since it skips uncommitted files.
        """
        if isinstance(self.filesystem, LocalFileSystem) and footprint[0] <= _FEW_FILES:
            with suppress(OSError, ValueError):
                names = [name for name in self.filesystem.list(path) if name[0] not in "._"]
                return sum(self._rows_in(join(path, name)) for name in names)
        return None

    def _rows_in(self, file: str) -> int:
        with self.filesystem.open_input(file) as stream:
            return pq.read_metadata(stream).num_rows

    def _write(self, df: DataFrame, path: str) -> None:
        df.write.mode("overwrite").options(**_WRITING).parquet(self.filesystem.spark_path(path))

    def _read(self, path: str, schema: StructType | str) -> DataFrame:
        reader = self._spark.read.schema(schema).options(**_READING)
        return reader.parquet(self.filesystem.spark_literal(path))

    def _refuse_unless_shared(self, folder: str) -> None:
        """Have each core write some rows, and fail unless all of them can be read back.

        Spark's committer would not notice the loss of files that the driver cannot see.
        """
        path, rows, cause = self.path(folder, "probe"), self._spark.range(1 << 16), ""
        try:
            self._write(rows, path)
            shared = self.filesystem.exists(path) and self._read(path, "id long").count() == 1 << 16
        except Exception as error:
            shared, cause = False, _cause(error)
        self.filesystem.delete(path if shared else self.path(folder))
        if not shared:
            raise InputError(
                f"scratch_dir {self._root} is not shared: what the executors write there does not "
                f"reach the driver{cause}. Each machine has a folder of its own at a path such as "
                "/tmp. Give one on HDFS, an object store, a Volume or a shared mount, or leave "
                "scratch_dir out."
            )
