"""The steps of a warm start on Spark.

``core.warm_start`` has its rules, and defines the loose vertices and the new groups.

A few passes over the arcs find the loose vertices. They are mostly few, and one task forms their
groups as one node would. If they are too many for that, rounds of moves first cut them into parts.
"""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from commspark.core.run_summary import RunInfo
from commspark.core.warm_start import TRIMS, Inertia, costs, takes_every_match
from commspark.kernels.arrays import (
    factorize,
    factorize_sorted,
    inverse,
    largest_of_each,
    rising_order,
    sums,
)
from commspark.kernels.rng import Rng, hashes
from commspark.local import threads, warm_steps
from commspark.objectives import Objective
from commspark.spark.graph import blocks, labels
from commspark.spark.graph.blocks import EDGES, INERTIA, LABELS, VERTICES, own_ids
from commspark.spark.graph.community_totals import ScoredLabels, TotalsRequest, score_labels
from commspark.spark.graph.level import Level
from commspark.spark.runtime.dataflow import BlockTable, Chain
from commspark.spark.runtime.messages import Block, Topic, column
from commspark.spark.stages import subgraphs
from commspark.spark.stages.connectivity import split_and_scored, split_disconnected
from commspark.spark.stages.search_settings import Search
from commspark.spark.stages.v_cycle import (
    form_supervertices,
    improve,
    merge_communities,
    v_cycle,
    with_prior,
)

_SIZE = TotalsRequest("size")
_EARLIER = Topic("earlier", [("label", "i8"), ("known", "?")], state=True)
_PIECES = Topic("pieces", [("piece", "i8"), ("earlier", "i8"), ("size", "f8"), ("block", "u2")])
_ASKED = Topic("asked about pieces", "i4", state=True)
_IS_MAIN = Topic("is main", "?")
_FREE = Topic("free", "i8")

_FIELDS = [("earlier", "i8"), ("hold", "f8"), ("loose", "?")]
_STANDING, _STORED = Topic("standing", _FIELDS, state=True), Topic("stored standing", _FIELDS)
_INSIDE = Topic("arcs inside", "u1", state=True)
_JOINED = Topic("members of new groups", "i8")
_ARCS_OF_LOOSE = Topic("arcs of loose vertices", "i8")


class SparkWarmSteps:
    """The steps of ``core.warm_start``. The earlier labels are a map without the new vertices."""

    def __init__(self, search: Search, level: Level, earlier: BlockTable) -> None:
        self._search, self._level, self._earlier = search, level, earlier
        self.cycles = max(1, search.budget.cycles - 1)

    def repair(self, assign_free: bool) -> ScoredLabels:
        search, level = self._search, self._level
        pinned = self._pinned = _pin(search, level, self._earlier)
        chain = labels.load(level.chain("repairing"), level, pinned.only(labels.MAP))
        if not (assign_free and pinned.report(_FREE).sum()):
            return score_labels(chain, level, search.facts)  # the pieces are connected
        chain = merge_communities(search, chain, replace(level, inertia=pinned.only(INERTIA)))
        return split_and_scored(chain, level, search.facts, with_evidence=False)

    def largest_share(self, partition: ScoredLabels) -> float:
        volume = 2 * self._level.total_weight
        return partition.largest_volume / volume if volume else 1.0

    def set_inertia(self, inertia: Inertia) -> None:
        level = self._level
        chain = level.chain("repairing").dropping(self._pinned)
        chain.do(partial(_keep_inertia, inertia), level.vertices, self._pinned.only(INERTIA))
        self._level = replace(level, inertia=chain.finish())

    def v_cycle(self, partition: ScoredLabels) -> ScoredLabels:
        guided = with_prior(self._level, partition.labels)
        chain = v_cycle(self._search, guided, last=True).dropping(guided.prior)
        return score_labels(chain, self._level, self._search.facts)

    def finish(self, partition: ScoredLabels, facts: RunInfo, has_moved: bool) -> ScoredLabels:
        """The scores are those of ``partition``, since the caller measures the labels again."""
        search, level, found = replace(self._search, facts=facts), self._level, partition.labels
        formed = None if search.objective.uses_inner else with_new_communities(search, level, found)
        merges = takes_every_match(search.options)
        if has_moved and not (formed or merges):
            return partition
        chain = labels.load_and_drop(level, formed or found).dropping(found)
        if formed or not has_moved:
            chain = improve(search, chain, level, last=True)
        if merges:
            chain = merge_communities(search, split_disconnected(chain, level), level)
        return partition._replace(labels=labels.save(chain, level))

    def discard(self, partition: ScoredLabels) -> None:
        partition.labels.drop()

    def close(self) -> None:
        (self._level.inertia or self._pinned).drop()


