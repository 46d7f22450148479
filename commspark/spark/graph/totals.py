"""The totals and scores of communities."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple, Optional

import numpy as np

from commspark.core.fineness.evidence import Background, Profile, Support
from commspark.core.outcome import Facts
from commspark.kernels.communities import inner_degrees
from commspark.kernels.graph import Graph
from commspark.local.partition import Totals
from commspark.objectives import DECLARED, Objective
from commspark.spark.graph import blocks, core_graph, labels, profiles
from commspark.spark.graph.level import Level
from commspark.spark.graph.tally import Tally
from commspark.spark.runtime.accounts import balance
from commspark.spark.runtime.dataflow import BlockTable, Chain
from commspark.spark.runtime.messages import Block, Topic, column

COMMUNITIES = Topic(
    "communities",
    [("label", "i8"), ("size", "i8")]
    + [(name, "f8") for name in ("internal_weight", "volume", "conductance")],
)
_SUMS = Topic("sums", [("communities", "i8"), ("size", "i8"), ("volume", "f8")])
_LARGEST = Topic("largest volume", "f8")
_SCORES = Topic("scores", "f8")

MEASURE = Tally("inner", "volume", "size")
_BY_WEIGHT = ("core inner", "core volume", "core outgoing")
_BY_COUNT = ("within", "ends", "starts")


def inner_of(block: Block, graph: Graph, codes: np.ndarray) -> np.ndarray:
    """What each vertex adds to its community's ``inner``."""
    inner = np.empty(graph.n)
    inner_degrees(blocks.doubled(graph, blocks.one_sided(block, graph)), codes, 0, graph.n, inner)
    return inner


@dataclass(frozen=True)
class Measures:
    """What is added up for each community, beside its inner, volume and size."""

    objectives: Sequence[Objective] = ()  # their carried masses
    signed: bool = False  # the inner of its positive edges
    background: Background | None = None  # its totals in the core, for the evidence

    @property
    def tally(self) -> Tally:
        fields = [field for objective in self.objectives for field in _carried(objective)]
        fields += ["positive"] * self.signed
        if self.background:
            fields += ["core size", *self.of_core(_BY_WEIGHT), *self.of_core(_BY_COUNT)]
        return Tally(*MEASURE.fields, *fields)

    def of_core(self, fields: Sequence[str]) -> Sequence[str]:
        """Leave out the last field, the outgoing volume, unless edges have directions."""
        return fields if self.objectives[0].directed else fields[:-1]

    def by_count(self, records: np.ndarray) -> Totals:
        """Return the totals in the core, by count, of communities that have these sums."""
        within, ends, *starts = (records[name] for name in self.of_core(_BY_COUNT))
        return Totals(within, ends, records["core size"], tuple(starts))

    @property
    def of_vertices(self) -> Topic:
        return Topic("measures of vertices", self.tally.sums.dtype, state=True)


Then = Optional[Callable[[Chain], object]]
"""Stages that split communities, and so change nothing that a vertex adds to its own. They begin
in the stage that measures, with the arcs and ``SLOT_CODES`` at hand."""


def send_measures(chain: Chain, level: Level, measures: Measures, then: Then = None) -> Chain:
    """Sends each community's sums to its owner."""
    chain.do(blocks.publish_labels, level.readers).exchange()
    core = level.core if measures.background else None
    chain.do(partial(_measure, measures, bool(then)), level.vertices, level.arcs, core)
    if then:
        then(chain)
    return chain.do(partial(_send_measures, measures)).exchange()


def _carried(objective: Objective) -> list[str]:
    return [f"{objective.name} {k}" for k in range(len(objective.carried))]


def _send_measures(measures: Measures, block: Block) -> None:
    measures.tally.send(block, block.get(blocks.LABELS), block.take(measures.of_vertices))


