"""Modularity against time, a panel for each large graph."""

from __future__ import annotations

from pathlib import Path

from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter

from benchmarks.figures import by_graph, finished
from benchmarks.suites.one_node import EFFORTS, LARGE

_PEERS = {
    "plm": ("NetworKit PLM", "s", "#d55e00"),
    "leiden_2": ("igraph Leiden, 2 iterations", "^", "#e69f00"),
    "leiden_converged": ("igraph Leiden, converged", "D", "#009e73"),
    "libreville": ("Libreville Leiden, 2 iterations", "v", "#cc79a7"),
    "graspologic": ("graspologic Leiden, 2 iterations", "P", "#666666"),
}


def plot(rows: list[dict], path: Path) -> bool:
    """Draw the one-node suite, unless it has nothing to show."""
    rows = [row for row in rows if finished(row)]
    large = [row for row in rows if row["edges"] > LARGE and row["recorded"]]
    panels = by_graph(large or rows)
    if not panels:
        return False
    lines = len(panels) // 3 + 1  # the legend takes the place after the last panel
    figure = Figure(figsize=(11, 3.1 * lines), layout="constrained")
    places = list(figure.subplots(lines, 3).flat)
    legend = {}
    for axes, (name, runs) in zip(places, panels.items()):
        ours = {e: (runs[e]["seconds"], runs[e]["modularity"]) for e in EFFORTS if e in runs}
        if ours:
            (legend["commspark"],) = axes.plot(*zip(*ours.values()), "o-", color="#0072b2")
        for effort, point in ours.items():
            axes.annotate(effort, point, (0, 6), textcoords="offset points", ha="center", size=9)
        for peer, (label, marker, colour) in _PEERS.items():
            if peer in runs:
                point = runs[peer]["seconds"], runs[peer]["modularity"]
                (legend[label],) = axes.plot(*point, marker, color=colour)
        title = f"{name}, {next(iter(runs.values()))['edges']:,} edges"
        axes.set(title=title, xscale="log", xlabel="seconds", ylabel="modularity")
        axes.xaxis.set_major_formatter("{x:g}")
        axes.xaxis.set_minor_formatter(NullFormatter())
        axes.ticklabel_format(axis="y", useOffset=False)
        axes.margins(0.15)
        axes.grid(alpha=0.3)
    for axes in places[len(panels) :]:
        axes.set_axis_off()
    title = "Higher and further left is better"
    places[len(panels)].legend(legend.values(), legend, loc="center", title=title, frameon=False)
    figure.savefig(path, dpi=110)
    return True
