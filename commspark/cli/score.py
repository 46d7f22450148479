"""``commspark score``: measure a membership on a graph, and print the scores as JSON."""

from __future__ import annotations

import argparse
import json
import logging

import commspark
from commspark.cli import flags
from commspark.options import Options

log = logging.getLogger("commspark")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s INPUT MEMBERSHIP [--truth FILE] [options]"
    flags.add_graph_and_membership(parser)
    flags.add_rules(parser)
    flags.add_location(parser, "truth", "the true communities, for NMI and ARI")


def run(args: argparse.Namespace) -> None:
    from commspark.cli.choose_engine import engine_for, read_inputs, read_membership

    edges, location = flags.locations(args, "input", "membership")
    request = flags.request(args, edges)
    Options.for_measuring(request.keywords)  # refuse wrong options before Spark starts
    with engine_for(request, [location, args.truth]) as spark:
        membership = read_membership(location, request, spark)
        truth = read_membership(args.truth, request, spark) if args.truth else None
        inputs = read_inputs(request, spark)
        scores = commspark.score(inputs, membership, truth, **request.keywords)

    if not request.keywords.keys() & {"resolution", "signed", "threshold"}:
        log.info(
            "modularity and cpm are measured at resolution 1, at which cpm seldom means anything. "
            "Give --resolution for another."
        )
    print(json.dumps(scores, indent=1))
