"""Makes communities obey the rules, by solving regions of the graph again in tasks.

Rounds of moves see other blocks a round late, and so could not keep to a rule. The communities are
therefore first found without the rules. ``rule_checks`` finds the *broken* ones, and tasks solve
those again with the local engine, which does keep to rules. ``core.rules`` defines bundles and
marks.

A *region* is a set of whole communities that fits a task. An objective is a sum over communities,
and a rule concerns one community, so a task can solve a region without knowing of the others.

An edge is *open* while it joins two communities that have not yet shared a region, and one of them
needs another look. In each *pass*, the graph of the open edges is cut into regions, and those are
solved. The next pass takes the edges that the cut left open.

A broken community that is too large for a task is taken apart first: with signs all of it, and
otherwise only the vertices that a rule concerns. What remains or grows again may fill a task, and
then the passes go on at the next level, where each community is one vertex.

``spark/__init__.py`` defines *block*, *level* and *chain*.
"""

from __future__ import annotations

import logging
from dataclasses import dataclass, replace
from enum import Enum
from functools import partial

import numpy as np

from commspark.core.run_summary import PreviousRun, RunInfo
from commspark.core.warm_start import warm_start
from commspark.kernels.arrays import factorize, firsts, rising_order
from commspark.kernels.graph import SUMMING, Graph
from commspark.kernels.rng import Rng, hashes
from commspark.kernels.rule_marks import as_marks
from commspark.local import partition, postprocess, threads
from commspark.local.partition import compact
from commspark.local.rule_enforcement import LocalRules, solve_inside
from commspark.local.solver import solve
from commspark.local.subgraphs import induced_subgraph
from commspark.local.warm_steps import LocalWarmSteps
from commspark.objectives import Objective
from commspark.options import Options
from commspark.progress import phase
from commspark.spark.graph import blocks, hubs, labels
from commspark.spark.graph.blocks import EDGES, LABELS, PRIOR, VERTICES, own_ids
from commspark.spark.graph.community_totals import TotalsRequest
from commspark.spark.graph.level import Level
from commspark.spark.graph.pack import VERTEX_PARTIALS, pack
from commspark.spark.runtime.dataflow import BlockTable, Chain
from commspark.spark.runtime.messages import Block, Topic, column
from commspark.spark.stages import subgraphs
from commspark.spark.stages.aggregate import aggregate
from commspark.spark.stages.condense import Condensed, on_driver
from commspark.spark.stages.rule_checks import (
    BROKEN,
    BUNDLES,
    MARKS,
    MARKS_BY_ID,
    MOVES,
    SparkRules,
    label_bundles,
)
from commspark.spark.stages.search_settings import Search
from commspark.spark.stages.v_cycle import label_by_prior, store_as_prior, v_cycle_labels

UNKNOWN = 0
"""The prior community of a vertex that a warm start's previous membership lacks."""

_PASSES = {"fast": 3, "balanced": 4, "best": 8}
_PASSES_FOR_MIN_SIZE = 50  # each has fewer open edges than the last, so few are ever needed
# No vertex's load is over a region's divided by this. A hub's edges count at their other ends too.
_HUBS_IN_A_REGION = 16
_LARGE_SHARE = 0.25  # communities over this share of a region's load may never fit one together
_LABELS_FOR_AN_OWNER = 30  # with so many random labels for each block, every block owns one

_LOADS = TotalsRequest("load", "size", "broken")
_HELD_BROKEN = Topic("held broken", "i8", state=True)
_REGIONS = Topic("regions", "i8", state=True)  # each vertex's last region, or else its label
_IS_BROKEN = Topic("is broken", "?", state=True)
_IS_MEMBER = Topic("is in a region", "?", state=True)
_BROKEN_VERTICES = Topic("broken vertices", "u1")  # a bit for each vertex
_OPEN = Topic("open arcs", "u1")  # a bit for each arc
_COMMUNITIES = Topic(
    "communities in a pass",
    [("label", "i8"), ("region", "i8"), ("prior", "i8"), ("load", "i8"), ("opens", "?")],
)
_LINKED = Topic("linked communities", [("id", "i8"), ("load", "i8")])
_COUNTS = Topic("counts of a pass", [("broken", "i8"), ("links", "i8"), ("large", "i8")])
_NO_LINK_IS_CUT = Topic("no link is cut", "?")
_SOLVED = Topic("solved in regions", [("id", "i8"), ("label", "i8"), ("region", "i8")])

