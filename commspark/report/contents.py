"""What the page shows, and the queries that find it on either engine.

Each query gives a bounded number of rows. The limits here bound both the page's size and what Spark
collects.
"""

from __future__ import annotations

import logging
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from commspark.core import membership as memberships
from commspark.core.engine_protocol import id_columns
from commspark.core.ids.sides import vertex_key, with_flattened_ids
from commspark.core.metrics import sizes_of
from commspark.core.run_summary import Outcome, PreviousRun
from commspark.core.stable_ids import PREVIOUS_MEMBERSHIP, stable_ids
from commspark.core.table_protocol import Row, Table
from commspark.errors import InputError

TABLE_COMMUNITIES = 1000
MAP_COMMUNITIES = 50
MEMBERS = 5
CHANGES = 200
LEVELS = 200
WHOLE_VERTICES = 2000
WHOLE_EDGES = 20_000
LEVEL_FIGURES = ("vertices", "edges", "rounds", "modularity", "seconds")

BY_FALLING_SIZE = ("-size", "community")


class WholeGraph(NamedTuple):
    membership: list[Row]
    edges: list[Row]


class Changes(NamedTuple):
    counts: dict[str, tuple[int, int]]
    """For each event, how many earlier and how many present communities took part in one."""
    largest: list[Row]


@dataclass(frozen=True)
class Contents:
    summary: Mapping[str, Any]
    """Of the membership that is shown."""
    run: Mapping[str, Any]
    """The summary of the run that found it; empty if that is unknown."""
    communities: list[Row]
    """The largest first."""
    members: dict[Any, list[Any]]
    """The best-connected vertices of each of those."""
    links: list[Row]
    """Between the communities of the map."""
    size_bins: dict[int, tuple[int, int]]
    """Under b, the communities whose size is from 2**b to below 2**(b+1), and their vertices."""
    whole: WholeGraph | None
    changes: Changes | None


def gather(
    outcome: Outcome, run: Mapping[str, Any] | None, earlier: PreviousRun | None
) -> Contents:
    summary = dict(outcome.summary)
    # The summary of a membership that was given has no levels, and names a method that never ran.
    own_run = summary if summary["levels"] else {}
    run = own_run if run is None else _checked(run, summary)

    def plain(name: str) -> Table:
        table = with_flattened_ids(name, outcome.tables[name](), summary)
        for ids in id_columns(name):
            if ids in table.names and table.kind(ids).family != "integer":
                table = table.assign(**{ids: table.text(ids)})
        return table.select(*(name for name in table.names if name not in vertex_key(summary)[:-1]))

    membership, communities, edges = map(plain, ("membership", "communities", "edges"))

    def digest(table: Table) -> Changes:
        return Changes(count_events(table), largest_changes(table, CHANGES))

    changes = None
    if earlier is not None:
        before = membership.wrap(earlier.membership)
        if missing := set(vertex_key(summary)).difference(before.names):
            raise InputError(f"The earlier membership lacks the column {min(missing)!r}. Add it.")
        before = with_flattened_ids("membership", before, summary).select("id", "community")
        table, summary["changed_share"] = compare(membership, communities, before)
        changes = digest(table)
    elif "changed_share" in summary:
        changes = digest(plain("changes"))

    rows = communities.top(TABLE_COMMUNITIES, *BY_FALLING_SIZE)
    members: dict[Any, list[Any]] = {row["community"]: [] for row in rows}
    mapped = list(members)[:MAP_COMMUNITIES]
    links = plain("community_graph").where_in("src", mapped).where_in("dst", mapped).rows()
    total = summary["total_weight"] + summary.get("negative_weight", 0) or 1.0
    for row in best_members(edges, membership, list(members), total, MEMBERS):
        members[row["community"]].append(row["id"])

    whole = None
    if 0 < summary["vertices"] <= WHOLE_VERTICES and summary["edges"] <= WHOLE_EDGES:
        whole = WholeGraph(sorted(membership.rows(), key=lambda row: row["id"]), edges.rows())
    bins = size_bins(communities)
    return Contents(summary, run, rows, members, links, bins, whole, changes)


