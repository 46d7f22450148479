"""A run's summary, what the run inherits from the previous one, and what an engine hands back.

A run's *fingerprint* is a hash of its graph's counts, its options and its score. The fingerprint's
*details* add a digest of the edges, and a few more options. If both recur in a warm start, nothing
has changed, and no vertex moves.
"""

from __future__ import annotations

import hashlib
import math
import re
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from commspark.core.table_protocol import Table
from commspark.objectives import DECLARED, DIRECTED, Objective, graph_constants
from commspark.options import DEFAULT_MIN_GAIN, KINDS, Options

GroupHistory = dict[str, list[Any]]
"""What the next run needs to know of each group of ``by``, keyed by the group.

A list has ``next_community``, ``fingerprint``, ``resolution`` and perhaps ``fingerprint_details``.
"""

SUMMARY_VERSION = 1
_DETAILS = re.compile(r"([af]?)([LS][0-9a-f]{6})(?:@(\d+\.?\d*(?:e[-+]\d+)?))?(?:#(\w+))?")


@dataclass(frozen=True)
class PreviousRun:
    """A previous run's membership, with the entries of its summary that a warm start needs."""

    membership: Any
    """A table with ``id`` and ``community``."""
    next_community: int | None = None
    """The smallest community id that the chain of runs has never used."""
    fingerprint: str | None = None
    """A hash of that run's graph, options and score. If they recur, nothing is moved."""
    resolution: float | None = None
    """That run's resolution, if its objective was modularity."""
    fingerprint_details: str | None = None
    """See ``RunInfo.fingerprint_details``. The first releases wrote none."""
    groups: GroupHistory | None = None


@dataclass(frozen=True)
class Outcome:
    """What an engine hands back: the summary, and the tables, each made when it is asked for."""

    summary: dict[str, Any]
    tables: Mapping[str, Callable[[], Table]]
    release: Callable[[], None] = lambda: None
    """Frees the stored data behind the tables."""
    check_stored: Callable[[], None] = lambda: None
    """Fails if the stored data behind the tables has changed."""
    group_history: GroupHistory | None = None


