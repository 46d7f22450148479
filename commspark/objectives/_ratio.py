"""The base of the objectives f, f2 and m."""

from __future__ import annotations

from commspark.objectives._declaration import DEGREE, Objective, Statistics


class Ratio(Objective):
    """An objective whose term is a ratio, made of a community's inner weight and its volume."""

    masses = (DEGREE,)
    uses_inner = True

    def gain(self, link: float, vertex: Statistics, community: Statistics) -> float:
        inner = community.inner + (2 * link + vertex.inner)
        merged = Statistics(inner, (community.mass[0] + vertex.mass[0],))
        return self.value(merged) - self.value(community)

    def gain_scale(self, degree: float) -> float:
        return 1.0
