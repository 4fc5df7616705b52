"""Dupire's local volatility, fitted to an implied surface for each asset."""

from collections.abc import Iterator
from functools import cache
from itertools import pairwise
from typing import TYPE_CHECKING, Any, ClassVar, Literal, NamedTuple, Self

import numpy as np
from pydantic import PrivateAttr, model_validator

from stopbox.datasets.dataset import Dataset
from stopbox.market.clock import Clock
from stopbox.market.curves import Rates
from stopbox.market.dividends import Dividends
from stopbox.market.sketch import Curves, Market
from stopbox.market.surface import GROSS, Arbitrage, Quotes, Surface, arbitrages
from stopbox.models.base import (
    Correlation,
    Diffusion,
    Model,
    Process,
    Spot,
    step_gains,
    step_lengths,
)
from stopbox.models.black_scholes import BlackScholes
from stopbox.models.correlation import (
    Assets,
    OneOrList,
    Row,
    check_correlation,
    correlation_cost,
    correlation_matrix,
    count_assets,
    each,
    loadings,
    mixing,
)
from stopbox.models.local_steps import (
    MOST_REFINEMENT,
    TABLE_SIZE,
    Sizing,
    size_steps,
    step,
    step_count,
    tabulated,
)
from stopbox.runtime.arrays import Floats
from stopbox.runtime.validation import require

if TYPE_CHECKING:
    from stopbox.market.dupire import Slice

MAX_SURFACES, MAX_QUOTES = 20, 10_000
"""The most assets, and quotes over all of them. The fit then takes some seconds."""
MOST_SIZED_STEPS = 12_000
"""To the last quoted time. That leaves room within `most_steps` for the exercise dates."""
TOLERATED_MISS = 1e-3
"""A tenth of a volatility point."""
FARTHEST_STRIKE = 3
"""Strikes that all lie beyond this factor from the spot were meant as moneyness."""


class _Fitting(NamedTuple):
    """What one asset's local volatility is fitted to, besides its surface and the curves."""

    spot: float
    """Today's. A move of the spot for delta leaves the local volatility where it is."""
    repaired: tuple[Arbitrage, ...] = ()
    shift: float = 0.0
    """Of the whole surface, for vega."""
    sizings: tuple[Sizing, ...] = ()
    """One for each quoted time, once a job has measured them. A bumped market keeps them."""


