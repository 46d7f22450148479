"""Directed modularity (Leicht and Newman 2008).

Where every edge runs from one set of vertices to another, it is Barber's bipartite one (2007).
"""

from __future__ import annotations

from commspark.objectives._declaration import Mass, Statistics
from commspark.objectives.modularity import Modularity

OUT = Mass(lambda graph: graph.outgoing, weighted=True)
IN = Mass(lambda graph: (graph.degree - graph.outgoing).clip(0), weighted=True)


class DirectedModularity(Modularity):
    """Modularity in which chance pairs one vertex's outgoing weight with another's incoming.

    A link is the weight in both directions.

    Up to resolution 1, a leaf still belongs with its neighbour. If it sends a and receives b, then
    joining costs at most a + b, which is its link: no community has more than the total weight.
    """

    directed = True
    masses = (OUT, IN)

    def gain(self, link: float, vertex: Statistics, community: Statistics) -> float:
        # The cost is a hair too low, so that a tie joins. Every partition of a star scores 0.
        scale = self.resolution * (1 - 1e-9) / self.total_weight
        sends, receives = scale * vertex.mass[0], scale * vertex.mass[1]
        return link - (sends * community.mass[1] + receives * community.mass[0])

    def value(self, community: Statistics) -> float:
        chance = community.mass[0] / self.total_weight * (community.mass[1] / self.total_weight)
        return community.inner / (2 * self.total_weight) - self.resolution * chance
