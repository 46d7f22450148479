import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from commspark.kernels.messages import address, locate, to_gaps


@settings(max_examples=60, derandomize=True, deadline=None)
@given(
    st.integers(1, 700), st.sets(st.tuples(st.integers(0, 8), st.integers(0, 699))), st.booleans()
)
def test_each_block_can_decode_its_message(n, pairs, once):
    pairs = sorted({(block, v % n) for block, v in pairs})
    codes = (np.arange(n) % 7).astype(np.int32)
    gaps = to_gaps(np.array([block * n + v for block, v in pairs], np.int64))
    positions, needed, counts = address(gaps, codes, 7, 9, once)
    found = np.empty(len(pairs), np.int32)
    locate(counts, positions, 0, found)
    assert needed[found].tolist() == [codes[v] for _, v in pairs]
    listed = {(block, codes[v]) for block, v in pairs} if once else pairs
    assert counts[:, 1].tolist() == [sum(b == block for b, _ in listed) for block in range(9)]
