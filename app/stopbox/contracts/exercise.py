"""When an option may be exercised."""

import re
from collections.abc import Sequence
from datetime import date
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from stopbox.market.clock import INSTANT, Clock
from stopbox.runtime.arrays import Floats
from stopbox.runtime.validation import OMITTED, WHOLE, Spec, When, any_case_of, require

MAX_PERIODS = 5000
SHORTEST = 1e-7
"""The least distance between two exercise dates, in years: about three seconds."""

Periods = Annotated[int, Field(strict=True, ge=1, le=MAX_PERIODS), WHOLE]


def _tenor(value: object) -> object:
    text = value.upper() if isinstance(value, str) else ""
    if not re.fullmatch(r"[1-9][0-9]{0,2}[DWMY]", text):
        raise ValueError("should be a number of days, weeks, months or years, such as 2W, 3M or 1Y")
    return text


Tenor = Annotated[str, BeforeValidator(_tenor), Field(examples=["3M"])]


def ascending_years(whens: Sequence[When], clock: Clock, field: str) -> Floats:
    """A list of times or dates, in years."""
    times = np.array([clock.years(when, f"{field}.{k}") for k, when in enumerate(whens)])
    require((np.diff(times) >= SHORTEST).all(), field, "must ascend, with no repeats")
    return times


def snapped(times: Floats, onto: Floats, within: float = SHORTEST / 2) -> Floats:
    """`times`, each moved to the nearest of the ascending `onto` if only rounding parts them."""
    if not len(onto):
        return times
    after = np.minimum(np.searchsorted(onto, times), len(onto) - 1)
    left, right = onto[np.maximum(after - 1, 0)], onto[after]
    nearest = np.where(times - left < right - times, left, right)
    return np.where(np.abs(nearest - times) < within, nearest, times)


def _maturity(when: When, clock: Clock, periods: int = 1) -> float:
    field = "option.exercise.maturity"
    years = clock.years(when, field)
    if years < SHORTEST * periods:
        advice = ". On its last day, give it and valuation_date as timestamps" * isinstance(
            when, date
        )
        require(False, field, f"must lie {SHORTEST * periods:g} years or more ahead{advice}")
    return years


class European(Spec):
    """At maturity only."""

    style: Literal["european"]
    maturity: When

    def dates(self, clock: Clock) -> Floats:
        """The exercise dates, in years."""
        return np.array([_maturity(self.maturity, clock)])

    def end(self, clock: Clock) -> When:
        """The last exercise date, in the form in which it was stated."""
        return self.maturity


class Bermudan(Spec):
    """On `times`, on the dates k * maturity / periods for k = 1..periods, or `every` so often."""

    style: Literal["bermudan"]
    maturity: When | None = None
    periods: Periods | None = None
    times: Annotated[list[When], Field(min_length=1, max_length=MAX_PERIODS)] | None = None
    """Ascending. 0 is allowed."""
    every: Annotated[Tenor | None, OMITTED] = None
    """Counted back from a maturity date, and rolled to business days by modified following."""

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        message = "give maturity and periods, maturity and every, or times alone"
        require((self.maturity is not None) == (self.times is None), "maturity", message)
        forms = sum(form is not None for form in (self.periods, self.times, self.every))
        require(forms == 1, "every" if self.every else "periods", message)
        dated = not self.every or isinstance(self.maturity, date)
        require(dated, "maturity", "must be a date, for every to count back from")
        return self

    def dates(self, clock: Clock) -> Floats:
        """The exercise dates, in years."""
        if self.times is not None:
            return ascending_years(self.times, clock, "option.exercise.times")
        assert self.maturity is not None
        if self.periods is not None:
            maturity = _maturity(self.maturity, clock, self.periods)
            return np.append(np.arange(1, self.periods) * maturity / self.periods, maturity)
        assert isinstance(self.maturity, date)
        assert self.every is not None
        _maturity(self.maturity, clock)
        times = clock.schedule(self.maturity, self.every, "option.exercise.maturity")
        require(times, "option.exercise.maturity", "rolls to a business day that is not ahead")
        message = f"gives {len(times):,} dates, and the limit is {MAX_PERIODS:,}"
        require(len(times) <= MAX_PERIODS, "option.exercise.every", message)
        return np.array(times)

    def end(self, clock: Clock) -> When:
        """The last exercise date, in the form in which it was stated."""
        if self.times is not None:
            return self.times[-1]
        assert self.maturity is not None
        if self.every and isinstance(self.maturity, date):
            return clock.modified_following(self.maturity)
        return self.maturity


class American(Spec):
    """At any time from `start` to `maturity`, priced on a fine grid."""

    style: Literal["american"]
    maturity: When
    start: When = 0.0
    periods: Periods | None = None
    """Steps of the grid after `start`. The default is fine enough for 0.1% of the price."""

    def end(self, clock: Clock) -> When:
        """The last exercise date, in the form in which it was stated."""
        return self.maturity

    def window(self, clock: Clock) -> tuple[float, float]:
        """The first and the last time of exercise, in years."""
        maturity = _maturity(self.maturity, clock)
        start = clock.years(self.start, "option.exercise.start")
        require(start <= maturity, "option.exercise.start", "must not lie after maturity")
        return start, maturity

    def grid(self, clock: Clock, default_periods: int, dividends: Sequence[float]) -> Floats:
        """An even grid from `start`, plus each of the times `dividends` and the instant before."""
        start, maturity = self.window(clock)
        steps = min(self.periods or default_periods, int((maturity - start) / SHORTEST) + 1)
        even = np.unique(np.linspace(start, maturity, steps + 1))
        paid = np.array([time for time in dividends if start < time <= maturity])
        if not len(paid):
            return even
        apart = ~np.isin(snapped(even, paid), paid)
        apart[[0, -1]] = True
        return np.unique(np.concatenate([even[apart], paid, paid - INSTANT]))


Exercise = Annotated[
    Bermudan | American | European, Field(discriminator="style"), any_case_of("style")
]
