"""The laws on fixed seeds. ``python -m tests.laws`` checks them on fresh ones."""

import itertools
from collections import Counter

import pytest

from commspark.options import SPECS
from tests.laws import laws
from tests.laws.draw import DRAWN_ELSEWHERE, OPTIONS, draw, options_of
from tests.laws.engines import Engine

slow = pytest.mark.slow
_IN_A_BATCH = 50


def test_every_option_is_drawn_or_has_a_reason_not_to_be():
    assert sorted([*OPTIONS, *DRAWN_ELSEWHERE]) == sorted(SPECS)


@pytest.mark.parametrize(
    "first",
    [*range(0, 200, _IN_A_BATCH)]
    + [pytest.param(first, marks=slow) for first in range(200, 2000, _IN_A_BATCH)],
)
def test_the_laws_hold_on_one_node(first, tmp_path, pytestconfig):
    engine, passed = Engine(tmp_path, thorough=pytestconfig.getoption("--slow")), Counter()
    for seed in range(first, first + _IN_A_BATCH):
        laws.check(engine, draw(seed, on_spark=False), passed)
    assert all(passed[number] for number, law in laws.LAWS.items() if law.chances[0])


@pytest.mark.parametrize(
    ("wanted", "share", "numbers"),
    [
        ({"hierarchy": True, "directed": True}, 0.6, (9, 1, 2, 5)),
        ({"objective": "cpm", "resolution": 0.1}, 0.6, (9, 1, 5)),
        ({"by": "tenant", "min_community_size": 3}, 9, (9, 1, 8)),
    ],
    ids=str,
)
def test_a_few_laws_hold_on_spark(wanted, share, numbers, spark, tmp_path):
    """The case is the first with these options, and the limit is a share of its pairs."""
    seeds = (s for s in itertools.count() if wanted.items() <= options_of(s).options.items())
    case, passed = draw(next(seeds), on_spark=True).given(effort="fast"), Counter()
    case = case.given(local_edge_limit=int(share * len(case.rows.drop_duplicates(["src", "dst"]))))
    laws.check(Engine(tmp_path, spark), case, passed, numbers)
    assert all(passed[number] for number in numbers)


@slow
@pytest.mark.parametrize("seed", range(30))
def test_the_laws_hold_on_spark(seed, spark, tmp_path):
    laws.check(Engine(tmp_path, spark), draw(seed, on_spark=True), Counter())


@slow
@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("on_spark", [False, True])
def test_the_laws_hold_on_large_graphs(seed, on_spark, tmp_path, request):
    engine = Engine(tmp_path, request.getfixturevalue("spark") if on_spark else None)
    laws.check(engine, draw(seed, on_spark, large=True), Counter())
