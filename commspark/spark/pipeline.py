"""The search for communities on Spark, from the packed input to connected, scored communities.

``find_communities`` is the entry point, and applies the rules. The search itself has these steps:

1. Peel: fold small trees into the vertices that they hang from, where that pays (``stages.peel``).
2. Coarsen on Spark, level after level: run rounds of moves, and aggregate (``stages.v_cycle``).
3. Run the algorithm on one node, once a level fits the driver.
4. Uncoarsen on Spark, level after level: pass the labels down, and run a few rounds.
5. If the effort allows, repeat steps 2 to 4, a *V-cycle*, from the communities found.
6. Restore the trees, move again, and split the communities that are disconnected.

A warm start replaces steps 1 to 5 (``stages.warm_steps``). ``stages`` defines levels, maps and
chains.

``spark/__init__.py`` defines *block*, *level* and *chain*.
"""

from __future__ import annotations

import logging
import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial

from commspark.core.run_summary import PreviousRun
from commspark.core.warm_start import warm_start
from commspark.kernels.peeling import peeling_is_safe
from commspark.options import EDGES_PER_BLOCK
from commspark.progress import phase
from commspark.spark.graph import labels
from commspark.spark.graph.blocks import PRIOR, own_ids
from commspark.spark.graph.community_totals import ScoredLabels, score_labels
from commspark.spark.graph.level import Level
from commspark.spark.runtime.dataflow import BlockTable, Chain
from commspark.spark.runtime.messages import Block
from commspark.spark.stages import rule_regions
from commspark.spark.stages.aggregate import aggregate
from commspark.spark.stages.connectivity import (
    connected_components,
    split_and_score,
    split_disconnected,
)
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
# No further V-cycle runs if uncoarsening gained under this share of what modularity lacks from 1.
# Where the communities are clear it gains 0.01%, and a second V-cycle adds nothing. On eight public
# graphs it gains from 0.08% to 5%.
_LITTLE_GAIN = 3e-4


def find_communities(
    search: Search,
    level: Level,
    rules: SparkRules | None,
    previous: BlockTable | None,
    previous_run: PreviousRun,
) -> ScoredLabels:
    """Return connected communities that obey the rules. ``previous`` is a warm start's map.

    With signs, no community spans two connected components, and most components are small, so tasks
    solve them whole. Otherwise the search ignores the rules, and tasks then solve again the
    communities that break one.
    """
    started, from_components = time.perf_counter(), search.starts_from_components
    are_whole = search.options.keeps_components_whole(is_warm=previous is not None)
    if not (rules or are_whole):
        return _search_ignoring_rules(search, level, previous, previous_run)
    in_force = rules or SparkRules.none(search.hub_degree)
    if previous and (
        unchanged := previous_if_unchanged(search, level, in_force, previous, previous_run)
    ):
        return unchanged
    if from_components:
        with phase(0.4):
            current = connected_components(level)
        if (
            not rules
            and level.negative_weight
            and rule_regions.has_too_large(search, level, current)
        ):
            current.drop()
            return _search_ignoring_rules(search, level, previous, previous_run)
    else:
        with phase(0.6):
            current = _search_ignoring_rules(
                search, level, previous, previous_run, with_min_size=False
            ).labels
        search.is_unchanged = False
    if rules or level.negative_weight:
        with phase(0.8):
            is_all_broken = from_components and not are_whole
            current = _repair_broken(search, level, in_force, current, previous, is_all_broken)
    chain = labels.load_and_drop(
        level, rule_regions.enforce_min_size(search, level, in_force, current)
    )
    found = score_labels(chain, level, search.run_info, with_evidence=True)
    if from_components:
        search.record_level(level, 0, found.scores["modularity"], started)
    return found


def _repair_broken(
    search: Search,
    level: Level,
    rules: SparkRules,
    found: BlockTable,
    previous: BlockTable | None,
    is_all_broken: bool,
) -> BlockTable:
    """Return the labels after tasks have solved the broken communities again.

    A community is broken if it breaks a rule, or has a negative edge inside.
    """
    goal, from_prior = RegionGoal.SEARCH, level
    if previous is not None:
        prior = level.chain("repairing").do(_keep_previous_as_prior, level.ids, previous).finish()
        goal, from_prior = RegionGoal.KEEP, replace(level, prior=prior)
    valid = rule_regions.enforce_rules(
        search, from_prior, rules, labels.load_and_drop(level, found), goal, is_all_broken
    )
    if from_prior.prior:
        from_prior.prior.drop()
    return valid


def previous_if_unchanged(
    search: Search, level: Level, rules: SparkRules, previous: BlockTable, previous_run: PreviousRun
) -> ScoredLabels | None:
    """Return the previous communities if the graph, rules and options are unchanged, else None."""
    run_info = search.run_info
    if previous_run.fingerprint is None or not run_info.details_match(previous_run):
        return None
    chain = labels.load(level.chain("repairing"), level, previous)
    found = score_labels(chain, level, run_info, with_evidence=True)
    if run_info.is_unchanged_since(previous_run, found.quality) and not rules.violations(
        level, found.labels
    ):
        search.is_unchanged = True
        return found
    found.labels.drop()
    return None


