"""Warns when a table's columns suggest an option that the user did not pass.

Examples are two sets of ids without ``bipartite``, and match scores without ``threshold``. Such a
table reads without an error, and would silently give a wrong answer. Each check returns its
warning, or ``None``. A *scope* is a pair of columns that say where each end's id is from.
"""

from __future__ import annotations

import logging
import re
import shlex
from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import pyarrow as pa

from commspark.core.columns import by_position
from commspark.core.ids.compound import compound_roles
from commspark.core.source import is_spark
from commspark.errors import InputError, listed, quoted_briefly
from commspark.read.columns import names as naming
from commspark.read.columns.names import EDGES, Columns, Pair, normalize, words
from commspark.read.columns.values import SAMPLE_ROWS, Sample, possible_numbers, values_of
from commspark.read.options import ReadOptions, columns_of_end

BIPARTITE = "bipartite=True (--bipartite)"
_ACTORS = "user|person|customer|account|author|actor|student|patient|reviewer|visitor|buyer|client"
_THINGS = (
    "item|movie|film|product|book|isbn|asin|song|track|artist|album|game|anime|video|recipe|"
    "article|paper|page|post|comment|message|tweet|forum|tag|tagclass|topic|group|event|course|"
    "business|merchant|store|shop|venue|place|location|city|country|company|organi[sz]ation|"
    "university|device|card|loan|order|repo|project|gene|disease|drug"
)
_ROLE = re.compile(  # a word for a vertex's part in an edge, which says nothing of its kind
    r"\d|\b(\w|friend|follow\w*|manager|boss|supervisor|mentor|advisor|parent|child|neighbou?r|"
    r"other|related|similar|linked|refer\w*|repl\w*|cit(ed|ing)|counter\w*|partner|contact|"
    r"co\w*author|source|target|from|to|src|dst|left|right|first|second|old|new)\b"
)

log = logging.getLogger("commspark")


class ReadTable(NamedTuple):
    """A table, and the columns that are read from it."""

    names: Sequence[str]
    columns: Columns
    options: ReadOptions
    where: str
    sample: Sample

    @property
    def ends(self) -> Pair:
        return self.columns["src"], self.columns["dst"]

    def quoted(self, pair: Pair) -> str:
        return " and ".join(quoted_briefly(self.names[at]) for at in pair)


def warn(table: ReadTable) -> None:
    checks = FOR_EDGES if "src" in table.columns else FOR_VERTICES
    checks = FOR_PAIRS if table.options.holds_pairs else checks
    for warning in filter(None, (check(table) for check in checks if table.options.warns)):
        log.warning("%s", warning)


def two_kinds_of_thing(table: ReadTable) -> str | None:
    """Warn of ends such as ``userId`` and ``movieId``: user 1 and movie 1 would be one vertex."""
    names = [table.names[at] for at in table.ends]
    are_apart = table.options.bipartite or compound_roles(table.columns)
    if are_apart or declared_kinds(*names) or not _name_two_kinds(names):
        return None
    rows = table.sample()
    src, dst = (set(values_of([at], rows)) for at in table.ends)
    # Numbers that do not meet in the first rows of a long table may well meet further down.
    may_meet = len(rows) > SAMPLE_ROWS / 2 and all(map(str.isdigit, src | dst))
    if src.isdisjoint(dst) and not may_meet:
        return None
    return (
        f"{table.where}: {table.quoted(table.ends)} seem to be two kinds of thing, but an id that "
        f"is in both is read as one vertex. If they are separate sets, pass {BIPARTITE}."
    )


def _name_two_kinds(names: list[str]) -> bool:
    """Tell whether the names of the two ends are words for different kinds of thing."""
    if naming.known_columns(names, EDGES) or naming.numbered_pairs(names):
        return False
    spaced = [words(name) for name in names]
    stems = [re.sub(" ?(id|key|no|number|idx|index)$", "", name) for name in spaced]
    if stems[0] == stems[1] or any(map(_ROLE.search, stems)) or naming.repeated_pairs(names):
        return False
    has_a_thing = any(re.fullmatch(f"({_THINGS})s?", stem) for stem in stems)
    has_an_actor = any(re.fullmatch(_ACTORS, stem) for stem in stems)
    return has_a_thing or (has_an_actor and all(name.endswith(" id") for name in spaced))


def records_of_several_tables(table: ReadTable) -> str | None:
    """Warn if an id is unique only within the source table that another column names.

    Raise instead if the ends were guessed, the table is Splink's, and its first rows prove that two
    records would merge.
    """
    stems, read = naming.source_pairs(table.names), set(table.columns.values())
    unused = [pair for pair in stems if not set(pair) <= read]
    if not unused or compound_roles(table.columns):
        return None
    pair = min(unused, key=lambda pair: stems[pair] != naming.SOURCE_TABLE)
    rows, scope = table.sample(), _in_order_of_ends(table, pair)
    ids = [(row[at], row[origin]) for row in rows for at, origin in zip(table.ends, scope)]
    if all(source in vertex and not vertex.isdigit() for vertex, source in ids):
        return None  # the ids already hold their table's name
    if table.options.bipartite and all(len(set(values_of([at], rows))) == 1 for at in scope):
        return None  # each side is one table
    message, would_merge = _merge_warning(table, scope)
    is_splinks = stems[pair] == naming.SOURCE_TABLE and pair in naming.left_right_pairs(table.names)
    if would_merge and is_splinks and not (table.options.src or table.options.dst):
        raise InputError(f"{message} {naming.list_columns(table.names)}")
    return message


