"""The logic of ``by`` that both engines share. Each group is worked on as if it were alone.

A *group* is the rows with one value of the ``by`` columns, which is the group's *key*. An engine
gives a *group row* for each: the key, and the figures in ``DETECT_COLUMNS`` or ``SCORE_COLUMNS``.
This module pools those rows into one summary. It also checks each group against the *gates*,
``min_modularity`` and ``max_changed_share``.
"""

from __future__ import annotations

import json
import logging
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import Any, Literal, NamedTuple

from commspark.core import operations
from commspark.core.engine_protocol import Engine, LazyTables
from commspark.core.run_summary import GroupHistory, Outcome, PreviousRun, RunInfo, level_entry
from commspark.core.table_protocol import Row, Table
from commspark.errors import GateError, InputError
from commspark.local.arrow_table import ArrowTable
from commspark.objectives import DECLARED
from commspark.options import Options

_COUNTS = dict.fromkeys(("vertices", "edges", "communities"), "int64")
_GROUPS_TABLE_COLUMNS = {**_COUNTS, "modularity": "float64", "resolution": "float64"}
# The result's table ``groups`` lacks the columns that start with an underscore.
DETECT_COLUMNS = {
    **_GROUPS_TABLE_COLUMNS,
    **dict.fromkeys(("_weight", "_negative_weight", "_quality", "_changed_share"), "float64"),
    **dict.fromkeys(("_evidence", "_suggested_resolution"), "float64"),
    **dict.fromkeys(("_next_community", "_shared_vertices", "_peeled_vertices"), "int64"),
    **{"_was_known": "int64", "_fingerprint": "string", "_fingerprint_details": "string"},
}
SCORE_COLUMNS = {
    **_COUNTS,
    **dict.fromkeys(("_disconnected_communities", "_truth_vertices", "_violations"), "int64"),
    **dict.fromkeys(("_weight", "_nmi", "_ari", "_r"), "float64"),
}
EDGE_TABLES = ("edges", "community_graph", "affinities")  # these can be as large as the input

_MOST_REMEMBERED = 10_000  # groups. Beyond that, all share one counter of community ids
_ANY_OTHER = "*"  # the entry of a history for the groups that it does not list

log = logging.getLogger("commspark")


class GroupJob(NamedTuple):
    """What is to be done for each group."""

    kind: Literal["detect", "describe", "score"]
    options: Options
    previous: PreviousRun | None = None  # without its membership, which is among the tables

    @property
    def row_columns(self) -> dict[str, str]:
        """The names and types of the figures in a group row."""
        if self.kind != "score":
            return DETECT_COLUMNS
        return {**SCORE_COLUMNS, **{f"_{name}": "float64" for name in DECLARED}}

    @property
    def group_options(self) -> Options:
        """The options for one group. They lack the gates, which are checked at the end."""
        return replace(self.options, by=(), min_modularity=None, max_changed_share=None)


def format_group(by: Sequence[str], key: Sequence[Any]) -> str:
    """Return a group's key as text for a message, such as ``tenant='a', day=3``."""
    values = (repr(v) if isinstance(v, str) else "null" if v is None else v for v in key)
    return ", ".join(f"{name}={value}" for name, value in zip(by, values))


@contextmanager
def naming_group_in_errors(by: Sequence[str], key: Sequence[Any]) -> Iterator[None]:
    """Add the group's key to the message of any ``GateError`` or ``InputError`` raised inside."""
    try:
        yield
    except (GateError, InputError) as error:
        raise type(error)(f"In the group {format_group(by, key)}: {error}") from None


def run_one_group(
    job: GroupJob, key: Sequence[Any], engine: Engine, tables: Sequence[Table]
) -> tuple[Row, Outcome | None]:
    """Run the job on one group's engine. Return its figures, and its outcome unless it scores.

    ``tables`` has the group's rows of the memberships that the user gave.
    """
    has_rows = [bool(table.aggregate(rows=("count", "community"))["rows"]) for table in tables]
    outcome, run_info = None, engine.run_info
    if job.kind == "score":
        figures = operations.score(engine, *tables[: 1 + any(has_rows[1:])])
    else:
        if job.kind == "describe":
            outcome = operations.describe(engine, *tables)
        else:
            previous = job.previous and previous_run_of_group(job.previous, key, tables[0])
            outcome = operations.detect(engine, previous)
        figures = {**outcome.summary, "was_known": int(any(has_rows))}
    figures = {
        **figures,
        "weight": run_info.total_weight,
        "negative_weight": run_info.negative_weight,
    }
    return {name: figures.get(name.lstrip("_")) for name in job.row_columns}, outcome


