"""The state and settings that the stages of one search share.

``Search`` stays on the driver, and ``Budget`` says how many rounds and V-cycles it may spend.
``RoundSettings`` goes to the blocks with each round. ``rounds`` explains rounds, totals and caps.

``spark/__init__.py`` defines *block* and *level*.
"""

from __future__ import annotations

import enum
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from commspark.core.run_summary import RunInfo, level_entry
from commspark.kernels.moves import NONE
from commspark.kernels.rng import Rng
from commspark.kernels.weights import shortened
from commspark.objectives import Objective
from commspark.options import Options
from commspark.spark.graph.community_totals import TotalsRequest
from commspark.spark.graph.level import Level
from commspark.spark.runtime.messages import Topic


class Movers(enum.Enum):
    """The vertices that may move in a round."""

    ALL = enum.auto()
    STRANDED = enum.auto()  # those with no neighbour in their community, so none is disconnected
    ORPHANS = enum.auto()  # those of disbanded communities. They join another, even at a loss
    SMALL = enum.auto()  # those under ``min_community_size``. They join a neighbour, even at a loss
    TIED = enum.auto()  # all, for any gain, even that of a score equal to the threshold


@dataclass(frozen=True)
class RoundSettings:
    """What the blocks need to know to run rounds on one level."""

    objective: Objective
    seed: int
    movers: Movers = Movers.ALL
    least_size: int = 0  # ``min_community_size``
    unit_weight: float = 1.0  # the mean weight of the input's edges
    first_label: int = 0  # ``Level.first_label``
    first_spare: int = 0  # the labels from here on are for vertices that leave to be alone
    quantised: bool = False  # whether weights and masses travel with few digits
    starts_nearly_right: bool = False  # whether the rounds start from existing communities

    @property
    def capped(self) -> bool:
        return self.objective.cap < np.inf

    @property
    def counts_in_old_community(self) -> bool:
        """Whether a vertex that moves also counts for the community that it left."""
        return self.capped or self.objective.uses_inner

    @property
    def adopting(self) -> bool:
        """Whether the movers must join a neighbouring community, even at a loss."""
        return self.movers in (Movers.ORPHANS, Movers.SMALL)

    @cached_property
    def masses(self) -> list[str]:
        return [f"mass {k}" for k in range(len(self.objective.masses))]

    @cached_property
    def fields(self) -> list[str]:
        """The totals of a community that a move needs."""
        wanted = {
            "members": True,
            "inner": self.objective.uses_inner,
            "size": self.capped or self.adopting or self.objective.uses_inner,
            "orphans": self.movers is Movers.ORPHANS,
        }
        return [*self.masses, *(name for name, needed in wanted.items() if needed)]

    @cached_property
    def totals_request(self) -> TotalsRequest:
        return TotalsRequest(
            *self.fields, *(["held", "joining"] if self.capped else []), quantised=self.units
        )

    @cached_property
    def units(self) -> dict[str, float]:
        """The unit of each mass that travels with few digits.

        The masses are a round old, so twelve bits are ample, unless the gain is a difference of
        terms. If all edges weigh the same, a degree in these units is whole, and packs well.
        """
        units = (self.unit_weight if mass.weighted else 1.0 for mass in self.objective.masses)
        return dict(zip(self.masses, units)) if self.quantised else {}

    @cached_property
    def community_topic(self) -> Topic:
        """The topic that ghosts receive. It is most of a round's bytes, so its fields are short."""
        fields = [(name, "f4" if name in self.units else "f8") for name in self.fields]
        fields.remove(("members", "f8"))
        return Topic("round", [("label", "i8"), ("alone", "?"), *fields])

    def community_records(self, labels: np.ndarray, totals: Mapping[str, np.ndarray]) -> np.ndarray:
        short = {name: shortened(totals[name]) for name in self.units}
        return self.community_topic.of(
            label=labels, alone=totals["members"] == 1, **{**totals, **short}
        )

    def totals_array(self, entries: np.ndarray, name: str, spares: int) -> np.ndarray:
        """Return one total of each community, and then zeros for ``spares`` empty communities.

        The array is empty if no move needs that total.
        """
        if name not in self.fields:
            return NONE
        values = np.zeros(len(entries) + spares)
        np.multiply(entries[name], self.units.get(name, 1.0), values[: len(entries)], dtype=float)
        return values


class Budget(NamedTuple):
    """The number of V-cycles and rounds that an effort allows."""

    cycles: int
    coarsening: tuple[int, ...]  # rounds at each level, in batches. It may stop after each batch
    stop_share: float  # coarsening stops once a round moves at most this share of the vertices
    uncoarsening: int  # rounds at the input's level
    uncoarsening_above: int  # rounds at each coarser level

    def uncoarsening_at(self, level: Level) -> int:
        return self.uncoarsening_above if level.depth else self.uncoarsening


