import pytest

from commspark.spark.runtime.store import Store


@pytest.fixture
def store(spark, tmp_path):
    store = Store(spark, str(tmp_path))
    yield store
    store.release()
