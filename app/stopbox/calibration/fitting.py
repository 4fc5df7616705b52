"""Fit a model to European volatilities, and correct those until it prices the chain itself.

The first targets are the rows' flat volatilities. They are not quite the European ones, since early
exercise and cash dividends are worth something else under a smile. So the fitted model values some
of the rows as they are, the gap between their flat and European volatilities is taken off the
targets, and the model is fitted again.
"""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, Protocol, Self

import numpy as np

from stopbox.calibration import forwards
from stopbox.calibration.carry import Carry
from stopbox.calibration.flat import LEAST_WIDTH, Readings, black_volatilities, flat_volatilities
from stopbox.calibration.rows import Rows
from stopbox.calibration.smiles import Smiles, regress
from stopbox.runtime.arrays import Flags, Floats

CORRECTIONS, SETTLED = 3, 0.25
"""At most so many, or until no target moves by more than this share of half its spread."""
SAMPLE = 12
"""Of the calls, and of the puts, of each maturity. Their gaps are smooth in the strike."""


class Targets(NamedTuple):
    """What a model is fitted to."""

    rows: Rows
    volatility: Floats
    """Black's, of a European option."""
    width: Floats
    """The miss in volatility that counts as 1."""
    deviations: Floats
    """Near the money, for each maturity."""


class Fit(Protocol):
    """A fitted model. It values rows at the maturities that it was fitted to."""

    model: dict[str, Any]
    """As a request writes it."""

    def refitted(self, carry: Carry, targets: Targets) -> Self:
        """To targets that have moved a little."""

    def time_values(self, rows: Rows) -> Floats:
        """At maturity, if the rows were European."""

    def prices(self, rows: Rows) -> Floats:
        """Of the rows as they are."""

    def warnings(self) -> Iterator[str]:
        """About the model."""


def fit_model(
    kind: Callable[[Carry, Targets], Fit], flat: Carry, rows: Rows, readings: Readings, noise: float
) -> tuple[Fit, Carry, Smiles]:
    """With the final forwards and smiles. `readings` were taken under `flat`, and none is stale."""
    # Market prices are trusted as far as they lie on one smile, and spreads no further than that.
    scale = max(noise, 1.0) if rows.has_spread.any() else noise
    widths = np.maximum(scale * readings.width, LEAST_WIDTH)

    def aim(carry: Carry, own: Readings) -> tuple[Carry, Smiles, Targets]:
        smiles, volatility = (
            regress(carry, rows, forwards.doubted(own), screen=False),
            own.volatility,
        )
        if carry.request.dividend_yield is None:
            before, carry = carry.yields(rows.years), forwards.shifted(carry, rows, smiles)
            volatility = volatility + own.per_yield * (carry.yields(rows.years) - before)
        volatility = np.clip(volatility, readings.volatility / 2, 2 * readings.volatility)
        return carry, smiles, Targets(rows, volatility, widths, smiles.deviation)

    carry, smiles, targets = aim(flat, readings)
    fit = kind(carry, targets)
    for _ in range(0 if flat.is_black else CORRECTIONS):
        corrected = readings.volatility - _gaps(fit, flat, carry, rows)
        moved, smiles, better = aim(carry, readings._replace(volatility=corrected))
        if (np.abs(corrected - targets.volatility) < SETTLED * widths).all():
            break
        carry, targets, fit = moved, better, fit.refitted(moved, better)
    return fit, carry, smiles


def _gaps(fit: Fit, flat: Carry, carry: Carry, rows: Rows) -> Floats:
    """The flat volatility of each row's fitted price, less the model's European volatility."""
    sides = [
        side
        for own in rows.by_maturity()
        for sign in (1, -1)
        if len(side := own.start + np.flatnonzero(rows.sign[own] == sign))
    ]
    chosen: Flags = np.zeros(len(rows.place), bool)
    for side in sides:
        chosen[side[np.linspace(0, len(side) - 1, SAMPLE).round().astype(int)]] = True
    sample, gaps = rows.take(chosen), np.full(len(chosen), np.nan)
    european = black_volatilities(carry, sample, fit.time_values(sample))
    gaps[chosen] = flat_volatilities(flat, sample, fit.prices(sample)) - european
    for side in sides:
        known = side[~np.isnan(gaps[side])]
        gaps[side] = (
            np.interp(rows.strike[side], rows.strike[known], gaps[known]) if len(known) else 0
        )
    return gaps
