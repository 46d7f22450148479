"""Turns whatever a user passes into tables of one kind: Arrow, or Spark if the edges are."""

from __future__ import annotations

import dataclasses
import functools
import logging
import os
import uuid
from collections.abc import Mapping
from typing import Any

import pyarrow as pa

from commspark.core.earlier import Earlier
from commspark.core.identity import EARLIER
from commspark.core.source import RuleTables, Source, Streamed, comes_from, is_spark, without_values
from commspark.errors import InputError
from commspark.inputs import empty_ids, frames, index, labels, rules
from commspark.inputs.graphs import from_graph, original_vertices
from commspark.inputs.matrices import from_matrix
from commspark.inputs.origin import Origin
from commspark.io.cautions import kept_apart
from commspark.io.keys import with_keys_like
from commspark.io.read_options import ReadOptions
from commspark.io.tables import GraphTables, union_of_ids
from commspark.io.tabular.columns import (
    EDGES,
    MEMBERSHIP,
    VERTICES,
    Columns,
    Roles,
    extra_roles,
    is_key,
    position,
)
from commspark.options import Options

_TABLES = (
    "a DataFrame of Spark, pandas or polars, anything with Arrow's stream interface, a numpy "
    "array, a list of tuples or a path"
)

log = logging.getLogger("commspark")


def _is_path(value: Any) -> bool:
    return isinstance(value, (str, os.PathLike))


def _keys(columns: Columns, options: Options) -> dict[str, int]:
    """Return the position of each column of ``by``, by its name."""
    return dict(zip(options.by, (at for role, at in columns.items() if is_key(role))))


class Inputs:
    """A graph, and the means to bring other tables to the engine that it calls for."""

    def __init__(
        self,
        edges: Any,
        vertices: Any,
        names: tuple[Any, Any, Any],
        read_options: Mapping[str, Any] | None,
        options: Options,
        pairs: Mapping[str, Any] | None = None,
    ) -> None:
        """``pairs`` has those of ``must_link`` and ``cannot_link`` that are given, by name."""
        if isinstance(names[2], bool):  # as a name, it would match pandas' columns 0 and 1
            raise InputError(f"weight is {names[2]}. Name a column, or pass None for 1 a row.")
        self._read_files, self._scratch_dir = _is_path(edges), options.scratch_dir
        is_graphframe = comes_from(edges, "graphframes")
        if vertices is None and not is_graphframe:
            rules.require_vertices(options)
        given = _read_options(names, read_options, options)
        self._kind = dataclasses.replace(given.for_another_table(), encoding=None)
        (table, declared, self._guessed), reading = _unwrap(edges, given, names[2], read_options)
        if vertices is None and options.rule_columns:
            declared, vertices = None, edges.vertices
        streamed = table if isinstance(table, Streamed) else None
        table = streamed.head if streamed else table
        self.spark = table.sparkSession if is_spark(table) else None
        columns = frames.find(table, EDGES, reading, "edges")
        key_dtypes = {
            x: frames.key_dtype_of(table, at) for x, at in _keys(columns, options).items()
        }
        table, columns = frames.with_joined_ids(table, columns, reading, "edges")
        keys = _keys(columns, options)
        columns = {role: at for role, at in columns.items() if not is_key(role)}
        # Errors about a column use its own name, unless Spark could not tell two of them apart.
        own = [frames.names_of(table)[at] for at in columns.values()]
        are_apart = len({name.lower() for name in (*own, *keys)}) == len(own) + len(keys)
        own = own if all(own) and are_apart else list(columns)
        chosen = frames.take(table, dict(zip(own, columns.values())) | keys, "edges")
        chosen = kept_apart(chosen, frames.names_of(table), columns, reading, "The edges table")
        rows = streamed or chosen
        rows = empty_ids.left_out(rows) if options.skip_empty_ids else rows
        self.source = Source(rows, None, own[0], own[1], own[2] if own[2:] else None)
        self._add_tables(declared, vertices, pairs or {}, options)
        graphframe = edges if is_graphframe else None
        id_dtype = frames.dtype_of(table, columns["src"], columns["dst"])
        originals = original_vertices(edges)
        if id_dtype is uuid.UUID and chosen.schema.types[0] == pa.string():
            ids = (x for end in EDGES for x in set(table.iloc[:, columns[end]].dropna()))
            originals = {str(x): x for x in ids}
        self.origin = Origin(self.spark, id_dtype, graphframe, originals, key_dtypes)

    def __enter__(self) -> Inputs:
        return self

    def __exit__(self, *error: object) -> None:
        if self._read_files:
            from commspark.io.read import clean_up

            clean_up()

    def membership(self, value: Any, what: str) -> Any:
        return self.earlier(value, what).membership

    def earlier(self, value: Any, what: str) -> Earlier:
        reading = dataclasses.replace(self._kind, ends_of_edges=())  # for ids that are whole
        # A Result. Its class is asked, since a Connect DataFrame has any attribute, as a column.
        if hasattr(type(value), "_as_earlier"):
            value = value._as_earlier()
        elif _is_path(value):
            from commspark.io.sidecar import read_earlier

            self._read_files = True
            columns = self._kind.extra, self._kind.ends_of_edges
            value = read_earlier(os.fspath(value), self.spark, self._scratch_dir, None, *columns)
        elif not isinstance(value, Earlier):
            value, reading = Earlier(value), self._kind
        table = self._on_the_engine(self._take(value.membership, MEMBERSHIP, what, reading))
        if what == EARLIER:  # only its labels are carried on. Any other's are mere names
            table = labels.as_integers(table, what)
        self._suit_keys_to(table)
        return dataclasses.replace(value, membership=table)

    def _suit_keys_to(self, *tables: Any) -> None:
        """Take a file's keys for text, though they look like numbers, if these tables' are text."""
        edges = with_keys_like(self.source.edges, self._guessed, tables)
        self.source = dataclasses.replace(self.source, edges=edges)

    def _add_tables(
        self, declared: Any, vertices: Any, pairs: Mapping[str, Any], options: Options
    ) -> None:
        """Give the source its vertices, from the graph and from the user, and its rules."""
        tables = {name: self._pairs(value, name) for name, value in pairs.items()}
        lists = [] if declared is None else [self._vertices(declared)]
        if options.rule_columns:
            tables["values"] = self._values(vertices, options)
            lists.append(without_values(tables["values"]))
        elif vertices is not None:
            lists.append(self._vertices(vertices))
        self.source = dataclasses.replace(
            self.source,
            vertices=functools.reduce(union_of_ids, lists) if lists else None,
            rules=RuleTables(**tables) if tables else None,
            vertices_are_values="values" in tables and declared is None,
        )
        self._suit_keys_to(*lists, *(tables[name] for name in pairs))

    def _values(self, vertices: Any, options: Options) -> Any:
        reading = self._kind.for_values(options)
        table, columns, reading = self._find(vertices, VERTICES, "vertices", reading)
        return self._on_the_engine(rules.values_of(table, columns, reading, options))

    def _pairs(self, value: Any, rule: str) -> Any:
        if isinstance(value, (list, tuple, set, frozenset)) and not value:
            return self._on_the_engine(rules.no_pairs(self._kind.by))
        table = self._take(value, EDGES, rule, self._kind.for_pairs())
        return self._on_the_engine(rules.with_both_ends(table, rule))

    def _vertices(self, value: Any) -> Any:
        return self._on_the_engine(self._take(value, VERTICES, "vertices", self._kind))

    def _take(self, value: Any, roles: Roles, what: str, reading: ReadOptions) -> Any:
        table, columns, reading = self._find(value, roles, what, reading)
        table, columns = frames.with_joined_ids(table, columns, reading, what)
        names = extra_roles(roles, reading)
        return frames.take(table, {names.get(x, x): at for x, at in columns.items()}, what)

    def _find(
        self, value: Any, roles: Roles, what: str, reading: ReadOptions
    ) -> tuple[Any, Columns, ReadOptions]:
        """Return the table that a value is or names, where its roles are, and how to read it."""
        if _is_path(value):
            from commspark.io.read import read_table

            self._read_files = True
            value = read_table(roles, value, reading, self.spark, self._scratch_dir)
            reading = dataclasses.replace(reading, ends_of_edges=())  # its ids are whole now
        table = frames.as_table(index.with_named_levels(value, roles, reading), what)
        if table is None:
            raise InputError(f"The {what} table is a {type(value).__name__}. Pass {_TABLES}.")
        if is_spark(table) and self.spark is None:
            raise InputError(
                f"The {what} table is on Spark, but the edges are not. Pass the edges as a "
                "Spark DataFrame too, or convert it to pandas."
            )
        return table, frames.find(table, roles, reading, what), reading

    def _on_the_engine(self, table: Any) -> Any:
        if self.spark is None or is_spark(table):
            return table
        from commspark.spark.runtime.transfer import upload

        return upload(self.spark, table)