def _measure(measures: Measures, leave_slots: bool, block: Block) -> None:
    graph, codes = blocks.graph_of(block), blocks.published_values(block).codes
    if leave_slots:
        block.put(blocks.SLOT_CODES, codes)
    values = {"inner": inner_of(block, graph, codes), "volume": graph.degree, "size": graph.size}
    for objective in measures.objectives:
        values.update(zip(_carried(objective), graph.carrying(objective).carried))
    if measures.signed:
        values["positive"] = inner_of(block, graph.positive(), codes)
    if (background := measures.background) is not None:
        core, counts = core_graph.graphs_of(block, graph)
        inner = values["inner"] if core is graph else inner_of(block, core, codes)
        values.update(zip(_BY_WEIGHT, (inner, core.degree, core.outgoing)))
        if len(core.weights) or core.loops.any():
            inner = inner_of(block, counts, codes)
        values.update(zip(_BY_COUNT, (inner, counts.degree, counts.outgoing)))
        values["core size"] = core.size
        mean = (background.total_weight - background.loop_weight) / max(background.edges, 1)
        profiles.report_weights(block, core, blocks.one_sided(block, core), mean or 1.0)
    block.put(measures.of_vertices, measures.of_vertices.of(**values))


def as_totals(records: np.ndarray, carried: Sequence[str] = ()) -> Totals:
    inner, volume, size, *masses = (column(records, name) for name in (*MEASURE.fields, *carried))
    signed = "positive" in (records.dtype.names or ())
    return Totals(
        inner, volume, size, tuple(masses), column(records, "positive") if signed else None
    )


class Scored(NamedTuple):
    labels: BlockTable
    records: BlockTable  # of COMMUNITIES; dropped with the labels
    scores: dict[str, float]
    quality: float
    communities: int
    support: Support | None
    largest_volume: float


def scored(
    chain: Chain,
    level: Level,
    facts: Facts,
    also: Sequence[str] = (),
    supported: bool = False,
    then: Then = None,
) -> Scored:
    """End a chain: its labels as a map, with their communities measured.

    ``supported``, for the input's level, also asks how well it supports them under modularity.
    """
    own, background = facts.options.objective, None
    if supported and own == "modularity":
        background = core_graph.background_of(level)
    names = [name for name in DECLARED if name in ("modularity", own, *also)]
    measures = Measures([facts.objective(name) for name in names], facts.options.signed, background)
    send_measures(chain, level, measures, then).do(partial(_describe, measures, facts.total_weight))
    table = chain.do(labels.keep, level.ids).finish(reports=True)
    report, values = table.report(_SUMS), table.report(_SCORES).reshape(-1, len(names))
    balance(
        "measuring the communities",
        vertices=(int(report["size"].sum()), level.count("members")),
        weight=(float(report["volume"].sum()) / 2, level.total_weight),
    )
    scores = {name: float(each.sum()) for name, each in zip(names, values.T)}
    support = background and Support(
        profiles.profile_in(table), background._replace(weights=profiles.weights_in(table))
    )
    count, largest = int(report["communities"].sum()), float(table.report(_LARGEST).max(initial=0))
    return Scored(
        table.only(labels.MAP), table, scores, scores.get(own, np.nan), count, support, largest
    )


def _describe(measures: Measures, total_weight: float, block: Block) -> None:
    names, records, _ = measures.tally.add_up(block)
    measures.tally.forget(block)
    totals = as_totals(records)
    block.keep(COMMUNITIES, COMMUNITIES.of(label=names, **totals.described(total_weight)))
    block.report(_SUMS, [(len(names), totals.size.sum(), totals.volume.sum())])
    scores = [as_totals(records, _carried(one)).quality(one) for one in measures.objectives]
    block.report(_SCORES, scores)
    block.report(_LARGEST, [totals.volume.max(initial=0)])
    if measures.background is not None:
        sums = ([records[name] for name in measures.of_core(f)] for f in (_BY_WEIGHT, _BY_COUNT))
        profile = Profile.of(measures.background, totals.size, records["core size"], *sums)
        profiles.report_profile(block, profile)
