"""The steps of a warm start on Spark.

``core.warm_start`` puts them in order, and defines settled, free and loose vertices, and inertia.

A few passes over the arcs find the loose vertices. They are mostly few, and one task forms new
communities of them as one node would. If they are too many, rounds of moves first cut them into
subgraphs, which tasks share.

``spark/__init__.py`` defines *block*, *level* and *chain*.
"""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from commspark.core.run_summary import RunInfo
from commspark.core.warm_start import TRIMS, Inertia, costs
from commspark.kernels.arrays import (
    factorize,
    factorize_sorted,
    inverse,
    largest_of_each,
    rising_order,
    sums,
)
from commspark.kernels.graph import Graph
from commspark.kernels.rng import Rng, hashes
from commspark.local import threads, warm_steps
from commspark.local.partition import best_of_both, evaluate
from commspark.local.rule_enforcement import solve_inside
from commspark.objectives import Objective
from commspark.spark.graph import blocks, labels
from commspark.spark.graph.blocks import EDGES, INERTIA, LABELS, VERTICES, own_ids
from commspark.spark.graph.community_totals import ScoredLabels, TotalsRequest, score_labels
from commspark.spark.graph.level import Level
from commspark.spark.runtime.dataflow import BlockTable, Chain
from commspark.spark.runtime.messages import Block, Topic, column
from commspark.spark.stages import subgraphs
from commspark.spark.stages.connectivity import split_and_score, split_disconnected
from commspark.spark.stages.search_settings import Search
from commspark.spark.stages.v_cycle import (
    divide_in_tasks,
    form_supervertices,
    improve,
    label_by_prior,
    merge_communities,
    store_as_prior,
    v_cycle,
    with_prior,
)

_SIZE = TotalsRequest("size")
_PREVIOUS = Topic("earlier", [("label", "i8"), ("known", "?")], state=True)
_PIECES = Topic("pieces", [("piece", "i8"), ("previous", "i8"), ("size", "f8"), ("block", "u2")])
_ASKED = Topic("asked about pieces", "i4", state=True)
_IS_MAIN = Topic("is main", "?")
_FREE_COUNT = Topic("free", "i8")

# A vertex's label before new communities form, what holds it there, and whether it is loose.
# The hold is its link to that community, less its cost (``core.warm_start.costs``).
_FIELDS = [("previous", "i8"), ("hold", "f8"), ("loose", "?")]
_LOOSENESS = Topic("standing", _FIELDS, state=True)
_STORED_LOOSENESS = Topic("stored standing", _FIELDS)
_INSIDE = Topic("arcs inside", "u1", state=True)
_NEW_MEMBER_COUNT = Topic("members of new groups", "i8")
_ARCS_OF_LOOSE = Topic("arcs of loose vertices", "i8")


class SparkWarmSteps:
    """Spark's ``WarmSteps``. ``previous`` is a map of the previous labels, without new vertices."""

    def __init__(self, search: Search, level: Level, previous: BlockTable) -> None:
        self._search, self._level, self._previous = search, level, previous
        self.cycles = max(1, search.budget.cycles - 1)

    def repair(self, assign_free: bool) -> ScoredLabels:
        search, level = self._search, self._level
        pinned = self._pinned = _pin_largest_pieces(search, level, self._previous)
        chain = labels.load(level.chain("repairing"), level, pinned.only(labels.MAP))
        if not (assign_free and pinned.report(_FREE_COUNT).sum()):
            return score_labels(chain, level, search.run_info)  # the pieces are connected
        chain = merge_communities(search, chain, replace(level, inertia=pinned.only(INERTIA)))
        return split_and_score(chain, level, search.run_info, with_evidence=False)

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
        return score_labels(chain, self._level, self._search.run_info)

    def finish(self, partition: ScoredLabels, run_info: RunInfo, has_moved: bool) -> ScoredLabels:
        """Form new communities. The scores stay those of ``partition``, so measure them again."""
        search = replace(self._search, run_info=run_info)
        level, found = self._level, partition.labels
        formed = None if search.objective.uses_inner else with_new_communities(search, level, found)
        merges = search.options.takes_every_match
        if has_moved and not (formed or merges):
            return partition
        chain = labels.load_and_drop(level, formed or found).dropping(found)
        if formed or not has_moved:
            chain = improve(search, chain, level, last=True)
        if merges:
            chain = merge_communities(search, _split_where_it_gains(search, chain, level), level)
        return partition._replace(labels=labels.save(chain, level))

    def discard(self, partition: ScoredLabels) -> None:
        partition.labels.drop()

    def close(self) -> None:
        (self._level.inertia or self._pinned).drop()


