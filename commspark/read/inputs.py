"""Reads all the tables of a job, for both the Python API and the command.

Whatever a user passes becomes a table of one kind: Spark DataFrames if the edges are on Spark, and
else Arrow tables. A *role* is what a column is read for, such as ``src`` or ``community``, and a
*key* is a column of ``by``. The rules' tables get the form of
:class:`commspark.core.source.RuleTables`.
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
    type_of,
    without_values,
)
from commspark.core.stable_ids import PREVIOUS_MEMBERSHIP
from commspark.errors import InputError
from commspark.options import AUTO, COLUMN_RULES, Options
from commspark.read import dataframes
from commspark.read.columns.likely_mistakes import with_kind_prefixes
from commspark.read.columns.names import (
    EDGES,
    MEMBERSHIP,
    VERTICES,
    Columns,
    Roles,
    extra_roles,
    is_key,
    list_columns,
    position,
)
from commspark.read.graph_objects import from_graph, from_matrix, original_vertices
from commspark.read.options import Location, ReadOptions
from commspark.read.original_types import Origin
from commspark.storage.by_columns import with_keys_like

_TABLES = (
    "a DataFrame of Spark, pandas or polars, anything with Arrow's stream interface, a numpy "
    "array, a list of tuples or a path"
)

log = logging.getLogger("commspark")


def _is_stored(value: Any) -> bool:
    """Tell whether the value says where a table is stored, rather than being the table."""
    return isinstance(value, (str, os.PathLike, Location))


def _key_positions(columns: Columns, options: Options) -> dict[str, int]:
    """Return the position of each column of ``by``, by its name."""
    return dict(zip(options.by, (at for role, at in columns.items() if is_key(role))))


class Inputs:
    """The tables of one job, read and given the names of columns that the engines expect.

    Leaving a ``with`` block removes the temporary files that reading made. The command uses no
    such block: a job that restarts while its outputs are written reads those files again.
    """

    source: GraphInput
    """The edges, the vertices and the tables of the rules."""
    origin: Origin
    """The form that the edges came in, so that results can go back in it."""
    spark: Any
    """The session that the tables belong to, or ``None`` if they are Arrow tables."""

    def __init__(
        self,
        edges: Any,
        vertices: Any,
        pairs: Mapping[str, Any],
        options: Options,
        reading: ReadOptions,
        reading_others: ReadOptions,
        *,
        spark: Any = None,
        may_stream: bool = True,
        weight_attribute: Any = AUTO,
    ) -> None:
        """Read the tables. Each may be in memory, at a path or at a ``Location``.

        Args:
            pairs: Those of ``must_link`` and ``cannot_link`` that are given, by name.
            reading: How to read the edges.
            reading_others: How to read every other table.
            spark: The session that reads stored edges. Without one, they are read into Arrow.
            may_stream: Whether a large file of edges may be left to be read in batches.
            weight_attribute: The weight of a networkx or igraph graph, whose name may be no text.
        """
        self.spark, self._options, self._reading_others = spark, options, reading_others
        self._has_read_files = False
        is_graphframe = comes_from(edges, "graphframes")
        if vertices is None and not is_graphframe:
            _require_vertices(options)
        # The command refuses a wrong table of vertices or pairs before a long read of the edges.
        others = self._read_others(vertices, pairs) if isinstance(edges, Location) else None

        if _is_stored(edges):
            from commspark.read.files import read_graph

            self._has_read_files = True
            graph = read_graph(edges, reading, spark, options.scratch_dir, may_stream)
            reading = _for_standard_names(reading)
        else:
            graph, reading = _from_memory(edges, reading, weight_attribute)
        self._guessed_keys, declared = graph.guessed_keys, graph.vertices
        self._take_edges(edges, graph.edges, reading)

        if vertices is None and options.rule_columns:  # a GraphFrame's own vertices have the values
            declared, vertices = None, edges.vertices
        self._add_others(declared, *(others or self._read_others(vertices, pairs)))

    @classmethod
    def from_arguments(
        cls,
        edges: Any,
        vertices: Any,
        names: tuple[Any, Any, Any],
        read_options: Mapping[str, Any] | None,
        options: Options,
        pairs: Mapping[str, Any] | None = None,
    ) -> Inputs:
        """Read what a public function was given. ``names`` are its src, dst and weight."""
        *ends, weight = names
        if isinstance(weight, bool):  # as a name, it would match pandas' columns 0 and 1
            raise InputError(f"weight is {weight}. Name a column, or pass None for 1 a row.")
        named = {role: name for role, name in zip(EDGES, ends) if str(name) != role}
        reading = ReadOptions.from_keywords({**named, "weight": weight, **(read_options or {})})
        if read_options and not _is_stored(edges):
            raise InputError(
                "read_options apply to a path, but the edges are in memory. Leave them out."
            )
        reading = reading.for_kind(options).for_rows(vars(options))
        others = dataclasses.replace(reading.for_another_table(), encoding=None)
        return cls(edges, vertices, pairs or {}, options, reading, others, weight_attribute=weight)

    def __enter__(self) -> Inputs:
        return self

    def __exit__(self, *error: object) -> None:
        if self._has_read_files:
            from commspark.storage.temp_folders import clean_up

            clean_up()

    def read_membership(self, value: Any, what: str) -> PreviousRun:
        """Return a membership on the job's engine, with whatever its run left for the next.

        The value is a table, a path, a ``Result`` or a ``PreviousRun``. ``what`` names it in
        messages.
        """
        from commspark.read import memberships

        reading = _for_whole_ids(self._reading_others)
        # The class is asked, since a Connect DataFrame has every attribute, as a column.
        if hasattr(type(value), "_as_previous_run"):  # a Result
            value = value._as_previous_run()
        elif _is_stored(value):
            self._has_read_files = True
            value = memberships.read_previous(
                value, self._reading_others, self.spark, self._options.scratch_dir
            )
        elif not isinstance(value, PreviousRun):
            value, reading = PreviousRun(value), self._reading_others
        table = self._on_the_engine(self._take(value.membership, MEMBERSHIP, what, reading))
        # Only a warm start carries labels on as ids. Those of other memberships are mere names.
        if what == PREVIOUS_MEMBERSHIP:
            table = memberships.as_integers(table, what)
        self.match_key_types(table)
        return dataclasses.replace(value, membership=table)

    def match_key_types(self, *tables: Any) -> None:
        """Turn the edges' columns of ``by`` into text where one of these tables has text.

        This applies only to columns whose type was guessed from their values, as in a CSV.
        """
        edges = with_keys_like(self.source.edges, self._guessed_keys, tables)
        self.source = dataclasses.replace(self.source, edges=edges)

    def _take_edges(self, given: Any, table: Any, reading: ReadOptions) -> None:
        """Set ``spark``, ``source`` and ``origin`` from the table of the edges that were given."""
        options = self._options
        streamed = table if isinstance(table, StreamedEdges) else None
        table = streamed.head if streamed else table
        self.spark = table.sparkSession if is_spark(table) else None
        columns = dataframes.find(table, EDGES, reading, "edges")
        key_dtypes = {
            name: dataframes.key_dtype_of(table, at)
            for name, at in _key_positions(columns, options).items()
        }
        table, columns = dataframes.with_flat_ids(table, columns, reading, "edges")
        keys = _key_positions(columns, options)
        columns = {role: at for role, at in columns.items() if not is_key(role)}
        # Errors about a column use its own name, unless Spark could not tell two of them apart.
        names = [dataframes.names_of(table)[at] for at in columns.values()]
        are_distinct = len({name.lower() for name in (*names, *keys)}) == len(names) + len(keys)
        names = names if all(names) and are_distinct else list(columns)
        chosen = dataframes.take(table, dict(zip(names, columns.values())) | keys, "edges")
        chosen = with_kind_prefixes(
            chosen, dataframes.names_of(table), columns, reading, "The edges table"
        )
        rows = streamed or chosen
        rows = missing.without_missing_ends(rows) if options.skip_empty_ids else rows
        self.source = GraphInput(rows, None, names[0], names[1], names[2] if names[2:] else None)

        graphframe = given if comes_from(given, "graphframes") else None
        id_dtype = dataframes.dtype_of(table, columns["src"], columns["dst"])
        originals = original_vertices(given)
        if id_dtype is uuid.UUID and chosen.schema.types[0] == pa.string():
            ids = (x for end in EDGES for x in set(table.iloc[:, columns[end]].dropna()))
            originals = {str(x): x for x in ids}
        self.origin = Origin(self.spark, id_dtype, graphframe, originals, key_dtypes)

    def _read_others(self, vertices: Any, pairs: Mapping[str, Any]) -> tuple[Any, dict[str, Any]]:
        """Return the user's list of vertices, if any, and the rules' tables by name."""
        rule_tables = {rule: self._read_pairs(value, rule) for rule, value in pairs.items()}
        if self._options.rule_columns:
            rule_tables["values"] = self._read_values(vertices)
            return without_values(rule_tables["values"]), rule_tables
        return None if vertices is None else self._read_vertices(vertices), rule_tables

    def _add_others(self, declared: Any, listed: Any, rule_tables: Mapping[str, Any]) -> None:
        """Add the vertices that the graph declares, those that the user lists, and the rules."""
        lists = [] if declared is None else [self._read_vertices(declared)]
        lists += [] if listed is None else [listed]
        self.source = dataclasses.replace(
            self.source,
            vertices=functools.reduce(union_of_ids, lists) if lists else None,
            rules=RuleTables(**rule_tables) if rule_tables else None,
            vertices_are_values="values" in rule_tables and declared is None,
        )
        pairs = (table for name, table in rule_tables.items() if name != "values")
        self.match_key_types(*lists, *pairs)

    def _read_values(self, vertices: Any) -> Any:
        reading = self._reading_others.for_values(self._options)
        table, columns, reading = self._find(vertices, VERTICES, "vertices", reading)
        return self._on_the_engine(_rule_values(table, columns, reading, self._options))

    def _read_pairs(self, value: Any, rule: str) -> Any:
        if isinstance(value, (list, tuple, set, frozenset)) and not value:
            return self._on_the_engine(_no_pairs(self._reading_others.by))
        table = self._take(value, EDGES, rule, self._reading_others.for_pairs())
        return self._on_the_engine(_with_both_ends(table, rule))

    def _read_vertices(self, value: Any) -> Any:
        return self._on_the_engine(self._take(value, VERTICES, "vertices", self._reading_others))

    def _take(self, value: Any, roles: Roles, what: str, reading: ReadOptions) -> Any:
        """Return just the columns of a table that the engines need, under their names for them."""
        table, columns, reading = self._find(value, roles, what, reading)
        table, columns = dataframes.with_flat_ids(table, columns, reading, what)
        names = extra_roles(roles, reading)
        return dataframes.take(table, {names.get(x, x): at for x, at in columns.items()}, what)

    def _find(
        self, value: Any, roles: Roles, what: str, reading: ReadOptions
    ) -> tuple[Any, Columns, ReadOptions]:
        """Return the table that a value is or names, where its roles are, and how to read it."""
        if _is_stored(value):
            from commspark.read.files import read_table

            self._has_read_files = True
            value = read_table(roles, value, reading, self.spark, self._options.scratch_dir)
            reading = _for_whole_ids(reading)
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


def _for_standard_names(reading: ReadOptions) -> ReadOptions:
    """Return the options for edges whose columns are already named src, dst and weight."""
    return ReadOptions().for_kind(reading)


def _for_whole_ids(reading: ReadOptions) -> ReadOptions:
    """Return the options for a table that has each id in one column, though the edges had not."""
    return dataclasses.replace(reading, ends_of_edges=())


def _from_memory(edges: Any, options: ReadOptions, weight: Any) -> tuple[GraphTables, ReadOptions]:
    """Return the tables of a graph in memory, and the options with which to find their columns."""
    if comes_from(edges, "graphframes"):
        for name in options.identifying_columns:
            if position(name, edges.vertices.columns) is None:
                log.info(
                    "The GraphFrame's vertices lack %r, so those with no edge are left out", name
                )
                return GraphTables(edges.edges), options
        return GraphTables(edges.edges, edges.vertices), options
    edges = dataframes.with_named_levels(edges, EDGES, options)
    edges, options = dataframes.with_two_levels_as_ends(edges, options)
    if graph := from_graph(edges, weight, options) or from_matrix(edges, options):
        return graph, _for_standard_names(options)
    if (table := dataframes.as_table(edges, "edges")) is None:
        raise InputError(
            f"The edges are a {type(edges).__name__}. Pass a GraphFrame, a networkx or igraph "
            f"graph, a scipy sparse matrix, {_TABLES}."
        )
    return GraphTables(table), options


def _require_vertices(options: Options) -> None:
    """Refuse ``one_per`` and ``agree_on``. Call this if there is no table of vertices."""
    for rule in COLUMN_RULES:
        if columns := getattr(options, rule):
            raise InputError(
                f"{rule} names the column {columns[0]!r} of the vertices, but none were given. "
                "Pass vertices= (--vertices): a table with id and that column."
            )


def _rule_values(vertices: Any, columns: Columns, reading: ReadOptions, options: Options) -> Any:
    """Return ``RuleTables.values``, from a table in which ``reading`` found these ``columns``."""
    names, own = extra_roles(VERTICES, reading), dataframes.names_of(vertices)
    vertices, columns = dataframes.with_flat_ids(vertices, columns, reading, "vertices")
    positions = [columns[f"value{reading.values.index(x) + 1}"] for x in options.rule_columns]
    wanted = {role: at for role, at in columns.items() if role in ("id", "side")}
    wanted |= {f"value_{number}": at for number, at in enumerate(positions)}
    wanted |= {names[role]: at for role, at in columns.items() if is_key(role)}
    table = dataframes.take(vertices, wanted, "vertices")
    for number, name in enumerate(options.rule_columns):
        column = f"value_{number}"
        kind = type_of(table, column)
        if _is_nested(kind):
            rule = "one_per" if number < len(options.one_per) else "agree_on"
            raise InputError(
                f"{rule} names the column {name!r}, which holds {kind}, but a rule compares single "
                f"values. Give each field that matters a column of its own, and name that. The "
                f"vertices table{list_columns(own)[2:]}"
            )
        if kind == "void":  # Parquet, in which Spark's steps are stored, has no such type
            table = table.withColumn(column, table[column].cast("string"))
    return table


def _is_nested(kind: Any) -> bool:
    if isinstance(kind, str):  # Spark's name for the type
        return kind.startswith(("array", "map", "struct", "variant", "vector"))
    return bool(pa.types.is_nested(getattr(kind, "storage_type", kind)))


def _no_pairs(by: Sequence[str]) -> pa.Table:
    return pa.schema([(name, pa.int64()) for name in (*EDGES, *by)]).empty_table()


def _with_both_ends(pairs: Any, rule: str) -> Any:
    """Refuse a pair with one null or NaN end: now in Arrow, and on Spark when the rows are read.

    A row with neither end is left out, since spreadsheets save such rows below a table.
    """
    if is_spark(pairs):
        from commspark.core.ids.spark_types import refusing_null_ends

        return refusing_null_ends(pairs.dropna("all", subset=list(EDGES)), rule)
    if not len(pairs):  # its columns may have no type
        return _no_pairs(pairs.column_names[2:])
    import pyarrow.compute as pc

    lacking = [pc.is_null(pairs[end], nan_is_null=True) for end in EDGES]
    for row in pairs.select(EDGES).filter(pc.xor(*lacking)).slice(0, 1).to_pylist():
        raise null_in_a_pair(rule, [None if x != x else x for x in row.values()])
    if pc.any(lacking[0]).as_py():
        return _with_both_ends(pairs.filter(pc.invert(lacking[0])), rule)
    return pairs
