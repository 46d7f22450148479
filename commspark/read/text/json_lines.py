"""Reads JSON Lines with pyarrow. A block that pyarrow cannot take is read line by line."""

from __future__ import annotations

import json
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

import pyarrow as pa

from commspark.core.columns import table_of
from commspark.core.ids.parsing import empty_table, lengths, typed_table
from commspark.errors import InputError, quoted_briefly
from commspark.read.columns.choice import choose
from commspark.read.columns.names import (
    EDGES,
    Columns,
    Roles,
    columns_in_order,
    cure_for_empty_cell,
    describe,
    may_be_null,
    position,
)
from commspark.read.columns.values import SAMPLE_ROWS
from commspark.read.fileset import Part
from commspark.read.options import ReadOptions
from commspark.read.text.lines import Block, blocks, in_parallel


@dataclass(frozen=True)
class JsonLayout:
    """The field names of a JSON Lines file, and which of them are read."""

    names: tuple[str, ...]
    columns: Columns
    text_roles: frozenset[str] = frozenset()
    """The roles whose first value is a JSON string. They stay text, even if all are digits."""
    ends_may_be_empty: bool = False
    """Whether a row that lacks an end is read, with a null there, rather than refused."""
    holds_pairs: bool = False
    """Whether the rows are those of ``must_link`` or ``cannot_link``, which have no weights."""

    def __str__(self) -> str:
        return describe(self.columns, self.names, self.holds_pairs)


def sniff(part: Part, roles: Roles, options: ReadOptions) -> JsonLayout:
    block = next(blocks(part, options.encoding, quiet=True), Block(b"", 1, 0))
    records = [record for _, record in _records(block, part.path, SAMPLE_ROWS)]
    if not records:
        columns = columns_in_order(roles, options)
        return JsonLayout(tuple(columns), columns)
    names = tuple(dict.fromkeys(name for record in records for name in record))
    missing = [x for x in options.values if position(x, names) is None]
    names += _names_further_down(part, options, missing)
    rows = ([str(record.get(name, "")) for name in names] for record in records)
    columns = choose(names, roles, options, part.path, lambda: list(rows))
    text = set()
    for role in columns.keys() - {"weight"}:
        values = (record.get(names[columns[role]]) for record in records)
        if isinstance(next((value for value in values if value not in (None, "")), None), str):
            text.add(role)
    return JsonLayout(names, columns, frozenset(text), options.skip_empty_ids, options.holds_pairs)


def _names_further_down(part: Part, options: ReadOptions, names: list[str]) -> tuple[str, ...]:
    """Return those of the names that a part has anywhere. Spark writes no key for a null."""
    if not names:
        return ()
    sought = {name: json.dumps(name, ensure_ascii=False).encode() for name in names}
    for block in blocks(part, options.encoding, quiet=True):
        sought = {
            name: text
            for name, text in sought.items()
            if not re.search(re.escape(text) + rb"\s*:", block.data)
        }
        if not sought:
            break
    return tuple(name for name in names if name not in sought)


def read_batches(parts: list[Part], layout: JsonLayout, encoding: str | None) -> Iterator[pa.Table]:
    yield empty_table(layout.columns)
    for part in parts:
        yield from in_parallel(partial(parse, layout, part.path), blocks(part, encoding))


def parse(layout: JsonLayout, path: str, block: Block) -> pa.Table:
    """Return a block's rows, or raise an error that names the first bad line."""
    from pyarrow import json as arrow_json

    keys = {role: layout.names[at] for role, at in layout.columns.items()}
    types = {role: pa.string() if role in layout.text_roles else pa.int64() for role in keys}
    types["weight"] = pa.float64()
    with suppress(pa.ArrowInvalid, UnicodeError):
        table = arrow_json.read_json(
            pa.BufferReader(block.data),
            arrow_json.ReadOptions(use_threads=False, block_size=len(block.data) + 1),
            arrow_json.ParseOptions(
                pa.schema({key: types[role] for role, key in keys.items()}),
                unexpected_field_behavior="ignore",
            ),
        )
        if len(table) == block.lines and not any(column.null_count for column in table.columns):
            found = {role: pa.concat_arrays(table[key].chunks) for role, key in keys.items()}
            if all(lengths(found[role]).all() for role in layout.text_roles):
                return table_of(**found)
    values: dict[str, list[Any]] = {role: [] for role in keys}
    for where, record in _records(block, path):
        if layout.ends_may_be_empty and any(record.get(keys[end]) in (None, "") for end in EDGES):
            row = {role: 0.0 if role == "weight" else "" for role in keys}  # it will be left out
        else:
            row = {
                x: _value(record.get(key), x, f"{where}: {quoted_briefly(key)}")
                for x, key in keys.items()
            }
        for role, value in row.items():
            values[role].append(value)
    return typed_table(values, layout.text_roles)


def _records(block: Block, path: str, limit: int | None = None) -> Iterator[tuple[str, Any]]:
    """Yield each line's file and number, as text for messages, and its JSON object."""
    for number, line in enumerate(block.data.split(b"\n")[:limit], block.line):
        if not line.strip():
            continue
        try:
            record = json.loads(line.decode())
        except (ValueError, RecursionError):
            record = None
        if not isinstance(record, dict):
            raise InputError(
                f"{path}, line {number}: {quoted_briefly(line.decode())} is not a JSON object. "
                'Give one on each line, such as {"src": 1, "dst": 2}.'
            )
        yield f"{path}, line {number}", record


def _value(value: Any, role: str, where: str) -> Any:
    if may_be_null(role) and not isinstance(value, (list, dict)):
        return "" if value is None else value if isinstance(value, str) else json.dumps(value)
    if value is None or value == "":
        cure = cure_for_empty_cell(role)
        raise InputError(f"{where} is missing or null. Fill it in, or {cure}")
    if role != "weight" and type(value) in (int, str):
        return str(value)
    if role == "weight" and type(value) in (int, float, str, bool):
        with suppress(ValueError, OverflowError):
            return float(value)
    wanted = "a number" if role == "weight" else "text or a whole number"
    raise InputError(f"{where} is {quoted_briefly(str(value))}. It must be {wanted}.")