def _split_where_it_gains(search: Search, chain: Chain, level: Level) -> Chain:
    """Return a chain with connected communities, which tasks have split wherever that gains.

    Rounds move single vertices, which do not see each other's moves. So they can leave a community
    whose parts have a negative sum between them. If a community fits no task, none is searched.
    """
    if not level.negative_weight:
        return split_disconnected(chain, level)
    prior = chain.do(store_as_prior).finish()
    divided = divide_in_tasks(search, replace(level, prior=prior), partial(_split, search.run_info))
    whole = level.chain("splitting").do(label_by_prior, prior)
    return (divided or split_disconnected(whole, level)).dropping(prior)


def _split(run_info: RunInfo, graph: Graph, whole: np.ndarray, rng: Rng) -> np.ndarray:
    """Search again inside each community that has a negative edge, and keep what gains."""
    objective = run_info.objective()
    has_negative = np.isin(whole, whole[graph.sources()[graph.arc_weights() < 0]])
    both = whole, solve_inside(graph, run_info, whole, has_negative, rng)
    return best_of_both(graph, objective, *(evaluate(graph, objective, x) for x in both)).labels


def _pin_largest_pieces(search: Search, level: Level, previous: BlockTable) -> BlockTable:
    """Return a map of the previous communities' connected pieces, and each vertex's inertia.

    The largest piece of each community is *pinned*: its inertia is infinite. All other vertices are
    free, and have none. A community over the cap is first dissolved.
    """
    chain = level.chain("repairing").do(_load_previous, level.ids, previous).dropping(previous)
    if search.objective.cap < np.inf:
        chain.do(_send_sizes).exchange().do(_SIZE.answer).exchange()
        chain.do(partial(_dissolve_over_cap, search.objective.cap), level.ids)
    split_disconnected(chain, level).do(_send_pieces).exchange().do(_choose_main).exchange()
    return chain.do(_keep_pins).do(labels.send_as_map, level.ids).finish(reports=True)


def _set_previous(block: Block, previous: np.ndarray, known: np.ndarray) -> None:
    """Give the ``known`` vertices these labels, and each of the others a label of its own."""
    block.put(LABELS, np.where(known, previous, hashes(6, own_ids(block))))
    block.put(_PREVIOUS, _PREVIOUS.of(label=block.get(LABELS), known=known))


def _load_previous(block: Block) -> None:
    entries = block.take(labels.MAP)
    at = labels.find(entries, own_ids(block))
    _set_previous(block, np.append(entries["label"], 0)[at], at >= 0)


def _send_sizes(block: Block) -> None:
    _SIZE.send(block, block.get(LABELS), {"size": np.ones(len(block.get(LABELS)))})


def _dissolve_over_cap(cap: float, block: Block) -> None:
    (_, codes), totals = _SIZE.receive(block)
    known = block.get(_PREVIOUS)["known"] & (totals["size"][codes] <= cap)
    _set_previous(block, block.get(LABELS), known)


def _send_pieces(block: Block) -> None:
    distinct, codes = factorize(block.get(LABELS))
    pieces = _PIECES.of(piece=distinct, previous=0, size=np.bincount(codes), block=block.index)
    pieces["previous"][codes] = block.get(_PREVIOUS)["label"]
    block.put(_ASKED, inverse(block.send(_PIECES, block.owners(pieces["previous"]), pieces))[codes])


def _choose_main(block: Block) -> None:
    """Tell each block which of its pieces is the largest of a previous community."""
    partials = block.get(_PIECES)
    distinct, codes = factorize_sorted(partials["piece"])
    previous, main = np.empty(len(distinct), np.int64), np.zeros(len(distinct), np.bool_)
    previous[codes] = partials["previous"]
    main[largest_of_each(previous, sums(codes, partials["size"], len(distinct)))] = True
    block.send(_IS_MAIN, partials["block"], main[codes])


