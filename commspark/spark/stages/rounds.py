"""Rounds of moves, in which the vertices of all blocks change community at the same time.

Each vertex lies in one *block*, and has a *label* that stands for its community. A block also has a
*ghost* of each neighbour that another block holds (see ``graph.blocks``). To move a vertex, a block
needs each neighbour's label, and the *totals* of that community, such as its volume and its number
of members. A community may span many blocks, so it has an *owner*: the block, chosen by hash, that
adds up its totals.

A *round* is three stages, with a shuffle after each:

1. ``_move``: each block moves its vertices, one by one, to their best neighbouring communities. It
   sends its partial totals of each community to the owner. Only this stage reads the edges.
2. ``_add_up_totals``: each owner adds up the partial totals, and answers the blocks that sent them.
3. ``_publish_communities``: each block sends the label of each of its vertices, with that
   community's totals, to the blocks that have a ghost of the vertex. The next ``_move`` reads them,
   and no ghost's label is kept after that.

Stages 2 and 3 only prepare another round, so the last round skips them unless sizes are capped.

A move sees the earlier moves in its own block at once, but the ghosts' labels and the totals are a
round old. So two neighbours in different blocks could each pick the other's community, and trade
labels. A vertex that is alone may therefore join another that is alone only if that one has a lower
random rank (``_singleton_ranks``). If its best choice ranks higher, it stays, and does not try its
second best. Other trades are unlikely to last, since a fifth of the vertices rest in each round
(``_may_move`` has the exceptions). In any case the caller's budget ends the rounds.

Under ``max_community_size``, the *cap*, a move is only a request. In stage 2 the owner shares out
the community's room, and in stage 3 the vertices that got none go back. ``swaps``, which has
nothing to do with the trades above, lets a vertex into a full community. ``hub_links`` lets a
vertex move whose edges no one block holds.

docs/architecture.md follows one round on six vertices.

``spark/__init__.py`` defines *level* and *chain*.
"""

from __future__ import annotations

import logging
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from commspark.core import warm_start
from commspark.kernels import moves
from commspark.kernels.arrays import bucket_order, factorize, firsts, look_up, sums
from commspark.kernels.graph import Graph
from commspark.kernels.moves import NONE, MoveLimits, Scratch, State, Visits
from commspark.kernels.rng import Rng, hashes, shuffled
from commspark.spark.graph import blocks
from commspark.spark.graph.blocks import ALLOWED_ARCS, INERTIA, LABELS, VERTICES, Slots
from commspark.spark.graph.community_totals import inner_of
from commspark.spark.graph.level import Level
from commspark.spark.runtime.dataflow import Chain
from commspark.spark.runtime.messages import Block, Topic
from commspark.spark.stages import hub_links, swaps
from commspark.spark.stages.search_settings import Movers, RoundSettings

log = logging.getLogger("commspark")

REST_CYCLE = 5
"""A vertex rests once in so many rounds, at a turn that is drawn anew for each cycle."""
ORPHANS = Topic("orphans", "?", state=True)
"""Flags the vertices that still need a community, in rounds of ``Movers.ORPHANS``."""

_MOVED = Topic("moved", [("round", "i8"), ("vertices", "i8"), ("cost", "f8"), ("link", "f8")])
_SLIGHT = 0.01  # a cost under this share of the weight at stake hardly affects a move
_LITTLE_INSIDE = 0.1  # the share of the weight inside communities under which few have formed
_RANKS_AT_ONCE = 1 << 16
_ONLY_THREAD = True  # tells a sweep that no other thread works on its block


class _Turn(NamedTuple):
    """What differs from one round to the next."""

    movers: Movers
    round: int  # counted from 1
    is_last: bool  # whether no round follows
    reports_costs: bool  # whether to report what ``Rounds.is_held_back`` needs


