"""What one cell of a book means. Each function raises `ValueError` for one it cannot read."""

import json
import re
from collections.abc import Iterable
from datetime import UTC, date, datetime
from functools import cache
from typing import Any

from stopbox.runtime.validation import MAX_YEARS
from stopbox.tables.account import quote
from stopbox.tables.cells import Cell, label, number
from stopbox.tables.dates import CALENDARS
from stopbox.tables.options import DecimalMark

_OSI = re.compile(r"(\d\d)(\d\d)(\d\d)([CP])(\d{8})$", re.IGNORECASE)
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? +", re.IGNORECASE)
_WITH_OFFSET = re.compile(r"\d{4}-\d\d-\d\d[T ][\d:.]+(Z|[+-]\d\d:\d\d)")
_DAY_NUMBER = re.compile(r"[4-7]\d{4}")
"""From 2009 to 2119, in days since 1900."""
_NO_VALUE = re.compile(r"|-+|n/?a|nan|null|none|<na>|nat", re.IGNORECASE)
TYPES = {"c": "call", "call": "call", "calls": "call", "p": "put", "put": "put", "puts": "put"}
_STYLES = {"a": "american", "e": "european", "b": "bermudan"}
DATE_ORDERS = {"dmy": date(2003, 2, 1), "mdy": date(2003, 1, 2)}
"""What each makes of 01/02/2003."""


class AmbiguousDate(Exception):
    """A column of dates that can be read in two ways. It stops the whole book."""


def is_empty(cell: Cell) -> bool:
    """Whether the cell is blank, or says that it has no value."""
    return isinstance(cell, str) and bool(_NO_VALUE.fullmatch(cell.strip()))


def osi_terms(cell: Cell) -> tuple[str, float, date] | None:
    """Type, strike and maturity, if the cell ends in an OSI symbol's YYMMDD, C or P, and strike."""
    if parts := _OSI.search(label(cell)):
        year, month, day, kind, strike = parts.groups()
        try:
            maturity = date(2000 + int(year), int(month), int(day))
        except ValueError:
            return None
        return TYPES[kind.lower()], int(strike) / 1000, maturity
    return None


def option_type(cell: Cell) -> str:
    """`call` or `put`, from a word or a letter."""
    if (text := label(cell).lower()) not in TYPES:
        raise ValueError(f"{quote(cell)} is neither call nor put")
    return TYPES[text]


def style(cell: Cell) -> str:
    """The style of exercise, from a word or a letter."""
    text = label(cell).lower()
    if text not in (*_STYLES, *_STYLES.values()):
        raise ValueError(f"{quote(cell)} is none of {', '.join(_STYLES.values())}")
    return _STYLES[text[0]]


def without_percent(cell: Cell) -> Cell:
    """The number in front of a percent sign, or else the cell."""
    return cell.strip().removesuffix("%") if isinstance(cell, str) else cell


def amount(cell: Cell, mark: DecimalMark) -> float:
    """A number, with or without thousands marks and a currency sign."""
    if (value := number(cell, mark)) is None:
        raise ValueError(f"{quote(cell)} is not a number")
    return value


def share(cell: Cell, mark: DecimalMark, percent: bool = False) -> float:
    """A decimal, or a percentage: one with its sign, or any number if `percent`."""
    return amount(without_percent(cell), mark) / (100 if percent or label(cell)[-1:] == "%" else 1)


def is_years(cell: Cell, mark: DecimalMark) -> bool:
    """Whether a time is a number of years. 20270618 is a date."""
    value = number(cell, mark)
    return value is not None and value <= MAX_YEARS


@cache
def _spellings(text: str) -> dict[int, date]:
    """The day that each of CALENDARS makes of the text. A month alone is no day."""
    text = _WEEKDAY.sub("", text)
    if len(re.findall(r"\d+|[^\W\d]+", text)) < 3 and not re.fullmatch(r"\d{8}", text):
        return {}
    seconds = {k: calendar(text) for k, calendar in enumerate(CALENDARS)}
    return {k: datetime.fromtimestamp(s, UTC).date() for k, s in seconds.items() if s is not None}


class Dates:
    """Reads the times of one file. A date with only one reading tells how to read the rest."""

    def __init__(self, cells: Iterable[Cell], order: str | None = None) -> None:
        probes = _spellings("01/02/2003") | _spellings("01/02/03")
        orders = {k: day for k, day in probes.items() if day in DATE_ORDERS.values()}
        proven = set()
        for text in set(map(label, cells)):
            if len(own := {orders[k] for k in _spellings(text) if k in orders}) == 1:
                proven |= own
        kept = {DATE_ORDERS[order]} if order else proven
        self._barred = {k for k, day in orders.items() if len(kept) == 1 and day not in kept}

    def readings(self, cell: Cell) -> set[date]:
        """The days that the cell may mean."""
        return {day for k, day in _spellings(label(cell)).items() if k not in self._barred}

    def when(self, cell: Cell, mark: DecimalMark) -> float | str:
        """Years, or a date or timestamp as a request writes it."""
        if is_years(cell, mark):
            return amount(cell, mark)
        if _WITH_OFFSET.fullmatch(label(cell)):
            return label(cell)
        days = self.readings(cell)
        if len(days) > 1:
            raise AmbiguousDate(f"{quote(cell)} could be day first or month first")
        if not days:
            advice = ". If it is a spreadsheet's number for a day, format it as a date"
            message = f"{quote(cell)} is neither a date nor up to {MAX_YEARS} years"
            raise ValueError(message + advice * bool(_DAY_NUMBER.fullmatch(label(cell))))
        return days.pop().isoformat()


def dividends(cell: Cell, mark: DecimalMark, dates: Dates) -> list[Any]:
    """From `2027-03-10=1.2; 2027-06-09=2%`, or from a request's list in JSON."""
    text, found = label(cell), []
    if text.startswith("["):
        listed = json.loads(text)
        if all(isinstance(entry, dict) for entry in listed):
            return list(listed)
    for part in filter(None, re.split(r"[;|\s]+(?=[^;|\s=]+=)", text.rstrip("; "))):
        time, sign, size = part.partition("=")
        if not sign and text != "0":
            raise ValueError(f"{quote(text)} should be like 2027-03-10=1.2; 2027-06-09=1.2")
        if sign:
            name = "fraction" if size.strip().endswith("%") else "amount"
            found.append({"time": dates.when(time, mark), name: share(size, mark)})
    return found
