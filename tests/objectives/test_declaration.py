"""A new objective needs nothing but its declaration."""

import dataclasses

import networkx as nx
import numpy as np
import pytest

import commspark
from commspark import objectives, options
from commspark.objectives import DEGREE, Mass, Objective
from tests.oracles import TOGETHER, check, frame


class TwoMasses(Objective):
    """Chance joins two vertices by the degree of one and the root of the other's."""

    name = "two masses"
    masses = (DEGREE, Mass(lambda graph: np.sqrt(graph.degree)))
    resolution: float

    def gain(self, link, vertex, community):
        crossed = vertex.mass[0] * community.mass[1] + vertex.mass[1] * community.mass[0]
        return link - self.resolution * crossed

    def value(self, community):
        return community.inner / 2 - self.resolution * community.mass[0] * community.mass[1]


OPTIONS = {"objective": TwoMasses.name, "resolution": 0.025}


@pytest.fixture(autouse=True)
def declared(monkeypatch):
    """Register the objective, as a file in the package would be. Spark's workers are not told."""
    monkeypatch.setitem(objectives.DECLARED, TwoMasses.name, TwoMasses)
    spec = options.SPECS["objective"]
    wider = dataclasses.replace(spec, choices=(*spec.choices, TwoMasses.name))
    monkeypatch.setitem(options.SPECS, "objective", wider)


def weighted(seed):
    graph = nx.connected_watts_strogatz_graph(7, 4, 0.5, seed=seed)
    weights = np.random.default_rng(seed).choice([0.2, 0.5, 3.0], graph.size())
    nx.set_edge_attributes(graph, dict(zip(graph.edges, weights.tolist())), "weight")
    return graph


def surplus(graph, resolution):
    adjacency = nx.to_numpy_array(graph, sorted(graph))
    degree = adjacency.sum(axis=0)
    return adjacency / 2 - resolution * np.outer(degree, np.sqrt(degree))


def optimum(graph):
    return (TOGETHER[len(graph)] * surplus(graph, OPTIONS["resolution"])).sum(axis=(1, 2)).max()


def value_of(graph, communities):
    pairs = surplus(graph, OPTIONS["resolution"])
    return sum(pairs[np.ix_(list(members), list(members))].sum() for members in communities)


def test_on_one_node_it_reaches_the_optimum():
    counts = set()
    for seed in range(20):
        graph = weighted(seed)
        result = commspark.detect(frame(graph), effort="best", **OPTIONS)
        communities = check(result, graph, OPTIONS["resolution"])
        assert result.summary["quality"] == pytest.approx(value_of(graph, communities))
        assert result.summary["quality"] == pytest.approx(optimum(graph))
        counts.add(len(communities))
    assert len(counts - {1, 7}) > 1


def test_on_spark_it_reaches_the_optimum_through_a_coarser_level(spark):
    parts = [weighted(seed) for seed in range(6)]
    graph = nx.disjoint_union_all(parts)
    edges = spark.createDataFrame(frame(graph))
    on_spark = {"local_edge_limit": 60, "blocks": 3}
    with commspark.detect(edges, seed=1, **OPTIONS, **on_spark) as result:  # 9 seeds in 10 pass
        communities = check(result, graph, OPTIONS["resolution"])
        membership = result.membership.toPandas()
    assert {level["where"] for level in result.summary["levels"]} == {"spark", "local"}
    assert result.summary["quality"] == pytest.approx(value_of(graph, communities))
    assert result.summary["quality"] == pytest.approx(sum(map(optimum, parts)))
    for table in (edges, frame(graph)):
        scores = commspark.score(table, membership, resolution=OPTIONS["resolution"], **on_spark)
        assert scores[TwoMasses.name] == pytest.approx(result.summary["quality"])
