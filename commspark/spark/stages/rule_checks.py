"""Brings the rules to the blocks, and finds the communities that break them.

``core.rules`` defines bundles, marks and clashes. A community is *broken* if it holds two marks
that clash, or only some of a bundle. ``rule_regions`` repairs such communities.

``spark/__init__.py`` defines *block*, *level* and *chain*.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial, reduce
from typing import Any

import numpy as np
from pyspark.sql import functions as F

from commspark.core import rules
from commspark.core.membership import cast_ids_like
from commspark.core.source import RuleTables
from commspark.core.table_protocol import Table
from commspark.kernels.arrays import factorize, firsts, rising_order
from commspark.kernels.graph import SUMMING
from commspark.kernels.rng import hashes
from commspark.kernels.rule_marks import first_alike
from commspark.options import PAIR_RULES, Options
from commspark.spark.graph import blocks, hubs, labels
from commspark.spark.graph.blocks import EDGES, LABELS, VERTICES, own_ids
from commspark.spark.graph.level import Level
from commspark.spark.graph.pack import PackedGraph, pack
from commspark.spark.runtime.dataflow import BlockTable, Chain, as_messages
from commspark.spark.runtime.messages import Block, Topic, column
from commspark.spark.stages.connectivity import split_disconnected, with_one_label

_MARK = [("key", "i8"), ("value", "i8"), ("rule", "i4")]  # a key or a value is a 64-bit hash
MARKS = Topic("marks", [("vertex", "i4"), *_MARK])
"""A block's marks, in order of ``vertex``, which is a position among the block's vertices."""
MARKS_BY_ID = Topic("loose marks", [("id", "i8"), *_MARK])
BUNDLES = Topic("bundles", [("vertex", "i4"), ("bundle", "i8")])
"""The vertices of a block that are in a bundle with others."""
BROKEN = Topic("broken", "i8")
"""The labels of the broken communities, each at its owner."""
MOVES = Topic("moves to bundles", [("id", "i8"), ("label", "i8")])
"""The moves that make each bundle whole, in the community of its member of highest degree."""

_PAIRS = Topic("pairs", [("src", "i8"), ("dst", "i8"), ("must", "?"), ("known", "?")])
_PAIRS_READ = Topic("pairs read", [("must", "?"), ("pairs", "i8"), ("known", "i8")])
_LISTED = Topic("ids with a row of values", "i8")
_LISTED_COUNT = Topic("number of ids with a row of values", "i8")
_READ = Topic("marks read", [("marks", "i8"), ("digest", "i8")])
# A mark that a community holds. Its *cell* is a hash of the community and the key.
_HELD = Topic("held marks", [("cell", "i8"), ("value", "i8"), ("holder", "i8"), ("rule", "i4")])
_MEMBERS = Topic(
    "members of bundles", [("bundle", "i8"), ("id", "i8"), ("label", "i8"), ("degree", "f8")]
)
_EXAMPLES = Topic("contradictions", [("rule", "i8"), ("one", "i8"), ("other", "i8")])
_TOO_LARGE = Topic("large bundles", [("size", "i8"), ("one", "i8"), ("other", "i8")])
_COUNT = Topic("violations", "i8")
_NULL = 0  # stands for the hash of a missing entry


@dataclass(frozen=True)
class SparkRules:
    """The rules of one level. A table is None if it would be empty."""

    marks: BlockTable | None
    bundles: BlockTable | None
    hub_degree: int
    digest: str = ""  # a hash of the rules, or empty if they concern no vertex

    @classmethod
    def none(cls, hub_degree: int) -> SparkRules:
        return cls(None, None, hub_degree)

    def find_broken(self, chain: Chain, level: Level, by_signs: bool = False) -> Chain:
        """Add stages, after which ``BROKEN`` and ``MOVES`` have arrived for the chain's labels.

        ``by_signs`` also counts a community as broken if it has a negative edge inside.
        """
        chain.do(_send_marks, self.marks)
        if self.bundles:
            chain.do(_send_members, level.ids, level.vertices, self.bundles)
        if by_signs:
            chain.do(blocks.publish_labels, level.readers)
        chain.exchange().do(_flag_clashes).do(_flag_parted_bundles)
        if by_signs:
            chain.do(_flag_negative_edges, level.vertices, level.arcs)
        return chain.exchange()

    def violations(self, level: Level, found: BlockTable) -> int:
        """Return how many of the map's communities break a rule."""
        if not (self.marks or self.bundles):
            return 0
        chain = self.find_broken(labels.load(level.chain("checking rules"), level, found), level)
        table = chain.do(_count_broken).finish(reports=True)
        table.drop()
        return int(table.report(_COUNT).sum())

    def pieces(self, level: Level, found: BlockTable) -> BlockTable:
        """Return a map of the communities' connected pieces. A bundle counts as connected."""
        chain = split_disconnected(labels.load(level.chain("splitting"), level, found), level)
        if not self.bundles:
            return labels.save(chain, level)
        link = partial(_link_pieces, self.hub_degree)
        chain.do(link, level.ids, self.bundles, found)
        table = chain.do(labels.send_as_map).finish(reports=True)
        linked = _components(level, table, int(table.report(_COUNT).sum()))
        chain = labels.load_and_drop(level, table.only(labels.MAP))
        return labels.save(labels.project(chain, linked).dropping(linked), level)

    def aggregated(self, level: Level, supervertices: BlockTable, coarse: Level) -> SparkRules:
        """Return the rules of a coarser level, whose vertices hold whole bundles and no clash."""
        if not self.marks:
            return replace(self, bundles=None)
        chain = labels.load(level.chain("aggregating rules"), level, supervertices)
        chain.do(_send_marks_to_supervertices, self.marks).exchange().do(_keep_marks, coarse.ids)
        return replace(self, marks=chain.finish().only(MARKS), bundles=None)


