"""The ways in which messages travel change what a job costs, and hardly or never its result."""

import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import commspark
from commspark.spark.graph import level
from commspark.spark.runtime import dataflow, messages, relay
from commspark.spark.runtime.dataflow import zips_unions
from commspark.spark.runtime.messages import Block, Topic
from tests.oracles import check, frame, graph_of, labels_of, planted

UNCLEAR = frame(nx.gnm_random_graph(300, 900, seed=2)).assign(weight=lambda t: 1 + t["src"] % 7 / 3)
NOTES = Topic("notes", [("sender", "i4"), ("value", "f8"), ("flag", "?")])


def sent(kind, blocks, seed, most):
    rng, batches = np.random.default_rng(seed), []
    for index in range(blocks):
        block, count = kind(index, blocks, {}), rng.integers(most // 2, most + 1)
        notes = NOTES.of(value=rng.random(count), sender=index, flag=True)
        block.send(NOTES, rng.integers(blocks, size=count), notes)
        batches += block.outgoing()
    return batches


def received(blocks, batches):
    inboxes = messages.sort_messages(list(batches))
    return {index: Block(index, blocks, own).get(NOTES).tobytes() for index, own in inboxes.items()}


@settings(max_examples=25, derandomize=True, deadline=None)
@given(st.integers(1, 30), st.integers(0, 99), st.sampled_from([1, 40, 3000]))
def test_relays_deliver_the_same_records_in_the_same_order(blocks, seed, most):
    relayed = relay.forward(blocks, sent(relay.Relaying, blocks, seed, most))
    assert received(blocks, relayed) == received(blocks, sent(Block, blocks, seed, most))


def test_relayed_messages_do_not_grow_as_the_square_of_the_blocks():
    def rows(blocks):
        first = sent(relay.Relaying, blocks, 0, 2 * blocks)
        return sum(map(len, first)) + sum(map(len, relay.forward(blocks, first)))

    assert rows(400) < 9 * rows(100) < 9 * sum(map(len, sent(Block, 100, 0, 200)))


@pytest.mark.slow
@pytest.mark.portable
def test_relays_and_tables_left_in_place_change_no_label(on_spark, monkeypatch):
    expected = labels_of(on_spark(UNCLEAR, 800))
    monkeypatch.setattr(dataflow, "_WORTH_LEAVING_IN_PLACE", 0)
    monkeypatch.setattr(relay, "pays", lambda blocks, records: records > 800)
    assert labels_of(on_spark(UNCLEAR, 800)) == expected


def test_a_table_that_every_round_uses_is_shuffled_once(spark, monkeypatch):
    if not zips_unions(spark):
        pytest.skip("this Spark shuffles every union")
    monkeypatch.setattr(dataflow, "_WORTH_LEAVING_IN_PLACE", 0)
    runtime = dataflow.Runtime(spark, None)
    runtime.blocks = 2
    table = runtime.store_step(
        "",
        lambda: runtime.post(
            lambda block: block.send_to_self(NOTES, NOTES.of(value=[1], sender=0, flag=0))
        ),
    )
    chain = runtime.chain("", 5000)
    for _ in range(3):
        chain.do(lambda block: block.send_to_self(NOTES, block.get(NOTES)), table).exchange()
    notes = chain.lazy().frame()
    assert len(notes.collect()) == 1
    plan = notes._jdf.queryExecution().executedPlan().toString().split("Initial Plan")[0]
    runtime.release()
    assert (plan.count("ReusedExchange"), plan.count("- Exchange")) == (2, 3)


def test_moves_on_rounded_weights_find_the_communities_and_the_score_is_exact(
    on_spark, monkeypatch
):
    monkeypatch.setattr(level, "_EDGES_WORTH_ROUNDING", 0)
    edges = planted(weighted=True).assign(weight=lambda t: t["weight"] * 1e-30)
    result = on_spark(edges)
    check(result, graph_of(edges))
    assert result.modularity > 0.999 * commspark.detect(edges).modularity
