"""The day on which each line is valued, and the hours that a short option has left."""

import re
from collections.abc import Sequence
from datetime import UTC, date, datetime, timedelta
from functools import lru_cache
from itertools import islice
from zoneinfo import ZoneInfo

from stopbox.books.cells import AmbiguousDate, Dates
from stopbox.books.headings import plain_heading
from stopbox.books.layout import Layout
from stopbox.books.lines import Line
from stopbox.books.listings import SETTLED_AT_THE_OPEN, US, US_OPEN, Listing
from stopbox.books.options import BookOptions
from stopbox.books.titles import NAME_THE_DAY, title_date
from stopbox.market.clock import Clock, now
from stopbox.runtime.validation import Refusal, require
from stopbox.tables.account import quote

HOURLY_DAYS = 7
"""Further from maturity, a trading session is under 2% of the implied volatility."""
JUDGED_CELLS = 20
"""Of an unread column, to see whether it holds dates."""
_OTHER_DATES = re.compile(
    r"exp(?!ort)|matur|div|earn|settle|deliver|open|acquir|purchas|entry|^exdate"
)
"""Headings of dates that are clearly not those of the prices."""
_DAY = timedelta(days=1)


def date_lines(
    lines: list[Line], layout: Layout, dates: Dates, options: BookOptions, notes: list[str]
) -> list[Line]:
    """Set each line's `quoted_at` and `years_left`. A given date picks its rows among several."""
    clock, given = options.clock, options.valuation_date
    for line in lines:
        line.quoted_at = line.quoted_at and _placed(line.quoted_at, line, layout, clock)
    own = {day_of(line.quoted_at) for line in lines if line.quoted_at}
    if given and len({line.quoted_at for line in lines} - {None}) > 1:
        lines = _of_one_time(lines, given, notes)
    elif given and own - {day_of(given)}:
        if "valuation_date" in layout.sides[0].outranking:
            notes.append(f"The book's own valuation date, {min(own)}, takes the place of yours.")
            given = None
        else:
            notes.append(f"The file is of {min(own)}, but is valued on {day_of(given)}.")
    stated = min(own) if len(own) == 1 else None
    if not own and any(map(_has_dates, lines)):
        stated = _stated_date(lines, layout, dates, given, notes)
    for line in lines:
        if line.quoted_at is None and len(own) > 1 and not (given or line.error):
            line.error = Refusal("valuation_date", "is empty, and the rows are of several days")
        if line.quoted_at is None and stated:
            line.quoted_at = _placed(stated, line, layout, clock)
    if not (own or stated or given) and any(map(_has_dates, lines)):
        _value_now(lines, clock, notes)
    for line in lines:
        _settle(line, given, clock)
    return lines


def day_of(moment: date) -> date:
    """A timestamp's day in its own zone, or the date itself."""
    return moment.date() if isinstance(moment, datetime) else moment


@lru_cache(maxsize=1024)
def _moment(text: str) -> date:
    return datetime.fromisoformat(text) if ":" in text else date.fromisoformat(text)


def _expiry(line: Line) -> date | None:
    return _moment(line.maturity) if isinstance(line.maturity, str) else None


def _has_dates(line: Line) -> bool:
    times = line.maturity, *(paid.get("time") for paid in line.model.get("dividends", ()))
    return any(isinstance(time, str) for time in times)


def _listing(line: Line, clock: Clock) -> Listing | None:
    exchange = clock.exchange
    return line.listing or (Listing(exchange.zone, exchange.close) if exchange else None)


def _placed(moment: date, line: Line, layout: Layout, clock: Clock) -> date:
    """In the exchange's zone. An hour without an offset counts only if that zone is known."""
    listing, hour = _listing(line, clock), layout.vendor.quoted_at
    if not isinstance(moment, datetime):
        if not (hour and listing):
            return moment
        moment = datetime.combine(moment, hour)
    if listing is None:
        return moment if moment.tzinfo else moment.date()
    zone = ZoneInfo(listing.zone)
    return moment.astimezone(zone) if moment.tzinfo else moment.replace(tzinfo=zone)


def _of_one_time(lines: list[Line], given: date, notes: list[str]) -> list[Line]:
    kept = [line for line in lines if line.quoted_at == given and isinstance(given, datetime)]
    kept = kept or [one for one in lines if day_of(one.quoted_at or given) == day_of(given)]
    days = sorted({day_of(line.quoted_at) for line in lines if line.quoted_at})
    message = f"No row is of {day_of(given)}. The file runs from {days[0]} to {days[-1]}"
    require(
        kept, "valuation_date", f"{message}. To ignore its dates, pass --column valuation_date="
    )
    if len(kept) < len(lines):
        notes.append(f"Only the {len(kept):,} of {len(lines):,} quoted on {given} were read.")
    return kept


