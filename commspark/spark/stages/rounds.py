"""Rounds of parallel local moves.

A round is three stages. Blocks move their vertices and send each community's part to its owner;
owners answer with totals; blocks publish labels and totals to their ghosts. Only the first touches
the arcs. Inside a block, moves see each other at once. Across blocks they see the round before, so
a fifth of the vertices rest in each round: else neighbours would swap labels for ever.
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
"""With ``Movers.ORPHANS``: the vertices that still wait to be adopted."""

_MOVED = Topic("moved", [("round", "i8"), ("vertices", "i8"), ("cost", "f8"), ("link", "f8")])
_SLIGHT = 0.01  # a cost that is no larger a share of the weight at stake decides nothing
_LITTLE_INSIDE = 0.1  # of the weight
_PIECE = 1 << 16


class _Turn(NamedTuple):
    who: Movers
    round: int
    is_last: bool
    reports_costs: bool


class Inner(NamedTuple):
    """What each vertex adds to the ``inner`` of its community, and of the one that it just left."""

    now: np.ndarray = NONE
    before: np.ndarray = NONE


class Rounds:
    """Adds rounds to a chain whose vertices have labels."""

    def __init__(
        self, chain: Chain, level: Level, settings: RoundSettings, alone: bool = False
    ) -> None:
        """With ``alone`` they start as singletons instead, under labels of the level's own."""
        spares = level.first_label + (1 if alone else 2) * level.vertex_number_bound
        settings = replace(
            settings, first_label=level.first_label, first_spare=spares, settled=not alone
        )
        settings = replace(settings, rough=level.is_large and not settings.objective.uses_inner)
        self.chain, self._level, self._settings = chain, level, settings
        self._arcs = level.quantised_arcs if settings.rough else level.arcs
        self.held_back = False
        """Whether the rounds that ran left little weight inside communities, for their cost."""
        self.count = self._ran = 0
        self._alone = alone
        if alone:
            chain.do(partial(_announce_singletons, settings), level.vertices, level.readers)
        elif not settings.objective.uses_inner:
            chain.do(partial(_start, settings), level.vertices)
        else:
            chain.do(blocks.publish_labels, level.readers).exchange()
            chain.do(partial(_start, settings), level.vertices, level.arcs)

    def add(self, count: int, who: Movers | None = None, last: bool = False) -> Rounds:
        """With ``last``, no round follows, and the final one need not count its communities."""
        settings, level = self._settings, self._level
        for left in reversed(range(count)):
            if self.count or not self._alone:
                sizes = level.vertices if settings.capped else None
                self._settle().do(partial(_announce, settings, self.count), level.readers, sizes)
            self.count += 1
            turn = _Turn(who or settings.who, self.count, last and not left, not (left or last))
            tables = level.vertices, self._arcs, level.allowed_arcs, level.inertia
            self.chain.exchange().do(partial(_move, settings, turn), *tables)
        return self

    def run(self) -> list[int]:
        """Run the rounds added so far. Returns how many vertices each one moved."""
        level, first = self._level, self._ran + 1
        self.chain.described_as(level.job_name(f"round {first} to round {self.count}"))
        report, self._ran = self.chain.pause().report(_MOVED), self.count
        moved, latest = [], report[report["round"] == self.count]
        cost, link = latest["cost"].sum(), latest["link"].sum()
        self.held_back = (
            0 < link < _LITTLE_INSIDE * 2 * level.total_weight and cost > _SLIGHT * link
        )
        for round_ in range(first, self.count + 1):
            moved.append(int(report["vertices"][report["round"] == round_].sum()))
            log.info(level.job_name(f"round {round_} moved {moved[-1]:,} vertices"))
        return moved

    def end(self) -> Chain:
        if self._settings.capped:
            return self._settle().do(
                partial(_end, self._settings, self.count), self._level.vertices
            )
        return self.chain.do(partial(_end, self._settings, self.count))

    def _settle(self) -> Chain:
        return self.chain.exchange().do(partial(_total, self._settings)).exchange()


def _values(settings: RoundSettings, block: Block, inner: np.ndarray) -> dict[str, np.ndarray]:
    """What each vertex adds to the totals of its community."""
    graph = blocks.graph_of(block).carrying(settings.objective)
    masses = zip(settings.masses, graph.masses(settings.objective))
    return {
        **{name: mass / settings.units.get(name, 1.0) for name, mass in masses},
        "members": np.ones(graph.n),
        "inner": inner,
        "size": graph.size,
        "orphans": block.get(ORPHANS),
    }


