"""The nine laws, which hold for any graph and any combination of options."""

import contextlib
import itertools
from collections import Counter, defaultdict
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple
from unittest import mock

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from sklearn import metrics

from commspark import GateError, InputError
from commspark.options import SPECS
from tests.laws import draw
from tests.laws.cures import cured, without
from tests.laws.draw import has_directions, is_signed, objective
from tests.laws.engines import Engine, labels_in
from tests.laws.reference import Partition, graphs_of

GATES = ("min_modularity", "max_changed_share")
_MOST_CURES = 20


def close(expected, scale=1.0):
    """Match a figure up to rounding. ``scale`` is the size of the terms that it is a sum of."""
    return pytest.approx(expected, rel=1e-8, abs=1e-9 * scale)


def same(found, expected, where=""):
    """Assert with both values in the message, since the command runs without pytest."""
    assert found == expected, f"{where} Found {found!s:.300}, and expected {expected!s:.300}."


class Trial:
    """A case, and its result. Law 9 comes first, since a case that is refused must be cured."""

    def __init__(self, engine, case):
        self.engine, self.case, self.answer, self.errors = engine, case, None, []
        self.local = Engine(engine.path()) if engine.spark else engine
        self.is_by = "by" in case.options

    @cached_property
    def partitions(self):
        graphs, labels = graphs_of(self.case), self.answer.labels
        vertices = {group: set(graph) for group, graph in graphs.items()}
        same({group: set(own) for group, own in labels.items()}, vertices)
        return {g: Partition(self.case, graph, labels[g]) for g, graph in graphs.items()}

    @cached_property
    def resolutions(self):
        """The resolution that each group was solved at."""
        if not self.is_by:
            return {None: self.answer.summary["resolution"]}
        return {
            group: row["resolution"] for group, (row,) in self.answer.by_group("groups").items()
        }

    @property
    def for_labels(self):
        """The case without the work that has no say in the membership."""
        return without(self.case, "hierarchy")

    def mean(self, figure, weight):
        """Return the mean of a figure over the groups, or 0 if none of them weighs anything."""
        weights = {group: weight(partition) for group, partition in self.partitions.items()}
        total = sum(figure(group) * weight for group, weight in weights.items() if weight)
        return total / (sum(weights.values()) or 1)

    def quality(self, labels):
        """Return the objective of any labels, at the resolutions of the result."""
        name, alpha = objective(self.case), self.case.options.get("alpha", 1)

        def of(group):
            partition = Partition(self.case, self.partitions[group].graph, labels[group])
            return partition.objective(name, self.resolutions[group], alpha)

        if name == "modularity":
            return self.mean(of, lambda partition: partition.weight)
        return sum(map(of, self.partitions))

    def require_as_good(self, labels, others):
        """Require the quality of one of the other answers, less 2%, or 5% with hardly any groups.

        A search is random, so two seeds can differ by more than that. Hence the others are the
        answers of several seeds, and each is only looked for once those before it were better.
        """
        ours, theirs = self.quality(labels), []
        clarity = self.mean(lambda g: self.partitions[g].modularity(1), lambda p: p.weight)
        slack = 0.02 if clarity > 0.4 else 0.05
        for other in others:
            theirs.append(self.quality(other.labels))
            if ours >= theirs[-1] - slack * abs(theirs[-1]) - 1e-9:
                return
        raise AssertionError(f"The quality is {ours}, against {theirs}.")

    def with_other_seeds(self, case):
        """Yield the answers of one node, under the case's seed and then under others."""
        for seed in (case.options.get("seed"), *range(100, 111)):
            with contextlib.suppress(InputError):  # a cap can stop the merges of n_communities
                yield self.local.detect(without(case, *GATES).given(seed=seed))


def errors_are_ours_and_their_cures_work(trial):
    """Law 9. Any other exception fails the law as it passes through."""
    while trial.answer is None:
        try:
            trial.answer = trial.engine.detect(trial.case)
        except (InputError, GateError) as error:
            is_again = trial.errors[-1:] == [str(error)] and "of those pairs" not in str(error)
            assert not is_again, f"The cure did not work: {error}"  # that one halves the pairs
            trial.errors.append(str(error))
            assert len(trial.errors) < _MOST_CURES, f"The cures go round: {trial.errors}"
            trial.case = cured(trial.case, error, trial.errors.count(str(error)))


