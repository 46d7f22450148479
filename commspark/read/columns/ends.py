"""Guesses which two columns are the ends of the edges. The first of ``RULES`` with a pair wins.

A rule returns every pair of columns that it finds. If there are several, the user must choose,
unless they are only other names for the same vertices. A *measure* is a column of amounts, scores
or times, which cannot be an end.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Sequence
from functools import cached_property

from commspark.read.columns import names as naming
from commspark.read.columns.names import EDGES, Pair, normalize, rank, words
from commspark.read.columns.values import (
    Row,
    Sample,
    are_booleans,
    are_matrix_cells,
    is_numeric,
    looks_like_time,
    share_values,
    values_of,
)

_MEASURE = re.compile("(score|goals|count|value|rating|weight|price|time|date|year|lat|lon).?")
_MEASURE_WORD = re.compile(
    r"\b(score|prob(ability)?|similarity|rating|weight|amount|amt|price|fee|step|"
    r"time(stamp)?|date|year)$|balance"
)
_ATTRIBUTE_WORD = re.compile(rf"{_MEASURE_WORD.pattern}|\b(port|type|labels?)$")
_VERTEX = re.compile("(node|vertex|id).(id|name)?")
_ROW_ID = ("id", "index", "edge", "edgeid", "row")
_AN_ID = re.compile(r".* id|\w{3,}(?<!val)(?<!pa)id")  # a catalogue may have made PostId postid
_EVENT_ID = re.compile("(tx|txn|tran|trans|transaction|payment|event)(id|no|number|hash)")


class Candidates:
    """The columns that can be ends, and the pairs of them that the names suggest.

    ``free`` lists those columns, and ``given`` has any end that is already settled. A pair is
    ``vague`` if its names could as well be those of measures.
    """

    def __init__(
        self, names: Sequence[str], free: list[int], given: set[int], sample: Sample
    ) -> None:
        self.names, self.normalized = names, [normalize(name) for name in names]
        self.free, self.given, self.sample = free, given, sample
        named = naming.named_pairs(names)
        self.pairs = self.usable(named + naming.numbered_pairs(names))
        # "from" and "start" also name times, and any word may be numbered.
        self.vague = {
            pair
            for pair in self.pairs
            if pair not in named or self.normalized[pair[0]] in ("from", "start", "i")
            if not _VERTEX.fullmatch(self.normalized[pair[0]])
        }
        self.unpaired = [at for at in free if not any(at in pair for pair in self.pairs)]

    def usable(self, pairs: Iterable[Pair]) -> list[Pair]:
        """Keep the pairs of free columns. If one end is settled, prefer the pairs with it."""
        free = [pair for pair in pairs if set(pair) <= set(self.free)]
        return [pair for pair in free if self.given.intersection(pair)] or free

    @cached_property
    def plausible(self) -> list[Pair]:
        """The pairs, less the vague ones that hold measures."""
        return [x for x in self.pairs if x not in self.vague or not self.holds_measures(x)]

    @cached_property
    def leading(self) -> list[int]:
        """The free columns, less times and row ids. Empty if one of the first two is in a pair."""
        if self.pairs and self.free[:2] != self.unpaired[:2]:
            return []
        free = [at for at in self.free if not naming.is_time_name(self.normalized[at])]
        return free[1:] if len(free) > 2 and self.normalized[free[0]] in _ROW_ID else free

    def holds_measures(self, pair: Pair) -> bool:
        rows = self.sample()
        values = values_of(pair, rows)
        is_named = _MEASURE.fullmatch(self.normalized[pair[0]])
        if is_named or are_matrix_cells(pair, rows) or not values:
            return bool(rows)
        if is_numeric(values) and any(re.search(r"[.,]\d*[1-9]", value) for value in values):
            return True
        # Long ids can look like times too, but they are not in order as the ends of a span are.
        in_order = all(row[pair[0]] <= row[pair[1]] for row in rows if row[pair[1]])
        return looks_like_time(values) and (in_order or not is_numeric(values))

    def is_a_measure(self, at: int) -> bool:
        """Tell whether a column is named as an amount, a score or a time, and mostly holds one."""
        is_named = _MEASURE_WORD.search(words(self.names[at]))
        if not (is_named or self.normalized[at].endswith(("date", "time", "timestamp"))):
            return False
        values = values_of([at], self.sample())
        are_numbers = 2 * sum(is_numeric([value]) for value in values) > len(values)
        return not values or looks_like_time(values) or bool(is_named and are_numbers)

    def rivals(self, pair: Pair) -> list[Pair]:
        """Find adjacent columns to the left of a pair that could as well be the ends."""
        before = [at for at in self.unpaired if at < min(pair)]
        before = [at for at in before if not naming.is_time_name(self.normalized[at])]
        before = [at for at in before if not are_booleans(values_of([at], self.sample()))]
        return [x for x in zip(before, before[1:]) if _is_rival(x, pair, self.sample())]

    def unless_the_first_two(self, pairs: Iterable[Pair]) -> list[Pair]:
        """Keep the usable pairs that ``self.pairs`` lacks, unless columns 1 and 2 are the ends."""
        pairs, first = [x for x in self.usable(pairs) if x not in self.pairs], tuple(self.free[:2])
        if self.given or not pairs or first in pairs:
            return [x for x in pairs if not self.given or self.given.intersection(x)]
        if first in self.plausible and self.normalized[first[0]] != "start":
            return []
        for found in first_two_that_share_values(self):
            are_names = not is_numeric(values_of(found, self.sample()))
            if are_names or self.are_aliases(found, pairs[0]):
                return []
        return pairs

    def are_aliases(self, one: Pair, other: Pair) -> bool:
        """Tell whether two pairs of columns identify the same vertices.

        They do if their names are like ``node1`` and ``node1_id``, or if their values recur and
        match one to one.
        """
        if len({re.sub("(id|name)$", "", self.normalized[pair[0]]) for pair in (one, other)}) == 1:
            return True
        rows = self.sample()
        matches = {(row[a], row[b]) for row in rows for a, b in zip(one, other)}
        are_one_to_one = all(len(set(side)) == len(matches) for side in zip(*matches))
        return len(matches) < 2 * len(rows) and are_one_to_one

    def distinct(self, pairs: list[Pair]) -> list[Pair]:
        """Keep the first pair, and the others that are not its vertices under other names."""
        return pairs[:1] + [pair for pair in pairs[1:] if not self.are_aliases(pairs[0], pair)]


def possible_ends(table: Candidates) -> list[Pair]:
    """Return the one pair of ends, several pairs if the user must choose, or none."""
    return table.distinct(next(filter(None, (rule(table) for rule in RULES)), []))


def declared_by_a_database(table: Candidates) -> list[Pair]:
    """Take Neo4j's ``:START_ID`` and ``:END_ID``, or Neptune's ``~from`` and ``~to``."""
    return table.usable(naming.declared_pairs(table.names))


def the_only_pair_of_a_narrow_table(table: Candidates) -> list[Pair]:
    """Take the only pair in up to three columns, even a vague one, unless it is of a matrix."""
    if len(table.free) > 3 or len(table.pairs) != 1:
        return []
    may_be_cells = table.vague and len(table.free) > 2
    return [] if may_be_cells and are_matrix_cells(table.pairs[0], table.sample()) else table.pairs


def usual_names(table: Candidates) -> list[Pair]:
    """Take ``source`` and ``target``, or ``from`` and ``to`` unless they hold measures."""
    return [x for x in table.plausible if x not in table.vague or table.normalized[x[0]] == "from"]


def linked_records(table: Candidates) -> list[Pair]:
    """Take Splink's ``unique_id_l`` and ``unique_id_r``."""
    return table.unless_the_first_two(naming.linked_pairs(table.names))


