"""The overview page's calculator: a form in, and today's decision with its quote out."""

import math
import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from datetime import date, timedelta
from itertools import groupby, pairwise
from typing import Any

import numpy as np

from stopbox.api.boundary_chart import Chart, chart
from stopbox.api.forms import Field, Form, with_point
from stopbox.api.summary import GAMMA_ROUGHNESS
from stopbox.books import cells
from stopbox.contracts.option import Option
from stopbox.market.calendars import EXCHANGES
from stopbox.market.clock import INSTANT, Clock, today
from stopbox.models.black_scholes import BlackScholes
from stopbox.plots.labels import plain
from stopbox.quotes.in_process import quote
from stopbox.quotes.request import QuoteSettings
from stopbox.quotes.single import profile
from stopbox.runtime.validation import MAX_PRICE, Refusal, parse, require

FIELDS = {
    "type": Field("Type", "put", choices={"put": "Put", "call": "Call"}),
    "style": Field("Style", "american", choices={"american": "American", "european": "European"}),
    "strike": Field("Strike", "40"),
    "maturity": Field("Maturity", "1", "Years, or a date"),
    "spot": Field("Spot", "36"),
    "volatility": Field("Volatility", "20%"),
    "rate": Field("Rate", "6%"),
    "dividend_yield": Field("Dividend yield", "0%"),
    "dividends": Field("Dividends", hint="As 2027-03-10=1.2; 0.75=1.2"),
    "market_price": Field("Market price", hint="To imply the volatility"),
    "calendar": Field(
        "Exchange", "weekdays", choices={"weekdays": "None (UTC)"} | {x: x for x in EXCHANGES}
    ),
    "valuation_date": Field("Today's date", hint="Empty: today at the exchange"),
}
CHART_TIMES = 150
NEAR_DAYS = 14
"""A dividend that is typed in years and lies this near is taken to go ex on the nearest day."""
SEARCH_FACTOR, SEARCH_POINTS, SEARCH_ROUNDS, SEARCH_DIGITS = 100, 12, 4, 4
"""Today's boundary is sought this far into the money, to about as many digits as are shown."""
_MODEL = "spot", "volatility", "rate", "dividend_yield", "dividends"

Interval = tuple[float, float]


@dataclass(frozen=True)
class Answer:
    """A quote as the page prints it."""

    headline: str
    day: str
    """The date that was taken as today, and what holding means on it."""
    main: dict[str, str]
    """The figures that stand with the headline, by name."""
    others: dict[str, str]
    warnings: list[str]
    chart: Chart | None = None
    boundary: str | None = None
    """The prices at which to exercise today, in words."""


@dataclass(frozen=True)
class Calculation:
    """The form, and its answer if it was sent and has no error."""

    form: Form
    answer: Answer | None = None


def calculate(query: Mapping[str, str]) -> Calculation:
    form = Form.of(FIELDS, query)
    try:
        return Calculation(form, _answer(form) if form.sent else None)
    except Refusal as refusal:
        return Calculation(form.refused(refusal.field, refusal.message))


def _answer(form: Form) -> Answer:
    values = dict(_values(form.typed))
    day = values.get("valuation_date") or today(values["calendar"])
    settings = {"valuation_date": day, "calendar": values["calendar"], "decisions": True}
    clock = parse(QuoteSettings, settings).clock
    exercise = {"style": values["style"], "maturity": values["maturity"]}
    option = {"type": values["type"], "strike": values["strike"], "exercise": exercise}
    model = {"type": "black_scholes"} | {name: values[name] for name in _MODEL if name in values}
    model["dividends"] = [_on_its_day(paid, clock) for paid in values.get("dividends", ())]
    item = {"option": option, "model": model, "market_price": values.get("market_price")}
    [quoted] = quote(settings | {"greeks": True, "items": [item]})["items"]
    if error := quoted.get("error"):
        raise Refusal(error["field"], error["message"])

    model["volatility"] = quoted.get("implied_volatility", model.get("volatility"))
    contract, market = parse(Option, option), parse(BlackScholes, model)
    maturity, spot = clock.years(contract.exercise.end(clock), "maturity"), values["spot"]
    american = values["style"] == "american"
    expires = maturity < clock.decision_day().ends
    words = (
        "Exercise today" if quoted["action"] == "stop" else "Let it lapse" if expires else "Hold",
        _day_in_words(clock, american, expires),
        *_figures(quoted, spot),
        [form.in_words(warning) for warning in quoted["warnings"]],
    )
    if not american or expires:
        return Answer(*words)
    paid = market.payments(clock).until(maturity).times
    # Closer together towards maturity, where the boundary bends.
    even = maturity * (1 - np.linspace(1, 0, CHART_TIMES) ** 1.5)
    grid = np.unique(np.concatenate([even, paid, paid - INSTANT]))
    now = _stopping_today(settings | {"model": model}, option, spot, quoted["action"] == "stop")
    stopping = [now, *profile(contract, market, clock, grid).stopping]
    picture = chart(np.append(0, grid), stopping, spot, values["strike"])
    return Answer(*words, picture, _in_words(now))


