"""Reads Parquet and ORC, whose columns have names and types.

A column may also be in the name of a folder, as in ``day=2024-05-01/``. Such a *folder key* gets
its type as a column of a CSV does. ``kind`` is "parquet" or "orc".
"""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cache, partial
from typing import Any
from urllib.parse import unquote

import pyarrow as pa

from commspark.core.columns import string_array, table_of, value_type
from commspark.core.ids import compound
from commspark.core.ids.parsing import with_nulls
from commspark.errors import InputError
from commspark.read.columns.choice import choose
from commspark.read.columns.likely_mistakes import with_kind_prefixes
from commspark.read.columns.names import Columns, Roles, describe, position
from commspark.read.columns.values import SAMPLE_ROWS
from commspark.read.dataframes import first_rows, read_frame
from commspark.read.fileset import CHUNK_BYTES, FileSet, Part
from commspark.read.options import ReadOptions
from commspark.storage.filesystem import LocalFileSystem
from commspark.storage.filesystem.base import spark_reader

_NULL = "__HIVE_DEFAULT_PARTITION__"


def read_arrow(files: FileSet, kind: str, roles: Roles, options: ReadOptions) -> tuple[Any, str]:
    """Return the files as an Arrow table, and a phrase that says which columns were read."""
    tables = []
    chosen: dict[tuple[str, ...], Columns] = {}  # by header, so that the parts all agree
    types = cache(partial(_type_of_folder_key, files))
    for part in files.parts:
        with opened(part, kind) as file:
            own = (file.schema_arrow if kind == "parquet" else file.schema).names
            folder_keys = keys_in_folders(part, options.in_folders, own)
            names = (*own, *folder_keys)
            if names not in chosen:
                rows = partial(sample_rows, file, kind, list(folder_keys.values()))
                chosen[names] = choose(names, roles, options, part.path, rows)
            wanted = [own[at] for at in chosen[names].values() if at < len(own)]
            table = file.read(columns=list(dict.fromkeys(wanted)))
        for name, value in folder_keys.items():
            key = pa.scalar(value or None, pa.string()).cast(types(name))
            table = table.append_column(name, pa.repeat(key, len(table)))
        table = table_of(**{x: _column(table, names, at) for x, at in chosen[names].items()})
        tables.append(compound.with_compound_ids(table, names, chosen[names], options))
    table = _concat_parts(tables, files.parts)
    table = with_kind_prefixes(table, names, chosen[names], options, files.path)
    return table, describe(chosen[names], names, options.holds_pairs)


def _column(table: pa.Table, names: tuple[str, ...], at: int) -> pa.ChunkedArray:
    """Return the column that a file has at this position, though others may share its name."""
    return table.column(table.schema.get_all_field_indices(names[at])[names[:at].count(names[at])])


def sample_rows(file: Any, kind: str, folder_values: list[str]) -> list[list[str]]:
    """Return the first rows of an open file as text, each followed by ``folder_values``."""
    orc = (file.read_stripe(at) for at in range(getattr(file, "nstripes", 0)))
    batch = next(file.iter_batches(SAMPLE_ROWS) if kind == "parquet" else orc, None)
    rows = [] if batch is None else first_rows(pa.Table.from_batches([batch]))
    return [row + folder_values for row in rows]


def read_spark(
    files: FileSet, kind: str, roles: Roles, options: ReadOptions, spark: Any
) -> tuple[Any, str]:
    """Return the files as a lazy DataFrame, and a phrase that says which columns were read."""
    row_count(files.first, kind)  # a damaged file gets our message, not a Java trace
    if files.first.compression or not files.first.is_seen_by_spark:
        raise InputError(
            f"Spark cannot read {files.first.path}: it is packed, or its name starts with _ or . "
            "or has a colon. Unpack or rename it."
        )
    reader = spark_reader(spark).format(kind).option("recursiveFileLookup", "true")
    try:
        frame = reader.load(files.spark_paths)
        frame = _with_folder_keys(frame, files, options.in_folders)
    except Exception as error:
        refusal = r"(?:Illegal Parquet type|Parquet type not \w+[ \w]*): (.*?)\."
        if not (found := re.search(refusal, str(error))):
            raise
        raise InputError(
            f"{files.path} has a column of the type {found[1]}, which Spark cannot read. Pass "
            "--engine local, or save that column as text."
        ) from None
    return read_frame(frame, roles, options, files.path)


def _refuse_concatenated(file: Any, stream: Any, kind: str, path: str) -> None:
    """Refuse files that were joined end to end, since only the rows of one would be read."""
    if kind == "orc":
        end = file.content_length
    else:
        row_groups = [file.metadata.row_group(at) for at in range(file.num_row_groups)]
        end = sum(
            g.column(at).total_compressed_size for g in row_groups for at in range(g.num_columns)
        )
    stream.seek(max(end, 0))
    rest = b""
    while chunk := stream.read(CHUNK_BYTES):
        rest = rest[-8:] + chunk
        if re.search(rb"\0PAR1PAR1|\x03ORC(?s:.)ORC", rest):
            raise InputError(f"{path} is several files joined into one. Put them in a folder.")


