"""Carry community ids from one run to the next, and say what changed.

A *link* joins an earlier community to a present one, and its overlap is the number of vertices
that they share. Ids pass along links in two steps, with ties going to the smaller label:

1. Two communities that are each other's largest overlap are one and the same.
2. Each earlier community left offers its id to the one, among those left, that holds its largest
   part (see ``is_part``). Each of those takes the offer with the largest overlap.

Unlike a greedy matching, this takes a fixed number of steps, however large the tables are.
"""

from __future__ import annotations

import logging
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from commspark.core.membership import ID_CEILING, Membership
from commspark.core.table_protocol import Column, Table
from commspark.errors import InputError

PREVIOUS_MEMBERSHIP = "earlier membership"

# The second keys spread the links that have a null, which would all meet in one Spark task.
_BY_EARLIER, _BY_COMMUNITY = ("earlier", "new_in"), ("community", "gone_from")
_BEST_FIRST = ("-overlap", "earlier", "community")
_NOTABLE = 10  # vertices. So many are a change worth reporting, however large the community is


class StableIds(NamedTuple):
    ids: Table
    """Each present ``community``, and its ``stable`` id."""
    changes: Callable[[], Table]
    """``event``, ``earlier``, ``community``, ``overlap``, ``earlier_size`` and ``size``."""
    next_community: int
    changed_share: float
    """Of the vertices in both runs, the share whose community is not the one that carried on."""
    shared: int
    """How many those are."""


def stable_ids(membership: Table, before: Membership, next_community: int | None) -> StableIds:
    """Return stable ids for a membership whose communities are numbered by falling size."""
    return stable_ids_from_overlaps(
        _links(membership, before.with_id_type_of(membership)), before, next_community
    )


def stable_ids_from_overlaps(
    links: Table, before: Membership, next_community: int | None
) -> StableIds:
    """Return stable ids, given the ``vertices`` that have each ``earlier`` and ``community``.

    One of those two is null for the vertices that are new, or have vanished.
    """
    links = _mark_heirs(_with_overlaps(links)).materialize()
    needs_id = links["leads_community"]
    if before.integer_labels:
        needs_id = needs_id & ~links["inherits"]
    totals = links.aggregate(
        fresh=("count_if", needs_id),
        stayed=("sum", links.when(links["heir"], links["overlap"], 0)),
        shared=("sum", "overlap"),
    )
    fresh = _fresh_ids(next_community, before.largest, totals["fresh"])
    ids = links.where(needs_id).select("community")
    ids = ids.numbered("stable", "community", start=fresh.start)
    if before.integer_labels:
        ids = ids.union(links.where(links["heir"]).select("community", stable="earlier"))

    stayed, shared = totals["stayed"], totals["shared"]
    if not shared:
        logging.getLogger("commspark").warning(
            "The %s has no vertex of this graph, so every community is new.", PREVIOUS_MEMBERSHIP
        )
    share = (shared - stayed) / shared if shared else 0.0
    return StableIds(ids, partial(_changes, links, ids), fresh.stop, share, shared or 0)


def is_part(overlap: Column, own: Column, other: Column) -> Column:
    """Whether an overlap is a real part of a community of ``own`` vertices, and not a few strays.

    It is if it is a fifth of the community and more than one vertex, or all of the community, or
    ten vertices that are most of the ``other``.
    """
    return (
        ((overlap * 5 >= own) & (overlap > 1))
        | (overlap == own)
        | ((overlap >= _NOTABLE) & (overlap * 2 > other))
    )


def _fresh_ids(next_community: int | None, largest: int | None, count: int) -> range:
    """Ids that the chain of runs never used."""
    start = max(next_community or 0, 0 if largest is None else largest + 1)
    if count and start + count > ID_CEILING:
        raise InputError(
            f"Too few unused community ids are left above {start - 1}. "
            f"Renumber the {PREVIOUS_MEMBERSHIP} with smaller labels."
        )
    return range(start, start + count)


def _links(membership: Table, before: Table) -> Table:
    """Count the vertices by their two communities."""
    t = before.select("id", earlier="community")
    t = t.join(membership.select("id", "community"), "id", "full")
    return t.group_by(
        "earlier",
        "community",
        vertices=("count_if", t.is_present("earlier") | t.is_present("community")),
    )


