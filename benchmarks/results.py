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


Rows = list[dict]


def load(path: Path) -> dict[str, Rows]:
    """Return each suite's rows from a file of results, or none if it is absent or too old."""
    saved = json.loads(path.read_text()) if path.exists() else {}
    return saved["suites"] if saved.get("format_version") == _FORMAT_VERSION else {}


def save(path: Path, suites: dict[str, Rows]) -> None:
    """Write JSON with a line for each row."""
    lists = (
        f"{json.dumps(name)}: [\n" + ",\n".join(map(json.dumps, rows)) + "\n]"
        for name, rows in suites.items()
    )
    head, partial = f'"format_version": {_FORMAT_VERSION}', path.with_suffix(".partial")
    partial.parent.mkdir(parents=True, exist_ok=True)
    partial.write_text("{" + head + ', "suites": {\n' + ",\n".join(lists) + "\n}}\n")
    partial.replace(path)


class Results:
    """Measuring a graph again replaces its rows in that suite, and leaves all other rows."""

    def __init__(self, folder: Path) -> None:
        self._path = folder / "results.json"
        self._setting = _setting()
        self.suites = load(self._path)

    def forget(self, suite: str, graphs: list[str]) -> None:
        self.suites[suite] = [r for r in self.suites.get(suite, []) if r["graph"] not in graphs]

    def add(self, suite: str, row: dict) -> None:
        self.suites[suite].append({**row, "setting": self._setting})
        save(self._path, self.suites)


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
