"""One V-cycle: coarsen until a level fits one node, solve that, and uncoarsen.

Groups inside the prior communities can be formed with each community whole in one task.
Rounds of moves send every label to every neighbouring block, eight times over. But a group never
leaves its prior community, so one shuffle of the edges inside those is all that it takes.
"""

from __future__ import annotations

import logging
import time
from dataclasses import replace
from functools import partial

import numpy as np

from commspark.core.run_summary import level_entry
from commspark.kernels.arrays import rising_order
from commspark.kernels.rng import Rng
from commspark.local import threads, warm_steps
from commspark.local.algorithms.effort import NOT_WORTH_SEARCHING
from commspark.local.moving import Schedule, move
from commspark.local.partition import Totals, compact, measure, singletons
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

_SOLVED = Topic("solved", [("edges", "i8"), ("gain", "f8"), ("inside", "f8")])

_GROUPS = Topic("groups from tasks", [("place", "i8"), ("group", "i8")])
_SCHEDULE = Schedule(stop_share=0.02)

log = logging.getLogger("commspark")


def v_cycle_labels(search: Search, level: Level) -> BlockTable:
    """The labels of a V-cycle, as a map."""
    if search.ends_at(level):
        return _solve_condensed(search, level)
    return labels.save(v_cycle(search, level), level)


def merge_communities(search: Search, chain: Chain, level: Level) -> Chain:
    """Run a V-cycle on the graph of the chain's communities, so that they can only merge."""
    groups, coarse = aggregate(search, chain, level)
    merged = v_cycle_labels(search, coarse)
    coarse.drop()
    return labels.project(labels.load_and_drop(level, groups), merged).dropping(merged)


def v_cycle(search: Search, level: Level, last: bool = False) -> Chain:
    """A chain that gives a level its labels. ``last`` says that no more moves will follow."""
    if search.fits(level):
        return labels.load_and_drop(level, _solve_condensed(search, level))
    started = time.perf_counter()
    with phase(0.55):
        groups, coarse, rounds = coarsen(search, level)
    counts = level.count("vertices"), level.edges, rounds
    entry = level_entry("spark", *counts, search.modularity(coarse), started)
    search.levels.append(entry)
    if goes_on(search, level, coarse):
        with phase(0.3 if search.ends_at(coarse) else 0.6):
            above = v_cycle_labels(search, coarse)
    else:
        search.reached_one_node = False
        log.info(f"level {coarse.depth}: the graph has stopped shrinking, above local_edge_limit")
        above = _prior_or_singletons(coarse)
    coarse.drop()
    entry["rounds"] += 0 if search.is_solved else search.budget.uncoarsening_at(level)

    def count(seconds: float) -> None:
        entry["seconds"] = round(entry["seconds"] + seconds, 3)

    chain = labels.load(level.chain("uncoarsening").timed(count), level, groups)
    return improve(search, labels.project(chain, above).dropping(groups, above), level, last)


def coarsen(search: Search, level: Level, connected: bool = False) -> tuple[BlockTable, Level, int]:
    """Form groups, and aggregate. Returns the groups, their level and the number of rounds."""
    if level.prior and not connected and (chain := groups_in_tasks(search, level)):
        groups, coarse = aggregate(search, chain, level)
        return groups, replace(coarse, prior_fits_tasks=True), 0
    chain, rounds = form_supervertices(search, level, connected)
    return (*aggregate(search, chain, level), rounds)


def form_supervertices(search: Search, level: Level, connected: bool = True) -> tuple[Chain, int]:
    """Move from singletons. Also returns the number of rounds.

    Groups form inside the prior communities, if any, so that a coarser level can start from those.
    """
    log.info(f"level {level.depth}: {level.count('vertices'):,} vertices and {level.edges:,} edges")
    moving = (
        replace(level, prior=None, inertia=None, allowed_arcs=_allowed_arcs(level))
        if level.prior
        else level
    )
    stricter = _stricter(search, level)
    rounds = _settle(search, moving, stricter)
    if stricter and rounds.held_back:
        log.info(f"level {level.depth}: hardly any group pays at twice the resolution: once more")
        rounds.chain.abandon()
        rounds = Rounds(moving.chain("moving"), moving, search.round_settings(), alone=True)
        rounds.add(sum(search.budget.coarsening), last=True)  # such a graph never becomes calm
    chain = (
        rounds.end()
        .dropping(moving.allowed_arcs)
        .described_as(level.job_name("moving and aggregating"))
    )
    return split_disconnected(chain, level) if connected else chain, rounds.count


def _settle(search: Search, level: Level, stricter: Objective | None) -> Rounds:
    settings, (*first, last) = search.round_settings(), search.budget.coarsening
    settings = replace(settings, objective=stricter or settings.objective)
    rounds = Rounds(level.chain("moving"), level, settings, alone=True)
    for count in first:
        is_calm = rounds.add(count).run()[-1] <= search.budget.calm * level.count("vertices")
        if is_calm or (stricter and rounds.held_back):
            return rounds
    return rounds.add(last, last=True)  # these run in the query that aggregates


def _stricter(search: Search, level: Level) -> Objective | None:
    """A stricter objective than was asked for, if the level's groups should form under one.

    Moves on stale totals let one group swallow a graph's dense core, and no coarser level can take
    a group apart. A higher resolution stops only groups that hold a large share of the volume. But
    in a graph with hardly any communities it stops them all, and is then given up.
    """
    first = search.cautious and level.depth == 0 and level.prior is None
    return search.objective.stricter() if first and search.options.algorithm == "flmig" else None


