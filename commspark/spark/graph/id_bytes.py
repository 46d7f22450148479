"""Holds the bytes of ids that are not whole numbers. Blocks know each by its *key*, a hash.

An id is *encoded* as bytes that sort as the ids do. Those travel in records of a fixed size, with a
*segment* of up to 40 bytes in each. So the JVM never handles ids one by one between reading the
input and giving the result.

``spark/__init__.py`` defines *block*.
"""

from __future__ import annotations

import numpy as np
import pyarrow as pa

from commspark.core.columns import from_numpy, take
from commspark.core.ids.string_numbering import binaries, buffers
from commspark.kernels.arrays import factorize, factorize_sorted, firsts, read_only, rising_order
from commspark.kernels.text import copy_spans, find_smallest, shorten_uuids, spell_uuids
from commspark.spark.runtime.messages import Block, Topic, column

_WORDS = 5  # a UUID takes one record
_HEADER_BYTES, _SEGMENT_BYTES = 16, 8 * _WORDS
_DIGITS = np.frombuffer(b"0123456789abcdef", np.uint8)
_DIGIT_VALUES = np.full(256, 16, np.uint8)
_DIGIT_VALUES[_DIGITS] = range(16)

ID_BYTES = Topic(
    "names",
    [("key", "i8"), ("length", "i4"), ("part", "i4"), *((f"{w}", "i8") for w in range(_WORDS))],
)
"""The segments of encoded ids, numbered by ``part``. A block keeps them in its vertices' order.

A UUID in lower case has a length of -1 and only its 16 bytes, which halves what is shuffled.
"""
SHARED_KEYS = Topic("shared keys", "?")  # a report: whether two ids have one key
KEPT = Topic("records of names", "i8")  # a report: how many records a block keeps

_SHARES = [Topic(f"names {share}", ID_BYTES.dtype) for share in range(4)]  # unpacked one at a time


def encode(ids: pa.Array) -> pa.Array:
    """Return each id as bytes that sort as the ids do. There must be no nulls."""
    if pa.types.is_struct(ids.type):
        import pyarrow.compute as pc

        is_dst, inner = ids.flatten()
        parts = (encode(part).cast(pa.large_binary()) for part in (is_dst.cast(pa.int8()), inner))
        return pc.binary_join_element_wise(*parts, pa.scalar(b"", pa.large_binary()))
    if _is_bytes(ids.type):
        return ids
    ids = ids.cast(pa.int64(), safe=False) if pa.types.is_floating(ids.type) else ids
    width = ids.type.bit_width // 8
    data = np.frombuffer(ids.buffers()[1], np.uint8, len(ids) * width, ids.offset * width)
    sortable = data.reshape(-1, width)[:, ::-1].copy()
    sortable[:, 0] ^= 128
    return binaries(sortable.ravel(), np.arange(len(ids) + 1) * width)


