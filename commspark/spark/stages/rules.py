"""Who may move in a round, and what the blocks must know of a community to decide."""

from __future__ import annotations

import enum
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from commspark.kernels.moves import NONE
from commspark.kernels.weights import shortened
from commspark.objectives import Objective
from commspark.spark.graph.tally import Tally
from commspark.spark.runtime.messages import Topic


class Who(enum.Enum):
    ALL = enum.auto()
    STRANDED = enum.auto()  # those with no neighbour in their community: no move can disconnect it
    ORPHANS = enum.auto()  # must join a community that is no orphan, even at a loss
    SMALL = enum.auto()  # those under the least size must join a neighbour, even at a loss
    TIED = enum.auto()  # all, and for a gain however slight, such as that of a tie


@dataclass(frozen=True)
class Rules:
    objective: Objective
    seed: int
    who: Who = Who.ALL
    least_size: int = 0
    unit_weight: float = 1.0  # that of a mean edge of the input
    first_label: int = 0  # of the level
    first_spare: int = 0  # the labels from here on are for vertices that leave to be alone
    rough: bool = False  # whether weights and masses travel with few digits
    settled: bool = False  # whether the vertices start in communities that are nearly right

    @property
    def capped(self) -> bool:
        return self.objective.cap < np.inf

    @property
    def tallies_twice(self) -> bool:
        """Whether a vertex that moves also counts for the community that it left."""
        return self.capped or self.objective.uses_inner

    @property
    def adopting(self) -> bool:
        return self.who in (Who.ORPHANS, Who.SMALL)

    @cached_property
    def masses(self) -> list[str]:
        return [f"mass {k}" for k in range(len(self.objective.masses))]

    @cached_property
    def fields(self) -> list[str]:
        """What a move must know of a community."""
        wanted = {
            "members": True,
            "inner": self.objective.uses_inner,
            "size": self.capped or self.adopting or self.objective.uses_inner,
            "orphans": self.who is Who.ORPHANS,
        }
        return [*self.masses, *(name for name, needed in wanted.items() if needed)]

    @cached_property
    def tally(self) -> Tally:
        return Tally(*self.fields, *(["held", "joining"] if self.capped else []), rough=self.units)

    @cached_property
    def units(self) -> dict[str, float]:
        """The masses that travel with few digits, each in these units.

        They are a round old, so twelve bits are ample, unless the gain is a difference of terms.
        Where all edges weigh the same, a degree is then whole, and packs well.
        """
        units = (self.unit_weight if mass.weighted else 1.0 for mass in self.objective.masses)
        return dict(zip(self.masses, units)) if self.rough else {}

    @cached_property
    def communities(self) -> Topic:
        """What ghosts learn of a community. This is most of a round's bytes, so it is short."""
        fields = [(name, "f4" if name in self.units else "f8") for name in self.fields]
        fields.remove(("members", "f8"))
        return Topic("round", [("label", "i8"), ("alone", "?"), *fields])

    def entries(self, names: np.ndarray, totals: Mapping[str, np.ndarray]) -> np.ndarray:
        short = {name: shortened(totals[name]) for name in self.units}
        return self.communities.of(label=names, alone=totals["members"] == 1, **{**totals, **short})

    def totals(self, entries: np.ndarray, name: str, spares: int) -> np.ndarray:
        """Of each community, and then of so many empty ones. Empty if no move needs the field."""
        if name not in self.fields:
            return NONE
        values = np.zeros(len(entries) + spares)
        np.multiply(entries[name], self.units.get(name, 1.0), values[: len(entries)], dtype=float)
        return values
