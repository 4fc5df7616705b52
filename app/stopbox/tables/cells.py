"""What one cell holds, and the rows of cells that every tabular format is turned into."""

import re
import unicodedata
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

from stopbox.runtime.arrays import Floats
from stopbox.tables.options import DecimalMark, Delimiter

Cell = str | float
"""Text as a CSV file has it, or a number that a workbook or JSON stored as one."""

UNSAVED = "a formula with no saved value"
"""Stands for such a cell of a workbook, which is neither empty nor a number."""
SAVE_IT = "Open the workbook in a spreadsheet, and save it"

CURRENCY = "$€£¥₹₩₽"
SPACES = "\N{NO-BREAK SPACE}\N{NARROW NO-BREAK SPACE}\N{THIN SPACE}"
APOSTROPHES = "'\N{RIGHT SINGLE QUOTATION MARK}"
TO_ASCII = {0x2212: ord("-")} | {0xFEE0 + code: code for code in b"0123456789+-.,"}
"""The minus sign, and the full-width digits of East Asian keyboards."""
ABSENT = re.compile(
    r"|[-?.]+|[-+]?(nan|inf|infinity)|n/?a|n\.a\.|<na>|null|none|missing|true|false|#[a-z/0]+[!?]"
    r"|#n/a|##+",
    re.IGNORECASE,
)
BARE_NUMBER = re.compile(r"-?\d+(?:\.\d+)?(?:e[-+]?\d+)?", re.ASCII)
LONGEST_NUMBER = 60
"""Longer text is not searched for a number between currency signs or brackets."""
DRESSED = re.compile(
    rf"(?P<sign>[-+]?)[{CURRENCY}]?\s*(?P<open>\(?)[{CURRENCY}]?(?P<inner>[-+]?)"
    rf"(?P<digits>[0-9.,].*?)\s?[{CURRENCY}]?(?P<close>\)?)"
)


def _grammar(mark: str, other: str) -> re.Pattern[str]:
    group = f"[{other} {SPACES}{APOSTROPHES}]"
    grouped = rf"[1-9]\d{{0,2}}(?:{group}\d{{3}})+"
    number = rf"(?:{grouped}|\d+)(?:[{mark}]\d*)?|[{mark}]\d+"
    return re.compile(rf"[-+]?(?:{number})(?:[eE][-+]?\d+)?", re.ASCII)


GRAMMAR = {"point": _grammar(".", ","), "comma": _grammar(",", ".")}
PLAIN = {
    "point": str.maketrans("", "", f", {SPACES}{APOSTROPHES}"),
    "comma": str.maketrans(",", ".", f". {SPACES}{APOSTROPHES}"),
}


class Selection(NamedTuple):
    """What each row of a table must hold. Columns count from 0."""

    width: int
    prices: list[int]
    labels: list[int]
    blanks: list[int]
    mark: DecimalMark | None


class Block(NamedTuple):
    """Consecutive rows, none of them empty: `prices[row, column]`, and labels by column."""

    prices: Floats
    labels: dict[int, list[Cell]]


class Workbook(NamedTuple):
    """The file and the sheet that a table came from."""

    body: bytes
    sheet: str
    placeholders: bool
    """Whether its writer left 0 for the values of formulas."""
    first_unsaved: tuple[int, int] | None
    """The row and the column, from 0, of the first cell that is `UNSAVED`."""


@dataclass(frozen=True)
class Grid:
    """Rows of cells, read once from the top."""

    rows: Iterator[list[Cell]]
    first_row: int = 1
    delimiter: Delimiter | None = None
    named: bool = False
    """The format itself says that the first row names the columns."""
    typed: bool = False
    """The format has no habit of numeric labels, so none are looked for."""
    filled_rows: int = 0
    """At least this many rows are not empty. It lets a long file be refused unread."""
    read_block: Callable[[Selection], Block | None] = lambda _: None
    """Takes many of the next rows at once, if they are plain. Otherwise they stay in `rows`."""
    workbook: Workbook | None = None


def number(cell: Cell, mark: DecimalMark) -> float | None:
    """The cell's value under one decimal mark: 1,234.5, 1 234,5, $12 and (4.50) are numbers."""
    if not isinstance(cell, str):
        return cell
    text, grammar = cell.strip(), GRAMMAR[mark]
    if not grammar.fullmatch(text):
        parts = DRESSED.fullmatch(text.translate(TO_ASCII)) if len(text) < LONGEST_NUMBER else None
        if not parts or bool(parts["open"]) != bool(parts["close"]):
            return None
        text = parts["sign"] + "-" * len(parts["open"]) + parts["inner"] + parts["digits"]
        if not grammar.fullmatch(text):
            return None
    return float(text.translate(PLAIN[mark]))


def rough_number(cell: Cell) -> float | None:
    """The cell's value before the file's decimal mark is known. A lone mark counts as decimal."""
    if not isinstance(cell, str) or BARE_NUMBER.fullmatch(cell):
        return float(cell)
    marks: tuple[DecimalMark, ...] = ("comma", "point") if "," in cell else ("point", "comma")
    return next((value for mark in marks if (value := number(cell, mark)) is not None), None)


def is_blank(cell: Cell) -> bool:
    """Whether the cell is empty or all spaces."""
    return isinstance(cell, str) and not cell.strip()


def is_absent(cell: Cell) -> bool:
    """Whether the cell is empty, or one of the ways to say that there is no number."""
    return bool(ABSENT.fullmatch(cell.strip())) if isinstance(cell, str) else cell != cell


def is_word(cell: Cell) -> bool:
    """Whether the cell could be a label: not a number, and not a way to say that one is absent."""
    if not isinstance(cell, str) or ABSENT.fullmatch(cell.strip()):
        return False
    return rough_number(cell.strip().removesuffix("%")) is None


def trimmed(row: list[Cell]) -> list[Cell]:
    """The row without the blank cells at its end."""
    end = len(row)
    while end and is_blank(row[end - 1]):
        end -= 1
    return row[:end]


def label(cell: Cell) -> str:
    """The cell as a label. A workbook's 3.0 is the 3 that its user sees."""
    if isinstance(cell, str):
        return unicodedata.normalize("NFC", cell.strip())
    return repr(cell).removesuffix(".0")
