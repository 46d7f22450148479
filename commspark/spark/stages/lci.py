"""The LCI algorithm on Spark, with its local centrality index and its objective r.

LCI grows one community after another, so the unit of parallel work is the connected component.
``kernels.lci`` defines the index and r.

``spark/__init__.py`` defines *block* and *level*.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from commspark.errors import InputError
from commspark.kernels.arrays import factorize_sorted
from commspark.kernels.graph import from_edges
from commspark.local.algorithms.lci import best_of_runs, objective_for, seeds_for
from commspark.objectives import TOLERANCE
from commspark.options import Options
from commspark.spark.graph import labels
from commspark.spark.graph.as_dataframes import edges_of
from commspark.spark.graph.level import Level
from commspark.spark.runtime.dataflow import BlockTable
from commspark.spark.runtime.spark_table import join, sum_by
from commspark.spark.runtime.store import Store
from commspark.spark.stages.connectivity import connected_components

if TYPE_CHECKING:
    import pandas as pd


_EDGES_TO_EXPAND_ALONE = 100_000
"""A component with more edges is expanded alone. Smaller ones are put together by hash."""


def expand_components(level: Level, options: Options) -> BlockTable:
    """Return a map of the communities that LCI finds in each connected component."""
    components = connected_components(level)
    store, rows = level.runtime.store, components.rows(labels.MAP).toDF("id", "component")
    edges = store.materialize(edges_of(level))
    found = lci(edges, rows, level.count("vertices"), options, store)
    table = labels.from_frame(level.runtime, found)
    for done in (edges, found):
        store.drop(done)
    components.drop()
    return table


def lci(
    edges: DataFrame, components: DataFrame, vertices: int, options: Options, store: Store
) -> DataFrame:
    """Return each ``id`` with its ``community``: the id of the vertex that this grew from."""
    import pandas as pd

    with_component = join(edges, components.withColumnRenamed("id", "src"), "src")
    sizes = store.materialize(with_component.groupBy("component").count())
    try:
        count, largest = (n or 0 for n in sizes.agg(F.sum("count"), F.max("count")).collect()[0])
        if largest > options.local_edge_limit:
            raise InputError(
                f"lci expands each connected component on one node, and one has {largest:,} edges, "
                f"over local_edge_limit ({options.local_edge_limit:,}). Use the algorithm "
                "constrained-louvain, which maximises F2 at any size, or raise local_edge_limit."
            )
        total_weight = sum_by(edges, [], F.col("weight"), "total").collect()[0][0] or 0.0
        objective = objective_for(options, vertices, count, total_weight)
        seeds = seeds_for(options, count)

        def expand(rows: pd.DataFrame) -> pd.DataFrame:
            ids, src, dst = factorize_sorted(rows["src"].to_numpy(), rows["dst"].to_numpy())
            graph = from_edges(len(ids), src, dst, rows["weight"].to_numpy())
            grown = best_of_runs(graph, objective, seeds, at_once=1)
            return pd.DataFrame({"id": ids, "community": ids[grown]})

        dealt = F.pmod(F.xxhash64("component"), F.lit(options.blocks_for(count)))
        block = F.when(F.col("count") > _EDGES_TO_EXPAND_ALONE, F.col("component")).otherwise(dealt)
        found = (
            join(with_component, sizes, "component")
            .select(block.alias("block"), "src", "dst", "weight")
            .groupBy("block")
            .applyInPandas(expand, "id long, community long")
        )
        community = F.coalesce("community", "id").alias("community")
        return store.materialize(join(components, found, "id", "left").select("id", community))
    finally:
        store.drop(sizes)


def centrality(edges: DataFrame, vertices: DataFrame) -> DataFrame:
    """Return each ``id`` with its ``centrality``, as ``kernels.lci.centrality`` defines it."""
    arcs = edges.selectExpr("src AS id", "dst AS other", "weight").union(
        edges.selectExpr("dst AS id", "src AS other", "weight")
    )
    degrees = sum_by(arcs, ["id"], F.col("weight"), "degree")
    arcs = arcs.where("id != other")
    with_totals = join(arcs, sum_by(arcs, ["id"], F.col("weight"), "links"), "id")
    with_totals = join(with_totals, degrees.withColumnRenamed("id", "other"), "other")
    means = sum_by(with_totals, ["id"], F.col("weight") / F.col("links") * F.col("degree"), "mean")
    degree, mean = F.col("degree"), F.col("mean")
    value = F.when(F.abs(degree - mean) > TOLERANCE * degree, (degree - mean) / (degree + mean))
    per_vertex = join(join(vertices, degrees, "id", "left"), means, "id", "left")
    return per_vertex.select("id", value.otherwise(0.0).alias("centrality"))


def r_score(edges: DataFrame, members: DataFrame) -> float:
    """Return r: the sum, over communities, of the share of the boundary's weight that is inside.

    A community with no boundary counts as 1.
    """
    edges = join(
        join(edges, members.toDF("src", "one"), "src"), members.toDF("dst", "other"), "dst"
    )
    cut = edges.where("one != other")
    ends = cut.select("src", "one", "weight").union(cut.select("dst", "other", "weight"))
    boundary = ends.select("src", F.lit(True)).distinct()
    inside = join(edges.where("one = other"), boundary.toDF("src", "first"), "src", "left")
    inside = join(inside, boundary.toDF("dst", "second"), "dst", "left").selectExpr(
        "one", "if(first OR second, weight, 0D) AS inside", "0D AS leaving"
    )
    totals = inside.union(ends.selectExpr("one", "0D", "weight")).groupBy("one")
    share = "if(sum(leaving) > 0, sum(inside) / (sum(inside) + sum(leaving)), 1D)"
    return totals.agg(F.expr(share).alias("r")).agg(F.sum("r")).collect()[0][0] or 0.0
