"""A format that is not read is refused by its name, with a way to convert it that works."""

import re
import shutil
import subprocess

import igraph
import pytest

from commspark import InputError
from tests.read.reading import counts, edges, graph, saved

PATHS = {  # each is a path of three vertices
    "SIF": "1 pp 2\n2 pp 3\n3 pd 2\n",
    "UCINET DL": "DL N=3\nformat = edgelist1\nlabels embedded:\ndata:\na b\nb c\n",
    "DIMACS": "c roads\n\np sp 3 2\nc arcs\na 1 2 1\na 2 3 1\n",
    "TGF": "1 Ann Lee\n2 Bo\n3 Cy\n#\n1 2 likes\n2 3\n",
    "GDF": "nodedef>name VARCHAR\na\nb\nc\nedgedef>node1 VARCHAR,node2 VARCHAR\na,b\nb,c\n",
    "LGL": "# a\nb 1.0\n# b\nc 1.0\n",
    "Netdraw VNA": "*Node data\nID\na\nb\nc\n*Tie data\nfrom to\na b\nb c\n",
}


def refusal(path):
    with pytest.raises(InputError) as caught:
        graph(path)
    return str(caught.value)


@pytest.mark.parametrize("ends", ["\n", "\r\n"])
@pytest.mark.parametrize("name", PATHS)
def test_a_format_is_named_from_its_content(name, ends, tmp_path):
    assert f"is {name}, which" in refusal(saved(tmp_path, PATHS[name].replace("\n", ends)))


@pytest.mark.parametrize(
    ("name", "suffix"), [("SIF", "sif"), ("LGL", "lgl"), ("an adjacency list", "adjlist")]
)
def test_a_suffix_names_a_format_until_the_user_says_otherwise(name, suffix, tmp_path):
    path = saved(tmp_path, "1 2\n2 3\n", f"graph.{suffix}")
    assert name in refusal(path)
    assert len(edges(path, format="csv")) == 2


@pytest.mark.parametrize("name", ["UCINET DL", "LGL", "DIMACS", "TGF"])
def test_the_advice_gives_the_graph(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    advice = refusal(saved(tmp_path, PATHS[name], "FILE"))
    if call := re.search(r"igraph\.Graph.*'\)", advice):
        eval(call[0], {"igraph": igraph, "FILE": "FILE"})
    elif shutil.which("sh"):
        subprocess.run(re.search(r"with: (.*edges\.txt)", advice)[1], shell=True, check=True)
    assert counts(graph(tmp_path / "edges.txt")) == (3, 2, 2)


def test_triples_are_told_how_to_read_them(tmp_path):
    path = saved(tmp_path, "a likes b\nb likes c\nc likes a\n")
    assert "SIF, pass --src 1 --dst 3 --unweighted" in refusal(path)


@pytest.mark.parametrize(
    "content",
    [
        "# friends\n1 2\n# family\n2 3\n",
        "# friends\nann bo\n# family\nbo cy\n",
        "dl ml\nml nlp\n",
        "c p\np e\n",
        "#\n# ours\n#\n1 2\n2 1\n",
        "1 2\n#\n2 3\n",
    ],
)
def test_an_edge_list_is_not_taken_for_another_format(content, tmp_path):
    assert len(edges(saved(tmp_path, content))) == 2
