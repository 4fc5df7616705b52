"""A calibration with no server: a request in, and the route's reply out."""

from collections.abc import Iterator, Mapping
from datetime import date
from typing import Any, cast

import numpy as np

from stopbox.calibration import forwards
from stopbox.calibration.carry import Carry
from stopbox.calibration.fitting import fit_model
from stopbox.calibration.flat import (
    Readings,
    black_volatilities,
    flat_volatilities,
    price_limits,
    read,
)
from stopbox.calibration.heston import HestonFit
from stopbox.calibration.request import (
    Calibration,
    CalibrationRequest,
    FittedRow,
    Forward,
    maturity_name,
)
from stopbox.calibration.rows import LeftOut, Reason, Rows, read_rows
from stopbox.calibration.smiles import regress
from stopbox.calibration.surface import SurfaceFit
from stopbox.market.curves import flat_equivalent
from stopbox.quotes.budget import TooMuchWork, limited
from stopbox.runtime.arrays import Floats
from stopbox.runtime.threads import serial_blas
from stopbox.runtime.validation import parse, require
from stopbox.schema.plausibility import number_warnings

ROUNDING = 1e-4
"""As a share of the spot: a price may lie so far beyond its bounds, besides half its spread."""
GOOD_SHARE, GOOD_ERROR = 0.9, 0.02
"""A lower `within_spread`, or else a higher `volatility_error`, earns a warning."""
HIGH_YIELD = 0.3
"""An implied yield beyond this more often comes from a wrong input than from borrowing."""


def calibrate(request: Mapping[str, Any]) -> Calibration:
    """The request may hold dates and NumPy's numbers. A `Refusal` names a field that is wrong."""
    require(isinstance(request, Mapping), "", "A request should be a dict with the key chain")
    try:
        with limited():
            return answer(parse(CalibrationRequest, request))
    except TooMuchWork as refusal:
        message = refusal.message.replace(
            "are too much work: they take", "is too much work: it takes"
        )
        message = message.replace("Send them in parts", "Send fewer strikes or maturities")
        raise TooMuchWork("chain", message) from None


def answer(request: CalibrationRequest) -> Calibration:
    """With no limit on the work, unless the caller has set one."""
    with serial_blas():
        return _answer(request)


def _answer(request: CalibrationRequest) -> Calibration:
    left_out = LeftOut(request)
    rows = read_rows(request, left_out)
    flat = Carry.of(request, rows.years[-1])
    if request.dividend_yield is None:
        flat = forwards.imply_yields(flat, rows, left_out)
        rows = rows.take(left_out.kept(rows))
    readings = read(flat, rows)
    noise = _screen(flat, rows, readings, left_out)
    kept = left_out.kept(rows)
    rows, readings = rows.take(kept), readings.take(kept)
    used = ~np.isnan(readings.volatility)
    kind = HestonFit if request.fit == "heston" else SurfaceFit
    fit, carry, smiles = fit_model(kind, flat, rows.take(used), readings.take(used), noise)

    prices = fit.prices(rows)
    # Volatilities were read before the last steps of the forwards, and move with those.
    moves = readings.per_yield * (carry.yields(rows.years) - flat.yields(rows.years))
    market, fitted = readings.volatility + moves, np.full(len(prices), np.nan)
    fitted[used] = flat_volatilities(flat, rows.take(used), prices[used]) + moves[used]
    if (lost := np.isnan(fitted)).any():
        rest = rows.take(lost)
        fitted[lost] = black_volatilities(carry, rest, fit.time_values(rest))
    inside = ((rows.bid <= prices) & (prices <= rows.ask))[rows.has_spread]
    # A fitted price too low to imply a volatility misses by all of the market's.
    misses = (np.nan_to_num(fitted) - market)[used]
    figures = {"price": prices, "implied_volatility": fitted, "market_volatility": market}
    reply: Calibration = {
        "model": fit.model,
        "forwards": _forwards(carry, rows),
        "within_spread": float(inside.mean()) if len(inside) else None,
        "volatility_error": float(np.sqrt(np.mean(misses**2))),
        "items": _items(request, rows, left_out, **figures),
        "warnings": [],
    }
    names = list(map(maturity_name, reply["forwards"]))
    reply["warnings"] = [
        *left_out.summary(),
        *_input_warnings(carry, rows, reply),
        *forwards.warnings(carry, rows.take(used), smiles, names),
        *fit.warnings(),
        *_quality_warnings(request, reply),
    ]
    return reply


