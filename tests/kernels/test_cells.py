import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from commspark.kernels.cells import address, to_gaps


@settings(max_examples=60, derandomize=True, deadline=None)
@given(st.integers(1, 700), st.sets(st.tuples(st.integers(0, 8), st.integers(0, 699))))
def test_each_block_can_decode_its_letter(n, pairs):
    pairs = sorted({(block, v % n) for block, v in pairs})
    codes = (np.arange(n) % 7).astype(np.int32)
    gaps = to_gaps(np.array([block * n + v for block, v in pairs], np.int64))
    positions, needed, counts = address(gaps, codes, 7, 9)
    letters = zip(
        *(np.split(a, counts[:-1, i].cumsum()) for i, a in enumerate((positions, needed)))
    )
    decoded = [(block, code) for block, (at, table) in enumerate(letters) for code in table[at]]
    assert decoded == [(block, codes[v]) for block, v in pairs]
