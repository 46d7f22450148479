"""The one Spark session that the suite shares, and the flags that choose it and the slow tests."""

import contextlib

import pandas as pd
import pytest

import commspark
from tests.sessions import SESSIONS, SETTINGS


def pytest_addoption(parser):
    parser.addoption("--slow", action="store_true", help="also run the tests marked slow")
    parser.addoption("--ci", action="store_true", help="also run the slow tests marked ci")
    parser.addoption(
        "--session", choices=SESSIONS, default="classic", help="the kind of Spark session"
    )
    parser.addoption(
        "--spark-conf", action="append", default=[], metavar="NAME=VALUE", help="a setting for it"
    )


def pytest_collection_modifyitems(config, items):
    def is_wanted(item):
        in_ci = config.getoption("--ci") and item.get_closest_marker("ci")
        return config.getoption("--slow") or in_ci or not item.get_closest_marker("slow")

    config.hook.pytest_deselected(items=[item for item in items if not is_wanted(item)])
    items[:] = filter(is_wanted, items)


@pytest.fixture(scope="session")
def spark(pytestconfig, tmp_path_factory):
    folder = tmp_path_factory.mktemp("spark")
    settings = {**SETTINGS, "spark.sql.warehouse.dir": str(folder / "warehouse")}
    settings.update(pair.split("=", 1) for pair in pytestconfig.getoption("--spark-conf"))
    with SESSIONS[pytestconfig.getoption("--session")](settings, folder) as session:
        yield session


@pytest.fixture
def scratch(spark, tmp_path):
    """Keywords with a scratch folder, where the session cannot do without one."""
    from commspark.spark.runtime.store import Store

    return {} if Store(spark, None).can_store() else {"scratch_dir": tmp_path / "scratch"}


@pytest.fixture
def temp_view(spark):
    """Name a DataFrame for one test. A view that stayed would be listed in every schema."""
    with contextlib.ExitStack() as views:

        def create(name, frame):
            frame.createOrReplaceTempView(name)
            views.callback(spark.catalog.dropTempView, name)

        yield create


@pytest.fixture
def on_spark(spark, scratch):
    """``detect`` with a limit that forces a Spark level. Results are released afterwards."""
    with contextlib.ExitStack() as results:

        def detect(edges, limit=None, **options):
            if isinstance(edges, pd.DataFrame):
                limit = len(edges) * 2 // 3 if limit is None else limit
                edges = spark.createDataFrame(edges)
            options = {"effort": "fast", "blocks": 3, **scratch, **options}
            return results.enter_context(commspark.detect(edges, local_edge_limit=limit, **options))

        yield detect


@pytest.fixture(params=["in tasks", "in rounds"])
def solved(request, monkeypatch):
    """Run a test where a task can hold a whole component or community, and where none can."""
    if request.param == "in rounds":
        monkeypatch.setattr("commspark.spark.stages.subgraphs.most_edges_in_a_task", lambda *_: 0)
    return request.param


@pytest.fixture(params=["local", "spark"])
def detect(request):
    """``detect`` on each engine, for a pandas table."""
    return commspark.detect if request.param == "local" else request.getfixturevalue("on_spark")
