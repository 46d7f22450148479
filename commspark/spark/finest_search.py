"""The search under ``resolution="finest"``, on Spark. ``core.resolution_search`` has the method.

A *subgraph* is a set of vertices with the edges inside it. Each is split where its own edges
support that, and the communities of the split are the next subgraphs. Evidence is counted in
*nats*.

Tasks divide the subgraphs that they can hold, all the way down, with ``local.finest_search``. A
larger one is split once on the cluster, as ``"auto"`` would split it. ``local.finest_evidence``
says which communities are merged again.

``spark/__init__.py`` defines *block*, *level* and *chain*.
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
from commspark.core.run_summary import PreviousRun, RunInfo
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
from commspark.spark.graph.evidence_core import (
    core_as_level,
    core_stats_of,
    core_vertex_count,
    with_core,
)
from commspark.spark.graph.level import Level
from commspark.spark.pipeline import best_labels, previous_if_unchanged
from commspark.spark.runtime.dataflow import BlockTable, Chain
from commspark.spark.runtime.messages import Block, Step, Topic, column
from commspark.spark.stages import rule_regions, subgraphs
from commspark.spark.stages.aggregate import aggregate
from commspark.spark.stages.connectivity import split_and_score, split_disconnected, with_one_label
from commspark.spark.stages.postprocess import merge_small
from commspark.spark.stages.resolution_descent import first_supervertices
from commspark.spark.stages.rule_checks import SparkRules
from commspark.spark.stages.search_settings import Search
from commspark.spark.stages.v_cycle import improve, merge_communities
from commspark.spark.stages.warm_steps import SparkWarmSteps

_NEIGHBOURS = Topic("neighbouring communities", [("label", "i8"), ("inner", "f8"), ("size", "f8")])

_TIGHTNESS = Topic("tightness", "f8")
_SAVED_ALONE = Topic("saved apart", "f8")  # nats, of the communities that are split off alone

_SPLITS = Topic("splits", [("id", "i8"), ("depth", "i8"), ("label", "i8")])
"""The label that a vertex has from this depth of the tree on, until a deeper one replaces it."""
_DIVIDED = Topic(
    "divided", [("depth", "i8"), ("nats", "f8"), ("weight", "f8"), ("resolution", "f8")]
)

log = logging.getLogger("commspark")


def _merge_grown_together(search: Search, chain: Chain, level: Level) -> Chain:
    step = partial(_label_grown_together, search.objective.cap)
    return _merge_by_step(search, chain, level, step)


def _merge_in_doubt(search: Search, chain: Chain, level: Level) -> Chain:
    """Give one label to the chain's communities that may have been cut from a single one."""
    return _merge_by_step(search, chain, level, _label_in_doubt)


def _merge_by_step(search: Search, chain: Chain, level: Level, merge: Step) -> Chain:
    """Relabel the chain's communities by a step that sees each one's neighbours."""
    supervertices, coarse = aggregate(search, chain, level)
    chain = coarse.chain("joining communities")
    chain.do(_publish_communities, coarse.ids, coarse.vertices, coarse.readers).exchange()
    merged = labels.save(chain.do(merge, coarse.vertices, coarse.arcs), coarse)
    coarse.drop()
    return labels.compose(level, supervertices, merged)


def _publish_communities(block: Block) -> None:
    own = block.get(VERTICES)
    entries = _NEIGHBOURS.of(label=blocks.own_ids(block), inner=own["loop"], size=own["size"])
    blocks.publish(block, _NEIGHBOURS, entries, np.arange(len(entries), dtype=np.int32))


def _neighbours(block: Block) -> Neighbours:
    entries, positions = blocks.published(block, _NEIGHBOURS)
    return Neighbours._make(entries[name][positions] for name in Neighbours._fields)


def _label_grown_together(cap: float, block: Block) -> None:
    block.put(
        LABELS, finest_evidence.grown_together(blocks.graph_of(block), _neighbours(block), cap)
    )


def _label_in_doubt(block: Block) -> None:
    graph = blocks.graph_of(block)
    block.put(
        LABELS, finest_evidence.in_doubt(graph, _neighbours(block), finest_evidence.is_leaky(graph))
    )


