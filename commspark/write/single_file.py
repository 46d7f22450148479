"""Writes one CSV, TSV or Parquet file on a local disk, from a stream of Arrow batches.

A membership gets a *sidecar*: a JSON file beside it, with what the next run needs to know.
"""

from __future__ import annotations

import logging
import os
import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import pyarrow as pa

from commspark.core.columns import in_lists_of_rows
from commspark.storage import by_columns, manifest
from commspark.storage.filesystem import LocalFileSystem
from commspark.write.drafts import Draft, ExpectedTotals, FoundTotals, damaged

log = logging.getLogger("commspark")

DELIMITERS = {".csv": ",", ".tsv": "\t"}
_ROWS_IN_A_ROW_GROUP = 1 << 20
# pyarrow formats these floats itself. Any other float is an id or a key, and goes by ``as_text``.
_FLOAT_MEASURES = (
    "weight",
    "internal_weight",
    "volume",
    "conductance",
    "share",
    "modularity",
    "resolution",
)
# Text that CSV must quote, and text that a reader could take for a comment, a blank row or padding.
_NEEDS_QUOTES = r'[",;\t\r\n]|^[#%\s\x{FEFF}]|\s$|^$'


@contextmanager
def draft_file(
    batches: Iterable[Any],
    schema: pa.Schema,
    path: str,
    expected: ExpectedTotals,
    sidecar: Mapping[str, Any] | None,
    spreadsheet_safe: bool,
) -> Iterator[Draft]:
    """Write the batches to a draft beside ``path``.

    The rows are added up on their way, so the check need not read the file again. It only sees that
    the file has kept its size.
    """
    disk, found = LocalFileSystem(), FoundTotals()
    delimiter = DELIMITERS.get(os.path.splitext(path)[1].lower())
    if delimiter and spreadsheet_safe and sidecar is not None:
        sidecar = {**sidecar, "spreadsheet_safe": True}
    # Only a membership has a sidecar.
    by = [x for x in schema.names if sidecar is not None and x not in ("side", "id", "community")]
    text_keys: by_columns.TextKeys = {}

    def noting_keys(batch: Any) -> Any:
        by_columns.note_text_keys(text_keys, batch, by)
        return batch

    def check() -> None:
        expected.check(found, path)
        if not disk.exists(draft) or disk.size(draft) != size:
            raise damaged(path, f"its draft {draft} was removed or changed")

    def publish() -> None:
        # The sidecar goes first: beside the old membership it only skips some community ids,
        # whereas the old sidecar beside the new membership could hand them out twice.
        if sidecar is None:
            disk.delete(path + manifest.SIDECAR_SUFFIX)
        else:
            content = {**sidecar, "text_keys": text_keys} if text_keys else sidecar
            disk.write_bytes(path + manifest.SIDECAR_SUFFIX, manifest.encode(content).encode())
        disk.replace(draft, path)
        disk.delete_drafts(path)

    draft = disk.draft_beside(path)
    try:
        batches = expected.counting(batches, found)
        if delimiter:
            csv_batches = map(noting_keys, map(_for_csv, batches))
            _write_text(csv_batches, schema, draft, delimiter, spreadsheet_safe)
        else:
            write_parquet(batches, schema, draft)
        disk.flush(draft)
        size = disk.size(draft)
        yield Draft(check, publish)
    finally:
        disk.delete(draft)


def write_parquet(batches: Iterable[Any], schema: pa.Schema, path: str) -> None:
    import pyarrow.parquet as pq

    with open(path, "wb") as stream, pq.ParquetWriter(stream, schema) as writer:
        for row_group in in_lists_of_rows(batches, _ROWS_IN_A_ROW_GROUP):
            writer.write_table(pa.Table.from_batches(row_group, schema))


def _write_text(
    batches: Iterable[Any], schema: pa.Schema, path: str, delimiter: str, spreadsheet_safe: bool
) -> None:
    import pyarrow.csv as csv

    names = [
        '"' + x.replace('"', '""') + '"' if re.search(r"[^\w.-]", x) else x for x in schema.names
    ]
    formula = None
    # Excel reads UTF-8 only after a byte-order mark.
    with open(path, "wb") as stream:
        stream.write(("\ufeff" * spreadsheet_safe + delimiter.join(names) + "\n").encode())
        for batch in batches:
            if spreadsheet_safe:
                batch = _escaped(batch)
            elif formula is None and (texts := _texts(batch)):
                from commspark.storage.spreadsheet import first_formula

                formula = next(filter(None, map(first_formula, texts)), None)
            # pyarrow quotes every string or none, and quotes get in the way of cut and awk.
            quoting = "needed" if any(map(_needs_quotes, _texts(batch))) else "none"
            options = csv.WriteOptions(
                include_header=False, delimiter=delimiter, quoting_style=quoting
            )
            csv.write_csv(batch, stream, options)
    if formula:
        log.warning(
            "A spreadsheet would run ids such as %r as formulas. To open this output in one, "
            "write it with --spreadsheet-safe.",
            formula[:40],
        )


def _for_csv(batch: Any) -> Any:
    """Return the batch with every column as text, except numbers that pyarrow writes plainly."""
    columns = batch.columns
    for at, (name, column) in enumerate(zip(batch.schema.names, columns)):
        is_float = pa.types.is_floating(column.type)
        if not _is_number(column.type) or (is_float and name not in _FLOAT_MEASURES):
            from commspark.core.ids.arrow_types import as_text

            columns[at] = as_text(column).cast(pa.string())
    return pa.RecordBatch.from_arrays(columns, batch.schema.names)


def _is_number(kind: pa.DataType) -> bool:
    return pa.types.is_integer(kind) or pa.types.is_floating(kind) or pa.types.is_boolean(kind)


def _texts(batch: Any) -> list[Any]:
    return [column for column in batch.columns if column.type == pa.string()]


def _needs_quotes(column: Any) -> bool:
    import pyarrow.compute as pc

    return bool(pc.any(pc.match_substring_regex(column, _NEEDS_QUOTES)).as_py())


def _escaped(batch: Any) -> Any:
    from commspark.storage.spreadsheet import escape

    columns = [
        escape(column) if name in ("id", "src", "dst") or column.type == pa.string() else column
        for name, column in zip(batch.schema.names, batch.columns)
    ]
    return pa.RecordBatch.from_arrays(columns, batch.schema.names)
