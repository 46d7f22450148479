"""What the page says, read without a browser."""

import re
import sys
from xml.etree.ElementTree import fromstring

import matplotlib
import networkx as nx
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

import commspark
from commspark import InputError
from commspark.api import describe
from commspark.core.run_summary import PreviousRun
from commspark.errors import SetupError
from commspark.report import contents, write_report


@pytest.fixture
def path(tmp_path):
    return tmp_path / "report.html"


def main_of(path):
    """Parse the page's content, which is well-formed XML once its one ``input`` is left out."""
    main = re.search("<main>.*</main>", path.read_text("utf-8"), re.S).group()
    return fromstring(re.sub("<input [^>]*>", "", main))


def table(path, id):
    rows = main_of(path).findall(f".//table[@id='{id}']/tbody/tr")
    return [["|".join(cell.itertext()) for cell in row] for row in rows]


def tiles(path):
    return {div[0].text: div[1].text for div in main_of(path).findall(".//dl/div")}


def marks(path, id):
    return main_of(path).findall(f".//svg[@id='{id}']//a")


def frame(rows, columns="id community"):
    return pd.DataFrame(rows, columns=columns.split())


def test_the_table_has_networkxs_figures_for_each_community(novel, novel_result, path):
    novel_result.report(path)
    expected = []
    for label, members in novel_result.membership.groupby("community")["id"]:
        inside = novel.subgraph(members)
        best = sorted(inside, key=lambda v: (-inside.degree(v, "weight"), v))[:5]
        conductance = nx.conductance(novel, set(members), weight="weight")
        figures = [label, len(inside), int(inside.size("weight")), f"{conductance:.3f}"]
        expected.append([*map(str, figures), "|".join(best)])
    assert table(path, "communities") == expected
    assert tiles(path)["Modularity"] == f"{novel_result.modularity:.4f}"
    assert len(table(path, "levels")) == len(novel_result.summary["levels"])


def test_a_small_graph_is_drawn_whole_with_a_colour_for_each_community(novel_result, path):
    novel_result.report(path)
    fills = {
        mark[0].text: re.search("fill: (#.{6})", mark[-1].get("style")).group(1)
        for mark in marks(path, "graph")
    }
    pairs = {(c, fills.pop(f"{v}\nCommunity {c}")) for v, c in novel_result.membership.to_numpy()}
    count = len(novel_result.communities)
    assert (len(pairs), len({fill for _, fill in pairs}), fills) == (count, count, {})
    assert [mark.get("href") for mark in marks(path, "map")] == [f"#rank-{r}" for r in range(count)]


def test_changes_are_told_in_the_labels_that_were_given(path):
    edges = frame([(v, v + 1) for v in range(11)], "src dst")
    before = frame(list(enumerate("aaaaaaaabbcc")) + [(99, "gone")])
    now = frame(list(enumerate("wwwwwxxxyyyy")))
    write_report(describe(edges, now), path, previous=PreviousRun(pa.table(before)))
    assert [row[:4] for row in table(path, "changes")] == [
        ["split", "a", "w", "5"],
        ["split", "a", "x", "3"],
        ["merged", "b", "y", "2"],
        ["merged", "c", "y", "2"],
        ["died", "gone", "", "–"],
    ]
    expected = {"Split": "1 → 2", "Merged": "2 → 1", "Born": "0", "Died": "1"}
    assert expected.items() <= tiles(path).items()
    assert tiles(path)["Vertices that changed community"] == "41.67%"


def test_a_warm_run_reports_its_own_changes(novel_edges, novel_result, path):
    commspark.detect(novel_edges, initial=novel_result).report(path)
    assert tiles(path)["Continued"] == tiles(path)["Communities"]


def test_a_given_summary_adds_its_levels(novel_edges, novel_result, path, caplog):
    levels = [{"where": "spark", "vertices": 1200, "modularity": 0.35, "seconds": 9.1}, {}]
    result = describe(novel_edges, novel_result.membership)
    write_report(result, path, summary={"vertices": 1200, "levels": levels})
    assert table(path, "levels")[0] == ["1", "spark", "1,200", "–", "–", "0.3500", "9.10"]
    assert "another run's" in caplog.text


