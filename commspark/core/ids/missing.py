"""Leaves out the edges that lack an end, as ``skip_empty_ids`` asks, and says how many they are.

An end is lacking if it is null, NaN or empty text. The first two columns of a table are its ends.
"""

from __future__ import annotations

from collections.abc import Generator
from typing import Any

import pyarrow as pa

from commspark.core.columns import by_position, decode_dictionary
from commspark.core.input_errors import warn_of_skipped
from commspark.core.source import StreamedEdges, is_spark


def without_missing_ends(edges: Any) -> Any:
    """Return the edges that have both ends. They may be in Arrow, streamed or on Spark."""
    if isinstance(edges, StreamedEdges):
        return _filter_stream(edges)
    if is_spark(edges):
        return _filter_on_spark(edges)
    kept = _filter_arrow(edges)
    warn_of_skipped(len(edges) - len(kept))
    return kept


def _filter_arrow(edges: pa.Table) -> pa.Table:
    import pyarrow.compute as pc

    def is_filled(ids: pa.ChunkedArray) -> pa.ChunkedArray:
        ids = decode_dictionary(ids)
        if ids.type in (pa.string(), pa.large_string(), pa.binary(), pa.large_binary()):
            return pc.binary_length(ids).cast(pa.bool_())  # a null stays null, and is not kept
        return pc.invert(pc.is_null(ids, nan_is_null=True))

    kept = pc.and_(is_filled(edges.column(0)), is_filled(edges.column(1)))
    return edges if pc.all(kept, skip_nulls=False).as_py() else edges.filter(kept)


def _filter_stream(edges: StreamedEdges) -> StreamedEdges:
    is_counted = False

    def batches() -> Generator[pa.Table, None, None]:
        nonlocal is_counted
        count = 0
        for batch in edges.batches():
            kept = _filter_arrow(batch)
            count += len(batch) - len(kept)
            yield kept
        if not is_counted:  # the batches may be read more than once
            is_counted = True
            warn_of_skipped(count)

    return StreamedEdges(_filter_arrow(edges.head), batches)


def _filter_on_spark(edges: Any) -> Any:
    """Filter lazily. Counting the rows takes one more pass, over the two ends alone."""
    from pyspark.sql import functions as F

    plain = by_position(edges)
    is_lacking = F.lit(False)
    for name, kind in plain.dtypes[:2]:
        is_lacking |= F.col(name).isNull()
        if kind in ("float", "double"):
            is_lacking |= F.isnan(name)
        elif kind.startswith(("string", "varchar", "binary")):
            is_lacking |= F.length(name) == 0
    warn_of_skipped(plain.where(is_lacking).count())
    return plain.where(~is_lacking).toDF(*edges.columns)
