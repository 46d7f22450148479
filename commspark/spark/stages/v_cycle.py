"""One V-cycle: coarsen until a level fits one node, solve that level, and uncoarsen.

To *coarsen* is to move vertices into *supervertices*, each of which is one vertex of the next
level. To *uncoarsen* is to give each vertex its supervertex's label, and then to run a few more
rounds.

A later V-cycle starts from the communities found so far, the *prior* ones, and forms supervertices
only inside those. If each prior community fits a task, one shuffle brings its edges there. That is
cheaper than up to eight rounds, each of which sends every label to every neighbouring block.

``spark/__init__.py`` defines *block*, *level* and *chain*.
"""

from __future__ import annotations

import logging
import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from commspark.core.run_summary import level_entry
from commspark.kernels.arrays import factorize, rising_order
from commspark.kernels.graph import Graph
from commspark.kernels.rng import Rng
from commspark.local import threads, warm_steps
from commspark.local.algorithms.effort import NOT_WORTH_SEARCHING
from commspark.local.moving import Schedule, move
from commspark.local.partition import Totals, compact, measure, named_after_members, singletons
from commspark.local.solver import solve
from commspark.objectives import Objective
from commspark.options import Options
from commspark.progress import phase, set_status
from commspark.spark.graph import blocks, labels
from commspark.spark.graph.blocks import ALLOWED_ARCS, EDGES, LABELS, PRIOR, VERTICES
from commspark.spark.graph.level import Level
from commspark.spark.runtime.dataflow import BlockTable, Chain
from commspark.spark.runtime.messages import Block, Topic, column
from commspark.spark.stages import subgraphs
from commspark.spark.stages.aggregate import aggregate
from commspark.spark.stages.condense import Condensed, on_driver
from commspark.spark.stages.connectivity import split_disconnected
from commspark.spark.stages.rounds import Rounds
from commspark.spark.stages.search_settings import Movers, Search

Divider = Callable[[Graph, np.ndarray, Rng], np.ndarray]
"""Takes communities with only their inside edges, and their labels. Returns finer labels."""

_SOLVED = Topic("solved", [("edges", "i8"), ("gain", "f8"), ("inside", "f8")])

# A vertex and a member of its supervertex, both as ``blocks.vertex_numbers``.
_SUPERVERTICES = Topic("groups from tasks", [("number", "i8"), ("supervertex", "i8")])
_SCHEDULE = Schedule(stop_share=0.02)
_SHRUNK_ENOUGH = 0.95  # a coarser level must have at most this share of the vertices

log = logging.getLogger("commspark")


def v_cycle_labels(search: Search, level: Level) -> BlockTable:
    if search.is_last_level(level):
        return _solve_condensed(search, level)
    return labels.save(v_cycle(search, level), level)


def merge_communities(search: Search, chain: Chain, level: Level) -> Chain:
    """Run a V-cycle on the graph of the chain's communities, so that they can only merge."""
    supervertices, coarse = aggregate(search, chain, level)
    merged = v_cycle_labels(search, coarse)
    coarse.drop()
    return labels.compose(level, supervertices, merged)


def v_cycle(search: Search, level: Level, last: bool = False) -> Chain:
    """Return a chain that ends with a V-cycle's labels. ``last`` says that no moves will follow."""
    if search.fits_driver(level):
        return labels.load_and_drop(level, _solve_condensed(search, level))
    started = time.perf_counter()
    with phase(0.55):
        supervertices, coarse, rounds = coarsen(search, level)
    entry = search.record_level(level, rounds, search.modularity(coarse), started)
    if is_worth_continuing(search, level, coarse):
        with phase(0.3 if search.is_last_level(coarse) else 0.6):
            above = v_cycle_labels(search, coarse)
    else:
        search.reached_one_node = False
        log.info(f"level {coarse.depth}: the graph has stopped shrinking, above local_edge_limit")
        above = _prior_or_singletons(coarse)
    coarse.drop()
    entry["rounds"] += 0 if search.is_solved else search.budget.uncoarsening_at(level)

    def add_seconds(seconds: float) -> None:
        entry["seconds"] = round(entry["seconds"] + seconds, 3)

    chain = labels.load(level.chain("uncoarsening").timed(add_seconds), level, supervertices)
    return improve(search, labels.project(chain, above).dropping(supervertices, above), level, last)


def coarsen(search: Search, level: Level, connected: bool = False) -> tuple[BlockTable, Level, int]:
    """Form supervertices, and return their map, their level and the number of rounds."""
    form = partial(_move_from_singletons, search.objective)
    if level.prior and not connected and (chain := divide_in_tasks(search, level, form)):
        supervertices, coarse = aggregate(search, chain, level)
        return supervertices, replace(coarse, prior_fits_tasks=True), 0
    chain, rounds = form_supervertices(search, level, connected)
    return (*aggregate(search, chain, level), rounds)


