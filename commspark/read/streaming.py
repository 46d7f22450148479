"""Reads the edges of large Parquet files and delimited texts in batches, never all at once."""

from __future__ import annotations

from collections.abc import Callable, Generator, Sequence
from contextlib import closing
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import pyarrow as pa

from commspark.core.columns import concat_batches, in_lists_of_rows, value_type
from commspark.core.ids import compound
from commspark.core.ids.parsing import with_ends_alike
from commspark.core.source import StreamedEdges
from commspark.errors import InputError
from commspark.read.columns.choice import choose
from commspark.read.columns.likely_mistakes import declared_kinds
from commspark.read.columns.names import EDGES, describe
from commspark.read.fileset import FileSet, Part
from commspark.read.formats import estimated_rows
from commspark.read.options import ReadOptions
from commspark.read.parquet_orc import keys_in_folders, opened, sample_rows
from commspark.read.text.text_table import TextTable

LEAST_ROWS = 3_000_000  # fewer rows are read whole: they take less memory than the libraries do
_BATCH_ROWS = 1 << 17
_SAMPLED_PARTS, SAMPLED_ROWS = 8, 200_000


class _ParquetLayout(NamedTuple):
    columns: dict[str, str]  # the name in the file, for each role
    schema: pa.Schema
    how: str  # a phrase for the log
    can_stream: bool  # not if a name is that of two columns, or two sets of ids must be compared
    with_flat_ids: Callable[[pa.Table], pa.Table]


def open_stream(
    files: FileSet, kind: str, options: ReadOptions
) -> tuple[StreamedEdges, str] | None:
    """Return the edges as a stream, and a phrase that says how they are read.

    Return ``None`` if the edges are few, or if they have to be read as one table.
    """
    if kind == "csv":
        return _stream_text(files, options) if can_stream_text(files, options) else None
    return _stream_parquet(files, options) if kind == "parquet" else None


def can_stream_text(files: FileSet, options: ReadOptions) -> bool:
    if _needs_extra_columns(files, options) or estimated_rows(files, "csv") < LEAST_ROWS:
        return False
    layout = TextTable(files, "csv", EDGES, replace(options, warns=False)).layout
    return not declared_kinds(*(layout.names[layout.columns[end]] for end in EDGES))


def _stream_text(files: FileSet, options: ReadOptions) -> tuple[StreamedEdges, str]:
    text = TextTable(files, "csv", EDGES, options)
    started = [_text_batches(text)]
    head = next(started[0])

    def batches() -> Generator[pa.Table, None, None]:
        """Yield the rows. The first call goes on from the head, so that nothing warns twice."""
        if started:
            yield head
        yield from started.pop() if started else _text_batches(text)

    return StreamedEdges(head, batches), str(text.layout)


def _text_batches(text: TextTable) -> Generator[pa.Table, None, None]:
    """Yield the rows. Once a batch has text at either end, both ends are text from there on."""
    empty_previous: list[pa.Table] = []  # carries the types on to the next batch
    for blocks in in_lists_of_rows(text.checked_batches(), _BATCH_ROWS):
        batch = with_ends_alike(concat_batches([*empty_previous, *blocks]))
        empty_previous = [batch.schema.empty_table()]
        yield batch


def _stream_parquet(files: FileSet, options: ReadOptions) -> tuple[StreamedEdges, str] | None:
    """Return ``None`` unless there are many rows, and all the parts have the same columns."""
    if _needs_extra_columns(files, options) or any(part.compression for part in files.parts):
        return None
    schemas, rows = [], []
    for part in files.parts:
        with opened(part, "parquet") as file:
            schemas.append(file.schema_arrow)
            rows.append(file.metadata.num_rows)
    if sum(rows) < LEAST_ROWS or any(schema != schemas[0] for schema in schemas):
        return None
    layout = _parquet_layout(files.first, replace(options, warns=False))
    if not layout.can_stream or not all(map(_is_plain_id, layout.schema.types[:2])):
        return None
    # Now with warnings, since it is sure that no other reader will give them too.
    layout = _parquet_layout(files.first, options)
    batches = partial(_counted_batches, files, layout, sum(rows))
    with closing(batches()) as first:
        return StreamedEdges(next(first), batches), layout.how


def sample(files: FileSet, options: ReadOptions) -> pa.Table | None:
    """Return rows from the start of several Parquet parts, or ``None`` if there is no sample."""
    if _needs_extra_columns(files, options):
        return None
    parts = files.parts[:: -(-len(files.parts) // _SAMPLED_PARTS)]
    tables: list[pa.Table] = []
    for part in parts:
        layout = _parquet_layout(part, options)
        if not layout.can_stream:
            return None
        batches = _parquet_batches([part], layout, SAMPLED_ROWS // len(parts))
        with closing(batches):
            tables += filter(None, [next(batches, None)])
    alike = [table for table in tables if table.schema == tables[0].schema]
    return pa.concat_tables(alike) if alike else None


def _needs_extra_columns(files: FileSet, options: ReadOptions) -> bool:
    """Tell whether the job reads sides, keys or the names of folders, which a stream lacks."""
    return bool(options.identifying_columns or keys_in_folders(files.first, options.in_folders, ()))


def _is_plain_id(kind: pa.DataType) -> bool:
    kind = value_type(kind)
    is_integer = pa.types.is_integer(kind) and kind != pa.uint64()
    return is_integer or kind in (pa.string(), pa.large_string())


def _parquet_layout(part: Part, options: ReadOptions) -> _ParquetLayout:
    with opened(part, "parquet") as file:
        schema = file.schema_arrow
        rows = partial(sample_rows, file, "parquet", [])
        chosen = choose(schema.names, EDGES, options, part.path, rows)
    own = pa.schema([(role, schema.types[at]) for role, at in chosen.items()])
    names = {role: schema.names[at] for role, at in chosen.items()}
    are_unique = all(schema.names.count(name) == 1 for name in names.values())
    can_stream = are_unique and not declared_kinds(names["src"], names["dst"])
    flatten = partial(
        compound.with_compound_ids, names=schema.names, columns=chosen, options=options
    )
    return _ParquetLayout(names, own, describe(chosen, schema.names), can_stream, flatten)


def _counted_batches(
    files: FileSet, layout: _ParquetLayout, rows: int
) -> Generator[pa.Table, None, None]:
    """Yield the batches, and then fail unless they had as many rows as the files declare."""
    found = 0
    for batch in _parquet_batches(files.parts, layout, _BATCH_ROWS):
        found += len(batch)
        yield batch
    if found != rows:
        raise InputError(
            f"{files.path} should have {rows:,} rows, but gave {found:,}. If something is writing "
            "to it, wait for that to end. Else copy it again."
        )


def _parquet_batches(
    parts: Sequence[Part], layout: _ParquetLayout, rows: int
) -> Generator[pa.Table, None, None]:
    names = list(layout.columns.values())
    for part in parts:
        with opened(part, "parquet", buffer_size=1 << 20, pre_buffer=False) as file:
            for row_group in range(file.num_row_groups):
                for batch in file.iter_batches(rows, [row_group], list(dict.fromkeys(names))):
                    table = pa.Table.from_arrays([batch[x] for x in names], list(layout.columns))
                    yield layout.with_flat_ids(table)
