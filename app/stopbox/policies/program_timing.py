"""Which of a program's events a state's `period`, `time` or `date` asks about."""

from bisect import bisect_left, bisect_right
from datetime import date, datetime
from itertools import pairwise
from typing import Any, NamedTuple

from stopbox.contracts.exercise import snapped
from stopbox.policies.program_document import ProgramDocument
from stopbox.policies.states import State
from stopbox.policies.timing import Timing, date_of
from stopbox.program.events import EVE, SAME_DATE, Date, Occurrence
from stopbox.runtime.validation import require


class Moment(NamedTuple):
    """`period` counts from 0, and is the next one if this is none. `boxes` is the time of those
    that hold: the moment's own, or that of the date before if it lies between two."""

    time: float
    period: int
    events: tuple[Occurrence, ...]
    boxes: float


class ProgramTiming:
    """A date of the contract's own takes in the times near it. A right at any time needs none."""

    def __init__(self, document: ProgramDocument) -> None:
        self._program, self._clock = (program := document.program), document.clock
        self._times: list[float] = program.times.tolist()
        self._periods = [date for date in program.dates if date.period >= 0]
        own = [x for x in program.dates[:-1] if not all(each.event.any_time for each in x.events)]
        main = [x for x in own if _is_main(x, program.has_windows)]
        hours = _has_hours(document.option.model_dump())
        self._main, self._own = (
            Timing(self._clock, [*(x.time for x in dates), program.maturity], hours)
            for dates in (main, own)
        )
        """A day or an instant that has several dates near it means one of the main ones."""
        dividends = document.model.payments(self._clock).times
        paying = {*snapped(dividends, program.times).tolist(), *(x.time for x in own if _pays(x))}
        pairs = pairwise(self._times)
        self._eves = [a for a, b in pairs if b - a < 2 * EVE and b in paying]
        self._bridged = program.reads_extremes

    def locate(self, state: State) -> Moment:
        """A `Refusal` names the field that does not fit."""
        given = sum(name in state for name in ("period", "time", "date"))
        require(given == 1, "period", "give exactly one of period, time and date")
        if "period" in state:
            count = len(self._periods)
            require(state["period"] <= count, "period", f"must lie between 1 and {count}")
            return self._at(self._periods[state["period"] - 1].time)
        when = date_of(state["date"]) if "date" in state else None
        for timing in (self._main, self._own):
            found = timing.at_date(when) if when else timing.at_time(state["time"])
            if found.is_open:
                break
            if when and not isinstance(when, datetime) and (eve := self._eve_on(when)) is not None:
                return self._at(eve)
        return self._at(found.time)

    def _eve_on(self, day: date) -> float | None:
        """The instant before a dividend or a coupon, on the last business day before it."""
        choice = self._clock.decision_day(day)
        at = bisect_left(self._eves, choice.closes - 2 * EVE)
        return next(
            (eve for eve in self._eves[at:][:1] if eve < choice.next_closes - 2 * EVE), None
        )

    def _at(self, time: float) -> Moment:
        program, k = self._program, bisect_left(self._times, time - SAME_DATE)
        period = min(bisect_left(program.periods, time - SAME_DATE), len(program.periods) - 1)
        if k == len(self._times):
            return Moment(time, period, (), time)
        following = program.dates[k]
        if following.time <= time + SAME_DATE:
            return Moment(following.time, period, following.events, following.time)
        open_now = (
            each._replace(constants=self._running(each)) if each.event.any_time else each
            for each in following.events
            if (each.event.any_time and each.place)
            or (self._bridged and each.event.role == "watch")
        )
        earlier = program.periods[max(bisect_right(program.periods, time) - 1, 0)]
        return Moment(time, period, tuple(open_now), earlier)

    def _running(self, right: Occurrence) -> dict[str, float]:
        """Those of its date before, since a date's own may count from a payment on that date."""
        return self._program.occurrence(right.number, right.place - 1).constants


def _is_main(date: Date, has_windows: bool) -> bool:
    """Whether a right comes up on this date alone, or it is a period of the contract's own."""
    alone = any(not date.events[k].event.any_time for k in date.rights)
    return alone or (date.period >= 0 and not has_windows)


def _pays(date: Date) -> bool:
    """Whether it pays only those who have waited for it, and then goes on."""
    return any(x.pay and not (x.event.by or x.event.end) for x in date.events)


def _has_hours(terms: Any) -> bool:
    if isinstance(terms, dict | list):
        return any(map(_has_hours, terms.values() if isinstance(terms, dict) else terms))
    return isinstance(terms, datetime)
