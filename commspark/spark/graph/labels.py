"""Stores labels between stages, as a *map* from id to label.

Each entry is at its id's *owner*, the block that the id hashes to.

An id that a map lacks is its own label. So isolated vertices, which coarser levels leave out, keep
their labels.

``spark/__init__.py`` defines *block*, *level* and *chain*.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa
from pyspark.sql import DataFrame

from commspark.core.columns import to_numpy
from commspark.kernels.arrays import factorize, inverse
from commspark.kernels.rng import hashes
from commspark.spark.graph.blocks import LABELS, own_ids
from commspark.spark.graph.level import Level
from commspark.spark.runtime.dataflow import SCHEMA, BlockTable, Chain, Runtime
from commspark.spark.runtime.messages import Block, Topic
from commspark.spark.runtime.worker import map_in_arrow

MAP = Topic("map", [("id", "i8"), ("label", "i8")])

_READ = Topic("read", [("entries", "i8"), ("digest", "i8")])
_ASKED = Topic("asked", "i4", state=True)
_QUESTIONS = Topic("questions", [("id", "i8"), ("block", "u2")])
_HELD_QUESTIONS = Topic("held questions", _QUESTIONS.dtype, state=True)
_ANSWERS = Topic("answers", "i8")


def find(entries: np.ndarray, ids: np.ndarray) -> np.ndarray:
    """Return each id's position among the entries of a map, or -1."""
    codes = factorize(np.append(entries["id"], ids))[1][len(entries) :]
    return np.where(codes < len(entries), codes, -1)


def look_up(entries: np.ndarray, ids: np.ndarray, default: Any = None) -> np.ndarray:
    """Return the label that a map's entries give each id, or else ``default`` or the id itself."""
    if np.array_equal(entries["id"], ids):  # as a block's own map is
        return entries["label"].copy()
    at = find(entries, ids)
    return np.where(at < 0, ids if default is None else default, np.append(entries["label"], 0)[at])


def send_map(block: Block, ids: np.ndarray, labels: np.ndarray) -> None:
    block.send(MAP, block.owners(ids), MAP.of(id=ids, label=labels))


def from_frame(runtime: Runtime, rows: DataFrame) -> BlockTable:
    """Store a table of two int64 columns, ids and labels, as a map."""
    chunks = map_in_arrow(rows, partial(_to_map, runtime.blocks), SCHEMA)
    return runtime.store_unrecorded("reading labels", lambda: chunks, reports=True)


def count_and_digest(table: BlockTable) -> tuple[int, int]:
    """Return how many entries :func:`from_frame` read, and a hash that ignores their order."""
    report = table.report(_READ)
    return int(report["entries"].sum()), int(report["digest"].sum())


def _to_map(blocks: int, batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
    entries, digest = 0, np.zeros(1, np.int64)
    for batch in batches:
        block, (ids, labels) = Block(0, blocks, {}), (to_numpy(c).copy() for c in batch.columns)
        send_map(block, ids, labels)
        yield from block.outgoing()
        entries += len(ids)
        digest += hashes(8, hashes(8, ids) + labels).sum()
    block = Block(0, blocks, {})
    block.report(_READ, _READ.of(digest=digest, entries=entries))
    yield from block.outgoing()


def load(chain: Chain, level: Level, labels: BlockTable | None) -> Chain:
    """Add a step that gives the level's vertices these labels. Without any, each is alone."""
    return chain.do(_load, level.ids, labels)


def load_and_drop(level: Level, labels: BlockTable) -> Chain:
    """Return a new chain that starts from these labels, and drops their table once it has run."""
    return load(level.chain("moving"), level, labels).dropping(labels)


def save(chain: Chain, level: Level) -> BlockTable:
    """Finish a chain, and return its labels as a stored map."""
    return chain.do(send_as_map, level.ids).finish().only(MAP)


def _load(block: Block) -> None:
    block.put(LABELS, look_up(block.take(MAP), own_ids(block)))


def send_as_map(block: Block) -> None:
    block.send_to_self(MAP, MAP.of(id=own_ids(block), label=block.take(LABELS)))


def project(chain: Chain, coarser: BlockTable) -> Chain:
    """Add the stages that replace each label by its entry in the map ``coarser``."""
    return chain.do(ask).exchange().do(hold).do(answer, coarser).exchange().do(apply)


def compose(level: Level, finer: BlockTable, coarser: BlockTable) -> Chain:
    """Return a new chain that labels the vertices by one map and then the other, and drops both."""
    return project(load_and_drop(level, finer), coarser).dropping(coarser)


def ask(block: Block) -> None:
    """Ask each label's owner for its new label. ``hold``, ``answer`` and ``apply`` follow."""
    distinct, codes = factorize(block.take(LABELS))
    order = block.send(
        _QUESTIONS, block.owners(distinct), _QUESTIONS.of(id=distinct, block=block.index)
    )
    block.put(_ASKED, inverse(order)[codes])


def hold(block: Block) -> None:
    """Keep the questions as state, for ``answer`` in this stage or a later one."""
    block.put(_HELD_QUESTIONS, block.take(_QUESTIONS))


def answer(block: Block) -> None:
    questions = block.take(_HELD_QUESTIONS)
    block.send(_ANSWERS, questions["block"], look_up(block.take(MAP), questions["id"]))


def apply(block: Block) -> None:
    block.put(LABELS, block.get(_ANSWERS)[block.take(_ASKED)])
