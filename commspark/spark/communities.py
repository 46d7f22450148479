"""The communities that a search on Spark found, and the DataFrames that describe them.

Blocks know a community by its *label*, and users by its *community id*. Ids are numbered by falling
size, and communities of one size by their smallest member.

``spark/__init__.py`` defines *block*, *level*, *chain* and *key*.
"""

from __future__ import annotations

import copy
from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np
import pyarrow as pa
from pyspark.sql import DataFrame
from pyspark.sql import functions as F
from pyspark.sql import types as T

from commspark.core.columns import table_of
from commspark.core.engine_protocol import LazyTables, WarmStart
from commspark.core.stable_ids import StableIds, stable_ids, stable_ids_from_overlaps
from commspark.core.table_protocol import Table
from commspark.kernels.arrays import factorize, factorize_sorted, firsts, sums
from commspark.kernels.graph import Graph, RowMerging, combine
from commspark.local.arrow_table import ArrowTable
from commspark.spark import previous_membership
from commspark.spark.graph import blocks, id_bytes, labels
from commspark.spark.graph.as_dataframes import edges_of
from commspark.spark.graph.blocks import EDGES, LABELS, own_ids
from commspark.spark.graph.community_totals import COMMUNITIES, ScoredLabels
from commspark.spark.graph.pack import PackedGraph
from commspark.spark.runtime.dataflow import BlockTable
from commspark.spark.runtime.integrity import check_totals
from commspark.spark.runtime.messages import Block, Topic
from commspark.spark.runtime.session import job_description
from commspark.spark.runtime.spark_table import (
    SparkTable,
    join,
    number_few_rows,
    number_rows,
    sum_by,
)
from commspark.spark.runtime.transfer import download_counted, upload
from commspark.spark.stages.aggregate import aggregate, merged_edges
from commspark.spark.stages.hierarchy import finer_levels
from commspark.spark.stages.lci import r_score
from commspark.spark.stages.rule_checks import SparkRules, label_bundles
from commspark.spark.stages.search_settings import Search
from commspark.spark.stages.v_cycle import with_prior

_SIZES = Topic("sizes of parts", [("label", "i8"), ("size", "i8"), ("first", "i8")])
_SMALLEST_MEMBERS = Topic("first names", id_bytes.ID_BYTES.dtype)  # keyed by label

LABEL_OF_COMMUNITY = "xxhash64(community)"
BROADCAST_ROWS = 200_000  # a table up to this size is sent to every task, to spare a shuffle
_ROWS_FOR_ONE_SORTING_TASK = 2_500_000  # on two cores. With more, a parallel sort pays sooner
_SLIGHT = 1e-6  # a difference of two sums that is this share of them still has nine good digits

LevelsAbove = Callable[[BlockTable], list[BlockTable]]
"""A function from the map of the finest communities to maps of the coarser levels of their tree."""


def by_falling_size(graph: PackedGraph, found: BlockTable, are_few: bool = False) -> DataFrame:
    """Return each ``label`` with its id, ``community``. With ``are_few``, one task sorts them."""
    level, bytes_of_ids = graph.level, graph.keys.id_bytes
    chain = labels.load(level.chain("numbering communities"), level, found)
    chain.do(_send_sizes, bytes_of_ids).exchange().do(_add_up_sizes)
    schema = f"label long, size long, first {'binary' if bytes_of_ids else 'long'}"
    store = level.runtime.store
    rows = chain.rows(_sizes_with_id_bytes if bytes_of_ids else _sizes_with_keys, schema)
    order = [F.desc("size"), F.asc("first")]
    with job_description(store.spark, "numbering communities"):
        if are_few:
            return number_few_rows(rows, order, "community", store).select("label", "community")
        rows = store.materialize(rows)  # a sort reads its input twice
        numbered = number_rows(rows, order, "community", store)
        store.drop(rows)
    return numbered.select("label", "community")


def _send_sizes(block: Block) -> None:
    own = block.take(LABELS)
    distinct, codes = factorize(own)
    first = 0 if len(block.get(id_bytes.ID_BYTES)) else own_ids(block)[firsts(codes, len(distinct))]
    partials = _SIZES.of(label=distinct, size=np.bincount(codes), first=first)
    block.send(_SIZES, block.owners(distinct), partials)
    if len(block.get(id_bytes.ID_BYTES)):
        records = id_bytes.to_records(
            *id_bytes.smallest(own, id_bytes.from_records(block.take(id_bytes.ID_BYTES))[1])
        )
        block.send(_SMALLEST_MEMBERS, block.owners(records["key"]), records)


