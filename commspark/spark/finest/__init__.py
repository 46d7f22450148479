"""The finest groups on Spark. ``core.fineness.finest`` has the method, and defines a part.

Tasks divide the parts that they can hold, all the way down. A larger part is split once by the
distributed levels, as ``auto`` would split it, and its communities are the next parts.
"""

from __future__ import annotations

import logging
import math
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from commspark.core.earlier import Earlier
from commspark.core.outcome import Facts, level_entry
from commspark.core.warm import warm_start
from commspark.kernels.arrays import factorize, factorize_sorted, firsts
from commspark.kernels.directions import from_arcs
from commspark.kernels.graph import Merging, from_edges
from commspark.kernels.rng import Rng, hashes
from commspark.local import finest, threads
from commspark.local.finest import FirstSplit
from commspark.local.partition import split as connected
from commspark.options import Options
from commspark.progress import stage
from commspark.spark.finest import joining
from commspark.spark.finest.large_part import LargePart
from commspark.spark.graph import blocks, labels
from commspark.spark.graph.blocks import EDGES, LABELS, VERTICES
from commspark.spark.graph.core_graph import with_core
from commspark.spark.graph.level import Level
from commspark.spark.graph.totals import Scored, scored
from commspark.spark.pipeline import as_they_were
from commspark.spark.rules import regions
from commspark.spark.rules.tables import RulesInBlocks
from commspark.spark.runtime.dataflow import BlockTable, Chain
from commspark.spark.runtime.messages import Block, Topic, column
from commspark.spark.stages import parts
from commspark.spark.stages.search import Search
from commspark.spark.stages.sizes import merge_small
from commspark.spark.stages.split import as_one, split, split_and_scored
from commspark.spark.stages.v_cycle import merged_whole
from commspark.spark.stages.warm import SearchInBlocks

log = logging.getLogger("commspark")

_SPLITS = Topic("splits", [("id", "i8"), ("depth", "i8"), ("label", "i8")])
"""The label that a vertex has from this depth of the tree on, until a deeper one replaces it."""
_DIVIDED = Topic(
    "divided", [("depth", "i8"), ("nats", "f8"), ("weight", "f8"), ("resolution", "f8")]
)


@dataclass
class Tree:
    """The splits found so far. Depth 0 has the components, or a warm start's communities."""

    search: Search
    level: Level  # of the input
    rules: RulesInBlocks | None
    roots: BlockTable  # a map of depth 0
    nats: float
    is_warm: bool = False
    depth: int = 0
    first: FirstSplit = FirstSplit()
    splits: list[BlockTable] = field(default_factory=list)

    def membership(self, facts: Facts, started: float) -> Scored:
        """Return the deepest level, with the rules and the floor on sizes applied."""
        search, level = replace(self.search, facts=facts), self.level
        chain = self._at(self.depth)
        if self.rules:
            chain = labels.take_over(level, _under_rules(search, level, self.rules, chain))
        elif facts.options.min_community_size:
            chain = merge_small(search, chain, level)
        found = scored(chain, level, facts, supported=True)
        counts = level.count("vertices"), level.edges, 0
        search.levels[:] = [level_entry("spark", *counts, found.scores["modularity"], started)]
        return found

    def coarser_levels(self, membership: BlockTable) -> list[BlockTable]:
        """Return maps of the levels above the membership, finest first. Some may be equal.

        Must-links or the floor on sizes may have joined branches. Such a community goes where a
        member is.
        """
        search, level = self.search, self.level
        depths = range(self.depth - 1, -1 if self.is_warm else 0, -1)
        found = [labels.save(self._at(depth), level) for depth in depths]
        if self.is_warm:
            first = merged_whole(search.for_descent(search.options.resolution), self._at(0), level)
            found.append(labels.save(split(first, level), level))
        if not (search.options.min_community_size or self.rules):
            return found
        rules = self.rules or RulesInBlocks(None, None, search.hub_degree)
        return [rules.pieces(level, _around(level, membership, each)) for each in found]

    def _at(self, depth: int) -> Chain:
        chain = labels.load(self.level.chain("listing the splits"), self.level, self.roots)
        return chain.do(partial(_follow_splits, depth), *self.splits)

    def divide(self, level: Level, found: BlockTable, depth: int, options: Options) -> None:
        """Divide the connected parts of a level, which are the tree's at this depth."""
        search = self.search
        large = parts.large_parts(level, found, parts.most_edges_in_a_task(search, self.level))
        if sum(large.values()) < level.count("arcs"):
            with stage(0.5 * (1 - sum(large.values()) / level.count("arcs"))):
                self._in_tasks(level, found, depth, options, list(large))
        for done, (part, arcs) in enumerate(large.items()):
            is_all = arcs == level.count("arcs")
            own = level if is_all else with_core(parts.as_level(search, level, found, part))
            with stage(1 / (len(large) - done)):
                self._divide_large(own, depth, options)
            if not is_all:
                own.drop()

    @property
    def _bar(self) -> float:
        """The nats for each edge that a split must save."""
        return (self.search.options.min_gain or 0.0) * self.is_warm

    def _in_tasks(
        self, level: Level, found: BlockTable, depth: int, options: Options, large: list[int]
    ) -> None:
        chain = labels.load(level.chain("dividing parts"), level, found)
        parts.to_owners(chain.do(partial(parts.choose, large, False)), level, ordered=True)
        step = partial(_divide_in_task, options, self._bar, depth, self.search.rng.seed())
        self.splits.append(table := chain.exchange().do(step).finish(reports=True))
        for deepest, nats, *first in table.report(_DIVIDED).tolist():
            self._note(depth, deepest, nats, FirstSplit(*first))

    def _note(self, depth: int, deepest: int, nats: float, first: FirstSplit) -> None:
        self.depth, self.nats = max(self.depth, deepest), self.nats + nats
        self.first = self.first if depth else max(self.first, first)

    def _divide_large(self, level: Level, depth: int, options: Options) -> None:
        log.info(f"splitting a part of {level.count('joined'):,} vertices")
        part = LargePart(self.search, level, options)
        with stage(0.7):
            found, nats, resolution = part.best_split(self._bar)
        self._note(depth, depth, nats, FirstSplit(part.weight, resolution))
        is_last = found is None
        if is_last and level.count("joined") > (options.max_community_size or math.inf):
            found = part.cut_to_size()
        if found is None:
            return
        keep = partial(_keep_split, depth + 1, self.search.rng.seed())
        chain = labels.load(level.chain("listing the splits"), level, found)
        self.splits.append(chain.do(keep, level.vertices).finish())
        self.depth = max(self.depth, depth + 1)
        if not is_last:
            self.divide(level, found, depth + 1, replace(options, effort="fast"))
        found.drop()


