"""Spark's query plans broadcast no large table, and every query has a description."""

import pytest

import commspark
from commspark.spark import communities
from tests.oracles import planted


def slow(value):
    return pytest.param(value, marks=pytest.mark.slow)


def executed(spark):
    spark._jsc.sc().listenerBus().waitUntilEmpty()
    queries = spark._jsparkSession.sharedState().statusStore().executionsList()
    each = (queries.apply(at) for at in range(queries.size()))
    return {query.executionId(): query for query in each}


@pytest.mark.parametrize("call", ["text labels", *map(slow, ["integer labels", "the rest"])])
def test_no_table_that_grows_with_the_graph_is_broadcast(spark, tmp_path, monkeypatch, call):
    """Files in scratch_dir look small to Spark, and here they are, so it would broadcast all."""
    monkeypatch.setattr(communities, "BROADCAST_ROWS", 0)
    table = planted().astype(str)
    edges, previous = spark.createDataFrame(table), commspark.detect(table)
    options = {"scratch_dir": tmp_path / "scratch", "local_edge_limit": 500, "blocks": 2}
    before = executed(spark)
    if call != "the rest":
        with_text_ids = previous.membership.assign(
            community="c" + previous.membership["community"].astype(str)
        )
        initial = with_text_ids if call == "text labels" else previous
        with commspark.detect(edges, initial=initial, **options) as result:
            for name in ("membership", "communities", "community_graph", "changes"):
                getattr(result, name).collect()
    else:
        commspark.score(edges, previous, previous, **options)
        commspark.local_centrality(edges, **options).collect()
        apart = edges.where("int(src) % 2 = int(dst) % 2")
        options["local_edge_limit"] = 300
        with commspark.detect(apart, algorithm="lci", hierarchy=True, **options) as result:
            result.report(tmp_path / "report.html")
    plans = [q.physicalPlanDescription() for at, q in executed(spark).items() if at not in before]
    assert sum("Join" in plan for plan in plans) > (1 if call == "integer labels" else 5)
    assert not [plan for plan in plans if "BroadcastExchange" in plan]


@pytest.mark.slow
def test_every_query_has_a_description(spark):
    table = planted().astype(str)
    edges, previous = spark.createDataFrame(table), commspark.detect(table)
    before = executed(spark)
    with commspark.detect(edges, initial=previous, local_edge_limit=500, blocks=2, effort="fast"):
        texts = [q.description() for at, q in executed(spark).items() if at not in before]
    assert len(texts) > 10 and all(text.startswith("commspark: ") for text in texts)
