"""The summary of a run, as a notebook shows it."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping
from typing import Any
from xml.etree.ElementTree import Element

from commspark.report.markup import name, number, tag, to_html

_CELL = "text-align:left;padding:2px 16px 2px 0"


def summary_html(
    summary: Mapping[str, Any], size_bins: Mapping[int, tuple[int, int]] | None = None
) -> str:
    """Return a small table, and a plot of ``contents.size_bins``, in the notebook's text colour."""
    rows = (
        tag("tr", tag("th", label, style=_CELL), tag("td", value, style=_CELL))
        for label, value in {**headlines(summary), **_details(summary)}.items()
    )
    table = tag("table", tag("caption", "commspark result", style=_CELL), *rows)
    style = "display:flex;flex-wrap:wrap;gap:8px 32px;align-items:center"
    return to_html(tag("div", table, _sizes(size_bins) if size_bins else None, style=style))


def _sizes(bins: Mapping[int, tuple[int, int]]) -> Element:
    """Draw a bar for each doubling of the size, without matplotlib, which is optional."""
    powers, most = range(min(bins), max(bins) + 1), max(count for count, _ in bins.values())
    marks = [tag("text", "Communities of each size", x="0", y="12", font_weight="bold")]
    for row, power in enumerate(powers, 1):
        count, top = bins.get(power, (0, 0))[0], 18 * row + 4
        width, line = max(count / most * 180, bool(count)), str(top + 11)
        sizes = f"{2**power:,}–{2 ** (power + 1) - 1:,}" if power else "1"
        marks += [
            tag("text", sizes, x="124", y=line, text_anchor="end"),
            tag("rect", x="132", y=str(top), width=f"{width:.1f}", height="14", fill="#4c8bc9"),
            tag("text", number(count), x=f"{137 + width:.1f}", y=line),
        ]
    size = {"width": "390", "height": str(18 * len(powers) + 24)}
    return tag("svg", *marks, role="img", fill="currentColor", font_size="12", **size)


def headlines(summary: Mapping[str, Any]) -> dict[str, str]:
    """Return the main figures of a summary as text, keyed by their captions."""
    figures = {key.title(): number(summary[key]) for key in ("communities", "vertices", "edges")}
    resolution = modularity_resolution(summary)
    label = "Modularity" if resolution == 1 else f"Modularity at resolution {number(resolution)}"
    figures[label] = number(summary["modularity"], 4)
    if summary.get("evidence") is not None:
        figures["Evidence"] = number(summary["evidence"], 3)
    if summary.get("changed_share") is not None:
        figures["Vertices that changed community"] = f"{summary['changed_share']:.2%}"
    return figures


def modularity_resolution(summary: Mapping[str, Any]) -> float:
    """Return the resolution of a summary's modularities. It is 1 under any other objective."""
    resolution = summary.get("resolution")
    applies = summary.get("objective") in (None, "modularity")
    return resolution if applies and resolution is not None else 1


def settings(summary: Mapping[str, Any]) -> str:
    """Describe a run's main options in one line."""
    keys = ["algorithm", "objective", "resolution", "effort", "seed", "engine"]
    if summary.get("resolution") == 1 and summary.get("objective") != "cpm":
        keys.remove("resolution")
    return " · ".join(f"{key} {name(summary[key])}" for key in keys if summary.get(key) is not None)


def _details(summary: Mapping[str, Any]) -> dict[str, str]:
    engines = Counter(level["where"] for level in summary.get("levels", ()))
    seconds = summary.get("seconds", {})
    details = {
        "Run": settings(summary),
        "Levels": ", ".join(f"{count} {name(engine)}" for engine, count in engines.items()),
        "Seconds": ", ".join(f"{name(step)} {number(s, 2)}" for step, s in seconds.items()),
    }
    return {label: text for label, text in details.items() if text}
