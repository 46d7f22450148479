"""Where tables come from and go to: a path, or a name in Spark's catalogue."""

from __future__ import annotations

import logging
from collections.abc import Sequence
from itertools import permutations
from typing import Any

from commspark.cli.commands.request import Place, Request
from commspark.core.earlier import Earlier
from commspark.errors import InputError
from commspark.io import catalog, sidecar, write
from commspark.io.filesystem import LocalFileSystem, filesystem_for, is_uri
from commspark.io.tabular.columnar import read_frame, with_named_keys
from commspark.io.tabular.columns import MEMBERSHIP
from commspark.io.write.table import check_table

log = logging.getLogger("commspark")


def exists(place: Place, spark: Any) -> bool:
    return (
        catalog.table_exists(spark, place.name)
        if place.is_table
        else write.output_exists(place.name, spark)
    )


def read_membership(place: Place, request: Request, spark: Any) -> Earlier:
    """A membership, with whatever was stored beside it."""
    options = request.reading.for_another_table()
    if not place.is_table:
        reading = options.encoding, options.extra, options.ends_of_edges
        return sidecar.read_earlier(place.name, spark, request.scratch_dir, *reading)
    table, stored = catalog.read_membership(spark, place.name)
    table, how = read_frame(table, MEMBERSHIP, options, f"The table {place.name}")
    log.info("Reading %s: %s", place, how)
    return sidecar.as_earlier(with_named_keys(table, MEMBERSHIP, options), stored)


def check_output(place: Place, overwrite: bool, spark: Any, extra: Sequence[str] = ()) -> None:
    """``extra`` are the columns that a membership has besides ``id`` and ``community``."""
    if place.is_table:
        check_table(spark, place.name, overwrite, extra)
    else:
        write.check_output(place.name, overwrite, spark)
        write.check_shared(place.name, spark)
        write.warn_if_misnamed(place.name, spark)


def check_distinct(outputs: Sequence[Place], spark: Any = None) -> None:
    for outer, inner in permutations(outputs, 2):
        if _contains(outer, inner, spark):
            raise InputError(f"The outputs {outer} and {inner} overlap. Give each its own place.")


def check_apart(output: Place, inputs: list[Place | None], spark: Any = None) -> None:
    for source in filter(None, inputs):
        if _contains(output, source, spark):
            raise InputError(f"Writing {output} would replace the input {source}. Write elsewhere.")


def _contains(outer: Place, inner: Place, spark: Any) -> bool:
    if outer.is_table != inner.is_table:
        return False
    return _canonical(inner, spark).startswith(_canonical(outer, spark))


def _canonical(place: Place, spark: Any) -> str:
    name = place.name
    if place.is_table:
        name = (catalog.full_name(spark, name) if spark else name).lower().replace("`", "")
    elif spark is not None:
        name = filesystem_for(name, spark).canonical(name)
    elif not is_uri(name) or name.startswith("file:"):
        name = LocalFileSystem().canonical(name)
    return name.rstrip("/") + "/"
