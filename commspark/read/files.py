"""Graphs, memberships and lists of vertices from files, as Arrow tables or Spark DataFrames."""

from __future__ import annotations

import logging
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import pyarrow as pa

from commspark.core.columns import concat_batches
from commspark.core.ids.parsing import with_ends_alike
from commspark.core.memory import ROWS_WORTH_SAMPLING, InputSize, check_fits_memory, plainly_fits
from commspark.core.source import GraphTables
from commspark.errors import InputError
from commspark.read import formats, parquet_orc, streaming
from commspark.read.columns import likely_mistakes
from commspark.read.columns.names import EDGES, MEMBERSHIP, Roles
from commspark.read.dataframes import with_named_keys
from commspark.read.fileset import FileSet
from commspark.read.formats import excel, konect_mtx
from commspark.read.options import End, ReadOptions
from commspark.read.text.text_table import TextTable

_SAMPLED_PARTS = 8

log = logging.getLogger("commspark")


class _Engine(NamedTuple):
    spark: Any
    scratch_dir: str | None
    size: InputSize = InputSize(0, 0)

    def table(self, batches: Iterable[pa.Table], path: str) -> Any:
        from commspark.spark.runtime.transfer import to_spark

        if self.spark is None:
            return concat_batches(list(_while_they_fit(batches, self.size)))
        return to_spark(batches, self.spark, self.scratch_dir, path)


def read_graph(
    path: Any,
    options: ReadOptions,
    spark: Any = None,
    scratch_dir: str | None = None,
    may_stream: bool = False,
) -> GraphTables:
    """The edges, and the vertices if the file declares them.

    With ``may_stream``, the edges of a large input may be ``StreamedEdges`` rather than a table.
    """
    engine = _Engine(spark, scratch_dir)
    with _files_at(path, spark) as files:
        files, kind, options = formats.identify(files, options, EDGES)
        if formats.FORMATS[kind].document:
            graph, how = formats.read_document(files, kind, options)
            if spark is not None:
                sent = [x if x is None else engine.table([x], files.path) for x in graph[:2]]
                graph = GraphTables(sent[0], sent[1])
        elif may_stream and spark is None and (found := streaming.of(files, kind, options)):
            graph, how = GraphTables(found[0]), found[1]
        else:
            if spark is None:
                size = _shaped(files, kind, options, roughly=True)._replace(streams=False)
                engine = engine._replace(size=size)
                check_fits_memory(size)
            if kind in formats.NUMBERED:
                read = partial(_read_table, files, "csv", EDGES, engine=engine)
                part = files.only("a whole graph")
                graph, how = konect_mtx.read(part, kind, options, read, spark)
            else:
                edges, how = _read_table(files, kind, EDGES, options, engine)
                edges, guessed = with_named_keys(edges, EDGES, options), options.by
                if kind in formats.COLUMNAR:  # only the keys in its folders' names have no type
                    guessed = tuple(parquet_orc.keys_of(files.first, options.by, ()))
                graph = GraphTables(edges, None, guessed)
    _say_how(files, kind, how)
    return graph


def read_membership(
    path: Any,
    spark: Any = None,
    scratch_dir: str | None = None,
    encoding: str | None = None,
    extra: Sequence[str] = (),
    ends_of_edges: tuple[End, ...] = (),
) -> Any:
    """Read the columns ``id`` and ``community``, then the extra ones. ``side`` may be missing."""
    options = ReadOptions.from_keywords({"encoding": encoding}).for_extra(extra)
    options = replace(options, ends_of_edges=ends_of_edges)
    return read_table(MEMBERSHIP, path, options, spark, scratch_dir)


def read_table(
    roles: Roles, path: Any, options: ReadOptions, spark: Any, scratch_dir: str | None
) -> Any:
    """Read a table other than the edges: its roles, then its side, keys and values."""
    with _files_at(path, spark) as files:
        files, kind, options = formats.identify(files, options, roles)
        if formats.FORMATS[kind].document or (options.holds_pairs and kind in formats.NUMBERED):
            wanted = " and ".join(roles)
            raise InputError(f"{files.path} is a graph ({kind}). Give a table with {wanted}.")
        table, how = _read_table(files, kind, roles, options, _Engine(spark, scratch_dir))
    _say_how(files, kind, how)
    return with_named_keys(table, roles, options)


def input_size(
    path: Any, options: ReadOptions, spark: Any = None, roughly: bool = False
) -> InputSize:
    """With ``roughly``, no rows are sampled from an input that plainly fits this machine."""
    with _files_at(path, spark) as files:
        if excel.is_workbook(files.first):
            return InputSize(files.first.size, excel.row_count(files.first))
        return _shaped(*formats.identify(files, options, EDGES), roughly)


def _shaped(files: FileSet, kind: str, options: ReadOptions, roughly: bool) -> InputSize:
    size, options = _size(files, kind), replace(options, warns=False)
    if size.rows < ROWS_WORTH_SAMPLING or (roughly and plainly_fits(size)):
        return size
    if kind == "parquet":
        streams = streaming.of(files, kind, options) is not None and not options.directed
        return size._replace(streams=streams).like(streaming.sample(files, options))
    if kind in (*formats.COLUMNAR, *formats.NUMBERED) or formats.FORMATS[kind].document:
        return size
    streams = kind == "csv" and streaming.suits_text(files, options) and not options.directed
    batches = TextTable(files, kind, EDGES, options).batches(files.parts)
    return size._replace(streams=streams).like(next(filter(len, batches), None))


@contextmanager
def _files_at(path: Any, spark: Any) -> Iterator[FileSet]:
    try:
        yield FileSet.at(path, spark)
    except (FileNotFoundError, PermissionError) as error:
        raise InputError(
            f"{path} cannot be read: {error}. Check the path and its rights."
        ) from None


def _say_how(files: FileSet, kind: str, how: str) -> None:
    title = "" if kind == "csv" else f"{formats.FORMATS[kind].title}; "
    log.info("Read %s as %s%s", files.path, title, how)


def _read_table(
    files: FileSet, kind: str, roles: Roles, options: ReadOptions, engine: _Engine
) -> tuple[Any, str]:
    """The table, and how it was read."""
    if kind in formats.COLUMNAR:
        if engine.spark is None:
            return parquet_orc.read_arrow(files, kind, roles, options)
        return parquet_orc.read_spark(files, kind, roles, options, engine.spark)
    text = TextTable(files, kind, roles, options)
    table = None if engine.spark is None else text.read_on_executors(engine.spark)
    if table is None:
        table = engine.table(text.watched(), files.path)
    if roles == EDGES and not options.bipartite:
        table = with_ends_alike(table)
    names, columns = text.layout.names, text.layout.columns
    return likely_mistakes.kept_apart(table, names, columns, options, files.path), str(text.layout)


def _while_they_fit(batches: Iterable[pa.Table], size: InputSize) -> Iterator[pa.Table]:
    """The estimate from a sample can be far too low."""
    rows = 0
    for batch in batches:
        rows += len(batch)
        check_fits_memory(size._replace(rows=rows))
        yield batch


def _size(files: FileSet, kind: str) -> InputSize:
    stored = sum(part.size for part in files.parts)
    if kind in formats.COLUMNAR:
        sampled = sorted(files.parts, key=lambda part: -part.size)[:_SAMPLED_PARTS]
        rows = sum(parquet_orc.row_count(part, kind) for part in sampled)
        return InputSize(stored, rows * stored // sum(part.size for part in sampled))
    return InputSize(stored, formats.estimated_rows(files, kind))
