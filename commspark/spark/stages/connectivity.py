"""Gives each connected piece of a community a label of its own.

Each block joins up what its own arcs connect, and publishes a name for each such fragment. Where
two blocks have different names for one vertex, that is a link, and a community's owner joins up
its links. If they would be too many for one task, the blocks first pass on the smallest names.
"""

from __future__ import annotations

from functools import partial

import numpy as np

from commspark.core.run_summary import RunInfo
from commspark.kernels.arrays import factorize, factorize_sorted, firsts
from commspark.kernels.communities import flatten, unite_inside, unite_pairs
from commspark.kernels.rng import hashes
from commspark.local.partition import singletons
from commspark.options import EDGES_PER_BLOCK
from commspark.spark.graph import blocks, labels
from commspark.spark.graph.blocks import LABELS
from commspark.spark.graph.community_totals import ScoredLabels, score_labels
from commspark.spark.graph.level import Level
from commspark.spark.runtime.dataflow import Chain
from commspark.spark.runtime.messages import Block, Topic

_COMMUNITY = Topic("community before the split", "i8", state=True)
_FRAGMENT = Topic("fragment", "i4", state=True)  # of each slot: its first vertex, or -1
_MUTUAL = Topic("mutual", "?", state=True)  # whether each arc has a reverse, as with no hubs
_LINKS = Topic("links", [("community", "i8"), ("one", "i8"), ("other", "i8")], state=True)
_SENT_LINKS = Topic("sent links", [("one", "i8"), ("other", "i8")])
_LOAD = Topic("load", "i8")
_LINKS_THAT_ANY_TASK_HOLDS = EDGES_PER_BLOCK


def split_disconnected(chain: Chain, level: Level) -> Chain:
    chain.do(blocks.publish_labels, level.readers).exchange()
    return _split(level, chain.do(_take_slots, level.vertices, level.quantised_arcs))


def as_one(chain: Chain) -> Chain:
    """Give all vertices one label, so that a split finds the connected components."""
    return chain.do(_unite)


def _unite(block: Block) -> None:
    block.put(LABELS, 0 * block.get(LABELS))


def split_and_scored(
    chain: Chain, level: Level, facts: RunInfo, with_evidence: bool
) -> ScoredLabels:
    """As ``score_labels`` after :func:`split_disconnected`, but in one pass over the arcs."""
    return score_labels(
        chain, level, facts, with_evidence=with_evidence, then=partial(_split, level)
    )


def _take_slots(block: Block) -> None:
    block.put(blocks.SLOT_CODES, blocks.published_values(block).codes)


def _split(level: Level, chain: Chain) -> Chain:
    budget = max(_LINKS_THAT_ANY_TASK_HOLDS, 2 * level.edges // level.runtime.blocks)
    find = partial(_find_fragments, level.first_label, level.vertex_number_bound.bit_length())
    chain.do(find, level.readers).exchange().do(_find_links)
    passes = 1
    while level.edges > budget // 2 and chain.pause().report(_LOAD).sum() > budget:
        for _ in range(passes):
            chain.do(blocks.publish_labels, level.readers).exchange().do(_take_smallest)
        chain.do(blocks.publish_labels, level.readers).exchange().do(_find_links)
        passes *= 2
    chain.do(_send_links).do(labels.ask).exchange().do(labels.hold).do(_join_links)
    return chain.exchange().do(labels.answer).exchange().do(labels.apply)


def _names(first: int, bits: int, block: Block) -> np.ndarray:
    """A name for each vertex, which may become the id of a coarser one.

    The names are shuffled, so that the smallest lie scattered even along a path.
    """
    names, mask = blocks.vertex_numbers(block), (1 << bits) - 1
    for odd in (0x2545F4914F6CDD1D, 0x1CE4E5B94F6CDD1B):  # each step is one to one
        names = names * odd & mask
        names ^= names >> (bits + 1) // 2
    return first + names


def _find_fragments(first_name: int, bits: int, block: Block) -> None:
    graph, codes = blocks.graph_of(block), block.take(blocks.SLOT_CODES)
    first = singletons(len(codes))
    unite_inside(graph, codes, singletons(graph.n), first)
    flatten(first)
    first[first >= graph.n] = -1
    block.put(_FRAGMENT, first)
    block.put(_MUTUAL, np.array([not len(block.get(blocks.HUB_SLOTS))]))
    block.put(_COMMUNITY, block.get(LABELS))
    block.put(LABELS, _names(first_name, bits, block)[first[: graph.n]])
    blocks.publish_labels(block)


def _links(block: Block) -> tuple[np.ndarray, np.ndarray]:
    """Distinct pairs of a fragment and another name that one of its ghosts has.

    Where both blocks see a link, it is left to the one with the larger name.
    """
    (names, codes), fragment = blocks.published_values(block), block.get(_FRAGMENT)
    reached = np.flatnonzero(fragment >= 0)
    fragment, codes = fragment[reached], codes[reached]
    own, other = block.get(LABELS).take(fragment), names.take(codes)
    wanted = np.flatnonzero(other < own if block.get(_MUTUAL).any() else other != own)
    pairs = factorize(fragment[wanted].astype(np.int64) << 32 | codes[wanted])[0]
    return pairs >> 32, names[pairs & 0xFFFFFFFF]


def _take_smallest(block: Block) -> None:
    (fragment, other), names = _links(block), block.get(LABELS)
    np.minimum.at(names, fragment, other)
    block.put(LABELS, names[block.get(_FRAGMENT)[: len(names)]])


def _find_links(block: Block) -> None:
    fragment, other = _links(block)
    one = block.get(LABELS)[fragment]
    distinct, codes = factorize(hashes(0, one) ^ other)  # after a pass, fragments share names
    once = firsts(codes, len(distinct))
    community = block.get(_COMMUNITY)[fragment[once]]
    block.put(_LINKS, _LINKS.of(community=community, one=one[once], other=other[once]))
    block.report(_LOAD, [np.bincount(factorize(community)[1]).max(initial=0)])


def _send_links(block: Block) -> None:
    links = block.take(_LINKS)
    block.take(_FRAGMENT), block.take(_MUTUAL), block.take(_COMMUNITY)
    sent = _SENT_LINKS.of(one=links["one"], other=links["other"])
    block.send(_SENT_LINKS, block.owners(links["community"]), sent)


def _join_links(block: Block) -> None:
    links = block.get(_SENT_LINKS)
    names, one, other = factorize_sorted(links["one"], links["other"])
    root = singletons(len(names))
    unite_pairs(one, other, root)
    flatten(root)
    renamed = root != singletons(len(names))
    labels.send_map(block, names[renamed], names[root[renamed]])
