"""What differs on Databricks: its mounts, its way to cloud storage, and its commit protocol."""

from __future__ import annotations

import json
import os
import re
from collections.abc import Sequence
from typing import Any

from commspark.core.source import is_connect
from commspark.errors import InputError
from commspark.storage.filesystem.base import FileSystem, join
from commspark.storage.filesystem.local import posix_path

_RUNTIME = "DATABRICKS_RUNTIME_VERSION"
_TRANSACTION = re.compile(r"-tid-(\d+)-")


def check_mounted(path: str, spark: Any) -> None:
    """Raise unless this process sees the Volume or DBFS, and not a local folder of that name."""
    parts = posix_path(path).split("/")
    if parts[1] != "Volumes":
        if not os.path.isdir("/dbfs"):
            raise InputError(
                f"{path} cannot be reached: DBFS is not mounted here, and there is no Spark "
                "session with a JVM. On Databricks, use a Volume: /Volumes/catalog/schema/volume."
            )
        return
    # From /Volumes down to /Volumes/catalog/schema/volume. On macOS, the second is a disk.
    roots = ["/".join(parts[:depth]) for depth in range(2, 6)]
    if is_connect(spark) and _RUNTIME not in os.environ:
        if not any(map(os.path.ismount, roots)):
            raise InputError(
                f"{path} cannot be reached: this is a client of Spark Connect, and the Volume is "
                "not mounted here. Run this as a job or a notebook in the workspace. Or use no "
                "path in a Volume: read and write tables (--input-table, --output-table) or "
                "DataFrames, and leave out scratch_dir."
            )
    elif not any(map(os.path.isdir, roots[1:])):
        raise InputError(
            f"{path} cannot be reached: no such Volume or disk is mounted here. Check the name. A "
            "Databricks Volume is mounted only in the jobs and notebooks of its workspace."
        )


def refuse_on_serverless(uri: str) -> None:
    """Raise on serverless compute, whose credentials are in Unity Catalog, beyond pyarrow."""
    runtime = os.environ.get(_RUNTIME, "")
    flagged = os.environ.get("IS_SERVERLESS", "").lower() == "true"
    if runtime.startswith("client.") or (runtime and flagged):
        raise InputError(
            f"{uri} cannot be reached: serverless compute gets at cloud storage only through Unity "
            "Catalog. Create an external Volume there and name it as /Volumes/catalog/schema/"
            "volume/..., or use a table (--input-table, --output-table) or a DataFrame."
        )


def uncommitted(filesystem: FileSystem, folder: str, names: Sequence[str]) -> set[str]:
    """Return the parts among a folder's names that Databricks' Spark would not read.

    A write leaves ``_started_N`` and names its parts ``...-tid-N-...``. It ends by listing in
    ``_committed_N`` the parts that count, and those that they replace. The parts of failed and
    repeated tasks stay in the folder until it is vacuumed.
    """
    added: set[str] = set()
    removed: set[str] = set()
    for name in names:
        if name.startswith("_committed_"):
            try:
                commit = json.loads(filesystem.read_bytes(join(folder, name)))
                added.update(commit["added"])
                removed.update(commit["removed"])
            except (ValueError, KeyError, TypeError):
                if any(name.removeprefix("_committed_") in _TRANSACTION.findall(n) for n in names):
                    raise InputError(
                        f"{join(folder, name)} should list the parts of its folder, but is "
                        "damaged. Run the job that writes the folder again."
                    ) from None
    marked = {n.rpartition("_")[2] for n in names if n.startswith(("_started_", "_committed_"))}
    begun = {name for name in names if marked.intersection(_TRANSACTION.findall(name))}
    return (begun - added) | removed.intersection(names)
