"""The ring of cliques, on which modularity shows its resolution limit."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from commspark.generate.generated import BATCH_EDGES, Generated
from commspark.options import checked_number


def ring_of_cliques(cliques: int = 30, clique_size: int = 5, *, seed: int = 0) -> Generated:
    """Complete graphs in a ring, each joined to the next by one edge. The seed shuffles the ids."""
    cliques = checked_number("cliques", cliques, int, 2)
    clique_size = checked_number("clique_size", clique_size, int, 2, 5000)
    vertices = cliques * clique_size
    inside = np.column_stack(np.triu_indices(clique_size, 1))
    unit = np.vstack([inside, [clique_size - 1, clique_size]])
    step = max(1, BATCH_EDGES // len(unit)) * clique_size

    def pairs() -> Iterator[np.ndarray]:
        for start in range(0, vertices, step):
            firsts = np.arange(start, min(start + step, vertices), clique_size)
            yield (firsts[:, None, None] + unit).reshape(-1, 2) % vertices

    return Generated(np.arange(vertices) // clique_size, pairs, seed)
