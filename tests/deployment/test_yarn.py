"""The manual's commands for cluster mode, on the real HDFS and YARN of scripts/yarn.sh."""

import contextlib
import ipaddress
import json
import os
import re
import sys
from pathlib import Path

import pandas as pd
import psutil
import pytest

from tests.deployment.support import BARE, check_against_networkx, tangled_graph
from tests.servers import (
    PATIENCE,
    ROOT,
    executors_of,
    free_port,
    kill_tree,
    run,
    started,
    wait_until,
)
from tests.sessions import QUICK_JVM, conf_flags

pytestmark = pytest.mark.slow
EDGES = tangled_graph()
OPTIONS = "--local-edge-limit 1000 --blocks 2 --effort fast"
SETTINGS = {
    "spark.driver.extraJavaOptions": QUICK_JVM,
    "spark.executor.extraJavaOptions": QUICK_JVM,
    "spark.executor.memory": "2g",  # so that no node has room for two
    "spark.sql.shuffle.partitions": 2,
    "spark.eventLog.enabled": "true",
    "spark.eventLog.compress": "false",
    "spark.eventLog.rolling.enabled": "false",
}
DYNAMIC = {"spark.dynamicAllocation.enabled": "true", "spark.dynamicAllocation.maxExecutors": 2}
EAGER_SPECULATION = {
    "spark.speculation": "true",
    "spark.speculation.quantile": 0.5,
    "spark.speculation.multiplier": 1,
    "spark.speculation.minTaskRuntime": "10ms",
    "spark.speculation.efficiency.enabled": "false",
}


def command_under(heading):
    """The first command of a section of the manual."""
    section = (ROOT / "docs/deployment.md").read_text().split(f"\n## {heading}\n")[1]
    return re.search(r"```bash\n(.*?)\n```", section, re.S)[1]


NIGHTLY = command_under("YARN and HDFS")
ON_EMR = command_under("EMR and Glue").replace("s3://bucket", "hdfs:///bucket")


class Application:
    def __init__(self, process, log, logs):
        self.process, self.log, self._logs = process, log, logs

    def status(self):
        return self.process.wait(PATIENCE)

    def succeed(self):
        assert self.status() == 0, f"{self.log.read_text()[-4000:]}\n{self.said()[-4000:]}"

    def drivers(self):
        """The log of each attempt's driver."""
        name = re.search(r"application_\d+_\d+", self.log.read_text())
        return sorted(self._logs.glob(f"{name[0]}/container_*_000001/stdout")) if name else []

    def said(self):
        return "".join(log.read_text() for log in self.drivers())

    def wait_for(self, text):
        wait_until(lambda: text in self.said(), self.process, self.log)

    def events(self):
        return "".join(path.read_text() for path in self.log.parent.glob("application_*"))


class Yarn:
    def __init__(self, process, environment, dist):
        self.process, self._environment, self._dist = process, environment, dist

    def _shell(self, command):
        return "bash", "-c", f"source {self._environment} && {command}"

    def hdfs(self, *words):
        return run(*self._shell(" ".join(map(str, ("hdfs dfs", *words))))).stdout

    def put(self, edges, place, folder):
        edges.to_parquet(folder / "part-0.parquet")
        self.hdfs("-put", "-f", folder / "part-0.parquet", place)

    def membership(self, place, folder):
        self.hdfs("-get", place, folder / "membership")
        return pd.read_parquet(folder / "membership").sort_values("id", ignore_index=True)

    @contextlib.contextmanager
    def submit(self, command, folder, arguments="", settings=None):
        """Run a command of the manual, with more settings before it and more arguments after."""
        folder.mkdir(exist_ok=True)
        (folder / "dist").symlink_to(self._dist)
        settings = {**SETTINGS, "spark.eventLog.dir": folder.as_uri(), **(settings or {})}
        flags = " ".join(f"'{word}'" for word in conf_flags(settings))
        command = command.replace("spark-submit", f"spark-submit {flags}")
        path, log = f"{Path(sys.executable).parent}:{os.environ['PATH']}", folder / "submit.log"
        variables = {**BARE, "PATH": path, "PYSPARK_PYTHON": None, "SPARK_SUBMIT_OPTS": QUICK_JVM}
        words = self._shell(f"{command} {OPTIONS} {arguments}")
        with started(*words, log=log, **variables) as process:
            yield Application(process, log, self._environment.with_name("logs"))

    def processes(self):
        return psutil.Process(self.process.pid).children(recursive=True)

    def addresses(self):
        """Where the servers and the containers listen."""
        found = []
        for process in self.processes():
            with contextlib.suppress(psutil.NoSuchProcess):
                sockets = process.net_connections("tcp")
                found += [each.laddr.ip for each in sockets if each.status == psutil.CONN_LISTEN]
        return [getattr(ipaddress.ip_address(ip), "ipv4_mapped", None) or ip for ip in found]

    def kill_executors(self):
        executors = executors_of(self.process.pid)
        assert executors
        for executor in executors:
            kill_tree(executor.pid)

    def kill_driver(self):
        for process in self.processes():
            with contextlib.suppress(psutil.NoSuchProcess):
                if any(word.endswith("yarn.ApplicationMaster") for word in process.cmdline()):
                    kill_tree(process.pid)


