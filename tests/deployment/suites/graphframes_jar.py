"""Needs a session with the GraphFrames jars."""

import pytest
from graphframes import GraphFrame

import commspark
from tests.deployment.support import CLIQUES, as_sets, clique_ring
from tests.test_combinations import WITH_A_JAR, walk_on_spark


@pytest.fixture(scope="module")
def result(spark):
    names = sorted(set().union(*CLIQUES, {"alone"}))
    vertices = spark.createDataFrame([(name, name.upper()) for name in names], ["id", "title"])
    edges = spark.createDataFrame(clique_ring().assign(kind="call"))
    graph = GraphFrame(vertices, edges)
    with commspark.detect(graph, local_edge_limit=40, blocks=2, effort="fast") as result:
        yield result


def test_isolated_vertices_are_kept(result):
    assert as_sets(result.membership.toPandas()) == [*CLIQUES, {"alone"}]


def test_vertices_keep_their_attributes_and_gain_a_community(result):
    graph = result.to_graphframe()
    vertices = graph.vertices.toPandas()
    assert list(vertices.columns) == ["id", "title", "community"]
    assert list(vertices["title"]) == list(vertices["id"].str.upper())
    assert as_sets(vertices) == [*CLIQUES, {"alone"}]
    bridges = graph.find("(a)-[e]->(b)").where("a.community != b.community").select("e.kind")
    assert [row.kind for row in bridges.collect()] == ["call"] * 6


def test_the_graph_of_communities_is_a_graphframe(result):
    graph = result.community_graphframe()
    sizes = {row["id"]: row["size"] for row in graph.vertices.collect()}
    assert sizes == {**dict.fromkeys(range(6), 5), 6: 1}
    links = graph.triplets.selectExpr("src.id", "dst.id", "edge.weight").collect()
    ring = [(*sorted((i, (i + 1) % 6)), 1) for i in range(6)]
    assert sorted(map(tuple, links)) == sorted([*ring, *((i, i, 10) for i in range(6))])


@pytest.mark.parametrize(("step", "kind", "word"), WITH_A_JAR)
def test_every_kind_of_graph_becomes_a_graphframe(step, kind, word, spark, scratch, tmp_path):
    walk_on_spark(spark, scratch, tmp_path, step, kind, word)


def test_groups_and_sides_are_joined_into_the_ids(spark):
    edges = spark.createDataFrame([("a", 7, 7), ("b", 7, 7)], ["shop", "src", "dst"])
    with commspark.detect(edges, by="shop", bipartite=True) as result:
        found = result.to_graphframe().triplets.selectExpr("src.id", "dst.id", "dst.community")
        assert sorted(map(tuple, found.collect())) == [
            (f"{shop}:src:7", f"{shop}:dst:7", f"{shop}:0") for shop in "ab"
        ]
        assert result.community_graphframe().triplets.count() == 2
