"""Randomness as a hash, so that it depends on no thread, task or library version."""

from __future__ import annotations

import numpy as np

from commspark.kernels.jit import inlined, kernel

_GOLDEN = 0x9E3779B97F4A7C15
_MIX_1, _MIX_2 = 0xBF58476D1CE4E5B9, 0x94D049BB133111EB


class Rng:
    """A stream of seeds (SplitMix64). Each kernel call takes one, and hashes it with a vertex."""

    def __init__(self, seed: int, *path: int) -> None:
        """Start a stream. Each ``path``, such as a round and a block, gives another stream."""
        self._state = seed
        for step in path:
            self._state = self.seed() + int(step)

    def seed(self) -> int:
        z = self._state = (self._state + _GOLDEN) % 2**64
        z = (z ^ z >> 30) * _MIX_1 % 2**64
        z = (z ^ z >> 27) * _MIX_2 % 2**64
        return (z ^ z >> 31) >> 1

    def uniform(self) -> float:
        return self.seed() / 2**63

    def fork(self) -> Rng:
        return Rng(self.seed())


class Streams:
    """Many streams of seeds, each of which gives what an :class:`Rng` would."""

    def __init__(self, origins: np.ndarray, drawn: np.ndarray, own: np.ndarray) -> None:
        self._origins, self._drawn, self._own = origins, drawn, own

    @classmethod
    def of(cls, seed: int, count: int) -> Streams:
        return cls._starting_at(np.full(count, seed % 2**64, np.uint64).view(np.int64))

    @classmethod
    def _starting_at(cls, seeds: np.ndarray) -> Streams:
        return cls(seeds, np.zeros(len(seeds), np.int32), np.arange(len(seeds)))

    def some(self, chosen: np.ndarray) -> Streams:
        """Return the streams at these positions. Drawing from them advances them here too."""
        return Streams(self._origins, self._drawn, self._own[chosen])

    def seeds(self) -> np.ndarray:
        self._drawn[self._own] += 1
        mixed = hashes_of_pairs(self._origins[self._own], self._drawn[self._own])
        return (mixed.view(np.uint64) >> np.uint64(1)).view(np.int64)

    def uniform(self) -> np.ndarray:
        return self.seeds() / 2.0**63

    def fork(self) -> Streams:
        return self._starting_at(self.seeds())


@inlined
def mix(seed: int, key: int) -> np.uint64:
    """Return a 64-bit hash of a key. Under one seed, no two keys share a hash."""
    z = np.uint64(seed) + np.uint64(key) * np.uint64(_GOLDEN)
    z = (z ^ (z >> np.uint64(30))) * np.uint64(_MIX_1)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(_MIX_2)
    return z ^ (z >> np.uint64(31))


@inlined
def uniform(seed: int, key: int) -> float:
    """Return a number in [0, 1)."""
    return np.int64(mix(seed, key) >> np.uint64(11)) * 2.0**-53


@inlined
def below(seed: int, key: int, bound: int) -> np.int64:
    """Return a whole number in [0, bound), for a bound under 2**32."""
    return np.int64(((mix(seed, key) >> np.uint64(32)) * np.uint64(bound)) >> np.uint64(32))


@kernel
def hashes(seed: int, keys: np.ndarray) -> np.ndarray:
    result = np.empty(len(keys), np.int64)
    for i in range(len(keys)):
        result[i] = mix(seed, keys[i])
    return result


@kernel
def hashes_of_pairs(seeds: np.ndarray, keys: np.ndarray) -> np.ndarray:
    """Hash each key with a seed of its own."""
    result = np.empty(len(keys), np.int64)
    for i in range(len(keys)):
        result[i] = mix(seeds[i], keys[i])
    return result


@kernel
def shuffled(n: int, seed: int) -> np.ndarray:
    """Return 0..n-1 in random order."""
    order = np.empty(n, np.int32)
    shuffle(order, 0, seed, np.empty(n, np.int32))
    return order


@inlined
def shuffle(order: np.ndarray, first: int, seed: int, starts: np.ndarray) -> None:
    """Fill ``order`` with the numbers from ``first`` on, at random. ``starts`` is scratch space.

    A long array is shuffled as short runs of consecutive numbers, which spares the CPU's cache.
    """
    n = len(order)
    run = min(64, 1 + n // 2048)
    runs = (n + run - 1) // run
    for i in range(runs):
        j = below(seed, i, i + 1)
        starts[i] = starts[j]
        starts[j] = i * run
    filled = 0
    for at in range(runs):
        length = min(run, n - int(starts[at]))
        for i in range(length):
            j = filled + below(seed, n + filled + i, i + 1)
            order[filled + i] = order[j]
            order[j] = first + starts[at] + i
        filled += length
