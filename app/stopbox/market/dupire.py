"""A local volatility that reprices a surface's quotes.

Between two quoted times it is constant in time, and its logarithm is linear in the log price
between the strikes. Each such slice is fitted in turn, by least squares through Dupire's forward
equation, after Andreasen and Huge, "Volatility interpolation" (2011), but with several steps a
slice, so that a simulation of the diffusion gives the same prices. Any local volatility is free of
arbitrage, so the fit is also the repair.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares

from stopbox.market.forward_equation import Stretch, cubic_weights, evolve
from stopbox.market.surface import LEAST_VOLATILITY, Quotes, implied_deviations, time_values
from stopbox.runtime.arrays import Floats, Ints

REACH = 3.5
"""Further from the forward, in deviations, an option is worth under 0.01% of one at the money."""
NODES, GRID_REACH = 401, 8.0
"""Of the forward equation: its nodes, and their reach in deviations."""
FIRST_STEPS, STEPS, LEAST_STEPS = 96, 48, 8
"""Of the first slice. A later one takes its share of `STEPS`, by the share of the time so far that
it covers. They leave an error of about 0.01 volatility point, and 0.05 in the far wings."""
STIFFNESS, NOISY_STIFFNESS = 5e-4, 1e-2
"""The miss in implied volatility that weighs as much as a unit bend in the log local volatility.
Quotes that hold an arbitrage are noisy, and to follow them closely would give a jagged fit."""
ANCHOR = 5e-5
"""The same for a move from the first guess. It settles what the quotes leave open."""
LIMITS = 5e-4, 10.0
"""Of the local volatility."""
MOST_TRIALS = 40
"""A clean slice takes about six."""


class Smile:
    """European options of one time, in the units of `Quotes`, and how to read them off a mesh."""

    def __init__(self, time: float, paid: float, strikes: Floats, nodes: Floats) -> None:
        self.time, self.strikes, self.forward = time, strikes, 1 - paid
        self._around, self._weights = cubic_weights(nodes, strikes + paid)

    def read(self, values: Floats) -> Floats:
        """`values[node, ...]` at the strikes."""
        return np.asarray(np.einsum("sk,sk...->s...", self._weights, values[self._around]))

    def time_values(self, calls: Floats) -> Floats:
        """From the calls at the nodes."""
        return self.read(calls) - np.maximum(self.forward - self.strikes, 0)

    def volatilities(self, calls: Floats) -> Floats:
        """Black's, from the calls at the nodes."""
        deviations = implied_deviations(self.forward, self.strikes, self.time_values(calls))
        return deviations / math.sqrt(self.time)


class Target(NamedTuple):
    """What a slice is fitted to."""

    smile: Smile
    volatilities: Floats
    weights: Floats | float
    knots: Floats
    """The log prices at which the local volatility is free."""
    penalty: Floats
    """`[row, knot]`: times the log volatilities, less their level, these count as misses too."""


class Slice(NamedTuple):
    """Local volatilities at log prices, in the units of `Quotes`. They are flat beyond the ends."""

    knots: Floats
    log_volatilities: Floats
    smile: Smile
    quoted: Floats
    """The implied volatilities of `smile` that were fitted,"""
    places: Ints
    """and their places among the surface's strikes."""
    calls: Floats
    """At the nodes, when the slice ends."""

    def miss(self, calls: Floats) -> tuple[float, int]:
        """The largest gap between a quoted volatility and that of `calls`, and its strike."""
        gaps = np.abs(self.smile.volatilities(calls) - self.quoted)
        return float(gaps.max()), int(self.places[gaps.argmax()])


def mesh(narrowest: float, widest: float) -> Floats:
    """For smiles of these deviations. Nodes crowd round today's price, as the first time needs."""
    far = min(GRID_REACH * widest, 30.0)
    return np.exp(narrowest * np.sinh(np.linspace(-1, 1, NODES) * math.asinh(far / narrowest)))


def mesh_of(quotes: Quotes) -> Floats:
    """The nodes of `fit`."""
    spreads = quotes.volatilities * np.sqrt(quotes.times)[:, None]
    return mesh(spreads[0].min(), spreads.max())