def accounts_of_several_banks(table: ReadTable) -> str | None:
    """Warn if the first rows show one account number at two banks."""
    for pair, stem in naming.marked_pairs(table.names).items():
        if stem in ("bank", "bank id", "bank code") and not set(pair) & {*table.columns.values()}:
            message, would_merge = _merge_warning(table, _in_order_of_ends(table, pair))
            return message if would_merge else None
    return None


def _merge_warning(table: ReadTable, scope: Pair) -> tuple[str, bool]:
    """Return the warning that ``scope`` is unread, and whether an id is seen with two sources."""
    rows, sided = table.sample(), table.options.bipartite
    scopes = defaultdict(set)
    for row in rows:
        for at, origin in zip(table.ends, scope):
            if row[at] and row[origin]:
                scopes[row[at], sided and at].add(row[origin])
    ambiguous = [(vertex, sorted(found)) for (vertex, _), found in scopes.items() if len(found) > 1]
    example = "".join(
        f", as {quoted_briefly(vertex)} of {quoted_briefly(found[0])} and of "
        f"{quoted_briefly(found[1])} would"
        for vertex, found in ambiguous[:1]
    )
    sources = [set(values_of([at], rows)) for at in scope]
    are_sides = not sided and sources[0] != sources[1] and all(len(x) == 1 for x in sources)
    message = (
        f"{table.where}: {table.quoted(scope)} say where each id is from, but are not read, so "
        f"equal ids from two places become one vertex{example}. To make ids such as 'crm:7', pass "
        f"{_compound_id_arguments(table, scope)}."
    )
    sides = f" If each end is always from the same place, {BIPARTITE} keeps them apart too."
    return message + sides * are_sides, bool(ambiguous)


def _in_order_of_ends(table: ReadTable, scope: Pair) -> Pair:
    """Reverse the scope if the ends are reversed, as when the user took ``id_r`` for ``src``."""
    known = naming.left_right_pairs(table.names) | naming.marked_pairs(table.names)
    is_turned = table.ends[::-1] in (*known, *naming.numbered_pairs(table.names))
    return (scope[1], scope[0]) if is_turned else scope


def _compound_id_arguments(table: ReadTable, scope: Pair) -> str:
    """Return the keywords and the flags that make compound ids of a scope and the ends."""

    def name(at: int) -> str:
        own = table.names[at]
        is_plain = own.isprintable() and "+" not in own and table.names.count(own) == 1
        return own if is_plain else str(at + 1)

    ends = {end: [name(origin), name(at)] for end, origin, at in zip(EDGES, scope, table.ends)}
    keywords = ", ".join(f"{end}={parts}" for end, parts in ends.items())
    flags = " ".join(f"--{end} {shlex.quote('+'.join(parts))}" for end, parts in ends.items())
    return f"{keywords} ({flags})"


def unlikely_matches(table: ReadTable) -> str | None:
    """Warn of low match scores without ``threshold``, since such pairs still count as edges."""
    at = naming.find([normalize(name) for name in table.names], naming.MATCH_PROBABILITY)
    if at is None or table.options.needs_weights:
        return None
    scores = values_of([at], table.sample())
    if all(max(possible_numbers(x).values(), default=1) >= 0.5 for x in scores):
        return None
    return (
        f"{table.where} has pairs whose {quoted_briefly(table.names[at])} is below 0.5, and even "
        "those pull their records together. To make them push the records apart, pass "
        "threshold=0.5 (--threshold)."
    )


def sides_that_are_ignored(table: ReadTable) -> str | None:
    if "side" not in table.names or table.options.bipartite:
        return None
    values = {row[table.names.index("side")] for row in table.sample()}
    if not values or not values <= set(EDGES):
        return None
    return (
        f"{table.where} gives each vertex a side, which is ignored. If the graph has two sets of "
        f"ids, pass {BIPARTITE}."
    )


def edges_as_a_membership(table: ReadTable) -> str | None:
    if "community" in table.columns and len(table.names) == 2 and naming.named_pairs(table.names):
        return f"{table.where} has the columns of edges, but is read as a membership."
    return None


