"""The *evidence* for a partition: how much more briefly the graph can be described with it.

The edges are seen as drawn from a planted partition (Newman 2016; Zhang and Peixoto 2020). Let q be
the share of the m edges that lie inside communities, and p the share that chance would put there:
the sum of the communities' squared shares of the edges' ends or, with directions, of the products
of their outgoing and incoming shares. Self-loops say nothing of communities, and are left out. A
pair that is linked both ways is one edge. With n vertices in B communities of sizes n_c, in nats:

    saving   = m [q ln(q/p) + (1 - q) ln((1 - q)/(1 - p))]  +  the saving on the weights
    cost     = ln n! - sum(ln n_c!) + ln C(n - 1, B - 1) - ln B!
    evidence = (saving - cost) / m

That gives all communities one density. Where it saves more, each has its own instead, at the cost
of half the logarithm of its edges. If q_c and p_c are its parts of q and p, q ln(q/p) becomes

    sum(q_c ln(q_c/p_c) - ln(1 + m q_c) / 2m)

Weights are not counted as so many edges, or a search that merely gathers the heavy ones of a random
graph would seem to find communities. They save only what it would take to pick, from this graph's
weights, a set as heavy as the one inside and a set as light as the one outside (Cramér's rate).

All of this is measured on the *core* of the graph. A vertex is *dictated* if one edge has nearly
all its weight, as with a leaf, or if its self-loop has. Its community is then in no doubt, so it
proves nothing and should pay for no label. The core lacks those vertices and their edges, and also
the vertices that have no other edge. So stars, separate pairs and a lone heavy edge do not count.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from commspark.core.metrics import adjusted_rand_index
from commspark.kernels.arrays import factorize
from commspark.kernels.weights import saving, surplus_inside

WEAK_EVIDENCE = 0.01
"""Evidence under this many nats for each edge is weak. Random graphs stay below it."""
SUSPECT_RESOLUTION = 5
"""A partition that suggests a resolution above this has probably merged true communities.

A few dozen clear communities suggest up to this much, and resolution 1 merges none of them.
"""
DICTATING = 0.99
"""An edge with this share of a vertex's weight dictates the vertex's community."""
LARGE_SHARE = 0.01
"""A component with a smaller share of the volume does not count towards ``n_communities``."""


class CoreStats(NamedTuple):
    """What the evidence needs to know of the input's core."""

    total_weight: float
    loop_weight: float
    edges: int  # without self-loops
    weights: np.ndarray | None  # a ``kernels.weights.histogram``
    scale: float = 1.0  # see :func:`resolution_scale`

    @property
    def is_weighted(self) -> bool:
        """Whether the edges differ in weight by more than rounding."""
        return self.weights is not None and self.weights[:, 2].sum() > 1e-18 * self.edges


def resolution_scale(whole_weight: Any, core_weight: Any, growth: Any, vertices: Any) -> Any:
    """Return the resolution that does in the whole graph what resolution 1 does in its core.

    Modularity charges for the product of two volumes, over the total weight. ``growth`` is the sum,
    over the core's vertices, of the logarithm of the factor by which their whole degree is larger.
    """
    with np.errstate(all="ignore"):
        scale = np.divide(whole_weight, core_weight) * np.exp(np.divide(-2 * growth, vertices))
    return np.where(vertices > 0, scale, 1.0)[()]


