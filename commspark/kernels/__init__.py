"""numba kernels over CSR arrays. They know nothing of Spark, pandas or Arrow.

Indices are often cast to unsigned types, which spares numba's check for a negative index.
"""
