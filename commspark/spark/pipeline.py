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

import numpy as np

from commspark.core.run_summary import PreviousRun, level_entry
from commspark.core.warm_start import warm_start
from commspark.kernels.peeling import peeling_is_safe
from commspark.options import EDGES_PER_BLOCK, Options
from commspark.progress import phase
from commspark.spark.graph import labels
from commspark.spark.graph.blocks import PRIOR, own_ids
from commspark.spark.graph.community_totals import ScoredLabels, score_labels
from commspark.spark.graph.level import Level
from commspark.spark.runtime.dataflow import BlockTable, Chain
from commspark.spark.runtime.messages import Block
from commspark.spark.stages import rule_regions
from commspark.spark.stages.aggregate import aggregate
from commspark.spark.stages.connectivity import as_one, split_and_scored, split_disconnected
from commspark.spark.stages.lci import expand_components
from commspark.spark.stages.peel import peel
from commspark.spark.stages.postprocess import disband, has_ties_to_join, join_ties, merge_small
from commspark.spark.stages.rule_checks import SparkRules
from commspark.spark.stages.rule_regions import RegionGoal
from commspark.spark.stages.search_settings import Search
from commspark.spark.stages.v_cycle import improve, v_cycle, with_prior
from commspark.spark.stages.warm_steps import SparkWarmSteps

log = logging.getLogger("commspark")

# Peeling packs the graph again. For more edges than a block's, that takes as long as several
# rounds, which only the loss of a good share of the edges repays.
_LEAVES_AMONG_VERTICES, _LEAVES_AMONG_MANY_EDGES = 0.01, 0.25
# Of what modularity lacks from 1. Uncoarsening gains 0.01% of that where the groups are clear, and
# there a second V-cycle adds nothing. On eight public graphs it gains from 0.08% to 5%.
_HARDLY_CORRECTED = 3e-4


def find(
    search: Search,
    level: Level,
    rules: SparkRules | None,
    earlier: BlockTable | None,
    last_run: PreviousRun,
) -> ScoredLabels:
    """Return connected communities that obey the rules, from any earlier labels.

    With signs, no community spans two connected components, and most of those are small. Tasks
    then solve them whole. Otherwise the search ignores the rules, and tasks solve the communities
    that break one again.
    """
    started, is_signed = time.perf_counter(), search.options.signed
    are_whole = _keeps_components_whole(search.options, earlier is not None)
    if not (rules or are_whole):
        return find_communities(search, level, earlier, last_run)
    binding = rules or SparkRules(None, None, search.hub_degree)
    if earlier and (unchanged := previous_if_unchanged(search, level, binding, earlier, last_run)):
        return unchanged
    if is_signed:
        chain = labels.load(level.chain("finding components"), level, None)
        with phase(0.4):
            first = labels.save(split_disconnected(as_one(chain), level), level)
        if not rules and level.negative_weight and rule_regions.has_too_large(search, level, first):
            first.drop()
            return find_communities(search, level, earlier, last_run)
    else:
        with phase(0.6):
            first = find_communities(search, level, earlier, last_run, has_floor=False).labels
        search.is_unchanged = False
    if rules or level.negative_weight:
        with phase(0.8):
            first = _mended(search, level, binding, first, earlier, is_signed and not are_whole)
    chain = labels.load_and_drop(
        level, rule_regions.enforce_min_size(search, level, binding, first)
    )
    found = score_labels(chain, level, search.facts, with_evidence=True)
    if is_signed:
        counts = level.count("vertices"), level.edges, 0
        search.levels.append(level_entry("spark", *counts, found.scores["modularity"], started))
    return found


def _keeps_components_whole(options: Options, is_warm: bool) -> bool:
    """Return whether a connected component with no negative edge in it is surely one community."""
    is_held = options.resolution or options.max_community_size or (is_warm and options.min_gain)
    return options.signed and not is_held


def _mended(
    search: Search,
    level: Level,
    rules: SparkRules,
    found: BlockTable,
    earlier: BlockTable | None,
    is_all_broken: bool,
) -> BlockTable:
    """Return the labels after tasks have solved the broken communities again.

    A community is broken if it breaks a rule, or has a negative edge inside.
    """
    aim, guided = RegionGoal.SEARCH, level
    if earlier is not None:
        prior = level.chain("repairing").do(_keep_as_prior, level.ids, earlier).finish()
        aim, guided = RegionGoal.KEEP, replace(level, prior=prior)
    valid = rule_regions.enforce_rules(
        search, guided, rules, labels.load_and_drop(level, found), aim, is_all_broken
    )
    if guided.prior:
        guided.prior.drop()
    return valid


