"""FLMIG: iterated destruction and reconstruction over fast local moves (Toumi et al.).

An iteration takes some vertices out of their communities, puts them back greedily, and runs a
V-cycle (see ``local.multilevel``). The result is a *candidate*.

The default goes beyond the paper in two ways. Its V-cycles aggregate subcommunities and move again
as they uncoarsen. And each iteration *crosses* its candidate with the best partition and with a
fresh or annealed one: the vertices that none of them separates are merged, and that small graph,
the *overlay*, is searched. So what a candidate gained in one place is kept although it lost in
another. A search that has stalled starts afresh.

At the effort ``balanced``, a large graph gets a *thrifty* search. Its iterations cross two
candidates that each had more vertices taken out, which gains as much as two ordinary iterations do.
It ends once a step has gained next to nothing.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial, reduce
from typing import Any

import numpy as np

from commspark.kernels.graph import Graph
from commspark.kernels.moves import Scratch, reinsert
from commspark.kernels.rng import Rng, shuffled
from commspark.local import threads
from commspark.local.algorithms.effort import NOT_WORTH_SEARCHING, Repeats, work, work_of
from commspark.local.moving import Schedule, anneal, move
from commspark.local.multilevel import Cycle, v_cycle
from commspark.local.partition import (
    Partition,
    aggregate,
    best_of,
    best_of_both,
    coarse_labels,
    compact,
    evaluate,
    exact_overlay,
    overlay,
    singletons,
    split_disconnected,
    state_of,
)
from commspark.objectives import Objective
from commspark.objectives.modularity import Modularity
from commspark.options import Options
from commspark.progress import phase

QUICK_CYCLE = Cycle(Schedule(stop_share=0.03), move_when_uncoarsening=True)
REFINED = Cycle(Schedule(stop_share=0.002), refine=True, move_when_uncoarsening=True)
_PUBLISHED = Cycle(Schedule(), split=True)
# These two stop their sweeps early. A crossing follows, which finishes the work more cheaply.
_THRIFTY_QUICK = Cycle(Schedule(stop_share=0.25), move_when_uncoarsening=True)
_THRIFTY_REFINED = Cycle(Schedule(stop_share=0.03), refine=True, move_when_uncoarsening=True)
_THRIFTY_ARCS = 200_000
_NEXT_TO_NOTHING = 3e-4  # of the quality, or of what a modularity lacks from 1 if that is less

_ITERATIONS = {
    "fast": Repeats(work=200_000, least=0, most=4),
    "balanced": Repeats(work=6_000_000, least=2, most=8),
    "best": Repeats(work=120_000_000, least=8, most=300),
}
_PATIENCE = {"fast": 2, "balanced": 4, "best": 250}
STALL = 20  # iterations without progress, after which a new start pays more than going on
FIRST_TEMPERATURE = 0.025  # as a share of the quality


def flmig(
    graph: Graph, objective: Objective, options: Options, rng: Rng, start: np.ndarray | None = None
) -> tuple[Partition, list[float]]:
    """Return the best partition, and the best quality at the start and after each iteration."""
    cycle = _PUBLISHED if options.paper_form else REFINED
    if thrifty := _is_thrifty(graph, options):
        cycle = _THRIFTY_REFINED
    search = _Search(graph, objective, options, cycle, thrifty)
    iterations, patience = _budget(graph, options)
    # The leader is the best partition since the last start.
    with phase(1 / (1 + min(iterations, 2 * patience))):
        best, before = search.begin(start, iterations, rng)
    leader = current = best
    if search.is_solved(best):
        iterations = 0
    acceptance = _Acceptance(FIRST_TEMPERATURE * abs(best.quality), options.cooling)
    history, idle, stalled = [best.quality], 0, 0
    while len(history) <= iterations and idle < patience:
        if thrifty and _is_settled(before, best.quality, objective):
            break
        before = best.quality
        if stalled == STALL and not options.paper_form:
            with phase(0):
                leader = current = search.begin(None, iterations, rng)[0]
            stalled = 0
        with phase(1 / min(iterations + 1 - len(history), 2 * patience - idle)):
            candidate, offspring = search.iterate(current, leader, rng, len(history))
        if acceptance.accepts(candidate, current, rng):
            current = candidate
        idle, stalled = idle + 1, stalled + 1
        if offspring.beats(leader):
            leader, current, stalled = offspring, offspring, 0
        if leader.beats(best):
            best, idle = leader, 0
        history.append(best.quality)
    return best, history


def budgets(options: Options, arcs: np.ndarray, n: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return what ``_budget`` would for each of many small graphs, as two arrays."""
    repeats = _ITERATIONS[options.effort]
    iterations = np.clip(repeats.work // work(arcs, n), repeats.least, repeats.most)
    return iterations, np.minimum(_PATIENCE[options.effort], 2 * n)


def crosses_with_fresh(iteration: int) -> bool:
    """Tell whether this iteration crosses with a fresh partition, rather than an annealed one.

    Fresh starts pay most at first. Annealing then finds what greedy moves never reach.
    """
    return iteration < 4 or iteration % 2 == 1


def annealing_sweeps(work_of_graph: Any) -> Any:
    """Return how many sweeps to anneal for: 30 on a small graph, down to 3 on a large one."""
    return np.minimum(30, 3 + 4_000_000 // work_of_graph)


def overlay_rebuilds(work_of_graph: Any, work_of_overlay: Any) -> Any:
    """Return how often a crossing rebuilds on its overlay: more often the smaller that is."""
    return np.minimum(4, work_of_graph // (3 * work_of_overlay))


def _budget(graph: Graph, options: Options) -> tuple[float, int]:
    """Return the most iterations, and the most in a row that may bring no new best."""
    if options.patience is not None:
        return (math.inf if options.patience else 0), options.patience
    if options.paper_form:
        published = 100 if graph.n < 1_000 else 50 if graph.n < 100_000 else 10
        return math.inf, int(published * {"fast": 0.1, "balanced": 1, "best": 3}[options.effort])
    iterations = _ITERATIONS[options.effort].costing(work_of(graph))
    if _is_thrifty(graph, options):
        iterations = (iterations + 1) // 2
    for_each_vertex = 10 if len(graph.marks) else 2  # rules make more local optima
    return iterations, min(_PATIENCE[options.effort], for_each_vertex * graph.n)


def _is_thrifty(graph: Graph, options: Options) -> bool:
    """Tell whether to search thriftily. Under rules, only fresh starts reach some partitions."""
    is_default = (
        options.effort == "balanced" and not options.paper_form and options.patience is None
    )
    return is_default and len(graph.targets) >= _THRIFTY_ARCS and not len(graph.marks)


def _is_settled(before: float, after: float, objective: Objective) -> bool:
    """Tell whether a step from one quality to the other gained next to nothing."""
    scale = min(abs(after), 1 - after) if isinstance(objective, Modularity) else abs(after)
    return after - before < _NEXT_TO_NOTHING * scale


@dataclass
class _Acceptance:
    """Decides whether to go on from a candidate. A worse one passes less often as this cools."""

    temperature: float
    cooling: float

    def accepts(self, candidate: Partition, current: Partition, rng: Rng) -> bool:
        temperature, self.temperature = self.temperature, self.temperature * self.cooling
        loss = current.quality - candidate.quality
        return loss < 0 or (temperature > 0 and rng.uniform() < math.exp(-loss / temperature))


@dataclass(frozen=True)
class _Search:
    graph: Graph = field(repr=False)
    objective: Objective
    options: Options
    cycle: Cycle
    thrifty: bool = False

    def begin(
        self, start: np.ndarray | None, iterations: float, rng: Rng
    ) -> tuple[Partition, float]:
        """Return a first partition, and the best quality of any that were crossed to make it."""
        if start is not None:
            return self.improve(start, rng), -math.inf
        if self.options.paper_form:
            labels, _ = move(self.graph, self.objective, singletons(self.graph.n), rng, Schedule())
            return evaluate(self.graph, self.objective, labels), -math.inf
        if not iterations:
            return self.fresh(rng), -math.inf
        parents = self._run_all([self.fresh, self.fresh], rng)
        better = best_of(parents)
        return better if self.is_solved(better) else self.cross(parents, rng), better.quality

    def is_solved(self, found: Partition) -> bool:
        """Tell whether modularity is all but 1, as with over ten thousand small components."""
        options, objective = self.options, self.objective
        insists = options.effort == "best" or options.paper_form or options.patience is not None
        is_plain = isinstance(objective, Modularity) and objective.resolution >= 1
        # A small graph must get the labels of ``groupby.lockstep_flmig``, which never ends at once.
        is_small = len(self.graph.targets) < threads.ARCS_FOR_PARALLEL_RUNS
        return is_plain and not (insists or is_small) and found.quality > 1 - NOT_WORTH_SEARCHING

    def iterate(
        self, current: Partition, leader: Partition, rng: Rng, number: int
    ) -> tuple[Partition, Partition]:
        """Return a candidate near the current partition, and the result of crossing it."""
        if self.options.paper_form:
            candidate = self.rebuild(current, rng)
            return candidate, candidate
        second = self.fresh if crosses_with_fresh(number) else partial(self.annealed, current)
        rebuilt = partial(self.rebuild, current)
        candidate, other = self._run_all([rebuilt, rebuilt if self.thrifty else second], rng)
        return candidate, self.cross([leader, candidate, other], rng)

    def improve(self, labels: np.ndarray, rng: Rng, cycle: Cycle | None = None) -> Partition:
        labels = v_cycle(self.graph, self.objective, labels, rng, cycle or self.cycle)
        return evaluate(self.graph, self.objective, labels)

    def fresh(self, rng: Rng) -> Partition:
        return self.improve(
            singletons(self.graph.n), rng, _THRIFTY_QUICK if self.thrifty else QUICK_CYCLE
        )

    def annealed(self, partition: Partition, rng: Rng) -> Partition:
        sweeps = int(annealing_sweeps(work_of(self.graph)))
        return self.improve(anneal(self.graph, self.objective, partition.labels, rng, sweeps), rng)

    def rebuild(self, partition: Partition, rng: Rng) -> Partition:
        """Take a random share of the vertices out, put them back greedily, and run a V-cycle."""
        n, beta = self.graph.n, self.options.beta
        share = 1 - (1 - beta) ** 2 if self.thrifty else beta  # as if it were destroyed twice
        removed = shuffled(n, rng.seed())[: int(share * n)]
        labels = partition.labels.copy()
        labels[removed] = n + removed
        state = state_of(self.graph, self.objective, compact(labels)[0])
        scratch, epsilon = Scratch.of(n), self.options.epsilon
        reinsert(self.graph, self.objective, state, removed, scratch, epsilon, rng.seed())
        return self.improve(state.labels, rng)

    def cross(self, parents: Sequence[Partition], rng: Rng) -> Partition:
        """Search the parents' overlay, and return a partition at least as good as any parent."""
        best = self._best_of(parents)
        supervertices = parents[0].labels
        for parent in parents[1:]:
            # A collision of ``overlay``'s hashes costs a little quality, but it could break a rule.
            combine = exact_overlay if len(self.graph.marks) else overlay
            supervertices = combine(supervertices, parent.labels)
        supervertices, count = split_disconnected(self.graph, supervertices)
        on_overlay = _Search(
            aggregate(self.graph, supervertices, count), self.objective, self.options, REFINED
        )
        starts = [coarse_labels(supervertices, count, best.labels), singletons(count)]
        found = on_overlay._best_of(
            on_overlay._run_all([partial(on_overlay.improve, start) for start in starts], rng)
        )
        for _ in range(overlay_rebuilds(work_of(self.graph), work_of(on_overlay.graph))):
            found = on_overlay._best_of([found, on_overlay.rebuild(found, rng)])
        return best_of([best, Partition(found.labels[supervertices], found.quality)])

    def _best_of(self, partitions: Sequence[Partition]) -> Partition:
        """Return the best partition or, under rules, the best mix of their communities.

        Rules often leave no way from one partition to another by moves, so mixing gains more.
        """
        if not len(self.graph.marks):
            return best_of(partitions)
        return reduce(partial(best_of_both, self.graph, self.objective), partitions)

    def _run_all(self, jobs: list[Callable[..., Partition]], rng: Rng) -> list[Partition]:
        """Run jobs side by side, unless each can use more threads than that would give it."""
        seeded = [(job, rng.fork()) for job in jobs]
        if (
            threads.for_graph(self.graph) > len(jobs)
            or len(self.graph.targets) < threads.ARCS_FOR_PARALLEL_RUNS
        ):
            return [job(stream) for job, stream in seeded]
        return threads.run(lambda pair: pair[0](pair[1]), seeded)
