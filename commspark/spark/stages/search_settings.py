"""What the stages of one search for communities share.

That includes who may move in a round, and what the blocks must know of a community to decide.
"""

from __future__ import annotations

import enum
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from commspark.core.run_summary import RunInfo
from commspark.kernels.moves import NONE
from commspark.kernels.rng import Rng
from commspark.kernels.weights import shortened
from commspark.objectives import Objective
from commspark.options import Options
from commspark.spark.graph.community_totals import TotalsRequest
from commspark.spark.graph.level import Level
from commspark.spark.runtime.messages import Topic


class Movers(enum.Enum):
    ALL = enum.auto()
    STRANDED = enum.auto()  # those with no neighbour in their community: no move can disconnect it
    ORPHANS = enum.auto()  # must join a community that is no orphan, even at a loss
    SMALL = enum.auto()  # those under the least size must join a neighbour, even at a loss
    TIED = enum.auto()  # all, and for a gain however slight, such as that of a tie


@dataclass(frozen=True)
class RoundSettings:
    objective: Objective
    seed: int
    who: Movers = Movers.ALL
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
        return self.who in (Movers.ORPHANS, Movers.SMALL)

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
            "orphans": self.who is Movers.ORPHANS,
        }
        return [*self.masses, *(name for name, needed in wanted.items() if needed)]

    @cached_property
    def totals_request(self) -> TotalsRequest:
        return TotalsRequest(
            *self.fields, *(["held", "joining"] if self.capped else []), rough=self.units
        )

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


class Budget(NamedTuple):
    cycles: int
    coarsening: tuple[int, ...]  # rounds at each level, in batches after which it may stop
    calm: float  # it stops once no larger share of the vertices moves
    uncoarsening: int  # rounds at the input's level
    uncoarsening_above: int  # rounds at each coarser level

    def uncoarsening_at(self, level: Level) -> int:
        return self.uncoarsening_above if level.depth else self.uncoarsening


_BUDGETS = {
    "fast": Budget(1, (4, 3), 0.3, 3, 2),
    "balanced": Budget(2, (4, 4), 0.02, 3, 2),
    "best": Budget(5, (4, 4, 4), 0.01, 6, 5),
}
# The second V-cycle forms its groups anew, so more rounds than these in the first are wasted.
_DRAFT = Budget(2, (2, 1), 0.02, 3, 0)
# So few did as well as another level on Spark. Fewer were not tried.
_EDGES_THAT_PLACE_A_VERTEX = 16


@dataclass
class Search:
    facts: RunInfo
    hub_degree: int
    rng: Rng
    levels: list[dict[str, Any]] = field(default_factory=list)
    peeled: int = 0
    reached_one_node: bool = True
    is_solved: bool = False  # whether so little is left to gain that no more moves need follow
    is_unchanged: bool = False  # whether a warm start met the graph and aims of its last run
    is_draft: bool = False  # whether this is the first of the two V-cycles of "balanced"
    cautious: bool = True  # whether the first groups may form under a stricter objective

    @property
    def options(self) -> Options:
        return self.facts.options

    @property
    def objective(self) -> Objective:
        return self.facts.objective()

    @property
    def budget(self) -> Budget:
        budget, algorithm = _BUDGETS[self.options.effort], self.options.algorithm
        if algorithm == "flmig":
            return _DRAFT if self.is_draft else budget
        return budget._replace(calm=self.options.stop_share if algorithm == "fast-louvain" else 0)

    def for_descent(self, resolution: float, total_weight: float | None = None) -> Search:
        facts = self.facts.for_descent(resolution, total_weight)
        return Search(facts, self.hub_degree, self.rng, cautious=False)

    def fits(self, level: Level) -> bool:
        return level.non_isolated_edges <= self.options.local_edge_limit

    def heaviest_edges(self, level: Level) -> int | None:
        """If the driver may solve a level from only the heaviest edges of each vertex: how many.

        The last levels of a large graph have few vertices, and a light edge between most pairs.
        Leaving edges out can hide no more modularity than their share of the weight, so that must
        be under twice what the level's groups already have. Else the light edges are all there is.
        """
        plain = self.options.algorithm == "flmig" and self.options.objective == "modularity"
        modularity = self.modularity(level) if plain and not level.inertia else None
        if modularity is None or self.fits(level):
            return None
        kept = self.options.local_edge_limit // level.count("joined") - 1
        between = (
            1 - (level.counts["inner"].sum() + level.weight_set_aside) / self.facts.total_weight
        )
        at_most = between * (1 - kept * level.count("joined") / level.count("arcs"))
        return kept if kept >= _EDGES_THAT_PLACE_A_VERTEX and at_most < 2 * modularity else None

    def ends_at(self, level: Level) -> bool:
        """Whether a V-cycle goes to the driver from here."""
        return self.fits(level) or self.heaviest_edges(level) is not None

    def round_settings(self, who: Movers = Movers.ALL) -> RoundSettings:
        """With a new seed."""
        least = self.options.min_community_size or 0
        unit = self.facts.total_weight / self.facts.edges if self.facts.edges else 1.0
        return RoundSettings(self.objective, self.rng.seed() >> 1, who, least, unit)

    def modularity(self, level: Level, gained: float = 0.0) -> float | None:
        """None with signs or directions, for which a level's counts are not enough."""
        if self.options.signed or self.options.has_directions:
            return None
        constants = self.facts.objective("modularity")._asdict()
        return level.modularity(constants["total_weight"], constants["resolution"]) + gained
