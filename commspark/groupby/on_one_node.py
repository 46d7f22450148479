"""Runs ``by`` on one node: for the whole input, or for one task's share of it on Spark.

``groupby.job`` defines the terms. Many small groups are solved together by
``groupby.small_groups``, and each other group by a ``LocalEngine`` of its own.
"""

from __future__ import annotations

import time
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from commspark.core.columns import take
from commspark.core.engine_protocol import LazyTables
from commspark.core.input_errors import warn_of_pairs_without_a_group
from commspark.core.run_summary import Outcome
from commspark.core.source import GraphInput
from commspark.core.table_protocol import Row, Table
from commspark.groupby import small_groups
from commspark.groupby.disjoint_union import DisjointUnion
from commspark.groupby.grouped_input import GroupedInput
from commspark.groupby.job import (
    GroupJob,
    GroupWarnings,
    naming_group_in_errors,
    no_groups,
    pooled_outcome,
    pooled_scores,
    run_one_group,
    with_same_columns,
)
from commspark.local.arrow_table import ArrowTable
from commspark.local.local_engine import LocalEngine
from commspark.progress import phase, set_status


class Solved(NamedTuple):
    group_rows: Table
    tables: LazyTables
    warnings: GroupWarnings
    pairs_left_out: int  # must-links and cannot-links whose group the graph lacks


def run(job: GroupJob, source: GraphInput, tables: Sequence[pa.Table]) -> Outcome:
    """Run the job on all the groups. If the job is ``score``, the summary holds the scores."""
    started = time.perf_counter()
    group_rows, makers, warnings, pairs_left_out = solve(job, source, tables)
    warn_of_pairs_without_a_group(pairs_left_out)
    warnings.emit()
    if job.kind == "score":
        return Outcome(pooled_scores(job, group_rows, len(tables) > 1), {})
    return pooled_outcome(job, group_rows, makers, "local", None, started)


def solve(job: GroupJob, source: GraphInput, tables: Sequence[pa.Table]) -> Solved:
    """Solve each group, but pool nothing and log no warning. ``tables`` are the memberships."""
    set_status("building the graphs")
    grouped = GroupedInput(source, tables, job.options.by, new_groups=job.previous is not None)
    if not grouped.count:
        raise no_groups()
    union, warnings = DisjointUnion(grouped, job.group_options), GroupWarnings(job.options.by)
    in_lockstep = small_groups.can_run_in_lockstep(job, union) & (source.rules is None)
    alone = np.flatnonzero(~in_lockstep)
    with warnings:
        rows, outcomes = _run_one_by_one(job, grouped, alone, warnings)
    schema = pa.schema(list(job.row_columns.items()))
    group_rows, makers = pa.Table.from_pylist(rows, schema), {}
    if job.kind != "score":
        if in_lockstep.any():
            membership = _stacked(outcomes, "membership", grouped, alone) if outcomes else None
            found = small_groups.solve(job, union, in_lockstep, membership)
            order = np.argsort(np.append(alone, np.flatnonzero(in_lockstep)))
            group_rows = take(
                pa.concat_tables([group_rows, found.group_rows.select(schema.names)]), order
            )
            makers = found.communities.tables()
        else:
            makers = union.communities(
                _stacked(outcomes, "membership", grouped, alone).native["community"]
            ).tables()
        for name in {"changes", "hierarchy"}.intersection(outcomes[0].tables if outcomes else ()):
            makers[name] = partial(_stacked, outcomes, name, grouped, alone)
    keyed = ArrowTable(grouped.with_keys(np.arange(grouped.count), group_rows))
    return Solved(keyed, makers, warnings, grouped.pairs_left_out)


def _run_one_by_one(
    job: GroupJob, grouped: GroupedInput, groups: np.ndarray, warnings: GroupWarnings
) -> tuple[list[Row], list[Outcome]]:
    rows, outcomes = [], []
    for done, group in enumerate(groups.tolist()):
        warnings.key = grouped.key(group)
        share = 1 / (grouped.count - done)
        with naming_group_in_errors(job.options.by, warnings.key), phase(share):
            engine = LocalEngine(grouped.source(group, group + 1), job.group_options)
            row, outcome = run_one_group(job, warnings.key, engine, grouped.tables(group))
        rows.append(row)
        if outcome is not None:  # only its small tables are kept, and not its graph
            names = {"membership", "changes", "hierarchy"}.intersection(outcome.tables)
            made = {name: partial(ArrowTable, outcome.tables[name]().native) for name in names}
            outcomes.append(replace(outcome, summary={}, tables=made))
    return rows, outcomes


def _stacked(
    outcomes: Sequence[Outcome], name: str, grouped: GroupedInput, groups: np.ndarray
) -> Table:
    """Return one table from the table of this name in each group's outcome, with the keys."""
    alike = with_same_columns([each.tables[name]() for each in outcomes])
    schema, natives = alike[0].native.schema, (table.native for table in alike)
    tables = [table if table.schema == schema else table.cast(schema) for table in natives]
    row_groups = groups.repeat(list(map(len, tables)))
    return ArrowTable(grouped.with_keys(row_groups, pa.concat_tables(tables)))
