"""Lets a vertex take the place of a weaker member of a community that is at the size cap.

Places go to whoever asks first, and no single move can free one. So the light neighbours of a hub
would keep its heavy ones out for good. Swaps travel with the three stages of a round:

1. Of the vertices that did not move, each outsider *bids* what it would gain in a full community,
   and each member of a large one says what it would lose by leaving.
2. The community's owner sets the best bids against the least losses.
3. The winners join, and those whom they replace are alone until their next move.
"""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from commspark.kernels import moves
from commspark.kernels.graph import Graph
from commspark.kernels.moves import Scratch, State
from commspark.kernels.rng import hashes
from commspark.spark.graph import blocks
from commspark.spark.graph.blocks import INERTIA, Slots
from commspark.spark.runtime.messages import Block, Topic, column
from commspark.spark.stages.search_settings import RoundSettings

_OFFERS = Topic(
    "swap offers",
    [("label", "i8"), ("is_bid", "?"), ("worth", "f8"), ("size", "f8")]
    + [("vertex", "i4"), ("block", "u2")],
)
_MOST_OFFERS = 64  # of each kind, from one block for one community, so that no owner is swamped
_MARGIN = (
    1.25  # a bid also counts its edges to those whom it replaces, so it must be clearly higher
)


def _verdicts(settings: RoundSettings) -> Topic:
    """Return the topic of the vertices that swap, each with the community and its totals."""
    fields = [
        ("vertex", "i4"),
        ("is_bid", "?"),
        ("label", "i8"),
        *settings.totals_request.sums.dtype.descr,
    ]
    return Topic("swap verdicts", fields)


def offer(
    settings: RoundSettings,
    seed: int,
    block: Block,
    graph: Graph,
    state: State,
    names: np.ndarray,
    free: np.ndarray,
) -> None:
    """Send the offers of the ``free`` vertices. ``names`` has the label of each community."""
    vertices, scratch = free.astype(np.int32), Scratch.of(state.communities)
    wanted, gain, loss = moves.bids(graph, settings.objective, state, vertices, scratch)
    if len(inertia := block.get(INERTIA)):
        gain, loss = gain - inertia[free], loss + inertia[free]
    own = state.labels[free]
    is_large = 2 * state.size[own] > settings.objective.cap
    # Two neighbours in full communities would pass each other, so only one direction is open.
    ranks, is_known = hashes(seed, names), wanted < len(names)
    bids = (gain > 0) & is_known & (~is_large | (ranks[wanted * is_known] < ranks[own]))
    for is_bid, chosen, codes, worth in ((True, bids, wanted, gain), (False, is_large, own, loss)):
        offers = _OFFERS.of(
            label=names[codes[chosen]],
            is_bid=is_bid,
            worth=np.maximum(worth[chosen], 0),
            size=graph.size[free[chosen]],
            vertex=free[chosen],
            block=block.index,
        )
        offers = _in_order(offers)
        first = np.searchsorted(offers["label"], offers["label"])
        offers = offers[np.arange(len(offers)) - first < _MOST_OFFERS]
        block.send(_OFFERS, block.owners(offers["label"]), offers)


def _in_order(offers: np.ndarray) -> np.ndarray:
    """Sort by community: first its members, from the weakest, and then its bids, from the best."""
    density = offers["worth"] / offers["size"] * np.where(offers["is_bid"], -1, 1)
    return offers[np.lexsort((density, offers["is_bid"], offers["label"]))]


def decide(settings: RoundSettings, block: Block, names: np.ndarray, totals: np.ndarray) -> None:
    """Answer the offers for the communities that this block owns, which have these totals."""
    offers = _in_order(block.take(_OFFERS))
    if not offers["is_bid"].any():
        return
    worth = offers["worth"] * np.where(offers["is_bid"], 1, _MARGIN)
    labels, is_bid, size = (column(offers, name) for name in ("label", "is_bid", "size"))
    offers = offers[moves.best_swaps(labels, is_bid, worth, size)]
    order = np.argsort(names)
    joined = totals[order[np.searchsorted(names, offers["label"], sorter=order)]]
    columns = {name: t[name] for t in (offers, joined) for name in t.dtype.names or ()}
    block.send(_verdicts(settings), offers["block"], _verdicts(settings).of(**columns))


def carry_out(
    settings: RoundSettings,
    seed: int,
    block: Block,
    slots: Slots,
    totals: np.ndarray,
    alone: Mapping[str, np.ndarray],
) -> tuple[Slots, np.ndarray]:
    """Return the slots and totals after the swaps. ``alone`` has each vertex's own totals."""
    verdicts = block.take(_verdicts(settings))
    if not len(verdicts):
        return slots, totals
    verdicts = verdicts[np.argsort(verdicts["is_bid"], kind="stable")]  # so that a won bid holds
    vertices, names = verdicts["vertex"], verdicts["label"].copy()
    added = settings.totals_request.sums.of(
        **{name: verdicts[name] for name in totals.dtype.names or ()}
    )
    replaced = np.flatnonzero(~verdicts["is_bid"])
    # A spare label may have members by now, and no owner is asked for room here. A hash has none.
    names[replaced] = hashes(seed, blocks.vertex_numbers(block)[vertices[replaced]])
    for name in settings.fields:
        added[name][replaced] = alone[name][vertices[replaced]]
    codes = slots.codes.copy()
    codes[vertices] = len(slots.names) + np.arange(len(vertices))
    return Slots(np.append(slots.names, names), codes), np.append(totals, added)
