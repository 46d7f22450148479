"""A block's share of one level, and how it tells other blocks about its vertices.

Each edge is two *arcs*, one from each end, and a vertex's *row* is the arcs that start at it.

A block has a *slot* for each of its own vertices, in order of id, and then one for each *ghost*: a
neighbour that another block holds, in order of block and id. Both sides derive that order from the
edges alone, so a message about vertices needs no ids. To *publish* is to send such messages to the
*readers*: the blocks that have ghosts of the vertices.

A *hub* has so many neighbours that no block may hold its row. An edge to a hub is stored once, in
the row of its other end, so the hub's edges are spread over all blocks. A hub's own row has only
other hubs. Every block has a slot for every hub.

``spark/__init__.py`` defines *block* and *level*.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from commspark.kernels.arrays import factorize, look_up
from commspark.kernels.graph import Graph
from commspark.kernels.messages import address, locate
from commspark.spark.runtime.messages import Block, Topic, column

# What is not yet packed into blocks: edges, edges of weight 1, and vertices that may have no edge.
EDGES = Topic("edges", [("src", "i8"), ("dst", "i8"), ("weight", "f8")])
UNIT_EDGES = Topic("unit edges", [("src", "i8"), ("dst", "i8")])
IDS = Topic("ids", [("id", "i8")])

# The arrays of a packed block.
OWN_IDS = Topic("own ids", "i8")
VERTICES = Topic(
    "vertices",
    [("degree", "f8"), ("loop", "f8"), ("size", "f8"), ("hub", "?")]
    + [("row", "i4"), ("neighbours", "i8")]  # the length of its row; a hub has more neighbours
    + [("outgoing", "f8"), ("dictated", "?")],  # see ``Graph`` and ``core.evidence``
)
CARRIED = Topic("carried", "f8")  # on a coarser level: ``Graph.carried``, array after array
READERS = Topic("readers", "u1")  # which block has a ghost of which vertex: see address()
TARGETS = Topic("targets", "i4")
WEIGHTS = Topic("weights", "f8")
PALETTE_INDEX = Topic("shades", "u2")  # replaces WEIGHTS: each arc's position in the palette
PALETTE = Topic("palette", "f8")  # a few values that stand for the weights
DIRECTIONS = Topic("directions", [("forward", "f8"), ("backward", "f8")])  # an arc's two weights
HUB_SLOTS = Topic("hub slots", "i4")
HUB_BLOCKS = Topic("hub owners", "i4")  # the block that each hub lies in

PRIOR = Topic("prior", "i8")  # the community that each vertex starts from on a later V-cycle
ALLOWED_ARCS = Topic("allowed arcs", "u1")  # a bit for each: whether it stays in a prior community
INERTIA = Topic("inertia", "f8")  # the gain that each vertex's move must exceed

LABELS = Topic("labels", "i8", state=True)
SLOT_CODES = Topic("slot codes", "i4")  # ``Slots.codes``, for a later step of the same stage
LABEL = Topic("label", [("label", "i8")])

_HEADER = Topic("header", [("positions", "i8"), ("entries", "i8")])
_POSITIONS = Topic("positions", "i4")
_FEW_ENTRIES = 0.5  # for each vertex. With more, repeating entries is cheaper than positions


def own_ids(block: Block) -> np.ndarray:
    return block.get(OWN_IDS)


def vertex_numbers(block: Block) -> np.ndarray:
    """Return a small number for each vertex of the block, unique within the level."""
    return np.arange(len(block.get(VERTICES))) * block.count + block.index


def has_neighbours(vertices: np.ndarray) -> np.ndarray:
    return (vertices["row"] > 0) | vertices["hub"]


def graph_of(block: Block) -> Graph:
    """Return the block's rows as a graph, whose targets are slots."""
    vertices = block.get(VERTICES)
    indptr = np.zeros(len(vertices) + 1, np.int64)
    np.cumsum(vertices["row"], out=indptr[1:])
    degree, loops, size = (column(vertices, name) for name in ("degree", "loop", "size"))
    carried = tuple(block.get(CARRIED).reshape(-1, max(len(vertices), 1)))
    if len(block.get(PALETTE_INDEX)):
        block.put(WEIGHTS, block.get(PALETTE)[block.take(PALETTE_INDEX)])
    arcs = indptr, block.get(TARGETS), block.get(WEIGHTS)
    return Graph(*arcs, degree, loops, size, carried, column(vertices, "outgoing"))


