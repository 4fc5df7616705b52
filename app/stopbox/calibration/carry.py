"""All of a chain's market but its volatility: forwards, discounts, and its rows as a book."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from stopbox.calibration.request import CalibrationRequest
from stopbox.calibration.rows import Rows
from stopbox.contracts.option import Option
from stopbox.market.clock import Clock
from stopbox.market.curves import RateCurve, accrued, flat_equivalent
from stopbox.market.dividends import Payments
from stopbox.models.black_scholes import BlackScholes
from stopbox.quotes.book import Book
from stopbox.quotes.resolve import book_of, resolve
from stopbox.quotes.scope import QuotedModel
from stopbox.runtime.arrays import Floats
from stopbox.runtime.validation import Refusal, require
from stopbox.schema.work import MAX_GROWTH


@dataclass(frozen=True)
class Carry:
    """The curves are resolved, and `payments` end at the chain's last maturity."""

    request: CalibrationRequest
    rate: float | RateCurve
    dividend_yield: float | RateCurve
    payments: Payments

    @classmethod
    def of(cls, request: CalibrationRequest, last: float) -> Self:
        """With a yield of 0, if it is still to be implied."""
        clock, curves = request.clock, []
        for name in ("rate", "dividend_yield"):
            curve = getattr(request, name) or 0.0
            curves.append(curve.resolved(clock, name) if isinstance(curve, RateCurve) else curve)
            message = f"times the last maturity must lie within ±{MAX_GROWTH}"
            require(abs(flat_equivalent(curves[-1], last)) * last <= MAX_GROWTH, name, message)
        try:
            payments = Payments.of(request.dividends or (), 1, clock).until(last)
        except Refusal as refusal:  # This request has the fields of a model at its top.
            raise Refusal(refusal.field.removeprefix("model."), refusal.message) from None
        return cls(request, curves[0], curves[1], payments)

    @cached_property
    def clock(self) -> Clock:
        """The request's."""
        return self.request.clock

    @property
    def american(self) -> bool:
        """Whether the rows may be exercised early."""
        return self.request.style == "american"

    @property
    def is_black(self) -> bool:
        """Whether Black's formula values the rows under a flat volatility."""
        return not (self.american or self.payments.amounts.any())

    def yields(self, times: Floats) -> Floats:
        """The yield's integral up to each of `times`."""
        return accrued(self.dividend_yield, times)

    def with_yields(self, times: Floats, totals: Floats) -> Self:
        """With a curve that has these `yields`."""
        curve = RateCurve.model_construct(times=times.tolist(), values=(totals / times).tolist())
        return replace(self, dividend_yield=curve)

    def discounts(self, times: Floats) -> Floats:
        """Today's value of 1 at each of `times`."""
        return np.exp(-accrued(self.rate, times))

    def grown(self, times: Floats) -> Floats:
        """The forwards, if no cash dividend were paid."""
        growths = accrued(self.rate, times) - self.yields(times) + self.payments.log_kept(times)[0]
        return np.asarray(self.request.spot * np.exp(growths))

    @cached_property
    def cash(self) -> Floats:
        """Each payment, as a share of `grown` at its time."""
        return np.asarray(self.payments.amounts[:, 0] / self.grown(self.payments.times))

    def forwards(self, times: Floats) -> Floats:
        """The mean price at each of `times`."""
        paid = np.append(0.0, self.cash.cumsum())
        left = 1 - paid[np.searchsorted(self.payments.times, times, side="right")]
        require((left > 0).all(), "dividends", "take the whole forward before the last maturity")
        return np.asarray(self.grown(times) * left)

    def european(self, rows: Rows, time_values: Floats | float) -> Floats:
        """The prices of European options whose time values, at maturity, are these."""
        intrinsic = np.maximum(rows.sign * (self.forwards(rows.years) - rows.strike), 0)
        return np.asarray(self.discounts(rows.years) * (intrinsic + time_values))

    def floors(self, rows: Rows) -> Floats:
        """What the rows are worth at least, under any model."""
        payoffs = rows.sign * (self.request.spot - rows.strike) * self.american
        return np.maximum(self.european(rows, 0.0), payoffs)

    def fields(self) -> dict[str, Any]:
        """Those of a model, as a request writes them."""
        names = {"spot", "rate", "dividend_yield", "dividends"}
        fields = self.request.model_dump(mode="json", include=names, exclude_none=True)
        if "dividend_yield" not in fields and isinstance(curve := self.dividend_yield, RateCurve):
            fields["dividend_yield"] = {"times": curve.times, "values": curve.values}
        return fields

    def book(self, rows: Rows, model: QuotedModel | None = None) -> Book:
        """The rows under `model`, or else under a flat volatility that is still to be set."""
        templates = []
        for years in rows.maturities.tolist():
            exercise = {"style": self.request.style, "maturity": years}
            option = Option.model_validate({"type": "put", "strike": 1, "exercise": exercise})
            templates.append(resolve(option, model or self._flat(years), self.payments, self.clock))
        return book_of(templates).rows(rows.maturity_index, sign=rows.sign, strike=rows.strike)

    def _flat(self, years: float) -> BlackScholes:
        """With level curves too, which need no mesh, unless a dividend needs one anyway."""
        rate, paid = self.rate, self.dividend_yield
        if not len(self.payments.until(years).times):
            rate, paid = flat_equivalent(rate, years), flat_equivalent(paid, years)
        return BlackScholes.model_construct(
            type="black_scholes",
            spot=self.request.spot,
            volatility=0.0,
            rate=rate,
            dividend_yield=paid,
        )
