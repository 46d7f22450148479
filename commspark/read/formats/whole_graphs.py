"""What the readers of whole graphs share, for files such as GraphML and objects such as networkx's.

That includes checking what a graph declares of its directions and sides against the kind that the
user asked for. ``owner`` names the file or the object in messages.
"""

from __future__ import annotations

import logging
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from commspark.core.columns import number_array, string_array, table_of
from commspark.core.ids.parsing import typed_ids
from commspark.core.ids.sides import union_with_sides
from commspark.core.source import GraphTables
from commspark.errors import InputError, listed, quoted_briefly
from commspark.options import AUTO
from commspark.read.columns.likely_mistakes import BIPARTITE, refuse_unweighted
from commspark.read.columns.names import position
from commspark.read.options import ReadOptions

DIRECTED = "directed=True (--directed)"
_SIDES = {"0": False, "0.0": False, "false": False, "1": True, "1.0": True, "true": True}

Edge = tuple[int, int, Mapping[Any, Any]]
"""An edge: the positions of its ends among the vertices, and its attributes."""

log = logging.getLogger("commspark")


class Declared(NamedTuple):
    """What a graph says of its own directions and sides."""

    arcs: bool | None | Sequence[bool | None] = None
    """Whether the edges have a direction, for all or for each. ``None`` leaves it to the user."""
    sides: Sequence[bool] | None = None
    """Whether each vertex is of the second side."""


def sides_of(vertices: Iterable[Mapping[Any, Any]]) -> list[bool] | None:
    """Return each vertex's side from networkx's or igraph's attribute, if all vertices have it."""
    sides = []
    for attributes in vertices:
        side = _SIDES.get(str(attributes.get("bipartite", attributes.get("type"))).strip().lower())
        if side is None:
            return None
        sides.append(side)
    return sides


def refuse_by(owner: str, options: ReadOptions) -> None:
    """Raise if the user passed ``by``, for which a whole graph has no columns."""
    if options.by:
        raise InputError(
            f"{owner} is one graph, and has no columns for by= (--by). Leave that out, or give "
            "the edges as a table."
        )


def check(owner: str, options: ReadOptions, directed: bool | None, two_sided: bool) -> None:
    """Raise if the options need directions or sides that the graph lacks. Warn of unused ones."""
    if options.directed and directed is False:
        raise InputError(f"{owner} is undirected. Leave out {DIRECTED}.")
    if options.bipartite and not two_sided:
        raise InputError(
            f"{owner} does not give every vertex a side, as a two-mode file does, or an attribute "
            f"'bipartite' or 'type' of 0 or 1. Add that, or leave out {BIPARTITE}."
        )
    if directed and not (options.directed or options.bipartite):
        log.warning("%s has directions, which are ignored. %s uses them.", owner, DIRECTED)
    if two_sided and not options.bipartite:
        log.warning(
            "%s has two sides, which are taken as one. %s keeps them apart.", owner, BIPARTITE
        )


def graph_from_positions(
    ids: pa.Array,
    pairs: Any,
    weights: pa.Array | None,
    owner: str,
    options: ReadOptions,
    declared: Declared,
) -> GraphTables:
    ends = np.asarray(pairs, np.int64).reshape(-1, 2)
    arcs = declared.arcs if isinstance(declared.arcs, Sequence) else [declared.arcs]
    directed = True if True in arcs else None if None in arcs or not arcs else False
    sides = None if declared.sides is None else np.array(declared.sides, bool)
    inside = np.empty(0, bool) if sides is None else sides[ends[:, 0]] == sides[ends[:, 1]]
    crosses = sides is not None and (options.bipartite or (len(ends) > 0 and not inside.any()))
    check(owner, options, directed, crosses)
    vertices = table_of(id=ids)
    if options.bipartite and sides is not None:
        if inside.any():
            one, other = (ids[int(at)].as_py() for at in ends[inside.argmax()])
            raise InputError(
                f"{owner} has an edge inside one side, between {one!r} and {other!r}. Remove such "
                f"edges, or leave out {BIPARTITE}."
            )
        ends = np.where(sides[ends[:, :1]], ends[:, ::-1], ends)
        vertices = union_with_sides(
            *(vertices.take(number_array(np.flatnonzero(x))) for x in (~sides, sides))
        )
    elif options.directed and False in arcs:
        back = np.flatnonzero(np.array([arc is False for arc in arcs]) & (ends[:, 0] != ends[:, 1]))
        ends = np.concatenate([ends, ends[back, ::-1]])
        if weights is not None:
            weights = pa.concat_arrays([weights, weights.take(number_array(back))])
    src, dst = (ids.take(number_array(ends[:, side])) for side in (0, 1))
    return GraphTables(table_of(src=src, dst=dst, weight=weights), vertices)


def pick(names: Sequence[str], what: str, options: ReadOptions, path: str) -> int:
    """Return the index of the chosen network or sheet. ``what`` is also the option's name."""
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


def labels_or_numbers(labels: Sequence[str], numbered: Sequence[str]) -> tuple[Sequence[str], str]:
    """Return the ids of the vertices, and a phrase for the log that says which they are.

    The labels are the ids if every vertex has its own, since writers put the names there.
    """
    labelled = all(labels) and len(set(labels)) == len(numbered)
    return (labels, "ids are the labels; ") if labelled else (numbered, "ids are the numbers; ")


def graph_of(
    ids: Sequence[str] | pa.Array,
    edges: Sequence[Edge],
    path: str,
    options: ReadOptions,
    declared: Declared,
) -> tuple[GraphTables, str]:
    """Return a file's graph, and a phrase for the log about which attribute is its weight."""
    names = list(dict.fromkeys(name for *_, data in edges for name in data))
    name = attribute_for(options.weight, names, path, ("weight", "value")) if edges else None
    if name is None and options.weight is AUTO:
        refuse_unweighted(options, path, names, names)
    values = None if name is None else weights_of([edge[2].get(name) for edge in edges], name, path)
    ids = ids if isinstance(ids, pa.Array) else typed_ids(string_array(ids))
    graph = graph_from_positions(ids, [edge[:2] for edge in edges], values, path, options, declared)
    return graph, "no weights" if name is None else f"weight = {name!r}"


def attribute_for(weight: Any, names: Sequence[Any], owner: str, usual: Sequence[str]) -> Any:
    """Return the edge attribute that holds the weights, in any letter case, or ``None``."""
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
    """Return the values as floats. A missing one is 1, as it is in networkx and Gephi."""
    try:
        return number_array(
            [1.0 if value is None else float(last := value) for value in values], float
        )
    except (TypeError, ValueError, OverflowError):
        raise InputError(
            f"{owner} has an edge whose {name} is {quoted_briefly(str(last))}, not a number. Mend "
            "it, or leave the weights out: --unweighted, or weight=None."
        ) from None
