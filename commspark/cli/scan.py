"""``commspark scan``."""

from __future__ import annotations

import argparse
import sys
from typing import Any

import commspark
from commspark.cli import flags
from commspark.cli.flags import Request
from commspark.options import SCANNING, Options


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s INPUT [options]"
    flags.add_input(parser)
    flags.add_options(parser, ("duplicates", "seed", "directed", "bipartite"))
    flags.add_engine(parser, ("local_edge_limit", "blocks", "scratch_dir", "progress"))


def run(args: argparse.Namespace) -> None:
    (edges,) = flags.places(args, "input")
    request = flags.request(args, edges)

    table = run_scan(request).round({"evidence": 4, "stability": 4})
    if sys.stdout.isatty():
        print(table.to_string(index=False, na_rep=""))
    else:
        table.to_csv(sys.stdout, index=False, lineterminator="\n")


def run_scan(request: Request) -> Any:
    from commspark.cli.choose_engine import engine_for, read_graph

    Options.for_measuring(request.keywords, SCANNING)  # before Spark starts
    with engine_for(request) as spark:
        return commspark.scan(**read_graph(request, spark), **request.keywords)
