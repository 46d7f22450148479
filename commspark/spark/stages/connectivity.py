"""Gives each connected piece of a community a label of its own.

Each block finds its *fragments*: the sets of vertices in one community that its own arcs connect.
It labels each fragment, and publishes those labels. If a fragment reaches a ghost that has another
label, the two labels are a *link*. The community's owner gives one label to all that its links
connect. If the links would be too many for one task, the blocks first make passes in which each
fragment takes the smallest label that it is linked to.

``spark/__init__.py`` defines *block*, *level* and *chain*.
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
from commspark.spark.runtime.dataflow import BlockTable, Chain
from commspark.spark.runtime.messages import Block, Topic

_COMMUNITY = Topic("community before the split", "i8", state=True)
_FRAGMENT = Topic("fragment", "i4", state=True)  # each slot's fragment, as a vertex, or -1
_MUTUAL = Topic("mutual", "?", state=True)  # whether all arcs have a reverse, so no hubs
_LINKS = Topic("links", [("community", "i8"), ("one", "i8"), ("other", "i8")], state=True)
_SENT_LINKS = Topic("sent links", [("one", "i8"), ("other", "i8")])
_MOST_LINKS = Topic("load", "i8")  # the most links that a block has in one community
_LINKS_THAT_ANY_TASK_HOLDS = EDGES_PER_BLOCK


def split_disconnected(chain: Chain, level: Level) -> Chain:
    """Add stages that give each connected piece of the chain's communities its own label."""
    chain.do(blocks.publish_labels, level.readers).exchange()
    return _add_splitting(level, chain.do(_take_slots, level.vertices, level.quantised_arcs))


def connected_components(level: Level) -> BlockTable:
    """Return a map from each vertex to a label of its connected component."""
    chain = with_one_label(level, "finding components")
    return labels.save(split_disconnected(chain, level), level)


def with_one_label(level: Level, doing: str) -> Chain:
    """Start a chain that gives all vertices one label, whose pieces are the graph's components."""
    return labels.load(level.chain(doing), level, None).do(_give_one_label)


def _give_one_label(block: Block) -> None:
    block.put(LABELS, 0 * block.get(LABELS))


def split_and_score(
    chain: Chain, level: Level, run_info: RunInfo, with_evidence: bool
) -> ScoredLabels:
    """Do :func:`split_disconnected` and then ``score_labels``, in one pass over the arcs."""
    return score_labels(
        chain, level, run_info, with_evidence=with_evidence, then=partial(_add_splitting, level)
    )


def _take_slots(block: Block) -> None:
    block.put(blocks.SLOT_CODES, blocks.published_values(block).codes)


def _add_splitting(level: Level, chain: Chain) -> Chain:
    most_links = max(_LINKS_THAT_ANY_TASK_HOLDS, 2 * level.edges // level.runtime.blocks)
    find = partial(_find_fragments, level.first_label, level.vertex_number_bound.bit_length())
    chain.do(find, level.readers).exchange().do(_find_links)
    passes = 1
    while level.edges > most_links // 2 and chain.pause().report(_MOST_LINKS).sum() > most_links:
        for _ in range(passes):
            chain.do(blocks.publish_labels, level.readers).exchange().do(_take_smallest)
        chain.do(blocks.publish_labels, level.readers).exchange().do(_find_links)
        passes *= 2
    chain.do(_send_links).do(labels.ask).exchange().do(labels.hold).do(_unite_linked)
    return chain.exchange().do(labels.answer).exchange().do(labels.apply)


def _shuffled_labels(first: int, bits: int, block: Block) -> np.ndarray:
    """Return a label for each vertex that no other has. It may become the id of a coarser vertex.

    The labels are shuffled, so that the smallest lie scattered even along a path.
    """
    numbers, mask = blocks.vertex_numbers(block), (1 << bits) - 1
    for odd in (0x2545F4914F6CDD1D, 0x1CE4E5B94F6CDD1B):  # each step is one to one
        numbers = numbers * odd & mask
        numbers ^= numbers >> (bits + 1) // 2
    return first + numbers


def _find_fragments(first_label: int, bits: int, block: Block) -> None:
    graph, codes = blocks.graph_of(block), block.take(blocks.SLOT_CODES)
    first = singletons(len(codes))
    unite_inside(graph, codes, singletons(graph.n), first)
    flatten(first)
    first[first >= graph.n] = -1
    block.put(_FRAGMENT, first)
    block.put(_MUTUAL, np.array([not len(block.get(blocks.HUB_SLOTS))]))
    block.put(_COMMUNITY, block.get(LABELS))
    block.put(LABELS, _shuffled_labels(first_label, bits, block)[first[: graph.n]])
    blocks.publish_labels(block)


def _links(block: Block) -> tuple[np.ndarray, np.ndarray]:
    """Return the distinct pairs of a fragment and another label that one of its ghosts has.

    If both blocks see a link, it is left to the one whose fragment has the larger label.
    """
    (distinct, codes), fragment = blocks.published_values(block), block.get(_FRAGMENT)
    reached = np.flatnonzero(fragment >= 0)
    fragment, codes = fragment[reached], codes[reached]
    own, other = block.get(LABELS).take(fragment), distinct.take(codes)
    wanted = np.flatnonzero(other < own if block.get(_MUTUAL).any() else other != own)
    pairs = factorize(fragment[wanted].astype(np.int64) << 32 | codes[wanted])[0]
    return pairs >> 32, distinct[pairs & 0xFFFFFFFF]


def _take_smallest(block: Block) -> None:
    (fragment, other), own = _links(block), block.get(LABELS)
    np.minimum.at(own, fragment, other)
    block.put(LABELS, own[block.get(_FRAGMENT)[: len(own)]])


def _find_links(block: Block) -> None:
    fragment, other = _links(block)
    one = block.get(LABELS)[fragment]
    distinct, codes = factorize(hashes(0, one) ^ other)  # after a pass, fragments share labels
    once = firsts(codes, len(distinct))
    community = block.get(_COMMUNITY)[fragment[once]]
    block.put(_LINKS, _LINKS.of(community=community, one=one[once], other=other[once]))
    block.report(_MOST_LINKS, [np.bincount(factorize(community)[1]).max(initial=0)])


def _send_links(block: Block) -> None:
    links = block.take(_LINKS)
    block.take(_FRAGMENT), block.take(_MUTUAL), block.take(_COMMUNITY)
    sent = _SENT_LINKS.of(one=links["one"], other=links["other"])
    block.send(_SENT_LINKS, block.owners(links["community"]), sent)


def _unite_linked(block: Block) -> None:
    """Map each linked label to one label for all that the links connect it to."""
    links = block.get(_SENT_LINKS)
    distinct, one, other = factorize_sorted(links["one"], links["other"])
    root = singletons(len(distinct))
    unite_pairs(one, other, root)
    flatten(root)
    renamed = root != singletons(len(distinct))
    labels.send_map(block, distinct[renamed], distinct[root[renamed]])
