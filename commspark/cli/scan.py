"""``commspark scan``: print what a range of resolutions would give."""

from __future__ import annotations

import argparse
import sys

import commspark
from commspark.cli import flags
from commspark.options import SCANNING, Options


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s INPUT [options]"
    flags.add_input(parser)
    flags.add_options(parser, ("duplicates", "seed", "directed", "bipartite"))
    flags.add_engine(parser, ("local_edge_limit", "blocks", "scratch_dir", "progress"))


def run(args: argparse.Namespace) -> None:
    from commspark.cli.choose_engine import engine_for, read_inputs

    (edges,) = flags.locations(args, "input")
    request = flags.request(args, edges)
    Options.for_measuring(request.keywords, SCANNING)  # refuse wrong options before Spark starts
    with engine_for(request) as spark:
        inputs = read_inputs(request, spark)
        table = commspark.scan(inputs, **request.keywords)

    table = table.round({"evidence": 4, "stability": 4})
    if sys.stdout.isatty():
        print(table.to_string(index=False, na_rep=""))
    else:
        table.to_csv(sys.stdout, index=False, lineterminator="\n")
