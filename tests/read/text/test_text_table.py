import csv
import io
import logging
import re
from collections import Counter

import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from commspark import InputError
from tests.read.reading import edges, read_membership, read_vertices, rows, saved
from tests.read.text.saved_forms import CSV, NAMED, READABLE, REFUSED


@pytest.mark.parametrize("name", READABLE)
def test_a_saved_form_gives_its_rows(name, tmp_path):
    content, expected = READABLE[name]
    assert edges(saved(tmp_path, content, name)) == Counter(expected)


@pytest.mark.parametrize("name", READABLE)
def test_rows_do_not_depend_on_where_blocks_are_cut(name, tmp_path, monkeypatch):
    content, expected = READABLE[name]
    path = saved(tmp_path, content, name)
    monkeypatch.setattr("commspark.read.text.delimited.blocks", _tiny_blocks(monkeypatch))
    assert edges(path) == Counter(expected)


def _tiny_blocks(monkeypatch):
    from commspark.read.text.lines import blocks

    def tiny(part, encoding):
        with monkeypatch.context() as patch:
            patch.setattr("commspark.read.fileset.CHUNK_BYTES", 5)
            return iter(list(blocks(part, encoding)))

    return tiny


@pytest.mark.parametrize("name", REFUSED)
def test_a_malformed_or_ambiguous_file_is_refused_with_the_cause(name, tmp_path):
    content, message = REFUSED[name]
    with pytest.raises(InputError, match=message):
        edges(saved(tmp_path, content, name))


@pytest.mark.parametrize(
    ("content", "options", "expected"),
    [
        ("1 2 1600000000\n", {"weight": None}, [(1, 2)]),
        ("1 2 1600000000\n", {"weight": 3}, [(1, 2, 1.6e9)]),
        ("a likes b\n", {"src": 1, "dst": 3, "weight": None}, [("a", "b")]),
        ("t,x,y,€\n1,a,b,2\n", {"src": "X", "dst": "y", "weight": "€"}, [("a", "b", 2)]),
        ("Kunde,Lieferant\nAl,Bo\n", {"header": "yes"}, [("Al", "Bo")]),
        ("src,dst\n1,2\n", {"header": False}, [("src", "dst"), ("1", "2")]),
        ("a b\n#b c\n", {"comments": "yes"}, [("a", "b")]),
        ("# a\nb c\n", {"comments": "no"}, [("#", "a"), ("b", "c")]),
        ("a\tb\t1,250\n", {"decimal": "point"}, [("a", "b", 1250)]),
        ("a\tb\t1,250\n", {"decimal": "comma"}, [("a", "b", 1.25)]),
        ("#Kunde,Lieferant\n1,2\n2,3\n", {"header": "yes"}, [(1, 2), (2, 3)]),
        ("# x Kunde Ort\n0 1 2\n", {"src": "Kunde", "dst": "Ort"}, [(1, 2)]),
        ("3 1\n1 2\n", {"skip_rows": 1}, [(1, 2)]),
        ("a b:c d\n", {"delimiter": ":"}, [("a b", "c d")]),
        ("Юг,Ёж\n".encode("cp1251"), {"encoding": "cp1251"}, [("Юг", "Ёж")]),
    ],
)  # fmt: skip
def test_a_flag_settles_what_the_file_leaves_open(content, options, expected, tmp_path):
    assert edges(saved(tmp_path, content), **options) == Counter(expected)


@pytest.mark.parametrize(
    "options",
    [{"delimter": ","}, {"delimiter": "ab"}, {"encoding": "zlib"}, {"skip_rows": -1}, {"src": "x"}],
)
def test_a_wrong_option_is_refused_by_its_name(options, tmp_path):
    with pytest.raises(InputError, match=next(iter(options))):
        edges(saved(tmp_path, CSV), **options)


def test_one_line_says_how_the_file_was_read(tmp_path, caplog):
    with caplog.at_level(logging.INFO, "commspark"):
        edges(saved(tmp_path, "Q3\nfrom;to;weight;note\na;b;0,5;x\n"))
    (line,) = caplog.messages
    for fact in ("semicolon", "title: 'Q3'", "decimal commas", "src = 'from'", "not used: 'note'"):
        assert fact in line


@pytest.mark.parametrize(
    ("content", "notice"),
    [
        (CSV.encode("cp1252"), "cp1252.*--encoding"),
        (CSV + "# a,b,1\n", "1 of the lines.*line 5"),
        ("src,dst\nZoë,a\nZoe\u0308,b\n", "stay apart"),
        ("src,dst\n1,2\n2,3\n3,n/a\n", "'n/a'.*read as text"),
        ("Al Bo\nCy Di\n", "--header yes"),
        ("0,1\n5,6\n6,7\n7,5\n", "--header yes"),
        ("1.0 2e+00\n", "'1.0'.*read as text"),
        ("", "no rows"),
    ],
)
def test_what_may_surprise_gets_a_notice(content, notice, tmp_path, caplog):
    edges(saved(tmp_path, content))
    assert any(re.search(notice, r.message) for r in caplog.records if r.levelname == "WARNING")