def every_rule_holds(trial):
    """Law 1: each vertex appears once, communities are connected, and each limit and rule holds."""
    case, options = trial.case, trial.case.options
    cap, floor = options.get("max_community_size", np.inf), options.get("min_community_size", 1)
    earlier = {} if case.initial is None else labels_in(case.initial)
    for group, partition in trial.partitions.items():
        members = partition.members
        assert not partition.disconnected() and not partition.violations()
        assert max(map(len, members.values())) <= cap
        for (one, other), weight in partition.links.items():
            sizes = len(members[one]), len(members[other])
            if one != other and sum(sizes) <= cap and weight > 1e-9 * is_signed(case):
                is_allowed = min(sizes) >= floor or not partition.allows(one, other)
                assert is_allowed, f"{one} and {other} should have merged."
        if "threshold" in options and not trial.resolutions[group]:
            _check_ties(partition, cap)
        if "n_communities" in options:
            same(_in_large_components(partition), options["n_communities"])
        if case.initial is None:
            ranked = sorted(members, key=lambda c: (-len(members[c]), _first(members[c])))
            same(ranked, list(range(len(members))))
        else:
            _check_stable_ids(partition.labels, earlier.get(group, {}))
        if "min_modularity" in options:
            assert _modularity(trial, group) >= options["min_modularity"] - 1e-9
    assert trial.answer.summary.get("changed_share", 0) <= options.get("max_changed_share", 1)
    if "hierarchy" in options:
        _check_hierarchy(trial)


def _first(members):
    return min((side == "dst", number) for side, number in members)


def _check_ties(partition, cap):
    """Check that a score equal to the threshold joins, unless a pair, cap or rule is against it."""
    label, size = partition.labels, lambda c: len(partition.members[c])
    tied = {frozenset((label[u], label[v])) for u, v, weight in partition.edges if weight == 0}
    opposed = {frozenset((label[u], label[v])) for u, v, weight in partition.edges if weight < 0}
    fitting = [pair for pair in tied - opposed if len(pair) == 2 and sum(map(size, pair)) <= cap]
    assert not [pair for pair in fitting if partition.allows(*pair)]


def _in_large_components(partition):
    """Count the communities of the components that have 1% of the volume."""
    components = nx.connected_components(nx.Graph(list(partition.links)))
    large = (c for c in components if sum(map(partition.volume.get, c)) >= 0.02 * partition.weight)
    return sum(map(len, large))


def _check_stable_ids(labels, earlier):
    """Check that two communities that are each other's largest overlap share an id, and that an id
    is otherwise new or comes with some of its vertices."""
    overlaps = Counter((earlier[v], label) for v, label in labels.items() if v in earlier)
    rivals = [defaultdict(list), defaultdict(list)]
    for pair, overlap in overlaps.items():
        for side, label in zip(rivals, pair):
            side[label].append(overlap)
    for pair, overlap in overlaps.items():
        if all(sum(n >= overlap for n in side[c]) == 1 for side, c in zip(rivals, pair)):
            same(pair[0], pair[1])
    largest = max(earlier.values(), default=-1)
    assert all(label > largest or overlaps[label, label] for label in set(labels.values()))


def _check_hierarchy(trial):
    table = trial.answer.table("hierarchy")
    levels = [labels_in(table, name) for name in table if name.startswith("level_")]
    assert levels[0 if _is_finest(trial.case) else -1] == trial.answer.labels
    same(len(table), trial.answer.summary["vertices"])
    for (fine, coarse), (group, partition) in itertools.product(
        zip(levels, levels[1:]), trial.partitions.items()
    ):
        parents = {(label, coarse[group][vertex]) for vertex, label in fine[group].items()}
        same(len(parents), len(set(fine[group].values())), "The levels are not nested.")
        for level in (fine, coarse):
            nested = Partition(trial.case, partition.graph, level[group])
            assert not nested.disconnected() and (_is_finest(trial.case) or not nested.violations())


