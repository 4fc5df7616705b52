"""What one cell of a book means. Each function raises `ValueError` for one it cannot read."""

import json
import re
from collections.abc import Iterable
from datetime import UTC, date, datetime, time, timedelta
from functools import lru_cache
from typing import Any

from stopbox.runtime.validation import MAX_YEARS
from stopbox.tables.account import quote
from stopbox.tables.cells import Cell, label, number
from stopbox.tables.dates import CALENDARS, EPOCH
from stopbox.tables.options import DecimalMark

_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? +", re.IGNORECASE)
_WITH_OFFSET = re.compile(r"\d{4}-\d\d-\d\d[T ][\d:.]+(Z|[+-]\d\d:\d\d)")
_DAY_NUMBER = re.compile(r"[4-7]\d{4}")
"""From 2009 to 2119, in days since 1900."""
_NO_VALUE = re.compile(r"|-+|n/?a|nan|null|none|<na>|nat", re.IGNORECASE)
_SERIES = re.compile(r" ?\([mwq]\)$", re.IGNORECASE)
"""Barchart marks a maturity as monthly, weekly or quarterly."""
UNIX_SECONDS = 3e8, 5e9
"""From 1979 to 2128. Vendors also count thousandths, millionths and billionths of a second."""
TYPES = {
    **dict.fromkeys(("c", "ce", "call", "calls"), "call"),
    **dict.fromkeys(("p", "pe", "put", "puts"), "put"),
}
DIRECTIONS = {
    **dict.fromkeys(("long", "l", "buy", "b", "bought"), 1),
    **dict.fromkeys(("short", "s", "sell", "sold", "written"), -1),
}
SHARES = "volatility", "rate", "dividend_yield"
"""The fields that may be written as percentages."""
_STYLES = {"a": "american", "e": "european", "b": "bermudan"}
DATE_ORDERS = {"dmy": date(2003, 2, 1), "mdy": date(2003, 1, 2)}
"""What each makes of 01/02/2003."""


class AmbiguousDate(Exception):
    """A column of dates that can be read in two ways. It stops the whole book."""


def is_empty(cell: Cell) -> bool:
    """Whether the cell is blank, or says that it has no value."""
    return isinstance(cell, str) and bool(_NO_VALUE.fullmatch(cell.strip()))


def option_type(cell: Cell) -> str:
    """`call` or `put`, from a word or a letter."""
    if (text := label(cell).lower()) not in TYPES:
        raise ValueError(f"{quote(cell)} is neither call nor put")
    return TYPES[text]


def direction(cell: Cell) -> int:
    """1 for a long position, and -1 for a short one."""
    if (text := label(cell).lower()) not in DIRECTIONS:
        raise ValueError(f"{quote(cell)} is neither long nor short")
    return DIRECTIONS[text]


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


def _unix_time(cell: Cell) -> date | None:
    """An instant in UTC, or a date if that is midnight."""
    count = number(cell, "point") or 0
    for seconds in (count / 1000**power for power in range(4)):
        if UNIX_SECONDS[0] <= seconds <= UNIX_SECONDS[1]:
            instant = datetime.fromtimestamp(round(seconds), UTC)
            return instant if instant.time() != time() else instant.date()
    return None


@lru_cache(maxsize=4096)
def _spellings(text: str) -> dict[int, datetime]:
    """What each of CALENDARS makes of the text, in UTC if it has an offset. A month is no day."""
    text = _SERIES.sub("", _WEEKDAY.sub("", text))
    if len(re.findall(r"\d+|[^\W\d]+", text)) < 3 and not re.fullmatch(r"\d{8}", text):
        return {}
    seconds = {k: calendar(text) for k, calendar in enumerate(CALENDARS)}
    return {k: EPOCH + timedelta(seconds=s) for k, s in seconds.items() if s is not None}


class Dates:
    """Reads the times of one file. A date with only one reading tells how to read the rest."""

    def __init__(
        self, cells: Iterable[Cell], order: str | None = None, usual: str | None = None
    ) -> None:
        """`order` is the user's word, and `usual` counts only where no date shows the order."""
        probes = _spellings("01/02/2003") | _spellings("01/02/03")
        orders = {k: day.date() for k, day in probes.items() if day.date() in DATE_ORDERS.values()}
        proven = set()
        for text in set(map(label, cells)):
            if len(own := {orders[k] for k in _spellings(text) if k in orders}) == 1:
                proven |= own
        order = order or (None if proven else usual)
        kept = {DATE_ORDERS[order]} if order else proven
        self._barred = {k for k, day in orders.items() if len(kept) == 1 and day not in kept}

    def _instants(self, cell: Cell) -> set[datetime]:
        return {each for k, each in _spellings(label(cell)).items() if k not in self._barred}

    def readings(self, cell: Cell) -> set[date]:
        """The days that the cell may spell."""
        return {instant.date() for instant in self._instants(cell)}

    def days(self, cell: Cell) -> set[date]:
        """The same, or the day of a Unix time."""
        unix = _unix_time(cell)
        return {date(unix.year, unix.month, unix.day)} if unix else self.readings(cell)

    def moment(self, cell: Cell) -> date:
        """A date or an instant. That has no zone if the cell gives none."""
        text = label(cell)
        if unix := _unix_time(cell):
            return unix
        if _WITH_OFFSET.fullmatch(text):
            return datetime.fromisoformat(text)
        instants = self._instants(cell)
        if len(instants) > 1:
            raise AmbiguousDate(f"{quote(cell)} could be day first or month first")
        if not instants:
            advice = ". If it is a spreadsheet's number for a day, format it as a date"
            raise ValueError(
                f"{quote(cell)} is no date" + advice * bool(_DAY_NUMBER.fullmatch(text))
            )
        instant = instants.pop()
        if instant.time() == time():
            return instant.date()
        return instant.replace(tzinfo=UTC) if text.endswith(("UTC", "GMT")) else instant

    def when(self, cell: Cell, mark: DecimalMark) -> float | str:
        """Years, or a date or timestamp as a request writes it. An hour needs its offset."""
        if is_years(cell, mark):
            return amount(cell, mark)
        try:
            moment = self.moment(cell)
        except ValueError as error:
            neither = f"is neither a date nor up to {MAX_YEARS} years"
            raise ValueError(str(error).replace("is no date", neither)) from None
        return moment.isoformat()[: None if getattr(moment, "tzinfo", None) else len("2027-06-18")]


def dividends(cell: Cell, mark: DecimalMark, dates: Dates) -> list[Any]:
    """From `2027-03-10=1.2; 2027-06-09=2%`, or from a request's list in JSON."""
    text, found = label(cell), []
    if text.startswith("["):
        listed = json.loads(text)
        if all(isinstance(entry, dict) for entry in listed):
            return list(listed)
    for part in filter(None, re.split(r"[;|\s]+(?=[^;|\s=]+=)", text.rstrip("; "))):
        when, sign, size = part.partition("=")
        if not sign and text != "0":
            raise ValueError(f"{quote(text)} should be like 2027-03-10=1.2; 2027-06-09=1.2")
        if sign:
            name = "fraction" if size.strip().endswith("%") else "amount"
            found.append({"time": dates.when(when, mark), name: share(size, mark)})
    return found


def market_value(name: str, cell: Cell, mark: DecimalMark, dates: Dates, percent: bool) -> Any:
    """The value of one field of a market. `percent` is whether bare shares are percentages."""
    if name == "dividends":
        return dividends(cell, mark, dates)
    if name in SHARES:
        return share(cell, mark, percent)
    return label(cell) if name == "underlying" else amount(cell, mark)
