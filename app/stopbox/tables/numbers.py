"""Turn blocks of cells into prices, under one decimal mark for the whole file."""

import re
from collections.abc import Callable, Iterable, Sequence
from statistics import median
from typing import cast

import numpy as np

from stopbox.runtime.arrays import Floats
from stopbox.runtime.validation import MAX_PRICE, Refusal
from stopbox.tables.account import Account, quote
from stopbox.tables.cells import CURRENCY, Cell, is_blank, number
from stopbox.tables.options import DecimalMark, Delimiter

Blame = Callable[[int, str], Refusal]
"""Makes the refusal of a block's cell, given its position."""

OTHER: dict[DecimalMark, DecimalMark] = {"point": "comma", "comma": "point"}
ENOUGH_DOUBTFUL = 1000
"""So many cells like 1.234 between commas settle the mark, without a look at the rest."""
SAME_SIZE = 10
"""1,234 is a thousand if that is under this many times the whole numbers beside it."""
UNADORNED = b"0123456789+-eE., \n"
MISPLACED = {
    group: re.compile(
        rf"[{group}](?:(?!\d{{3}}(?!\d))|(?<!\d.)|(?<=\d{{4}}.)|"
        + "|".join(
            rf"(?<=[{mark}eE]\d{{{k}}}.)|(?<=[eE][-+]\d{{{k}}}.)"
            rf"|(?<=0\d{{{k - 1}}}.)(?<![\d{group}]\d{{{k}}}.)"
            for k in (1, 2, 3)
        )
        + ")"
    )
    for group, mark in (",.", ".,")
}
"""Finds a thousands mark that is not between groups of three, in the whole part of a number."""


def first_unusable(values: Floats) -> int | None:
    """The flat position of the first value that is NaN, infinite or absurdly large."""
    if not values.size or -MAX_PRICE <= values.min() <= values.max() <= MAX_PRICE:
        return None
    return int(np.argmin(np.abs(values) <= MAX_PRICE))


def unusable(value: object) -> str:
    """Why such a value is refused."""
    return f"{quote(value)} is not a finite number between {-MAX_PRICE:g} and {MAX_PRICE:g}."


def proven_mark(cells: Iterable[Cell]) -> DecimalMark | None:
    """That of the first cell which is a number under only one mark."""
    for cell in cells:
        if isinstance(cell, str) and ("." in cell or "," in cell):
            point, comma = number(cell, "point"), number(cell, "comma")
            if (point is None) != (comma is None):
                return "comma" if point is None else "point"
    return None


class Numbers:
    """The first block that holds a point or a comma settles the mark for all that follow."""

    def __init__(
        self, mark: DecimalMark | None, delimiter: Delimiter | None, account: Account
    ) -> None:
        self.mark = mark
        self._delimiter = delimiter
        self._account = account
        self._currency: str | None = None

    def read(self, cells: list[Cell], blame: Blame) -> Floats:
        """The cells' values. Refuses the first that has none."""
        try:
            texts, stored = cast(list[str], cells), False
            joined = "\n".join(texts)
        except TypeError:
            texts, stored = [cell for cell in cells if isinstance(cell, str)], True
            joined = "\n".join(texts)
        if self.mark is None and ("." in joined or "," in joined):
            self.mark = self.find_mark(cells, blame)
        values = self._read_plain(cells, joined, stored)
        if values is None:
            values = self._read_each(cells, blame)
            self._check_currency(cells, joined, blame)
        if (bad := first_unusable(values)) is not None:
            raise blame(bad, unusable(cells[bad]))
        return values

    def _read_plain(self, cells: list[Cell], joined: str, stored: bool) -> Floats | None:
        """The usual case, in bulk. The alphabet keeps out what only Python reads, such as 1_0."""
        mark, group = (",", ".") if self.mark == "comma" else (".", ",")
        if joined.encode(errors="replace").translate(None, UNADORNED):
            return None
        plain: Sequence[Cell] = cells
        if mark == "," or group in joined:
            if stored or (group in joined and MISPLACED[group].search(joined)):
                return None
            plain = joined.replace(group, "").replace(mark, ".").split("\n")
        try:
            return np.fromiter(map(float, plain), np.float64) if len(plain) == len(cells) else None
        except ValueError:
            return None

    def _read_each(self, cells: list[Cell], blame: Blame) -> Floats:
        mark = self.mark or "point"
        values = [number(cell, mark) for cell in cells]
        if None not in values:
            return np.array(values, np.float64)
        bad = values.index(None)
        if is_blank(cells[bad]):
            raise blame(bad, "the cell is empty. Every path needs a price on every date.")
        message = f"{quote(cells[bad])} is not a number"
        if number(cells[bad], OTHER[mark]) is not None:
            message += f" with a decimal {mark}. Use one mark throughout, and name it in `decimal`"
        raise blame(bad, message + ".")

    def _check_currency(self, cells: list[Cell], joined: str, blame: Blame) -> None:
        for sign in sorted((sign for sign in CURRENCY if sign in joined), key=joined.index):
            if self._currency is None:
                self._currency = sign
                self._account.notes.append(f"The currency sign {sign} was left out.")
            elif sign != self._currency:
                bad = next(k for k, cell in enumerate(cells) if sign in str(cell))
                raise blame(bad, f"{quote(cells[bad])} is not in {self._currency}, as others are.")

    def find_mark(self, cells: list[Cell], blame: Blame) -> DecimalMark | None:
        """The decimal mark of these cells, or None if they have no mark at all."""
        doubtful: list[int] = []
        for position, cell in enumerate(cells):
            if isinstance(cell, str) and ("." in cell or "," in cell):
                if mark := proven_mark([cell]):
                    return mark
                if number(cell, "point") is not None:
                    doubtful.append(position)
                    enough = len(doubtful) > ENOUGH_DOUBTFUL
                    if enough and self._delimiter == "comma" and "." in cell:
                        return "point"
        return self._settle(cells, doubtful, blame) if doubtful else None

    def _settle(self, cells: list[Cell], doubtful: list[int], blame: Blame) -> DecimalMark:
        """Every mark has three digits behind it, as in 1,234, so go by the cells around."""
        if self._delimiter == "comma" and any("." in str(cells[k]) for k in doubtful):
            return "point"
        example = cells[doubtful[0]]
        as_decimal: DecimalMark = "point" if "." in str(example) else "comma"
        grouping = OTHER[as_decimal]
        unmarked = [c for c in cells if not isinstance(c, str) or not re.search("[.,]", c)]
        small = [abs(value) for cell in unmarked if (value := number(cell, "point"))]
        large = [abs(number(cells[k], grouping) or 0) for k in doubtful]
        if small and median(large) < SAME_SIZE * median(small):
            mark = grouping
        elif (as_decimal == "comma") == (self._delimiter == "semicolon"):
            mark = as_decimal
        else:
            raise blame(
                doubtful[0],
                f"{quote(example)} could be {number(example, 'point'):g} or "
                f"{number(example, 'comma'):g}. Pass decimal=point or decimal=comma.",
            )
        self._account.notes.append(
            f"{quote(example)} was read as {number(example, mark):g}. "
            f"If that is wrong, pass decimal={OTHER[mark]}."
        )
        return mark
