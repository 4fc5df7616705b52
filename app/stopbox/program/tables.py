"""A continuation value on one factor: a curve in the price for each combination of variables."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from stopbox.program.state import State
from stopbox.runtime.arrays import Flags, Floats, Ints
from stopbox.runtime.jit import inline, kernel

SAME_VALUE = 1e-7
"""Variables that differ by less than this share of their size are equal."""
OTHER_KIND = 1e3
"""A layer that differs in a variable whose value some layer has lies this much further away."""
FIRST_STRIDE = 32
"""A short table starts from one knot in so many, and halves a gap wherever it misses."""
_MIX = np.sqrt([1.0, 2, 3, 5, 7, 11, 13, 17])
"""No two combinations of usual numbers have the same sum with these weights."""


def keys_of(variables: Floats) -> Floats:
    """One number for each column of `variables[row, state]`."""
    return np.asarray(_MIX[: len(variables)] @ variables)


def distinct(variables: Floats) -> Floats:
    """The different columns, in the order of their keys."""
    keys, firsts = np.unique(keys_of(variables), return_index=True)
    apart = np.diff(keys, prepend=-np.inf) > SAME_VALUE / 100 * np.abs(keys).max()
    return variables[:, firsts[apart]]


class Layers:
    """The combinations that the variables can take, as `distinct` gives them."""

    def __init__(self, variables: Floats) -> None:
        self.variables, self._keys = variables, keys_of(variables)
        self._tolerance = SAME_VALUE * float(np.abs(variables).max(initial=0))

    def __len__(self) -> int:
        return len(self._keys)

    def places(self, variables: Floats) -> Ints:
        """The layer of each state, or -1 if there is none."""
        if not len(variables):
            return np.zeros(variables.shape[1], np.int64)
        return _places(self._keys, keys_of(variables), self._tolerance)

    def between(self, variables: Floats) -> tuple[Ints, Ints, Floats]:
        """For states that have no layer: the nearest two, and the share of the second."""
        wanted, back = np.unique(variables, axis=1, return_inverse=True)
        gaps = self.variables[:, None, :] - wanted[:, :, None]
        known = (np.abs(gaps) <= self._tolerance).any(axis=2, keepdims=True)
        widths = np.maximum(np.ptp(self.variables, axis=1), 1e-300)[:, None, None]
        distances = (np.abs(gaps) / widths * np.where(known, OTHER_KIND, 1.0)).sum(axis=0)
        first, second = np.argsort(distances, axis=1)[:, [0, min(1, len(self) - 1)]].T
        way = (self.variables[:, second] - self.variables[:, first]) / widths[..., 0]
        way *= np.ptp(self.variables, axis=1)[:, None] > 0
        along = (way * (wanted - self.variables[:, first]) / widths[..., 0]).sum(axis=0)
        shares = along / np.maximum((way * way).sum(axis=0), 1e-300)
        return first[back.ravel()], second[back.ravel()], shares[back.ravel()]


@dataclass(frozen=True)
class Table:
    """Cubic in the first price between `knots`, and linear beyond. `values[layer, knot]`."""

    knots: Floats
    layers: Layers
    values: Floats
    error: float = 0.0
    """A smaller gap between a payoff and the value of holding is a close call."""

    @cached_property
    def _weights(self) -> Floats:
        return _lagrange_weights(self.knots)

    def at(self, prices: Floats, layers: Ints) -> Floats:
        """The value for each price, in its layer."""
        return _interpolate(self.knots, self._weights, self.values, prices, layers)

    def __call__(self, state: State) -> Floats:
        prices, places = state.market.prices[0], self.layers.places(state.variables)
        values = self.at(prices, places)
        if (off := np.flatnonzero(places < 0)).size:
            first, second, shares = self.layers.between(state.variables[:, off])
            near, far = self.at(prices[off], first), self.at(prices[off], second)
            values[off] = near + shares * (far - near)
        return values

    def slopes(self, state: State) -> Floats:
        """In the price, roughly: those of the chords between knots."""
        return _chords(
            self.knots, self.values, state.market.prices[0], self.layers.places(state.variables)
        )

    def covers(self, state: State) -> Flags:
        """Whether the table reaches each state."""
        prices = state.market.prices[0]
        inside = (prices >= self.knots[0]) & (prices <= self.knots[-1])
        return np.asarray(inside & (self.layers.places(state.variables) >= 0))


@kernel
def _places(keys: Floats, wanted: Floats, tolerance: float) -> Ints:
    found, k = np.empty(len(wanted), np.int64), 0
    for i in range(len(wanted)):
        if not abs(keys[k] - wanted[i]) <= tolerance:
            k = min(np.searchsorted(keys, wanted[i] - tolerance), len(keys) - 1)
        found[i] = k if abs(keys[k] - wanted[i]) <= tolerance else -1
    return found


@kernel
def _lagrange_weights(knots: Floats) -> Floats:
    """`[first knot, 4]`: the inverse denominators of the cubic through four knots in a row."""
    weights = np.ones((len(knots) - 3, 4))
    for first in range(len(weights)):
        for j in range(4):
            for k in range(4):
                if k != j:
                    weights[first, j] /= knots[first + j] - knots[first + k]
    return weights


@inline
def _interval(knots: Floats, x: float, guess: int) -> int:
    """The last knot at or below x, short of the very last. Sorted prices need no search."""
    last = len(knots) - 2
    if knots[guess] <= x < knots[guess + 1]:
        return guess
    if guess < last and knots[guess + 1] <= x < knots[guess + 2]:
        return guess + 1
    return _search(knots, x)


@inline
def _search(knots: Floats, x: float) -> int:
    low, count = 0, len(knots) - 1
    while count > 1:
        half = count >> 1
        low += half * (knots[low + half] <= x)  # A branch would be guessed wrongly half the time.
        count -= half
    return low


@kernel
def _interpolate(
    knots: Floats, weights: Floats, values: Floats, prices: Floats, layers: Ints
) -> Floats:
    out, k = np.empty(len(prices)), 0
    for i in range(len(prices)):
        x, row = prices[i], max(layers[i], 0)
        k = _interval(knots, x, k)
        if x < knots[0] or x > knots[-1]:
            slope = (values[row, k + 1] - values[row, k]) / (knots[k + 1] - knots[k])
            out[i] = values[row, k] + slope * (x - knots[k])
            continue
        j = min(max(k - 1, 0), len(knots) - 4)
        a, b, c, d = x - knots[j], x - knots[j + 1], x - knots[j + 2], x - knots[j + 3]
        low = weights[j, 0] * values[row, j] * b + weights[j, 1] * values[row, j + 1] * a
        high = weights[j, 2] * values[row, j + 2] * d + weights[j, 3] * values[row, j + 3] * c
        out[i] = low * c * d + high * a * b
    return out


@kernel
def _chords(knots: Floats, values: Floats, prices: Floats, layers: Ints) -> Floats:
    out = np.empty(len(prices))
    for i in range(len(prices)):
        k, row = _search(knots, prices[i]), max(layers[i], 0)
        out[i] = (values[row, k + 1] - values[row, k]) / (knots[k + 1] - knots[k])
    return out


@kernel
def needed_knots(knots: Floats, values: Floats, tolerance: float, size: float) -> Ints:
    """Those that give all values to a `tolerance` of themselves, or of `size` if that is more."""
    count = len(knots)
    keep, layers = np.zeros(count, np.bool_), np.zeros(count, np.int64)
    keep[: count - FIRST_STRIDE // 2 : FIRST_STRIDE], keep[-1] = True, True
    while True:
        kept, added = np.flatnonzero(keep), False
        fewer, row = knots[kept], np.empty((1, len(kept)))
        weights = _lagrange_weights(fewer)
        for layer in range(len(values)):
            for j in range(len(kept)):
                row[0, j] = values[layer, kept[j]]
            found = _interpolate(fewer, weights, row, knots, layers)
            for j in range(len(kept) - 1):
                for i in range(kept[j] + 1, kept[j + 1]):
                    if abs(found[i] - values[layer, i]) > tolerance * max(
                        abs(values[layer, i]), size
                    ):
                        keep[(kept[j] + kept[j + 1]) // 2] = added = True
        if not added:
            return kept
