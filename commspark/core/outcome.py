"""What an engine hands back, and the summary that both engines write."""

from __future__ import annotations

import hashlib
import math
import re
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from commspark.core.earlier import Memories
from commspark.core.table import Table
from commspark.objectives import DECLARED, DIRECTED, Objective
from commspark.options import KINDS, Options

SUMMARY_VERSION = 1
_FINGERPRINT = re.compile(
    r"([0-9a-f]{8,16})(?:([-AF])([LS][0-9a-f]{6})(?:@(\d+\.?\d*(?:e[-+]\d+)?))?)?"
)


@dataclass(frozen=True)
class Outcome:
    summary: dict[str, Any]
    tables: Mapping[str, Callable[[], Table]]
    release: Callable[[], None] = lambda: None
    audit: Callable[[], None] = lambda: None
    """Fails if the stored data behind the tables has changed."""
    memories: Memories | None = None


@dataclass(frozen=True)
class Facts:
    """What is known of a run once the graph has been read."""

    vertices: int
    edges: int
    total_weight: float  # of the positive edges
    options: Options
    negative_weight: float = 0.0  # of the others, with ``signed``, as a positive number
    digest: str = ""  # the engine's letter, and six digits of a hash of the edges
    chosen_by: str = ""  # "auto" or "finest", once the options hold the resolution that it chose

    def at(self, resolution: float) -> Facts:
        word = self.options.resolution if self.options.chooses_resolution else self.chosen_by
        return replace(self, options=replace(self.options, resolution=resolution), chosen_by=word)

    def for_descent(self, resolution: float, total_weight: float | None = None) -> Facts:
        """For quick moves with no limits on size, perhaps on the same edges with other weights."""
        names = "seed", "local_edge_limit", "directed", "bipartite"
        kept = {name: getattr(self.options, name) for name in names}
        options = Options(objective="modularity", resolution=resolution, effort="fast", **kept)
        return replace(self, options=options, total_weight=total_weight or self.total_weight)

    def objective(self, name: str | None = None) -> Objective:
        """The run's objective, or another on the same graph."""
        options = self.options
        name, total = name or options.objective, self.total_weight or 1.0
        known = {**vars(options), "total_weight": total, "mean_weight": total / max(self.edges, 1)}
        own = DECLARED.get(options.objective)
        # Some objectives' resolution has units, which mean nothing to another.
        if options.chooses_resolution or (
            name != options.objective and own and own.resolution_advice
        ):
            known["resolution"] = 1.0
        kind = DIRECTED.get(name, DECLARED[name]) if options.has_directions else DECLARED[name]
        return kind.of(**known, cap=options.max_community_size or math.inf)

    def fingerprint(self, quality: float) -> str:
        """Return what the next run needs in order to tell that nothing has changed.

        It is 8 digits of a hash of the aims, the counts and the score; then the first letter of
        "auto" or "finest", or else "-"; the digest; and "@" with ``min_gain``, unless that is the
        default. Without a digest, as for all the groups of ``by`` together and in the first
        releases, it is just 16 digits of the hash.
        """
        hashed, min_gain = self._hashed(quality), self.options.min_gain
        if not self.digest:
            return hashed
        noted = "" if min_gain == Options.min_gain else f"@{min_gain or 0.0!r}"
        return hashed[:8] + self._mark + self.digest + noted

    def repeats(self, fingerprint: str | None, quality: float) -> bool:
        """Return whether the same membership meets the same graph, with no higher aims."""
        if (found := _FINGERPRINT.fullmatch(fingerprint or "")) is None:
            return False
        hashed, mark, digest, min_gain = found.groups()
        # The engines' digests cannot be compared, and each starts with its engine's letter.
        is_rewired = digest and digest[:1] == self.digest[:1] and digest != self.digest
        asked = self.options.min_gain
        return (
            self._hashed(quality).startswith(hashed)
            and not is_rewired
            and (mark == self._mark if mark else self.chosen_by != "finest")
            and (asked is None or asked >= float(min_gain or Options.min_gain or 0))
        )

    @property
    def _mark(self) -> str:
        return self.chosen_by[:1].upper() or "-"

    def _hashed(self, quality: float) -> str:
        options = self.options
        aims = (options.algorithm, options.objective, options.resolution, options.alpha)
        limits = (options.effort, options.max_community_size, options.min_community_size)
        graph = (self.vertices, self.edges, f"{self.total_weight:.9e}", f"{quality:.9e}")
        signs = [f"{self.negative_weight:.9e}"] if options.signed else []
        return hashlib.sha256(repr((aims, limits, graph, *signs)).encode()).hexdigest()[:16]

    def summary(
        self,
        engine: str,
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
            **({"local_edge_limit": options.local_edge_limit} if engine == "spark" else {}),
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
        }


def level_entry(
    where: str, vertices: int, edges: int, rounds: int, modularity: float | None, started: float
) -> dict[str, Any]:
    return {
        "where": where,
        "vertices": int(vertices),
        "edges": int(edges),
        "rounds": rounds,
        "modularity": None if modularity is None else float(modularity),
        "seconds": round(time.perf_counter() - started, 3),
    }
