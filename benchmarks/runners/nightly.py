"""A chain of daily runs on a graph that drifts, each starting from the one before."""

from __future__ import annotations

from statistics import median
from time import perf_counter

import numpy as np
import pandas as pd

import commspark
from benchmarks import events


def chain(edges: str, days: int, share: float) -> dict:
    table = pd.read_parquet(edges, columns=["src", "dst"])
    rng = np.random.default_rng(0)
    yesterday = commspark.detect(table)
    # A result carries the graph's fingerprint; a bare table does not.
    unchanged, from_table = [
        1 - _kept_share(yesterday, commspark.detect(table, initial=initial))
        for initial in (yesterday, yesterday.membership)
    ]
    kept, warm_seconds, cold_seconds = [], [], []
    for day in range(1, days + 1):
        table = _drifted(table, share, rng)
        today = _timed(warm_seconds, table, initial=yesterday)
        kept.append(_kept_share(yesterday, today))
        if (days - day) % 5 == 0:
            cold = _timed(cold_seconds, table)
        yesterday = today
    return {
        "kept": kept,
        "changed_on_same_graph": unchanged,
        "changed_from_bare_table": from_table,
        "modularity": today.modularity,
        "cold_modularity": cold.modularity,
        "seconds": median(warm_seconds),
        "cold_seconds": median(cold_seconds),
    }


def planted(edges: str, truth: str, resolution: float | str) -> dict:
    """Count the planted events that a cold run finds, and of those, that a night reports."""
    table, known = pd.read_parquet(edges), pd.read_parquet(truth)
    changed, planted = events.plant(table, known, each=min(10, 1 + len(table) // 100_000))
    seconds, options = [], {"resolution": resolution, "effort": "fast"}
    first, cold = (commspark.detect(each, **options) for each in (table, changed))
    night = _timed(seconds, changed, initial=first, **options)
    before, afresh, after = (
        r.membership.set_index("id")["community"] for r in (first, cold, night)
    )
    seen = [event for event in planted if event.is_in(afresh)]
    found = [e for e in seen if e.is_in(after) and e.is_reported(after, night.changes)]
    return {
        "seconds": seconds[0],
        "events": {
            k: [sum(e.kind == k for e in each) for each in (found, seen)] for k in events.KINDS
        },
        "others_changed": events.others_changed(before, after, planted),
    }


def _timed(seconds: list[float], table: pd.DataFrame, **options):
    start = perf_counter()
    result = commspark.detect(table, **options)
    len(result.membership)  # the table is made on first use
    seconds.append(perf_counter() - start)
    return result


def _drifted(table: pd.DataFrame, share: float, rng: np.random.Generator) -> pd.DataFrame:
    """Replace a share of the edges with edges between the ends of random other edges."""
    pairs = table.to_numpy(copy=True)
    replaced = rng.choice(len(pairs), round(share * len(pairs)), replace=False)
    pairs[replaced] = rng.choice(pairs.ravel(), (len(replaced), 2))
    return pd.DataFrame(pairs, columns=table.columns)


def _kept_share(before, after) -> float:
    both = before.membership.merge(after.membership, on="id")
    return float((both["community_x"] == both["community_y"]).mean())