def one_sided(block: Block, graph: Graph) -> np.ndarray:
    """Flag the arcs whose reverse is stored nowhere: those from a non-hub to a hub."""
    hubs = block.get(HUB_SLOTS)
    if not len(hubs):
        return np.zeros(len(graph.targets), np.bool_)
    is_hub = np.zeros(max(hubs.max(), graph.targets.max(initial=0), graph.n) + 1, np.bool_)
    is_hub[hubs] = True
    return is_hub[graph.targets] & ~is_hub[graph.sources()]


def doubled(graph: Graph, arcs: np.ndarray) -> Graph:
    """Return the graph with the flagged arcs' weights doubled, for their missing reverses."""
    return graph._replace(weights=graph.arc_weights() * (1 + arcs)) if arcs.any() else graph


def unpack_bits(packed: np.ndarray, count: int) -> np.ndarray:
    return np.unpackbits(packed, count=count).view(np.bool_)


def publish(block: Block, topic: Topic, entries: np.ndarray, codes: np.ndarray) -> None:
    """Tell every block with a slot for vertex v, this one too, that v has ``entries[codes[v]]``."""
    once = len(entries) < _FEW_ENTRIES * len(codes)
    positions, needed, counts = address(block.get(READERS), codes, len(entries), block.count, once)
    readers = np.flatnonzero(counts[:, 1])
    position_counts, entry_counts = counts[readers, 0], counts[readers, 1]
    headers = _HEADER.of(positions=position_counts, entries=entry_counts)
    block.send_runs(_HEADER, readers, np.ones(len(readers)), headers)
    block.send_runs(_POSITIONS, readers, position_counts, positions)
    block.send_runs(topic, readers, entry_counts, entries.take(needed))
    block.send_to_self(_own(topic), entries)
    block.send_to_self(_own(_POSITIONS), codes)


def published(block: Block, topic: Topic) -> tuple[np.ndarray, np.ndarray]:
    """Take what was published: the entries, the block's own first, and each slot's position."""
    own, codes = block.take(_own(topic)), block.take(_own(_POSITIONS))
    counts = block.take(_HEADER).view(np.int64).reshape(-1, 2)
    positions = np.empty(len(codes) + np.maximum(*counts.T).sum(), np.int32)
    positions[: len(codes)] = codes
    locate(counts, block.take(_POSITIONS), len(own), positions[len(codes) :])
    entries = np.concatenate([own.view(np.uint8), block.take(topic).view(np.uint8)])
    return entries.view(topic.dtype), positions


def _own(topic: Topic) -> Topic:
    return Topic(f"own {topic.code}", topic.dtype)


class Slots(NamedTuple):
    """The community of each slot: slot s has the label ``distinct[codes[s]]``.

    The labels of the block's own vertices come first in ``distinct``.
    """

    distinct: np.ndarray
    codes: np.ndarray


def publish_values(block: Block, values: np.ndarray) -> None:
    """Publish an int64 for each vertex. The next stage reads them with ``published_values``."""
    distinct, codes = factorize(values)
    publish(block, LABEL, LABEL.of(label=distinct), codes)


def publish_labels(block: Block) -> None:
    publish_values(block, block.get(LABELS))


def published_values(block: Block) -> Slots:
    entries, positions = published(block, LABEL)
    distinct, codes = factorize(entries["label"])
    return Slots(distinct, look_up(codes, positions))
