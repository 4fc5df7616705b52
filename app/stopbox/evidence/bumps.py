"""The moves of a market from which greeks are taken, and slopes from the moved values."""

import math
from collections.abc import Sequence
from itertools import islice
from typing import NamedTuple

import numpy as np

from stopbox.contracts.frame import KNOCKED
from stopbox.runtime.arrays import Flags, Floats
from stopbox.simulation.simulator import Simulator
from stopbox.simulation.slopes import underlying_slopes

SPOT_BUMP, SPOT_BUMP_LIMITS = 0.08, (1e-4, 0.04)
"""In deviations to maturity, and its limits as shares of the spot. Less makes gamma too noisy."""
VOLATILITY_BUMP, LEAST_VOLATILITY_BUMP = 0.04, 1e-3
"""As a share of the volatility, in which a price is close to linear."""
RATE_BUMP = 0.004
"""Over a year or less. A longer option gets the same change in its discount factor."""
TIME_BUMP, MOST_TIME_BUMP = 0.2, 0.04
"""As shares of the time to the first event and to maturity. A value that moves as the root of the
one has its theta out by 1.5%, and as the root of the other by 0.05%."""
NAMES = {
    "spot": ("delta", "gamma"),
    "volatility": ("vega",),
    "rate": ("rho",),
    "time": ("theta",),
    "correlation": ("correlation",),
}
CORRELATION_BUMP = 0.03


class Bump(NamedTuple):
    """One input, moved to two other values by `sizes`."""

    name: str
    asset: int
    sizes: tuple[float, float]
    together: tuple[float, ...] = ()
    """If given, every asset's input moves, by the size times its entry."""

    def moved(self, simulator: Simulator, size: float) -> Simulator:
        """The market with the input moved by `size`."""
        if self.name == "time":
            return simulator.after(size)
        model = simulator.model
        if self.name == "correlation":
            return simulator.under(model.correlated(size) or model)
        for asset, share in enumerate(self.together) if self.together else [(self.asset, 1.0)]:
            model = model.bumped(self.name, asset, share * size)
        return simulator.under(model)

    def markets(self, simulator: Simulator, share: float = 1.0) -> list[Simulator]:
        """At this share of each size."""
        return [self.moved(simulator, share * size) for size in self.sizes]

    def slopes(self, values: Sequence[Floats], share: float = 1.0) -> Floats:
        """The derivatives of the parabola through today's value and those of `markets`.

        The second derivative is left out where it is no greek.
        """
        a, b = (share * size for size in self.sizes)
        to_a, to_b = (values[1] - values[0]) / a, (values[2] - values[0]) / b
        both = (b * to_a - a * to_b) / (b - a), 2 * (to_b - to_a) / (b - a)
        return np.array(both[: 1 if self.together else len(NAMES[self.name])])


def spot_steps(simulator: Simulator) -> Floats:
    """The size of each asset's bump, in money."""
    market, underlying = simulator.market, simulator.problem.state.underlying
    moves = [underlying.relevant_volatility(market, asset) for asset in range(simulator.assets)]
    shares = SPOT_BUMP * np.array(moves) * math.sqrt(simulator.problem.maturity)
    return np.asarray(np.clip(shares, *SPOT_BUMP_LIMITS) * market.spot)


def _volatility_steps(simulator: Simulator) -> tuple[Floats, Flags]:
    """The size of each asset's bump, and whether there is room for it downwards."""
    volatilities = simulator.model.bump_base(simulator.problem.maturity)
    steps = np.maximum(VOLATILITY_BUMP * volatilities, LEAST_VOLATILITY_BUMP)
    return steps, steps < volatilities


def _sizes(step: float, central: bool) -> tuple[float, float]:
    return (-step, step) if central else (step, 2 * step)


def bumped_starts(simulator: Simulator, steps: Floats) -> Floats:
    """Today's frames, with each asset's spot in turn moved by its step."""
    return simulator.shifted(np.diag(np.log1p(steps / simulator.market.spot)))


def spot_bumps(simulator: Simulator) -> list[Bump]:
    """Central, but twice to one side rather than across a barrier, where the value jumps."""
    steps, knocked = spot_steps(simulator), simulator.start[KNOCKED]
    down, up = (bumped_starts(simulator, side * steps)[KNOCKED] != knocked for side in (-1, 1))
    return [
        Bump("spot", a, _sizes(-step if up[a] and not down[a] else step, not (down[a] or up[a])))
        for a, step in enumerate(steps.tolist())
    ]


def asset_bumps(simulator: Simulator) -> list[Bump]:
    """Each asset's spot, and then each one's volatility."""
    steps, room = (each.tolist() for each in _volatility_steps(simulator))
    vegas = (Bump("volatility", a, _sizes(steps[a], room[a])) for a in range(simulator.assets))
    return [*spot_bumps(simulator), *vegas]


def joint_bumps(simulator: Simulator) -> list[Bump]:
    """All spots at once, each to the side that raises the underlying, and all volatilities."""
    slopes = underlying_slopes(simulator.terms, simulator.today.states)[:, 0]
    share = float(np.clip(SPOT_BUMP * simulator.problem.deviation, *SPOT_BUMP_LIMITS))
    spots = np.where(slopes < 0, -share, share) * simulator.market.spot
    steps, room = _volatility_steps(simulator)
    return [
        Bump("spot", 0, (-1.0, 1.0), tuple(spots.tolist())),
        Bump("volatility", 0, _sizes(1.0, bool(room.all())), tuple(steps.tolist())),
    ]


def common_bumps(simulator: Simulator) -> list[Bump]:
    """The rate, and time unless none is left."""
    maturity = simulator.problem.maturity
    rate = Bump("rate", 0, _sizes(RATE_BUMP / max(maturity, 1), central=True))
    years = min(TIME_BUMP * simulator.problem.first_event, MOST_TIME_BUMP * maturity)
    return [rate, Bump("time", 0, _sizes(years, central=False))] if years else [rate]


def correlation_bumps(simulator: Simulator) -> list[Bump]:
    """One of all correlations together, or none if there are none that have room to move."""
    step, model = CORRELATION_BUMP, simulator.model
    ways = (-step, step), (step, 2 * step), (-step, -2 * step)
    possible = (sizes for sizes in ways if all(map(model.correlated, sizes)))
    return [Bump("correlation", 0, sizes) for sizes in islice(possible, 1)]
