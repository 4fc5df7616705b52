"""The date and the spot that a file states above or below its table."""

import re
from collections.abc import Collection, Sequence
from datetime import date, datetime, time, timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo

from stopbox.books.cells import Dates
from stopbox.books.columns import Row
from stopbox.books.layout import Layout
from stopbox.runtime.validation import Refusal
from stopbox.tables.account import quote
from stopbox.tables.cells import label, number
from stopbox.tables.dates import MONTH

_DATE = re.compile(
    rf"(?<![\d.])(?:\d{{4}}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.]\d\d?[-/.](?:\d{{4}}|\d\d)|20\d{{6}}"
    rf"|\d\d?[-. ]*{MONTH.pattern}[-, ]*(?:\d{{4}}|\d\d(?!:))"
    rf"|{MONTH.pattern}[- ]\d\d?[-, ]+\d{{4}})(?!\d)",
    re.IGNORECASE,
)
_LIKE_A_DATE = re.compile(
    r"\b\d\d?\D{1,20}20\d\d\b|\b20\d\d\D{1,3}\d\d?\D{1,3}\d|\b\d\d?[-/.]\d\d?[-/.]\d\d"
    r"|\b(?:date:|as of|as on)\s*\S",
    re.IGNORECASE,
)
_AS_OF = re.compile(r"as o[fn]|downloaded|exported|generated|quoted|^\W*date", re.IGNORECASE)
_OTHER_EVENT = r"\b(?:exp(?:ir\w*)?|matur\w*|div(?:idend)?s?|earnings?)\b"
_OF_SOMETHING_ELSE = re.compile(rf"{_OTHER_EVENT}\W*(?:(?:date|day|on)\W*)?$", re.IGNORECASE)
"""Ends the text before a date that is not the file's."""
_MAYBE_SOMETHING_ELSE = re.compile(rf"{_OTHER_EVENT}(?!.*as o[fn])\D*$", re.IGNORECASE)
_RANGE = re.compile(r" ?(?:-|to) ?")
_HOUR = re.compile(
    r"(\d\d?):(\d\d)(?::\d\d)? ?(?:([AP])\.?M\.?)? ?"
    r"(?:([ECP])[SD]?T|(?:UTC|GMT)([-+]\d\d?)?)(?![\w:])",
    re.IGNORECASE,
)
_US_ZONES = {"E": "America/New_York", "C": "America/Chicago", "P": "America/Los_Angeles"}
_LAST = re.compile(r"\bLast: ?([\d.,]+\d)")
NAME_THE_DAY = "Pass --valuation-date, such as 2027-01-04"


def _text(row: Row) -> str:
    return " ".join(filter(None, map(label, row)))


def title_spot(titles: Sequence[Row]) -> float | None:
    """The spot in the title of one of Cboe's chains."""
    if last := _LAST.search(" ".join(map(_text, titles))):
        return number(last[1], "point")
    named = [row for row in titles if len(row) > 1 and label(row[0]).endswith(")")]
    return number(named[0][1], "point") if named else None  # As in: AAPL (Apple Inc),327.06,+1.10


def title_date(layout: Layout, dates: Dates, maturities: Collection[date]) -> date | None:
    """The day or instant in the titles, or in a footer that says when the file was made.

    Raises `Refusal` if they seem to give one, but not one that can be read.
    """
    footers = filter(_AS_OF.search, map(_text, layout.footers))
    found: dict[date, date] = {}
    unread = None
    for text in (*map(_text, layout.titles), *footers):
        spelled = list(_DATE.finditer(text))
        if not spelled and _LIKE_A_DATE.search(text):
            unread = text
        for one, following in zip(spelled, [*spelled[1:], None], strict=False):
            opens_range = following and _RANGE.fullmatch(text[one.end() : following.start()])
            if opens_range or _OF_SOMETHING_ELSE.search(text[: one.start()]):
                continue
            days = dates.readings(one[0])
            doubtful = days <= set(maturities) and not _AS_OF.search(text)
            if len(days) != 1 or doubtful or _MAYBE_SOMETHING_ELSE.search(text[: one.start()]):
                unread = text
            else:
                found[min(days)] = _with_hour(min(days), text)
    if len(found) > 1:
        days_found = " and ".join(map(str, sorted(found)[:2]))
        raise Refusal("valuation_date", f"The titles name {days_found}. {NAME_THE_DAY}")
    if unread and not found:
        message = f"{quote(unread)} may give the day of the prices, but not clearly"
        raise Refusal("valuation_date", f"{message}. {NAME_THE_DAY}")
    return next(iter(found.values()), None)


def _with_hour(day: date, text: str) -> date:
    """An hour counts only with its zone."""
    if not (clock := _HOUR.search(text)):
        return day
    hour = int(clock[1]) % 12 + 12 * (clock[3] in "Pp") if clock[3] else int(clock[1])
    try:
        zone: tzinfo = timezone(timedelta(hours=int(clock[5] or 0)))
        zone = ZoneInfo(_US_ZONES[clock[4].upper()]) if clock[4] else zone
        return datetime.combine(day, time(hour, int(clock[2])), zone)
    except ValueError:
        return day
