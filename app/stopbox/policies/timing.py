"""Which period a state's `time` or `date` asks about."""

from bisect import bisect_left, bisect_right
from datetime import date, datetime
from typing import NamedTuple

from pydantic import TypeAdapter, ValidationError

from stopbox.contracts.exercise import American
from stopbox.market.clock import Clock
from stopbox.policies.document import PolicyDocument
from stopbox.runtime.validation import Moment, Refusal

NEAR = 1e-4
"""A time this close to a Bermudan date, in years, is that date. It is 53 minutes."""
ROUNDING = 1e-12
"""In years: far less than the instant before a dividend."""


_MOMENT: TypeAdapter[date] = TypeAdapter(Moment)


def date_of(given: object) -> date:
    """A state's `date`, which a caller in this process may give as text."""
    try:
        return _MOMENT.validate_python(given)
    except ValidationError as error:
        raise Refusal("date", error.errors()[0]["msg"].removeprefix("Value error, ")) from None


class Located(NamedTuple):
    """A period from 0, and the time at which to value the option."""

    period: int
    time: float
    is_open: bool
    """Whether the option may be exercised."""
    watched: bool
    """Whether a price beyond the barrier crosses it."""


class Timing:
    """A policy's exercise dates, dividends and calendar."""

    def __init__(
        self,
        clock: Clock,
        times: list[float],
        has_hours: bool,
        dividends: list[float] | None = None,
        watches: list[float] | None = None,
    ) -> None:
        """With a list of `dividends`, the times are the grid of an American option.

        A barrier is watched at the times `watches`, or by default in any state.
        """
        self._clock, self.times, self._has_hours, self._watches = clock, times, has_hours, watches
        self._american, self._dividends = dividends is not None, dividends or []
        self.dates = [Located(k, t, True, self._watched(t, t)) for k, t in enumerate(times)]
        """Each period's own."""

    @classmethod
    def of(cls, document: PolicyDocument) -> "Timing":
        """For an option's policy."""
        option, clock, watches = document.option, document.clock, None
        american = isinstance(option.exercise, American)
        # Format 1 counts every state, and an American grid's dates stand for every time.
        always = ("continuous", *["exercise_dates"] * (american or document.format == 1))
        if option.barrier and option.barrier.monitoring not in always:
            now = [0.0] * option.barrier.watches_now(clock)
            watches = now + option.watch_times(clock, document.times()).tolist()
        has_hours = isinstance(option.exercise.end(clock), datetime)
        dividends = document.dividend_times if american else None
        return cls(clock, document.times().tolist(), has_hours, dividends, watches)

    def _watched(self, start: float, end: float) -> bool:
        if self._watches is None:
            return True
        return bisect_left(self._watches, start - ROUNDING) < bisect_right(
            self._watches, end + ROUNDING
        )

    def at_date(self, when: date) -> Located:
        """A timestamp asks about that instant, and a date about its whole day."""
        if self._clock.today is None:
            raise Refusal("date", "needs a policy priced with a valuation_date: give time")
        time = self._clock.years(when, "date")
        start, end = self._clock.day_span(when)
        whole_day = self._on_day(self._clock.day_of(when), time)._replace(
            watched=self._watched(start, end - 2 * ROUNDING)
        )
        if not isinstance(when, datetime):
            return whole_day
        # An exercise date that has no hour lasts all day.
        instant = self.at_time(time)
        return instant if instant.is_open or self._has_hours or not whole_day.is_open else whole_day

    def at_time(self, time: float) -> Located:
        """An American option takes the nearer grid time on the same side of every dividend."""
        times, first, end = self.times, 0, len(self.times)
        if self._american:
            paid = bisect_right(self._dividends, time)
            first = bisect_left(times, self._dividends[paid - 1]) if paid else 0
            end = bisect_left(times, self._dividends[paid]) if paid < len(self._dividends) else end
        following = min(bisect_left(times, time), len(times) - 1)
        around = (k for k in (following - 1, following) if first <= k < end)
        nearest = min(around, key=lambda k: abs(times[k] - time), default=following)
        watched = self._watched(time, time)
        if self._american:
            if abs(times[nearest] - time) <= ROUNDING:
                return self.dates[nearest]
            return Located(nearest, time, times[0] < time < times[-1], watched)
        if abs(times[nearest] - time) <= NEAR:
            return self.dates[nearest]
        return Located(following, time, False, watched)

    def _on_day(self, day: date, time: float) -> Located:
        """Exercise by the end of the day, or hold until the next business day."""
        clock, times = self._clock, self.times
        start, end = clock.day_span(day)
        if self._has_hours or isinstance(clock.today, datetime):
            first, last = (
                bisect_left(times, start - ROUNDING),
                bisect_left(times, end - ROUNDING) - 1,
            )
            chosen = last
        else:  # Years that were given as numbers belong to the nearer date.
            near = clock.day / 2 + ROUNDING
            first, last = bisect_left(times, start - near), bisect_right(times, start + near) - 1
            chosen = min(range(first, last + 1), key=lambda k: abs(times[k] - start), default=last)
        if first == len(times) or last < 0 or (first > last and not self._american):
            return Located(min(first, len(times) - 1), time, False, False)
        if last == len(times) - 1 or not self._american:
            return self.dates[last if last == len(times) - 1 else chosen]
        choice = clock.decision_day(day)
        paid = bisect_left(self._dividends, choice.closes - ROUNDING)
        if paid < len(self._dividends) and self._dividends[paid] < choice.next_closes - ROUNDING:
            return self.dates[max(bisect_left(times, self._dividends[paid]) - 1, 0)]
        return self.at_time(max(time, times[0], *self._dividends[:paid][-1:]))
