"""A contract under a model on a grid: all that learning, simulation and evidence may ask."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from stopbox.contracts import frame as rows
from stopbox.contracts.exercise import American
from stopbox.contracts.grid import (
    GRID_LOSS,
    Grid,
    bridge_is_exact,
    dividend_eves,
    exercise_carry,
)
from stopbox.contracts.option import Option
from stopbox.contracts.state_space import StateSpace
from stopbox.market.clock import INSTANT
from stopbox.models.base import Market, Model
from stopbox.runtime.arrays import Flags, Floats

MANY_DATES = 24
"""From this many, one period's carry is smaller than the ripples of a least-squares fit."""
BALANCE_REACH = 1e3
"""Further from the strike than this factor, the balance of interest and yield cannot matter."""
STRIKE_WEIGHT = 3
"""Most boundaries lie near the strike, so it counts as this many other levels."""
WILD_DEVIATION = 2.5
"""Beyond this deviation of the log price, a call's mean lies in paths that no sample holds."""
TOLERATED_GRID_LOSS = 2e-3
"""As a share of the price: twice the accuracy promised, since the estimate is a rough one."""


@dataclass(frozen=True)
class StoppingProblem:
    """Immutable, so threads may share it."""

    option: Option
    model: Model
    grid: Grid
    assets: int

    @cached_property
    def state(self) -> StateSpace:
        """What a decision depends on."""
        return StateSpace(self.option, self.model, self.assets)

    @property
    def maturity(self) -> float:
        """In years."""
        return float(self.grid.times[-1])

    @cached_property
    def market(self) -> Market:
        """The model's Black-Scholes sketch."""
        return self.model.market(self.maturity)

    @property
    def deviation(self) -> float:
        """Of the underlying by maturity, roughly, relative to its gross value."""
        if not self.market.volatility.any():  # A dataset's sketch is one asset that stands still.
            return 0.0
        return self.state.underlying.volatility(self.market) * math.sqrt(self.maturity)

    @cached_property
    def european_law(self) -> Floats | None:
        """What Black's formula needs to value the contract, early exercise and any barrier aside.

        `[node, term]` holds a weight, a log growth and a deviation, and the last node is today.
        None if the formula does not apply.
        """
        option, paid = self.option, self.grid.payments
        plain = option.weights is None and not option.averaging and not paid.amounts.any()
        if not plain or not self.state.underlying.moves_as_one_asset:
            return None
        times = np.append(self.grid.nodes, 0.0)
        if (law := self.model.european_mixture(times, self.maturity)) is None:
            return None
        kept = paid.log_kept(np.append(times, self.maturity)).mean(axis=0)
        law[..., 1] += (kept[-1] - kept[:-1])[:, None]
        law[..., 2] = np.sqrt(np.maximum(law[..., 2], 0))
        return law

    @property
    def has_european_formula(self) -> bool:
        """Whether there is a `european_law`."""
        return self.european_law is not None

    @property
    def european_formula_is_exact(self) -> bool:
        """Whether that law values the whole contract, if it is exercised on its last date."""
        return self.has_european_formula and not self.option.barrier

    @property
    def dates_shape_the_payoff(self) -> bool:
        """Whether the European contract needs the dates before maturity too."""
        return bool(self.option.barrier or self.option.averaging) or not self.model.continuous

    @property
    def gains_are_slight(self) -> bool:
        """Whether stopping may gain only a sliver, even in states where it is surely right."""
        many = len(self.grid.times) >= MANY_DATES
        return self.model.positive and (many or self.option.averaging is not None)

    @property
    def needs_every_date(self) -> bool:
        """Whether a date's decision says little of its neighbours', as before a knock-out."""
        barrier = self.option.barrier
        return bool(barrier and barrier.knocks_out and not self.option.watched_continuously)

    @property
    def reward_is_continuous(self) -> bool:
        """Whether a small move of a path changes it only a little."""
        return not self.option.barrier

    @property
    def first_event(self) -> float:
        """The first time ahead that the contract or the market fixes, which is maturity at most."""
        grid = self.grid
        dates = grid.dates[:1] if isinstance(self.option.exercise, American) else grid.dates
        fixings = np.empty(0) if grid.fixing_times is None else grid.fixing_times
        market = grid.payments.times - INSTANT, self.model.change_times(self.maturity)
        times = np.concatenate([dates, grid.watch_times, fixings, *market])
        return float(times[times > 0].min(initial=self.maturity))

    @property
    def state_jumps_on_dates(self) -> bool:
        """Whether the contract's own state may differ just before and just after a date."""
        return bool(self.option.state_names)

    def own_state_moves(self) -> Floats:
        """By each date, the sum of the shares by which the contract's state has chased the prices.

        A young average moves most of the way in one step, and an old one hardly at all.
        """
        grid, averaging = self.grid, self.option.averaging
        if averaging is None:
            return np.zeros(len(grid.times))
        past, weights = averaging.weights(grid.nodes, grid.fixing_times)
        shares = weights / np.maximum(past + weights.cumsum(), 1e-300)
        return np.asarray(shares.cumsum()[grid.date_steps])

    def open_periods(self) -> Flags:
        """False where waiting for the next date is always at least as good.

        By Jensen's inequality that holds when the payoff is convex in the prices, and neither
        interest on the strike nor any yield or dividend rewards exercise over that period.
        """
        option, market, grid, underlying = (
            self.option,
            self.market,
            self.grid,
            self.state.underlying,
        )
        is_open, sign = np.ones(len(grid.times), bool), option.sign
        knocks_out = option.barrier and option.barrier.knocks_out
        if not self.model.earns_the_rate or option.averaging or knocks_out:
            return is_open
        if not underlying.keeps_convex(sign):
            return is_open
        gains_by = sign * np.sign(underlying.weights)
        interest = -sign * (option.strike or 0) * np.diff(market.interest(grid.times))
        income = gains_by[:, None] * np.diff(market.income(grid.times))
        is_open[:-1] = (interest > 0) | (income > 0).any(axis=0)
        times, amounts, fractions = grid.payments
        if len(times):
            harmful = times[((amounts + fractions) * gains_by > 0).any(axis=1)]
            is_open[:-1] |= np.diff(np.searchsorted(harmful, grid.times, side="right")) > 0
        return is_open

    def decisive_levels(self) -> list[float]:
        """Values of a positive underlying near which the decision may change."""
        option, market, levels = self.option, self.market, []
        if option.strike:
            levels += [option.strike] * STRIKE_WEIGHT
            # Interest on the strike and the yield on the asset balance here.
            if market.rate * (paid := float(market.dividend_yield.mean())) > 0:
                balance = min(max(market.rate / paid, 1 / BALANCE_REACH), BALANCE_REACH)
                levels += [option.strike * balance] * ((balance > 1) == (option.type == "call"))
        return levels + option.levels

    def disperse(self, frames: Floats, random: np.random.Generator, widths: Floats) -> None:
        """Scatter the contract's own rows of starting frames, by relative `widths`."""
        if self.option.averaging:
            frames[rows.AVERAGE] = frames[rows.UNDERLYING]
            gaps = random.standard_normal(len(widths)) * widths
            if self.state.underlying.signed:
                frames[rows.AVERAGE] += gaps * frames[rows.SIZE]
            else:
                frames[rows.AVERAGE] *= np.exp(gaps)

    def scatter_state(self, frames: Floats, random: np.random.Generator, reach: float) -> None:
        """Move the contract's own rows of most frames to within `reach` of the strike, in logs.

        They go there whatever the prices are, and half of them crowd where the payoff bends.
        """
        if self.option.averaging and self.option.strike and not self.state.underlying.signed:
            apart = frames[rows.AVERAGE, frames.shape[1] // 3 :]
            gaps = random.uniform(-1, 1, len(apart))
            gaps[::2] **= 3
            apart[:] = self.option.strike * np.exp(reach * gaps)

    def scatter_status(self, frames: Floats, random: np.random.Generator) -> None:
        """Give starting frames any status in which the contract is alive."""
        waits = self.option.barrier is not None and not self.option.barrier.knocks_out
        frames[rows.KNOCKED] = waits and random.random(frames.shape[1]) < 0.5

    def can_be_alive(self, frames: Floats, time: float) -> Flags:
        """Whether the contract can still be running at `time`, with these frames' prices."""
        if self.option.barrier is not None and self.option.barrier.knocks_out:
            return ~self._seen_beyond_barrier(frames, time)
        return np.ones(frames.shape[1], bool)

    def restart(self, frames: Floats, time: float) -> None:
        """Make frames ready to set out at `time`: alive, and with nothing paid yet."""
        if self.option.barrier is not None and not self.option.barrier.knocks_out:
            crossed = (frames[rows.KNOCKED] > 0) | self._seen_beyond_barrier(frames, time)
            frames[rows.KNOCKED] = crossed
        else:
            frames[rows.KNOCKED] = 0.0
        frames[[rows.REBATE, rows.EXERCISED]] = 0.0

    def _seen_beyond_barrier(self, frames: Floats, time: float) -> Flags:
        barrier = self.option.barrier
        opening = barrier and time == 0 and isinstance(barrier.monitoring, str)
        watched = opening or self.option.watched_continuously or time in self.grid.watch_times
        if barrier is None or not watched:
            return np.zeros(frames.shape[1], bool)
        return np.asarray(barrier.side * (frames[rows.UNDERLYING] - barrier.level_at(time)) > 0)

    def warnings(self, price: float, early_share: float) -> Iterator[str]:
        """Reasons to doubt `price`. `early_share` of the paths stopped before the last date."""
        option, model, grid = self.option, self.model, self.grid
        periods, american = len(grid.times), isinstance(option.exercise, American)
        deviation = float(self.market.volatility.max()) * math.sqrt(self.maturity)
        unbounded = option.sign > 0 or option.is_spread
        if model.positive and deviation > WILD_DEVIATION and unbounded and periods > 1:
            yield "Much of the value lies in very rare paths, so the standard error is unreliable."
        if (errors := model.volatility_errors()) is not None:
            yield self._about_the_sample(errors)
        if american:
            yield from self._about_the_american_grid(price, early_share)
        elif np.isin(grid.dividends, grid.times).any():
            yield (
                "A dividend falls on an exercise date. The price drops first, and exercise follows."
            )
        if (
            grid.fixing_times is not None
            and option.average_so_far is None
            and grid.opens < grid.fixing_times[0]
        ):
            yield "Exercise before the first fixing is taken to pay on the underlying itself."
        if option.barrier:
            yield from option.barrier.warnings(american, bridge_is_exact(option, model), periods)

    def _about_the_sample(self, errors: Floats) -> str:
        """The effect on the price is by Black's vega on the sketch, and so a rough one."""
        market, underlying, strike = self.market, self.state.underlying, self.option.strike
        relative = float(errors.mean() / max(market.volatility.mean(), 1e-300))
        legs = market.spot / underlying.units * underlying.weights
        legs *= np.exp(market.log_growths(self.grid.times[-1:])[:, 0])
        spread = max(self.deviation * float(np.abs(legs).sum()), 1e-300)
        distance = min(abs(legs.sum() - (legs.sum() if strike is None else strike)) / spread, 10)
        density = math.exp(-(distance**2) / 2) / math.sqrt(2 * math.pi)
        effect = float(market.discounts(self.grid.times[-1:])[0]) * density * spread * relative
        return (
            "The price rests on one sample of history. "
            + f"Its volatility, {market.volatility.mean():.1%}"
            + " on average" * (self.assets > 1)
            + f", has a standard error of {100 * errors.mean():.2g} points, which is worth roughly "
            f"±{effect:.2g} in the price. `std_error` leaves that out."
        )

    def _about_the_american_grid(self, price: float, early_share: float) -> Iterator[str]:
        option, model, grid, periods = self.option, self.model, self.grid, len(self.grid.times)
        if model.continuous and not model.positive:
            yield "This model's value depends on the exercise grid. Set periods to see by how much."
        elif periods > 1 and self.market.volatility.any():
            carry = exercise_carry(option, self.market) * abs(option.strike or price)
            loss = GRID_LOSS * carry * np.diff(grid.times).max() * early_share
            if loss > TOLERATED_GRID_LOSS * price > 0:
                yield (
                    f"The grid of {periods:,} dates may lose {loss / price:.1%} against "
                    "continuous exercise. More periods would lose less."
                )
        if not np.isin(dividend_eves(grid.dividends, grid.times), grid.times).all():
            yield "The stored policy cannot exercise just before these dividends. Learn a new one."
