"""The names that people give to columns, and searches for them in a header.

A *role* is what a column is read as, such as ``src`` or ``weight``. The *ends* are ``src`` and
``dst``. A *key* is a column of ``by``, and a *value* one that ``one_per`` or ``agree_on`` names. In
a pair of names such as ``from_bank`` and ``to_bank``, the words ``from`` and ``to`` are the
*marks*, and ``bank`` is the *stem*. A *party* is who sends or receives, such as an account.
"""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Sequence

from commspark.core.ids.compound import compound_roles
from commspark.core.input_errors import SKIP_THEM
from commspark.errors import listed, quoted_briefly
from commspark.read.options import End, ReadOptions, columns_of_end

Roles = tuple[str, ...]
"""The roles that a table must have columns for."""
EDGES: Roles = ("src", "dst")
MEMBERSHIP: Roles = ("id", "community")
VERTICES: Roles = ("id",)

Columns = dict[str, int]
"""The position in a row of each role that is read.

The roles come in this order: the table's ``Roles``; ``weight`` or ``side``, if used; the keys, as
``by1``, ``by2`` and so on; the values, as ``value1`` and so on, which may share a column with
another role; and the parts of compound ids (see :mod:`commspark.core.ids.compound`).
"""
Pair = tuple[int, int]

_NOUNS = "(?:node|vertex|user|id|name|label|index|idx)*"
_ENDS = [
    (re.compile(f"{_NOUNS}(?:{first}){_NOUNS}"), re.compile(f"{_NOUNS}(?:{second}){_NOUNS}"))
    for first, second in (
        ("src|source", "dst|dest|destination|target|tgt|trg"),
        ("from", "to"),
        ("start|origin", "end|dest|destination"),
        ("sender", "receiver|recipient"),
        ("caller", "callee"),
        ("follower", "followee|followed|following"),
        ("parent", "child"),
        ("head", "tail"),
        ("home(?:team)?", "away(?:team)?"),
        ("src|source|from", "dst|dest|destination|target|tgt|trg|to"),
    )
]
ID = ("id", "node", "nodeid", "vertex", "vertexid", "name", "nodename", "uniqueid")
COMMUNITY = (
    *("community", "communityid", "cluster", "clusterid", "modularityclass", "membership"),
    *("partition", "group", "groupid", "class", "truth", "label"),
)
_WEIGHT = ("weight", "weights", "edgeweight")
MATCH_PROBABILITY, MATCH_WEIGHT = ("tfadjustedmatchprob", "matchprobability"), "matchweight"
"""The normalized names of Splink's scores, the best first. A match weight is the log-odds."""
SOURCE_TABLE = "source dataset"
"""Splink's words for the table that a record came from."""
_SOURCES = re.compile(
    "(source|(source |data )?(data ?set|table|system|database))( name)?|data source"
)
_TIME = re.compile("(unix)?(time|date)(time|stamp)?|unixts|ts|year|day|createdat")
_OTHER_WORDS = re.compile(
    "(person|people|friend|user|member|character|actor|author|coauthor|account|customer|product|"
    "item|movie|gene|protein|page|city|team|club|company|employee|manager|student|neighbou?r|ego|"
    "alter|left|right|first|second|row|col|column|value|count|score|rating|type|category|device)s?"
    "(id|name)?"
)
_TYPE = re.compile(  # as in the bulk files of Neo4j and Neptune: weight:float, age:Int(single)
    r"(?i)(?<=\w):(bool(ean)?|byte|short|int(eger)?|long|float|double|char|string|date(time)?)"
    r"(\((single|set)\))?(\{.*\})?$"
)
_BULK_FIELD = r"(?i)[^:]*:{}(?:\((.*?)\))?(?:\{{.*\}})?"  # personId:START_ID(Person){{id-type:int}}
_START_ID, _END_ID, _OWN_ID = (
    re.compile(_BULK_FIELD.format(field)) for field in ("START_ID", "END_ID", "ID")
)
_MARKS = (  # the words that mark two names as those of the two ends
    ("from", "to"),
    ("source src", "destination dest dst target tgt"),
    ("originator origin orig", "destination dest beneficiary bene"),
    ("sender sending payer remitter", "receiver receiving recipient beneficiary payee"),
    ("debtor", "creditor"),
    ("caller calling", "callee called"),
    ("start", "end"),
    ("debit", "credit"),
    ("input", "output"),
    ("left", "right"),
)
_NEED_A_NOUN = ("debit", "input", "left")  # alone, they name amounts or measures
_PARTY = "(address|addr|account|acct|acc|iban|wallet|ip|email|phone|node|vertex|user|customer)"
_ID = "(id|uid|uuid|key|number|num|no|hash)"
_STEMS = [
    re.compile(pattern)
    for pattern in (
        f"|(unique )?{_ID}|(.* )?{_PARTY}( ?{_ID})?",  # a party's id: from_address, orig_acct
        f"({_PARTY} ?)?name",  # a party's name: nameOrig
        f".* {_ID}",  # the id of something else: from_bank_id
        ".* name",
    )
]
PARTY_RANK, ID_RANK = 1, 3
"""The highest :func:`rank` of a name that identifies a party, and of one that identifies at all."""


