"""Turns whatever a user passes into tables of one kind: Arrow, or Spark if the edges are.

The tables of the rules are brought into the form of :class:`commspark.core.source.RuleTables`.
"""

from __future__ import annotations

import dataclasses
import functools
import logging
import os
import uuid
from collections.abc import Mapping, Sequence
from typing import Any

import pyarrow as pa

from commspark.core.ids import missing
from commspark.core.ids.sides import union_of_ids
from commspark.core.input_errors import null_in_a_pair
from commspark.core.run_summary import PreviousRun
from commspark.core.source import (
    GraphInput,
    GraphTables,
    RuleTables,
    StreamedEdges,
    comes_from,
    is_spark,
    without_values,
)
from commspark.core.stable_ids import PREVIOUS_MEMBERSHIP
from commspark.errors import InputError
from commspark.options import COLUMN_RULES, Options
from commspark.read import dataframes
from commspark.read.columns.likely_mistakes import kept_apart
from commspark.read.columns.names import (
    EDGES,
    MEMBERSHIP,
    VERTICES,
    Columns,
    Roles,
    extra_roles,
    is_key,
    listing,
    position,
)
from commspark.read.graph_objects import from_graph, from_matrix, original_vertices
from commspark.read.options import ReadOptions
from commspark.read.original_types import Origin
from commspark.storage.by_columns import with_keys_like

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
            require_vertices(options)
        given = _read_options(names, read_options, options)
        self._kind = dataclasses.replace(given.for_another_table(), encoding=None)
        (table, declared, self._guessed), reading = _unwrap(edges, given, names[2], read_options)
        if vertices is None and options.rule_columns:
            declared, vertices = None, edges.vertices
        streamed = table if isinstance(table, StreamedEdges) else None
        table = streamed.head if streamed else table
        self.spark = table.sparkSession if is_spark(table) else None
        columns = dataframes.find(table, EDGES, reading, "edges")
        key_dtypes = {
            x: dataframes.key_dtype_of(table, at) for x, at in _keys(columns, options).items()
        }
        table, columns = dataframes.with_joined_ids(table, columns, reading, "edges")
        keys = _keys(columns, options)
        columns = {role: at for role, at in columns.items() if not is_key(role)}
        # Errors about a column use its own name, unless Spark could not tell two of them apart.
        own = [dataframes.names_of(table)[at] for at in columns.values()]
        are_apart = len({name.lower() for name in (*own, *keys)}) == len(own) + len(keys)
        own = own if all(own) and are_apart else list(columns)
        chosen = dataframes.take(table, dict(zip(own, columns.values())) | keys, "edges")
        chosen = kept_apart(chosen, dataframes.names_of(table), columns, reading, "The edges table")
        rows = streamed or chosen
        rows = missing.left_out(rows) if options.skip_empty_ids else rows
        self.source = GraphInput(rows, None, own[0], own[1], own[2] if own[2:] else None)
        self._add_tables(declared, vertices, pairs or {}, options)
        graphframe = edges if is_graphframe else None
        id_dtype = dataframes.dtype_of(table, columns["src"], columns["dst"])
        originals = original_vertices(edges)
        if id_dtype is uuid.UUID and chosen.schema.types[0] == pa.string():
            ids = (x for end in EDGES for x in set(table.iloc[:, columns[end]].dropna()))
            originals = {str(x): x for x in ids}
        self.origin = Origin(self.spark, id_dtype, graphframe, originals, key_dtypes)

    def __enter__(self) -> Inputs:
        return self

    def __exit__(self, *error: object) -> None:
        if self._read_files:
            from commspark.storage.temp_folders import clean_up

            clean_up()

    def membership(self, value: Any, what: str) -> Any:
        return self.earlier(value, what).membership

    def earlier(self, value: Any, what: str) -> PreviousRun:
        from commspark.read import memberships

        reading = dataclasses.replace(self._kind, ends_of_edges=())  # for ids that are whole
        # A Result. Its class is asked, since a Connect DataFrame has any attribute, as a column.
        if hasattr(type(value), "_as_earlier"):
            value = value._as_earlier()
        elif _is_path(value):
            self._read_files = True
            columns = self._kind.extra, self._kind.ends_of_edges
            value = memberships.read_earlier(
                os.fspath(value), self.spark, self._scratch_dir, None, *columns
            )
        elif not isinstance(value, PreviousRun):
            value, reading = PreviousRun(value), self._kind
        table = self._on_the_engine(self._take(value.membership, MEMBERSHIP, what, reading))
        if (
            what == PREVIOUS_MEMBERSHIP
        ):  # only its labels are carried on. Any other's are mere names
            table = memberships.as_integers(table, what)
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
        return self._on_the_engine(values_of(table, columns, reading, options))

    def _pairs(self, value: Any, rule: str) -> Any:
        if isinstance(value, (list, tuple, set, frozenset)) and not value:
            return self._on_the_engine(no_pairs(self._kind.by))
        table = self._take(value, EDGES, rule, self._kind.for_pairs())
        return self._on_the_engine(with_both_ends(table, rule))

    def _vertices(self, value: Any) -> Any:
        return self._on_the_engine(self._take(value, VERTICES, "vertices", self._kind))

    def _take(self, value: Any, roles: Roles, what: str, reading: ReadOptions) -> Any:
        table, columns, reading = self._find(value, roles, what, reading)
        table, columns = dataframes.with_joined_ids(table, columns, reading, what)
        names = extra_roles(roles, reading)
        return dataframes.take(table, {names.get(x, x): at for x, at in columns.items()}, what)

    def _find(
        self, value: Any, roles: Roles, what: str, reading: ReadOptions
    ) -> tuple[Any, Columns, ReadOptions]:
        """Return the table that a value is or names, where its roles are, and how to read it."""
        if _is_path(value):
            from commspark.read.files import read_table

            self._read_files = True
            value = read_table(roles, value, reading, self.spark, self._scratch_dir)
            reading = dataclasses.replace(reading, ends_of_edges=())  # its ids are whole now
        table = dataframes.as_table(dataframes.with_named_levels(value, roles, reading), what)
        if table is None:
            raise InputError(f"The {what} table is a {type(value).__name__}. Pass {_TABLES}.")
        if is_spark(table) and self.spark is None:
            raise InputError(
                f"The {what} table is on Spark, but the edges are not. Pass the edges as a "
                "Spark DataFrame too, or convert it to pandas."
            )
        return table, dataframes.find(table, roles, reading, what), reading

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
        from commspark.read.files import read_graph

        return read_graph(edges, options, may_stream=True), plain
    if isinstance(edges, StreamedEdges):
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
    edges = dataframes.with_named_levels(edges, EDGES, options)
    edges, options = dataframes.with_two_levels_as_ends(edges, options)
    if graph := from_graph(edges, weight, options) or from_matrix(edges, options):
        return graph, plain
    if (table := dataframes.as_table(edges, "edges")) is None:
        raise InputError(
            f"The edges are a {type(edges).__name__}. Pass a GraphFrame, a networkx or igraph "
            f"graph, a scipy sparse matrix, {_TABLES}."
        )
    return GraphTables(table), options


