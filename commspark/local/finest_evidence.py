"""The evidence for splitting subgraphs under ``resolution="finest"``, and for merging again.

A split is judged from the subgraph's own edges. Its evidence is that of ``core.evidence``, in nats
rather than nats for each edge, so that a small community counts in a large subgraph. Most subgraphs
are tiny, which calls for three changes.

* In a small, dense subgraph, the pairs without an edge say as much as the edges. So a third model
  is tried, in which each pair has at most one edge.
* A split also pays for a density: ln(1 + edges / communities) for each community but one.
* The saving on the weights comes from Hoeffding's bound (1963). That needs only their variance and
  range. It too pays for what it fits, the two mean weights, with ln(1 + edges).

Merges are judged on the graph with a vertex for each community. The *closeness* of two communities
is the weight between them, over the weight that chance would give them if they were a graph of
their own. It is near 1 for two halves of one random community.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from commspark.core import evidence
from commspark.core.evidence import ln_factorial
from commspark.kernels.arrays import largest_of_each, sums
from commspark.kernels.graph import Graph
from commspark.local.evidence_core import Core, CoreSizes, EvidenceTerms, sums_for_evidence
from commspark.local.partition import Totals

# A subgraph with so few edges can prove little, so it is also split at a *bottleneck*: a cut with
# under a sixth of the weight that chance would send across it.
_FEW_EDGES, _BOTTLENECK = 50, 1 / 6
# The nats that one community must save to be split off. Many are tried, so 0 would be too few.
_STANDS_OUT = 10

_GROWN_TOGETHER, _DOUBTFUL = 0.6, 1 / 3  # the closeness for ``grown_together`` and ``in_doubt``
TIGHT = 0.7
"""``in_doubt`` applies only if a subgraph's non-leaky communities keep over this share inside."""


class SplitScores(NamedTuple):
    """How well the edges support a split. Each field has an entry for each subgraph."""

    nats: np.ndarray  # or minus infinity, where the subgraph's core is one community
    uniform_nats: np.ndarray  # with one density for all communities, to compare resolutions by
    on_weights: np.ndarray  # the saving on the weights, for each edge
    is_bottleneck: np.ndarray
    suggested_resolution: np.ndarray  # or NaN


class SplitScorer(NamedTuple):
    """Scores splits of many subgraphs, from what it has measured of their cores."""

    sizes: CoreSizes
    self_loops: np.ndarray  # the share of the edges that chance would make self-loops
    spread: tuple[np.ndarray, ...]  # the variance, maximum and -minimum of weight / mean - 1

    @classmethod
    def of(cls, core: Core, subgraphs: np.ndarray) -> SplitScorer:
        """Measure the cores. ``subgraphs`` has each vertex's, rising, and each needs an edge."""
        count = int(subgraphs[-1]) + 1
        sizes, graph = CoreSizes.of(core, subgraphs, count), core.by_weight
        alone = sums_for_evidence(core.own_totals()[1])
        self_loops = sums(
            subgraphs, evidence.inside_and_expected(sizes.edges[subgraphs], *alone)[1], count
        )
        if not len(graph.weights):
            return cls(sizes, self_loops, ())
        bounds = graph.indptr[np.searchsorted(subgraphs, np.arange(count + 1))]
        excess = graph.weights * np.repeat(sizes.edges / sizes.weight, np.diff(bounds)) - 1
        if core.dictated is not None:
            excess[np.repeat(core.dictated, np.diff(graph.indptr))] = 0
            excess[core.dictated[graph.targets]] = 0
        high, low = (way.reduceat(excess, bounds[:-1]) for way in (np.maximum, np.minimum))
        variance = np.add.reduceat(np.square(excess, out=excess), bounds[:-1]) / (2 * sizes.edges)
        return cls(sizes, self_loops, (variance, high, -low))

    @property
    def is_weighted(self) -> np.ndarray:
        """A flag for each subgraph: whether its edges differ in weight by more than rounding."""
        return self.spread[0] > 1e-18 if self.spread else np.zeros(len(self.self_loops), np.bool_)

    def score(self, subgraphs: np.ndarray, in_core: tuple[Totals, Totals]) -> SplitScores:
        """Score the splits, given each community's subgraph and its totals in the core."""
        found = self.sizes.evidence_terms(subgraphs, in_core)
        m, size = self.sizes.edges, in_core[1].size
        q, p, count = found.edges_inside, found.edges_chance, found.communities
        on_weights = self._saving_on_weights(q, found.inside - q)
        rest = m * on_weights - found.cost
        rest[count < 2] = -np.inf
        uniform = m * evidence.saving_on_edges(q, p, -np.inf)
        best = np.maximum(
            m * evidence.saving_on_edges(q, p, found.own_densities),
            self._saving_on_pairs(found, sums(subgraphs, size * (size - 1) / 2, len(m))),
        )
        nats = best + rest - (count - 1) * np.log1p(m / np.maximum(count, 1))
        nats -= np.minimum(m * on_weights, np.log1p(m))
        is_narrow = 1 - found.inside < _BOTTLENECK * (1 - found.chance)
        suggested = evidence.resolution_suggested_by(found.inside, found.chance)
        is_narrow &= (count > 1) & (m <= _FEW_EDGES)
        return SplitScores(nats, uniform + rest, on_weights, is_narrow, suggested)

    def _saving_on_pairs(self, found: EvidenceTerms, inside: np.ndarray) -> np.ndarray:
        """Return the nats that the third model saves. ``inside`` counts pairs in one community."""
        (n, m, _), q = self.sizes, found.edges_inside
        pairs = n * (n - 1) / 2
        with np.errstate(all="ignore"):
            by_degree = (found.edges_chance - self.self_loops) / (1 - self.self_loops)
            p = np.maximum(by_degree, inside / pairs)
        saved = 0.0
        for possible, edges, expected in (
            (inside, m * q, m * p),
            (pairs - inside, m - m * q, m - m * p),
        ):
            saved = (
                saved + _kl_term(edges, expected) + _kl_term(possible - edges, possible - expected)
            )
        return np.where(q > p, saved, 0.0)

    def _saving_on_weights(self, q: np.ndarray, surplus: np.ndarray) -> np.ndarray:
        """Return the nats that the weights save for each edge.

        ``q`` is the share of edges inside communities, and ``q + surplus`` the share of weight.
        """
        if not self.spread:
            return np.zeros(len(q))
        variance, high, low = self.spread

        def rate(reach: np.ndarray, mean: np.ndarray) -> np.ndarray:
            usual = variance / (variance + reach**2)
            needed = np.minimum(usual + reach * mean / (variance + reach**2), 1)
            return _kl_term(needed, usual) + _kl_term(1 - needed, 1 - usual)

        with np.errstate(all="ignore"):
            saved = q * rate(high, surplus / q) + (1 - q) * rate(low, surplus / (1 - q))
        is_defined = self.is_weighted & (surplus > 1e-9) & (q > 1e-12) & (q < 1 - 1e-12)
        return np.where(is_defined, saved, 0.0)


