"""Ids that are not whole numbers. Blocks know each by its *key*, a hash, and hold its *name*.

A name is the id as bytes that sort as the ids do. It travels in records of a fixed size, so the
JVM never handles ids one by one between reading the input and giving the result.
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
_HEAD, _PART = 16, 8 * _WORDS
_DIGITS = np.frombuffer(b"0123456789abcdef", np.uint8)
_VALUES = np.full(256, 16, np.uint8)
_VALUES[_DIGITS] = range(16)

ID_BYTES = Topic(
    "names",
    [("key", "i8"), ("length", "i4"), ("part", "i4"), *((f"{w}", "i8") for w in range(_WORDS))],
)
"""A name's bytes, in as many parts as it needs. A block keeps them in the order of its vertices.
A UUID in lower case has a length of -1 and only its 16 bytes, which halves what is shuffled."""
SHARED_KEYS = Topic("shared keys", "?")
KEPT = Topic("records of names", "i8")

_SHARES = [Topic(f"names {share}", ID_BYTES.dtype) for share in range(4)]  # unpacked one at a time


def encode(ids: pa.Array) -> pa.Array:
    """The ids have no nulls."""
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


def decode(names: pa.Array, kind: pa.DataType) -> pa.Array:
    """The reverse of :func:`encode`, for large binaries."""
    data, offsets = buffers(names)
    if pa.types.is_struct(kind):
        is_dst = from_numpy(data[offsets[:-1]] & 1).cast(pa.bool_())
        rest = np.delete(data[: offsets[-1]], offsets[:-1])
        inner = decode(binaries(rest, offsets - np.arange(len(offsets))), kind[1].type)
        return pa.StructArray.from_arrays([is_dst, inner], [field.name for field in kind])
    if _is_bytes(kind):
        is_text = kind in (pa.string(), pa.large_string())
        return (names.view(pa.large_string()) if is_text else names).cast(kind)
    if pa.types.is_floating(kind):
        return decode(names, pa.int64()).cast(kind, safe=False)
    plain = data[offsets[0] : offsets[-1]].reshape(-1, kind.bit_width // 8)[:, ::-1].copy()
    plain[:, -1] ^= 128
    return pa.Array.from_buffers(kind, len(names), [None, pa.py_buffer(plain)])


def _is_bytes(kind: pa.DataType) -> bool:
    return kind in (pa.string(), pa.binary(), pa.large_string(), pa.large_binary())


def to_records(keys: np.ndarray, names: pa.Array) -> np.ndarray:
    data, offsets = buffers(names)
    lengths = np.diff(offsets)
    parts = np.maximum(-(-lengths // _PART), 1)
    records, name = np.zeros(parts.sum(), ID_BYTES.dtype), np.repeat(np.arange(len(keys)), parts)
    records["key"], records["length"] = keys[name], lengths[name]
    records["part"] = np.arange(len(records)) - (np.cumsum(parts) - parts)[name]
    places, used = _spans(records)
    copy_spans(data, offsets[name] + _PART * records["part"], used, records.view(np.uint8), places)
    if (lengths == 36).any():
        shorten_uuids(_as_rows(records), _HEAD, records["length"], _VALUES)
    return records


def _as_rows(records: np.ndarray) -> np.ndarray:
    return records.view(np.uint8).reshape(len(records), -1)


def from_records(records: np.ndarray) -> tuple[np.ndarray, pa.Array]:
    """The keys and their names. The parts of each name must follow each other."""
    if (records["length"] < 0).any():
        records = records.view(np.uint8).copy().view(ID_BYTES.dtype)
        spell_uuids(_as_rows(records), _HEAD, records["length"], _DIGITS)
    starts, used = _spans(records)
    data, places = np.empty(used.sum(), np.uint8), np.cumsum(used) - used
    copy_spans(read_only(records.view(np.uint8)), starts, used, data, places)
    is_first = records["part"] == 0
    return records["key"][is_first], binaries(data, np.append(places[is_first], len(data)))


def _spans(records: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Where each part's bytes are among those of the records, and how many."""
    used = np.minimum(records["length"] - _PART * records["part"], _PART).astype(np.int64)
    return np.arange(len(records)) * ID_BYTES.dtype.itemsize + _HEAD, used


def route(block: Block) -> None:
    records = block.get(ID_BYTES)
    shares = records["key"] % len(_SHARES)
    for share, topic in enumerate(_SHARES):
        own = records.compress(shares == share)
        block.send(topic, block.owners(own["key"]), own)


def keep_distinct(block: Block) -> None:
    """At the owners. They report if two names have one key."""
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
    """By key, and then by part."""
    if records["part"].any():
        records = records.take(rising_order(records["part"].astype(np.int64)))
    return records.take(rising_order(column(records, "key")))


def smallest(groups: np.ndarray, names: pa.Array) -> tuple[np.ndarray, pa.Array]:
    """The distinct groups in rising order, and the smallest name in each."""
    distinct, codes = factorize_sorted(groups)
    rows = np.empty(len(distinct), np.int64)
    rows[codes] = np.arange(len(codes))
    find_smallest(*buffers(names), codes, rows)
    return distinct, take(names, rows)
