"""The option as a client states it."""

import math
from collections.abc import Iterator
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Discriminator, Field, Tag, model_validator

from stopbox.contracts.exercise import MAX_PERIODS, American, Exercise
from stopbox.contracts.payoff import Terms
from stopbox.contracts.schedule import Times, observation_times
from stopbox.contracts.underlying import Underlying, underlying_of
from stopbox.market.clock import Clock
from stopbox.models.base import Spot
from stopbox.runtime.arrays import Floats
from stopbox.runtime.validation import (
    ANY_CASE,
    MAX_PRICE,
    OMITTED,
    WHOLE,
    Flag,
    Level,
    Number,
    Spec,
    Years,
    list_form,
    require,
)

NOTE_TERMS = ("notional", "coupon", "coupon_barrier", "callable", "autocall")


class MonitoringTimes(Spec):
    """The barrier is watched at these times alone, and so now only if 0 is among them."""

    times: Times


def _monitoring_form(value: object) -> str:
    return "<times>" if isinstance(value, dict | list | MonitoringTimes) else "<name>"


Monitoring = Annotated[
    Annotated[Literal["exercise_dates", "continuous", "daily"], ANY_CASE, Tag("<name>")]
    | Annotated[MonitoringTimes, Tag("<times>")],
    Discriminator(_monitoring_form),
]
Fixings = Annotated[
    Annotated[Literal["exercise_dates", "daily"], ANY_CASE, Tag("<one>")]
    | Annotated[Times, Tag("<list>")],
    Discriminator(list_form),
]


class Barrier(Spec):
    """Crossed when the underlying is strictly beyond level * exp(growth * t), now included."""

    type: Annotated[Literal["up_and_out", "down_and_out", "up_and_in", "down_and_in"], ANY_CASE]
    level: Level
    growth: Annotated[Number, Field(ge=-5, le=5)] = 0.0
    """Annual, continuously compounded."""
    monitoring: Monitoring = "exercise_dates"
    rebate: Annotated[Annotated[Number, Field(ge=0, le=MAX_PRICE)] | None, OMITTED] = None
    """Paid at the hit of a knock-out, or at maturity if a knock-in never hit."""

    @property
    def side(self) -> int:
        """1 for a barrier above the underlying, -1 for one below."""
        return 1 if self.type.startswith("up") else -1

    @property
    def knocks_out(self) -> bool:
        """Whether crossing ends the option, rather than starting it."""
        return self.type.endswith("out")

    def level_at(self, time: float) -> float:
        """The level `time` years from now."""
        return self.level * math.exp(self.growth * time)

    def watches_now(self, clock: Clock) -> bool:
        """Whether today's underlying can cross it."""
        if isinstance(self.monitoring, str):
            return True
        return clock.years(self.monitoring.times[0], "option.barrier.monitoring.times.0") == 0

    def warnings(self, american: bool, exact_bridge: bool, periods: int) -> Iterator[str]:
        """What a reader of the price should know about how the barrier was watched."""
        if self.monitoring == "continuous":
            if not exact_bridge:
                yield (
                    "The barrier is watched by a Brownian bridge "
                    "that is approximate for this model."
                )
            if american and self.knocks_out:
                yield (
                    "The price assumes exercise at the barrier, in the instant before a knock-out."
                )
        elif american and self.monitoring == "exercise_dates":
            yield (
                f"The barrier is watched on the {periods:,} dates of the exercise grid, and "
                "the price depends on their number. Consider continuous monitoring."
            )


class Averaging(Spec):
    """The payoff is on the running average of the underlying: over time, or over `fixings`."""

    elapsed: Years = 0.0
    """Years since the average began."""
    average_so_far: Level | None = None
    fixings: Annotated[Fixings | None, OMITTED] = None
    """Those still to come. Until the first of all, the average is the underlying itself."""
    past_fixings: Annotated[
        Annotated[list[Level], Field(max_length=MAX_PERIODS)] | None, OMITTED
    ] = None
    """The values already set."""

    @model_validator(mode="after")
    def _seasoned_or_new(self) -> Self:
        if self.fixings:
            message = "is for an average over time: with fixings, give past_fixings"
            require(not self.elapsed, "elapsed", message)
            require(self.average_so_far is None, "average_so_far", message)
        else:
            require(self.past_fixings is None, "past_fixings", "need fixings")
        if self.elapsed > 0:
            require(self.average_so_far is not None, "average_so_far", "is needed with elapsed")
        else:
            require(self.average_so_far is None, "elapsed", "must be positive with average_so_far")
        return self

    def weights(self, nodes: Floats, fixings: Floats | None) -> tuple[float, Floats]:
        """What the past counts for in the average, and what each step of a grid does."""
        if fixings is None:
            return self.elapsed, np.diff(nodes, prepend=0.0)
        return len(self.past_fixings or ()), np.isin(nodes, fixings).astype(float)