def label_bundles(block: Block) -> None:
    """Give the members of each bundle one label."""
    bundles = block.get(BUNDLES)
    block.get(LABELS)[bundles["vertex"]] = bundles["bundle"]


def read_rules(
    tables: RuleTables, graph: PackedGraph, vertices: Table, options: Options
) -> SparkRules:
    """Bring the rules to the blocks, and refuse those that contradict each other."""
    level, chain = graph.level, graph.level.chain("reading rules")
    if pairs := _pairs(tables, graph, vertices):
        chain.do(_check_first_end, level.ids, pairs).exchange()
        chain.do(partial(_check_second_end, len(options.rule_columns)), level.ids).exchange()
    chain.do(_keep_marks, level.ids, _marks_of_columns(tables, graph, vertices, options))
    if tables.values is not None:
        chain.do(_count_listed)
    table = chain.do(partial(_keep_must_links, graph.hub_degree)).finish(reports=True)

    counts, marks, bundles = table.report(_PAIRS_READ), table.report(_READ), None
    for name, own in zip(PAIR_RULES, (counts[counts["must"]], counts[~counts["must"]])):
        rules.warn_of_unknown_pairs(name, (own["pairs"] - own["known"]).sum(), own["pairs"].sum())
    if tables.values is not None:
        listed = int(table.report(_LISTED_COUNT).sum())
        rules.warn_of_unlisted_vertices(level.count("vertices") - listed, options)
    if must_links := int(table.report(_COUNT).sum()):
        found = _components(level, table, must_links)
        chain = level.chain("reading rules").do(_keep_bundles, level.ids, found)
        bundles = chain.dropping(found).finish()
    digest = f"{int(marks['digest'].sum()) % 2**32:08x}" if bundles or marks["marks"].any() else ""
    own = table.only(MARKS) if marks["marks"].any() else None
    in_blocks = SparkRules(own, bundles, graph.hub_degree, digest)
    _refuse_contradictions(in_blocks, graph, vertices, options)
    return in_blocks