def _keep_pins(block: Block) -> None:
    settled = block.take(_PREVIOUS)["known"] & block.get(_IS_MAIN)[block.take(_ASKED)]
    block.send_to_self(INERTIA, np.where(settled, np.inf, 0.0))
    block.report(_FREE_COUNT, [np.count_nonzero(~settled)])


def _keep_inertia(inertia: Inertia, block: Block) -> None:
    """Give the pinned vertices their finite inertia. The free ones keep none."""
    vertices = block.get(VERTICES)
    held = inertia.for_vertices(vertices["degree"], vertices["loop"])
    block.send_to_self(INERTIA, np.minimum(block.get(INERTIA), held))


def with_new_communities(search: Search, level: Level, current: BlockTable) -> BlockTable | None:
    """Return the map ``current`` with the new communities in it, or None if none has formed."""
    objective, looseness = search.objective, _find_loose(search.objective, level, current)
    if not (arcs := looseness.report(_ARCS_OF_LOOSE).sum()):
        looseness.drop()
        return None
    are_many = arcs > 2 * subgraphs.most_edges_in_a_task(search, level)
    cut = _cut_into_subgraphs(search, level, looseness) if are_many else None
    chain = level.chain("forming new communities").dropping(looseness, cut)
    send = partial(_send_loose, objective, bool(are_many))
    chain.do(send, level.ids, level.vertices, level.inertia, looseness, cut)
    # The owners get the vertices a stage before the edges, and keep them until then.
    subgraphs.send_to_owners(chain, level).do(partial(_hold_loose, objective)).exchange()
    chain.do(partial(_form_in_task, objective, search.rng.seed())).exchange()
    chain.do(_join_new_communities, level.ids, looseness)
    found = chain.do(labels.send_as_map).finish(reports=True)
    if found.report(_NEW_MEMBER_COUNT).any():
        return found.only(labels.MAP)
    found.drop()
    return None


def _mass_request(objective: Objective) -> TotalsRequest:
    return TotalsRequest(*(f"mass {k}" for k in range(len(objective.masses))))


def _find_loose(objective: Objective, level: Level, current: BlockTable) -> BlockTable:
    """Return a table of each vertex's label, what holds it there, and whether it is loose."""
    chain = labels.load(level.chain("finding loose vertices"), level, current)
    chain.do(partial(_ask_totals, objective), level.vertices, level.readers).exchange()
    chain.do(_mass_request(objective).answer)
    chain.do(_measure_links, level.vertices, level.arcs).exchange()
    chain.do(partial(_flag_loose, objective), level.vertices)
    for _ in range(TRIMS - 1):
        chain.do(_publish_loose, level.readers).exchange().do(_trim, level.vertices, level.arcs)
    return chain.do(_store_looseness).finish(reports=True)


def _own_masses(objective: Objective, block: Block) -> tuple[np.ndarray, ...]:
    return blocks.graph_of(block).carrying(objective).masses(objective)


def _ask_totals(objective: Objective, block: Block) -> None:
    request = _mass_request(objective)
    request.send(block, block.get(LABELS), dict(zip(request.fields, _own_masses(objective, block))))
    blocks.publish_labels(block)


def _measure_links(block: Block) -> None:
    graph = blocks.graph_of(block)
    inside = graph.arcs_inside(blocks.published_values(block).codes)
    link = sums(graph.sources(), graph.arc_weights() * inside, graph.n)
    block.put(_INSIDE, np.packbits(inside))
    block.put(_LOOSENESS, _LOOSENESS.of(previous=block.take(LABELS), hold=link, loose=False))


def _flag_loose(objective: Objective, block: Block) -> None:
    """Flag the vertices that may be loose. A hub never is, since no block has all its arcs."""
    request = _mass_request(objective)
    vertices, looseness = block.get(VERTICES), block.get(_LOOSENESS)
    (_, codes), totals = request.receive(block)
    cost = costs(
        objective, _own_masses(objective, block), [totals[m][codes] for m in request.fields]
    )
    loose = warm_steps.is_loose_at_first(
        vertices["degree"], vertices["loop"], looseness["hold"], cost
    )
    looseness["loose"] = loose & ~vertices["hub"]
    looseness["hold"] -= cost