def require_vertices(options: Options) -> None:
    """Refuse a rule that names a column. Call this if there is no table of vertices."""
    for rule in COLUMN_RULES:
        if columns := getattr(options, rule):
            raise InputError(
                f"{rule} names the column {columns[0]!r} of the vertices, but none were given. "
                "Pass vertices= (--vertices): a table with id and that column."
            )


def values_of(vertices: Any, columns: Columns, reading: ReadOptions, options: Options) -> Any:
    """Return ``RuleTables.values``, from a table in which ``reading`` found these ``columns``."""
    names, own = extra_roles(VERTICES, reading), dataframes.names_of(vertices)
    vertices, columns = dataframes.with_joined_ids(vertices, columns, reading, "vertices")
    places = [columns[f"value{reading.values.index(x) + 1}"] for x in options.rule_columns]
    wanted = {role: at for role, at in columns.items() if role in ("id", "side")}
    wanted |= {f"value_{number}": at for number, at in enumerate(places)}
    wanted |= {names[role]: at for role, at in columns.items() if is_key(role)}
    table = dataframes.take(vertices, wanted, "vertices")
    for number, name in enumerate(options.rule_columns):
        column = f"value_{number}"
        kind = dict(table.dtypes)[column] if is_spark(table) else table[column].type
        if _is_nested(kind):
            rule = "one_per" if number < len(options.one_per) else "agree_on"
            raise InputError(
                f"{rule} names the column {name!r}, which holds {kind}, but a rule compares single "
                f"values. Give each field that matters a column of its own, and name that. The "
                f"vertices table{listing(own)[2:]}"
            )
        if kind == "void":  # Parquet, in which Spark's steps are stored, has no such type
            table = table.withColumn(column, table[column].cast("string"))
    return table


def _is_nested(kind: Any) -> bool:
    if isinstance(kind, str):  # as Spark spells it
        return kind.startswith(("array", "map", "struct", "variant", "vector"))
    return bool(pa.types.is_nested(getattr(kind, "storage_type", kind)))


def no_pairs(by: Sequence[str]) -> pa.Table:
    return pa.schema([(name, pa.int64()) for name in (*EDGES, *by)]).empty_table()


def with_both_ends(pairs: Any, rule: str) -> Any:
    """Refuse a pair with a null or NaN end: now in Arrow, and on Spark when the rows are read."""
    if is_spark(pairs):
        from commspark.core.ids.spark_types import refusing_null_ends

        return refusing_null_ends(pairs, rule)
    if not len(pairs):  # its columns may have no type
        return no_pairs(pairs.column_names[2:])
    import pyarrow.compute as pc

    lacking = pc.or_(*(pc.is_null(pairs[end], nan_is_null=True) for end in EDGES))
    for row in pairs.select(EDGES).filter(lacking).slice(0, 1).to_pylist():
        raise null_in_a_pair(rule, [None if x != x else x for x in row.values()])
    return pairs
