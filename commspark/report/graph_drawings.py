"""The map of the largest communities, and the drawing of a whole graph.

A *point* is a position, held as the complex number x + iy. Lengths on the page are in *pt*, the
typographer's 1/72 of an inch.

The usual spring layouts know nothing of radii, and let a graph's components drift so far apart that
each shrinks to a dot. The layouts here add gravity and keep discs from overlapping.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any
from xml.etree.ElementTree import Element

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from commspark.core.table_protocol import Row
from commspark.report.contents import MAP_COMMUNITIES, Contents, WholeGraph
from commspark.report.figure_style import MUTED, colour, to_svg
from commspark.report.markup import name, number

MAP_SIZE, GRAPH_SIZE = (540, 440), (900, 540)  # in pt
_LINKS_PER_COMMUNITY = 3  # the map draws only this many of each community's strongest links
_MOST_VERTICES_TO_NAME = 120  # a larger graph names only one member of each large community
_CHARACTER_WIDTH = 0.6  # as a share of the font size

_GOLDEN_ANGLE = np.pi * (3 - np.sqrt(5))
_ROWS_IN_CACHE = 32


def community_map(contents: Contents) -> Element:
    """Draw the largest communities as discs, with lines for their strongest links."""
    communities = contents.communities[:MAP_COMMUNITIES]
    sizes = np.array([row["size"] for row in communities])
    ends, weights = _edge_arrays(contents.links, [row["community"] for row in communities])
    strong = _among_strongest(ends, weights, len(sizes))
    ends, weights = ends[:, strong], weights[strong]

    radii = np.maximum(0.3 * np.sqrt(sizes / sizes.mean()), 0.1)
    points = settle(spiral(len(sizes)), ends, 0.8 * np.sqrt(weights), _aspect(MAP_SIZE), 300)
    points = separate(points * _spreading_factor(points), 1.2 * radii + 0.1)
    figure, axes = _canvas(MAP_SIZE)
    points, scale = _fit(points, radii, MAP_SIZE, most=200)
    radii = radii * scale

    segments = np.stack([points.real[ends.T], points.imag[ends.T]], axis=-1)
    widths = 0.6 + 7 * weights
    axes.add_collection(
        LineCollection(list(segments), lw=widths, color=MUTED, alpha=0.35, zorder=1)
    )
    _discs(axes, points, radii, range(len(sizes)), len(sizes))
    tooltips = []
    for row, point, radius in zip(communities, points, radii):
        label, members = row["community"], contents.members[row["community"]]
        _label_disc(axes, point, radius, label, members[0])
        best = ", ".join(map(name, members))
        tooltips.append(f"Community {name(label)}: {number(row['size'])} vertices\n{best}")
    return to_svg(figure, "map", "Map of the largest communities", tooltips)


def whole_graph(contents: Contents, graph: WholeGraph) -> Element:
    """Draw every vertex and edge, coloured by community."""
    ids = [row["id"] for row in graph.membership]
    ranks = {row["community"]: rank for rank, row in enumerate(contents.communities)}
    rank = np.array([ranks.setdefault(row["community"], len(ranks)) for row in graph.membership])
    ends, _ = _edge_arrays(graph.edges, ids)
    inner = rank[ends[0]] == rank[ends[1]]
    degree = np.bincount(ends.ravel(), minlength=len(ids))

    points = _place_vertices(rank, ends, inner, degree)
    radii = 0.1 + 0.16 * np.sqrt(degree / max(degree.max(), 1))
    if len(ids) <= _MOST_VERTICES_TO_NAME:
        points = separate(points, radii + 0.17)
    figure, axes = _canvas(GRAPH_SIZE)
    points, scale = _fit(points, radii + 0.3, GRAPH_SIZE, most=70)
    radii = np.maximum(radii * scale, 2)

    width = float(np.clip(25 / np.sqrt(len(inner) + 1), 0.25, 1.2))
    _lines(axes, points[ends[:, ~inner]], color="#b3bcc7", lw=width, alpha=0.5)
    for shade in dict.fromkeys(map(colour, range(len(ranks)))):
        alike = np.array([colour(r) == shade for r in rank])[ends[0]]
        _lines(axes, points[ends[:, inner & alike]], color=shade, lw=width, alpha=0.6)
    _discs(axes, points, radii, rank, len(contents.communities))

    leaders = {members[0] for members in list(contents.members.values())[:12]}
    for vertex, point, radius in zip(ids, points, radii):
        if len(ids) <= _MOST_VERTICES_TO_NAME or vertex in leaders:
            text = name(vertex, 18)
            inside = len(text) * _CHARACTER_WIDTH * 8 < 2 * radius
            y = point.imag if inside else point.imag - radius - 5
            axes.text(point.real, y, text, size=8, ha="center", va="center_baseline")
    tooltips = [f"{name(v['id'])}\nCommunity {name(v['community'], 20)}" for v in graph.membership]
    return to_svg(figure, "graph", "The whole graph, coloured by community", tooltips)


def _place_vertices(
    rank: np.ndarray, ends: np.ndarray, inner: np.ndarray, degree: np.ndarray
) -> np.ndarray:
    """Lay out the vertices. Each community starts as a disc, and its inner edges pull harder."""
    sizes = np.bincount(rank)
    points = np.zeros(len(rank), complex)
    turns = np.exp(2.4j * np.arange(len(sizes)))  # 2.4 is about the golden angle, as in ``spiral``
    centres = np.sqrt((np.cumsum(sizes) - sizes / 2) / np.pi) * turns
    for community, size in enumerate(sizes):
        points[rank == community] = centres[community] + 0.5 * spiral(size)
    pull = np.where(inner, 9.0, 1.5) / np.sqrt(degree[ends[0]] * degree[ends[1]])
    steps = 300 if len(rank) < 500 else 80
    points = settle(points, ends, pull, _aspect(GRAPH_SIZE), steps)
    return points * _spreading_factor(points)


def _edge_arrays(edges: list[Row], vertices: Sequence[Any]) -> tuple[np.ndarray, np.ndarray]:
    """Return the positive edges that are not loops, sorted: their ends, and weights scaled to 1."""
    index = {vertex: position for position, vertex in enumerate(vertices)}
    rows = sorted(
        (*sorted((index[edge["src"]], index[edge["dst"]])), edge["weight"])
        for edge in edges
        if edge["src"] != edge["dst"] and edge["weight"] > 0
    )
    table = np.array(rows).reshape(-1, 3)
    return table[:, :2].T.astype(int), table[:, 2] / table[:, 2].max(initial=0)


def _among_strongest(ends: np.ndarray, weights: np.ndarray, count: int) -> np.ndarray:
    """Flag the few strongest links of each community. With all links, the map is a grey ball."""
    strong = np.zeros(len(weights), bool)
    for community in range(count):
        own = np.flatnonzero((ends == community).any(axis=0))
        strong[own[np.argsort(-weights[own], kind="stable")[:_LINKS_PER_COMMUNITY]]] = True
    return strong


def _aspect(size: tuple[int, int]) -> float:
    return size[0] / size[1]


def _spreading_factor(points: np.ndarray) -> float:
    """Return the factor, from 1 to 2, that gives each point a unit of area after springs pulled."""
    area = 4 * np.pi * points.real.std() * points.imag.std()
    return float(np.clip(np.sqrt(len(points) / (area + 1e-9)), 1, 2))


def _canvas(size: tuple[int, int]) -> tuple[Figure, Axes]:
    """Return a figure whose unit is the pt, with the origin at its centre."""
    width, height = size
    figure = Figure((width / 72, height / 72))
    axes = figure.add_axes((0, 0, 1, 1))
    axes.set(xlim=(-width / 2, width / 2), ylim=(-height / 2, height / 2))
    axes.set_axis_off()
    return figure, axes


def _fit(
    points: np.ndarray, radii: np.ndarray, size: tuple[int, int], most: float
) -> tuple[np.ndarray, float]:
    """Centre discs on the canvas and enlarge them to fill it, by a factor of at most ``most``."""
    xy = np.stack([points.real, points.imag])
    low, high = (xy - radii).min(axis=1), (xy + radii).max(axis=1)
    scale = min(most, *((np.array(size) - 16) / (high - low)))
    return (points - complex(*(low + high) / 2)) * scale, scale


def _lines(axes: Axes, ends: np.ndarray, **style: Any) -> None:
    """Draw all the lines as one path, which takes far fewer bytes than a path for each."""
    path = np.vstack([ends, np.full(ends.shape[1], complex(np.nan, np.nan))]).T.ravel()
    axes.plot(path.real, path.imag, zorder=1, **style)


def _discs(axes: Axes, points: np.ndarray, radii: np.ndarray, ranks: Any, listed: int) -> None:
    """Draw discs. Each links to its community's row, if its rank is below ``listed``."""
    colours = [colour(rank) for rank in ranks]
    discs = axes.scatter(points.real, points.imag, (2 * radii) ** 2, colours, ec="white", lw=0.7)
    urls = [f"#rank-{rank}" if rank < listed else "#communities" for rank in ranks]
    discs.set(urls=[*urls, None], zorder=2)  # older matplotlibs drop a URL that is the only one


