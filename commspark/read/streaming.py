"""The edges of large Parquet files and delimited texts, piece by piece."""

from __future__ import annotations

from collections.abc import Callable, Generator, Sequence
from contextlib import closing
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import pyarrow as pa

from commspark.core.columns import concat_batches, grouped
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
from commspark.read.parquet_orc import keys_of, opened, top
from commspark.read.text.text_table import TextTable

LEAST_ROWS = 3_000_000  # fewer take less memory than the libraries do
_PIECE_ROWS = 1 << 17
_SAMPLED_PARTS, SAMPLED_ROWS = 8, 200_000


class _Layout(NamedTuple):
    columns: dict[str, str]  # the name in the file, for each role
    schema: pa.Schema
    how: str
    can_stream: bool  # not if a name is that of two columns, or two sets of ids must be compared
    with_joined_ids: Callable[[pa.Table], pa.Table]


def of(files: FileSet, kind: str, options: ReadOptions) -> tuple[StreamedEdges, str] | None:
    """Return the edges and how they are read, if they are many and need no table as a whole."""
    if kind == "csv":
        return _of_text(files, options) if suits_text(files, options) else None
    return _of_parquet(files, options) if kind == "parquet" else None


def suits_text(files: FileSet, options: ReadOptions) -> bool:
    """Tell whether these delimited texts would be read piece by piece."""
    if _needs_more(files, options) or estimated_rows(files, "csv") < LEAST_ROWS:
        return False
    layout = TextTable(files, "csv", EDGES, replace(options, warns=False)).layout
    return not declared_kinds(*(layout.names[layout.columns[end]] for end in EDGES))


def _of_text(files: FileSet, options: ReadOptions) -> tuple[StreamedEdges, str]:
    text = TextTable(files, "csv", EDGES, options)
    begun = [_text_pieces(text)]
    head = next(begun[0])

    def pieces() -> Generator[pa.Table, None, None]:
        """Go on from the head the first time, so that no warning is given twice."""
        if begun:
            yield head
        yield from begun.pop() if begun else _text_pieces(text)

    return StreamedEdges(head, pieces), str(text.layout)


def _text_pieces(text: TextTable) -> Generator[pa.Table, None, None]:
    """Yield the rows. Both ends are text from the first piece on that has text at either."""
    above: list[pa.Table] = []
    for batches in grouped(text.watched(), _PIECE_ROWS):
        piece = with_ends_alike(concat_batches([*above, *batches]))
        above = [piece.schema.empty_table()]
        yield piece


def _of_parquet(files: FileSet, options: ReadOptions) -> tuple[StreamedEdges, str] | None:
    """Return nothing unless all the parts have the same columns."""
    if _needs_more(files, options) or any(part.compression for part in files.parts):
        return None
    schemas, rows = [], []
    for part in files.parts:
        with opened(part, "parquet") as file:
            schemas.append(file.schema_arrow)
            rows.append(file.metadata.num_rows)
    if sum(rows) < LEAST_ROWS or any(schema != schemas[0] for schema in schemas):
        return None
    layout = _layout(files.first, replace(options, warns=False))
    if not layout.can_stream or not all(map(_is_plain_id, layout.schema.types[:2])):
        return None
    layout = _layout(files.first, options)  # only now is it sure that no other reader will warn
    pieces = partial(_counted, files, layout, sum(rows))
    with closing(pieces()) as first:
        return StreamedEdges(next(first), pieces), layout.how


def sample(files: FileSet, options: ReadOptions) -> pa.Table | None:
    """Rows from the start of several parts."""
    if _needs_more(files, options):
        return None
    parts = files.parts[:: -(-len(files.parts) // _SAMPLED_PARTS)]
    tables: list[pa.Table] = []
    for part in parts:
        layout = _layout(part, options)
        if not layout.can_stream:
            return None
        pieces = _pieces([part], layout, SAMPLED_ROWS // len(parts))
        with closing(pieces):
            tables += filter(None, [next(pieces, None)])
    alike = [table for table in tables if table.schema == tables[0].schema]
    return pa.concat_tables(alike) if alike else None


def _needs_more(files: FileSet, options: ReadOptions) -> bool:
    """Tell whether the job reads sides, keys or the names of folders, which a stream lacks."""
    return bool(options.extra or keys_of(files.first, options.in_folders, ()))


def _is_plain_id(kind: pa.DataType) -> bool:
    kind = kind.value_type if pa.types.is_dictionary(kind) else kind
    is_integer = pa.types.is_integer(kind) and kind != pa.uint64()
    return is_integer or kind in (pa.string(), pa.large_string())


def _layout(part: Part, options: ReadOptions) -> _Layout:
    with opened(part, "parquet") as file:
        schema = file.schema_arrow
        chosen = choose(schema.names, EDGES, options, part.path, partial(top, file, "parquet", []))
    own = pa.schema([(role, schema.types[at]) for role, at in chosen.items()])
    names = {role: schema.names[at] for role, at in chosen.items()}
    are_unique = all(schema.names.count(name) == 1 for name in names.values())
    can_stream = are_unique and not declared_kinds(names["src"], names["dst"])
    join = partial(compound.with_compound_ids, names=schema.names, columns=chosen, options=options)
    return _Layout(names, own, describe(chosen, schema.names), can_stream, join)


def _counted(files: FileSet, layout: _Layout, rows: int) -> Generator[pa.Table, None, None]:
    found = 0
    for piece in _pieces(files.parts, layout, _PIECE_ROWS):
        found += len(piece)
        yield piece
    if found != rows:
        raise InputError(
            f"{files.path} should have {rows:,} rows, but gave {found:,}. If something is writing "
            "to it, wait for that to end. Else copy it again."
        )


def _pieces(parts: Sequence[Part], layout: _Layout, rows: int) -> Generator[pa.Table, None, None]:
    names = list(layout.columns.values())
    for part in parts:
        with opened(part, "parquet", buffer_size=1 << 20, pre_buffer=False) as file:
            for group in range(file.num_row_groups):
                for batch in file.iter_batches(rows, [group], list(dict.fromkeys(names))):
                    piece = pa.Table.from_arrays([batch[x] for x in names], list(layout.columns))
                    yield layout.with_joined_ids(piece)
