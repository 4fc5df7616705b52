"""Contracts that run as programs, against their rivals: `python -m benchmarks.programs`.

Stopbox is timed over HTTP, from the post to the stored policy. Its rivals run in this process.
"""

import json
import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np
import QuantLib as ql

from benchmarks import barrier, engine
from benchmarks.first_price import ROOT
from benchmarks.pages import hardware, table, write_results
from benchmarks.release import released_service
from benchmarks.service import PUT, Service
from benchmarks.speed import RACES, Row, duration, faster, idle_service
from benchmarks.timing import race
from tests.support import oracles
from tests.support.programs import custom
from tests.support.requests import bermudan, market, option

Request = dict[str, Any]

BEFORE = "e478866"
"""The last release in which notes were flags of the option engine."""
EXACT = {"method": {"engine": "deterministic"}}
NOTE = json.loads((ROOT / "examples/note.json").read_text())
BARRIER = {"option": barrier.OPTION, "model": engine.MARKET}
VOLATILITIES = [0.22, 0.28, 0.25]
AUTOCALL = {
    "option": option("note", 100, bermudan(2, 8), underlying="min", coupon=0.1, coupon_barrier=70)
    | {"autocall": 100, "barrier": {"type": "down_and_in", "level": 60}},
    "model": market(100, VOLATILITIES, 0.03, correlation=0.6),
    "target_std_error": 0.02,
}
CALL_DAYS = range(730, 1825, 30)
CONVERTIBLE = {
    "option": {
        "type": "bond",
        "coupon": 0.04,
        "coupon_dates": [1, 2, 3, 4, 5],
        "conversion": {"ratio": 1},
        "calls": {"dates": [day / 365 for day in CALL_DAYS], "price": 110},
    },
    "model": market(100, 0.25, 0.04, dividend_yield=0.02),
}
CURVE = {"times": [1, 2, 5, 10, 30], "values": [0.045, 0.041, 0.036, 0.035, 0.033]}


def slower(work: str, against: str, ours: float, plain: float, most: float) -> Row:
    target = f"At most {most:g}×" + ", missed" * (ours > most * plain)
    return [work, against, duration(ours), duration(plain), f"{ours / plain:.1f}× the time", target]


def as_events() -> tuple[Request, Request]:
    """The put and the paper's barrier call."""
    right, dates = {"by": "holder", "end": True}, {"dates": {"end": 1, "periods": 50}}
    put = custom(dates | right | {"if": "underlying < 40", "pay": "40 - underlying"})
    dates = {"dates": {"end": 3, "periods": 54}}
    out = dates | {"if": "underlying > 150 * exp(0.25 * time)", "end": True}
    call = dates | right | {"if": "underlying > 100", "pay": "underlying - 100"}
    return PUT | {"option": put}, BARRIER | {"option": custom(out, call, underlying="max")}


def autocall_in_numpy(pairs: int = 8192) -> float:
    """Antithetic pairs in single precision, until the same standard error."""
    sigmas, random = np.array(VOLATILITIES, np.float32)[:, None], np.random.default_rng(0)
    mixing = (np.linalg.cholesky(0.6 + 0.4 * np.eye(3)) * sigmas / 2).astype(np.float32)
    trend = (0.03 - sigmas**2 / 2) / 4 * np.arange(1, 9, dtype=np.float32)[:, None, None]
    discounts, values = np.exp(-0.0075 * np.arange(1, 9)), []
    while (
        len(values) < 2
        or np.std(values) / math.sqrt(np.size(values)) > AUTOCALL["target_std_error"]
    ):
        for _ in range(8):
            moves = (mixing @ random.standard_normal((8, 3, pairs), np.float32)).cumsum(axis=0)
            worst = np.exp(np.hstack([(trend + moves).min(axis=1), (trend - moves).min(axis=1)]))
            alive = np.vstack([np.ones(2 * pairs, bool), np.logical_and.accumulate(worst[:-1] < 1)])
            paid = np.float32(2.5) * (worst >= 0.7) + np.float32(100) * (worst >= 1)
            paid[-1] += 100 * (worst[-1] < 1) * np.where(worst.min(axis=0) < 0.6, worst[-1], 1)
            values.append((discounts @ (paid * alive)).reshape(2, -1).mean(axis=0))
    return float(np.mean(values))


def convertible_in_quantlib(steps: int) -> float:
    process, calls = oracles.process(CONVERTIBLE["model"]), ql.CallabilitySchedule()
    for day in CALL_DAYS:
        price = ql.BondPrice(110, ql.BondPrice.Clean)
        calls.append(ql.Callability(price, ql.Callability.Call, oracles.TODAY + day))
    schedule = ql.Schedule([oracles.day(k) for k in range(6)], ql.NullCalendar(), ql.Unadjusted)
    exercise = ql.AmericanExercise(oracles.TODAY, oracles.day(5))
    bond = ql.ConvertibleFixedCouponBond(
        exercise, 1, calls, oracles.TODAY, 0, [0.04], oracles.COUNT, schedule
    )
    spread = ql.QuoteHandle(ql.SimpleQuote(0))
    bond.setPricingEngine(ql.BinomialConvertibleEngine(process, "crr", steps, spread))
    return bond.NPV()


