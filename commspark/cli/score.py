"""``commspark score``."""

from __future__ import annotations

import argparse
import json

from commspark.cli import flags


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s INPUT MEMBERSHIP [--truth FILE] [options]"
    flags.add_graph_and_membership(parser)
    flags.add_rules(parser)
    flags.add_place(parser, "truth", "the true communities, for NMI and ARI")


def run(args: argparse.Namespace) -> None:
    edges, membership = flags.places(args, "input", "membership")
    request = flags.request(args, edges)

    from commspark.cli.commands.evaluate import run_score

    print(json.dumps(run_score(request, membership, args.truth), indent=1))
