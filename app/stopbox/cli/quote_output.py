"""A book with its answers: as a table to read, as CSV, or as a workbook."""

import csv
import io
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from stopbox.books.cells import without_percent
from stopbox.cli.quote_book import Line
from stopbox.cli.quote_columns import plain_heading
from stopbox.quotes.valuation import GREEKS
from stopbox.tables.cells import Cell, label, number, rough_number
from stopbox.tables.options import DecimalMark

RESULTS = "price", "european_price", "implied_volatility", *GREEKS, "action", "payoff", "hold_value"
NOTES = "error", "warnings"
_FORMULA = re.compile(r"\s*[=+@-]|[\t\r]")
_CONTROL = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")
_SAME_AS_A_NUMBER = re.compile(r"-?(0|[1-9]\d{0,9})([.,]\d+)?")
"""Text that a workbook may hold as a number. An account such as 007 would lose its zeros."""


@dataclass(frozen=True)
class Sheet:
    """The user's cells, and how they were written."""

    rows: Sequence[Sequence[Cell]]
    header: int
    delimiter: str = ","
    mark: DecimalMark = "point"
    workbook: tuple[bytes, str] | None = None
    """The file and the name of the sheet, if they came from one."""


def _flat(answer: dict[str, Any]) -> dict[str, Any]:
    error = answer.get("error")
    notes = (
        "" if error is None else "{field}: {message}".format(**error),
        " ".join(answer["warnings"]),
    )
    return answer | dict(answer.get("greeks", {})) | dict(zip(NOTES, notes, strict=True))


def _present(lines: Sequence[Line]) -> list[str]:
    found = {name for line in lines for name in (*line.answer, *line.answer.get("greeks", ()))}
    return [name for name in RESULTS if name in found]


def _printable(text: str) -> str:
    return "".join(char if char.isprintable() else repr(char)[1:-1] for char in text)


def table(lines: Sequence[Line], first_column: str) -> str:
    """Aligned text, with each row's error or warnings at its end."""
    names, ids = _present(lines), ["id"] * any("id" in line.answer for line in lines)
    rows, notes = [[first_column, *ids, "type", "strike", "maturity", *names]], [""]
    for line in lines:
        option, answer = line.item.get("option", {}), _flat(line.answer)
        terms = line.row + 1, *(answer.get(name, "") for name in ids), *contract_cells(option)
        figures = (answer.get(name, "") for name in names)
        shown = (cell if isinstance(cell, str) else f"{cell:.6g}" for cell in figures)
        rows.append([*map(label, terms), *shown])
        notes.append(". ".join(filter(None, (str(answer[name]) for name in NOTES))))
    rows = [list(map(_printable, row)) for row in rows]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join(
        "  ".join([*map(str.rjust, row, widths), _printable(note)]).rstrip()
        for row, note in zip(rows, notes, strict=True)
    )


def contract_cells(option: dict[str, Any]) -> list[Cell]:
    """Type, strike and maturity."""
    exercise = option.get("exercise", {})
    maturity = (exercise.get("times") or [exercise.get("maturity", "")])[-1]
    return [option.get("type", ""), option.get("strike", ""), maturity]


def _added(sheet: Sheet, lines: Sequence[Line]) -> dict[int, list[Cell]]:
    """The new cells, by row. Their headings differ from all of the user's."""
    sides = [side for side in (None, "call", "put") if any(line.side == side for line in lines)]
    names, taken = [*_present(lines), *NOTES], set(map(plain_heading, sheet.rows[sheet.header]))
    headings: list[Cell] = []
    for heading in (f"{side}_{name}" if side else name for side in sides for name in names):
        while plain_heading(heading) in taken:
            heading = f"quote_{heading}"
        headings.append(heading)
    added = {sheet.header: headings}
    for line in lines:
        row, answer = added.setdefault(line.row, [""] * len(headings)), _flat(line.answer)
        start = sides.index(line.side) * len(names)
        row[start : start + len(names)] = [answer.get(name, "") for name in names]
    return added


def _rows(
    sheet: Sheet, lines: Sequence[Line], kept: set[int] | None
) -> Iterator[tuple[int, list[Cell], list[Cell]]]:
    """Each row's place, the user's cells, and the new ones."""
    added, width = _added(sheet, lines), max(map(len, sheet.rows[sheet.header :]))
    for k, row in enumerate(sheet.rows):
        if kept is None or k in kept or k <= sheet.header:
            yield k, [*row, *[""] * (width - len(row)) * (k in added)], added.get(k, [])


def as_csv(sheet: Sheet, lines: Sequence[Line], kept: set[int] | None) -> str:
    """With the rows `kept`, or all. Text that a spreadsheet would run gets an apostrophe."""

    def text(cell: Cell) -> str:
        if not isinstance(cell, str):
            return label(cell).replace(".", "," if sheet.mark == "comma" else ".")
        harmless = not cell.strip("-+ ") or rough_number(without_percent(cell)) is not None
        return f"'{cell}" if _FORMULA.match(cell) and not harmless else cell

    out = io.StringIO()
    writer = csv.writer(out, delimiter=sheet.delimiter)
    writer.writerows(map(text, own + new) for _, own, new in _rows(sheet, lines, kept))
    return out.getvalue()


def as_workbook(sheet: Sheet, lines: Sequence[Line], kept: set[int] | None) -> bytes:
    """A whole workbook keeps its other sheets, its formats and its formulas. Text stays text."""
    import openpyxl  # type: ignore[import-untyped,unused-ignore]

    book, source = openpyxl.Workbook(), None
    page = book.worksheets[0]
    if sheet.workbook:
        loaded = openpyxl.load_workbook(io.BytesIO(sheet.workbook[0]), data_only=kept is not None)
        source = loaded[sheet.workbook[1]]
        book, page = (loaded, source) if kept is None else (book, page)

    def put(row: int, column: int, value: Any) -> None:
        if value != "" and value is not None:
            is_text = isinstance(value, str)
            cell = page.cell(row, column, _CONTROL.sub("\ufffd", value) if is_text else value)
            cell.data_type = "s" if is_text else cell.data_type

    start = source.max_column if source else 0
    for row, (k, own, new) in enumerate(_rows(sheet, lines, kept), 1):
        for column, cell in enumerate(own if source is not page else (), 1):
            if source:
                put(row, column, source.cell(k + 1, column).value)
                page.cell(row, column).number_format = source.cell(k + 1, column).number_format
            else:
                plain = isinstance(cell, str) and _SAME_AS_A_NUMBER.fullmatch(cell)
                value = number(cell, sheet.mark) if plain else None
                put(row, column, cell if value is None else value)
        for column, cell in enumerate(new, max(start, len(own)) + 1):
            put(row, column, cell)
    out = io.BytesIO()
    book.save(out)
    return out.getvalue()
