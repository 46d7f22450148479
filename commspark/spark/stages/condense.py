"""Brings a level that is small enough to the driver, and sends the labels found there back.

``spark/__init__.py`` defines *block*, *level* and *chain*.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from commspark.kernels.arrays import factorize, factorize_sorted, inverse, rising_order
from commspark.kernels.graph import Graph, RowMerging, from_edges
from commspark.kernels.moves import NONE
from commspark.kernels.rng import hashes
from commspark.local.partition import named_after_members
from commspark.objectives import Objective
from commspark.spark.graph import blocks, labels
from commspark.spark.graph.as_dataframes import LISTED, list_edges
from commspark.spark.graph.blocks import EDGES, INERTIA, PRIOR, VERTICES
from commspark.spark.graph.level import Level
from commspark.spark.runtime.dataflow import BlockTable
from commspark.spark.runtime.messages import Block, Topic, column
from commspark.spark.runtime.session import job_description
from commspark.spark.stages.search_settings import Search


def _vertex_topic(objective: Objective) -> Topic:
    """Return the topic of the non-isolated vertices. The last fields are their carried masses."""
    fields = [("id", "i8"), ("degree", "f8"), ("size", "f8"), ("prior", "i8"), ("inertia", "f8")]
    return Topic("joined", fields + [(f"mass {k}", "f8") for k in range(len(objective.carried))])


class Condensed(NamedTuple):
    """A level on the driver. It has only the vertices with a neighbour, in order of id."""

    graph: Graph
    ids: np.ndarray
    prior: np.ndarray | None  # the communities to start from, numbered from 0
    inertia: np.ndarray  # see ``core.warm_start``. It is empty but in a warm start


Solver = Callable[[Condensed, Block], np.ndarray]
"""A function that labels a condensed level. What it reports to the block is stored with them."""


def on_driver(search: Search, level: Level, solve: Solver) -> BlockTable:
    """Return a map of the labels that ``solve`` finds for the level, on the driver."""
    return next(each_on_driver(search, level, [solve]))


def each_on_driver(search: Search, level: Level, solvers: Iterable[Solver]) -> Iterator[BlockTable]:
    """Yield a map of labels for each solver. The level is collected at most once."""
    runtime, description = level.runtime, level.job_name("one node")
    level_on_driver = cache(
        partial(condense, search.objective, level, search.heaviest_edges(level))
    )

    def write(solve: Solver, outbox: Block) -> None:
        if level.non_isolated_edges:
            condensed = level_on_driver()
            found = solve(condensed, outbox)
            labels.send_map(outbox, condensed.ids, named_after_members(found, condensed.ids))

    for solve in solvers:
        yield runtime.store_step(
            description, partial(runtime.post, partial(write, solve)), reports=True
        )


def condense(objective: Objective, level: Level, heaviest: int | None = None) -> Condensed:
    """Collect the level on the driver.

    Given ``heaviest``, each vertex brings only that many of its edges, but keeps its whole degree.
    """
    signed = objective.takes_negative_weights and bool(level.negative_weight)
    chain = (
        labels.load(level.chain("collecting"), level, None)
        .do(blocks.publish_labels, level.readers)
        .exchange()
    )
    # This is no stored step of the checkpoint: a resumed job that has the labels never needs it.
    table = chain.do(
        partial(_list_graph, objective, heaviest), *level.graph_tables
    ).finish_unrecorded(reports=bool(heaviest))
    with job_description(level.runtime.store.spark, chain.description):
        vertices = table.collect(_vertex_topic(objective), level.count("non_isolated"))
        edges = table.collect(
            EDGES, int(table.report(LISTED).sum()) if heaviest else level.non_isolated_edges
        )
    table.drop()
    ids, positions, src, dst = factorize_sorted(vertices["id"], edges["src"], edges["dst"])
    vertices = vertices[inverse(positions)]
    graph = from_edges(len(ids), src, dst, column(edges, "weight"), RowMerging(True, signed))
    if heaviest:
        graph = graph._replace(degree=column(vertices, "degree"))
    level.check_weight("collecting", graph.total_weight, graph.negative_weight if signed else 0)
    carried = tuple(column(vertices, f"mass {k}") for k in range(len(objective.carried)))
    return Condensed(
        graph._replace(size=column(vertices, "size"), carried=carried),
        ids,
        factorize(vertices["prior"])[1] if level.prior else None,
        column(vertices, "inertia") if level.inertia else NONE,
    )


def _heaviest_arcs(count: int, graph: Graph) -> np.ndarray:
    """Flag the ``count`` heaviest arcs of each vertex. Ties are broken by hash."""
    sources, at = graph.sources().astype(np.int64), np.arange(len(graph.targets))
    shares = graph.arc_weights() / graph.degree[sources] * (1 + hashes(10, at) * 2.0**-74)
    order = rising_order(sources << 31 | ~shares.astype(np.float32).view(np.int32) & 2**31 - 1)
    chosen = np.empty(len(at), np.bool_)
    chosen[order] = at - graph.indptr[sources] < count
    return chosen


def _list_graph(objective: Objective, heaviest: int | None, block: Block) -> None:
    vertices = block.get(VERTICES)
    non_isolated = blocks.has_neighbours(vertices)
    list_edges(
        block, non_isolated, _heaviest_arcs(heaviest, blocks.graph_of(block)) if heaviest else None
    )
    fields = {
        name: block.get(topic) if len(block.get(topic)) else 0
        for name, topic in (("prior", PRIOR), ("inertia", INERTIA))
    }
    for k, masses in enumerate(blocks.graph_of(block).carrying(objective).carried):
        fields[f"mass {k}"] = masses
    topic = _vertex_topic(objective)
    fields.update(size=vertices["size"], degree=vertices["degree"])
    block.send_to_self(topic, topic.of(id=blocks.own_ids(block), **fields)[non_isolated])
