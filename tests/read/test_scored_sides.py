"""Scored pairs between two sides give what the same pairs give with prefixed ids."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import commspark
from commspark import InputError
from tests.oracles import rows_of

KIND = {"bipartite": True, "threshold": 0.5}


def scored_pairs():
    """Twelve entities with three records on each side. Both sides number theirs from 10."""
    random = np.random.default_rng(1)
    left, right = (10 + random.permutation(36).reshape(12, 3) for _ in "lr")
    rows = [(a, b, random.uniform(0.7, 1)) for x, y in zip(left, right) for a in x for b in y]
    rows += [(a, b, random.uniform(0, 0.3)) for x, y in zip(left, right[1:]) for a in x for b in y]
    rows += [(left[at][0], right[at + 1][0], 0.6) for at in range(11)]  # false matches
    rows += [(left[0][0], 99, 0.5), (99, right[0][0], 0.1)]  # a tie, and a record that stays alone
    return pd.DataFrame(rows, columns=["src", "dst", "weight"])


PAIRS = scored_pairs()
PREFIXED = PAIRS.assign(**{end: f"{end}:" + PAIRS[end].map(str) for end in ("src", "dst")})


def prefixed(table):
    table = rows_of(table)
    return table.assign(id=table["side"] + ":" + table["id"].map(str)).drop(columns="side")


def sets_of(membership):
    return set(membership.groupby("community")["id"].agg(frozenset))


@pytest.fixture(
    params=["local", "blocks", pytest.param("driver", marks=pytest.mark.slow)],
)
def detect(request):
    """On "driver", Spark merges the repeated rows, and the graph then fits the limit."""
    if request.param == "local":
        return commspark.detect
    limit = len(PAIRS) - 5 if request.param == "driver" else 100
    return lambda edges, **options: request.getfixturevalue("on_spark")(edges, limit, **options)


def test_the_sides_only_keep_the_ids_apart(detect, tmp_path):
    plain, found = commspark.detect(PREFIXED, threshold=0.5), detect(PAIRS, **KIND)
    assert sets_of(prefixed(found.membership)) == sets_of(plain.membership)
    assert found.summary["communities"] == 13 and found.summary["bipartite"]
    for name in ("vertices", "edges", "total_weight", "negative_weight", "quality", "modularity"):
        assert found.summary[name] == pytest.approx(plain.summary[name])
    found.export(tmp_path / "graph.graphml")
    graph = nx.read_graphml(tmp_path / "graph.graphml")
    assert set(map(frozenset, graph.edges)) == set(map(frozenset, PREFIXED.to_numpy()[:, :2]))


@pytest.mark.parametrize(
    "detect", ["local", pytest.param("blocks", marks=pytest.mark.slow)], indirect=True
)
def test_a_night_keeps_the_ids_and_the_tables_are_those_of_prefixed_ids(detect, tmp_path):
    first = commspark.detect(PAIRS[3:], **KIND).membership.eval("community = 50 - community")
    found = detect(PAIRS, **KIND, initial=first)
    plain = commspark.detect(PREFIXED, threshold=0.5, initial=prefixed(first))
    for name in ("membership", "affinities", "communities", "community_graph", "changes"):
        table, expected = rows_of(getattr(found, name)), getattr(plain, name)
        table = prefixed(table) if "side" in table else table
        table, expected = (x.sort_values(list(x)[:2], ignore_index=True) for x in (table, expected))
        pd.testing.assert_frame_equal(table, expected, check_dtype=False)
    found.report(tmp_path / "page.html")
    assert "dst:" in (tmp_path / "page.html").read_text()


@pytest.mark.parametrize("engine", ["local", pytest.param("spark", marks=pytest.mark.slow)])
@pytest.mark.parametrize("by", [None, "day"])
def test_the_scores_are_those_of_prefixed_ids(request, engine, by):
    sided, plain = PAIRS, PREFIXED
    if by:
        sided, plain = (pd.concat([x.assign(day=1), x[:40].assign(day=2)]) for x in (sided, plain))
    options = {"by": by, "signed": True}
    sided, plain = (x.assign(weight=x["weight"] - 0.45) for x in (sided, plain))
    expected = commspark.score(plain, commspark.detect(plain, **options), **options)
    if engine == "spark":
        sided = request.getfixturevalue("spark").createDataFrame(sided)
        options |= {"local_edge_limit": 100, "blocks": 2, **request.getfixturevalue("scratch")}
    with commspark.detect(sided, bipartite=True, **options) as found:
        assert commspark.score(sided, found, bipartite=True, **options) == pytest.approx(expected)


def test_directions_are_still_refused_with_signs():
    with pytest.raises(InputError, match="directed is for modularity, not threshold"):
        commspark.detect(PAIRS, directed=True, threshold=0.5)
    with pytest.raises(InputError, match="bipartite is for modularity, not the objective cpm"):
        commspark.detect(PAIRS, bipartite=True, objective="cpm", resolution=0.1)
