"""A value at any time, as the mean over the model's futures of the value on the next fitted date.

Unlike an interpolation in time, that is right however the events of the dates on the way jump.
"""

import math
from bisect import bisect_right
from collections.abc import Mapping
from functools import cached_property, lru_cache

import numpy as np

from stopbox.models.base import Model
from stopbox.program.dynamics import Dynamics, Setting
from stopbox.program.events import EVE, EXTREMES, Date, Event
from stopbox.program.expectation import bridged, even_normals, expected
from stopbox.program.formulas import parsed
from stopbox.program.interpreter import ContinuationValue, nothing
from stopbox.program.state import Observation, State
from stopbox.program.tables import Table, keys_of
from stopbox.runtime.arrays import Floats, Singles
from stopbox.runtime.validation import Refusal

POINTS = 4096
"""The futures of a mark. A jump of 30% then moves it by 0.01%, and a gamma by a few percent."""
POINTS_OF_ONE_DRAW = 1024
"""These are even in that one dimension, and do as well."""
SPACING = 0.3
"""Of knots and of bumps, in deviations up to the next jump or fit."""
RIPPLE_BUMPS = 0.1, 0.25
"""For delta and gamma, in deviations up to the next jump: these even out a network's ripples."""
LEAST_SPACING = {True: 2e-4, False: 1e-5}
"""As a share of a price, and in a rate."""
MOST_SPACING = 0.1
CALL_CELLS, STEP_CELLS, NETWORK_CELLS = 15_000, 4000, 2.5
"""What it costs to start on some futures, to take a step with them, and to read a network."""
_NEIGHBOURS = np.arange(-1, 3)[:, None]


def can_simulate(model: Model) -> bool:
    """Whether a state and the model's own fields say what its futures are."""
    return model.markov and model.restartable and model.suits_induction


class Work:
    """Counts the cells of one call's marks before they are made. A cell is about 20 ns."""

    def __init__(self, limit: float = math.inf) -> None:
        self.limit, self._cells = limit, 0.0

    def add(self, cells: float) -> None:
        """A `Refusal`, once the limit is passed."""
        self._cells += cells
        if self._cells > self.limit:
            raise Refusal(
                "states",
                f"are too much work: their marks take at least {self._cells:.2e} cells, and a "
                f"request may take {self.limit:.0e}. Send them in parts, or at fewer times",
            )


