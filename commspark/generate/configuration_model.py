"""Makes random simple graphs with given degrees, a batch of edges at a time.

A vertex of degree k has k *stubs*, and the stubs are paired at random. No two batches can hold the
same pair of vertices, so duplicates need only be sought within a batch.
"""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from commspark.generate.generated import BATCH_EDGES
from commspark.kernels.jit import kernel

_MAX_SWAPS = 500  # tries for one edge, since some degree sequences have no simple graph


def inner_edges(
    degree: np.ndarray, sizes: np.ndarray, rng: np.random.Generator
) -> Iterator[np.ndarray]:
    """Yield the edges inside communities, which are consecutive runs of vertices."""
    batch, count, start = [], 0, 0
    for size in sizes.tolist():
        stubs = _shuffled_stubs(np.arange(size), degree[start : start + size], rng)
        batch.append(_simplify(_paired(stubs), np.arange(size), rng, True) + start)
        count += len(batch[-1])
        start += size
        if count >= BATCH_EDGES or start == len(degree):
            yield np.concatenate(batch)
            batch, count = [], 0


def outer_edges(
    degree: np.ndarray, community: np.ndarray, rng: np.random.Generator
) -> Iterator[np.ndarray]:
    """Yield the edges between communities. Vertices are dealt into parts, and two make a batch."""
    parts = max(1, math.ceil(math.sqrt(degree.sum() / 2 / BATCH_EDGES)))
    left = degree.copy()

    def draw(part: int, count: int) -> np.ndarray:
        taken = rng.multivariate_hypergeometric(left[part::parts], count)
        left[part::parts] -= taken
        return _shuffled_stubs(np.arange(part, len(left), parts), taken, rng)

    for a in range(parts):
        for b in range(a + 1, parts):
            # Part a still owes equal shares to parts b, b + 1, ... and to itself.
            count = min(left[a::parts].sum() // (parts - b + 1), left[b::parts].sum())
            pairs = np.column_stack([draw(a, count), draw(b, count)])
            yield _simplify(pairs, community, rng, False)
        yield _simplify(_paired(draw(a, left[a::parts].sum())), community, rng, True)


def _shuffled_stubs(
    vertices: np.ndarray, degree: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    stubs = np.repeat(vertices.astype(np.int64), degree)
    rng.shuffle(stubs)
    return stubs


def _paired(stubs: np.ndarray) -> np.ndarray:
    return stubs[: len(stubs) // 2 * 2].reshape(-1, 2)


@kernel
def _simplify(
    pairs: np.ndarray, classes: np.ndarray, rng: np.random.Generator, one_side: bool
) -> np.ndarray:
    """Rewire pairs, keeping degrees, until none repeats or has both ends in one of ``classes``.

    Pairs that cannot be mended are dropped. Unless the two columns are ``one_side``, a vertex stays
    in its column. The first ``kept`` pairs are good, and are chained in a hash table.
    """
    head = np.full(2 * len(pairs) + 1, -1, np.int32)
    after = np.empty(len(pairs), np.int32)

    def bucket(u: int, v: int) -> int:
        return (min(u, v) * 1_000_003 + max(u, v)) % len(head)

    def allowed(u: int, v: int) -> bool:
        e = head[bucket(u, v)]
        while e >= 0 and not (
            (pairs[e, 0] == u and pairs[e, 1] == v) or (pairs[e, 0] == v and pairs[e, 1] == u)
        ):
            e = after[e]
        return e < 0 and classes[u] != classes[v]

    def put(e: int, u: int, v: int) -> None:
        pairs[e, 0], pairs[e, 1] = u, v
        after[e] = head[bucket(u, v)]
        head[bucket(u, v)] = e

    def take(e: int) -> None:
        slot = bucket(pairs[e, 0], pairs[e, 1])
        before = head[slot]
        if before == e:
            head[slot] = after[e]
        else:
            while after[before] != e:
                before = after[before]
            after[before] = after[e]

    kept = 0
    for i in range(len(pairs)):
        if allowed(pairs[i, 0], pairs[i, 1]):
            u, v = pairs[i, 0], pairs[i, 1]
            pairs[i, 0], pairs[i, 1] = pairs[kept, 0], pairs[kept, 1]
            put(kept, u, v)
            kept += 1

    for i in range(kept, len(pairs)):
        u, v = pairs[i, 0], pairs[i, 1]
        for _ in range(_MAX_SWAPS if kept else 0):
            if allowed(u, v):
                put(kept, u, v)
                kept += 1
                break
            # One end of the bad pair takes over a good edge, and the end it displaces goes on.
            e = int(rng.random() * kept)
            x, y = pairs[e, 0], pairs[e, 1]
            if one_side and rng.random() < 0.5:
                x, y = y, x
            if allowed(u, y):
                take(e)
                put(e, u, y)
                u = x
            elif allowed(x, v):
                take(e)
                put(e, x, v)
                v = y
    return pairs[:kept]
