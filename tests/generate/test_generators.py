"""The generated graphs have the degrees, sizes and mixing that were asked for."""

import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from commspark import InputError
from commspark.generate import configuration_model, girvan_newman, lfr, ring_of_cliques


class Realised:
    def __init__(self, generated):
        edges = generated.edges()
        self.src, self.dst = (edges[name].to_numpy() for name in ("src", "dst"))
        self.community = generated.truth["community"].to_numpy()
        self.sizes = np.bincount(self.community)
        n = len(self.community)
        ends = np.concatenate([self.src, self.dst])
        leaves = self.community[self.src] != self.community[self.dst]
        self.degree = np.bincount(ends, minlength=n)
        self.outer = np.bincount(ends, np.tile(leaves, 2), minlength=n)
        self.mixing = self.outer.sum() / max(1, self.degree.sum())
        pairs = np.minimum(self.src, self.dst) * n + np.maximum(self.src, self.dst)
        self.simple = len(np.unique(pairs)) == len(pairs) and (self.src != self.dst).all()


def fitted_exponent(values, low, high):
    """The maximum-likelihood exponent of a discrete power law between low and high."""
    mean_log = np.log(values[(values >= low) & (values <= high)]).mean()
    support, exponents = np.arange(low, high + 1.0), np.arange(0, 5, 0.01)
    return max(exponents, key=lambda e: -e * mean_log - np.log((support**-e).sum()))


@pytest.mark.parametrize("mixing", [0, 0.1, 0.4, 0.8, 1])
def test_lfr_has_the_degrees_sizes_and_mixing_asked_for(mixing):
    graph = Realised(
        lfr(2000, mean_degree=15, max_degree=50, mixing=mixing, min_community=20, max_community=100)
    )
    assert graph.simple
    assert graph.degree.mean() == pytest.approx(15, rel=0.02)
    assert 45 <= graph.degree.max() <= 50
    assert graph.sizes.sum() == 2000 and graph.sizes.min() >= 20 and graph.sizes.max() <= 100
    assert graph.mixing == pytest.approx(mixing, abs=0.01)
    assert np.quantile(abs(graph.outer - mixing * graph.degree), 0.95) <= 1


@pytest.mark.parametrize(("degrees", "sizes"), [(2, 1), (3, 2)])
def test_lfr_follows_both_power_laws(degrees, sizes):
    shape = {"mean_degree": 8, "max_degree": 30, "min_community": 10, "max_community": 100}
    graph = Realised(lfr(60_000, degree_exponent=degrees, size_exponent=sizes, **shape))
    assert fitted_exponent(graph.degree, 7, 29) == pytest.approx(degrees, abs=0.1)
    assert fitted_exponent(graph.sizes, 10, 100) == pytest.approx(sizes, abs=0.15)


def test_many_small_batches_make_as_good_a_graph(monkeypatch):
    whole = Realised(lfr(5000))
    monkeypatch.setattr(configuration_model, "BATCH_EDGES", 1000)
    generated = lfr(5000, max_community=1000)
    graph = Realised(generated)
    assert max(len(batch) for batch in generated.batches()) < len(graph.src) / 5
    assert graph.simple
    assert abs(graph.degree - whole.degree).sum() < 20
    assert graph.mixing == pytest.approx(0.4, abs=0.01)


def test_the_seed_decides_the_graph():
    generated = lfr(500, seed=-3)
    assert generated.edges() == generated.edges() == lfr(500, seed=-3).edges()
    assert generated.edges() != lfr(500, seed=3).edges()


def test_whole_floats_and_numpys_integers_give_the_same_graph():
    assert (
        lfr(5e2, max_degree=60.0, seed=np.int64(3)).edges()
        == lfr(500, max_degree=60, seed=3).edges()
    )
    assert ring_of_cliques(4.0, np.int8(100)).edges() == ring_of_cliques(4, 100).edges()


@pytest.mark.parametrize("generated", [lfr(2000), girvan_newman(20), ring_of_cliques(200)])
def test_ids_do_not_betray_the_communities(generated):
    community = generated.truth["community"].to_numpy()
    by_chance = ((np.bincount(community) / len(community)) ** 2).sum()
    assert (community[1:] == community[:-1]).mean() < by_chance + 0.03


def test_the_hub_is_one_more_vertex_in_its_own_community():
    graph = Realised(lfr(1000, hub_degree=700))
    hub = graph.degree.argmax()
    assert graph.simple and len(graph.degree) == 1001
    assert graph.degree[hub] == 700 and graph.sizes[graph.community[hub]] == 1


@pytest.mark.parametrize("mixing", [0, 0.25, 0.3, 0.5, 0.75])
def test_girvan_newman_has_four_groups_of_32_with_degree_16(mixing):
    graph = Realised(girvan_newman(mixing=mixing))
    assert graph.simple and graph.sizes.tolist() == [32] * 4
    assert (graph.degree == 16).all()
    assert graph.mixing == pytest.approx(mixing, abs=0.01)


@pytest.mark.parametrize(("cliques", "size"), [(10, 3), (2, 2), (6, 5)])
def test_the_ring_is_that_of_networkx(cliques, size):
    graph = Realised(ring_of_cliques(cliques, size))
    ours = nx.Graph(zip(graph.src, graph.dst))
    assert graph.simple and nx.is_isomorphic(ours, nx.ring_of_cliques(cliques, size))
    assert graph.outer.sum() == 2 * cliques and graph.sizes.tolist() == [size] * cliques


def test_degrees_that_the_communities_cannot_hold_get_a_warning(caplog):
    lfr(500, mixing=0, max_degree=40, min_community=5, max_community=41, size_exponent=4).edges()
    assert "edges fit" in caplog.text


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: lfr(mixing=1.5), "mixing is 1.5"),
        (lambda: lfr(mean_degree=float("nan")), "mean_degree is nan"),
        (lambda: lfr(1000.5), "vertices is 1000.5. It must be a whole number"),
        (lambda: lfr(max_community="90"), "max_community is '90'"),
        (lambda: lfr(seed=None), "seed is None"),
        (lambda: girvan_newman(degree=2.5), "degree is 2.5"),
        (lambda: lfr(max_degree=10), "max_degree is 10"),
        (lambda: lfr(max_degree=500, max_community=100), "does not fit"),
        (lambda: lfr(mean_degree=2, max_degree=500), "mean degree is at least"),
        (
            lambda: lfr(100, min_community=60, max_community=70),
            "cannot be divided.* raise max_community",
        ),
        (lambda: lfr(100, hub_degree=101), "hub_degree is 101"),
        (lambda: girvan_newman(degree=60), "too few vertices"),
        (lambda: ring_of_cliques(1), "cliques is 1"),
    ],
)
def test_impossible_parameters_are_refused(make, message):
    with pytest.raises(InputError, match=message):
        make()


@settings(derandomize=True, deadline=None, max_examples=150)
@given(st.integers(4, 300), st.floats(1, 30), st.floats(0, 1), st.integers(0, 9))
def test_any_small_lfr_is_simple_or_refused(vertices, mean_degree, mixing, seed):
    try:
        generated = lfr(vertices, mean_degree=mean_degree, mixing=mixing, seed=seed)
    except InputError:
        return
    graph = Realised(generated)
    assert graph.simple and len(graph.degree) == vertices
