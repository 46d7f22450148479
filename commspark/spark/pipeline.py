"""The distributed job, from the packed input to connected communities.

peel leaf trees
  -> coarsen on Spark, level after level: rounds of moves, aggregate    (stages/v_cycle.py)
  -> on one node: the algorithm, on the condensed graph
  -> uncoarsen on Spark, level after level: project, a few rounds of moves
  -> with more effort: further V-cycles, which start from the communities found
restore the trees, move, split
"""

from __future__ import annotations

import logging
import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial

from commspark.core.earlier import Earlier
from commspark.core.outcome import level_entry
from commspark.core.warm import warm_start
from commspark.kernels.trees import peeling_is_safe
from commspark.options import EDGES_PER_BLOCK
from commspark.progress import stage
from commspark.spark.graph import labels
from commspark.spark.graph.level import Level
from commspark.spark.graph.totals import Scored, scored
from commspark.spark.runtime.dataflow import BlockTable, Chain
from commspark.spark.stages.aggregate import aggregate
from commspark.spark.stages.disband import disband
from commspark.spark.stages.lci import expand_components
from commspark.spark.stages.peel import peel
from commspark.spark.stages.search import Search
from commspark.spark.stages.sizes import has_ties_to_join, join_ties, merge_small
from commspark.spark.stages.split import split, split_and_scored
from commspark.spark.stages.v_cycle import improve, v_cycle, with_prior
from commspark.spark.stages.warm import SearchInBlocks

log = logging.getLogger("commspark")

# Peeling packs the graph again. For more edges than a block's, that takes as long as several
# rounds, which only the loss of a good share of the edges repays.
_LEAVES_AMONG_VERTICES, _LEAVES_AMONG_MANY_EDGES = 0.01, 0.25
# Of what modularity lacks from 1. Uncoarsening gains 0.01% of that where the groups are clear, and
# there a second V-cycle adds nothing. On eight public graphs it gains from 0.08% to 5%.
_HARDLY_CORRECTED = 3e-4


def find_communities(
    search: Search, level: Level, earlier: BlockTable | None, last_run: Earlier
) -> Scored:
    if search.options.algorithm == "lci":
        return _lci(search, level)
    options, facts = search.options, search.facts
    has_ties = has_ties_to_join(search, level)
    if earlier is not None:
        steps = SearchInBlocks(search, level, earlier)
        found, search.is_unchanged = warm_start(steps, facts, last_run)
        has_ties &= not search.is_unchanged
        chain = labels.take_over(level, found.labels)
        steps.close()
    elif _peels(search, level):
        chain = _around_trees(search, level)
    else:
        chain = None
    if options.algorithm != "constrained-louvain" and not (options.min_community_size or has_ties):
        finish = partial(_finish, search, level)
        return finish(chain) if chain else _best_of_cycles(search, level, finish, last=True)
    chain = split(
        (chain or best_labels(search, level, last=True)).named(level.doing("splitting")), level
    )
    if options.algorithm == "constrained-louvain":
        chain = split(disband(search, chain, level), level)
    if has_ties:
        chain = join_ties(search, chain, level)
    if options.min_community_size:
        chain = merge_small(search, chain, level)
    return scored(chain, level, facts, supported=True)


def _finish(search: Search, level: Level, chain: Chain) -> Scored:
    chain.named(level.doing("uncoarsening, splitting and scoring"))
    return split_and_scored(chain, level, search.facts, supported=True)


def _lci(search: Search, level: Level) -> Scored:
    started = time.perf_counter()
    found = scored(
        labels.take_over(level, expand_components(level, search.options)),
        level,
        search.facts,
        supported=True,
    )
    counts = level.count("vertices"), level.edges, 0
    search.levels.append(level_entry("spark", *counts, found.scores["modularity"], started))
    return found


def _peels(search: Search, level: Level) -> bool:
    leaves = level.count("leaves")
    return (
        search.options.algorithm in ("flmig", "fast-louvain")
        and search.options.tree_limit > 0
        and peeling_is_safe(search.objective)
        and leaves > _LEAVES_AMONG_VERTICES * level.count("joined")
        and (level.edges <= EDGES_PER_BLOCK or leaves > _LEAVES_AMONG_MANY_EDGES * level.edges)
    )


def _around_trees(search: Search, level: Level) -> Chain:
    started = time.perf_counter()
    folded = peel(
        level.chain("peeling"), level, search.facts.total_weight, search.options.tree_limit
    )
    trees, rest = aggregate(search, folded, level)
    rest = replace(rest, depth=0)
    search.peeled = level.count("joined") - rest.count("vertices")
    log.info(f"peeled {search.peeled:,} vertices")
    if search.fits(rest):  # then this is Spark's only level
        counts = level.count("vertices"), level.edges, search.budget.uncoarsening
        search.levels.append(level_entry("spark", *counts, search.modularity(rest), started))
    found = labels.save(best_labels(search, rest, last=False), rest)
    rest.drop()
    restored = labels.project(labels.take_over(level, trees), found).dropping(found)
    return improve(search, restored, level, last=True)  # folding a tree was only a guess


def best_labels(search: Search, level: Level, last: bool = True) -> Chain:
    """Return the best of as many V-cycles as the effort allows. ``last`` is as for one."""
    if search.fits(level) or search.budget.cycles == 1:
        with stage(0.85):
            return v_cycle(search, level, last)
    score = partial(scored, level=level, facts=search.facts)
    return labels.take_over(level, _best_of_cycles(search, level, score, last).labels)


def _best_of_cycles(
    search: Search, level: Level, score: Callable[[Chain], Scored], last: bool
) -> Scored:
    cycles = 1 if search.fits(level) else search.budget.cycles
    with stage(0.95 / cycles):
        best = score(v_cycle(search, level, last))
    for number in range(2, cycles + 1):
        if search.is_solved or _groups_were_right(search, best):
            break
        log.info(f"V-cycle {number} of {cycles}")
        guided = with_prior(level, best.labels)
        with stage(0.9 / (cycles + 1 - number)):
            candidate = score(v_cycle(search, guided, last).dropping(guided.prior))
        if candidate.quality <= best.quality:
            best, candidate = candidate, best
        best.labels.drop()
        best = candidate
    return best


def _groups_were_right(search: Search, found: Scored) -> bool:
    """Whether uncoarsening found hardly a vertex to move. A V-cycle would only regroup them."""
    options, solved = search.options, search.levels[-1]
    if options.effort == "best" or options.objective != "modularity" or solved["where"] != "local":
        return False
    before = solved["modularity"]
    return before is not None and found.quality - before < _HARDLY_CORRECTED * (1 - before)