class LocalVolatility(Model):
    """One or many assets. `spot`, `surface` and `dividend_yield` take one value or a list."""

    example: ClassVar[dict[str, Any]] = {
        "spot": 1,
        "rate": 0.05,
        "surface": {"times": [1], "strikes": [0.9, 1.1], "volatilities": [[0.22, 0.2]]},
    }

    type: Literal["local_volatility"]
    spot: OneOrList[Spot, Spot]
    surface: OneOrList[Surface, Surface]
    rate: Rates
    dividend_yield: OneOrList[Rates, Rates] = 0.0
    assets: Assets | None = None
    """Default: the length of the lists, or 1."""
    correlation: OneOrList[Correlation, Row] = 0.0
    """Of every pair, or a matrix."""
    dividends: Dividends | None = None

    _fittings: tuple[_Fitting, ...] = PrivateAttr(())
    _clock: Clock | None = PrivateAttr(None)

    @model_validator(mode="after")
    def _one_size(self) -> Self:
        assets = count_assets(
            self, ("spot", "surface", "dividend_yield", "correlation"), self.assets
        )
        object.__setattr__(self, "assets", assets)
        require(
            assets <= MAX_SURFACES, "surface", f"can be fitted for {MAX_SURFACES} assets at most"
        )
        message = (
            f"has {self.quote_count:,} quotes over all assets, and the limit is {MAX_QUOTES:,}"
        )
        require(self.quote_count <= MAX_QUOTES, "surface", message)
        check_correlation(self.correlation, assets)
        return self

    @property
    def asset_count(self) -> int:
        return self.assets or 1

    @property
    def quote_count(self) -> int:
        """Over all the surfaces."""
        return sum(len(surface.times) * len(surface.strikes) for surface in self._surfaces)

    @property
    def _surfaces(self) -> list[Surface]:
        return each(self.surface, self.asset_count)

    def resolved(self, clock: Clock) -> Self:
        other = super().resolved(clock).model_copy()
        other._clock = clock
        other._fittings = tuple(map(_Fitting, each(self.spot, self.asset_count)))
        other._fittings = tuple(other._checked(asset) for asset in range(self.asset_count))
        return other

    def _checked(self, asset: int) -> _Fitting:
        surface, quotes = self._surfaces[asset], self._quotes(asset)
        field = f"model.surface.{asset}" if isinstance(self.surface, list) else "model.surface"
        message = "take the whole forward before the surface's last time"
        require(quotes.paid(quotes.times)[-1] < 1, "model.dividends", message)
        spot = self._fittings[asset].spot
        inside = (
            surface.strikes[0] / FARTHEST_STRIKE <= spot <= surface.strikes[-1] * FARTHEST_STRIKE
        )
        message = f"must be in money, and these lie far from the spot of {spot:g}"
        require(inside, f"{field}.strikes", message)
        slight = arbitrages(quotes, 0.0)
        for gross in arbitrages(quotes, GROSS)[:1] if slight else ():
            time, strike = gross.dear
            message = f"holds an arbitrage too large to repair: {_describe(surface, gross)}"
            require(False, f"{field}.volatilities.{time}.{strike}", message)
        return self._fittings[asset]._replace(repaired=tuple(slight))

    def _log_units(self, times: Floats) -> Floats:
        """`[asset, time]`: the log of the unit in which `Quotes` counts prices."""
        assert self._clock is not None
        growths = self.market(1.0).log_growths(times) + self.payments(self._clock).log_kept(times)
        return np.asarray(np.log([[fitting.spot] for fitting in self._fittings]) + growths)

    def _quotes(self, asset: int) -> Quotes:
        assert self._clock is not None
        surface, paid = self._surfaces[asset], self.payments(self._clock)
        units = np.exp(self._log_units(np.append(surface.years, paid.times))[asset])
        strikes = np.array(surface.strikes) / units[: len(surface.times), None]
        cash = paid.amounts[:, asset] / units[len(surface.times) :]
        volatilities = np.array(surface.volatilities, float)
        return Quotes(surface.years, strikes, volatilities, paid.times[cash > 0], cash[cash > 0])

    def fit_inputs(self, asset: int) -> tuple[Quotes, tuple[bool, ...], float]:
        """The quotes, which of their times hold an arbitrage, and the shift of all volatilities."""
        fitting, quotes = self._fittings[asset], self._quotes(asset)
        noisy = {time for found in fitting.repaired for time, _ in (found.dear, *found.cheap)}
        return quotes, tuple(time in noisy for time in range(len(quotes.times))), fitting.shift

    def fitted_spot(self, asset: int) -> float:
        """The unit of `slices` today, which a bump of the spot does not move."""
        return self._fittings[asset].spot

    def slices(self, asset: int) -> tuple["Slice", ...]:
        """The local volatility."""
        from stopbox.market.dupire import fit  # A request is checked without SciPy's solvers.

        return fit(*self.fit_inputs(asset))

    def given(self, data: Dataset | None) -> tuple[Self, Dataset | None]:
        """With its steps sized to the surfaces. That takes the fit, and so is left to the job."""
        if self._fittings[0].sizings:
            return self, data
        usual = len(self.break_times(max(surface.years[-1] for surface in self._surfaces)))
        most, other = min(MOST_REFINEMENT, MOST_SIZED_STEPS // usual), self.model_copy()
        other._fittings = tuple(
            fitting._replace(sizings=size_steps(*self.fit_inputs(asset)[:2], most))
            for asset, fitting in enumerate(self._fittings)
        )
        return other, data

    def _sizings(self, asset: int) -> tuple[Sizing, ...]:
        return self.given(None)[0]._fittings[asset].sizings

    def market(self, maturity: float) -> Market:
        assets = self.asset_count
        spot = np.full(assets, self.spot, float)
        volatilities = [s.at(maturity, x) for s, x in zip(self._surfaces, spot, strict=True)]
        curves = Curves(self.rate, each(self.dividend_yield, assets), volatilities)
        return Market.of(spot, correlation_matrix(self.correlation, assets), curves, maturity)

    def flattened(self, volatility: float) -> BlackScholes:
        """The same market, with one volatility in place of the surface."""
        shared = {name: value for name, value in self if name not in ("type", "surface")}
        return BlackScholes.model_construct(type="black_scholes", volatility=volatility, **shared)

    def bump_base(self, maturity: float) -> Floats:
        return np.array([np.min(surface.volatilities) for surface in self._surfaces])

    def bumped(self, greek: str, asset: int, size: float) -> Self:
        if greek != "volatility":
            return super().bumped(greek, asset, size)
        other, fittings = self.model_copy(), list(self._fittings)
        fittings[asset] = fittings[asset]._replace(shift=fittings[asset].shift + size)
        other._fittings = tuple(fittings)
        return other

    def change_times(self, maturity: float) -> Floats:
        return np.concatenate([super().change_times(maturity), *(s.years for s in self._surfaces)])

    def break_times(self, maturity: float) -> Floats:
        quoted = np.unique(np.concatenate([surface.years for surface in self._surfaces]))
        ends = pairwise([0.0, *quoted[quoted < maturity], maturity])
        steps = (np.linspace(a, b, step_count(a, b, self._refinement(b)) + 1) for a, b in ends)
        return np.unique(np.concatenate(list(steps)))

    def _refinement(self, time: float) -> int:
        """The greatest that any asset needs just before `time`."""
        needs = [
            fitting.sizings[int(surface.slices_at(np.array(time)))].refinement
            for surface, fitting in zip(self._surfaces, self._fittings, strict=False)
            if fitting.sizings
        ]
        return max(needs, default=1)

    def step_cost(self, steps: int) -> float:
        return 12 * self.asset_count + correlation_cost(self.correlation, self.asset_count)

    def worst_miss(self, clock: Clock) -> float | None:
        return max(part.miss for a in range(self.asset_count) for part in self._sizings(a))

    def warnings(self, times: Floats, data: Dataset | None, stored_policy: bool) -> Iterator[str]:
        for asset in range(self.asset_count):
            yield from self.fit_warnings(asset, [(s.miss, s.missed) for s in self._sizings(asset)])
        yield from self.horizon_warnings(times[-1])

    def fit_warnings(self, asset: int, misses: list[tuple[float, int]]) -> Iterator[str]:
        """`misses` has each time's largest gap to a quoted volatility, and which strike has it."""
        name, surface = self._surface_name(asset), self._surfaces[asset]
        if repaired := self._fittings[asset].repaired:
            found = _describe(surface, repaired[0])
            yield f"{name} holds a slight arbitrage, which the fit repairs: {found}."
        time, (miss, strike) = max(enumerate(misses), key=lambda pair: pair[1])
        if miss > TOLERATED_MISS:
            yield (
                f"{name} is repriced to within {100 * miss:.2f} volatility points. "
                f"The worst miss is of {surface.name((time, strike))}."
            )

    def horizon_warnings(self, maturity: float) -> Iterator[str]:
        """For each surface that ends too soon."""
        for asset, surface in enumerate(self._surfaces):
            if maturity > surface.years[-1] * (1 + 1e-6):
                name = self._surface_name(asset)
                yield f"{name} ends before maturity, so its last local volatilities go on."

    def _surface_name(self, asset: int) -> str:
        return f"The surface of asset {asset + 1}" if self.asset_count > 1 else "The surface"

    def diffusion(self, maturity: float) -> Diffusion | None:
        if self.asset_count > 1:
            return None
        market, surface = self.market(maturity), self._surfaces[0]
        slices = cache(lambda: self.slices(0))

        def offset(time: float) -> float:
            return float(np.log(market.spot[0]) + market.log_growths(np.array([time]))[0, 0])

        def moments(start: float, end: float, x: Floats) -> tuple[Any, Any, Any]:
            middle = np.array([(start + end) / 2])
            part = slices()[int(surface.slices_at(middle)[0])]
            logs = x + offset(middle[0]) - self._log_units(middle)[0, 0]
            variance = np.exp(2 * np.interp(logs, part.knots, part.log_volatilities)) * (
                end - start
            )
            return -variance / 2, variance, np.diff(market.interest(np.array([start, end])))[0]

        return Diffusion(offset, moments, float(market.volatility[0] * np.sqrt(maturity)))

    def process(self, nodes: Floats, clock: Clock) -> Process:
        market, assets, lengths = self.market(nodes[-1]), self.asset_count, step_lengths(nodes)
        weights, middles = mixing(self.correlation, assets), nodes - lengths / 2
        parts, places = [np.array([len(weights)]), weights], []
        for asset, surface in enumerate(self._surfaces):
            places.append(sum(map(len, parts)) + TABLE_SIZE * surface.slices_at(middles))
            parts += map(tabulated, self.slices(asset))
        carries, units = step_gains(market.log_growths(nodes)), self._log_units(np.append(0, nodes))
        table = np.ascontiguousarray(np.vstack([lengths, carries, units[:, :-1], places]).T)
        # After the prices come the variances of the step, and a scratch row.
        start = np.append(np.log(market.spot), np.zeros(assets + 1))
        params, mix = np.concatenate(parts), loadings(weights, assets)
        return Process(step, start, assets, params, table, variance_row=assets, loadings=mix)


def _describe(surface: Surface, found: Arbitrage) -> str:
    others = " and ".join(map(surface.name, found.cheap))
    return f"the volatility of {surface.name(found.dear)} is too high beside {others}"