def test_the_heading_names_a_method_only_for_a_known_run(novel_edges, novel_result, path):
    novel_result.report(path)
    assert "algorithm flmig" in main_of(path).findtext("header/p")
    write_report(describe(novel_edges, novel_result.membership), path)
    assert main_of(path).findtext("header/p") == ""


def test_levels_at_another_resolution_than_the_headline_say_so(novel_edges, path):
    run = commspark.detect(novel_edges, resolution=2)
    described = describe(novel_edges, run.membership)
    write_report(described, path, summary=run.summary)
    assert tiles(path)["Modularity"] == f"{described.modularity:.4f}"
    assert "resolution 2" in main_of(path).findtext("header/p")
    assert "at the run's resolution, 2." in main_of(path).findtext("section[h2='Levels']/p")


@pytest.mark.parametrize(
    "summary",
    [
        [],
        {},
        {"levels": [1]},
        {"levels": [{"seconds": "9"}]},
        {"levels": [{"history": 1}]},
        {"levels": [{}], "resolution": "2"},
    ],
)
def test_a_file_that_is_no_summary_is_refused_and_the_old_page_stays(novel_result, path, summary):
    path.write_text("old")
    with pytest.raises(InputError, match="--summary"):
        write_report(novel_result, path, summary=summary)
    assert [file.read_text() for file in path.parent.iterdir()] == ["old"]


@pytest.mark.parametrize(
    ("edges", "vertices"),
    [([], []), ([], [1]), ([(1, 1, 1.0)], [1, 2]), ([(1, 2, 1e150), (3, 4, 1e-150)], [1, 2, 3, 4])],
    ids=["nothing", "one vertex", "a loop", "extreme weights"],
)
@pytest.mark.filterwarnings("error::RuntimeWarning", "error::UserWarning")
def test_a_degenerate_graph_has_a_page(path, edges, vertices):
    edges = frame(edges, "src dst weight").astype({"src": int, "dst": int, "weight": float})
    commspark.detect(edges, vertices=frame(vertices, "id").astype(int)).report(path)
    assert tiles(path)["Vertices"] == str(len(vertices))
    assert len(marks(path, "graph")) == len(vertices)
    assert not re.search(r"\bnan\b", path.read_text("utf-8"))


@pytest.mark.parametrize(
    "vertices",
    [pytest.param(contents.WHOLE_VERTICES, marks=pytest.mark.slow), 6000],
    ids=["drawn whole", "large"],
)
def test_the_page_is_under_5_mb_with_everything_at_its_limit(path, vertices):
    # No character takes more bytes in HTML than the ampersand.
    names = np.array([f"{'&' * 200}{v}{'&' * 200}" for v in range(vertices)], object)
    vertex = np.arange(vertices)
    ends = np.random.default_rng(0).integers(0, vertices, (contents.WHOLE_EDGES - vertices, 2))
    ends = np.concatenate([ends, np.stack([vertex, vertex[::-1]], axis=1)])
    size = 2 if vertices == contents.WHOLE_VERTICES else contents.MEMBERS
    now, before = (frame(list(zip(names, names[vertex // n]))) for n in (size, 3 * size))
    history = np.sin(np.arange(1000)).tolist()
    levels = [
        dict.fromkeys(contents.LEVEL_FIGURES, 1e14) | {"where": names[0], "history": history}
    ] * 300
    result = describe(frame(names[ends], "src dst"), now)
    write_report(result, path, summary={"levels": levels}, previous=PreviousRun(pa.table(before)))
    assert len(table(path, "communities")) == contents.TABLE_COMMUNITIES
    assert len(table(path, "changes")) == contents.CHANGES
    assert len(marks(path, "graph")) == (vertices if vertices == contents.WHOLE_VERTICES else 0)
    assert path.stat().st_size < 5_000_000


def test_the_callers_matplotlib_settings_neither_matter_nor_change(novel_result, path):
    novel_result.report(path)
    first = path.read_bytes()
    with matplotlib.rc_context({"text.usetex": True, "savefig.bbox": "tight", "font.size": 30}):
        settings = dict(matplotlib.rcParams.copy())
        novel_result.report(path)
        assert dict(matplotlib.rcParams.copy()) == settings
    assert path.read_bytes() == first


def test_without_matplotlib_the_message_names_the_extra(novel_result, path, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    with pytest.raises(SetupError, match=r"commspark\[report\]"):
        novel_result.report(path)
