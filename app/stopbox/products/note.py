"""A structured note: conditional coupons, calls, and a loss of the notional below the strike."""

from collections.abc import Iterator, Mapping
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from stopbox.contracts.exercise import American, Exercise
from stopbox.contracts.option import Barrier
from stopbox.market.clock import Clock
from stopbox.models.base import Spot
from stopbox.products.barriers import watch
from stopbox.products.base import NO_LEVEL, Context, Draft, PerDate, assemble
from stopbox.products.coupons import USUAL_COUPON, WithCoupons
from stopbox.products.dates import exercise_dates, per_date
from stopbox.program.events import Program
from stopbox.program.ledger import Ledger
from stopbox.runtime.arrays import Floats
from stopbox.runtime.validation import ANY_CASE, MAX_PRICE, OMITTED, Flag, Number, require

MAX_NOTE_DATES = 1000
"""Every date needs a fit of its own."""
UNLIKE_SPOTS = 2
"""Where one price is this multiple of another, the lower of the two nearly always stays so."""
_EARLY = ("autocall", "call")


class Note(WithCoupons):
    """The last date repays the notional, times underlying / strike if that is below 1."""

    issuer_decides: ClassVar[bool] = True
    without_rights: ClassVar[str] = "a note that is not callable"
    first_guesses: ClassVar[Mapping[str, float]] = {"coupon": USUAL_COUPON, "credit_spread": 0.0}

    type: Annotated[Literal["note"], ANY_CASE]
    strike: Spot
    exercise: Exercise
    """The dates of the coupons and the calls."""
    barrier: Annotated[Barrier | None, OMITTED] = None
    """A `down_and_in`. Until it is crossed, the notional is safe."""
    coupon_barrier: Annotated[PerDate[Spot, Spot | None] | None, OMITTED] = None
    """No coupon is paid on a date when the underlying is below this."""
    memory: Annotated[Flag | None, OMITTED] = None
    """A missed coupon is paid with the next one that is paid."""
    unpaid_coupons: Annotated[Annotated[Number, Field(ge=0, le=MAX_PRICE)] | None, OMITTED] = None
    """The money now owed in that way."""
    autocall: Annotated[PerDate[Spot, Spot | None] | None, OMITTED] = None
    """The note redeems itself at or above this. One number leaves out the last date."""
    callable: Annotated[PerDate[Flag, Flag] | None, OMITTED] = None
    """Whether the issuer may redeem it, on any date but the last."""
    call_price: Annotated[PerDate[Spot, Spot | None] | None, OMITTED] = None
    """What the issuer's call pays. Default: the notional."""
    credit_spread: Annotated[Annotated[Number, Field(ge=-1, le=1)] | None, OMITTED] = None
    """Added to the rate that discounts its payments, and not to the assets' drift."""

    @model_validator(mode="after")
    def _coherent(self) -> Self:
        message = "cannot be american: a note pays and is called on dates, so use bermudan"
        require(not isinstance(self.exercise, American), "exercise.style", message)
        require(min(self.weights or [0]) >= 0, "weights", "of a note must not be negative")
        stated = np.any(self.coupon)
        require(stated or not self.coupon_barrier, "coupon_barrier", "needs a coupon")
        require(self.coupon_barrier or not self.memory, "memory", "needs a coupon_barrier")
        require(self.memory or not self.unpaid_coupons, "unpaid_coupons", "need memory")
        require(self.callable or not self.call_price, "call_price", "needs callable")
        if barrier := self.barrier:
            require(barrier.type == "down_and_in", "barrier.type", "of a note must be down_and_in")
            require(not barrier.rebate, "barrier.rebate", "does not combine with a note")
            require(barrier.level > 0, "barrier.level", "must be positive, as the underlying is")
        return self

    def dates(self, clock: Clock) -> Floats:
        """In years."""
        return exercise_dates(self.exercise, clock, "note", MAX_NOTE_DATES)

    def program(self, context: Context) -> Program:
        message = "cannot be note under {}: it has no prices".format(context.model.__dict__["type"])
        has_prices = context.model.positive or "dataset_id" in context.model.__dict__
        require(has_prices, "option.type", message)
        dates, whole = self.dates(context.clock), {"notional": self.principal}
        variables = {"knocked": 0.0} if self.barrier else {}
        variables |= {"unpaid_coupons": self.unpaid_coupons or 0.0} if self.memory else {}
        end = self.exercise.end(context.clock)
        events = [watch(self.barrier, dates, end, context)] if self.barrier else []
        events += self._coupons(dates, context.clock)

        levels = per_date(self.autocall, dates, "option.autocall", NO_LEVEL)
        levels[-1] = levels[-1] if isinstance(self.autocall, list) else NO_LEVEL
        on = levels < NO_LEVEL
        terms: dict[str, Any] = whole | {"level": levels[on]}
        events.append(_redemption("autocall", dates[on], terms, "underlying >= level", "notional"))
        prices = per_date(self.call_price, dates, "option.call_price", self.principal)
        on = (per_date(self.callable, dates, "option.callable") > 0) & (dates < dates[-1])
        call = Draft("call", dates[on], {"price": prices[on]}, by="issuer", pay="price", end=True)

        loses = "underlying < strike" + " and knocked == 1" * bool(self.barrier)
        terms, share = whole | {"strike": self.strike}, "notional * max(underlying, 0) / strike"
        events += [
            call,
            _redemption("loss", dates[-1:], terms, loses, share),
            _redemption("maturity", dates[-1:], whole, None, "notional"),
            Draft("notional", dates[-1:], whole, pay="notional", end=True, role="quoted"),
        ]
        fields = self.combination(context) | {"spread": self.credit_spread or 0.0}
        return assemble(events, context, dates, variables=variables, **fields)

    def _coupons(self, dates: Floats, clock: Clock) -> list[Draft]:
        starts, yearly = self.accruals(dates, clock)
        if self.coupon is None:
            return []
        terms, due = {"coupon": yearly * (dates - starts)}, None
        if self.coupon_barrier:
            terms["level"] = per_date(
                self.coupon_barrier, dates, "option.coupon_barrier", -NO_LEVEL
            )
            due = "underlying >= level"
        if not self.memory:
            return [Draft("coupon", dates, terms, due, pay="coupon", role="settled")]
        owed, unpaid = "coupon + unpaid_coupons", "unpaid_coupons"
        missed = "underlying < level"
        return [
            Draft("coupon", dates, terms, due, pay=owed, set={unpaid: "0"}, role="settled"),
            Draft("missed coupon", dates, terms, missed, set={unpaid: owed}, role="settled"),
        ]

    def report(self, ledger: Ledger, context: Context) -> dict[str, Any]:
        dates, early = self.dates(context.clock), ledger.chance_of(*_EARLY)[:-1].tolist()
        chances = [*early, max(1 - sum(early), 0.0)]
        redemption = {
            "probability": chances,
            "loss_probability": float(ledger.chance_of("loss").sum()),
            "expected_life": float(np.dot(chances, dates)),
        }
        fields = {"redemption": redemption, "exercise_probability": [*early, 0.0]}
        return fields | self.accrued(dates, context.clock)

    def levels(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in ("strike", "coupon_barrier", "autocall")}

    def warnings(self, ledger: Ledger, context: Context) -> Iterator[str]:
        dates = self.dates(context.clock)
        yield from self.coupon_warnings(dates)
        spots = context.model.market(1.0).spot
        raw = self.underlying in ("min", "max") and not self.initial_prices
        if raw and spots.max() >= UNLIKE_SPOTS * spots.min() > 0:
            yield (
                f"The {self.underlying} is taken of the raw prices, from {spots.min():g} to "
                f"{spots.max():g}. For that of their performances, give initial_prices."
            )
        if len(dates) == 1 and (self.callable or isinstance(self.autocall, float)):
            yield (
                "The note has one date, so it cannot be called: "
                "a call needs a date before the last."
            )


def _redemption(name: str, dates: Floats, terms: Any, condition: str | None, pay: str) -> Draft:
    return Draft(name, dates, terms, condition, pay=pay, end=True, role="redeem")
