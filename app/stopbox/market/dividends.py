"""Discrete dividends, as a request states them and as a simulation pays them."""

from collections.abc import Sequence
from datetime import date, datetime
from typing import Annotated, NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator

from stopbox.market.clock import Clock
from stopbox.runtime.arrays import Floats
from stopbox.runtime.validation import MAX_PRICE, WHOLE, Number, Spec, When, require

MAX_DIVIDENDS = 500
JUST_PAID = 1e-7
"""A dividend within these years of now, three seconds, has been paid."""


class Dividend(Spec):
    """At `time` the price drops by `amount`, to zero at most, or by `fraction` of itself."""

    time: When
    """When the price goes ex. A date means the start of that day."""
    amount: Annotated[Number, Field(ge=0, le=MAX_PRICE)] | None = None
    fraction: Annotated[Number, Field(ge=0, lt=1)] | None = None
    asset: Annotated[int, Field(strict=True, ge=1), WHOLE] | None = None
    """Which asset pays, counted from 1. Default: every asset."""

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        message = "give amount or fraction, and not both"
        require((self.amount is None) != (self.fraction is None), "amount", message)
        return self

    def years(self, clock: Clock, field: str) -> float:
        """From now. Below `JUST_PAID`, the spot is already net of it."""
        years = clock.years(self.time, field)
        if not isinstance(self.time, date):
            return years
        starts, ends = clock.day_span(self.time)
        if not isinstance(self.time, datetime):
            return starts
        if isinstance(clock.today, datetime):
            return years
        # The request's other dates lie at midnight, and one on the ex-day must not precede this.
        return ends if years >= clock.close(self.time) else starts or years


Dividends = Annotated[list[Dividend], Field(max_length=MAX_DIVIDENDS)]


class Payments(NamedTuple):
    """At `times[k]`, asset a's price S becomes S (1 - `fractions[k, a]`) - `amounts[k, a]`."""

    times: Floats
    amounts: Floats
    fractions: Floats

    @classmethod
    def of(cls, dividends: Sequence[Dividend], assets: int, clock: Clock) -> "Payments":
        """Those still to come, in ascending order, with those of one time merged."""
        years = [each.years(clock, f"model.dividends.{k}.time") for k, each in enumerate(dividends)]
        times = sorted({time for time in years if time >= JUST_PAID})
        amounts, fractions = np.zeros((2, len(times), assets))
        for k, (time, dividend) in enumerate(zip(years, dividends, strict=True)):
            message = f"must be at most {assets}, the number of assets"
            require((dividend.asset or 1) <= assets, f"model.dividends.{k}.asset", message)
            if time >= JUST_PAID:
                at = times.index(time), dividend.asset - 1 if dividend.asset else slice(None)
                amounts[at] += dividend.amount or 0.0
                fractions[at] += (1 - fractions[at]) * (dividend.fraction or 0.0)
        return cls(np.array(times, float), amounts, fractions)

    def until(self, maturity: float) -> "Payments":
        """Those up to and including `maturity`."""
        count = int(np.searchsorted(self.times, maturity, side="right"))
        return Payments(*(values[:count] for values in self))

    def log_kept(self, times: Floats) -> Floats:
        """`[asset, time]`: the log of the share of the price left by the fractions so far."""
        logs = np.vstack([np.zeros(self.fractions.shape[1]), np.log1p(-self.fractions)])
        return np.asarray(logs.cumsum(axis=0)[np.searchsorted(self.times, times, side="right")].T)