class LargeSubgraph:
    """A subgraph that is too large for a task, as a level of its own."""

    def __init__(self, search: Search, level: Level, options: Options) -> None:
        self._level, self._core_stats = level, core_stats_of(level)
        counts = level.count("vertices"), level.input_edges, level.total_weight
        self._search = Search(
            RunInfo(*counts, options).at_resolution(1.0), search.hub_degree, search.rng
        )
        self.weight = self._core_stats.total_weight

    def best_split(self, least_saving: float) -> tuple[BlockTable | None, float, float]:
        """Return a map of the split, its nats and its resolution, or else None and zeros.

        The split must save ``least_saving`` nats for each edge. Failing that, only the communities
        that stand out by themselves are split off.
        """
        level, scale = self._level, self._core_stats.scale
        if not self._core_stats.edges:
            return None, 0.0, 0.0
        supervertices, by_count = self._first_supervertices()
        suggested = supervertices.evidence.suggested_resolution or 0
        high_resolution = max(suggested / scale / FRAGMENT_FACTOR, FIRST_RESOLUTION)
        choice = best_resolution(descend(supervertices))
        moving = core_as_level(level, by_count) if by_count or level.core else level
        resolution, is_near = choice.resolution / scale, choice.evidence > -SEARCH_ADDS[1]
        if is_near and (found := self._supported_split(moving, resolution, least_saving)):
            assert found.evidence is not None
            best: tuple[BlockTable | None, float] = found.labels, found.evidence.nats
        else:
            best, resolution = self._split_off(moving, high_resolution), 0.0
        if moving is not level:
            moving.drop()
        return *best, resolution

    def _first_supervertices(self) -> tuple[Supervertices, bool]:
        """Return the first supervertices, and whether the weights mislead and must be ignored."""
        form = partial(
            first_supervertices, self._search.for_descent(1.0), self._level, FIRST_RESOLUTION
        )
        supervertices = form(by_count=False)
        if not supervertices.evidence.core_stats.is_weighted:
            return supervertices, False
        other = form(by_count=True)
        is_better = other.evidence.uniform_per_edge > max(
            supervertices.evidence.uniform_per_edge, WEAK_EVIDENCE
        )
        by_count = is_better and saving_on_weights(*other.evidence) < WEAK_EVIDENCE
        supervertices, other = (other, supervertices) if by_count else (supervertices, other)
        other.close()
        return supervertices, by_count

    def _supported_split(
        self, moving: Level, resolution: float, least_saving: float
    ) -> ScoredLabels | None:
        """Search at this resolution, and return the split if the evidence supports it."""
        chain = best_labels(
            self._search_at(moving, resolution, self._search.options.effort), moving
        )
        found = split_and_score(chain, self._level, self._search.run_info, with_evidence=True)
        assert found.evidence is not None
        if found.evidence.per_edge > max(least_saving, WEAK_EVIDENCE) and self._is_split(found):
            return self._with_doubts_merged(found, moving)
        found.labels.drop()
        return None

    def _with_doubts_merged(self, found: ScoredLabels, moving: Level) -> ScoredLabels:
        """Merge the communities that may have been cut from one, unless that undoes the split."""
        level, search = self._level, self._search_at(moving, 1.0, "fast")
        chain = level.chain("joining communities").do(_report_tightness, found.records)
        (table := chain.finish(reports=True)).drop()
        if table.report(_TIGHTNESS).sum() <= 0:
            return found
        chain = labels.load(level.chain("joining communities"), level, found.labels)
        chain = _merge_in_doubt(search, chain, moving)
        merged = split_and_score(chain, level, self._search.run_info, with_evidence=True)
        found, spare = (merged, found) if self._is_split(merged) else (found, merged)
        spare.labels.drop()
        return found

    def _is_split(self, found: ScoredLabels) -> bool:
        """Return whether the non-isolated vertices lie in more than one community."""
        isolated = self._level.count("vertices") - self._level.count("non_isolated")
        return found.communities > 1 + isolated

    def cut_to_size(self) -> BlockTable:
        """Return a map of connected communities that obey ``max_community_size``."""
        return labels.save(
            split_disconnected(best_labels(self._search, self._level), self._level), self._level
        )

    def _search_at(self, moving: Level, resolution: float, effort: str) -> Search:
        """Return a search with no limits on size."""
        search = self._search.for_descent(resolution, moving.total_weight)
        run_info = replace(search.run_info, options=replace(search.options, effort=effort))
        return replace(search, run_info=run_info, may_be_stricter=True)

    def _split_off(self, moving: Level, high_resolution: float) -> tuple[BlockTable | None, float]:
        """Split off the communities that stand out at a high resolution. Return map and nats."""
        level, core_stats = self._level, self._core_stats
        measures = Measures([self._search.objective], core_stats=core_stats)
        chain = community_totals.send_measures(
            best_labels(self._search_at(moving, high_resolution, "fast"), moving), level, measures
        )
        chain.do(partial(_answer_savings, measures, core_vertex_count(level))).exchange()
        chain.do(partial(_lump_the_rest, measures))
        lumped = chain.do(labels.send_as_map, level.ids).finish(reports=True)
        if not (nats := float(lumped.report(_SAVED_ALONE).sum())):
            lumped.drop()
            return None, 0.0
        chain = labels.load_and_drop(level, lumped.only(labels.MAP))
        chain = improve(
            self._search_at(moving, GIANT_SAFE_RESOLUTION, "fast"), chain, moving, last=True
        )
        found = split_and_score(chain, level, self._search.run_info, with_evidence=False)
        if self._is_split(found):
            return found.labels, nats
        found.labels.drop()
        return None, 0.0