def _announce_singletons(settings: RoundSettings, block: Block) -> None:
    vertices = block.get(VERTICES)
    labels = settings.first_label + blocks.vertex_numbers(block)
    entries = settings.entries(labels, _values(settings, block, 2 * vertices["loop"]))
    blocks.publish(block, settings.communities, entries, np.arange(len(vertices), dtype=np.int32))


def _start(settings: RoundSettings, block: Block) -> None:
    inner = Inner()
    if settings.objective.uses_inner:
        codes = blocks.published_values(block).codes
        inner = _inner_parts(block, blocks.graph_of(block), codes, codes)
    _count(settings, block, block.get(LABELS), inner)


def _count(settings: RoundSettings, block: Block, before: np.ndarray, inner: Inner) -> None:
    """Tally each vertex under its label and, where that matters, under its label before.

    Until the next move, the labels are only in that question and then in what is published.
    """
    labels, values = block.take(LABELS), _values(settings, block, inner.now)
    if settings.tallies_twice:
        size, nothing = values["size"], np.zeros(len(labels))
        values = {name: np.append(values[name], nothing) for name in settings.fields}
        values["inner"] = np.append(*inner)
        # A vertex holds its old place until it has the new one, so it can always go back.
        values["held"] = np.append(nothing, size)
        values["joining"] = np.append(size * (labels != before), nothing)
        labels = np.append(labels, before)
    settings.totals_request.send(block, labels, values)


def _earlier_in_group(codes: np.ndarray, values: np.ndarray, groups: int) -> np.ndarray:
    """For each item, the sum of the values before it that have its code."""
    order, bounds = bucket_order(codes, groups)
    running = np.append(0, np.cumsum(values[order]))
    result = np.empty(len(codes))
    result[order] = running[:-1] - running[bounds[codes[order]]]
    return result


def _total(settings: RoundSettings, block: Block) -> None:
    """Under a cap, the answer's ``joining`` is the room that the asking block may fill."""
    names, totals, codes = settings.totals_request.add_up(block)
    answers = totals.take(codes)
    if settings.capped:
        asked = block.get(settings.totals_request.partials)["joining"]
        taken = answers["held"] + _earlier_in_group(codes, asked, len(names))
        answers["joining"] = settings.objective.cap - taken
        swaps.decide(settings, block, names, totals)
    settings.totals_request.reply(block, answers)