def row_count(part: Part, kind: str) -> int:
    with opened(part, kind) as file:
        return file.metadata.num_rows if kind == "parquet" else file.nrows


@contextmanager
def opened(part: Part, kind: str, **reading: Any) -> Iterator[Any]:
    """Open a file with pyarrow, and turn errors in reading it into ours."""
    if kind == "parquet":
        from pyarrow.parquet import ParquetFile as File
    else:
        from pyarrow.orc import ORCFile as File

    if part.compression:
        stream = pa.BufferReader(b"".join(part.chunks()))
    elif isinstance(part.filesystem, LocalFileSystem):
        # pyarrow's threads read this without the GIL.
        stream = pa.OSFile(part.filesystem.local_path(part.path))
    else:
        stream = part.open()
    with stream:
        try:
            file = File(stream, **reading)
            _refuse_concatenated(file, stream, kind, part.path)
            yield file
        except (OSError, pa.ArrowException, UnicodeError) as error:
            if isinstance(error, MemoryError):
                raise
            reason = str(error).strip().partition("\n")[0]
            raise InputError(
                f"{part.path} is truncated, damaged or not {kind} ({reason}). Copy it again."
            ) from None


def _concat_parts(tables: list[pa.Table], parts: list[Part]) -> pa.Table:
    """Return the parts as one table. Their types may differ in width, but in nothing else."""
    if all(table.schema == tables[0].schema for table in tables):
        return pa.concat_tables(tables)
    pairs = [(_widened(table), part) for table, part in zip(tables, parts) if len(table)]
    for table, part in pairs:
        if table.schema != pairs[0][0].schema:
            found, first = (
                ", ".join(f"{column.name} ({column.type})" for column in one.schema)
                for one in (table, pairs[0][0])
            )
            raise InputError(
                f"{part.path} has {found}, but {pairs[0][1].path} has {first}. Give every part "
                "the same columns."
            )
    return pa.concat_tables([table for table, _ in pairs] or tables[:1])


def _widened(table: pa.Table) -> pa.Table:
    columns = {}
    for role, column in zip(table.column_names, table.columns):
        kind = value_type(column.type)
        if role == "weight" and (pa.types.is_integer(kind) or pa.types.is_floating(kind)):
            kind = pa.float64()
        elif pa.types.is_integer(kind) and kind != pa.uint64():
            kind = pa.int64()
        elif pa.types.is_large_string(kind):
            kind = pa.string()
        columns[role] = column if kind == column.type else column.cast(kind, safe=False)
    return table_of(**columns)


def keys_in_folders(part: Part, by: Sequence[str], own: Sequence[str]) -> dict[str, str]:
    """Return the values that a file's folders give to those of ``by`` that ``own`` lacks.

    ``own`` are the names of the file's columns. A null is returned as empty text.
    """
    folders = re.findall(r"([^/\\=]+)=([^/\\]*)(?=[/\\])", part.path)
    found = {unquote(name).casefold(): unquote(value) for name, value in folders}
    wanted = (name for name in by if position(name, own) is None and name.casefold() in found)
    return {name: found[name.casefold()].replace(_NULL, "") for name in wanted}


def _type_of_folder_key(files: FileSet, name: str) -> pa.DataType:
    values = []
    for part in files.parts:
        if not (found := keys_in_folders(part, [name], [])):
            raise InputError(f"{part.path} is in no folder {name}=, as other parts are. Move it.")
        values.append(found[name])
    return with_nulls(string_array(values)).type


def _with_folder_keys(frame: Any, files: FileSet, by: Sequence[str]) -> Any:
    """Add the folder keys as columns. Spark could do that, but it would read ``007`` as 7."""
    from pyspark.sql import functions as F

    def decoded(text: Any) -> Any:
        return F.url_decode(F.replace(text, F.lit("+"), F.lit("%2B")))

    keys = []
    for name in keys_in_folders(files.first, by, frame.columns):
        path = decoded(F.col("_metadata.file_path"))
        value = F.regexp_extract(path, f"(?iu).*/{re.escape(name)}=([^/]*)/", 1)
        value = decoded(F.regexp_replace(value, "%(?![0-9a-fA-F]{2})", "%25"))
        kind = "string" if _type_of_folder_key(files, name) == pa.string() else "long"
        keys.append(F.when(~value.isin("", _NULL), value).cast(kind).alias(name))
    return frame.select("*", *keys) if keys else frame
