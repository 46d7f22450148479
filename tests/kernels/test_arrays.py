import numpy as np
import pytest

from commspark.kernels.arrays import factorize, factorize_sorted


@pytest.mark.parametrize("distinct", [1, 100, 300_000])
def test_factorizing_agrees_with_numpy(distinct):
    rng = np.random.default_rng(0)
    keys = rng.choice(rng.integers(-(2**63), 2**63 - 1, distinct), 400_000)
    names, codes = factorize(keys)
    assert np.array_equal(names[codes], keys) and len(names) == len(np.unique(keys))
    expected = np.unique(keys, return_inverse=True)
    assert all(np.array_equal(a, b) for a, b in zip(factorize_sorted(keys), expected))