def normalize(name: str) -> str:
    """Return the form that ``Node_1``, ``node 1`` and ``NODE1:int`` share, which is ``node1``."""
    name = _TYPE.sub("", name) if ":" in name else name
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFC", name)).casefold()


def words(name: str) -> str:
    """Return ``from account id`` for ``fromAccountID`` and for ``FROM_ACCOUNT_ID:long``."""
    spaced = re.sub(r"(?<=[a-z0-9])(?=[A-Z])|(?<=[^\W\d])(?=\d)|[\W_]+", " ", _TYPE.sub("", name))
    return " ".join(spaced.casefold().split())


def rank(stem: str) -> int:
    """Return how surely a column with these :func:`words` holds ids. 0 is the surest."""
    return next((at for at, known in enumerate(_STEMS) if known.fullmatch(stem)), len(_STEMS))


def extra_roles(roles: Roles, options: ReadOptions) -> dict[str, str]:
    """Map the roles of the side, the keys and the values to the names of their columns."""
    side = {"side": "side"} if options.bipartite and roles != EDGES else {}
    keys = {f"by{number}": name for number, name in enumerate(options.by, 1)}
    return side | keys | {f"value{number}": name for number, name in enumerate(options.values, 1)}


def is_key(role: str) -> bool:
    return role.startswith("by")


def is_value(role: str) -> bool:
    return role.startswith("value")


def may_be_null(role: str) -> bool:
    """Tell whether a cell of text may be empty: a key, a value, or a part of a compound id.

    Exactly those roles are numbered. The parts of an id are checked later.
    """
    return role[-1].isdigit()


def cure_for_empty_cell(role: str) -> str:
    """Return the advice that follows "Fill it in, or" in the error about an empty cell."""
    cures = {
        "src": SKIP_THEM,
        "dst": SKIP_THEM,
        "weight": "pass --unweighted to ignore the weights.",
    }
    return cures.get(role, "remove the row.")


def columns_in_order(roles: Roles, options: ReadOptions) -> Columns:
    """Return the roles at positions 0, 1 and so on, as the columns of a file with no rows."""
    return {role: at for at, role in enumerate((*roles, *extra_roles(roles, options)))}


def known_columns(names: Sequence[str], roles: Roles) -> Sequence[int] | None:
    """Return the position of each role if all have usual names, or else ``None``."""
    if roles == EDGES:
        pairs = declared_pairs(names) or named_pairs(names) or party_pairs(names)
        return next(iter(pairs or linked_pairs(names) or counterparty_pairs(names)), None)
    normalized = [normalize(name) for name in names]
    if not {*ID} & {*normalized}:
        normalized = [
            "id" if _OWN_ID.fullmatch(name) else own for name, own in zip(names, normalized)
        ]
    found = [find(normalized, ID if role == "id" else COMMUNITY) for role in roles]
    return None if None in found else [at for at in found if at is not None]


def declared_pairs(names: Sequence[str]) -> list[Pair]:
    """Find the ends that a bulk file of Neo4j or Neptune declares, or an export by APOC."""
    starts, ends = (
        [at for at, name in enumerate(names) if field.fullmatch(name) or name == neptune_name]
        for field, neptune_name in ((_START_ID, "~from"), (_END_ID, "~to"))
    )
    if {"_start", "_end", "_type"} <= set(names):
        return [(names.index("_start"), names.index("_end"))]
    return list(zip(starts, ends))


def declared_id_set(name: str) -> str | None:
    """Return ``Person`` for ``:START_ID(Person)``, and '' for Neo4j's unnamed set of ids."""
    found = _START_ID.fullmatch(name) or _END_ID.fullmatch(name)
    return found and (found[1] or "")


