"""From the cells of a row to the option or the shares that it holds."""

import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from datetime import date
from typing import Any, TypeVar

from stopbox.books import cells
from stopbox.books.columns import Row, Side
from stopbox.books.headings import plain_heading
from stopbox.books.layout import Layout
from stopbox.books.listings import (
    EUROPEAN_INDICES,
    US,
    Listing,
    is_adjusted,
    underlying_of,
    usual_style,
)
from stopbox.books.notation import Notation
from stopbox.books.options import BookOptions
from stopbox.books.symbols import Contract, contract
from stopbox.runtime.validation import Refusal, require
from stopbox.tables.account import bad_cell, quote
from stopbox.tables.cells import SAVE_IT, UNSAVED, Cell, label

T = TypeVar("T")

PRICES = "market_price", "bid", "ask", "last"
_TOTALS = "total", "totals", "subtotal", "grandtotal", "sum", "accounttotal", "positionstotal"
_STRIKE_AND_TYPE = re.compile(r"(.*\d) ?([CP])", re.IGNORECASE)
_TICKER = re.compile(r"[A-Z][A-Z0-9]{0,6}(?:[./ -][A-Z]{1,3})?|\d{1,6}(?:\.[A-Z]{1,2})?")
_SHARES = re.compile(r"stocks?|stk|shares?|equit(?:y|ies)|etfs?.*|.*funds?", re.IGNORECASE)
_CASH = re.compile(r"cash.*|.*money market.*|.*\*\*", re.IGNORECASE)
_FUTURES = re.compile(r".*futur.*|fop|fut", re.IGNORECASE)


@dataclass
class Line:
    """One option or holding of shares, and later its answer. `row` counts from 0."""

    row: int
    side: str | None = None
    """In a chain with calls beside puts."""
    id: str | int | None = None
    underlying: str = ""
    root: str = ""
    listing: Listing | None = None
    option: dict[str, Any] = field(default_factory=dict)
    """As in a request. It and `model` may be incomplete if there is an `error`."""
    model: dict[str, Any] = field(default_factory=dict)
    prices: dict[str, float] = field(default_factory=dict)
    """Those of `PRICES` that the row has, per unit of the underlying."""
    quoted_at: date | None = None
    """The day or the instant of its prices."""
    years_left: float | None = None
    """The time to maturity, where it is counted in hours and not in whole days."""
    quantity: float | None = None
    """Contracts or shares, and negative for a short."""
    multiplier: float = 1
    currency: str = ""
    error: Refusal | None = None
    warnings: list[str] = field(default_factory=list)
    answer: dict[str, Any] = field(default_factory=dict)

    @property
    def is_share(self) -> bool:
        """Whether it holds the underlying itself."""
        return self.option.get("type") == "share"

    @property
    def maturity(self) -> float | str | None:
        """Years, or a date or timestamp as a request writes it."""
        exercise = self.option.get("exercise", {})
        last: float | str | None = (exercise.get("times") or [exercise.get("maturity")])[-1]
        return last


def read_lines(layout: Layout, notation: Notation, options: BookOptions) -> Iterator[Line]:
    """A row that cannot be read has an `error`. A note, a total or cash is no line."""
    for k, row in layout.body.items():
        for side in layout.sides:
            reader = _RowReader(row, side, layout, notation, options)
            if not reader.holds_something():
                continue
            line = Line(k, side.type)
            try:
                reader.fill(line)
            except Refusal as refusal:
                line.error = refusal
            except cells.AmbiguousDate as error:
                advice = "Pass --read dates=dmy or --read dates=mdy."
                raise bad_cell(k + 1, reader.column, f"{error}. {advice}") from None
            yield line


