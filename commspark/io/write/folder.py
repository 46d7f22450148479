"""Put a folder of Parquet in place, so that the old output stays whole until the new one is."""

from __future__ import annotations

import os
import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import Any

from commspark.errors import InputError
from commspark.io import manifest
from commspark.io.filesystem import FileSystem, LocalFileSystem, join
from commspark.io.filesystem.databricks import uncommitted
from commspark.io.write.draft import Draft

Fill = Callable[[str], Callable[[list[str]], None]]
"""Writes uniquely named parts to a folder, and returns a check of the paths later found there."""

_SUCCESS = "_SUCCESS"
_DRAFT = r"\.commspark-[0-9a-f]{8}.*"
_BOOKKEEPING = re.compile(  # ours, Spark's, Databricks', Dask's and the Finder's
    rf"{re.escape(manifest.MANIFEST)}|{re.escape(manifest.MANIFEST_COPY)}|{_DRAFT}|{_SUCCESS}"
    r"|\..*\.crc|_(committed|started)_\w+|_(common_)?metadata|\.DS_Store"
)


def holds_output(filesystem: FileSystem, folder: str) -> bool:
    """False for a folder that is empty, but for what a first, unfinished write left there."""
    names = filesystem.list(folder)
    names = [name for name in names if not _BOOKKEEPING.fullmatch(name)]
    with suppress(InputError):  # a damaged manifest must not stand in the way of --overwrite
        stored = manifest.load_manifest(filesystem, folder)
        return bool(set(names).difference(stored.get("ignore") or ()))
    return True


def find_stranger(filesystem: FileSystem, folder: str) -> str | None:
    """Something in the folder that plain Parquet would not have, and that we must not delete."""
    for name in filesystem.list(folder):
        if _BOOKKEEPING.fullmatch(name):
            continue
        if not filesystem.is_dir(join(folder, name)):
            if not name.endswith(".parquet"):
                return name
        elif "=" not in name:  # not a partition
            return name
        elif stranger := find_stranger(filesystem, join(folder, name)):
            return join(name, stranger)
    return None


@contextmanager
def draft_folder(
    filesystem: FileSystem, folder: str, fill: Fill, sidecar: Mapping[str, Any]
) -> Iterator[Draft]:
    """Exactly the parts that pass the check are published."""
    disk = filesystem if isinstance(filesystem, LocalFileSystem) else None
    if disk and not disk.can_swap(folder):
        disk = None
    hidden = f".commspark-{os.urandom(4).hex()}"
    draft = disk.draft_beside(folder) if disk else join(folder, hidden)
    parts: list[str] = []

    def check() -> None:
        names = filesystem.list(draft) if filesystem.is_dir(draft) else []
        left_over = uncommitted(filesystem, draft, names)
        parts[:] = [name for name in manifest.visible(names) if name not in left_over]
        check_parts([join(draft, name) for name in parts])

    def publish() -> None:
        content = {**sidecar, "files": parts}
        if disk:
            for name in set(manifest.visible(disk.list(draft))).difference(parts):
                disk.delete(join(draft, name))
            disk.write_bytes(join(draft, manifest.MANIFEST), manifest.encode(content).encode())
            disk.write_bytes(join(draft, _SUCCESS), b"")
        if not (disk and disk.swap(draft, folder)):
            _commit_by_manifest(filesystem, draft, folder, content)
        if disk:
            disk.delete_drafts(folder)

    is_new = not filesystem.exists(folder)
    try:
        check_parts = fill(draft)
        yield Draft(check, publish)
    finally:
        filesystem.delete(draft)
        if is_new and filesystem.is_dir(folder) and not filesystem.list(folder):
            filesystem.delete(folder)  # only the draft had made it


def _commit_by_manifest(
    filesystem: FileSystem, draft: str, folder: str, content: Mapping[str, Any]
) -> None:
    """Wherever this stops, the manifest names one whole output and disowns all other parts."""
    present = filesystem.list(folder)
    old = manifest.visible(present)
    before: dict[str, Any] = {"files": old or None}
    with suppress(InputError):
        before.update(manifest.load_manifest(filesystem, folder))
    before["ignore"] = [*(before.get("ignore") or ()), *content["files"]]
    manifest.store_manifest(filesystem, folder, before)
    filesystem.delete(join(folder, _SUCCESS))  # the only sign that other programs understand
    for name in content["files"]:
        filesystem.rename(join(draft, name), join(folder, name))
    manifest.store_manifest(filesystem, folder, {**content, "ignore": old})
    keep = (manifest.MANIFEST, f".{manifest.MANIFEST}.crc")
    for name in present:
        if name not in keep:
            filesystem.delete(join(folder, name))
    filesystem.write_bytes(join(folder, _SUCCESS), b"")