def _is_finest(case):
    return case.options.get("resolution") == "finest"


def _modularity(trial, group):
    is_own = objective(trial.case) == "modularity"
    return trial.partitions[group].modularity(trial.resolutions[group] if is_own else 1)


def every_figure_is_right(trial):
    """Law 2: each figure and table agrees with an independent computation from the membership."""
    _check_summary(trial)
    names = ["communities", "community_graph", "affinities", *["groups"] * trial.is_by]
    checks = _check_communities, _check_community_graph, _check_affinities, _check_group
    tables, rng = list(zip(names, checks)), trial.case.random("tables")
    for name, check in (
        rng.sample(tables, 2) if trial.engine.spark else tables
    ):  # each takes seconds
        rows = trial.answer.by_group(name)
        assert rows.keys() <= trial.partitions.keys()
        for group, partition in trial.partitions.items():
            check(trial, group, partition, rows[group])
    if trial.case.initial is not None:
        _check_changes(trial)
    if rng.random() < (0.15 if trial.engine.spark else 0.3):
        _check_score(trial)


def _scale(partitions):
    return sum(abs(weight) for partition in partitions for *_, weight in partition.edges)


def _check_summary(trial):
    summary, partitions = trial.answer.summary, trial.partitions.values()
    weights = [weight for partition in partitions for *_, weight in partition.edges]
    same(summary["vertices"], sum(len(partition.labels) for partition in partitions))
    same(summary["edges"], len(weights))
    same(summary["communities"], sum(len(partition.members) for partition in partitions))
    same(summary["total_weight"], close(sum(weights), _scale(partitions)))
    same(summary.get("negative_weight", 0), close(-sum(min(weight, 0) for weight in weights)))
    modularity = trial.mean(lambda group: _modularity(trial, group), lambda p: p.weight)
    same(summary["modularity"], close(modularity))
    if isinstance(asked := trial.case.options.get("resolution", ""), (int, float)):
        same(set(trial.resolutions.values()), {asked})

    name, quality = objective(trial.case), trial.quality(trial.answer.labels)
    same(summary["quality"], _close_to_objective(name, quality, partitions))
    if name == "modularity":
        _check_evidence(trial)


def _close_to_objective(name, expected, partitions):
    if name == "m":  # it divides by a volume less the weight inside, which loses digits
        ratios = [p.volume[c] / leaving for p in partitions for c, leaving in p.leaving.items()]
        lost = max(ratios, default=0)
        return mock.ANY if lost > 1e9 else pytest.approx(expected, rel=1e-8 + 1e-14 * lost)
    return close(expected, _scale(partitions) if name == "cpm" else 1)


def _check_evidence(trial):
    summary = trial.answer.summary
    parts = {group: partition.evidence() for group, partition in trial.partitions.items()}
    on_edges, on_weights = (
        trial.mean(lambda group, at=at: parts[group][at], lambda p: len(p.edges)) for at in (0, 1)
    )
    # The product sees the weights through a histogram, which has eight bins to an octave.
    if not _is_finest(trial.case):  # its evidence is that of its splits, not of its membership
        same(summary["evidence"] - on_edges, pytest.approx(on_weights, rel=0.05, abs=1e-6))
    if not trial.is_by:
        expected = trial.partitions[None].suggested_resolution()
        same(summary["suggested_resolution"], expected and pytest.approx(expected, rel=1e-4))


def _check_communities(trial, group, partition, rows):
    expected = partition.communities()
    same(sorted(row["community"] for row in rows), sorted(expected))
    for label, *figures in (row.values() for row in rows):
        same(figures, close(list(expected[label]), is_signed(trial.case)))


def _check_community_graph(trial, group, partition, rows):
    found = {(row["src"], row["dst"]): row["weight"] for row in rows}
    assert len(found) == len(rows) and found == close(partition.links, is_signed(trial.case))
    assert not [weight for weight in found.values() if 0 < abs(weight) < 1e-100]


