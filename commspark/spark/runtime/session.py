"""Checks a Spark session before a job starts, and names and cancels the job's queries."""

from __future__ import annotations

import re
import shutil
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any

from pyspark.sql import SparkSession

import commspark
from commspark.core.source import comes_from, is_connect
from commspark.errors import SetupError
from commspark.progress import set_status

_DESCRIPTION = "spark.job.description"
_PATIENCE_SECONDS = 30
_JOBS_AT_ONCE = 8  # the most Spark jobs that one query is expected to run at once


def check_workers(spark: SparkSession) -> int:
    """Fail now if the workers lack a package. Return how many tasks the cluster runs at once."""

    def probe(batches: Iterator[Any]) -> Iterator[Any]:  # nested, so that it travels by value
        from commspark.spark.runtime import messages  # noqa: F401

        yield from [batch.slice(0, 1) for batch in batches][:1]

    _ship_wheel(spark)
    try:
        with cancellable(spark), job_description(spark, "checking the workers"):
            return len(spark.range(1 << 16).mapInArrow(probe, "id long").collect())
    except Exception as error:
        missing = re.search(r"No module named '(\w+)", str(error))
        if missing is None:
            raise
        raise SetupError(
            f"Spark's Python workers lack the package {missing[1]}. Install commspark on every "
            "worker, or ship it with --py-files, and its dependencies with --archives: "
            "scripts/package.sh builds both."
        ) from None


def runs_in_one_process(spark: SparkSession) -> bool:
    """Tell whether the driver is the only executor. Over Connect that is not known."""
    master = "" if is_connect(spark) else str(spark.conf.get("spark.master", ""))
    return master == "local" or master.startswith("local[")


def checkpoint_directory(spark: SparkSession) -> str | None:
    """Return the folder from ``setCheckpointDir`` or ``spark.checkpoint.dir``, if there is one."""
    with suppress(Exception):  # some platforms hide both the context and the setting
        if is_connect(spark):
            return spark.conf.get("spark.checkpoint.dir", None)
        return spark.sparkContext.getCheckpointDir()
    return None


def _ship_wheel(spark: SparkSession) -> None:
    """Send the executors a copy of commspark as a zip, if it was imported from a wheel.

    Spark puts a wheel in --py-files on the driver's path, but only a zip on the executors'.
    """
    wheel = Path(commspark.__file__).parents[1]
    if wheel.suffix != ".whl":
        return
    with suppress(Exception):  # with no context, the probe says what is missing
        from pyspark import SparkFiles

        context = spark.sparkContext
        copy = Path(SparkFiles.getRootDirectory(), "commspark", f"{wheel.stem}.zip")
        if not copy.exists():
            copy.parent.mkdir(exist_ok=True)
            context.addPyFile(str(shutil.copyfile(wheel, copy)))


@contextmanager
def cancellable(spark: SparkSession) -> Iterator[None]:
    """Cancel this context's Spark jobs on Ctrl-C. In a notebook they would otherwise run on."""
    tag = f"commspark-{uuid.uuid4().hex}"
    cancel: Callable[[str], object]
    try:
        if is_connect(spark):
            add, cancel, remove = spark.addTag, spark.interruptTag, spark.removeTag
        else:
            context: Any = spark.sparkContext
            add, remove = context.addJobTag, context.removeJobTag
            cancel = partial(_cancel, context, context._jvm.Thread.currentThread())
        add(tag)
    except Exception:  # some platforms allow no tags
        cancel = remove = str  # type: ignore[assignment]
    try:
        yield
    except BaseException as error:
        if not _follows_ctrl_c(error):
            raise
        for _ in range(3):  # py4j is closing connections just now, and may close a new one too
            with suppress(Exception):
                cancel(tag)
                break
        if isinstance(error, KeyboardInterrupt):
            raise
        raise KeyboardInterrupt from None
    finally:
        with suppress(Exception):
            remove(tag)


def _follows_ctrl_c(error: BaseException | None) -> bool:
    """Tell whether an error is Ctrl-C, or one that py4j raised while tidying up after Ctrl-C."""
    if error is None or isinstance(error, KeyboardInterrupt):
        return error is not None
    return comes_from(error, "py4j") and _follows_ctrl_c(error.__context__)


def _cancel(context: Any, caller: Any, tag: str) -> None:
    """Cancel the jobs with this tag, again and again until nothing of them runs.

    Ctrl-C only stops Python waiting. The JVM's thread that served the call, ``caller``, may yet
    start a job, and a task that is cancelled may yet write a file.
    """
    deadline, status = time.monotonic() + _PATIENCE_SECONDS, context.statusTracker()
    while time.monotonic() < deadline:
        is_calling = caller.isAlive() and not caller.equals(context._jvm.Thread.currentThread())
        context.cancelJobsWithTag(tag)
        time.sleep(0.3)  # for Spark's listeners to hear of it
        numbers = sorted(context._jsc.sc().statusTracker().getJobIdsForTag(tag))
        jobs = [job for job in map(status.getJobInfo, numbers[-_JOBS_AT_ONCE:]) if job]
        stages = (status.getStageInfo(stage) for job in jobs for stage in job.stageIds)
        is_running = any(job.status == "RUNNING" for job in jobs)
        if not (is_calling or is_running or any(s.numActiveTasks for s in stages if s)):
            return


@contextmanager
def job_description(spark: SparkSession, text: str) -> Iterator[None]:
    """Show this text on the progress bar, and on the jobs in Spark's UI if there is one."""
    set_status(text)
    try:
        context = spark.sparkContext
        previous: Any = context.getLocalProperty(_DESCRIPTION)
        context.setLocalProperty(_DESCRIPTION, f"commspark: {text}")
    except Exception:
        context = None
    try:
        yield
    finally:
        if context is not None:
            context.setLocalProperty(_DESCRIPTION, previous)
