"""The basis functions of the regression challengers. docs/reference/paper.md defines them."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np
from numpy.polynomial.chebyshev import chebvander

from stopbox.contracts.option import Option
from stopbox.contracts.state_space import StateSpace
from stopbox.models.base import Model
from stopbox.runtime.arrays import Floats, Ints

PATHS_PER_FUNCTION = 40
"""The default basis is cut short to leave this many training paths for each function."""

SCALE_SAMPLE = 8_192
"""Paths enough to find a mean and a deviation to about 1%."""
FEW_CANDIDATES = 10
"""With fewer paths that could stop, all paths set the scales."""
FARTHEST = 4.0
"""In standard deviations. Beyond it the default's polynomials are flat, rather than wild."""

PAYOFF, KNOCKED, FIRST = range(3)
"""The rows of a state. The underlying is the first of those that depend on the basis."""


class Paths(NamedTuple):
    """`states[period, axis, path]` and `rewards[period, path]`."""

    states: Floats
    rewards: Floats


Basis = Callable[[Paths, int, Ints], Floats]
"""The basis functions in one period on some paths (in ascending order), as `[function, path]`."""


@dataclass(frozen=True)
class NamedBasis:
    """The functions that a request lists."""

    names: Sequence[str]
    assets: int

    @property
    def readings(self) -> list[str]:
        """What a state must hold."""
        needs_prices = any(name.startswith(("prices", "history", "max")) for name in self.names)
        prices = [f"asset_{k + 1}" for k in range(self.assets if needs_prices else 0)]
        return ["payoff", "knocked", "underlying", *prices]

    def count(self, periods: int) -> int:
        """The most functions that any period has."""
        now, ever = self.assets, self.assets * (periods - 1)
        sizes = {"prices": now, "prices_ko": now, "history": ever}
        sizes |= {"prices2": now * (now + 1) // 2, "history2": ever * (ever + 1) // 2}
        return sum(sizes.get(name, 1 + _degree(name)) for name in self.names)

    def fitted(self, train: Paths, floor: float, *, by_period: bool) -> Basis:
        """The functions, which are the same in every period unless `by_period`."""
        centres, scales = _scales(train, floor, by_period)

        def functions(states: Floats, t: int, rows: Ints) -> Iterator[Floats]:
            now = _columns(states[t], rows)
            prices = now[FIRST + 1 :]
            for name in self.names:
                if name.startswith("history"):
                    seen = _columns(states[: t + 1, FIRST + 1 :], rows).reshape(-1, len(rows))
                    yield seen if name == "history" else _products(seen)
                elif name.startswith("laguerre"):
                    # These span what Laguerre's polynomials do, and stay apart at a high degree.
                    x = (now[FIRST] - centres[t, 0]) / (2 * scales[t, 0])
                    yield chebvander(x, _degree(name)).T
                else:
                    yield _plain(name, now, prices)

        return lambda paths, t, rows: np.vstack(list(functions(paths.states, t, rows)))


def _columns(values: Floats, rows: Ints) -> Floats:
    """`values[..., rows]` for ascending rows. `take` would first copy all of a strided array."""
    window = values[..., rows[0] : rows[-1] + 1]
    return window if window.shape[-1] == len(rows) else window.take(rows - rows[0], axis=-1)


def _plain(name: str, now: Floats, prices: Floats) -> Floats:
    match name:
        case "one":
            return np.ones(now.shape[1])
        case "prices":
            return prices
        case "prices2":
            return _products(prices)
        case "prices_ko":
            return np.asarray(prices * (1 - now[KNOCKED]))
        case "max_price":
            return np.asarray(prices.max(axis=0))
    return np.asarray(now[{"payoff": PAYOFF, "ko_indicator": KNOCKED}[name]])


def _degree(name: str) -> int:
    return int(name.partition(":")[2] or 0)


def _products(values: Floats) -> Floats:
    return np.concatenate([row * values[k:] for k, row in enumerate(values)])


@dataclass(frozen=True)
class DefaultBasis:
    """One, the payoff, and polynomials in `variables` on the paths where the option is in force.

    A term lists the variables that it multiplies. All but its last one make an earlier term.
    """

    variables: Sequence[str]
    terms: Sequence[tuple[int, ...]]
    knocks_in: bool

    @classmethod
    def of(cls, option: Option, model: Model, assets: int, paths: int) -> "DefaultBasis":
        """For an option."""
        knocks_in = option.barrier is not None and not option.barrier.knocks_out
        return cls.on(StateSpace(option, model, assets).regressors(), paths, knocks_in)

    @classmethod
    def on(cls, variables: Sequence[str], paths: int, knocks_in: bool = False) -> "DefaultBasis":
        """Quadratics in all the variables, cubics in three, and powers of the first up to six."""
        ranges = (range(len(variables)),) * 2 + (range(min(len(variables), 3)),) + (range(1),) * 3
        terms = [
            term
            for degree, among in enumerate(ranges, 1)
            for term in combinations_with_replacement(among, degree)
        ]
        return cls(variables, terms[: max(1, paths // PATHS_PER_FUNCTION)], knocks_in)

    @property
    def readings(self) -> list[str]:
        """What a state must hold."""
        return ["payoff", "knocked", *self.variables]

    def count(self, periods: int) -> int:
        """The number of functions."""
        return 3 + len(self.terms)

    def fitted(self, train: Paths, floor: float, *, by_period: bool) -> Basis:
        """The functions, on variables that are standardised on `train`."""
        centres, scales = _scales(train, floor, by_period)
        row_of = {term: row for row, term in enumerate([(), *self.terms], 2)}

        def functions(paths: Paths, t: int, rows: Ints) -> Floats:
            now = _columns(paths.states[t], rows)
            x = ((now[FIRST:] - centres[t, :, None]) / scales[t, :, None]).clip(-FARTHEST, FARTHEST)
            out = np.empty((2 + len(row_of), len(rows)))
            out[0], out[1], out[2] = 1, now[PAYOFF], now[KNOCKED] == self.knocks_in
            for term in self.terms:
                np.multiply(out[row_of[term[:-1]]], x[term[-1]], out=out[row_of[term]])
            return out

        return functions


def state_variables(option: Option, model: Model) -> list[str]:
    """The underlying, and the average and the variance where there are such."""
    return StateSpace(option, model, 1).variables


def _scales(train: Paths, floor: float, by_period: bool) -> tuple[Floats, Floats]:
    """The variables' means and deviations `[period, variable]`, where stopping is possible."""
    states = train.states[:, FIRST:, :SCALE_SAMPLE]
    possible = train.rewards[:, None, :SCALE_SAMPLE] > floor
    possible = possible | (possible.sum(axis=2, keepdims=True) < FEW_CANDIDATES)
    over = (2,) if by_period else (0, 2)
    centres = states.mean(axis=over, where=possible, keepdims=True)
    scales = states.std(axis=over, where=possible, keepdims=True)
    scales[scales <= 1e-12 * np.abs(centres)] = np.inf
    shape = states.shape[:2]
    return np.broadcast_to(centres[..., 0], shape), np.broadcast_to(scales[..., 0], shape)
