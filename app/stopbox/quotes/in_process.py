"""Quotes with no server: a request in, and the route's reply out."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from stopbox.contracts.option import Option
from stopbox.models.black_scholes import BlackScholes
from stopbox.policies.decider import Decider
from stopbox.policies.document import PolicyDocument
from stopbox.quotes.budget import limited
from stopbox.quotes.implied import implied_volatilities
from stopbox.quotes.items import Items, read_items
from stopbox.quotes.positions.learned import Policies, answer_learned, expect_marks
from stopbox.quotes.positions.listed import add_scenarios, expect_scenarios
from stopbox.quotes.positions.moves import Moves
from stopbox.quotes.positions.totals import Tally
from stopbox.quotes.request import MAX_ITEMS, QuoteSettings
from stopbox.quotes.single import profile
from stopbox.quotes.valuation import GREEKS, decide_book, price_book
from stopbox.runtime.validation import Refusal, parse, require, validated

Answer = dict[str, Any]
_OF_A_SHARE = "id", "price", "greeks"


def quote(
    request: Mapping[str, Any],
    policies: Mapping[str, Decider | PolicyDocument | Mapping[str, Any]] | Policies | None = None,
) -> dict[str, Any]:
    """The request may hold dates and NumPy's numbers. A `Refusal` names a field that is wrong.

    `policies` gives the `Decider` or the document for each `policy_id` that an item names.
    """
    require(isinstance(request, Mapping), "", "A request should be a dict with the key items")
    settings = validated(QuoteSettings, {k: v for k, v in request.items() if k != "items"})
    raw = request.get("items")
    if not isinstance(raw, list | tuple):
        raise Refusal("items", "Field required" if raw is None else "should be a list")
    message = f"has {len(raw):,} entries, and a request may have {MAX_ITEMS:,}. Send them in parts"
    require(len(raw) <= MAX_ITEMS, "items", message)
    with limited():
        find = policies if callable(policies) else partial(_decider, policies or {})
        return reply(settings, read_items(settings, raw), find)


def _decider(policies: Mapping[str, Any], id: str) -> tuple[str, Decider] | None:
    if (policy := policies.get(id)) is None:
        return None
    try:
        return id, policy if isinstance(policy, Decider) else Decider(policy)
    except Refusal as refusal:
        raise refusal.within(f"policies.{id}.") from None


_NO_POLICIES = partial(_decider, {})


def reply(
    settings: QuoteSettings, items: Items, policies: Policies = _NO_POLICIES
) -> dict[str, Any]:
    """The `Quotes` for items that have been read: their answers, and totals if asked for."""
    moves = Moves(settings.scenarios or ())
    tally = Tally(items.holdings, items.warnings, moves)
    if len(moves):
        expect_marks(items.holdings, moves)
        expect_scenarios(items.book, ~np.isnan(items.market_prices), moves)
    learned = answer_learned(settings, policies, moves, tally)
    answers = answer(settings, items)
    for k, figures in learned.items():
        answers[k] |= figures
    if len(moves):
        listed = np.setdiff1d(np.arange(len(answers)), [*learned, *items.errors])
        add_scenarios(items.book, listed, moves, settings.clock.day, tally)
    sized = any(holding.quantity is not None for holding in items.holdings)
    if settings.markets is None and settings.scenarios is None and not sized:
        return {"items": answers}
    return {"items": answers, "totals": tally.totals(settings, answers)}


def answer(settings: QuoteSettings, items: Items) -> list[Answer]:
    """A `QuotedItem` for each item. That of a learned position has no figures yet."""
    implied = _imply(items)
    others = [*items.errors, *(k for k, each in enumerate(items.holdings) if each.policy_id)]
    rows = np.setdiff1d(np.arange(len(items.ids)), others, assume_unique=True)
    book = items.book.rows(rows)
    prices = price_book(book, settings.greeks)
    for k, warning in prices.warnings(book).items():
        items.warnings[rows[k]].append(warning)
    figures = [prices.price, prices.european_price]
    answers: list[Answer] = [{} if id is None else {"id": id} for id in items.ids]
    valued = [answers[k] for k in rows.tolist()]
    for one, price, european in zip(valued, *(f.tolist() for f in figures), strict=True):
        one["price"], one["european_price"] = price, european
    for k, volatility in implied.items():
        answers[k]["implied_volatility"] = volatility
    if prices.greeks is not None:
        figures.append(prices.greeks)
        for one, greeks in zip(valued, prices.greeks.tolist(), strict=True):
            one["greeks"] = dict(zip(GREEKS, greeks, strict=True))
    if settings.decisions:
        decided = decide_book(book, prices.price, settings.clock.decision_day())
        figures.append(decided.hold_value)
        for one, stop, payoff, hold in zip(valued, *(f.tolist() for f in decided), strict=True):
            one.update(action="stop" if stop else "continue", payoff=payoff, hold_value=hold)

    for k in rows[~np.isfinite(np.column_stack(figures)).all(axis=1)].tolist():
        items.errors[k] = {"field": "model", "message": "is too extreme for a finite answer"}
    for k, holding in enumerate(items.holdings):
        if holding.is_share:
            answers[k] = {name: x for name, x in answers[k].items() if name in _OF_A_SHARE}
    for k, error in items.errors.items():
        answers[k] = ({"id": answers[k]["id"]} if "id" in answers[k] else {}) | {"error": error}
    for one, warnings in zip(answers, items.warnings, strict=True):
        one["warnings"] = warnings
    return answers


def _imply(items: Items) -> dict[int, float]:
    """Put the implied volatilities into the book, and what went wrong into the items."""
    book, market_prices = items.book, items.market_prices
    rows = np.flatnonzero(~np.isnan(market_prices))
    if not len(rows):
        return {}
    implied = implied_volatilities(book.rows(rows), market_prices[rows])
    book.terms["volatility"][rows] = implied.volatility
    for k, message in implied.errors.items():
        items.errors[int(rows[k])] = {"field": "market_price", "message": message}
    for k, warning in implied.warnings.items():
        items.warnings[rows[k]].append(warning)
    return dict(zip(rows.tolist(), implied.volatility.tolist(), strict=True))


def warm_up() -> None:
    """Compile or load every kernel of quotes."""
    exercise = {"style": "american", "maturity": 1}
    option = {"type": "put", "strike": 1, "exercise": exercise}
    model = {"spot": 1, "rate": 0.05, "volatility": 0.2}
    markets = {"spot": 1}, {"volatility": 0}, {"dividends": [{"time": 0.5, "amount": 0.01}]}
    items = [{"option": option, "model": own} for own in markets]
    quote({"model": model, "items": items, "scenarios": [{"spot": k / 100} for k in range(9)]})
    contract = parse(Option, option), parse(BlackScholes, {"type": "black_scholes", **model})
    profile(*contract, QuoteSettings().clock, np.ones(1)).exercise_probability.sum()