def _pin(search: Search, level: Level, earlier: BlockTable) -> BlockTable:
    """Connected pieces as a map, and infinite inertia for the largest of each community."""
    chain: Chain = level.chain("repairing").do(_load, level.ids, earlier).dropping(earlier)
    if search.objective.cap < np.inf:
        chain.do(_send_sizes).exchange().do(_SIZE.answer).exchange()
        chain.do(partial(_dissolve, search.objective.cap), level.ids)
    split_disconnected(chain, level).do(_send_pieces).exchange().do(_choose_main).exchange()
    return chain.do(_keep_pins).do(labels.keep, level.ids).finish(reports=True)


def _label(block: Block, earlier: np.ndarray, known: np.ndarray) -> None:
    block.put(LABELS, np.where(known, earlier, hashes(6, own_ids(block))))
    block.put(_EARLIER, _EARLIER.of(label=block.get(LABELS), known=known))


def _load(block: Block) -> None:
    entries = block.take(labels.MAP)
    at = labels.find(entries, own_ids(block))
    _label(block, np.append(entries["label"], 0)[at], at >= 0)


def _send_sizes(block: Block) -> None:
    _SIZE.send(block, block.get(LABELS), {"size": np.ones(len(block.get(LABELS)))})


def _dissolve(cap: float, block: Block) -> None:
    (_, codes), totals = _SIZE.receive(block)
    _label(block, block.get(LABELS), block.get(_EARLIER)["known"] & (totals["size"][codes] <= cap))


def _send_pieces(block: Block) -> None:
    names, codes = factorize(block.get(LABELS))
    pieces = _PIECES.of(piece=names, earlier=0, size=np.bincount(codes), block=block.index)
    pieces["earlier"][codes] = block.get(_EARLIER)["label"]
    block.put(_ASKED, inverse(block.send(_PIECES, block.owners(pieces["earlier"]), pieces))[codes])


def _choose_main(block: Block) -> None:
    parts = block.get(_PIECES)
    names, codes = factorize_sorted(parts["piece"])
    earlier, main = np.empty(len(names), np.int64), np.zeros(len(names), np.bool_)
    earlier[codes] = parts["earlier"]
    main[largest_of_each(earlier, sums(codes, parts["size"], len(names)))] = True
    block.send(_IS_MAIN, parts["block"], main[codes])


def _keep_pins(block: Block) -> None:
    settled = block.take(_EARLIER)["known"] & block.get(_IS_MAIN)[block.take(_ASKED)]
    block.send_to_self(INERTIA, np.where(settled, np.inf, 0.0))
    block.report(_FREE, [np.count_nonzero(~settled)])


def _keep_inertia(inertia: Inertia, block: Block) -> None:
    vertices = block.get(VERTICES)
    held = inertia.for_vertices(vertices["degree"], vertices["loop"])
    block.send_to_self(INERTIA, np.minimum(block.get(INERTIA), held))


def with_new_communities(search: Search, level: Level, earlier: BlockTable) -> BlockTable | None:
    """Return a map of these labels with the new groups in it, or None if none has formed."""
    objective, standing = search.objective, _standing(search.objective, level, earlier)
    if not (arcs := standing.report(_ARCS_OF_LOOSE).sum()):
        standing.drop()
        return None
    are_many = arcs > 2 * subgraphs.most_edges_in_a_task(search, level)
    cut = _cut_into_parts(search, level, standing) if are_many else None
    chain = level.chain("forming new groups").dropping(standing, cut)
    send = partial(_send_loose, objective, bool(are_many))
    chain.do(send, level.ids, level.vertices, level.inertia, standing, cut)
    # The owners get the vertices a stage before the edges, and keep them until then.
    subgraphs.to_owners(chain, level).do(partial(_hold_loose, objective)).exchange()
    chain.do(partial(_form, objective, search.options.signed, search.rng.seed())).exchange()
    found = chain.do(_join_new_groups, level.ids, standing).do(labels.keep).finish(reports=True)
    if found.report(_JOINED).any():
        return found.only(labels.MAP)
    found.drop()
    return None


def _masses(objective: Objective) -> TotalsRequest:
    return TotalsRequest(*(f"mass {k}" for k in range(len(objective.masses))))


def _standing(objective: Objective, level: Level, earlier: BlockTable) -> BlockTable:
    """Return each vertex's community, what holds it there, and whether it is loose."""
    chain = labels.load(level.chain("finding loose vertices"), level, earlier)
    chain.do(partial(_ask_totals, objective), level.vertices, level.readers).exchange()
    chain.do(_masses(objective).answer).do(_measure_links, level.vertices, level.arcs).exchange()
    chain.do(partial(_flag_loose, objective), level.vertices)
    for _ in range(TRIMS - 1):
        chain.do(_publish_loose, level.readers).exchange().do(_trim, level.vertices, level.arcs)
    return chain.do(_store).finish(reports=True)


def _own_masses(objective: Objective, block: Block) -> tuple[np.ndarray, ...]:
    return blocks.graph_of(block).carrying(objective).masses(objective)


