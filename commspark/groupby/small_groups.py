"""Solves many small groups of ``by`` together, and works out their group rows.

The search is ``groupby.lockstep_flmig``, which takes no step in Python for each group.
``groupby.job`` defines the terms.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pyarrow as pa

from commspark.core import evidence
from commspark.core.columns import to_numpy
from commspark.core.run_summary import RunInfo
from commspark.core.table_protocol import Table
from commspark.groupby import lockstep_flmig
from commspark.groupby.disjoint_union import DisjointUnion, GroupCommunities
from commspark.groupby.job import DETECT_COLUMNS, GroupJob
from commspark.kernels.arrays import inverse
from commspark.kernels.weights import savings, surplus_inside
from commspark.local import threads
from commspark.local.algorithms.effort import work
from commspark.local.build_graph import edge_digests
from commspark.local.evidence_core import Core, CoreSizes
from commspark.local.partition import compact, singletons
from commspark.local.postprocess import join_ties
from commspark.objectives import Objective, graph_constants
from commspark.progress import advance, set_status

_FEWEST = 50  # fewer groups are solved one by one, which is faster than compiling the kernels
_WORK_AT_ONCE = 800_000  # for each thread, in the units of ``effort.work``
_BYTES_FOR_WORK = 40  # for each of those units


class LockstepResult(NamedTuple):
    communities: GroupCommunities  # of all the groups
    group_rows: pa.Table  # of only those that were solved in lockstep


def can_run_in_lockstep(job: GroupJob, union: DisjointUnion) -> np.ndarray:
    options = job.options
    others = options.hierarchy, options.n_communities, options.min_community_size, job.previous
    is_plain = (
        job.kind == "detect"
        and options.algorithm == "flmig"
        and not (any(others) or options.paper_form or isinstance(options.resolution, str))
        and options.patience is None
        and not RunInfo.stand_in(options).objective().uses_inner
    )
    is_small = union.arcs < threads.ARCS_FOR_PARALLEL_RUNS
    return is_small & (is_plain and np.count_nonzero(is_small) >= _FEWEST)


def solve(
    job: GroupJob, union: DisjointUnion, chosen: np.ndarray, others: Table | None
) -> LockstepResult:
    """Solve the ``chosen`` groups. ``others`` is the membership of the rest, if there are any."""
    options, graph, arcs = union.options, union.input.graph, union.input.arcs
    edges = union.arcs // 2 + union.sum_by_group(graph.loops != 0).astype(np.int64)
    edges = edges if arcs is None else np.diff(arcs.indptr[union.starts])
    run_info = RunInfo.stand_in(options)  # each group has its own counts
    of_graphs = graph_constants(union.sizes, edges, union.weights)
    objective = _per_group(run_info.objective(), of_graphs)
    graph = graph.carrying(run_info.objective())
    union.input = union.input._replace(graph=graph)

    labels, wanted = singletons(graph.n), np.flatnonzero(chosen)
    graphs = lockstep_flmig.Graphs(
        graph, union.starts, run_info.objective(), np.column_stack(objective)
    )
    linked = np.flatnonzero(chosen & (union.arcs > 0))

    def solve_some(bounds: tuple[int, int], _: int) -> float:
        with threads.single_threaded():
            some, vertices = graphs.some(linked[slice(*bounds)])
            labels[vertices] = graphs.firsts[vertices] + lockstep_flmig.solve(some, options)
        return (bounds[1] - bounds[0]) / (len(linked) - bounds[0])  # its share of what was left

    set_status("solving the groups")
    before = np.append(0, np.cumsum(work(union.arcs, union.sizes)[linked]))
    at_once = threads.affordable(_BYTES_FOR_WORK * _WORK_AT_ONCE, graph)
    batches = threads.cuts(before, _WORK_AT_ONCE)
    threads.in_order(solve_some, advance, batches, at_once)
    labels = join_ties(graph, run_info, labels)
    community_ids = _by_falling_size(union, labels)
    if others is not None:
        community_ids[~chosen[union.groups]] = to_numpy(others.native["community"])
    found = union.communities(community_ids)

    def summed(objective: Objective) -> np.ndarray:
        own = type(objective)(constants[found.groups] for constants in objective)
        values = own.value(found.totals.statistics(objective))  # plain arithmetic, so arrays work
        return np.bincount(found.groups, values, union.grouped.count)

    counts = np.bincount(found.groups, minlength=union.grouped.count)
    negative = -union.sum_by_group(np.minimum(graph.loops, 0))
    if union.input.signed:
        negative -= (
            np.bincount(union.groups[graph.sources()], np.minimum(graph.weights, 0), len(counts))
            / 2
        )
    figures = {
        "vertices": union.sizes,
        "edges": edges,
        "communities": counts,
        "modularity": summed(_per_group(run_info.objective("modularity"), of_graphs)),
        "resolution": np.full(len(counts), options.resolution),
        "_weight": union.weights,
        "_negative_weight": negative,
        "_quality": summed(objective),
        "_next_community": counts,
        **(_evidence_columns(found, counts) if options.objective == "modularity" else {}),
    }
    figures = {name: values[wanted] for name, values in figures.items()}
    known = (
        figures[name].tolist()
        for name in ("vertices", "edges", "_weight", "_negative_weight", "_quality")
    )
    digests = edge_digests(graph, union.starts)
    each = [
        (RunInfo(n, m, w, options, minus, digests[group]), quality)
        for group, n, m, w, minus, quality in zip(wanted.tolist(), *known)
    ]
    columns = {**dict.fromkeys(DETECT_COLUMNS, [None] * len(wanted)), **figures}
    columns["_fingerprint"] = [own.fingerprint(quality) for own, quality in each]
    columns["_fingerprint_details"] = [own.fingerprint_details for own, _ in each]
    arrays = [
        pa.array(columns[name], kind, from_pandas=True) for name, kind in DETECT_COLUMNS.items()
    ]
    return LockstepResult(found, pa.Table.from_arrays(arrays, list(DETECT_COLUMNS)))


def _per_group(objective: Objective, of_graphs: dict[str, np.ndarray]) -> Objective:
    """Return the objective with an array for each constant, with an entry for each group.

    ``of_graphs`` has the groups' ``graph_constants``. The others are options, which all share.
    """
    count, known = len(of_graphs["vertices"]), objective._asdict().items()
    return type(objective)(of_graphs.get(name, np.full(count, value)) for name, value in known)


def _by_falling_size(union: DisjointUnion, labels: np.ndarray) -> np.ndarray:
    """Number each group's communities from 0 by falling size, and then by first vertex."""
    codes, count = compact(labels)
    groups = np.empty(count, union.groups.dtype)
    groups[codes] = union.groups
    ranks = inverse(np.lexsort((-np.bincount(codes), groups))) - np.searchsorted(groups, groups)
    return ranks[codes]


