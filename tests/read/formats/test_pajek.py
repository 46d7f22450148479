"""Pajek's files as Pajek and its users write them."""

from collections import Counter

import igraph
import pytest

from commspark import InputError
from tests.read.reading import counts, edges, graph, saved

VERTICES = '*Vertices 3\n1 "a"\n2 "b"\n3 "c"\n'
PATH = [("a", "b", 1), ("b", "c", 2)]
FORMS = {
    "empty lines": "\n" + (VERTICES + "*Edges\n1 2\n2 3 2\n").replace("\n", "\n \n"),
    "comments": "/* ours */\n" + VERTICES + '% a "quote\n*Edges\n1 2\n% more\n2 3 2\n',
    "relations": VERTICES + '*Arcs :1 "x"\n*Arcs : 2 "y"\n*Arcs\n1: 1 2\n2:2 3 2\n',
    "drawing": '*Vertices 3\n 1 "a" 0.1 0.2 0.5 box x_fact 2 ic Red fos 9 shape\n2 b ellipse\n'
    '3 "c" [1-*]\n*arcs\n1 2 c Blue l "a to b"\n2 3 2 h2 0 k1 -2 [3,5-7]\n*Edges\n',
    "title": "Our class, 2024\n*Description friends\n" + VERTICES + "*Edges\n1 2\n2 3 2\n",
    "times": VERTICES + "*Edges\n1 2 [1-4]\n2 3 2.0 [2]\n",
    "lists": VERTICES + '*Edgeslist :1 "x"\n1 2\n3\n*Arcs\n2 3 2\n',
    "matrices": VERTICES
    + '*Matrix :1 "x"\n0 1 0\n0 0 0\n0 0 0\n*Matrix :2\n0 0 0 0 0\n2 0 0.00 0\n',
    "project": "*Vector v\n*Vertices 3\n0.1\n0.2\n0.3\n\n*Network C:\\n.net [1-Mode]\n"
    + VERTICES
    + "*Edges\n1 2\n2 3 2\n\n*Partition p\n*Vertices 3\n1\n1\n2\n*Cluster c\n1\n",
}
TWO = f"*Network Friends\n{VERTICES}*Edges\n1 2\n\n*Network Foes at work\n{VERTICES}*Arcs\n2 3\n"


@pytest.mark.parametrize("name", FORMS)
def test_a_form_gives_its_edges(name, tmp_path):
    assert edges(saved(tmp_path, FORMS[name], "download")) == Counter(PATH)


def test_the_matrix_of_a_two_mode_network_joins_the_modes(tmp_path):
    text = VERTICES.replace("3", "3 2", 1) + "*Matrix\n1\n2\n"
    assert edges(saved(tmp_path, text)) == Counter([("a", "c", 1), ("b", "c", 2)])


def test_several_networks_are_listed_and_one_can_be_chosen(tmp_path):
    path = saved(tmp_path, TWO)
    for network in (None, "enemies", 3):
        with pytest.raises(InputError, match="--network.*'Friends', 'Foes at work'"):
            edges(path, network=network)
    assert edges(path, network="friends") == {("a", "b", 1): 1}
    assert edges(path, network=2) == {("b", "c", 1): 1}


def test_what_igraph_writes_comes_back(tmp_path):
    igraph.Graph.Famous("Zachary").write_pajek(str(tmp_path / "a.net"))
    assert counts(graph(tmp_path / "a.net")) == (34, 78, 78)
