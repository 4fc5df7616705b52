"""Calibrations against QuantLib and implied volatilities: `python -m benchmarks.calibration`.

Both sides run in this process, and are timed in processor time, so threads give no advantage.
QuantLib is timed on helpers that are already built, and ours from the request to the reply.
"""

import time
from typing import Any

import numpy as np
import QuantLib as ql

import stopbox
from benchmarks.pages import hardware, table, write_results
from benchmarks.timing import race
from tests.support import dax, oracles
from tests.support.chains import HESTON, as_items, listed, quoted_chain

PARAMETERS = "v0", "kappa", "theta", "sigma", "rho"
QUANTLIB_START = dict(zip(PARAMETERS, (0.1, 1.0, 0.1, 0.5, -0.5), strict=True))
"""That of its own test."""
MATURITIES = 7, 14, 28, 56, 91, 126, 182, 273, 365, 730
"""In days. Each has calls and puts at 100 strikes."""


class QuantLibFit:
    """As its test of these options does it: one start, 64 nodes, and misses in volatility."""

    def __init__(self, parameters: dict[str, Any], nodes: int = 64) -> None:
        self.model = oracles.heston_model({"spot": dax.SPOT, "rate": dax.CURVE} | parameters)
        engine, self.helpers = ql.AnalyticHestonEngine(self.model, nodes), []
        curves = oracles.curve(dax.CURVE), oracles.curve(0.0)
        for strike, smile in dax.VOLATILITIES.items():
            for days, volatility in zip(dax.DAYS, smile, strict=True):
                terms = ql.Period(days, ql.Days), ql.NullCalendar(), dax.SPOT, strike
                quote, miss = ql.SimpleQuote(volatility), ql.HestonModelHelper.ImpliedVolError
                helper = ql.HestonModelHelper(*terms, ql.QuoteHandle(quote), *curves, miss)
                helper.setPricingEngine(engine)
                self.helpers.append(helper)
        self._start = ql.Array(list(self.model.params()))

    def calibrate(self) -> None:
        self.model.setParams(self._start)
        ends = ql.EndCriteria(400, 40, 1e-8, 1e-8, 1e-8)
        self.model.calibrate(self.helpers, ql.LevenbergMarquardt(1e-8, 1e-8, 1e-8), ends)

    def error(self) -> float:
        return float(np.sqrt(np.mean([helper.calibrationError() ** 2 for helper in self.helpers])))


def heston() -> str:
    request, theirs = dax.request(), QuantLibFit(QUANTLIB_START)
    model = stopbox.calibrate(request)["model"]
    runners = lambda: stopbox.calibrate(request), theirs.calibrate
    seconds = race(*runners, rounds=11, clock=time.process_time)
    ours = QuantLibFit({name: model[name] for name in PARAMETERS})
    row = [f"{1000 * each:,.0f} ms" for each in seconds] + [f"{seconds[1] / seconds[0]:.1f}×"]
    row += [f"{100 * fit.error():.5f}" for fit in (ours, theirs)]
    header = ["Heston", "Stopbox", "QuantLib", "Ratio", "Our miss, in points", "Its miss"]
    return table(header, [["104 DAX options", *row]])


def surface(name: str, fields: dict[str, Any]) -> list[str]:
    request = quoted_chain(HESTON, listed(MATURITIES, strikes=100), **fields)
    market = {key: request[key] for key in ("spot", "rate", "dividends") if key in request}
    items = [
        item | {"market_price": (row["bid"] + row["ask"]) / 2}
        for item, row in zip(as_items(request), request["chain"], strict=True)
    ]
    book = {"model": market | {"dividend_yield": HESTON["dividend_yield"]}, "items": items}
    reply, spots = stopbox.calibrate(request), iter(range(1, 100))
    stopbox.quote(book)
    seconds = race(
        # A new spot each time, so that no fit is found in a cache.
        lambda: stopbox.calibrate(request | {"spot": request["spot"] + 1e-7 * next(spots)}),
        lambda: stopbox.quote(book),
        rounds=3,
        clock=time.process_time,
    )
    times = [f"{1000 * each:,.0f} ms" for each in seconds]
    return [name, *times, f"{seconds[0] / seconds[1]:.1f}×", f"{reply['within_spread']:.1%}"]


def main() -> None:
    paid = [{"time": days / 365, "amount": 0.5} for days in range(40, 730, 91)]
    cases = {"No cash dividends": {}, "Quarterly cash dividends": {"dividends": paid}}
    header = ["2,000 American quotes", "Surface", "Implied volatilities", "Ratio", "Within spread"]
    parts = [f"On {hardware()}.", heston(), table(header, [surface(*c) for c in cases.items()])]
    print(text := "\n\n".join(parts))
    write_results("calibration", text)


if __name__ == "__main__":
    main()