def swaption(years: int, **model: Any) -> Request:
    contract = {"type": "swaption", "side": "receiver", "strike": 0.034}
    exercise = {"style": "bermudan", "times": list(range(1, years))}
    return {
        "option": contract | {"swap_dates": list(range(1, years + 1)), "exercise": exercise},
        "model": {"type": "hull_white", "rate": CURVE, **model},
    }


def swaption_in_quantlib(request: Request, size: int) -> float:
    """With so many time steps, and as many nodes for each factor."""
    terms, model, curve = request["option"], request["model"], oracles.curve(CURVE)
    dates, speed, sigma = terms["swap_dates"], model["speed"], model["sigma"]
    found = oracles.swaption(terms["side"], terms["strike"], dates, dates[:-1], curve)
    if "correlation" in model:
        two = ql.G2(curve, speed[0], sigma[0], speed[1], sigma[1], model["correlation"])
        found.setPricingEngine(ql.FdG2SwaptionEngine(two, size, size, size))
    else:
        one = ql.HullWhite(curve, speed, sigma)
        found.setPricingEngine(ql.FdHullWhiteSwaptionEngine(one, size, size))
    return found.NPV()


def coarsest(
    price: Callable[[int], float], sizes: Sequence[int], within: float
) -> tuple[int, float]:
    """The least size from which all stay so near the last, and the last one's price."""
    prices = [price(size) for size in sizes]
    far = [k for k, each in enumerate(prices) if abs(each / prices[-1] - 1) > within]
    return sizes[max(far, default=-1) + 1], prices[-1]


def against_quantlib(service: Service) -> Iterator[Row]:
    long = swaption(30, speed=0.02, sigma=0.008)
    two = swaption(10, speed=[0.05, 0.4], sigma=[0.011, 0.008], correlation=-0.6)
    steps = [250, 500, 750, 1000, 1500, 2000, 3000, 4000, 6000, 12_000]
    races = [
        (
            "A five-year callable convertible",
            CONVERTIBLE | EXACT,
            convertible_in_quantlib,
            steps,
            2e-4,
            5,
        ),
        (
            "A thirty-year swaption",
            long | EXACT,
            partial(swaption_in_quantlib, long),
            [50, 75, 100, 150, 200, 300, 400, 1200],
            2e-4,
            2,
        ),
        (
            "A ten-year swaption, two factors",
            two,
            partial(swaption_in_quantlib, two),
            [15, 20, 30, 40, 50, 70, 120],
            1e-3,
            1,
        ),
    ]
    for name, request, theirs, sizes, within, target in races:
        size, limit = coarsest(theirs, sizes, within)
        gap = service.price(request)["price"] / limit - 1
        seconds = race(partial(service.price, request), partial(theirs, size))
        rival = f"QuantLib with {size:,} steps. Our price is {gap:+.3%} from its limit"
        yield faster(name, rival, *seconds, target)


def against_ourselves(service: Service) -> Iterator[Row]:
    def both(ours: Request, theirs: Request) -> list[float]:
        return race(partial(service.price, ours), partial(service.price, theirs), rounds=3)

    for name, events, plain in zip(
        ("A put", "The paper's barrier"), as_events(), (PUT, BARRIER), strict=True
    ):
        yield faster(f"{name}, as events", "The built-in one", *both(events, plain), 0.5)
    for name, kept, target in (("without", False, 3), ("with", True, 0.5)):
        seconds = race(partial(service.price, AUTOCALL | {"keep_policy": kept}), autocall_in_numpy)
        yield faster(f"A worst-of-three autocall, {name} marks", "NumPy", *seconds, target)
    yield slower(
        "`examples/note.json` with greeks", "Without", *both(NOTE | {"greeks": True}, NOTE), 4
    )
    for name, request in (("The autocall", AUTOCALL), ("`examples/note.json`", NOTE)):
        solve = {"solve": {"for": "coupon", "price": 100}}
        yield slower(
            f"{name}, solved for its coupon", "Its price", *both(request | solve, request), 5
        )
        limits = {"market_range": {"volatility": 0.05, "rate": 0.01}}
        yield slower(f"{name}, with a range", "Without", *both(request | limits, request), 6)
    yield slower("A put, with a range", "Without", *both(PUT | limits, PUT), 6)


def against_the_release(service: Service) -> Iterator[Row]:
    swing = json.loads((ROOT / "examples/swing.json").read_text())
    races = {"`examples/note.json`": (NOTE, 3), "`examples/swing.json`": (swing, 1)}
    races |= {"The built-in put": (PUT, 1), "The built-in barrier": (BARRIER, 1)}
    with released_service(BEFORE) as released:
        for name, (request, target) in races.items():
            runners = [partial(each.price, request) for each in (service, released)]
            race(*runners, rounds=1)
            yield faster(name, f"`{BEFORE}`", *race(*runners, rounds=7), target)


def main() -> None:
    rows = []
    with idle_service() as service:
        for part in (against_quantlib, against_ourselves, against_the_release):
            for row in part(service):
                print(*row, sep=" | ", flush=True)
                rows.append(row)
    write_results("programs", f"On {hardware()}.\n\n{table(RACES, rows)}")


if __name__ == "__main__":
    main()
