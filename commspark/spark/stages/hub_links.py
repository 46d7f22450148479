"""Lets a hub move, although no block holds its row.

After a round, each block tells a hub's owner how strongly its own vertices link the hub to its
community, and to the few others that they link it to most. In the next round those links stand in
for the row. A link to another community can only be too low, so a hub errs towards staying.
"""

from __future__ import annotations

import numpy as np

from commspark.kernels.arrays import factorize, sums
from commspark.kernels.graph import Graph
from commspark.spark.graph import blocks
from commspark.spark.graph.blocks import HUB_OWNERS, HUB_SLOTS
from commspark.spark.runtime.messages import Block, Topic
from commspark.spark.stages.search_settings import RoundSettings

_CANDIDATES = 16  # from each block


def _links(settings: RoundSettings) -> Topic:
    fields = [*settings.communities.dtype.descr, ("hub", "i4"), ("link", "f8")]
    return Topic("hub links", fields, state=True)


def send(
    settings: RoundSettings, block: Block, graph: Graph, codes: np.ndarray, known: np.ndarray
) -> None:
    """``codes`` has the community of each slot, as a position among the ``known`` entries."""
    slots = block.get(HUB_SLOTS)
    if not len(slots):
        return
    arcs, sources = blocks.one_sided(block, graph), graph.sources()
    arcs &= (codes < len(known))[sources]
    hub_at = np.zeros(len(codes), np.int64)
    hub_at[slots] = np.arange(len(slots))
    pairs, of_arcs = factorize(hub_at[graph.targets[arcs]] << 32 | codes[sources[arcs]])
    hub, community = pairs >> 32, pairs & 0xFFFFFFFF
    link = sums(of_arcs, graph.arc_weights()[arcs], len(pairs))
    order = np.lexsort((-np.abs(link), community != codes[slots][hub], hub))
    best = order[np.arange(len(order)) - np.searchsorted(hub[order], hub[order]) <= _CANDIDATES]
    entries = {name: known[name][community[best]] for name in known.dtype.names or ()}
    links = _links(settings).of(hub=hub[best], link=link[best], **entries)
    block.send(_links(settings), block.get(HUB_OWNERS)[hub[best]], links)


def receive(
    settings: RoundSettings, block: Block, graph: Graph, entries: np.ndarray, positions: np.ndarray
) -> tuple[Graph, np.ndarray, np.ndarray, np.ndarray]:
    """The graph, entries and positions with a ghost for each link, and the hubs that have any."""
    links = block.take(_links(settings))
    rows = block.get(HUB_SLOTS)[links["hub"]]
    if not len(links):
        return graph, entries, positions, rows
    more = settings.communities.of(**{name: links[name] for name in entries.dtype.names or ()})
    order, added = np.argsort(rows, kind="stable"), np.arange(len(links), dtype=np.int32)
    ends = graph.indptr[rows[order] + 1]
    graph = graph._replace(
        indptr=graph.indptr + np.cumsum(np.bincount(rows + 1, minlength=graph.n + 1)),
        targets=np.insert(graph.targets, ends, len(positions) + order),
        weights=np.insert(graph.arc_weights(), ends, links["link"][order]),
    )
    return graph, np.append(entries, more), np.append(positions, len(entries) + added), rows


def forget(settings: RoundSettings, block: Block) -> None:
    block.take(_links(settings))
