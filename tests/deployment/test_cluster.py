"""A standalone master and two workers. They have no commspark, and a home that none can write."""

import json
import os
import re
import shutil
import subprocess
import sys
import venv
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pytest

from tests.deployment.support import (
    BARE,
    check_against_networkx,
    python_of,
    run_suite,
    tangled_graph,
)
from tests.servers import (
    PATIENCE,
    ROOT,
    executors_of,
    free_port,
    kill_tree,
    run,
    serving,
    started,
    wait_until,
)
from tests.sessions import QUICK_JVM, SETTINGS, conf_flags
from tests.write.writing import write_table

pytestmark = pytest.mark.slow
OPTIONS = ("--local-edge-limit", 200, "--blocks", 2, "--effort", "fast")


class Cluster:
    def __init__(self, process, master, dist, folder):
        self.process, self.master, self.dist = process, master, dist
        self.edges = folder / "edges.parquet"
        tangled_graph().to_parquet(self.edges)
        (folder / "environment").mkdir()
        run("tar", "-xzf", dist / "environment.tar.gz", "-C", folder / "environment")
        self.python = folder / "environment/bin/python"

    def submit(self, log, *arguments, flags=(), workers_python=None, package="*.whl"):
        settings = {
            **SETTINGS,
            "spark.executor.extraJavaOptions": QUICK_JVM,
            "spark.pyspark.driver.python": self.python,
            "spark.pyspark.python": workers_python or self.python,
            "spark.scheduler.minRegisteredResourcesRatio": 1,
            "spark.cores.max": 2,
        }
        return started(
            *(Path(sys.executable).with_name("spark-submit"), "--master", self.master),
            *("--py-files", *self.dist.glob(package), *flags, *conf_flags(settings)),
            *(self.dist / "detect_communities.py", self.edges, "-o", "out", *OPTIONS),
            *("--summary", "summary.json", *arguments),
            log=log,
            SPARK_LOCAL_DIRS=log.parent,
            **BARE,
        )


@pytest.fixture(scope="module")
def own_folder(tmp_path_factory):
    """The cluster has another folder at this path than the driver has, where Linux allows it."""
    folder = tmp_path_factory.mktemp("own")
    mount = 'mount -t tmpfs tmpfs "$0" && exec "$@"'
    launcher = ["unshare", "--map-root-user", "--mount", "sh", "-c", mount, str(folder)]
    works = shutil.which("unshare") and not subprocess.run([*launcher, "true"]).returncode
    return folder, launcher if works else []


@pytest.fixture(scope="module")
def cluster(dist, own_folder, tmp_path_factory):
    folder, port = tmp_path_factory.mktemp("cluster"), free_port()
    variables = {**BARE, "SPARK_DAEMON_JAVA_OPTS": QUICK_JVM}
    variables["SPARK_MASTER_OPTS"] = "-Dspark.deploy.maxExecutorRetries=-1"  # tests kill many
    variables.update(TMPDIR=folder, SPARK_LOCAL_DIRS=folder)
    script, log = ROOT / "scripts/cluster.sh", folder / "cluster.log"
    with serving(*own_folder[1], script, port, port=port, log=log, **variables) as process:
        yield Cluster(process, f"spark://127.0.0.1:{port}", dist, folder)


def finish(process, log):
    """The membership of a job that must succeed."""
    assert process.wait(PATIENCE) == 0, log.read_text()[-8000:]
    return pd.read_parquet(log.parent / "out").sort_values("id", ignore_index=True)


def wait_for_line(pattern, process, log):
    wait_until(lambda: re.search(pattern, log.read_text()), process, log)


@pytest.fixture(scope="module")
def undisturbed(cluster, tmp_path_factory):
    """With the zip and the packed environment. Other runs ship the wheel, and skip unpacking."""
    log = tmp_path_factory.mktemp("undisturbed") / "job.log"
    flags = ("--archives", f"{cluster.dist}/environment.tar.gz#environment")
    python = "./environment/bin/python"
    with cluster.submit(log, flags=flags, workers_python=python, package="*.zip") as job:
        return finish(job, log), json.loads((log.parent / "summary.json").read_text())


def test_the_job_runs_from_py_files_and_a_packed_environment(cluster, undisturbed):
    membership, summary = undisturbed
    check_against_networkx(tangled_graph(), membership, summary["modularity"])
    assert [level["where"] for level in summary["levels"]][:2] == ["spark", "spark"]
    assert "No module" in run(cluster.python, "-Ic", "import commspark", status=1).stderr


def test_a_killed_executor_and_then_a_killed_driver_change_no_label(cluster, undisturbed, tmp_path):
    scratch, first, second = tmp_path / "scratch", tmp_path / "first.log", tmp_path / "second.log"
    scratch.mkdir()
    (scratch / "not-ours.txt").touch()
    with cluster.submit(first, "--scratch-dir", scratch) as job:
        wait_for_line("level 0: round 1", job, first)
        kill_tree(executors_of(cluster.process.pid)[0].pid)
        wait_for_line("level 1: round 1", job, first)
    assert "Lost executor" in first.read_text()
    assert not (tmp_path / "out").exists()

    with cluster.submit(second, "--scratch-dir", scratch) as job:
        assert finish(job, second).equals(undisturbed[0])
    assert re.search(r"level 1: round 1.*resuming: \d+ finished steps", second.read_text(), re.S)
    assert os.listdir(scratch) == ["not-ours.txt"]


def test_a_job_with_no_scratch_dir_outlives_killed_executors(cluster, own_folder, tmp_path):
    settings = {"spark.master": cluster.master, "spark.executor.extraJavaOptions": QUICK_JVM}
    unshared, launcher = own_folder
    run_suite(
        tmp_path,
        *("--slow", "tests/spark/test_restarts.py"),
        settings=settings,
        CLUSTER_PID=cluster.process.pid,
        UNSHARED=unshared if launcher else None,
    )
    for written in unshared.iterdir():
        written.rmdir()


def test_a_scratch_dir_that_each_machine_has_for_itself_is_refused(cluster, own_folder, tmp_path):
    scratch, launcher = own_folder
    if not launcher:
        pytest.skip("needs Linux's mount namespaces")
    log, old = tmp_path / "job.log", pa.table({"id": [7], "community": [0]})
    write_table(old, tmp_path / "out", False)
    with cluster.submit(log, "--scratch-dir", scratch, "--overwrite") as job:
        assert job.wait(PATIENCE) == 2
    assert re.search(r"commspark: error: scratch_dir .* is not shared", log.read_text())
    assert pd.read_parquet(tmp_path / "out").equals(old.to_pandas())
    assert "packing" not in log.read_text() and not os.listdir(scratch)


def test_workers_with_numpy_1_serve_a_driver_with_numpy_2(cluster, undisturbed, tmp_path):
    assert run(cluster.python, "-c", "import numpy; print(numpy.__version__)").stdout >= "2"
    log = tmp_path / "job.log"
    with cluster.submit(log, workers_python=python_of("numpy-1")) as job:
        assert finish(job, log).equals(undisturbed[0])


def test_workers_without_a_package_are_named_before_any_work(cluster, tmp_path):
    venv.create(tmp_path / "empty", symlinks=True)
    log = tmp_path / "job.log"
    with cluster.submit(log, workers_python=tmp_path / "empty/bin/python") as job:
        assert job.wait(PATIENCE) == 1
    assert re.search(r"commspark: error: .* lack the package \w+.*--archives", log.read_text())
    assert "packing" not in log.read_text() and not (tmp_path / "out").exists()