log = logging.getLogger("commspark")


class RegionGoal(Enum):
    """What a task does with a region."""

    SEARCH = "search"  # raise the objective
    KEEP = "keep"  # make a warm start from the level's prior communities
    CUT = "cut"  # raise the objective, but never join two of the communities that there were
    MIN_SIZE = "min size"  # merge the communities under ``min_community_size``


@dataclass(frozen=True)
class _Pass:
    """What the steps of one pass need to know."""

    goal: RegionGoal
    run_info: RunInfo
    most_load: int  # of a region. A vertex's *load* is 1, plus its number of arcs and of marks
    starts_from_components: bool  # see ``Search``
    repairs: bool  # whether communities may be broken, as they are only in the very first pass
    is_all_broken: bool = False
    is_first: bool = True  # whether this is the first pass on its level
    seed: int = 0


def enforce_rules(
    search: Search,
    level: Level,
    rules: SparkRules,
    chain: Chain,
    goal: RegionGoal,
    is_all_broken: bool = False,
) -> BlockTable:
    """Return a map of connected communities that obey the rules. The chain's must be connected.

    A community with a negative edge inside is solved again too. ``is_all_broken`` says that every
    community is to be solved again.
    """
    most_load = subgraphs.most_edges_in_a_task(search, level)
    first = _Pass(
        goal,
        search.run_info,
        most_load,
        search.starts_from_components,
        repairs=True,
        is_all_broken=is_all_broken,
    )
    checked = replace(rules, marks=None) if is_all_broken else rules
    by_signs = bool(level.negative_weight) and not is_all_broken
    checked.find_broken(chain.described_as(level.job_name("applying rules")), level, by_signs)
    chain.do(_make_bundles_whole, level.ids)
    if goal is RegionGoal.CUT:
        level = replace(level, prior=chain.do(store_as_prior).finish())
        chain = level.chain("applying rules").do(label_by_prior, level.prior)
        level = replace(level, prior=level.prior and level.prior.only(PRIOR))
    return _in_passes(search, level, rules, chain, first)


