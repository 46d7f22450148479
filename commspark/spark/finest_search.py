"""The finest groups on Spark. ``core.resolution_search`` has the method, and defines a part.

Tasks divide the parts that they can hold, all the way down. A larger part is split once by the
distributed levels, as ``auto`` would split it, and its communities are the next parts.
That follows what ``local.finest_search`` does for a batch.

Communities are joined in blocks, by the rules of ``local.finest_evidence``.
"""

from __future__ import annotations

import logging
import math
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from commspark.core.engine_protocol import Supervertices
from commspark.core.evidence import WEAK_EVIDENCE, saving_on_weights
from commspark.core.resolution_search import (
    FIRST_RESOLUTION,
    FRAGMENT_FACTOR,
    GIANT_SAFE_RESOLUTION,
    best_resolution,
    descend,
)
from commspark.core.run_summary import PreviousRun, RunInfo, level_entry
from commspark.core.warm_start import warm_start
from commspark.kernels.arrays import factorize, factorize_sorted, firsts
from commspark.kernels.directions import from_arcs
from commspark.kernels.graph import RowMerging, from_edges
from commspark.kernels.rng import Rng, hashes
from commspark.local import finest_evidence, finest_search, partition, threads
from commspark.local.finest_evidence import Neighbours, saving_if_split_off
from commspark.local.finest_search import SEARCH_ADDS, FirstSplit
from commspark.options import Options
from commspark.progress import phase
from commspark.spark.graph import blocks, community_totals, labels
from commspark.spark.graph.blocks import EDGES, LABELS, VERTICES
from commspark.spark.graph.community_totals import Measures, ScoredLabels, score_labels
from commspark.spark.graph.evidence_core import background_of, core_as_level, vertices_in, with_core
from commspark.spark.graph.level import Level
from commspark.spark.pipeline import best_labels, previous_if_unchanged
from commspark.spark.runtime.dataflow import BlockTable, Chain
from commspark.spark.runtime.messages import Block, Step, Topic, column
from commspark.spark.stages import rule_regions, subgraphs
from commspark.spark.stages.aggregate import aggregate
from commspark.spark.stages.connectivity import as_one, split_and_scored, split_disconnected
from commspark.spark.stages.postprocess import merge_small
from commspark.spark.stages.resolution_descent import first_supervertices
from commspark.spark.stages.rule_checks import SparkRules
from commspark.spark.stages.search_settings import Search
from commspark.spark.stages.v_cycle import improve, merge_communities
from commspark.spark.stages.warm_steps import SparkWarmSteps

_NEIGHBOURS = Topic("neighbouring communities", [("name", "i8"), ("inner", "f8"), ("size", "f8")])

_TIGHTNESS = Topic("tightness", "f8")
_APART = Topic("saved apart", "f8")

_SPLITS = Topic("splits", [("id", "i8"), ("depth", "i8"), ("label", "i8")])
"""The label that a vertex has from this depth of the tree on, until a deeper one replaces it."""
_DIVIDED = Topic(
    "divided", [("depth", "i8"), ("nats", "f8"), ("weight", "f8"), ("resolution", "f8")]
)

log = logging.getLogger("commspark")


def grown_together(search: Search, chain: Chain, level: Level) -> Chain:
    """Join the chain's communities that have become one."""
    return _joined(search, chain, level, partial(_join_grown, search.objective.cap))


def in_doubt(search: Search, chain: Chain, level: Level) -> Chain:
    """Give one label to the chain's communities that may be pieces of one group."""
    return _joined(search, chain, level, _join_doubts)


def _joined(search: Search, chain: Chain, level: Level, join: Step) -> Chain:
    """Relabel the chain's communities by a step that sees each one's neighbours."""
    groups, coarse = aggregate(search, chain, level)
    chain = coarse.chain("joining communities")
    chain.do(_publish_communities, coarse.ids, coarse.vertices, coarse.readers).exchange()
    joined = labels.save(chain.do(join, coarse.vertices, coarse.arcs), coarse)
    coarse.drop()
    return labels.project(labels.load_and_drop(level, groups), joined).dropping(joined)


