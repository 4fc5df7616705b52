"""From the cells of a book to the items of a request."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeVar

from stopbox.books import cells
from stopbox.cli.quote_columns import Layout, Side, plain_heading
from stopbox.quotes.implied import HIGHEST
from stopbox.runtime.validation import Refusal, require
from stopbox.tables.account import bad_cell, bad_file, quote
from stopbox.tables.cells import Cell, label, number
from stopbox.tables.options import DecimalMark

T = TypeVar("T")

_SHARES = "volatility", "rate", "dividend_yield"
_NUMBERS = "strike", "spot", "market_price", "bid", "ask", *_SHARES
_UNCLEAR = {"volatility": (1, HIGHEST), "rate": (0, 1), "dividend_yield": (0, 1)}
"""A column whose largest number lies in this range could hold percentages or decimals."""
_TOTALS = "total", "totals", "subtotal", "grandtotal", "sum"


@dataclass
class Line:
    """One option of a book, and later its answer. `row` counts from 0."""

    row: int
    side: str | None
    item: dict[str, Any]
    answer: dict[str, Any] = field(default_factory=dict)


def column_cells(rows: Sequence[Sequence[Cell]], layout: Layout, *names: str) -> Iterator[Cell]:
    """The cells of these fields that hold something."""
    columns = {
        side.columns[name] for side in layout.sides for name in names if name in side.columns
    }
    for row in rows[layout.header + 1 :]:
        yield from (row[k] for k in columns if k < len(row) and not cells.is_empty(row[k]))


def number_cells(rows: Sequence[Sequence[Cell]], layout: Layout) -> Iterator[Cell]:
    """The cells that tell the decimal mark."""
    yield from map(cells.without_percent, column_cells(rows, layout, *_NUMBERS))
    times = column_cells(rows, layout, "maturity")
    yield from (
        cell for cell in times if cells.is_years(cell, "point") or cells.is_years(cell, "comma")
    )


def check_columns(layout: Layout, given: Mapping[str, Any]) -> None:
    """Refuse a book in which no row could have all that it needs."""
    for side in layout.sides:
        known = {*side.columns, *given, *["type"] * bool(side.type)}
        known |= {"type", "maturity"} if "symbol" in known else set()
        known |= {"volatility"} if "market_price" in known or {"bid", "ask"} <= known else set()
        if missing := [
            n for n in ("type", "maturity", "spot", "rate", "volatility") if n not in known
        ]:
            options = " and ".join(f"--{name}" for name in missing)
            raise bad_file(
                f"No column gives the {', or the '.join(missing)}. Pass {options}, or name a "
                f"column that does with --column {missing[0]}=HEADING."
            )


def percent_fields(
    rows: Sequence[Sequence[Cell]], layout: Layout, mark: DecimalMark, said: bool | None
) -> set[str]:
    """The fields whose bare numbers are percentages, as under a heading such as `Rate (%)`.

    Decimals stand under such headings too, so the numbers must bear it out, unless the user `said`.
    """
    header, columns = rows[layout.header], layout.sides[0].columns
    headed = {name for name in _SHARES if name in columns and "%" in label(header[columns[name]])}
    if said is not None:
        return (headed or set(_SHARES)) if said else set()
    found: dict[str, bool | None] = {}
    for name in sorted(headed):
        numbers = (number(cell, mark) for cell in column_cells(rows, layout, name))
        if size := max((abs(value) for value in numbers if value), default=0):
            low, high = _UNCLEAR[name]
            found[name] = None if low < size <= high else size > high
    clear = set(found.values()) - {None}
    for name in found:
        if found[name] is None and len(clear) != 1:
            message = f"The numbers under {quote(header[columns[name]])} could be percentages"
            raise bad_file(f"{message} or decimals. Pass --read percent=yes or --read percent=no.")
    return {name for name, own in found.items() if own or (own is None and True in clear)}


class BookReader:
    """`given` holds what the command's options say about fields that a row leaves empty."""

    def __init__(
        self, given: Mapping[str, Any], mark: DecimalMark, dates: cells.Dates, percent: set[str]
    ) -> None:
        self._given, self._mark, self._dates, self._percent = given, mark, dates, percent
        self._cells: dict[str, Cell] = {}

    def lines(self, rows: Sequence[Sequence[Cell]], layout: Layout) -> Iterator[Line]:
        """A row that cannot be read has its error as its answer. A note or a total is no line."""
        header = rows[layout.header]
        for k, row in enumerate(rows[layout.header + 1 :], layout.header + 1):
            for side in layout.sides:
                own = {name: row[at] for name, at in side.columns.items() if at < len(row)}
                self._cells = {name: cell for name, cell in own.items() if not cells.is_empty(cell)}
                if self._is_option(side, header) and not self._is_total(row):
                    yield self._line(k, side, len(row), len(header), row)

    def _is_option(self, side: Side, header: Sequence[Cell]) -> bool:
        name = "strike" if "strike" in side.columns else "symbol"
        if plain_heading(self._cells.get(name, "")) == plain_heading(header[side.columns[name]]):
            return False
        if side.type and not {"symbol", "bid", "ask", "market_price", "volatility"} & {
            *self._cells
        }:
            return False
        terms = {"symbol", "type", "strike", "maturity"} & {*self._cells}
        return len(terms) > 1 or name in terms or bool(self._symbol())

    def _is_total(self, row: Sequence[Cell]) -> bool:
        first = next(plain_heading(cell) for cell in row if not cells.is_empty(cell))
        typed = label(self._cells.get("type", "")).lower() in cells.TYPES
        return first in _TOTALS and not (typed or self._symbol())

    def _line(self, k: int, side: Side, length: int, width: int, row: Sequence[Cell]) -> Line:
        line = Line(k, side.type, {"id": label(self._cells["id"])} if "id" in self._cells else {})
        try:
            spilled = any(not cells.is_empty(cell) for cell in row[width:])
            require(not spilled, "row", f"has {length} cells, and the header has {width}")
            line.item["option"] = self._option(side)
            line.item["model"] = self._model()
            line.item |= self._market_price(line.item["model"])
        except Refusal as refusal:
            error = {"field": refusal.field, "message": refusal.message}
            line.answer = {key: line.item[key] for key in {"id"} & {*line.item}}
            line.answer |= {"error": error, "warnings": []}
        except cells.AmbiguousDate as error:
            advice = "Pass --read dates=dmy or --read dates=mdy."
            raise bad_cell(k + 1, side.columns.get("maturity", 0), f"{error}. {advice}") from None
        return line

    def _read(self, name: str, reader: Callable[..., T], *arguments: object) -> T | None:
        if name not in self._cells:
            return None
        try:
            return reader(self._cells[name], *arguments)
        except ValueError as error:
            raise Refusal(name, str(error)) from None

    def _symbol(self) -> tuple[Any, ...] | None:
        return cells.osi_terms(self._cells.get("symbol", ""))

    def _option(self, side: Side) -> dict[str, Any]:
        terms: dict[str, Any] = {
            "type": side.type or self._read("type", cells.option_type),
            "strike": self._read("strike", cells.amount, self._mark),
        }
        symbol = self._symbol()
        if symbol and symbol[2] in self._dates.readings(self._cells.get("maturity", "")):
            terms["maturity"] = None
        else:
            terms["maturity"] = self._read("maturity", self._dates.when, self._mark)
        for name, value in zip(
            terms, (*symbol[:2], str(symbol[2])) if symbol else (), strict=False
        ):
            own = terms[name]
            in_years = name == "maturity" and isinstance(own, float)
            agrees = own is None or in_years or (own[:10] if isinstance(own, str) else own) == value
            require(agrees, name, f"is {own}, but the symbol says {value}")
            terms[name] = value if own is None else own
        for name in terms:
            terms[name] = self._given.get(name) if terms[name] is None else terms[name]
            unread = "symbol" in self._cells and name not in side.columns
            message = "does not end like AAPL270618P00095000" if unread else "is empty"
            require(terms[name] is not None, "symbol" if unread else name, message)
        style = self._read("style", cells.style) or self._given.get("style", "american")
        exercise = {"style": style, "maturity": terms.pop("maturity")}
        if periods := self._read("periods", cells.amount, self._mark):
            exercise["periods"] = periods
        return terms | {"exercise": exercise}

    def _model(self) -> dict[str, Any]:
        own: dict[str, Any] = {
            name: self._read(name, cells.share, self._mark, name in self._percent)
            for name in _SHARES
        }
        own["spot"] = self._read("spot", cells.amount, self._mark)
        own["dividends"] = self._read("dividends", cells.dividends, self._mark, self._dates)
        return {name: value for name, value in own.items() if value is not None}

    def _market_price(self, model: Mapping[str, Any]) -> dict[str, float]:
        """Or else the middle of bid and ask. A chain shows an ask of 0 where it has no market."""
        price, bid, ask = (
            self._read(name, cells.amount, self._mark) for name in ("market_price", "bid", "ask")
        )
        if price is None and ask and bid is not None:
            require(0 <= bid <= ask, "bid", f"must lie between 0 and the ask, {ask:g}")
            price = (bid + ask) / 2
        if price is not None:
            return {"market_price": price}
        message = "is needed, as the row has no market price, nor a bid and an ask"
        require("volatility" in model or "volatility" in self._given, "volatility", message)
        return {}
