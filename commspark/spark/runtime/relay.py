"""Sends messages among very many blocks in two hops.

If each of B blocks writes to every other, there are B² messages, and for a large B they are tiny.
So the blocks form about √B *teams*, and each pair of teams has a *relay*. A block sends what it has
for a whole team to one relay, which sorts what a whole team sent by receiver. Each hop has B·√B
messages. Receivers still read in the order of the senders, so no result changes.

``spark/__init__.py`` defines *block*.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import pyarrow as pa

from commspark.core.columns import from_numpy, to_numpy
from commspark.kernels import codec
from commspark.kernels.arrays import bucket_order
from commspark.spark.runtime.messages import DRIVER, Block, Topic, sort_messages

_RUNS = Topic("runs", [("code", "i4"), ("layout", "i8"), ("block", "i4"), ("length", "i4")])
_FIELD_TYPES = [np.dtype(name) for name in ("?", "u1", "u2", "i4", "i8", "f4", "f8")]
_FEW_BLOCKS, _RECORDS_WORTH_A_MESSAGE = 64, 1000


def pays(blocks: int, records: int) -> bool:
    """Tell whether messages would be so small that it pays to move their bytes twice."""
    return blocks > _FEW_BLOCKS and records < _RECORDS_WORTH_A_MESSAGE * blocks**2


class Relaying(Block):
    """A block whose messages go to relays. Relays are numbered downwards from ``DRIVER - 1``."""

    def send_runs(self, topic: Topic, blocks: Any, lengths: Any, records: np.ndarray) -> None:
        width, used = math.isqrt(self.count - 1) + 1, np.flatnonzero(lengths)
        blocks, lengths = np.asarray(blocks)[used], np.asarray(lengths)[used]
        relays = DRIVER - 1 - np.arange(width) * width - self.index // width
        runs = _RUNS.of(block=blocks, length=lengths, code=topic.packed, layout=_layout(topic))
        self.post(_RUNS.packed, relays, np.bincount(blocks // width, minlength=width), runs)
        records = np.ascontiguousarray(records, topic.dtype)
        self.post(topic.packed, relays, np.bincount(blocks // width, lengths, width), records)


def forward(blocks: int, batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
    """Run the relays' stage. Rows that are already addressed to a block pass through."""
    relayed = []
    for batch in batches:
        is_relayed = to_numpy(batch[0]) < DRIVER
        relayed.append(batch.take(from_numpy(np.flatnonzero(is_relayed))))
        yield batch.take(from_numpy(np.flatnonzero(~is_relayed)))
    for index, inbox in sort_messages(relayed).items():
        relay = Block(DRIVER - 1 - index, blocks, {})
        runs = codec.unpack(inbox.pop(_RUNS.packed), _RUNS.dtype)
        for code, frames in inbox.items():
            own = runs[runs["code"] == code]
            order, bounds = bucket_order(np.repeat(own["block"], own["length"]), blocks)
            records = codec.unpack(frames, _dtype(int(own["layout"][0]))).take(order)
            relay.post(code, np.arange(blocks), np.diff(bounds), records)
        yield from relay.outgoing()


def _layout(topic: Topic) -> int:
    """Encode a topic's dtype as a number, with an octal digit for the type of each field."""
    kinds = [topic.dtype[name] for name in topic.dtype.names or ()] or [topic.dtype]
    return int("".join(str(_FIELD_TYPES.index(kind) + 1) for kind in kinds), 8)


def _dtype(layout: int) -> np.dtype:
    return np.dtype([("", _FIELD_TYPES[int(digit) - 1]) for digit in f"{layout:o}"])
