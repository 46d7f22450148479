"""Forms groups inside the prior communities, with each community whole in one task.

Rounds of moves send every label to every neighbouring block, eight times over. But a group never
leaves its prior community, so one shuffle of the edges inside those is all that it takes.
"""

from __future__ import annotations

from functools import partial

import numpy as np

from commspark.kernels.arrays import rising_order
from commspark.kernels.rng import Rng
from commspark.local import threads
from commspark.local.moving import Schedule, move
from commspark.local.partition import singletons
from commspark.objectives import Objective
from commspark.spark.graph import blocks
from commspark.spark.graph.blocks import EDGES, LABELS, PRIOR, VERTICES
from commspark.spark.graph.level import Level
from commspark.spark.runtime.dataflow import Chain
from commspark.spark.runtime.messages import Block, Topic, column
from commspark.spark.stages import parts
from commspark.spark.stages.search import Search

_GROUPS = Topic("groups from tasks", [("place", "i8"), ("group", "i8")])
_SCHEDULE = Schedule(stop_share=0.02)


def groups_in_tasks(search: Search, level: Level) -> Chain | None:
    """Return a chain with the groups as labels, or None if a community is too large for a task."""
    chain = level.chain("sizing parts").do(_label_by_prior, level.prior)
    most_edges = parts.most_edges_in_a_task(search, level)
    if not level.prior_fits_tasks and parts.large_among(chain, level, most_edges):
        return None
    objective, chain = search.objective, level.chain("regrouping in tasks")
    chain.do(_label_by_prior, level.prior).do(partial(parts.choose, [], False), level.vertices)
    parts.to_owners(chain, level, by_place=True).do(partial(_send_members, objective), level.prior)
    chain.exchange().do(partial(_form, objective, search.rng.seed())).exchange()
    return chain.do(partial(_take_groups, level.first_label), level.vertices)


def _label_by_prior(block: Block) -> None:
    block.put(LABELS, block.get(PRIOR).copy())


def _members(objective: Objective) -> Topic:
    """Return the topic of the vertices that have a neighbour. Their ids are their places."""
    fields = [(name, "i8") for name in ("id", "prior")]
    return Topic("members of prior communities", fields + parts.weighed_fields(objective))


def _send_members(objective: Objective, block: Block) -> None:
    vertices, topic = block.get(VERTICES), _members(objective)
    known = parts.weighed(objective, block)
    members = topic.of(id=blocks.places(block), prior=block.get(PRIOR), **known)
    members = members[blocks.has_neighbours(vertices)]
    block.send(topic, block.owners(members["prior"]), members)


def _form(objective: Objective, seed: int, block: Block) -> None:
    members, edges = block.take(_members(objective)), block.take(EDGES)
    if not len(edges):
        return
    members = members[rising_order(column(members, "prior"))]  # neighbours then share the cache
    graph = parts.graph_among(objective, members, edges)
    del edges
    with threads.alone():
        rng = Rng(seed, block.index)
        groups, count = move(graph, objective, singletons(graph.n), rng, _SCHEDULE)
    member = np.empty(count, np.int64)
    member[groups] = places = column(members, "id")
    block.send(_GROUPS, places % block.count, _GROUPS.of(place=places, group=member[groups]))


def _take_groups(first_label: int, block: Block) -> None:
    found, groups = block.take(_GROUPS), blocks.places(block)
    groups[found["place"] // block.count] = found["group"]
    block.put(LABELS, first_label + groups)
