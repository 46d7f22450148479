"""Puts the report's page together, section by section."""

from __future__ import annotations

import base64
import hashlib
import pkgutil
from collections.abc import Iterator, Sequence
from typing import Any
from xml.etree.ElementTree import Element

from commspark import __version__
from commspark.core.table_protocol import Row
from commspark.report import charts, graph_drawings
from commspark.report.contents import (
    CHANGES,
    LEVEL_FIGURES,
    LEVELS,
    MAP_COMMUNITIES,
    Changes,
    Contents,
)
from commspark.report.figure_style import colour, styled
from commspark.report.markup import name, number, number_cell, sortable, tag, to_html
from commspark.report.notebook import headlines, modularity_resolution, settings

FORMAT_VERSION = 1


def render(contents: Contents, scan: Sequence[Row] | None = None) -> str:
    """Return the whole page as HTML, with its style and its script inside it."""
    style, script = _asset("page.css"), _asset("page.js")
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    # The browser will fetch nothing, and run no script but this one.
    policy = f"default-src 'none'; style-src 'unsafe-inline'; script-src 'sha256-{digest}'"
    head = tag(
        "head",
        tag("meta", charset="utf-8"),
        tag("meta", http_equiv="Content-Security-Policy", content=policy),
        tag("meta", name="viewport", content="width=device-width, initial-scale=1"),
        tag("meta", name="generator", content=f"commspark {__version__}"),
        tag("meta", name="format-version", content=str(FORMAT_VERSION)),
        tag("title", "Community report"),
        tag("style", style),
    )
    with styled():
        body = tag("body", tag("main", *_sections(contents, scan)), tag("script", script))
    return f"<!doctype html>\n{to_html(tag('html', head, body, lang='en'))}\n"


def _sections(contents: Contents, scan: Sequence[Row] | None) -> Iterator[Element]:
    yield tag("header", tag("h1", "Community report"), tag("p", settings(contents.run)))
    yield _tiles(headlines(contents.summary))
    if contents.summary["edges"] and ("evidence" in contents.summary or scan is not None):
        yield _trust(contents, scan)
    if contents.communities:
        yield _overview(contents)
    else:
        yield _section("No communities", "The graph has no vertices.")
    if contents.whole:
        note = "Coloured by community and sized by degree. Hover over a vertex for its id."
        yield _section(
            "The whole graph", note, graph_drawings.whole_graph(contents, contents.whole)
        )
    if contents.communities:
        yield _communities(contents)
    if contents.changes:
        yield _changes(contents.changes)
    if contents.run.get("levels"):
        yield _levels(contents.run["levels"], modularity_resolution(contents.run))


def _trust(contents: Contents, scan: Sequence[Row] | None) -> Element:
    run, summary = contents.run, contents.summary
    chosen = run.get("resolution") if run.get("objective") == "modularity" else None
    words = charts.verdict(summary, chosen) if "evidence" in summary else "At each resolution:"
    plot = None if scan is None else charts.scan_plot(scan, chosen)
    return _section("How far to trust them", words, plot)


def _overview(contents: Contents) -> Element:
    on_map = contents.communities[:MAP_COMMUNITIES]
    note = "A disc's area shows the community's size. Lines show its strongest links."
    if len(on_map) < contents.summary["communities"]:
        share = sum(row["size"] for row in on_map) / contents.summary["vertices"]
        note = f"The {len(on_map)} largest, with {share:.1%} of the vertices. {note}"
    return tag(
        "div",
        _section("Map of communities", note, graph_drawings.community_map(contents)),
        _section("Sizes", "How large the communities are.", charts.sizes(contents)),
        class_="pair",
    )


def _communities(contents: Contents) -> Element:
    rows = (
        tag(
            "tr",
            _label(row["community"], tag("i", style=f"background:{colour(rank)}")),
            number_cell(row["size"]),
            number_cell(row["internal_weight"]),
            number_cell(row["conductance"], 3),
            tag("td", *(tag("bdi", name(v)) for v in contents.members[row["community"]])),
            id=f"rank-{rank}",
        )
        for rank, row in enumerate(contents.communities)
    )
    headings = ("Community", "Size", "Internal weight", "Conductance", "Best-connected members")
    note = (
        "The lower its conductance, the better a community is set apart. "
        "Members are ranked by their weight to the rest of it."
    )
    if len(contents.communities) < contents.summary["communities"]:
        total = number(contents.summary["communities"])
        note = f"The {number(len(contents.communities))} largest of {total}. {note}"
    hint = "Filter by a community or member shown"
    search = tag("input", type="search", id="filter", placeholder=hint, aria_label=hint)
    return _section("Communities", note, search, sortable(headings, rows, "communities"))


def _changes(changes: Changes) -> Element:
    counts = {}
    for event in ("continued", "split", "merged", "born", "died"):
        before, after = changes.counts.get(event, (0, 0))
        regrouped = event in ("split", "merged") and before
        counts[event.title()] = f"{before:,} → {after:,}" if regrouped else f"{before or after:,}"
    rows = [
        tag(
            "tr",
            tag("td", row["event"]),
            _label(row["earlier"]),
            _label(row["community"]),
            *(number_cell(row[key] or None) for key in ("overlap", "earlier_size", "size")),
        )
        for row in changes.largest
    ]
    headings = ("Event", "Earlier", "Now", "Shared vertices", "Earlier size", "Size now")
    note = "Changes since the earlier run. A few stray vertices are not a split or a merger."
    if len(rows) == CHANGES:
        note += f" The table has the {CHANGES} largest changes."
    table = sortable(headings, rows, "changes") if rows else None
    return _section("What changed", note, _tiles(counts), table)


def _levels(levels: list[Row], resolution: float) -> Element:
    listed = levels[:LEVELS]
    rows = (
        tag(
            "tr",
            number_cell(order),
            tag("td", name(level.get("where"))),
            *(
                number_cell(level.get(key), {"modularity": 4, "seconds": 2}.get(key))
                for key in LEVEL_FIGURES
            ),
        )
        for order, level in enumerate(listed, 1)
    )
    table = sortable(("Level", "Where", *map(str.title, LEVEL_FIGURES)), rows, "levels")
    note = "The levels of the search, in the order that they ran."
    if len(listed) < len(levels):
        note = f"The first {len(listed)} of {number(len(levels))} levels."
    if resolution != 1:
        note += f" Modularity here is at the run's resolution, {number(resolution)}."
    return _section("Levels", note, charts.levels(listed), table)


def _section(title: str, note: str, *content: Element | None) -> Element:
    return tag("section", tag("h2", title), tag("p", note), *content)


def _tiles(figures: dict[str, str]) -> Element:
    return tag("dl", *(tag("div", tag("dt", k), tag("dd", v)) for k, v in figures.items()))


def _label(label: Any, swatch: Element | None = None) -> Element:
    cell = tag("td", swatch, name(label), class_="label")
    if isinstance(label, int):
        cell.set("data-key", str(label))
    return cell


def _asset(file: str) -> str:
    """Read through the package's loader, since it may be in a zip."""
    data = pkgutil.get_data("commspark.report", file)
    assert data is not None
    # Browsers hash a script after they have normalised its line ends.
    return data.decode().replace("\r\n", "\n")
