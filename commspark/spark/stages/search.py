"""What the stages of one search for communities share."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any, NamedTuple

from commspark.core.outcome import Facts
from commspark.kernels.rng import Rng
from commspark.objectives import Objective
from commspark.options import Options
from commspark.spark.graph.level import Level
from commspark.spark.stages.rules import Rules, Who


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
    facts: Facts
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
        return level.open_edges <= self.options.local_edge_limit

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

    def rules(self, who: Who = Who.ALL) -> Rules:
        """With a new seed."""
        least = self.options.min_community_size or 0
        unit = self.facts.total_weight / self.facts.edges if self.facts.edges else 1.0
        return Rules(self.objective, self.rng.seed() >> 1, who, least, unit)

    def modularity(self, level: Level, gained: float = 0.0) -> float | None:
        """None with signs or directions, for which a level's counts are not enough."""
        if self.options.signed or self.options.has_directions:
            return None
        constants = self.facts.objective("modularity")._asdict()
        return level.modularity(constants["total_weight"], constants["resolution"]) + gained
