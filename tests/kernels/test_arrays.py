import numpy as np
import pytest

from commspark.kernels.arrays import factorize, factorize_sorted, firsts, rising_order


def keys_of(distinct, low, high):
    rng = np.random.default_rng(0)
    return rng.choice(np.append(rng.integers(low, high, distinct - 1), high), 400_000)


SPREADS = pytest.mark.parametrize(
    "bounds", [(-(2**63), 2**63 - 1), (-500_000, 9), (2**63 - 2**50, 2**63 - 1)], ids=str
)


@SPREADS
@pytest.mark.parametrize("distinct", [1, 100, 300_000])
def test_factorizing_agrees_with_numpy(distinct, bounds):
    keys = keys_of(distinct, *bounds)
    rising, first, positions = np.unique(keys, return_index=True, return_inverse=True)
    names, codes = factorize(keys)
    assert np.array_equal(names[codes], keys)
    assert np.array_equal(firsts(codes, len(names)), np.sort(first))
    names, *codes = factorize_sorted(keys[:1000], keys[:0], keys[1000:])
    assert np.array_equal(names, rising) and np.array_equal(np.concatenate(codes), positions)


@SPREADS
def test_the_rising_order_is_stable_even_for_keys_that_differ_only_in_low_bits(bounds):
    keys = keys_of(1000, *bounds) ^ np.arange(400_000) % 5
    assert np.array_equal(rising_order(keys), np.argsort(keys, kind="stable"))
