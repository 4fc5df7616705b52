"""Dates and timestamps as year fractions, and business days.

Days begin and end in the time zone of the calendar's exchange. Without an exchange they do so in
the offset of the valuation, or if that has no hour, in the offset of each timestamp.

A valuation date with no hour starts at midnight, and other dates lie whole days from it. From a
valuation with an hour, a date means the exchange's close, or without an exchange that same hour.
"""

from bisect import bisect_left
from calendar import monthrange
from dataclasses import dataclass
from datetime import UTC, date, datetime, time, timedelta
from typing import Literal, NamedTuple, TypeVar
from zoneinfo import ZoneInfo

from stopbox.market.calendars import EXCHANGES, Exchange, holidays_in
from stopbox.runtime.validation import MAX_YEARS, Refusal, require

DayCount = Literal["act/365f", "act/360"]
Moment = TypeVar("Moment", bound=date)

INSTANT = 1e-9
"""Years between "the instant before" a dividend and the dividend: 0.03 seconds."""
BUSINESS_DAYS_A_YEAR = 252
"""For daily schedules in a request that has no dates."""
LONGEST_CLOSURE = timedelta(days=14)
"""No calendar closes for so long, so holidays this far past a date settle its next business day."""

_DAY = timedelta(days=1)
_SATURDAY = 5


def now(calendar: str | None = None) -> datetime:
    """This second, in the time zone of the calendar's exchange, or else in UTC."""
    exchange = EXCHANGES.get((calendar or "").upper())
    return datetime.now(ZoneInfo(exchange.zone) if exchange else UTC).replace(microsecond=0)


def today(calendar: str | None = None) -> date:
    """The date of `now`, which never depends on this machine's own time zone."""
    return now(calendar).date()


class DecisionDay(NamedTuple):
    """The times, in years, that frame the choice to exercise on a day or to wait for the next."""

    closes: float
    ends: float
    next_starts: float
    """The midnight that starts the next business day."""
    next_closes: float
    """Whoever waits loses every dividend that goes ex before this."""


