"""Heston's parameters, by least squares in volatility from several starts.

European prices come from Lewis's Fourier integral, less the same integral under Black's model. That
takes away its poles, so that the midpoint rule converges quickly. All the strikes of a maturity
share one characteristic function.
"""

import math
from collections.abc import Iterator
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import leastsq

from stopbox.calibration.carry import Carry
from stopbox.calibration.fitting import Targets
from stopbox.calibration.heston_mesh import mesh_corrections
from stopbox.calibration.rows import Rows
from stopbox.market.surface import implied_deviations, time_values
from stopbox.models.heston import Parameters, characteristic_exponents
from stopbox.quotes.budget import spend
from stopbox.runtime.arrays import Floats, Ints
from stopbox.runtime.jit import kernel

LOWEST, HIGHEST = Parameters(1e-6, 0.01, 1e-6, 0.01, -0.99), Parameters(25, 50, 25, 10, 0.99)
STARTS = (2.0, 2.0, -0.6), (10.0, 6.0, -0.4), (0.5, 1.0, 0.2)
"""Kappa, sigma over the volatility, and rho. The variances start at those of the chain's ends."""
START_TRIALS, START_TOLERANCE, TOLERANCE = 25, 0.05, 1e-6
"""Each start is followed roughly, and the best of them to its end."""
FIRST_STEP = 0.3
"""The longest, as a share of the start's distance from the middle of the bounds."""
NODES, STEP, LEVELS = 48, 0.3, 4
"""Of the coarsest integral, with the step in frequency times deviation. Each further level has half
the step and twice the reach."""
AGREEMENT = 2e-5
"""In volatility. A level is fine enough if the next agrees with it so closely."""
BUMP = 1e-6
"""For the slopes of the characteristic function."""
NODE_CELLS, TERM_CELLS, CALL_CELLS = 40, 0.2, 20_000
"""The work of one frequency of one maturity, of one frequency of one row, and of each call."""


class HestonFit:
    """A `heston` model."""

    def __init__(self, carry: Carry, targets: Targets, start: Floats | None = None) -> None:
        self._carry, self._targets = carry, targets
        problem, level = _Problem(carry, targets, 0), 0
        if start is None:
            tries = [problem.solve(each, rough=True) for each in _starts(targets)]
            start = min(tries, key=lambda found: found[1])[0]
        found, settled = start, False
        while not settled and level < LEVELS - 1:
            found, level = problem.solve(found)[0], level + 1
            coarse, problem = problem, _Problem(carry, targets, level)
            gaps = (problem.integral.values(found) - coarse.integral.values(found)) / problem.vegas
            settled = np.abs(gaps).max() < AGREEMENT
        self._found, self._level, self._parameters = found, level, _parameters(found)
        self.model = {"type": "heston", **carry.fields(), **self._parameters._asdict()}

    def refitted(self, carry: Carry, targets: Targets) -> "HestonFit":
        return HestonFit(carry, targets, self._found)

    def _deviations(self, rows: Rows) -> Floats:
        places = np.searchsorted(self._targets.rows.maturities, rows.maturities)
        return self._targets.deviations[places]

    def time_values(self, rows: Rows) -> Floats:
        integral = _Integral(self._carry, rows, self._deviations(rows), self._level)
        return np.maximum(integral.values(self._found), 0.0)

    def prices(self, rows: Rows) -> Floats:
        prices = self._carry.european(rows, self.time_values(rows))
        if not self._carry.is_black:
            prices += mesh_corrections(self._carry, rows, self._parameters, self._deviations(rows))
        return np.maximum(prices, self._carry.floors(rows))

    def warnings(self) -> Iterator[str]:
        if len(self._targets.deviations) == 2:
            yield "Two maturities hardly tell kappa from theta. Do not trust the model beyond them."
        ends = 1 - np.abs(self._found - _MIDDLE) / _RANGE
        for name, value, gap in zip(Parameters._fields, self._parameters, ends, strict=True):
            if gap < 2e-3:
                yield f"The fit stopped at the limit of {name}, which is {value:.3g}."


def _coordinates(parameters: Parameters) -> Floats:
    """Those of the search: logarithms, but for rho."""
    return np.append(np.log(parameters[:-1]), parameters.rho)


_MIDDLE = (_coordinates(HIGHEST) + _coordinates(LOWEST)) / 2
_RANGE = _coordinates(HIGHEST) - _MIDDLE


def _parameters(coordinates: Floats) -> Parameters:
    v0, kappa, theta, sigma = np.minimum(np.exp(coordinates[:-1]), HIGHEST[:-1]).tolist()
    return Parameters(v0, kappa, theta, sigma, float(coordinates[-1]))


def _starts(targets: Targets) -> Iterator[Floats]:
    first, last = (targets.deviations**2 / targets.rows.maturities)[[0, -1]]
    for kappa, sigma, rho in STARTS:
        yield _coordinates(Parameters(first, kappa, last, sigma * math.sqrt(last), rho))