def _under_rules(search: Search, level: Level, rules: RulesInBlocks, chain: Chain) -> BlockTable:
    """Cut the groups that break a rule, so that each keeps as much weight inside as it can."""
    cutting = replace(search, facts=search.facts.at(0.0))
    valid = regions.obeying(cutting, level, rules, chain, regions.Aim.CUT)
    return regions.above_the_floor(search, level, rules, valid)


def afresh(search: Search, level: Level, rules: RulesInBlocks | None) -> Tree:
    chain = as_one(labels.load(level.chain("finding components"), level, None))
    with stage(0.1):
        components = split_and_scored(chain, level, search.facts, supported=True)
    assert components.support is not None
    tree = Tree(search, level, rules, components.labels, components.support.nats)
    with stage(0.9):
        tree.divide(level, tree.roots, 0, search.options)
    return tree


def around(
    search: Search,
    level: Level,
    rules: RulesInBlocks | None,
    earlier: BlockTable,
    last_run: Earlier,
) -> Tree:
    """Return the tree below the communities of a warm start."""
    if rules and (kept := as_they_were(search, level, rules, earlier, last_run)):
        assert kept.support is not None
        return Tree(search, level, rules, kept.labels, kept.support.nats, is_warm=True)
    steps = SearchInBlocks(search, level, earlier)
    with stage(0.5):
        found, is_unchanged = warm_start(steps, search.facts, last_run)
    steps.close()
    chain = labels.take_over(level, found.labels)
    if not is_unchanged:
        chain = joining.grown_together(search, chain, level)
    roots = split_and_scored(chain, level, search.facts, supported=True)
    assert roots.support is not None
    tree = Tree(search, level, rules, roots.labels, roots.support.nats, is_warm=True)
    if not is_unchanged:
        tree.divide(level, tree.roots, 0, search.options)
    return tree


def _divide_in_task(options: Options, bar: float, depth: int, seed: int, block: Block) -> None:
    if not len(edges := block.take(EDGES)):
        return
    ids, src, dst = factorize_sorted(edges["src"], edges["dst"])
    listed = len(ids), src, dst, column(edges, "weight")
    del edges
    if options.has_directions:
        graph = from_arcs(*listed, Merging(directed=True))[0]
        graph = graph.carrying(Facts(0, 0, 1.0, options).objective())
    else:
        graph = from_edges(*listed)
    with threads.alone():
        above, count = connected(graph, np.zeros(graph.n, np.int32))
        tree = finest.divide(graph, above, options, Rng(seed, block.index), bar)
    above = firsts(above, count)[above]
    for below, level in enumerate(tree.levels, depth + 1):
        moved = np.flatnonzero(level != above)  # the first member's community keeps the label
        records = _SPLITS.of(id=ids[moved], depth=below, label=hashes(seed, ids[level[moved]]))
        block.send(_SPLITS, block.owners(records["id"]), records)
        above = level
    block.report(_DIVIDED, [(depth + len(tree.levels), tree.nats, *tree.first)])


def _keep_split(depth: int, seed: int, block: Block) -> None:
    """The labels are hashed, since those of different parts may be equal."""
    label = hashes(seed, block.take(LABELS))
    records = _SPLITS.of(id=blocks.own_ids(block), depth=depth, label=label)
    block.keep(_SPLITS, records[blocks.has_neighbours(block.get(VERTICES))])


def _follow_splits(depth: int, block: Block) -> None:
    splits, own = block.take(_SPLITS), block.get(LABELS)
    at = np.searchsorted(blocks.own_ids(block), splits["id"])
    for step in range(1, depth + 1):
        chosen = splits["depth"] == step
        own[at[chosen]] = splits["label"][chosen]


def _around(level: Level, membership: BlockTable, coarser: BlockTable) -> BlockTable:
    """Return a map that gives each community the coarser label of one of its members."""
    chain = labels.load(level.chain("nesting levels"), level, coarser).exchange()
    chain.do(_offer_label, level.ids, membership).exchange().do(_keep_first_offer)
    chosen = chain.dropping(coarser).finish()
    chain = labels.project(labels.load(level.chain("nesting levels"), level, membership), chosen)
    return labels.save(chain.dropping(chosen), level)


def _offer_label(block: Block) -> None:
    communities = labels.look_up(block.take(labels.MAP), blocks.own_ids(block))
    names, codes = factorize(communities)
    labels.send_map(block, names, block.take(LABELS)[firsts(codes, len(names))])


def _keep_first_offer(block: Block) -> None:
    offers = block.take(labels.MAP)
    names, codes = factorize(offers["id"])
    block.keep(labels.MAP, offers[firsts(codes, len(names))])
