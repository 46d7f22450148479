from collections import Counter

import networkx as nx
import numpy as np
import pytest

from commspark import InputError
from tests.read.reading import counts, edges, graph, rows, saved

LABELLED = ",a,b,c,d\na,0,2.5,0,0\nb,2.5,0,1,0\nc,0,1,0,0\nd,0,0,0,0\n"
BARE = "0 2.5 0 0\n2.5 0 1 0\n0 1 0 0\n0 0 0 0\n"
FORMS = {
    "pandas": LABELLED,
    "corner": "name" + LABELLED,
    "title": "Who calls whom,,,,\n\n# 2024\n" + LABELLED,
    "excel": "sep=;\n" + LABELLED.replace(",", ";").replace(".", ","),
    "blanks": LABELLED.replace(",0", ",").replace(",", "\t"),
    "last commas": LABELLED.replace("\n", ",\n"),
    "dashes": LABELLED.replace("a,0", "a,-").replace("1,0,0\nd", "1,NA,0\nd"),
    "r": '"a" "b" "c" "d"\n"a" 0 2.5 0 0\n"b" 2.5 0 1 0\n"c" 0 1 0 0\n"d" 0 0 0 0\n',
    "above": "a b c d\n" + BARE,
    "beside": LABELLED.partition("\n")[2],
    "upper": ",a,b,c,d\na,,2.5,,\nb,,,1,\nc,,,,\nd,,,,\n",
    "lower": ",a,b,c,d\na,0\nb,2.5,0\nc,0,1,0\nd,0,0,0,0\n",
    "reordered": ",b,a,c,d\na,2.5,0,0,0\nb,0,2.5,1,0\nc,1,0,0,0\nd,0,0,0,0\n",
}


@pytest.mark.parametrize("name", FORMS)
def test_a_labelled_matrix_gives_each_edge_once_and_keeps_its_vertices(name, tmp_path):
    tables = graph(saved(tmp_path, FORMS[name]))
    found = {("".join(sorted(row[:2])), row[2]) for row in rows(tables.edges)}
    assert (found, counts(tables)) == ({("ab", 2.5), ("bc", 1)}, (4, 2, 3.5))


def test_comments_yes_applies_to_a_matrix_as_to_a_list_of_edges(tmp_path):
    path = saved(tmp_path, LABELLED.replace("\nc,", "\n#checked,by,Ann\nc,"))
    assert counts(graph(path, comments="yes")) == (4, 2, 3.5)


@pytest.mark.parametrize("n", [4, 34, 300])
@pytest.mark.parametrize("directed", [False, True])
@pytest.mark.parametrize("writer", ["numpy", "pandas", "no index", "tabs"])
def test_what_numpy_and_pandas_write_comes_back(writer, directed, n, tmp_path):
    original, path = nx.gnm_random_graph(n, n, seed=1, directed=directed), tmp_path / "a.csv"
    frame = nx.to_pandas_adjacency(original)
    if writer == "numpy":
        np.savetxt(path, frame.to_numpy())
    else:
        frame.to_csv(path, index=writer != "no index", sep="\t" if writer == "tabs" else ",")
    tables = graph(path, weight=None)
    assert (rows(tables.edges), len(tables.vertices)) == (Counter(list(original.edges)), n)


@pytest.mark.parametrize("diagonal", ["", "-", "0"])
def test_a_bare_matrix_may_leave_its_diagonal_out(diagonal, tmp_path):
    text = "?,1,0,1\n1,?,1,0\n0,1,?,0\n1,0,0,?\n".replace("?", diagonal)
    assert counts(graph(saved(tmp_path, text))) == (4, 3, 3)


def test_totals_get_a_notice(tmp_path, caplog):
    graph(saved(tmp_path, ",a,b,Total\na,0,1,1\nb,1,0,1\nTotal,1,1,2\n"))
    assert "may be totals" in caplog.text


def test_the_names_that_r_mangles_above_the_columns_are_those_of_the_rows(tmp_path):
    path = saved(tmp_path, '"","Ann.Lee","X7"\n"Ann Lee",0,3\n"7",3,0\n')
    assert edges(path) == {("Ann Lee", "7", 3): 1}


def test_rows_and_columns_with_other_labels_are_two_sides_on_request(tmp_path):
    path = saved(tmp_path, ",E1,E2,E3\nann,1,0,1\nbo,0,0,2\n")
    with pytest.raises(InputError, match="--format matrix"):
        edges(path)
    assert set(edges(path, format="matrix")) == {
        ("ann", "E1", 1),
        ("ann", "E3", 1),
        ("bo", "E3", 2),
    }


@pytest.mark.parametrize(
    ("content", "count"),
    [
        ("1 2\n2 3\n", 2),
        ("1 2 5\n2 3 1\n3 1 2\n", 3),
        (",0,1\n0,0,1\n1,1,2\n", 2),
        ("u,v,weight,time\n0,1,1,1\n1,0,1,1\n1,2,0,1\n1,3,1,0\n", 4),
        ("1 2 5 1600000000\n2 3 5 1600000001\n3 4 5 1600000002\n4 1 5 1600000003\n", 4),
    ],
)
def test_a_square_list_of_edges_stays_a_list(content, count, tmp_path):
    assert sum(edges(saved(tmp_path, content)).values()) == count


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (LABELLED.rpartition("d,0")[0], "3 rows and 4 columns.*truncated"),
        (LABELLED.replace("c,0,1", "c,0,one"), "line 4.*'one'"),
        (LABELLED.replace("a,0,2.5,0,0", "a,0,2.5,0"), "line 2.*too few"),
        (LABELLED[:-3], "line 5.*too few"),
        (LABELLED.replace("d", "c"), "repeated label"),
        (BARE + BARE, "--format matrix"),
    ],
)
def test_a_broken_matrix_is_refused(content, message, tmp_path):
    with pytest.raises(InputError, match=message):
        edges(saved(tmp_path, content))
