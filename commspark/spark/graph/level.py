"""The driver's handle on one *level*: the input graph, or a coarser one made by aggregating.

``spark/__init__.py`` defines *block* and *chain*.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from commspark.kernels.graph import ABOVE_ALL_TRACES
from commspark.spark.runtime.dataflow import BlockTable, Chain, Runtime
from commspark.spark.runtime.integrity import check_totals
from commspark.spark.runtime.messages import Topic

COUNTS = Topic(
    "level counts",
    [(name, "i8") for name in ("vertices", "non_isolated", "leaves", "arcs", "loops")]
    + [(n, "i8") for n in ("non_isolated_loops", "ends", "members", "isolated_members", "dictated")]
    + [(name, "f8") for name in ("volume", "inner", "norm", "isolated_inner", "isolated_norm")]
    + [("negative", "f8"), ("ordered_pairs", "i8"), ("weighted", "i8")],
)
"""Each block's counts.

A vertex is *isolated* if it has no neighbour. ``ends`` counts the ends of the edges that arrived,
repeats too, and ``members`` the input's vertices that the block's stand for. ``inner`` is the
weight of the self-loops, ``norm`` the Euclidean norm of the degrees, and ``negative`` the negative
weight. ``weighted`` is 0 if no weights are stored.
"""

SLIGHTEST = Topic("slightest arcs", [("ties", "i8"), ("lightest", "f8")])
"""Each block's number of arcs of weight 0, and its lowest positive weight."""

_EDGES_WORTH_ROUNDING = 100_000  # fewer take no time to send, so moves may as well be exact


@dataclass(frozen=True)
class Level:
    """The stored tables of one level, and its counts. ``blocks`` describes what the tables hold."""

    runtime: Runtime
    ids: BlockTable
    vertices: BlockTable
    readers: BlockTable
    arcs: BlockTable
    quantised_arcs: BlockTable
    """The arcs with weights from a palette, which are far shorter and close enough for a move."""
    counts: np.ndarray
    depth: int = 0
    first_label: int = 0x3A5F_C96B_17E4_0000
    """The start of the level's own range of labels, which has four for each vertex number.

    The range follows the finer level's, so that any mix of labels packs well, and it lies far from
    where ids tend to.
    """
    set_aside: tuple[np.ndarray, ...] = ()
    """The counts of each finer level, whose isolated vertices were left there."""
    prior: BlockTable | None = None
    prior_fits_tasks: bool = False  # each prior community is known to fit one task
    allowed_arcs: BlockTable | None = None
    inertia: BlockTable | None = None
    directions: BlockTable | None = None
    core: BlockTable | None = None
    """The core of the input, for the evidence. ``evidence_core`` describes it."""

    def count(self, name: str) -> int:
        return int(self.counts[name].sum())

    @property
    def edges(self) -> int:
        return self.count("arcs") // 2 + self.count("loops")

    @property
    def has_ties(self) -> bool:
        return bool(self.vertices.report(SLIGHTEST)["ties"].any())

    @property
    def lightest(self) -> float:
        """The lowest positive weight of an edge between two vertices."""
        return float(self.vertices.report(SLIGHTEST)["lightest"].min(initial=np.inf))

    @property
    def is_large(self) -> bool:
        """Whether the level is large enough for moves to use rounded weights and totals."""
        return self.edges >= _EDGES_WORTH_ROUNDING

    @property
    def input_edges(self) -> int:
        """The number of edges. With directions, a pair that is linked both ways counts twice."""
        return self.count("ordered_pairs") if self.directions else self.edges

    @property
    def non_isolated_edges(self) -> int:
        """The number of edges, without the self-loops of isolated vertices."""
        return self.count("arcs") // 2 + self.count("non_isolated_loops")

    @property
    def vertex_number_bound(self) -> int:
        """A bound on ``blocks.vertex_numbers`` in every block."""
        return int(self.counts["vertices"].max(initial=0)) * self.runtime.blocks

    @property
    def total_weight(self) -> float:
        return sum(self.counts["volume"].tolist()) / 2

    @property
    def weight_set_aside(self) -> float:
        return sum(float(counts["isolated_inner"].sum()) for counts in self.set_aside)

    @property
    def weight_isolated(self) -> float:
        """The weight inside the isolated vertices of this level and of the finer ones."""
        return self.weight_set_aside + float(self.counts["isolated_inner"].sum())

    @property
    def negative_weight(self) -> float:
        return sum(self.counts["negative"].tolist(), 0.0)

    def check_weight(self, step: str, positive: float, negative: float) -> None:
        """Fail unless a graph made from this level's non-isolated vertices has their weight.

        ``positive`` and ``negative`` are that graph's weights. They may cancel, so both sides of
        the comparison are lifted by twice the negative weight.
        """
        lift = 2 * self.negative_weight + ABOVE_ALL_TRACES  # ties weigh a trace on coarser levels
        set_aside = float(self.counts["isolated_inner"].sum())
        found, expected = positive - negative + set_aside, self.total_weight - self.negative_weight
        check_totals(self.job_name(step), weight=(found + lift, expected + lift))

    @property
    def graph_tables(self) -> tuple[BlockTable | None, ...]:
        """The tables that a step needs in order to make another graph from this level."""
        return self.ids, self.vertices, self.arcs, self.prior, self.inertia

    def modularity(self, total_weight: float, resolution: float) -> float:
        """Return the input's modularity, with each vertex of this level as a community."""
        inner, norms = self.counts["inner"].sum() + self.weight_set_aside, list(self.counts["norm"])
        for counts in self.set_aside:
            norms += list(counts["isolated_norm"])
        return inner / total_weight - resolution * (math.hypot(*norms) / (2 * total_weight)) ** 2

    def job_name(self, what: str) -> str:
        """Return a description for Spark's UI and the progress bar."""
        return f"level {self.depth}: {what}"

    def chain(self, doing: str) -> Chain:
        size = max(self.edges, 3 * self.count("vertices"))  # a vertex takes the room of three edges
        return self.runtime.chain(self.job_name(doing), size)

    def drop(self) -> None:
        self.vertices.drop()
        self.arcs.drop()
