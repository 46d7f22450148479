"""``commspark score``."""

from __future__ import annotations

import argparse
import json
import logging
from typing import Any

import commspark
from commspark.cli import flags
from commspark.cli.flags import Request
from commspark.options import Options
from commspark.read.options import Location

log = logging.getLogger("commspark")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s INPUT MEMBERSHIP [--truth FILE] [options]"
    flags.add_graph_and_membership(parser)
    flags.add_rules(parser)
    flags.add_place(parser, "truth", "the true communities, for NMI and ARI")


def run(args: argparse.Namespace) -> None:
    edges, membership = flags.places(args, "input", "membership")
    request = flags.request(args, edges)

    print(json.dumps(run_score(request, membership, args.truth), indent=1))


def run_score(request: Request, membership: Location, truth: Location | None) -> dict[str, Any]:
    from commspark.cli.choose_engine import engine_for, read_graph
    from commspark.cli.outputs import read_membership

    Options.for_measuring(request.keywords)  # before Spark starts
    with engine_for(request, [membership, truth]) as spark:
        tables = {
            name: read_membership(place, request, spark).membership
            for name, place in (("membership", membership), ("truth", truth))
            if place
        }
        graph = read_graph(request, spark, list(tables.values()))
        scores = commspark.score(**graph, **tables, **request.keywords)
    if not request.keywords.keys() & {"resolution", "signed", "threshold"}:
        log.info("cpm is at resolution 1, which seldom means anything. Give --resolution for it.")
    return scores
