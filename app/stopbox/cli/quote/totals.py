"""The totals of a book's lines, once each has its own answer."""

from collections.abc import Sequence
from datetime import date
from typing import Any

from stopbox.books.lines import Line
from stopbox.books.reader import Book
from stopbox.books.scenarios import Scenario
from stopbox.cli.quote.answers import as_item, lacking_volatility
from stopbox.quotes.in_process import reply
from stopbox.quotes.items import read_items
from stopbox.quotes.request import QuoteSettings
from stopbox.runtime.validation import parse
from stopbox.tables.account import listed


def valuation_days(lines: Sequence[Line]) -> list[date]:
    """There is none if all times are years."""
    return sorted({line.quoted_at for line in lines if line.quoted_at}, key=str)


def why_no_totals(book: Book) -> str | None:
    """Positions of several days, or in several currencies, have no sum."""
    days = valuation_days(book.lines)
    currencies = sorted({line.currency for line in book.lines} - {""})
    if book.of_trades:
        advice = "export the positions, or pass --column quantity=HEADING"
        return f"The rows are trades, and not positions. For totals, {advice}"
    if len(days) > 1:
        return f"The rows are of {len(days):,} days. For totals, pick one with --valuation-date"
    if len(currencies) > 1:
        return f"The rows are in {listed(currencies)}. For totals, pick one with --currency"
    return None


def underlyings(lines: Sequence[Line]) -> set[str]:
    """Of the lines that can be valued. An empty name stands for those that have none."""
    return {line.underlying for line in lines if not line.error and line.quantity != 0}


def several_unnamed(lines: Sequence[Line]) -> bool:
    """Whether the lines that name no underlying have spots that differ."""
    return len({one.model["spot"] for one in lines if not (one.underlying or one.error)}) > 1


def book_totals(
    settings: dict[str, Any], lines: Sequence[Line], scenarios: list[Scenario], notes: list[str]
) -> dict[str, Any]:
    """The route's `totals`, whose items are named by their rows. No volatility is implied again."""
    sized = any(line.quantity is not None for line in lines)
    if not sized:
        notes.append("The book has no quantities, so each row counts as one contract, held long.")
    borrowed = {id(line): volatility for line, volatility in lacking_volatility(lines)}
    held, items, left_out = [], [], []
    for line in lines:
        volatility = borrowed.get(id(line), line.answer.get("implied_volatility"))
        if line.quantity == 0:
            continue
        if "error" in line.answer and volatility is None:
            left_out.append(_left_out(line, "{field}: {message}".format(**line.answer["error"])))
        elif sized and line.quantity is None:
            left_out.append(_left_out(line, "quantity: is empty"))
        else:
            held.append(line)
            items.append(_position(line, volatility))
            if id(line) in borrowed:
                line.answer["warnings"].append(f"The totals take a volatility of {volatility:.4g}.")
    if count := sum(id(line) in borrowed for line in held):
        notes.append(
            f"Positions whose price implies no volatility: {count:,}. The totals value each at the "
            "volatility that its warning gives."
        )
    markets: dict[str, Any] = {name: {} for name in sorted(underlyings(lines)) if name}
    day = next(iter(valuation_days(lines)), None)
    more = {"valuation_date": day, "decisions": False, "markets": markets, "scenarios": scenarios}
    valid = parse(QuoteSettings, settings | more)
    found = reply(valid, read_items(valid, items, lenient=True))
    for line, answer in zip(held, found["items"], strict=True):
        own = line.answer["warnings"]
        own += [warning for warning in answer["warnings"] if warning not in own]
        if "price" in answer:
            line.answer["position_value"] = answer["price"] * _units(line)
    totals: dict[str, Any] = found["totals"]
    for scenario in totals["scenarios"]:
        scenario["left_out"] += len(left_out)
    left_out += (_left_out(held[e["item"]], e["reason"], e["figures"]) for e in totals["left_out"])
    if "model" in totals and several_unnamed(lines):  # Units of different shares have no sum.
        totals["model"] = {n: x for n, x in totals["model"].items() if n not in ("delta", "gamma")}
    valued = {line.underlying for line in held}
    totals["markets"] = {name: sums for name, sums in totals["markets"].items() if name in valued}
    return totals | {"left_out": sorted(left_out, key=lambda entry: entry["row"])}


def _units(line: Line) -> float:
    return (1 if line.quantity is None else line.quantity) * line.multiplier


def _position(line: Line, volatility: float | None) -> dict[str, Any]:
    item = as_item(line)
    model = item["model"] | ({} if volatility is None else {"volatility": volatility})
    market = {"market": line.underlying} if line.underlying else {}
    own = {"spot": model["spot"]} if line.is_share else model
    return {"option": item["option"], "model": own, "quantity": _units(line), **market}


def _left_out(line: Line, reason: str, figures: Sequence[str] = ("all",)) -> dict[str, Any]:
    named = {} if line.id is None else {"id": line.id}
    return {"row": line.row + 1, **named, "figures": list(figures), "reason": reason}
