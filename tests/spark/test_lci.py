"""LCI on Spark gives what one node gives."""

import math

import networkx as nx
import numpy as np
import pytest
from pyspark.sql import functions as F

from commspark import InputError, detect
from commspark.local.algorithms import lci as local
from commspark.spark.runtime.spark_table import sum_by
from commspark.spark.stages.lci import centrality, lci
from tests.lci_oracle import centrality_of, lci_options
from tests.oracles import csr_of

EDGES = "src long, dst long, weight double"


@pytest.fixture(scope="module")
def network():
    """Twelve weighted components whose ids interleave, a lone self-loop and an isolated vertex."""
    rng = np.random.default_rng(0)
    parts = [nx.connected_watts_strogatz_graph(30, 4, 0.3, seed=seed) for seed in range(12)]
    whole = nx.disjoint_union_all([*parts, nx.Graph([(0, 0)]), nx.empty_graph(1)])
    whole.add_edges_from((v, v) for v in range(0, 360, 11))
    for edge in whole.edges.values():
        edge["weight"] = float(rng.choice([0.1, 0.7, 1.0]))
    return nx.relabel_nodes(whole, dict(enumerate(rng.permutation(len(whole)).tolist())))


def spark_id(v):
    return (int(v) - 180) * 2**55


def tables(spark, network):
    edges = [(spark_id(u), spark_id(v), w) for u, v, w in network.edges(data="weight")]
    pieces = nx.connected_components(network)
    components = [(spark_id(v), number) for number, piece in enumerate(pieces) for v in piece]
    return (
        spark.createDataFrame(edges, EDGES),
        spark.createDataFrame(components, "id long, component long"),
    )


@pytest.mark.portable
def test_tasks_of_several_components_find_what_one_node_finds(spark, store, network):
    options = lci_options(objective="modularity", effort="fast", blocks=3, local_edge_limit=70)
    found = lci(*tables(spark, network), len(network), options, store).collect()
    labels = local.lci(csr_of(network), options)
    assert sorted(found) == [(spark_id(v), spark_id(label)) for v, label in enumerate(labels)]


@pytest.mark.slow
def test_detect_gives_the_same_membership_on_both_engines(spark, network):
    edges, _ = tables(spark, network)
    options = {"algorithm": "lci", "objective": "r", "effort": "fast", "local_edge_limit": 70}
    expected = detect(edges.toPandas(), **options)
    with detect(edges, **options) as result:
        assert all(level["where"] == "spark" for level in result.summary["levels"])
        assert dict(result.membership.collect()) == dict(expected.membership.to_numpy())
        assert result.summary["quality"] == pytest.approx(expected.summary["quality"])


def test_a_component_over_the_limit_is_refused_with_the_cure(spark, store, network):
    with pytest.raises(InputError, match=r"has 63 edges.*\(62\).*constrained-louvain"):
        lci(*tables(spark, network), len(network), lci_options(local_edge_limit=62), store)


def test_vertices_without_any_edge_stay_alone(spark, store):
    found = lci(*tables(spark, nx.empty_graph(3)), 3, lci_options(), store).collect()
    assert sorted(found) == [(spark_id(v), spark_id(v)) for v in range(3)]


def test_centrality_follows_its_definition(spark, network):
    edges, components = tables(spark, network)
    found = dict(centrality(edges, components.select("id")).collect())
    assert found == pytest.approx({spark_id(v): centrality_of(network, v) for v in network})


def test_sums_do_not_depend_on_the_order_of_the_rows(spark):
    rng = np.random.default_rng(0)
    scales = [1e-320, 1e-12, 1.0, 1e300]
    by_key = {key: (rng.lognormal(0, 3, 300) * scale).tolist() for key, scale in enumerate(scales)}
    rows = [(key, value) for key, values in by_key.items() for value in values]
    forward, backward = (
        dict(sum_by(spark.createDataFrame(r, "k int, v double"), ["k"], F.col("v"), "s").collect())
        for r in (rows, rows[::-1])
    )
    assert forward == backward
    exact = {key: math.fsum(values) for key, values in by_key.items()}
    assert forward == pytest.approx(exact, rel=1e-15, abs=0)
