"""A surface with no arbitrage, from quotes at any strikes.

A smooth local volatility is fitted to the quotes, one maturity after another, through Dupire's
forward equation. The surface is the implied volatilities that it gives on a rectangle.
"""

import math
from collections.abc import Iterator

import numpy as np

from stopbox.calibration.carry import Carry
from stopbox.calibration.fitting import Targets
from stopbox.calibration.flat import LEAST_TIME_VALUE
from stopbox.calibration.rows import Rows
from stopbox.calibration.smiles import SPACING, log_strikes, moneyness
from stopbox.market import dupire
from stopbox.market.dupire import Smile, Target
from stopbox.market.forward_equation import Stretch
from stopbox.market.surface import LEAST_VOLATILITY, MAX_STRIKES, Quotes
from stopbox.models.local_volatility import LocalVolatility
from stopbox.quotes.book import PRICE
from stopbox.quotes.budget import spend
from stopbox.quotes.implied import HIGHEST
from stopbox.quotes.methods import value
from stopbox.quotes.surfaces import surface_of
from stopbox.runtime.arrays import Floats
from stopbox.runtime.validation import Refusal, parse

BEND, LEVEL = 0.7, 1.5
"""The second derivative of the log local volatility in `moneyness`, and its distance from the
implied volatility, that weigh as much as missing one quote by half its spread."""
EDGE, ATTEMPTS = 0.8, 4
"""A quote that is missed by more than this share of half its spread gets more weight."""
STRIKE_STEP = 0.15
"""The surface's strikes lie this share of their distance from the spot apart, in logs. Near the
spot, twice the first maturity's deviation takes the place of that distance."""
SLICE_CELLS, ROW_CELLS = 5e5, 2000
"""The work of fitting one maturity, and more for each quote."""


class SurfaceFit:
    """A `local_volatility` model."""

    def __init__(self, carry: Carry, targets: Targets) -> None:
        self._carry = carry
        self.model = {"type": "local_volatility", **carry.fields()}
        self.model["surface"] = _surface(carry, targets)
        try:
            self._model = parse(LocalVolatility, self.model).resolved(carry.clock)
        except Refusal as refusal:
            message = "gives no usable surface. Are its prices per unit of the underlying?"
            raise Refusal("chain", f"{message} The fit {refusal.message}") from None
        self._surface = surface_of(self._model)

    def refitted(self, carry: Carry, targets: Targets) -> "SurfaceFit":
        return SurfaceFit(carry, targets)

    def time_values(self, rows: Rows) -> Floats:
        self._surface.table()  # Counts the work of the model's own fit.
        quotes, slices, values = self._model.fit_inputs(0)[0], self._model.slices(0), []
        nodes, times = dupire.mesh_of(quotes), rows.maturities
        markets = zip(times, self._carry.grown(times), quotes.paid(times), strict=True)
        for own, (time, unit, paid) in zip(rows.by_maturity(), markets, strict=True):
            calls = slices[np.searchsorted(quotes.times, time)].calls
            values.append(
                unit * Smile(time, paid, rows.strike[own] / unit, nodes).time_values(calls)
            )
        return np.asarray(np.maximum(np.concatenate(values), 0.0))

    def prices(self, rows: Rows) -> Floats:
        if not self._carry.american:
            return self._carry.european(rows, self.time_values(rows))
        return value(self._carry.book(rows, self._model)).figures[:, PRICE]

    def warnings(self) -> Iterator[str]:
        yield from self._surface.warnings(0.0)


def _surface(carry: Carry, targets: Targets) -> dict[str, object]:
    rows, times = targets.rows, targets.rows.maturities
    units, forwards, deviations = carry.grown(times), carry.forwards(times), targets.deviations
    paying, none = carry.cash > 0, np.empty((len(times), 0))
    schedule = Quotes(times, none, none, carry.payments.times[paying], carry.cash[paying])
    widest = float((targets.volatility * np.sqrt(rows.years)).max())
    nodes, strikes = dupire.mesh(deviations.min(), widest), _strikes(carry, targets)
    calls, table = np.maximum(1 - nodes, 0), []
    for t, own in enumerate(rows.by_maturity()):
        paid = 1 - forwards[t] / units[t]
        smile = Smile(times[t], paid, rows.strike[own] / units[t], nodes)
        knots, penalty = _knots(smile, deviations[t])
        target = Target(smile, targets.volatility[own], 1 / targets.width[own], knots, penalty)
        stretch = dupire.stretch_to(schedule, t, nodes)
        calls = _fit_within_spreads(target, stretch, calls, targets.width[own])
        table.append(_row(Smile(times[t], paid, strikes / units[t], nodes), calls))
    return {"times": times.tolist(), "strikes": strikes.tolist(), "volatilities": table}


def _knots(smile: Smile, deviation: float) -> tuple[Floats, Floats]:
    """Their log prices, which cover the quotes and the forward, and the penalty on them."""
    first, last = moneyness(np.log(smile.strikes[[0, -1]] / smile.forward), deviation)
    places = SPACING * np.arange(min(first // SPACING, -1), max(last // SPACING, 0) + 2)
    units = np.eye(len(places))
    bends = np.diff(units, 2, axis=0) / (BEND * SPACING**1.5)
    penalty = np.vstack([bends, units * SPACING**0.5 / LEVEL])
    return math.log(smile.forward) + log_strikes(places, deviation), penalty


def _fit_within_spreads(target: Target, stretch: Stretch, calls: Floats, widths: Floats) -> Floats:
    """The calls at the end of the stretch."""
    logs = None
    for _ in range(ATTEMPTS):
        spend(SLICE_CELLS + ROW_CELLS * len(widths), "chain")
        logs, ended = dupire.fit_slice(target, stretch, calls, logs)
        outside = np.abs(target.smile.volatilities(ended) - target.volatilities) > EDGE * widths
        if not outside.any():
            break
        target = target._replace(weights=target.weights * (1 + outside))
    return ended


def _strikes(carry: Carry, targets: Targets) -> Floats:
    """They cover the quotes, and the prices that any maturity is likely to reach."""
    rows, spot = targets.rows, carry.request.spot
    centres, reach = (
        np.log(carry.forwards(rows.maturities) / spot),
        dupire.REACH * targets.deviations,
    )
    logs = np.concatenate([np.log(rows.strike / spot), centres - reach, centres + reach])
    width = 2 * targets.deviations.min()
    first, last = np.arcsinh(np.array([logs.min(), logs.max()]) / width)
    count = min(math.ceil((last - first) / STRIKE_STEP) + 1, MAX_STRIKES)
    strikes = spot * np.exp(width * np.sinh(np.linspace(first, last, count)))
    return np.unique([float(f"{strike:.6g}") for strike in strikes])


def _row(smile: Smile, calls: Floats) -> list[float]:
    """Where an option is worth too little to have a volatility, the last one goes on."""
    values, volatilities = smile.time_values(calls), smile.volatilities(calls)
    clear = values >= min(LEAST_TIME_VALUE / 10, values.max())
    filled = np.interp(smile.strikes, smile.strikes[clear], volatilities[clear])
    return list(np.clip(filled, LEAST_VOLATILITY, HIGHEST).round(8).tolist())
