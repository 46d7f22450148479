"""Which column holds what, told from the columns' names."""

from __future__ import annotations

import logging
import re
from collections.abc import Sequence

from commspark.errors import InputError
from commspark.io.read_options import ReadOptions
from commspark.io.text import shown
from commspark.options import AUTO

Roles = tuple[str, ...]
"""The columns that a table must have."""
EDGES: Roles = ("src", "dst")
MEMBERSHIP: Roles = ("id", "community")
VERTICES: Roles = ("id",)

Columns = dict[str, int]
"""The position of each role in a row, and of ``weight`` if it is used."""

_NOUNS = "(?:node|vertex|user|id|name|label|index|idx)*"
_ENDS = [
    (re.compile(f"{_NOUNS}(?:{first}){_NOUNS}"), re.compile(f"{_NOUNS}(?:{second}){_NOUNS}"))
    for first, second in (
        ("src|source|from", "dst|dest|destination|target|tgt|trg|to"),
        ("start|origin", "end|dest|destination"),
        ("sender", "receiver|recipient"),
        ("follower", "followee|followed|following"),
        ("parent", "child"),
        ("head", "tail"),
    )
]
_LETTERS = (["u", "v"], ["i", "j"])
_ID = ("id", "node", "nodeid", "vertex", "vertexid", "name", "nodename")
_COMMUNITY = (
    *("community", "communityid", "cluster", "clusterid", "modularityclass", "membership"),
    *("partition", "group", "groupid", "class", "truth", "label"),
)
_WEIGHT = ("weight", "weights", "edgeweight")
_INDEXES = ("", "unnamed0", "indexlevel0")  # as pandas saves one
_TIME = re.compile("(unix)?(time|date)(time|stamp)?|unixts|ts|year|day|createdat")
_OTHER_WORDS = re.compile(
    "(person|people|friend|user|member|character|actor|author|coauthor|account|customer|product|"
    "item|movie|gene|protein|page|city|team|club|company|employee|manager|student|neighbou?r|ego|"
    "alter|left|right|first|second|row|col|column|value|count|score|rating|type|category)s?"
    "(id|name)?"
)

log = logging.getLogger("commspark")


def key(name: str) -> str:
    """A name without what differs between ``Node_1``, ``node 1`` and ``:NODE1``."""
    return re.sub(r"[\W_]+", "", name).casefold()


def known_columns(names: Sequence[str], roles: Roles) -> Columns | None:
    """The columns, if their names are the usual ones."""
    keys = [key(name) for name in names]
    if roles != EDGES:
        found = [_find(keys, _ID if role == "id" else _COMMUNITY) for role in roles]
        named = {role: at for role, at in zip(roles, found) if at is not None}
        return named if len(named) == len(roles) else None
    for ends in _ENDS:
        # The shortest name wins, so Source goes before Source_Label.
        src, dst = (sorted(filter(end.fullmatch, keys), key=_plainness) for end in ends)
        if src and dst:
            return {"src": keys.index(src[0]), "dst": keys.index(dst[0])}
    for first, second in _LETTERS:
        if first in keys and second in keys:
            return {"src": keys.index(first), "dst": keys.index(second)}
    return None


def _plainness(name: str) -> tuple[bool, int]:
    return "name" in name or "label" in name, len(name)


def paired_columns(names: Sequence[str]) -> Columns | None:
    """Two names that differ only in 1 and 2, or a and b, as ``node_1`` and ``node_2`` do."""
    keys = [key(name) for name in names]
    for first, second in (("1", "2"), ("a", "b"), ("0", "1")):
        for at, name in enumerate(keys):
            stem = re.fullmatch(f"(\\D+){first}(id|name|)", name)
            if stem and stem[1] + second + stem[2] in keys:
                return {"src": at, "dst": keys.index(stem[1] + second + stem[2])}
    return None


def is_column_word(name: str) -> bool:
    """Whether people call columns this."""
    word = key(name)
    patterns = (_TIME, _OTHER_WORDS, *(end for ends in _ENDS for end in ends))
    return word in (*_ID, *_COMMUNITY, *_WEIGHT) or any(p.fullmatch(word) for p in patterns)


def weight_column(names: Sequence[str]) -> int | None:
    return _find([key(name.partition("(")[0]) for name in names], _WEIGHT)  # as in "Weight (kg)"


def is_time_name(name: str) -> bool:
    return bool(_TIME.fullmatch(key(name)))


