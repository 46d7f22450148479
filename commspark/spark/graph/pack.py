"""Packs lists of edges and vertices into the blocks of a level. ``blocks`` describes the result.

``spark/__init__.py`` defines *block*, *level*, *chain* and *key*.
"""

from __future__ import annotations

import logging
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from commspark.core.input_errors import refuse_overflow
from commspark.kernels.arrays import (
    bucket_order,
    factorize,
    factorize_sorted,
    look_up,
    rising_order,
    sums,
)
from commspark.kernels.directions import both_ways, part_of
from commspark.kernels.graph import UNIT, Graph, RowMerging, Rows, combine, degrees
from commspark.kernels.messages import to_gaps
from commspark.kernels.weights import palette
from commspark.local.evidence_core import dictated_in
from commspark.spark.graph import blocks
from commspark.spark.graph import hubs as sampling
from commspark.spark.graph.blocks import (
    CARRIED,
    DIRECTIONS,
    EDGES,
    HUB_BLOCKS,
    HUB_SLOTS,
    IDS,
    INERTIA,
    OWN_IDS,
    PALETTE,
    PALETTE_INDEX,
    PRIOR,
    READERS,
    TARGETS,
    UNIT_EDGES,
    VERTICES,
    WEIGHTS,
)
from commspark.spark.graph.id_keys import Keys
from commspark.spark.graph.ingest import Ingested
from commspark.spark.graph.level import COUNTS, SLIGHTEST, Level
from commspark.spark.runtime.dataflow import BlockTable, Runtime
from commspark.spark.runtime.integrity import check_totals
from commspark.spark.runtime.messages import Block, Topic, column

VERTEX_PARTIALS = Topic(
    "parts", [("id", "i8"), ("loop", "f8"), ("size", "f8"), ("prior", "i8"), ("inertia", "f8")]
)
"""What each block adds to a vertex of a coarser level."""
MASS_PARTIALS = Topic("carried parts", "f8")
"""The carried masses of each record of ``VERTEX_PARTIALS``, in the same order."""

_HUB_ARCS = Topic("hub arcs", [("id", "i8"), ("weight", "f8"), ("count", "i8"), ("outgoing", "f8")])
_ARRIVED = Topic(
    "arrived", [("ends", "i8"), ("negative", "f8"), ("ordered_pairs", "i8"), ("weighted", "i8")]
)
_BACKWARD = {topic: Topic(f"backward {topic.code}", topic.dtype) for topic in (EDGES, UNIT_EDGES)}
_SMALL_TOPICS = (OWN_IDS, VERTICES, CARRIED, READERS, PRIOR, INERTIA)

log = logging.getLogger("commspark")


class PackedGraph(NamedTuple):
    """The input, in blocks."""

    level: Level
    keys: Keys
    hub_degree: int
    digest: int  # of the input's rows, in any order
    rows: int  # of the input: its edges and its listed vertices


