"""The search under ``resolution="finest"``: the smallest groups that the edges support.

A *part* is a set of vertices that is taken as a graph of its own, with only the edges inside it.
The first parts are the connected components. Each is split where its own edges support that, and
the communities of the split are the next parts. So no answer depends on the rest of the graph.

A warm start takes the earlier communities as its parts instead. Before that, their vertices move
singly or in new groups, and two communities that have grown together are joined.
"""

from __future__ import annotations

from commspark.core.engine import Communities, Engine, Found, Start
from commspark.core.fineness.resolution import choose

KEEPS_THE_REST = 0.5
"""A resolution at which no vertex gains by leaving a community that is nearly the whole graph."""


def search(engine: Engine, start: Start | None, earlier: float | None) -> tuple[Engine, Found]:
    """Return the engine at the first split's resolution, and what it found.

    ``earlier`` is the last run's resolution.
    """
    if start is None or not start.known:
        return engine.find_finest(None)
    return engine.at(earlier or choose(engine).resolution).find_finest(start)


def evidence_of(nats: float, found: Communities) -> dict[str, float]:
    """Return the summary's entry for splits that save so many nats together."""
    assert found.support is not None
    return {"evidence": nats / max(found.support.background.edges, 1)}
