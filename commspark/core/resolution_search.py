"""Chooses a resolution from the graph, and searches under ``resolution="auto"`` and ``"finest"``.

``"auto"`` chooses by one descent.
The vertices move once, into *first groups*. From then on only those groups merge, at a resolution
that halves from rung to rung, so each rung works on a smaller graph. The evidence of each rung's
partition (see ``core.evidence``) says which is best. The search proper then runs there.

``"finest"`` finds the smallest groups that the edges support.
A *part* is a set of vertices that is taken as a graph of its own, with only the edges inside it.
The first parts are the connected components. Each is split where its own edges support that, and
the communities of the split are the next parts. So no answer depends on the rest of the graph.

A warm start takes the earlier communities as its parts instead. Before that, their vertices move
singly or in new groups, and two communities that have grown together are joined.
"""

from __future__ import annotations

import logging
import math
from collections.abc import Generator, Sequence
from contextlib import closing, suppress
from typing import NamedTuple

from commspark.core.engine_protocol import (
    Communities,
    Engine,
    SearchResult,
    Supervertices,
    WarmStart,
)
from commspark.core.evidence import LARGE_SHARE, WEAK_EVIDENCE, Evidence
from commspark.core.table_protocol import Row
from commspark.progress import phase

# Moves of single vertices seldom join true groups, but at 1 they do in a dense core. Far higher,
# large groups with many edges leaving them never form at all.
FIRST_RESOLUTION = 4.0
LOWEST_RESOLUTION = 1 / 8  # of auto and scan
PAST_PEAK_SHARE = 0.9  # once the evidence is down to this share of its best, it is past its peak
EVIDENCE_TOLERANCE = 1e-4  # relative. A few stray vertices change the evidence by this much
_NOTABLY = 1.2  # a core whose scale is no higher is much the same as the whole graph
FRAGMENT_FACTOR = (
    16  # groups that are mere fragments suggest a resolution far too high, by about this much
)

_NEAR = 3  # a result that suggests a resolution within this factor of its own needs no second look
_CLEARLY = 1.05  # another resolution must bring this much more evidence, to be worth new ids
_ANOTHER = "The evidence calls for another resolution than {:g}, so ids will change."

GIANT_SAFE_RESOLUTION = 0.5
"""A resolution at which no vertex gains by leaving a community that is nearly the whole graph."""

log = logging.getLogger("commspark")


class Rung(NamedTuple):
    resolution: float
    support: Evidence


def rungs(
    engine: Engine, above: float = 1, lowest: float = LOWEST_RESOLUTION
) -> Generator[Rung, None, None]:
    """Yield nested partitions, from ``above`` times the resolution that the first groups suggest.

    ``lowest`` is a resolution for the graph's core, as is ``FIRST_RESOLUTION``.
    """
    with phase(0.5, "choosing a resolution"):
        groups = _first_groups(engine)
    yield from descend(groups, above, lowest)


def descend(
    groups: Supervertices, above: float = 1, lowest: float = LOWEST_RESOLUTION
) -> Generator[Rung, None, None]:
    """Yield the rungs below these first groups, and then close the groups.

    After an error they stay open, since a job that resumes from a checkpoint needs them.
    """
    resolution, scale = math.inf, groups.support.background.scale
    with suppress(GeneratorExit):
        while resolution > lowest * scale:
            support = groups.support
            suggested = support.suggested_resolution or FIRST_RESOLUTION * scale
            if support.uniform_per_edge < WEAK_EVIDENCE:
                suggested = max(suggested / FRAGMENT_FACTOR, FIRST_RESOLUTION * scale)
            elif resolution < math.inf:
                suggested = resolution
            resolution = min(resolution / 2, 2.0 ** math.floor(math.log2(above * suggested)))
            with phase(0.5):
                groups = groups.merged(resolution)
            log.debug(f"resolution {resolution:g}: evidence {groups.support.uniform_per_edge:.4f}")
            yield Rung(resolution, groups.support)
    groups.close()


