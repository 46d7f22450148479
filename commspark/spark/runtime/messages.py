"""What a block sees of the job: typed arrays that it keeps, sends and receives.

A *block* is one share of the data, which a single task works on. A *step* is a function of a block,
and a *stage* is the steps between two shuffles. A *topic* names an array of records. A *report* is
a message to the driver.

Arrays travel as rows of (block, topic, position, chunk), where a *chunk* is a few kilobytes of
records. Spark only moves the rows, at a cost for each byte, so records are packed on the way. This
module runs on executors, and needs no pyspark.
"""

from __future__ import annotations

import zlib
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from commspark.core.columns import from_numpy, in_lists_of_rows, to_numpy
from commspark.kernels import codec
from commspark.kernels.arrays import bucket_order, plain, read_only
from commspark.kernels.messages import owners
from commspark.kernels.text import copy_spans
from commspark.spark.runtime.worker import give_memory_back

DRIVER = -1
REPEATED = "the same state of a block twice"  # the driver knows the error by this text

# Spark batches rows by the thousand, for Arrow and for Parquet, so chunks must be small.
_CHUNK_BYTES = 1536
_BATCH_CHUNKS, _FEW_CHUNKS = 1024, 128
_LARGE_INBOX = 64 << 20
_NOTHING = np.empty(0, np.uint8)


class Topic:
    """A name for records of one type. A message lasts one stage; state lasts until it is taken.

    Chunks under ``code`` hold plain records, as reports do. Chunks under ``packed`` hold frames of
    ``kernels.codec``. Both numbers come from the name, and are stored in checkpoints, so the name
    must not change. The lowest bit of ``code`` says whether the topic is state.
    """

    def __init__(self, name: str, dtype: Any, *, state: bool = False) -> None:
        self.dtype = np.dtype(dtype)
        self.code = zlib.crc32(name.encode()) >> 2 << 1 | state
        self.packed = ~self.code

    def of(self, **columns: Any) -> np.ndarray:
        """Make records from columns. The first sets their number. Extra columns are ignored."""
        records = np.empty(len(next(iter(columns.values()))), self.dtype)
        for name in self.dtype.names or ():
            records[name] = columns[name]
        return records


def column(records: np.ndarray, name: str) -> np.ndarray:
    """Return a field as a contiguous array, which kernels need."""
    return records[name].copy()


