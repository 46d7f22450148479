"""The work behind ``detect``, ``score`` and the other public functions, on either engine."""

from __future__ import annotations

import logging
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

from commspark.core import membership as memberships
from commspark.core import n_communities, resolution_search
from commspark.core.engine_protocol import Communities, Engine, LazyTables
from commspark.core.evidence import SUSPECT_RESOLUTION, WEAK_EVIDENCE
from commspark.core.ids import sides
from commspark.core.metrics import affinities, agreement
from commspark.core.rules import require_no_violation
from commspark.core.run_summary import Outcome, PreviousRun
from commspark.core.stable_ids import PREVIOUS_MEMBERSHIP
from commspark.core.table_protocol import Row, Table
from commspark.errors import GateError
from commspark.objectives import DECLARED
from commspark.options import Options
from commspark.progress import phase

log = logging.getLogger("commspark")


def detect(engine: Engine, previous: PreviousRun | None) -> Outcome:
    """Find the communities, carry their ids on from any previous run, and check the gates.

    ``previous.membership`` must be a table of this engine's.
    """
    options = engine.run_info.options
    start = None if previous is None else engine.start_from(previous)
    if start is not None and options.max_changed_share is not None:
        require_a_shared_vertex(start.shared_vertices)

    with phase(0.8 if options.hierarchy or previous else 0.96):
        if options.n_communities:
            engine, found = n_communities.search_n_communities(engine, options.n_communities)
        elif options.resolution == "auto":
            engine, found = resolution_search.search_auto(
                engine, start, previous.resolution if previous else None
            )
        elif options.resolution == "finest":
            engine, found = resolution_search.search_finest(
                engine, start, previous.resolution if previous else None
            )
        else:
            found = engine.find_communities(start)
    communities, levels, peeled, notes, _ = found
    require_no_violation(communities.violations())
    summary = {**_summary(engine, communities, levels, peeled), **notes}
    tables: dict[str, Callable[[], Table]] = {}
    if start is not None:
        communities, stable = communities.with_stable_ids(start)
        tables["changes"] = stable.changes
        summary.update(next_community=stable.next_community, changed_share=stable.changed_share)
        summary["shared_vertices"] = stable.shared
    check_gates(summary, options.min_modularity, options.max_changed_share)

    tables.update(communities.tables())
    tables["affinities"] = lambda: affinities(tables["edges"](), tables["membership"]())
    if options.hierarchy:
        hierarchy = communities.hierarchy()
        tables["hierarchy"] = lambda: hierarchy
    return _outcome(engine, summary, tables)


def describe(engine: Engine, membership: Table) -> Outcome:
    """Return the summary and the tables of a given membership, with no search."""
    _, communities = _measure_membership(engine, membership, [])
    return _outcome(engine, _summary(engine, communities), communities.tables())


def score(engine: Engine, membership: Table, truth: Table | None = None) -> dict[str, Any]:
    """Return a membership's value under each objective, and its agreement with any truth."""
    rows, communities = _measure_membership(engine, membership, [*DECLARED, "r"])
    scores: dict[str, Any] = {
        **communities.scores,
        "vertices": engine.run_info.vertices,
        "edges": engine.run_info.edges,
        "communities": communities.count,
        "disconnected_communities": communities.disconnected(),
    }
    if (violations := communities.violations()) is not None:
        scores["violations"] = violations
    if truth is not None:
        classes = memberships.check_membership(truth, "truth")
        scores.update(
            agreement(rows.join(classes.restricted_to(rows).select("id", truth="community"), "id"))
        )
        classes.warn_of_unknown_ids(scores["truth_vertices"])
    _release(engine)
    return scores


def scan(engine: Engine) -> list[Row]:
    rows = resolution_search.scan(engine)
    _release(engine)
    return rows


def centrality(engine: Engine) -> Any:
    table = engine.centrality()
    _release(engine)
    return table


def _outcome(engine: Engine, summary: dict[str, Any], tables: LazyTables) -> Outcome:
    def for_users(name: str) -> Table:
        return sides.with_side_column(tables[name]())

    return engine.outcome(summary, {name: partial(for_users, name) for name in tables})


def _release(engine: Engine) -> None:
    engine.outcome({}, {}).release()


def _measure_membership(
    engine: Engine, membership: Table, objectives: Sequence[str]
) -> tuple[Table, Communities]:
    rows = memberships.check_membership(membership, "membership").covering(engine.vertices())
    return rows, engine.measure(rows, objectives)


def _summary(
    engine: Engine, found: Communities, levels: Sequence[Any] = (), peeled: int = 0
) -> Row:
    summary = engine.run_info.summary(
        engine.name, engine.driver_edge_limit, found.count, found.scores, levels, peeled
    )
    if (evidence := found.evidence) is not None:  # only modularity has any
        summary["evidence"] = evidence.per_edge
        summary["suggested_resolution"] = evidence.suggested_resolution
    return summary


def warn_of_weak_evidence(summary: dict[str, Any], advise: bool) -> None:
    """Warn if the evidence is weak or, with ``advise``, if the resolution seems far too low.

    ``advise`` says that the user left the resolution at its default.
    """
    if "evidence" not in summary or not summary["total_weight"]:
        return
    evidence, suggested = summary["evidence"], summary["suggested_resolution"]
    if evidence < WEAK_EVIDENCE:
        log.warning(
            f"These communities are weakly supported: their evidence is {evidence:.3f} nats for "
            f"each edge, and a random graph's can reach {WEAK_EVIDENCE}. Do not rely on them alone."
        )
    elif advise and suggested is not None and suggested > SUSPECT_RESOLUTION:
        log.warning(
            "At the default resolution of 1, groups were probably merged: these communities "
            f"suggest about {suggested:,.0f}. Try resolution='auto' (--resolution auto)."
        )


def warn_of_mere_components(outcome: Outcome, options: Options) -> None:
    """Warn if nothing could divide a signed graph's components. Call it only if it has no rule."""
    summary = outcome.summary
    if not options.keeps_components_whole() or summary["negative_weight"] or not summary["edges"]:
        return
    largest = outcome.tables["communities"]().aggregate(largest=("max", "size"))["largest"]
    cause, cure = "No weight is negative", "Leave out signed to maximise modularity"
    if options.threshold is not None:
        cause = f"No pair's score is under the threshold of {options.threshold:g}"
        cure = "Keep the pairs with low scores in the table, raise the threshold"
    log.warning(
        f"{cause}, so the communities are merely the connected components, in which one false "
        f"match joins two groups. The largest has {largest:,} vertices. {cure}, or add a rule such "
        "as one_per (--one-per) or max_community_size (--max-community-size)."
    )


def require_a_shared_vertex(shared: int) -> None:
    if not shared:
        raise GateError(
            f"The {PREVIOUS_MEMBERSHIP} has no vertex of this graph, so every community would be "
            "new, and max_changed_share cannot hold. Check the input and the spelling of its "
            "ids, or leave out initial to start afresh."
        )


def check_gates(summary: dict[str, Any], floor: float | None, ceiling: float | None) -> None:
    """Fail if modularity is under ``floor``, or the share of changed vertices over ``ceiling``."""
    if floor is not None and summary["modularity"] < floor:
        raise GateError(
            f"Modularity is {summary['modularity']:.4f}, under min_modularity ({floor}), so the "
            "result was discarded. Check the input, or lower the floor."
        )
    if ceiling is not None and summary["changed_share"] > ceiling:
        raise GateError(
            f"{summary['changed_share']:.2%} of the vertices changed community, over "
            f"max_changed_share ({ceiling}), so the result was discarded. Check the input, or "
            "raise the ceiling."
        )