def inside_and_expected(
    total: Any, inner: np.ndarray, volume: np.ndarray, outgoing: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """Return each community's terms of q and of p. ``inner`` is twice the weight inside it."""
    share = volume / (2 * total)
    leaving = share if outgoing is None else outgoing / total
    return inner / (2 * total), leaving * (2 * share - leaving)


class PartitionStats(NamedTuple):
    """Sums over a partition's communities. The sums of disjoint sets of them can be added."""

    sizes: Counter[int]  # how many communities have each size
    core_sizes: Counter[int]  # the same, counting only the members that are in the core
    inside: float = 0.0  # q, by weight and with self-loops
    chance: float = 0.0  # p, by weight and with self-loops
    edges_inside: float = 0.0  # q, by the count of edges
    edges_chance: float = 0.0  # p, by the count of edges
    own_densities: float = 0.0  # the sum of :func:`saving_at_own_density`
    large: float = 0.0  # how many communities have at least LARGE_SHARE of the volume

    @classmethod
    def of(
        cls,
        core: CoreStats,
        size: np.ndarray,
        core_size: np.ndarray,
        by_weight: Sequence[np.ndarray],
        by_count: Sequence[np.ndarray],
    ) -> PartitionStats:
        """Sum up the communities, given arrays with an entry for each.

        ``by_weight`` and ``by_count`` each hold their inner and total volume in the core and, where
        edges have directions, their outgoing volume.
        """
        inside, chance = inside_and_expected(core.total_weight or 1.0, *by_weight)
        large = by_weight[1] / (2 * core.total_weight or 1.0) >= LARGE_SHARE
        of_edges = inside_and_expected(edges := core.edges or 1, *by_count)
        terms = inside, chance, *of_edges, saving_at_own_density(*of_edges, edges), large
        sizes = _count_sizes(size), _count_sizes(core_size[core_size > 0])
        return cls(*sizes, *(float(term.sum()) for term in terms))

    @classmethod
    def empty(cls) -> PartitionStats:
        return cls(Counter(), Counter())

    def plus(self, other: PartitionStats) -> PartitionStats:
        sizes = self.sizes + other.sizes, self.core_sizes + other.core_sizes
        return PartitionStats(*sizes, *map(float.__add__, self[2:], other[2:]))

    @property
    def communities(self) -> int:
        return sum(self.sizes.values())

    @property
    def median_size(self) -> float:
        sizes = sorted(self.sizes)
        ends, count = np.cumsum([self.sizes[size] for size in sizes]), self.communities
        middle = np.searchsorted(ends, [(count - 1) // 2, count // 2], side="right")
        return float(np.mean([sizes[at] for at in middle])) if count else math.nan

    def agreement_with(self, coarser: PartitionStats) -> float:
        """Return the adjusted Rand index with a partition that only merges these communities."""
        if self.sizes == coarser.sizes:
            return 1.0
        return adjusted_rand_index(self.sizes, coarser.sizes, self.sizes)


def _count_sizes(sizes: np.ndarray) -> Counter[int]:
    distinct, counts = np.unique(sizes.astype(np.int64), return_counts=True)
    return Counter(dict(zip(distinct.tolist(), counts.tolist())))


class Evidence(NamedTuple):
    """How well the graph supports a partition."""

    stats: PartitionStats
    core_stats: CoreStats

    @property
    def per_edge(self) -> float:
        """The evidence, in nats for each edge."""
        return self._evidence(self.stats.own_densities)

    @property
    def nats(self) -> float:
        """The nats that the partition saves in all, or 0 if it saves nothing."""
        return max(self.per_edge, 0.0) * self.core_stats.edges

    @property
    def uniform_per_edge(self) -> float:
        """The evidence with one density for all communities.

        That is the model behind modularity, so this is the figure by which to compare resolutions.
        """
        return self._evidence(-math.inf)

    def _evidence(self, own_densities: float) -> float:
        stats, m = self.stats, self.core_stats.edges
        if not m:
            return 0.0
        sizes = stats.core_sizes
        ln_orders = math.fsum(count * math.lgamma(size + 1) for size, count in sizes.items())
        vertices = sum(size * count for size, count in sizes.items())
        cost = cost_of_labels(vertices, sum(sizes.values()), ln_orders)
        on_edges = saving_on_edges(stats.edges_inside, stats.edges_chance, own_densities)
        return float(on_edges + saving_on_weights(*self) - cost / m)

    @property
    def suggested_resolution(self) -> float | None:
        """The resolution for the whole graph that best fits this partition, if there is one."""
        suggested = float(resolution_suggested_by(self.stats.inside, self.stats.chance))
        is_defined = self.core_stats.edges and not math.isnan(suggested)
        return suggested * self.core_stats.scale if is_defined else None


# The next five functions take numbers, or arrays with an entry for each of many graphs.


def resolution_suggested_by(q: Any, p: Any) -> Any:
    """Return the resolution at which modularity is the partition's likelihood (Newman 2016).

    It is NaN unless 0 < p < q < 1.
    """
    with np.errstate(all="ignore"):
        within, between = np.divide(q, p), np.divide(1 - q, 1 - p)
        defined = (p > 0) & (p + 1e-12 < q) & (q < 1 - 1e-12)
        return np.where(defined, (within - between) / np.log(within / between), np.nan)


def saving_at_own_density(q: Any, p: Any, edges: Any) -> Any:
    """Return each community's saving at a density of its own, given its q_c and p_c."""
    with np.errstate(all="ignore"):
        return np.where((q > 0) & (p > 0), q * np.log(q / p) - np.log1p(edges * q) / (2 * edges), 0)


def saving_on_edges(q: Any, p: Any, own_densities: Any) -> Any:
    """Return the nats saved for each edge, with one density or, if that saves more, with many."""
    q = np.minimum(q, 1.0)
    with np.errstate(all="ignore"):
        between = np.where(q < 1, (1 - q) * np.log((1 - q) / (1 - p)), 0.0)
        inside = np.maximum(q * np.log(q / p), own_densities)
        return np.where((q > p) & (p > 0), inside + between, 0.0)


def cost_of_labels(n: Any, communities: Any, orders: Any) -> Any:
    """Return the nats that it takes to write down a partition. ``orders`` is sum(ln n_c!)."""
    sizes = ln_factorial(n - 1) - ln_factorial(communities - 1) - ln_factorial(n - communities)
    return ln_factorial(n) - orders + sizes - ln_factorial(communities)


def ln_factorial(n: Any) -> Any:
    distinct, at = factorize(np.ravel(n))
    logs = np.array([math.lgamma(max(k, 0) + 1) for k in distinct.tolist()])
    return logs[at].reshape(np.shape(n))


def saving_on_weights(stats: PartitionStats, core: CoreStats) -> float:
    """Return the nats for each edge that the weights save, beyond what the edges alone do."""
    (total, loops, _, bins, _), q = core, stats.edges_inside
    if bins is None or not core.is_weighted:
        return 0.0
    return saving(np.array(bins), float(q), float(surplus_inside(stats.inside, q, loops / total)))