@dataclass(frozen=True)
class Clock:
    """The valuation date or timestamp, if the request gave one, and how days are counted."""

    today: date | None
    day_count: DayCount
    calendar: str | None = None
    """None counts every weekday as a business day."""
    holidays: tuple[date, ...] | None = None
    """Ascending, as `holidays_until` gave them. They take the place of the calendar's own."""
    exchange_hours: bool = True
    """False for a stored policy whose times were counted without the exchange's zone and close."""

    @property
    def exchange(self) -> Exchange | None:
        """Whose time zone and close count."""
        return EXCHANGES.get(self.calendar or "") if self.exchange_hours else None

    @property
    def day(self) -> float:
        """One day, in years."""
        return 1 / self._days_a_year

    @property
    def _days_a_year(self) -> int:
        return 365 if self.day_count == "act/365f" else 360

    def _now(self, field: str) -> date:
        if self.today is None:
            raise Refusal("valuation_date", f"is needed because {field} is a date")
        return self.today

    def years(self, when: float | date, field: str) -> float:
        """Years from now until `when`. `field` names it in a refusal."""
        if not isinstance(when, date):
            return when
        years = self.signed_years(when, field)
        if years < 0:
            raise Refusal(field, f"lies before valuation_date {self._now(field).isoformat()}")
        require(years <= MAX_YEARS, field, f"lies more than {MAX_YEARS} years ahead")
        return years

    def signed_years(self, when: date, field: str = "date") -> float:
        """`years`, but negative for the past. Today's date is never past."""
        start = self._now(field)
        if isinstance(when, datetime):
            if isinstance(start, datetime):
                return (when - start.astimezone(UTC)) / _DAY / self._days_a_year
            local = self._local(when)
            return self._years_at(local.date(), local.time(), field)
        days = (when - self.day_of(start)).days
        if not (self.exchange and isinstance(start, datetime)):
            return days / self._days_a_year
        return max(self.close(when), 0.0) if days == 0 else self.close(when)

    def _local(self, when: Moment) -> Moment:
        """A timestamp in the zone in which days are counted, or the date itself."""
        if not isinstance(when, datetime):
            return when
        own = self.today if isinstance(self.today, datetime) else when
        try:
            return when.astimezone(ZoneInfo(self.exchange.zone) if self.exchange else own.tzinfo)
        except OverflowError:
            raise Refusal("valuation_date", f"cannot count days as far as {when.date()}") from None

    def _years_at(self, day: date, hour: time, field: str) -> float:
        """Until a local time. Only a valuation with an hour sees the clocks change in summer."""
        start = self._local(self._now(field))
        if isinstance(start, datetime):
            span = datetime.combine(day, hour, start.tzinfo) - start.astimezone(UTC)
        else:
            span = datetime.combine(day, hour) - datetime.combine(start, time())
        return span / _DAY / self._days_a_year

    def day_of(self, when: date) -> date:
        """The day on which a timestamp falls, or the date itself."""
        return self._local(when).date() if isinstance(when, datetime) else when

    def day_span(self, day: date, field: str = "date") -> tuple[float, float]:
        """The midnights that start and end `day`, in years. Today's start may be negative."""
        day = self.day_of(day)
        return self._years_at(day, time(), field), self._years_at(day + _DAY, time(), field)

    def close(self, day: date) -> float:
        """When the exchange closes on `day`, in years. Without an exchange, the day's end."""
        if self.exchange is None:
            return self.day_span(day)[1]
        return self._years_at(self.day_of(day), self.exchange.close, "date")

    def decision_day(self, day: date | None = None) -> DecisionDay:
        """For `day`, or today. With no dates at all, a time belongs to the nearer day."""
        if (day := day or self.today) is None:
            return DecisionDay(self.day, self.day, self.day, 1.5 * self.day)
        following = self.next_business_day(day)
        midnights = self.day_span(day)[1], self.day_span(following)[0]
        return DecisionDay(self.close(day), *midnights, self.close(following))

    def date_at(self, years: float) -> date:
        """The day on which a time falls."""
        start = self._now("a time")
        start = start.astimezone(UTC) if isinstance(start, datetime) else start
        return self.day_of(start + timedelta(days=(years + INSTANT / 2) * self._days_a_year))

    def is_business_day(self, day: date) -> bool:
        """Whether it is neither a weekend nor a holiday."""
        day = self.day_of(day)
        if day.weekday() >= _SATURDAY:
            return False
        if self.holidays is None:
            return not self.calendar or day not in holidays_in(self.calendar, day.year)
        at = bisect_left(self.holidays, day)
        return at == len(self.holidays) or self.holidays[at] != day

    def next_business_day(self, day: date) -> date:
        """The first one after `day`."""
        day = self.day_of(day) + _DAY
        while not self.is_business_day(day):
            day += _DAY
        return day

    def holidays_until(self, maturity: float) -> list[date]:
        """The weekdays that are closed, from today to a little past `maturity`."""
        if self.today is None or not (self.calendar or self.holidays):
            return []
        first, last = self.day_of(self.today), self.date_at(maturity) + LONGEST_CLOSURE
        days = (first + k * _DAY for k in range((last - first).days + 1))
        return [day for day in days if day.weekday() < _SATURDAY and not self.is_business_day(day)]

    def modified_following(self, when: date) -> date:
        """The first business day from `when` on, or else the last one of its month."""
        when = self._local(when)
        for step in (_DAY, -_DAY):
            rolled = when
            while not self.is_business_day(rolled):
                rolled += step
            if rolled.month == when.month:
                break
        return rolled

    def daily(self, until: float | date, field: str) -> list[float]:
        """The business days after now up to `until`, in years. A timestamp sets their hour."""
        end = self.years(until, field)
        if self.today is None:
            count = max(round(end * BUSINESS_DAYS_A_YEAR), 1)
            return [*(k * end / count for k in range(1, count)), end]
        last = self._local(until) if isinstance(until, date) else self.date_at(end)
        days = (last - k * _DAY for k in range(int(end * self._days_a_year) + 1, -1, -1))
        times = ((self.signed_years(day), day) for day in days)
        return [years for years, day in times if 0 < years <= end and self.is_business_day(day)]

    def schedule(self, maturity: date, every: str, field: str) -> list[float]:
        """The dates after now that lie whole tenors before `maturity`, rolled, in years."""
        self.years(maturity, field)
        count, unit = int(every[:-1]), every[-1]
        times: set[float] = set()
        tenors = 0
        while True:
            when = _earlier(self._local(maturity), tenors * count, unit)
            if self.day_of(when) < self.day_of(self._now(field)) - LONGEST_CLOSURE:
                return sorted(years for years in times if years > 0)
            times.add(self.signed_years(self.modified_following(when)))
            tenors += 1


def _earlier(when: date, count: int, unit: str) -> date:
    if unit in "DW":
        return when - count * (7 if unit == "W" else 1) * _DAY
    year, month = divmod(12 * when.year + when.month - 1 - count * (12 if unit == "Y" else 1), 12)
    return when.replace(year, month + 1, min(when.day, monthrange(year, month + 1)[1]))
