"""A kill, a full disk or a disk that the executors do not share leaves the old output whole."""

import shutil
import subprocess
import sys

import pandas as pd
import pyarrow as pa
import pytest

from tests.deployment.support import SUITES, run_suite
from tests.servers import ROOT, free_port, serving, started, wait_until
from tests.sessions import QUICK_JVM
from tests.write.writing import write_table

pytestmark = pytest.mark.slow

STALLING_WRITER = """
import pathlib, time
from commspark.write.drafts import ExpectedTotals
from tests.sessions import SETTINGS, classic
from tests.write.writing import write_table

def stall(batches):
    for batch in batches:
        if batch["id"][0].as_py() == 2:  # the third task, so one on two cores has finished
            pathlib.Path("stalled").touch()
            time.sleep(3600)
        yield batch

with classic(SETTINGS, None) as spark:
    rows = spark.range(3, numPartitions=3).mapInArrow(stall, "id long")
    expected = ExpectedTotals(3)  # or it would stall as it counts them
    write_table(rows, "out/data", True, expected=expected)
"""


def test_a_kill_while_spark_writes(tmp_path):
    output, log = tmp_path / "out/data", tmp_path / "writer.log"
    write_table(pa.table({"id": [7, 8]}), output, False)
    writer = (sys.executable, "-c", STALLING_WRITER)
    with started(*writer, log=log, PYTHONPATH=ROOT, SPARK_LOCAL_DIRS=tmp_path) as process:
        wait_until((tmp_path / "stalled").exists, process, log)
    assert set(output.parent.rglob("*.parquet")) > set(output.glob("*.parquet")), "no new part"
    assert list(pd.read_parquet(output)["id"]) == [7, 8]

    write_table(pa.table({"id": [9]}), output, True)
    assert list(output.parent.iterdir()) == [output]


def with_small_disk(disk):
    """A launcher. The mount exists only for the one command, and needs no privileges."""
    disk.mkdir()
    mount = 'mount -t tmpfs -o size=1m tmpfs "$0" && exec "$@"'
    launcher = ["unshare", "--map-root-user", "--mount", "sh", "-c", mount, str(disk)]
    if not shutil.which("unshare") or subprocess.run([*launcher, "true"]).returncode:
        pytest.skip("needs Linux's mount namespaces")
    return launcher


def test_a_full_disk(tmp_path):
    disk = tmp_path / "disk"
    run_suite(tmp_path, SUITES / "full_disk.py", launcher=with_small_disk(disk), SMALL_DISK=disk)


def test_a_folder_that_each_machine_has_for_itself(tmp_path):
    disk, port = tmp_path / "disk", free_port()
    cluster = (*with_small_disk(disk), ROOT / "scripts/cluster.sh", port)
    settings = {
        "spark.master": f"spark://127.0.0.1:{port}",
        "spark.cores.max": 1,
        "spark.executor.extraJavaOptions": QUICK_JVM,
    }
    variables = {"PYTHON": sys.executable, "PYTHONPATH": ROOT, "TMPDIR": tmp_path}
    with serving(*cluster, port=port, log=tmp_path / "cluster.log", **variables):
        run_suite(tmp_path, SUITES / "own_disks.py", settings=settings, OWN_DISK=disk)