def _label_disc(axes: Axes, point: complex, radius: float, label: Any, member: Any) -> None:
    """Write a community's label, and under it its best-connected member, as far as they fit."""

    def write(value: Any, size: float, rise: float, **style: Any) -> None:
        room = int(1.9 * radius / (size * _CHARACTER_WIDTH))
        # Part of a number would pass for another number.
        if room >= len(str(value)) or (room >= 6 and isinstance(value, str)):
            x, y = point.real, point.imag + rise
            axes.text(
                x, y, name(value, room), size=size, ha="center", va="center_baseline", **style
            )

    size = float(np.clip(radius * 0.55, 7, 13))
    shows_member = isinstance(member, str) and radius >= 20
    write(label, size if len(str(label)) < 5 else 7, 6 if shows_member else 0, weight="bold")
    if shows_member:
        write(member, float(np.clip(2.6 * radius / max(len(member), 1), 7, 10)), -8)


def spiral(count: int) -> np.ndarray:
    """Return points spread evenly from the centre outwards, with a unit of area for each."""
    index = np.arange(count)
    return np.sqrt((index + 0.5) / np.pi) * np.exp(1j * _GOLDEN_ANGLE * index)


def settle(
    points: np.ndarray, ends: np.ndarray, pull: np.ndarray, aspect: float, steps: int
) -> np.ndarray:
    """Lay points out by Fruchterman and Reingold's method, with springs of strength ``pull``.

    Gravity balances the repulsion at about a unit of area a point, in an ellipse of that aspect.
    """
    points = points.astype(np.complex64)
    src, dst = ends
    for reach in np.geomspace(0.1 * np.sqrt(len(points)) + 0.3, 0.02, steps):
        force = _repulsion(points)
        force -= 2 * np.pi * (points.real + 1j * aspect * points.imag) / (1 + aspect)
        spring = (points[dst] - points[src]) * pull
        np.add.at(force, src, spring)
        np.add.at(force, dst, -spring)
        points += force * np.minimum(0.1, reach / (np.abs(force) + 1e-9))
    return points.astype(np.complex128)


def _repulsion(points: np.ndarray) -> np.ndarray:
    x, y = points.real.copy(), points.imag.copy()
    force = np.empty_like(points)
    for first in range(0, len(points), _ROWS_IN_CACHE):
        rows = slice(first, first + _ROWS_IN_CACHE)
        dx, dy = x[rows, None] - x, y[rows, None] - y
        push = 1 / (dx * dx + dy * dy + np.float32(1e-4))
        force[rows] = np.einsum("ij,ij->i", dx, push) + 1j * np.einsum("ij,ij->i", dy, push)
    return force


def separate(points: np.ndarray, radii: np.ndarray) -> np.ndarray:
    """Push discs apart until none overlap."""
    wanted = radii[:, None] + radii
    np.fill_diagonal(wanted, 0)
    for _ in range(500):
        apart = points[:, None] - points
        overlap = np.maximum(wanted - np.abs(apart), 0)
        if overlap.max() < 1e-3:
            break
        points = points + 0.4 * (overlap * apart / (np.abs(apart) + 1e-9)).sum(axis=1)
    return points