class Futures:
    """`fits[time]` is the value after the events of a date. Each date of a right has one."""

    def __init__(self, setting: Setting, fits: Mapping[float, ContinuationValue]) -> None:
        self._setting, self._fits, (program, model, *_) = setting, fits, setting
        self._times = [*sorted(fits), program.maturity]
        jumps = {time for event in program.events if _may_jump(event) for time in event.dates}
        self._jumps = sorted({*jumps, program.maturity})
        self.is_bridged = program.reads_extremes
        """Whether a barrier is watched at all times."""
        self._ripples = not all(isinstance(fit, Table) for fit in fits.values())
        few = not self._ripples or program.variables.keys() <= {"knocked", "rights_left"}
        one_factor = program.assets == 1 and not (model.has_variance or self.is_bridged)
        self._on_knots = few and one_factor
        self._latest: Dynamics | None = None

    @cached_property
    def _other_rows(self) -> Floats:
        program, model, clock, *_ = self._setting
        if not can_simulate(model):
            return np.zeros(1)
        return model.process(np.array([self._times[0] or 1.0]), clock).start[program.assets :]

    @cached_property
    def _volatilities(self) -> Floats:
        model, years = self._setting.model, self._times[-1]
        return model.market(years).volatility if model.positive else model.bump_base(years)

    def observed(self, time: float, prices: Floats, variance: Floats | None) -> Observation:
        """From raw `prices[asset, state]`."""
        rest = np.repeat(self._other_rows[:, None], prices.shape[1], axis=1)
        if variance is not None:
            rest[0] = variance
        market = Observation.of_prices(*self._setting[:2], time, prices, rest)
        if self.is_bridged:
            market.carried |= dict.fromkeys(EXTREMES, market.underlying)
        return market

    def next_fitted(self, time: float) -> tuple[Date, ContinuationValue]:
        """The next date that has a fit, or else the last, and the value after it."""
        program, end = self._setting.program, _following(self._times, time)
        return program.dates[int(program.times.searchsorted(end))], self._fits.get(end, nothing)

    def mean(self, state: State) -> Floats:
        """The value of states after the events of their time, which is before maturity.

        On one factor it is a cubic through the means at the four nearest of some even knots.
        States share those, and a state's answer does not depend on the others.
        """
        market = state.market
        if not self._on_knots:
            return self._expected(state)
        spacing = self._spacing(market.time)[0]
        below, u = np.divmod(market.factors[0] / spacing, 1)
        keys = keys_of(state.variables) + 1j * (below + _NEIGHBOURS)
        knots, firsts, places = np.unique(keys.ravel(), return_index=True, return_inverse=True)
        factors = market.factors[:, firsts % state.size]
        factors[0] = knots.imag * spacing
        seen = Observation(market.program, market.model, market.time, factors)
        means = self._expected(State(seen, state.variables[:, firsts % state.size]))
        a, b, c, d = means[places].reshape(keys.shape)
        inner = (u + 1) * (u - 2) * ((u - 1) * b - u * c) / 2
        return np.asarray(inner + u * (u - 1) * ((u + 1) * d - (u - 2) * a) / 6)

    def _expected(self, state: State) -> Floats:
        date, later = self.next_fitted(time := state.market.time)
        if (dynamics := self._latest) is None or dynamics.start != time:
            dynamics = self._latest = Dynamics(self._setting, time, date.time)
        draws = bridged(_normals(len(dynamics.steps) * dynamics.draws), dynamics.steps)
        return expected(dynamics, dynamics.steps, state, later, draws)

    def _spacing(self, time: float) -> Floats:
        years = min(_following(self._times, time), _following(self._jumps, time)) - time
        least = LEAST_SPACING[self._setting.model.positive]
        spacing = SPACING * self._volatilities * math.sqrt(max(years, 0.0))
        return np.minimum(np.maximum(spacing, least), MOST_SPACING)

    def bumps(self, time: float, prices: Floats) -> Floats:
        """`[2, asset, state]`: how far to move each raw price for its delta and for its gamma."""
        sizes = np.outer([1 / 3 if self._on_knots else 1, 1], self._spacing(time))
        calm, step = (_following(x, time) - time for x in (self._jumps, self._times))
        if _following(self._jumps, time + calm + EVE) < time + step:
            # Futures that cross several jumps are noisy, and a narrow bump would magnify that.
            sizes[1] = np.maximum(sizes[1], SPACING * self._volatilities * math.sqrt(step))
        if self._ripples:
            # A central difference averages over a sixth of its squared bump, and the mean over
            # the whole of a step's variance.
            years = np.maximum(np.square(RIPPLE_BUMPS) * calm - 6 * max(step, 0.0), 0.0)
            sizes = np.maximum(sizes, np.outer(np.sqrt(years), self._volatilities))
        scales = np.maximum(prices, 1e-9) if self._setting.model.positive else prices**0
        return np.asarray(np.minimum(sizes, MOST_SPACING)[..., None] * scales)

    def cells(self, time: float, prices: Floats, variables: Floats, copies: int = 1) -> float:
        """About the work of `mean` on so many copies of these states, each with its own bump."""
        (program, model, *_), end = self._setting, _following(self._times, time)
        dates = np.diff(program.times.searchsorted([time, end], "right"))[0]
        steps = max(int(dates), math.ceil((end - time) / model.longest_step(program.maturity)), 1)
        count = float(prices.shape[1] * copies)
        if self._on_knots:
            x = np.log(np.maximum(prices, 1e-300)) if model.positive else prices
            knots = float(np.ptp(x) / self._spacing(time)[0]) + 4 * copies
            count = min(4 * count, knots * len(np.unique(keys_of(variables))))
        single = steps == 1 and self._on_knots and model.diffuses
        each = steps * model.step_cost(steps) / 2 + 1
        each += NETWORK_CELLS * (self._ripples and end < program.maturity)
        futures = count * (POINTS_OF_ONE_DRAW if single else POINTS)
        return CALL_CELLS + STEP_CELLS * steps + futures * each


@lru_cache(maxsize=8)
def _normals(dimensions: int) -> Singles:
    if dimensions > 1:
        return even_normals(dimensions, 1, POINTS, [0])
    from scipy.special import ndtri

    middles = ndtri((np.arange(POINTS_OF_ONE_DRAW) + 0.5) / POINTS_OF_ONE_DRAW)
    return np.asarray(middles / middles.std(), np.float32)[None, None]


def _following(times: list[float], time: float) -> float:
    return times[min(bisect_right(times, time), len(times) - 1)]


def _may_jump(event: Event) -> bool:
    """Whether what an automatic event does can change at once at some price."""
    texts = [event.condition, event.pay, *(x for x in event.set.values() if "if" in x)]
    names = (name for text in texts if text for name in parsed(text).names)
    happens = not event.by and event.role != "quoted"
    return happens and any(name == "underlying" or name.startswith("asset_") for name in names)
