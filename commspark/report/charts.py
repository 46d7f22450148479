"""The charts of sizes, of levels and of a scan, and the evidence in plain words.

A *level* is one of the ever smaller graphs that a search works on, and a row of the summary's
``levels``. A *scan* is the table of ``commspark.scan``, with a row for each resolution. The
*evidence* says how much more briefly the graph can be described with its communities, in nats for
each edge (see ``core.evidence``).
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any
from xml.etree.ElementTree import Element

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import FuncFormatter, MaxNLocator, PercentFormatter

from commspark.core.evidence import SUSPECT_RESOLUTION, WEAK_EVIDENCE
from commspark.core.table_protocol import Row
from commspark.errors import InputError
from commspark.report.contents import MAP_COMMUNITIES, Contents
from commspark.report.figure_style import BLUE, INK, MUTED, ORANGE, colour, to_svg
from commspark.report.markup import name, number

AXIS_CHARACTERS = 48
HISTORY_POINTS = 400

_PLOTTED = {
    "evidence": "Evidence, in nats for each edge",
    "communities": "Communities",
    "stability": "Agreement with the next lower resolution",
}


def sizes(contents: Contents) -> Element:
    """Chart the sizes of the largest communities, and the distribution of all sizes."""
    figure = Figure((4.6, 6.1), layout="constrained")
    ranked, binned = figure.subplots(2, 1, gridspec_kw={"hspace": 0.08})

    largest = contents.communities[:MAP_COMMUNITIES]
    ranks = range(len(largest))
    ranked.bar(ranks, [row["size"] for row in largest], color=list(map(colour, ranks)))
    ranked.set(title="Vertices in the largest communities", xlabel="community")
    labels = [name(row["community"], 20) for row in largest]
    step = 1 + len(labels) * (2 + max(map(len, labels))) // AXIS_CHARACTERS
    ranked.set_xticks(ranks[::step], labels[::step])
    ranked.yaxis.set_major_locator(MaxNLocator(5, integer=True, steps=[1, 2, 5, 10]))
    ranked.yaxis.set_major_formatter(FuncFormatter(lambda value, _: number(value)))

    # ``size_bins[b]`` counts the communities of 2**b to 2**(b+1) - 1 vertices, and their vertices.
    bins = np.arange(min(contents.size_bins), max(contents.size_bins) + 1)
    counts = np.array([contents.size_bins.get(b, (0, 0)) for b in bins.tolist()])
    shares = counts / counts.sum(axis=0)
    binned.bar(bins + 0.29, shares[:, 0], 0.4, color=MUTED, label="of communities")
    binned.bar(bins + 0.71, shares[:, 1], 0.4, color=BLUE, label="of vertices")
    bounds = range(bins[0], bins[-1] + 2, 1 + len(bins) // 8)
    binned.set_xticks(bounds, [number(2**b) if b < 17 else f"{2**b:.1e}" for b in bounds])
    binned.set(title="Share at each size", xlabel="vertices in the community")
    binned.set(xlim=(bins[0] - 0.1, bins[-1] + 1.1), ylim=(0, shares.max() * 1.2))
    binned.set_yticks([tick for tick in binned.get_yticks() if tick <= 1.001])
    binned.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    binned.legend(loc="upper right", ncols=2, borderaxespad=0)
    return to_svg(figure, "sizes", "The distribution of community sizes")


def levels(rows: list[Row]) -> Element:
    """Chart each level's modularity and seconds, and the search's history if it has one."""
    figure = Figure((12.5, 2.7), layout="constrained")
    history = next((row["history"] for row in rows[::-1] if len(row.get("history", [])) > 1), None)
    quality, time, *search = figure.subplots(1, 3 if history else 2, gridspec_kw={"wspace": 0.06})
    if history:
        _history(search[0], history)
    order = np.arange(len(rows)) + 1
    modularity, seconds = (
        np.array([row.get(key) for row in rows], float) for key in ("modularity", "seconds")
    )
    colours = [ORANGE if row.get("where") == "spark" else BLUE for row in rows]

    quality.plot(order, modularity, color=INK, lw=1)
    quality.scatter(order, modularity, color=colours, zorder=3)
    quality.set(title="Modularity after each level", xlabel="level")
    quality.ticklabel_format(axis="y", useOffset=False)
    time.bar(order, seconds, color=colours)
    time.set(title="Seconds in each level", xlabel="level")
    engines = {ORANGE: "on Spark", BLUE: "on one node"}
    time.legend(
        handles=[Patch(color=shade, label=engines[shade]) for shade in dict.fromkeys(colours)],
        loc="lower right",
        bbox_to_anchor=(1, 1),
        ncols=2,
        borderaxespad=0,
    )
    for axes in (quality, time):
        axes.set_xlim(0.3, max(len(rows), 4) + 0.7)
        axes.set_xticks(order[:: 1 + len(rows) // 12])
    return to_svg(figure, "progress", "Modularity and time by level")


def _history(axes: Axes, history: list[float]) -> None:
    sampled = (
        np.linspace(0, len(history) - 1, min(len(history), HISTORY_POINTS)).round().astype(int)
    )
    axes.plot(sampled, np.array(history, float)[sampled], color=BLUE, drawstyle="steps-post")
    axes.set(title="Best value of the objective on one node", xlabel="iteration")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.ticklabel_format(axis="y", useOffset=False)


def verdict(summary: Mapping[str, Any], resolution: float | None) -> str:
    """Say in words how strong the evidence is. ``resolution`` is the run's, if it is known."""
    evidence, suggested = summary["evidence"], summary["suggested_resolution"]
    figure = (
        f"{number(evidence, 3)} nats for each edge, where a random graph stays under "
        f"{WEAK_EVIDENCE}"
    )
    if evidence < WEAK_EVIDENCE:
        return (
            f"These communities are weakly supported. Knowing them saves {figure}. They may be "
            "real, but the edges alone do not show it: check them against something else."
        )
    words = f"The edges support these communities. Knowing them saves {figure}."
    # The constant is the limit for a run at resolution 1, so it scales with the run's resolution.
    if resolution and suggested and suggested > SUSPECT_RESOLUTION * resolution:
        words += (
            f" But they suggest a resolution of about {suggested:,.0f}, far above the run's, so "
            "smaller communities were probably merged. Try resolution='auto' to find those."
        )
    return words


