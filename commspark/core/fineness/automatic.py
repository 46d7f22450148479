"""The search under ``resolution="auto"``."""

from __future__ import annotations

import logging

from commspark.core.engine import Engine, Found, Start
from commspark.core.fineness.evidence import WEAK
from commspark.core.fineness.resolution import Choice, choose

log = logging.getLogger("commspark")

_NEAR = 3  # a result that suggests a resolution within this factor of its own needs no second look
_CLEARLY = 1.05  # another resolution must bring this much more evidence, to be worth new ids
_ANOTHER = "The evidence calls for another resolution than {:g}, so ids will change."


def search(engine: Engine, start: Start | None, earlier: float | None) -> tuple[Engine, Found]:
    """The engine at the chosen resolution, and what it found. ``earlier`` is the last run's."""
    if start is None:
        return _afresh(engine, choose(engine))
    if earlier == 0:  # that gave the connected components, which are no start for a finer search
        log.warning(_ANOTHER.format(earlier))
        return _afresh(engine, choose(engine))
    if earlier is None:  # a bare membership does not tell, and the graph has changed little
        at = engine.at(choose(engine).resolution)
        return at, at.find_communities(start)

    at = engine.at(earlier)
    found = at.find_communities(start)
    support = found.communities.support
    assert support is not None
    if found.is_unchanged:
        return at, found
    if 1 / _NEAR < (support.suggested_resolution or earlier) / earlier < _NEAR and earlier != 1:
        return at, found
    bar = max(_CLEARLY * support.uniform_evidence, 0) + WEAK
    if (choice := choose(engine)).evidence < bar:
        return at, found
    # The descent knows no limits on size, so only a search can tell what would be delivered.
    other, fresh = _afresh(engine, choice)
    promised = fresh.communities.support
    if promised is None or promised.uniform_evidence < bar:
        return at, found
    log.warning(_ANOTHER.format(earlier))
    return other, fresh


def _afresh(engine: Engine, choice: Choice) -> tuple[Engine, Found]:
    """Search at the chosen resolution, and at the neutral one if that finds only weak support."""
    for resolution in dict.fromkeys([choice.resolution, choice.neutral]):
        log.info(f"searching at resolution {resolution:g}")
        at = engine.at(resolution)
        found = at.find_communities(None)
        if found.communities.support and found.communities.support.evidence >= WEAK:
            break
    return at, found
