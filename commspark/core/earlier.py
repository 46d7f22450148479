"""What a run inherits from the one before it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

Memories = dict[str, list[Any]]
"""With ``by``: each group's ``next_community``, ``fingerprint``, ``resolution`` and perhaps
``fingerprint_details``."""


@dataclass(frozen=True)
class Earlier:
    """An earlier membership, with what its run's summary remembered."""

    membership: Any
    """A table with ``id`` and ``community``."""
    next_community: int | None = None
    """The smallest community id that the chain of runs has never used."""
    fingerprint: str | None = None
    """Identifies the graph, options and score of that run: if they recur, nothing is moved."""
    resolution: float | None = None
    """Of that run, if it was on modularity."""
    fingerprint_details: str | None = None
    """What the fingerprint lacks: see ``Facts.details``. The first releases wrote none."""
    groups: Memories | None = None
