"""The dates of a price history, as seconds since 1970."""

import re
from collections.abc import Sequence
from datetime import UTC, datetime

import numpy as np

from stopbox.datasets.dates import calendar_readings
from stopbox.datasets.label_detection import SPREADSHEET_DAYS
from stopbox.runtime.arrays import Floats
from stopbox.tables.account import quote
from stopbox.tables.cells import number
from stopbox.tables.dates import is_date
from stopbox.tables.numbers import Blame

DAY = 86_400
YEAR = 365.25 * DAY
COMPACT = re.compile(r"(?:19|2[01])\d\d(?:0[1-9]|1[0-2])(?:0[1-9]|[12]\d|3[01])")
MIDNIGHT = re.compile(r"[ T]00:00(?::00(?:\.0+)?)?(?:Z|[-+]\d\d:?\d\d)$")
"""A daily price is stamped with the midnight of its exchange, whose date is the one that counts."""
QUARTER = re.compile(r"(\d{4})[- ]?Q([1-4])")
WEEK = re.compile(r"(\d{4}-\d\d-\d\d)/\d{4}-\d\d-\d\d")
NUMBERED_TIMES = (
    (1800, 2200, 1970, YEAR),  # Years, as R's time series have them.
    (*SPREADSHEET_DAYS, 25_569, DAY),
    (3e8, 5e9, 0, 1),  # Unix time from 1980 on, in seconds,
    (3e11, 5e12, 0, 1e-3),  # and in milliseconds.
)
"""The least and the greatest number of a kind, its value in 1970, and its unit in seconds."""
UNLIKE_A_PRICE = 3e8
"""So large a number in the first column is a time, even if no header says so."""
EVEN_STEPS = 1.25
"""Weeks, months and quarters differ by less than this factor, holidays included."""
LONGEST_CLOSURE = 3
"""Weekdays from one daily price to the next, around Easter or Christmas."""


def _plain(text: str) -> str:
    """A period, as pandas writes it, counts by its first day."""
    if quarter := QUARTER.fullmatch(text):
        return f"{quarter[1]}-{3 * int(quarter[2]) - 2:02}-01"
    return week[1] if (week := WEEK.fullmatch(text)) else MIDNIGHT.sub("", text)


def is_stamp(text: str, named: bool, first: bool) -> bool:
    """Whether the cell is a date. A bare number is one only under a name such as `Date`."""
    if COMPACT.fullmatch(text):
        return named or first
    value = number(text, "point")
    if value is None:
        return is_date(_plain(text))
    plausible = any(low <= value <= high for low, high, *_ in NUMBERED_TIMES)
    return plausible and (named or (first and value >= UNLIKE_A_PRICE))


def read_stamps(labels: Sequence[str], month_first: bool, blame: Blame) -> Floats:
    """The time of each of these distinct labels, which are in the file's order."""
    labels = list(map(_plain, labels))
    readings = np.unique(np.array(_readings(labels)).reshape(-1, len(labels)), axis=0)
    if not len(readings):
        bad = _first_unreadable(labels)
        like = f" of the same form as {quote(labels[0])}" * (bad > 0)
        raise blame(bad, f"{quote(labels[bad])} is not a date{like}.")
    likely = list(readings)
    if month_first and len(likely) > 1:
        likely = [t for t in likely if all(map(_is_month_first, labels, t))] or likely
    for evidence in (_is_ordered, _is_regular):
        if len(likely) > 1:
            likely = list(filter(evidence, likely)) or likely
    if len(likely) > 1:
        unclear = int(np.argmax(likely[0] != likely[1]))
        message = "could be day first or month first. Write dates as 2027-06-18."
        raise blame(unclear, f"{quote(labels[unclear])} {message}")
    times: Floats = likely[0]
    return times


def run_backwards(labels: Sequence[str]) -> bool:
    """Whether most dates come before the one above them. Other labels are passed over."""
    dates = [_plain(text) for text in labels if is_stamp(text, named=True, first=True)]
    votes = [int(np.sign(np.diff(times)).sum()) for times in _readings(dates)] if dates else []
    return max(votes, key=abs, default=0) < 0


def _readings(labels: Sequence[str]) -> list[list[float]]:
    if found := calendar_readings(labels):
        return [times for times in found if np.isfinite(times).all()]
    values = np.array([number(text, "point") for text in labels], np.float64)
    return [
        ((values - epoch) * unit).round().tolist()
        for low, high, epoch, unit in NUMBERED_TIMES
        if np.all((low <= values) & (values <= high))
    ]


def _first_unreadable(labels: Sequence[str]) -> int:
    readable, unreadable = 0, len(labels)
    while unreadable - readable > 1:
        middle = (readable + unreadable) // 2
        readable, unreadable = (
            (middle, unreadable) if _readings(labels[:middle]) else (readable, middle)
        )
    return readable


def _is_month_first(text: str, seconds: float) -> bool:
    return text.lstrip("0").startswith(f"{datetime.fromtimestamp(seconds, UTC).month}/")


def _is_ordered(times: Floats) -> bool:
    steps = np.diff(times)
    return bool(np.all(steps > 0) or np.all(steps < 0))


def _is_regular(times: Floats) -> bool:
    """Whether the dates are evenly spaced, or are one trading day after another."""
    times = np.sort(times)
    steps, days = np.diff(times), times.astype(np.int64).astype("datetime64[s]").astype("M8[D]")
    trading = np.is_busday(days).all() and np.all(
        np.busday_count(days[:-1], days[1:]) <= LONGEST_CLOSURE
    )
    return bool(trading or np.all(steps <= EVEN_STEPS * steps.min(initial=np.inf)))
