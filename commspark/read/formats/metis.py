"""Reads METIS: a line of counts, then each vertex's neighbours on a line of its own."""

from __future__ import annotations

import re

import numpy as np

from commspark.core.columns import table_of
from commspark.core.source import GraphTables
from commspark.errors import InputError, quoted_briefly
from commspark.read.formats import whole_graphs
from commspark.read.options import ReadOptions

_COUNTS = re.compile(rb"\s*(\d{1,15})\s+(\d{1,15})(?:\s+([01]{1,3})(?:\s+(\d{1,4}))?)?\s*")


def read(text: bytes, path: str, options: ReadOptions) -> tuple[GraphTables, str]:
    whole_graphs.check(path, options, directed=False, two_sided=False)
    lines = [
        (number, line)
        for number, line in enumerate(text.split(b"\n")[:-1], 1)
        if not line.lstrip().startswith(b"%")
    ]
    top = next((at for at, (_, line) in enumerate(lines) if line.strip()), None)
    counts = None if top is None else _COUNTS.fullmatch(lines[top][1])
    if top is None or counts is None:
        raise _fault(path, "does not start with the numbers of vertices and edges")
    n, m = int(counts[1]), int(counts[2])
    has_size, has_vertex_weights, weighted = (
        d == "1" for d in (counts[3] or b"").decode().zfill(3)
    )
    leading = has_size + has_vertex_weights * int(counts[4] or 1)
    lines = lines[top + 1 :]
    # Editors trim empty lines at the end, and the edges are counted below.
    if any(line.strip() for _, line in lines[n:]) or n > len(lines) + len(text):
        raise _fault(path, f"declares {n:,} vertices but has {len(lines):,} lines for them")

    rows = [_row(line, leading, weighted, n, f"{path}, line {at}") for at, line in lines[:n]]
    values = np.concatenate([np.empty(0), *rows])
    degrees = np.array([len(row) // (1 + weighted) for row in rows], np.int64)
    src = np.repeat(np.arange(1, len(rows) + 1, dtype=np.int64), degrees)
    dst = values[:: 1 + weighted].astype(np.int64)
    weights = values[1::2] if weighted else np.ones(len(dst))
    _check_both_ends(src, dst, weights, path)
    once = src <= dst
    if m not in (once.sum(), len(src) // 2, len(src)):  # writers count in all three ways
        raise _fault(path, f"declares {m:,} edges but has {once.sum():,}")
    weighted = weighted and options.weight is not None
    weight = weights[once] if weighted else None
    edges = table_of(src=src[once], dst=dst[once], weight=weight)
    how = "vertices are numbered from 1; " + ("weighted" if weighted else "no weights")
    return GraphTables(edges, table_of(id=np.arange(1, n + 1, dtype=np.int64))), how


def _row(line: bytes, leading: int, weighted: bool, n: int, where: str) -> np.ndarray:
    """Return a vertex's neighbours and any weights, past the ``leading`` fields about itself."""
    fields = line.split()[leading:]
    ends = fields[:: 1 + weighted]
    try:
        if len(fields) % (1 + weighted) == 0 and all(1 <= int(end) <= n for end in ends):
            return np.array(list(map(float, fields)))
    except ValueError:
        pass
    wanted = f"neighbours from 1 to {n:,}" + ", each with a weight" * weighted
    raise _fault(f"{where}:", f"{quoted_briefly(line.decode())} is not a list of {wanted}")


def _check_both_ends(src: np.ndarray, dst: np.ndarray, weights: np.ndarray, path: str) -> None:
    """Raise unless both ends list each edge alike, since only the lower end's copy is kept."""
    forth, back = np.lexsort((weights, dst, src)), np.lexsort((weights, src, dst))
    differs = (src[forth] != dst[back]) | (dst[forth] != src[back])
    differs |= (weights[forth] != weights[back]) & ~np.isnan(weights[forth])
    if differs.any():
        at = differs.argmax()
        pair = min((src[forth[at]], dst[forth[at]]), (dst[back[at]], src[back[at]]))
        raise _fault(path, f"does not list the edge {pair[0]}-{pair[1]} alike from both ends")


def _fault(where: str, what: str) -> InputError:
    return InputError(
        f"{where} {what}, so it is truncated or not METIS. For an edge list, pass --format csv."
    )
