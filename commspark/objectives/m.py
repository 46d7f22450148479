"""The measure M of Luo, Wang and Promislow."""

from __future__ import annotations

from commspark.objectives._declaration import TOLERANCE, Ratio, Statistics


class InsideOverLeaving(Ratio):
    """The weight inside a community, over the weight that leaves it."""

    name = "m"
    mean_weight: float

    def value(self, community: Statistics) -> float:
        volume = community.mass[0]
        inner = min(community.inner, volume)
        if inner <= 0:
            return 0.0
        # It would be infinite where nothing leaves. One edge of mean weight then counts as leaving.
        leaving = volume - inner
        return inner / 2 / (leaving if leaving > TOLERANCE * volume else self.mean_weight)