def two_parties(table: Candidates) -> list[Pair]:
    """Take ``from_address`` and ``to_address``, or ``nameOrig`` and ``nameDest``."""
    return table.unless_the_first_two(naming.party_pairs(table.names))


def account_and_counterparty(table: Candidates) -> list[Pair]:
    return table.unless_the_first_two(naming.counterparty_pairs(table.names))


def one_name_twice(table: Candidates) -> list[Pair]:
    """Take LDBC's ``Person.id`` and ``Person.id``, unless one only copies the other."""
    pairs = table.unless_the_first_two(naming.repeated_pairs(table.names))
    return [(a, b) for a, b in pairs if {row[a] == row[b] for row in table.sample()} != {True}]


def vague_names(table: Candidates) -> list[Pair]:
    """Take ``team1`` and ``team2``. Among several such pairs, prefer the only one of ids."""
    if not table.plausible:
        return []
    rivals, pairs = table.rivals(table.plausible[0]), table.distinct(table.plausible)
    ids = [pair for pair in pairs if re.search(r"id\b", words(table.names[pair[0]]))]
    return (ids if len(ids) == 1 and ids[0] == pairs[0] else pairs) + rivals


def the_only_two_columns(table: Candidates) -> list[Pair]:
    """Take the two columns that are left without times, a row id and a last column of values."""
    free = table.leading
    value_names = "value|count|score|rating|w"
    has_value = len(free) == 3 and re.fullmatch(value_names, table.normalized[free[2]])
    if len(free) != 2 and not has_value:
        return []
    has_a_measure = len(table.free) > 2 and any(map(table.is_a_measure, free[:2]))
    return [] if has_a_measure else _unless_half_named(table, free)


