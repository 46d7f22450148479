"""LCI on Spark. Expansion is sequential, so the parallel unit is the connected component."""

from __future__ import annotations

import pandas as pd
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from commspark.errors import InputError
from commspark.kernels.arrays import factorize_sorted
from commspark.kernels.graph import from_edges
from commspark.local.algorithms.lci import best_of_runs, objective_for, seeds_for
from commspark.options import Options
from commspark.spark.graph import labels
from commspark.spark.graph.level import Level
from commspark.spark.graph.listing import edges_of
from commspark.spark.runtime.dataflow import BlockTable
from commspark.spark.runtime.storage import Store
from commspark.spark.runtime.sums import sum_by
from commspark.spark.runtime.table import join
from commspark.spark.stages.split import as_one, split

_OWN_TASK = 100_000
"""A component with more edges is not dealt out by hash, which could put several in one task."""


def expand_components(level: Level, options: Options) -> BlockTable:
    chain = as_one(labels.load(level.chain("finding components"), level, None))
    components = labels.save(split(chain, level), level)
    store, rows = level.runtime.store, components.rows(labels.MAP).toDF("id", "component")
    edges = store.keep(edges_of(level))
    found = lci(edges, rows, options, store)
    table = labels.from_frame(level.runtime, found)
    for done in (edges, found):
        store.drop(done)
    components.drop()
    return table


def lci(edges: DataFrame, components: DataFrame, options: Options, store: Store) -> DataFrame:
    """``id`` and ``community``, which is the id of the vertex that the community grew from."""
    placed = join(edges, components.withColumnRenamed("id", "src"), "src")
    sizes = store.keep(placed.groupBy("component").count())
    try:
        count, largest = (n or 0 for n in sizes.agg(F.sum("count"), F.max("count")).collect()[0])
        if largest > options.local_edge_limit:
            raise InputError(
                f"lci expands each connected component on one node, and one has {largest:,} edges, "
                f"over local_edge_limit ({options.local_edge_limit:,}). Use the algorithm "
                "constrained-louvain, which maximises F2 at any size, or raise local_edge_limit."
            )
        total_weight = sum_by(edges, [], F.col("weight"), "total").collect()[0][0]
        objective, seeds = objective_for(options, total_weight, count), seeds_for(options, count)

        def expand(rows: pd.DataFrame) -> pd.DataFrame:
            ids, src, dst = factorize_sorted(rows["src"].to_numpy(), rows["dst"].to_numpy())
            graph = from_edges(len(ids), src, dst, rows["weight"].to_numpy())
            grown = best_of_runs(graph, objective, seeds, at_once=1)
            return pd.DataFrame({"id": ids, "community": ids[grown]})

        dealt = F.pmod(F.xxhash64("component"), F.lit(options.blocks_for(count)))
        block = F.when(F.col("count") > _OWN_TASK, F.col("component")).otherwise(dealt)
        found = (
            join(placed, sizes, "component")
            .select(block.alias("block"), "src", "dst", "weight")
            .groupBy("block")
            .applyInPandas(expand, "id long, community long")
        )
        community = F.coalesce("community", "id").alias("community")
        return store.keep(join(components, found, "id", "left").select("id", community))
    finally:
        store.drop(sizes)
