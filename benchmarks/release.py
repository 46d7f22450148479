"""An earlier commit of commspark, to run beside this one."""

from __future__ import annotations

import io
import subprocess
import tarfile
from pathlib import Path

from benchmarks.graphs import CACHE, ROOT

COMMIT = "d7ee160"


def folder() -> Path:
    """It has the package, and goes first on the path of a process that is to use it."""
    path, partial = CACHE / COMMIT, CACHE / f"{COMMIT}.partial"
    if not path.exists():
        archive = subprocess.check_output(["git", "archive", COMMIT, "commspark"], cwd=ROOT)
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(partial, filter="data")
        partial.rename(path)
    return path