def _checked(run: Any, summary: Mapping[str, Any]) -> Mapping[str, Any]:
    """A summary that the user gave, which may be any JSON at all."""

    def is_figure(figure: Any) -> bool:
        return figure is None or (isinstance(figure, (int, float)) and abs(figure) < 1e300)

    def is_level(level: Any) -> bool:
        if not isinstance(level, Mapping) or not isinstance(level.get("history", []), list):
            return False
        return all(map(is_figure, (*map(level.get, LEVEL_FIGURES), *level.get("history", []))))

    levels = run.get("levels") if isinstance(run, Mapping) else None
    readable = isinstance(levels, list) and all(map(is_level, levels))
    if not (readable and is_figure(run.get("resolution"))):
        raise InputError(
            "The summary's levels or resolution cannot be read. "
            "Give the file that `commspark detect --summary` wrote."
        )
    for key in ("vertices", "edges", "communities"):
        if run.get(key, summary[key]) != summary[key]:
            logging.getLogger("commspark").warning(
                "The summary may be another run's: it has %s %s, not %s.",
                run[key],
                key,
                summary[key],
            )
            break
    return run


def size_bins(communities: Table) -> dict[int, tuple[int, int]]:
    groups, vertices = Counter[int](), Counter[int]()
    for size, count in sorted(sizes_of(communities).items()):
        groups[size.bit_length() - 1] += count
        vertices[size.bit_length() - 1] += count * size
    return {power: (groups[power], vertices[power]) for power in groups}


def best_members(
    edges: Table, membership: Table, chosen: list[Any], total: float, count: int
) -> list[Row]:
    """The vertices with the most weight to the rest of their community, best first in each."""
    members = membership.where_in("community", chosen)
    t = edges.join(members.select("community", src="id"), "src")
    t = t.join(members.select(dst="id", other="community"), "dst")
    t = t.where((t["community"] == t["other"]) & (t["src"] != t["dst"]))
    ends = t.select(id="src", share=t["weight"] / total).union(
        t.select(id="dst", share=t["weight"] / total)
    )
    t = members.join(ends.group_by("id", share=("sum", "share")), "id", "left")
    # Rounded, so that sums which differ only in the order of their terms are a tie.
    return t.assign(share=t.cast(t["share"], "float32")).top(count, "-share", "id", by="community")


def compare(membership: Table, communities: Table, earlier: Table) -> tuple[Table, float]:
    """The changes since ``earlier``, under the membership's own labels, and the changed share."""
    ranks = communities.select("community", "size").numbered("rank", *BY_FALLING_SIZE)
    numbered = membership.join(ranks, "community").select("id", community="rank")
    carried = stable_ids(numbered, memberships.check_membership(earlier, PREVIOUS_MEMBERSHIP), None)
    own = carried.ids.join(ranks.select(community="rank", own="community"), "community")
    changes = carried.changes().join(own.select("own", community="stable"), "community", "left")
    shown = ("event", "earlier", "overlap", "earlier_size", "size")
    return changes.select(*shown, community="own").materialize(), carried.changed_share


def count_events(changes: Table) -> dict[str, tuple[int, int]]:
    """For each event, how many earlier and how many present communities took part in one."""

    def count(side: str) -> dict[str, int]:
        distinct = changes.group_by("event", side, links=("count", "event"))
        return {
            row["event"]: row["n"] for row in distinct.group_by("event", n=("count", side)).rows()
        }

    earlier, present = count("earlier"), count("community")
    return {event: (earlier[event], present[event]) for event in earlier}


def largest_changes(t: Table, count: int) -> list[Row]:
    vertices = t.when(t["overlap"] > 0, t["overlap"], t["earlier_size"] + t["size"])
    t = t.where(t["event"] != "continued").assign(vertices=vertices)
    return t.top(count, "-vertices", "earlier", "community")
