"""Lets a hub move in a round, although no block holds all its edges (see ``graph.blocks``).

After a round, each block sends a hub's *links* to the block that the hub lies in. They are the
hub's weight to the sender's own vertices in the hub's community, and in the few other communities
where that weight is largest. In the next round those links stand in for the hub's edges. A link to
another community can only be too low, so a hub errs towards staying.

``spark/__init__.py`` defines *block*.
"""

from __future__ import annotations

import numpy as np

from commspark.kernels.arrays import factorize, sums
from commspark.kernels.graph import Graph
from commspark.spark.graph import blocks
from commspark.spark.graph.blocks import HUB_BLOCKS, HUB_SLOTS
from commspark.spark.runtime.messages import Block, Topic
from commspark.spark.stages.search_settings import RoundSettings

_CANDIDATES = 16  # how many other communities each block reports for a hub


def _link_topic(settings: RoundSettings) -> Topic:
    fields = [*settings.community_topic.dtype.descr, ("hub", "i4"), ("link", "f8")]
    return Topic("hub links", fields, state=True)


def send(
    settings: RoundSettings, block: Block, graph: Graph, codes: np.ndarray, communities: np.ndarray
) -> None:
    """Send the block's links of each hub to the block that the hub lies in.

    ``codes`` has the community of each slot, as a position in ``communities``.
    """
    slots = block.get(HUB_SLOTS)
    if not len(slots):
        return
    arcs, sources = blocks.one_sided(block, graph), graph.sources()
    arcs &= (codes < len(communities))[sources]
    hub_at = np.zeros(len(codes), np.int64)
    hub_at[slots] = np.arange(len(slots))
    pairs, of_arcs = factorize(hub_at[graph.targets[arcs]] << 32 | codes[sources[arcs]])
    hub, community = pairs >> 32, pairs & 0xFFFFFFFF
    link = sums(of_arcs, graph.arc_weights()[arcs], len(pairs))
    order = np.lexsort((-np.abs(link), community != codes[slots][hub], hub))
    best = order[np.arange(len(order)) - np.searchsorted(hub[order], hub[order]) <= _CANDIDATES]
    entries = {name: communities[name][community[best]] for name in communities.dtype.names or ()}
    links = _link_topic(settings).of(hub=hub[best], link=link[best], **entries)
    block.send(_link_topic(settings), block.get(HUB_BLOCKS)[hub[best]], links)


def receive(
    settings: RoundSettings, block: Block, graph: Graph, entries: np.ndarray, positions: np.ndarray
) -> tuple[Graph, np.ndarray, np.ndarray, np.ndarray]:
    """Add each link that arrived to the graph, as an arc from its hub to a new ghost.

    Return the graph, the published ``entries`` and each slot's position in them, all extended for
    those ghosts, and the hub of each link.
    """
    links = block.take(_link_topic(settings))
    rows = block.get(HUB_SLOTS)[links["hub"]]
    if not len(links):
        return graph, entries, positions, rows
    more = settings.community_topic.of(**{name: links[name] for name in entries.dtype.names or ()})
    order, added = np.argsort(rows, kind="stable"), np.arange(len(links), dtype=np.int32)
    ends = graph.indptr[rows[order] + 1]
    graph = graph._replace(
        indptr=graph.indptr + np.cumsum(np.bincount(rows + 1, minlength=graph.n + 1)),
        targets=np.insert(graph.targets, ends, len(positions) + order),
        weights=np.insert(graph.arc_weights(), ends, links["link"][order]),
    )
    return graph, np.append(entries, more), np.append(positions, len(entries) + added), rows


def forget(settings: RoundSettings, block: Block) -> None:
    """Drop the links that no round will use."""
    block.take(_link_topic(settings))