def _publish_communities(block: Block) -> None:
    own = block.get(VERTICES)
    entries = _NEIGHBOURS.of(name=blocks.own_ids(block), inner=own["loop"], size=own["size"])
    blocks.publish(block, _NEIGHBOURS, entries, np.arange(len(entries), dtype=np.int32))


def _neighbours(block: Block) -> Neighbours:
    entries, positions = blocks.published(block, _NEIGHBOURS)
    return Neighbours._make(entries[name][positions] for name in Neighbours._fields)


def _join_grown(cap: float, block: Block) -> None:
    block.put(
        LABELS, finest_evidence.grown_together(blocks.graph_of(block), _neighbours(block), cap)
    )


def _join_doubts(block: Block) -> None:
    graph = blocks.graph_of(block)
    block.put(
        LABELS, finest_evidence.in_doubt(graph, _neighbours(block), finest_evidence.is_leaky(graph))
    )


class LargePart:
    """A part that is too large for a task, as a level of its own."""

    def __init__(self, search: Search, level: Level, options: Options) -> None:
        self._level, self._background = level, background_of(level)
        counts = level.count("vertices"), level.input_edges, level.total_weight
        self._search = Search(
            RunInfo(*counts, options).at_resolution(1.0), search.hub_degree, search.rng
        )
        self.weight = self._background.total_weight

    def best_split(self, bar: float) -> tuple[BlockTable | None, float, float]:
        """Return a map of the split, its nats and its resolution, or else None and zeros.

        The split must save ``bar`` nats for each edge, unless it only splits off what stands out.
        """
        level, scale = self._level, self._background.scale
        if not self._background.edges:
            return None, 0.0, 0.0
        groups, by_count = self._first_groups()
        fine = max(
            (groups.support.suggested_resolution or 0) / scale / FRAGMENT_FACTOR, FIRST_RESOLUTION
        )
        choice = best_resolution(descend(groups))
        moving = core_as_level(level, by_count) if by_count or level.core else level
        resolution, is_near = choice.resolution / scale, choice.evidence > -SEARCH_ADDS[1]
        if is_near and (found := self._supported_split(moving, resolution, bar)):
            assert found.support is not None
            best: tuple[BlockTable | None, float] = found.labels, found.support.nats
        else:
            best, resolution = self._split_off(moving, fine), 0.0
        if moving is not level:
            moving.drop()
        return *best, resolution

    def _first_groups(self) -> tuple[Supervertices, bool]:
        """Return the first groups, and whether the weights only hid them and are left out."""
        form = partial(
            first_supervertices, self._search.for_descent(1.0), self._level, FIRST_RESOLUTION
        )
        groups = form(by_count=False)
        if not groups.support.background.is_weighted:
            return groups, False
        other = form(by_count=True)
        is_better = other.support.uniform_per_edge > max(
            groups.support.uniform_per_edge, WEAK_EVIDENCE
        )
        by_count = is_better and saving_on_weights(*other.support) < WEAK_EVIDENCE
        groups, other = (other, groups) if by_count else (groups, other)
        other.close()
        return groups, by_count

    def _supported_split(self, moving: Level, resolution: float, bar: float) -> ScoredLabels | None:
        chain = best_labels(self._at(moving, resolution, self._search.options.effort), moving)
        found = split_and_scored(chain, self._level, self._search.facts, with_evidence=True)
        assert found.support is not None
        if found.support.per_edge > max(bar, WEAK_EVIDENCE) and self._is_split(found):
            return self._with_doubts_joined(found, moving)
        found.labels.drop()
        return None

    def _with_doubts_joined(self, found: ScoredLabels, moving: Level) -> ScoredLabels:
        """Join the communities that may be pieces of one group, unless the part would be whole."""
        level, search = self._level, self._at(moving, 1.0, "fast")
        chain = level.chain("joining communities").do(_report_tightness, found.records)
        (table := chain.finish(reports=True)).drop()
        if table.report(_TIGHTNESS).sum() <= 0:
            return found
        chain = labels.load(level.chain("joining communities"), level, found.labels)
        chain = in_doubt(search, chain, moving)
        joined = split_and_scored(chain, level, self._search.facts, with_evidence=True)
        found, spare = (joined, found) if self._is_split(joined) else (found, joined)
        spare.labels.drop()
        return found

    def _is_split(self, found: ScoredLabels) -> bool:
        return found.communities > 1 + self._level.count("vertices") - self._level.count("joined")

    def cut_to_size(self) -> BlockTable:
        return labels.save(
            split_disconnected(best_labels(self._search, self._level), self._level), self._level
        )

    def _at(self, moving: Level, resolution: float, effort: str) -> Search:
        """Return a search with no limits on size."""
        search = self._search.for_descent(resolution, moving.total_weight)
        facts = replace(search.facts, options=replace(search.options, effort=effort))
        return replace(search, facts=facts, cautious=True)

    def _split_off(self, moving: Level, fine: float) -> tuple[BlockTable | None, float]:
        """Split off the groups that stand out among those of a high resolution."""
        level, background = self._level, self._background
        measures = Measures([self._search.objective], background=background)
        chain = community_totals.send_measures(
            best_labels(self._at(moving, fine, "fast"), moving), level, measures
        )
        chain.do(partial(_judge_each, measures, vertices_in(level))).exchange()
        lumped = chain.do(partial(_lump, measures)).do(labels.keep, level.ids).finish(reports=True)
        if not (nats := float(lumped.report(_APART).sum())):
            lumped.drop()
            return None, 0.0
        chain = labels.load_and_drop(level, lumped.only(labels.MAP))
        chain = improve(self._at(moving, GIANT_SAFE_RESOLUTION, "fast"), chain, moving, last=True)
        found = split_and_scored(chain, level, self._search.facts, with_evidence=False)
        if self._is_split(found):
            return found.labels, nats
        found.labels.drop()
        return None, 0.0


