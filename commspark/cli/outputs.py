"""Checks a command's outputs before the work, writes them, and reads a summary back.

A table's location is a path, or a name in Spark's catalogue. The summary is the file that
``detect --summary`` writes, and ``report --summary`` reads.
"""

from __future__ import annotations

import json
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from itertools import permutations
from typing import Any

from commspark.cli.flags import Outputs, Request
from commspark.errors import InputError
from commspark.read.options import Location
from commspark.storage import catalog
from commspark.storage.catalog import shortened_for_property
from commspark.storage.filesystem import LocalFileSystem, filesystem_for, is_uri
from commspark.storage.filesystem.local import is_special
from commspark.write import to_path
from commspark.write.drafts import Draft, expected_totals, publish
from commspark.write.gephi import draft_export
from commspark.write.to_catalog import check_table, draft_in_catalog
from commspark.write.to_path import check_file

_LARGEST_SUMMARY_BYTES = 1 << 24


def exists(location: Location, spark: Any) -> bool:
    return (
        catalog.table_exists(spark, location.name)
        if location.is_table
        else to_path.output_exists(location.name, spark)
    )


def check_output(
    location: Location, overwrite: bool, spark: Any, extra: Sequence[str] = ()
) -> None:
    """Raise unless a table can be written at this location.

    ``extra`` are the columns that a membership has besides ``id`` and ``community``.
    """
    if location.is_table:
        check_table(spark, location.name, overwrite, extra)
    else:
        to_path.check_output(location.name, overwrite, spark)
        to_path.check_shared(location.name, spark)
        to_path.warn_if_misnamed(location.name, spark)


def check_distinct(outputs: Sequence[Location], spark: Any = None) -> None:
    """Raise if two outputs are the same, or if one is inside another."""
    for outer, inner in permutations(outputs, 2):
        if _contains(outer, inner, spark):
            raise InputError(f"The outputs {outer} and {inner} overlap. Give each its own place.")


def check_apart(output: Location, inputs: list[Location | None], spark: Any = None) -> None:
    """Raise if writing the output would replace one of the inputs."""
    for source in filter(None, inputs):
        if _contains(output, source, spark):
            raise InputError(f"Writing {output} would replace the input {source}. Write elsewhere.")


def _contains(outer: Location, inner: Location, spark: Any) -> bool:
    if outer.is_table != inner.is_table:
        return False
    return _canonical(inner, spark).startswith(_canonical(outer, spark))


def _canonical(location: Location, spark: Any) -> str:
    """Return a name that starts with the canonical name of every folder that holds it."""
    name = location.name
    if location.is_table:
        name = (catalog.full_name(spark, name) if spark else name).lower().replace("`", "")
    elif spark is not None:
        name = filesystem_for(name, spark).canonical(name)
    elif not is_uri(name) or name.startswith("file:"):
        name = LocalFileSystem().canonical(name)
    return name.rstrip("/") + "/"


def check_summary(path: str, overwrite: bool, spark: Any) -> None:
    """Raise unless the summary can be written.

    A summary describes the latest run, so a previous one is replaced without ``--overwrite``.
    """
    if not is_special(path):
        check_file(path, overwrite or {"engine", "levels"} <= _json_at(path, spark).keys(), spark)


def write_summary(path: str, summary: Mapping[str, Any], spark: Any) -> None:
    filesystem_for(path, spark).write_bytes(path, (json.dumps(summary, indent=1) + "\n").encode())


def read_file(path: str, spark: Any, cure: str) -> bytes:
    """Return the bytes of a file. If there is none, refuse with a message that ends in ``cure``."""
    filesystem = filesystem_for(path, spark)
    if not filesystem.exists(path) or filesystem.is_dir(path):
        raise InputError(f"There is no file {path}. {cure}")
    return filesystem.read_bytes(path)


def read_summary(path: str, spark: Any) -> dict[str, Any]:
    summary = _json_object(read_file(path, spark, "Give the one that detect --summary wrote."))
    if "levels" not in summary:
        raise InputError(f"{path} is not a summary. Give the file that detect --summary wrote.")
    return summary


def _json_at(path: str, spark: Any) -> dict[str, Any]:
    """Return the JSON object in a file, or ``{}`` if the file is missing, huge or no such JSON."""
    filesystem = filesystem_for(path, spark)
    try:
        is_small = filesystem.size(path) < _LARGEST_SUMMARY_BYTES
        return _json_object(filesystem.read_bytes(path)) if is_small else {}
    except OSError:
        return {}


def _json_object(text: bytes) -> dict[str, Any]:
    try:
        content = json.loads(text)
    except ValueError:
        return {}
    return content if isinstance(content, dict) else {}


def locations_of(outputs: Outputs) -> Iterator[Location]:
    yield outputs.membership
    paths = (*outputs.tables.values(), outputs.export, outputs.summary)
    yield from (Location(path) for path in paths if path)


def check_overlaps(
    request: Request, outputs: Outputs, initial: Location | None, spark: Any
) -> None:
    """Raise if an output overlaps another or an input. The membership may replace ``initial``."""
    written = list(locations_of(outputs))
    check_distinct(written, spark)
    for output in written:
        replaces_initial = output is outputs.membership
        inputs = [*request.inputs, None if replaces_initial else initial]
        check_apart(output, inputs, spark)


def check_outputs(request: Request, outputs: Outputs, spark: Any) -> None:
    check_output(outputs.membership, outputs.overwrite, spark, request.reading.identifying_columns)
    for path in outputs.tables.values():
        check_output(Location(path), outputs.overwrite, spark)
    if outputs.export:
        to_path.check_file(outputs.export, outputs.overwrite, spark)
    if outputs.summary:
        check_summary(outputs.summary, outputs.overwrite, spark)


def write_result(result: Any, outputs: Outputs, spark: Any) -> None:
    """Publish the outputs. After a lost executor, write again those that are not yet in place."""
    unpublished = outputs

    def only_the_membership_is_left() -> None:
        nonlocal unpublished
        unpublished = replace(outputs, export=None, tables={})

    def attempt() -> None:
        publish(
            _drafts(result, unpublished, spark, only_the_membership_is_left), result._check_stored
        )

    result._with_restarts(attempt)


def _drafts(
    result: Any, outputs: Outputs, spark: Any, before_the_last: Callable[[], None]
) -> Iterator[AbstractContextManager[Draft]]:
    """Yield a draft of each output.

    The membership goes last, so that a run that dies on the way can simply be repeated.
    ``before_the_last`` is called once all the others have been published.
    """
    summary = result.summary
    if outputs.export:
        edges, membership = result._tables_to_export()
        yield draft_export(outputs.export, edges, membership, summary, spark)
    tables = {name: Location(path) for name, path in outputs.tables.items()}
    for name, location in {**tables, "membership": outputs.membership}.items():
        table, expected = result._table(name), expected_totals(name, summary)
        remembered = None
        if name == "membership":
            remembered = result._remembered()
            yield nullcontext(Draft(check=lambda: None, publish=before_the_last))
        if location.is_table:
            kept = shortened_for_property(remembered or {})
            yield draft_in_catalog(table, location.name, outputs.overwrite, expected, kept)
        else:
            yield to_path.draft_table(
                table,
                location.name,
                outputs.overwrite,
                expected=expected,
                sidecar=remembered,
                spreadsheet_safe=outputs.spreadsheet_safe,
            )
