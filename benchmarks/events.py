"""Small events, planted in a graph whose groups are known, and whether a membership shows them."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd

KINDS = ("split", "merge", "migration", "ring")
_MIGRANTS, _RING = 20, 40
_MOST = 0.8  # of a set of vertices


class Event(NamedTuple):
    """Two sets of vertices that should now be together or, after a split, apart."""

    kind: str
    one: np.ndarray
    other: np.ndarray

    def is_in(self, labels: pd.Series) -> bool:
        """Return whether communities, indexed by id, show the event."""
        one, other = (labels[side].value_counts(normalize=True) for side in (self.one, self.other))
        are_whole = min(one.iloc[0], other.iloc[0]) >= _MOST
        return are_whole and (one.index[0] != other.index[0]) == (self.kind == "split")

    def is_reported(self, labels: pd.Series, changes: pd.DataFrame) -> bool:
        """Return whether a table of changes says more of the event than "continued"."""
        named = set(changes.loc[changes["event"] != "continued", "community"])
        return any(labels[side].mode()[0] in named for side in (self.one, self.other))


def plant(
    edges: pd.DataFrame, truth: pd.DataFrame, each: int, seed: int = 0
) -> tuple[pd.DataFrame, list[Event]]:
    """Return the edges with so many events of each kind, and the events. No two share a group."""
    rng, (src, dst) = np.random.default_rng(seed), edges[["src", "dst"]].to_numpy(copy=True).T
    group = truth.set_index("id")["community"].sort_index().to_numpy()
    sizes, inside = np.bincount(group), group[src] == group[dst]
    unused = list(rng.permutation(np.flatnonzero(sizes >= 5 * _MIGRANTS)))
    events, rings = [], []

    def members() -> np.ndarray:
        return rng.permutation(np.flatnonzero(group == unused.pop()))

    def rewire(vertices: np.ndarray, to: np.ndarray, ends=((src, dst),)) -> None:
        """Lead the edges that these vertices have inside their group to those instead."""
        for near, far in ends:
            rows = np.flatnonzero(inside & np.isin(near, vertices))
            far[rows] = rng.choice(to, len(rows))

    for _ in range(each):
        halves = np.array_split(members(), 2)
        for half in halves:
            rewire(half, half)
        one, other = members(), members()
        rewire(both := np.append(one, other), both)
        migrants, hosts = members()[:_MIGRANTS], members()
        rewire(migrants, hosts, ((src, dst), (dst, src)))
        events += [Event("split", *halves), Event("merge", one, other)]
        events.append(Event("migration", migrants, hosts))
    touched = np.concatenate([side for event in events for side in event[1:]])
    others = rng.permutation(np.flatnonzero(~np.isin(group, group[touched])))
    for ring in others[: each * _RING].reshape(each, _RING):
        rings.append(ring[np.transpose(np.triu_indices(_RING, 1))])
        events.append(Event("ring", *np.array_split(ring, 2)))
    pairs = np.concatenate([np.column_stack([src, dst]), *rings])
    return pd.DataFrame(pairs, columns=["src", "dst"]), events


def others_changed(before: pd.Series, after: pd.Series, events: list[Event]) -> float:
    """Return the share of the vertices in no event whose community has another id."""
    touched = np.concatenate([side for event in events for side in event[1:]])
    kept = before.index.difference(touched).intersection(after.index)
    return float((before[kept] != after[kept]).mean())
