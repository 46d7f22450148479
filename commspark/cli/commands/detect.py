"""The job: check the outputs, read, detect and pass the gate, then write."""

from __future__ import annotations

import logging
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from typing import Any

import commspark
from commspark.cli.commands import places
from commspark.cli.commands.engine import engine_for, read_graph
from commspark.cli.commands.request import Outputs, Place, Request
from commspark.cli.commands.summary import check_summary, write_summary
from commspark.errors import InputError
from commspark.io import sidecar, write
from commspark.io.write.books import books_of
from commspark.io.write.draft import Draft, publish
from commspark.io.write.export import check_export, draft_export
from commspark.io.write.table import draft_in_catalog
from commspark.options import Options
from commspark.progress import stage
from commspark.result import headline

log = logging.getLogger("commspark")

_NEED_INITIAL = ("min_gain", "max_changed_share")


def run_detect(
    request: Request, outputs: Outputs, initial: Place | None, allow_missing_initial: bool
) -> None:
    _check_request(request, outputs, initial)
    with engine_for(request, [initial, *_places(outputs)]) as spark:
        if spark is not None:  # only now is it known where a path with no scheme is
            _check_overlaps(request, outputs, initial, spark)
        _check_outputs(request, outputs, spark)
        if initial and allow_missing_initial and not places.exists(initial, spark):
            log.warning("Nothing is at %s yet: starting afresh, with nothing to compare.", initial)
            request, outputs, initial = *_for_first_run(request, outputs), None

        started = time.perf_counter()
        earlier = _read_initial(initial, request, spark) if initial else None
        with stage(0.1 if spark is None else 0.0, "reading"):
            graph = read_graph(request, spark, [earlier and earlier.membership], may_stream=True)
        read = time.perf_counter()
        with stage(0.93):
            result = commspark.detect(**graph, initial=earlier, **request.keywords)
        with result, stage(1.0, "writing"):
            detected = time.perf_counter()
            _write(result, outputs, spark)
            summary = dict(result.summary)
            written = time.perf_counter()

        # Spark reads lazily, so the engine reports the part of its time that went on reading.
        lazy = summary.get("seconds", {}).get("read", 0.0)
        seconds = (read - started + lazy, detected - read - lazy, written - detected)
        summary["seconds"] = {k: round(s, 3) for k, s in zip(("read", "detect", "write"), seconds)}
        if outputs.summary:
            write_summary(outputs.summary, summary, spark)
        log.info(
            f"Wrote {headline(summary)}, with modularity {summary['modularity']:.4f}, "
            f"to {outputs.membership}"
        )


def _places(outputs: Outputs) -> Iterator[Place]:
    yield outputs.membership
    paths = (*outputs.tables.values(), outputs.export, outputs.summary)
    yield from (Place(path) for path in paths if path)


def _check_request(request: Request, outputs: Outputs, initial: Place | None) -> None:
    """What can be refused before Spark starts."""
    Options.from_keywords(request.keywords, warm=initial is not None, pairs=request.pairs)
    if "changes" in outputs.tables and not initial:
        raise InputError("--changes compares with an earlier run. Give --initial too.")
    if "groups" in outputs.tables and not request.keywords.get("by"):
        raise InputError("--groups describes the groups of --by. Give --by too.")
    if outputs.tables.get("communities", "").isdigit():
        log.warning(
            "--communities %s names a folder to write. For a number of communities, use "
            "--n-communities.",
            outputs.tables["communities"],
        )
    if outputs.export:
        check_export(outputs.export)
    if outputs.spreadsheet_safe and not any(
        place.name.lower().endswith((".csv", ".tsv")) for place in _places(outputs)
    ):
        raise InputError("--spreadsheet-safe needs an output that ends in .csv or .tsv.")
    _check_overlaps(request, outputs, initial, None)


def _check_overlaps(request: Request, outputs: Outputs, initial: Place | None, spark: Any) -> None:
    written = list(_places(outputs))
    places.check_distinct(written, spark)
    for output in written:
        replaces_initial = output is outputs.membership
        inputs = [*request.inputs, None if replaces_initial else initial]
        places.check_apart(output, inputs, spark)


def _check_outputs(request: Request, outputs: Outputs, spark: Any) -> None:
    places.check_output(outputs.membership, outputs.overwrite, spark, request.reading.extra)
    for path in outputs.tables.values():
        places.check_output(Place(path), outputs.overwrite, spark)
    if outputs.export:
        write.check_file(outputs.export, outputs.overwrite, spark)
    if outputs.summary:
        check_summary(outputs.summary, outputs.overwrite, spark)


def _for_first_run(request: Request, outputs: Outputs) -> tuple[Request, Outputs]:
    keywords = {k: v for k, v in request.keywords.items() if k not in _NEED_INITIAL}
    tables = {name: path for name, path in outputs.tables.items() if name != "changes"}
    return replace(request, keywords=keywords), replace(outputs, tables=tables)


def _read_initial(initial: Place, request: Request, spark: Any) -> Any:
    try:
        return places.read_membership(initial, request, spark)
    except InputError:
        if places.exists(initial, spark) or any(sign in initial.name for sign in "*?["):
            raise
    raise InputError(
        f"There is no earlier membership at {initial}. Check the name, or add "
        "--allow-missing-initial if this may be the first run."
    )


def _write(result: Any, outputs: Outputs, spark: Any) -> None:
    """Publish the outputs. After a lost executor, write again those that are not yet in place."""
    left = outputs

    def only_the_membership_is_left() -> None:
        nonlocal left
        left = replace(outputs, export=None, tables={})

    def attempt() -> None:
        publish(_drafts(result, left, spark, only_the_membership_is_left), result._audit)

    result._surviving(attempt)


def _drafts(
    result: Any, outputs: Outputs, spark: Any, before_the_last: Callable[[], None]
) -> Iterator[AbstractContextManager[Draft]]:
    """Yield the drafts. The membership goes last, so that a run that dies on the way can simply be
    repeated. ``before_the_last`` is called once all the others have been published."""
    summary = result.summary
    if outputs.export:
        edges, membership = result._exported()
        yield draft_export(outputs.export, edges, membership, summary, spark)
    tables = {name: Place(path) for name, path in outputs.tables.items()}
    for name, place in {**tables, "membership": outputs.membership}.items():
        table, books = result._table(name), books_of(name, summary)
        remembered = None
        if name == "membership":
            remembered = result._remembered()
            yield nullcontext(Draft(check=lambda: None, publish=before_the_last))
        if place.is_table:
            kept = sidecar.for_a_property(remembered or {})
            yield draft_in_catalog(table, place.name, outputs.overwrite, books, kept)
        else:
            yield write.draft_table(
                table,
                place.name,
                outputs.overwrite,
                books=books,
                sidecar=remembered,
                spreadsheet_safe=outputs.spreadsheet_safe,
            )