def decode(encoded: pa.Array, kind: pa.DataType) -> pa.Array:
    """Undo :func:`encode`. The encoded ids must be an array of large binaries."""
    data, offsets = buffers(encoded)
    if pa.types.is_struct(kind):
        is_dst = from_numpy(data[offsets[:-1]] & 1).cast(pa.bool_())
        rest = np.delete(data[: offsets[-1]], offsets[:-1])
        inner = decode(binaries(rest, offsets - np.arange(len(offsets))), kind[1].type)
        return pa.StructArray.from_arrays([is_dst, inner], [field.name for field in kind])
    if _is_bytes(kind):
        is_text = kind in (pa.string(), pa.large_string())
        return (encoded.view(pa.large_string()) if is_text else encoded).cast(kind)
    if pa.types.is_floating(kind):
        return decode(encoded, pa.int64()).cast(kind, safe=False)
    plain = data[offsets[0] : offsets[-1]].reshape(-1, kind.bit_width // 8)[:, ::-1].copy()
    plain[:, -1] ^= 128
    return pa.Array.from_buffers(kind, len(encoded), [None, pa.py_buffer(plain)])


def _is_bytes(kind: pa.DataType) -> bool:
    return kind in (pa.string(), pa.binary(), pa.large_string(), pa.large_binary())


def to_records(keys: np.ndarray, encoded: pa.Array) -> np.ndarray:
    data, offsets = buffers(encoded)
    lengths = np.diff(offsets)
    segments = np.maximum(-(-lengths // _SEGMENT_BYTES), 1)
    records = np.zeros(segments.sum(), ID_BYTES.dtype)
    id_at = np.repeat(np.arange(len(keys)), segments)
    records["key"], records["length"] = keys[id_at], lengths[id_at]
    records["part"] = np.arange(len(records)) - (np.cumsum(segments) - segments)[id_at]
    destinations, used = _spans(records)
    copy_spans(
        data,
        offsets[id_at] + _SEGMENT_BYTES * records["part"],
        used,
        records.view(np.uint8),
        destinations,
    )
    if (lengths == 36).any():
        shorten_uuids(_as_rows(records), _HEADER_BYTES, records["length"], _DIGIT_VALUES)
    return records


def _as_rows(records: np.ndarray) -> np.ndarray:
    return records.view(np.uint8).reshape(len(records), -1)


def from_records(records: np.ndarray) -> tuple[np.ndarray, pa.Array]:
    """Return the keys and the encoded ids. The segments of each id must follow each other."""
    if (records["length"] < 0).any():
        records = records.view(np.uint8).copy().view(ID_BYTES.dtype)
        spell_uuids(_as_rows(records), _HEADER_BYTES, records["length"], _DIGITS)
    starts, used = _spans(records)
    data, offsets = np.empty(used.sum(), np.uint8), np.cumsum(used) - used
    copy_spans(read_only(records.view(np.uint8)), starts, used, data, offsets)
    is_first = records["part"] == 0
    return records["key"][is_first], binaries(data, np.append(offsets[is_first], len(data)))


def _spans(records: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return where each segment starts among the bytes of the records, and its length."""
    used = np.minimum(records["length"] - _SEGMENT_BYTES * records["part"], _SEGMENT_BYTES).astype(
        np.int64
    )
    return np.arange(len(records)) * ID_BYTES.dtype.itemsize + _HEADER_BYTES, used


def route(block: Block) -> None:
    """Send each record of ``ID_BYTES`` to the owner of its key."""
    records = block.get(ID_BYTES)
    shares = records["key"] % len(_SHARES)
    for share, topic in enumerate(_SHARES):
        own = records.compress(shares == share)
        block.send(topic, block.owners(own["key"]), own)


def keep_distinct(block: Block) -> None:
    """Keep one copy of each id that :func:`route` sent here, and report if two have one key."""
    kept = []
    for topic in _SHARES:
        records = block.take(topic)
        distinct, codes = factorize(records["key"] + (records["part"].astype(np.int64) << 2))
        kept.append(records.take(firsts(codes, len(distinct))))
        if not np.array_equal(kept[-1].take(codes).view(np.int64), records.view(np.int64)):
            block.report(SHARED_KEYS, [True])
    block.send_to_self(ID_BYTES, in_order(np.concatenate(kept)))
    block.report(KEPT, [sum(map(len, kept))])


def in_order(records: np.ndarray) -> np.ndarray:
    """Sort records by key, and then by segment."""
    if records["part"].any():
        records = records.take(rising_order(records["part"].astype(np.int64)))
    return records.take(rising_order(column(records, "key")))


def smallest(keys: np.ndarray, encoded: pa.Array) -> tuple[np.ndarray, pa.Array]:
    """Return the distinct keys in rising order, and the smallest encoded id that has each."""
    distinct, codes = factorize_sorted(keys)
    rows = np.empty(len(distinct), np.int64)
    rows[codes] = np.arange(len(codes))
    find_smallest(*buffers(encoded), codes, rows)
    return distinct, take(encoded, rows)
