"""Chooses which columns of a table to read. Files and tables in memory all come through here.

Each of ``RULES`` in turn *settles* roles, which is to give them their columns, or refuses the
table. A role that has no column yet is *open*. The other terms are defined in
:mod:`commspark.read.columns.names`.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cache, cached_property

from commspark.errors import InputError, quoted_briefly
from commspark.options import AUTO
from commspark.read.columns import likely_mistakes
from commspark.read.columns import names as naming
from commspark.read.columns.ends import Candidates, possible_ends
from commspark.read.columns.names import EDGES, MEMBERSHIP, Columns, Roles, normalize
from commspark.read.columns.values import MATRIX_ADVICE, Sample, headerless_weight
from commspark.read.options import ReadOptions, columns_of_end

_INDEX_NAMES = ("", "unnamed0", "indexlevel0")  # as pandas saves one
_ID_NAMES = [name for name in naming.ID if name.endswith("id")]
_NAME_THEM = "Name them with --src and --dst (in Python, src= and dst=), or give their numbers."


class Choice:
    """A table's column names, and the columns that the rules have settled so far."""

    def __init__(
        self, names: Sequence[str], roles: Roles, options: ReadOptions, where: str, sample: Sample
    ) -> None:
        self.all_names, self.roles, self.options = names, roles, options
        self.where, self.sample = where, cache(sample)
        self.given = {x: getattr(options, x) for x in (*EDGES, "weight") if roles == EDGES}
        self.columns: Columns = {}
        self.extra: Columns = {}  # the side and the ``by`` columns
        self.values: Columns = {}  # the columns that one_per and agree_on name
        self.scopes: dict[str, list[int]] = {}  # each compound id's parts before the last

    @cached_property
    def reserved(self) -> set[int]:
        """The columns that cannot be the ids: ``extra``, and ``values`` unless named like ids."""
        named = {at for at in self.values.values() if normalize(self.all_names[at]) in _ID_NAMES}
        return {*self.extra.values(), *self.values.values()} - named

    @cached_property
    def names(self) -> list[str]:
        """The names, with those of the reserved columns made empty."""
        return ["" if at in self.reserved else x for at, x in enumerate(self.all_names)]

    @cached_property
    def data(self) -> list[int]:
        """The columns that are neither reserved nor an index that pandas saved."""
        own = [at for at in range(len(self.names)) if at not in self.reserved]
        names = self.names
        return [at for at in own if normalize(names[at]) not in _INDEX_NAMES or not any(names)]

    @cached_property
    def goes_by_position(self) -> bool:
        """Whether the columns have no names, or only those that a library made up."""
        are_made_up = naming.is_default_header([self.names[at] for at in self.data])
        return not any(self.names) or (are_made_up and not (self.options.src or self.options.dst))

    @property
    def free(self) -> list[int]:
        """The columns of data that are not weights."""
        weights = naming.weight_column(self.names), self.columns.get("weight")
        return [at for at in self.data if at not in weights]

    @property
    def unused(self) -> list[int]:
        parts = [at for scope in self.scopes.values() for at in scope]
        return [at for at in self.data if at not in (*self.columns.values(), *parts)]

    @property
    def is_open(self) -> bool:
        return any(role not in self.columns for role in self.roles)

    @property
    def seeks_weight(self) -> bool:
        return self.given.get("weight") is AUTO and "weight" not in self.columns

    def settle(self, found: Sequence[int]) -> None:
        """Give each open role its column in ``found``, or another of those if that is taken."""
        spare = [at for at in found if at not in self.columns.values()]
        for role, at in zip(self.roles, found):
            if role not in self.columns and spare:
                self.columns[role] = spare.pop(spare.index(at) if at in spare else 0)

    @property
    def cure_for_ends(self) -> str:
        return "Call them src and dst." if self.options.holds_pairs else _NAME_THEM

    def refusal(self, problem: str, cure: str) -> InputError:
        return InputError(f"{self.where}{problem}. {naming.list_columns(self.all_names)} {cure}")