class Inner(NamedTuple):
    """What each vertex adds to the ``inner`` of its community, and to that of the one it just left.

    A community's ``inner`` is twice the weight inside it. Only some objectives need it for a move.
    """

    now: np.ndarray = NONE
    before: np.ndarray = NONE


class Rounds:
    """Adds rounds to a chain. Call ``add``, perhaps ``run`` and ``add`` again, and then ``end``."""

    def __init__(
        self, chain: Chain, level: Level, settings: RoundSettings, alone: bool = False
    ) -> None:
        """Start from the chain's labels or, with ``alone``, from each vertex by itself."""
        spares = level.first_label + (1 if alone else 2) * level.vertex_number_bound
        settings = replace(
            settings,
            first_label=level.first_label,
            first_spare=spares,
            starts_nearly_right=not alone,
            quantised=level.is_large and not settings.objective.uses_inner,
        )
        self.chain, self._level, self._settings = chain, level, settings
        self._arcs = level.quantised_arcs if settings.quantised else level.arcs
        self.is_held_back = False
        """Whether the objective's costs have kept nearly all the weight outside communities."""
        self.count = self._rounds_run = 0
        self._alone = alone
        if alone:
            chain.do(partial(_publish_singletons, settings), level.vertices, level.readers)
        elif not settings.objective.uses_inner:
            chain.do(partial(_send_first_totals, settings), level.vertices)
        else:
            chain.do(blocks.publish_labels, level.readers).exchange()
            chain.do(partial(_send_first_totals, settings), level.vertices, level.arcs)

    def add(self, count: int, movers: Movers | None = None, last: bool = False) -> Rounds:
        """Add ``count`` rounds, without running them. ``last`` says that no round will follow.

        Stages 2 and 3 of a round only prepare the next one, so they are added with that one.
        """
        settings, level = self._settings, self._level
        for left in reversed(range(count)):
            if self.count or not self._alone:  # stages 2 and 3, for the labels so far
                sizes = level.vertices if settings.capped else None
                publish = partial(_publish_communities, settings, self.count)
                self._add_owners_stage().do(publish, level.readers, sizes)
            self.count += 1
            is_last, reports_costs = last and not left, not (left or last)
            turn = _Turn(movers or settings.movers, self.count, is_last, reports_costs)
            tables = level.vertices, self._arcs, level.allowed_arcs, level.inertia
            self.chain.exchange().do(partial(_move, settings, turn), *tables)  # stage 1
        return self

    def run(self) -> list[int]:
        """Run the rounds that have not yet run, and return how many vertices each one moved."""
        level, first = self._level, self._rounds_run + 1
        self.chain.described_as(level.job_name(f"round {first} to round {self.count}"))
        report, self._rounds_run = self.chain.pause().report(_MOVED), self.count
        moved, latest = [], report[report["round"] == self.count]
        cost, link = latest["cost"].sum(), latest["link"].sum()
        self.is_held_back = (
            0 < link < _LITTLE_INSIDE * 2 * level.total_weight and cost > _SLIGHT * link
        )
        for round_ in range(first, self.count + 1):
            moved.append(int(report["vertices"][report["round"] == round_].sum()))
            log.info(level.job_name(f"round {round_} moved {moved[-1]:,} vertices"))
        return moved

    def end(self) -> Chain:
        """Return the chain, with steps added that leave each vertex's final label in its block."""
        keep = partial(_keep_final_labels, self._settings, self.count)
        if self._settings.capped:  # the owners must still admit the last moves
            return self._add_owners_stage().do(keep, self._level.vertices)
        return self.chain.do(keep)

    def _add_owners_stage(self) -> Chain:
        return self.chain.exchange().do(partial(_add_up_totals, self._settings)).exchange()


