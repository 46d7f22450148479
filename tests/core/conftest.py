import pyarrow as pa
import pytest

from commspark.local.arrow_table import ArrowTable
from commspark.spark.runtime.spark_table import SparkTable
from commspark.spark.runtime.store import Store
from commspark.spark.runtime.transfer import upload


@pytest.fixture(params=["arrow", "spark"])
def table(request):
    """Yield a function that makes a table from columns, on each engine in turn."""
    if request.param == "arrow":
        yield lambda **columns: ArrowTable(pa.table(columns))
        return
    store = Store(request.getfixturevalue("spark"), None)
    yield lambda **columns: SparkTable(upload(store.spark, pa.table(columns)), store)
    store.release()