def _stated_date(
    lines: Sequence[Line], layout: Layout, dates: Dates, given: date | None, notes: list[str]
) -> date | None:
    """From the titles, or else the latest trade. Refuses what may be a date but cannot be read."""
    maturities = {day_of(expiry) for expiry in map(_expiry, lines) if expiry}
    try:
        stated, source = title_date(layout, dates, maturities), "the file's title or footer"
    except Refusal:
        if given is None:
            raise
        return None
    if given:
        if stated and day_of(stated) != day_of(given):
            notes.append(f"The file is of {day_of(stated)}, but is valued on {day_of(given)}.")
        return stated
    if stated is None:
        stated, source = _latest_trade(layout, dates), "the latest trade"
    if stated:
        notes.append(f"The valuation date is {stated}, from {source}.")
    elif any(line.prices or "spot" in line.model for line in lines):
        _refuse_unread_dates(layout, dates, maturities)
    return stated


def _latest_trade(layout: Layout, dates: Dates) -> date | None:
    days = []
    for cell in set(layout.cells(*layout.columns("last_trade"))):
        try:
            days.append(day_of(dates.moment(cell)))
        except AmbiguousDate as error:
            raise Refusal("valuation_date", f"{error}. {NAME_THE_DAY}") from None
        except ValueError:
            continue  # Today's trades may show only their hour.
    return max(days, default=None)


def _refuse_unread_dates(layout: Layout, dates: Dates, maturities: set[date]) -> None:
    for column in layout.unread():
        heading = layout.headings[column]
        top = list(islice(layout.cells(column), JUDGED_CELLS))
        timed = re.search("time|date", plain_heading(heading))
        days = [dates.days(cell) if timed else dates.readings(cell) for cell in top]
        if 2 * sum(map(bool, days)) <= len(days) or _OTHER_DATES.search(plain_heading(heading)):
            continue
        if not all(each & maturities for each in days):
            raise Refusal(
                "valuation_date",
                f"The column {quote(heading)} may give the day of the prices. If it does, pass "
                f"--column valuation_date=HEADING. {NAME_THE_DAY}, if it does not",
            )


def _value_now(lines: Sequence[Line], clock: Clock, notes: list[str]) -> None:
    """Today at the exchange. Only what expires today counts the hour, so that runs agree."""
    listing = next(filter(None, (line.listing for line in lines)), None)
    instant = now(clock.calendar)
    if listing and not clock.exchange:
        instant = instant.astimezone(ZoneInfo(listing.zone))
    for line in lines:
        expiry = _expiry(line)
        line.quoted_at = instant if expiry and day_of(expiry) == instant.date() else instant.date()
    notes.append(f"The file states no date, so it is valued today, {instant.date()}.")


def _settle(line: Line, given: date | None, clock: Clock) -> None:
    """Leave in `quoted_at` the request's valuation date: a day, unless the user named an hour."""
    instant, expiry = line.quoted_at, _expiry(line)
    if given:
        today = expiry and instant and day_of(expiry) == day_of(instant) == day_of(given)
        instant = instant if today and not isinstance(given, datetime) else given
    line.quoted_at = given or (instant and day_of(instant))
    if instant is None or expiry is None or (isinstance(given, datetime) and clock.exchange):
        return
    days, listing = (day_of(expiry) - day_of(instant)).days, _listing(line, clock)
    if isinstance(expiry, datetime):
        if isinstance(instant, datetime) and instant <= expiry and instant is not given:
            line.years_left = (expiry - instant) / _DAY * clock.day
    elif isinstance(instant, datetime) and listing and 0 <= days <= HOURLY_DAYS:
        line.years_left = _days_left(line, listing, instant, expiry) * clock.day
    elif days == 0:
        line.warnings.append(
            "It expires on the valuation date, and is valued with no time left. To count its last "
            "hours, pass a --calendar and the hour, as in --valuation-date 2027-01-04T11:00-05:00."
        )


def _days_left(line: Line, listing: Listing, instant: datetime, expiry: date) -> float:
    early = listing == US and line.root in SETTLED_AT_THE_OPEN
    end = datetime.combine(expiry, US_OPEN if early else listing.expires, ZoneInfo(listing.zone))
    left = (end - instant.astimezone(UTC)) / _DAY
    # After the close, an American option must still outlive each ex-date up to its last day.
    european = line.option["exercise"]["style"] == "european"
    return max(left, 0 if european else (expiry - instant.date()).days)
