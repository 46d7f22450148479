"""F2, which constrained Louvain and LCI maximise by default."""

from __future__ import annotations

from commspark.objectives._declaration import Ratio, Statistics


class F2(Ratio):
    """The square of the share of a community's volume that stays inside it."""

    name = "f2"

    def value(self, community: Statistics) -> float:
        volume = community.mass[0]
        inner = min(community.inner, volume)
        return (inner / volume) ** 2 if inner > 0 else 0.0
