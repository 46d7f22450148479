"""Turns a sheet of an Excel workbook into CSV with openpyxl, so that it is read as any text is."""

from __future__ import annotations

import csv
import io
import logging
import re
import warnings
import zipfile
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any

from commspark.core.memory import check_room
from commspark.errors import InputError, import_extra
from commspark.read.columns.names import EDGES, Columns, Roles
from commspark.read.columns.values import SAMPLE_ROWS, Row, possible_numbers
from commspark.read.fileset import FileSet, Part, check_expansion
from commspark.read.formats.adjacency_matrix import is_matrix
from commspark.read.formats.whole_graphs import pick
from commspark.read.options import ReadOptions
from commspark.read.text.lines import first_bytes
from commspark.read.text.sniff import sniff
from commspark.read.text.syntax import filled_width

_ROW = re.compile(rb'[<:]row\b[^<>]{0,300}?\br="([0-9]+)"')
_WORKBOOK = "xl/workbook.xml"
_RECALCULATE = re.compile(rb"""fullCalcOnLoad=["'](1|true)""")
_CALCULATE = "Open the workbook in Excel, or in LibreOffice and press Ctrl+Shift+F9, and save it."
_STRICT = re.compile(rb"""((?:xmlns(?::\w+)?|Type)=["']http://)purl\.oclc\.org/ooxml/(\w+)/""")
_TRANSITIONAL = rb"\1schemas.openxmlformats.org/\2/2006/"
_MAX_ROWS = 1 << 20  # Excel's own limit
_MAX_CELLS = 100_000_000
_MEMORY_PER_BYTE = 4  # bytes for each unpacked byte

log = logging.getLogger("commspark")


class _Fraction(str):
    """The text of a cell that holds a number such as 1.125, whose point could mark thousands."""


class _FormulaResult(str):
    """The text of a cell that holds a formula."""


class _FractionalResult(_Fraction, _FormulaResult):
    """The text of a cell whose formula gives a number such as 1.125."""


@dataclass(frozen=True)
class _TextPart(Part):
    """A file whose text is in memory."""

    text: bytes = b""

    @property
    def size(self) -> int:
        return len(self.text)

    @property
    def is_seen_by_spark(self) -> bool:
        return False

    def open(self) -> Any:
        return io.BytesIO(self.text)


@dataclass(frozen=True)
class _SheetFiles(FileSet):
    """An input whose only file is a sheet's text."""

    text: bytes = b""

    def _walk(self, paths: tuple[str, ...]) -> Iterator[Part]:
        yield _TextPart(self.path, self.filesystem, self.text)


def is_workbook(part: Part) -> bool:
    return first_bytes(part).startswith(b"PK\x03\x04")


def sheet_as_text(part: Part, options: ReadOptions, roles: Roles) -> tuple[FileSet, ReadOptions]:
    """Return the sheet as CSV, with a line for each of its rows, and the options to read that."""
    openpyxl = import_extra("openpyxl", part.path)
    with _opened(part) as stream, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # they are about styles and drawings
        for numbers in _row_numbers(stream):  # openpyxl drops the rows that are out of order
            if numbers != sorted(set(numbers)) or max(numbers, default=0) > _MAX_ROWS:
                raise ValueError(f"its rows are not numbered in order, up to {_MAX_ROWS:,}")
        book = openpyxl.load_workbook(stream, read_only=True, keep_links=False)
        used = [s for s in book.worksheets if options.sheet or any(map(any, _values(s, part.path)))]
        if roles != EDGES and len(used) > 1:  # --sheet is for the edges
            raise InputError(f"{part.path} has several sheets. Make this table its only sheet.")
        sheet = used[pick([sheet.title for sheet in used], "sheet", options, part.path)]
        where = f"{part.path} (sheet {sheet.title!r})"
        results = openpyxl.load_workbook(stream, read_only=True, data_only=True, keep_links=False)
        rows = list(_values(sheet, where, results[sheet.title]))
        is_stale = bool(_RECALCULATE.search(zipfile.ZipFile(stream).read(_WORKBOOK)))
    # A table may start in any column.
    left = min((next(n for n, x in enumerate(row) if x) for row in rows if row), default=0)
    width = max(map(len, rows), default=0) - left
    _check_cells(width * sum(map(bool, rows)), where)
    rows = [row and row[left:] + [""] * (left + width - len(row)) for row in rows]
    # Excel leaves each line of a CSV file in one cell if it does not know the separator.
    delimiter = "," if width > 1 else options.delimiter
    options = replace(options, sheet=None, delimiter=delimiter, encoding="utf-8")
    columns = cache(partial(_columns, rows, roles, options, where))
    _check_formulas(rows, columns, is_stale, where)
    with_commas = (x for row in rows for x in row if "," in x)
    if options.decimal == "comma" or any(map(possible_numbers, with_commas)):
        rows = _with_plain_points(rows, columns())
    return _SheetFiles(where, part.filesystem, (), _as_csv(rows).encode(errors="replace")), options


def _as_csv(rows: list[Row]) -> str:
    if max(map(len, rows), default=0) < 2:
        return "".join("".join(row) + "\n" for row in rows)
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(rows)
    return text.getvalue()


def _columns(rows: list[Row], roles: Roles, options: ReadOptions, where: str) -> Columns | None:
    """Return the columns that will be read, or ``None`` if the sheet is no list of rows."""
    lines = _as_csv(rows[: (options.skip_rows or 0) + 2 * SAMPLE_ROWS]).split("\n")
    with suppress(InputError):  # the reader will raise it again
        if options.format != "matrix" and not (roles == EDGES and is_matrix(lines, where, options)):
            return sniff(lines, roles, replace(options, warns=False), where).columns
    return None


