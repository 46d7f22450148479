import numpy as np
import pytest

from commspark.kernels.rng import shuffled


@pytest.mark.parametrize("n", [0, 1, 2, 2047, 5001, 200_003])
def test_a_shuffle_is_a_permutation(n):
    assert np.array_equal(np.sort(shuffled(n, 5)), np.arange(n))
