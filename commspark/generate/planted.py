"""Graphs with planted communities: LFR, Girvan and Newman's, and the ring of cliques.

In the first two, a set share of each vertex's edges, the *mixing*, leaves its community. LFR is
from Lancichinetti, Fortunato and Radicchi (2008), and the graph of equal communities from Girvan
and Newman (2002). The ring of cliques shows modularity's resolution limit. Memory grows with the
vertices, never with the edges.
"""

from __future__ import annotations

import logging
import math
from collections.abc import Iterator

import numpy as np

from commspark.errors import InputError
from commspark.generate.configuration_model import inner_edges, outer_edges
from commspark.generate.generated import BATCH_EDGES, Generated, stream
from commspark.kernels.jit import kernel
from commspark.options import checked_number

log = logging.getLogger("commspark")


def lfr(
    vertices: int = 10_000,
    *,
    mean_degree: float = 20,
    max_degree: int | None = None,
    mixing: float = 0.4,
    min_community: int | None = None,
    max_community: int | None = None,
    degree_exponent: float = 2,
    size_exponent: float = 1,
    hub_degree: int = 0,
    seed: int = 0,
) -> Generated:
    """Make an LFR graph, whose degrees and community sizes follow power laws.

    ``mixing`` is the share of each vertex's edges that leave its community. By default communities
    have 50 to 1,000 vertices, or fewer in a small graph, and degrees reach five times the mean, or
    as much as the communities allow. With ``hub_degree``, one more vertex, a community by itself,
    is linked to that many of the others.
    """
    vertices = checked_number("vertices", vertices, int, 4)
    mean_degree = checked_number("mean_degree", mean_degree, float, 1, vertices - 1)
    mixing = checked_number("mixing", mixing, float, 0, 1)
    degree_exponent = checked_number("degree_exponent", degree_exponent, float, 0, 10)
    size_exponent = checked_number("size_exponent", size_exponent, float, 0, 10)
    hub_degree = checked_number("hub_degree", hub_degree, int, 0, vertices)
    if min_community is not None:
        min_community = checked_number("min_community", min_community, int, 2, vertices)
    if max_community is None:
        roomy = min(vertices // 2, math.ceil(2 * mean_degree))
        max_community = max(min(1000, vertices // 5), roomy, min_community or 0)
    max_community = checked_number(
        "max_community", max_community, int, min_community or 2, vertices
    )
    if min_community is None:
        min_community = min(50, max(2, max_community // 2))
    if max_degree is None:
        max_degree = max(math.ceil(mean_degree), min(int(5 * mean_degree), max_community - 1))
    max_degree = checked_number("max_degree", max_degree, int, math.ceil(mean_degree), vertices - 1)
    if max_degree * (1 - mixing) > max_community - 1:
        raise InputError(
            f"A vertex of degree {max_degree} does not fit in a community of {max_community} at "
            f"mixing {mixing}. Raise max_community, or lower the degrees."
        )

    rng = stream(seed, "lfr")
    low = _lowest_degree(mean_degree, max_degree, degree_exponent)
    # One draw from each of n equal strata, so that even a small graph has the right mean.
    strata = (np.arange(vertices) + rng.random(vertices)) / vertices
    degree = _rounded(_power_law(strata, low, max_degree, degree_exponent), rng)
    sizes = community_sizes(vertices, min_community, max_community, size_exponent, rng)
    return _planted(np.minimum(degree, max_degree), sizes, mixing, hub_degree, seed)


def girvan_newman(
    groups: int = 4, group_size: int = 32, *, degree: int = 16, mixing: float = 0.25, seed: int = 0
) -> Generated:
    """Make a graph of ``groups`` communities of one size, whose vertices all have one degree.

    ``mixing`` is the share of each vertex's edges that leave its community.
    """
    groups = checked_number("groups", groups, int, 2)
    group_size = checked_number("group_size", group_size, int, 2)
    degree = checked_number("degree", degree, int, 1)
    mixing = checked_number("mixing", mixing, float, 0, 1)
    if degree * (1 - mixing) > group_size - 1 or degree * mixing > (groups - 1) * group_size:
        raise InputError(
            f"{groups} groups of {group_size} have too few vertices for degree {degree} at mixing "
            f"{mixing}. Raise group_size, or lower degree."
        )
    degrees = np.full(groups * group_size, degree)
    return _planted(degrees, np.full(groups, group_size), mixing, 0, seed)


def _planted(
    degree: np.ndarray, sizes: np.ndarray, mixing: float, hub_degree: int, seed: int
) -> Generated:
    """Seat vertices of these degrees in communities of these sizes, and wire them."""
    rng = stream(seed, "seats")
    vertices, wanted = len(degree), int(degree.sum()) // 2
    sizes = np.sort(sizes)[::-1]
    community = np.repeat(np.arange(len(sizes)), sizes)
    inner = _rounded(degree * (1 - mixing), rng)
    order = np.argsort(-inner, kind="stable")
    seated = order[_seat(inner[order], sizes[community], rng)]
    inner, outer = inner[seated], (degree - inner)[seated]
    if 0 < mixing < 1:
        # A community's stubs must pair up: where they are odd, one turns inward or outward.
        firsts = np.cumsum(sizes) - sizes
        odd = firsts[np.add.reduceat(inner, firsts) % 2 == 1]
        turn = np.where((outer[odd] > 0) & (rng.random(len(odd)) < 0.5) | (inner[odd] == 0), 1, -1)
        inner[odd] += turn
        outer[odd] -= turn

    def pairs() -> Iterator[np.ndarray]:
        rng, made = stream(seed, "edges"), 0
        for source in (inner_edges(inner, sizes, rng), outer_edges(outer, community, rng)):
            for batch in source:
                made += len(batch)
                yield batch
        if made < 0.98 * wanted:
            log.warning(
                f"Only {made:,} of {wanted:,} edges fit these communities. "
                "Lower the degrees, or ask for other sizes."
            )
        spokes = rng.choice(vertices, hub_degree, replace=False)
        for start in range(0, hub_degree, BATCH_EDGES):
            ends = spokes[start : start + BATCH_EDGES]
            yield np.column_stack([np.full(len(ends), vertices), ends])

    return Generated(np.append(community, len(sizes)) if hub_degree else community, pairs, seed)


@kernel
def _seat(inner: np.ndarray, size: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Give each vertex a random free seat in a large enough community. Return each seat's vertex.

    Inner degrees and the seats' community sizes both fall, so the seats that fit are a prefix.
    """
    seats = np.arange(len(inner))
    vertex = np.empty(len(inner), np.int64)
    fitting = 0
    for v in range(len(inner)):
        while fitting < len(inner) and (size[fitting] > inner[v] or fitting <= v):
            fitting += 1
        pick = v + int(rng.random() * (fitting - v))
        vertex[seats[pick]] = v
        seats[pick] = seats[v]
    return vertex


def _power_law(quantile: np.ndarray, low: float, high: float, exponent: float) -> np.ndarray:
    """Return quantiles of the density proportional to x^-exponent between low and high."""
    if math.isclose(exponent, 1):
        return low * (high / low) ** quantile
    power = 1 - exponent
    return low * (1 - quantile + quantile * (high / low) ** power) ** (1 / power)


def _lowest_degree(mean: float, high: float, exponent: float) -> float:
    """Find, by bisection, where a power law must start to have this mean."""
    grid = (np.arange(20_000) + 0.5) / 20_000
    least = _power_law(grid, 1, high, exponent).mean()
    if least > mean:
        raise InputError(
            f"With max_degree {high} and degree_exponent {exponent:g}, the mean degree is at least "
            f"{least:.1f}. Raise mean_degree or degree_exponent, or lower max_degree."
        )
    below, above = 1.0, float(mean)
    for _ in range(30):
        middle = (below + above) / 2
        if _power_law(grid, middle, high, exponent).mean() < mean:
            below = middle
        else:
            above = middle
    return above


def community_sizes(
    vertices: int, low: int, high: int, exponent: float, rng: np.random.Generator
) -> np.ndarray:
    """Draw sizes from a power law, such that they add up to ``vertices``."""
    fewest, most = -(-vertices // high), vertices // low
    if fewest > most:
        raise InputError(
            f"{vertices} vertices cannot be divided into communities of {low} to {high}. "
            "Lower min_community, or raise max_community."
        )
    sizes = _power_law(rng.random(most), low, high + 1, exponent).astype(np.int64).clip(low, high)
    sizes = sizes[: np.searchsorted(np.cumsum(sizes), vertices) + 1]
    # Spread what is over, or missing, at random over the communities that have room for it.
    while excess := int(sizes.sum()) - vertices:
        able = np.flatnonzero(sizes > low if excess > 0 else sizes < high)
        sizes[rng.permutation(able)[: abs(excess)]] -= np.sign(excess)
    return sizes


def _rounded(values: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Round up or down at random, so that means are kept."""
    return (values + rng.random(len(values))).astype(np.int64)


def ring_of_cliques(cliques: int = 30, clique_size: int = 5, *, seed: int = 0) -> Generated:
    """Make a ring of complete graphs, each linked to the next by an edge. The seed shuffles ids."""
    cliques = checked_number("cliques", cliques, int, 2)
    clique_size = checked_number("clique_size", clique_size, int, 2, 5000)
    vertices = cliques * clique_size
    inside = np.column_stack(np.triu_indices(clique_size, 1))
    unit = np.vstack([inside, [clique_size - 1, clique_size]])
    step = max(1, BATCH_EDGES // len(unit)) * clique_size

    def pairs() -> Iterator[np.ndarray]:
        for start in range(0, vertices, step):
            firsts = np.arange(start, min(start + step, vertices), clique_size)
            yield (firsts[:, None, None] + unit).reshape(-1, 2) % vertices

    return Generated(np.arange(vertices) // clique_size, pairs, seed)