def form_supervertices(search: Search, level: Level, connected: bool = True) -> tuple[Chain, int]:
    """Run rounds that start with each vertex alone. Return the chain and the number of rounds.

    Supervertices form inside the prior communities, if any, so that a coarser level can start from
    those. With ``connected``, each of their connected pieces gets its own label.
    """
    log.info(f"level {level.depth}: {level.count('vertices'):,} vertices and {level.edges:,} edges")
    moving = (
        replace(level, prior=None, inertia=None, allowed_arcs=_allowed_arcs(level))
        if level.prior
        else level
    )
    stricter = _stricter_objective(search, level)
    rounds = _run_until_calm(search, moving, stricter)
    if stricter and rounds.is_held_back:
        log.info(
            f"level {level.depth}: few communities formed at twice the resolution, so the level "
            "starts again at the resolution asked for"
        )
        rounds.chain.abandon()
        rounds = Rounds(moving.chain("moving"), moving, search.round_settings(), alone=True)
        rounds.add(sum(search.budget.coarsening), last=True)  # such a graph needs every round
    chain = (
        rounds.end()
        .dropping(moving.allowed_arcs)
        .described_as(level.job_name("moving and aggregating"))
    )
    return split_disconnected(chain, level) if connected else chain, rounds.count


def _run_until_calm(search: Search, level: Level, stricter: Objective | None) -> Rounds:
    """Run batches of rounds until few vertices move, or the stricter objective holds them back."""
    settings, (*first, last) = search.round_settings(), search.budget.coarsening
    settings = replace(settings, objective=stricter or settings.objective)
    rounds = Rounds(level.chain("moving"), level, settings, alone=True)
    for count in first:
        is_calm = rounds.add(count).run()[-1] <= search.budget.stop_share * level.count("vertices")
        if is_calm or (stricter and rounds.is_held_back):
            return rounds
    return rounds.add(last, last=True)  # these run in the query that aggregates


def _stricter_objective(search: Search, level: Level) -> Objective | None:
    """Return a stricter objective, if the level's supervertices should form under one.

    Moves on totals that are a round old let one supervertex swallow a graph's dense core, and no
    coarser level can take it apart. A higher resolution stops only those that hold a large share of
    the volume. But in a graph with hardly any communities it stops them all, and is then given up.
    """
    first = search.may_be_stricter and level.depth == 0 and level.prior is None
    return search.objective.stricter() if first and search.options.algorithm == "flmig" else None


def is_worth_continuing(search: Search, level: Level, coarse: Level) -> bool:
    if search.fits_driver(coarse) or _stricter_objective(search, level):
        return True
    return coarse.count("non_isolated") <= _SHRUNK_ENOUGH * level.count("non_isolated")


def improve(search: Search, chain: Chain, level: Level, last: bool) -> Chain:
    """Add a few rounds that correct the chain's labels, as after they come from a coarser level.

    With ``last``, a final round moves the vertices left with no neighbour in their community.
    """
    if search.is_solved or not search.budget.uncoarsening_at(level):
        return chain
    log.info(f"level {level.depth}: uncoarsening")
    rounds = Rounds(chain, level, search.round_settings()).add(
        search.budget.uncoarsening_at(level), last=not last
    )
    return rounds.add(1 if last else 0, Movers.STRANDED, last=True).end()


def with_prior(level: Level, prior: BlockTable) -> Level:
    """Return the level with these labels as its ``prior``, which the caller must drop."""
    chain = labels.load(level.chain("marking the prior communities"), level, prior)
    return replace(level, prior=chain.do(store_as_prior).finish())


def store_as_prior(block: Block) -> None:
    block.send_to_self(PRIOR, block.take(LABELS))


def _allowed_arcs(level: Level) -> BlockTable:
    """Return a table that flags the arcs inside the prior communities."""
    chain = level.chain("marking the prior communities").do(
        _publish_prior, level.readers, level.prior
    )
    return chain.exchange().do(_mark_arcs_inside, level.vertices, level.quantised_arcs).finish()


def _publish_prior(block: Block) -> None:
    blocks.publish_values(block, block.get(PRIOR))


def _mark_arcs_inside(block: Block) -> None:
    inside = blocks.graph_of(block).arcs_inside(blocks.published_values(block).codes)
    block.send_to_self(ALLOWED_ARCS, np.packbits(inside))


def _prior_or_singletons(level: Level) -> BlockTable:
    return level.chain("moving").do(_map_to_prior, level.ids, level.prior).finish()


def _map_to_prior(block: Block) -> None:
    if len(block.get(PRIOR)):
        block.send_to_self(
            labels.MAP, labels.MAP.of(id=blocks.own_ids(block), label=block.get(PRIOR))
        )