def pack_input(runtime: Runtime, ingested: Ingested) -> PackedGraph:
    """Pack the input into its level, and check that no edges or weight were lost."""
    unpacked, rows, merging = ingested.unpacked, ingested.count("rows"), ingested.merging
    size = rows + ingested.count("ids")
    log.info(f"packing {rows:,} rows into {runtime.blocks} blocks")
    degree = sampling.hub_degree(rows, runtime.blocks)
    found = sampling.find(runtime, unpacked, degree, merging.signed)
    level = pack(runtime, unpacked, size, found, merging)
    unpacked.drop()
    refuse_overflow(level.total_weight + level.negative_weight)
    check_totals("packing blocks", edges=(level.count("ends") // 2, ingested.count("edges")))
    if not (merging.use_max or merging.signed):  # only then is the rows' weight conserved
        check_totals("packing blocks", weight=(level.total_weight, ingested.total_weight))
    level = replace(level, prior=None, inertia=None)
    return PackedGraph(level, ingested.keys, degree, ingested.count("digest"), size)


def pack(
    runtime: Runtime, unpacked: BlockTable, rows: int, hubs: np.ndarray, merging: RowMerging
) -> Level:
    """Pack a table of about ``rows`` edges into a level.

    Its edges and ids may lie in any block. Its partials must be at the owners of their vertices.
    """
    routed = runtime.spread(unpacked.only(EDGES, UNIT_EDGES, IDS), partial(_route, hubs, merging))
    chain = runtime.chain("packing blocks", 3 * rows)  # unpacked edges are that much larger
    built = chain.do(
        partial(_build, hubs, merging), routed, unpacked.only(VERTEX_PARTIALS, MASS_PARTIALS)
    ).finish()
    # The small arrays go in a table of their own, so that most steps never scan the arcs.
    small = built.only(*_SMALL_TOPICS, _HUB_ARCS, _ARRIVED, SLIGHTEST)
    light = chain.do(_complete, small).finish(reports=True)
    arcs = quantised_arcs = built.only(TARGETS, WEIGHTS, HUB_SLOTS, HUB_BLOCKS)
    if light.report(COUNTS)["weighted"].any():
        quantised_arcs = built.only(TARGETS, PALETTE_INDEX, PALETTE, HUB_SLOTS, HUB_BLOCKS)
    return Level(
        runtime,
        ids=light.only(OWN_IDS),
        vertices=light.only(VERTICES, CARRIED),
        readers=light.only(READERS),
        arcs=arcs,
        quantised_arcs=quantised_arcs,
        counts=light.report(COUNTS),
        prior=light.only(PRIOR),
        inertia=light.only(INERTIA),
        directions=built.only(DIRECTIONS) if merging.directed else None,
    )


def _route(hubs: np.ndarray, merging: RowMerging, block: Block) -> None:
    """Send each edge to the owners of its ends, as arcs; but no hub gets an arc to a non-hub."""
    ids = [hubs, block.get(IDS)["id"]]
    for topic in (EDGES, UNIT_EDGES):
        edges = block.get(topic)
        if topic is EDGES and not merging.signed and not edges["weight"].all():
            empty, edges = edges[edges["weight"] == 0], edges[edges["weight"] > 0]
            ids += [empty["src"], empty["dst"]]
        back = edges.compress(edges["src"] != edges["dst"])
        back["src"], back["dst"] = column(back, "dst"), column(back, "src")
        for arcs, way in ((edges, topic), (back, _BACKWARD[topic] if merging.directed else topic)):
            if len(hubs):
                arcs = arcs.compress(~np.isin(arcs["src"], hubs) | np.isin(arcs["dst"], hubs))
            block.send(way, block.owners(arcs["src"]), arcs)
    distinct = factorize(np.concatenate(ids))[0]
    block.send(IDS, block.owners(distinct), IDS.of(id=distinct))


def _build(hubs: np.ndarray, merging: RowMerging, block: Block) -> None:
    """Build a block's arrays from the arcs, ids and partials that were sent to it."""
    partials, (arcs, weights, forward) = block.take(VERTEX_PARTIALS), _take_arcs(block)
    ids, partial_vertex, _, rows = factorize_sorted(
        partials["id"], block.take(IDS)["id"], arcs["src"]
    )
    n, wanted = len(ids), np.concatenate([arcs["dst"], hubs])
    ends = _count_ends(arcs, hubs)
    del arcs
    slot_owners, order, columns = _slots(block, ids, wanted)
    hub_slots, is_arc = np.empty(len(hubs), np.int32), order < len(rows)
    if len(hubs):
        hub_slots[order[~is_arc] - len(rows)] = columns[~is_arc]
        order, columns = order[is_arc], columns[is_arc]
    rows, weights = rows.take(order), weights.take(order) if len(weights) else UNIT
    shape, ways = (n, len(slot_owners)), np.empty(0, DIRECTIONS.dtype)
    loops, size, outgoing = sums(partial_vertex, partials["loop"], n), np.ones(n), np.zeros(n)
    if merging.directed:
        out, back = (
            combine(
                rows[way],
                columns[way],
                weights[way] if len(weights) else UNIT,
                shape,
                merging,
                True,
            )
            for way in (order < forward, order >= forward)
        )
        (matrix, loops), outgoing = both_ways(out, back), degrees(out, outgoing, False)
        ways = DIRECTIONS.of(forward=part_of(out, back), backward=part_of(back, out))
        block.send_to_self(DIRECTIONS, ways)
    else:
        with_zeros = merging._replace(drops_zeros=False)
        matrix = combine(rows, columns, weights, shape, with_zeros, by_column=True)
    del wanted, order, weights, rows, columns

    if len(partials):
        size, prior = sums(partial_vertex, partials["size"], n), np.empty(n, np.int64)
        prior[partial_vertex] = partials["prior"]
        block.send_to_self(PRIOR, prior)
        block.send_to_self(INERTIA, sums(partial_vertex, partials["inertia"], n))
        for masses in block.take(MASS_PARTIALS).reshape(len(partials), -1).T:
            block.send_to_self(CARRIED, sums(partial_vertex, masses, n))
    graph = Graph(*matrix, np.empty(n), loops, size)
    looped = graph.sources() == graph.targets
    if looped.any():
        loops[graph.targets[looped]] += graph.arc_weights()[looped]
        graph = graph.only(~looped)
    hub = np.isin(ids, hubs)
    block.put(HUB_SLOTS, hub_slots)
    # A pair whose rows come to 0 has its slots already, so its ends must still be published.
    block.send_to_self(READERS, _readers(block, graph, slot_owners, np.flatnonzero(hub)))
    if merging.drops_zeros and not graph.weights.all():
        graph = graph.only(graph.weights != 0)
    degree, row = degrees(Rows(*graph[:3]), loops, merging.signed), np.diff(graph.indptr)
    fields = {"degree": degree, "loop": loops, "outgoing": outgoing}
    fields["dictated"] = ~hub & (not len(partials) and dictated_in(graph._replace(degree=degree)))
    block.send_to_self(OWN_IDS, ids)
    block.send_to_self(VERTICES, VERTICES.of(size=size, row=row, neighbours=row, hub=hub, **fields))
    block.send_to_self(TARGETS, graph.targets)
    block.send_to_self(WEIGHTS, graph.weights)
    if len(graph.weights):
        for topic, values in zip((PALETTE, PALETTE_INDEX), palette(graph.weights)):
            block.send_to_self(topic, values)
    block.send_to_self(HUB_BLOCKS, block.owners(hubs))
    block.send_to_self(HUB_SLOTS, hub_slots)
    block.send_to_self(SLIGHTEST, _slightest(graph))
    one_sided = blocks.one_sided(block, graph)
    negative = blocks.doubled(graph, one_sided).negative_weight if merging.signed else 0.0
    of_hubs = ways["backward"][one_sided] if len(ways) else np.zeros(np.count_nonzero(one_sided))
    ordered = sum(map(np.count_nonzero, (ways["forward"], of_hubs, loops)))
    block.send_to_self(
        _ARRIVED, np.array([(ends, negative, ordered, len(graph.weights))], _ARRIVED.dtype)
    )
    if one_sided.any():
        targets, slots = graph.targets[one_sided], len(slot_owners)
        weight = sums(targets, np.maximum(graph.arc_weights()[one_sided], 0), slots)[hub_slots]
        count = np.bincount(targets, minlength=slots)[hub_slots]
        sent = sums(targets, of_hubs, slots)[hub_slots]
        remote = _HUB_ARCS.of(id=hubs, weight=weight, count=count, outgoing=sent)
        block.send(_HUB_ARCS, block.owners(hubs), remote)


def _slightest(graph: Graph) -> np.ndarray:
    weights = graph.weights if len(graph.weights) else np.ones(1)
    lightest = weights.min(where=weights > 0, initial=np.inf)
    return SLIGHTEST.of(ties=[len(weights) - np.count_nonzero(weights)], lightest=lightest)


def _take_arcs(block: Block) -> tuple[np.ndarray, np.ndarray, int]:
    """Return the arcs, their weights, and how many at the start run in their edge's direction."""
    is_weighted = len(block.get(EDGES)) or len(block.get(_BACKWARD[EDGES]))
    topic = EDGES if is_weighted else UNIT_EDGES
    forward, backward = block.take(topic), block.take(_BACKWARD[topic])
    arcs = np.append(forward, backward) if len(backward) else forward
    return arcs, column(arcs, "weight") if is_weighted else UNIT, len(forward)


def _count_ends(arcs: np.ndarray, hubs: np.ndarray) -> int:
    """Count the ends of edges that arcs stand for: two, where an edge travels as one arc."""
    alone = arcs["src"] == arcs["dst"]
    if len(hubs):
        alone |= np.isin(arcs["dst"], hubs) & ~np.isin(arcs["src"], hubs)
    return len(arcs) + int(np.count_nonzero(alone))


def _slots(
    block: Block, ids: np.ndarray, wanted: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return each slot's owner, the order that sorts ``wanted`` by slot, and the sorted slots."""
    order = rising_order(wanted)
    owners = block.owners(wanted).take(order)
    owners[owners == block.index] = -1
    grouped, bounds = bucket_order(owners + 1, block.count + 1)
    order, ghost_owners = order.take(grouped), owners.take(grouped[bounds[1] :])
    del owners, grouped
    own, ghosts = np.split(wanted.take(order), [bounds[1]])
    new = np.ones(len(ghosts), np.bool_)
    np.not_equal(ghosts[1:], ghosts[:-1], out=new[1:])
    own_slots = np.searchsorted(ids, own).astype(np.int32)
    del own, ghosts
    slots = np.append(own_slots, np.cumsum(new, dtype=np.int32) + (len(ids) - 1))
    return np.append(np.full(len(ids), block.index, np.int32), ghost_owners[new]), order, slots


def _readers(block: Block, graph: Graph, slot_owners: np.ndarray, hubs: np.ndarray) -> np.ndarray:
    """List which blocks have a ghost of which vertex, in the form that ``address`` reads.

    A vertex is a ghost in each other block that has an arc to it, and a hub is one in all of them.
    """
    one_sided = blocks.one_sided(block, graph)
    vertex, reader = graph.sources(), look_up(slot_owners, graph.targets)
    if len(hubs):
        listed = ~one_sided & ~np.isin(vertex, hubs)
        vertex = np.append(vertex[listed], np.repeat(hubs, block.count).astype(np.int32))
        reader = np.append(reader[listed], np.tile(np.arange(block.count), len(hubs)))
    elif one_sided.any():
        vertex, reader = vertex[~one_sided], reader[~one_sided]
    first = reader != block.index
    first[1:] &= (vertex[1:] != vertex[:-1]) | (reader[1:] != reader[:-1])
    vertex, reader = vertex[first], reader[first]
    pairs = reader.astype(np.int64) * graph.n + vertex
    pairs.sort()  # in place, since this is the step's peak of memory
    return to_gaps(pairs)


def _complete(block: Block) -> None:
    """Add to each hub the arcs that other blocks hold for it, and count what the block has."""
    vertices, remote = block.get(VERTICES), block.get(_HUB_ARCS)
    at = np.searchsorted(blocks.own_ids(block), remote["id"])
    np.add.at(vertices["degree"], at, remote["weight"])
    np.add.at(vertices["outgoing"], at, remote["outgoing"])
    np.add.at(vertices["neighbours"], at, remote["count"])
    for topic in _SMALL_TOPICS:
        block.send_to_self(topic, block.get(topic))
    non_isolated, looped = blocks.has_neighbours(vertices), vertices["loop"] != 0
    counts = COUNTS.of(
        vertices=[len(vertices)],
        non_isolated=non_isolated.sum(),
        dictated=vertices["dictated"].sum(),
        leaves=((vertices["row"] == 1) & ~vertices["hub"]).sum(),
        arcs=vertices["row"].sum() + remote["count"].sum(),
        loops=looped.sum(),
        non_isolated_loops=(looped & non_isolated).sum(),
        **{name: block.get(_ARRIVED)[name].sum() for name in _ARRIVED.dtype.names or ()},
        members=vertices["size"].sum(),
        isolated_members=vertices["size"][~non_isolated].sum(),
        volume=vertices["degree"].sum(),
        inner=vertices["loop"].sum(),
        norm=np.hypot.reduce(vertices["degree"], initial=0),
        isolated_inner=vertices["loop"][~non_isolated].sum(),
        isolated_norm=np.hypot.reduce(vertices["degree"][~non_isolated], initial=0),
    )
    block.report(COUNTS, counts)
    block.report(SLIGHTEST, block.get(SLIGHTEST))
