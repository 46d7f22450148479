"""Writes a folder of Parquet, so that the old output stays whole until the new one is.

The parts are first written to a draft folder, by this process or by Spark. A local disk then swaps
the two folders, if it can. Elsewhere the *manifest*, a JSON file in the folder, says at each moment
which parts are the output. That file is also the output's *sidecar*, which holds what the next run
needs (see ``storage.manifest``).

The parameter ``draft`` is the folder that is written to. ``output`` is the final path, and serves
only to name the output in errors.
"""

from __future__ import annotations

import itertools
import os
import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import Any

import pyarrow as pa

from commspark.errors import InputError
from commspark.storage import manifest
from commspark.storage.filesystem import FileSystem, LocalFileSystem, join
from commspark.storage.filesystem.databricks import uncommitted
from commspark.storage.temp_folders import is_one_machine
from commspark.write.drafts import RUN_AGAIN, Draft, ExpectedTotals, damaged, reading_back
from commspark.write.single_file import write_parquet

Fill = Callable[[str], Callable[[list[str]], None]]
"""A function that writes uniquely named parts to a folder, and returns a check of their paths."""

_SUCCESS = "_SUCCESS"
_DRAFT = r"\.commspark-[0-9a-f]{8}.*"
_MARKER_FILES = re.compile(  # ours, Spark's, Databricks', Dask's and the Finder's
    rf"{re.escape(manifest.MANIFEST)}|{re.escape(manifest.MANIFEST_COPY)}|{_DRAFT}|{_SUCCESS}"
    r"|\..*\.crc|_(committed|started)_\w+|_(common_)?metadata|\.DS_Store"
)

ROWS_PER_PART = 1 << 22
NOT_SHARED = (
    "Executors on other machines write a plain path to their own disks. Write to a URI, a table "
    "or a mount that all share, or end the name in .parquet or .csv for one file on this machine."
)


def holds_output(filesystem: FileSystem, folder: str) -> bool:
    """Tell whether a folder has more in it than markers and what an unfinished first write left."""
    names = filesystem.list(folder)
    names = [name for name in names if not _MARKER_FILES.fullmatch(name)]
    with suppress(InputError):  # a damaged manifest must not stand in the way of --overwrite
        stored = manifest.load_manifest(filesystem, folder)
        return bool(set(names).difference(stored.get("ignore") or ()))
    return True


def find_foreign_file(filesystem: FileSystem, folder: str) -> str | None:
    """Return the name of something in the folder that is not plain Parquet, and so must be kept."""
    for name in filesystem.list(folder):
        if _MARKER_FILES.fullmatch(name):
            continue
        if not filesystem.is_dir(join(folder, name)):
            if not name.endswith(".parquet"):
                return name
        elif "=" not in name:  # not a partition
            return name
        elif foreign := find_foreign_file(filesystem, join(folder, name)):
            return join(name, foreign)
    return None


@contextmanager
def draft_folder(
    filesystem: FileSystem, folder: str, fill: Fill, sidecar: Mapping[str, Any]
) -> Iterator[Draft]:
    """Draft a folder that ``fill`` writes. Exactly the parts that pass its check are published."""
    # This is the file system if it can swap two folders, and None if the manifest must serve.
    swapper = filesystem if isinstance(filesystem, LocalFileSystem) else None
    if swapper and not swapper.can_swap(folder):
        swapper = None
    hidden = f".commspark-{os.urandom(4).hex()}"
    draft = swapper.draft_beside(folder) if swapper else join(folder, hidden)
    parts: list[str] = []

    def check() -> None:
        names = filesystem.list(draft) if filesystem.is_dir(draft) else []
        left_over = uncommitted(filesystem, draft, names)
        parts[:] = [name for name in manifest.visible(names) if name not in left_over]
        check_parts([join(draft, name) for name in parts])

    def publish() -> None:
        content = {**sidecar, "files": parts}
        if swapper:
            for name in set(manifest.visible(swapper.list(draft))).difference(parts):
                swapper.delete(join(draft, name))
            swapper.write_bytes(join(draft, manifest.MANIFEST), manifest.encode(content).encode())
            swapper.write_bytes(join(draft, _SUCCESS), b"")
        if not (swapper and swapper.swap(draft, folder)):
            _commit_by_manifest(filesystem, draft, folder, content)
        if swapper:
            swapper.delete_drafts(folder)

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
    """Move the draft's parts into the folder, and remove the old ones.

    Wherever this is stopped, the manifest names one whole output, and says to ignore all other
    parts.
    """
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


def fill_from_arrow(
    batches: Iterable[Any], schema: pa.Schema, filesystem: FileSystem, output: str, draft: str
) -> Callable[[list[str]], None]:
    """Write Arrow batches as parts. Return a check that just those parts are still there."""
    import tempfile

    rows = 0
    sizes: dict[str, int] = {}

    def part_of(batch: Any) -> int:
        nonlocal rows
        rows += batch.num_rows
        return (rows - batch.num_rows) // ROWS_PER_PART

    def write_part(number: int, part: Iterable[Any]) -> None:
        target = join(draft, f"part-{number:05d}-{os.urandom(8).hex()}.parquet")
        if isinstance(filesystem, LocalFileSystem):
            with filesystem.replacing(target) as local:
                write_parquet(part, schema, local)
                sizes[target] = os.path.getsize(local)
            return
        with tempfile.TemporaryDirectory(prefix="commspark-") as folder:
            write_parquet(part, schema, join(folder, "part"))
            sizes[target] = os.path.getsize(join(folder, "part"))
            filesystem.upload(join(folder, "part"), target)

    def check(paths: list[str]) -> None:
        if {path: filesystem.size(path) for path in paths} != sizes:
            raise damaged(output, f"a part of its draft {draft} was removed, added or changed")

    for number, part in itertools.groupby(filter(len, batches), part_of):
        write_part(number, part)
    if not rows:
        write_part(0, [])  # it carries the columns
    return check


def fill_from_spark(
    table: Any, expected: ExpectedTotals, filesystem: FileSystem, output: str, draft: str
) -> Callable[[list[str]], None]:
    """Have Spark write the parts. Return a check that reads them back and adds them up."""
    spark, cure = table.sparkSession, RUN_AGAIN
    if isinstance(filesystem, LocalFileSystem) and not is_one_machine(spark):
        cure = f"Nothing was replaced. {NOT_SHARED}"

    def check(paths: list[str]) -> None:
        if not paths:
            raise damaged(output, "none of its parts can be seen from here", cure)
        with reading_back(output, cure):
            parts = spark.read.schema(table.schema).parquet(*map(filesystem.spark_literal, paths))
            found = expected.totals_of_frame(parts)
        expected.check(found, output, cure)

    table.write.parquet(filesystem.spark_path(draft))
    return check