def first_two_that_share_values(table: Candidates) -> list[Pair]:
    """Take the first two columns if a value is in both, unless they are event ids or measures."""
    if table.leading[:2] != [0, 1] or any(map(table.is_a_measure, (0, 1))):
        return []
    if _EVENT_ID.fullmatch(table.normalized[0]) and not _EVENT_ID.search(table.normalized[1]):
        return []
    rows = table.sample()
    others = {x for x in values_of((0, 1), rows) if not re.fullmatch(r"[01]([.,]0+)?", x)}
    if others and all(re.fullmatch(r"0[.,]\d+", x) for x in others):  # as probabilities are
        return []
    return _unless_half_named(table, [0, 1]) if share_values((0, 1), rows) else []


def two_ids_among_measures(table: Candidates) -> list[Pair]:
    """Take ``PersonId`` and ``PostId`` if every other column holds times, amounts or flags."""

    def is_no_end(at: int) -> bool:
        values = values_of([at], table.sample())
        is_named = _ATTRIBUTE_WORD.search(words(table.names[at]))
        return bool(is_named) or are_booleans(values) or looks_like_time(values)

    free = [at for at in table.free if not _EVENT_ID.fullmatch(table.normalized[at])]
    free = [at for at in free if table.normalized[at] not in _ROW_ID]
    ids = [at for at in free if _AN_ID.fullmatch(words(table.names[at]))]
    if len(ids) != 2 or not all(is_no_end(at) for at in free if at not in ids):
        return []
    return [(ids[0], ids[1])]


def marked_names(table: Candidates) -> list[Pair]:
    """Take ``from_station_id`` and ``to_station_id``, or ``from_city`` if it comes first."""
    stems = naming.marked_pairs(table.names)
    pairs = [x for x in table.usable(stems) if not _ATTRIBUTE_WORD.search(stems[x])]
    pairs = [x for x in pairs if not table.holds_measures(x)]
    best = min((rank(stems[x]) for x in pairs), default=0)
    pairs = [x for x in pairs if rank(stems[x]) == best]
    comes_first = any(set(x) == set(table.leading[:2]) for x in pairs)
    if not pairs or (best > naming.ID_RANK and len(table.free) > 3 and not comes_first):
        return []
    return pairs + table.rivals(pairs[0])


RULES: tuple[Callable[[Candidates], list[Pair]], ...] = (
    declared_by_a_database,
    the_only_pair_of_a_narrow_table,
    usual_names,
    linked_records,
    two_parties,
    account_and_counterparty,
    one_name_twice,
    vague_names,
    the_only_two_columns,
    first_two_that_share_values,
    two_ids_among_measures,
    marked_names,
)


def _unless_half_named(table: Candidates, free: list[int]) -> list[Pair]:
    """Pair the first two columns, unless one is ``src`` or ``dst``, whose partner is missing."""
    return [] if any(table.normalized[at] in EDGES for at in free[:2]) else [(free[0], free[1])]


def _is_rival(pair: Pair, other: Pair, rows: list[Row]) -> bool:
    """Tell whether ``pair`` could be the ends in place of ``other``.

    It could if it holds text and ``other`` numbers, or if both hold the same sort of value and its
    two columns share some. Times never could.
    """
    is_number, other_is_number = (is_numeric(values_of(x, rows)) for x in (pair, other))
    return not looks_like_time(values_of(pair, rows)) and (
        share_values(pair, rows) if is_number == other_is_number else other_is_number
    )
