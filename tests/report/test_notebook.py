import subprocess
import sys
from xml.etree.ElementTree import fromstring

from commspark.report.notebook import summary_html


def test_a_notebook_shows_the_headline_figures_as_text(novel_result):
    shown = fromstring(summary_html({**novel_result.summary, "algorithm": "<b>&"}))
    rows = {row[0].text: row[1].text for row in shown.iter("tr")}
    assert (rows["Vertices"], rows["Modularity"]) == ("77", f"{novel_result.modularity:.4f}")
    assert rows["Run"].startswith("algorithm <b>&")


def test_the_notebook_summary_imports_nothing_heavy():
    code = "import sys, commspark.report.notebook; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"matplotlib", "numpy", "pyarrow"} & set(loaded)
