"""The right to enter an interest rate swap. One curve both discounts and projects."""

from datetime import date
from itertools import pairwise
from typing import Annotated, Any, ClassVar, Literal, NamedTuple

import numpy as np
from pydantic import Field

from stopbox.contracts.exercise import SHORTEST, American, Exercise
from stopbox.market.clock import Clock
from stopbox.models.base import Model, Spot
from stopbox.models.hull_white import HullWhite, SigmaCurve
from stopbox.products.base import Context, Draft, Product, assemble
from stopbox.products.dates import Dates, Schedule, exercise_dates, times_of
from stopbox.products.european_swaptions import European, fitted_model
from stopbox.program.events import MAX_EVENTS, Program
from stopbox.program.ledger import Ledger
from stopbox.runtime.arrays import Floats
from stopbox.runtime.validation import ANY_CASE, OMITTED, Number, require

MAX_PAYMENTS = 400
"""Quarterly for a hundred years."""
HIGH_STRIKE = 0.25
"""A fixed rate beyond it is more often a percentage than a decimal."""


class _Leg(NamedTuple):
    """The fixed leg's start and payments in years, and each payment's share of a year."""

    times: Floats
    accruals: Floats


class Swaption(Product):
    """Each exercise date enters the swap from its first date on or after then."""

    takes_rates: ClassVar[bool] = True

    type: Annotated[Literal["swaption"], ANY_CASE]
    side: Annotated[Literal["payer", "receiver"], ANY_CASE]
    """Of the fixed rate."""
    strike: Annotated[Number, Field(ge=-HIGH_STRIKE, le=1)]
    """The fixed rate, a decimal a year."""
    notional: Spot = 100.0
    swap_dates: Dates
    """The fixed leg's start, and then its payments. The floating leg is worth par."""
    fixed_day_count: Annotated[
        Annotated[Literal["act/365f", "act/360", "30/360"], ANY_CASE] | None, OMITTED
    ] = None
    """Default: a period accrues for its length. 30/360 is the bond basis."""
    exercise: Exercise

    def _leg(self, clock: Clock) -> _Leg:
        field, given = "option.swap_dates", self.swap_dates
        times = times_of(given, clock, field)
        if isinstance(given, Schedule):  # Its start is not one of its dates, but it is the leg's.
            start = given.start or 0.0
            start = clock.modified_following(start) if isinstance(start, date) else start
            times = np.append(clock.years(start, f"{field}.start"), times)
        message = f"need a start and from 1 to {MAX_PAYMENTS} payments"
        require(1 < len(times) <= MAX_PAYMENTS + 1, field, message)
        if self.fixed_day_count is None:
            return _Leg(times, np.diff(times))
        require(clock.today, "option.fixed_day_count", "needs dates, and so a valuation_date")
        days = [clock.date_at(time) for time in times.tolist()]
        return _Leg(
            times, np.array([_accrual(*ends, self.fixed_day_count) for ends in pairwise(days)])
        )

    def europeans(self, clock: Clock) -> list[European]:
        """The swap that each exercise date enters."""
        message = "cannot be american: a swap is entered on its dates, so use bermudan"
        require(not isinstance(self.exercise, American), "option.exercise.style", message)
        dates = exercise_dates(self.exercise, clock, "swaption", MAX_EVENTS)
        times, accruals = self._leg(clock)
        firsts = np.searchsorted(times, dates - SHORTEST)
        message = f"must end by the start of the swap's last period, which is at {times[-2]:g}"
        require(firsts[-1] < len(accruals), "option.exercise", message)
        sign = 1.0 if self.side == "payer" else -1.0
        return [
            European(time, np.maximum(times[k:], time), accruals[k:], self.strike, sign)
            for time, k in zip(dates.tolist(), firsts, strict=True)
        ]

    def program(self, context: Context) -> Program:
        require(context.model.rates, "model.type", "must be hull_white for a swaption")
        events, terms = [], {"notional": self.notional, "strike": self.strike}
        for expiry, times, accruals, _, sign in self.europeans(context.clock):
            floating = f"discount({times[0]:.15g}) - discount({times[-1]:.15g})"
            paid = zip(accruals, times[1:], strict=True)
            annuity = _sum([f"{share:.15g} * discount({time:.15g})" for share, time in paid])
            pay = f"{'-' * (sign < 0)}notional * ({floating} - strike * ({annuity}))"
            readings = {"swap_rate": f"({floating}) / ({annuity})"} if context.assets == 1 else {}
            when = np.array([expiry])
            events.append(
                Draft("exercise", when, terms, None, "holder", pay, end=True, readings=readings)
            )
        return assemble(events, context)

    def model_for(self, model: Model, clock: Clock) -> Model:
        if isinstance(model, HullWhite) and model.swaption_volatilities:
            return fitted_model(model, self.europeans(clock), clock)
        return model

    def report(self, ledger: Ledger, context: Context) -> dict[str, Any]:
        assert isinstance(context.model, HullWhite)
        values = [self.notional * x.price(context.model) for x in self.europeans(context.clock)]
        best = int(np.argmax(values))
        dearest = {"price": values[best], "time": ledger.program.periods[best]}
        sigma = context.model.sigma
        curve = (
            {"times": sigma.years.tolist(), "values": sigma.values}
            if isinstance(sigma, SigmaCurve)
            else None
        )
        return {"dearest_european": dearest, "sigma": curve}


def _sum(terms: list[str]) -> str:
    """Long sums are bracketed in halves, since a formula's depth is limited."""
    if len(terms) <= 16:
        return " + ".join(terms)
    return f"({_sum(terms[: len(terms) // 2])}) + ({_sum(terms[len(terms) // 2 :])})"


def _accrual(start: date, end: date, day_count: str) -> float:
    if day_count != "30/360":
        return (end - start).days / (360 if day_count == "act/360" else 365)
    first = min(start.day, 30)
    last = 30 if end.day == 31 and first == 30 else end.day
    return (360 * (end.year - start.year) + 30 * (end.month - start.month) + last - first) / 360
