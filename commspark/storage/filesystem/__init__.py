"""The one place that touches file systems, since DataFrames can neither rename nor delete."""

from __future__ import annotations

import os
from typing import Any

from commspark.storage.filesystem import databricks
from commspark.storage.filesystem.base import FileSystem, is_uri, join, scheme_of
from commspark.storage.filesystem.hadoop import HadoopFileSystem, has_jvm
from commspark.storage.filesystem.local import LocalFileSystem, is_special

__all__ = ["FileSystem", "LocalFileSystem", "filesystem_for", "is_uri", "join"]


def filesystem_for(path: str, spark: Any = None) -> FileSystem:
    """Return Hadoop's file system if the session has a JVM, else pyarrow's or the local disk.

    A path with no scheme means what it means to Spark: on a cluster, its default file system.
    """
    path = os.fspath(path)
    scheme = scheme_of(path)
    if scheme == "file" or (path.startswith("/dev/") and is_special(path)):
        return LocalFileSystem()
    if path.startswith("/Volumes/") or (scheme == "dbfs" and not has_jvm(spark)):
        databricks.check_mounted(path, spark)
        return LocalFileSystem()
    if has_jvm(spark):
        hadoop = HadoopFileSystem(spark, path)
        return LocalFileSystem() if hadoop.scheme == "file" and not scheme else hadoop
    if not scheme:
        return LocalFileSystem()
    databricks.refuse_on_serverless(path)
    from commspark.storage.filesystem.arrow import ArrowFileSystem

    return ArrowFileSystem.from_uri(path)
