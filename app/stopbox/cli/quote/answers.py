"""Answers for the lines of a book, of which a bad one spares the rest."""

from collections import defaultdict
from collections.abc import Sequence
from datetime import date
from typing import Any

from stopbox.books.lines import Line, market_price
from stopbox.books.reader import missing_columns
from stopbox.quotes.implied import HIGHEST
from stopbox.quotes.in_process import answer
from stopbox.quotes.items import read_items
from stopbox.quotes.request import QuoteSettings
from stopbox.runtime.threads import spans
from stopbox.runtime.validation import Refusal, parse

BATCH = 2000
"""Items valued together. It bounds the memory, and the wait after Ctrl-C."""
_DECISION = "action", "payoff", "hold_value"


def answer_lines(settings: dict[str, Any], lines: Sequence[Line]) -> None:
    """Give each line its answer. `settings` are a request's, but each line has its own day."""
    _check_markets(lines)
    days: dict[date | None, list[Line]] = defaultdict(list)
    for line in lines:
        if line.error:
            error = {"field": line.error.field, "message": line.error.message}
            line.answer = {"id": line.id} if line.id else {}
            line.answer |= {"error": error, "warnings": []}
        elif line.is_share:
            named = {"id": line.id} if line.id else {}
            line.answer = named | {"price": line.model["spot"], "warnings": []}
        else:
            days[line.quoted_at].append(line)
    for day, own in days.items():
        _answer_day(parse(QuoteSettings, settings | {"valuation_date": day}), own)


def _check_markets(lines: Sequence[Line]) -> None:
    """Refuse a book in which no row has a field that all need. Else only the row has an error."""

    def lacks(line: Line, name: str) -> bool:
        needless = line.is_share or (name == "volatility" and line.prices)
        return name not in line.model and (name == "spot" or not needless)

    needed = "spot", "rate", "volatility"
    options = [line for line in lines if not (line.error or line.is_share)]
    if missing := [name for name in needed if options and all(lacks(one, name) for one in options)]:
        raise missing_columns(*missing)
    for line in lines:
        if not line.error and (name := next((n for n in needed if lacks(line, n)), None)):
            advice = f". Pass --{name} {line.underlying}=NUMBER" * bool(line.underlying)
            why = ", as the row has no market price, nor a bid and an ask" * (name == "volatility")
            line.error = Refusal(name, f"is needed{why}{advice}")


def as_item(line: Line, shared: dict[str, Any] | None = None) -> dict[str, Any]:
    """The line as an item of a request, whose shared model has these fields."""
    option = line.option
    if line.years_left is not None:
        option = option | {"exercise": option["exercise"] | {"maturity": line.years_left}}
    model = {name: own for name, own in line.model.items() if own != (shared or {}).get(name)}
    item = {
        "id": line.id,
        "option": option,
        "model": model,
        "market_price": market_price(line.prices),
    }
    return {name: value for name, value in item.items() if value is not None}


def _answer_day(settings: QuoteSettings, lines: Sequence[Line]) -> None:
    answers = _answers(settings, [as_item(line, settings.model) for line in lines])
    for line, found in zip(lines, answers, strict=True):
        line.answer = found | {"warnings": found["warnings"] + line.warnings}
        if error := found.get("error"):  # A book's columns have no prefixes.
            error["field"] = error["field"].removeprefix("model.").removeprefix("option.")
            error["field"] = error["field"].removeprefix("exercise.")
    if settings.decisions:
        _decide_the_rest(settings, lines)


def _answers(settings: QuoteSettings, raw: Sequence[dict[str, Any]]) -> list[dict[str, Any]]:
    found = []
    for batch in spans(len(raw), BATCH):
        items = read_items(settings, raw[batch.start : batch.stop], lenient=True)
        found += answer(settings, items)
    return found


def lacking_volatility(lines: Sequence[Line]) -> list[tuple[Line, float | None]]:
    """The lines whose price implies no volatility, as that of an option at its payoff does not.

    Each comes with the volatility that the book gives, or else that of the nearest strike, if any.
    """
    smiles: dict[object, list[tuple[float, float]]] = defaultdict(list)

    def smile(line: Line) -> list[tuple[float, float]]:
        return smiles[line.underlying or line.model["spot"], line.maturity]

    def nearest(line: Line) -> float | None:
        strike = line.option["strike"]
        return min(smile(line), key=lambda point: abs(point[0] - strike), default=(0, None))[1]

    for line in lines:
        if "implied_volatility" in line.answer:
            smile(line).append((line.option["strike"], line.answer["implied_volatility"]))
    failed = (
        line
        for line in lines
        if not line.error and line.answer.get("error", {}).get("field") == "market_price"
    )
    return [(line, line.model.get("volatility", nearest(line))) for line in failed]


def _decide_the_rest(settings: QuoteSettings, lines: Sequence[Line]) -> None:
    """With no volatility to go by, a line is decided only if every volatility agrees."""
    failed, tries = lacking_volatility(lines), []
    for line, known in failed:
        item = as_item(line, settings.model)
        for volatility in (0.0, HIGHEST) if known is None else (known, known):
            tries.append(
                {"option": item["option"], "model": item["model"] | {"volatility": volatility}}
            )
    found = _answers(settings.model_copy(update={"greeks": False}), tries)
    for (line, known), low, high in zip(failed, found[::2], found[1::2], strict=True):
        if "action" in low and low["action"] == high.get("action"):
            line.answer |= {name: low[name] for name in _DECISION if low[name] == high[name]}
            basis = "every volatility" if known is None else f"a volatility of {known:.4g}"
            line.answer["warnings"].append(f"The decision holds at {basis}.")
