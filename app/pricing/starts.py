"""Dispersed starting points, so that training sees crashes and rallies from the first period on.

Paths from one spot never reach the exercise boundary early on. A model whose prices scale with
the spot can start anywhere, and the best decision in a state does not depend on the start.
"""

import math

import numpy as np

from app.contracts import frame as rows
from app.models.black_scholes import correlation_factor
from app.pricing.grid import underlying_volatility
from app.pricing.simulator import Simulator
from app.runtime.arrays import Floats

WIDE_SHARE = 0.25
WIDE_REACH = 3.2
"""The wide starts go this far, in logs, beyond the spot and the strike: a factor of 25."""


class Disperser:
    """Most starts lie near a level at which the decision can change. The rest lie far and wide."""

    def __init__(self, simulator: Simulator) -> None:
        self._simulator = simulator
        option, market = simulator.option, simulator.market
        self._maturity = float(simulator.grid.times[-1])
        spread = underlying_volatility(option, market) * math.sqrt(self._maturity)
        self._width = min(max(spread, 0.02), 1.0)
        self._factor = correlation_factor(market.correlation)
        spot = 1.0 if option.is_spread else float(simulator.start[rows.UNDERLYING, 0])
        levels = [spot]
        if option.strike and not option.is_spread:
            levels += [option.strike] * 3
            # Interest on the strike and the yield on the asset balance here.
            if market.rate * (paid := float(market.dividend_yield.mean())) > 0:
                balance = min(max(market.rate / paid, 1e-3), 1e3)
                levels += [option.strike * balance] * ((balance > 1) == (option.type == "call"))
        if option.barrier and not option.is_spread:
            levels += [option.barrier.level]
        self._anchors = np.log(levels)

    def frames(self, stream: int, span: range) -> Floats:
        """One start for each antithetic pair of the paths in `span`."""
        simulator, n = self._simulator, (len(span) + 1) // 2
        random = np.random.default_rng([simulator.seed, stream, span.start])
        assets, wide = simulator.assets, random.random(n) < WIDE_SHARE
        states = np.repeat(simulator.start[rows.PRICES :], n, axis=1)
        if assets > 1:
            ages = self._maturity * random.random(n) * np.where(wide, 6, 1)
            shocks = self._factor @ random.standard_normal((assets, n), np.float32)
            states[:assets] += np.clip(shocks * np.outer(simulator.traits[0], np.sqrt(ages)), -4, 4)
            # One asset may also crash or rally alone, whatever its volatility.
            alone = np.flatnonzero(wide & (random.random(n) < 0.5))
            states[random.integers(assets, size=len(alone)), alone] += random.normal(
                0, 1.2, len(alone)
            )
        if simulator.model.has_variance and simulator.model.markov:
            typical = simulator.market.volatility[0] ** 2
            states[1] = typical * np.exp(random.normal(-0.3, np.where(wide, 1.5, 0.8)))

        near = random.choice(self._anchors, n) + self._width * random.standard_normal(n)
        far = random.uniform(self._anchors.min() - WIDE_REACH, self._anchors.max() + WIDE_REACH, n)
        moves = np.where(wide, far, near)
        if not simulator.option.is_spread:
            moves -= np.log(simulator.begin(states)[rows.UNDERLYING])
        states[:assets] += moves
        frames = simulator.begin(states)
        if simulator.option.averaging:
            frames[rows.AVERAGE] = frames[rows.UNDERLYING]
            gaps = random.standard_normal(n) * np.where(wide, 0.8, self._width / 2)
            if simulator.option.is_spread:
                frames[rows.AVERAGE] += gaps * frames[rows.SIZE]
            else:
                frames[rows.AVERAGE] *= np.exp(gaps)
        return frames
