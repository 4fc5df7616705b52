"""The exercise dates of a request, and the finer grid of times that is simulated."""

import math
from dataclasses import dataclass, replace

import numpy as np

from stopbox.contracts.exercise import SHORTEST, American, snapped
from stopbox.contracts.option import Option
from stopbox.market.clock import INSTANT, Clock
from stopbox.market.dividends import Payments
from stopbox.models.base import Market, Model
from stopbox.runtime.arrays import Floats, Ints
from stopbox.runtime.validation import require

AMERICAN_PERIODS = (50, 4000)
"""The least and the most steps of a default American grid."""
PERIODS_WITHOUT_SIZING = 250
"""Where no estimate of the loss is at hand, or memory makes steps dear: about daily for a year."""
SIGNED_PERIODS = 200
"""For prices that can be negative, whose value depends on the grid however fine it is."""
AIMED_LOSS = 4e-4
"""The share of the price that the default grid may lose against continuous exercise."""
AT_THE_MONEY = 0.4
"""An option at the money is worth about this, 1 / sqrt(2 pi), times the deviation to maturity."""
PERPETUAL = 0.18
"""A perpetual one is worth about this, 1 / 2e, times the variance over the carry."""
MOST_WORTH = 0.4
"""An option is worth well under its strike, however wild the asset."""
GRID_LOSS = 0.165
"""A path exercised early loses about this share of one step's carry to the grid."""
LAST_STEP = 1e-4
"""In years: about an hour."""
MOST_EVES = 40
"""Steps shrink before so many dividends: ten years of quarterly ones."""
AVERAGING_STEPS = 128
"""With these, the trapezoid rule's error in an average is far below the default standard error."""
BRIDGE_STEPS = 256
"""For a continuous barrier where the Brownian bridge is only approximate."""
REBATE_STEPS = 32
"""A rebate is discounted from the middle of the step in which the barrier is hit."""


@dataclass(frozen=True)
class Grid:
    """Step k runs from the node before it, or from now, to `nodes[k]`."""

    times: Floats
    """Where frames are recorded and paths may stop: the exercise dates, unless `at` gave others."""
    nodes: Floats
    date_steps: Ints
    """The step that ends on each of `times`."""
    dividends: list[float]
    """The times of the discrete dividends up to maturity."""
    payments: Payments
    """Those dividends."""
    watch_times: Floats
    """When a discrete barrier is watched."""
    fixing_times: Floats | None
    """When the average is fixed, if it has fixings."""
    dates: Floats
    """The contract's exercise dates."""

    @property
    def opens(self) -> float:
        """The first of them."""
        return float(self.dates[0])

    @classmethod
    def of(cls, option: Option, model: Model, clock: Clock, times: Floats | None = None) -> "Grid":
        """The grid for `option`, or for the given exercise dates in place of its own."""
        times = exercise_times(option, model, clock) if times is None else times
        paid = model.payments(clock).until(times[-1])
        watched, fixed = option.watch_times(clock, times), option.fixing_times(clock, times)
        steps = np.arange(len(times))
        own = cls(times, times, steps, paid.times.tolist(), paid, watched, fixed, times)
        return own.at(option, model, times)

    def at(self, option: Option, model: Model, times: Floats, stretch: float = 1.0) -> "Grid":
        """The same contract with other ascending `times`, to which maturity is added if absent.

        The barrier is watched, the average fixed and dividends paid exactly when they were. Steps
        may be `stretch` times as long as a price needs.
        """
        maturity, paid = float(self.times[-1]), self.payments.times
        times = times if times[-1] >= maturity else np.append(times, maturity)
        fixed = np.empty(0) if self.fixing_times is None else self.fixing_times
        nodes = np.unique(np.concatenate([times, self.watch_times, fixed, paid, paid - INSTANT]))
        if not model.continuous:
            field = (
                "averaging.fixings"
                if np.isin(self.watch_times, times).all()
                else "barrier.monitoring"
            )
            message = "must lie on the exercise dates, since this model has no prices between them"
            require(len(nodes) == len(times), f"option.{field}", message)
        elif maturity > 0:
            breaks = model.break_times(maturity)
            if option.watched_continuously:
                # A bridge is exact only while the drift and the volatility stay the same.
                breaks = np.concatenate([breaks, model.market(maturity).knots, [self.opens]])
            breaks = breaks[(breaks > 0) & (breaks < maturity)]
            nodes = np.union1d(nodes, snapped(breaks, nodes))
            nodes = subdivided(nodes, stretch * _longest_step(option, model, maturity))
        require(
            len(nodes) <= model.most_steps,
            "option.exercise",
            f"needs {len(nodes):,} time steps, and this model takes at most {model.most_steps:,}",
        )
        return replace(self, times=times, nodes=nodes, date_steps=np.searchsorted(nodes, times))


def exercise_times(option: Option, model: Model, clock: Clock) -> Floats:
    """In years."""
    exercise = option.exercise
    if not isinstance(exercise, American):
        return exercise.dates(clock)
    least, most = AMERICAN_PERIODS
    most = most if model.markov else PERIODS_WITHOUT_SIZING
    periods = min(max(_periods_needed(option, model, clock), least), most)
    dividends = model.payments(clock).times.tolist()
    times = exercise.grid(clock, periods, dividends)
    if option.value_depends_on_dates:
        return times
    if model.continuous:
        times = exercise.grid(clock, periods, _jump_times(option, clock, dividends))
    if exercise.periods or not model.positive:
        return times
    return _closing_in(times, [*dividend_eves(dividends, times)[:MOST_EVES], times[-1]])