def _pairs(tables: RuleTables, graph: PackedGraph, vertices: Table) -> BlockTable | None:
    """Return the must-links and cannot-links as messages to the owners of their lower ends."""
    frames = []
    for name in PAIR_RULES:
        if (given := getattr(tables, name)) is not None:
            pairs = rules.pairs_on(vertices, vertices.wrap(given), name)
            ends = (F.coalesce(graph.keys.of(pairs[end]), F.lit(0)) for end in ("src", "dst"))
            flags = F.lit(name == "must_link"), pairs.is_present("src") & pairs.is_present("dst")
            columns = (values.cast("long") for values in (*ends, *flags))
            frames.append(pairs.native.select(*columns).toDF("src", "dst", "must", "known"))
    if not frames:
        return None
    rows = reduce(lambda one, other: one.union(other), frames)
    return as_messages(rows, graph.level.runtime.blocks, _send_pairs)


def _send_pairs(block: Block, src: np.ndarray, dst: np.ndarray, must: Any, known: Any) -> None:
    low, high = np.minimum(src, dst), np.maximum(src, dst)
    block.send(_PAIRS, block.owners(low), _PAIRS.of(src=low, dst=high, must=must, known=known))


def _marks_of_columns(
    tables: RuleTables, graph: PackedGraph, vertices: Table, options: Options
) -> BlockTable | None:
    """Return the marks of ``one_per`` and ``agree_on`` as messages to their vertices' blocks."""
    if tables.values is None:
        return None
    rows = cast_ids_like(vertices, vertices.wrap(tables.values), "vertices")
    entries = (
        F.when(rows.is_present(name), F.xxhash64(name)).otherwise(_NULL).alias(name)
        for name in rules.columns_of(options)
    )
    hashed = rows.where(rows.is_present("id")).native.select(graph.keys.of(F.col("id")), *entries)
    send = partial(_send_entries, len(options.one_per))
    return as_messages(hashed, graph.level.runtime.blocks, send)


def _send_entries(one_per: int, block: Block, ids: np.ndarray, *columns: np.ndarray) -> None:
    block.send(_LISTED, block.owners(ids), ids)
    for rule, entries in enumerate(columns):
        at, entries = ids[entries != _NULL], entries[entries != _NULL]
        key, value = (hashes(rule, entries), at) if rule < one_per else (rule, entries)
        marks = MARKS_BY_ID.of(id=at, key=key, value=value, rule=rule)
        block.send(MARKS_BY_ID, block.owners(at), marks)


def _positions(block: Block, ids: np.ndarray) -> np.ndarray:
    """Return the position of each id among the block's vertices, or -1."""
    return labels.find(labels.MAP.of(id=own_ids(block), label=0), ids)


def _check_first_end(block: Block) -> None:
    pairs = block.take(_PAIRS).copy()
    pairs["known"] &= _positions(block, pairs["src"]) >= 0
    block.send(_PAIRS, block.owners(pairs["dst"]), pairs)


def _check_second_end(cannot_link: int, block: Block) -> None:
    """Keep the must-links between known vertices, and send the cannot-links on as marks."""
    pairs = block.take(_PAIRS)
    known = pairs["known"] & (_positions(block, pairs["dst"]) >= 0)
    for must in (True, False):
        own = pairs["must"] == must
        block.report(_PAIRS_READ, [(must, own.sum(), (own & known).sum())])
    block.send_to_self(_PAIRS, pairs[known & pairs["must"] & (pairs["src"] != pairs["dst"])])
    apart = pairs[known & ~pairs["must"]]
    for value, end in enumerate(("src", "dst")):
        marks = MARKS_BY_ID.of(
            id=apart[end], key=_pair_hashes(apart), value=value, rule=cannot_link
        )
        block.send(MARKS_BY_ID, block.owners(apart[end]), marks)


def _pair_hashes(pairs: np.ndarray) -> np.ndarray:
    return hashes(11, hashes(11, column(pairs, "src")) + pairs["dst"])


def _keep_marks(block: Block) -> None:
    """Keep each mark once, in an order that does not depend on that of their arrival."""
    marks = block.take(MARKS_BY_ID)
    hashed = hashes(12, hashes(12, hashes(12, column(marks, "id")) + marks["key"]) + marks["value"])
    order = rising_order(hashed)
    once = order[first_alike(hashed[order]) == np.arange(len(order))]
    positions = _positions(block, marks["id"][once])
    by_vertex = rising_order(positions.astype(np.int64))[np.count_nonzero(positions < 0) :]
    marks = marks[once[by_vertex]]
    fields = {name: marks[name] for name, _ in _MARK}
    block.send_to_self(MARKS, MARKS.of(vertex=positions[by_vertex], **fields))
    block.report(_READ, [(len(marks), hashed[once].sum())])