def _report_tightness(block: Block) -> None:
    each = block.get(community_totals.COMMUNITIES)
    inner, volume = 2 * each["internal_weight"], each["volume"]
    block.report(_TIGHTNESS, [(inner - finest_evidence.TIGHT * volume)[2 * inner >= volume].sum()])


def _judge_each(measures: Measures, vertices: int, block: Block) -> None:
    """Answer each community's parts with what it saves alone, in the field ``size``."""
    assert measures.background is not None
    _, records, codes = measures.totals_request.add_up(block)
    nats = saving_if_split_off(vertices, measures.background.edges, measures.by_count(records))
    block.report(_APART, [nats.sum()])
    records["size"] = nats
    measures.totals_request.reply(block, records.take(codes))


def _lump(measures: Measures, block: Block) -> None:
    (names, codes), answers = measures.totals_request.receive(block)
    block.put(LABELS, np.where(answers["size"] > 0, names, 0)[codes])


@dataclass
class SplitTree:
    """The splits found so far. Depth 0 has the components, or a warm start's communities."""

    search: Search
    level: Level  # of the input
    rules: SparkRules | None
    roots: BlockTable  # a map of depth 0
    nats: float
    is_warm: bool = False
    depth: int = 0
    first: FirstSplit = FirstSplit()
    splits: list[BlockTable] = field(default_factory=list)

    def membership(self, facts: RunInfo, started: float) -> ScoredLabels:
        """Return the deepest level, with the rules and the floor on sizes applied."""
        search, level = replace(self.search, facts=facts), self.level
        chain = self._at(self.depth)
        if self.rules:
            chain = labels.load_and_drop(level, _under_rules(search, level, self.rules, chain))
        elif facts.options.min_community_size:
            chain = merge_small(search, chain, level)
        found = score_labels(chain, level, facts, with_evidence=True)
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
            first = merge_communities(
                search.for_descent(search.options.resolution), self._at(0), level
            )
            found.append(labels.save(split_disconnected(first, level), level))
        if not (search.options.min_community_size or self.rules):
            return found
        rules = self.rules or SparkRules(None, None, search.hub_degree)
        return [rules.pieces(level, _around(level, membership, each)) for each in found]

    def _at(self, depth: int) -> Chain:
        chain = labels.load(self.level.chain("listing the splits"), self.level, self.roots)
        return chain.do(partial(_follow_splits, depth), *self.splits)

    def divide(self, level: Level, found: BlockTable, depth: int, options: Options) -> None:
        """Divide the connected parts of a level, which are the tree's at this depth."""
        search = self.search
        large = subgraphs.large_subgraphs(
            level, found, subgraphs.most_edges_in_a_task(search, self.level)
        )
        if sum(large.values()) < level.count("arcs"):
            with phase(0.5 * (1 - sum(large.values()) / level.count("arcs"))):
                self._in_tasks(level, found, depth, options, list(large))
        for done, (part, arcs) in enumerate(large.items()):
            is_all = arcs == level.count("arcs")
            own = level if is_all else with_core(subgraphs.as_level(search, level, found, part))
            with phase(1 / (len(large) - done)):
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
        subgraphs.to_owners(chain.do(partial(subgraphs.choose, large, False)), level, ordered=True)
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
        with phase(0.7):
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