def _check_affinities(trial, group, partition, rows):
    found = defaultdict(dict)
    for row in rows:
        found[row.get("side"), row["id"]][row["community"]] = row["share"]
    assert found.keys() == partition.labels.keys() and sum(map(len, found.values())) == len(rows)
    for vertex, shares in partition.shares().items():
        own = partition.labels[vertex]
        assert all(abs(share - shares.get(c, 0)) < 1e-9 for c, share in found[vertex].items())
        del found[vertex][own]
        strongest = sorted((share for c, share in shares.items() if c != own), reverse=True)[:2]
        listed = sorted(found[vertex].values(), reverse=True)
        assert len(listed) == len(strongest) and all(
            a > b - 1e-6 for a, b in zip(listed, strongest)
        )


def _check_group(trial, group, partition, rows):
    counts = len(partition.labels), len(partition.edges), len(partition.members)
    (row,) = rows
    same(list(row.values())[:4], close([*counts, _modularity(trial, group)]))


def _check_changes(trial):
    earlier, now, changes = labels_in(trial.case.initial), trial.answer.labels, []
    shared = stayed = 0
    for group, rows in trial.answer.by_group("changes").items():
        before, after = earlier.get(group, {}), now.get(group, {})
        overlaps = Counter((before[v], label) for v, label in after.items() if v in before)
        sizes = Counter(before.values()), Counter(after.values())
        pairs = [tuple(None if pd.isna(c) else c for c in list(row.values())[1:3]) for row in rows]
        for (old, new), row in zip(pairs, rows):
            same(list(row.values())[3:], [overlaps[old, new], sizes[0][old], sizes[1][new]])
            same((row["event"] == "born", row["event"] == "died"), (old is None, new is None))
        same([set(side) - {None} for side in zip(*pairs)], list(map(set, sizes)))
        shared += sum(overlaps.values())
        stayed += sum(count for (old, new), count in overlaps.items() if old == new)
        changes.append(group)
    same(set(changes), earlier.keys() | now.keys())
    same(trial.answer.summary["shared_vertices"], shared)
    same(trial.answer.summary["changed_share"], close(1 - stayed / shared if shared else 0))


