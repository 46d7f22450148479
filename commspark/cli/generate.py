"""``commspark generate``: write a benchmark graph and its planted communities."""

from __future__ import annotations

import argparse
import logging

from commspark.cli import flags
from commspark.errors import SetupError
from commspark.read.options import Location

_MIXING = "the share of a vertex's edges that leave its community"
_ROWS: list[tuple[str, type, str]] = [("rows", int, "the number of rows (default: 1000000)")]
# Each kind's function in commspark.generate, its help, and its parameters as (name, type, help).
_KINDS: dict[str, tuple[str, str, list[tuple[str, type, str]]]] = {
    "lfr": (
        "lfr",
        "degrees and community sizes that follow power laws",
        [
            ("vertices", int, "the number of vertices (default: 10000)"),
            ("mean_degree", float, "edges = vertices * mean degree / 2 (default: 20)"),
            ("max_degree", int, "the highest degree (default: 5 times the mean, if that fits)"),
            ("mixing", float, f"{_MIXING} (default: 0.4)"),
            ("min_community", int, "the smallest size (default: 50, or less in a small graph)"),
            ("max_community", int, "the largest size (default: 1000, or less in a small graph)"),
            ("degree_exponent", float, "the exponent of the degrees' power law (default: 2)"),
            ("size_exponent", float, "the exponent of the sizes' power law (default: 1)"),
            ("hub_degree", int, "add one vertex that is joined to this many of the others"),
        ],
    ),
    "gn": (
        "girvan_newman",
        "Girvan and Newman's groups of equal size and degree",
        [
            ("groups", int, "the number of communities (default: 4)"),
            ("group_size", int, "the vertices in each (default: 32)"),
            ("degree", int, "the degree of every vertex (default: 16)"),
            ("mixing", float, f"{_MIXING} (default: 0.25)"),
        ],
    ),
    "ring-of-cliques": (
        "ring_of_cliques",
        "complete graphs in a ring, each joined to the next by one edge",
        [
            ("cliques", int, "the number of cliques (default: 30)"),
            ("clique_size", int, "the vertices in each (default: 5)"),
        ],
    ),
    "plain": ("plain", "integer ids, with groups of 50 to 1,000", _ROWS),
    "payments": ("payments", "the same, with UUIDs and amounts", _ROWS),
    "identities": ("identities", "scored pairs of records, in groups of 2 to 12", _ROWS),
    "towns": ("towns", "groups of 1,000 to 5,000, beside households of 4 to 20", _ROWS),
    "follows": ("follows", "hubs of every size, and hardly any communities", _ROWS),
}

log = logging.getLogger("commspark")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    kinds = parser.add_subparsers(dest="kind", required=True, title="kinds of graph")
    for kind, (_, about, parameters) in _KINDS.items():
        sub = kinds.add_parser(kind, help=about, description=f"Write a graph: {about}.")
        sub.usage = "%(prog)s -o OUTPUT [--truth FILE] [options]"
        sub.add_argument(
            "-o",
            "--output",
            required=True,
            metavar="PATH",
            help="the edges: a .csv, .tsv or .parquet file, or else a folder of Parquet",
        )
        sub.add_argument("--truth", metavar="FILE", help="also write the planted communities")
        sub.add_argument("--overwrite", action="store_true", help="replace outputs that exist")
        sub.add_argument(
            "--seed",
            type=int,
            default=0,
            metavar="N",
            help="the same seed gives the same graph (default: 0)",
        )
        for name, number, text in parameters:
            flag = flags.flag_for(name)
            # The generators check their numbers, and take 1e5 for a whole one.
            sub.add_argument(flag, type=float, metavar="N" if number is int else "X", help=text)
        flags.add_verbosity(sub)


def run(args: argparse.Namespace) -> None:
    from commspark import generate
    from commspark.cli.outputs import check_distinct, check_output
    from commspark.write.drafts import publish
    from commspark.write.to_path import draft_stream, draft_table

    generator, _, parameters = _KINDS[args.kind]
    names = ["seed", *(name for name, _, _ in parameters)]
    given = {name: value for name in names if (value := getattr(args, name)) is not None}
    output, truth, overwrite = args.output, args.truth, args.overwrite
    outputs = [Location(output), Location(truth)] if truth else [Location(output)]
    check_distinct(outputs)
    for location in outputs:
        check_output(location, overwrite, None)
    try:
        graph = getattr(generate, generator)(**given)
        planted = graph.truth
        drafts = [draft_stream(graph.batches(), graph.schema, output, overwrite)]
        publish([*drafts, draft_table(planted, truth, overwrite)] if truth else drafts)
    except MemoryError:
        raise SetupError(
            "This machine ran out of memory. Ask for a graph with fewer vertices or rows, or make "
            "it on a machine with more memory."
        ) from None
    log.info(f"Wrote a graph of {len(planted):,} vertices to {output}")
