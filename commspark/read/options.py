"""The options that say how a table is read, and the location that it is read from.

The command builds flags from these options, so this module imports nothing heavy.
"""

from __future__ import annotations

import codecs
import difflib
import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from typing import Any, Union

from commspark.errors import InputError
from commspark.options import AUTO, KINDS, Options, Spec

FORMATS = (
    *("csv", "jsonl", "parquet", "orc", "matrix", "json"),
    *("konect", "mtx", "metis", "pajek", "gml", "graphml", "gexf"),
)
WHITESPACE = " "
"""The delimiter that stands for any run of spaces and tabs."""
DELIMITERS = {"tab": "\t", "semicolon": ";", "comma": ",", "pipe": "|", "space": WHITESPACE}
_YES_NO = ("yes", "no")

End = Union[str, tuple[Any, ...]]
"""The user's name for one end of an edge: a column, several as in ``source+id``, or a tuple."""


def _flag(kind: type, help: str, **limits: Any) -> Any:
    return field(default=None, metadata={"spec": Spec(kind, help, **limits)})


@dataclass(frozen=True)
class ReadOptions:
    """The checked options for reading one table. Build them with :meth:`from_keywords`.

    An option that is ``None`` is worked out from the file.
    """

    src: End | None = None
    dst: End | None = None
    weight: Any = AUTO
    format: str | None = _flag(str, "the input's format; csv is any table as text", choices=FORMATS)
    sheet: str | None = _flag(str, "which of a workbook's sheets, by name or by number from 1")
    network: str | None = _flag(str, "which of a file's networks, by name or by number from 1")
    delimiter: str | None = _flag(str, f"one character, or one of: {', '.join(DELIMITERS)}")
    header: str | None = _flag(str, "whether the first row names the columns", choices=_YES_NO)
    skip_rows: int | None = _flag(int, "the number of lines above the table", low=0)
    comments: str | None = _flag(
        str, "whether lines that start with # or a percent sign are comments", choices=_YES_NO
    )
    decimal: str | None = _flag(str, "the weights' decimal mark", choices=("point", "comma"))
    encoding: str | None = _flag(str, "the text's encoding (default: Unicode, else cp1252)")
    # The kind of graph, copied from the job's ``Options``.
    directed: bool = False
    bipartite: bool = False
    by: tuple[str, ...] = ()
    # These are set only for a table other than the edges.
    values: tuple[str, ...] = ()
    """The distinct columns of the vertices that ``one_per`` and ``agree_on`` name."""
    holds_pairs: bool = False
    """Whether the rows are those of ``must_link`` or ``cannot_link``, rather than edges."""
    ends_of_edges: tuple[End, ...] = ()
    """The ``src`` and ``dst`` that the user named for the edges. Empty unless both were named."""
    # What the job's ``Options`` require of each row.
    skip_empty_ids: bool = False
    needs_weights: str | None = None
    """The option that makes no sense without weights: ``signed`` or ``threshold``."""
    threshold: float | None = None
    warns: bool = True
    """False while a file is only measured, so that each warning is given once, when it is read."""

    @classmethod
    def from_keywords(cls, keywords: Mapping[str, Any]) -> ReadOptions:
        """Check what a user gave. ``None`` means the default, except for ``weight``."""
        known = dict.fromkeys(("src", "dst", "weight"))
        known |= {name: flag.metadata["spec"] for name, flag in READING_FLAGS.items()}
        given: dict[str, Any] = {}
        for name, value in keywords.items():
            if name not in known:
                close = difflib.get_close_matches(str(name), known)
                cure = f"Did you mean {close[0]}?" if close else f"Use one of: {', '.join(known)}."
                raise InputError(f"There is no reading option {name!r}. {cure}")
            if value is None or value is AUTO:
                given[name] = value
            else:
                given[name] = _checked(name, value, known[name])
        return cls(**given)

    def for_kind(self, options: Options | ReadOptions) -> ReadOptions:
        """Return a copy with the ``directed``, ``bipartite`` and ``by`` of ``options``."""
        return replace(self, **{name: getattr(options, name) for name in KINDS})

    def for_rows(self, job: Mapping[str, Any]) -> ReadOptions:
        """Return a copy that has what a job with these keywords requires of each edge."""
        signed, threshold = "signed" if job.get("signed") else None, job.get("threshold")
        return replace(
            self,
            skip_empty_ids=bool(job.get("skip_empty_ids")),
            needs_weights=signed if threshold is None else "threshold",
            threshold=threshold,
        )

    def with_identifying_columns(self, names: Sequence[str]) -> ReadOptions:
        """Return a copy for a table that has these columns too: ``side`` and those of ``by``."""
        return replace(self, bipartite="side" in names, by=tuple(x for x in names if x != "side"))

    def for_another_table(self) -> ReadOptions:
        """Return the options for a table that is given with the edges, such as the vertices."""
        ends = (self.src, self.dst) if self.src and self.dst else self.ends_of_edges
        other = ReadOptions(encoding=self.encoding, ends_of_edges=ends)
        return other.with_identifying_columns(self.identifying_columns)

    def for_values(self, options: Options) -> ReadOptions:
        """Return a copy that also reads the columns which ``one_per`` and ``agree_on`` name."""
        return replace(self, values=tuple(dict.fromkeys(options.rule_columns)))

    def for_pairs(self) -> ReadOptions:
        """Return a copy for a rule's pairs. A row with an empty end is read, and refused later."""
        return replace(self, weight=None, holds_pairs=True, skip_empty_ids=True)

    @property
    def names_of_ends(self) -> list[str]:
        """The column names that ``src`` and ``dst`` may mean: ``a+b`` itself, ``a`` and ``b``."""
        ends = [end for end in (self.src, self.dst) if end]
        return list(dict.fromkeys(x for end in ends for x in (str(end), *columns_of_end(end))))

    @property
    def in_folders(self) -> tuple[str, ...]:
        """The columns that may be in the names of folders, as in ``day=2024-05-01/``."""
        id_prefixes = [
            name for end in (self.src, self.dst) if end for name in columns_of_end(end)[:-1]
        ]
        return tuple(dict.fromkeys((*self.by, *self.values, *id_prefixes)))

    @property
    def identifying_columns(self) -> tuple[str, ...]:
        """The columns that identify a vertex besides its id: ``side`` and those of ``by``."""
        return ("side",) * self.bipartite + self.by


