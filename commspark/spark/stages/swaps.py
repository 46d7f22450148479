"""Lets a vertex replace a weaker member of a community that is at ``max_community_size``.

Room goes to whoever asks first, and no single move can free any. So the light neighbours of a hub
would keep its heavy ones out for good. Swaps travel with the three stages of a round (``rounds``):

1. ``offer``: each vertex that did not move *bids* what it would gain in a full community. If its
   own community is over half full, it also says what it would lose by leaving.
2. ``decide``: the community's owner sets the best bids against the least losses.
3. ``carry_out``: the winners join, and those whom they replace are alone until their next move.

``spark/__init__.py`` defines *block*.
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
# A bid also counts its edges to those whom it replaces, so it must beat their loss by this factor.
_MARGIN = 1.25


def _verdict_topic(settings: RoundSettings) -> Topic:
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
    distinct: np.ndarray,
    unmoved: np.ndarray,
) -> None:
    """Send the offers of the ``unmoved`` vertices. ``distinct`` has each community's label."""
    vertices, scratch = unmoved.astype(np.int32), Scratch.of(state.communities)
    wanted, gain, loss = moves.bids(graph, settings.objective, state, vertices, scratch)
    if len(inertia := block.get(INERTIA)):
        gain, loss = gain - inertia[unmoved], loss + inertia[unmoved]
    own = state.labels[unmoved]
    is_large = 2 * state.size[own] > settings.objective.cap
    # Two neighbours in full communities could trade communities and stay apart. So a member of a
    # large community may bid only for one of a lower random rank.
    ranks, is_known = hashes(seed, distinct), wanted < len(distinct)
    bids = (gain > 0) & is_known & (~is_large | (ranks[wanted * is_known] < ranks[own]))
    for is_bid, chosen, codes, worth in ((True, bids, wanted, gain), (False, is_large, own, loss)):
        offers = _OFFERS.of(
            label=distinct[codes[chosen]],
            is_bid=is_bid,
            worth=np.maximum(worth[chosen], 0),
            size=graph.size[unmoved[chosen]],
            vertex=unmoved[chosen],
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


def decide(settings: RoundSettings, block: Block, distinct: np.ndarray, totals: np.ndarray) -> None:
    """Answer the offers for the communities that this block owns, which have these totals."""
    offers = _in_order(block.take(_OFFERS))
    if not offers["is_bid"].any():
        return
    worth = offers["worth"] * np.where(offers["is_bid"], 1, _MARGIN)
    labels, is_bid, size = (column(offers, name) for name in ("label", "is_bid", "size"))
    offers = offers[moves.best_swaps(labels, is_bid, worth, size)]
    order = np.argsort(distinct)
    their_totals = totals[order[np.searchsorted(distinct, offers["label"], sorter=order)]]
    columns = {name: t[name] for t in (offers, their_totals) for name in t.dtype.names or ()}
    block.send(_verdict_topic(settings), offers["block"], _verdict_topic(settings).of(**columns))


def carry_out(
    settings: RoundSettings,
    seed: int,
    block: Block,
    slots: Slots,
    totals: np.ndarray,
    alone: Mapping[str, np.ndarray],
) -> tuple[Slots, np.ndarray]:
    """Return the slots and totals after the swaps. ``alone`` has each vertex's own totals."""
    verdicts = block.take(_verdict_topic(settings))
    if not len(verdicts):
        return slots, totals
    verdicts = verdicts[np.argsort(verdicts["is_bid"], kind="stable")]  # so that a won bid holds
    vertices, distinct = verdicts["vertex"], verdicts["label"].copy()
    added = settings.totals_request.sums.of(
        **{name: verdicts[name] for name in totals.dtype.names or ()}
    )
    replaced = np.flatnonzero(~verdicts["is_bid"])
    # A replaced vertex takes a hash as its label. Its spare label may have gained members by now,
    # and no owner is asked for room here.
    distinct[replaced] = hashes(seed, blocks.vertex_numbers(block)[vertices[replaced]])
    for name in settings.fields:
        added[name][replaced] = alone[name][vertices[replaced]]
    codes = slots.codes.copy()
    codes[vertices] = len(slots.distinct) + np.arange(len(vertices))
    return Slots(np.append(slots.distinct, distinct), codes), np.append(totals, added)