def previous_run_of_group(
    previous: PreviousRun, key: Sequence[Any], membership: Table | None = None
) -> PreviousRun:
    if previous.groups is None:
        return PreviousRun(membership, previous.next_community)
    return PreviousRun(
        membership, *previous.groups.get(_key_as_text(key), previous.groups[_ANY_OTHER])
    )


def _key_as_text(key: Sequence[Any]) -> str:
    """Return a key as text that is the same on any engine and in any run.

    Whole floats count as integers, since pandas makes floats of a column of integers with a null.
    """
    whole = (int(v) if isinstance(v, float) and v.is_integer() else v for v in key)
    return json.dumps([None if v is None else str(v) for v in whole], ensure_ascii=False)


class GroupWarnings(logging.Filter):
    """Holds back what the groups would log, and keeps one example of each kind of warning.

    Warnings are of one kind if they differ only in their numbers. ``key`` must be set to the key of
    the group that is running.
    """

    def __init__(self, by: Sequence[str]) -> None:
        self.by, self.key = by, list[Any]()
        self.found: dict[str, tuple[str, int]] = {}

    def __enter__(self) -> GroupWarnings:
        log.addFilter(self)
        return self

    def __exit__(self, *error: object) -> None:
        log.removeFilter(self)

    def filter(self, record: logging.LogRecord) -> bool:
        if record.levelno >= logging.WARNING:
            text = record.getMessage()
            example = f"{format_group(self.by, self.key)}: {text}"
            self.add({re.sub(r"[\d.,]+", "", text): (example, 1)})
        return False

    def add(self, others: Mapping[str, Sequence[Any]]) -> None:
        """Count further warnings, given as an example and a count for each kind."""
        for kind, (example, count) in others.items():
            first, so_far = self.found.get(kind, (example, 0))
            self.found[kind] = min(first, example), so_far + count

    def emit(self) -> None:
        for example, count in self.found.values():
            where = "the group" if count == 1 else f"{count:,} groups, such as"
            log.warning(f"In {where} {example}")


def no_groups() -> InputError:
    return InputError("The edges have no rows, so by finds no group. Check the input.")


def _groups_table(group_rows: Table, by: Sequence[str]) -> Table:
    """Return the table ``groups``. It lacks groups that only the previous membership had."""
    return group_rows.where(group_rows["vertices"] > 0).select(*by, *_GROUPS_TABLE_COLUMNS)


def _pooled(group_rows: Table, added: Sequence[str], averaged: Mapping[str, str]) -> Row:
    """Return the sums of the columns ``added``, and the weighted means of those in ``averaged``.

    ``averaged`` maps a column to the column of its weights. A mean of nothing is None.
    """
    wanted: dict[str, Any] = {name: ("sum", name) for name in added}
    for name, weight in averaged.items():
        is_present, weights = group_rows.is_present(name), group_rows[weight]
        wanted[name] = "sum", group_rows.when(is_present, group_rows[name] * weights)
        wanted[f"{name} of"] = "sum", group_rows.when(is_present, weights)
    totals = group_rows.aggregate(**wanted)
    means = {n: totals[n] / totals[f"{n} of"] if totals[f"{n} of"] else None for n in averaged}
    return {k.lstrip("_"): v for k, v in {**{n: totals[n] or 0 for n in added}, **means}.items()}


def pooled_scores(job: GroupJob, group_rows: Table, has_truth: bool) -> Row:
    averaged = {"_modularity": "_weight", "_nmi": "_truth_vertices", "_ari": "_truth_vertices"}
    scores = _pooled(
        group_rows, [name for name in job.row_columns if name not in averaged], averaged
    )
    if has_truth and not scores["truth_vertices"]:
        raise InputError("The truth has no group of this graph. Check the values of its columns.")
    truth = ("nmi", "ari", "truth_vertices") * has_truth
    rules = ("violations",) * bool(group_rows.aggregate(ruled=("count", "_violations"))["ruled"])
    names = (*DECLARED, "r", *_COUNTS, "disconnected_communities", *rules, *truth)
    return {name: 0.0 if scores[name] is None else scores[name] for name in names}


def pooled_outcome(
    job: GroupJob,
    group_rows: Table,
    tables: LazyTables,
    engine: str,
    driver_edge_limit: int | None,
    started: float,
) -> Outcome:
    """Return the outcome of all the groups together, or raise if a group misses a gate."""
    summary = _pooled_summary(job, group_rows, engine, driver_edge_limit, started)
    history = _group_history(job, summary["groups"], group_rows)
    tables = {**tables, "groups": partial(_groups_table, group_rows, job.options.by)}
    return Outcome(summary, tables, group_history=history)


