"""Rough deltas. Held against a model's surprises, they make a control with a mean of zero."""

from typing import Any

import numpy as np

from stopbox.contracts.payoff import BASKET, EXTREME
from stopbox.program.events import EXTREMES
from stopbox.program.interpreter import ContinuationValue
from stopbox.program.state import Observation, State
from stopbox.program.tables import Table
from stopbox.runtime.arrays import Floats

SHARPNESS = 12
"""An asset 1 / SHARPNESS behind the extreme, in logs, moves the value e times less. Roughly."""
BUMPS = {True: 0.01, False: 5e-4}
"""Of a log price, and of a rate."""


def bumped(state: State, moves: Floats) -> State:
    """With `moves[asset, state]` added to the first factors."""
    market, factors = state.market, state.market.factors.copy()
    factors[: len(moves)] += moves
    moved = Observation(market.program, market.model, market.time, factors)
    # The extremes that count from here on start at the new prices.
    extremes = dict.fromkeys(EXTREMES, moved.underlying) if EXTREMES[0] in market.carried else {}
    moved.carried = market.carried | extremes
    return State(moved, state.variables)


def hedges(value: ContinuationValue, state: State, size: float = 0.0) -> Floats:
    """`[asset, state]`: the slope of the value in each of the first factors, over this `size`."""
    market = state.market
    if isinstance(value, Table):
        return (value.slopes(state) * (market.prices[0] if market.model.positive else 1))[None]
    assets, size = market.program.assets, size or BUMPS[market.model.positive]

    def slope(direction: Floats) -> Floats:
        up, down = (value(bumped(state, side * size * direction)) for side in (1, -1))
        return np.asarray((up - down) / (2 * size))

    if assets <= 2:
        return np.array([slope(row[:, None]) for row in np.eye(assets)])
    return slope(np.ones((assets, 1))) * _shares(market)


def _shares(market: Observation) -> Floats:
    """Each asset's rough part in a move of all together."""
    combination = market.program.combination
    if combination.kind == EXTREME and market.model.positive:
        parts: Any = (market.prices / market.underlying).astype(np.float32)
        parts **= SHARPNESS * combination.direction
    elif combination.kind == BASKET:
        parts = np.abs(combination.weights[:, None] * market.prices) + 1e-300
    else:
        parts = np.ones_like(market.prices)
    return np.asarray(parts / parts.sum(axis=0))