def position(wanted: str, names: Sequence[str]) -> int | None:
    """Where a column is, given its name in any letter case or its number from 1."""
    for spelling in (str, str.casefold, key):
        spelled = [spelling(name) for name in names]
        if spelling(wanted) and spelling(wanted) in spelled:
            return spelled.index(spelling(wanted))
    number = int(wanted) if re.fullmatch("[0-9]{1,9}", wanted) else 0
    return number - 1 if 1 <= number <= len(names) else None


def choose(
    names: Sequence[str], roles: Roles, options: ReadOptions, path: str, linked: bool = False
) -> Columns:
    """The columns to read. ``linked`` says that the first two are seen to share values."""
    given = {role: getattr(options, role) for role in (*EDGES, "weight") if roles == EDGES}
    columns = {}
    for role, wanted in given.items():
        if wanted not in (None, AUTO):
            at = position(wanted, names)
            if at is None:
                raise InputError(
                    f"{path} has no column {shown(wanted)}. {_listed(names)} Name one with "
                    f"--{role}, or give its number from 1."
                )
            columns[role] = at
    weight = weight_column(names)
    if given.get("weight") is AUTO and weight is not None and weight not in columns.values():
        columns["weight"] = weight
    if any(role not in columns for role in roles):
        free = [
            at
            for at, name in enumerate(names)
            if key(name) not in _INDEXES and at not in (weight, columns.get("weight"))
        ]
        found = known_columns(names, roles) or (paired_columns(names) if roles == EDGES else None)
        found = found or _by_place(names, free, roles, linked)
        if found is None:
            cure = "Name them with --src and --dst."
            cure = cure if roles == EDGES else f"Name them {' and '.join(roles)} in its header."
            wanted = " and ".join(roles)
            raise InputError(
                f"{path} does not say which columns are {wanted}. {_listed(names)} {cure}"
            )
        if roles == MEMBERSHIP and len(names) == 2 and known_columns(names, EDGES):
            log.warning("%s has the columns of edges, but is read as a membership.", path)
        spare = [at for at in found.values() if at not in columns.values()]
        for role in roles:
            if role not in columns and spare:
                columns[role] = found[role] if found[role] in spare else spare[0]
                spare.remove(columns[role])
    if len(set(columns.values())) < len({*columns, *roles}):
        raise InputError(f"{path}: --src, --dst and --weight must name different columns.")
    for at in columns.values():
        if (
            names[at]
            and names.count(names[at]) > 1
            and all(wanted != str(at + 1) for wanted in given.values())
        ):
            raise InputError(f"{path} has two columns named {shown(names[at])}. Rename one.")
    return {role: columns[role] for role in (*roles, "weight") if role in columns}


def _by_place(names: Sequence[str], free: list[int], roles: Roles, linked: bool) -> Columns | None:
    """The first columns, where nothing else could be meant."""
    if roles == MEMBERSHIP and len(names) == 2 and free == [1]:  # a pandas Series
        return {"id": 0, "community": 1}
    free = [at for at in free if not is_time_name(names[at])]
    if roles == EDGES:
        if len(free) > 2 and key(names[free[0]]) in ("id", "index", "edge", "edgeid", "row"):
            free, linked = free[1:], False
        if len(free) == 3 and re.fullmatch("value|count|score|rating|w", key(names[free[2]])):
            free = free[:2]
        if linked and free[:2] == [0, 1]:
            free = free[:2]
        # Half of a usual pair beside a stranger: the other half is missing.
        if any(key(names[at]) in ("src", "dst") for at in free):
            return None
    elif roles == MEMBERSHIP and len(free) == 2:
        first, second = (key(names[at]) for at in free)
        if second in _ID or (first in _COMMUNITY and second not in _COMMUNITY):
            free.reverse()
    return dict(zip(roles, free)) if len(free) == len(roles) else None


def describe(columns: Columns, names: Sequence[str]) -> str:
    """Which columns were read and which were not, for the line on how the file was read."""
    label = [shown(name, 30) if name else f"column {at + 1}" for at, name in enumerate(names)]
    text = ", ".join(f"{role} = {label[at]}" for role, at in columns.items())
    unused = [label[at] for at in range(len(names)) if at not in columns.values()]
    if unused:
        text += f"; not used: {', '.join(unused[:5])}{', ...' * (len(unused) > 5)}"
    if "src" in columns and "weight" not in columns:
        text += "; no weights" + " (--weight names a column)" * bool(unused)
    return text


def _find(keys: list[str], usual: Sequence[str]) -> int | None:
    return next((keys.index(name) for name in usual if name in keys), None)


def _listed(names: Sequence[str]) -> str:
    if not any(names):
        return f"It has {len(names)} columns and no header."
    return f"It has: {', '.join(shown(name, 30) for name in names[:20])}."