def _read_options(
    names: tuple[Any, Any, Any], read_options: Mapping[str, Any] | None, kind: Options
) -> ReadOptions:
    *ends, weight = names
    named = {role: name for role, name in zip(EDGES, ends) if str(name) != role}
    options = ReadOptions.from_keywords({**named, "weight": weight, **(read_options or {})})
    return options.for_kind(kind).for_rows(vars(kind))


def _unwrap(
    edges: Any, options: ReadOptions, weight: Any, read_options: Mapping[str, Any] | None
) -> tuple[GraphTables, ReadOptions]:
    """The table of edges, the vertices that came with it, and the columns that the user named."""
    plain = ReadOptions().for_kind(options)
    if _is_path(edges):
        from commspark.io.read import read_graph

        return read_graph(edges, options, may_stream=True), plain
    if isinstance(edges, Streamed):
        return GraphTables(edges), plain
    if isinstance(edges, GraphTables):  # as the command has read them
        return edges, plain
    if read_options:
        raise InputError("read_options apply to a path, and the edges are none. Leave them out.")
    if comes_from(edges, "graphframes"):
        for name in options.extra:
            if position(name, edges.vertices.columns) is None:
                log.info(
                    "The GraphFrame's vertices lack %r, so those with no edge are left out", name
                )
                return GraphTables(edges.edges), options
        return GraphTables(edges.edges, edges.vertices), options
    edges = index.with_named_levels(edges, EDGES, options)
    edges, options = index.with_two_levels_as_ends(edges, options)
    if graph := from_graph(edges, weight, options) or from_matrix(edges, options):
        return graph, plain
    if (table := frames.as_table(edges, "edges")) is None:
        raise InputError(
            f"The edges are a {type(edges).__name__}. Pass a GraphFrame, a networkx or igraph "
            f"graph, a scipy sparse matrix, {_TABLES}."
        )
    return GraphTables(table), options