def ids_that_lack_their_source(table: ReadTable) -> str | None:
    """Warn of ids such as ``7`` in a table that is given with edges that have ``crm:7``."""
    ends = table.options.ends_of_edges
    are_compound = ends and all(len(columns_of_end(end)) > 1 for end in ends)
    if not are_compound or compound_roles(table.columns):
        return None
    ids = values_of(
        [table.columns[x] for x in (*EDGES, "id") if x in table.columns], table.sample()
    )
    if not ids or any(":" in vertex for vertex in ids):
        return None
    return (
        f"{table.where} has ids such as {quoted_briefly(ids[0])}, which match no edge: the edges' "
        f"ids are {' and '.join(map(quoted_briefly, columns_of_end(ends[0])))}, joined by "
        "colons. Write them so, as in 'crm:7'."
    )


Check = Callable[[ReadTable], "str | None"]
FOR_EDGES: tuple[Check, ...] = (
    two_kinds_of_thing,
    records_of_several_tables,
    accounts_of_several_banks,
    unlikely_matches,
)
FOR_PAIRS: tuple[Check, ...] = (ids_that_lack_their_source,)
FOR_VERTICES: tuple[Check, ...] = (
    sides_that_are_ignored,
    edges_as_a_membership,
    ids_that_lack_their_source,
)


def refuse_unweighted(
    options: ReadOptions, where: str, unused: Sequence[Any], names: Sequence[Any]
) -> None:
    """Raise if ``signed`` or ``threshold`` needs weights that an ``unused`` column may hold.

    The caller has found no weight. ``names`` are all the columns, for the message.
    """
    if options.needs_weights and unused:
        what = "a score" if options.needs_weights == "threshold" else "a weight"
        raise InputError(
            f"{where} has nothing named weight, but {options.needs_weights} needs {what} for each "
            f"pair. It has: {listed(names, 200)}. Name one with --weight (in Python, weight=)."
        )


def declared_kinds(src: str, dst: str) -> tuple[str, str] | None:
    """Return the two sets of ids that the names of the ends declare, if those differ.

    Neo4j declares them as ``:START_ID(User)``, and LDBC as ``Person.id``.
    """

    def kind(name: str) -> str | None:
        found = re.fullmatch(rf"((?i:{_ACTORS}|{_THINGS}))\.id", name)
        return found[1] if found and name[0].isupper() else naming.declared_id_set(name)

    one, other = kind(src), kind(dst)
    return None if one is None or other is None or one == other else (one, other)


def with_kind_prefixes(
    edges: Any, names: Sequence[str], columns: Columns, options: ReadOptions, where: str
) -> Any:
    """Put its set's name before each id, if the ends are declared sets that have an id in common.

    ``edges`` is an Arrow table or a Spark DataFrame that starts with the ends. It was read from a
    table with these ``names``. Sets with no id in common keep their ids as they are.
    """
    if "src" not in columns or options.bipartite or options.holds_pairs:
        return edges
    if compound_roles(columns):
        return edges
    kinds = declared_kinds(*(names[columns[end]] for end in EDGES))
    prefixed = kinds and (_prefixed_on_spark if is_spark(edges) else _prefixed)(edges, kinds)
    if kinds is None or prefixed is None:
        return edges
    log.warning(
        "%s has two sets of ids, %s and %s, with some ids in both. To keep them apart, each id now "
        "starts with its set's name and a colon. %s keeps the ids, and adds their side.",
        *(where, quoted_briefly(kinds[0]), quoted_briefly(kinds[1]), BIPARTITE),
    )
    return prefixed


def _prefixed(edges: pa.Table, kinds: tuple[str, str]) -> pa.Table | None:
    """Return the edges with each end's kind before its ids, or ``None`` if no id is in both."""
    import pyarrow.compute as pc

    from commspark.core.ids.arrow_types import TEXT, as_text

    ends = [as_text(column).cast(TEXT) for column in edges.columns[:2]]
    ends = [pc.if_else(pc.equal(ids, ""), pa.scalar(None, TEXT), ids) for ids in ends]
    if not pc.any(pc.is_in(ends[0], pc.unique(ends[1]), skip_nulls=True)).as_py():
        return None
    for at, (ids, kind) in enumerate(zip(ends, kinds)):
        prefixed = pc.binary_replace_slice(ids, 0, 0, f"{kind}:")
        edges = edges.set_column(at, edges.column_names[at], prefixed)
    return edges


def _prefixed_on_spark(edges: Any, kinds: tuple[str, str]) -> Any:
    """Do what :func:`_prefixed` does, for a Spark DataFrame."""
    from pyspark.sql import functions as F

    plain = by_position(edges)
    src, dst = (F.when(x != "", x) for x in (F.col(f"c{at}").cast("string") for at in (0, 1)))
    if plain.select(src).dropna().intersect(plain.select(dst)).isEmpty():
        return None
    ends = {f"c{at}": F.concat(F.lit(f"{kinds[at]}:"), x) for at, x in enumerate((src, dst))}
    return plain.withColumns(ends).toDF(*edges.columns)


def check_count(declared: int, found: int, path: str) -> None:
    """Warn if a file has fewer edges than it declares, in a format where that is no error."""
    if found < declared:
        log.warning(f"{path} declares {declared:,} edges but has {found:,}. It may be truncated.")
