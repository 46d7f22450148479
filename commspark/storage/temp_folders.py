"""Temporary folders for inputs that must be copied or converted before they are read."""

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

# Each thread has its own, so that a job that ends does not remove the input of one beside it.
_folders_of_thread: dict[int, list[tuple[FileSystem, str]]] = {}
_pipe_copies: dict[str, str] = {}


def local_folder() -> str:
    """Make a folder on this machine, which :func:`clean_up` removes."""
    import tempfile

    return _remove_later(LocalFileSystem(), tempfile.mkdtemp(prefix="commspark-input-"))


def copy_of_pipe(path: str) -> str:
    """Return the path of a copy of a pipe's bytes, since an input is read several times."""
    if not os.path.exists(_pipe_copies.get(path, "")):
        copy = os.path.join(local_folder(), os.path.basename(path))
        with open(path, "rb") as pipe, open(copy, "wb") as target:
            shutil.copyfileobj(pipe, target)
        _pipe_copies[path] = copy
    return _pipe_copies[path]


def shared_folder(spark: Any, scratch_dir: str | None) -> tuple[FileSystem, str] | None:
    """Return a new folder that the executors reach, with its file system, or else ``None``."""
    if scratch_dir is not None:
        filesystem = filesystem_for(scratch_dir, spark)
        folder = join(scratch_dir, f"commspark-input-{os.urandom(8).hex()}")
        return filesystem, _remove_later(filesystem, folder)
    return (LocalFileSystem(), file_uri(local_folder())) if is_one_machine(spark) else None


def is_one_machine(spark: Any) -> bool:
    """Tell whether the executors are sure to have the disk that this process has."""
    return not is_connect(spark) and spark.conf.get("spark.master").startswith("local")


def _remove_later(filesystem: FileSystem, folder: str) -> str:
    _folders_of_thread.setdefault(threading.get_ident(), []).append((filesystem, folder))
    return folder


def clean_up(thread: int | None = None) -> None:
    """Remove the folders of a thread, by default this one. DataFrames on them stop working."""
    for filesystem, folder in _folders_of_thread.pop(thread or threading.get_ident(), []):
        try:
            filesystem.delete(folder)
        except Exception as error:  # the session may be gone, and the job's result stands
            log.warning("%s could not be removed: %s", folder, error)


@atexit.register
def _remove_all() -> None:
    for thread in list(_folders_of_thread):
        clean_up(thread)
