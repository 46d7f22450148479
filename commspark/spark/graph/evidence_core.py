"""The core of a graph in blocks, which is all that the evidence looks at.

``core.evidence`` defines the core, and the *dictated* vertices that it leaves out. If the core is
not the whole graph, the input's level has a table ``core``. That holds each vertex's degree and
number of neighbours in the core, and a bit for each arc that says whether the core has it.

``spark/__init__.py`` defines *block*, *level* and *chain*.
"""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from commspark.core.evidence import CoreStats, resolution_scale
from commspark.kernels.arrays import sums
from commspark.kernels.graph import UNIT, Graph
from commspark.local.evidence_core import same_share
from commspark.spark.graph import blocks
from commspark.spark.graph.blocks import HUB_BLOCKS, HUB_SLOTS, TARGETS, VERTICES, WEIGHTS
from commspark.spark.graph.level import Level
from commspark.spark.runtime.dataflow import BlockTable
from commspark.spark.runtime.messages import Block, Topic, column
from commspark.spark.runtime.store import union_of

_DEGREES = Topic("core degrees", [("degree", "f8"), ("neighbours", "f8")])
_OF_HUBS = Topic("core degrees of hubs", _DEGREES.dtype)
_ARCS = Topic("core arcs", "u1")
_SUMS = Topic(
    "core sums", [(name, "f8") for name in ("vertices", "arcs", "volume", "loops", "growth")]
)

_NEGLIGIBLE = 1e-20  # times the mean weight of an edge


def with_core(level: Level) -> Level:
    """Return the input's level with its table ``core``, if it needs one."""
    if not level.count("dictated") and level.count("non_isolated") == level.count("vertices"):
        return level
    chain = level.chain("finding the core").do(_publish_dictated, level.vertices, level.readers)
    chain.exchange().do(_add_up_arcs, level.vertices, level.arcs)
    return replace(level, core=chain.exchange().do(_complete, level.vertices).finish(reports=True))


def _publish_dictated(block: Block) -> None:
    blocks.publish_values(block, block.get(VERTICES)["dictated"].astype(np.int64))


def _add_up_arcs(block: Block) -> None:
    graph, (distinct, codes) = blocks.graph_of(block), blocks.published_values(block)
    is_dictated = distinct[codes] > 0
    kept = ~(np.repeat(is_dictated[: graph.n], np.diff(graph.indptr)) | is_dictated[graph.targets])
    graph = graph.only(kept)
    block.send_to_self(_ARCS, np.packbits(kept))

    def summed(ends: np.ndarray, weights: np.ndarray, count: int) -> np.ndarray:
        neighbours = np.bincount(ends, minlength=count)
        return _DEGREES.of(degree=sums(ends, weights, count), neighbours=neighbours)

    weights, to_hubs = graph.arc_weights(), blocks.one_sided(block, graph)
    block.send_to_self(_DEGREES, summed(graph.sources(), weights, graph.n))
    if len(hubs := block.get(HUB_SLOTS)):
        partials = summed(graph.targets[to_hubs], weights[to_hubs], len(codes))
        block.send(_OF_HUBS, block.get(HUB_BLOCKS), partials[hubs])


def _complete(block: Block) -> None:
    """Add to each hub the arcs that other blocks hold for it, and report the core's totals."""
    vertices, own = block.get(VERTICES), block.take(_DEGREES)
    if len(hubs := np.flatnonzero(vertices["hub"])):
        for name in ("degree", "neighbours"):  # each block sent a record for each hub, in order
            own[name][hubs] += block.get(_OF_HUBS)[name].reshape(-1, len(hubs)).sum(axis=0)
    member = own["neighbours"] > 0
    loops = vertices["loop"] * member
    own["degree"] += 2 * loops
    growth = np.log(vertices["degree"][member] / own["degree"][member])
    totals = member, own["neighbours"], own["degree"], loops, growth
    block.report(_SUMS, [tuple(each.sum() for each in totals)])
    block.send_to_self(_DEGREES, own)
    block.send_to_self(_ARCS, block.get(_ARCS))


