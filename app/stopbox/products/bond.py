"""A bond with calls, puts and conversion into shares, which may default."""

from collections.abc import Iterator, Mapping
from typing import Annotated, Any, ClassVar, Literal

import numpy as np
from pydantic import Field

from stopbox.contracts.exercise import snapped
from stopbox.market.clock import Clock
from stopbox.models.base import Spot
from stopbox.products.base import Constant, Context, Draft, PerDate, assemble
from stopbox.products.coupons import USUAL_COUPON, WithCoupons
from stopbox.products.dates import Dates, Window, per_date, times_of, times_or_window
from stopbox.program.events import EVE, SAME_DATE, Program
from stopbox.program.ledger import Ledger
from stopbox.runtime.arrays import Floats
from stopbox.runtime.validation import ANY_CASE, OMITTED, Number, Spec, require

_SHARES = "ratio * underlying"
_DIRTY = "price + yearly * (time - since)"


class Put(Spec):
    """An early redemption."""

    dates: Dates
    price: PerDate[Spot, Spot]
    """One, or one per date. Accrued interest is added."""


class Call(Put):
    """The issuer's. It pays the shares' value, if that is more."""

    trigger: Annotated[PerDate[Spot, Spot] | None, OMITTED] = None
    """The share must be at or above it."""


class Conversion(Spec):
    """The holder may take shares in place of the bond, and forfeits accrued interest."""

    ratio: Spot
    """The shares for the whole notional."""
    dates: Annotated[Dates | None, OMITTED] = None
    """Default: any time."""


class Bond(WithCoupons):
    """On one date the coupon comes first, and then the rights `put`, `convert` and `call`."""

    takes_rates: ClassVar[bool] = True
    first_guesses: ClassVar[Mapping[str, float]] = {"coupon": USUAL_COUPON, "hazard_rate": 0.01}

    type: Annotated[Literal["bond"], ANY_CASE]
    coupon_dates: Dates
    """The last one repays the notional."""
    calls: Annotated[Call | None, OMITTED] = None
    puts: Annotated[Put | None, OMITTED] = None
    conversion: Annotated[Conversion | None, OMITTED] = None
    hazard_rate: Annotated[Number, Field(ge=0, le=1)] = 0.0
    """Of default, a year. The share then falls to 0, for which its drift makes up."""
    recovery: Annotated[Number, Field(ge=0, le=1)] = 0.0
    """The part of the notional that a default pays."""

    def dates(self, clock: Clock) -> Floats:
        """Of the coupons, in years."""
        return times_of(self.coupon_dates, clock, "option.coupon_dates")

    def program(self, context: Context) -> Program:
        self._check_model(context)
        dates = self.dates(context.clock)
        starts, yearly = self.accruals(dates, context.clock)
        coupons = yearly * (dates - starts)

        def running(of: Floats) -> Constant:
            """Once a date's coupon is paid, the next one runs."""
            return lambda times: of[np.searchsorted(dates[:-1], times + SAME_DATE)]

        accrual = {"since": running(starts), "yearly": running(yearly)}
        ratio = {"ratio": self.conversion.ratio} if self.conversion else {}
        # The last coupon is part of the redemption, since a conversion forfeits it.
        paid = {"coupon": coupons[:-1]}
        events = [Draft("coupon", dates[:-1], paid, pay="coupon", role="settled")]
        if puts := self.puts:
            when = _within(puts.dates, dates, context, "option.puts.dates")
            terms = accrual | {"price": per_date(puts.price, when, "option.puts.price")}
            events.append(Draft("put", when, terms, None, "holder", _DIRTY, end=True))
        if conversion := self.conversion:
            when = Window(0.0, dates[-1])
            if conversion.dates:
                when = _within(conversion.dates, dates, context, "option.conversion.dates")
            events.append(Draft("convert", when, ratio, None, "holder", _SHARES, end=True))
        if calls := self.calls:
            when = _within(calls.dates, dates, context, "option.calls.dates")
            terms = accrual | ratio | {"price": per_date(calls.price, when, "option.calls.price")}
            soft = "underlying >= trigger" if calls.trigger else None
            if soft:
                terms["trigger"] = per_date(calls.trigger, when, "option.calls.trigger")
            pay = f"max({_DIRTY}, {_SHARES})" if conversion else _DIRTY
            events.append(Draft("call", when, terms, soft, "issuer", pay, end=True))
        terms = ratio | {"repaid": self.principal + coupons[-1]}
        pay = f"max(repaid, {_SHARES})" if conversion else "repaid"
        events.append(Draft("maturity", dates[-1:], terms, pay=pay, end=True, role="redeem"))
        default = {"hazard_rate": self.hazard_rate, "recovery": self.recovery * self.principal}
        return assemble(events, context, dates, **self.combination(context), **default)

    def _check_model(self, context: Context) -> None:
        model, triggered = context.model, self.calls and self.calls.trigger
        message = "needs a model of the share, and this one is of interest rates"
        require(not (model.rates and self.conversion), "option.conversion", message)
        require(not (model.rates and triggered), "option.calls.trigger", message)
        drifts = model.positive or not (self.conversion or triggered)
        message = "needs a model whose share can make up for a default in its drift"
        require(drifts or not self.hazard_rate, "option.hazard_rate", message)
        require(self.hazard_rate or not self.recovery, "option.recovery", "needs a hazard_rate")

    def report(self, ledger: Ledger, context: Context) -> dict[str, Any]:
        return self.accrued(self.dates(context.clock), context.clock)

    def levels(self) -> dict[str, Any]:
        return {"trigger": self.calls and self.calls.trigger}

    def warnings(self, ledger: Ledger, context: Context) -> Iterator[str]:
        return self.coupon_warnings(self.dates(context.clock))


def _within(given: Any, coupon_dates: Floats, context: Context, field: str) -> Floats | Window:
    found = times_or_window(given, context.clock, field)
    last = snapped(np.array(found[-1:]), coupon_dates, EVE)[0]
    message = f"must not lie after the last coupon date, which is at {coupon_dates[-1]:g}"
    require(last <= coupon_dates[-1], field, message)
    return found
