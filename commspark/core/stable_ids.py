"""Carries community ids from one run to the next, and says what changed.

An *overlap* is the set of vertices that a previous community shares with a present one. A table has
a row for each, with the two in the columns ``earlier`` and ``community``, and the number of shared
vertices in ``overlap``. Ids pass along overlaps in two steps, with ties going to the smaller label:

1. If two communities are each other's largest overlap, the present one inherits the id.
2. Each remaining previous community offers its id to the remaining present one that holds its
   largest part (see ``is_part``). Each of those takes the offer with the largest overlap.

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

# The second key spreads the rows whose first key is null, which would all meet in one Spark task.
_BY_PREVIOUS, _BY_COMMUNITY = ("earlier", "new_in"), ("community", "gone_from")
_BEST_FIRST = ("-overlap", "earlier", "community")
_NOTABLE_VERTICES = 10  # a change of so many is reported, however large the community is


class StableIds(NamedTuple):
    """The ids that the present communities get, and how they differ from the previous ones."""

    ids: Table
    """A table of each present ``community``, and its ``stable`` id."""
    changes: Callable[[], Table]
    """Makes the table of changes, with the columns that ``_changes`` lists."""
    next_community: int
    changed_share: float
    """The share of the shared vertices whose community did not inherit their previous one's id."""
    shared: int
    """The number of vertices that are in both runs."""


def stable_ids(membership: Table, previous: Membership, next_community: int | None) -> StableIds:
    """Return stable ids for a membership whose communities are numbered by falling size."""
    return stable_ids_from_overlaps(
        _count_overlaps(membership, previous.with_id_type_of(membership)), previous, next_community
    )


def stable_ids_from_overlaps(
    overlaps: Table, previous: Membership, next_community: int | None
) -> StableIds:
    """Return stable ids, given the number of ``vertices`` for each ``earlier`` and ``community``.

    One of those two is null for the vertices that are new, or have vanished.
    """
    overlaps = _mark_heirs(_with_overlap_columns(overlaps)).materialize()
    needs_id = overlaps["leads_community"]
    if previous.integer_labels:
        needs_id = needs_id & ~overlaps["inherits"]
    totals = overlaps.aggregate(
        fresh=("count_if", needs_id),
        stayed=("sum", overlaps.when(overlaps["heir"], overlaps["overlap"], 0)),
        shared=("sum", "overlap"),
    )
    fresh = _fresh_ids(next_community, previous.largest, totals["fresh"])
    ids = overlaps.where(needs_id).select("community")
    ids = ids.numbered("stable", "community", start=fresh.start)
    if previous.integer_labels:
        ids = ids.union(overlaps.where(overlaps["heir"]).select("community", stable="earlier"))

    stayed, shared = totals["stayed"], totals["shared"]
    if not shared:
        logging.getLogger("commspark").warning(
            "The %s has no vertex of this graph, so every community is new.", PREVIOUS_MEMBERSHIP
        )
    share = (shared - stayed) / shared if shared else 0.0
    return StableIds(ids, partial(_changes, overlaps, ids), fresh.stop, share, shared or 0)


def is_part(overlap: Column, own: Column, other: Column) -> Column:
    """Flag the overlaps that are a real part of a community of ``own`` vertices, not a few strays.

    A real part is at least a fifth of the community and more than one vertex, or all of the
    community, or at least ten vertices that are most of the other one, whose size is ``other``.
    """
    return (
        ((overlap * 5 >= own) & (overlap > 1))
        | (overlap == own)
        | ((overlap >= _NOTABLE_VERTICES) & (overlap * 2 > other))
    )


def _fresh_ids(next_community: int | None, largest: int | None, count: int) -> range:
    """Return ``count`` ids that no run in the chain has used."""
    start = max(next_community or 0, 0 if largest is None else largest + 1)
    if count and start + count > ID_CEILING:
        raise InputError(
            f"Too few unused community ids are left above {start - 1}. "
            f"Renumber the {PREVIOUS_MEMBERSHIP} with smaller labels."
        )
    return range(start, start + count)


