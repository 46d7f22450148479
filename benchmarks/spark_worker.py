"""A worker with a Spark session, and the environment that the Spark peers need."""

from __future__ import annotations

import os
import shutil
import subprocess
import sys
import tempfile
from importlib.metadata import version
from pathlib import Path

from benchmarks import graphs
from benchmarks.peaks import Peaks
from benchmarks.worker import FINISHED, Worker


class SparkWorker(Worker):
    """Runs jobs on ``local[2]``, from Parquet to Parquet, with all its files in one folder."""

    def __init__(self, settings: dict[str, str], **process) -> None:
        super().__init__(**process)
        self._settings = settings
        graphs.CACHE.mkdir(parents=True, exist_ok=True)
        self.folder = Path(tempfile.mkdtemp(prefix="spark-", dir=graphs.CACHE))

    def __exit__(self, *_) -> None:
        self.stop()
        shutil.rmtree(self.folder, ignore_errors=True)

    def prepare(self) -> None:
        self._session = self.require("spark.start", folder=str(self.folder), conf=self._settings)

    def log_events(self) -> Path:
        """Return the folder in which the session, once it starts, will write its event log."""
        folder = self.folder / "events"
        folder.mkdir()
        logging = {"enabled": "true", "compress": "false", "rolling.enabled": "false"}
        for name, value in {**logging, "dir": str(folder)}.items():
            self._settings[f"spark.eventLog.{name}"] = value
        return folder

    def warm_up(self, function: str, graph: str, **arguments) -> None:
        """Run a job untimed, so that the JVM has compiled its code before the job that is timed.

        A tiny graph is not enough for that. Call this again after a time-out, which ends the JVM.
        """
        answer = self.job(function, graph, 600, **arguments)
        if answer["status"] != FINISHED:
            raise RuntimeError(f"The warm-up job did not finish: {answer}")

    def job(self, function: str, graph: str, limit: float, **arguments) -> dict:
        """Run a job that writes ``id`` and ``community``, and score what it wrote."""
        edges, output = graphs.folder(graph), str(self.folder / "output")
        shutil.rmtree(output, ignore_errors=True)
        folders = {name: self.folder / name for name in ("scratch", "local")}
        with Peaks(self.process(), folders) as peaks:
            row = self.call(function, limit, edges=edges, output=output, **arguments)
        row["peaks"] = peaks.figures()
        if row["status"] == FINISHED and function != "spark.degrees":
            row["modularity"] = graphs.modularity_of(edges, output)
        size = graphs.edge_count(graph)
        return {"graph": graph, "edges": size, "spark": self._session["spark"], **row}


def peer_environment() -> tuple[str, str]:
    """A Python with the Spark peers, built once, and the GraphFrames jars for it."""
    folder = graphs.CACHE / "peers"
    python = str(folder / "bin" / "python")
    wanted = (Path(__file__).parent / "spark-peers.txt").read_text()
    # With our own versions, commspark runs as it does elsewhere and shares its compiled kernels.
    wanted += "".join(f"{name}=={version(name)}\n" for name in ("numba", "numpy", "pyarrow"))
    installed = folder / "installed.txt"
    if not installed.exists() or installed.read_text() != wanted:
        subprocess.run([sys.executable, "-m", "venv", "--clear", folder], check=True)
        (folder / "wanted.txt").write_text(wanted)
        install = [python, "-m", "pip", "install", "-q", "-r", folder / "wanted.txt"]
        subprocess.run(install, check=True)
        (folder / "wanted.txt").rename(installed)
    jars = subprocess.check_output(
        [graphs.ROOT / "scripts" / "jars.sh", "graphframes"],
        env={**os.environ, "PYTHON": python, "SPARK_HOME": ""},
        text=True,
    )
    return python, jars.strip()