def _pooled_summary(
    job: GroupJob, group_rows: Table, engine: str, limit: int | None, started: float
) -> Row:
    options, on_modularity = job.options, job.options.objective == "modularity"
    added = [*_COUNTS, "_weight", "_negative_weight", "_quality", "_shared_vertices"]
    averaged = {"modularity": "_weight", "_changed_share": "_shared_vertices"}
    evidence = {"_evidence": "edges", "_suggested_resolution": "edges"}
    found = _pooled(group_rows, [*added, "_peeled_vertices"], {**averaged, **evidence})
    _check_gates(group_rows, options, found["shared_vertices"])

    modularity = found["modularity"] or 0.0
    scores = {options.objective: found["quality"], "modularity": modularity}
    counts = found["vertices"], found["edges"]
    levels = [level_entry(engine, *counts, 0, modularity, started)] * (job.kind == "detect")
    run_info = RunInfo(*counts, found["weight"], options, found["negative_weight"])
    summary = run_info.summary(
        engine, limit, found["communities"], scores, levels, found["peeled_vertices"]
    )
    totals = group_rows.aggregate(
        groups=("count_if", group_rows["vertices"] > 0), next=("max", "_next_community")
    )
    summary.update(by=list(options.by), groups=totals["groups"])
    summary["next_community"] = max(
        totals["next"] or 0, job.previous and job.previous.next_community or 0
    )
    if isinstance(options.resolution, str) or options.n_communities:
        summary["resolution"] = None  # each group has its own
    if on_modularity:
        summary.update(evidence=found["evidence"] or 0.0)
        summary.update(suggested_resolution=found["suggested_resolution"])
    if job.previous:
        summary.update(changed_share=found["changed_share"] or 0.0)
        summary.update(shared_vertices=found["shared_vertices"])
    return summary


def _check_gates(group_rows: Table, options: Options, shared: int) -> None:
    """Raise for the first group that misses a gate. A new or vanished one has no changed share."""
    floor, ceiling, by = options.min_modularity, options.max_changed_share, options.by
    missed = [] if floor is None else [group_rows["modularity"] < floor]
    if ceiling is not None:
        operations.require_a_shared_vertex(shared)
        missed += [
            group_rows["_changed_share"] > ceiling,
            group_rows["_was_known"] > group_rows["_shared_vertices"],
        ]
    for condition in missed:
        for row in group_rows.where(condition & (group_rows["vertices"] > 0)).top(1, *by):
            with naming_group_in_errors(by, [row[name] for name in by]):
                operations.check_gates({k.lstrip("_"): v for k, v in row.items()}, floor, ceiling)
                operations.require_a_shared_vertex(row["_shared_vertices"])


def _group_history(job: GroupJob, groups: int, group_rows: Table) -> GroupHistory | None:
    """Return what the next run must remember of each group, or None if there are too many."""
    previous, by = job.previous or PreviousRun(None), job.options.by
    kept = dict(previous.groups or {_ANY_OTHER: [previous.next_community, None, None]})
    if max(groups, len(kept)) > _MOST_REMEMBERED:
        return None
    # The rows go through Arrow, so that their keys have the form that Spark's tasks will see.
    for row in ArrowTable(group_rows.to_arrow()).sorted(*by).rows():
        resolution = row["resolution"] if job.options.objective == "modularity" else None
        key = _key_as_text([row[name] for name in by])
        kept[key] = [row["_next_community"], row["_fingerprint"], resolution]
        kept[key].append(row["_fingerprint_details"])
    return kept if len(kept) <= _MOST_REMEMBERED + 1 else None


def with_same_columns(tables: Sequence[Table]) -> list[Table]:
    """Return the groups' tables with the same columns and types, so that they can be stacked.

    A hierarchy with fewer levels repeats its last. Community ids become text if their types differ.
    """
    depths = [sum(name.startswith("level_") for name in table.names) for table in tables]
    padded = [
        table.assign(**{f"level_{i}": f"level_{own - 1}" for i in range(own, max(depths))})
        if own < max(depths)
        else table
        for table, own in zip(tables, depths)
    ]
    for name in {"community", "earlier"}.intersection(tables[0].names):
        if len({table.kind(name) for table in padded}) > 1:
            padded = [table.assign(**{name: table.text(name)}) for table in padded]
    return padded
