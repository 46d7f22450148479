import datetime
import io
import sys
import zipfile
from collections import Counter
from pathlib import Path

import pandas as pd
import pytest

from commspark import InputError
from commspark.errors import SetupError
from commspark.read.files import input_size
from commspark.read.options import ReadOptions
from tests.read.formats.samples import workbook
from tests.read.reading import counts, edges, graph, read_membership, rows, saved

HEADER = ["From", "To", "Weight"]
ROWS = [("Lee, Ann", "007", 1.125), ("007", 'Bo "B"', 2)]
SHEET = "xl/worksheets/sheet1.xml"


def edited(data, old, new, member=SHEET):
    """Return the workbook with some bytes replaced in one member of its zip, or else in all."""
    out = io.BytesIO()
    with (
        zipfile.ZipFile(io.BytesIO(data)) as book,
        zipfile.ZipFile(out, "w", zipfile.ZIP_DEFLATED) as copy,
    ):
        assert old in book.read(member or "xl/workbook.xml")
        for name in book.namelist():
            content = book.read(name)
            copy.writestr(name, content.replace(old, new) if member in (name, None) else content)
    return out.getvalue()


@pytest.mark.parametrize(
    "sheet",
    [
        [HEADER, *ROWS],
        ROWS,
        [["Calls in May"], [], HEADER, ROWS[0], [], ROWS[1]],
        [[], *([None, None, *row] for row in (HEADER, *ROWS))],
        [[*HEADER, "When"], [*ROWS[0], datetime.date(2024, 5, 1)], ROWS[1]],
        [["From;To;Weight"], ["Lee, Ann;007;1,125"], ['007;Bo "B";2,0']],
    ],
)
def test_a_sheet_is_read_by_the_rules_for_text(sheet, tmp_path):
    assert edges(saved(tmp_path, workbook(Empty=[], Calls=sheet), "download")) == Counter(ROWS)


def test_what_pandas_writes_comes_back_on_both_engines(tmp_path, spark, monkeypatch):
    monkeypatch.setattr("commspark.read.text.text_table.DRIVER_BYTES", 0)
    pd.DataFrame({"source": [1.0, 2.0], "target": [2, 3]}).to_excel(tmp_path / "a.xlsx")
    assert edges(tmp_path / "a.xlsx") == edges(tmp_path / "a.xlsx", spark) == {(1, 2): 1, (2, 3): 1}
    assert input_size(tmp_path / "a.xlsx", ReadOptions()).rows == 3


def test_a_sheet_may_hold_a_matrix_or_a_membership(tmp_path):
    matrix = [[None, "a", "b", "c"], ["a", None, 2], ["b", 2], ["c"]]
    assert counts(graph(saved(tmp_path, workbook(M=matrix)))) == (3, 1, 2)
    path = saved(tmp_path, workbook(M=[["Node", "Cluster"], ["a", 1]]))
    assert rows(read_membership(path)) == {("a", 1): 1}


def test_several_sheets_are_listed_and_one_can_be_chosen(tmp_path):
    path = saved(tmp_path, workbook(Empty=[], Nodes=[["id"], [1]], Edges=[[1, 2]]))
    with pytest.raises(InputError, match="2 sheets.*--sheet.*'Nodes', 'Edges'"):
        edges(path)
    assert edges(path, sheet="edges") == edges(path, sheet=3) == {(1, 2): 1}
    with pytest.raises(InputError, match="only sheet"):
        read_membership(path)
    with pytest.raises(InputError, match="--sheet does not apply"):
        edges(saved(tmp_path, "1 2\n"), sheet=1)


def test_rows_beyond_the_size_that_a_sheet_declares_are_read(tmp_path):
    data = edited(workbook(A=[[1, 2], [2, 3]]), b'ref="A1:B2"', b'ref="A1"')
    assert len(edges(saved(tmp_path, data))) == 2


def test_a_formula_gives_its_stored_result_or_a_refusal(tmp_path):
    data = workbook(A=[[1, 2], [], ["=A1+1", "=B1+1"], [7, 8]])
    with pytest.raises(InputError, match="row 3: a formula has no stored result"):
        edges(saved(tmp_path, data))
    data = edited(
        edited(data, b"A1+1</f><v", b"x</f><v>2</v><x"), b"B1+1</f><v", b"x</f><v>3</v><x"
    )
    assert set(edges(saved(tmp_path, data))) == {(1, 2), (2, 3), (7, 8)}


def test_formulas_that_were_never_calculated_are_refused_if_they_are_read(tmp_path, caplog):
    data = (Path(__file__).parents[1] / "cases/formulas.xlsx").read_bytes()
    with pytest.raises(InputError, match="row 2: a formula .* never calculated"):
        edges(saved(tmp_path, data))
    assert counts(graph(saved(tmp_path, data), weight="n")) == (6, 7, 21)
    assert counts(graph(saved(tmp_path, edited(data, b"</f><v>0", b"</f><v>6")))) == (6, 7, 42)
    assert not caplog.text
    edges(saved(tmp_path, edited(data, b'fullCalcOnLoad="1"', b"", "xl/workbook.xml")))
    assert "may never have been calculated" in caplog.text


@pytest.mark.parametrize(
    ("second", "options"), [(2.5, {}), ("2,5", {}), (2.5, {"decimal": "comma"})]
)
def test_a_number_with_three_decimals_is_unchanged_as_an_id_and_as_a_weight(
    second, options, tmp_path
):
    path = saved(tmp_path, workbook(A=[HEADER, [250.125, "a", 1.125], ["a", 250.125, second]]))
    assert set(edges(path, **options)) == {("250.125", "a", 1.125), ("a", "250.125", 2.5)}


def test_a_workbook_in_strict_open_xml_is_read(tmp_path):
    data = edited(BOOK, b"<workbook ", b'<workbook conformance="strict" ', "xl/workbook.xml")
    for usual in (b"spreadsheetml/2006/main", b"officeDocument/2006/relationships"):
        strict = b"purl.oclc.org/ooxml/" + usual.replace(b"/2006", b"")
        data = edited(data, b"schemas.openxmlformats.org/" + usual, strict, None)
    assert edges(saved(tmp_path, data)) == Counter(ROWS)


BOOK = workbook(Calls=[HEADER, *ROWS])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (workbook(Calls=[HEADER, [], ["a", "#N/A", 1]]), r"sheet 'Calls'\), line 3.*empty"),
        (workbook(Empty=[]), "holds no sheet"),
        (BOOK[:-100], "truncated or damaged"),
        (edited(BOOK, b"</sheetData>", b""), "truncated or damaged"),
        (edited(BOOK, b'<row r="3"', b'<row r="999999999999"'), "up to 1,048,576"),
        (edited(BOOK, b'<row r="3"', b'<row r="1"'), "damaged"),
        (b"\xd0\xcf\x11\xe0" + bytes(100), r"\.xls.*Save it as .xlsx"),
    ],
    ids=range(7),
)
def test_a_broken_workbook_is_refused(content, message, tmp_path):
    with pytest.raises(InputError, match=message):
        edges(saved(tmp_path, content, "a.xlsx"))


def test_a_workbook_past_the_limit_on_unpacking_is_refused_unparsed(tmp_path):
    path = saved(tmp_path, edited(BOOK, b"</sheetData>", b" " * (70 << 20)))
    for read in (graph, lambda path: input_size(path, ReadOptions())):
        with pytest.raises(InputError, match="more than 200 times"):
            read(path)


def test_a_missing_library_names_the_extra(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    with pytest.raises(SetupError, match=r"commspark\[formats\]"):
        graph(saved(tmp_path, BOOK))