def _under_rules(search: Search, level: Level, rules: SparkRules, chain: Chain) -> BlockTable:
    """Cut the groups that break a rule, so that each keeps as much weight inside as it can."""
    cutting = replace(search, facts=search.facts.at_resolution(0.0))
    valid = rule_regions.enforce_rules(cutting, level, rules, chain, rule_regions.RegionGoal.CUT)
    return rule_regions.enforce_min_size(search, level, rules, valid)


def tree_from_scratch(search: Search, level: Level, rules: SparkRules | None) -> SplitTree:
    chain = as_one(labels.load(level.chain("finding components"), level, None))
    with phase(0.1):
        components = split_and_scored(chain, level, search.facts, with_evidence=True)
    assert components.support is not None
    tree = SplitTree(search, level, rules, components.labels, components.support.nats)
    with phase(0.9):
        tree.divide(level, tree.roots, 0, search.options)
    return tree


def tree_from_previous(
    search: Search,
    level: Level,
    rules: SparkRules | None,
    earlier: BlockTable,
    last_run: PreviousRun,
) -> SplitTree:
    """Return the tree below the communities of a warm start."""
    if rules and (kept := previous_if_unchanged(search, level, rules, earlier, last_run)):
        assert kept.support is not None
        return SplitTree(search, level, rules, kept.labels, kept.support.nats, is_warm=True)
    steps = SparkWarmSteps(search, level, earlier)
    with phase(0.5):
        found, is_unchanged = warm_start(steps, search.facts, last_run)
    steps.close()
    chain = labels.load_and_drop(level, found.labels)
    if not is_unchanged:
        chain = grown_together(search, chain, level)
    roots = split_and_scored(chain, level, search.facts, with_evidence=True)
    assert roots.support is not None
    tree = SplitTree(search, level, rules, roots.labels, roots.support.nats, is_warm=True)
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
        graph = from_arcs(*listed, RowMerging(directed=True))[0]
        graph = graph.carrying(RunInfo(0, 0, 1.0, options).objective())
    else:
        graph = from_edges(*listed)
    with threads.single_threaded():
        above, count = partition.split_disconnected(graph, np.zeros(graph.n, np.int32))
        tree = finest_search.divide(graph, above, options, Rng(seed, block.index), bar)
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
    block.send_to_self(_SPLITS, records[blocks.has_neighbours(block.get(VERTICES))])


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
    block.send_to_self(labels.MAP, offers[firsts(codes, len(names))])
