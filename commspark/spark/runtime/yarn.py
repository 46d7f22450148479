"""Tells YARN why a job in cluster mode failed.

There the driver's output goes to a container's log, and spark-submit and YARN's pages show only the
application's diagnostics. Spark sets those to Python's exit status, and has no public way to say
more, so this module reaches into its application master.
"""

from __future__ import annotations

from contextlib import suppress
from typing import Any

_MASTER = "org.apache.spark.deploy.yarn.ApplicationMaster"


def fail_application(message: str, status: int, is_final: bool) -> None:
    """End the application with this message, if this process is its driver in cluster mode.

    ``is_final`` says that another attempt would fail alike, so YARN should not make one.
    """
    with suppress(Exception):  # the exit status fails the application anyway
        from pyspark import SparkContext

        has_started = SparkContext._jvm is not None
        SparkContext._ensure_initialized()
        jvm: Any = SparkContext._jvm
        companion = jvm.java.lang.Class.forName(f"{_MASTER}$").getField("MODULE$").get(None)
        master = _field_of_type(companion, _MASTER)
        if master is None:  # a client that itself runs in a container
            return
        if not has_started:  # YARN hears nothing from a master that has not yet had a context
            SparkContext.getOrCreate().stop()
        if is_final:
            settings = _field_of_type(master, "org.apache.spark.SparkConf")
            settings.set("spark.yarn.maxAppAttempts", "1")
        failed = jvm.org.apache.hadoop.yarn.api.records.FinalApplicationStatus.FAILED
        master.finish(failed, status, message)


def _field_of_type(holder: Any, type_name: str) -> Any:
    """Return the value of a private field, found by type since its name varies with Scala."""
    fields = holder.getClass().getDeclaredFields()
    field = next(each for each in fields if each.getType().getName() == type_name)
    field.setAccessible(True)
    return field.get(holder)
