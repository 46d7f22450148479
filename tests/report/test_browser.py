"""The page in headless Chromium, with names that look like markup."""

import html
import json
import os
import re
import shutil
import subprocess

import pandas as pd
import pyarrow as pa
import pytest

from commspark.api import describe
from commspark.core.run_summary import PreviousRun
from commspark.report import write_report

BIG = 2**63 - 1
NAMES = {
    BIG - 1: ["</script><script>document.title='run'</script>", "<img src=x>", "$\\frac{$"],
    BIG: ["$x^2$", "東京"],
    10: ["</title></svg><b>&amp;", "]]><!--", "a\x00\x1bb", "\"'"],
    9: ["alone"],
}
# The report allows no script but its own, so a page beside it opens it and plays the user.
VISITOR = """<!doctype html><meta charset="utf-8"><pre id="seen"></pre><script>
function visit(page) {
  const all = (selector) => Array.from(page.querySelectorAll(selector));
  const texts = (selector) => all(selector).map((node) => node.textContent);
  const labels = () => texts("#communities tr:not([hidden]) td.label");
  const click = (column) => (all("#communities th button")[column].click(), labels());
  const found = {
    title: page.title,
    active: all("script, img, b, link, iframe, [src]").map((node) => node.localName),
    links: all("[href]").map((node) => node.getAttribute("href")),
    ids: all("[id]").map((node) => node.id),
    members: texts("bdi"),
    drawn: texts("#graph text"),
    tooltips: texts("#graph a > title"),
    areas: all("svg").map((svg) => [svg.id, svg.getBBox().width * svg.clientHeight]),
    overflow: page.documentElement.scrollWidth - page.documentElement.clientWidth,
    orders: [labels(), click(1), click(1), click(0)],
  };
  const filter = page.getElementById("filter");
  filter.value = "<IMG";
  filter.dispatchEvent(new Event("input"));
  found.filtered = labels();
  all("#map a")[0].dispatchEvent(new MouseEvent("click"));
  found.unfiltered = labels();
  document.getElementById("seen").textContent = JSON.stringify(found);
}
</script><iframe src="report.html" width="420" onload="visit(this.contentDocument)"></iframe>"""
FLAGS = (
    "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking "
    "--disable-component-update --disable-sync --allow-file-access-from-files --dump-dom"
)


@pytest.fixture(scope="module")
def seen(tmp_path_factory):
    browser = shutil.which("chromium") or shutil.which("google-chrome")
    if not browser:
        pytest.skip("needs chromium on the PATH")
    folder = tmp_path_factory.mktemp("browser")
    rows = [(name, label) for label, names in NAMES.items() for name in names]
    now = pd.DataFrame(rows, columns=["id", "community"])
    edges = pd.DataFrame({"src": list(now.id[:-1]), "dst": list(now.id[1:])})
    previous = PreviousRun(pa.table({"id": list(now.id), "community": list(now.id)}))
    summary = {"algorithm": "<b>", "levels": [{"where": "<b>", "modularity": 0.1, "seconds": 1}]}
    write_report(describe(edges, now), folder / "report.html", summary=summary, previous=previous)
    (folder / "visitor.html").write_text(VISITOR)

    command = [browser, *FLAGS.split(), f"--user-data-dir={folder / 'profile'}"]
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        command.append("--no-sandbox")  # Chromium won't start as root without it
    command.append((folder / "visitor.html").as_uri())
    dom = subprocess.run(command, capture_output=True, check=True, timeout=120).stdout.decode()
    return json.loads(html.unescape(re.search('<pre id="seen">(.*?)</pre>', dom, re.S).group(1)))


def test_names_stay_text(seen):
    names = {re.sub("[\x00\x1b]", "\ufffd", name) for names in NAMES.values() for name in names}
    assert set(seen["members"]) == names
    assert {tooltip.split("\n")[0] for tooltip in seen["tooltips"]} == names
    assert {"$x^2$", "$\\frac{$", "東京", "<img src=x>"} <= set(seen["drawn"])
    assert (seen["title"], seen["active"]) == ("Community report", ["script"])


def test_every_link_stays_on_the_page_and_has_one_target(seen):
    assert len(set(seen["ids"])) == len(seen["ids"])
    assert seen["links"] and set(seen["links"]) <= {f"#{id}" for id in seen["ids"]}


def test_every_figure_is_drawn_and_fits_a_phone(seen):
    assert [id for id, area in seen["areas"] if area > 0] == ["map", "sizes", "graph", "progress"]
    assert seen["overflow"] == 0


def test_a_click_on_a_heading_sorts_by_exact_value(seen):
    falling = [10, BIG - 1, BIG, 9]
    orders = [list(map(int, order)) for order in seen["orders"]]
    assert orders == [falling, falling[::-1], falling, sorted(falling)]


def test_the_filter_finds_a_member_and_the_map_clears_it(seen):
    assert (seen["filtered"], len(seen["unfiltered"])) == ([str(BIG - 1)], len(NAMES))
