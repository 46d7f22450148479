"""Builds the next level, which has a vertex for each community of the present one.

``spark/__init__.py`` defines *block*, *level* and *chain*.
"""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from commspark.kernels.arrays import bucket_order, sums
from commspark.kernels.communities import merge_rows
from commspark.kernels.graph import RowMerging, Rows
from commspark.kernels.moves import Scratch
from commspark.objectives import Objective
from commspark.spark.graph import blocks, hubs, labels
from commspark.spark.graph.blocks import EDGES, INERTIA, PRIOR, VERTICES
from commspark.spark.graph.level import Level
from commspark.spark.graph.pack import MASS_PARTIALS, VERTEX_PARTIALS, pack
from commspark.spark.runtime.dataflow import BlockTable, Chain
from commspark.spark.runtime.integrity import check_totals
from commspark.spark.runtime.messages import Block, Topic
from commspark.spark.stages.search_settings import Search

_ROWS = Topic("rows", [("edges", "i8"), ("vertices", "i8")])


def aggregate(search: Search, chain: Chain, level: Level) -> tuple[BlockTable, Level]:
    """Run the chain, and return its labels as a map, and the level with a vertex for each label.

    A label becomes the id of its vertex. Communities of isolated vertices are left out of that
    level.
    """
    chain.do(blocks.publish_labels, level.readers).exchange()
    merge = partial(_merge_communities, search.objective, search.hub_degree)
    unpacked = chain.do(merge, *level.graph_tables).do(labels.send_as_map).finish(reports=True)
    supervertices = level.runtime.store_step(chain.description, unpacked.only(labels.MAP).frame)
    edges, vertices = (int(unpacked.report(_ROWS)[name].sum()) for name in ("edges", "vertices"))
    rows = max(edges + vertices, 1)
    hub_ids = hubs.hubs_in(unpacked.report(hubs.SAMPLE))
    coarse = pack(level.runtime, unpacked, rows, hub_ids, RowMerging(signed=search.options.signed))
    unpacked.drop()
    level.check_weight("aggregating", coarse.total_weight, coarse.negative_weight)
    check_totals(
        level.job_name("aggregating"),
        edges=(coarse.count("ends") // 2, edges),
        vertices=(
            coarse.count("members") + level.count("isolated_members"),
            level.count("members"),
        ),
    )
    return supervertices, replace(
        coarse,
        depth=level.depth + 1,
        first_label=level.first_label + 4 * level.vertex_number_bound,
        set_aside=(*level.set_aside, level.counts),
        prior=level.prior and coarse.prior,
        inertia=level.inertia and coarse.inertia,
    )


def merged_edges(block: Block) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the block's share of the edges between communities, each from one end only.

    Also return the labels of the block's own communities, and its share of the weight inside each.
    """
    graph, (distinct, codes) = blocks.graph_of(block), blocks.published_values(block)
    count = int(codes[: graph.n].max(initial=-1)) + 1
    one_sided = blocks.one_sided(block, graph)
    if one_sided.any():
        # An arc to a hub has no reverse. Inside a community it counts twice. Between two it is
        # listed apart, since only one direction of the other arcs is kept below.
        outward = one_sided & ~graph.arcs_inside(codes)
        to_hubs = EDGES.of(
            src=distinct[codes[graph.sources()[outward]]],
            dst=distinct[codes[graph.targets[outward]]],
            weight=graph.arc_weights()[outward],
        )
        graph = blocks.doubled(graph, one_sided).only(~outward)
    else:
        to_hubs = np.empty(0, EDGES.dtype)
    members, bounds = bucket_order(codes[: graph.n], count)
    room, inner = len(graph.targets), np.empty(count)
    rows = Rows(np.empty(count + 1, np.int64), np.empty(room, np.int32), np.empty(room))
    merge_rows(graph, codes, members, bounds, rows, inner, Scratch.of(len(distinct)))
    src, dst = rows.sources(), rows.targets[: rows.indptr[-1]]
    upper = np.flatnonzero(distinct[src] < distinct[dst])
    edges = np.empty(len(upper) + len(to_hubs), EDGES.dtype)
    own, edges[len(upper) :] = edges[: len(upper)], to_hubs
    own["src"] = distinct[src[upper]]
    own["dst"] = distinct[dst[upper]]
    own["weight"] = rows.weights[upper]
    return edges, distinct[:count], inner / 2 + sums(codes[: graph.n], graph.loops, count)


def _merge_communities(objective: Objective, hub_degree: int, block: Block) -> None:
    """Keep the block's edges of the next level, and send its share of each vertex to the owner."""
    edges, distinct, loops = merged_edges(block)
    block.send_to_self(EDGES, edges)
    hubs.report_sample(block, edges, hub_degree)
    block.report(_ROWS, [(len(edges), len(distinct))])

    vertices, count = block.get(VERTICES), len(distinct)
    codes = labels.find(labels.MAP.of(id=distinct, label=0), block.get(blocks.LABELS))
    partials = VERTEX_PARTIALS.of(
        id=distinct, loop=loops, size=sums(codes, vertices["size"], count), prior=0, inertia=0
    )
    if len(block.get(PRIOR)):
        partials["prior"][codes] = block.get(PRIOR)
    if len(block.get(INERTIA)):
        partials["inertia"] = sums(codes, block.get(INERTIA), count)
    non_isolated = sums(codes, blocks.has_neighbours(vertices), count) > 0
    owners = block.owners(distinct[non_isolated])
    block.send(VERTEX_PARTIALS, owners, partials[non_isolated])
    if objective.carried:
        masses = [sums(codes, m, count) for m in blocks.graph_of(block).carrying(objective).carried]
        block.send(
            MASS_PARTIALS, owners.repeat(len(masses)), np.transpose(masses)[non_isolated].ravel()
        )
