"""Connect, serverless limits and Spark 3.5 pass the portable tests, with classic's answers."""

import sys

import pytest

from tests.deployment.support import SUITES, python_of, run_suite
from tests.servers import ROOT

pytestmark = pytest.mark.slow
STAGES = SUITES / "every_stage.py"
WARM_START = (STAGES, "-k", "warm_start")  # it passes through most stages
# Naming the files keeps the others, and what they import, out of the old environment.
MARKED = [p for p in sorted(ROOT.glob("tests/**/test_*.py")) if ".portable" in p.read_text("utf-8")]
PORTABLE = ("--slow", "-m", "portable", STAGES, *(p for p in MARKED if p.parent != SUITES.parent))


@pytest.fixture(scope="module")
def classic(tmp_path_factory):
    answers = run_suite(tmp_path_factory.mktemp("classic"), STAGES)
    assert answers
    return answers


@pytest.fixture(scope="module")
def classic_warm_start(tmp_path_factory):
    return run_suite(tmp_path_factory.mktemp("classic"), *WARM_START)


@pytest.mark.ci
@pytest.mark.parametrize(("session", "environment"), [("connect", None), ("classic", "oldest")])
def test_one_job_over_connect_and_on_the_oldest_python_and_spark(
    classic_warm_start, session, environment, tmp_path
):
    python = python_of(environment) if environment else sys.executable
    answers = run_suite(tmp_path, *WARM_START, f"--session={session}", python=python)
    assert answers and answers == classic_warm_start


def test_connect(classic, tmp_path):
    assert run_suite(tmp_path, *PORTABLE, "--session=connect") == classic


def test_connect_with_the_limits_of_databricks_serverless(classic, tmp_path):
    assert run_suite(tmp_path, STAGES, "--session=serverless") == classic


def test_spark_3_5_with_the_libraries_of_databricks_15_4(classic, tmp_path):
    assert run_suite(tmp_path, *PORTABLE, python=python_of("spark-3.5")) == classic


@pytest.mark.parametrize(
    ("environment", "tests"),
    [
        (None, "loopback or uploaded"),
        ("spark-3.5", "loopback or uploaded"),
        ("spark-3.5", "result"),
    ],
)
def test_the_connect_server_stays_on_loopback_and_takes_large_tables(environment, tests, tmp_path):
    """Each large table gets a server of its own, since it stays in the heap for the session."""
    python = python_of(environment) if environment else sys.executable
    suite = SUITES / "connect_server.py"
    run_suite(tmp_path, suite, "-k", tests, "--session=connect", python=python)


def test_connect_on_spark_3_5(classic, tmp_path):
    some = (STAGES, "-k", "warm_start or scratch_dir", "--session=connect")
    answers = run_suite(tmp_path, *some, python=python_of("spark-3.5"))
    assert answers and answers.items() <= classic.items()