def marked_pairs(names: Sequence[str]) -> dict[Pair, str]:
    """Map each pair of names such as ``from_bank`` and ``to_bank`` to its stem."""
    positions = {normalize(name): at for at, name in reversed(list(enumerate(names)))}
    pairs = {}
    for at, spaced in enumerate(map(words, names)):
        for firsts, seconds in _MARKS:
            marks = firsts.replace(" ", "|")
            if not (found := re.search(rf"\b({marks})\b|^({marks})|({marks})$", spaced)):
                continue
            before, after = spaced[: found.start()], spaced[found.end() :]
            stem = " ".join(f"{before} {after}".split())
            others = [positions.get(normalize(before + mark + after)) for mark in seconds.split()]
            other = next((x for x in others if x is not None), None)
            if other is not None and (firsts not in _NEED_A_NOUN or (stem and not rank(stem))):
                pairs[at, other] = stem
    return pairs


def party_pairs(names: Sequence[str]) -> list[Pair]:
    """Find the marked pairs that identify parties, such as accounts: by id, or else by name."""
    ranks = {pair: rank(stem) for pair, stem in marked_pairs(names).items()}
    # A bare "start" may be a time.
    ranks = {pair: x for pair, x in ranks.items() if normalize(names[pair[0]]) != "start"}
    best = min([PARTY_RANK, *ranks.values()])
    return [pair for pair in ranks if ranks[pair] == best]


def left_right_pairs(names: Sequence[str]) -> dict[Pair, str]:
    """Map each pair of names that end in ``_l`` and ``_r``, as Splink's do, to its stem."""
    spaced = list(map(words, names))
    return {
        (at, spaced.index(name[:-1] + "r")): name[:-2]
        for at, name in enumerate(spaced)
        if name.endswith(" l") and name[:-1] + "r" in spaced
    }


def linked_pairs(names: Sequence[str]) -> list[Pair]:
    """Find the ids of two linked records. Splink writes them before the fields that it compared."""
    pairs = {pair: x for pair, x in left_right_pairs(names).items() if x != SOURCE_TABLE}
    pairs = {pair: x for pair, x in pairs.items() if not _SOURCES.fullmatch(x)} or pairs
    ids = [pair for pair, stem in pairs.items() if stem == "unique id"]
    if any(name in map(normalize, names) for name in (*MATCH_PROBABILITY, MATCH_WEIGHT)):
        return (ids or list(pairs))[:1]
    return (ids or [pair for pair, x in pairs.items() if re.fullmatch(f"(.* )?{_ID}", x)])[:1]


def source_pairs(names: Sequence[str]) -> dict[Pair, str]:
    """Map each pair of columns that name the source tables of two records to its stem."""
    numbered = {(a, b): common_words(names[a], names[b]) for a, b in numbered_pairs(names)}
    stems = left_right_pairs(names) | marked_pairs(names) | numbered
    return {pair: stem for pair, stem in stems.items() if _SOURCES.fullmatch(stem)}


def common_words(one: str, other: str) -> str:
    """Return ``unique id`` for ``unique_id_l`` and ``unique_id_r``."""
    return " ".join(word for word in words(one).split() if word in words(other).split())


def counterparty_pairs(names: Sequence[str]) -> list[Pair]:
    """Find an account and its counterparty, as a bank's statement names them."""
    own, other = {}, {}
    for at, spaced in enumerate(map(words, names)):
        stem, count = re.subn(r"^(counter ?(party|pty)?|contra)\b ?", "", spaced)
        if count and spaced != "counter" and rank(stem) <= PARTY_RANK:
            other[at] = rank(stem) if stem else 0.5  # counterparty_id beats a bare counterparty
        elif re.fullmatch(f"(account|acct|iban)( ?{_ID})?", spaced):
            own[at] = spaced
    return [(at, min(other, key=other.__getitem__)) for at in own if other]


def repeated_pairs(names: Sequence[str]) -> list[Pair]:
    """Find two id columns of one name, even if pandas, polars, DuckDB or Spark renamed them."""
    pairs = []
    for at, name in enumerate(names):
        stem = name.removesuffix(str(at))
        if normalize(stem) in ("", "id") or rank(words(stem)) > ID_RANK:
            continue
        again = [name, f"{name}.1", f"{name}_1", f"{name}_duplicated_0"]
        others = [x for x in range(at + 1, len(names)) if names[x] in (*again, f"{stem}{x}")]
        if len(others) == 1:
            pairs.append((at, others[0]))
    return pairs