class Option(Spec):
    """What is paid, and when it may be claimed.

    The terms of a note or a swing are here for policy documents of formats 1 and 2. A request
    reads them as a contract of that kind.
    """

    type: Annotated[Literal["call", "put", "asset", "rewards", "note"], ANY_CASE]
    """`asset` pays the underlying itself, and `rewards` the last asset column of a dataset. Both
    are taken on the last date at the latest. A `note` is stopped by its issuer."""
    strike: Level | None = None
    underlying: Annotated[Literal["max", "min", "geometric", "basket"], ANY_CASE] | None = None
    """How several assets make one underlying."""
    weights: list[Annotated[Number, Field(ge=-1e6, le=1e6)]] | None = None
    """For a basket, one per asset. Default 1/assets each. Negative weights make a spread."""
    exercise: Exercise
    barrier: Barrier | None = None
    averaging: Averaging | None = None
    initial_prices: Annotated[Annotated[list[Spot], Field(min_length=1)] | None, OMITTED] = None
    """One per asset. Each price is divided by its own, so strikes and levels are fractions."""
    rights: Annotated[Annotated[int, Field(strict=True, ge=1), WHOLE] | None, OMITTED] = None
    """Makes a swing of a call or a put: this many exercises, at most one a date."""
    notional: Annotated[Spot | None, OMITTED] = None
    """Of a note. Default 100."""
    coupon: Annotated[Annotated[Number, Field(ge=0, le=1)] | None, OMITTED] = None
    """A yearly share of the notional, paid on each date for the time since the last, or now."""
    coupon_barrier: Annotated[Spot | None, OMITTED] = None
    """No coupon is paid on a date when the underlying is below this."""
    callable: Annotated[Flag | None, OMITTED] = None
    """Whether the issuer may redeem a note at its notional on any date but the last."""
    autocall: Annotated[Spot | None, OMITTED] = None
    """On any date but the last, a note redeems itself if the underlying is at or above this."""

    @model_validator(mode="after")
    def _coherent(self) -> Self:
        if self.type == "rewards":
            for name in self.model_fields_set - {"type", "exercise"}:
                message = "has no effect on rewards, which the dataset gives as they are"
                require(getattr(self, name) is None, name, message)
        elif self.type == "asset":
            require(self.strike is None, "strike", "an asset payoff has no strike")
        else:
            require(self.strike is not None, "strike", f"a {self.type} needs a strike")
        if self.weights is not None:
            require(self.underlying == "basket", "weights", "need underlying 'basket'")
            require(any(self.weights), "weights", "must not all be zero")
        self._check_note()
        self._check_rights()
        return self

    def _check_note(self) -> None:
        if not self.is_note:
            for name in NOTE_TERMS:
                require(getattr(self, name) is None, name, 'is a term of type "note" alone')
            return
        require((self.strike or 0) >= 1 / MAX_PRICE, "strike", "of a note must be positive")
        message = "cannot be american: a note pays and is called on dates, so use bermudan"
        require(not isinstance(self.exercise, American), "exercise.style", message)
        require(not self.averaging, "averaging", "does not combine with a note")
        require(not self.is_spread, "weights", "of a note must not be negative")
        require(self.coupon or not self.coupon_barrier, "coupon_barrier", "needs a coupon")
        if barrier := self.barrier:
            require(barrier.type == "down_and_in", "barrier.type", "of a note must be down_and_in")
            require(not barrier.rebate, "barrier.rebate", "does not combine with a note")

    def _check_rights(self) -> None:
        if self.rights is None:
            return
        require(self.type in ("call", "put"), "rights", f"need a call or a put, not {self.type}")
        if self.rights > 1:
            message = "above 1 need exercise dates, with at most one exercise each: use bermudan"
            require(not isinstance(self.exercise, American), "rights", message)
            for name in ("barrier", "averaging"):
                require(not getattr(self, name), "rights", f"above 1 do not combine with {name}")

    @property
    def is_note(self) -> bool:
        """Whether the issuer decides, and not the holder."""
        return self.type == "note"

    @property
    def is_plain(self) -> bool:
        """False for a note, and for a swing of several rights."""
        return not self.is_note and (self.rights or 1) == 1

    @property
    def has_choice(self) -> bool:
        """Whether anyone may choose to stop."""
        return not self.is_note or bool(self.callable)

    @property
    def status(self) -> tuple[str, range] | None:
        """The feature of whole numbers on which a decision depends, if any, and its values."""
        if (self.rights or 1) > 1:
            return "rights_left", range(1, (self.rights or 1) + 1)
        return ("knocked", range(2)) if self.is_note and self.barrier else None

    @property
    def levels(self) -> list[float]:
        """Those of the underlying, besides the strike, at which the contract changes."""
        levels = self.barrier.level if self.barrier else None, self.coupon_barrier, self.autocall
        return [level for level in levels if level is not None]

    @property
    def is_spread(self) -> bool:
        """Whether some weight is negative, so that the underlying can be too."""
        return any(weight < 0 for weight in self.weights or ())

    @property
    def sign(self) -> float:
        """-1 if the reward falls as the underlying rises, and otherwise 1."""
        return -1.0 if self.type in ("put", "note") else 1.0

    @property
    def state_names(self) -> list[str]:
        """The features that the contract adds to the prices in a state."""
        return ["average"] if self.averaging else []

    @property
    def opening_level(self) -> float:
        """The barrier today, or 0 without one."""
        return float(self.barrier.level) if self.barrier else 0.0

    @property
    def watched_continuously(self) -> bool:
        """Whether a barrier can be crossed between the nodes of a grid."""
        return bool(self.barrier and self.barrier.monitoring == "continuous")

    @property
    def average_so_far(self) -> float | None:
        """None unless an average began before today."""
        if self.averaging and (past := self.averaging.past_fixings):
            return math.fsum(past) / len(past)
        return self.averaging.average_so_far if self.averaging else None

    @property
    def value_depends_on_dates(self) -> bool:
        """Whether the barrier is watched, or the average fixed, on the exercise dates."""
        watched = self.barrier and self.barrier.monitoring
        return "exercise_dates" in (watched, self.averaging and self.averaging.fixings)

    def watch_times(self, clock: Clock, dates: Floats) -> Floats:
        """When a discrete barrier is watched, given the exercise `dates`. Else it is empty."""
        if not self.barrier or self.watched_continuously:
            return np.empty(0)
        rule, field = self.barrier.monitoring, "option.barrier.monitoring"
        if isinstance(rule, MonitoringTimes):
            return observation_times(rule.times, 0.0, dates, clock, f"{field}.times")
        return observation_times(rule, self.exercise.end(clock), dates, clock, field)

    def fixing_times(self, clock: Clock, dates: Floats) -> Floats | None:
        """When the average is fixed, given the exercise `dates`. None if it has no fixings."""
        if not self.averaging or not (rule := self.averaging.fixings):
            return None
        end = self.exercise.end(clock)
        return observation_times(rule, end, dates, clock, "option.averaging.fixings")

    def units(self, assets: int) -> Floats:
        """What each raw price is divided by, before a frame holds it."""
        return np.array(self.initial_prices or [1.0] * assets, float)

    def underlying_of(self, assets: int) -> Underlying:
        """How this many assets combine."""
        name = "rewards" if self.type == "rewards" else self.underlying
        return underlying_of(name, self.weights, self.units(assets))

    def terms(self, assets: int, *, logs: bool, scaled: bool) -> Terms:
        """The option as the kernels read it."""
        underlying, barrier = self.underlying_of(assets), self.barrier
        return Terms(
            underlying.kind,
            underlying.direction,
            underlying.weights,
            self.sign,
            float(self.strike or 0),
            -math.inf if self.strike is None or self.is_note else 0.0,
            float(barrier.side if barrier else 0),
            bool(barrier and barrier.knocks_out),
            self.averaging is not None,
            logs,
            scaled,
        )

    def check_assets(self, assets: int) -> None:
        """Refuse an option that does not say how to combine this many assets."""
        require(
            assets == 1 or self.underlying or self.type == "rewards",
            "option.underlying",
            f"is needed for {assets} assets: max, min, geometric or basket",
        )
        for name in ("weights", "initial_prices"):
            entries = getattr(self, name)
            message = f"must have one entry for each of the {assets} assets"
            require(entries is None or len(entries) == assets, f"option.{name}", message)
