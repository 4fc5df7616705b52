"""Which of a program's events a state's `period`, `time` or `date` asks about."""

from bisect import bisect_left, bisect_right
from datetime import date, datetime
from typing import Any, NamedTuple

from stopbox.policies.program_document import ProgramDocument
from stopbox.policies.states import State
from stopbox.policies.timing import Timing, date_of
from stopbox.program.events import EVE, EXTREMES, SAME_DATE, Occurrence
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
        self._own = [*own, program.dates[-1]]
        hours = _has_hours(document.option.model_dump())
        self._timing = Timing(self._clock, [date.time for date in self._own], hours)
        self._eves = [
            a for a, b in zip(self._times, self._times[1:], strict=False) if b - a < 2 * EVE
        ]
        self._bridged = not program.names_read.isdisjoint(EXTREMES)

    def locate(self, state: State) -> Moment:
        """A `Refusal` names the field that does not fit."""
        given = sum(name in state for name in ("period", "time", "date"))
        require(given == 1, "period", "give exactly one of period, time and date")
        if "period" in state:
            count = len(self._periods)
            require(state["period"] <= count, "period", f"must lie between 1 and {count}")
            return self._at(self._periods[state["period"] - 1].time)
        when = date_of(state["date"]) if "date" in state else None
        found = self._timing.at_date(when) if when else self._timing.at_time(state["time"])
        if found.is_open:
            return self._at(self._own[found.period].time)
        if when and not isinstance(when, datetime) and (eve := self._eve_on(when)) is not None:
            return self._at(eve)
        return self._at(found.time)

    def _eve_on(self, day: date) -> float | None:
        """The instant before a jump, if `day` is the last business day before it."""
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


def _has_hours(terms: Any) -> bool:
    if isinstance(terms, dict | list):
        return any(map(_has_hours, terms.values() if isinstance(terms, dict) else terms))
    return isinstance(terms, datetime)