class _Integral:
    """The time values of some rows, in money at maturity."""

    def __init__(self, carry: Carry, rows: Rows, deviations: Floats, level: int) -> None:
        self.forwards, self._index = carry.forwards(rows.years), rows.maturity_index
        steps = STEP / 2**level / deviations
        frequencies = np.outer(steps, np.arange(NODES * 4**level) + 0.5)
        self._frequencies, self._years = frequencies - 0.5j, rows.maturities[:, None]
        squares = frequencies**2 + 0.25
        self._weights = steps[:, None] / squares
        self._black = np.exp(-squares * deviations[:, None] ** 2 / 2)
        self._angles = np.log(self.forwards / rows.strike) * steps[self._index]
        # Beyond half a period the sum repeats itself. An option so far out has no time value.
        self._scales = (
            np.sqrt(self.forwards * rows.strike) / math.pi * (abs(self._angles) < math.pi)
        )
        self._base = time_values(self.forwards, rows.strike, deviations[self._index])[0]
        self._cells = NODE_CELLS * squares.size + TERM_CELLS * squares[0].size * len(rows.place)

    def values(self, coordinates: Floats) -> Floats:
        """At these coordinates of the search."""
        return self.with_slopes(coordinates, slopes=False)[:, 0]

    def with_slopes(self, coordinates: Floats, slopes: bool = True) -> Floats:
        """`[row, 0]` is the values, and `[row, 1:]` their slopes in the coordinates."""
        spend(CALL_CELLS + self._cells, "chain")
        v0, kappa, theta, sigma, rho = _parameters(coordinates)
        bumps = BUMP * np.eye(4, 3, -1)[: 4 if slopes else 1].T[..., None, None]
        markets = kappa * (1 + bumps[0]), sigma * (1 + bumps[1]), rho + bumps[2]
        per_theta, per_variance = characteristic_exponents(self._frequencies, self._years, *markets)
        logs = theta * per_theta + v0 * per_variance
        function = np.exp(logs[0])
        columns = [self._black - function]
        if slopes:
            by_kappa, by_sigma, by_rho = (logs[1:] - logs[0]) / BUMP
            each = v0 * per_variance[0], by_kappa, theta * per_theta[0], by_sigma, by_rho
            columns += [-function * slope for slope in each]
        terms = np.stack(columns, axis=-1) * self._weights[..., None]
        sums = _fourier_sums(terms, self._index, self._angles) * self._scales[:, None]
        sums[:, 0] += self._base
        return np.asarray(sums)


@kernel
def _fourier_sums(terms: NDArray[np.complex128], index: Ints, angles: Floats) -> Floats:
    """For each row and column, the real part of Σ terms[index, j] exp(i (j + ½) angle)."""
    sums = np.zeros((len(index), terms.shape[2]))
    for row in range(len(index)):
        phase = complex(math.cos(angles[row] / 2), math.sin(angles[row] / 2))
        turn, own = phase * phase, terms[index[row]]
        for j in range(len(own)):
            for column in range(own.shape[1]):
                sums[row, column] += (phase * own[j, column]).real
            phase *= turn
    return sums


class _Problem:
    """The least squares, on the integral of one level."""

    def __init__(self, carry: Carry, targets: Targets, level: int) -> None:
        self._targets, self._roots = targets, np.sqrt(targets.rows.years)
        self.integral = _Integral(carry, targets.rows, targets.deviations, level)
        self._market = self.integral.forwards, targets.rows.strike
        self._deviations = targets.volatility * self._roots  # Later the model's, as a guess.
        self._prices, slopes = time_values(*self._market, self._deviations)
        self.vegas = slopes * self._roots

    def solve(self, start: Floats, rough: bool = False) -> tuple[Floats, float]:
        """The coordinates and their cost. If `rough`, a miss is that in price over the vega."""
        weights = self._targets.width.min() / self._targets.width

        @lru_cache(maxsize=1)
        def misses(*angles: float) -> Floats:
            found = self.integral.with_slopes(_MIDDLE + _RANGE * np.sin(angles))
            if rough:
                found[:, 0] -= self._prices
                return np.asarray(found * (weights / self.vegas)[:, None])
            return np.asarray(self._in_volatility(found) * weights[:, None])

        # Levenberg and Marquardt's method takes no bounds, so it moves angles whose sines do.
        found, _, report, *_ = leastsq(
            lambda angles: misses(*angles)[:, 0],
            np.arcsin(np.clip((start - _MIDDLE) / _RANGE, -0.999, 0.999)),
            Dfun=lambda angles: misses(*angles)[:, 1:] * _RANGE * np.cos(angles),
            full_output=True,
            ftol=START_TOLERANCE if rough else TOLERANCE,
            maxfev=START_TRIALS * (1 if rough else 4),
            factor=FIRST_STEP,
            diag=np.maximum(_RANGE, 2),
        )
        return _MIDDLE + _RANGE * np.sin(found), float(np.square(report["fvec"]).sum()) / 2

    def _in_volatility(self, found: Floats) -> Floats:
        """A price far below its target may be the integral's noise, and is taken along a line."""
        held = np.maximum(found[:, 0], self._prices / 100)
        deviations = implied_deviations(*self._market, held, self._deviations)
        self._deviations = deviations
        found[:, 0] -= held
        found /= (time_values(*self._market, deviations)[1] * self._roots)[:, None]
        found[:, 0] += deviations / self._roots - self._targets.volatility
        return found