def _report_tightness(block: Block) -> None:
    """Report how far the communities that are not leaky exceed ``finest_evidence.TIGHT``."""
    each = block.get(community_totals.COMMUNITIES)
    inner, volume = 2 * each["internal_weight"], each["volume"]
    block.report(_TIGHTNESS, [(inner - finest_evidence.TIGHT * volume)[2 * inner >= volume].sum()])


def _answer_savings(measures: Measures, vertices: int, block: Block) -> None:
    """Answer the blocks with the nats that each community saves alone, in the field ``size``."""
    assert measures.core_stats is not None
    _, records, codes = measures.totals_request.add_up(block)
    nats = saving_if_split_off(vertices, measures.core_stats.edges, measures.by_count(records))
    block.report(_SAVED_ALONE, [nats.sum()])
    records["size"] = nats
    measures.totals_request.reply(block, records.take(codes))


def _lump_the_rest(measures: Measures, block: Block) -> None:
    """Give one label, 0, to all the communities that save nothing alone."""
    (distinct, codes), answers = measures.totals_request.receive(block)
    block.put(LABELS, np.where(answers["size"] > 0, distinct, 0)[codes])


@dataclass
class SplitTree:
    """The splits found so far. Depth 0 has the components, or a warm start's communities."""

    search: Search
    level: Level  # the input's
    rules: SparkRules | None
    roots: BlockTable  # a map of depth 0
    nats: float  # saved by all the splits so far
    is_warm: bool = False
    depth: int = 0
    first: FirstSplit = FirstSplit()
    splits: list[BlockTable] = field(default_factory=list)

    def membership(self, run_info: RunInfo, started: float) -> ScoredLabels:
        """Return the deepest level, with the rules and ``min_community_size`` applied."""
        search, level = replace(self.search, run_info=run_info), self.level
        chain = self._labels_at(self.depth)
        if self.rules:
            chain = labels.load_and_drop(level, _under_rules(search, level, self.rules, chain))
        elif run_info.options.min_community_size:
            chain = merge_small(search, chain, level)
        found = score_labels(chain, level, run_info, with_evidence=True)
        search.levels.clear()
        search.record_level(level, 0, found.scores["modularity"], started)
        return found

    def coarser_levels(self, membership: BlockTable) -> list[BlockTable]:
        """Return maps of the levels above the membership, finest first. Some may be equal.

        Must-links or ``min_community_size`` may have merged communities from different branches.
        Such a community goes to the branch of one of its members.
        """
        search, level = self.search, self.level
        depths = range(self.depth - 1, -1 if self.is_warm else 0, -1)
        found = [labels.save(self._labels_at(depth), level) for depth in depths]
        if self.is_warm:
            first = merge_communities(
                search.for_descent(search.options.resolution), self._labels_at(0), level
            )
            found.append(labels.save(split_disconnected(first, level), level))
        if not (search.options.min_community_size or self.rules):
            return found
        rules = self.rules or SparkRules.none(search.hub_degree)
        return [rules.pieces(level, _nested_around(level, membership, each)) for each in found]

    def _labels_at(self, depth: int) -> Chain:
        chain = labels.load(self.level.chain("listing the splits"), self.level, self.roots)
        return chain.do(partial(_follow_splits, depth), *self.splits)

    def divide(self, level: Level, found: BlockTable, depth: int, options: Options) -> None:
        """Divide the connected subgraphs that the map ``found`` gives, which are at this depth."""
        search = self.search
        large = subgraphs.large_subgraphs(
            level, found, subgraphs.most_edges_in_a_task(search, self.level)
        )
        if sum(large.values()) < level.count("arcs"):
            with phase(0.5 * (1 - sum(large.values()) / level.count("arcs"))):
                self._divide_in_tasks(level, found, depth, options, list(large))
        for done, (label, arcs) in enumerate(large.items()):
            is_all = arcs == level.count("arcs")
            own = level if is_all else with_core(subgraphs.as_level(search, level, found, label))
            with phase(1 / (len(large) - done)):
                self._divide_large(own, depth, options)
            if not is_all:
                own.drop()

    @property
    def _least_saving(self) -> float:
        """The nats for each edge that a split must save."""
        return (self.search.options.min_gain or 0.0) * self.is_warm

    def _divide_in_tasks(
        self, level: Level, found: BlockTable, depth: int, options: Options, large: list[int]
    ) -> None:
        chain = labels.load(level.chain("dividing subgraphs"), level, found)
        chain.do(partial(subgraphs.choose, large, False))
        subgraphs.send_to_owners(chain, level, ordered=True)
        step = partial(_divide_in_task, options, self._least_saving, depth, self.search.rng.seed())
        self.splits.append(table := chain.exchange().do(step).finish(reports=True))
        for deepest, nats, *first in table.report(_DIVIDED).tolist():
            self._record_split(depth, deepest, nats, FirstSplit(*first))

    def _record_split(self, depth: int, deepest: int, nats: float, first: FirstSplit) -> None:
        self.depth, self.nats = max(self.depth, deepest), self.nats + nats
        self.first = self.first if depth else max(self.first, first)

    def _divide_large(self, level: Level, depth: int, options: Options) -> None:
        log.info(f"splitting a subgraph of {level.count('non_isolated'):,} vertices")
        subgraph = LargeSubgraph(self.search, level, options)
        with phase(0.7):
            found, nats, resolution = subgraph.best_split(self._least_saving)
        self._record_split(depth, depth, nats, FirstSplit(subgraph.weight, resolution))
        is_last = found is None
        if is_last and level.count("non_isolated") > (options.max_community_size or math.inf):
            found = subgraph.cut_to_size()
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
    """Cut the communities that break a rule, so that each keeps as much weight inside as it can."""
    cutting = replace(search, run_info=search.run_info.at_resolution(0.0))
    valid = rule_regions.enforce_rules(cutting, level, rules, chain, rule_regions.RegionGoal.CUT)
    return rule_regions.enforce_min_size(search, level, rules, valid)