def _count_listed(block: Block) -> None:
    """Report how many of the block's vertices have a row in the table of the rules' columns."""
    listed = factorize(block.take(_LISTED))[0]
    block.report(_LISTED_COUNT, [np.count_nonzero(_positions(block, listed) >= 0)])


def _keep_must_links(hub_degree: int, block: Block) -> None:
    pairs = block.take(_PAIRS)
    pairs = pairs[np.unique(hashed := _pair_hashes(pairs), return_index=True)[1]]
    _keep_links(hub_degree, block, pairs["src"], pairs["dst"])
    block.report(_READ, [(0, np.unique(hashed).sum())])


def _keep_links(hub_degree: int, block: Block, src: np.ndarray, dst: np.ndarray) -> None:
    block.send_to_self(EDGES, links := EDGES.of(src=src, dst=dst, weight=1.0))
    hubs.report_sample(block, links, hub_degree)
    block.report(_COUNT, [len(links)])


def _components(level: Level, links: BlockTable, count: int) -> BlockTable:
    """Return a map from each end of these links to a label of its connected component."""
    hub_ids = hubs.hubs_in(links.report(hubs.SAMPLE))
    own = pack(level.runtime, links, max(count, 1), hub_ids, SUMMING)
    chain = split_disconnected(with_one_label(own, "joining must-links"), own)
    components = labels.save(chain.do(_hash_labels), own)
    own.drop()
    return components


def _hash_labels(block: Block) -> None:
    """Hash the labels, which could otherwise equal those that the main graph's pieces get."""
    block.put(LABELS, hashes(13, block.get(LABELS)))


def _keep_bundles(block: Block) -> None:
    entries = block.take(labels.MAP)
    block.send_to_self(
        BUNDLES, BUNDLES.of(vertex=_positions(block, entries["id"]), bundle=entries["label"])
    )


def _link_pieces(hub_degree: int, block: Block) -> None:
    """Link each piece to an extra vertex for each bundle that it holds, one for each community."""
    at, bundles = block.get(BUNDLES)["vertex"], column(block.get(BUNDLES), "bundle")
    communities = labels.look_up(block.take(labels.MAP), own_ids(block))[at]
    _keep_links(hub_degree, block, block.get(LABELS)[at], hashes(14, bundles) + communities)


def _send_held(block: Block, marks: np.ndarray, holders: np.ndarray) -> None:
    """Send the first mark of each key in each community, and the first that clashes with it.

    They go to the owner of their cell, so that no task gets all the marks of a large community.
    """
    cells = hashes(15, block.get(LABELS)[marks["vertex"]]) + marks["key"]
    first = first_alike(cells)
    kinds = 2 * first + (marks["value"] != marks["value"][first])
    held = _HELD.of(cell=cells, value=marks["value"], holder=holders, rule=marks["rule"])
    held = held[first_alike(kinds) == np.arange(len(held))]
    block.send(_HELD, block.owners(held["cell"]), held)


def _send_marks(block: Block) -> None:
    marks = block.take(MARKS)
    _send_held(block, marks, block.get(LABELS)[marks["vertex"]])


def _clashes(block: Block) -> tuple[np.ndarray, np.ndarray]:
    """Return the clashing marks that arrived, as pairs: the first of the cell, and another."""
    held = block.take(_HELD)
    first = held[first_alike(held["cell"])]
    differs = held["value"] != first["value"]
    return first[differs], held[differs]


def _flag_broken(block: Block, broken: np.ndarray) -> None:
    broken = factorize(broken)[0]
    block.send(BROKEN, block.owners(broken), broken)


def _flag_clashes(block: Block) -> None:
    _flag_broken(block, _clashes(block)[0]["holder"])