def _check_score(trial):
    """Score a membership that merges some communities, with the result as the truth."""
    case, engine, truth = trial.case, trial.engine, trial.answer.table("membership")
    merged = truth.assign(community=[label // 2 for label in truth["community"]])
    labels, strangers = labels_in(merged), merged[:1].assign(tenant=9)[list(merged)]
    membership = pd.concat([merged, strangers]) if trial.is_by else merged
    tables = (engine.table(case, table.infer_objects()) for table in (membership, truth))
    found = engine.score(case, *tables, resolution=0.7, alpha=1.2)

    scored = {g: Partition(case, p.graph, labels[g]) for g, p in trial.partitions.items()}
    resolution = 1 if is_signed(case) else 0.7
    modularity = trial.mean(lambda group: scored[group].modularity(resolution), lambda p: p.weight)
    same(found["modularity"], close(modularity))
    for name in ("cpm", "f", "f2", "m", "r"):
        expected = sum(partition.objective(name, 0.7, 1.2) for partition in scored.values())
        same(found[name], _close_to_objective(name, expected, scored.values()), name)
    same(found["disconnected_communities"], sum(len(p.disconnected()) for p in scored.values()))
    same(found.get("violations", 0), sum(p.violations() for p in scored.values()))
    measures = {"ari": metrics.adjusted_rand_score, "nmi": metrics.normalized_mutual_info_score}
    for name, measure in measures.items():
        each = {
            group: measure(list(partition.labels.values()), list(labels[group].values()))
            for group, partition in trial.partitions.items()
        }
        same(found[name], close(trial.mean(each.get, lambda p: len(p.labels))), name)


def order_and_types_change_nothing(trial):
    """Law 3: the order of the rows, the partitioning and the type of the ids."""
    case, rng, engine = trial.for_labels, trial.case.random("order"), trial.engine
    rows = case.rows.sample(frac=1, random_state=rng.getrandbits(32))
    if not (has_directions(case) or "bipartite" in case.options):
        rows = rows.rename(columns={"src": "dst", "dst": "src"})[list(rows)]
    other = replace(case, rows=rows, from_file=not case.from_file)
    if not engine.spark or rng.random() < 0.3:
        other = replace(other, ids=rng.choice(list(draw.IDS)), keys=rng.choice(list(draw.KEYS)))
    if engine.spark and other.ids != case.ids:  # ids choose the blocks, and so act as a seed does
        found = engine.detect(without(other, *GATES))
        others = itertools.chain([trial.answer], trial.with_other_seeds(case))
        trial.require_as_good(found.labels, others)
    else:
        found = engine.detect(other, scratch_dir=engine.path() if rng.random() < 0.3 else None)
        same(found.labels, trial.answer.labels)
        same(found.summary["modularity"], close(trial.answer.summary["modularity"]))


def scaling_changes_nothing(trial):
    """Law 4: scaling all the weights of a modularity. Equal weights are no weights."""
    case, rng = without(trial.for_labels, *GATES), trial.case.random("scale")
    weights = case.rows.get("weight", pd.Series(1.0, case.rows.index)).astype(float)
    factor = rng.choice([2.0**-70, 8, 5, 0.1, 1e12])
    other = replace(case, rows=case.rows.assign(weight=weights * factor))
    if "weight" in case.rows and weights.min() == weights.max() > 0:
        other = without(case, "weight")
    found = trial.engine.detect(other)
    if found.labels != trial.answer.labels:  # rounding may break a tie the other way
        others = itertools.chain([trial.answer], trial.with_other_seeds(case))
        trial.require_as_good(found.labels, others)
        same(found.summary["resolution"], trial.answer.summary["resolution"])
        assert np.log2(factor) % 1 or other.rows.shape != case.rows.shape, "Nothing was rounded."


def spark_is_as_good_as_one_node(trial):
    """Law 5: within 2%, or 5% on a graph with hardly any communities."""
    trial.require_as_good(trial.answer.labels, trial.with_other_seeds(trial.case))


def by_gives_what_separate_runs_give(trial):
    """Law 6. On Spark, a group under ``local_edge_limit`` gets the labels of one node."""
    case, summaries = without(trial.for_labels, "by", *GATES), []
    for group in trial.partitions:
        tables = {
            name: table[table["tenant"] == group].drop(columns="tenant")
            for name in ("rows", *draw.TABLES)
            if (table := getattr(case, name)) is not None
        }
        is_large = len(tables["rows"]) > case.options.get("local_edge_limit", np.inf)
        alone = (trial.engine if is_large else trial.local).detect(replace(case, **tables))
        same(alone.labels[None], trial.answer.labels[group], f"In group {group}.")
        same(alone.summary["resolution"], trial.resolutions[group])
        summaries.append(alone.summary)
    if objective(case) == "modularity":
        each = dict(zip(trial.partitions, (summary["evidence"] for summary in summaries)))
        evidence = trial.mean(each.get, lambda partition: len(partition.edges))
        same(trial.answer.summary["evidence"], pytest.approx(evidence, abs=1e-6))


class Died(Exception):
    """Stands for the end of a driver, which leaves its folder behind."""


def a_dead_job_changes_nothing(trial):
    """Law 7: a job dies at a random step, and the case follows it in the same ``scratch_dir``."""
    from commspark.spark.runtime import checkpoint
    from commspark.spark.runtime.scratch_dir import ScratchDir

    case, engine, rng = trial.case, trial.engine, trial.case.random("crash")
    scratch = {"scratch_dir": engine.path()}
    others = [case, case, case.given(seed=7), replace(case, rows=case.rows[1:])]
    if case.initial is not None:
        others += [replace(case, initial=case.initial.assign(community=0))] * 3
    jobs = [lambda other=other: engine.detect(other, **scratch) for other in others]
    jobs += [lambda: engine.scan(case, **scratch)] * 2 * (not (is_signed(case) or trial.is_by))
    jobs.append(lambda: engine.score(case, trial.answer.result, resolution=1, **scratch))
    steps, last, write = itertools.count(), rng.randrange(2, 16), ScratchDir.write

    def write_or_die(self, *arguments):
        written = write(self, *arguments)
        if next(steps) >= last:  # the step is stored, but not yet noted
            raise Died
        return written

    with mock.patch.object(checkpoint, "_SILENCE_SECONDS", 0):
        dying = mock.patch.object(ScratchDir, "write", write_or_die)
        with dying, contextlib.suppress(Died, InputError, GateError):
            rng.choice(jobs)()
        found = engine.detect(case, **scratch)
    same(found.labels, trial.answer.labels)
    same(found.summary["fingerprint"], trial.answer.summary["fingerprint"])


def what_is_written_reads_back(trial):
    """Law 8: the command writes the result in some format, and the next run starts from that."""
    case, engine, rng = trial.case, trial.engine, trial.case.random("format")
    formats = [".csv", ".tsv", ".parquet", "", "safe.csv", *["table"] * bool(engine.spark)]
    suffix = rng.choice(formats)
    initial = path = engine.path(suffix)
    if suffix == "table":
        engine.command(case, "--output-table", name := f"laws_{case.seed}", "--overwrite")
        engine.afterwards(engine.spark.sql, f"DROP TABLE {name}")
        initial = engine.spark.table(name)
    else:
        engine.command(case, "--output", path, *["--spreadsheet-safe"] * ("safe" in suffix))

    if suffix == "table" or "n_communities" in case.options or not _can_start_warm(case):
        scores = engine.score(case, initial, trial.answer.result, resolution=1)
        same((scores["ari"], scores["truth_vertices"]), (1, trial.answer.summary["vertices"]))
        return
    again = engine.detect(trial.for_labels, initial=initial, min_gain=case.options.get("min_gain"))
    same(again.summary["shared_vertices"], trial.answer.summary["vertices"])
    same(again.labels, trial.answer.labels)


def _can_start_warm(case):
    return case.options.get("algorithm", "flmig") in SPECS["min_gain"].algorithms


class Law(NamedTuple):
    check: Callable
    applies: Callable = lambda trial: True
    chances: tuple = (1, 1)  # of being checked where it applies: on one node, and on Spark


# A job on Spark takes seconds, so a case there meets only some of the laws that need another job.
LAWS = {
    9: Law(errors_are_ours_and_their_cures_work),
    1: Law(every_rule_holds),
    2: Law(every_figure_is_right),
    3: Law(order_and_types_change_nothing, chances=(0.6, 0.25)),
    4: Law(scaling_changes_nothing, lambda t: objective(t.case) == "modularity", (0.6, 0.35)),
    5: Law(spark_is_as_good_as_one_node, chances=(0, 1)),
    6: Law(by_gives_what_separate_runs_give, lambda trial: trial.is_by, (1, 0.7)),
    7: Law(a_dead_job_changes_nothing, chances=(0, 0.25)),  # one node stores no steps
    8: Law(what_is_written_reads_back, chances=(0.4, 0.2)),
}


def check(engine, case, counts, only=None):
    """Check the laws on a case, or ``only`` some of them, and add each one passed to ``counts``."""
    trial = Trial(engine, case)
    try:
        if case.as_if_large:
            engine.lower_the_sizes(case)
        for number, law in LAWS.items():
            chance = law.chances[engine.spark is not None]
            is_drawn = case.random(f"law {number}").random() < chance
            if (is_drawn if only is None else chance and number in only) and law.applies(trial):
                try:
                    law.check(trial)
                except Exception as error:
                    raise Broken(number, trial) from error
                counts[number] += 1
    finally:
        counts["cures"] += len(trial.errors)
        engine.close()


class Broken(AssertionError):
    def __init__(self, number, trial):
        self.number, case = number, trial.case
        flags = "--spark " * bool(trial.engine.spark) + "--large " * case.large
        super().__init__(
            f"Law {number} is broken by seed {case.seed}, {case}\n"
            f"To run it again: python -m tests.laws {flags}--seeds {case.seed}"
        )