def choose(
    names: Sequence[str], roles: Roles, options: ReadOptions, where: str, sample: Sample
) -> Columns:
    """Return the columns to read, and warn of likely mistakes. Raise if the choice is unclear.

    ``where`` names the table in messages.
    """
    table = Choice(names, roles, options, where, sample)
    for rule in RULES:
        rule(table)
    columns = {x: table.columns[x] for x in (*roles, "weight") if x in table.columns} | table.extra
    columns |= table.values
    for role, scope in table.scopes.items():
        columns |= {f"{role}{number}": at for number, at in enumerate(scope, 1)}
    likely_mistakes.warn(likely_mistakes.ReadTable(names, columns, options, where, table.sample))
    return columns


def named_by_the_user(table: Choice) -> None:
    """Take the columns that the user gave as ``src``, ``dst`` and ``weight``."""
    for role, wanted in table.given.items():
        if wanted in (None, AUTO):
            continue
        found = []
        for part in naming.parts_of(wanted, table.all_names) if role in EDGES else [wanted]:
            if (at := naming.position(part, table.all_names)) is None:
                cure = f"Name one with --{role} (in Python, {role}=), or give its number from 1."
                raise table.refusal(f" has no column {quoted_briefly(part)}", cure)
            found.append(at)
        table.columns[role] = found.pop()
        table.scopes |= {role: found} if found else {}


def refuse_ends_of_unequal_length(table: Choice) -> None:
    src, dst = (1 + len(table.scopes.get(end, ())) for end in EDGES)
    if src != dst:
        problem = f": src is made of {src} column{'s' * (src > 1)}, and dst of {dst}"
        cure = "Name as many for each, as in --src source_l+id_l --dst source_r+id_r."
        raise table.refusal(f"{problem}, so no id could be at both ends", cure)


def side_by_and_rule_columns(table: Choice) -> None:
    """Find the side and the columns of ``by``, ``one_per`` and ``agree_on``.

    Only the side may be missing, and only from a membership.
    """
    names = table.all_names
    for role, wanted in naming.extra_roles(table.roles, table.options).items():
        if wanted not in names and sum(x.casefold() == wanted.casefold() for x in names) > 1:
            raise table.refusal(
                f" has two columns named like {quoted_briefly(wanted)}", "Rename one."
            )
        if (at := naming.position(wanted, names)) is not None:
            (table.values if naming.is_value(role) else table.extra)[role] = at
        elif naming.is_value(role):
            problem = f" has no column {quoted_briefly(wanted)}, which one_per or agree_on names"
            raise table.refusal(problem, "Name one of those, or add the column to the vertices.")
        elif role != "side":
            cure = "Check the name: the edges, and every table given with them, need that column."
            raise table.refusal(
                f" has no column {quoted_briefly(wanted)}, which by= (--by) names", cure
            )
        elif table.roles != MEMBERSHIP:
            cure = "Add it, with 'src' or 'dst' for each vertex."
            raise table.refusal(" has no column 'side', which bipartite=True needs", cure)


def refuse_a_key_with_another_role(table: Choice) -> None:
    """Refuse a ``by`` column that is named twice, or is also an end or the weight."""
    taken = {at for role, at in table.columns.items() if role not in table.scopes}
    if len({*table.extra.values()} - taken) < len(table.extra):
        problem = ": by must name columns of its own, not an end or the weight"
        raise table.refusal(problem, "Name others with --by (in Python, by=).")


def exact_names(table: Choice) -> None:
    for role in table.roles:
        if role in table.names and table.names.index(role) not in table.columns.values():
            table.columns.setdefault(role, table.names.index(role))


def the_names_that_the_edges_have(table: Choice) -> None:
    """Read ``must_link`` or ``cannot_link`` from columns named like the edges' ends."""
    if table.options.holds_pairs and not table.columns:
        names = [columns_of_end(end)[-1] for end in table.options.ends_of_edges]
        names = [name for name in names if not name.isdigit()]
        found = [naming.position(name, table.names) for name in names]
        if len(known := [at for at in found if at is not None]) == 2:
            table.settle(known)


def a_usual_name_for_the_weight(table: Choice) -> None:
    at = naming.weight_column(table.names)
    if table.seeks_weight and at is not None and at not in table.columns.values():
        table.columns["weight"] = at