def _flag_negative_edges(block: Block) -> None:
    graph, (distinct, codes) = blocks.graph_of(block), blocks.published_values(block)
    is_against = graph.arcs_inside(codes) & (graph.arc_weights() < 0)
    _flag_broken(block, distinct[codes[graph.targets[is_against]]])


def _send_members(block: Block) -> None:
    at, bundles = block.get(BUNDLES)["vertex"], block.get(BUNDLES)["bundle"]
    own = {
        "id": own_ids(block),
        "label": block.get(LABELS),
        "degree": block.get(VERTICES)["degree"],
    }
    members = _MEMBERS.of(bundle=bundles, **{name: values[at] for name, values in own.items()})
    block.send(_MEMBERS, block.owners(bundles), members)


def _flag_parted_bundles(block: Block) -> None:
    members = block.take(_MEMBERS)
    members = members[np.lexsort((members["id"], -members["degree"]))]
    wanted = members["label"][first_alike(members["bundle"])]
    moves = wanted != members["label"]
    _flag_broken(block, np.append(wanted[moves], members["label"][moves]))
    ids = members["id"][moves]
    block.send(MOVES, block.owners(ids), MOVES.of(id=ids, label=wanted[moves]))


def _count_broken(block: Block) -> None:
    block.take(LABELS)
    block.report(_COUNT, [len(factorize(block.take(BROKEN))[0])])


def _send_marks_to_supervertices(block: Block) -> None:
    marks = block.take(MARKS)
    supervertices = block.take(LABELS)[marks["vertex"]]
    distinct, codes = factorize(hashes(15, supervertices) + marks["key"])
    once = firsts(codes, len(distinct))
    by_id = MARKS_BY_ID.of(id=supervertices, **{name: marks[name] for name, _ in _MARK})[once]
    block.send(MARKS_BY_ID, block.owners(by_id["id"]), by_id)


def _refuse_contradictions(
    own: SparkRules, graph: PackedGraph, vertices: Table, options: Options
) -> None:
    """Raise an error if a bundle is over the cap, or if a bundle or a vertex holds a clash."""
    level, cap = graph.level, options.max_community_size
    chain = labels.load(level.chain("checking rules"), level, None)
    chain.do(label_bundles, own.bundles).do(_send_inseparable_marks, own.marks)
    if cap:
        chain.do(_send_members, level.vertices)
    chain.forget(LABELS).exchange().do(partial(_report_examples, cap or np.inf))
    table = chain.finish(reports=True)
    table.drop()

    def ids_of(keys: Sequence[int]) -> list[Any]:
        keyed = vertices.native.select(graph.keys.of(F.col("id")).alias("key"), "id")
        rows = vertices.wrap(keyed).where_in("key", list(keys)).top(2, "id")
        return [rows[0]["id"], rows[-1]["id"]]

    for size, *ids in sorted(table.report(_TOO_LARGE).tolist())[-1:]:
        raise rules.too_large(options, size, ids_of(ids))
    for rule, *ids in sorted(table.report(_EXAMPLES).tolist())[:1]:
        raise rules.contradiction(options, rule, ids_of(ids))


def _send_inseparable_marks(block: Block) -> None:
    """Send the marks of bundles, and those of a vertex that has one key twice."""
    marks = block.take(MARKS)
    first = first_alike(hashes(15, marks["vertex"].astype(np.int64)) + marks["key"])
    is_repeated = np.bincount(first, minlength=len(marks))[first] > 1
    marks = marks[is_repeated | np.isin(marks["vertex"], block.get(BUNDLES)["vertex"])]
    _send_held(block, marks, own_ids(block)[marks["vertex"]])


def _report_examples(cap: float, block: Block) -> None:
    first, later = (held[:1] for held in _clashes(block))
    examples = _EXAMPLES.of(rule=first["rule"], one=first["holder"], other=later["holder"])
    block.report(_EXAMPLES, examples)
    members = block.take(_MEMBERS)
    codes = factorize(members["bundle"])[1]
    if (sizes := np.bincount(codes)).max(initial=0) > cap:
        block.report(_TOO_LARGE, [(sizes.max(), *members["id"][codes == sizes.argmax()][:2])])