@dataclass(frozen=True)
class RunInfo:
    """What is known of a run once the graph has been read."""

    vertices: int
    edges: int
    total_weight: float  # of the positive edges
    options: Options
    negative_weight: float = 0.0  # of the negative edges, as a positive number
    digest: str = ""  # the engine's letter, and six digits of a hash of the edges
    chosen_by: str = ""  # "auto" or "finest", once the options hold the resolution that it chose
    rules_digest: str = ""  # a hash of the rules that must hold, if there are any

    @classmethod
    def stand_in(cls, options: Options) -> RunInfo:
        """Return these options with made-up counts, for work that needs no graph's own."""
        return cls(0, 0, 1.0, options)

    def at_resolution(self, resolution: float) -> RunInfo:
        word = self.options.resolution if self.options.chooses_resolution else self.chosen_by
        return replace(self, options=replace(self.options, resolution=resolution), chosen_by=word)

    def for_descent(self, resolution: float, total_weight: float | None = None) -> RunInfo:
        """Return the settings for quick moves under modularity, with no limits on size.

        Give ``total_weight`` if the moves see the same edges with other weights.
        """
        names = "seed", "local_edge_limit", "directed", "bipartite"
        kept = {name: getattr(self.options, name) for name in names}
        options = Options(objective="modularity", resolution=resolution, effort="fast", **kept)
        return replace(self, options=options, total_weight=total_weight or self.total_weight)

    def objective(self, name: str | None = None) -> Objective:
        """Return the run's objective, or the one with this name, set up for this graph."""
        options = self.options
        name = name or options.objective
        of_graph = graph_constants(self.vertices, self.edges, self.total_weight or 0.0)
        known = {**vars(options), **of_graph}
        own = DECLARED.get(options.objective)
        # Some objectives' resolution has units, which mean nothing to another.
        if options.chooses_resolution or (
            name != options.objective and own and own.resolution_advice
        ):
            known["resolution"] = 1.0
        kind = DIRECTED.get(name, DECLARED[name]) if options.has_directions else DECLARED[name]
        return kind.of(**known, cap=options.max_community_size or math.inf)

    def is_unchanged_since(self, previous: PreviousRun, quality: float) -> bool:
        """Return whether a search would only repeat the previous run's.

        ``quality`` is the score of the previous membership on the present graph.
        """
        return self.fingerprint(quality) == previous.fingerprint and self.details_match(previous)

    def details_match(self, previous: PreviousRun) -> bool:
        """Return whether the previous fingerprint's details show no reason to search again.

        The reasons are other rules, other edges, a lower ``min_gain``, and another way to choose
        the resolution.
        """
        asked = self.options.min_gain
        found = _DETAILS.fullmatch(previous.fingerprint_details or "")
        if self.rules_digest != ((found and found[4]) or ""):
            return False
        if found is None:  # as in the first releases
            return self.chosen_by != "finest" and (asked is None or asked >= DEFAULT_MIN_GAIN)
        chosen_by, digest, min_gain, _ = found.groups()
        # The engines' digests cannot be compared, and each starts with its engine's letter.
        is_rewired = digest[0] == self.digest[:1] and digest != self.digest
        wants_smaller_gains = asked is not None and asked < float(min_gain or DEFAULT_MIN_GAIN)
        return chosen_by == self.chosen_by[:1] and not (is_rewired or wants_smaller_gains)

    @property
    def fingerprint_details(self) -> str | None:
        """A short text with what the fingerprint leaves out.

        It has the first letter of ``chosen_by``, the digest, "@" with ``min_gain`` unless that is
        the default, and "#" with the rules' digest if there is one.
        """
        min_gain = self.options.min_gain
        noted = "" if min_gain == DEFAULT_MIN_GAIN else f"@{min_gain or 0.0!r}"
        noted += self.rules_digest and f"#{self.rules_digest}"
        return self.chosen_by[:1] + self.digest + noted if self.digest else None

    def fingerprint(self, quality: float) -> str:
        """Hash the options that steer the search, the graph's counts and a membership's score."""
        options = self.options
        aims = (options.algorithm, options.objective, options.resolution, options.alpha)
        limits = (options.effort, options.max_community_size, options.min_community_size)
        graph = (self.vertices, self.edges, f"{self.total_weight:.9e}", f"{quality:.9e}")
        signs = [f"{self.negative_weight:.9e}"] if options.signed else []
        return hashlib.sha256(repr((aims, limits, graph, *signs)).encode()).hexdigest()[:16]

    def summary(
        self,
        engine: str,
        driver_edge_limit: int | None,
        communities: int,
        scores: Mapping[str, float],
        levels: Sequence[Mapping[str, Any]] = (),
        peeled: int = 0,
    ) -> dict[str, Any]:
        options = self.options
        signs = {"negative_weight": self.negative_weight, "threshold": options.threshold}
        return {
            "format_version": SUMMARY_VERSION,
            "engine": engine,
            "algorithm": options.algorithm,
            "objective": options.objective,
            "resolution": options.resolution,
            "effort": options.effort,
            "seed": options.seed,
            **({} if driver_edge_limit is None else {"local_edge_limit": driver_edge_limit}),
            "vertices": self.vertices,
            "edges": self.edges,
            "total_weight": self.total_weight - self.negative_weight,
            **(signs if options.signed else {}),
            **{name: True for name in KINDS[:2] if getattr(options, name)},
            "peeled_vertices": peeled,
            "communities": communities,
            "modularity": scores["modularity"],
            "quality": scores[options.objective],
            "levels": list(levels),
            "next_community": communities,
            "fingerprint": self.fingerprint(scores[options.objective]),
            "fingerprint_details": self.fingerprint_details,
        }


def level_entry(
    where: str, vertices: int, edges: int, rounds: int, modularity: float | None, started: float
) -> dict[str, Any]:
    """Return an entry of the summary's ``levels``. ``started`` is a ``time.perf_counter()``."""
    return {
        "where": where,
        "vertices": int(vertices),
        "edges": int(edges),
        "rounds": rounds,
        "modularity": None if modularity is None else float(modularity),
        "seconds": round(time.perf_counter() - started, 3),
    }


def remembered(summary: Mapping[str, Any]) -> dict[str, Any]:
    """Return the entries of a run's summary that the next run needs."""
    kept = {
        key: summary.get(key) for key in ("next_community", "fingerprint", "fingerprint_details")
    }
    # The JSON that is stored beside an output names no objective.
    on_modularity = summary.get("objective", "modularity") == "modularity"
    return {**kept, "resolution": summary.get("resolution") if on_modularity else None}