class Block:
    """One block during one stage. It is number ``index`` of ``count`` blocks.

    The records of a topic arrive in the order of the blocks that sent them.
    """

    def __init__(self, index: int, count: int, inbox: dict[int, np.ndarray]) -> None:
        self.index, self.count = index, count
        self._inbox = inbox  # bytes, until a step asks for them
        self._opened: dict[int, np.ndarray] = {}
        self._outbox: list[pa.RecordBatch] = []

    def get(self, topic: Topic) -> np.ndarray:
        """Return the records of a topic, and leave them for later steps."""
        if topic.code not in self._opened:
            records = self._inbox.pop(topic.code, _NOTHING).view(topic.dtype)
            if topic.packed in self._inbox:
                unpacked = codec.unpack(self._inbox.pop(topic.packed), topic.dtype)
                records = np.concatenate([records, unpacked]) if len(records) else unpacked
            self._opened[topic.code] = records
        return self._opened[topic.code].view(topic.dtype)

    def take(self, topic: Topic) -> np.ndarray:
        """Return the records of a topic, and remove them from the block."""
        records = self.get(topic)
        del self._opened[topic.code]
        return records

    def put(self, topic: Topic, records: np.ndarray) -> None:
        """Set state, or leave messages for a later step of this stage."""
        self._inbox.pop(topic.code, None), self._inbox.pop(topic.packed, None)
        self._opened[topic.code] = np.ascontiguousarray(records, topic.dtype)

    def owners(self, ids: np.ndarray) -> np.ndarray:
        """Return the *owner* of each id or label: the block that its hash chooses."""
        return owners(plain(ids, np.int64), self.count)

    def send(self, topic: Topic, blocks: np.ndarray, records: np.ndarray) -> np.ndarray:
        """Send each record to its block. Return the order in which answers would come back."""
        order, bounds = bucket_order(plain(blocks, np.int32), self.count)
        self.send_runs(topic, np.arange(self.count), np.diff(bounds), records.take(order))
        return order

    def send_to_self(self, topic: Topic, records: np.ndarray) -> None:
        """Send records to this block, for its next stage or for the stored table."""
        records = np.ascontiguousarray(records, topic.dtype)
        self.post(topic.packed, [self.index], [len(records)], records)

    def report(self, topic: Topic, records: Any) -> None:
        """Send records to the driver. Their number must not grow with the graph."""
        data = np.array(records, topic.dtype, order="C").view(np.uint8)
        self._post_bytes(
            topic.code, DRIVER, data, _CHUNK_BYTES - _CHUNK_BYTES % topic.dtype.itemsize
        )

    def send_runs(self, topic: Topic, blocks: Any, lengths: Any, records: np.ndarray) -> None:
        """Send the first ``lengths[0]`` records to ``blocks[0]``, the next run to the next, etc."""
        self.post(topic.packed, blocks, lengths, np.ascontiguousarray(records, topic.dtype))

    def post(self, code: int, blocks: Any, lengths: Any, records: np.ndarray) -> None:
        """Send runs of records under a topic's packed code. Unlike send_runs, never use relays."""
        if len(records):
            self._post(
                code, blocks, *codec.pack(records, np.array(lengths, np.int64), _CHUNK_BYTES)
            )

    def _post_bytes(self, code: int, block: int, data: np.ndarray, chunk_bytes: int) -> None:
        offsets = np.append(np.arange(0, len(data), chunk_bytes), len(data))
        self._post(code, [block], data, offsets, np.array([len(offsets) - 1]))

    def _post(
        self, code: int, blocks: Any, data: np.ndarray, offsets: np.ndarray, chunks: np.ndarray
    ) -> None:
        """``offsets`` bounds each chunk in ``data``, and ``chunks`` counts those of each block."""
        within = np.arange(len(offsets) - 1)
        position = self.index << 44 | len(self._outbox) << 28 | within
        receivers = np.repeat(np.asarray(blocks, np.int32), chunks)
        fixed = [receivers, np.full(len(within), code, np.int32), position]
        for first in range(0, len(within), _BATCH_CHUNKS):
            bounds = offsets[first : first + _BATCH_CHUNKS + 1]
            buffers = [(bounds - bounds[0]).astype(np.int32), data[bounds[0] : bounds[-1]]]
            columns = [from_numpy(values[first : first + _BATCH_CHUNKS]) for values in fixed]
            columns.append(
                pa.Array.from_buffers(
                    pa.binary(), len(bounds) - 1, [None, *map(pa.py_buffer, buffers)]
                )
            )
            names = ["block", "topic", "position", "chunk"]
            self._outbox.append(pa.RecordBatch.from_arrays(columns, names))

    def outgoing(self) -> list[pa.RecordBatch]:
        """End the stage, and return the rows of what was sent and of the block's state.

        Reports are passed on from stage to stage, as state is. Bytes that no step opened are cut
        into chunks at arbitrary points, so those chunks only make sense in their order.
        """
        for code, data in self._inbox.items():
            if max(code, ~code) & 1 or self.index == DRIVER:
                self._post_bytes(code, self.index, data, _CHUNK_BYTES)
        for code, records in self._opened.items():
            if code & 1:
                self.post(~code, [self.index], [len(records)], records)
        return _concat_small_batches(self._outbox)


def _concat_small_batches(batches: list[pa.RecordBatch]) -> list[pa.RecordBatch]:
    """Concatenate the small batches, since Spark has a cost for each batch."""
    small = [batch for batch in batches if len(batch) < _FEW_CHUNKS]
    combined = pa.Table.from_batches(small).combine_chunks().to_batches() if small else []
    return combined + [batch for batch in batches if len(batch) >= _FEW_CHUNKS]


Step = Callable[[Block], object]


