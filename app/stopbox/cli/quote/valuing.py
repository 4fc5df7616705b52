"""From the bytes of a request or a book to its lines, with their answers and totals."""

from dataclasses import dataclass, replace
from datetime import date
from typing import Any

from pydantic import TypeAdapter

from stopbox.api.reading import parse_object, read
from stopbox.books.lines import Line
from stopbox.books.markets import read_markets
from stopbox.books.options import MARKET_FIELDS, BookOptions
from stopbox.books.reader import Book, read_book
from stopbox.books.timing import day_of
from stopbox.cli.files import file_bytes, named_file
from stopbox.cli.price import blaming
from stopbox.cli.quote.answers import answer_lines
from stopbox.cli.quote.flags import QuoteFlags
from stopbox.cli.quote.output import contract_cells
from stopbox.cli.quote.scenarios import asked_scenarios
from stopbox.cli.quote.totals import (
    book_totals,
    several_unnamed,
    underlyings,
    valuation_days,
    why_no_totals,
)
from stopbox.policies.document import PolicyDocument
from stopbox.quotes.in_process import quote
from stopbox.quotes.request import QuoteSettings
from stopbox.runtime.validation import Refusal, parse, require
from stopbox.tables.account import Account, listed
from stopbox.tables.options import DecimalMark
from stopbox.tables.sources import Cells

_FOR_BOOKS = "type style maturity column read underlying markets multiplier currency"


@dataclass(frozen=True)
class Valued:
    """Lines with their answers, and the table to write them into."""

    lines: list[Line]
    totals: dict[str, Any] | None
    unit: str
    """What a line is called: a row of a book, or an item of a request."""
    file: Cells
    header: int = 0
    mark: DecimalMark = "point"


def _settings(flags: QuoteFlags) -> dict[str, Any]:
    named = {name: getattr(flags, name) for name in ("valuation_date", "calendar", "day_count")}
    asked = {"greeks": flags.greeks, "decisions": flags.decisions or flags.exercise_today}
    return {name: value for name, value in (named | asked).items() if value}


def quote_request(body: bytes, flags: QuoteFlags, options: BookOptions, notes: list[str]) -> Valued:
    """The options supply what the request lacks."""
    for name in _FOR_BOOKS.split():
        require(getattr(flags, name) is None, f"--{name}", "is for a book, and not for a request")
    require(not options.markets, "", "A request has its own `markets`, so options name none")
    request, settings = parse_object(body), _settings(flags)
    request = settings | request | {name: True for name, on in settings.items() if on is True}
    if options.given and isinstance(model := request.get("model") or {}, dict):
        request["model"] = {**options.given, **model}
    if scenarios := asked_scenarios(flags, *_markets_and_day(request), notes):
        require("scenarios" not in request, "scenarios", "are in the request, so options add none")
        request["scenarios"] = scenarios
    found = quote(request, _policies(flags))
    lines = [
        Line(k, id=item.get("id"), option=item.get("option", {}), quantity=item.get("quantity"))
        for k, item in enumerate(request["items"])
    ]
    for line, answer in zip(lines, found["items"], strict=True):
        line.answer = answer
    if flags.exercise_today:  # Otherwise the reply is the route's own.
        _advise(lines)
    rows = [[line.id or "", *contract_cells(line)] for line in lines]
    file = Cells([["id", "type", "strike", "maturity"], *rows], Account())
    return Valued(lines, found.get("totals"), "item", file)


def _markets_and_day(request: dict[str, Any]) -> tuple[set[str], date | None]:
    """The markets that its items name, with an empty name for an item that names none."""
    items, names = request.get("items"), set[str]()
    for item in items if isinstance(items, list) else ():
        own = item.get("market") if isinstance(item, dict) else None
        names.update(map(str, own if isinstance(own, list) else [own or ""]))
    day = parse(QuoteSettings, {"valuation_date": request.get("valuation_date")}).valuation_date
    return names, day and day_of(day)


def _policies(flags: QuoteFlags) -> dict[str, PolicyDocument]:
    policies = {}
    for name, file in map(named_file, flags.policy or ()):
        with blaming(file):
            policy = read(file_bytes(file), TypeAdapter(PolicyDocument))
            require(name or policy.id, "", "The policy has no id. Pass --policy NAME=FILE")
        policies[name or policy.id or ""] = policy
    return policies


def quote_book(body: bytes, flags: QuoteFlags, options: BookOptions, notes: list[str]) -> Valued:
    """It has totals if it has quantities, or if scenarios are asked for."""
    require(not flags.policy, "--policy", "is for a request, and not for a book")
    whole = _with_markets(flags, options)
    book = read_book(body, whole)
    lines, notes[:] = book.lines, book.notes
    held = sorted({line.underlying for line in lines} - {""})
    if unknown := sorted(set(options.markets) - set(held)):
        has = listed(held) or "no names"
        raise Refusal("", f"No row is on {listed(unknown)}. The file has {has}")
    if flags.markets and (lacking := [name for name in held if name not in whole.markets]):
        notes.append(f"--markets has no row for {listed(lacking)}.")
    if any(line.prices and not line.is_share for line in lines):
        notes.append(
            "A row with a market price, or a bid and an ask, is valued at its implied volatility."
        )
    shared = {n: options.given[n] for n in MARKET_FIELDS if n in options.given and n != "spot"}
    answer_lines(_settings(flags) | {"model": shared}, lines)
    _advise(lines)
    totals = _totals(book, flags, notes)
    return Valued(lines, totals, "row", book.file, book.layout.header, book.mark)


def _advise(lines: list[Line]) -> None:
    """What `stop` means for a position: its holder decides, and for a short that is another."""
    for line in lines:
        if line.quantity and line.answer.get("action") == "stop":
            line.answer["advice"] = "exercise" if line.quantity > 0 else "expect assignment"


def _with_markets(flags: QuoteFlags, options: BookOptions) -> BookOptions:
    markets = {}
    if flags.markets:
        with blaming(flags.markets):
            markets = read_markets(file_bytes(flags.markets), options.reading)
    markets |= {name: markets.get(name, {}) | dict(own) for name, own in options.markets.items()}
    given = dict(options.given)
    if flags.multiplier is not None:
        require(0 < flags.multiplier < float("inf"), "--multiplier", "must be positive")
        given["multiplier"] = flags.multiplier
    return replace(options, markets=markets, given=given, currency=(flags.currency or "").upper())


def _totals(book: Book, flags: QuoteFlags, notes: list[str]) -> dict[str, Any] | None:
    lines, why_not = book.lines, why_no_totals(book)
    asked = flags.grid or flags.scenarios or flags.history
    require(not (asked and why_not), "", why_not or "")
    if all(line.error for line in lines):
        return None
    message = "needs to know each position's underlying. Add a column `underlying`"
    require(not (flags.history and several_unnamed(lines)), "--history", message)
    day = next(map(day_of, valuation_days(lines)), None)
    scenarios = asked_scenarios(flags, underlyings(lines), day, notes)
    if not (asked or book.of_trades or any(line.quantity is not None for line in lines)):
        return None
    if why_not:
        notes.append(f"{why_not}.")
        return None
    sizes = sorted({line.multiplier for line in lines if not (line.is_share or line.error)})
    if sizes:
        said = " or ".join(f"{size:g}" for size in sizes[:5])
        notes.append(f"A contract is {said} of the underlying. See --multiplier.")
    return book_totals(_settings(flags), lines, scenarios, notes)
