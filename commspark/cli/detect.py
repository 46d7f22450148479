"""``commspark detect``: check the outputs, read the graph, find its communities and write them."""

from __future__ import annotations

import argparse
import logging
import time
from dataclasses import replace
from typing import Any

import commspark
from commspark.cli import flags
from commspark.cli.flags import Outputs, Request
from commspark.errors import InputError
from commspark.options import COLUMN_RULES, KINDS, Options
from commspark.progress import phase, progress_bar
from commspark.read.options import Location

# The further tables of a result that a flag writes, with the help of each flag.
_TABLES = {
    "communities": "each community's size, internal weight, volume and conductance",
    "changes": "with --initial: what continued, split, merged, was born or died",
    "hierarchy": "nested levels, from fine to coarse",
    "community_graph": "the weighted graph of the communities",
    "groups": "with --by: each group's counts, modularity and resolution",
    "affinities": "each vertex's share of weight in its own community and its two strongest others",
}
# Options, by their sections of --help.
_COMMON = ("algorithm", "objective", "resolution", "n_communities", "effort", "seed")
_WEIGHTS = ("duplicates", "signed", "threshold")
_SIZES = ("max_community_size", "min_community_size")
_SCHEDULED = ("min_gain", "min_modularity", "max_changed_share")
_RUNNING = ("local_edge_limit", "blocks", "scratch_dir", "progress")

_NEED_INITIAL = ("min_gain", "max_changed_share")

log = logging.getLogger("commspark")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s INPUT -o OUTPUT [options]"
    _add_outputs(parser.add_argument_group("output"))
    flags.add_options(parser.add_argument_group("method"), (*_COMMON, *_WEIGHTS, *_SIZES))
    flags.add_options(parser.add_argument_group("kinds of graph"), KINDS)
    flags.add_input(parser)
    flags.add_rules(parser)

    group = parser.add_argument_group("scheduled runs")
    flags.add_location(
        group, "initial", "an earlier output to start from, whose ids are carried on"
    )
    group.add_argument(
        "--allow-missing-initial",
        action="store_true",
        help="start afresh if it is not there, as on the first night",
    )
    flags.add_options(group, _SCHEDULED)
    flags.add_engine(parser, _RUNNING)

    added = (*_COMMON, *_WEIGHTS, *_SIZES, *KINDS, *COLUMN_RULES, *_SCHEDULED, *_RUNNING, *_TABLES)
    rest = [name for name in flags.OPTIONS if name not in (*added, "skip_empty_ids")]
    flags.add_options(parser.add_argument_group("parameters of single methods"), rest)


def _add_outputs(group: argparse._ArgumentGroup) -> None:
    about = "the membership: a .csv, .tsv or .parquet file, or else a folder of Parquet"
    flags.add_location(group, "output", about, "-o")
    group.add_argument("--summary", metavar="FILE", help="the run's figures, as JSON")
    for name, about in _TABLES.items():
        group.add_argument(flags.flag_for(name), dest=f"{name}_path", metavar="PATH", help=about)
    group.add_argument(
        "--export", metavar="FILE", help="the graph and its communities for Gephi: .gexf, .graphml"
    )
    group.add_argument(
        "--overwrite", action="store_true", help="replace outputs, each once the new one is whole"
    )
    group.add_argument(
        "--spreadsheet-safe",
        action="store_true",
        help="in CSV and TSV, put ' before ids that a spreadsheet would run or alter",
    )


def run(args: argparse.Namespace) -> None:
    (edges,) = flags.locations(args, "input")
    if not args.output:
        raise InputError("Give the output: -o PATH, or --output-table NAME.")
    if args.allow_missing_initial and not args.initial:
        raise InputError("--allow-missing-initial needs --initial or --initial-table.")
    tables = {name: path for name in _TABLES if (path := getattr(args, f"{name}_path")) is not None}
    outputs = Outputs(
        args.output, tables, args.export, args.summary, args.overwrite, args.spreadsheet_safe
    )
    request = flags.request(args, edges, hierarchy="hierarchy" in tables)

    with progress_bar(request.keywords.get("progress")):
        _detect_and_write(request, outputs, args.initial, args.allow_missing_initial)