def the_first_columns_of_a_table_without_names(table: Choice) -> None:
    free, count = table.free, len(table.roles)
    fits = len(free) == count if table.roles == MEMBERSHIP else len(free) >= count
    if table.goes_by_position and fits:
        table.settle(free[:count])


def the_ends_that_the_names_suggest(table: Choice) -> None:
    """Apply the rules of :mod:`commspark.read.columns.ends`."""
    if table.roles != EDGES or table.goes_by_position or not table.is_open:
        return
    given = {table.columns[end] for end in EDGES if end in table.columns}
    pairs = possible_ends(Candidates(table.names, table.free, given, table.sample))
    if len(pairs) > 1:
        alternatives = (
            " and ".join(quoted_briefly(table.names[at], 30) for at in pair) for pair in pairs[:3]
        )
        problem = f": the edges' ends may be {', or '.join(alternatives)}, or two other columns"
        raise table.refusal(problem, table.cure_for_ends)
    table.settle(pairs[0] if pairs else ())


def the_parts_that_the_edges_ids_have(table: Choice) -> None:
    """Find the parts of a compound id in a table that is given with the edges.

    If the edges have ``source_l+id_l`` and ``source_r+id_r``, then ``must_link`` and
    ``cannot_link`` may have those columns or Splink's, and a table of vertices may have ``source``
    and ``id``.
    """
    ends, names = list(map(columns_of_end, table.options.ends_of_edges)), table.all_names
    if not ends or len(ends[0]) < 2 or any(map(str.isdigit, (*ends[0], *ends[1]))):
        return
    stems = [naming.common_words(*pair) for pair in zip(*ends)]
    wanted = dict(zip(EDGES, ends)) if table.roles == EDGES else {"id": stems}
    found = {role: [naming.position(x, names) for x in parts] for role, parts in wanted.items()}
    scopes = {role: [at for at in own[:-1] if at is not None] for role, own in found.items()}
    if table.roles == EDGES and len(stems) == 2 and not any(scopes.values()):
        for pair in list(naming.source_pairs(names))[:1]:
            scopes = {end: [at] for end, at in zip(EDGES, pair)}
    if any(len(scope) != len(stems) - 1 for scope in scopes.values()):
        return
    last = found.get("id", [None])[-1]
    if last is not None and table.columns.setdefault("id", last) != last:
        return  # a column named id stands beside the parts, so it holds the whole ids
    table.scopes = scopes


def the_id_of_a_record_rather_than_its_name(table: Choice) -> None:
    """Take a column such as ``unique_id`` for the ids, where ``name`` would have been taken.

    This applies to a table of vertices with columns for ``one_per`` or ``agree_on``, which would
    silently match no vertex if people's names were taken for their ids. If another column, such as
    ``person_id``, might also hold the ids, the table is refused.
    """
    found = naming.known_columns(table.names, table.roles) if table.values else None
    if not (found and "id" not in table.columns and normalize(table.names[found[0]]) == "name"):
        return
    if (at := naming.find(list(map(normalize, table.names)), _ID_NAMES)) is not None:
        table.settle([at])
    elif others := [name for name in table.names if naming.words(name).endswith(" id")]:
        problem = (
            f": the ids may be {quoted_briefly(others[0])} or "
            f"{quoted_briefly(table.names[found[0]])}"
        )
        raise table.refusal(problem, "Call their column id.")


def usual_names_for_vertices(table: Choice) -> None:
    """Take names such as ``Node`` and ``Cluster`` in a membership or a list of vertices."""
    if table.roles != EDGES and not table.goes_by_position:
        table.settle(naming.known_columns(table.names, table.roles) or ())


def a_membership_saved_from_a_series(table: Choice) -> None:
    """Take pandas' unnamed index for the ids."""
    if (
        table.roles == MEMBERSHIP
        and len(table.names) == 2
        and table.free == [1]
        and not table.extra
    ):
        table.settle([0, 1])


def the_only_columns_for_vertices(table: Choice) -> None:
    """Take the only column for the ids, or the only two for a membership, in either order."""
    free = [at for at in table.free if not naming.is_time_name(table.names[at])]
    if table.roles == EDGES or len(free) != len(table.roles):
        return
    first, last = normalize(table.names[free[0]]), normalize(table.names[free[-1]])
    is_reversed = last in naming.ID or (first in naming.COMMUNITY and last not in naming.COMMUNITY)
    table.settle(free[::-1] if is_reversed else free)


