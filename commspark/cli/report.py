"""``commspark report``: describe a given membership in one HTML page."""

from __future__ import annotations

import argparse
import csv
import logging
from typing import Any

from commspark.cli import flags
from commspark.errors import InputError
from commspark.options import Options
from commspark.read.options import Location

log = logging.getLogger("commspark")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s INPUT MEMBERSHIP -o report.html [options]"
    flags.add_graph_and_membership(parser)
    parser.add_argument("-o", "--output", metavar="FILE", help="the page")
    parser.add_argument("--overwrite", action="store_true", help="replace the page if it exists")
    parser.add_argument(
        "--summary", metavar="FILE", help="what detect --summary wrote: adds the levels"
    )
    parser.add_argument("--scan", metavar="FILE", help="what scan printed: adds a plot of it")
    flags.add_location(parser, "initial", "an earlier membership: adds what changed")


def run(args: argparse.Namespace) -> None:
    from commspark.api import describe
    from commspark.cli.choose_engine import engine_for, read_inputs, read_membership
    from commspark.cli.outputs import check_apart, read_summary
    from commspark.report import require_matplotlib, write_report
    from commspark.write import to_path

    edges, membership = flags.locations(args, "input", "membership")
    if not args.output:
        raise InputError("Give the output: -o report.html.")
    request = flags.request(args, edges)
    Options.for_measuring(request.keywords)  # refuse wrong options before Spark starts
    require_matplotlib()
    files = [Location(path) for path in (args.summary, args.scan) if path]
    others = [membership, args.initial, *files]
    check_apart(Location(args.output), [*request.inputs, *others])

    with engine_for(request, [*others, Location(args.output)]) as spark:
        to_path.check_file(args.output, args.overwrite, spark)
        summary = read_summary(args.summary, spark) if args.summary else None
        scan = _read_scan(args.scan, spark) if args.scan else None
        previous = read_membership(args.initial, request, spark) if args.initial else None
        described = read_membership(membership, request, spark)
        inputs = read_inputs(request, spark)
        if previous:
            inputs.match_key_types(previous.membership)
        with describe(inputs, described, **request.keywords) as result:
            result._with_restarts(
                lambda: write_report(
                    result, args.output, summary=summary, previous=previous, scan=scan
                )
            )
    log.info("Wrote the report to %s", args.output)


def _read_scan(path: str, spark: Any) -> list[dict[str, str]]:
    from commspark.cli.outputs import read_file

    data = read_file(path, spark, "Give what commspark scan printed.")
    is_utf16 = data[:2] in (b"\xff\xfe", b"\xfe\xff")  # as PowerShell's > saves it
    lines = data.decode("utf-16" if is_utf16 else "utf-8-sig", "replace").splitlines()
    return [{name: value or "nan" for name, value in row.items()} for row in csv.DictReader(lines)]
