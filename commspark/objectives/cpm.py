"""The constant Potts model (Traag, Van Dooren and Nesterov 2011)."""

from __future__ import annotations

from commspark.objectives._declaration import SIZE, Objective, Statistics


class ConstantPotts(Objective):
    """The weight inside communities, less the resolution for each pair of vertices in one."""

    name = "cpm"
    masses = (SIZE,)
    takes_negative_weights = True  # at resolution 0, that is correlation clustering
    resolution: float
    resolution_advice = (
        "the lowest weight for each pair of vertices that a community should have, such as 0.01"
    )

    def gain(self, link: float, vertex: Statistics, community: Statistics) -> float:
        return link - self.resolution * vertex.mass[0] * community.mass[0]

    def value(self, community: Statistics) -> float:
        size = community.mass[0]
        return community.inner / 2 - self.resolution * size * (size - 1) / 2
