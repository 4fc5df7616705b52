"""Split text into cells, finding what separates them."""

import csv
import re
from collections import deque
from collections.abc import Iterable, Iterator
from itertools import dropwhile
from statistics import fmean
from typing import cast

import numpy as np

from stopbox.tables import limits
from stopbox.tables.account import Account, bad_file
from stopbox.tables.cells import Block, Cell, Grid, Selection, rough_number, trimmed
from stopbox.tables.dates import is_date
from stopbox.tables.formats.plain_rows import parse_block
from stopbox.tables.formats.text import CHUNK, Text
from stopbox.tables.options import Delimiter

CHARACTERS: dict[Delimiter, str] = {
    "tab": "\t",
    "semicolon": ";",
    "pipe": "|",
    "comma": ",",
    "space": " ",
}
"""In order of preference: a comma or a space may also stand inside a number."""

EXCEL_HINT = re.compile(r'"?sep=(.)"?\s*', re.IGNORECASE)
SAMPLE_LINES = 60
SAMPLE_LENGTH = 1000
"""So many lines of so many characters show the delimiter, and take no time to split five ways."""
SINGLE_COLUMN_SCORE = 0.01
"""Just above none, so that a file which nothing splits counts as comma-separated."""
OPENING_LINES = 1000
"""The sample is the end of these, well below any titles."""
BULK_CHARACTERS = 1 << 21
"""Of a chunk that Arrow parses: enough to hide the cost of a call, and still in the cache."""
TEXT_CREDIT = 0.5
"""A cell of plain text speaks for a delimiter half as much as a number or a date does."""
DATE_CELLS = 3
"""Dates are slow to recognise, and are looked for in the first cells of a line only."""


def read_delimited(text: Text, delimiter: Delimiter | None, account: Account) -> Grid:
    """The rows of a CSV file."""
    chunks = text.chunks(BULK_CHARACTERS)
    opening = _lines(next(chunks, ""))
    if hint := EXCEL_HINT.fullmatch(opening[0]):
        hinted = [name for name, character in CHARACTERS.items() if character == hint[1]]
        delimiter = delimiter or next(iter(hinted), None)
        opening[0] = ""
    delimiter = delimiter or _find_delimiter(opening)
    account.facts["delimiter"] = delimiter
    lines = _Lines(opening, chunks, delimiter)
    return Grid(
        cast(Iterator[list[Cell]], _rows(lines, delimiter)),
        delimiter=delimiter,
        filled_rows=_count_rows(text) if _may_be_too_large(text.body, delimiter) else 0,
        read_block=lines.read_block,
    )


def _lines(chunk: str) -> list[str]:
    return chunk.removesuffix("\n").split("\n")


class _Lines:
    """Hands each line out once, by itself or in a block."""

    def __init__(self, opening: list[str], chunks: Iterator[str], delimiter: Delimiter) -> None:
        self.taken_in_blocks = 0
        self._unread = deque(opening)
        self._chunks = chunks
        self._delimiter = CHARACTERS[delimiter]
        self._declined = False
        """Whether the unread lines have been tried as a block."""

    def __iter__(self) -> Iterator[str]:
        while True:
            while self._unread:
                yield self._unread.popleft() + "\n"
            if (chunk := next(self._chunks, None)) is None:
                return
            self._unread, self._declined = deque(_lines(chunk)), False

    def read_block(self, wanted: Selection) -> Block | None:
        if self._unread and self._declined:
            return None
        chunk = "\n".join(self._unread) + "\n" if self._unread else next(self._chunks, "")
        block = parse_block(chunk, self._delimiter, wanted) if chunk else None
        self._declined = block is None
        self._unread = deque(_lines(chunk) if chunk and not block else ())
        self.taken_in_blocks += len(block.prices) if block else 0
        return block


def _split(lines: Iterable[str], delimiter: Delimiter) -> Iterator[list[str]]:
    if delimiter == "space":
        lines = (line.replace("\t", " ").strip() for line in lines)
    return csv.reader(lines, delimiter=CHARACTERS[delimiter], skipinitialspace=True)


def _rows(lines: _Lines, delimiter: Delimiter) -> Iterator[list[str]]:
    done = 0
    try:
        for row in _split(lines, delimiter):
            done += 1
            yield row
    except csv.Error as error:
        raise bad_file(
            f"Row {lines.taken_in_blocks + done + 1} has a cell of over "
            f"{csv.field_size_limit():,} characters. "
            "Look for a quote that is never closed, or pass `delimiter`."
        ) from error


def _find_delimiter(lines: list[str]) -> Delimiter:
    """The one that splits most lines, and leaves the largest share of numbers and dates."""
    with_digits = (line for line in lines[:OPENING_LINES] if re.search(r"\d", line))
    sample = [line[:SAMPLE_LENGTH] for line in with_digits][-SAMPLE_LINES:]

    def score(delimiter: Delimiter) -> float:
        rows = [trimmed(list(next(_split([line], delimiter)))) for line in sample]
        if delimiter != "space" and rows and len(rows[-1]) > 2:  # Titles may outnumber the rows.
            rows = list(dropwhile(lambda row: len(row) < 2, rows))
        if not rows or 2 * sum(len(row) > 1 for row in rows) < len(rows):
            return SINGLE_COLUMN_SCORE * (delimiter == "comma")
        # "1,5 2,5" must not pass for the three numbers 1, "5 2" and 5.
        spaced = delimiter == "comma" and all(" " in str(c) for row in rows for c in row[1:-1])

        def credit(position: int, cell: str) -> float:
            if rough_number(cell) is not None:
                return not (spaced and " " in cell)
            if position < DATE_CELLS and is_date(cell):
                return 1
            if delimiter == "space" or re.search(r"[\t;|,]|\d +\d", cell):
                return 0
            return TEXT_CREDIT

        cells = [(k, text) for row in rows for k, c in enumerate(row) if (text := str(c).strip())]
        return fmean(credit(*cell) for cell in cells)

    return max(CHARACTERS, key=score)


def _may_be_too_large(body: bytes, delimiter: Delimiter) -> bool:
    """A value takes two bytes at least, and one of them is a delimiter or a line end."""
    if len(body) < 2 * limits.MAX_VALUES:
        return False
    data, separator, ends = np.frombuffer(body, np.uint8), ord(CHARACTERS[delimiter]), 0
    for start in range(0, len(data), CHUNK):
        part = data[start : start + CHUNK]
        ends += int(np.count_nonzero((part == separator) | (part <= ord("\r"))))
    return ends >= limits.MAX_VALUES


def _count_rows(text: Text) -> int:
    filled = lines = 0
    for chunk in text.chunks():
        ends = np.frombuffer(chunk.encode().translate(None, b'\t;|, "'), np.uint8) == ord("\n")
        filled += int(np.count_nonzero(ends[1:] & ~ends[:-1]))
        lines += int(np.count_nonzero(ends))
        limits.check_values(lines // 3)  # Up to two empty lines may follow each value.
    return filled
