"""Reads the input once, checks it, and stores its edges as records of int64 keys.

``id_keys`` defines keys. The records are not yet in blocks: ``pack`` puts them there.

``spark/__init__.py`` defines *block*, *chain* and *key*.
"""

from __future__ import annotations

import json
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from commspark.core import input_errors
from commspark.core.columns import table_of, take, to_numpy
from commspark.core.ids.spark_types import plain_ids
from commspark.core.ids.string_numbering import SharedHash, StringNumbering
from commspark.core.source import GraphInput
from commspark.kernels.arrays import Numbering
from commspark.kernels.graph import RowMerging
from commspark.kernels.rng import hashes
from commspark.local.build_graph import merging_for
from commspark.options import Options
from commspark.spark.graph import collation, hubs, id_bytes
from commspark.spark.graph.blocks import EDGES, IDS, UNIT_EDGES
from commspark.spark.graph.id_keys import Keys, are_hashed
from commspark.spark.runtime.dataflow import SCHEMA, BlockTable, Runtime
from commspark.spark.runtime.integrity import data_loss_error
from commspark.spark.runtime.messages import Block, Topic
from commspark.spark.runtime.worker import map_in_arrow

_COUNTS = Topic(
    "counts",
    [(name, "i8") for name in ("rows", "edges", "ids", "digest", "id", "weight", "vertex", "names")]
    + [("total_weight", "f8")],
)
"""What each task read.

``rows`` counts the rows of edges, ``edges`` those that make an edge, and ``ids`` the rows of
vertices. ``digest`` is a hash of all rows. ``id``, ``weight`` and ``vertex`` count the rows with a
null end, a bad weight and a null vertex. ``names`` counts the records of ``ID_BYTES``.
"""
_EXAMPLES = Topic("examples", "u1")  # each task's bad rows: a JSON line that fits one chunk
_EXAMPLE_CHARACTERS = 50
# A task remembers up to this many ids, and bytes of ids, so that it seldom sends one twice.
_IDS_AT_ONCE, _ID_BYTES_AT_ONCE = 1 << 20, 64 << 20
_SALTS = 20


@dataclass(frozen=True)
class Ingested:
    """The input once it is read and checked, before it is packed into blocks."""

    unpacked: BlockTable
    keys: Keys
    weighted: bool
    merging: RowMerging

    def count(self, name: str) -> int:
        return int(self.unpacked.report(_COUNTS)[name].sum())

    @property
    def total_weight(self) -> float:
        return sum(self.unpacked.report(_COUNTS)["total_weight"].tolist(), 0.0)

    def to_driver(self) -> GraphInput:
        """Fetch the input's rows, with their own ids, for the local engine."""
        topic = EDGES if self.weighted else UNIT_EDGES
        records = self.unpacked.collect(topic, self.count("rows"))
        edges = {name: records[name] for name in topic.dtype.names or ()}
        weight = "weight" if self.weighted else None
        if self.keys.id_bytes is None:
            listed = self.count("ids")
            vertices = table_of(id=self.unpacked.collect(IDS, listed)["id"]) if listed else None
            return GraphInput(table_of(**edges), vertices, weight=weight)
        stored = id_bytes.in_order(self.keys.id_bytes.collect(id_bytes.ID_BYTES, self.keys.count))
        keys, encoded = id_bytes.from_records(stored)
        kind, numbering = self.keys.arrow_type, Numbering()
        larger = {pa.string(): pa.large_string(), pa.binary(): pa.large_binary()}
        ids = id_bytes.decode(encoded, larger.get(kind, kind))
        numbering.codes(keys)
        for end in ("src", "dst"):
            edges[end] = take(ids, numbering.codes(edges[end]))
        return GraphInput(table_of(**edges), table_of(id=ids), weight=weight)


def ingest(runtime: Runtime, source: GraphInput, rows: DataFrame, options: Options) -> Ingested:
    """Read and check the ``rows`` that ``spark_types`` made, and set the number of blocks.

    Two of a billion ids share a hash one time in forty. Then all is read anew, with another salt.
    """
    for salt in range(_SALTS):
        keys = Keys(rows.schema["src"].dataType, runtime, salt)
        ingested = _read(source, rows, keys, merging_for(source, options))
        _refuse_faults(ingested)
        runtime.blocks = options.blocks_for(ingested.count("rows") + ingested.count("ids"))
        if not are_hashed(keys.id_type):
            return ingested
        unpacked = ingested.unpacked
        chain = runtime.chain("listing the ids", 3 * ingested.count("names"))
        routed = runtime.spread(unpacked.only(id_bytes.ID_BYTES), id_bytes.route)
        kept = chain.do(id_bytes.keep_distinct, routed).finish(reports=True)
        if not any(table.report(id_bytes.SHARED_KEYS).any() for table in (unpacked, kept)):
            keys = replace(keys, id_bytes=kept, count=int(kept.report(id_bytes.KEPT).sum()))
            if collations := collation.of_ids(source):
                for plain in plain_ids(keys.listed()):
                    collation.refuse_respelled(plain, collations)
            return replace(ingested, keys=keys)
        unpacked.drop()
        kept.drop()
    raise data_loss_error(f"With each of {_SALTS} hash functions, two ids had the same hash")


def _read(source: GraphInput, rows: DataFrame, keys: Keys, merging: RowMerging) -> Ingested:
    # Spark hands rows to Python at a cost for each column, so only the needed ones go.
    columns = [keys.of(F.col(end)).alias(end) for end in ("src", "dst")]
    columns += [F.col("weight")] if source.weight else []
    columns += [] if source.vertices is None else [F.col("is_edge")]
    if are_hashed(keys.id_type):
        columns += [F.col(end).alias(f"{end}_id") for end in ("src", "dst")]
    topic = EDGES if source.weight else UNIT_EDGES
    chunks = map_in_arrow(rows.select(columns), partial(_to_chunks, topic, merging.signed), SCHEMA)
    unpacked = keys.runtime.store_step("reading", lambda: chunks, reports=True)
    return Ingested(unpacked, keys, bool(source.weight), merging)