def _ask_totals(objective: Objective, block: Block) -> None:
    tally = _masses(objective)
    tally.send(block, block.get(LABELS), dict(zip(tally.fields, _own_masses(objective, block))))
    blocks.publish_labels(block)


def _measure_links(block: Block) -> None:
    graph = blocks.graph_of(block)
    inside = graph.arcs_inside(blocks.published_values(block).codes)
    link = sums(graph.sources(), graph.arc_weights() * inside, graph.n)
    block.put(_INSIDE, np.packbits(inside))
    block.put(_STANDING, _STANDING.of(earlier=block.take(LABELS), hold=link, loose=False))


def _flag_loose(objective: Objective, block: Block) -> None:
    """A hub is never loose, since no block has all its arcs."""
    tally, vertices, standing = _masses(objective), block.get(VERTICES), block.get(_STANDING)
    (_, codes), totals = tally.receive(block)
    cost = costs(objective, _own_masses(objective, block), [totals[m][codes] for m in tally.fields])
    loose = warm_steps.is_loose_at_first(
        vertices["degree"], vertices["loop"], standing["hold"], cost
    )
    standing["loose"] = loose & ~vertices["hub"]
    standing["hold"] -= cost


def _publish_loose(block: Block) -> None:
    blocks.publish_values(block, block.get(_STANDING)["loose"].astype(np.int64))


def _trim(block: Block) -> None:
    graph, standing = blocks.graph_of(block), block.get(_STANDING)
    names, codes = blocks.published_values(block)
    to_loose = (names[codes] > 0)[graph.targets]
    to_loose &= np.repeat(standing["loose"], np.diff(graph.indptr))
    inside = blocks.unpack_bits(block.get(_INSIDE), len(to_loose))[to_loose]
    standing["loose"] &= warm_steps.stay_loose(graph.only(to_loose), inside, standing["hold"])


def _store(block: Block) -> None:
    standing, _ = block.take(_STANDING), block.take(_INSIDE)
    block.send_to_self(_STORED, standing)
    block.report(_ARCS_OF_LOOSE, [block.get(VERTICES)["row"][standing["loose"]].sum()])


def _cut_into_parts(search: Search, level: Level, standing: BlockTable) -> BlockTable:
    """Return a map of the groups that rounds of moves form among the loose vertices."""
    together = level.chain("forming new groups").do(_map_loose, level.ids, standing).finish()
    among = with_prior(level, together)
    return labels.save(
        form_supervertices(search, among, False)[0].dropping(together, among.prior), level
    )


def _map_loose(block: Block) -> None:
    ids = blocks.own_ids(block)
    label = np.where(block.get(_STORED)["loose"], 0, hashes(11, ids))
    block.send_to_self(labels.MAP, labels.MAP.of(id=ids, label=label))


def _loose(objective: Objective, state: bool) -> Topic:
    """Return the topic of the loose vertices, with all that their owner needs."""
    fields = [("id", "i8"), ("earlier", "i8"), ("hold", "f8"), ("inertia", "f8")]
    fields += subgraphs.weighed_fields(objective)
    return Topic("loose vertices", fields, state=state)


def _send_loose(objective: Objective, are_cut: bool, block: Block) -> None:
    ids, standing = blocks.own_ids(block), block.get(_STORED)
    loose = column(standing, "loose")
    part = labels.look_up(block.take(labels.MAP), ids) if are_cut else np.zeros_like(ids)
    block.put(LABELS, part)
    block.put(subgraphs.CHOSEN, loose)
    known = {"earlier": standing["earlier"], "hold": standing["hold"]}
    known.update(subgraphs.vertex_fields(objective, block))
    topic = _loose(objective, state=False)
    records = topic.of(id=ids, inertia=block.get(INERTIA), **known)
    block.send(topic, block.owners(part[loose]), records[loose])


def _hold_loose(objective: Objective, block: Block) -> None:
    block.put(_loose(objective, state=True), block.take(_loose(objective, state=False)))


def _form(objective: Objective, signed: bool, seed: int, block: Block) -> None:
    loose, edges = block.take(_loose(objective, state=True)), block.take(EDGES)
    if not len(edges):
        return
    loose = loose[rising_order(column(loose, "id"))]
    graph, ids = subgraphs.graph_among(objective, loose, edges), loose["id"]
    known = factorize(loose["earlier"])[1], loose["hold"], loose["inertia"]
    with threads.single_threaded():
        found = warm_steps.form_new_communities(graph, objective, *known, Rng(seed, block.index))
    labels.send_map(block, ids[found >= 0], hashes(seed, ids[found[found >= 0]]))


def _join_new_groups(block: Block) -> None:
    entries = block.take(labels.MAP)
    at = labels.find(entries, blocks.own_ids(block))
    new = np.append(entries["label"], 0)[at]
    block.put(LABELS, np.where(at < 0, block.get(_STORED)["earlier"], new))
    block.report(_JOINED, [len(entries)])