def _vertex_totals(
    settings: RoundSettings, block: Block, inner: np.ndarray
) -> dict[str, np.ndarray]:
    """Return what each vertex adds to the totals of its community."""
    graph = blocks.graph_of(block).carrying(settings.objective)
    masses = zip(settings.masses, graph.masses(settings.objective))
    return {
        **{name: mass / settings.units.get(name, 1.0) for name, mass in masses},
        "members": np.ones(graph.n),
        "inner": inner,
        "size": graph.size,
        "orphans": block.get(ORPHANS),
    }


def _publish_singletons(settings: RoundSettings, block: Block) -> None:
    """Publish each vertex as a community of its own. No owner is needed for such totals."""
    vertices = block.get(VERTICES)
    labels = settings.first_label + blocks.vertex_numbers(block)
    totals = _vertex_totals(settings, block, 2 * vertices["loop"])
    entries = settings.community_records(labels, totals)
    codes = np.arange(len(labels), dtype=np.int32)
    blocks.publish(block, settings.community_topic, entries, codes)


def _send_first_totals(settings: RoundSettings, block: Block) -> None:
    """Send the partial totals of the communities that the rounds start from."""
    inner = Inner()
    if settings.objective.uses_inner:
        codes = blocks.published_values(block).codes
        inner = _inner_of_vertices(block, blocks.graph_of(block), codes, codes)
    _send_partial_totals(settings, block, block.get(LABELS), inner)


def _send_partial_totals(
    settings: RoundSettings, block: Block, before: np.ndarray, inner: Inner
) -> None:
    """Send the block's partial totals of each community to its owner.

    Some settings also count a vertex in the community that it was in ``before`` its move.
    This takes ``LABELS`` out of the block. The request keeps them there as state, and returns
    them with the owners' totals.
    """
    labels, values = block.take(LABELS), _vertex_totals(settings, block, inner.now)
    if settings.counts_in_old_community:
        size, nothing = values["size"], np.zeros(len(labels))
        values = {name: np.append(values[name], nothing) for name in settings.fields}
        values["inner"] = np.append(*inner)
        # A vertex keeps its room in the old community until it is admitted, so it can go back.
        values["held"] = np.append(nothing, size)
        values["joining"] = np.append(size * (labels != before), nothing)
        labels = np.append(labels, before)
    settings.totals_request.send(block, labels, values)


def _sums_before(codes: np.ndarray, values: np.ndarray, count: int) -> np.ndarray:
    """Return, for each item, the sum of the values of the items before it with the same code."""
    order, bounds = bucket_order(codes, count)
    running = np.append(0, np.cumsum(values[order]))
    result = np.empty(len(codes))
    result[order] = running[:-1] - running[bounds[codes[order]]]
    return result


def _add_up_totals(settings: RoundSettings, block: Block) -> None:
    """Run stage 2: add up the totals of the communities that this block owns, and answer.

    Under a cap, the field ``joining`` of an answer is the room that the asking block may fill.
    """
    distinct, totals, codes = settings.totals_request.add_up(block)
    answers = totals.take(codes)
    if settings.capped:
        asked = block.get(settings.totals_request.partials)["joining"]
        taken = answers["held"] + _sums_before(codes, asked, len(distinct))
        answers["joining"] = settings.objective.cap - taken
        swaps.decide(settings, block, distinct, totals)
    settings.totals_request.reply(block, answers)


