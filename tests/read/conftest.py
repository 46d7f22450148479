import pytest


@pytest.fixture(params=["pandas", "arrow", "spark"])
def held(request):
    """Return a function that turns a pandas DataFrame into a table of each kind in turn."""
    if request.param == "spark":
        return request.getfixturevalue("spark").createDataFrame
    import pyarrow as pa

    return pa.Table.from_pandas if request.param == "arrow" else lambda frame: frame