def _detect_and_write(
    request: Request, outputs: Outputs, initial: Location | None, allow_missing_initial: bool
) -> None:
    from commspark.cli.choose_engine import engine_for, read_inputs
    from commspark.cli.outputs import (
        check_outputs,
        check_overlaps,
        exists,
        locations_of,
        write_result,
        write_summary,
    )
    from commspark.result import headline

    _check_request(request, outputs, initial)
    with engine_for(request, [initial, *locations_of(outputs)]) as spark:
        if spark is not None:  # only now is it known where a path with no scheme is
            check_overlaps(request, outputs, initial, spark)
        check_outputs(request, outputs, spark)
        if initial and allow_missing_initial and not exists(initial, spark):
            log.warning("Nothing is at %s yet: starting afresh, with nothing to compare.", initial)
            request, outputs, initial = *_for_first_run(request, outputs), None

        started = time.perf_counter()
        previous = _read_initial(initial, request, spark) if initial else None
        with phase(0.1 if spark is None else 0.0, "reading"):
            inputs = read_inputs(request, spark, may_stream=True)
        read = time.perf_counter()
        with phase(0.93):
            result = commspark.detect(inputs, initial=previous, **request.keywords)
        with result, phase(1.0, "writing"):
            detected = time.perf_counter()
            write_result(result, outputs, spark)
            summary = dict(result.summary)
            written = time.perf_counter()

        # Spark reads lazily, so the engine reports the part of its time that went on reading.
        lazy = summary.get("seconds", {}).get("read", 0.0)
        seconds = (read - started + lazy, detected - read - lazy, written - detected)
        summary["seconds"] = {k: round(s, 3) for k, s in zip(("read", "detect", "write"), seconds)}
        if outputs.summary:
            write_summary(outputs.summary, summary, spark)
        log.info(
            f"Wrote {headline(summary)}, with modularity {summary['modularity']:.4f}, "
            f"to {outputs.membership}"
        )


def _check_request(request: Request, outputs: Outputs, initial: Location | None) -> None:
    """Refuse whatever is known to be wrong before Spark starts."""
    from commspark.cli.outputs import check_overlaps, locations_of
    from commspark.write.gephi import check_export

    Options.from_keywords(request.keywords, warm=initial is not None, pairs=request.pairs)
    if "changes" in outputs.tables and not initial:
        raise InputError("--changes compares with an earlier run. Give --initial too.")
    if "groups" in outputs.tables and not request.keywords.get("by"):
        raise InputError("--groups describes the groups of --by. Give --by too.")
    if outputs.tables.get("communities", "").isdigit():
        log.warning(
            "--communities %s names a folder to write. For a number of communities, use "
            "--n-communities.",
            outputs.tables["communities"],
        )
    if outputs.export:
        check_export(outputs.export)
    if outputs.spreadsheet_safe and not any(
        location.name.lower().endswith((".csv", ".tsv")) for location in locations_of(outputs)
    ):
        raise InputError("--spreadsheet-safe needs an output that ends in .csv or .tsv.")
    check_overlaps(request, outputs, initial, None)


def _for_first_run(request: Request, outputs: Outputs) -> tuple[Request, Outputs]:
    """Drop the options and the output that compare with a previous run."""
    keywords = {k: v for k, v in request.keywords.items() if k not in _NEED_INITIAL}
    tables = {name: path for name, path in outputs.tables.items() if name != "changes"}
    return replace(request, keywords=keywords), replace(outputs, tables=tables)


def _read_initial(initial: Location, request: Request, spark: Any) -> Any:
    from commspark.cli.choose_engine import read_membership
    from commspark.cli.outputs import exists

    try:
        return read_membership(initial, request, spark)
    except InputError:
        if exists(initial, spark) or any(sign in initial.name for sign in "*?["):
            raise
    raise InputError(
        f"There is no earlier membership at {initial}. Check the name, or add "
        "--allow-missing-initial if this may be the first run."
    )