def refuse_one_column_in_two_roles(table: Choice) -> None:
    distinct = {(*table.scopes.get(x, ()), at) for x, at in table.columns.items()}
    if len(distinct) < len(table.columns):
        cure = "Name others, or give their numbers from 1."
        raise table.refusal(": src, dst and weight must name different columns", cure)


def refuse_open_roles(table: Choice) -> None:
    if not table.is_open:
        return
    wanted = " and ".join(table.roles)
    cure = f"Give it a header with {wanted}."
    if table.roles == EDGES:
        may_be_matrix = not table.extra and (table.data[:1] == [1] or table.options.bipartite)
        may_be_matrix = may_be_matrix and not table.options.holds_pairs
        cure = table.cure_for_ends + MATRIX_ADVICE * may_be_matrix
    raise table.refusal(f" does not say which columns are {wanted}", cure)


def the_weight_of_a_table_without_names(table: Choice) -> None:
    if table.goes_by_position and table.seeks_weight and table.unused:
        table.columns["weight"] = headerless_weight(table.sample(), table.unused, table.where)


def the_score_of_linked_records(table: Choice) -> None:
    """Take Splink's match probability, or its match weight, for the weight.

    The match weight is taken under ``signed``, or if ``threshold`` is outside 0 to 1. A user who
    names the ends but no weight gets none, unless ``signed`` or ``threshold`` needs one. Naming
    compound ids does not count, since our own warning asks for them after the ends were guessed.
    """
    needs = table.options.needs_weights
    ends = table.columns.get("src"), table.columns.get("dst")
    is_guessed = table.scopes or not (table.options.src or table.options.dst)
    if table.seeks_weight and (needs or (is_guessed and ends in naming.linked_pairs(table.names))):
        is_log_odds = needs == "signed" or not 0 <= (table.options.threshold or 0) <= 1
        scores = [naming.MATCH_WEIGHT] if is_log_odds else naming.MATCH_PROBABILITY
        at = naming.find([normalize(name) for name in table.names], scores)
        if at is not None and at in table.unused:
            table.columns["weight"] = at


def refuse_signs_without_weights(table: Choice) -> None:
    if table.seeks_weight:
        unused = [table.names[at] for at in table.unused]
        likely_mistakes.refuse_unweighted(table.options, table.where, unused, table.all_names)


def refuse_a_name_that_two_columns_have(table: Choice) -> None:
    """Refuse a column whose name is repeated, unless it was given by number or both are ends."""
    names, ends = table.all_names, [table.columns.get(end) for end in EDGES]
    for role, at in (table.columns | table.extra | table.values).items():
        namesakes = {x for x, name in enumerate(names) if name and name == names[at]}
        is_numbered = str(at + 1) in (*table.options.names_of_ends, table.given.get("weight"))
        if len(namesakes) > 1 and namesakes != {*ends} and not is_numbered:
            number = f", or choose one by its number, as in --{role} {at + 1}"
            cure = f"Rename one{number * (role in table.given)}."
            raise table.refusal(f" has two columns named {quoted_briefly(names[at])}", cure)


RULES: tuple[Callable[[Choice], None], ...] = (
    named_by_the_user,
    refuse_ends_of_unequal_length,
    side_by_and_rule_columns,
    refuse_a_key_with_another_role,
    exact_names,
    the_names_that_the_edges_have,
    a_usual_name_for_the_weight,
    the_first_columns_of_a_table_without_names,
    the_ends_that_the_names_suggest,
    the_parts_that_the_edges_ids_have,
    the_id_of_a_record_rather_than_its_name,
    usual_names_for_vertices,
    a_membership_saved_from_a_series,
    the_only_columns_for_vertices,
    refuse_one_column_in_two_roles,
    refuse_open_roles,
    the_weight_of_a_table_without_names,
    the_score_of_linked_records,
    refuse_signs_without_weights,
    refuse_a_name_that_two_columns_have,
)
