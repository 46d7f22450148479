"""Checks a path for an output, and drafts a table there as one file or as a folder of Parquet.

:mod:`commspark.write.drafts` says what a draft is. A *sidecar* is JSON that is stored with a
membership, for the next run to start from.
"""

from __future__ import annotations

import logging
import os
import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import AbstractContextManager
from functools import partial
from typing import Any

import pyarrow as pa

from commspark.errors import InputError, IntegrityError, gist
from commspark.storage.filesystem import FileSystem, LocalFileSystem, filesystem_for
from commspark.storage.temp_folders import is_one_machine
from commspark.write import parquet_folder
from commspark.write.drafts import Draft, ExpectedTotals
from commspark.write.parquet_folder import draft_folder, find_foreign_file, holds_output
from commspark.write.single_file import DELIMITERS, draft_file

_BATCH_ROWS = 1 << 18
_LOOKS_LIKE_A_FILE = re.compile(
    r"\.(csv|tsv|txt|jsonl?|gz|bz2|zst|xz|zip|xlsx?|orc|html?|gexf|graphml|gml)$", re.I
)
_WRITTEN_OTHERWISE = {
    "html": " commspark report writes a page.",
    **dict.fromkeys(("gexf", "graphml"), " --export writes a graph for Gephi."),
}

log = logging.getLogger("commspark")


def output_format(path: str, filesystem: FileSystem) -> str:
    """Return ".csv", ".tsv" or ".parquet" if the path means one file, and else "folder"."""
    suffix = os.path.splitext(path)[1].lower()
    one_file = suffix in DELIMITERS or (suffix == ".parquet" and not filesystem.is_dir(path))
    return suffix if one_file and isinstance(filesystem, LocalFileSystem) else "folder"


def output_exists(path: str, spark: Any = None) -> bool:
    filesystem = filesystem_for(path, spark)
    return holds_output(filesystem, path) if filesystem.is_dir(path) else filesystem.exists(path)


def check_file(path: str, overwrite: bool, spark: Any = None) -> None:
    """Raise unless one file of any kind may be written at ``path``."""
    filesystem = filesystem_for(path, spark)
    if filesystem.is_dir(path) or path.endswith(("/", os.path.sep)):
        raise InputError(f"{path} is a folder, but a file is to be written. Choose another name.")
    _check_writable(filesystem, path, filesystem.exists(path) and not overwrite)


def check_output(path: str, overwrite: bool, spark: Any = None) -> None:
    """Raise unless a table may be written at ``path``."""
    filesystem = filesystem_for(path, spark)
    if output_format(path, filesystem) != "folder":
        return check_file(path, overwrite, spark)
    if filesystem.is_dir(path):
        if foreign := find_foreign_file(filesystem, path):
            cure = "Use --output-table" if foreign == "_delta_log" else "Choose another output"
            raise InputError(
                f"{path} already exists and holds {foreign}, so it is not a plain folder of "
                f"Parquet, and even --overwrite will not replace it. {cure}."
            )
    elif filesystem.exists(path):
        raise InputError(
            f"{path} already exists as a file, but this name means a folder of Parquet, and even "
            "--overwrite will not replace it. Choose another, or end it in .csv, .tsv or .parquet."
        )
    _check_writable(filesystem, path, not overwrite and output_exists(path, spark))


def warn_if_misnamed(path: str, spark: Any = None) -> None:
    """Warn if a name that looks like a file's, such as ``x.txt``, will be a folder."""
    found = _LOOKS_LIKE_A_FILE.search(path)
    if found and output_format(path, filesystem_for(path, spark)) == "folder":
        log.warning(
            "%s will be a folder of Parquet: only .csv, .tsv and .parquet on a local disk are one "
            "file.%s",
            path,
            _WRITTEN_OTHERWISE.get(found[1].lower(), ""),
        )


def _check_writable(filesystem: FileSystem, path: str, is_taken: bool) -> None:
    if is_taken:
        raise InputError(f"{path} already exists. Add --overwrite to replace it.")
    if path in ("", "-"):
        raise InputError(f"{path!r} is no place for an output. Name a file or a folder.")
    if isinstance(filesystem, LocalFileSystem) and (obstacle := filesystem.why_unwritable(path)):
        raise InputError(f"{path} cannot be written: {obstacle}. Choose another place.")


def check_shared(path: str, spark: Any) -> None:
    """Raise unless this machine sees what the executors write to ``path``, by a trial draft."""
    filesystem = filesystem_for(path, spark)
    if spark is None or is_one_machine(spark) or output_format(path, filesystem) != "folder":
        return
    rows = 1 << 12  # spread over as many tasks as the cluster has cores
    fill = partial(
        parquet_folder.fill_from_spark, spark.range(rows), ExpectedTotals(rows), filesystem, path
    )
    try:
        with draft_folder(filesystem, path, fill, {}) as draft:
            draft.check()
    except IntegrityError as error:
        raise InputError(
            f"This machine cannot read back what Spark's executors write to {path}. "
            f"{parquet_folder.NOT_SHARED}"
        ) from error
    except Exception as error:
        raise InputError(
            f"Spark's executors cannot write to {path} ({gist(error)}). Choose another place."
        ) from error


def draft_table(
    table: Any,
    path: str,
    overwrite: bool,
    *,
    expected: ExpectedTotals | None = None,
    sidecar: Mapping[str, Any] | None = None,
    spreadsheet_safe: bool = False,
) -> AbstractContextManager[Draft]:
    """Draft an Arrow table or a Spark DataFrame, with ``sidecar`` to be stored beside it.

    What Spark writes must add up to ``expected``, or else have as many rows as the DataFrame.
    """
    path = os.fspath(path)
    if isinstance(table, pa.Table):
        batches = table.to_batches(_BATCH_ROWS)
        return draft_stream(batches, table.schema, path, overwrite, sidecar, spreadsheet_safe)
    filesystem = filesystem_for(path, table.sparkSession)
    check_output(path, overwrite, table.sparkSession)
    expected = expected or ExpectedTotals(table.count())
    if output_format(path, filesystem) == "folder":
        fill = partial(parquet_folder.fill_from_spark, table, expected, filesystem, path)
        return draft_folder(filesystem, path, fill, sidecar or {})
    from commspark.spark.runtime.transfer import download_in_order

    schema, batches = download_in_order(table)  # the check needs key order, and keys come first
    return draft_file(batches, schema, path, expected, sidecar, spreadsheet_safe)


def draft_stream(
    batches: Iterable[Any],
    schema: pa.Schema,
    path: str,
    overwrite: bool,
    sidecar: Mapping[str, Any] | None = None,
    spreadsheet_safe: bool = False,
) -> AbstractContextManager[Draft]:
    """Draft Arrow batches in bounded memory."""
    path = os.fspath(path)
    check_output(path, overwrite)
    filesystem = filesystem_for(path)
    batches = _record_batches(batches)
    if output_format(path, filesystem) != "folder":
        return draft_file(batches, schema, path, ExpectedTotals(), sidecar, spreadsheet_safe)
    fill = partial(parquet_folder.fill_from_arrow, batches, schema, filesystem, path)
    return draft_folder(filesystem, path, fill, sidecar or {})


def _record_batches(batches: Iterable[Any]) -> Iterator[Any]:
    for batch in batches:
        yield from batch.to_batches() if isinstance(batch, pa.Table) else [batch]
