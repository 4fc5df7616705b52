"""The ways in which a term sheet gives dates."""

from datetime import date
from typing import Annotated, NamedTuple, Self

import numpy as np
from pydantic import Discriminator, Field, Tag, model_validator

from stopbox.contracts.exercise import SHORTEST, American, Exercise, Periods, Tenor, ascending_years
from stopbox.contracts.schedule import Times
from stopbox.market.clock import Clock
from stopbox.program.events import MAX_DATES
from stopbox.runtime.arrays import Floats
from stopbox.runtime.validation import (
    MAX_YEARS,
    OMITTED,
    Moment,
    Number,
    Spec,
    When,
    list_form,
    require,
)


class Window(NamedTuple):
    """Any time from `start` to `end`, in years."""

    start: float
    end: float


class Schedule(Spec):
    """Dates after `start` up to `end`. With neither `periods` nor `every`, any time between."""

    end: When
    start: Annotated[When | None, OMITTED] = None
    """Default: now."""
    periods: Annotated[Periods | None, OMITTED] = None
    """Equal steps."""
    every: Annotated[Tenor | None, OMITTED] = None
    """Counted back from an end date, and rolled to business days by modified following."""

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        require(not (self.periods and self.every), "every", "give periods or every, not both")
        dated = not self.every or isinstance(self.end, date)
        require(dated, "end", "must be a date, for every to count back from")
        return self


Dates = Annotated[
    Annotated[Times, Tag("<list>")] | Annotated[Schedule, Tag("<one>")], Discriminator(list_form)
]
PastTime = Annotated[
    Annotated[Number, Field(ge=-MAX_YEARS, le=MAX_YEARS), Tag("<years>")]
    | Annotated[Moment, Tag("<date>")],
    Discriminator(lambda value: "<date>" if isinstance(value, str | date) else "<years>"),
]
"""Years from now, which may be negative, or a date."""


def signed_years(when: float | date, clock: Clock, field: str) -> float:
    """Negative for the past."""
    return clock.signed_years(when, field) if isinstance(when, date) else when


def times_or_window(dates: list[When] | Schedule, clock: Clock, field: str) -> Floats | Window:
    """In years. A window or a tenor's schedule that began in the past goes on from now."""
    if isinstance(dates, list):
        return ascending_years(dates, clock, field)
    end, start = clock.years(dates.end, f"{field}.end"), dates.start or 0.0
    if dates.periods:
        start = clock.years(start, f"{field}.start")
        require(end - start >= SHORTEST * dates.periods, f"{field}.end", "must lie after start")
        return np.append(start + np.arange(1, dates.periods) * (end - start) / dates.periods, end)
    start = max(signed_years(start, clock, f"{field}.start"), 0.0)
    require(start <= end, f"{field}.end", "must not lie before start")
    if not dates.every:
        return Window(start, end)
    assert isinstance(dates.end, date)
    times = np.array(clock.schedule(dates.end, dates.every, f"{field}.end"))
    if isinstance(dates.start, date):  # A start on a holiday rolls as the other dates do.
        start = max(start, clock.signed_years(clock.modified_following(dates.start)))
    times = times[times > start + SHORTEST]
    require(len(times), f"{field}.end", "leaves no date after start")
    message = f"gives {len(times):,} dates, and the limit is {MAX_DATES:,}"
    require(len(times) <= MAX_DATES, f"{field}.every", message)
    return times


def times_of(dates: list[When] | Schedule, clock: Clock, field: str) -> Floats:
    """For what is no right, and so cannot come at any time."""
    found = times_or_window(dates, clock, field)
    message = "needs periods or every: only a right can come at any time"
    require(not isinstance(found, Window), field, message)
    return np.asarray(found)


def exercise_dates(exercise: Exercise, clock: Clock, product: str, most: int) -> Floats:
    """In years, for a product that has refused the American style."""
    assert not isinstance(exercise, American)
    dates = exercise.dates(clock)
    message = f"has {len(dates):,} dates, and a {product} takes {most:,} at most"
    require(len(dates) <= most, "option.exercise", message)
    return dates


def per_date(value: object, dates: Floats | Window, field: str, none: float = 0.0) -> Floats:
    """One number for each date, from one or a list. A null becomes `none`."""
    if isinstance(dates, Window):
        require(not isinstance(value, list), field, "must be one number, for a right at any time")
        return np.array(none if value is None else value, float)
    entries = value if isinstance(value, list) else [value] * len(dates)
    message = f"has {len(entries):,} entries, and needs one for each of the {len(dates):,} dates"
    require(len(entries) == len(dates), field, message)
    return np.array([none if entry is None else entry for entry in entries], float)
