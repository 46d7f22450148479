"""Brings a warm start's previous membership to the blocks, and counts its overlaps with a new one.

``core.membership`` and ``core.stable_ids`` can do all this with joins, for ids and labels of any
type. But Spark takes longer to join a table of text ids than to search the graph. So the usual
membership, with the graph's own type of id and integer labels, is matched in the blocks by *key*:
the int64 that stands for an id on Spark.

``spark/__init__.py`` defines *block*, *level* and *chain*.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from pyspark.sql import functions as F
from pyspark.sql import types as T

from commspark.core.membership import ID_CEILING, Membership
from commspark.core.stable_ids import PREVIOUS_MEMBERSHIP
from commspark.core.table_protocol import Table
from commspark.kernels.arrays import factorize, firsts, sums
from commspark.kernels.rng import hashes
from commspark.kernels.rule_marks import first_alike
from commspark.spark.graph import labels
from commspark.spark.graph.blocks import LABELS, own_ids
from commspark.spark.graph.level import Level
from commspark.spark.graph.pack import PackedGraph
from commspark.spark.runtime.dataflow import BlockTable, as_messages
from commspark.spark.runtime.messages import Block, Topic, column

OVERLAPS = Topic(
    "overlaps",
    [("earlier", "i8"), ("label", "i8"), ("was", "?"), ("is", "?"), ("vertices", "i8")],
)
"""The number of vertices in each pair of a previous community, ``earlier``, and a new ``label``.
``was`` is false for new vertices, and ``is`` is false for those that have vanished."""
OVERLAP_COUNT = Topic("number of overlaps", "i8")

_ROWS = Topic("earlier rows", [("id", "i8"), ("label", "i8"), ("earlier", "i8")])
_PREVIOUS = Topic("earlier communities", [("id", "i8"), ("earlier", "i8")])
_MATCHED = Topic("matched", [("ids", "i8"), ("known", "i8"), ("conflicts", "i8")])


class MatchedMembership(NamedTuple):
    """A previous membership, with each row in the block that owns its id."""

    membership: Membership
    shared_vertices: int  # how many of the graph's vertices it has
    table: BlockTable  # a map to the hashes of its communities, with the communities beside it


def match_by_key(graph: PackedGraph, table: Table) -> MatchedMembership | None:
    """Bring a previous membership to the blocks.

    Return None if it is not of the usual kind, or has a fault, which ``core.membership`` then
    names.
    """
    ids, own = table.kind("id").family, graph.keys.id_type
    is_alike = isinstance(own, T.StringType if ids == "text" else T.IntegralType)
    is_usual = is_alike and ids in ("text", "integer") and len(table.names) == 2
    if not (is_usual and table.kind("community").family == "integer"):
        return None
    community = table.as_integer("community")
    totals = table.aggregate(
        empty=("count_if", ~(table.is_present("id") & table.is_present("community"))),
        largest=("max", table.when(community < ID_CEILING, community)),
    )
    if totals["empty"]:
        return None
    level = graph.level
    rows = table.native.select(graph.keys.of(F.col("id")), F.xxhash64(community), community)
    sent = as_messages(rows.toDF("id", "label", "earlier"), level.runtime.blocks, _send_rows)
    kept = level.chain("reading labels").do(_keep_distinct, level.ids, sent).finish_unrecorded(True)
    count, known, conflicts = map(sum, zip(*kept.report(_MATCHED).tolist()))
    if conflicts:
        kept.drop()
        return None
    return MatchedMembership(
        Membership(PREVIOUS_MEMBERSHIP, table, count, totals["largest"]), known, kept
    )


def _send_rows(block: Block, ids: np.ndarray, hashed: np.ndarray, previous: np.ndarray) -> None:
    block.send(_ROWS, block.owners(ids), _ROWS.of(id=ids, label=hashed, earlier=previous))


def _keep_distinct(block: Block) -> None:
    rows = block.take(_ROWS)
    first = first_alike(column(rows, "id"))
    conflicts = np.count_nonzero(rows["earlier"] != rows["earlier"][first])
    rows = rows[first == np.arange(len(rows))]
    block.send_to_self(labels.MAP, labels.MAP.of(id=rows["id"], label=rows["label"]))
    block.send_to_self(_PREVIOUS, _PREVIOUS.of(id=rows["id"], earlier=rows["earlier"]))
    known = np.count_nonzero(labels.find(rows, own_ids(block)) >= 0)
    block.report(_MATCHED, [(len(rows), known, conflicts)])


def count_overlaps(level: Level, found: BlockTable, previous: MatchedMembership) -> BlockTable:
    """Return a table of ``OVERLAPS`` between the previous communities and the map ``found``."""
    chain = labels.load(level.chain("comparing communities"), level, found)
    chain.do(_send_overlaps, previous.table.only(_PREVIOUS)).exchange()
    return chain.do(_keep_overlaps).finish_unrecorded(True)


def with_community_ids(overlaps: Table, community_ids: Table) -> Table:
    """Return ``OVERLAPS`` as ``core.stable_ids`` takes them, given each label's ``community``."""
    previous = overlaps.when(overlaps["was"] > 0, overlaps["earlier"])
    overlaps = overlaps.select("label", "is", "vertices", earlier=previous)
    gone = overlaps.where(overlaps["is"] == 0).select("earlier", "vertices")
    present = overlaps.where(overlaps["is"] > 0).join(community_ids, "label")
    return present.select("earlier", "community", "vertices").union(gone)


def _send_overlaps(block: Block) -> None:
    entries = block.take(_PREVIOUS)
    previous, at = entries["earlier"], labels.find(entries, own_ids(block))
    is_gone = np.bincount(at + 1, minlength=len(entries) + 1)[1:] == 0
    present = {"label": block.take(LABELS), "was": at >= 0, "is": True, "vertices": 1}
    gone = {"label": 0, "was": True, "is": False, "vertices": 1}
    both = (
        OVERLAPS.of(earlier=np.append(previous, 0)[at], **present),
        OVERLAPS.of(earlier=previous[is_gone], **gone),
    )
    overlaps = _added_up(np.concatenate(both))
    owners = block.owners(hashes(16, column(overlaps, "earlier")) + overlaps["label"])
    block.send(OVERLAPS, owners, overlaps)


def _keep_overlaps(block: Block) -> None:
    overlaps = _added_up(block.take(OVERLAPS))
    block.send_to_self(OVERLAPS, overlaps)
    block.report(OVERLAP_COUNT, [len(overlaps)])


def _added_up(overlaps: np.ndarray) -> np.ndarray:
    """Return one record for each pair of communities, with the sum of its vertices."""
    one, other = (factorize(overlaps[name])[1].astype(np.int64) for name in ("earlier", "label"))
    distinct, codes = factorize((2 * one + overlaps["was"]) << 32 | (2 * other + overlaps["is"]))
    found = overlaps[firsts(codes, len(distinct))]
    found["vertices"] = sums(codes, overlaps["vertices"], len(distinct))
    return found
