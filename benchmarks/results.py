"""The measurements so far, in one JSON file that is saved after each of them."""

from __future__ import annotations

import datetime
import json
import os
import platform
import re
import subprocess
from importlib.metadata import distributions
from pathlib import Path

import psutil

from benchmarks.graphs import ROOT

_FORMAT_VERSION = 2  # results of version 1 mix cold JVMs with warm ones, and are not reported
_PACKAGES = (
    "numba",
    "numpy",
    "pyarrow",
    "pyspark",
    "networkit",
    "igraph",
    "sc-cluster-libreville",
    "graspologic-native",
    "infomap",
    "scikit-network",
    "splink",
)


class Results:
    """Measuring a graph again replaces its rows in that suite, and leaves all other rows."""

    def __init__(self, folder: Path) -> None:
        self._path = folder / "results.json"
        self._setting = _setting()
        saved = json.loads(self._path.read_text()) if self._path.exists() else {}
        current = saved.get("format_version") == _FORMAT_VERSION
        self.suites: dict[str, list[dict]] = saved["suites"] if current else {}

    def forget(self, suite: str, graphs: list[str]) -> None:
        self.suites[suite] = [r for r in self.suites.get(suite, []) if r["graph"] not in graphs]

    def add(self, suite: str, row: dict) -> None:
        self.suites[suite].append({**row, "setting": self._setting})
        partial = self._path.with_suffix(".partial")
        partial.parent.mkdir(parents=True, exist_ok=True)
        content = {"format_version": _FORMAT_VERSION, "suites": self.suites}
        partial.write_text(json.dumps(content, indent=1))
        partial.replace(self._path)


def _setting() -> dict[str, str]:
    """Where, when and with what a run is made."""
    cpuinfo = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.*)", cpuinfo.read_text() if cpuinfo.exists() else "")
    memory = psutil.virtual_memory().total / 2**30
    processor = model[1] if model else platform.machine()
    versions = {package.name: package.version for package in distributions()}
    packages = [f"{name} {versions[name]}" for name in _PACKAGES if name in versions]
    commit = subprocess.getoutput(f"git -C '{ROOT}' rev-parse --short HEAD 2>/dev/null")
    return {
        "hardware": f"{os.cpu_count()} cores of {processor}, {memory:.0f} GiB, {platform.system()}",
        "software": ", ".join([f"Python {platform.python_version()}", *packages]),
        "date": str(datetime.date.today()),
        "commit": commit or "unknown",
    }