def _count_overlaps(membership: Table, previous: Table) -> Table:
    """Count the vertices that have each pair of a previous and a present community."""
    t = previous.select("id", earlier="community")
    t = t.join(membership.select("id", "community"), "id", "full")
    return t.group_by(
        "earlier",
        "community",
        vertices=("count_if", t.is_present("earlier") | t.is_present("community")),
    )


def _with_overlap_columns(t: Table) -> Table:
    linked = t.is_present("earlier") & t.is_present("community")
    return t.assign(
        linked=linked,
        overlap=t.when(linked, t["vertices"], 0),
        new_in=t.when(~t.is_present("earlier"), t["community"]),
        gone_from=t.when(~t.is_present("community"), t["earlier"]),
    )


def _mark_heirs(t: Table) -> Table:
    """Flag each *heir*: an overlap along which an id passes. On Spark this takes four shuffles.

    The other columns that are worked out for each overlap are:

    - ``leads_earlier``, ``leads_community``: it is the largest of its previous, or present,
      community. It is ``mutual`` if it is both, which is step 1.
    - ``outflow``: it is a real part of its previous community. It is ``open`` if step 1 matched
      neither of its communities, and the largest such is that community's ``offer`` in step 2.
    - ``in_splinters``: its present community is one vertex, and its previous one has no outflow.
    - ``listed``: it gets a row in the table of changes.
    - ``branches``: how many listed overlaps its previous community has.
    - ``inherits``, ``reached``: its present community has an heir, or a listed overlap.
    - ``sources``: how many overlaps of its present community are heirs, or real parts of both.
    - ``strays``: how many vertices came to its present community in unlisted overlaps.
    """
    overlap, earlier_size, size = t["overlap"], t["earlier_size"], t["size"]
    linked, mutual, outflow, heir = t["linked"], t["mutual"], t["outflow"], t["heir"]
    # These pass on no id, but are changes: ten vertices, or one that was a fifth of its community.
    is_notable = (overlap >= _NOTABLE_VERTICES) | (overlap * 5 >= earlier_size)
    return (
        t.assign(earlier_size=t.sum_over(t["vertices"], _BY_PREVIOUS))
        .assign(leads_earlier=t.is_first_over(t.is_present("earlier"), _BY_PREVIOUS, *_BEST_FIRST))
        .assign(size=t.sum_over(t["vertices"], _BY_COMMUNITY))
        .assign(
            leads_community=t.is_first_over(t.is_present("community"), _BY_COMMUNITY, *_BEST_FIRST)
        )
        .assign(mutual=linked & t["leads_earlier"] & t["leads_community"])
        .assign(outflow=linked & is_part(overlap, earlier_size, size))
        .assign(open=outflow & (t.sum_over(mutual, _BY_COMMUNITY) == 0))
        .assign(open=t["open"] & (t.sum_over(mutual, _BY_PREVIOUS) == 0))
        .assign(offer=t.is_first_over(t["open"], _BY_PREVIOUS, *_BEST_FIRST))
        .assign(in_splinters=(size == 1) & (t.sum_over(outflow, _BY_PREVIOUS) == 0))
        # Every heir is mutual or an outflow, so these two can be worked out before the heirs.
        .assign(listed=mutual | outflow | (linked & (is_notable | t["in_splinters"])))
        .assign(branches=t.sum_over(t["listed"], _BY_PREVIOUS))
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
    """Return a row for each listed overlap, and one for each community that has none.

    The columns are ``event``, ``earlier``, ``community``, ``overlap``, ``earlier_size`` and
    ``size``.

    A new fraud ring comes one vertex at a time from many communities, so none of its overlaps is
    listed. If it settles in an existing community, the number of strays there is what shows it.
    """
    merged = ~t["heir"] | (t["sources"] > 1) | (t["strays"] >= _NOTABLE_VERTICES)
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
