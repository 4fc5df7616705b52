"""A call, a put or the asset itself, with any barrier and average, as events."""

from dataclasses import replace
from typing import Any

import numpy as np

from stopbox.contracts.exercise import American, European
from stopbox.contracts.grid import AVERAGING_STEPS
from stopbox.contracts.option import Option
from stopbox.products.barriers import watch
from stopbox.products.base import Context, Draft, OnAssets, assemble
from stopbox.products.dates import Window
from stopbox.program.events import Program
from stopbox.program.state import Observation
from stopbox.runtime.arrays import Floats


class OptionEvents(OnAssets):
    """An `Option` as a product."""

    option: Option
    grid: list[float] | None = None
    """A stored policy's exercise dates, in place of the option's own."""

    @classmethod
    def of(cls, option: Option) -> "OptionEvents":
        """With the same assets."""
        return cls(option=option, **{name: getattr(option, name) for name in OnAssets.model_fields})

    def program(self, context: Context) -> Program:
        option, clock, barrier = self.option, context.clock, self.option.barrier
        value = "average" if option.averaging else "underlying"
        gain = f"strike - {value}" if option.sign < 0 else f"{value} - strike"
        terms, variables = {"strike": option.strike or 0.0}, dict[str, float]()
        when, dates = self._dates(context)
        events, in_force = list[Draft](), [f"{gain} > 0"] * (option.strike is not None)
        if option.averaging:
            so_far = option.average_so_far
            variables["average"] = _spot(self, context) if so_far is None else so_far
            events.append(_fixing(option, dates, context))
        if barrier:
            variables["knocked"] = 0.0
            events.append(seen := watch(barrier, when, option.exercise.end(clock), context))
            in_force.append(f"knocked == {int(not barrier.knocks_out)}")
        if barrier and barrier.knocks_out:
            pay, levels = "rebate", terms | dict(seen.constants) | {"rebate": barrier.rebate or 0}
            if option.watched_continuously and isinstance(option.exercise, American):
                # The holder exercises in the instant before the touch.
                taken = gain.replace("underlying", "level")
                pay = f"max(rebate, {taken}) if time > {float(dates[0])!r} else rebate"
            ends = Draft("knock-out", seen.dates, levels, "knocked == 1", None, pay, end=True)
            ends = replace(ends, always=seen.always)
            if pay != "rebate" or barrier.rebate:  # A state that comes knocked out has had it.
                events.insert(-1, replace(ends, pay=None))
            events.append(ends)
        condition = " and ".join(in_force) or None
        right = Draft("exercise", when, terms, condition, "holder", gain, end=True)
        events += [right, replace(right, name="payoff", by=None, role="quoted")]
        if option.strike is None:
            last = replace(right, name="last date", dates=dates[-1:], by=None, role="redeem")
            events.append(last)
        if barrier and barrier.rebate and not barrier.knocks_out:
            rebate = {"rebate": barrier.rebate}
            events.append(Draft("rebate", dates[-1:], rebate, "knocked == 0", pay="rebate"))
        return assemble(
            events, context, dates[-1:], variables=variables, **self.combination(context)
        )

    def european(self, program: Program, context: Context) -> Program:
        option = self.option
        if option.watched_continuously and not option.averaging:  # No exercise at the barrier.
            last = European(style="european", maturity=option.exercise.end(context.clock))
            return self.of(option.model_copy(update={"exercise": last})).program(context)
        return super().european(program, context)

    def _dates(self, context: Context) -> tuple[Floats | Window, Floats]:
        """When it may be exercised, and the dates that stand for that."""
        exercise = self.option.exercise
        if self.grid:
            return (dates := np.array(self.grid)), dates
        if not isinstance(exercise, American):
            return (dates := exercise.dates(context.clock)), dates
        window = Window(*exercise.window(context.clock))
        if exercise.periods:
            return (dates := np.unique(np.linspace(*window, exercise.periods + 1))), dates
        right = Draft("exercise", window, by="holder", end=True)
        return window, np.array(assemble([right], context).periods)


def _spot(product: OnAssets, context: Context) -> float:
    """Today's underlying."""
    bare: Any = Draft("today", np.zeros(1), end=True)
    program = assemble([bare], context, **product.combination(context))
    spot = context.model.market(1.0).spot[:, None]
    return float(Observation.of_prices(program, context.model, 0, spot, spot[:0]).underlying[0])


def _fixing(option: Option, dates: Floats, context: Context) -> Draft:
    """An average over time is fixed in the middle of each of many steps."""
    assert option.averaging is not None
    fixings = option.fixing_times(context.clock, dates)
    times = fixings
    if times is None:
        ends = np.union1d(dates, np.linspace(0, dates[-1], AVERAGING_STEPS + 1))
        ends = ends[np.diff(ends, prepend=0.0) > 1e-7]
        past, weights = option.averaging.weights(ends, None)
        times = ends - weights / 2
    else:
        past, weights = option.averaging.weights(times, fixings)
    shares = {"share": weights / (past + weights.cumsum())}
    moved = {"average": "average + share * (underlying - average)"}
    return Draft("fixing", times, shares, set=moved, role="settled")
