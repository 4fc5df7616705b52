"""What the engine needs of a model.

A model advances `state[row, path]` by one step of a time grid. Its first rows are the asset
prices, as logarithms if the model is `positive`. With `has_variance`, the next two are the
variance now and the variance that the log price accumulated over the last step. Any others are
the model's own. Discrete dividends are no part of a step: the simulation pays them for every model.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from typing import Annotated, Any, ClassVar, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from stopbox.datasets.dataset import Dataset
from stopbox.market.clock import Clock
from stopbox.market.curves import Rate as Rate
from stopbox.market.curves import TermStructure, accrued, shifted
from stopbox.market.dividends import Payments
from stopbox.market.sketch import Market as Market
from stopbox.models.state import MARKOV_SAMPLING, MEMORY_SAMPLING, Reading, Sampling
from stopbox.runtime.arrays import Flags, Floats, Ints, Singles
from stopbox.runtime.jit import inline
from stopbox.runtime.validation import MAX_PRICE, Number, Spec, require

Spot = Annotated[Number, Field(ge=1 / MAX_PRICE, le=MAX_PRICE)]
Correlation = Annotated[Number, Field(ge=-1, le=1)]

Step = Callable[[int, Floats, int, Singles, Ints, Floats, Floats], None]
"""`step(k, state, n, z, ids, params, table)` takes the first n paths to node k of the grid.

`z[draw, path]` arrives as independent normals. It leaves with a surprise of mean zero for each
asset, relative to its price if the model is positive. Control variates are built from those.
"""


@dataclass(frozen=True)
class Process:
    """A model laid on a time grid."""

    step: Step
    start: Floats
    draws: int
    params: Floats
    table: Floats = field(default_factory=lambda: np.empty((0, 0)))
    dealt: list[Ints] = field(default_factory=list)
    """For paths that are given rather than drawn: the ids that train, validate and test."""
    variance_row: int = 0
    """The first of the rows that hold the variance of each log price over the last step, which is
    negative after a jump. 0 if the sketch's constant covariance gives it."""
    loadings: Floats | None = None
    """`[asset, draw]`, where each asset's shock is that mix of the draws."""


class Diffusion(NamedTuple):
    """A model of one factor, as a grid needs it. The first row of its state is `offset` + x.

    `moments(start, end, x)` gives the mean and the variance of the move of x between two near
    times, and the interest over them. `deviation` is about that of x by maturity.
    """

    offset: Callable[[float], float]
    moments: Callable[[float, float, Floats], tuple[Any, Any, Any]]
    deviation: float


