"""The new groups of a warm start, on Spark. ``core.warm`` defines them, and the loose vertices.

A few passes over the arcs find the loose vertices. They are mostly few, and one task forms their
groups as one node would. If they are too many for that, rounds of moves first cut them into parts.
"""

from __future__ import annotations

from functools import partial

import numpy as np

from commspark.core.warm import TRIMS, costs
from commspark.kernels.arrays import factorize, rising_order, sums
from commspark.kernels.rng import Rng, hashes
from commspark.local import threads
from commspark.local.warm import new_groups
from commspark.objectives import Objective
from commspark.spark.graph import blocks, labels
from commspark.spark.graph.blocks import EDGES, INERTIA, LABELS, VERTICES
from commspark.spark.graph.level import Level
from commspark.spark.graph.tally import Tally
from commspark.spark.runtime.dataflow import BlockTable
from commspark.spark.runtime.messages import Block, Topic, column
from commspark.spark.stages import parts
from commspark.spark.stages.search import Search
from commspark.spark.stages.v_cycle import form_groups, with_prior

_FIELDS = [("earlier", "i8"), ("hold", "f8"), ("loose", "?")]
_STANDING, _STORED = Topic("standing", _FIELDS, state=True), Topic("stored standing", _FIELDS)
_INSIDE = Topic("arcs inside", "u1", state=True)
_JOINED = Topic("members of new groups", "i8")
_ARCS_OF_LOOSE = Topic("arcs of loose vertices", "i8")


def with_new_groups(search: Search, level: Level, earlier: BlockTable) -> BlockTable | None:
    """Return a map of these labels with the new groups in it, or None if none has formed."""
    objective, standing = search.objective, _standing(search.objective, level, earlier)
    if not (arcs := standing.report(_ARCS_OF_LOOSE).sum()):
        standing.drop()
        return None
    are_many = arcs > 2 * parts.most_edges_in_a_task(search, level)
    cut = _cut_into_parts(search, level, standing) if are_many else None
    chain = level.chain("forming new groups").dropping(standing, cut)
    send = partial(_send_loose, objective, bool(are_many))
    chain.do(send, level.ids, level.vertices, level.inertia, standing, cut)
    # The owners get the vertices a stage before the edges, and keep them until then.
    parts.to_owners(chain, level).do(partial(_hold_loose, objective)).exchange()
    chain.do(partial(_form, objective, search.options.signed, search.rng.seed())).exchange()
    found = chain.do(_join_new_groups, level.ids, standing).do(labels.keep).finish(reports=True)
    if found.report(_JOINED).any():
        return found.only(labels.MAP)
    found.drop()
    return None


def _masses(objective: Objective) -> Tally:
    return Tally(*(f"mass {k}" for k in range(len(objective.masses))))


def _standing(objective: Objective, level: Level, earlier: BlockTable) -> BlockTable:
    """Return each vertex's community, what holds it there, and whether it is loose."""
    chain = labels.load(level.chain("finding loose vertices"), level, earlier)
    chain.do(partial(_ask_totals, objective), level.vertices, level.readers).exchange()
    chain.do(_masses(objective).answer).do(_measure_links, level.vertices, level.arcs).exchange()
    chain.do(partial(_loosen, objective), level.vertices)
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


def _loosen(objective: Objective, block: Block) -> None:
    """A hub is never loose, since no block has all its arcs."""
    tally, vertices, standing = _masses(objective), block.get(VERTICES), block.get(_STANDING)
    (_, codes), totals = tally.receive(block)
    cost = costs(objective, _own_masses(objective, block), [totals[m][codes] for m in tally.fields])
    loose = new_groups.is_loose_at_first(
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
    inside = blocks.flags(block.get(_INSIDE), len(to_loose))[to_loose]
    standing["loose"] &= new_groups.stay_loose(graph.only(to_loose), inside, standing["hold"])


def _store(block: Block) -> None:
    standing, _ = block.take(_STANDING), block.take(_INSIDE)
    block.keep(_STORED, standing)
    block.report(_ARCS_OF_LOOSE, [block.get(VERTICES)["row"][standing["loose"]].sum()])


def _cut_into_parts(search: Search, level: Level, standing: BlockTable) -> BlockTable:
    """Return a map of the groups that rounds of moves form among the loose vertices."""
    together = level.chain("forming new groups").do(_map_loose, level.ids, standing).finish()
    among = with_prior(level, together)
    return labels.save(form_groups(search, among, False)[0].dropping(together, among.prior), level)


def _map_loose(block: Block) -> None:
    ids = blocks.own_ids(block)
    label = np.where(block.get(_STORED)["loose"], 0, hashes(11, ids))
    block.keep(labels.MAP, labels.MAP.of(id=ids, label=label))


def _loose(objective: Objective, state: bool) -> Topic:
    """Return the topic of the loose vertices, with all that their owner needs."""
    fields = [("id", "i8"), ("earlier", "i8"), ("hold", "f8"), ("inertia", "f8")]
    fields += parts.weighed_fields(objective)
    return Topic("loose vertices", fields, state=state)


def _send_loose(objective: Objective, are_cut: bool, block: Block) -> None:
    ids, standing = blocks.own_ids(block), block.get(_STORED)
    loose = column(standing, "loose")
    part = labels.look_up(block.take(labels.MAP), ids) if are_cut else np.zeros_like(ids)
    block.put(LABELS, part)
    block.put(parts.CHOSEN, loose)
    known = {"earlier": standing["earlier"], "hold": standing["hold"]}
    known.update(parts.weighed(objective, block))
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
    graph, ids = parts.graph_among(objective, loose, edges), loose["id"]
    known = factorize(loose["earlier"])[1], loose["hold"], loose["inertia"]
    with threads.alone():
        found = new_groups.formed(graph, objective, *known, Rng(seed, block.index))
    labels.send_map(block, ids[found >= 0], hashes(seed, ids[found[found >= 0]]))


def _join_new_groups(block: Block) -> None:
    entries = block.take(labels.MAP)
    at = labels.find(entries, blocks.own_ids(block))
    new = np.append(entries["label"], 0)[at]
    block.put(LABELS, np.where(at < 0, block.get(_STORED)["earlier"], new))
    block.report(_JOINED, [len(entries)])