class _RowReader:
    """Reads one side of one row."""

    def __init__(
        self, row: Row, side: Side, layout: Layout, notation: Notation, options: BookOptions
    ) -> None:
        self._row, self._side, self._layout = row, side, layout
        self._mark, self._dates, self._percent = notation
        self._given, self._underlying = options.given, options.underlying
        self._markets = options.markets
        self._cells: dict[str, Cell] = {
            name: row[k]
            for name, columns in side.columns.items()
            for k in reversed(columns)
            if k < len(row) and not cells.is_empty(row[k])
        }
        self._symbol = contract(self._cells["symbol"]) if "symbol" in self._cells else None
        self.column = 0
        """The one that was read last."""

    def _text(self, name: str) -> str:
        return label(self._cells.get(name, ""))

    def _read(self, name: str, reader: Callable[..., T], *arguments: object) -> T | None:
        if name not in self._cells:
            return None
        self.column = self._side.columns[name][0]
        require(self._cells[name] != UNSAVED, name, f"is {UNSAVED}. {SAVE_IT}")
        try:
            return reader(self._cells[name], *arguments)
        except ValueError as error:
            raise Refusal(name, str(error)) from None

    def _number(self, name: str) -> float | None:
        return self._read(name, cells.amount, self._mark)

    def holds_something(self) -> bool:
        has = self._cells.keys()
        if not has or self._text("detail").lower() == "lot":  # A summary row repeats its lots.
            return False
        if self._side.type and not {"symbol", "volatility", *PRICES} & has:
            return False
        if self._symbol or self._text("type").lower() in cells.TYPES:
            return True
        first = next(plain_heading(cell) for cell in self._row if not cells.is_empty(cell))
        is_cash = any(_CASH.fullmatch(self._text(name)) for name in ("symbol", "asset_class"))
        if first in _TOTALS or is_cash:
            return False
        if "quantity" in self._side.columns and "strike" not in has:
            return "quantity" in has or "maturity" in has
        terms = {"symbol", "type", "strike", "maturity"} & has
        return len(terms) > 1 or ("strike" if "strike" in self._side.columns else "symbol") in terms

    def fill(self, line: Line) -> None:
        width = len(self._layout.headings)
        self._identify(line)
        line.quoted_at = self._read("valuation_date", self._dates.moment)
        spilled = any(not cells.is_empty(cell) for cell in self._row[width:])
        require(not spilled, "row", f"has {len(self._row)} cells, and the header has {width}")
        self._position(line)
        kind = self._text("asset_class")
        require(not _FUTURES.fullmatch(kind), "type", f"{quote(kind)} cannot be valued")
        line.option = {"type": "share"} if self._is_share(line) else self._option(line)
        if not line.is_share:
            listed = line.listing and line.listing.multiplier
            own = self._number("multiplier") or self._given.get("multiplier")
            line.multiplier = own or listed or 1
            require(line.multiplier > 0, "multiplier", "must be positive")
            self._refuse_adjusted(line)
        line.model = self._model()
        line.prices = self._prices(line)

    def _identify(self, line: Line) -> None:
        line.id, line.currency = self._text("id") or None, self._text("currency").upper()
        root = self._symbol.root if self._symbol else self._text("root").partition(" ")[0]
        line.root = root.upper()
        line.underlying = underlying_of(
            self._read("underlying", label) or line.root or self._underlying
        )
        line.listing = self._symbol.listing if self._symbol else self._layout.vendor.listing
        if line.listing is None and line.underlying in EUROPEAN_INDICES:
            line.listing = US

    def _position(self, line: Line) -> None:
        line.quantity = self._number("quantity")
        sign = self._read("direction", cells.direction)
        if sign and line.quantity:
            require(sign < 0 or line.quantity > 0, "quantity", "is negative, but the row says long")
            line.quantity = sign * abs(line.quantity)

    def _is_share(self, line: Line) -> bool:
        kind = self._text("type")
        if self._symbol or kind.lower() in cells.TYPES or line.quantity is None:
            return False
        said = self._text("asset_class") or kind
        if not _SHARES.fullmatch(said) and (said or {"strike", "maturity"} & self._cells.keys()):
            return False
        ticker = self._text("symbol") or self._text("underlying")
        if ticker and not _TICKER.fullmatch(ticker.upper()):
            return False
        line.underlying = underlying_of(ticker or self._underlying)
        return bool(ticker or said)

    def _option(self, line: Line) -> dict[str, Any]:
        terms = self._terms(self._symbol)
        for name in terms:
            terms[name] = self._given.get(name) if terms[name] is None else terms[name]
            if terms[name] is None and "symbol" in self._cells and "strike" not in self._cells:
                text = self._read("symbol", quote)
                raise Refusal("symbol", f"{text} is no option's symbol, as AAPL270618P00095000 is")
            require(terms[name] is not None, name, "is empty")
        usual = usual_style(line.underlying, line.listing)
        style = self._read("style", cells.style) or self._given.get("style", usual)
        exercise = {"style": style, "maturity": terms.pop("maturity")}
        if periods := self._number("periods"):
            exercise["periods"] = periods
        if line.underlying == "VIX":
            line.warnings.append("An option on the VIX follows the future of its own maturity.")
        return terms | {"exercise": exercise}

    def _terms(self, symbol: Contract | None) -> dict[str, Any]:
        """Type, strike and maturity. Wherever the row says one twice, the two must agree."""
        letter = None
        if parts := _STRIKE_AND_TYPE.fullmatch(self._text("strike")):
            self._cells["strike"], letter = parts[1], cells.option_type(parts[2])
        kinds = {self._side.type, self._read("type", cells.option_type), letter} - {None}
        require(len(kinds) < 2, "type", "is both call and put")
        terms: dict[str, Any] = {"type": next(iter(kinds), None), "strike": self._number("strike")}
        if symbol and symbol.maturity in self._dates.readings(self._cells.get("maturity", "")):
            terms["maturity"] = None
        else:
            terms["maturity"] = self._read("maturity", self._dates.when, self._mark)
        spelled = (symbol.type, symbol.strike, str(symbol.maturity)) if symbol else ()
        for name, value in zip(terms, spelled, strict=False):
            own = terms[name]
            in_years = name == "maturity" and isinstance(own, float)
            agrees = own is None or in_years or (own[:10] if isinstance(own, str) else own) == value
            require(agrees, name, f"is {own}, but the symbol says {value}")
            terms[name] = value if own is None else own
        return terms

    def _refuse_adjusted(self, line: Line) -> None:
        flagged = self._text("adjusted") not in ("", "0")
        if flagged or (line.listing == US and is_adjusted(line.root)):
            raise Refusal(
                "symbol",
                f"{quote(line.root or line.underlying)} is an adjusted contract, which delivers "
                "something other than 100 shares. State its terms in a row without a symbol",
            )

    def _model(self) -> dict[str, Any]:
        own: dict[str, Any] = {
            name: self._read(name, cells.share, self._mark, name in self._percent)
            for name in cells.SHARES
        }
        own["spot"] = self._number("spot")
        if not own["spot"] and "spot" not in self._side.outranking:  # Vendors write 0 for none.
            bid, ask = self._number("spot_bid"), self._number("spot_ask")
            own["spot"] = (bid + ask) / 2 if bid and ask else None
        own["dividends"] = self._read("dividends", cells.dividends, self._mark, self._dates)
        return {name: value for name, value in own.items() if value is not None}

    def _prices(self, line: Line) -> dict[str, float]:
        """A chain shows an ask of 0 where it has no market. Some brokers sign a short's prices."""
        two_sided = {"bid", "ask"} <= self._side.columns.keys() and not line.is_share
        said = self._cells, self._given, self._markets.get(line.underlying, {})
        needless = two_sided or any("volatility" in fields for fields in said)
        names = PRICES[:-1] if needless and not line.is_share else PRICES
        prices = {name: value for name in names if (value := self._number(name)) is not None}
        if (line.quantity or 0) < 0 and all(value <= 0 for value in prices.values()):
            prices = {name: -value for name, value in prices.items()}
            if "bid" in prices and prices.get("ask"):
                prices["bid"], prices["ask"] = sorted((prices["bid"], prices["ask"]))
        if "market_price" in prices:
            return {"market_price": prices["market_price"]}
        if prices.get("ask") and "bid" in prices:
            bid, ask = prices["bid"], prices["ask"]
            require(0 <= bid <= ask, "bid", f"must lie between 0 and the ask, {ask:g}")
            return {"bid": bid, "ask": ask}
        return {"last": prices["last"]} if prices.get("last") else {}


def market_price(prices: Mapping[str, float]) -> float | None:
    """The one price of a line, or the middle of its bid and ask."""
    return sum(prices.values()) / len(prices) if prices else None
