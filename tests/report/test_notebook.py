import subprocess
import sys
from xml.etree.ElementTree import fromstring

from commspark.report.notebook import summary_html


def test_a_notebook_shows_the_headline_figures_as_text(novel_result):
    html = fromstring(summary_html({**novel_result.summary, "algorithm": "<b>&"}))
    rows = {row[0].text: row[1].text for row in html.iter("tr")}
    assert (rows["Vertices"], rows["Modularity"]) == ("77", f"{novel_result.modularity:.4f}")
    assert rows["Run"].startswith("algorithm <b>&")


def test_a_notebook_shows_a_bar_for_each_doubling_of_the_size(novel_result):
    texts = [text.text for text in fromstring(novel_result._repr_html_()).iter("text")][1:]
    sizes = novel_result.communities["size"]
    for span, count in zip(texts[::2], texts[1::2]):
        assert sizes.between(*map(int, span.split("–"))).sum() == int(count)
    assert sum(map(int, texts[1::2])) == len(sizes)


def test_the_notebook_summary_imports_nothing_heavy():
    code = "import sys, commspark.report.notebook; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"matplotlib", "numpy", "pyarrow"} & set(loaded)