def run_stage(
    steps: Sequence[Step], blocks: int, kind: type[Block], batches: Iterable[pa.RecordBatch]
) -> Iterator[pa.RecordBatch]:
    """Run the steps on each block whose rows a task was given."""
    for index, inbox in sort_messages(list(batches)).items():
        block = kind(index, blocks, inbox)
        if index != DRIVER:
            for step in steps:
                step(block)
        outgoing = block.outgoing()
        del block
        inbox.clear()
        yield from outgoing
        del outgoing
        give_memory_back()


def read_out(
    steps: Sequence[Step],
    blocks: int,
    columns: Callable[[Block], pa.Table],
    batches: Iterable[pa.RecordBatch],
) -> Iterator[pa.RecordBatch]:
    """Run the steps as :func:`run_stage` does, but yield each block's ``columns`` as plain rows."""
    for index, inbox in sort_messages(list(batches)).items():
        if index != DRIVER:
            block = Block(index, blocks, inbox)
            for step in steps:
                step(block)
            yield from columns(block).to_batches(1 << 16)


def run_anywhere(
    step: Step, blocks: int, batches: Iterable[pa.RecordBatch]
) -> Iterator[pa.RecordBatch]:
    """Run a step on records wherever they lie, a bounded number at a time, in no fixed order."""
    for inbox in inboxes(batches):
        block = Block(0, blocks, inbox)
        step(block)
        yield from block.outgoing()


def inboxes(batches: Iterable[pa.RecordBatch]) -> Iterator[dict[int, np.ndarray]]:
    """Yield inboxes of a bounded size, whichever blocks their chunks were addressed to."""
    slices = (
        batch.slice(first, _BATCH_CHUNKS)
        for batch in batches
        for first in range(0, len(batch), _BATCH_CHUNKS)
    )
    for some in in_lists_of_rows(slices, _BATCH_CHUNKS):
        yield from sort_messages(some, together=True).values()


def sort_messages(
    batches: list[pa.RecordBatch], together: bool = False
) -> dict[int, dict[int, np.ndarray]]:
    """Return each block's *inbox*: the bytes of each topic, in order of position.

    This empties the list, to save memory. With ``together``, all chunks go to block 0.
    """
    batches[:] = [batch for batch in batches if len(batch)]
    if not batches:
        return {}
    block, topic, position = (np.concatenate([to_numpy(b[i]) for b in batches]) for i in range(3))
    if together:
        block[:] = 0
    offsets = [_offsets(batch[3]) for batch in batches]
    order = np.lexsort((position, topic, block))
    sizes = np.concatenate([np.diff(bounds) for bounds in offsets])[order]
    block, topic = block[order], topic[order]
    is_new = np.append(True, (block[1:] != block[:-1]) | (topic[1:] != topic[:-1]))
    firsts, is_state = np.flatnonzero(is_new), np.maximum(topic, ~topic) & 1 == 1
    if not together and (np.diff(position[order]) == 0)[(is_state & ~is_new)[1:]].any():
        raise ValueError(REPEATED)
    totals = np.add.reduceat(sizes, firsts)
    sizes[np.append(firsts[1:], len(sizes)) - 1] += -totals % 8  # so that every array is aligned
    starts = np.cumsum(sizes) - sizes
    destinations, data = np.empty_like(starts), np.empty(sizes.sum(), np.uint8)
    destinations[order] = starts
    for bounds in offsets:
        source = read_only(np.frombuffer(batches.pop(0)[3].buffers()[2], np.uint8))
        copy_spans(source, bounds[:-1], np.diff(bounds), data, destinations)
        destinations = destinations[len(bounds) - 1 :]
    found: dict[int, dict[int, np.ndarray]] = {}
    is_large = len(data) > _LARGE_INBOX
    give_memory_back()
    for first, total in zip(firsts, totals):
        inbox, own = found.setdefault(int(block[first]), {}), data[starts[first] :][:total]
        inbox[int(topic[first])] = own.copy() if is_large else own  # to be freed once it is read
    return found


def _offsets(chunks: pa.Array) -> np.ndarray:
    width = np.int64 if pa.types.is_large_binary(chunks.type) else np.int32
    bounds = np.frombuffer(chunks.buffers()[1], width, chunks.offset + len(chunks) + 1)
    return bounds[chunks.offset :].astype(np.int64)
