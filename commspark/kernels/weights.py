"""Histograms of a graph's weights, what they add to the evidence, and short stand-ins for them."""

from __future__ import annotations

from typing import Any

import numpy as np

from commspark.kernels.jit import hot_kernel, kernel

_BINS_IN_AN_OCTAVE, _OCTAVES = 8, 64
_OFF_ROUND = 1.0371  # so that no round ratio lies on the edge of a bin


def histogram(weights: np.ndarray, mean: float) -> np.ndarray:
    """Bin z = weight / mean - 1, and return each bin's count, sum of z and sum of z²."""
    bins = np.zeros((_BINS_IN_AN_OCTAVE * _OCTAVES, 3))
    _fill(weights, mean, bins)
    return bins


@hot_kernel
def _fill(weights: np.ndarray, mean: float, bins: np.ndarray) -> None:
    middle = 1023 * _BINS_IN_AN_OCTAVE - len(bins) // 2
    for weight in weights:
        ratio = weight / mean
        bits: Any = np.float64(ratio * _OFF_ROUND).view(np.int64)
        at = min(max((bits >> 49) - middle, 0), len(bins) - 1)  # its exponent, and three bits
        bins[at, 0] += 1
        bins[at, 1] += ratio - 1
        bins[at, 2] += (ratio - 1) ** 2


def surplus_inside(inside: Any, q: Any, loops: Any) -> Any:
    """Return how far the share of the weight inside communities exceeds q, that of the edges.

    ``inside`` and ``loops`` are shares of the weight. Self-loops are left out of the result.
    """
    with np.errstate(all="ignore"):
        return np.divide(inside - loops, 1 - loops) - q


@kernel
def saving(bins: np.ndarray, q: float, surplus: float) -> float:
    """Return the nats for each edge that the weights of a :func:`histogram` save.

    The share ``q`` of the edges lies inside communities, and ``q + surplus`` of their weight.
    ``core.evidence`` explains the formula.
    """
    if not 1e-12 < q < 1 - 1e-12 or not surplus >= 1e-9:
        return 0.0
    # Each bin becomes two weights, with its mean and its variance.
    z, shares, used, edges = np.empty(2 * len(bins)), np.empty(2 * len(bins)), 0, 0.0
    for at in range(len(bins)):
        count = bins[at, 0]
        if count > 0:
            mean = bins[at, 1] / count
            spread = np.sqrt(max(bins[at, 2] / count - mean * mean, 0.0))
            z[used], z[used + 1] = mean - spread, mean + spread
            shares[used] = shares[used + 1] = count / 2
            used, edges = used + 2, edges + count
    z, shares = z[:used], shares[:used]
    inside = _rate(z, shares, edges, 1.0, surplus / q)
    return q * inside + (1 - q) * _rate(z, shares, edges, -1.0, surplus / (1 - q))


@kernel
def _rate(z: np.ndarray, counts: np.ndarray, edges: float, sign: float, mean: float) -> float:
    """Return Cramér's rate, in nats a draw, for draws of ``sign * z`` to have so high a mean."""
    top, bottom = -np.inf, np.inf
    for value in z:
        top, bottom = max(top, sign * value), min(bottom, sign * value)
    if not top > bottom:
        return 0.0
    target = min((mean - top) / (top - bottom), 0.0)
    low, high, best = -20.0, 40.0, 0.0  # the bounds are on the logarithm of the tilt
    for _ in range(4):
        step, peak, best = (high - low) / 16, 0, -np.inf
        for at in range(17):
            tilt, total = np.exp(low + at * step), 0.0
            for i in range(len(z)):
                total += counts[i] * np.exp(tilt * (sign * z[i] - top) / (top - bottom))
            rate = tilt * target - np.log(total / edges)
            if rate > best:
                peak, best = at, rate
        low, high = low + max(peak - 1, 0) * step, low + min(peak + 1, 16) * step
    return max(best, 0.0)


@kernel
def savings(
    weights: np.ndarray, bounds: np.ndarray, q: np.ndarray, surplus: np.ndarray
) -> np.ndarray:
    """Return the :func:`saving` of each of many graphs, whose weights lie between the bounds."""
    found, bins = np.zeros(len(q)), np.zeros((_BINS_IN_AN_OCTAVE * _OCTAVES, 3))
    for graph in range(len(q)):
        own, total = weights[bounds[graph] : bounds[graph + 1]], 0.0
        for weight in own:
            total += weight
        if total > 0 and surplus[graph] > 0:
            bins[:] = 0.0
            _fill(own, total / len(own), bins)
            found[graph] = saving(bins, q[graph], surplus[graph])
    return found


def palette(weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return a few values that stand for the weights, and each weight's position among them.

    Each value is the mean of the weights in a narrow range. So it is within a sixteenth of them,
    and exact where they are all equal.
    """
    ratios = weights / (max(weights.max(), -weights.min()) or 1.0)
    ratios *= _OFF_ROUND
    bins = (ratios.view(np.uint64) >> np.uint64(48)).view(np.int64)  # sign, exponent and four bits
    counts = np.bincount(bins)
    used = counts > 0
    positions = (np.cumsum(used) - 1).astype(np.uint16)
    return np.bincount(bins, weights)[used] / counts[used], positions[bins]


def shortened(values: np.ndarray) -> np.ndarray:
    """Return the values as float32 with twelve significant bits, rounded towards zero."""
    return (values.astype(np.float32).view(np.int32) & ~0xFFF).view(np.float32)