def tree_from_scratch(search: Search, level: Level, rules: SparkRules | None) -> SplitTree:
    """Return the tree of splits below the graph's connected components."""
    chain = with_one_label(level, "finding components")
    with phase(0.1):
        components = split_and_score(chain, level, search.run_info, with_evidence=True)
    assert components.evidence is not None
    tree = SplitTree(search, level, rules, components.labels, components.evidence.nats)
    with phase(0.9):
        tree.divide(level, tree.roots, 0, search.options)
    return tree


def tree_from_previous(
    search: Search,
    level: Level,
    rules: SparkRules | None,
    previous: BlockTable,
    previous_run: PreviousRun,
) -> SplitTree:
    """Return the tree below the communities of a warm start."""
    if rules and (kept := previous_if_unchanged(search, level, rules, previous, previous_run)):
        assert kept.evidence is not None
        return SplitTree(search, level, rules, kept.labels, kept.evidence.nats, is_warm=True)
    steps = SparkWarmSteps(search, level, previous)
    with phase(0.5):
        found, is_unchanged = warm_start(steps, search.run_info, previous_run)
    steps.close()
    chain = labels.load_and_drop(level, found.labels)
    if not is_unchanged:
        chain = _merge_grown_together(search, chain, level)
    roots = split_and_score(chain, level, search.run_info, with_evidence=True)
    assert roots.evidence is not None
    tree = SplitTree(search, level, rules, roots.labels, roots.evidence.nats, is_warm=True)
    if not is_unchanged:
        tree.divide(level, tree.roots, 0, search.options)
    return tree


