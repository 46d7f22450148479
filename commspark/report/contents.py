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
MEMBERS = 5  # listed for each community
CHANGES = 200
LEVELS = 200
WHOLE_VERTICES = 2000  # a graph within this limit and the next is drawn whole
WHOLE_EDGES = 20_000
LEVEL_FIGURES = ("vertices", "edges", "rounds", "modularity", "seconds")

BY_FALLING_SIZE = ("-size", "community")


class WholeGraph(NamedTuple):
    membership: list[Row]
    edges: list[Row]


class Changes(NamedTuple):
    counts: dict[str, tuple[int, int]]
    """How many previous and how many present communities took part in each kind of event."""
    largest: list[Row]


@dataclass(frozen=True)
class Contents:
    """Everything that the page shows, fetched to the driver."""

    summary: Mapping[str, Any]
    """The summary of the membership that the page describes."""
    run: Mapping[str, Any]
    """The summary of the run that found the membership. It is empty if that run is unknown."""
    communities: list[Row]
    """The rows of the largest communities, by falling size."""
    members: dict[Any, list[Any]]
    """The best-connected vertices of each of those communities."""
    links: list[Row]
    """The weights between the communities that are on the map."""
    size_bins: dict[int, tuple[int, int]]
    """See :func:`size_bins`."""
    whole: WholeGraph | None
    changes: Changes | None


def gather(
    outcome: Outcome, run: Mapping[str, Any] | None, previous: PreviousRun | None
) -> Contents:
    """Run the page's queries. ``run`` is the summary of the run that found the membership."""
    summary = dict(outcome.summary)
    # The summary of a membership that was given has no levels, and names a method that never ran.
    own_run = summary if summary["levels"] else {}
    run = own_run if run is None else _checked_summary(run, summary)

    def flattened(name: str) -> Table:
        table = with_flattened_ids(name, outcome.tables[name](), summary)
        for ids in id_columns(name):
            if ids in table.names and table.kind(ids).family != "integer":
                table = table.assign(**{ids: table.text(ids)})
        return table.select(*(name for name in table.names if name not in vertex_key(summary)[:-1]))

    membership, communities, edges = map(flattened, ("membership", "communities", "edges"))

    def summarise(table: Table) -> Changes:
        return Changes(count_events(table), largest_changes(table, CHANGES))

    changes = None
    if previous is not None:
        before = membership.wrap(previous.membership)
        if missing := set(vertex_key(summary)).difference(before.names):
            raise InputError(f"The earlier membership lacks the column {min(missing)!r}. Add it.")
        before = with_flattened_ids("membership", before, summary).select("id", "community")
        table, summary["changed_share"] = compare(membership, communities, before)
        changes = summarise(table)
    elif "changed_share" in summary:
        changes = summarise(flattened("changes"))

    rows = communities.top(TABLE_COMMUNITIES, *BY_FALLING_SIZE)
    members: dict[Any, list[Any]] = {row["community"]: [] for row in rows}
    on_map = list(members)[:MAP_COMMUNITIES]
    links = flattened("community_graph").where_in("src", on_map).where_in("dst", on_map).rows()
    total = summary["total_weight"] + summary.get("negative_weight", 0) or 1.0
    for row in best_members(edges, membership, list(members), total, MEMBERS):
        members[row["community"]].append(row["id"])

    whole = None
    if 0 < summary["vertices"] <= WHOLE_VERTICES and summary["edges"] <= WHOLE_EDGES:
        whole = WholeGraph(sorted(membership.rows(), key=lambda row: row["id"]), edges.rows())
    bins = size_bins(communities)
    return Contents(summary, run, rows, members, links, bins, whole, changes)


def _checked_summary(run: Any, summary: Mapping[str, Any]) -> Mapping[str, Any]:
    """Check a summary that the user gave, which may be any JSON at all."""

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
    """Map b to the counts of communities and of their vertices, for sizes in [2**b, 2**(b+1))."""
    counts, vertices = Counter[int](), Counter[int]()
    for size, count in sorted(sizes_of(communities).items()):
        counts[size.bit_length() - 1] += count
        vertices[size.bit_length() - 1] += count * size
    return {power: (counts[power], vertices[power]) for power in counts}


def best_members(
    edges: Table, membership: Table, chosen: list[Any], total: float, count: int
) -> list[Row]:
    """Return each chosen community's ``count`` members with the most weight to the rest of it."""
    members = membership.where_in("community", chosen)
    t = edges.join(members.select("community", src="id"), "src")
    t = t.join(members.select(dst="id", other="community"), "dst")
    t = t.where((t["community"] == t["other"]) & (t["src"] != t["dst"]))
    ends = t.select(id="src", share=t["weight"] / total).union(
        t.select(id="dst", share=t["weight"] / total)
    )
    t = members.join(ends.group_by("id", share=("sum", "share")), "id", "left")
    # Rounded, so that sums which differ only in the order of their terms are a tie.
    return t.assign(share=t.as_float32("share")).top(count, "-share", "id", by="community")


def compare(membership: Table, communities: Table, previous: Table) -> tuple[Table, float]:
    """Return the changes since ``previous``, in the membership's labels, and the changed share."""
    ranks = communities.select("community", "size").numbered("rank", *BY_FALLING_SIZE)
    numbered = membership.join(ranks, "community").select("id", community="rank")
    stable = stable_ids(numbered, memberships.check_membership(previous, PREVIOUS_MEMBERSHIP), None)
    own = stable.ids.join(ranks.select(community="rank", own="community"), "community")
    changes = stable.changes().join(own.select("own", community="stable"), "community", "left")
    columns = ("event", "earlier", "overlap", "earlier_size", "size")
    return changes.select(*columns, community="own").materialize(), stable.changed_share


def count_events(changes: Table) -> dict[str, tuple[int, int]]:
    """Count the previous and the present communities that took part in each kind of event."""

    def count(side: str) -> dict[str, int]:
        distinct = changes.group_by("event", side, links=("count", "event"))
        return {
            row["event"]: row["n"] for row in distinct.group_by("event", n=("count", side)).rows()
        }

    previous, present = count("earlier"), count("community")
    return {event: (previous[event], present[event]) for event in previous}


def largest_changes(t: Table, count: int) -> list[Row]:
    vertices = t.when(t["overlap"] > 0, t["overlap"], t["earlier_size"] + t["size"])
    t = t.where(t["event"] != "continued").assign(vertices=vertices)
    return t.top(count, "-vertices", "earlier", "community")
