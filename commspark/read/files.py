"""Reads graphs and other tables from files, or from tables in Spark's catalogue.

A function returns Spark DataFrames if it is given a session, and Arrow tables otherwise. ``kind``
is the name of a format. ``how`` is a phrase for the log, such as which columns were read. ``roles``
are the columns that a table is read for, such as ``src`` and ``dst``.
"""

from __future__ import annotations

import logging
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import Any

import pyarrow as pa

from commspark.core.columns import concat_batches
from commspark.core.ids.parsing import with_ends_alike
from commspark.core.memory import ROWS_WORTH_SAMPLING, InputSize, check_fits_memory, plainly_fits
from commspark.core.source import GraphTables
from commspark.errors import InputError
from commspark.read import formats, parquet_orc, streaming
from commspark.read.columns import likely_mistakes
from commspark.read.columns.names import EDGES, Roles
from commspark.read.dataframes import read_frame, with_named_keys
from commspark.read.fileset import FileSet
from commspark.read.formats import excel, konect_mtx
from commspark.read.options import Location, ReadOptions
from commspark.read.text.text_table import TextTable
from commspark.storage import catalog

_SAMPLED_PARTS = 8
_UNKNOWN_SIZE = InputSize(0, 0)
_FORGIVING_SETTINGS = ("spark.sql.files.ignoreCorruptFiles", "spark.sql.files.ignoreMissingFiles")

log = logging.getLogger("commspark")


def read_graph(
    path: Any,
    options: ReadOptions,
    spark: Any = None,
    scratch_dir: str | None = None,
    may_stream: bool = False,
) -> GraphTables:
    """Read the edges at a path or a ``Location``, and the vertices if the file declares them.

    With ``may_stream``, the edges of a large input may be ``StreamedEdges`` rather than a table.
    """
    location = Location.of(path)
    if location.is_table:
        return GraphTables(_read_catalog_table(location, EDGES, options, spark))
    with _files_at(location.name, spark) as files:
        files, kind, options = formats.identify(files, options, EDGES)
        if formats.FORMATS[kind].document:
            graph, how = formats.read_document(files, kind, options)
            if spark is not None:
                edges, vertices = (
                    None if table is None else _as_table([table], files.path, spark, scratch_dir)
                    for table in graph[:2]
                )
                graph = GraphTables(edges, vertices)
        elif spark is not None:
            graph, how = _read_edge_rows(files, kind, options, spark, scratch_dir)
        elif may_stream and (streamed := streaming.open_stream(files, kind, options)):
            graph, how = GraphTables(streamed[0]), streamed[1]
        else:
            size = _sampled_size(files, kind, options, roughly=True)._replace(streams=False)
            check_fits_memory(size)
            graph, how = _read_edge_rows(files, kind, options, size=size)
    _log_how_read(files, kind, how)
    return graph


def _read_edge_rows(
    files: FileSet,
    kind: str,
    options: ReadOptions,
    spark: Any = None,
    scratch_dir: str | None = None,
    size: InputSize = _UNKNOWN_SIZE,
) -> tuple[GraphTables, str]:
    """Read a format that has one row for each edge. Return the graph, and how it was read."""
    read = partial(_read_rows, spark=spark, scratch_dir=scratch_dir, size=size)
    if kind in formats.NUMBERED:
        part = files.only("a whole graph")
        return konect_mtx.read(part, kind, options, partial(read, files, "csv", EDGES), spark)
    edges, how = read(files, kind, EDGES, options)
    edges, guessed_keys = with_named_keys(edges, EDGES, options), options.by
    if kind in formats.COLUMNAR:  # only the keys in its folders' names have no type
        guessed_keys = tuple(parquet_orc.keys_in_folders(files.first, options.by, ()))
    return GraphTables(edges, None, guessed_keys), how


def read_table(
    roles: Roles, path: Any, options: ReadOptions, spark: Any, scratch_dir: str | None
) -> Any:
    """Read a table other than the edges from a path or a ``Location``.

    Its columns are the roles, then ``side``, and those that ``by`` and the rules name.
    """
    location = Location.of(path)
    if location.is_table:
        return _read_catalog_table(location, roles, options, spark)
    with _files_at(location.name, spark) as files:
        files, kind, options = formats.identify(files, options, roles)
        if formats.FORMATS[kind].document or (options.holds_pairs and kind in formats.NUMBERED):
            wanted = " and ".join(roles)
            raise InputError(f"{files.path} is a graph ({kind}). Give a table with {wanted}.")
        table, how = _read_rows(files, kind, roles, options, spark, scratch_dir)
    _log_how_read(files, kind, how)
    return with_named_keys(table, roles, options)