def _evidence_columns(found: GroupCommunities, counts: np.ndarray) -> dict[str, np.ndarray]:
    """Return each group's evidence, and the resolution that it suggests."""
    union, graph = found.union, found.union.input.graph
    core = Core.of(graph)
    sizes = CoreSizes.of(core, union.groups, len(counts))
    terms = sizes.evidence_terms(found.groups, core.totals(found.labels, len(found.groups)))
    inside, chance, q, p, own_densities, _, cost = terms
    saved = evidence.saving_on_edges(q, p, own_densities) - cost / sizes.edges
    if len(graph.weights):
        own = core.with_own_arcs()
        surplus = surplus_inside(inside, q, union.sum_by_group(own.loops) / sizes.weight)
        bounds = own.indptr[union.starts]

        def add_savings(groups: tuple[int, int]) -> None:
            a, b = groups
            saved[a:b] += savings(own.weights, bounds[a : b + 1], q[a:b], surplus[a:b])

        threads.run(add_savings, threads.cuts(bounds, threads.ARCS_FOR_PARALLEL_STEP))
    growth = union.sum_by_group(core.growth(graph))
    scale = evidence.resolution_scale(union.weights, sizes.weight, growth, sizes.vertices)
    return {
        "_evidence": np.where(sizes.vertices > 0, saved, 0.0),
        "_suggested_resolution": evidence.resolution_suggested_by(inside, chance) * scale,
    }
