"""Measures of a membership that both engines compute with the same table operations.

The *agreement* with a truth is NMI and the adjusted Rand index. The *affinities* say how each
vertex's weight is shared among communities.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

from commspark.core.table_protocol import Table
from commspark.errors import InputError


def agreement(pairs: Table) -> dict[str, Any]:
    """Return the NMI and the adjusted Rand index of the columns ``community`` and ``truth``.

    ``pairs`` has a row for each vertex that the truth covers.
    """
    cells = pairs.group_by("community", "truth", size=("count", "community")).materialize()
    found, truth = (
        sizes_of(cells.group_by(side, size=("sum", "size"))) for side in ("community", "truth")
    )
    sides = found, truth, sizes_of(cells)
    vertices = sum(size * count for size, count in found.items())
    if not vertices:
        raise InputError(
            "The truth has no vertex of this graph. Check that its ids are spelled as the graph's."
        )
    if len({sum(side.values()) for side in sides}) == 1:
        # The partitions are equal, which covers every case where a formula below is 0 / 0.
        return {"nmi": 1.0, "ari": 1.0, "truth_vertices": vertices}

    h_found, h_truth, h_both = (
        math.log(vertices) - math.fsum(n * s * math.log(s) for s, n in side.items()) / vertices
        for side in sides
    )
    nmi = 2 * (h_found + h_truth - h_both) / (h_found + h_truth)
    nmi, ari = min(max(nmi, 0.0), 1.0), adjusted_rand_index(*sides)
    return {"nmi": nmi, "ari": ari, "truth_vertices": vertices}


def adjusted_rand_index(*sides: Mapping[int, int]) -> float:
    """Return the adjusted Rand index of two partitions, which must differ.

    The three arguments map a size to how many sets have it: in the first partition, in the second,
    and among their intersections.
    """
    vertices = sum(size * count for size, count in sides[0].items())
    # Ordered pairs of vertices, in Python's integers: their products pass int64.
    in_one, in_other, in_both = (sum(n * s * (s - 1) for s, n in side.items()) for side in sides)
    every, chance = vertices * (vertices - 1), in_one * in_other
    return 2 * (in_both * every - chance) / ((in_one + in_other) * every - 2 * chance)


def sizes_of(sets: Table) -> dict[int, int]:
    """Count the rows with each ``size``. Disjoint sets of n vertices have under sqrt(2n) sizes."""
    return {row["size"]: row["n"] for row in sets.group_by("size", n=("count", "size")).rows()}


def affinities(edges: Table, membership: Table) -> Table:
    """Return each vertex's ``share`` of weight in its own community and its two strongest others.

    A self-loop counts twice, as in a degree, and a negative weight not at all. A vertex with no
    weight has the whole share in its own community.
    """
    edges = edges.where(edges["weight"] > 0)
    ends = edges.select("weight", id="src", other="dst").union(
        edges.select("weight", id="dst", other="src")
    )
    t = ends.join(membership.select("community", other="id"), "other")
    t = t.select("id", "community", "weight").union(membership.assign(weight=membership.lit(0.0)))
    t = t.group_by("id", "community", weight=("sum", "weight"))
    t = t.join(t.group_by("id", degree=("sum", "weight")), "id")
    t = t.join(membership.select("id", own="community"), "id")
    t = t.assign(
        share=t.when(t["degree"] > 0, t["weight"] / t.when(t["degree"] > 0, t["degree"]), 1.0)
    )
    # Rounded, so that sums which differ only in the order of their terms are a tie.
    t = t.assign(foreign=t["community"] != t["own"], rounded=t.as_float32("share"))
    strongest = ("-rounded", "community")
    t = t.assign(first=t.is_first_over(t["foreign"], ("id",), *strongest))
    t = t.assign(second=t.is_first_over(t["foreign"] & ~t["first"], ("id",), *strongest))
    t = t.where(~t["foreign"] | t["first"] | t["second"]).sorted("id", "foreign", *strongest)
    return t.select("id", "community", "share")
