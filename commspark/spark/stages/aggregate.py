"""Builds the next level: a vertex for each community."""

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
    """The chain's labels as a map, and the level whose vertices they name."""
    chain.do(blocks.publish_labels, level.readers).exchange()
    merge = partial(_merge, search.objective, search.hub_degree)
    loose = chain.do(merge, *level.whole).do(labels.keep).finish(reports=True)
    groups = level.runtime.store_step(chain.description, loose.only(labels.MAP).frame)
    edges, vertices = (int(loose.report(_ROWS)[name].sum()) for name in ("edges", "vertices"))
    rows = max(edges + vertices, 1)
    found = hubs.hubs_in(loose.report(hubs.SAMPLE))
    coarse = pack(level.runtime, loose, rows, found, RowMerging(signed=search.options.signed))
    loose.drop()
    level.check_weight("aggregating", coarse.total_weight, coarse.negative_weight)
    check_totals(
        level.job_name("aggregating"),
        edges=(coarse.count("ends") // 2, edges),
        vertices=(
            coarse.count("members") + level.count("finished_members"),
            level.count("members"),
        ),
    )
    return groups, replace(
        coarse,
        depth=level.depth + 1,
        first_label=level.first_label + 4 * level.vertex_number_bound,
        set_aside=(*level.set_aside, level.counts),
        prior=level.prior and coarse.prior,
        inertia=level.inertia and coarse.inertia,
    )


def merged_edges(block: Block) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The block's part of the edges between communities, each from one end only.

    Also returns the block's own communities, and its part of the weight inside each.
    """
    graph, (names, codes) = blocks.graph_of(block), blocks.published_values(block)
    count = int(codes[: graph.n].max(initial=-1)) + 1
    one_sided = blocks.one_sided(block, graph)
    if one_sided.any():  # make them like the others: twice if inside, and else surely kept below
        outward = one_sided & ~graph.arcs_inside(codes)
        lone = EDGES.of(
            src=names[codes[graph.sources()[outward]]],
            dst=names[codes[graph.targets[outward]]],
            weight=graph.arc_weights()[outward],
        )
        graph = blocks.doubled(graph, one_sided).only(~outward)
    else:
        lone = np.empty(0, EDGES.dtype)
    members, bounds = bucket_order(codes[: graph.n], count)
    room, inner = len(graph.targets), np.empty(count)
    rows = Rows(np.empty(count + 1, np.int64), np.empty(room, np.int32), np.empty(room))
    merge_rows(graph, codes, members, bounds, rows, inner, Scratch.of(len(names)))
    src, dst = rows.sources(), rows.targets[: rows.indptr[-1]]
    upper = np.flatnonzero(names[src] < names[dst])
    edges = np.empty(len(upper) + len(lone), EDGES.dtype)
    own, edges[len(upper) :] = edges[: len(upper)], lone
    own["src"] = names[src[upper]]
    own["dst"] = names[dst[upper]]
    own["weight"] = rows.weights[upper]
    return edges, names[:count], inner / 2 + sums(codes[: graph.n], graph.loops, count)


def _merge(objective: Objective, hub_degree: int, block: Block) -> None:
    edges, names, loops = merged_edges(block)
    block.send_to_self(EDGES, edges)
    hubs.report_sample(block, edges, hub_degree)
    block.report(_ROWS, [(len(edges), len(names))])

    vertices, count = block.get(VERTICES), len(names)
    codes = labels.find(labels.MAP.of(id=names, label=0), block.get(blocks.LABELS))
    parts = VERTEX_PARTIALS.of(
        id=names, loop=loops, size=sums(codes, vertices["size"], count), prior=0, inertia=0
    )
    if len(block.get(PRIOR)):
        parts["prior"][codes] = block.get(PRIOR)
    if len(block.get(INERTIA)):
        parts["inertia"] = sums(codes, block.get(INERTIA), count)
    joined = sums(codes, blocks.has_neighbours(vertices), count) > 0
    owners = block.owners(names[joined])
    block.send(VERTEX_PARTIALS, owners, parts[joined])
    if objective.carried:
        masses = [sums(codes, m, count) for m in blocks.graph_of(block).carrying(objective).carried]
        block.send(MASS_PARTIALS, owners.repeat(len(masses)), np.transpose(masses)[joined].ravel())
