import json

import networkx as nx
import pytest

from commspark import InputError
from tests.read.reading import counts, edges, graph, rows, saved

NODES = [{"id": "a"}, {"id": "b"}, {"id": "7"}]
LINKS = [{"source": "a", "target": "b", "weight": 2}, {"source": "b", "target": "7"}]
FORMS = {
    "networkx": {"directed": False, "graph": {}, "nodes": NODES, "edges": LINKS},
    "d3 by place": {
        "nodes": [{"name": node["id"], "group": 1} for node in NODES],
        "links": [{"source": 0, "target": 1, "value": 2}, {"source": 1, "target": 2}],
    },
    "vis": {
        "nodes": NODES,
        "edges": [{"from": "a", "to": "b", "value": 2}, {"from": "b", "to": 7}],
    },
    "cytoscape": {
        "elements": {"nodes": [{"data": x} for x in NODES], "edges": [{"data": x} for x in LINKS]}
    },
    "json graph": {"graph": {"nodes": {"a": {}, "b": {}, "7": {}}, "edges": LINKS}},
    "records": LINKS,
}


@pytest.mark.parametrize("indent", [None, 2])
@pytest.mark.parametrize("name", FORMS)
def test_a_form_gives_its_edges(name, indent, tmp_path):
    path = saved(tmp_path, json.dumps(FORMS[name], indent=indent), "download")
    assert edges(path) == {("a", "b", 2): 1, ("b", "7", 1): 1}


def test_what_networkx_writes_comes_back(tmp_path):
    original = nx.MultiGraph(nx.karate_club_graph())
    original.add_edge(0, 1, weight=0.5)
    original.add_node(-5)
    tables = graph(saved(tmp_path, json.dumps(nx.node_link_data(original)), "a.json"))
    assert counts(tables) == (35, 78, original.size("weight"))
    assert set(rows(tables.vertices)) == {(node,) for node in original}


def test_an_end_that_is_not_among_the_nodes_gets_a_notice(tmp_path, caplog):
    assert len(edges(saved(tmp_path, json.dumps({"nodes": NODES[1:], "links": LINKS})))) == 2
    assert "ends at 'a', which is not a node" in caplog.text


def test_a_row_with_a_list_in_it_is_still_json_lines(tmp_path):
    assert len(edges(saved(tmp_path, '{"src":1,"dst":2,"links":[]}\n{"src":2,"dst":3}\n'))) == 2


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (json.dumps(FORMS["networkx"])[:-5], "truncated JSON"),
        (json.dumps(FORMS["networkx"]) * 2, "Extra data"),
        (json.dumps({**FORMS["networkx"], "links": LINKS}), "one list of links or edges"),
        ('{"links": [{"src": 1, "dst": 2}], "links": []}', "two lists"),
        (json.dumps(nx.adjacency_data(nx.path_graph(2))), "one list of links or edges"),
        ("[[1, 2], [2, 3]]", "one list of links or edges"),
        ('{"links": [{"src": 1, "dst": 2}, {"src": 1}]}', "'dst' is missing"),
    ],
)
def test_a_broken_document_is_refused(content, message, tmp_path):
    with pytest.raises(InputError, match=message):
        graph(saved(tmp_path, content, "a.json"))
