"""A file as one chain: the options of one underlying at one time, with their prices."""

from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from datetime import date
from statistics import median
from typing import Any

from stopbox.books.lines import Line, market_price
from stopbox.books.options import BookOptions
from stopbox.books.reader import read_book
from stopbox.tables.account import bad_file, listed


@dataclass(frozen=True)
class Chain:
    """What the file and the user's options say, in the terms of a request."""

    rows: list[dict[str, Any]]
    """`type`, `strike` and `maturity`, with `bid` and `ask` or `market_price`."""
    row_numbers: list[int]
    """Of each in the file, counted from 1."""
    valuation_date: date | None
    """None if all times are years."""
    style: str
    market: dict[str, Any]
    """Those of `spot`, `rate`, `dividend_yield` and `dividends` that are known."""
    unread: list[tuple[int, str]]
    """The number of each row that gives no option with a price, and why."""
    notes: list[str]
    """How the file was read."""


def read_chain(body: bytes, options: BookOptions) -> Chain:
    """Raises `Refusal` or `TooLarge`."""
    book = read_book(body, options)
    lines = [line for line in book.lines if not line.is_share]
    priced = [line for line in lines if line.prices and not line.error]
    unread = [(line.row + 1, _why_unread(line)) for line in lines if line.error or not line.prices]
    if not priced:
        errors = [f"Row {line.row + 1}: {line.error}." for line in lines if line.error]
        raise bad_file(" ".join(["No row has a market price, or a bid and an ask.", *errors[:1]]))
    _one((line.underlying for line in priced if line.underlying), "underlyings", "--underlying")
    day = _one((line.quoted_at for line in priced), "days", "--valuation-date")
    style = _one((line.option["exercise"]["style"] for line in priced), "styles", "--style")
    maturities: dict[object, object] = {}
    rows = [
        {
            "type": line.option["type"],
            "strike": line.option["strike"],
            # The rows of one snapshot are stamped moments apart, but share their maturity.
            "maturity": maturities.setdefault(line.maturity, line.years_left or line.maturity),
            **(
                line.prices if "bid" in line.prices else {"market_price": market_price(line.prices)}
            ),
        }
        for line in priced
    ]
    numbers, notes = [line.row + 1 for line in priced], list(book.notes)
    return Chain(rows, numbers, day, style, _market(priced, notes), unread, notes)


def _why_unread(line: Line) -> str:
    if not line.error:
        return "no price: it lacks a bid or an ask"
    return f"bad {line.error}" if line.error.field else f"unreadable: {line.error}"


def _one(values: Iterable[Hashable], plural: str, option: str) -> Any:
    distinct = sorted(set(values), key=str)
    if len(distinct) > 1:
        raise bad_file(
            f"The file has several {plural}: {listed(distinct)}. Pick one with {option}."
        )
    return next(iter(distinct), None)


def _market(lines: list[Line], notes: list[str]) -> dict[str, Any]:
    """Some vendors give each maturity its own spot or rate."""
    market = {}
    for name in ("spot", "rate", "dividend_yield"):
        if values := [line.model[name] for line in lines if name in line.model]:
            market[name] = median(values)
            if min(values) < max(values):
                span = f"runs from {min(values):g} to {max(values):g}"
                notes.append(f"The {name} {span}. Its median, {market[name]:g}, is used.")
    paid = next((line.model["dividends"] for line in lines if "dividends" in line.model), None)
    return market | ({"dividends": paid} if paid else {})