def _first_groups(engine: Engine) -> Supervertices:
    """Weights that say nothing of the groups pair each vertex with its heaviest neighbour, and
    hide them. So where the weights find nothing, the edges alone are tried."""
    groups = engine.first_supervertices(FIRST_RESOLUTION, by_count=False)
    if (
        groups.support.uniform_per_edge >= WEAK_EVIDENCE
        or not groups.support.background.is_weighted
    ):
        return groups
    other = engine.first_supervertices(FIRST_RESOLUTION, by_count=True)
    if other.support.uniform_per_edge < WEAK_EVIDENCE:
        groups, other = other, groups
    groups.close()
    return other


class Choice(NamedTuple):
    """What a descent advises."""

    resolution: float
    evidence: float  # of the rung that it rests on
    neutral: float  # the resolution to use if a search at that one finds only weak support


def choose_resolution(engine: Engine) -> Choice:
    with phase(_share_of_a_run(engine)):
        return best_resolution(rungs(engine))


def best_resolution(descent: Generator[Rung, None, None]) -> Choice:
    """Return a resolution between the best rung's own, which errs low, and the one that its
    partition suggests, which errs high."""
    seen: list[Rung] = []
    with closing(descent):
        for rung in descent:
            seen.append(rung)
            best = max(other.support.uniform_per_edge for other in seen)
            if best >= WEAK_EVIDENCE and _is_past_the_peak(seen, best):
                break
    scale = seen[0].support.background.scale
    neutral = round_resolution(scale) if scale > _NOTABLY else 1.0
    if (peak := _best_of(seen, scale)) is None:
        return Choice(neutral, -math.inf, neutral)
    suggested = peak.support.suggested_resolution or peak.resolution
    resolution = math.sqrt(_between_rungs(seen, peak) * suggested)
    return Choice(round_resolution(resolution), peak.support.uniform_per_edge, neutral)


def _between_rungs(seen: Sequence[Rung], peak: Rung) -> float:
    """Return the resolution at the top of a parabola through a peak and the rungs beside it.

    Otherwise two rungs that nearly tie would decide a factor of two between them.
    """
    at, best = [rung.resolution for rung in seen].index(peak.resolution), peak.support
    beside = [seen[at - 1], seen[at + 1]] if 0 < at < len(seen) - 1 else []
    if not beside or not all(_is_behind(rung, best.uniform_per_edge) for rung in beside):
        return peak.resolution
    above, below = (best.uniform_per_edge - rung.support.uniform_per_edge for rung in beside)
    return peak.resolution * 2 ** ((below - above) / (below + above) / 2)


def round_resolution(resolution: float) -> float:
    """Keep three digits, so that a user can type it and scaling the weights cannot change it."""
    return float(f"{resolution:.3g}")


def _best_of(seen: Sequence[Rung], scale: float) -> Rung | None:
    """Return None if the evidence has no peak, but only rises as all merges, as by chance."""
    evidence = [rung.support.uniform_per_edge for rung in seen]
    if max(evidence) < WEAK_EVIDENCE:
        # A search on the whole graph may still find more than these nested partitions could.
        peaks = [at for at in range(1, len(seen) - 1) if evidence[at - 1] < evidence[at]]
        seen = [seen[at] for at in peaks if evidence[at] > evidence[at + 1]]
    # Of partitions that are as good, the one nearest to resolution 1: too high cuts groups up.
    best = max((rung.support.uniform_per_edge for rung in seen), default=0.0)
    tied = [rung for rung in seen if not _is_behind(rung, best)]
    return min(tied, key=lambda rung: abs(math.log(rung.resolution / scale)), default=None)


def _is_behind(rung: Rung, best: float) -> bool:
    return rung.support.uniform_per_edge < best - EVIDENCE_TOLERANCE * abs(best)


def _share_of_a_run(engine: Engine) -> float:
    return 0.45 if engine.facts.options.effort == "fast" else 0.2