def _publish_loose(block: Block) -> None:
    blocks.publish_values(block, block.get(_LOOSENESS)["loose"].astype(np.int64))


def _trim(block: Block) -> None:
    """Keep as loose only the vertices that have enough weight to other loose ones."""
    graph, looseness = blocks.graph_of(block), block.get(_LOOSENESS)
    distinct, codes = blocks.published_values(block)
    to_loose = (distinct[codes] > 0)[graph.targets]
    to_loose &= np.repeat(looseness["loose"], np.diff(graph.indptr))
    inside = blocks.unpack_bits(block.get(_INSIDE), len(to_loose))[to_loose]
    looseness["loose"] &= warm_steps.stay_loose(graph.only(to_loose), inside, looseness["hold"])


def _store_looseness(block: Block) -> None:
    looseness, _ = block.take(_LOOSENESS), block.take(_INSIDE)
    block.send_to_self(_STORED_LOOSENESS, looseness)
    block.report(_ARCS_OF_LOOSE, [block.get(VERTICES)["row"][looseness["loose"]].sum()])


def _cut_into_subgraphs(search: Search, level: Level, looseness: BlockTable) -> BlockTable:
    """Return a map of the subgraphs that rounds of moves form among the loose vertices."""
    together = level.chain("forming new communities").do(_map_loose, level.ids, looseness).finish()
    among = with_prior(level, together)
    return labels.save(
        form_supervertices(search, among, False)[0].dropping(together, among.prior), level
    )


def _map_loose(block: Block) -> None:
    ids = blocks.own_ids(block)
    label = np.where(block.get(_STORED_LOOSENESS)["loose"], 0, hashes(11, ids))
    block.send_to_self(labels.MAP, labels.MAP.of(id=ids, label=label))


def _loose_topic(objective: Objective, state: bool) -> Topic:
    fields = [("id", "i8"), ("previous", "i8"), ("hold", "f8"), ("inertia", "f8")]
    fields += subgraphs.vertex_field_types(objective)
    return Topic("loose vertices", fields, state=state)


def _send_loose(objective: Objective, are_cut: bool, block: Block) -> None:
    ids, looseness = blocks.own_ids(block), block.get(_STORED_LOOSENESS)
    loose = column(looseness, "loose")
    subgraph = labels.look_up(block.take(labels.MAP), ids) if are_cut else np.zeros_like(ids)
    block.put(LABELS, subgraph)
    block.put(subgraphs.CHOSEN, loose)
    known = {"previous": looseness["previous"], "hold": looseness["hold"]}
    known.update(subgraphs.vertex_fields(objective, block))
    topic = _loose_topic(objective, state=False)
    records = topic.of(id=ids, inertia=block.get(INERTIA), **known)
    block.send(topic, block.owners(subgraph[loose]), records[loose])


def _hold_loose(objective: Objective, block: Block) -> None:
    block.put(_loose_topic(objective, state=True), block.take(_loose_topic(objective, state=False)))


def _form_in_task(objective: Objective, seed: int, block: Block) -> None:
    loose, edges = block.take(_loose_topic(objective, state=True)), block.take(EDGES)
    if not len(edges):
        return
    loose = loose[rising_order(column(loose, "id"))]
    graph, ids = subgraphs.graph_among(objective, loose, edges), loose["id"]
    known = factorize(loose["previous"])[1], loose["hold"], loose["inertia"]
    with threads.single_threaded():
        found = warm_steps.form_new_communities(graph, objective, *known, Rng(seed, block.index))
    labels.send_map(block, ids[found >= 0], hashes(seed, ids[found[found >= 0]]))


def _join_new_communities(block: Block) -> None:
    entries, previous = block.take(labels.MAP), block.get(_STORED_LOOSENESS)["previous"]
    block.put(LABELS, labels.look_up(entries, blocks.own_ids(block), previous))
    block.report(_NEW_MEMBER_COUNT, [len(entries)])