def _faults(batch: pa.RecordBatch, is_edge: np.ndarray, signed: bool) -> dict[str, np.ndarray]:
    """Return the positions of the rows with each kind of fault. No row has two kinds."""
    lacks_id = np.zeros(len(batch), np.bool_)
    for end in batch.columns[:2]:
        if end.null_count:
            lacks_id |= end.is_null().to_numpy(zero_copy_only=False)
    flags = {"id": lacks_id & is_edge, "vertex": lacks_id & ~is_edge}
    if "weight" in batch.schema.names:
        weights = (
            batch["weight"].fill_null(np.nan) if batch["weight"].null_count else batch["weight"]
        )
        flags["weight"] = input_errors.is_bad_weight(to_numpy(weights), signed) & ~lacks_id
    return {kind: np.flatnonzero(rows) for kind, rows in flags.items() if rows.any()}


def _example_text(batch: pa.RecordBatch, column: str, row: int) -> str | None:
    name = f"{column}_id" if f"{column}_id" in batch.schema.names else column
    value = batch[name][int(row)].as_py()
    value = value["id"] if isinstance(value, dict) else value
    return None if value is None else repr(value)[:_EXAMPLE_CHARACTERS]


class _Verbatim(str):
    """Text that is already a value's ``repr``, and so is not quoted again in an error."""

    __repr__ = str.__str__


class _IdSender:
    """Sends on the bytes of the hashed ids that a task sees, with few repeats."""

    def __init__(self) -> None:
        self._seen, self.records, self.shared_keys = StringNumbering(), 0, False

    def add(self, batch: pa.RecordBatch) -> Iterator[pa.RecordBatch]:
        if "src_id" not in batch.schema.names or self.shared_keys or not len(batch):
            return
        try:
            for end in ("src", "dst"):
                self._seen.codes(id_bytes.encode(batch[f"{end}_id"]), to_numpy(batch[end]))
        except SharedHash:
            self._seen, self.shared_keys = StringNumbering(), True
        seen = self._seen.distinct
        if len(seen) > _IDS_AT_ONCE - 2 * len(batch) or seen.nbytes > _ID_BYTES_AT_ONCE:
            yield from self.flush()

    def flush(self) -> Iterator[pa.RecordBatch]:
        if self._seen.hashes.count:
            block = Block(0, 1, {})
            records = id_bytes.to_records(self._seen.hashes.distinct, self._seen.distinct)
            block.send_to_self(id_bytes.ID_BYTES, records)
            self._seen, self.records = StringNumbering(), self.records + len(records)
            yield from block.outgoing()


def _to_chunks(
    topic: Topic, signed: bool, batches: Iterable[pa.RecordBatch]
) -> Iterator[pa.RecordBatch]:
    """Turn one task's rows into messages, and report its counts and its first bad rows."""
    counts, examples = np.zeros(1, _COUNTS.dtype), dict[str, list[Any]]()
    fields, id_sender, ends = topic.dtype.names or (), _IdSender(), hubs.Ends()
    for batch in batches:
        is_edge = np.ones(len(batch), np.bool_)
        if "is_edge" in batch.schema.names:
            is_edge = batch["is_edge"].to_numpy(zero_copy_only=False)
        for kind, rows in _faults(batch, is_edge, signed).items():
            counts[kind] += len(rows)
            examples.setdefault(kind, [_example_text(batch, name, rows[0]) for name in fields])
        if examples:
            continue
        records = topic.of(**{name: to_numpy(batch[name]) for name in fields})
        ends.count(records)
        yield from id_sender.add(batch)
        block = Block(0, 1, {})
        block.send_to_self(topic, records if is_edge.all() else records[is_edge])
        block.send_to_self(IDS, IDS.of(id=records["src"][~is_edge]))
        yield from block.outgoing()
        digest = hashes(3, records["src"].copy()) + hashes(3, records["dst"].copy()) + is_edge
        if "weight" in fields:
            digest += hashes(4, records["weight"].copy().view(np.int64))
        counts["digest"] += hashes(5, digest).sum()
        weights = records["weight"] if "weight" in fields else is_edge
        counts["rows"] += is_edge.sum()
        counts["edges"] += np.count_nonzero(is_edge if signed else weights)
        with np.errstate(over="ignore"):
            counts["total_weight"] += weights.sum()
        counts["ids"] += len(is_edge) - is_edge.sum()
    yield from id_sender.flush()
    block, counts["names"] = Block(0, 1, {}), id_sender.records
    block.report(id_bytes.SHARED_KEYS, [id_sender.shared_keys])
    ends.report(block)
    block.report(_COUNTS, counts)
    block.report(_EXAMPLES, np.frombuffer(f"{json.dumps(examples)}\n".encode(), np.uint8))
    yield from block.outgoing()


def _refuse_faults(ingested: Ingested) -> None:
    def example(kind: str) -> list[Any]:
        lines = sorted(ingested.unpacked.report(_EXAMPLES).tobytes().splitlines())
        values = next(row[kind] for row in map(json.loads, lines) if kind in row)
        return [value and _Verbatim(value) for value in values]

    if ingested.count("id"):
        raise input_errors.null_ids(ingested.count("id"), example("id"))
    if ingested.count("weight"):
        raise input_errors.bad_weights(
            ingested.count("weight"), example("weight"), ingested.merging.signed
        )
    if ingested.count("vertex"):
        raise input_errors.null_vertices(ingested.count("vertex"))