def _values(typed: Mapping[str, str]) -> Iterator[tuple[str, Any]]:
    dates = cells.Dates([])
    readers: dict[str, Callable[..., Any]] = {
        "volatility": cells.share,
        "rate": cells.share,
        "dividend_yield": cells.share,
        "maturity": dates.when,
        "valuation_date": dates.when,
        "dividends": lambda text, mark: cells.dividends(text, mark, dates),
    }
    optional = {"dividend_yield", "dividends", "market_price", "valuation_date"}
    optional |= {"volatility"} if typed["market_price"] else set()
    for name, field in FIELDS.items():
        text = typed[name]
        require(text or name in optional, name, "is needed")
        try:
            if field.choices:
                require(text in field.choices, name, "is not one of the choices")
                yield name, text
            elif text:
                if not text.startswith("["):
                    text = re.sub(r"[^=;|\s]+", lambda part: with_point(part[0]), text)
                yield name, readers.get(name, cells.amount)(text, "point")
        except Refusal:
            raise
        except (ValueError, cells.AmbiguousDate, RecursionError) as error:
            raise Refusal(name, str(error)) from None


def _on_its_day(dividend: dict[str, Any], clock: Clock) -> dict[str, Any]:
    """So that 0.0027 or 0.003 years mean tomorrow, and 0.005 the day after, as a date would."""
    time = dividend.get("time")
    if not isinstance(time, float) or not 0 < time < NEAR_DAYS * clock.day:
        return dividend
    return dividend | {"time": _today(clock) + timedelta(max(round(time / clock.day), 1))}


def _today(clock: Clock) -> date:
    return clock.date_at(0.0)


def _day_in_words(clock: Clock, american: bool, expires: bool) -> str:
    day, place = _today(clock), f"at {clock.calendar}" if clock.exchange else "(UTC)"
    closed = "" if clock.is_business_day(day) else ", which is no business day"
    meaning = "It can be exercised only at maturity."
    if expires:
        meaning = "The option expires today."
    elif american:
        following = clock.next_business_day(day)
        meaning = f"Holding means not exercising before {following:%A} {following}."
    return f"Today is taken as {day:%A} {day} {place}{closed}. {meaning}"


def _figures(quoted: Mapping[str, Any], spot: float) -> tuple[dict[str, str], dict[str, str]]:
    main = {"Payoff": quoted["payoff"], "Value of holding": quoted["hold_value"]}
    shown = {name: plain(value, spot) for name, value in main.items()}
    price = {"Price": plain(quoted["price"], spot)}
    others = {"European price": plain(quoted["european_price"], spot)}
    sizes = {"delta": 10.0, "gamma": 10 * GAMMA_ROUGHNESS / spot}  # A place fewer than prices.
    for name, value in quoted["greeks"].items():
        others[name.capitalize()] = plain(value, sizes.get(name, spot))
    if "implied_volatility" not in quoted:
        return shown | price, others
    return shown | {"Implied volatility": f"{quoted['implied_volatility']:.2%}"}, price | others


def _stopping_today(
    request: dict[str, Any], option: dict[str, Any], spot: float, stops: bool
) -> list[Interval]:
    """The prices at which the same quote would say "exercise today". `stops` is its answer."""
    base, put = option["strike"] or spot, option["type"] == "put"
    found = {spot: stops}

    def ask(low: float, high: float, count: int) -> None:
        rounded = (plain(x, digits=SEARCH_DIGITS) for x in np.geomspace(low, high, count))
        prices = [x for x in set(map(float, rounded)) if x not in found and 1e-6 <= x <= MAX_PRICE]
        items = [{"option": option, "model": {"spot": price}} for price in prices]
        answers = quote(request | {"items": items})["items"]
        found.update((x, a.get("action") == "stop") for x, a in zip(prices, answers, strict=True))

    ask(base, base * SEARCH_FACTOR ** (-1 if put else 1), 3 * SEARCH_POINTS)
    for _ in range(SEARCH_ROUNDS):
        for low, high in pairwise(sorted(found)):
            if found[low] != found[high]:
                ask(low, high, SEARCH_POINTS)
    prices = sorted(found)
    runs = [list(run) for stop, run in groupby(prices, found.__getitem__) if stop]
    return [
        (
            -math.inf if run[0] == prices[0] and (put or not option["strike"]) else run[0],
            math.inf if run[-1] == prices[-1] and not put else run[-1],
        )
        for run in runs
    ]


def _in_words(intervals: list[Interval]) -> str:
    def words(low: float, high: float) -> str:
        least, most = plain(low, digits=10), plain(high, digits=10)
        if math.isinf(low):
            return "at any price" if math.isinf(high) else f"at or below {most}"
        return f"at or above {least}" if math.isinf(high) else f"from {least} to {most}"

    if not intervals:
        return "No price would make it worth exercising today."
    return f"Today it is worth exercising {', or '.join(words(*each) for each in intervals)}."