def saving_if_split_off(vertices: Any, edges: Any, by_count: Totals) -> np.ndarray:
    """Return the nats that each community saves if it alone is split off, or 0 if too few.

    This finds a ring in a subgraph that has no other communities. ``vertices`` and ``edges`` are
    the counts in the core of each community's subgraph.
    """
    size, share = by_count.size, by_count.volume / (2 * edges)
    q, p = evidence.inside_and_expected(edges, *sums_for_evidence(by_count))
    rest, between = (1 - 2 * share + q, 1 - 2 * share + p), (2 * (share - q), 2 * (share - p))
    saved = (
        edges * (_kl_term(q, p) + _kl_term(*rest) + _kl_term(*between)) - np.log1p(edges * q) / 2
    )
    orders = ln_factorial(size) + ln_factorial(vertices - size)
    nats = saved - evidence.cost_of_labels(vertices, 2, orders)
    return np.where((q > p) & (size > 0) & (size < vertices) & (nats > _STANDS_OUT), nats, 0.0)


def _kl_term(q: np.ndarray, p: np.ndarray) -> np.ndarray:
    """Return q ln(q/p), a term of a Kullback-Leibler divergence. It is 0 where q or p is."""
    with np.errstate(all="ignore"):
        return np.where((q > 1e-15) & (p > 0), q * np.log(q / p), 0.0)


class Neighbours(NamedTuple):
    """The communities that a graph's arcs may lead to, starting with the graph's own vertices."""

    label: np.ndarray
    inner: np.ndarray  # the weight inside
    size: np.ndarray

    @classmethod
    def of(cls, graph: Graph) -> Neighbours:
        return cls(np.arange(graph.n), graph.loops, graph.size)


def grown_together(graph: Graph, known: Neighbours, cap: float) -> np.ndarray:
    """Return each community's label, or that of a neighbour which it has grown together with."""
    return _partners(graph, known, _GROWN_TOGETHER, cap)


def is_leaky(graph: Graph) -> np.ndarray:
    """Flag the communities that have most of their weight outside."""
    return 4 * graph.loops < graph.degree


def in_doubt(graph: Graph, known: Neighbours, leaky: np.ndarray) -> np.ndarray:
    """Return a label for each community, shared by those that may be fragments of a larger one.

    A resolution that suits a subgraph's many tight communities cuts up a large one. Few of its
    fragments are close to each other, and many are leaky. All the ``leaky`` get the label -1. What
    is connected and has one label becomes one subgraph, whose own edges then decide.
    """
    return np.where(leaky, -1, _partners(graph, known, _DOUBTFUL, np.inf))


def _partners(graph: Graph, known: Neighbours, min_closeness: float, cap: float) -> np.ndarray:
    """Return the label of each community's partner, or its own label if it has none.

    The partner is the most heavily linked of the neighbours that have more weight inside, are
    closer than ``min_closeness``, and would fit under ``cap`` with the community.
    """
    (label, inner, size), own, other = known, graph.sources(), graph.targets
    link = graph.arc_weights()
    closeness = link / (2 * inner[own] + link) + link / (2 * inner[other] + link)
    is_larger = inner[other] > inner[own] * (1 + 1e-9)
    is_larger |= (inner[other] >= inner[own] * (1 - 1e-9)) & (label[other] < label[own])
    arcs = np.flatnonzero(
        (closeness > min_closeness + 1e-9) & is_larger & (size[own] + size[other] <= cap)
    )
    arcs = arcs[largest_of_each(own[arcs], link[arcs].astype(np.float32))]
    found = label[: graph.n].copy()
    found[own[arcs]] = label[other[arcs]]
    return found