def previous_if_unchanged(
    search: Search, level: Level, rules: SparkRules, earlier: BlockTable, last_run: PreviousRun
) -> ScoredLabels | None:
    """Return the earlier communities, if neither the graph nor the rules nor the aims changed."""
    facts = search.facts
    if last_run.fingerprint is None or not facts.details_match(last_run):
        return None
    chain = labels.load(level.chain("repairing"), level, earlier)
    found = score_labels(chain, level, facts, with_evidence=True)
    if facts.is_unchanged_since(last_run, found.quality) and not rules.violations(
        level, found.labels
    ):
        search.is_unchanged = True
        return found
    found.labels.drop()
    return None


def _keep_as_prior(block: Block) -> None:
    entries = block.take(labels.MAP)
    at = labels.find(entries, own_ids(block))
    block.send_to_self(PRIOR, np.append(entries["label"], rule_regions.UNKNOWN)[at])


def find_communities(
    search: Search,
    level: Level,
    earlier: BlockTable | None,
    last_run: PreviousRun,
    has_floor: bool = True,
) -> ScoredLabels:
    """Return connected communities. Without ``has_floor``, ``min_community_size`` is ignored."""
    if search.options.algorithm == "lci":
        return _lci(search, level)
    options, facts = search.options, search.facts
    has_floor &= bool(options.min_community_size)
    has_ties = has_ties_to_join(search, level)
    if earlier is not None:
        steps = SparkWarmSteps(search, level, earlier)
        found, search.is_unchanged = warm_start(steps, facts, last_run)
        has_ties &= not search.is_unchanged
        chain = labels.load_and_drop(level, found.labels)
        steps.close()
    elif _peels(search, level):
        chain = _around_trees(search, level)
    else:
        chain = None
    if options.algorithm != "constrained-louvain" and not (has_floor or has_ties):
        finish = partial(_finish, search, level)
        return finish(chain) if chain else _best_of_cycles(search, level, finish, last=True)
    chain = split_disconnected(
        (chain or best_labels(search, level, last=True)).described_as(level.job_name("splitting")),
        level,
    )
    if options.algorithm == "constrained-louvain":
        chain = split_disconnected(disband(search, chain, level), level)
    if has_ties:
        chain = join_ties(search, chain, level)
    if has_floor:
        chain = merge_small(search, chain, level)
    return score_labels(chain, level, facts, with_evidence=True)


def _finish(search: Search, level: Level, chain: Chain) -> ScoredLabels:
    chain.described_as(level.job_name("uncoarsening, splitting and scoring"))
    return split_and_scored(chain, level, search.facts, with_evidence=True)


def _lci(search: Search, level: Level) -> ScoredLabels:
    started = time.perf_counter()
    found = score_labels(
        labels.load_and_drop(level, expand_components(level, search.options)),
        level,
        search.facts,
        with_evidence=True,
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
    restored = labels.project(labels.load_and_drop(level, trees), found).dropping(found)
    return improve(search, restored, level, last=True)  # folding a tree was only a guess


def best_labels(search: Search, level: Level, last: bool = True) -> Chain:
    """Return the best of as many V-cycles as the effort allows. ``last`` is as for one."""
    if search.fits(level) or search.budget.cycles == 1:
        with phase(0.85):
            return v_cycle(search, level, last)
    score = partial(score_labels, level=level, facts=search.facts)
    return labels.load_and_drop(level, _best_of_cycles(search, level, score, last).labels)


def _best_of_cycles(
    search: Search, level: Level, score: Callable[[Chain], ScoredLabels], last: bool
) -> ScoredLabels:
    cycles = 1 if search.fits(level) else search.budget.cycles
    search.is_draft = cycles == 2
    with phase(0.95 / cycles):
        best = score(v_cycle(search, level, last))
    search.is_draft = False
    for number in range(2, cycles + 1):
        if search.is_solved or _groups_were_right(search, best):
            break
        log.info(f"V-cycle {number} of {cycles}")
        guided = with_prior(level, best.labels)
        with phase(0.9 / (cycles + 1 - number)):
            candidate = score(v_cycle(search, guided, last).dropping(guided.prior))
        if candidate.quality <= best.quality:
            best, candidate = candidate, best
        best.labels.drop()
        best = candidate
    return best


def _groups_were_right(search: Search, found: ScoredLabels) -> bool:
    """Whether uncoarsening found hardly a vertex to move. A V-cycle would only regroup them."""
    options, solved = search.options, search.levels[-1]
    if options.effort == "best" or options.objective != "modularity" or solved["where"] != "local":
        return False
    before = solved["modularity"]
    return before is not None and found.quality - before < _HARDLY_CORRECTED * (1 - before)