def scan_plot(rows: Sequence[Row], chosen: float | None) -> Element:
    """Chart the rows of a scan, with a line at the ``chosen`` resolution if there is one."""
    try:
        columns = {c: np.array([row[c] for row in rows], float) for c in ("resolution", *_PLOTTED)}
        is_scan = bool(len(rows) and (columns["resolution"] > 0).all())
    except (KeyError, TypeError, ValueError):
        is_scan = False
    if not is_scan:
        raise InputError("The scan cannot be read. Give the table that commspark scan made.")
    figure = Figure((12.5, 2.9), layout="constrained")
    panels = figure.subplots(1, 3, gridspec_kw={"wspace": 0.06})
    for axes, (column, title) in zip(panels, _PLOTTED.items()):
        axes.plot(columns["resolution"], columns[column], color=BLUE, marker="o", ms=4)
        axes.set(title=title, xlabel="resolution")
        axes.set_xscale("log", base=2)
        axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
        if chosen:
            axes.axvline(chosen, color=ORANGE, lw=1.2, label=f"this run: {chosen:g}")
    panels[0].axhline(WEAK_EVIDENCE, color=MUTED, lw=0.8, ls="--", label="weak")
    panels[0].legend()
    panels[2].set_ylim(0, 1.05)
    return to_svg(figure, "scan", "Evidence, communities and agreement at each resolution")