def _screen(carry: Carry, rows: Rows, readings: Readings, left_out: LeftOut) -> float:
    """Leave out what no model could price, and what is stale. Returns the noise of the rest."""
    used = ~np.isnan(readings.volatility)
    if not used.all():
        rest = rows.take(~used)
        low, high = price_limits(carry, rest)
        slack = (rest.ask - rest.bid) / 2 + ROUNDING * carry.request.spot
        for k in np.flatnonzero((rest.ask < low - slack) | (rest.bid > high + slack)):
            side, bound = ("least", low[k]) if rest.ask[k] < low[k] else ("most", high[k])
            detail = f"at this spot and forward, it is worth at {side} {bound:.6g}"
            left_out.add([rest.place[k]], Reason.OUT_OF_BOUNDS, detail)
    left_out.drop_thin_maturities(rows, used)
    used &= left_out.kept(rows)
    own, volatilities = rows.take(used), readings.volatility[used]
    smiles = regress(carry, own, forwards.doubted(readings.take(used)))
    for k in np.flatnonzero(~np.isnan(smiles.expected)):
        detail = f"its volatility is {volatilities[k]:.1%}, and the other quotes of its maturity"
        left_out.add([own.place[k]], Reason.STALE, f"{detail} give {smiles.expected[k]:.1%}")
    left_out.drop_thin_maturities(rows, used)
    return smiles.noise


def _forwards(carry: Carry, rows: Rows) -> list[Forward]:
    times, found = rows.maturities, list[Forward]()
    figures = carry.forwards(times).tolist(), (carry.yields(times) / times).tolist()
    for own, forward, paid in zip(rows.by_maturity(), *figures, strict=True):
        given = carry.request.chain[rows.place[own.start]].maturity
        maturity = given.isoformat() if isinstance(given, date) else given
        found.append({"maturity": maturity, "forward": forward, "dividend_yield": paid})
    return found


def _items(
    request: CalibrationRequest, rows: Rows, left_out: LeftOut, **figures: Floats
) -> list[FittedRow]:
    items: list[dict[str, Any]] = [
        {} if row.id is None else {"id": row.id} for row in request.chain
    ]
    for name, values in figures.items():
        known = ~np.isnan(values)
        for place, figure in zip(rows.place[known].tolist(), values[known].tolist(), strict=True):
            items[place][name] = figure
    for place, message in left_out.messages().items():
        items[place]["left_out"] = message
    return cast(list[FittedRow], items)


def _input_warnings(carry: Carry, rows: Rows, reply: Calibration) -> Iterator[str]:
    last, given = reply["forwards"][-1], carry.request.dividend_yield is not None
    yield from number_warnings(
        maturity=None if isinstance(last["maturity"], str) else last["maturity"],
        rate=flat_equivalent(carry.rate, rows.years[-1]),
        dividend_yield=last["dividend_yield"] * given,
    )
    highest = max(reply["forwards"], key=lambda each: abs(each["dividend_yield"]))
    if not given and abs(highest["dividend_yield"]) > HIGH_YIELD:
        yield (
            f"The implied yield to {maturity_name(highest)} is {highest['dividend_yield']:.0%}. "
            "Unless borrowing costs so much, a dividend is missing or the spot is stale."
        )


def _quality_warnings(request: CalibrationRequest, reply: Calibration) -> Iterator[str]:
    share, error = reply["within_spread"], reply["volatility_error"]
    advice = (
        "A surface would fit closer"
        if request.fit == "heston"
        else "Check the style, the spot and the dividends"
    )
    if share is not None and share < GOOD_SHARE:
        yield f"The model prices only {share:.0%} of the rows within bid and ask. {advice}."
    elif share is None and error > GOOD_ERROR:
        yield f"The model misses the prices by {100 * error:.1f} volatility points. {advice}."


def warm_up() -> None:
    """Compile or load every kernel of calibrations."""
    chain = [
        {"type": "put", "strike": strike, "maturity": years, "market_price": price * years**0.5}
        for years in (0.8, 1.0)
        for strike, price in ((95, 5.5), (100, 8), (105, 11))
    ]
    for fit in ("surface", "heston"):
        calibrate({"spot": 100, "rate": 0.01, "dividend_yield": 0, "fit": fit, "chain": chain})