def test_a_row_of_totals_far_below_integer_ids_gets_a_notice(tmp_path, caplog):
    edges(saved(tmp_path, "".join(f"{n},{n + 1}\n" for n in range(30_000)) + "Total,30000\n"))
    assert "'Total', which is not a plain integer" in caplog.text


def test_a_late_name_turns_every_id_back_into_its_text(tmp_path):
    text = "".join(f"{n} {-n - 1}\n" for n in range(200_000))
    found = edges(saved(tmp_path, text + "007 7\n"))
    assert found == Counter(tuple(line.split()) for line in (text + "007 7").splitlines())


def test_a_late_malformed_row_is_found_by_its_line(tmp_path):
    with pytest.raises(InputError, match="line 300002: '3,4,5'"):
        edges(saved(tmp_path, "src,dst\r\n" + "100,200\r\n" * 300_000 + "3,4,5\r\n"))


def test_parts_are_one_table_with_or_without_their_own_headers(tmp_path):
    header, first, second, third = CSV.splitlines(keepends=True)
    for name, text in {
        "0.csv": "",
        "1.csv": header + first,
        "2.csv": second,
        "day=2/3.csv": 'weight,dst,src\n1250.25,Zoë,"Bo ""B"""\n',
        "_SUCCESS": "x",
        ".1.csv.crc": "x",
    }.items():
        saved(tmp_path, text, name)
    assert edges(tmp_path) == Counter(NAMED)
    assert edges(tmp_path / "[12].csv") == Counter(NAMED[:2])


def test_a_part_of_another_table_is_refused(tmp_path):
    saved(tmp_path, "src,dst\na,b\n", "edges.csv")
    saved(tmp_path, "Id,Label\na,Ann\n", "nodes.csv")
    with pytest.raises(InputError, match="nodes.csv has the header 'Id,Label'"):
        edges(tmp_path)


ID = st.text("ab ,;\t\"'#é\n\\0", min_size=1, max_size=6).filter(
    lambda text: text == text.strip() and text[0] != "#"
)


@settings(derandomize=True, max_examples=150, deadline=None, phases=[Phase.generate])
@given(
    st.lists(st.tuples(ID, ID.map("x".__add__), st.floats(0, 1e9)), min_size=1, max_size=6),
    st.sampled_from(",;\t|"),
    st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL, csv.QUOTE_NONNUMERIC]),
)
def test_what_pythons_csv_module_writes_comes_back(tmp_path_factory, table, delimiter, quoting):
    text = io.StringIO()
    csv.writer(text, delimiter=delimiter, quoting=quoting).writerows(
        [("src", "dst", "weight"), *table]
    )
    path = saved(tmp_path_factory.getbasetemp(), text.getvalue())
    assert edges(path, decimal="point") == Counter(table)


@pytest.mark.parametrize(
    "content",
    [
        "id,community\nAnn Lee,0\n007,1\n",
        "Ann Lee\t0\r\n007\t1\r\n".encode("utf-16"),
        "\ufeffResult;\nCluster;Node\n0;Ann Lee\n1;007\n;\n",
        "Id,Label,modularity_class\nAnn Lee,A,0\n007,B,1\n",
        ",0\nAnn Lee,0\n007,1\n",
        "Person,Verein\nAnn Lee,0\n007,1\n",
        '{"id":"Ann Lee","community":0}\n{"id":"007","community":1}\n',
    ],
)
def test_a_membership_is_read_as_people_save_it(content, tmp_path):
    assert rows(read_membership(saved(tmp_path, content))) == Counter([("Ann Lee", 0), ("007", 1)])


def test_a_membership_types_ids_and_labels_apart(tmp_path):
    found = rows(read_membership(saved(tmp_path, "1\tMr Hi\n2\tOfficer\n")))
    assert found == Counter([(1, "Mr Hi"), (2, "Officer")])


@pytest.mark.parametrize(
    "content",
    ["id\nAnn Lee\nLee, Bo\n", "Ann Lee\nLee, Bo\n", 'age,Id\n3,Ann Lee\n4,"Lee, Bo"\n'],
)
def test_vertices_keep_their_spaces_and_commas(content, tmp_path):
    assert rows(read_vertices(saved(tmp_path, content))) == Counter([("Ann Lee",), ("Lee, Bo",)])