_BUDGETS = {
    "fast": Budget(1, (4, 3), 0.3, 3, 2),
    "balanced": Budget(2, (4, 4), 0.02, 3, 2),
    "best": Budget(5, (4, 4, 4), 0.01, 6, 5),
}
# The first of two V-cycles gets few rounds, because the second forms its supervertices anew.
_DRAFT = Budget(2, (2, 1), 0.02, 3, 0)
# With this many edges for each vertex, the driver's result was as good as that of one more level on
# Spark. Fewer were not tried.
_FEWEST_HEAVIEST_EDGES = 16


@dataclass
class Search:
    """One search for communities: its options, its random numbers, and what it has done so far."""

    run_info: RunInfo
    hub_degree: int  # see ``graph.hubs``
    rng: Rng
    levels: list[dict[str, Any]] = field(default_factory=list)  # for the summary
    peeled: int = 0  # the number of vertices that peeling removed
    reached_one_node: bool = True
    is_solved: bool = False  # whether so little is left to gain that no more moves need follow
    is_unchanged: bool = False  # whether graph and options are those of the previous run
    is_draft: bool = False  # whether this is the first of the two V-cycles of "balanced"
    may_be_stricter: bool = True  # whether the first level may use ``Objective.stricter``

    @property
    def options(self) -> Options:
        return self.run_info.options

    @property
    def objective(self) -> Objective:
        return self.run_info.objective()

    @property
    def budget(self) -> Budget:
        budget, algorithm = _BUDGETS[self.options.effort], self.options.algorithm
        if algorithm == "flmig":
            return _DRAFT if self.is_draft else budget
        return budget._replace(
            stop_share=self.options.stop_share if algorithm == "fast-louvain" else 0
        )

    @property
    def starts_from_components(self) -> bool:
        """Whether rules are applied to the connected components, and not to a search's result.

        With signed weights no community spans two components, and most components are small.
        """
        return self.options.signed

    def for_descent(self, resolution: float, total_weight: float | None = None) -> Search:
        """Return a quick search of modularity at this resolution, with no limits on size."""
        run_info = self.run_info.for_descent(resolution, total_weight)
        return Search(run_info, self.hub_degree, self.rng, may_be_stricter=False)

    def fits_driver(self, level: Level) -> bool:
        return level.non_isolated_edges <= self.options.local_edge_limit

    def heaviest_edges(self, level: Level) -> int | None:
        """Return how many of each vertex's heaviest edges the driver should solve a level from.

        Return None if the level fits whole, or if no edge may be left out. The last levels of a
        large graph have few vertices, and a light edge between most pairs. Leaving edges out can
        hide no more modularity than their share of the weight, so that share must be under twice
        the modularity that the level has already. Otherwise the light edges are all there is.
        """
        plain = self.options.algorithm == "flmig" and self.options.objective == "modularity"
        modularity = self.modularity(level) if plain and not level.inertia else None
        if modularity is None or self.fits_driver(level):
            return None
        kept = self.options.local_edge_limit // level.count("non_isolated") - 1
        between = (
            1 - (level.counts["inner"].sum() + level.weight_set_aside) / self.run_info.total_weight
        )
        at_most = between * (1 - kept * level.count("non_isolated") / level.count("arcs"))
        return kept if kept >= _FEWEST_HEAVIEST_EDGES and at_most < 2 * modularity else None

    def is_last_level(self, level: Level) -> bool:
        """Return whether a V-cycle hands this level to the driver, whole or in part."""
        return self.fits_driver(level) or self.heaviest_edges(level) is not None

    def round_settings(self, movers: Movers = Movers.ALL) -> RoundSettings:
        """Return settings for rounds. Each call draws a new seed."""
        least = self.options.min_community_size or 0
        unit = self.run_info.total_weight / self.run_info.edges if self.run_info.edges else 1.0
        return RoundSettings(self.objective, self.rng.seed() >> 1, movers, least, unit)

    def modularity(self, level: Level, gained: float = 0.0) -> float | None:
        """Return the modularity with each vertex of the level as a community, plus ``gained``.

        Return None with signs or directions, for which a level's counts are not enough.
        """
        if self.options.signed or self.options.has_directions:
            return None
        constants = self.run_info.objective("modularity")._asdict()
        return level.modularity(constants["total_weight"], constants["resolution"]) + gained

    def record_level(
        self, level: Level, rounds: int, modularity: float | None, started: float
    ) -> dict[str, Any]:
        """Add a level that Spark worked on to the summary, and return its entry."""
        counts = level.count("vertices"), level.edges, rounds
        self.levels.append(level_entry("spark", *counts, modularity, started))
        return self.levels[-1]
