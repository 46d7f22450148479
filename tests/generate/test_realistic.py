"""The generated tables that are shaped like those of users."""

import uuid

import pandas as pd
import pytest

from commspark import generate
from commspark.cli import main
from tests.oracles import generated


def inside(edges, truth):
    community = truth.set_index("id")["community"]
    return edges["src"].map(community) == edges["dst"].map(community)


@pytest.mark.parametrize("shape", ["plain", "payments", "identities", "follows"])
def test_the_command_writes_each_with_its_truth(shape, tmp_path):
    edges, truth = tmp_path / "edges.parquet", tmp_path / "truth.parquet"
    assert main(f"generate {shape} --rows 2e4 --seed 3 -o {edges} --truth {truth}".split()) == 0
    expected = generated(getattr(generate, shape)(20_000, seed=3))
    for path, table in zip((edges, truth), expected):
        pd.testing.assert_frame_equal(pd.read_parquet(path), table)
    assert len(expected[0]) == pytest.approx(20_000, rel=0.02)
    assert {*expected[0]["src"], *expected[0]["dst"]} <= set(expected[1]["id"])


def test_payments_have_uuids_and_amounts_that_say_nothing():
    edges, truth = generated(generate.payments(100_000))
    assert all(str(uuid.UUID(name)) == name for name in truth["id"]) and truth["id"].is_unique
    assert inside(edges, truth).mean() == pytest.approx(0.6, abs=0.02)
    means = edges["weight"].groupby(inside(edges, truth)).mean()
    assert means[True] == pytest.approx(means[False], rel=0.05)


def test_identities_have_small_groups_repeats_and_false_matches():
    edges, truth = generated(generate.identities(100_000))
    true = inside(edges, truth)
    assert truth["community"].value_counts().between(2, 12).all()
    assert true.mean() == pytest.approx(0.97, abs=0.005) and edges.duplicated(["src", "dst"]).any()
    assert edges["weight"][true].between(0.7, 1).all()
    assert edges["weight"][~true].between(0.3, 0.8).all()


def test_follows_has_hubs():
    degrees = generate.follows(100_000).edges().to_pandas()["src"].value_counts()
    assert degrees.max() > 100 * degrees.median()
