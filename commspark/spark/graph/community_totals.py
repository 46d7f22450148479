"""Adds up the totals of communities, and from them the scores and the evidence.

Each community has an *owner*: the block that the hash of its label chooses. Every block sends the
owner a *partial*, which is the sum over its own members, and the owner adds those up. A community's
*volume* is the sum of its degrees, and its *inner* is the part of that which stays inside.
``core.evidence`` defines the evidence and the core.

``spark/__init__.py`` defines *block*, *level* and *chain*.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple, Optional

import numpy as np

from commspark.core.evidence import CoreStats, Evidence, PartitionStats
from commspark.core.run_summary import RunInfo
from commspark.kernels.arrays import factorize, inverse, sums
from commspark.kernels.communities import inner_degrees
from commspark.kernels.graph import Graph
from commspark.kernels.weights import histogram, shortened
from commspark.local.partition import Totals
from commspark.objectives import DECLARED, Objective
from commspark.spark.graph import blocks, evidence_core, labels
from commspark.spark.graph.blocks import Slots
from commspark.spark.graph.level import Level
from commspark.spark.runtime.dataflow import BlockTable, Chain
from commspark.spark.runtime.integrity import check_totals
from commspark.spark.runtime.messages import Block, Topic, column

_ASKED = Topic("tallied", "i8", state=True)
_CODES = Topic("tallied codes", "i4", state=True)

_STATS_SUMS = Topic(
    "profile", [("part", "i8"), *((name, "f8") for name in PartitionStats._fields[2:])]
)
_SIZES = Topic("sizes", [(name, "i8") for name in ("part", "in_core", "size", "communities")])
_WEIGHTS = Topic("histogram", [("bin", "i8"), ("count", "f8"), ("first", "f8"), ("second", "f8")])

COMMUNITIES = Topic(
    "communities",
    [("label", "i8"), ("size", "i8")]
    + [(name, "f8") for name in ("internal_weight", "volume", "conductance")],
)
_SUMS = Topic("sums", [("communities", "i8"), ("size", "i8"), ("volume", "f8")])
_LARGEST = Topic("largest volume", "f8")
_SCORES = Topic("scores", "f8")
# A community's inner, volume and outgoing volume in the core: by weight, and with 1 for each edge.
_BY_WEIGHT = ("core inner", "core volume", "core outgoing")
_BY_COUNT = ("within", "ends", "starts")


class TotalsRequest:
    """A request to the owners for the sums of some fields over each community.

    It takes three stages: blocks :meth:`send`, owners :meth:`answer`, and blocks :meth:`receive`.
    The fields' names are stored in checkpoints, so they must not change.
    """

    def __init__(self, *fields: str, quantised: Collection[str] = ()) -> None:
        """Name the fields. Those in ``quantised`` travel with only twelve significant bits."""
        self.fields, self._quantised = fields, quantised
        columns = [(name, "f8") for name in fields]
        self.partials = Topic(f"parts of {fields}", [("label", "i8"), *columns, ("block", "u2")])
        self.sums = Topic(f"sums of {fields}", columns)

    def send(self, block: Block, keys: np.ndarray, values: Any) -> None:
        """Sum the fields of ``values`` for each label in ``keys``, and send each to its owner."""
        distinct, codes = factorize(keys)
        partials = self.partials.of(
            label=distinct, block=block.index, **self._sums(values, codes, len(distinct))
        )
        order = block.send(self.partials, block.owners(distinct), partials)
        block.put(_ASKED, distinct[order])
        block.put(_CODES, inverse(order)[codes])

    def add_up(self, block: Block) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return an owner's labels, their sums, and each partial's position among the labels."""
        partials = block.get(self.partials)
        distinct, codes = factorize(partials["label"])
        return distinct, self.sums.of(**self._sums(partials, codes, len(distinct))), codes

    def _sums(self, values: Any, codes: np.ndarray, count: int) -> dict[str, np.ndarray]:
        exact = {name: sums(codes, values[name], count) for name in self.fields}
        return exact | {name: shortened(exact[name]) for name in self._quantised}

    def answer(self, block: Block) -> None:
        _, totals, codes = self.add_up(block)
        self.reply(block, totals.take(codes))

    def reply(self, block: Block, answers: np.ndarray) -> None:
        """Send one answer for each partial back to the block that it came from."""
        block.send(self.sums, block.get(self.partials)["block"], answers)

    def receive(self, block: Block) -> tuple[Slots, np.ndarray]:
        """Return the communities that the block asked about, and their sums."""
        return Slots(block.take(_ASKED), block.take(_CODES)), block.get(self.sums)

    def forget(self, block: Block) -> None:
        """Drop the block's record of a request that no owner will answer."""
        self.receive(block)


