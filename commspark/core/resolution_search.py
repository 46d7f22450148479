"""Chooses a resolution from the graph, and searches under ``resolution="auto"`` and ``"finest"``.

``"auto"`` chooses by one *descent*. The vertices move once, into small sets called *supervertices*.
From then on only those merge, at a resolution that halves at each step. A step is a *rung*, and
each rung works on a smaller graph. The evidence for each rung's partition (see ``core.evidence``,
which also defines the graph's *core*) says which resolution is best. The full search then runs at
that.

``"finest"`` finds the smallest communities that the edges support. A *subgraph* is a set of
vertices that is taken as a graph of its own, with only the edges inside it. The first subgraphs are
the connected components. Each is split where its own edges support that, and the communities of the
split are the next subgraphs. So no answer depends on the rest of the graph.

A warm start of ``"finest"`` takes the previous communities as its subgraphs instead. Before that,
their vertices move singly or into new communities, and two that have grown together are merged.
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

# The resolution at which a descent moves single vertices. At 1, they would merge true communities
# in a dense region. Far higher, large communities with many edges leaving them would never form.
FIRST_RESOLUTION = 4.0
LOWEST_RESOLUTION = 1 / 8  # where the descent of auto and scan ends
PAST_PEAK_SHARE = 0.9  # once the evidence is down to this share of its best, it is past its peak
EVIDENCE_TOLERANCE = 1e-4  # relative. A few stray vertices change the evidence by this much
FRAGMENT_FACTOR = 16  # mere fragments of communities suggest a resolution about this much too high
_NOTABLE_SCALE = 1.2  # a core whose scale is no higher is much the same as the whole graph

# A warm start keeps its resolution if the result suggests one within this factor of it.
_NEAR_FACTOR = 3
_CLEARLY_BETTER = 1.05  # another resolution must multiply the evidence by this, to be worth new ids
_RESOLUTION_CHANGED = (
    "The evidence calls for another resolution than the earlier run's ({:g}), so community ids "
    "will change."
)

GIANT_SAFE_RESOLUTION = 0.5
"""A resolution at which no vertex gains by leaving a community that is nearly the whole graph."""

log = logging.getLogger("commspark")


class Rung(NamedTuple):
    """One step of a descent: a resolution, and the evidence for the partition found at it."""

    resolution: float
    evidence: Evidence


def rungs(
    engine: Engine, above: float = 1, lowest: float = LOWEST_RESOLUTION
) -> Generator[Rung, None, None]:
    """Run a descent on the engine's graph, and yield its rungs.

    It starts at about ``above`` times the resolution that the first supervertices suggest. It ends
    at ``lowest``, which is a resolution for the graph's core, as is ``FIRST_RESOLUTION``.
    """
    with phase(0.5, "choosing a resolution"):
        first = _first_supervertices(engine)
    yield from descend(first, above, lowest)


def descend(
    supervertices: Supervertices, above: float = 1, lowest: float = LOWEST_RESOLUTION
) -> Generator[Rung, None, None]:
    """Merge these supervertices at falling resolutions, yield each rung, and then close them.

    After an error they stay open, since a job that resumes from a checkpoint needs them.
    """
    resolution, scale = math.inf, supervertices.evidence.core_stats.scale
    with suppress(GeneratorExit):
        while resolution > lowest * scale:
            evidence = supervertices.evidence
            suggested = evidence.suggested_resolution or FIRST_RESOLUTION * scale
            if evidence.uniform_per_edge < WEAK_EVIDENCE:
                suggested = max(suggested / FRAGMENT_FACTOR, FIRST_RESOLUTION * scale)
            elif resolution < math.inf:
                suggested = resolution
            resolution = min(resolution / 2, 2.0 ** math.floor(math.log2(above * suggested)))
            with phase(0.5):
                supervertices = supervertices.merged(resolution)
            per_edge = supervertices.evidence.uniform_per_edge
            log.debug(f"At resolution {resolution:g}, the evidence is {per_edge:.4f}.")
            yield Rung(resolution, supervertices.evidence)
    supervertices.close()


def _first_supervertices(engine: Engine) -> Supervertices:
    """Form the first supervertices by weight or, if only that finds evidence, by count of edges.

    Weights that are unrelated to the communities pair each vertex with its heaviest neighbour, and
    so hide the communities.
    """
    by_weight = engine.first_supervertices(FIRST_RESOLUTION, by_count=False)
    if (
        by_weight.evidence.uniform_per_edge >= WEAK_EVIDENCE
        or not by_weight.evidence.core_stats.is_weighted
    ):
        return by_weight
    by_count = engine.first_supervertices(FIRST_RESOLUTION, by_count=True)
    if by_count.evidence.uniform_per_edge < WEAK_EVIDENCE:
        by_count.close()
        return by_weight
    by_weight.close()
    return by_count


class Choice(NamedTuple):
    """The resolution that a descent advises."""

    resolution: float
    evidence: float  # of the best rung
    neutral: float  # the fallback, if a search at the advised resolution finds only weak evidence


def choose_resolution(engine: Engine) -> Choice:
    with phase(_progress_share(engine)):
        return best_resolution(rungs(engine))


def best_resolution(descent: Generator[Rung, None, None]) -> Choice:
    """Follow a descent until its evidence has peaked, and choose a resolution.

    The best rung's own resolution errs low, and the one that its partition suggests errs high. So
    the choice is their geometric mean.
    """
    seen: list[Rung] = []
    with closing(descent):
        for rung in descent:
            seen.append(rung)
            best = max(other.evidence.uniform_per_edge for other in seen)
            if best >= WEAK_EVIDENCE and _is_past_the_peak(seen, best):
                break
    scale = seen[0].evidence.core_stats.scale
    neutral = round_resolution(scale) if scale > _NOTABLE_SCALE else 1.0
    if (peak := _peak_rung(seen, scale)) is None:
        return Choice(neutral, -math.inf, neutral)
    suggested = peak.evidence.suggested_resolution or peak.resolution
    resolution = math.sqrt(_interpolated_peak(seen, peak) * suggested)
    return Choice(round_resolution(resolution), peak.evidence.uniform_per_edge, neutral)


def _interpolated_peak(seen: Sequence[Rung], peak: Rung) -> float:
    """Return the resolution at the top of a parabola through a peak and the rungs beside it.

    Otherwise two rungs that nearly tie would decide a factor of two between them.
    """
    at, best = [rung.resolution for rung in seen].index(peak.resolution), peak.evidence
    beside = [seen[at - 1], seen[at + 1]] if 0 < at < len(seen) - 1 else []
    if not beside or not all(_is_behind(rung, best.uniform_per_edge) for rung in beside):
        return peak.resolution
    above, below = (best.uniform_per_edge - rung.evidence.uniform_per_edge for rung in beside)
    return peak.resolution * 2 ** ((below - above) / (below + above) / 2)


def round_resolution(resolution: float) -> float:
    """Keep three digits, so that a user can type it and scaling the weights cannot change it."""
    return float(f"{resolution:.3g}")


def _peak_rung(seen: Sequence[Rung], scale: float) -> Rung | None:
    """Return the rung with the most evidence, or None if the evidence is weak and has no peak."""
    evidence = [rung.evidence.uniform_per_edge for rung in seen]
    if max(evidence) < WEAK_EVIDENCE:
        # A search on the whole graph may still find more than these nested partitions could.
        peaks = [at for at in range(1, len(seen) - 1) if evidence[at - 1] < evidence[at]]
        seen = [seen[at] for at in peaks if evidence[at] > evidence[at + 1]]
    # Among ties, take the rung nearest to the core's resolution 1: too high cuts communities up.
    best = max((rung.evidence.uniform_per_edge for rung in seen), default=0.0)
    tied = [rung for rung in seen if not _is_behind(rung, best)]
    return min(tied, key=lambda rung: abs(math.log(rung.resolution / scale)), default=None)


def _is_behind(rung: Rung, best: float) -> bool:
    return rung.evidence.uniform_per_edge < best - EVIDENCE_TOLERANCE * abs(best)


def _progress_share(engine: Engine) -> float:
    """Return the rough share of a run's time that its descent takes, for the progress bar."""
    return 0.45 if engine.run_info.options.effort == "fast" else 0.2


