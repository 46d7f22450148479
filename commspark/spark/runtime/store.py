"""Stores a job's intermediate tables, which cuts their lineage, and frees them again."""

from __future__ import annotations

import atexit
import itertools
import logging
import uuid
from collections.abc import Sequence
from contextlib import suppress

from pyspark.sql import DataFrame, SparkSession

from commspark.errors import InputError, SetupError
from commspark.spark.runtime.scratch_dir import ScratchDir
from commspark.spark.runtime.session import (
    checkpoint_directory,
    job_description,
    runs_in_one_process,
)
from commspark.storage.filesystem import filesystem_for

FOLDER_PREFIX = "commspark-job-"

log = logging.getLogger("commspark")


def needs_scratch_dir() -> InputError:
    return InputError(
        "This Spark session cannot checkpoint, so this job needs scratch_dir: a folder that all "
        "executors reach. On Databricks, use a Volume, such as /Volumes/catalog/schema/volume/tmp."
    )


def _in_checkpoint_directory(spark: SparkSession, folder: str) -> ScratchDir | None:
    """Make a job's folder in the session's checkpoint directory, if its machines share one."""
    root = checkpoint_directory(spark)
    if root is None:
        return None
    try:
        if filesystem_for(root, spark).exists(root):  # a client of Connect may not see it
            return ScratchDir(spark, root, folder)
    except (InputError, OSError, SetupError) as error:
        log.debug(error)
    log.warning(
        f"The session's checkpoint directory {root} is not shared by all its machines, or cannot "
        "be written, so the job keeps its steps on the executors."
    )
    return None


def union_of(tables: Sequence[DataFrame]) -> DataFrame:
    """Return the union of tables as a balanced tree, since Connect reads no deeply nested plan."""
    half = len(tables) // 2
    return union_of(tables[:half]).union(union_of(tables[half:])) if half else tables[0]


class Store:
    """Holds a job's tables in files, which survive a lost executor, or else on the executors.

    The files are in ``scratch_dir`` or, without one, in the session's checkpoint directory.
    """

    def __init__(self, spark: SparkSession, scratch_dir: str | None) -> None:
        self.spark = spark
        self.folders = [FOLDER_PREFIX + uuid.uuid4().hex]
        """The job's own folder, and then any that it took over from a job that died."""
        self.scratch = (
            _in_checkpoint_directory(spark, self.folders[0])
            if scratch_dir is None
            else ScratchDir(spark, scratch_dir, self.folders[0])
        )
        self._kept: dict[int, tuple[DataFrame, str | None]] = {}
        self._numbers = itertools.count(1)

    def can_store(self) -> bool:
        if self.scratch is not None:
            return True
        try:
            with job_description(self.spark, "trying a checkpoint"):
                self.drop(self.materialize(self.spark.range(0, 1, 1, 1)))
        except Exception:  # each platform refuses in its own way
            return False
        return True

    def materialize(self, df: DataFrame) -> DataFrame:
        """Evaluate a table once, and return one that no longer depends on how it was made."""
        path = None
        if self.scratch is None:
            kept = df.localCheckpoint()
        else:
            atexit.unregister(self._release_at_exit)  # so that it is registered once
            atexit.register(self._release_at_exit)
            path = self.scratch.path(self.folders[0], f"table-{next(self._numbers)}")
            kept = self.scratch.read(path, df.schema, self.scratch.write(df, path))
        self._kept[id(kept)] = kept, path
        return kept

    def drop(self, df: DataFrame) -> None:
        """Free a table that :meth:`materialize` returned."""
        kept, path = self._kept.pop(id(df))
        if self.scratch is not None and path is not None:
            self.scratch.delete(path)
            return
        # No public call frees a checkpoint. Where this private one is missing, as over Connect,
        # Spark frees the checkpoint once the DataFrame is garbage.
        with suppress(Exception):
            stored = kept._jdf.queryExecution().analyzed().rdd()
            stored.context().unpersistRDD(stored.id(), True)  # its own unpersist logs a warning

    def audit(self) -> None:
        """Fail if a table in use has changed, or was lost with its executor."""
        self.audit_files()
        if self.scratch is None and self._kept and not runs_in_one_process(self.spark):
            tables = [kept.select() for kept, _ in self._kept.values()]
            with job_description(self.spark, "checking the stored steps"):
                union_of(tables).count()  # Spark fails for a block that it cannot find

    def audit_files(self) -> None:
        """Fail if a table that is stored in files has changed. This runs no Spark job."""
        if self.scratch is not None:
            self.scratch.audit()

    def release(self) -> None:
        """Free every table, and delete the job's folders."""
        if self.scratch is None:
            for kept, _ in list(self._kept.values()):
                self.drop(kept)
            return
        for folder in self.folders:
            self.scratch.filesystem.delete(self.scratch.path(folder))
        self.abandon()

    def abandon(self) -> None:
        """Leave the folders where they are, for a later job to resume from."""
        self._kept.clear()
        if self.scratch is not None:
            self.scratch.forget()
        atexit.unregister(self._release_at_exit)

    def _release_at_exit(self) -> None:
        with suppress(Exception):  # the session may be gone
            self.release()
