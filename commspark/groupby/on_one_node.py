"""``by`` on one node: the whole input, or one task's share of it on Spark. See ``groupby.job``."""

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
    runs: Table
    tables: LazyTables
    notices: GroupWarnings
    pairs_left_out: int  # of the rules, since the graph lacks their group


def run(job: GroupJob, source: GraphInput, tables: Sequence[pa.Table]) -> Outcome:
    """For ``score``, the outcome's summary is the scores."""
    started = time.perf_counter()
    runs, makers, notices, pairs_left_out = solve(job, source, tables)
    warn_of_pairs_without_a_group(pairs_left_out)
    notices.give()
    if job.kind == "score":
        return Outcome(pooled_scores(job, runs, len(tables) > 1), {})
    return pooled_outcome(job, runs, makers, "local", started, lambda: runs)


def solve(job: GroupJob, source: GraphInput, tables: Sequence[pa.Table]) -> Solved:
    set_status("building the graphs")
    cut = GroupedInput(source, tables, job.options.by, new_groups=job.earlier is not None)
    if not cut.count:
        raise no_groups()
    union, notices = DisjointUnion(cut, job.group_options), GroupWarnings(job.options.by)
    is_quick = small_groups.can_run_in_lockstep(job, union) & (source.rules is None)
    alone = np.flatnonzero(~is_quick)
    with notices:
        rows, outcomes = _each_alone(job, cut, alone, notices)
    schema = pa.schema(list(job.figures.items()))
    runs, makers = pa.Table.from_pylist(rows, schema), {}
    if job.kind != "score":
        if is_quick.any():
            names = _stacked(outcomes, "membership", cut, alone) if outcomes else None
            found = small_groups.solve(job, union, is_quick, names)
            order = np.argsort(np.append(alone, np.flatnonzero(is_quick)))
            runs = take(pa.concat_tables([runs, found.runs.select(schema.names)]), order)
            makers = found.communities.tables()
        else:
            makers = union.communities(
                _stacked(outcomes, "membership", cut, alone).native["community"]
            ).tables()
        for name in {"changes", "hierarchy"}.intersection(outcomes[0].tables if outcomes else ()):
            makers[name] = partial(_stacked, outcomes, name, cut, alone)
    keyed = ArrowTable(cut.keyed(np.arange(cut.count), runs))
    return Solved(keyed, makers, notices, cut.pairs_left_out)


def _each_alone(
    job: GroupJob, cut: GroupedInput, groups: np.ndarray, notices: GroupWarnings
) -> tuple[list[Row], list[Outcome]]:
    rows, outcomes = [], []
    for done, group in enumerate(groups.tolist()):
        notices.key = cut.key(group)
        share = 1 / (cut.count - done)
        with naming_group_in_errors(job.options.by, notices.key), phase(share):
            engine = LocalEngine(cut.source(group, group + 1), job.group_options)
            row, outcome = run_one_group(job, notices.key, engine, cut.tables(group))
        rows.append(row)
        if outcome is not None:  # only its small tables are kept, and not its graph
            names = {"membership", "changes", "hierarchy"}.intersection(outcome.tables)
            made = {name: partial(ArrowTable, outcome.tables[name]().native) for name in names}
            outcomes.append(replace(outcome, summary={}, tables=made))
    return rows, outcomes


def _stacked(
    outcomes: Sequence[Outcome], name: str, cut: GroupedInput, groups: np.ndarray
) -> Table:
    parts = [part.native for part in with_same_columns([each.tables[name]() for each in outcomes])]
    parts = [
        part if part.schema == parts[0].schema else part.cast(parts[0].schema) for part in parts
    ]
    return ArrowTable(cut.keyed(groups.repeat(list(map(len, parts))), pa.concat_tables(parts)))
