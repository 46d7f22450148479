"""The objectives: the scores that an algorithm can maximise.

Each file here declares one, and is discovered without being registered. A declaration is plain
Python, which imports neither numba nor Spark. ``_declaration`` says what it must have.
"""

from __future__ import annotations

import pkgutil
from importlib import import_module

from commspark.objectives._declaration import (
    DEGREE,
    SIZE,
    TOLERANCE,
    Mass,
    Objective,
    Statistics,
    graph_constants,
)

__all__ = [
    "DECLARED",
    "DEGREE",
    "DIRECTED",
    "SIZE",
    "TOLERANCE",
    "Mass",
    "Objective",
    "Statistics",
    "graph_constants",
]


def _declared(directed: bool) -> dict[str, type[Objective]]:
    files = [file.name for file in pkgutil.iter_modules(__path__) if file.name[0] != "_"]
    return {
        kind.name: kind
        for file in sorted(files, key=lambda name: (name != "modularity", name))
        for kind in vars(import_module(f"{__name__}.{file}")).values()
        if isinstance(kind, type) and issubclass(kind, Objective) and hasattr(kind, "name")
        if kind.directed == directed
    }


DECLARED = _declared(directed=False)
"""The objectives by name, with modularity first."""
DIRECTED = _declared(directed=True)
"""The forms for directed edges, each under the name of the objective that it replaces."""