def _with_overlaps(t: Table) -> Table:
    linked = t.is_present("earlier") & t.is_present("community")
    return t.assign(
        linked=linked,
        overlap=t.when(linked, t["vertices"], 0),
        new_in=t.when(~t.is_present("earlier"), t["community"]),
        gone_from=t.when(~t.is_present("community"), t["earlier"]),
    )


def _mark_heirs(t: Table) -> Table:
    """An *heir* is a link along which an id passes. On Spark this takes four shuffles."""
    overlap, earlier_size, size = t["overlap"], t["earlier_size"], t["size"]
    linked, mutual, outflow, heir = t["linked"], t["mutual"], t["outflow"], t["heir"]
    # These pass on no id, but are changes: ten vertices, or one that was a fifth of its community.
    is_notable = (overlap >= _NOTABLE) | (overlap * 5 >= earlier_size)
    return (
        t.assign(earlier_size=t.sum_over(t["vertices"], _BY_EARLIER))
        .assign(leads_earlier=t.is_first_over(t.is_present("earlier"), _BY_EARLIER, *_BEST_FIRST))
        .assign(size=t.sum_over(t["vertices"], _BY_COMMUNITY))
        .assign(
            leads_community=t.is_first_over(t.is_present("community"), _BY_COMMUNITY, *_BEST_FIRST)
        )
        .assign(mutual=linked & t["leads_earlier"] & t["leads_community"])
        .assign(outflow=linked & is_part(overlap, earlier_size, size))
        .assign(open=outflow & (t.sum_over(mutual, _BY_COMMUNITY) == 0))
        .assign(open=t["open"] & (t.sum_over(mutual, _BY_EARLIER) == 0))
        .assign(offer=t.is_first_over(t["open"], _BY_EARLIER, *_BEST_FIRST))
        .assign(in_splinters=(size == 1) & (t.sum_over(outflow, _BY_EARLIER) == 0))
        # An id passes only along a mutual link or an outflow, so these are known before the heirs.
        .assign(listed=mutual | outflow | (linked & (is_notable | t["in_splinters"])))
        .assign(branches=t.sum_over(t["listed"], _BY_EARLIER))
        .assign(heir=mutual | t.is_first_over(t["offer"], _BY_COMMUNITY, *_BEST_FIRST))
        .select(
            *("earlier", "community", "overlap", "earlier_size", "size", "heir", "listed"),
            *("leads_earlier", "leads_community", "branches"),
            inherits=t.sum_over(heir, _BY_COMMUNITY) > 0,
            reached=t.sum_over(t["listed"], _BY_COMMUNITY) > 0,
            sources=t.sum_over(
                heir | (outflow & is_part(overlap, size, earlier_size)), _BY_COMMUNITY
            ),
            strays=t.sum_over(t.when(t["listed"], 0, overlap), _BY_COMMUNITY),
        )
    )


def _changes(t: Table, ids: Table) -> Table:
    """Return a row for each link listed, and one for each community that has none.

    A new ring comes one vertex at a time from many communities, so none of its links is listed.
    If it settles in an existing community, the number of strays there is what shows it.
    """
    merged = ~t["heir"] | (t["sources"] > 1) | (t["strays"] >= _NOTABLE)
    event = t.when(t["branches"] > 1, "split", t.when(merged, "merged", "continued"))
    born, died = t["leads_community"] & ~t["reached"], t["leads_earlier"] & (t["branches"] == 0)
    counts = ("overlap", "earlier_size", "size")
    parts = (
        t.where(t["listed"]).sorted(*_BEST_FIRST).select(*_BEST_FIRST[1:], *counts, event=event),
        t.where(born).sorted("community").select("community", "size", event=t.lit("born")),
        t.where(died).sorted("earlier").select("earlier", counts[1], event=t.lit("died")),
    )
    rows = parts[0].union(parts[1]).union(parts[2]).join(ids, "community", "left")
    filled = {name: t.when(t.is_present(name), t[name], 0) for name in counts}
    return rows.select("event", "earlier", community="stable", **filled)
