"""``commspark report``: describe a given membership in one HTML page."""

from __future__ import annotations

import argparse
import csv
import logging
from typing import Any

from commspark.cli import flags
from commspark.cli.flags import Request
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
    flags.add_place(parser, "initial", "an earlier membership: adds what changed")


def run(args: argparse.Namespace) -> None:
    edges, membership = flags.places(args, "input", "membership")
    if not args.output:
        raise InputError("Give the output: -o report.html.")
    request = flags.request(args, edges)

    run_report(
        request, membership, args.output, args.overwrite, args.summary, args.initial, args.scan
    )


def run_report(
    request: Request,
    membership: Location,
    output: str,
    overwrite: bool,
    summary: str | None,
    initial: Location | None,
    scan: str | None,
) -> None:
    from commspark.api import describe
    from commspark.cli.choose_engine import engine_for, read_graph
    from commspark.cli.outputs import check_apart, read_membership, read_summary
    from commspark.report import require_matplotlib, write_report
    from commspark.write import to_path

    Options.for_measuring(request.keywords)  # before Spark starts
    require_matplotlib()
    inputs = [membership, initial, *(Location(path) for path in (summary, scan) if path)]
    check_apart(Location(output), [*request.inputs, *inputs])
    with engine_for(request, [*inputs, Location(output)]) as spark:
        to_path.check_file(output, overwrite, spark)
        of_the_run = read_summary(summary, spark) if summary else None
        scanned = _read_scan(scan, spark) if scan else None
        earlier = read_membership(initial, request, spark) if initial else None
        table = read_membership(membership, request, spark).membership
        graph = read_graph(request, spark, [table, earlier and earlier.membership])
        with describe(**graph, membership=table, **request.keywords) as result:
            result._surviving(
                lambda: write_report(
                    result, output, summary=of_the_run, earlier=earlier, scan=scanned
                )
            )
    log.info("Wrote the report to %s", output)


def _read_scan(path: str, spark: Any) -> list[dict[str, str]]:
    from commspark.storage.filesystem import filesystem_for

    filesystem = filesystem_for(path, spark)
    if not filesystem.exists(path) or filesystem.is_dir(path):
        raise InputError(f"There is no file {path}. Give what commspark scan printed.")
    data = filesystem.read_bytes(path)
    wide = data[:2] in (b"\xff\xfe", b"\xfe\xff")  # as PowerShell's > saves it
    lines = data.decode("utf-16" if wide else "utf-8-sig", "replace").splitlines()
    return [{name: value or "nan" for name, value in row.items()} for row in csv.DictReader(lines)]