class Model(Spec):
    """The base of every model, with the answers that most of them give."""

    positive: ClassVar[bool] = True
    """Prices are positive, the state holds their logarithms, and a path can start anywhere."""
    lognormal: ClassVar[bool] = True
    """Prices are positive, and earn the rate less their yield unless `earns_the_rate` says not."""
    brownian: ClassVar[bool] = False
    """The log prices are Brownian motions, so that Black's formula and a bridge are exact."""
    diffuses: ClassVar[bool] = True
    """A step's move is smooth in its normal draws, so that antithetic pairs cancel most noise."""
    suits_induction: ClassVar[bool] = True
    """A few draws to the next date value a state well. Otherwise whole paths teach more."""
    markov: ClassVar[bool] = True
    """Prices and variance say all there is to know about the future."""
    has_variance: ClassVar[bool] = False
    continuous: ClassVar[bool] = True
    """The model exists between exercise dates."""
    restartable: ClassVar[bool] = True
    """Fresh futures can be simulated from a state, given only what the holder has seen."""
    rates: ClassVar[bool] = False
    """Its prices are interest rates, of which the first is the short rate, and they discount."""
    most_steps: ClassVar[int] = 20_000
    """Ten for each date of a fine American grid. A model with memory takes fewer."""
    state_readings: ClassVar[tuple[Reading, ...]] = ()
    """What the model adds to the prices in a state."""
    memory_readings: ClassVar[tuple[Reading, ...]] = ()
    """What tells of the future besides moving averages, if the model is not Markov."""
    example: ClassVar[dict[str, Any]]
    """Fields that make a valid model. Pricing it compiles the model's kernels."""

    @property
    def asset_count(self) -> int:
        """How many prices it moves. A model on a dataset says 1 until it is `given` its data."""
        return 1

    @property
    def earns_the_rate(self) -> bool:
        """Whether each price grows on average by the rate less its yield, from any state."""
        return self.lognormal

    @property
    def has_steady_prices(self) -> bool:
        """Whether a price means the same from one day to the next, so that fits may skip dates."""
        return not self.rates

    def resolved(self, clock: Clock) -> Self:
        """With its curves checked, and their dates counted by `clock`. It comes before any use."""
        update: dict[str, object] = {}
        for name, value in self.__dict__.items():
            if isinstance(value, TermStructure):
                update[name] = value.resolved(clock, f"model.{name}")
            elif isinstance(value, list) and any(isinstance(v, TermStructure) for v in value):
                update[name] = [
                    v.resolved(clock, f"model.{name}.{k}") if isinstance(v, TermStructure) else v
                    for k, v in enumerate(value)
                ]
        return self.model_copy(update=update) if update else self

    def given(self, data: Dataset | None) -> tuple[Self, Dataset | None]:
        """The model with what it takes from a dataset, and the paths that it replays, if any."""
        return self, data

    @property
    def sampling(self) -> Sampling:
        """How to draw and weigh a training sample."""
        usual = MARKOV_SAMPLING if self.markov else MEMORY_SAMPLING
        return usual if self.positive else usual._replace(dispersed_share=0.0)

    def market(self, maturity: float) -> Market:
        """The sketch, up to `maturity`."""
        raise NotImplementedError

    def process(self, nodes: Floats, clock: Clock) -> Process:
        """The model on the grid that steps from time 0 to each of `nodes` in turn."""
        raise NotImplementedError

    def process_on(self, nodes: Floats, clock: Clock, data: Dataset | None, seed: int) -> Process:
        """`process`, for a model that may draw on a dataset."""
        return self.process(nodes, clock)

    def process_after(self, now: float, nodes: Floats, clock: Clock) -> Process:
        """`process`, once `now` years have passed and left the state as it is today."""
        whole = self.process(np.append(now, nodes), clock)
        return replace(whole, table=whole.table[1:])

    def bond(self, time: float, maturity: Any, states: Floats) -> Any:
        """The price at `time` of 1 paid at `maturity`: one number, or one for each state.

        A column of maturities gives a row for each.
        A step is taken in the measure of the bond that ends with it, so these discount a path.
        """
        rate = self.__dict__.get("rate", 0.0)
        return np.exp(accrued(rate, np.asarray(time)) - accrued(rate, np.asarray(maturity)))

    def diffusion(self, maturity: float) -> Diffusion | None:
        """None unless one factor that moves without jumps is the whole state."""
        if not self.brownian or self.asset_count > 1:
            return None
        market = self.market(maturity)
        spot = float(np.log(market.spot[0]))

        def moments(start: float, end: float, x: Floats) -> tuple[Any, Any, Any]:
            ends = np.array([start, end])
            (v0, v1), (i0, i1) = market.variances(ends)[0], market.interest(ends)
            return (v0 - v1) / 2, v1 - v0, i1 - i0

        def offset(time: float) -> float:
            return spot + float(market.log_growths(np.array([time]))[0, 0])

        return Diffusion(offset, moments, float(market.volatility[0] * np.sqrt(maturity)))

    def change_times(self, maturity: float) -> Floats:
        """The times at which the model's coefficients jump."""
        return self.market(maturity).knots

    def disperse(
        self, states: Floats, maturity: float, random: np.random.Generator, wide: Flags
    ) -> None:
        """Scatter the rows of starting `states[row, path]` that follow the prices."""

    def cases(
        self, states: Floats, nodes: Floats, steps: range, random: np.random.Generator
    ) -> list[tuple[float, Floats]]:
        """The future over some steps of a grid, split so that a few draws see its rare events.

        Each case has its chance, and `states[row, path]` marked so that their paths follow it.
        """
        return [(1.0, states)]

    def bridge_covariance(self, maturity: float) -> Floats:
        """Of the log prices per year, for a Brownian bridge, unless the state tracks it."""
        return self.market(maturity).covariance

    def check_exercise(self, american: bool, periods: int) -> None:
        """Refuse exercise dates that the model cannot follow."""

    def check_barrier(self, continuous: bool) -> None:
        """Refuse a barrier that the model cannot watch."""
        message = "cannot be continuous: this model has no Brownian bridge between its dates"
        require(self.positive or not continuous, "option.barrier.monitoring", message)

    def check_evidence(self, name: str, *, bound: str | None, greeks: bool) -> None:
        """Refuse evidence that the model called `name` cannot give."""
        message = f"needs fresh futures from each state, which the {name} model cannot simulate"
        require(self.restartable or not bound, bound or "", message)
        message = f"need a spot, a volatility and a rate to move, which the {name} model lacks"
        require(self.positive or self.rates or not greeks, "greeks", message)

    def warnings(self, times: Floats, data: Dataset | None, stored_policy: bool) -> Iterator[str]:
        """Reasons that lie in the model to doubt a price on these exercise dates."""
        return iter(())

    def price_warnings(self, times: Floats, data: Dataset | None) -> Iterator[str]:
        """Further reasons, which hold where the model's values stand for the prices of assets."""
        return iter(())

    def bumped(self, greek: str, asset: int, size: float) -> Self:
        """A copy with `spot`, `volatility` or `rate` moved by `size`. A curve moves in parallel.

        One asset's spot or volatility must leave the paths of the other assets as they are.
        """
        value = getattr(self, greek)
        if greek == "rate" or (self.asset_count == 1 and not isinstance(value, list)):
            return self.model_copy(update={greek: shifted(value, size)})
        values = list(value) if isinstance(value, list) else [value] * self.asset_count
        values[asset] = shifted(values[asset], size)
        return self.model_copy(update={greek: values})

    def correlated(self, size: float) -> Self | None:
        """With all correlations moved. None if it has none, or they would be no correlations."""
        if self.asset_count < 2 or self.__dict__.get("correlation") is None:
            return None
        given, count = self.__dict__["correlation"], self.asset_count
        moved = np.where(np.eye(count), 1.0, np.add(given, size))
        if np.linalg.eigvalsh(moved)[0] < 0:
            return None
        return self.model_copy(
            update={"correlation": moved.tolist() if np.ndim(given) else given + size}
        )

    def point_bumps(self) -> dict[str, list[tuple[Callable[[float], "Model"], float]]]:
        """By the name of a greek: for each point of a curve, how to move it, and by how much."""
        return {}

    def bump_base(self, maturity: float) -> Floats:
        """The volatilities that vega is taken against."""
        return self.market(maturity).volatility

    def longest_step(self, maturity: float) -> float:
        """In years. Infinite where a step of any length is exact."""
        return np.inf

    def break_times(self, maturity: float) -> Floats:
        """The times that no step may span."""
        market = self.market(maturity)
        # Two volatilities that change within a step would leave it with another correlation.
        return market.knots if market.volatility_varies and self.asset_count > 1 else np.empty(0)

    def payments(self, clock: Clock) -> Payments:
        """The discrete dividends still to come, from the field `dividends` if there is one."""
        return Payments.of(self.__dict__.get("dividends") or (), self.asset_count, clock)

    def cash_dividends(self, clock: Clock) -> dict[float, float]:
        """The cash paid at the time of each dividend, in ascending order. A fraction pays none."""
        times, amounts, _ = self.payments(clock)
        return dict(zip(times.tolist(), amounts.sum(axis=1).tolist(), strict=True))

    def worst_miss(self, clock: Clock) -> float | None:
        """The largest gap to a quoted implied volatility, for a model that is fitted to quotes."""
        return None

    def european_mixture(self, times: Floats, maturity: float) -> Floats | None:
        """The geometric average at maturity, seen from each time, as a mixture of lognormals.

        `[time, term]` holds a weight, the log growth of the mean, and the variance of the log.
        Discrete dividends are left out. None if there is no such law.
        """
        if not self.brownian:
            return None
        growths, variances = self.market(maturity).geometric_law(np.append(times, maturity))
        parts = np.ones(len(times)), growths[-1] - growths[:-1], variances[-1] - variances[:-1]
        return np.stack(parts, axis=-1)[:, None]

    def exact_market(self, maturity: float) -> Market | None:
        """The sketch, if it is the model itself."""
        return self.market(maturity) if self.brownian else None

    def log_characteristic(
        self, frequencies: Floats, years: Floats
    ) -> NDArray[np.complex128] | None:
        """`[2, year, frequency]`: c and d, such that E exp(iux) = exp(c + dv), or None if unknown.

        Here v is the variance now, and x the log of the price over its forward, `years` later.
        """
        return None

    def volatility_errors(self) -> Floats | None:
        """The standard error of each volatility, for a model that estimates them from a sample."""
        return None

    def step_cost(self, steps: int) -> float:
        """The work of one step of one path, where one Black-Scholes asset costs 1."""
        return 1.0


def step_lengths(nodes: Floats) -> Floats:
    """The length of each step. The first is 0 when the grid starts now."""
    return np.diff(nodes, prepend=0.0)


def step_gains(totals: Floats) -> Floats:
    """What a running total `[..., node]`, which is 0 now, gains over each step."""
    return np.diff(totals, prepend=0.0)


@inline
def weigh_history(weights: Floats, history: Floats, count: int, n: int, out: Floats) -> None:
    """`out[:n]` = the sum over j < count of `weights[j] * history[j]`, four rows at a time."""
    for i in range(n):
        out[i] = 0.0
    whole = count & ~3
    for j in range(0, whole, 4):
        a, b, c, d = weights[j], weights[j + 1], weights[j + 2], weights[j + 3]
        p, q, r, s = history[j], history[j + 1], history[j + 2], history[j + 3]
        for i in range(n):
            out[i] += (a * p[i] + b * q[i]) + (c * r[i] + d * s[i])
    for j in range(whole, count):
        a, p = weights[j], history[j]
        for i in range(n):
            out[i] += a * p[i]