@pytest.fixture(scope="module")
def yarn(dist, tmp_path_factory):
    folder = tmp_path_factory.mktemp("yarn")
    script, log = ROOT / "scripts/yarn.sh", folder / "yarn.log"

    def environment():
        return re.search(r"^/.*/environment\.sh$", log.read_text(), re.M)

    variables = {"PYTHON": sys.executable, "SPARK_HOME": None, "TMPDIR": folder}
    with started(script, free_port(7), log=log, **variables) as process:
        wait_until(environment, process, log)
        cluster = Yarn(process, Path(environment()[0]), dist)
        cluster.hdfs("-mkdir", "-p", "/graph/edges", "/bucket/edges")
        cluster.hdfs("-put", dist, "/bucket/dist")
        for place in ("/graph/edges", "/bucket/edges"):
            cluster.put(EDGES, place, folder)
        yield cluster
        process.terminate()
        process.wait(PATIENCE)


@pytest.fixture(scope="module")
def first_night(yarn, tmp_path_factory):
    """The membership and the summary, and where the cluster listened while the job ran."""
    folder = tmp_path_factory.mktemp("first-night")
    with yarn.submit(NIGHTLY, folder) as application:
        application.wait_for("level 0: round 1")
        addresses = yarn.addresses()
        application.succeed()
    summary = json.loads(yarn.hdfs("-cat", "/graph/summary.json"))
    return yarn.membership("/graph/membership", folder), summary, addresses


def test_the_servers_and_the_containers_listen_on_loopback_only(first_night):
    addresses = first_night[2]
    assert len(addresses) > 15 and set(map(str, addresses)) == {"127.0.0.1"}


def test_the_manuals_command_runs_for_two_nights_and_keeps_the_ids(yarn, first_night, tmp_path):
    before, summary, _ = first_night
    check_against_networkx(EDGES, before, summary["modularity"])
    assert summary["levels"][0]["where"] == "spark"

    newcomers = pd.DataFrame({"src": [900, 901, 902], "dst": [901, 902, 900], "weight": 1.0})
    tonight = pd.concat([EDGES, newcomers])
    yarn.put(tonight, "/graph/edges", tmp_path)
    with yarn.submit(NIGHTLY, tmp_path) as application:
        application.succeed()
    after = yarn.membership("/graph/membership", tmp_path)
    modularity = json.loads(yarn.hdfs("-cat", "/graph/summary.json"))["modularity"]
    check_against_networkx(tonight, after, modularity)
    assert (after.head(len(before)) == before).all(axis=1).mean() > 0.95
    (born,) = set(after.tail(3)["community"])  # a larger one that splits off is numbered first
    assert born >= summary["next_community"] and (after["community"] == born).sum() == 3
    assert "commspark-job" not in yarn.hdfs("-ls", "/graph/scratch")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--local-edge-limit 100000 --min-modularity 0.99", "under min_modularity"),
        ("--seed many", "--seed"),
    ],
    ids=["after the work", "before Spark starts"],
)
def test_a_failed_job_fails_the_application_once_and_says_why(yarn, tmp_path, arguments, message):
    command = ON_EMR.replace("bucket/membership", "bucket/refused")
    with yarn.submit(command, tmp_path, arguments) as application:
        assert application.status() != 0
    report = application.log.read_text()
    assert "final status: FAILED" in report
    assert re.search(f"diagnostics: commspark: error: .*{message}", report), report[-4000:]
    assert len(application.drivers()) == 1 and message in application.said()
    listed = yarn.hdfs("-ls", "-R", "/bucket", "/user")
    assert "/bucket/refused" not in listed
    assert ".sparkStaging/" not in listed


def test_speculation_and_killed_containers_change_no_label(yarn, first_night, tmp_path):
    """YARN's second attempt resumes from the scratch folder."""
    command = ON_EMR.replace("bucket/membership", "bucket/resumed")
    with yarn.submit(command, tmp_path, settings=EAGER_SPECULATION) as application:
        application.wait_for("packing")
        kill_tree(executors_of(yarn.process.pid)[0].pid)
        application.wait_for("level 0: round 1")
        yarn.kill_driver()
        application.succeed()
    assert yarn.membership("/bucket/resumed", tmp_path).equals(first_night[0])
    assert re.search(r"resuming: [1-9]\d* finished steps", application.said())
    assert '"Speculative":true' in application.events()
    assert "commspark-job" not in yarn.hdfs("-ls", "/bucket/scratch")


def test_with_dynamic_allocation_and_no_scratch_dir_a_killed_container_changes_no_label(
    yarn, first_night, tmp_path
):
    command = re.sub(r"--scratch-dir \S+", "", ON_EMR)
    with yarn.submit(command, tmp_path, settings=DYNAMIC) as application:
        application.wait_for("level 0: round 1")
        yarn.kill_executors()
        application.succeed()
    assert yarn.membership("/bucket/membership", tmp_path).equals(first_night[0])
    assert "Starting again from the input" in application.said()
    assert len(application.drivers()) == 1