def _divide_in_task(
    options: Options, least_saving: float, depth: int, seed: int, block: Block
) -> None:
    if not len(edges := block.take(EDGES)):
        return
    ids, src, dst = factorize_sorted(edges["src"], edges["dst"])
    listed = len(ids), src, dst, column(edges, "weight")
    del edges
    if options.has_directions:
        graph = from_arcs(*listed, RowMerging(directed=True))[0]
        graph = graph.carrying(RunInfo.stand_in(options).objective())
    else:
        graph = from_edges(*listed)
    with threads.single_threaded():
        above, count = partition.connected_components(graph)
        tree = finest_search.divide(graph, above, options, Rng(seed, block.index), least_saving)
    above = firsts(above, count)[above]
    for below, level in enumerate(tree.levels, depth + 1):
        moved = np.flatnonzero(level != above)  # the first member's community keeps the label
        records = _SPLITS.of(id=ids[moved], depth=below, label=hashes(seed, ids[level[moved]]))
        block.send(_SPLITS, block.owners(records["id"]), records)
        above = level
    block.report(_DIVIDED, [(depth + len(tree.levels), tree.nats, *tree.first)])


def _keep_split(depth: int, seed: int, block: Block) -> None:
    """Store the labels as a split. They are hashed, since two subgraphs may use the same ones."""
    label = hashes(seed, block.take(LABELS))
    records = _SPLITS.of(id=blocks.own_ids(block), depth=depth, label=label)
    block.send_to_self(_SPLITS, records[blocks.has_neighbours(block.get(VERTICES))])


def _follow_splits(depth: int, block: Block) -> None:
    """Give each vertex the label that it has at this depth of the tree."""
    splits, own = block.take(_SPLITS), block.get(LABELS)
    at = np.searchsorted(blocks.own_ids(block), splits["id"])
    for step in range(1, depth + 1):
        chosen = splits["depth"] == step
        own[at[chosen]] = splits["label"][chosen]


def _nested_around(level: Level, membership: BlockTable, coarser: BlockTable) -> BlockTable:
    """Return a map that gives each community the coarser label of one of its members."""
    chain = labels.load(level.chain("nesting levels"), level, coarser).exchange()
    chain.do(_offer_label, level.ids, membership).exchange().do(_keep_first_offer)
    chosen = chain.dropping(coarser).finish()
    chain = labels.project(labels.load(level.chain("nesting levels"), level, membership), chosen)
    return labels.save(chain.dropping(chosen), level)


def _offer_label(block: Block) -> None:
    communities = labels.look_up(block.take(labels.MAP), blocks.own_ids(block))
    distinct, codes = factorize(communities)
    labels.send_map(block, distinct, block.take(LABELS)[firsts(codes, len(distinct))])


def _keep_first_offer(block: Block) -> None:
    offers = block.take(labels.MAP)
    distinct, codes = factorize(offers["id"])
    block.send_to_self(labels.MAP, offers[firsts(codes, len(distinct))])
