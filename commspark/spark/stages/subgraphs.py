"""Takes chosen sets of vertices, with the edges inside each, as graphs of their own.

The vertices of one such *subgraph* share a label. One shuffle brings its edges to the block that
owns that label, where a task works on them with the local engine. A subgraph that is too large for
a task becomes a ``Level`` of its own instead.

``spark/__init__.py`` defines *block*, *level* and *chain*.
"""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from commspark.kernels.arrays import factorize
from commspark.kernels.graph import Graph, RowMerging, from_edges
from commspark.objectives import Objective
from commspark.options import EDGES_PER_BLOCK
from commspark.spark.graph import blocks, hubs, labels
from commspark.spark.graph.blocks import DIRECTIONS, EDGES, LABELS, VERTICES
from commspark.spark.graph.community_totals import TotalsRequest
from commspark.spark.graph.level import Level
from commspark.spark.graph.pack import pack
from commspark.spark.runtime.dataflow import BlockTable, Chain
from commspark.spark.runtime.integrity import check_totals
from commspark.spark.runtime.messages import Block, Step, Topic, column
from commspark.spark.stages.search_settings import Search

CHOSEN = Topic("chosen", "?", state=True)
"""Flags the vertices of the chosen subgraphs. Their labels say which subgraph."""
EDGES_THAT_ANY_TASK_HOLDS = 100_000

_MEMBERS = Topic("members of parts", [("id", "i8"), ("subgraph", "i8"), ("chosen", "?")])
_ARCS = TotalsRequest("arcs")
_LARGE = Topic("large parts", [("subgraph", "i8"), ("arcs", "i8")])
_LISTED = Topic("listed inside", "i8")