def _solve_condensed(search: Search, level: Level) -> BlockTable:
    """Solve the level on the driver, note that in the summary, and return a map of the labels."""
    vertices, started = level.count("non_isolated"), time.perf_counter()
    heaviest = search.heaviest_edges(level)
    which = f", which takes only the {heaviest} heaviest of each vertex" if heaviest else ""
    log.info(
        level.job_name(
            f"{vertices:,} vertices and {level.non_isolated_edges:,} edges, on one node{which}"
        )
    )
    set_status(level.job_name("one node"))
    found = on_driver(search, level, partial(_solve, search, search.rng.fork()))
    solved = found.report(_SOLVED)
    modularity, edges = search.modularity(level, solved["gain"].sum()), int(solved["edges"].sum())
    total_weight = search.run_info.total_weight or 1.0
    inside = (solved["inside"].sum() + level.weight_isolated) / total_weight
    search.is_solved = not level.inertia and _is_near_optimum(search.options, modularity, inside)
    search.levels.append(level_entry("local", vertices, edges, 0, modularity, started))
    return found


def _is_near_optimum(options: Options, modularity: float | None, inside: float) -> bool:
    """Return whether a result is nearly as good as can be, as in a graph of small components.

    Modularity is at most 1. So is the share of the weight ``inside``, which cpm at resolution 0
    maximises.
    """
    if options.objective == "modularity":
        return modularity is not None and modularity > 1 - NOT_WORTH_SEARCHING
    counts_inside = options.objective == "cpm" and options.resolution == 0
    return counts_inside and inside > 1 - NOT_WORTH_SEARCHING


def _solve(search: Search, rng: Rng, condensed: Condensed, outbox: Block) -> np.ndarray:
    graph, _, prior, inertia = condensed
    objective, options = search.objective, search.options
    if len(inertia) and prior is None:
        found = warm_steps.assign_free_vertices(graph, objective, inertia > 0, rng)
    elif len(inertia) and prior is not None:
        found = warm_steps.v_cycle_with_inertia(
            graph, objective, prior, rng, inertia, graph.size.max() == 1
        )
    else:
        if options.algorithm == "constrained-louvain":  # Spark disbands, at the input's level
            options = replace(options, algorithm="louvain")
        found = solve(graph, replace(search.run_info, options=options), rng, prior).partition.labels
    modularity = search.run_info.objective("modularity")
    before = Totals.of_singletons(graph).quality(modularity)
    totals = measure(graph, *compact(found))
    outbox.report(
        _SOLVED, [(graph.edges, totals.quality(modularity) - before, totals.inner.sum() / 2)]
    )
    return found


def _move_from_singletons(
    objective: Objective, graph: Graph, _: np.ndarray, rng: Rng
) -> np.ndarray:
    return move(graph, objective, singletons(graph.n), rng, _SCHEDULE)[0]


def divide_in_tasks(search: Search, level: Level, divide: Divider) -> Chain | None:
    """Return a chain in which tasks divide the prior communities, or None if one fits no task."""
    chain = level.chain("sizing subgraphs").do(label_by_prior, level.prior)
    most_edges = subgraphs.most_edges_in_a_task(search, level)
    if not level.prior_fits_tasks and subgraphs.large_subgraphs_of_chain(chain, level, most_edges):
        return None
    objective, chain = search.objective, level.chain("coarsening in tasks")
    chain.do(label_by_prior, level.prior).do(partial(subgraphs.choose, [], False), level.vertices)
    subgraphs.send_to_owners(chain, level, by_number=True)
    chain.do(partial(_send_members, objective), level.prior)
    chain.exchange().do(partial(_divide_in_task, objective, divide, search.rng.seed())).exchange()
    return chain.do(partial(_take_supervertices, level.first_label), level.vertices)


def label_by_prior(block: Block) -> None:
    block.put(LABELS, block.get(PRIOR).copy())


def _member_topic(objective: Objective) -> Topic:
    """Return the topic of the non-isolated vertices. Their ids are ``blocks.vertex_numbers``."""
    fields = [(name, "i8") for name in ("id", "prior")]
    return Topic("members of prior communities", fields + subgraphs.vertex_field_types(objective))


def _send_members(objective: Objective, block: Block) -> None:
    vertices, topic = block.get(VERTICES), _member_topic(objective)
    known = subgraphs.vertex_fields(objective, block)
    members = topic.of(id=blocks.vertex_numbers(block), prior=block.get(PRIOR), **known)
    members = members[blocks.has_neighbours(vertices)]
    block.send(topic, block.owners(members["prior"]), members)


def _divide_in_task(objective: Objective, divide: Divider, seed: int, block: Block) -> None:
    members, edges = block.take(_member_topic(objective)), block.take(EDGES)
    if not len(edges):
        return
    members = members[rising_order(column(members, "prior"))]  # neighbours then share the cache
    graph = subgraphs.graph_among(objective, members, edges)
    del edges
    with threads.single_threaded():
        found = divide(graph, factorize(column(members, "prior"))[1], Rng(seed, block.index))
    numbers = column(members, "id")
    records = _SUPERVERTICES.of(number=numbers, supervertex=named_after_members(found, numbers))
    block.send(_SUPERVERTICES, numbers % block.count, records)


def _take_supervertices(first_label: int, block: Block) -> None:
    found, supervertices = block.take(_SUPERVERTICES), blocks.vertex_numbers(block)
    supervertices[found["number"] // block.count] = found["supervertex"]
    block.put(LABELS, first_label + supervertices)
