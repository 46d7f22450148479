"""Packs records into as few bits as their values need, without loss.

A *frame* is a count of records, then each of their fields in turn, and then a word of zeros. A
field is its width in bits, its shift, its form, its least value, and ``(value - least) >> shift``
for each record. A frame needs no other, so any frames can be concatenated. The byte order is
little-endian.

The *form* says how floats became integers. A field takes the first form that suits all its values:
the integers that they equal; hundredths or ten-thousandths, followed by a second field with how far
their bits are from those; or their raw bits.
"""

from __future__ import annotations

import functools
from typing import Any

import numpy as np

from commspark.kernels.arrays import read_only
from commspark.kernels.jit import inlined, instruction, kernel

_FRAME_BYTES = 6144  # before packing
_COUNT_BYTES, _HEADER_BYTES = 2, 11
_END_BYTES = 8  # so that a whole word can be read from the last value
_BITS, _WHOLE, _HUNDREDTHS, _TEN_THOUSANDTHS = range(4)  # the forms
_WIDEST = 56  # bits that fit a word at any offset in a byte. Wider values take whole words


def pack(
    records: np.ndarray, lengths: np.ndarray, chunk_bytes: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Pack consecutive runs of records into chunks of whole frames, each about ``chunk_bytes``.

    Return the bytes, the bounds of the chunks, and the number of chunks of each run.
    """
    fields, stride = _fields(records.dtype), records.dtype.itemsize
    per_frame = _FRAME_BYTES // stride
    frames = len(records) // per_frame + np.count_nonzero(lengths)
    headers = frames * (_COUNT_BYTES + 2 * (_HEADER_BYTES + 1) * len(fields) + _END_BYTES)
    out, bounds = np.empty(records.nbytes + headers, np.uint8), np.zeros(frames + 1, np.int64)
    data = read_only(records.view(np.uint8))
    chunks = _pack(data, fields, stride, lengths, per_frame, chunk_bytes, out, bounds)
    return out[: bounds[chunks.sum()]], bounds[: chunks.sum() + 1], chunks


def unpack(frames: np.ndarray, dtype: np.dtype) -> np.ndarray:
    frames, fields = read_only(frames), _fields(dtype)
    records = np.empty(_count_records(frames, len(fields)), dtype)
    _unpack(frames, fields, dtype.itemsize, records.view(np.uint8))
    return records


@functools.cache
def _fields(dtype: np.dtype) -> np.ndarray:
    """Return the offset and size of each field. The size of a float is negated."""
    fields = [field[:2] for field in dtype.fields.values()] if dtype.fields else [(dtype, 0)]
    return np.array([(at, kind.itemsize * (-1 if kind.kind == "f" else 1)) for kind, at in fields])


@instruction
def load(_: Any, data: Any, at: Any, kind: Any) -> Any:
    """Read a value of any type from any offset of a byte array, in a kernel."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_pointer(context, builder, signature, arguments), align=1)

    return kind.instance_type(data, at, kind), build


@instruction
def _store(_: Any, data: Any, at: Any, value: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(arguments[2], _pointer(context, builder, signature, arguments), align=1)
        return arguments[2]

    return value(data, at, value), build


def _pointer(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    array = context.make_array(signature.args[0])(context, builder, arguments[0])
    kind = context.get_data_type(signature.return_type)
    return builder.bitcast(builder.gep(array.data, [arguments[1]]), kind.as_pointer())


@inlined
def _read_integers(data: np.ndarray, at: int, stride: int, size: int, values: np.ndarray) -> None:
    if size == 8:
        for i in range(len(values)):
            values[i] = load(data, at + i * stride, np.int64)
    elif size == 4:
        for i in range(len(values)):
            values[i] = load(data, at + i * stride, np.int32)
    elif size == 2:
        for i in range(len(values)):
            values[i] = load(data, at + i * stride, np.uint16)
    else:
        for i in range(len(values)):
            values[i] = load(data, at + i * stride, np.uint8)


@inlined
def _write_integers(data: np.ndarray, at: int, stride: int, size: int, values: np.ndarray) -> None:
    if size == 8:
        for i in range(len(values)):
            _store(data, at + i * stride, values[i])
    elif size == 4:
        for i in range(len(values)):
            _store(data, at + i * stride, np.int32(values[i]))
    elif size == 2:
        for i in range(len(values)):
            _store(data, at + i * stride, np.uint16(values[i]))
    else:
        for i in range(len(values)):
            _store(data, at + i * stride, np.uint8(values[i]))


@inlined
def _read_whole(data: np.ndarray, at: int, stride: int, size: int, values: np.ndarray) -> bool:
    """Read floats as integers, unless one of them would not come back bit for bit."""
    for i in range(len(values)):
        offset = at + i * stride
        number = load(data, offset, np.float64) if size == 8 else load(data, offset, np.float32)
        if not abs(number) < 2.0**53:
            return False
        values[i] = np.int64(number)
        if values[i] != number or (number == 0 and np.signbit(number)):
            return False
    return True


@inlined
def _write_whole(data: np.ndarray, at: int, stride: int, size: int, values: np.ndarray) -> None:
    if size == 8:
        for i in range(len(values)):
            _store(data, at + i * stride, np.float64(values[i]))
    else:
        for i in range(len(values)):
            _store(data, at + i * stride, np.float32(values[i]))


@inlined
def _decimal_bits(units: int, form: int) -> np.int64:
    return np.float64(units / (100.0 if form == _HUNDREDTHS else 10_000.0)).view(np.int64)


@inlined
def _read_decimals(
    data: np.ndarray, at: int, stride: int, form: int, values: np.ndarray, errors: np.ndarray
) -> bool:
    """Read doubles as hundredths or ten-thousandths, unless one is far from any such number."""
    for i in range(len(values)):
        units = load(data, at + i * stride, np.float64) * (100 if form == _HUNDREDTHS else 10_000)
        if not abs(units) < 2.0**36:
            return False
        values[i] = np.int64(np.rint(units))
        errors[i] = load(data, at + i * stride, np.int64) - _decimal_bits(values[i], form)
        if not -(2**16) < errors[i] < 2**16:
            return False
    return True


@kernel
def _write_field(values: np.ndarray, form: int, out: np.ndarray, at: int) -> int:
    """Write one field of a frame, and return where it ends."""
    least = most = values[0]
    differing = 0
    for i in range(len(values)):
        least, most = min(least, values[i]), max(most, values[i])
        differing |= values[i] ^ values[0]
    shift = bits = 0
    while differing and not differing >> shift & 1:
        shift += 1
    span = (np.uint64(most) - np.uint64(least)) >> np.uint64(shift)
    while bits < 64 and span >> np.uint64(bits):
        bits += 1
    bits = bits if bits <= _WIDEST else 64
    out[at], out[at + 1], out[at + 2] = bits, shift, form
    _store(out, at + 3, least)
    at += _HEADER_BYTES
    if bits == 64:
        for i in range(len(values)):
            _store(out, at + 8 * i, values[i])
    elif bits:
        word, filled, offset = np.uint64(0), 0, at
        for i in range(len(values)):
            above = np.uint64(values[i]) - np.uint64(least)
            word |= above >> np.uint64(shift) << np.uint64(filled)
            filled += bits
            _store(out, offset, word)
            offset += filled >> 3
            word >>= np.uint64(filled & ~7)
            filled &= 7
    return at + (len(values) * bits + 7) // 8


@inlined
def _record_count(frames: np.ndarray, frame: int) -> np.int64:
    return np.int64(load(frames, frame, np.uint16))


@inlined
def _bits(frames: np.ndarray, field: int) -> np.int64:
    return np.int64(frames[field])


@kernel
def _read_field(frames: np.ndarray, at: int, values: np.ndarray) -> int:
    """Read one field of a frame, and return where it ends."""
    bits, shift = _bits(frames, at), np.uint64(frames[at + 1])
    least = load(frames, at + 3, np.uint64)
    at += _HEADER_BYTES
    if bits == 64:
        _read_integers(frames, at, 8, 8, values)
    else:
        mask, bit = (np.uint64(1) << np.uint64(bits)) - np.uint64(1), 8 * at
        for i in range(len(values)):
            value = load(frames, bit >> 3, np.uint64) >> np.uint64(bit & 7) & mask
            values[i] = np.int64(least + (value << shift))
            bit += bits
    return at + (len(values) * bits + 7) // 8


@kernel
def _pack(
    data: np.ndarray,
    fields: np.ndarray,
    stride: int,
    lengths: np.ndarray,
    per_frame: int,
    chunk_bytes: int,
    out: np.ndarray,
    bounds: np.ndarray,
) -> np.ndarray:
    chunks, room = np.zeros(len(lengths), np.int64), np.empty(2 * per_frame, np.int64)
    first = at = chunk = 0
    for run in range(len(lengths)):
        left = lengths[run]
        while left:
            values = room[: min(left, per_frame)]
            errors = room[per_frame : per_frame + len(values)]
            _store(out, at, np.uint16(len(values)))
            at += _COUNT_BYTES
            for field in range(len(fields)):
                start, size = first * stride + fields[field, 0], fields[field, 1]
                form = np.int64(size < 0 and _read_whole(data, start, stride, -size, values))
                for decimal in range(_HUNDREDTHS, _TEN_THOUSANDTHS + 1):
                    if size == -8 and form == _BITS:
                        form = decimal * _read_decimals(
                            data, start, stride, decimal, values, errors
                        )
                if form == _BITS:
                    _read_integers(data, start, stride, abs(size), values)
                at = _write_field(values, form, out, at)
                if form > _WHOLE:
                    at = _write_field(errors, form, out, at)
            _store(out, at, np.int64(0))
            at += _END_BYTES
            first += len(values)
            left -= len(values)
            if not left or at - bounds[chunk] >= chunk_bytes:
                chunk += 1
                bounds[chunk] = at
                chunks[run] += 1
    return chunks


@kernel
def _count_records(frames: np.ndarray, fields: int) -> int:
    at = records = 0
    while at < len(frames):
        count = _record_count(frames, at)
        at += _COUNT_BYTES
        for _field in range(fields):
            for _part in range(1 + (frames[at + 2] > _WHOLE)):
                at += _HEADER_BYTES + (count * _bits(frames, at) + 7) // 8
        at += _END_BYTES
        records += count
    return records


@kernel
def _unpack(frames: np.ndarray, fields: np.ndarray, stride: int, data: np.ndarray) -> None:
    room = np.empty(2 * _FRAME_BYTES, np.int64)
    first = at = 0
    while at < len(frames):
        values = room[: _record_count(frames, at)]
        at += _COUNT_BYTES
        for field in range(len(fields)):
            start, size = first * stride + fields[field, 0], abs(fields[field, 1])
            form = frames[at + 2]
            at = _read_field(frames, at, values)
            if form > _WHOLE:
                errors = room[_FRAME_BYTES : _FRAME_BYTES + len(values)]
                at = _read_field(frames, at, errors)
                for i in range(len(values)):
                    values[i] = _decimal_bits(values[i], form) + errors[i]
            if form == _WHOLE:
                _write_whole(data, start, stride, size, values)
            else:
                _write_integers(data, start, stride, size, values)
        at += _END_BYTES
        first += len(values)