def _add_up_sizes(block: Block) -> None:
    partials = block.take(_SIZES)
    distinct, codes = factorize_sorted(partials["label"])
    first = np.full(len(distinct), np.iinfo(np.int64).max)
    np.minimum.at(first, codes, partials["first"])
    size = sums(codes, partials["size"], len(distinct))
    block.put(_SIZES, _SIZES.of(label=distinct, size=size, first=first))


def _sizes_with_keys(block: Block) -> pa.Table:
    return table_of(**{name: block.get(_SIZES)[name] for name in ("label", "size", "first")})


def _sizes_with_id_bytes(block: Block) -> pa.Table:
    first = id_bytes.smallest(*id_bytes.from_records(block.take(_SMALLEST_MEMBERS)))[1]
    return _sizes_with_keys(block).set_column(2, "first", first.cast(pa.binary()))


class SparkCommunities:
    """Spark's ``Communities``. ``community_ids`` has each ``label`` and its ``community``."""

    def __init__(
        self,
        graph: PackedGraph,
        search: Search,
        found: ScoredLabels,
        community_ids: DataFrame,
        objectives: Sequence[str],
        rules: SparkRules | None,
        above: LevelsAbove | None = None,
    ) -> None:
        self._above, self._rules = above, rules
        self._graph, self._search, self._found = graph, search, found
        self._community_ids = community_ids
        self._level, self._store = graph.level, graph.level.runtime.store
        self.count, self.scores, self.evidence = found.communities, found.scores, found.evidence
        if "r" in objectives:
            edges = self._store.materialize(edges_of(self._level).where("weight > 0"))
            self.scores = {**self.scores, "r": r_score(edges, found.labels.rows(labels.MAP))}

    @classmethod
    def numbered(
        cls,
        graph: PackedGraph,
        search: Search,
        found: ScoredLabels,
        rules: SparkRules | None,
        above: LevelsAbove | None,
    ) -> SparkCommunities:
        """Return the communities with ids in order of falling size."""
        idle_cores = max(graph.level.runtime.cores - 1, 1)
        are_few = found.communities <= max(BROADCAST_ROWS, _ROWS_FOR_ONE_SORTING_TASK // idle_cores)
        community_ids = by_falling_size(graph, found.labels, are_few)
        return cls(graph, search, found, community_ids, [search.options.objective], rules, above)

    def membership(self) -> Table:
        return self._table(
            _members(self._graph, self._found.labels, self._community_ids, self.count)
        )

    def with_stable_ids(self, start: WarmStart) -> tuple[SparkCommunities, StableIds]:
        other, known = copy.copy(self), (start.membership, start.previous.next_community)
        if not isinstance(start.labels, previous_membership.MatchedMembership):
            carried = stable_ids(self.membership(), *known)
        else:
            table = previous_membership.count_overlaps(
                self._level, self._found.labels, start.labels
            )
            count = int(table.report(previous_membership.OVERLAP_COUNT).sum())
            if count <= max(BROADCAST_ROWS, self._search.options.local_edge_limit // 2):
                other._community_ids, carried = self._stable_ids_on_driver(table, count, start)
                return other, carried
            overlaps = self._table(table.rows(previous_membership.OVERLAPS))
            carried = stable_ids_from_overlaps(
                previous_membership.with_community_ids(overlaps, self._table(self._community_ids)),
                *known,
            )
        stable = carried.ids.native.select("community", "stable")
        other._community_ids = self._store.materialize(
            _renamed(self._community_ids, "community", stable, self.count)
        )
        return other, carried

    def _stable_ids_on_driver(
        self, table: BlockTable, count: int, start: WarmStart
    ) -> tuple[DataFrame, StableIds]:
        """Return each label's stable id, and what changed, worked out on the driver.

        That spares Spark some twenty stages of joins and windows.
        """
        store, records = self._store, table.collect(previous_membership.OVERLAPS, count)
        table.drop()
        columns = {name: records[name].astype(np.int64) for name in records.dtype.names or ()}
        community_ids = ArrowTable(download_counted(store, self._community_ids, self.count))
        overlaps = previous_membership.with_community_ids(
            ArrowTable(table_of(**columns)), community_ids
        )
        carried = stable_ids_from_overlaps(
            overlaps, start.membership, start.previous.next_community
        )
        stable = community_ids.join(carried.ids, "community").select("label", community="stable")

        def changes() -> Table:
            return self._table(upload(store.spark, carried.changes().native, store))

        return upload(store.spark, stable.native, store), carried._replace(changes=changes)

    def disconnected(self) -> int:
        found, rules = self._found.labels, self._rules or SparkRules.none(0)
        pieces = rules.pieces(self._level, found).rows(labels.MAP).toDF("id", "piece")
        pairs = join(found.rows(labels.MAP), pieces, "id").select("label", "piece").distinct()
        return pairs.groupBy("label").count().where("count > 1").count()

    def violations(self) -> int | None:
        return (
            None if self._rules is None else self._rules.violations(self._level, self._found.labels)
        )

    def tables(self) -> LazyTables:
        """Store the membership now. The other tables are derived when they are asked for."""
        membership, keys = self._table(self._stored_membership), self._graph.keys
        return {
            "membership": lambda: membership,
            "communities": self._communities,
            "community_graph": self._community_graph,
            "edges": lambda: self._table(
                self._ordered(keys.restore_ids(edges_of(self._level), "src", "dst"))
            ),
        }

    def hierarchy(self) -> Table:
        """Return the nested levels. Two with as many communities are equal, so only one is kept."""
        columns: list[DataFrame] = []
        seen = {self.count, self._level.count("vertices")}
        for found in self._above(self._found.labels) if self._above else self._finer_levels():
            community_ids = by_falling_size(self._graph, found)
            count = community_ids.count()
            if count not in seen:
                seen.add(count)
                columns.append(_members(self._graph, found, community_ids, count))
        columns.insert(0 if self._above else len(columns), self._stored_membership)
        *columns, table = (each.toDF("id", f"level_{at}") for at, each in enumerate(columns))
        for column in reversed(columns):
            table = join(column, table, "id")
        return self._table(self._keep_every_vertex(table, "storing the hierarchy"))

    def _finer_levels(self) -> list[BlockTable]:
        """Return maps of the levels below the communities. Each keeps every bundle whole.

        The other rules need no care, since no subset of a community can hold a clash.
        """
        search, level = self._search, with_prior(self._level, self._found.labels)
        if not (self._rules and self._rules.bundles):
            return finer_levels(search, level)
        chain = labels.load(level.chain("bundling"), level, None)
        bundles, coarse = aggregate(search, chain.do(label_bundles, self._rules.bundles), level)
        return [
            labels.save(labels.project(labels.load(chain, level, bundles), each), level)
            for each in finer_levels(search, coarse)
        ]

    @cached_property
    def _stored_membership(self) -> DataFrame:
        return self._keep_every_vertex(self.membership().native, "storing the membership")

    def _keep_every_vertex(self, table: DataFrame, step: str) -> DataFrame:
        with job_description(self._store.spark, step):
            kept = self._store.materialize(table)
            check_totals(step, vertices=(kept.count(), self._level.count("vertices")))
        return kept

    def _communities(self) -> Table:
        """Return the table of communities.

        The conductance is measured again if rounding may have lost a light edge beside heavy ones.
        """
        level, described = self._level, self._found.records.rows(COMMUNITIES)
        whole, volume = 2 * level.total_weight, F.col("volume")
        if level.lightest < _SLIGHT * whole:
            is_doubtful = (F.col("conductance") < _SLIGHT) | (volume > (1 - _SLIGHT) * whole)
            if described.where(is_doubtful & (volume > level.lightest / _SLIGHT)).take(1):
                described = _with_conductance(described, self._links(_list_positive_links), whole)
        return self._table(self._with_community_ids(described, "label", "community"))

    def _community_graph(self) -> Table:
        level, signed = self._level, self._search.options.signed
        if level.directions:
            links = edges_of(level, self._found.labels)
        else:
            links = self._links(_list_signed_links if signed else _list_links)
        for end in ("src", "dst"):
            links = self._with_community_ids(links, end, end)
        links, ends = self._ordered(links), ["src", "dst"]
        summed = sum_by(links, ends, F.col("weight"), "weight")
        if signed:  # sum_by gives no row for a pair whose weights are all 0
            summed = join(links.select(ends).distinct(), summed, ends, "left").fillna(
                {"weight": 0.0}
            )
        return self._table(summed)

    def _links(self, step: Callable[[Block], None]) -> DataFrame:
        """Return the edges between labels that a step lists in each block."""
        level = self._level
        chain = labels.load(level.chain("linking communities"), level, self._found.labels)
        chain.do(blocks.publish_labels, level.readers).exchange()
        return chain.do(step, level.vertices, level.arcs).lazy().rows(EDGES)

    def _ordered(self, edges: DataFrame) -> DataFrame:
        if self._level.directions:
            return edges
        return edges.selectExpr("least(src, dst) AS src", "greatest(src, dst) AS dst", "weight")

    def _with_community_ids(self, df: DataFrame, column: str, name: str) -> DataFrame:
        return _renamed(df, column, self._community_ids, self.count, name)

    def _table(self, df: DataFrame) -> Table:
        return SparkTable(df, self._store)


def _members(
    graph: PackedGraph, found: BlockTable, community_ids: DataFrame, count: int
) -> DataFrame:
    """Return each vertex's ``id`` and ``community``. ``community_ids`` has ``count`` rows."""
    level, runtime = graph.level, graph.level.runtime
    chain = labels.load(level.chain("listing members"), level, found)
    if count <= BROADCAST_ROWS or community_ids.schema[1].dataType != T.LongType():
        return _renamed(graph.keys.members(chain, level.ids), "label", community_ids, count)
    labels.project(chain, labels.from_frame(runtime, community_ids))
    return graph.keys.members(chain, level.ids).toDF("id", "community")


def _renamed(
    df: DataFrame, column: str, pairs: DataFrame, count: int, name: str = "community"
) -> DataFrame:
    """Replace a column by a column ``name``, through ``count`` pairs of an old and a new value."""
    pairs, on = pairs.toDF("_label", "_name"), F.col(column) == F.col("_label")
    joined = df.join(F.broadcast(pairs), on) if count <= BROADCAST_ROWS else join(df, pairs, on)
    return joined.select([F.col("_name").alias(name) if c == column else c for c in df.columns])


def _with_conductance(described: DataFrame, links: DataFrame, whole: float) -> DataFrame:
    """Work the conductance out from sums alone, as ``local.communities.community_columns`` does."""
    ends = links.where("src != dst").selectExpr("explode(array(src, dst)) AS label", "weight")
    volume, leaving = F.col("volume"), F.col("leaving")
    is_most = volume > 0.75 * whole
    (others,) = sum_by(described.where(~is_most), [], volume, "volume").collect()
    rest = F.when(is_most, others.volume or 0.0).otherwise(whole - volume)
    conductance = F.coalesce(leaving / F.greatest(F.least(volume, rest), leaving), F.lit(0.0))
    both = join(described, sum_by(ends, ["label"], F.col("weight"), "leaving"), "label", "left")
    return both.withColumn("conductance", conductance).drop("leaving")


def _list_positive_links(block: Block) -> None:
    block.send_to_self(EDGES, _summed_arcs(block, blocks.graph_of(block).positive()))


def _list_signed_links(block: Block) -> None:
    graph = blocks.graph_of(block)
    looped = np.flatnonzero(graph.loops)
    own = block.get(blocks.LABELS)[looped]
    block.send_to_self(EDGES, _summed_arcs(block, graph))
    block.send_to_self(EDGES, EDGES.of(src=own, dst=own, weight=graph.loops[looped]))


def _summed_arcs(block: Block, graph: Graph) -> np.ndarray:
    """Return the block's share of the weight between each two labels, even where that is 0."""
    distinct, codes = blocks.published_values(block)
    halves = blocks.doubled(graph, blocks.one_sided(block, graph)).arc_weights() / 2
    ends, shape = (codes[graph.sources()], codes[graph.targets]), (len(distinct), len(distinct))
    links = combine(*ends, halves, shape, RowMerging(signed=True))
    return EDGES.of(
        src=distinct[links.sources()], dst=distinct[links.targets], weight=links.weights
    )


def _list_links(block: Block) -> None:
    edges, distinct, loops = merged_edges(block)
    block.send_to_self(EDGES, edges)
    block.send_to_self(EDGES, EDGES.of(src=distinct, dst=distinct, weight=loops))