def report_stats(block: Block, stats: PartitionStats, part: int = 0) -> None:
    """Report a block's statistics. ``part`` keeps several such reports of one stage apart."""
    block.report(_STATS_SUMS, [(part, *stats[2:])])
    for in_core, sizes in enumerate((stats.sizes, stats.core_sizes)):
        block.report(_SIZES, [(part, in_core, size, count) for size, count in sizes.items()])


def collect_stats(table: BlockTable, part: int = 0) -> PartitionStats:
    """Add up what all blocks gave to :func:`report_stats` under this ``part``."""
    sums, sizes = (rows[rows["part"] == part] for rows in map(table.report, (_STATS_SUMS, _SIZES)))
    counts = Counter[int](), Counter[int]()
    for _, in_core, size, count in sizes.tolist():
        counts[in_core][size] += count
    return PartitionStats(
        *counts, *(float(sums[name].sum()) for name in PartitionStats._fields[2:])
    )


def _report_histogram(block: Block, graph: Graph, one_sided: np.ndarray, mean: float) -> None:
    """Report a histogram of the weights. Each edge counts twice, even if it has only one arc."""
    if len(graph.weights):
        bins = histogram(graph.weights, mean) + histogram(graph.weights[one_sided], mean)
    else:
        bins = histogram(np.ones(1), mean) * (len(graph.targets) + np.count_nonzero(one_sided))
    block.report(_WEIGHTS, [(at, *bins[at]) for at in np.flatnonzero(bins[:, 0])])


def _collect_histogram(table: BlockTable) -> np.ndarray:
    rows = table.report(_WEIGHTS)
    return np.column_stack(
        [np.bincount(rows["bin"], rows[name]) for name in ("count", "first", "second")]
    )


MEASURE = TotalsRequest("inner", "volume", "size")


def inner_of(block: Block, graph: Graph, codes: np.ndarray) -> np.ndarray:
    """Return what each vertex adds to its community's inner, given the community of each slot."""
    inner = np.empty(graph.n)
    inner_degrees(blocks.doubled(graph, blocks.one_sided(block, graph)), codes, 0, graph.n, inner)
    return inner


@dataclass(frozen=True)
class Measures:
    """What is added up for each community, beside its inner, volume and size."""

    objectives: Sequence[Objective] = ()  # add up the masses that these carry
    signed: bool = False  # add up the inner of the positive edges alone
    core_stats: CoreStats | None = None  # if given, add up the totals in the core too

    @property
    def totals_request(self) -> TotalsRequest:
        fields = [field for objective in self.objectives for field in _carried(objective)]
        fields += ["positive"] * self.signed
        if self.core_stats:
            fields += ["core size", *self.of_core(_BY_WEIGHT), *self.of_core(_BY_COUNT)]
        return TotalsRequest(*MEASURE.fields, *fields)

    def of_core(self, fields: Sequence[str]) -> Sequence[str]:
        """Leave out the last field, the outgoing volume, unless edges have directions."""
        return fields if self.objectives[0].directed else fields[:-1]

    def by_count(self, records: np.ndarray) -> Totals:
        """Return the totals in the core, by count, of communities that have these sums."""
        within, ends, *starts = (records[name] for name in self.of_core(_BY_COUNT))
        return Totals(within, ends, records["core size"], tuple(starts))

    @property
    def of_vertices(self) -> Topic:
        """The topic that holds what each vertex adds to its community's sums."""
        return Topic("measures of vertices", self.totals_request.sums.dtype, state=True)


Then = Optional[Callable[[Chain], object]]
"""A function that adds stages which split communities into their connected pieces.

That changes nothing that a vertex adds to its community. The first of its steps runs in the stage
that measures, with the arcs and ``SLOT_CODES`` at hand.
"""


def send_measures(chain: Chain, level: Level, measures: Measures, then: Then = None) -> Chain:
    """Add the stages that measure each vertex and send the partials to the owners."""
    chain.do(blocks.publish_labels, level.readers).exchange()
    core = level.core if measures.core_stats else None
    chain.do(partial(_measure, measures, bool(then)), level.vertices, level.arcs, core)
    if then:
        then(chain)
    return chain.do(partial(_send_measures, measures)).exchange()


def _carried(objective: Objective) -> list[str]:
    return [f"{objective.name} {k}" for k in range(len(objective.carried))]


def _send_measures(measures: Measures, block: Block) -> None:
    measures.totals_request.send(block, block.get(blocks.LABELS), block.take(measures.of_vertices))