def _jump_times(option: Option, clock: Clock, dividends: list[float]) -> list[float]:
    """When the payoff can jump, so that an American holder may want the instant before or after."""
    assert isinstance(option.exercise, American)
    window, paid = np.array(option.exercise.window(clock)), np.array(dividends)
    fixed = option.fixing_times(clock, window)
    own = np.append(option.watch_times(clock, window), [] if fixed is None else fixed)
    times: list[float] = np.union1d(paid, snapped(own, paid)).tolist()
    return times


def dividend_eves(dividends: list[float], times: Floats) -> list[float]:
    """The instant before each dividend that falls after the first exercise date, up to the last."""
    return [time - INSTANT for time in dividends if times[0] < time <= times[-1]]


def _closing_in(times: Floats, deadlines: list[float]) -> Floats:
    """Add ever shorter steps before each deadline.

    A live decision takes the nearer grid time, and what is right at a deadline would throw away
    time value days before it.
    """
    added = []
    for deadline in deadlines:
        gap = deadline - times[max(int(np.searchsorted(times, deadline)) - 1, 0)]
        while (gap := gap / 3) >= LAST_STEP:
            added.append(deadline - gap)
    return np.union1d(times, added)


def _periods_needed(option: Option, model: Model, clock: Clock) -> int:
    """The American grid that loses about `AIMED_LOSS` of the price.

    Waiting for the next date costs interest or yield over a part of one step. That is set
    against the least that an option near the money is worth, as a share of its strike.
    """
    assert isinstance(option.exercise, American)
    start, maturity = option.exercise.window(clock)
    market = model.market(maturity)
    if not model.positive:
        return SIGNED_PERIODS
    if option.value_depends_on_dates:
        return math.ceil(PERIODS_WITHOUT_SIZING * max(maturity - start, 1))
    volatility, carry = underlying_volatility(option, market), _peak_carry(option, market, maturity)
    if option.averaging or not volatility:
        return PERIODS_WITHOUT_SIZING
    if carry == 0:
        return 0
    worth = min(AT_THE_MONEY * volatility * math.sqrt(maturity), PERPETUAL * volatility**2 / carry)
    if len(market.spot) == 1 and option.strike and not option.weights:
        moneyness = market.spot[0] / option.units(1)[0] / option.strike - 1
        worth = max(worth, min(moneyness if option.type == "call" else -moneyness, 1) / 2)
    loss = GRID_LOSS * carry * (maturity - start) / min(worth, MOST_WORTH)
    return math.ceil(min(loss / AIMED_LOSS, AMERICAN_PERIODS[1]))


def _peak_carry(option: Option, market: Market, maturity: float) -> float:
    """`exercise_carry` over the stretch of the curves where it is greatest."""
    if market.curves is None:
        return exercise_carry(option, market)
    ends = np.concatenate([[0.0], market.knots[market.knots < maturity - SHORTEST], [maturity]])
    rates, yields = (np.diff(f(ends)) / np.diff(ends) for f in (market.interest, market.income))
    stretches = zip(rates, yields.T, strict=True)
    flats = (replace(market, rate=rate, dividend_yield=paid) for rate, paid in stretches)
    return max(exercise_carry(option, flat) for flat in flats)


def exercise_carry(option: Option, market: Market) -> float:
    """What exercising sooner earns per year at most, as a share of the strike."""
    yields = market.dividend_yield
    pays = (market.rate, -yields.min()) if option.type == "put" else (yields.max(), -market.rate)
    carry = sum(map(abs, pays)) if option.is_spread else sum(max(rate, 0) for rate in pays)
    return float(carry) + market.pull


def underlying_volatility(option: Option, market: Market) -> float:
    """Roughly, relative to the gross value of the underlying."""
    return option.underlying_of(len(market.spot)).volatility(market)


def bridge_is_exact(option: Option, model: Model) -> bool:
    """Whether the log of the underlying is a Brownian motion."""
    underlying = option.underlying_of(model.asset_count)
    return model.brownian and underlying.moves_as_one_asset and not underlying.signed


def _longest_step(option: Option, model: Model, maturity: float) -> float:
    longest = model.longest_step(maturity)
    if option.averaging and not option.averaging.fixings:
        longest = min(longest, maturity / AVERAGING_STEPS)
    if option.watched_continuously and not bridge_is_exact(option, model):
        longest = min(longest, maturity / BRIDGE_STEPS)
    if option.watched_continuously and option.barrier and option.barrier.rebate:
        longest = min(longest, maturity / REBATE_STEPS)
    return longest


def subdivided(nodes: Floats, longest: float, start: float = 0.0) -> Floats:
    """`nodes`, with each step from `start` on cut into equal ones no longer than `longest`."""
    lengths = np.diff(nodes, prepend=start)
    pieces = np.maximum(np.ceil(lengths / longest - 1e-9), 1).astype(np.int64)
    to_go = np.repeat(pieces.cumsum(), pieces) - 1 - np.arange(pieces.sum())
    return np.asarray(np.repeat(nodes, pieces) - to_go * np.repeat(lengths / pieces, pieces))
