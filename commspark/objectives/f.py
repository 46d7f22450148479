"""The fitness of Lancichinetti, Fortunato and Kertész (2009)."""

from __future__ import annotations

from commspark.objectives._declaration import Ratio, Statistics


class Fitness(Ratio):
    """The part of a community's volume that stays inside it, over the volume to the power alpha."""

    name = "f"
    alpha: float

    def value(self, community: Statistics) -> float:
        volume = community.mass[0]
        inner = min(community.inner, volume)
        if inner <= 0:
            return 0.0
        return inner / (volume if self.alpha == 1 else volume**self.alpha)

    def gain_scale(self, degree: float) -> float:
        return degree ** (1 - self.alpha)