def most_edges_in_a_task(search: Search, level: Level) -> int:
    """Return the most edges to give one task: about what a block, or the driver, holds anyway."""
    allowed = min(search.options.local_edge_limit, EDGES_PER_BLOCK)
    return max(level.edges // level.runtime.blocks, allowed, EDGES_THAT_ANY_TASK_HOLDS)


def large_subgraphs(level: Level, label_map: BlockTable, most_edges: int) -> dict[int, int]:
    """Return the label of each subgraph that may exceed ``most_edges``, and its vertices' arcs."""
    chain = labels.load(level.chain("sizing subgraphs"), level, label_map)
    return large_subgraphs_of_chain(chain, level, most_edges)


def large_subgraphs_of_chain(chain: Chain, level: Level, most_edges: int) -> dict[int, int]:
    """Do as :func:`large_subgraphs` does, for the subgraphs of a chain's labels."""
    if level.edges <= most_edges:
        return {}
    table = (
        chain.do(_count_arcs, level.vertices)
        .exchange()
        .do(partial(_report_large, 2 * most_edges))
        .finish(reports=True)
    )
    table.drop()
    return dict(sorted(table.report(_LARGE).tolist()))


def _count_arcs(block: Block) -> None:
    _ARCS.send(block, block.take(LABELS), {"arcs": block.get(VERTICES)["neighbours"]})


def _report_large(most_arcs: int, block: Block) -> None:
    distinct, totals, _ = _ARCS.add_up(block)
    _ARCS.forget(block)
    records = _LARGE.of(subgraph=distinct, arcs=totals["arcs"])
    block.report(_LARGE, records[totals["arcs"] > most_arcs])


def choose(listed: list[int], among_them: bool, block: Block) -> None:
    """Choose the subgraphs with these labels or, without ``among_them``, all the others."""
    block.put(CHOSEN, np.isin(block.get(LABELS), listed) == among_them)


def send_to_owners(
    chain: Chain, level: Level, ordered: bool = False, by_number: bool = False
) -> Chain:
    """Add steps that send the ``EDGES`` inside the chosen subgraphs to their owners.

    The steps use up the labels. ``ordered`` keeps the edges' directions, if they have any.
    ``by_number`` gives their ends as ``blocks.vertex_numbers``, which are far shorter than ids. The
    caller may add steps to the last stage, and must then call ``exchange``.
    """
    return _with_members(chain, level, ordered, _send_inside, by_number)


def vertex_field_types(objective: Objective) -> list[tuple[str, str]]:
    """Return the fields that a vertex needs in a task, to count there as in the whole graph."""
    carried = (f"mass {k}" for k in range(len(objective.carried)))
    return [(name, "f8") for name in ("degree", "loop", "size", *carried)]


def vertex_fields(objective: Objective, block: Block) -> dict[str, np.ndarray]:
    """Return the values of :func:`vertex_field_types` for the block's vertices."""
    graph = blocks.graph_of(block).carrying(objective)
    names = (name for name, _ in vertex_field_types(objective))
    return dict(zip(names, (graph.degree, graph.loops, graph.size, *graph.carried)))


def graph_among(objective: Objective, members: np.ndarray, edges: np.ndarray) -> Graph:
    """Return the graph that a task was sent. Members have an ``id`` and :func:`vertex_fields`."""
    ends = factorize(np.concatenate([members["id"], edges["src"], edges["dst"]]))[1]
    src, dst = ends[len(members) :].reshape(2, -1)
    merging = RowMerging(signed=objective.takes_negative_weights)
    graph = from_edges(len(members), src, dst, column(edges, "weight"), merging)
    degree, loops, size, *carried = (
        column(members, name) for name, _ in vertex_field_types(objective)
    )
    return graph._replace(degree=degree, loops=loops, size=size, carried=tuple(carried))


def as_level(search: Search, level: Level, label_map: BlockTable, label: int) -> Level:
    """Return one subgraph as the first level of a graph of its own, with no self-loops."""
    chain = labels.load(level.chain("cutting out a subgraph"), level, label_map)
    chain.do(partial(choose, [label], True))
    keep = partial(_keep_inside, search.hub_degree)
    unpacked = _with_members(chain, level, True, keep).finish(reports=True)
    rows, hub_ids = int(unpacked.report(_LISTED).sum()), hubs.hubs_in(unpacked.report(hubs.SAMPLE))
    merging = RowMerging(directed=level.directions is not None)
    own = pack(level.runtime, unpacked, max(rows, 1), hub_ids, merging)
    unpacked.drop()
    check_totals(chain.description, edges=(own.count("ends") // 2, rows))
    return replace(own, prior=None, inertia=None)


def _with_members(
    chain: Chain, level: Level, ordered: bool, step: Step, by_number: bool = False
) -> Chain:
    """Publish each chosen vertex's subgraph to its neighbours, and run ``step`` on the arcs."""
    identifying = level.vertices if by_number else level.ids
    chain.do(partial(_publish_members, by_number), identifying, level.readers).exchange()
    return chain.do(step, level.vertices, level.arcs, level.directions if ordered else None)


def _publish_members(by_number: bool, block: Block) -> None:
    ids = blocks.vertex_numbers(block) if by_number else blocks.own_ids(block)
    members = _MEMBERS.of(id=ids, subgraph=block.take(LABELS), chosen=True)
    chosen = block.take(CHOSEN)
    entries = np.append(np.zeros(1, _MEMBERS.dtype), members[chosen])  # the first is for all others
    blocks.publish(block, _MEMBERS, entries, np.cumsum(chosen, dtype=np.int32) * chosen)


def _inside(block: Block) -> tuple[np.ndarray, np.ndarray]:
    """Return the block's share of the edges inside the chosen subgraphs, and each one's label."""
    graph, (entries, positions) = blocks.graph_of(block), blocks.published(block, _MEMBERS)
    ids, subgraph, chosen = (entries[name][positions] for name in ("id", "subgraph", "chosen"))
    src, dst, one_sided = graph.sources(), graph.targets, blocks.one_sided(block, graph)
    arcs = np.flatnonzero(chosen[src] & chosen[dst] & (subgraph[src] == subgraph[dst]))
    if len(ways := block.get(DIRECTIONS)):
        forward = arcs[ways["forward"][arcs] > 0]
        back = arcs[(ways["backward"][arcs] > 0) & one_sided[arcs]]
        weight = np.append(ways["forward"][forward], ways["backward"][back])
        src, dst = np.append(src[forward], dst[back]), np.append(dst[forward], src[back])
    else:
        arcs = arcs[(ids[src[arcs]] < ids[dst[arcs]]) | one_sided[arcs]]
        src, dst, weight = src[arcs], dst[arcs], graph.arc_weights()[arcs]
    return EDGES.of(src=ids[src], dst=ids[dst], weight=weight), subgraph[src]


def _send_inside(block: Block) -> None:
    edges, subgraph = _inside(block)
    block.send(EDGES, block.owners(subgraph), edges)


def _keep_inside(hub_degree: int, block: Block) -> None:
    edges, _ = _inside(block)
    block.send_to_self(EDGES, edges)
    hubs.report_sample(block, edges, hub_degree)
    block.report(_LISTED, [len(edges)])
