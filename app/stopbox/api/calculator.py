"""The overview page's calculator: a form in, and a quote with its exercise boundary out."""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from datetime import date
from typing import Any

import numpy as np

from stopbox.api.boundary_chart import Chart, chart
from stopbox.books import cells
from stopbox.contracts.option import Option
from stopbox.market.clock import INSTANT
from stopbox.models.black_scholes import BlackScholes
from stopbox.quotes.in_process import quote
from stopbox.quotes.request import QuoteSettings
from stopbox.quotes.single import profile
from stopbox.runtime.validation import Refusal, parse, require

FIELDS = {
    "strike": ("Strike", "40"),
    "maturity": ("Maturity (years or date)", "1"),
    "spot": ("Spot", "36"),
    "volatility": ("Volatility", "20%"),
    "rate": ("Rate", "6%"),
    "dividend_yield": ("Dividend yield", "0%"),
    "dividends": ("Dividends (when=cash; ...)", ""),
    "market_price": ("Market price (implies volatility)", ""),
}
"""The label and the first value of each field that is typed."""
CHOICES = {"type": ("put", "call"), "style": ("american", "european")}
CHART_TIMES = 150
_MODEL = "spot", "volatility", "rate", "dividend_yield", "dividends"


@dataclass(frozen=True)
class Calculation:
    """What was typed, and either an error or the figures. Neither, before the form is sent."""

    typed: dict[str, str]
    error: str | None = None
    answer: dict[str, Any] | None = None
    chart: Chart | None = None
    today: str | None = None
    """The prices at which to exercise now, in words."""


def calculate(query: Mapping[str, str]) -> Calculation:
    typed = {name: value for name, (_, value) in FIELDS.items()}
    typed |= {name: values[0] for name, values in CHOICES.items()}
    if not query.keys() & typed.keys():
        return Calculation(typed)
    typed = {name: query.get(name, "").strip() for name in typed}
    try:
        return _calculated(typed)
    except Refusal as refusal:
        name = next((part for part in refusal.field.split(".") if part in FIELDS), None)
        label = FIELDS[name][0].partition(" (")[0] if name else refusal.field
        return Calculation(typed, f"{label}: {refusal.message}")


def _calculated(typed: dict[str, str]) -> Calculation:
    values = dict(_values(typed))
    exercise = {"style": typed["style"], "maturity": values["maturity"]}
    option = {"type": typed["type"], "strike": values["strike"], "exercise": exercise}
    model = {"type": "black_scholes"} | {name: values[name] for name in _MODEL if name in values}
    times = values["maturity"], *(paid.get("time") for paid in values.get("dividends", ()))
    today = date.today() if any(isinstance(time, str) for time in times) else None
    item = {"option": option, "model": model, "market_price": values.get("market_price")}
    request = {"valuation_date": today, "greeks": True, "decisions": True, "items": [item]}
    [answer] = quote(request)["items"]
    if error := answer.get("error"):
        raise Refusal(error["field"], error["message"])

    model["volatility"] = answer.get("implied_volatility", model.get("volatility"))
    contract, market = parse(Option, option), parse(BlackScholes, model)
    clock = QuoteSettings(valuation_date=today).clock
    maturity = clock.years(contract.exercise.end(clock), "maturity")
    if typed["style"] != "american" or not maturity:
        return Calculation(typed, answer=answer)
    paid = market.payments(clock).until(maturity).times
    # Closer together towards maturity, where the boundary bends.
    even = maturity * (1 - np.linspace(1, 0, CHART_TIMES) ** 1.5)
    grid = np.unique(np.concatenate([even, paid, paid - INSTANT]))
    stopping = profile(contract, market, clock, grid).stopping
    picture = chart(grid, stopping, values["spot"], values["strike"])
    return Calculation(typed, None, answer, picture, _in_words(stopping[0]))


def _values(typed: Mapping[str, str]) -> Iterator[tuple[str, Any]]:
    dates = cells.Dates([])
    readers: dict[str, Callable[..., Any]] = {
        **dict.fromkeys(("volatility", "rate", "dividend_yield"), cells.share),
        "maturity": dates.when,
        "dividends": lambda text, mark: cells.dividends(text, mark, dates),
    }
    optional = {"dividend_yield", "dividends", "market_price"}
    optional |= {"volatility"} if typed["market_price"] else set()
    for name in FIELDS:
        require(typed[name] or name in optional, name, "is needed")
        try:
            if typed[name]:
                yield name, readers.get(name, cells.amount)(typed[name], "point")
        except (ValueError, cells.AmbiguousDate) as error:
            raise Refusal(name, str(error)) from None


def _in_words(intervals: list[tuple[float, float]]) -> str:
    def words(low: float, high: float) -> str:
        if math.isinf(low):
            return "at any price" if math.isinf(high) else f"at or below {high:.4g}"
        return f"at or above {low:.4g}" if math.isinf(high) else f"from {low:.4g} to {high:.4g}"

    if not intervals:
        return "No price makes it worth exercising now."
    return f"Exercise now {', or '.join(words(*interval) for interval in intervals)}."