def _is_past_the_peak(seen: Sequence[Rung], best: float) -> bool:
    behind = [_is_behind(rung, best) for rung in seen[-2:]]
    return behind == [True, True] or seen[-1].support.uniform_per_edge < PAST_PEAK_SHARE * best


def resolution_for(engine: Engine, count: int) -> float:
    """One that gives about so many communities, or a few more, beside those of small components."""
    with phase(_share_of_a_run(engine)):
        seen = list(rungs(engine, lowest=LARGE_SHARE**2))
    last = seen[-1].support.profile
    wanted = count + last.communities - last.large
    enough = [rung for rung in seen if rung.support.profile.communities >= wanted]
    if enough:
        return enough[-1].resolution
    return seen[0].resolution * wanted / max(seen[0].support.profile.communities, 1)


def scan(engine: Engine) -> list[Row]:
    """A row for each rung, from the highest resolution down."""
    seen = list(rungs(engine, above=2))
    profiles = [rung.support.profile for rung in seen]
    return [
        {
            "resolution": resolution,
            "communities": support.profile.communities,
            "median_size": support.profile.median_size,
            "largest": max(support.profile.sizes, default=0),
            "evidence": support.uniform_per_edge,
            "stability": math.nan if coarser is None else support.profile.agreement_with(coarser),
        }
        for (resolution, support), coarser in zip(seen, [*profiles[1:], None])
    ]


def search_auto(
    engine: Engine, start: WarmStart | None, earlier: float | None
) -> tuple[Engine, SearchResult]:
    """The engine at the chosen resolution, and what it found. ``earlier`` is the last run's."""
    if start is None:
        return _afresh(engine, choose_resolution(engine))
    if earlier == 0:  # that gave the connected components, which are no start for a finer search
        log.warning(_ANOTHER.format(earlier))
        return _afresh(engine, choose_resolution(engine))
    if earlier is None:  # a bare membership does not tell, and the graph has changed little
        at = engine.at_resolution(choose_resolution(engine).resolution)
        return at, at.find_communities(start)

    at = engine.at_resolution(earlier)
    found = at.find_communities(start)
    support = found.communities.support
    assert support is not None
    if found.is_unchanged:
        return at, found
    if 1 / _NEAR < (support.suggested_resolution or earlier) / earlier < _NEAR and earlier != 1:
        return at, found
    bar = max(_CLEARLY * support.uniform_per_edge, 0) + WEAK_EVIDENCE
    if (choice := choose_resolution(engine)).evidence < bar:
        return at, found
    # The descent knows no limits on size, so only a search can tell what would be delivered.
    other, fresh = _afresh(engine, choice)
    promised = fresh.communities.support
    if promised is None or promised.uniform_per_edge < bar:
        return at, found
    log.warning(_ANOTHER.format(earlier))
    return other, fresh


def _afresh(engine: Engine, choice: Choice) -> tuple[Engine, SearchResult]:
    """Search at the chosen resolution, and at the neutral one if that finds only weak support."""
    for resolution in dict.fromkeys([choice.resolution, choice.neutral]):
        log.info(f"searching at resolution {resolution:g}")
        at = engine.at_resolution(resolution)
        found = at.find_communities(None)
        if found.communities.support and found.communities.support.per_edge >= WEAK_EVIDENCE:
            break
    return at, found


def search_finest(
    engine: Engine, start: WarmStart | None, earlier: float | None
) -> tuple[Engine, SearchResult]:
    """Return the engine at the first split's resolution, and what it found.

    ``earlier`` is the last run's resolution.
    """
    if start is None or not start.shared_vertices:
        return engine.find_finest(None)
    return engine.at_resolution(earlier or choose_resolution(engine).resolution).find_finest(start)


def evidence_summary(nats: float, found: Communities) -> dict[str, float]:
    """Return the summary's entry for splits that save so many nats together."""
    assert found.support is not None
    return {"evidence": nats / max(found.support.background.edges, 1)}
