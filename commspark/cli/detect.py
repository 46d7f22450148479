"""``commspark detect``."""

from __future__ import annotations

import argparse

from commspark.cli import flags
from commspark.cli.commands.request import Outputs
from commspark.errors import InputError
from commspark.options import COLUMN_RULES, KINDS
from commspark.progress import shown

_TABLES = {
    "communities": "each community's size, internal weight, volume and conductance",
    "changes": "with --initial: what continued, split, merged, was born or died",
    "hierarchy": "nested levels, from fine to coarse",
    "community_graph": "the weighted graph of the communities",
    "groups": "with --by: each group's counts, modularity and resolution",
    "affinities": "each vertex's share of weight in its own community and its two strongest others",
}
_COMMON = ("algorithm", "objective", "resolution", "n_communities", "effort", "seed")
_WEIGHTS = ("duplicates", "signed", "threshold")
_SIZES = ("max_community_size", "min_community_size")
_SCHEDULED = ("min_gain", "min_modularity", "max_changed_share")
_RUNNING = ("local_edge_limit", "blocks", "scratch_dir", "progress")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s INPUT -o OUTPUT [options]"
    _add_outputs(parser.add_argument_group("output"))
    flags.add_options(parser.add_argument_group("method"), (*_COMMON, *_WEIGHTS, *_SIZES))
    flags.add_options(parser.add_argument_group("kinds of graph"), KINDS)
    flags.add_input(parser)
    flags.add_rules(parser)

    group = parser.add_argument_group("scheduled runs")
    flags.add_place(group, "initial", "an earlier output to start from, whose ids are carried on")
    group.add_argument(
        "--allow-missing-initial",
        action="store_true",
        help="start afresh if it is not there, as on the first night",
    )
    flags.add_options(group, _SCHEDULED)
    flags.add_engine(parser, _RUNNING)

    placed = (*_COMMON, *_WEIGHTS, *_SIZES, *KINDS, *COLUMN_RULES, *_SCHEDULED, *_RUNNING, *_TABLES)
    rest = [name for name in flags.OPTIONS if name not in (*placed, "skip_empty_ids")]
    flags.add_options(parser.add_argument_group("parameters of single methods"), rest)


def _add_outputs(group: argparse._ArgumentGroup) -> None:
    about = "the membership: a .csv, .tsv or .parquet file, or else a folder of Parquet"
    flags.add_place(group, "output", about, "-o")
    group.add_argument("--summary", metavar="FILE", help="the run's figures, as JSON")
    for name, about in _TABLES.items():
        flag = "--" + name.replace("_", "-")
        group.add_argument(flag, dest=f"{name}_path", metavar="PATH", help=about)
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
    (edges,) = flags.places(args, "input")
    if not args.output:
        raise InputError("Give the output: -o PATH, or --output-table NAME.")
    if args.allow_missing_initial and not args.initial:
        raise InputError("--allow-missing-initial needs --initial or --initial-table.")
    tables = {name: path for name in _TABLES if (path := getattr(args, f"{name}_path")) is not None}
    outputs = Outputs(
        args.output, tables, args.export, args.summary, args.overwrite, args.spreadsheet_safe
    )
    request = flags.request(args, edges, hierarchy="hierarchy" in tables)

    from commspark.cli.commands.detect import run_detect

    with shown(request.keywords.get("progress")):
        run_detect(request, outputs, args.initial, args.allow_missing_initial)