def _is_past_the_peak(seen: Sequence[Rung], best: float) -> bool:
    behind = [_is_behind(rung, best) for rung in seen[-2:]]
    return behind == [True, True] or seen[-1].evidence.uniform_per_edge < PAST_PEAK_SHARE * best


def resolution_for(engine: Engine, count: int) -> float:
    """Return a resolution that gives about ``count`` communities, or a few more.

    The communities of small components are not counted.
    """
    with phase(_progress_share(engine)):
        seen = list(rungs(engine, lowest=LARGE_SHARE**2))
    last = seen[-1].evidence.stats
    wanted = count + last.communities - last.large
    enough = [rung for rung in seen if rung.evidence.stats.communities >= wanted]
    if enough:
        return enough[-1].resolution
    return seen[0].resolution * wanted / max(seen[0].evidence.stats.communities, 1)


def scan(engine: Engine) -> list[Row]:
    """Return a row of figures for each rung of a descent, from the highest resolution down."""
    seen = list(rungs(engine, above=2))
    stats = [rung.evidence.stats for rung in seen]
    return [
        {
            "resolution": resolution,
            "communities": evidence.stats.communities,
            "median_size": evidence.stats.median_size,
            "largest": max(evidence.stats.sizes, default=0),
            "evidence": evidence.uniform_per_edge,
            "stability": math.nan if coarser is None else evidence.stats.agreement_with(coarser),
        }
        for (resolution, evidence), coarser in zip(seen, [*stats[1:], None])
    ]


