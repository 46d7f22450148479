"""A *warm start*: begin from a previous membership, and change only what is worth changing.

The membership is first repaired. New vertices, the pieces cut off from a community and the members
of one over ``max_community_size`` are *free*, and go wherever they gain most. All others are
*settled*, and have *inertia*: a gain that a move must exceed. A vertex's inertia follows from its
own edges, so each change is taken or left by itself, however large the rest of the graph is.

No single move can start a community whose members all lie in different ones, as a new fraud ring's
do. So new communities are sought among the *loose* vertices: those that have more weight to loose
vertices of other communities than what holds them in their own. That comes last, so that a new
community is reported by itself before a later run can merge it into another.
"""

from __future__ import annotations

from typing import Any, NamedTuple, Protocol, TypeVar

import numpy as np

from commspark.core.resolution_search import GIANT_SAFE_RESOLUTION
from commspark.core.run_summary import PreviousRun, RunInfo
from commspark.objectives import Objective, Statistics

SHARE_FOR_MIN_GAIN = 0.05
"""Moving this share of a community must gain ``min_gain`` of that community's weight.

Moving less of it must gain proportionally less.
"""
TRIMS = 3
"""How often the loose vertices are narrowed down, since each needs others that are loose too."""
# Another V-cycle follows one that gained over this share of the objective.
_WORTH_ANOTHER_CYCLE = 0.002
# A V-cycle that lost up to this share is kept: on Spark, simultaneous moves can lose a little.
_TOLERATED_LOSS = 1e-4


class _HasQuality(Protocol):
    @property
    def quality(self) -> float: ...


Partition = TypeVar("Partition", bound=_HasQuality)


class Inertia(NamedTuple):
    """The gain that the move of a settled vertex must exceed."""

    for_each_weight: float  # for each unit of the weight of its edges
    for_each_vertex: float

    @classmethod
    def of(cls, run_info: RunInfo, quality: float) -> Inertia:
        """Return the inertia that ``min_gain`` asks for, given the membership's score.

        It is a share of what the vertex adds to the objective. That is taken as half the weight of
        its edges or, if the objective is a ratio, as the mean score of a vertex.
        """
        rate = (run_info.options.min_gain or 0.0) / SHARE_FOR_MIN_GAIN
        if run_info.objective().uses_inner:
            return cls(0.0, rate * abs(quality) / run_info.vertices)
        return cls(rate / 2, 0.0)

    def for_vertices(self, degree: np.ndarray, loops: np.ndarray) -> np.ndarray:
        """Return each vertex's inertia. Self-loops add none."""
        edges = np.maximum(degree - 2 * np.maximum(loops, 0), 0)
        return self.for_each_weight * edges + self.for_each_vertex


def costs(objective: Objective, own: Any, totals: Any) -> np.ndarray:
    """Return each vertex's cost of being in its community: its link to it, less its gain.

    ``own`` has each vertex's masses, and ``totals`` those of its community. The objective's gain
    must be a link less a cost, which is so unless it ``uses_inner``.
    """
    others: Any = [total - part for total, part in zip(totals, own)]
    cost = -objective.gain(0.0, Statistics(0.0, own), Statistics(0.0, others))
    return np.broadcast_to(cost, len(own[0]))


class WarmSteps(Protocol[Partition]):
    """The steps of a warm start, which each engine supplies for its own type of partition."""

    @property
    def cycles(self) -> int:
        """The most V-cycles that the effort allows."""

    def repair(self, assign_free: bool) -> Partition:
        """Return connected communities. Without ``assign_free``, free vertices stay apart."""

    def largest_share(self, partition: Partition) -> float:
        """Return the largest community's share of the volume, or 1 if there is no volume."""

    def set_inertia(self, inertia: Inertia) -> None:
        """Give the settled vertices their inertia, for the steps below."""

    def v_cycle(self, partition: Partition) -> Partition:
        """Run one V-cycle, in which any part of a community can move, break away or merge."""

    def finish(self, partition: Partition, run_info: RunInfo, has_moved: bool) -> Partition:
        """Form new communities, and let single vertices follow, under ``run_info``'s objective.

        ``has_moved`` says that single vertices have moved already, so only new communities can
        give them a reason to move again.
        """

    def discard(self, partition: Partition) -> None:
        """Free whatever is stored for a partition."""


def warm_start(
    search: WarmSteps[Partition], run_info: RunInfo, previous: PreviousRun
) -> tuple[Partition, bool]:
    """Return the communities, and whether they were left as they were because nothing changed.

    Under ``resolution="finest"`` no V-cycle runs, since those communities belong to no one
    resolution.
    """
    is_finest = run_info.chosen_by == "finest"
    best = search.repair(assign_free=not is_finest)
    if run_info.is_unchanged_since(previous, best.quality):
        return best, True
    search.set_inertia(Inertia.of(run_info, best.quality))
    for _ in range(0 if is_finest else search.cycles):
        candidate = search.v_cycle(best)
        gain, magnitude = candidate.quality - best.quality, abs(best.quality)
        best, rejected = (
            (best, candidate) if gain < -_TOLERATED_LOSS * magnitude else (candidate, best)
        )
        search.discard(rejected)
        if gain <= _WORTH_ANOTHER_CYCLE * magnitude:
            break
    if is_finest:  # a community may be far larger than its first split's resolution allows
        run_info = run_info.at_resolution(
            min(run_info.options.resolution, GIANT_SAFE_RESOLUTION / search.largest_share(best))
        )
    return search.finish(best, run_info, has_moved=not is_finest), False