def core_stats_of(level: Level) -> CoreStats:
    """Return the statistics of the input's core, without the histogram of its weights."""
    if level.core is None:
        loops, edges = float(level.counts["inner"].sum()), level.count("arcs") // 2
        return CoreStats(level.total_weight, loops, edges, None)
    vertices, arcs, volume, loops, growth = _sums_of(level.core)
    scale = resolution_scale(level.total_weight, volume / 2, growth, int(vertices))
    return CoreStats(volume / 2, loops, int(arcs) // 2, None, float(scale))


def core_vertex_count(level: Level) -> int:
    return int(_sums_of(level.core)[0]) if level.core else level.count("vertices")


def _sums_of(core: BlockTable) -> list[float]:
    return [float(core.report(_SUMS)[name].sum()) for name in _SUMS.dtype.names or ()]


def graphs_of(block: Block, graph: Graph) -> tuple[Graph, Graph]:
    """Return the block's part of the core, with its weights and with 1 for each edge."""
    neighbours, core = column(block.get(VERTICES), "neighbours").astype(float), graph
    if len(own := block.get(_DEGREES)):
        neighbours, degree = column(own, "neighbours"), column(own, "degree")
        core = graph.only(blocks.unpack_bits(block.get(_ARCS), len(graph.targets)))._replace(
            degree=degree,
            loops=graph.loops * (neighbours > 0),
            size=graph.size * (neighbours > 0),
            outgoing=same_share(graph.outgoing, graph.degree, degree),
        )
    outgoing = same_share(graph.outgoing, graph.degree, neighbours)
    loops = np.zeros(graph.n)
    return core, core._replace(weights=UNIT, degree=neighbours, loops=loops, outgoing=outgoing)


def core_as_level(level: Level, by_count: bool) -> Level:
    """Return the input's core as a level of its own, with its weights or with 1 for each edge.

    The edges that the core lacks stay, at a negligible weight. So this *twin* of the input has the
    same vertices as the whole graph on every coarser level too.
    """
    core_stats, counts = core_stats_of(level), level.counts.copy()
    for name in ("volume", "inner", "isolated_inner", "isolated_members"):
        counts[name] = 0
    counts["volume"][0] = 2 * (core_stats.edges if by_count else core_stats.total_weight)
    counts["inner"][0] = 0 if by_count else core_stats.loop_weight
    if by_count:
        counts["loops"] = counts["non_isolated_loops"] = 0
    frames = [level.arcs.only(TARGETS, HUB_SLOTS, HUB_BLOCKS).frame]  # the twin must not drop these
    mean = 1.0 if by_count else core_stats.total_weight / core_stats.edges
    step = partial(_keep_twin, by_count, _NEGLIGIBLE * mean)
    arcs = level.core and level.arcs
    stored = level.chain("measuring the core").do(step, level.vertices, arcs, level.core).finish()
    if level.core:
        counts["members"] = 0
        counts["members"][0] = core_vertex_count(level)
        frames.append(stored.only(WEIGHTS).frame)
    arcs = BlockTable(lambda: union_of([frame() for frame in frames]))
    level = replace(level, vertices=stored.only(VERTICES), arcs=arcs, quantised_arcs=arcs)
    return replace(level, counts=counts, directions=None, core=None)


def _keep_twin(by_count: bool, negligible: float, block: Block) -> None:
    whole, vertices = blocks.graph_of(block), block.get(VERTICES)
    twin = graphs_of(block, whole)[by_count]
    for name, values in zip(("degree", "loop", "size"), (twin.degree, twin.loops, twin.size)):
        vertices[name] = values
    vertices["outgoing"] = twin.outgoing
    block.send_to_self(VERTICES, vertices)
    if len(block.get(_DEGREES)):
        weights = np.full(len(whole.targets), negligible)
        weights[blocks.unpack_bits(block.get(_ARCS), len(weights))] = twin.arc_weights()
        block.send_to_self(WEIGHTS, weights)
