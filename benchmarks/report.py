"""The results as Markdown: whole in a file of their own, and in part in the manual.

A page of the manual asks for a table with a marker, ``<!-- benchmark: SUITE.N -->``, where N counts
the suite's tables from 1. The rows behind those tables are committed, in ``published.json``.
"""

from __future__ import annotations

import re
from pathlib import Path

from benchmarks import figures
from benchmarks.graphs import ROOT
from benchmarks.plot import plot
from benchmarks.results import Rows, load, save
from benchmarks.suites import SUITES, accuracy

PUBLISHED = ROOT / "benchmarks" / "published.json"
PAGES = [ROOT / "docs" / "performance.md", ROOT / "README.md"]
_PLOT = "modularity-against-time.png"
_MARKED = re.compile(r"(<!-- benchmark: (\S+) -->\n).*?(<!-- end -->)", re.DOTALL)


def write(suites: dict[str, Rows], folder: Path) -> Path:
    """Write every suite's targets and tables, and the plot, into the folder."""
    texts = {}
    for name, suite in SUITES.items():
        if rows := suites.get(name):
            try:
                parts = [figures.target_table(suite.targets(rows)), *suite.tables(rows)]
            except KeyError as missing:  # a run was cut short between one method and the next
                parts = [f"Incomplete: {missing} is missing. Run this suite again."]
            texts[name] = "\n\n".join(filter(None, parts))
    texts["setting"] = _settings(suites)
    path = folder / "results.md"
    path.write_text("\n".join(f"## {name}\n\n{text}\n" for name, text in texts.items()), "utf-8")
    plot(suites.get("one-node", []), folder / _PLOT)
    return path


def publish(suites: dict[str, Rows]) -> None:
    """Replace the published rows of those of these suites that the manual shows, and its tables."""
    pages = {page: page.read_text("utf-8") for page in PAGES}
    shown = {m[2].partition(".")[0] for text in pages.values() for m in _MARKED.finditer(text)}
    both = {**load(PUBLISHED), **{name: rows for name, rows in suites.items() if rows}}
    both = {name: both[name] for name in SUITES if name in both and name in shown}
    texts = for_the_manual(both)
    save(PUBLISHED, both)
    plot(both.get("one-node", []), ROOT / "docs" / _PLOT)
    for page, text in pages.items():
        page.write_text(filled(text, texts), "utf-8")


def for_the_manual(suites: dict[str, Rows]) -> dict[str, str]:
    """Return the Markdown for each marker that these rows can fill."""
    texts, headline = {"setting": _settings(suites)}, []
    for name, rows in suites.items():
        suite = SUITES[name]
        for number, table in enumerate(getattr(suite, "manual", suite.tables)(rows), 1):
            texts[f"{name}.{number}"] = table
        headline += suite.headline(rows) if hasattr(suite, "headline") else []
    texts["accuracy.means"] = accuracy.means(suites.get("accuracy", []))
    texts["headline"] = figures.table(["commspark", "compared with", "result"], headline)
    return {name: text for name, text in texts.items() if text}


def filled(page: str, texts: dict[str, str]) -> str:
    """Return the page with these texts between their markers. Other markers keep what they hold."""
    return _MARKED.sub(
        lambda m: f"{m[1]}\n{texts[m[2]]}\n\n{m[3]}" if m[2] in texts else m[0], page
    )


def _settings(suites: dict[str, Rows]) -> str:
    """Return a table of the machines and the software on which these rows were measured."""
    dates: dict[tuple[str, str], set[str]] = {}
    for setting in (row["setting"] for rows in suites.values() for row in rows):
        dates.setdefault((setting["hardware"], setting["software"]), set()).add(setting["date"])
    lines = [[*machine, ", ".join(sorted(days))] for machine, days in dates.items()]
    return figures.table(["hardware", "software", "date"], lines)