def _check_formulas(
    rows: list[Row], columns: Callable[[], Columns | None], is_stale: bool, where: str
) -> None:
    """Refuse a column that is read if its formulas all give 0, which XlsxWriter stores for each.

    A workbook ``is_stale`` if it asks to be calculated when it is opened. One that does not ask
    only gets a warning, since LibreOffice keeps such zeros and drops the request.
    """
    results = defaultdict(set)
    for row in rows:
        for at, cell in enumerate(row):
            if isinstance(cell, _FormulaResult):
                results[at].add(str(cell))
    zeros = {at for at, found in results.items() if found == {"0"}}
    if not zeros or (columns() is None and len(zeros) < len(results)):
        return
    if read := columns():
        zeros &= set(read.values())
    for number, row in enumerate(rows, 1):
        if any(isinstance(row[at], _FormulaResult) for at in zeros if row):
            problem = f"{where}, row {number}: a formula has the result 0, as have all below it"
            if is_stale:
                raise InputError(f"{problem}, since they were never calculated. {_CALCULATE}")
            log.warning("%s. They may never have been calculated. %s", problem, _CALCULATE)
            return


def _with_plain_points(rows: list[Row], columns: Columns | None) -> list[Row]:
    """Write 1.125 as 1.1250, so that beside decimal commas it is not read as 1125.

    Ids must stay as they are written, so among ``columns`` only the weight is changed.
    """

    def plain(at: int, cell: str) -> str:
        is_weight = columns is None or at == columns.get("weight")
        return cell + "0" if is_weight and isinstance(cell, _Fraction) else cell

    return [[plain(at, cell) for at, cell in enumerate(row)] for row in rows]


def row_count(part: Part) -> int:
    """Count the rows of all the sheets, without parsing their cells."""
    with _opened(part) as stream:
        return sum(map(len, _row_numbers(stream)))


def _row_numbers(stream: Any) -> Iterator[list[int]]:
    with zipfile.ZipFile(stream) as archive:
        for name in archive.namelist():
            if re.fullmatch(r"xl/worksheets/[^/]+", name):
                yield list(map(int, re.findall(_ROW, archive.read(name))))


@contextmanager
def _opened(part: Part) -> Iterator[Any]:
    """Yield the workbook's bytes as a stream. Any failure in the block becomes an InputError."""
    stream = io.BytesIO(b"".join(part.chunks()))
    try:
        with zipfile.ZipFile(stream) as archive:
            # zipfile unpacks no more than the size that a member declares.
            names, size = archive.namelist(), sum(x.file_size for x in archive.infolist())
        check_expansion(size, part.size, part.path)
        check_room(size * _MEMORY_PER_BYTE, f"Parsing {part.path}", "Save the sheet as CSV.")
        if _WORKBOOK not in names:
            raise InputError(f"{part.path} is not an .xlsx workbook. Save the sheet as CSV.")
        yield _transitional(stream)
    except InputError:
        raise
    except Exception as error:  # openpyxl has no class of its own for a damaged file
        reason = str(error).strip().partition("\n")[0][:200] or type(error).__name__
        raise InputError(
            f"{part.path} is truncated or damaged ({reason}). Save it again."
        ) from None


def _transitional(stream: io.BytesIO) -> io.BytesIO:
    """Give a workbook in Strict Open XML the usual namespaces, which alone openpyxl knows."""
    with zipfile.ZipFile(stream) as archive:
        if not _STRICT.search(archive.read(_WORKBOOK)):
            return stream
        converted = io.BytesIO()
        with zipfile.ZipFile(converted, "w") as copy:
            for name in archive.namelist():
                copy.writestr(name, _STRICT.sub(_TRANSITIONAL, archive.read(name)))
    return converted


def _values(sheet: Any, where: str, results: Any = None) -> Iterator[list[str]]:
    """Yield each row as text. ``results`` is the same sheet with its formulas' stored values."""
    sheet.reset_dimensions()  # some writers declare fewer rows than there are
    stored, cells, warned = None, 0, False
    for number, row in enumerate(sheet.iter_rows(), 1):
        cells += len(row)
        _check_cells(cells + number, where)
        formulas = [at for at, cell in enumerate(row) if cell.data_type == "f"]
        if results is not None and (formulas or stored):
            if stored is None:
                results.reset_dimensions()
                stored = results.iter_rows(min_row=number)
            row = next(stored)
            if any(row[at].value is None and row[at].data_type == "n" for at in formulas):
                raise InputError(
                    f"{where}, row {number}: a formula has no stored result. {_CALCULATE}"
                )
        if results is not None and not warned and any(cell.data_type == "e" for cell in row):
            warned = True
            log.warning("%s, row %d: errors such as #N/A are read as empty cells.", where, number)
        texts = ["" if cell.data_type == "e" else _as_text(cell.value) for cell in row]
        for at in formulas:
            kind = _FractionalResult if type(texts[at]) is _Fraction else _FormulaResult
            texts[at] = kind(texts[at])
        yield texts[: filled_width(texts)]


def _check_cells(count: int, where: str) -> None:
    if count > _MAX_CELLS:
        raise InputError(
            f"{where} spans more than the limit of {_MAX_CELLS:,} cells. "
            "Clear the cells far from the table, or save it as CSV."
        )


def _as_text(value: Any) -> str:
    if isinstance(value, bool):
        return str(int(value))
    if isinstance(value, float):
        text = str(int(value)) if value.is_integer() and abs(value) < 1e15 else repr(value)
        return _Fraction(text) if len(set(possible_numbers(text).values())) > 1 else text
    return "" if value is None else str(value).strip()
