"""The commands that look, and find no membership: ``scan``, ``score`` and ``report``."""

from __future__ import annotations

import csv
import logging
from typing import Any

import commspark
from commspark.cli.commands import places
from commspark.cli.commands.engine import engine_for, read_graph
from commspark.cli.commands.request import Place, Request
from commspark.cli.commands.summary import read_summary
from commspark.errors import InputError
from commspark.io import write
from commspark.io.filesystem import filesystem_for
from commspark.options import SCANNING, Options

log = logging.getLogger("commspark")


def run_scan(request: Request) -> Any:
    Options.for_measuring(request.keywords, SCANNING)  # before Spark starts
    with engine_for(request) as spark:
        return commspark.scan(**read_graph(request, spark), **request.keywords)


def run_score(request: Request, membership: Place, truth: Place | None) -> dict[str, Any]:
    Options.for_measuring(request.keywords)  # before Spark starts
    with engine_for(request, [membership, truth]) as spark:
        tables = {
            name: places.read_membership(place, request, spark).membership
            for name, place in (("membership", membership), ("truth", truth))
            if place
        }
        graph = read_graph(request, spark, list(tables.values()))
        sheet = commspark.score(**graph, **tables, **request.keywords)
    if not request.keywords.keys() & {"resolution", "signed", "threshold"}:
        log.info("cpm is at resolution 1, which seldom means anything. Give --resolution for it.")
    return sheet


def run_report(
    request: Request,
    membership: Place,
    output: str,
    overwrite: bool,
    summary: str | None,
    initial: Place | None,
    scan: str | None,
) -> None:
    from commspark.api import describe
    from commspark.report import require_matplotlib, write_report

    Options.for_measuring(request.keywords)  # before Spark starts
    require_matplotlib()
    inputs = [membership, initial, *(Place(path) for path in (summary, scan) if path)]
    places.check_apart(Place(output), [*request.inputs, *inputs])
    with engine_for(request, [*inputs, Place(output)]) as spark:
        write.check_file(output, overwrite, spark)
        of_the_run = read_summary(summary, spark) if summary else None
        scanned = _read_scan(scan, spark) if scan else None
        earlier = places.read_membership(initial, request, spark) if initial else None
        table = places.read_membership(membership, request, spark).membership
        graph = read_graph(request, spark, [table, earlier and earlier.membership])
        with describe(**graph, membership=table, **request.keywords) as result:
            result._surviving(
                lambda: write_report(
                    result, output, summary=of_the_run, earlier=earlier, scan=scanned
                )
            )
    log.info("Wrote the report to %s", output)


def _read_scan(path: str, spark: Any) -> list[dict[str, str]]:
    filesystem = filesystem_for(path, spark)
    if not filesystem.exists(path) or filesystem.is_dir(path):
        raise InputError(f"There is no file {path}. Give what commspark scan printed.")
    data = filesystem.read_bytes(path)
    wide = data[:2] in (b"\xff\xfe", b"\xfe\xff")  # as PowerShell's > saves it
    lines = data.decode("utf-16" if wide else "utf-8-sig", "replace").splitlines()
    return [{name: value or "nan" for name, value in row.items()} for row in csv.DictReader(lines)]
