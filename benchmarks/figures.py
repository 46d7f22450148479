"""Tables and targets, as the suites state them."""

from __future__ import annotations

import operator
import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

from benchmarks.worker import FAILED, FINISHED

PEER_NAMES = {
    "plm": "NetworKit's Louvain (PLM)",
    "louvain": "igraph's Louvain",
    "leiden_2": "igraph's Leiden, two iterations",
    "leiden_converged": "igraph's Leiden, run until stable",
    "libreville": "sc-cluster-libreville's Leiden, two iterations",
    "graspologic": "graspologic-native's Leiden, two iterations",
    "leiden_best": "the best of several Leiden runs",
    "vieclus": "VieClus",
}
_RELATIONS = {
    "at least": operator.ge,
    "at most": operator.le,
    "under": operator.lt,
    "over": operator.gt,
}


@dataclass(frozen=True)
class Target:
    """A measured value against its bound. The value is None where a run did not finish."""

    what: str
    value: float | None
    relation: str
    bound: float
    style: str = "{:.2f}×"
    note: str = ""
    instead: str = ""
    """Shown in place of a value that is only a bound, because a time limit stopped the peer."""

    def cells(self) -> list[str]:
        wanted = f"{self.relation} {self.style.format(self.bound)}"
        if self.value is None:
            return [self.what, wanted, "did not finish", "**no**"]
        measured = self.style.format(self.value) + (f" ({self.note})" if self.note else "")
        holds = _RELATIONS[self.relation](self.value, self.bound)
        return [self.what, wanted, self.instead or measured, "yes" if holds else "**no**"]


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """A Markdown table, or nothing if it has no rows."""
    body = list(rows)
    lines = [header, ["---"] * len(header), *body] if body else []
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)


def target_table(targets: Iterable[Target]) -> str:
    return table(["measure", "target", "measured", "holds"], (t.cells() for t in targets))


def by_graph(rows: list[dict]) -> dict[str, dict[str, dict]]:
    """The rows by graph, then by method."""
    graphs: dict[str, dict[str, dict]] = {}
    for row in rows:
        graphs.setdefault(row["graph"], {})[row["method"]] = row
    return graphs


def finished(*rows: dict) -> bool:
    return all(row["status"] == FINISHED for row in rows)


def seconds(row: dict) -> str:
    if row["status"] == FAILED:
        return "failed"
    value = row["seconds"]
    text = f"{value:.3g} s" if value < 100 else f"{value:.0f} s"
    return text if finished(row) else f"no result within the time limit of {text}"


def seconds_with_range(row: dict) -> str:
    """Return the median time, and the least and the most of the runs if there were several."""
    times = row.get("times", [])
    return seconds(row) + (f" ({min(times):.3g} to {max(times):.3g})" if len(times) > 1 else "")


def score(row: dict) -> str:
    return f"{row['modularity']:.4f}" if "modularity" in row else ""


def time_ratio(ours: dict, peer: dict) -> float | None:
    """Our time over the peer's. Its time-out counts as its time, which never favours us."""
    return ours["seconds"] / peer["seconds"] if finished(ours) and "seconds" in peer else None


def race(ours: dict, other: dict) -> str:
    """Two times, with their ratio only if both runs finished: a time limit is not a time."""
    if not finished(ours, other):
        return f"{seconds(ours)}, against {seconds(other)}"
    ratio = ours["seconds"] / other["seconds"]
    verdict = f"{ratio:.1f}× as long" if ratio > 1 else f"{1 / ratio:.1f}× as fast"
    return f"{seconds_with_range(ours)} against {seconds_with_range(other)}: {verdict}"


def spread(values: Sequence[float | None], average: Callable, style: str, unit: str) -> str:
    """An average with its extremes, so that it cannot hide a graph on which we lose."""
    if None in values:
        return "a run did not finish"
    middle, low, high = (style.format(pick(values)) for pick in (average, min, max))
    return f"{middle} {unit} ({low} to {high})"


def score_ratio(row: dict, other: dict) -> float | None:
    return row["modularity"] / other["modularity"] if finished(row, other) else None


def of_recorded(row: dict, peer: str, share: float = 1) -> float | None:
    """Modularity over a share of the peer's recorded one, both rounded to four decimals."""
    if not finished(row):
        return None
    return round(row["modularity"], 4) / round(share * row["recorded"][peer], 4)


def on_each(
    what: str, values: dict[str, float | None], relation: str, bound: float, style: str = "{:.2%}"
) -> list[Target]:
    """A target that every graph must meet, shown by the worst of them."""
    if not values:
        return []
    if None in values.values():
        return [Target(what, None, relation, bound, style)]
    worst = (min if relation in ("at least", "over") else max)(values, key=values.get)
    return [Target(what, values[worst], relation, bound, style, f"worst: {worst}")]


def per_round(row: dict, figure: str) -> float | None:
    """The mean seconds or bytes shuffled in a job's first rounds, which run as one query."""
    for step in row.get("steps", []):
        if span := re.search(r"round 1 to round (\d+)", step["label"]):
            return step[figure] / int(span[1])
    return None


def size(count: float) -> str:
    for unit, scale in (("TB", 1e12), ("GB", 1e9)):
        if count >= scale:
            return f"{count / scale:.1f} {unit}"
    return f"{count / 1e6:.0f} MB"


def peak(row: dict, role: str) -> int:
    """The most memory that a process of a job on Spark had."""
    return max(row["peaks"][role], default=0)


def shuffled(row: dict) -> int:
    return sum(step["shuffled"] for step in row["steps"])
