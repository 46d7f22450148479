"""Leaves out the edges that lack an end, as ``skip_empty_ids`` asks, and says how many they are.

An end is lacking if it is null, NaN or empty text. The first two columns of a table are its ends.
"""

from __future__ import annotations

from collections.abc import Generator
from typing import Any

import pyarrow as pa

from commspark.core.input_errors import warn_of_skipped
from commspark.core.source import StreamedEdges, is_spark


def left_out(edges: Any) -> Any:
    """Return an Arrow table, a ``StreamedEdges`` one or a Spark DataFrame without such rows."""
    if isinstance(edges, StreamedEdges):
        return _of_stream(edges)
    if is_spark(edges):
        return _of_spark(edges)
    kept = _of_arrow(edges)
    warn_of_skipped(len(edges) - len(kept))
    return kept


def _of_arrow(edges: pa.Table) -> pa.Table:
    import pyarrow.compute as pc

    def is_filled(ids: pa.ChunkedArray) -> pa.ChunkedArray:
        ids = ids.cast(ids.type.value_type) if pa.types.is_dictionary(ids.type) else ids
        if ids.type in (pa.string(), pa.large_string(), pa.binary(), pa.large_binary()):
            return pc.binary_length(ids).cast(pa.bool_())  # a null stays null, and is not kept
        return pc.invert(pc.is_null(ids, nan_is_null=True))

    kept = pc.and_(is_filled(edges.column(0)), is_filled(edges.column(1)))
    return edges if pc.all(kept, skip_nulls=False).as_py() else edges.filter(kept)


def _of_stream(edges: StreamedEdges) -> StreamedEdges:
    is_counted = False

    def pieces() -> Generator[pa.Table, None, None]:
        nonlocal is_counted
        count = 0
        for piece in edges.pieces():
            kept = _of_arrow(piece)
            count += len(piece) - len(kept)
            yield kept
        if not is_counted:  # the pieces may be read more than once
            is_counted = True
            warn_of_skipped(count)

    return StreamedEdges(_of_arrow(edges.head), pieces)


def _of_spark(edges: Any) -> Any:
    """Filter lazily. Counting the rows takes one more pass, over the two ends alone."""
    from pyspark.sql import functions as F

    plain = edges.toDF(*(f"c{at}" for at in range(len(edges.columns))))
    is_lacking = F.lit(False)
    for name, kind in plain.dtypes[:2]:
        is_lacking |= F.col(name).isNull()
        if kind in ("float", "double"):
            is_lacking |= F.isnan(name)
        elif kind.startswith(("string", "varchar", "binary")):
            is_lacking |= F.length(name) == 0
    warn_of_skipped(plain.where(is_lacking).count())
    return plain.where(~is_lacking).toDF(*edges.columns)
