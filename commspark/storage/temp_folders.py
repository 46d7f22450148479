"""Folders for what must be unpacked before it can be read, and their removal."""

from __future__ import annotations

import atexit
import logging
import os
import shutil
import threading
from typing import Any

from commspark.core.source import is_connect
from commspark.storage.filesystem import FileSystem, LocalFileSystem, filesystem_for, join
from commspark.storage.filesystem.local import file_uri

log = logging.getLogger("commspark")

# By thread, so that a job that ends does not take away the input of one that runs beside it.
_made: dict[int, list[tuple[FileSystem, str]]] = {}
_pipes: dict[str, str] = {}


def local_folder() -> str:
    import tempfile

    return _noted(LocalFileSystem(), tempfile.mkdtemp(prefix="commspark-input-"))


def copy_of_pipe(path: str) -> str:
    """A pipe can be read only once, but an input is sized, sniffed and then read."""
    if not os.path.exists(_pipes.get(path, "")):
        copy = os.path.join(local_folder(), os.path.basename(path))
        with open(path, "rb") as pipe, open(copy, "wb") as target:
            shutil.copyfileobj(pipe, target)
        _pipes[path] = copy
    return _pipes[path]


def shared_folder(spark: Any, scratch_dir: str | None) -> tuple[FileSystem, str] | None:
    """A new folder that the executors reach, if there is a place for one."""
    if scratch_dir is not None:
        filesystem = filesystem_for(scratch_dir, spark)
        folder = join(scratch_dir, f"commspark-input-{os.urandom(8).hex()}")
        return filesystem, _noted(filesystem, folder)
    return (LocalFileSystem(), file_uri(local_folder())) if is_one_machine(spark) else None


def is_one_machine(spark: Any) -> bool:
    """Whether the executors are sure to have the disk that this process has."""
    return not is_connect(spark) and spark.conf.get("spark.master").startswith("local")


def _noted(filesystem: FileSystem, folder: str) -> str:
    _made.setdefault(threading.get_ident(), []).append((filesystem, folder))
    return folder


def clean_up(thread: int | None = None) -> None:
    """Remove what a thread, or else this one, unpacked. DataFrames read from it stop working."""
    for filesystem, folder in _made.pop(thread or threading.get_ident(), []):
        try:
            filesystem.delete(folder)
        except Exception as error:  # the session may be gone, and the job's result stands
            log.warning("%s could not be removed: %s", folder, error)


@atexit.register
def _remove_all() -> None:
    for thread in list(_made):
        clean_up(thread)