def stretch_to(quotes: Quotes, t: int, nodes: Floats) -> Stretch:
    """The steps from the quoted time before `t` to that time."""
    start, end = float(quotes.times[t - 1]) if t else 0.0, float(quotes.times[t])
    if t:
        times = np.linspace(start, end, 1 + max(round(STEPS * (1 - start / end)), LEAST_STEPS))
    else:  # Prices change fastest at the very start.
        times = end * np.linspace(0, 1, 1 + FIRST_STEPS) ** 2
    times = np.union1d(times, quotes.payments_within(start, end))
    return Stretch(nodes, np.diff(times), quotes.paid(times[:-1] + np.diff(times) / 2))


@lru_cache(maxsize=64)  # A job builds many simulators from one surface.
def fit(quotes: Quotes, noisy: tuple[bool, ...], shift: float) -> tuple[Slice, ...]:
    """One slice for each time, to the quoted volatilities plus `shift`."""
    nodes, slices = mesh_of(quotes), []
    calls = np.maximum(1 - nodes, 0)
    for t, (time, paid) in enumerate(zip(quotes.times, quotes.paid(quotes.times), strict=True)):
        strikes, quoted, places = _within_reach(quotes, t, 1 - paid)
        smile, units = Smile(time, paid, strikes, nodes), np.eye(len(strikes))
        bends = (NOISY_STIFFNESS if noisy[t] else STIFFNESS) * np.diff(units, 2, axis=0)
        penalty = np.vstack([bends, ANCHOR * units])
        target = Target(
            smile, np.maximum(quoted + shift, LEAST_VOLATILITY), 1.0, np.log(strikes), penalty
        )
        logs, calls = fit_slice(target, stretch_to(quotes, t, nodes), calls)
        slices.append(Slice(target.knots, logs, smile, target.volatilities, places, calls))
    return tuple(slices)


def _within_reach(quotes: Quotes, t: int, forward: float) -> tuple[Floats, Floats, Ints]:
    """Strikes, volatilities and places. With none in reach, the nearest stand for the forward."""
    strikes, volatilities = quotes.strikes[t], quotes.volatilities[t]
    distances = np.abs(np.log(strikes / forward))
    used = np.flatnonzero(distances <= REACH * volatilities * math.sqrt(quotes.times[t]))
    if len(used):
        return strikes[used], volatilities[used], used
    at_the_money = np.interp([forward], strikes, volatilities)
    return np.array([forward]), at_the_money, distances.argmin(keepdims=True)


def fit_slice(
    target: Target, stretch: Stretch, calls: Floats, start: Floats | None = None
) -> tuple[Floats, Floats]:
    """The log volatilities at the knots, and what `calls` have become at the end of the stretch."""
    smile, root = target.smile, math.sqrt(target.smile.time)
    prices, vegas = time_values(smile.forward, smile.strikes, target.volatilities * root)
    per_log_price = target.weights * prices / (vegas * root)
    guess = np.interp(target.knots, np.log(smile.strikes), target.volatilities)
    guess = np.log(np.clip(guess, 2 * LIMITS[0], LIMITS[1] / 2))

    @lru_cache(maxsize=1)
    def evolved(*logs: float) -> tuple[Floats, Floats]:
        state = evolve(stretch, calls, target.knots, np.array(logs))
        return state, np.maximum(smile.time_values(state[:, 0]), 1e-9 * prices)

    def misses(logs: Floats) -> Floats:
        # In logs of the price, a miss is close to linear in the volatility, even in the wings.
        gaps = np.log(evolved(*logs)[1] / prices) * per_log_price
        return np.append(gaps, target.penalty @ (logs - guess.mean()))

    def slopes(logs: Floats) -> Floats:
        state, values = evolved(*logs)
        changes = smile.read(state[:, 1:]) * (per_log_price / values)[:, None]
        return np.vstack([changes, target.penalty])

    first, bounds = guess if start is None else start, tuple(np.log(LIMITS))
    logs = least_squares(
        misses, first, slopes, bounds, ftol=1e-6, xtol=1e-7, gtol=1e-14, max_nfev=MOST_TRIALS
    ).x
    return logs, evolved(*logs)[0][:, 0].copy()