def named_pairs(names: Sequence[str]) -> list[Pair]:
    """Find the pairs with usual names for the ends, such as ``source`` and ``target``."""
    normalized = [normalize(name) for name in names]
    pairs: list[Pair] = []
    for ends in _ENDS:
        # The shortest name wins, so Source goes before Source_Label.
        src, dst = (sorted(filter(end.fullmatch, normalized), key=_preference) for end in ends)
        if src and dst and not (pairs and ends is _ENDS[-1]):  # the last mixes the first two
            pairs.append((normalized.index(src[0]), normalized.index(dst[0])))
    letters = [(a, b) for a, b in ("uv", "ij") if {a, b} <= set(normalized)]
    return pairs + [(normalized.index(a), normalized.index(b)) for a, b in letters]


def _preference(name: str) -> tuple[bool, int]:
    return "name" in name or "label" in name, len(name)


def numbered_pairs(names: Sequence[str]) -> list[Pair]:
    """Find names that differ only in 1 and 2, a and b, or 0 and 1, like ``node1``, ``node2``."""
    normalized = [normalize(name) for name in names]
    return [
        (at, normalized.index(stem[1] + second + stem[2]))
        for first, second in ("12", "ab", "01")
        for at, name in enumerate(normalized)
        if (stem := re.fullmatch(f"(\\D+){first}(id|name|)", name))
        and stem[1] + second + stem[2] in normalized
    ]


def is_default_header(names: Sequence[str]) -> bool:
    """Tell whether a library made the names up, as pandas does 0, 1, 2 and Spark _c0, _c1, _c2."""
    first = re.fullmatch("(_c|_|column_?|)([01])", names[0]) if len(names) > 1 else None
    return bool(first and all(x == f"{first[1]}{n}" for n, x in enumerate(names, int(first[2]))))


def is_column_word(name: str) -> bool:
    """Tell whether this is a common name for a column, such as ``user`` or ``date``."""
    word = normalize(name)
    patterns = (_TIME, _OTHER_WORDS, *(end for ends in _ENDS for end in ends))
    return word in (*ID, *COMMUNITY, *_WEIGHT) or any(p.fullmatch(word) for p in patterns)


def weight_column(names: Sequence[str]) -> int | None:
    if "weight" in names:
        return names.index("weight")
    without_units = [normalize(name.partition("(")[0]) for name in names]  # as in "Weight (kg)"
    return find(without_units, _WEIGHT)


def is_time_name(name: str) -> bool:
    return bool(_TIME.fullmatch(normalize(name)))


def position(wanted: str, names: Sequence[str]) -> int | None:
    """Find a column by its name, in any letter case or punctuation, or by its number from 1."""
    for form in (str, str.casefold, normalize):
        forms = [form(name) for name in names]
        if form(wanted) and form(wanted) in forms:
            return forms.index(form(wanted))
    number = int(wanted) if re.fullmatch("[0-9]{1,9}", wanted) else 0
    return number - 1 if 1 <= number <= len(names) else None


def parts_of(end: End, names: Sequence[str]) -> list[str]:
    """Return the names of an end's columns. ``a+b`` is two, unless one column has that name."""
    whole, parts = str(end), columns_of_end(end)
    if whole.casefold() in map(str.casefold, names):
        return [whole]
    lacks_a_part = any(position(part, names) is None for part in parts)
    is_alike = isinstance(end, str) and lacks_a_part and position(whole, names) is not None
    return [whole] if is_alike else parts


def list_columns(names: Sequence[str]) -> str:
    """Return the sentence in which a refusal lists the columns."""
    if not any(names):
        return f"It has {len(names)} unnamed column{'s' * (len(names) != 1)}."
    return f"It has: {listed(names, 200)}."


def describe(columns: Columns, names: Sequence[str], holds_pairs: bool = False) -> str:
    """Return the text for the log that says which columns were read and which were not."""
    label = [
        quoted_briefly(name, 30) if name else f"column {at + 1}" for at, name in enumerate(names)
    ]
    compound = compound_roles(columns)
    text = ", ".join(
        f"{role.rstrip('0123456789')} = "
        + " + ".join(label[columns[part]] for part in compound.get(role, [role]))
        for role in columns
        if not any(role in parts[:-1] for parts in compound.values())
    )
    unused = [label[at] for at in range(len(names)) if at not in columns.values()]
    if unused:
        text += f"; not used: {', '.join(unused[:5])}{', ...' * (len(unused) > 5)}"
    if "src" in columns and "weight" not in columns and not holds_pairs:
        text += "; no weights" + " (--weight names a column)" * bool(unused)
    return text


def find(normalized: Sequence[str], usual: Sequence[str]) -> int | None:
    """Return the position in ``normalized`` of the first ``usual`` name that is there."""
    return next((normalized.index(name) for name in usual if name in normalized), None)