def search_auto(
    engine: Engine, start: WarmStart | None, previous: float | None
) -> tuple[Engine, SearchResult]:
    """Return the engine at the chosen resolution, and the communities that it found.

    ``previous`` is the previous run's resolution. A warm start keeps it, unless another has clearly
    more evidence.
    """
    if start is None:
        return _search_from_scratch(engine, choose_resolution(engine))
    if previous == 0:  # that gave the connected components, which are no start for a finer search
        log.warning(_RESOLUTION_CHANGED.format(previous))
        return _search_from_scratch(engine, choose_resolution(engine))
    if previous is None:  # a bare membership has none, so take what this graph advises
        tuned = engine.at_resolution(choose_resolution(engine).resolution)
        return tuned, tuned.find_communities(start)

    tuned = engine.at_resolution(previous)
    found = tuned.find_communities(start)
    evidence = found.communities.evidence
    assert evidence is not None
    if found.is_unchanged:
        return tuned, found
    if (
        1 / _NEAR_FACTOR < (evidence.suggested_resolution or previous) / previous < _NEAR_FACTOR
        and previous != 1
    ):
        return tuned, found
    to_beat = max(_CLEARLY_BETTER * evidence.uniform_per_edge, 0) + WEAK_EVIDENCE
    if (choice := choose_resolution(engine)).evidence < to_beat:
        return tuned, found
    # The descent knows no limits on size, so only a search can tell what would be delivered.
    other, fresh = _search_from_scratch(engine, choice)
    fresh_evidence = fresh.communities.evidence
    if fresh_evidence is None or fresh_evidence.uniform_per_edge < to_beat:
        return tuned, found
    log.warning(_RESOLUTION_CHANGED.format(previous))
    return other, fresh


def _search_from_scratch(engine: Engine, choice: Choice) -> tuple[Engine, SearchResult]:
    """Search at the chosen resolution, and at the neutral one if that finds only weak evidence."""
    for resolution in dict.fromkeys([choice.resolution, choice.neutral]):
        log.info(f"Searching for communities at resolution {resolution:g}.")
        tuned = engine.at_resolution(resolution)
        found = tuned.find_communities(None)
        if found.communities.evidence and found.communities.evidence.per_edge >= WEAK_EVIDENCE:
            break
    return tuned, found


def search_finest(
    engine: Engine, start: WarmStart | None, previous: float | None
) -> tuple[Engine, SearchResult]:
    """Return the engine at the first split's resolution, and the finest communities.

    ``previous`` is the previous run's resolution.
    """
    if start is None or not start.shared_vertices:
        return engine.find_finest(None)
    return engine.at_resolution(previous or choose_resolution(engine).resolution).find_finest(start)


def evidence_summary(nats: float, found: Communities) -> dict[str, float]:
    """Return the summary's entry for splits that save so many nats together."""
    assert found.evidence is not None
    return {"evidence": nats / max(found.evidence.core_stats.edges, 1)}