def _measure(measures: Measures, leave_slots: bool, block: Block) -> None:
    graph, codes = blocks.graph_of(block), blocks.published_values(block).codes
    if leave_slots:
        block.put(blocks.SLOT_CODES, codes)
    values = {"inner": inner_of(block, graph, codes), "volume": graph.degree, "size": graph.size}
    for objective in measures.objectives:
        values.update(zip(_carried(objective), graph.carrying(objective).carried))
    if measures.signed:
        values["positive"] = inner_of(block, graph.positive(), codes)
    if (core_stats := measures.core_stats) is not None:
        core, counts = evidence_core.graphs_of(block, graph)
        inner = values["inner"] if core is graph else inner_of(block, core, codes)
        values.update(zip(_BY_WEIGHT, (inner, core.degree, core.outgoing)))
        if len(core.weights) or core.loops.any():
            inner = inner_of(block, counts, codes)
        values.update(zip(_BY_COUNT, (inner, counts.degree, counts.outgoing)))
        values["core size"] = core.size
        mean = (core_stats.total_weight - core_stats.loop_weight) / max(core_stats.edges, 1)
        _report_histogram(block, core, blocks.one_sided(block, core), mean or 1.0)
    block.put(measures.of_vertices, measures.of_vertices.of(**values))


def as_totals(records: np.ndarray, carried: Sequence[str] = ()) -> Totals:
    """Turn records of sums into ``Totals``. ``carried`` names the fields that hold masses."""
    inner, volume, size, *masses = (column(records, name) for name in (*MEASURE.fields, *carried))
    signed = "positive" in (records.dtype.names or ())
    return Totals(
        inner, volume, size, tuple(masses), column(records, "positive") if signed else None
    )


class ScoredLabels(NamedTuple):
    """A stored map of labels, with the totals, scores and evidence of its communities."""

    labels: BlockTable
    records: BlockTable  # holds COMMUNITIES, and is dropped with the labels
    scores: dict[str, float]
    quality: float
    communities: int
    evidence: Evidence | None
    largest_volume: float


def score_labels(
    chain: Chain,
    level: Level,
    run_info: RunInfo,
    also: Sequence[str] = (),
    with_evidence: bool = False,
    then: Then = None,
) -> ScoredLabels:
    """Finish a chain: store its labels as a map, and measure their communities.

    The scores are modularity, the job's objective, and the objectives named in ``also``.
    ``with_evidence`` adds the evidence if the objective is modularity, and needs the input's level.
    """
    own, core_stats = run_info.options.objective, None
    if with_evidence and own == "modularity":
        core_stats = evidence_core.core_stats_of(level)
    names = [name for name in DECLARED if name in ("modularity", own, *also)]
    measures = Measures(
        [run_info.objective(name) for name in names], run_info.options.signed, core_stats
    )
    send_measures(chain, level, measures, then).do(
        partial(_report_scores, measures, run_info.total_weight)
    )
    table = chain.do(labels.send_as_map, level.ids).finish(reports=True)
    report, values = table.report(_SUMS), table.report(_SCORES).reshape(-1, len(names))
    check_totals(
        "measuring the communities",
        vertices=(int(report["size"].sum()), level.count("members")),
        weight=(float(report["volume"].sum()) / 2, level.total_weight),
    )
    scores = {name: float(each.sum()) for name, each in zip(names, values.T)}
    evidence = core_stats and Evidence(
        collect_stats(table), core_stats._replace(weights=_collect_histogram(table))
    )
    count, largest = int(report["communities"].sum()), float(table.report(_LARGEST).max(initial=0))
    return ScoredLabels(
        table.only(labels.MAP), table, scores, scores.get(own, np.nan), count, evidence, largest
    )


def _report_scores(measures: Measures, total_weight: float, block: Block) -> None:
    distinct, records, _ = measures.totals_request.add_up(block)
    measures.totals_request.forget(block)
    totals = as_totals(records)
    block.send_to_self(
        COMMUNITIES, COMMUNITIES.of(label=distinct, **totals.approximate_columns(total_weight))
    )
    block.report(_SUMS, [(len(distinct), totals.size.sum(), totals.volume.sum())])
    scores = [as_totals(records, _carried(one)).quality(one) for one in measures.objectives]
    block.report(_SCORES, scores)
    block.report(_LARGEST, [totals.volume.max(initial=0)])
    if measures.core_stats is not None:
        sums = ([records[name] for name in measures.of_core(f)] for f in (_BY_WEIGHT, _BY_COUNT))
        stats = PartitionStats.of(measures.core_stats, totals.size, records["core size"], *sums)
        report_stats(block, stats)
