import networkx as nx
import pyarrow as pa
import pytest

from commspark import InputError
from commspark.errors import IntegrityError
from commspark.write.drafts import publish
from commspark.write.gephi import draft_export
from tests.read.reading import edges, rows

ODD = '<b x="1">&é\n'
EDGES = pa.table({"src": [ODD, "007"], "dst": ["007", "007"], "weight": [0.1, 2.0]})
MEMBERSHIP = pa.table({"id": [ODD, "007", "alone"], "community": [0, 0, 2**40]})
SUMMARY = {"vertices": 3, "edges": 2, "total_weight": 2.1}


def export_graph(path, edges, membership):
    publish([draft_export(path, edges, membership, SUMMARY, None)])


@pytest.mark.parametrize(
    ("name", "read"), [("a.graphml", nx.read_graphml), ("a.GEXF", nx.read_gexf)]
)
def test_an_export_has_every_vertex_with_its_community(name, read, tmp_path):
    export_graph(tmp_path / name, EDGES, MEMBERSHIP)
    assert dict(read(tmp_path / name).nodes(data="community")) == dict(iter(rows(MEMBERSHIP)))
    assert edges(tmp_path / name) == rows(EDGES)


@pytest.mark.parametrize(("name", "message"), [("a.xml", ".graphml or"), ("a.gexf", "XML cannot")])
def test_a_refused_export_writes_nothing(name, message, tmp_path):
    with pytest.raises(InputError, match=message):
        export_graph(tmp_path / name, EDGES[:0], pa.table({"id": ["\x1b"], "community": [0]}))
    assert not list(tmp_path.iterdir())


def test_a_place_that_cannot_be_written_is_named(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match="is not a folder"):
        export_graph(tmp_path / "file/a.gexf", EDGES, MEMBERSHIP)


@pytest.mark.parametrize(
    ("pairs", "members"),
    [(EDGES[1:], MEMBERSHIP), (EDGES, MEMBERSHIP[:2]), (EDGES, MEMBERSHIP.take([0, 1, 0]))],
)
def test_a_graph_that_lost_or_repeated_rows_is_not_exported(pairs, members, tmp_path):
    with pytest.raises(IntegrityError):
        export_graph(tmp_path / "a.gexf", pairs, members)
    assert not list(tmp_path.iterdir())
