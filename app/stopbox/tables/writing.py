"""Write a table back with new columns, as CSV or as a workbook. A user's text stays text."""

import csv
import io
import re
import zipfile
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field
from datetime import date, time, timedelta
from typing import Any
from xml.sax.saxutils import escape

from stopbox.tables.cells import UNSAVED, Cell, label, number, rough_number
from stopbox.tables.options import DecimalMark
from stopbox.tables.sources import Cells

_SEPARATORS = ",;|\t\r\n"
_OPENS_A_FORMULA = re.compile('[\\s"]*[-=+@\uff0d\uff1d\uff0b\uff20]')
"""OWASP's list, with the full-width forms that East Asian spreadsheets accept."""
_CONTROL = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")
_SAME_AS_A_NUMBER = re.compile(r"-?(0|[1-9]\d{0,9})([.,]\d+)?")
"""Text that a workbook may hold as a number. An account such as 007 would lose its zeros."""
_BARE_FORMULA = re.compile(
    r'<c r="([A-Z]+\d+)"([^>]*)>(<f[^>]*/>|<f[^>]*>[^<]*</f>)(?:<v ?/>|<v></v>)'
)


@dataclass(frozen=True)
class Additions:
    """Rows count from 0."""

    cells: Mapping[int, list[Cell]]
    """To the right of the user's, by row."""
    kept: Collection[int] | None
    """The rows to write, or None for all."""
    mark: DecimalMark
    sheets: Mapping[str, list[list[Cell]]] = field(default_factory=dict)
    """More tables, which only a workbook has room for."""


def _rows(file: Cells, additions: Additions) -> Iterator[tuple[int, list[Cell], list[Cell]]]:
    """Each row's place, the user's cells, and the new ones."""
    added = additions.cells
    width = max(map(len, file.rows[min(added) : max(added) + 1]))
    for k, row in enumerate(file.rows):
        if additions.kept is None or k in additions.kept:
            yield k, [*row, *[""] * (width - len(row)) * (k in added)], added.get(k, [])


def inert(text: str, delimiter: str) -> str:
    """With an apostrophe wherever a spreadsheet would see a formula start.

    That may be inside the text, since the spreadsheet may split lines at another delimiter.
    """

    def is_formula(part: str) -> bool:
        harmless = not part.strip("-+ ") or rough_number(part.strip().removesuffix("%")) is not None
        return bool(_OPENS_A_FORMULA.match(part)) and not harmless

    if not is_formula(text) and not any(each in text for each in _SEPARATORS):
        return text
    first, *rest = re.split(f"([{_SEPARATORS.replace(delimiter, '')}])", text)
    opening = "'" * (is_formula(text) or (not first and rest[0].isspace())) + first
    return opening + "".join("'" * is_formula(part) + part for part in rest)


def as_csv(file: Cells, additions: Additions) -> str:
    """In the file's delimiter and decimal mark."""
    delimiter = file.separator.replace(" ", ",")

    def text(cell: Cell) -> str:
        if isinstance(cell, str):
            return inert(cell, delimiter)
        return label(cell).replace(".", "," if additions.mark == "comma" else ".")

    out = io.StringIO()
    writer = csv.writer(out, delimiter=delimiter)
    writer.writerows(map(text, own + new) for _, own, new in _rows(file, additions))
    return out.getvalue()


def as_workbook(file: Cells, additions: Additions) -> bytes:
    """A whole workbook keeps its other sheets, its formats, and its formulas with their values."""
    import openpyxl  # type: ignore[import-untyped,unused-ignore]

    book, values, source = openpyxl.Workbook(), None, None
    page = book.worksheets[0]
    if file.workbook:
        body, name = file.workbook[:2]
        values = openpyxl.load_workbook(io.BytesIO(body), data_only=True)
        source = values[name]
        if additions.kept is None:
            book = openpyxl.load_workbook(io.BytesIO(body))
            page = source = book[name]
    start = source.max_column if source else 0
    for row, (k, own, new) in enumerate(_rows(file, additions), 1):
        for column, cell in enumerate(own if source is not page else (), 1):
            if source:
                shown = source.cell(k + 1, column)
                _put(page, row, column, cell if cell == UNSAVED else shown.value)
                page.cell(row, column).number_format = shown.number_format
            else:
                plain = isinstance(cell, str) and _SAME_AS_A_NUMBER.fullmatch(cell)
                value = number(cell, additions.mark) if plain else None
                _put(page, row, column, cell if value is None else value)
        for column, cell in enumerate(new, max(start, len(own)) + 1):
            _put(page, row, column, cell)
    for title, rows in additions.sheets.items():
        extra = book.create_sheet(title)
        for row, cells in enumerate(rows, 1):
            for column, cell in enumerate(cells, 1):
                _put(extra, row, column, cell)
    if file.workbook and book.calculation:  # A saved 0 must mean what it meant before.
        book.calculation.fullCalcOnLoad = file.workbook.placeholders
    out = io.BytesIO()
    book.save(out)
    return _with_values(out, book, values) if source is page else out.getvalue()


def _put(page: Any, row: int, column: int, value: Any) -> None:
    if value != "" and value is not None:
        is_text = isinstance(value, str)
        cell = page.cell(row, column, _CONTROL.sub("\ufffd", value) if is_text else value)
        cell.data_type = "s" if is_text else cell.data_type


def _with_values(saved: io.BytesIO, book: Any, values: Any) -> bytes:
    """openpyxl writes a formula without its value, so put back those that the file had."""
    sheets = {page.path[1:]: values[page.title] for page in book if page.title in values}
    out = io.BytesIO()
    with zipfile.ZipFile(saved) as old, zipfile.ZipFile(out, "w", zipfile.ZIP_DEFLATED) as new:
        for part in old.namelist():
            content = old.read(part)
            new.writestr(part, _filled(content, sheets[part]) if part in sheets else content)
    return out.getvalue()


def _filled(xml: bytes, values: Any) -> bytes:
    from openpyxl.utils.datetime import to_excel  # type: ignore[import-untyped,unused-ignore]

    def with_value(found: re.Match[str]) -> str:
        cell = values[found[1]]
        value, kind = cell.value, {"s": "str", "d": "n"}.get(cell.data_type, cell.data_type)
        if value is None and kind != "str":
            return found[0]
        if isinstance(value, date | time | timedelta):
            value = to_excel(value, values.parent.epoch)
        text = escape(str(int(value) if kind == "b" else "" if value is None else value))
        attributes = re.sub(r' t="\w+"', "", found[2])
        return f'<c r="{found[1]}"{attributes} t="{kind}">{found[3]}<v>{text}</v>'

    return _BARE_FORMULA.sub(with_value, xml.decode()).encode()
