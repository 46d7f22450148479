"""What the readers of whole graphs have in common."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from importlib import import_module
from typing import Any

import pyarrow as pa

from commspark.core.columns import numbers, strings
from commspark.errors import InputError, SetupError
from commspark.io.cautions import refuse_unweighted
from commspark.io.formats.kinds import Declared, graph_between
from commspark.io.read_options import ReadOptions
from commspark.io.tables import GraphTables, typed_ids
from commspark.io.tabular.columns import position
from commspark.io.text import listed, shown
from commspark.options import AUTO

Edge = tuple[int, int, Mapping[Any, Any]]
"""The positions of its ends among the vertices, and its attributes."""


def library(name: str, path: str) -> Any:
    try:
        return import_module(name)
    except ImportError:
        raise SetupError(f"{path} needs {name}: pip install 'commspark[formats]'") from None


def pick(names: Sequence[str], what: str, options: ReadOptions, path: str) -> int:
    """Which of a file's networks or sheets to read. ``what`` is also the name of the option."""
    if not names:
        raise InputError(f"{path} holds no {what}. Check the file.")
    wanted = getattr(options, what)
    at = position(wanted, names) if wanted is not None else 0 if len(names) == 1 else None
    if at is None:
        problem = f"holds {len(names)} {what}s" if wanted is None else f"has no {what} {wanted!r}"
        raise InputError(
            f"{path} {problem}. Choose one with --{what}, by its name or its number from 1: "
            f"{listed([name or str(at) for at, name in enumerate(names, 1)])}."
        )
    return at


def labels_or(labels: Sequence[str], numbered: Sequence[str]) -> tuple[Sequence[str], str]:
    """Labels are the ids where every vertex has its own, since writers put the names there."""
    labelled = all(labels) and len(set(labels)) == len(numbered)
    return (labels, "ids are the labels; ") if labelled else (numbered, "ids are the numbers; ")


def graph_of(
    ids: Sequence[str] | pa.Array,
    edges: Sequence[Edge],
    path: str,
    options: ReadOptions,
    declared: Declared,
) -> tuple[GraphTables, str]:
    """A file's graph, and which attribute is its weight."""
    names = list(dict.fromkeys(name for *_, data in edges for name in data))
    name = attribute_for(options.weight, names, path, ("weight", "value")) if edges else None
    if name is None and options.weight is AUTO:
        refuse_unweighted(options, path, names, names)
    values = None if name is None else weights_of([edge[2].get(name) for edge in edges], name, path)
    ids = ids if isinstance(ids, pa.Array) else typed_ids(strings(ids))
    graph = graph_between(ids, [edge[:2] for edge in edges], values, path, options, declared)
    return graph, "no weights" if name is None else f"weight = {name!r}"


def attribute_for(weight: Any, names: Sequence[Any], owner: str, usual: Sequence[str]) -> Any:
    """The edge attribute that holds the weights, in any letter case, or ``None``."""
    if weight is None or weight in names:
        return weight
    for wanted in usual if weight is AUTO else [str(weight)]:
        alike = [name for name in names if str(name).casefold() == wanted.casefold()]
        if alike:
            return wanted if wanted in alike else alike[0]
    if weight is AUTO or weight == "weight":  # networkx's own default, which needs no weights
        return None
    raise InputError(f"{owner} has no edge attribute {weight!r}. It has: {listed(names)}.")


def weights_of(values: Sequence[Any], name: Any, owner: str) -> pa.Array:
    """An edge without the attribute weighs 1, as it does in networkx and Gephi."""
    try:
        return numbers([1.0 if value is None else float(last := value) for value in values], float)
    except (TypeError, ValueError, OverflowError):
        raise InputError(
            f"{owner} has an edge whose {name} is {shown(str(last))}, not a number. Mend it, "
            "or leave the weights out: --unweighted, or weight=None."
        ) from None