def goes_on(search: Search, level: Level, coarse: Level) -> bool:
    """Whether the coarser level is worth working on."""
    if search.fits(coarse) or _stricter(search, level):
        return True
    return coarse.count("joined") <= 0.95 * level.count("joined")


def improve(search: Search, chain: Chain, level: Level, last: bool) -> Chain:
    """A few rounds after projecting. The last ones pick up whom the others left stranded."""
    if search.is_solved or not search.budget.uncoarsening_at(level):
        return chain
    log.info(f"level {level.depth}: uncoarsening")
    rounds = Rounds(chain, level, search.round_settings()).add(
        search.budget.uncoarsening_at(level), last=not last
    )
    return rounds.add(1 if last else 0, Movers.STRANDED, last=True).end()


def with_prior(level: Level, prior: BlockTable) -> Level:
    """The caller drops ``prior`` of the result."""
    chain = labels.load(level.chain("marking the prior communities"), level, prior)
    return replace(level, prior=chain.do(_keep_prior).finish())


def _keep_prior(block: Block) -> None:
    block.send_to_self(PRIOR, block.take(LABELS))


def _allowed_arcs(level: Level) -> BlockTable:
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
    vertices, started = level.count("joined"), time.perf_counter()
    heaviest = search.heaviest_edges(level)
    which = f": the {heaviest} heaviest of each vertex" if heaviest else ""
    log.info(
        level.job_name(
            f"{vertices:,} vertices and {level.non_isolated_edges:,} edges, on one node{which}"
        )
    )
    set_status(level.job_name("one node"))
    found = on_driver(search, level, partial(_solve, search, search.rng.fork()))
    solved = found.report(_SOLVED)
    modularity, edges = search.modularity(level, solved["gain"].sum()), int(solved["edges"].sum())
    inside = (solved["inside"].sum() + level.weight_isolated) / (search.facts.total_weight or 1.0)
    search.is_solved = not level.inertia and _leaves_nothing(search.options, modularity, inside)
    search.levels.append(level_entry("local", vertices, edges, 0, modularity, started))
    return found


def _leaves_nothing(options: Options, modularity: float | None, inside: float) -> bool:
    """Whether a result is as good as can be, as where a graph is mostly small components.

    Modularity is at most 1. So is the share of the weight inside, which a threshold maximises.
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
        found = warm_steps.regroup(graph, objective, prior, rng, inertia, graph.size.max() == 1)
    else:
        if options.algorithm == "constrained-louvain":  # it disbands vertices, and so on Spark
            options = replace(options, algorithm="louvain")
        found = solve(graph, replace(search.facts, options=options), rng, prior).partition.labels
    modularity = search.facts.objective("modularity")
    before = Totals(2 * graph.loops, graph.degree, graph.size, graph.carried).quality(modularity)
    totals = measure(graph, *compact(found))
    outbox.report(
        _SOLVED, [(graph.edges, totals.quality(modularity) - before, totals.inner.sum() / 2)]
    )
    return found


def groups_in_tasks(search: Search, level: Level) -> Chain | None:
    """Return a chain with the groups as labels, or None if a community is too large for a task."""
    chain = level.chain("sizing parts").do(_label_by_prior, level.prior)
    most_edges = subgraphs.most_edges_in_a_task(search, level)
    if not level.prior_fits_tasks and subgraphs.large_among(chain, level, most_edges):
        return None
    objective, chain = search.objective, level.chain("regrouping in tasks")
    chain.do(_label_by_prior, level.prior).do(partial(subgraphs.choose, [], False), level.vertices)
    subgraphs.to_owners(chain, level, by_place=True).do(
        partial(_send_members, objective), level.prior
    )
    chain.exchange().do(partial(_form, objective, search.rng.seed())).exchange()
    return chain.do(partial(_take_groups, level.first_label), level.vertices)


def _label_by_prior(block: Block) -> None:
    block.put(LABELS, block.get(PRIOR).copy())


def _members(objective: Objective) -> Topic:
    """Return the topic of the vertices that have a neighbour. Their ids are their places."""
    fields = [(name, "i8") for name in ("id", "prior")]
    return Topic("members of prior communities", fields + subgraphs.weighed_fields(objective))


def _send_members(objective: Objective, block: Block) -> None:
    vertices, topic = block.get(VERTICES), _members(objective)
    known = subgraphs.vertex_fields(objective, block)
    members = topic.of(id=blocks.vertex_numbers(block), prior=block.get(PRIOR), **known)
    members = members[blocks.has_neighbours(vertices)]
    block.send(topic, block.owners(members["prior"]), members)


def _form(objective: Objective, seed: int, block: Block) -> None:
    members, edges = block.take(_members(objective)), block.take(EDGES)
    if not len(edges):
        return
    members = members[rising_order(column(members, "prior"))]  # neighbours then share the cache
    graph = subgraphs.graph_among(objective, members, edges)
    del edges
    with threads.single_threaded():
        rng = Rng(seed, block.index)
        groups, count = move(graph, objective, singletons(graph.n), rng, _SCHEDULE)
    member = np.empty(count, np.int64)
    member[groups] = places = column(members, "id")
    block.send(_GROUPS, places % block.count, _GROUPS.of(place=places, group=member[groups]))


def _take_groups(first_label: int, block: Block) -> None:
    found, groups = block.take(_GROUPS), blocks.vertex_numbers(block)
    groups[found["place"] // block.count] = found["group"]
    block.put(LABELS, first_label + groups)
