"""The networkx backend: ``louvain_communities`` and ``leiden_communities`` on commspark.

networkx calls it when it is given ``backend="commspark"``. Arguments are bound to the signature of
the networkx that is installed, so its defaults apply. An argument that cannot be honoured is
declined, and networkx then says so.
"""

from __future__ import annotations

import inspect
from collections.abc import Mapping
from typing import Any

import networkx as nx
import numpy as np

from commspark.api import detect
from commspark.core.columns import table_of, to_numpy

_HONOURED = (
    "G",
    "weight",
    "resolution",
    "max_level",
    "seed",
    "metric",
    "backend",
    "backend_kwargs",
)


def convert_from_nx(graph: Any, *_: Any, **__: Any) -> Any:
    """Return the graph unconverted, since each call reads it anew."""
    return graph


def convert_to_nx(result: Any, **_: Any) -> Any:
    return result


def can_run(name: str, args: Any, kwargs: Mapping[str, Any]) -> bool | str:
    """Return True, or the reason why commspark cannot honour these arguments."""
    try:
        _arguments(name, args, kwargs)
    except NotImplementedError as reason:
        return str(reason)
    return True


def louvain_communities(*args: Any, **kwargs: Any) -> list[set[Any]]:
    return _communities(_arguments("louvain_communities", args, kwargs))


def leiden_communities(*args: Any, **kwargs: Any) -> list[set[Any]]:
    return _communities(_arguments("leiden_communities", args, kwargs))


def _arguments(name: str, args: Any, kwargs: Mapping[str, Any]) -> dict[str, Any]:
    """Return the call's arguments by name. Raise ``NotImplementedError`` for an unsupported one."""
    signature = inspect.signature(getattr(nx.community, name))
    bound = signature.bind(*args, **kwargs)
    bound.apply_defaults()
    given = {"metric": "modularity", "max_level": None, **bound.arguments}
    for key, value in {**given, **given.get("backend_kwargs", {})}.items():
        default = getattr(signature.parameters.get(key), "default", None)
        # The search goes on while anything is gained, which meets any smaller threshold too.
        if key not in _HONOURED and not (
            value <= default if key == "threshold" else value == default
        ):
            raise NotImplementedError(f"commspark has nothing like {key}")
    if given["metric"] not in ("modularity", "cpm"):
        raise NotImplementedError(f"commspark has no metric {given['metric']!r}")
    if callable(given["weight"]) or given["resolution"] < 0:
        raise NotImplementedError(
            "commspark takes no function as weight, nor a negative resolution"
        )
    return given


def _communities(given: Mapping[str, Any]) -> list[set[Any]]:
    graph, name, depth = given["G"], given["weight"], given["max_level"]
    if depth is not None and depth <= 0:
        raise ValueError("max_level argument must be a positive integer or None")
    # networkx has cached the graph as its own conversion, and would warn that it may be stale.
    (getattr(graph, "__networkx_cache__", None) or {}).get("backends", {}).pop("commspark", None)
    nodes = list(graph)
    position_of = {node: position for position, node in enumerate(nodes)}
    rows = [
        (position_of[u], position_of[v], 1 if name is None else d.get(name, 1))
        for u, v, d in graph.edges(data=True)
    ]
    src, dst, weight = np.array(rows, np.float64).reshape(-1, 3).T
    options = {"resolution": given["resolution"], "directed": graph.is_directed()}
    if given["metric"] == "cpm":  # with directions, each pair of vertices counts both ways
        resolution = given["resolution"] * (1 + graph.is_directed())
        options = {"objective": "cpm", "resolution": resolution, "signed": bool((weight < 0).any())}
    elif (weight < 0).any():
        raise NotImplementedError("commspark takes no negative weight under modularity")
    result = detect(
        table_of(src=src.astype(np.int64), dst=dst.astype(np.int64), weight=weight),
        vertices=table_of(id=np.arange(len(nodes))),
        seed=nx.utils.create_py_random_state(given["seed"]).randrange(2**31),
        hierarchy=depth is not None,
        progress=False,
        **options,
    )
    table = result._arrow("hierarchy" if depth else "membership")
    labels = to_numpy(table.column(min(depth or 1, table.num_columns - 1)))
    communities: list[set[Any]] = [set() for _ in range(labels.max(initial=-1) + 1)]
    for node, label in zip(nodes, labels.tolist()):
        communities[label].add(node)
    return communities
