"""When exchanges close: the hour, in their own time zone, and the days, from `holidays`."""

from datetime import date, time
from functools import cache
from typing import Annotated, Literal, NamedTuple

from pydantic import BeforeValidator

from stopbox.runtime.validation import require


class Exchange(NamedTuple):
    """Each closes on Saturday and Sunday, and by rules known in advance."""

    code: str
    """In the `holidays` library."""
    zone: str
    close: time
    """Of a full day's trading. Half days are not known."""


EXCHANGES = {
    "NYSE": Exchange("XNYS", "America/New_York", time(16)),
    "NASDAQ": Exchange("XNAS", "America/New_York", time(16)),
    "TARGET": Exchange("XECB", "Europe/Berlin", time(18)),
    "LSE": Exchange("XLON", "Europe/London", time(16, 30)),
    "XETRA": Exchange("XETR", "Europe/Berlin", time(17, 30)),
    "SIX": Exchange("XSWX", "Europe/Zurich", time(17, 30)),
    "TSX": Exchange("XTSE", "America/Toronto", time(16)),
    "ASX": Exchange("XASX", "Australia/Sydney", time(16)),
    "JPX": Exchange("XJPX", "Asia/Tokyo", time(15, 30)),
}


def _spelled(name: object) -> object:
    if not isinstance(name, str):
        return name
    return name.upper() if name.upper() in EXCHANGES else name.lower()


Calendar = Annotated[
    Literal["weekdays", "NYSE", "NASDAQ", "TARGET", "LSE", "XETRA", "SIX", "TSX", "ASX", "JPX"],
    BeforeValidator(_spelled),
]


@cache
def holidays_in(calendar: str, year: int) -> frozenset[date]:
    """The holidays of one year. Some may fall on a weekend."""
    if calendar == "weekdays":
        return frozenset()
    import holidays  # A tenth of a second, which most requests never need.

    known = holidays.financial_holidays(EXCHANGES[calendar].code, years=year)
    message = f"{calendar} is known from {known.start_year} to {known.end_year}, and not in {year}"
    require(known.start_year <= year <= known.end_year, "calendar", message)
    return frozenset(known)