def has_too_large(search: Search, level: Level, found: BlockTable) -> bool:
    """Return whether one of these communities may not fit a region."""
    return bool(
        subgraphs.large_subgraphs(level, found, subgraphs.most_edges_in_a_task(search, level) // 3)
    )


def enforce_min_size(
    search: Search, level: Level, rules: SparkRules, found: BlockTable
) -> BlockTable:
    """Merge each community under ``min_community_size`` into a neighbour that the rules allow."""
    if not search.options.min_community_size:
        return found
    most_load = subgraphs.most_edges_in_a_task(search, level)
    first = _Pass(
        RegionGoal.MIN_SIZE,
        search.run_info,
        most_load,
        search.starts_from_components,
        repairs=False,
    )
    return _on_next_level(search, replace(level, prior=None), rules, found, first, always=True)


def _in_passes(
    search: Search, level: Level, rules: SparkRules, chain: Chain, pass_: _Pass
) -> BlockTable:
    """Run passes until no edge is open or the effort is spent, and return a map of the labels."""
    passes = (
        _PASSES_FOR_MIN_SIZE
        if pass_.goal is RegionGoal.MIN_SIZE
        else _PASSES[search.options.effort]
    )
    first, last = pass_, None
    for done in range(passes + 1):
        pass_ = replace(pass_, seed=search.rng.seed())
        table = last = _find_open_edges(search, level, rules, chain.dropping(last), pass_, last)
        broken, links, large = map(sum, zip(*table.report(_COUNTS).tolist()))
        if done == passes or not (broken or links):
            found = table.only(labels.MAP)
            break
        log.info(
            f"level {level.depth}: applying rules to {broken:,} vertices in communities that must "
            f"be solved again, and to {links:,} edges between communities"
        )
        with phase(0.3):
            regions, no_link_is_cut = (
                _cut_into_regions(search, level, table, pass_) if links else (None, True)
            )
        chain = _solve_regions(level, rules, table, regions, pass_)
        if no_link_is_cut and not large:
            with phase(0.7):
                return labels.save(chain.forget(_REGIONS).dropping(table), level)
        pass_ = replace(pass_, is_first=False, repairs=False, is_all_broken=False)
    if not large:
        return found
    if first.repairs and not first.starts_from_components:
        # A large community that lost some vertices may now be disconnected.
        found, whole = rules.pieces(level, found), found
        whole.drop()
    return _on_next_level(search, level, rules, found, replace(pass_, is_first=True), first.repairs)


def _on_next_level(
    search: Search,
    level: Level,
    rules: SparkRules,
    found: BlockTable,
    pass_: _Pass,
    always: bool,
) -> BlockTable:
    """Run passes with a vertex for each community, if that shrinks the level or with ``always``."""
    supervertices, coarse = aggregate(search, labels.load_and_drop(level, found), level)
    if not (always or coarse.count("non_isolated") < level.count("non_isolated")):
        coarse.drop()
        return supervertices
    marks = rules.aggregated(level, supervertices, coarse)
    chain = labels.load(coarse.chain("applying rules"), coarse, None)
    merged = _in_passes(search, coarse, marks, chain, replace(pass_, repairs=False))
    coarse.drop()
    return labels.save(labels.compose(level, supervertices, merged).dropping(marks.marks), level)


def _make_bundles_whole(block: Block) -> None:
    moves = block.take(MOVES)
    block.get(LABELS)[np.searchsorted(own_ids(block), moves["id"])] = moves["label"]
    block.put(_HELD_BROKEN, block.take(BROKEN))


def _find_open_edges(
    search: Search,
    level: Level,
    rules: SparkRules,
    chain: Chain,
    pass_: _Pass,
    last: BlockTable | None,
) -> BlockTable:
    """Run the chain, and return a table of its labels, the open arcs and the *links*.

    A link is an open edge, as an edge between the labels of its two communities.
    """
    chain.do(partial(_send_loads, pass_), level.vertices, rules.marks).exchange()
    chain.do(partial(_answer_loads, pass_)).exchange()
    own = level.ids, level.vertices, level.readers, level.prior, rules.marks, rules.bundles
    chain.do(partial(_publish_communities, pass_), *own).exchange()
    arcs = level.ids, level.vertices, level.arcs, last and last.only(_OPEN)
    chain.do(partial(_link_communities, pass_, search.hub_degree), *arcs).do(labels.send_as_map)
    return chain.finish(reports=True)


def _loads(pass_: _Pass, block: Block) -> np.ndarray:
    vertices = block.get(VERTICES)
    marks = np.bincount(block.get(MARKS)["vertex"], minlength=len(vertices))
    return np.minimum(1 + vertices["neighbours"] + marks, pass_.most_load // _HUBS_IN_A_REGION)


def _send_loads(pass_: _Pass, block: Block) -> None:
    loads = _loads(pass_, block)
    values = {"load": loads, "size": block.get(VERTICES)["size"], "broken": 0 * loads}
    _LOADS.send(block, block.get(LABELS), values)


def _answer_loads(pass_: _Pass, block: Block) -> None:
    distinct, totals, codes = _LOADS.add_up(block)
    totals["broken"] = pass_.is_all_broken or np.isin(distinct, block.take(_HELD_BROKEN))
    _LOADS.reply(block, totals.take(codes))


def _publish_communities(pass_: _Pass, block: Block) -> None:
    """Take apart the broken communities that are too large, and tell the neighbours about each."""
    (_, codes), totals = _LOADS.receive(block)
    load, size, broken = (totals[name][codes] for name in _LOADS.fields)
    broken, kept = broken > 0, block.get(LABELS)
    apart = broken & (load > pass_.most_load)
    if not pass_.starts_from_components:  # a search found it, so vertices under no rule may stay
        is_free = np.ones(len(kept), np.bool_)
        is_free[block.get(MARKS)["vertex"]] = is_free[block.get(BUNDLES)["vertex"]] = False
        broken, apart = broken & ~(apart & is_free), apart & ~is_free
    if apart.any():
        block.put(LABELS, own_ids(block).copy())
        label_bundles(block)
        block.put(LABELS, np.where(apart, hashes(pass_.seed, block.get(LABELS)), kept))
        load = np.where(apart, _loads(pass_, block), load)
    opens = broken if pass_.repairs else np.ones(len(kept), np.bool_)
    if pass_.goal is RegionGoal.MIN_SIZE:
        opens = size < (pass_.run_info.options.min_community_size or 0)
    block.put(_IS_BROKEN, broken)
    regions = block.get(LABELS) if pass_.is_first else block.take(_REGIONS)
    prior = block.get(PRIOR) if pass_.goal is RegionGoal.CUT else 0 * regions
    distinct, codes = factorize(block.get(LABELS))
    at = firsts(codes, len(distinct))
    entries = _COMMUNITIES.of(
        label=distinct, region=regions[at], prior=prior[at], load=load[at], opens=opens[at]
    )
    blocks.publish(block, _COMMUNITIES, entries, codes)


def _link_communities(pass_: _Pass, hub_degree: int, block: Block) -> None:
    """Flag the arcs that are still open, and list the links between communities that they make."""
    graph, (entries, positions) = blocks.graph_of(block), blocks.published(block, _COMMUNITIES)
    weights, src, dst = graph.arc_weights(), positions[graph.sources()], positions[graph.targets]
    is_open = weights >= 0 if pass_.is_first else blocks.unpack_bits(block.take(_OPEN), len(src))
    is_open &= entries["region"][src] != entries["region"][dst]
    arcs = np.flatnonzero(is_open)
    one, other = src[arcs], dst[arcs]
    label, prior, load, opens = (column(entries, f) for f in ("label", "prior", "load", "opens"))
    is_open[arcs] = stays = (opens[one] | opens[other]) & (prior[one] == prior[other])
    block.send_to_self(_OPEN, np.packbits(is_open))

    heavier = np.maximum(load[one], load[other])
    is_once = (label[one] < label[other]) | blocks.one_sided(block, graph)[arcs]
    used = stays & is_once & (heavier <= pass_.most_load)
    one, other = one[used], other[used]
    mean = pass_.run_info.total_weight / pass_.run_info.edges
    slight = 1e-6 * (mean or 1.0)  # so that a tie links too
    links = EDGES.of(src=label[one], dst=label[other], weight=weights[arcs[used]] + slight)
    block.send_to_self(EDGES, links)
    hubs.report_sample(block, links, hub_degree)
    ends = np.append(one, other)
    distinct, codes = factorize(label[ends])
    linked = _LINKED.of(id=distinct, load=load[ends[firsts(codes, len(distinct))]])
    block.send(_LINKED, block.owners(distinct), linked)

    broken = block.take(_IS_BROKEN)
    block.send_to_self(_BROKEN_VERTICES, np.packbits(broken))
    large = np.count_nonzero(stays & (heavier > _LARGE_SHARE * pass_.most_load))
    block.report(_COUNTS, [(np.count_nonzero(broken), len(links), large)])


def _cut_into_regions(
    search: Search, level: Level, table: BlockTable, pass_: _Pass
) -> tuple[BlockTable, bool]:
    """Return a map from the linked communities to regions, and whether surely no link is cut.

    The regions are communities too: those of the graph of the links, under a cap on their load.
    """
    runtime, links = level.runtime, int(table.report(_COUNTS)["links"].sum())
    loads = runtime.chain("cutting into regions", links).do(_keep_loads, table.only(_LINKED)).lazy()
    unpacked = BlockTable(lambda: table.only(EDGES).frame().union(loads.frame()))
    graph = pack(runtime, unpacked, links, hubs.hubs_in(table.report(hubs.SAMPLE)), SUMMING)
    graph = replace(graph, prior=None, inertia=None)
    options = Options(
        objective="modularity",
        resolution=float(graph.count("members") > pass_.most_load),
        effort="fast",
        max_community_size=pass_.most_load,
        local_edge_limit=search.options.local_edge_limit,
    )
    run_info = RunInfo(graph.count("vertices"), graph.edges, graph.total_weight, options)
    cutting = Search(run_info, search.hub_degree, search.rng, may_be_stricter=False)
    if cutting.fits_driver(graph):
        regions = on_driver(cutting, graph, partial(_cut_on_driver, run_info, search.rng.fork()))
    else:
        regions = v_cycle_labels(cutting, graph)
    graph.drop()
    return regions, bool(regions.report(_NO_LINK_IS_CUT).any())


def _keep_loads(block: Block) -> None:
    linked = block.take(_LINKED)
    distinct, codes = factorize(linked["id"])
    loads = linked["load"][firsts(codes, len(distinct))]
    block.send_to_self(
        VERTEX_PARTIALS, VERTEX_PARTIALS.of(id=distinct, loop=0, size=loads, prior=0, inertia=0)
    )


def _cut_on_driver(run_info: RunInfo, rng: Rng, condensed: Condensed, outbox: Block) -> np.ndarray:
    graph = condensed.graph
    components = partition.connected_components(graph)[0]
    is_large = (np.bincount(components, graph.size) > run_info.objective().cap)[components]
    outbox.report(_NO_LINK_IS_CUT, [not is_large.any()])
    return solve_inside(graph, run_info, components, is_large, rng)


def _member_topic(objective: Objective) -> Topic:
    fields = [(name, "i8") for name in ("id", "region", "label", "prior", "bundle")]
    return Topic("members", [*fields, ("broken", "?"), *subgraphs.vertex_field_types(objective)])


def _solve_regions(
    level: Level, rules: SparkRules, table: BlockTable, regions: BlockTable | None, pass_: _Pass
) -> Chain:
    """Return a chain that solves the regions. It ends with each vertex's label and its region."""
    found, broken = table.only(labels.MAP), table.only(_BROKEN_VERTICES)
    chain = labels.load(level.chain("applying rules"), level, found)
    if regions:
        chain.do(labels.ask).exchange().do(labels.hold)
        chain.do(partial(_hash_regions, pass_), regions)
        chain.do(labels.answer).exchange().do(labels.apply).dropping(regions)
    chain.do(_choose_members, level.ids, broken, found if regions else None)
    own = level.ids, found, broken, level.prior, rules.marks, rules.bundles
    subgraphs.send_to_owners(chain, level).do(partial(_send_members, pass_), *own).exchange()
    return chain.do(partial(_solve_in_task, pass_)).exchange().do(_take_solved, level.ids, found)


def _hash_regions(pass_: _Pass, block: Block) -> None:
    """Hash the regions' labels, so that a vertex is in a region if the map changes its label.

    Regions that go to the same task become one, so that the task also sees the edges between them.
    """
    entries = block.take(labels.MAP)
    renamed = hashes(~pass_.seed, column(entries, "label"))
    if pass_.goal is not RegionGoal.CUT:  # there, a region must lie inside one prior community
        tried = hashes(~pass_.seed, np.arange(_LABELS_FOR_AN_OWNER * block.count))
        label_of_owner = np.zeros(block.count, np.int64)
        label_of_owner[block.owners(tried)] = tried
        renamed = label_of_owner[block.owners(renamed)]
    block.put(labels.MAP, labels.MAP.of(id=entries["id"], label=renamed))


def _choose_members(block: Block) -> None:
    """Choose the vertices to solve again: those in a region, and those of broken communities."""
    regions, own = block.get(LABELS), block.take(labels.MAP)
    chosen = blocks.unpack_bits(block.take(_BROKEN_VERTICES), len(regions))
    if len(own):
        chosen |= regions != labels.look_up(own, own_ids(block))
    block.put(subgraphs.CHOSEN, chosen)
    block.put(_IS_MEMBER, chosen)
    block.put(_REGIONS, regions[chosen])


def _send_members(pass_: _Pass, block: Block) -> None:
    chosen, regions, ids = block.take(_IS_MEMBER), block.take(_REGIONS), own_ids(block)
    objective = pass_.run_info.objective()
    own = subgraphs.vertex_fields(objective, block)
    own.update(id=ids, label=labels.look_up(block.take(labels.MAP), ids), bundle=0 * ids)
    own["broken"] = blocks.unpack_bits(block.take(_BROKEN_VERTICES), len(ids))
    own["prior"] = block.get(PRIOR) if pass_.goal is RegionGoal.KEEP and pass_.is_first else 0 * ids
    own["bundle"][block.get(BUNDLES)["vertex"]] = block.get(BUNDLES)["bundle"]
    topic, owners = _member_topic(objective), np.full(len(ids), -1, np.int32)
    owners[chosen] = block.owners(regions)
    members = topic.of(region=regions, **{name: values[chosen] for name, values in own.items()})
    block.send(topic, owners[chosen], members)
    marks = block.get(MARKS)[chosen[block.get(MARKS)["vertex"]]]
    by_id = MARKS_BY_ID.of(id=ids[marks["vertex"]], key=marks["key"], value=marks["value"], rule=0)
    block.send(MARKS_BY_ID, owners[marks["vertex"]], by_id)


def _solve_in_task(pass_: _Pass, block: Block) -> None:
    objective = pass_.run_info.objective()
    if not len(members := block.take(_member_topic(objective))):
        return
    members = members[rising_order(column(members, "region"))]  # neighbours then share the cache
    edges, marks, n = block.take(EDGES), block.take(MARKS_BY_ID), len(members)
    graph = subgraphs.graph_among(objective, members, edges)
    keys, values = (factorize(marks[name])[1] for name in ("key", "value"))
    bundles = factorize(np.where(members["bundle"] != 0, members["bundle"], members["id"]))[1]
    rules = LocalRules(
        as_marks(labels.find(members, marks["id"]), keys, values, n),
        bundles if members["bundle"].any() else None,
    )
    del edges, marks
    graph = rules.bundled(graph)
    with threads.single_threaded():
        found = rules.of_vertices(
            _solve(pass_, graph, rules, members, Rng(pass_.seed, block.index))
        )
    new_labels = hashes(pass_.seed + 1, partition.named_after_members(found, members["id"]))
    solved = _SOLVED.of(id=members["id"], label=new_labels, region=members["region"])
    block.send(_SOLVED, block.owners(members["id"]), solved)


def _solve(
    pass_: _Pass, graph: Graph, rules: LocalRules, members: np.ndarray, rng: Rng
) -> np.ndarray:
    run_info = pass_.run_info

    def codes(name: str) -> np.ndarray:
        return rules.of_bundles(factorize(members[name])[1])

    found = codes("label")
    if pass_.goal is RegionGoal.MIN_SIZE:
        least = run_info.options.min_community_size or 0
        return postprocess.merge_small(graph, run_info.objective(), found, least)
    if pass_.goal is RegionGoal.KEEP:
        if pass_.is_first:
            prior = factorize(members["prior"])[1]
            found = rules.of_bundles(np.where(members["prior"] == UNKNOWN, np.int32(-1), prior))
        found = warm_start(
            LocalWarmSteps(graph, run_info, rng, found), run_info, PreviousRun(None)
        )[0].labels
        return postprocess.join_ties(graph, run_info, found)

    # A region with nothing but broken communities is solved afresh. In any other, the broken ones
    # are first solved by themselves, and then the whole is improved.
    regions, broken = codes("region"), rules.of_bundles(members["broken"].astype(np.int32)) > 0
    has_unbroken = np.bincount(regions, ~broken)[regions] > 0
    found = compact(np.where(has_unbroken, found, len(members) + regions).astype(np.int32))[0]
    found = solve_inside(graph, run_info, found, broken, rng)
    if has_unbroken.any():
        own = graph if has_unbroken.all() else induced_subgraph(graph, has_unbroken)
        better = solve(own, run_info, rng, compact(found[has_unbroken])[0]).partition.labels
        found[has_unbroken] = found.max() + 1 + better
    return postprocess.join_ties(graph, run_info, found)


def _take_solved(block: Block) -> None:
    solved, found = block.take(_SOLVED), labels.look_up(block.take(labels.MAP), own_ids(block))
    at, regions = np.searchsorted(own_ids(block), solved["id"]), found.copy()
    found[at], regions[at] = solved["label"], solved["region"]
    block.put(LABELS, found)
    block.put(_REGIONS, regions)
