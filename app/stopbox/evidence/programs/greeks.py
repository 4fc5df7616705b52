"""A program's greeks: differences between its values in markets that have moved a little."""

from collections.abc import Callable, Iterable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from stopbox.evidence.bumps import CORRELATION_BUMP
from stopbox.evidence.programs.valuation import Player
from stopbox.models.base import Model
from stopbox.program.dynamics import Dynamics, Setting
from stopbox.runtime.arrays import Floats
from stopbox.runtime.progress import Progress
from stopbox.schema.programs import bump_count
from stopbox.schema.result import Greek
from stopbox.schema.work import LEAST_PATHS
from stopbox.simulation.tally import Replicates
from stopbox.simulation.walk import Source

SPOT_BUMP = 0.15
"""In deviations up to the first date on which much may happen. Jumps make smaller ones noisy."""
LEAST_SPOT_BUMP = {True: 2e-3, False: 1e-4}
"""Of a log price, and of a rate."""
VOLATILITY_BUMP = 0.04
"""As a share of the volatility."""
RATE_BUMP = 1e-3
WORK_SHARE = 3
"""All bumps together take about this many times the price's paths."""
MOST_PATHS = 2**20
"""For each bump. Every path's value is held in memory, to be set against its unbumped one."""

Valuer = Callable[[Model], Floats]
"""The values of the same paths in a market, or the one value of a grid."""


def greek_of(figures: Iterable[Floats], as_list: bool) -> Greek:
    """From each path's figure, for each asset or each point of a curve."""
    tallies = [Replicates.of(np.atleast_1d(each)) for each in figures]
    values, errors = [float(x.mean) for x in tallies], [float(x.std_error) for x in tallies]
    if as_list:
        return Greek(value=values, std_error=errors)
    return Greek(value=values[0], std_error=errors[0])


def market_greeks(model: Model, maturity: float, value: Valuer, base: Floats) -> dict[str, Greek]:
    """All but delta, gamma and theta. `base` is the value in the market as it is."""

    def slope(move: Callable[[float], Model], size: float, both_ways: bool = True) -> Floats:
        up = value(move(size))
        return (up - value(move(-size))) / (2 * size) if both_ways else (up - base) / size

    def vega(asset: int, volatility: float) -> Floats:
        size = VOLATILITY_BUMP * volatility
        return slope(partial(model.bumped, "volatility", asset), size or 1e-3, bool(size))

    volatilities = model.bump_base(maturity).tolist()
    found = {
        "vega": greek_of((vega(*each) for each in enumerate(volatilities)), len(volatilities) > 1),
        "rho": greek_of([slope(partial(model.bumped, "rate", 0), RATE_BUMP)], False),
    }
    up, down = (model.correlated(side * CORRELATION_BUMP) for side in (1, -1))
    if up or down:
        change = (value(up) if up else base) - (value(down) if down else base)
        found["correlation"] = greek_of(
            [change / CORRELATION_BUMP / (bool(up) + bool(down))], False
        )
    for name, points in model.point_bumps().items():
        found[name] = greek_of((slope(move, size, False) for move, size in points), True)
    return found


class PathGreeks(NamedTuple):
    """On the same draws and under the same policy. `fitted` completes a market that has moved."""

    source: Source
    player: Player
    model: Model
    fitted: Callable[[Model], Model]

    def all(self, paths: int, wait: float, progress: Progress) -> dict[str, Greek]:
        """For a price that took so many `paths`. Theta is over `wait` years, if that is not 0."""
        setting, runs = self.source.dynamics.setting, bump_count(self.model, self.model.asset_count)
        paths = int(np.clip(WORK_SHARE * paths / runs, LEAST_PATHS, MOST_PATHS)) & -1024
        done = iter(range(10**6))

        def value(**changes: Any) -> Floats:
            progress(next(done) / runs)
            return self.player.all_values(self.source._replace(**changes), paths)

        def under(model: Model) -> Floats:
            return value(dynamics=Dynamics(setting.under(self.fitted(model))))

        base, model, deltas, gammas = value(), setting.model, list[Floats](), list[Floats]()
        for asset, (size, spot) in enumerate(zip(*_spot_bumps(self.source.dynamics), strict=True)):
            moves = np.log1p([size, -size]) if model.positive else (size, -size)
            row, step = np.eye(setting.program.assets)[asset], size * spot
            up, down = (value(moves=row * move) for move in moves)
            deltas.append((up - down) / (2 * step))
            gammas.append((up - 2 * base + down) / step**2)
        found = {
            "delta": greek_of(deltas, len(deltas) > 1),
            "gamma": greek_of(gammas, len(deltas) > 1),
        }
        if wait:
            found["theta"] = greek_of(
                [(value(dynamics=Dynamics(setting, wait)) - base) / wait], False
            )
        return found | market_greeks(self.model, setting.program.maturity, under, base)


def _spot_bumps(dynamics: Dynamics) -> tuple[Floats, Floats]:
    """For each asset: the bump as a share of its unit, and that unit."""
    setting: Setting = dynamics.setting
    program, model = setting.program, setting.model
    market = model.market(program.maturity)
    years = max(next((t for t in program.periods if t > 0), 0.0), program.maturity / 8)
    volatility = market.volatility if model.positive else model.bump_base(program.maturity)
    sizes = np.clip(SPOT_BUMP * volatility * np.sqrt(years), LEAST_SPOT_BUMP[model.positive], 0.1)
    return sizes, market.spot if model.positive else np.ones(len(sizes))
