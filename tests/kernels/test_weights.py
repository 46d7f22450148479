import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from commspark.kernels.weights import palette

SIZES = st.floats(1e-100, 1e100)


@settings(max_examples=100, derandomize=True, deadline=None)
@given(st.lists(SIZES | SIZES.map(lambda w: -w) | st.just(0.0), min_size=1).map(np.array))
def test_a_palette_keeps_each_weight_nearly_and_its_sign(weights):
    values, positions = palette(weights)
    assert np.allclose(values[positions], weights, rtol=1 / 16, atol=0)


def test_small_counts_stay_exact():
    counts = np.tile(np.arange(1.0, 17), 3)
    values, positions = palette(counts)
    assert np.array_equal(values[positions], counts)