def _read_catalog_table(location: Location, roles: Roles, options: ReadOptions, spark: Any) -> Any:
    table = catalog_columns(catalog.read_table(spark, location.name), location, roles, options)
    for setting in _FORGIVING_SETTINGS:
        if catalog.setting(spark, setting).lower() == "true":
            log.warning("%s is set, so Spark may leave out rows of %s.", setting, location)
    return table


def catalog_columns(frame: Any, location: Location, roles: Roles, options: ReadOptions) -> Any:
    """Return the columns to read from the DataFrame of a catalogue table, and log the choice."""
    table, how = read_frame(frame, roles, options, f"The table {location.name}")
    log.info("Reading %s: %s", location, how)
    return with_named_keys(table, roles, options)


def _as_table(
    batches: Iterable[pa.Table],
    path: str,
    spark: Any,
    scratch_dir: str | None,
    size: InputSize = _UNKNOWN_SIZE,
) -> Any:
    """Return batches that were read on this machine as one table, which is on Spark if given."""
    if spark is None:
        return concat_batches(list(_while_they_fit(batches, size)))
    from commspark.spark.runtime.transfer import upload_batches

    return upload_batches(batches, spark, scratch_dir, path)


def input_size(
    path: Any, options: ReadOptions, spark: Any = None, roughly: bool = False
) -> InputSize:
    """Estimate the size of the edges at a path, without reading them all.

    With ``roughly``, no rows are sampled from an input that plainly fits this machine.
    """
    with _files_at(path, spark) as files:
        if excel.is_workbook(files.first):
            return InputSize(files.first.size, excel.row_count(files.first))
        return _sampled_size(*formats.identify(files, options, EDGES), roughly)


def _sampled_size(files: FileSet, kind: str, options: ReadOptions, roughly: bool) -> InputSize:
    """Return the size, with what a sample of the rows shows if the input is large."""
    size, options = _unsampled_size(files, kind), replace(options, warns=False)
    if size.rows < ROWS_WORTH_SAMPLING or (roughly and plainly_fits(size)):
        return size
    if kind == "parquet":
        streams = streaming.open_stream(files, kind, options) is not None and not options.directed
        return size._replace(streams=streams).refined_by(streaming.sample(files, options))
    if kind in (*formats.COLUMNAR, *formats.NUMBERED) or formats.FORMATS[kind].document:
        return size
    streams = kind == "csv" and streaming.can_stream_text(files, options) and not options.directed
    batches = TextTable(files, kind, EDGES, options).batches(files.parts)
    return size._replace(streams=streams).refined_by(next(filter(len, batches), None))


@contextmanager
def _files_at(path: Any, spark: Any) -> Iterator[FileSet]:
    try:
        yield FileSet.at(path, spark)
    except (FileNotFoundError, PermissionError) as error:
        raise InputError(
            f"{path} cannot be read: {error}. Check the path and its rights."
        ) from None


def _log_how_read(files: FileSet, kind: str, how: str) -> None:
    title = "" if kind == "csv" else f"{formats.FORMATS[kind].title}; "
    log.info("Read %s as %s%s", files.path, title, how)


def _read_rows(
    files: FileSet,
    kind: str,
    roles: Roles,
    options: ReadOptions,
    spark: Any,
    scratch_dir: str | None,
    size: InputSize = _UNKNOWN_SIZE,
) -> tuple[Any, str]:
    """Return the table in a columnar or text format, and how it was read."""
    if kind in formats.COLUMNAR:
        if spark is None:
            return parquet_orc.read_arrow(files, kind, roles, options)
        return parquet_orc.read_spark(files, kind, roles, options, spark)
    text = TextTable(files, kind, roles, options)
    table = None if spark is None else text.read_on_executors(spark)
    if table is None:
        table = _as_table(text.checked_batches(), files.path, spark, scratch_dir, size)
    if roles == EDGES and not options.bipartite:
        table = with_ends_alike(table)
    names, columns = text.layout.names, text.layout.columns
    table = likely_mistakes.with_kind_prefixes(table, names, columns, options, files.path)
    return table, str(text.layout)


def _while_they_fit(batches: Iterable[pa.Table], size: InputSize) -> Iterator[pa.Table]:
    """Pass the batches on, and fail once they outgrow memory: the estimate can be far too low."""
    rows = 0
    for batch in batches:
        rows += len(batch)
        check_fits_memory(size._replace(rows=rows))
        yield batch


def _unsampled_size(files: FileSet, kind: str) -> InputSize:
    stored = sum(part.size for part in files.parts)
    if kind in formats.COLUMNAR:
        sampled = sorted(files.parts, key=lambda part: -part.size)[:_SAMPLED_PARTS]
        rows = sum(parquet_orc.row_count(part, kind) for part in sampled)
        return InputSize(stored, rows * stored // sum(part.size for part in sampled))
    return InputSize(stored, formats.estimated_rows(files, kind))