def _admit(settings: RoundSettings, round_: int, block: Block) -> tuple[Slots, np.ndarray]:
    """Send back the vertices for which there was no room, and carry out the swaps."""
    (names, codes), totals = settings.totals_request.receive(block)
    codes, old = np.split(codes, [len(codes) // (1 + settings.tallies_twice)])
    if settings.capped:
        size = block.get(VERTICES)["size"] * (codes != old)
        refused = _earlier_in_group(codes, size, len(names)) + size > totals["joining"][codes]
        codes = np.where(refused, old, codes)
        if settings.who is Movers.ORPHANS:
            block.put(ORPHANS, block.get(ORPHANS) | (refused & (size > 0)))
            totals["orphans"][codes[block.get(ORPHANS)]] = 1
        alone = _values(settings, block, 2 * block.get(VERTICES)["loop"])
        return swaps.carry_out(
            settings, settings.seed + round_, block, Slots(names, codes), totals, alone
        )
    return Slots(names, codes), totals


def _end(settings: RoundSettings, round_: int, block: Block) -> None:
    (names, codes), _ = _admit(settings, round_, block)
    if len(codes):  # else the last round was not counted
        block.put(LABELS, names[codes])
    hub_links.forget(settings, block)


def _announce(settings: RoundSettings, round_: int, block: Block) -> None:
    (names, codes), totals = _admit(settings, round_, block)
    entries = settings.entries(names, {name: totals[name] for name in settings.fields})
    blocks.publish(block, settings.communities, entries, codes)


def _move(settings: RoundSettings, turn: _Turn, block: Block) -> None:
    stored, who = blocks.graph_of(block), turn.who
    if len(block.get(ALLOWED_ARCS)):
        stored = stored.only(blocks.unpack_bits(block.get(ALLOWED_ARCS), len(stored.targets)))
    graph, entries, positions, linked_hubs = hub_links.receive(
        settings, block, stored, *blocks.published(block, settings.communities)
    )
    names, codes = factorize(entries["label"])
    known, codes = entries.take(firsts(codes, len(names))), look_up(codes, positions)
    before = names[codes[: graph.n]]
    del entries, positions

    totals = partial(settings.totals, known, spares=graph.n)
    masses = graph.carrying(settings.objective).masses(settings.objective)
    state = State(
        codes.copy(), tuple(map(totals, settings.masses)), totals("inner"), totals("size"), masses
    )
    costs = _costs(settings, state) if turn.reports_costs or settings.settled else NONE
    link = inner_of(block, stored, codes).sum() if turn.reports_costs else 0.0
    movers = _movers(settings, turn, block, stored, codes, costs)
    waiting = block.get(VERTICES)["hub"].copy()
    waiting[linked_hubs] = who is Movers.STRANDED
    order = shuffled(graph.n, Rng(settings.seed, turn.round, block.index).seed())
    order, scratch = order[(movers & ~waiting)[order]], Scratch.of(state.communities)
    visits = Visits(order, np.zeros(len(codes), np.bool_), np.empty((graph.n, 3), np.int32))
    if settings.adopting:
        closed = (
            totals("orphans") > 0 if who is Movers.ORPHANS else np.zeros(state.communities, bool)
        )
        moved = moves.adopt(graph, settings.objective, state, closed, visits, scratch)
    else:
        if who is Movers.TIED:  # the least gain that counts is a share of the degree
            graph = graph._replace(degree=np.zeros(graph.n))
        brakes = MoveLimits(block.get(INERTIA), _ranks(settings, names, known["alone"], graph.n))
        moved = moves.sweep(graph, settings.objective, state, brakes, visits, scratch, True)
        del brakes
    del scratch, visits
    if settings.capped and who is Movers.ALL and not turn.is_last:
        stayed = np.flatnonzero((state.labels[: graph.n] == codes[: graph.n]) & ~waiting)
        swaps.offer(settings, settings.seed + turn.round, block, graph, state, names, stayed)

    spares = settings.first_spare + blocks.vertex_numbers(block)
    block.put(LABELS, np.append(names, spares)[state.labels[: graph.n]])
    block.report(_MOVED, [(turn.round, moved, costs.sum(), link)])
    if who is Movers.ORPHANS:
        block.put(ORPHANS, block.get(ORPHANS) & (block.get(LABELS) == before))
    if not turn.is_last:
        hub_links.send(settings, block, stored, state.labels, known)
    if settings.capped or not turn.is_last:
        inner = Inner()
        if settings.objective.uses_inner:
            inner = _inner_parts(block, stored, codes, state.labels)
        _count(settings, block, before, inner)


def _ranks(
    settings: RoundSettings, names: np.ndarray, alone: np.ndarray, spares: int
) -> np.ndarray:
    """From 1 to 2 at random for each community of one, and else 0. In pieces, to save memory."""
    ranks = np.zeros(len(names) + spares)
    for first in range(0, len(names), _PIECE):
        lone = first + np.flatnonzero(alone[first : first + _PIECE])
        ranks[lone] = hashes(settings.seed, names[lone]) * 2.0**-64 + 1
    return ranks


def _costs(settings: RoundSettings, state: State) -> np.ndarray:
    """What the totals of each vertex's community take off its link to it, if that can be said."""
    own: Any = state.vertex_mass
    if settings.objective.uses_inner:
        return np.full(len(own[0]), np.inf)
    codes = state.labels[: len(own[0])]
    return warm_start.costs(settings.objective, own, [totals[codes] for totals in state.mass])


def _movers(
    settings: RoundSettings,
    turn: _Turn,
    block: Block,
    graph: Graph,
    codes: np.ndarray,
    costs: np.ndarray,
) -> np.ndarray:
    if turn.who is Movers.ORPHANS:
        return block.get(ORPHANS)
    if turn.who is Movers.STRANDED:
        return inner_of(block, graph, codes) <= 2 * graph.loops
    turns = (
        hashes(settings.seed + (turn.round - 1) // REST_CYCLE, blocks.vertex_numbers(block))
        % REST_CYCLE
    )
    chosen = turns != turn.round % REST_CYCLE
    if turn.who is Movers.SMALL:
        return chosen & (graph.size < settings.least_size)
    if settings.settled:  # then resting only helps where stale totals could mislead
        chosen |= costs < _SLIGHT * graph.degree
    return chosen


def _inner_parts(block: Block, graph: Graph, before: np.ndarray, after: np.ndarray) -> Inner:
    """Each vertex's part of ``inner`` after the moves, and what it takes from the one it left.

    Other blocks do not know of this block's moves yet, so a mover also accounts for the reverse
    of its arcs to ghosts. Where both ends of an edge move, the next round corrects the total.
    """
    moved = np.repeat(before[: graph.n] != after[: graph.n], np.diff(graph.indptr))
    unseen = moved & (graph.targets >= graph.n) & ~blocks.one_sided(block, graph)
    left = graph.arc_weights() * (unseen & graph.arcs_inside(before))
    kept = inner_of(block, blocks.doubled(graph, unseen), after)
    return Inner(kept, -sums(graph.sources(), left, graph.n))
