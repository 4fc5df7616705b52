"""The rows of an xlsx workbook's sheet."""

import io
import posixpath
import re
import zipfile
from collections import defaultdict
from collections.abc import Iterator
from datetime import datetime, time
from itertools import chain, repeat
from xml.etree import ElementTree

from python_calamine import CalamineError, CalamineSheet, CalamineWorkbook, SheetVisibleEnum

from stopbox.runtime.validation import Refusal
from stopbox.tables import limits
from stopbox.tables.account import Account, bad_file, clip, listed, quote
from stopbox.tables.cells import Cell, Grid, Workbook, rough_number
from stopbox.tables.formats.sheet_scan import Scan, long_texts, scan_sheet
from stopbox.tables.formats.unpack import WORKBOOK_PART, archive_errors

RELATIONS_PART = "xl/_rels/workbook.xml.rels"
LARGEST_INDEX_BYTES = 10_000_000
"""Of the XML that lists the sheets. A thousand sheets take a hundredth of this."""
RECALCULATE = re.compile(rb'fullCalcOnLoad="(?:1|true)"')
"""Libraries that write formulas, but cannot calculate them, ask the spreadsheet to."""
ROWS_SEARCHED = 200
COLUMNS_SEARCHED = 100
"""A sheet with no number in this corner holds no table."""


def read_workbook(body: bytes, wanted: str | None, account: Account) -> Grid:
    """The named sheet, or else the only visible one that holds a table of numbers."""
    try:
        with archive_errors(), zipfile.ZipFile(io.BytesIO(body)) as archive:
            if sum(part.file_size for part in archive.infolist()) > limits.MAX_WORKBOOK_BYTES:
                raise limits.TooLarge(
                    f"A workbook may unpack to at most {limits.MAX_WORKBOOK_BYTES:,} bytes."
                )
            parts = _sheet_parts(archive)
            with CalamineWorkbook.from_filelike(io.BytesIO(body)) as book:
                names = _candidates(book, parts, wanted)
                texts, placeholders = long_texts(archive), _has_placeholders(archive)
                scans = {n: scan_sheet(archive, parts[n], texts, placeholders) for n in names}
                sheet = _choose(book, scans)
    except (CalamineError, ElementTree.ParseError, KeyError) as error:
        raise bad_file(f"The workbook is damaged: {quote(error)}.") from error
    if others := [name for name in parts if name != sheet.name]:
        account.notes.append(f"Other sheets were not read: {listed(others)}.")
    account.facts["sheet"] = clip(sheet.name)
    scan = scans[sheet.name]
    source = Workbook(body, sheet.name, placeholders, scan.first_unsaved)
    return Grid(_rows(sheet, scan.marks), workbook=source)


def _has_placeholders(archive: zipfile.ZipFile) -> bool:
    """Whether a formula's saved 0 may only stand in for its value."""
    with archive.open(WORKBOOK_PART) as stream:
        return bool(RECALCULATE.search(stream.read(LARGEST_INDEX_BYTES)))


def _sheet_parts(archive: zipfile.ZipFile) -> dict[str, str]:
    """Where in the archive each worksheet is kept."""

    def elements(part: str, tag: str) -> list[ElementTree.Element]:
        with archive.open(part) as stream:
            return ElementTree.fromstring(stream.read(LARGEST_INDEX_BYTES)).findall(
                f".//{{*}}{tag}"
            )

    targets = {
        link.attrib["Id"]: posixpath.normpath(posixpath.join("/xl", link.attrib["Target"]))[1:]
        for link in elements(RELATIONS_PART, "Relationship")
        if link.attrib["Type"].endswith("/worksheet")
    }
    return {
        sheet.attrib["name"]: targets[link]
        for sheet in elements(WORKBOOK_PART, "sheet")
        for key, link in sheet.attrib.items()
        if key.endswith("}id") and link in targets
    }


def _candidates(book: CalamineWorkbook, parts: dict[str, str], wanted: str | None) -> list[str]:
    if wanted is None:
        shown = (s.name for s in book.sheets_metadata if s.visible == SheetVisibleEnum.Visible)
        return [name for name in shown if name in parts]
    if wanted not in parts:
        raise Refusal("sheet", f"should be one of {listed(list(parts))}")
    return [wanted]


def _choose(book: CalamineWorkbook, scans: dict[str, Scan]) -> CalamineSheet:
    """The one sheet with numbers or formulas, or failing that the one with anything."""
    names = list(scans)
    chosen: list[CalamineSheet] = []
    wordy: list[CalamineSheet] = []
    for sheet in map(book.get_sheet_by_name, names):
        top = sheet.to_python(nrows=ROWS_SEARCHED)
        cells = [_cell(value) for row in top for value in row[:COLUMNS_SEARCHED] if value != ""]
        if scans[sheet.name].first_unsaved:
            chosen.append(sheet)
        elif cells:
            (chosen if any(rough_number(c) is not None for c in cells) else wordy).append(sheet)
        if len(chosen) > 1:
            raise Refusal("sheet", f"Several sheets hold numbers. Name one of {listed(names)}.")
    if not chosen and len(wordy) != 1:
        raise bad_file("The workbook has no numbers.")
    return (chosen or wordy)[0]


def _cell(value: object) -> Cell:
    if isinstance(value, int | float) and not isinstance(value, bool):
        return float(value)
    if isinstance(value, datetime) and value.time() == time():
        return str(value.date())
    return str(value)


def _rows(sheet: CalamineSheet, marks: dict[int, dict[int, str]]) -> Iterator[list[Cell]]:
    """The rows as the sheet shows them. A cell that is merged downwards is in each of its rows."""
    merged: dict[int, list[tuple[int, int]]] = defaultdict(list)
    for (top, left), (bottom, _) in sheet.merged_cell_ranges or ():
        merged[top].append((left, bottom))
    carried: dict[int, tuple[int, Cell]] = {}
    # Calamine starts at row 1, but at the first column in use.
    margin: list[Cell] = [""] * (sheet.start or (0, 0))[1]
    # Marked cells may lie below the last row that it knows.
    beyond = max(marks, default=-1) - (sheet.end or (-1, 0))[0]
    for number, values in enumerate(chain(sheet.iter_rows(), repeat([], beyond))):
        row = margin + [value if type(value) is float else _cell(value) for value in values]
        for column, text in marks.get(number, {}).items():
            row += [""] * (column + 1 - len(row))
            row[column] = text
        for column, bottom in merged.get(number, ()):
            if column < len(row):
                carried[column] = bottom, row[column]
        for column, (bottom, cell) in carried.items():
            if number <= bottom:
                row[column] = cell
        yield row
