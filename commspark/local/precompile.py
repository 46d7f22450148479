"""Compiles the search's kernels into the cache in a second process, on a machine's first run.

That saves time because numba compiles on one core, and the job itself must first read its input and
compile other kernels.
"""

from __future__ import annotations

import atexit
import os
import subprocess
import sys
import threading
from contextlib import suppress
from pathlib import Path

import numpy as np

from commspark.kernels.graph import UNIT, Graph
from commspark.kernels.moves import Scratch, reinsert
from commspark.kernels.rng import Rng, hashes
from commspark.local import moving, partition, threads
from commspark.objectives.modularity import Modularity

# Python puts the working folder first on the path, so the path is replaced before any import.
_PROGRAM = f"import sys; sys.path[:] = sys.argv[1:]; import {__name__} as m; m.search_one_edge()"


def start_precompiling() -> None:
    """Start the second process if the cache is new. Errors are ignored: they only cost time."""
    with suppress(Exception):
        from commspark.kernels.cache import is_first_use

        is_python = os.path.basename(sys.executable).lower().startswith("python")
        if is_python and threads.available() > 1 and is_first_use(reinsert.__module__):
            quiet = subprocess.DEVNULL
            environment = {**os.environ, "PYTHONPATH": "", "PYTHONSAFEPATH": "1"}
            command = [sys.executable, "-c", _PROGRAM, *_import_path()]
            child = subprocess.Popen(
                command, stdin=quiet, stdout=quiet, stderr=quiet, env=environment
            )
            threading.Thread(target=child.wait, daemon=True).start()
            atexit.register(child.kill)


def _import_path() -> list[str]:
    """Return this process's import path without the working folder, whose files are the user's.

    The folder that holds commspark comes last, in case that is the working folder.
    """
    here = os.path.realpath(os.curdir)
    others = [entry for entry in sys.path if os.path.realpath(entry) != here]
    return [*others, str(Path(__file__).parents[2])]


def search_one_edge() -> None:
    """Search a graph of one edge, which compiles the kernels.

    The costly ones come first, and then the others, starting with the one that the job needs last.
    """
    ones, alone, rng = np.ones(2), partition.singletons(2), Rng(0)
    graph = Graph(np.arange(3, dtype=np.int64), alone[::-1].copy(), UNIT, ones, 0 * ones, ones)
    objective = Modularity.of(resolution=1, total_weight=1, cap=np.inf)
    moving.move(graph, objective, alone, rng, moving.Schedule())
    reinsert(
        graph, objective, partition.state_of(graph, objective, alone), alone, Scratch.of(2), 1.0, 0
    )
    moving.refine(graph, objective, alone, rng)
    hashes(0, np.arange(1))
    partition.evaluate(graph, objective, alone)


if __name__ == "__main__":
    search_one_edge()