READING_FLAGS = {option.name: option for option in fields(ReadOptions) if "spec" in option.metadata}
"""The options that apply only to files, such as ``delimiter``. Each is also a flag."""


def columns_of_end(end: End) -> list[str]:
    """Return the columns that an end lists, such as ``a`` and ``b`` for ``a+b``.

    The caller must first see whether the table has one column that is really named ``a+b``.
    """
    if not isinstance(end, str):
        return list(map(str, end))
    return end.split("+") if all(end.split("+")) else [end]


def _checked(name: str, value: Any, spec: Spec | None) -> Any:
    if name in ("src", "dst") and isinstance(value, Iterable) and not isinstance(value, str):
        if isinstance(value, (set, frozenset)) or not (parts := tuple(value)):
            raise InputError(f"{name} is {value!r}. It must name a column, or list several.")
        return parts
    if spec is None or name in ("sheet", "network"):  # a name, or a number
        return str(value)
    if spec.choices:
        if isinstance(value, bool):
            value = "yes" if value else "no"
        wanted, valid = "one of " + ", ".join(spec.choices), value in spec.choices
    elif name == "skip_rows":
        wanted, valid = "a whole number from 0", type(value) is int and value >= 0
    elif name == "delimiter":
        value = {**DELIMITERS, "\\t": "\t"}.get(str(value), str(value))
        wanted = f"a punctuation mark, or one of {', '.join(DELIMITERS)}"
        valid = len(value) == 1 and value.isascii() and not value.isalnum()
        valid = valid and value not in '"\r\n\0'
    else:
        wanted, valid = "an encoding such as utf-8, utf-16 or cp1251", is_encoding(value)
    if not valid:
        raise InputError(f"{name} is {value!r}. It must be {wanted}.")
    return value


def is_encoding(name: Any) -> bool:
    """Tell whether this names a text encoding. Python also has other codecs, such as ``zlib``."""
    try:
        "a".encode(name)
        return codecs.lookup(name).name not in ("idna", "punycode")
    except (LookupError, TypeError, ValueError):
        return False


@dataclass(frozen=True)
class Location:
    """A file, folder or URI, or a table in Spark's catalogue."""

    name: str
    is_table: bool = False

    @classmethod
    def of(cls, value: Any) -> Location:
        return value if isinstance(value, Location) else cls(os.fspath(value))

    def __str__(self) -> str:
        return f"the table {self.name}" if self.is_table else self.name