def _keep_previous_as_prior(block: Block) -> None:
    prior = labels.look_up(block.take(labels.MAP), own_ids(block), rule_regions.UNKNOWN)
    block.send_to_self(PRIOR, prior)


def _search_ignoring_rules(
    search: Search,
    level: Level,
    previous: BlockTable | None,
    previous_run: PreviousRun,
    with_min_size: bool = True,
) -> ScoredLabels:
    """Return connected communities, whatever the rules say.

    Without ``with_min_size``, ``min_community_size`` is ignored too.
    """
    if search.options.algorithm == "lci":
        return _lci(search, level)
    options, run_info = search.options, search.run_info
    with_min_size &= bool(options.min_community_size)
    has_ties = has_ties_to_join(search, level)
    if previous is not None:
        steps = SparkWarmSteps(search, level, previous)
        found, search.is_unchanged = warm_start(steps, run_info, previous_run)
        has_ties &= not search.is_unchanged
        chain = labels.load_and_drop(level, found.labels)
        steps.close()
    elif _should_peel(search, level):
        chain = _search_with_peeling(search, level)
    else:
        chain = None
    if options.algorithm != "constrained-louvain" and not (with_min_size or has_ties):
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
    if with_min_size:
        chain = merge_small(search, chain, level)
    return score_labels(chain, level, run_info, with_evidence=True)


def _finish(search: Search, level: Level, chain: Chain) -> ScoredLabels:
    chain.described_as(level.job_name("uncoarsening, splitting and scoring"))
    return split_and_score(chain, level, search.run_info, with_evidence=True)


def _lci(search: Search, level: Level) -> ScoredLabels:
    started = time.perf_counter()
    found = score_labels(
        labels.load_and_drop(level, expand_components(level, search.options)),
        level,
        search.run_info,
        with_evidence=True,
    )
    search.record_level(level, 0, found.scores["modularity"], started)
    return found


def _should_peel(search: Search, level: Level) -> bool:
    """Return whether peeling is allowed, and the graph has enough leaves to repay it."""
    leaves = level.count("leaves")
    return (
        search.options.algorithm in ("flmig", "fast-louvain")
        and search.options.tree_limit > 0
        and peeling_is_safe(search.objective)
        and leaves > _LEAVES_AMONG_VERTICES * level.count("non_isolated")
        and (level.edges <= EDGES_PER_BLOCK or leaves > _LEAVES_AMONG_MANY_EDGES * level.edges)
    )


def _search_with_peeling(search: Search, level: Level) -> Chain:
    """Peel the trees, search the rest of the graph, and return a chain that restores the trees."""
    started = time.perf_counter()
    folded = peel(
        level.chain("peeling"), level, search.run_info.total_weight, search.options.tree_limit
    )
    trees, rest = aggregate(search, folded, level)
    rest = replace(rest, depth=0)
    search.peeled = level.count("non_isolated") - rest.count("vertices")
    log.info(f"peeled {search.peeled:,} vertices")
    if search.fits_driver(rest):  # then this is Spark's only level
        search.record_level(level, search.budget.uncoarsening, search.modularity(rest), started)
    found = labels.save(best_labels(search, rest, last=False), rest)
    rest.drop()
    restored = labels.compose(level, trees, found)
    return improve(search, restored, level, last=True)  # folding a tree was only a guess


def best_labels(search: Search, level: Level, last: bool = True) -> Chain:
    """Return a chain with the labels of the best of as many V-cycles as the effort allows.

    ``last`` says that no moves will follow.
    """
    if search.fits_driver(level) or search.budget.cycles == 1:
        with phase(0.85):
            return v_cycle(search, level, last)
    score = partial(score_labels, level=level, run_info=search.run_info)
    return labels.load_and_drop(level, _best_of_cycles(search, level, score, last).labels)


def _best_of_cycles(
    search: Search, level: Level, score: Callable[[Chain], ScoredLabels], last: bool
) -> ScoredLabels:
    cycles = 1 if search.fits_driver(level) else search.budget.cycles
    search.is_draft = cycles == 2
    with phase(0.95 / cycles):
        best = score(v_cycle(search, level, last))
    search.is_draft = False
    for number in range(2, cycles + 1):
        if search.is_solved or _uncoarsening_gained_little(search, best):
            break
        log.info(f"V-cycle {number} of {cycles}")
        from_prior = with_prior(level, best.labels)
        with phase(0.9 / (cycles + 1 - number)):
            candidate = score(v_cycle(search, from_prior, last).dropping(from_prior.prior))
        if candidate.quality <= best.quality:
            best, candidate = candidate, best
        best.labels.drop()
        best = candidate
    return best


def _uncoarsening_gained_little(search: Search, found: ScoredLabels) -> bool:
    """Return whether uncoarsening gained so little that another V-cycle would add nothing."""
    options, solved = search.options, search.levels[-1]
    if options.effort == "best" or options.objective != "modularity" or solved["where"] != "local":
        return False
    before = solved["modularity"]
    return before is not None and found.quality - before < _LITTLE_GAIN * (1 - before)
