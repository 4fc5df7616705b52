"""Which period a state's `time` or `date` asks about."""

from bisect import bisect_left, bisect_right
from datetime import date, datetime
from typing import NamedTuple

from stopbox.contracts.exercise import American
from stopbox.policies.document import PolicyDocument
from stopbox.runtime.validation import Refusal

NEAR = 1e-4
"""A time this close to a Bermudan date, in years, is that date. It is 53 minutes."""
ROUNDING = 1e-12
"""In years: far less than the instant before a dividend."""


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

    def __init__(self, document: PolicyDocument) -> None:
        option, self._clock = document.option, document.clock
        self.times: list[float] = document.times().tolist()
        self._american, self._dividends = (
            isinstance(option.exercise, American),
            document.dividend_times,
        )
        self._has_hours = isinstance(option.exercise.end(self._clock), datetime)
        self._watches: list[float] | None = None  # None if any state counts.
        # Format 1 counts every state, and an American grid's dates stand for every time.
        loosely = self._american or document.format == 1
        always = ("continuous", *["exercise_dates"] * loosely)
        if option.barrier and option.barrier.monitoring not in always:
            now = [0.0] * option.barrier.watches_now(self._clock)
            self._watches = now + option.watch_times(self._clock, document.times()).tolist()
        self.dates = [Located(k, t, True, self._watched(t, t)) for k, t in enumerate(self.times)]
        """Each period's own."""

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