def _admit(settings: RoundSettings, round_: int, block: Block) -> tuple[Slots, np.ndarray]:
    """Return each vertex's community, and the totals that the owners sent.

    Under a cap, the vertices that got no room first go back, and the swaps are carried out.
    """
    (distinct, codes), totals = settings.totals_request.receive(block)
    codes, old = np.split(codes, [len(codes) // (1 + settings.counts_in_old_community)])
    if settings.capped:
        size = block.get(VERTICES)["size"] * (codes != old)
        refused = _sums_before(codes, size, len(distinct)) + size > totals["joining"][codes]
        codes = np.where(refused, old, codes)
        if settings.movers is Movers.ORPHANS:
            block.put(ORPHANS, block.get(ORPHANS) | (refused & (size > 0)))
            totals["orphans"][codes[block.get(ORPHANS)]] = 1
        alone = _vertex_totals(settings, block, 2 * block.get(VERTICES)["loop"])
        return swaps.carry_out(
            settings, settings.seed + round_, block, Slots(distinct, codes), totals, alone
        )
    return Slots(distinct, codes), totals


def _keep_final_labels(settings: RoundSettings, round_: int, block: Block) -> None:
    (distinct, codes), _ = _admit(settings, round_, block)
    if len(codes):  # else the last round sent no totals, and the block still has its labels
        block.put(LABELS, distinct[codes])
    hub_links.forget(settings, block)


def _publish_communities(settings: RoundSettings, round_: int, block: Block) -> None:
    """Run stage 3: publish each vertex's label and totals to the blocks with a ghost of it."""
    (distinct, codes), totals = _admit(settings, round_, block)
    entries = settings.community_records(distinct, {name: totals[name] for name in settings.fields})
    blocks.publish(block, settings.community_topic, entries, codes)


def _move(settings: RoundSettings, turn: _Turn, block: Block) -> None:
    """Run stage 1: move the block's vertices, and send the new partial totals to the owners."""
    # Read the block's edges, and the community of each of its vertices and ghosts.
    own_arcs, movers = blocks.graph_of(block), turn.movers
    if len(block.get(ALLOWED_ARCS)):
        own_arcs = own_arcs.only(blocks.unpack_bits(block.get(ALLOWED_ARCS), len(own_arcs.targets)))
    graph, entries, positions, linked_hubs = hub_links.receive(
        settings, block, own_arcs, *blocks.published(block, settings.community_topic)
    )
    distinct, codes = factorize(entries["label"])
    communities, codes = entries.take(firsts(codes, len(distinct))), look_up(codes, positions)
    before = distinct[codes[: graph.n]]
    del entries, positions

    # Choose who moves, in a random order. Each vertex has an empty, spare community to leave for.
    totals = partial(settings.totals_array, communities, spares=graph.n)
    masses = graph.carrying(settings.objective).masses(settings.objective)
    state = State(
        codes.copy(), tuple(map(totals, settings.masses)), totals("inner"), totals("size"), masses
    )
    costs = _costs(settings, state) if turn.reports_costs or settings.starts_nearly_right else NONE
    link = inner_of(block, own_arcs, codes).sum() if turn.reports_costs else 0.0
    may_move = _may_move(settings, turn, block, own_arcs, codes, costs)
    waiting = block.get(VERTICES)["hub"].copy()  # a hub stays unless its links have arrived
    waiting[linked_hubs] = movers is Movers.STRANDED
    order = shuffled(graph.n, Rng(settings.seed, turn.round, block.index).seed())
    order, scratch = order[(may_move & ~waiting)[order]], Scratch.of(state.communities)
    visits = Visits(order, np.zeros(len(codes), np.bool_), np.empty((graph.n, 3), np.int32))

    # Move them. The kernels are those that one node uses.
    if settings.adopting:
        closed = (
            totals("orphans") > 0 if movers is Movers.ORPHANS else np.zeros(state.communities, bool)
        )
        moved = moves.adopt(graph, settings.objective, state, closed, visits, scratch)
    else:
        if movers is Movers.TIED:  # the least gain that counts is a share of the degree
            graph = graph._replace(degree=np.zeros(graph.n))
        limits = MoveLimits(
            block.get(INERTIA), _singleton_ranks(settings, distinct, communities["alone"], graph.n)
        )
        moved = moves.sweep(graph, settings.objective, state, limits, visits, scratch, _ONLY_THREAD)
        del limits
    del scratch, visits
    if settings.capped and movers is Movers.ALL and not turn.is_last:
        stayed = np.flatnonzero((state.labels[: graph.n] == codes[: graph.n]) & ~waiting)
        swaps.offer(settings, settings.seed + turn.round, block, graph, state, distinct, stayed)

    # Keep the new labels, and send what the next stage needs.
    spares = settings.first_spare + blocks.vertex_numbers(block)
    block.put(LABELS, np.append(distinct, spares)[state.labels[: graph.n]])
    block.report(_MOVED, [(turn.round, moved, costs.sum(), link)])
    if movers is Movers.ORPHANS:
        block.put(ORPHANS, block.get(ORPHANS) & (block.get(LABELS) == before))
    if not turn.is_last:
        hub_links.send(settings, block, own_arcs, state.labels, communities)
    if settings.capped or not turn.is_last:
        inner = Inner()
        if settings.objective.uses_inner:
            inner = _inner_of_vertices(block, own_arcs, codes, state.labels)
        _send_partial_totals(settings, block, before, inner)


def _singleton_ranks(
    settings: RoundSettings, distinct: np.ndarray, alone: np.ndarray, spares: int
) -> np.ndarray:
    """Return a random positive rank for each community of one vertex, and 0 for the others."""
    ranks = np.zeros(len(distinct) + spares)
    for first in range(0, len(distinct), _RANKS_AT_ONCE):  # a range at a time, to save memory
        lone = first + np.flatnonzero(alone[first : first + _RANKS_AT_ONCE])
        ranks[lone] = hashes(settings.seed, distinct[lone]) * 2.0**-64 + 1
    return ranks


def _costs(settings: RoundSettings, state: State) -> np.ndarray:
    """Return each vertex's *cost*: its link to its community, less its gain from being there.

    Under modularity, that is the link expected by chance. It is infinite if the objective
    ``uses_inner``, since its gain is then no link less a cost.
    """
    own: Any = state.vertex_mass
    if settings.objective.uses_inner:
        return np.full(len(own[0]), np.inf)
    codes = state.labels[: len(own[0])]
    return warm_start.costs(settings.objective, own, [totals[codes] for totals in state.mass])


def _may_move(
    settings: RoundSettings,
    turn: _Turn,
    block: Block,
    graph: Graph,
    codes: np.ndarray,
    costs: np.ndarray,
) -> np.ndarray:
    """Flag the vertices that may move in this round.

    None rests in a round of ``ORPHANS`` or ``STRANDED``. Nor does one with a slight cost, if the
    rounds started from communities.
    """
    if turn.movers is Movers.ORPHANS:
        return block.get(ORPHANS)
    if turn.movers is Movers.STRANDED:
        return inner_of(block, graph, codes) <= 2 * graph.loops
    cycle = (turn.round - 1) // REST_CYCLE
    resting_turns = hashes(settings.seed + cycle, blocks.vertex_numbers(block)) % REST_CYCLE
    chosen = resting_turns != turn.round % REST_CYCLE
    if turn.movers is Movers.SMALL:
        return chosen & (graph.size < settings.least_size)
    if settings.starts_nearly_right:  # then a vertex rests only if old totals could mislead it
        chosen |= costs < _SLIGHT * graph.degree
    return chosen


def _inner_of_vertices(block: Block, graph: Graph, before: np.ndarray, after: np.ndarray) -> Inner:
    """Return what each vertex adds to ``inner`` after the moves, and takes from where it was.

    Other blocks do not know of this block's moves yet, so a mover also accounts for the reverse of
    its arcs to ghosts. Where both ends of an edge move, the next round corrects the total.
    """
    moved = np.repeat(before[: graph.n] != after[: graph.n], np.diff(graph.indptr))
    unseen = moved & (graph.targets >= graph.n) & ~blocks.one_sided(block, graph)
    left = graph.arc_weights() * (unseen & graph.arcs_inside(before))
    kept = inner_of(block, blocks.doubled(graph, unseen), after)
    return Inner(kept, -sums(graph.sources(), left, graph.n))
