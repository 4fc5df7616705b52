"""Finding a book's header, and which of its columns holds which field."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date

from stopbox.books.cells import Dates, osi_terms
from stopbox.runtime.validation import Refusal, require
from stopbox.tables.account import bad_file, quote
from stopbox.tables.cells import Cell, label, number

HEADINGS = {
    "symbol": "symbol contractsymbol optionsymbol osi osisymbol occsymbol contractname calls puts",
    "type": "type optiontype putcall callput cp pc right",
    "strike": "strike strikeprice",
    "maturity": "maturity maturitydate expiry expirydate expiration expirationdate expdate",
    "style": "style exercisestyle optionstyle exercise exercisetype",
    "periods": "periods",
    "spot": "spot spotprice underlyingprice stockprice",
    "volatility": "volatility sigma",
    "rate": "rate interestrate riskfreerate",
    "dividend_yield": "dividendyield divyield yield",
    "dividends": "dividends dividend",
    "market_price": "marketprice",
    "bid": "bid",
    "ask": "ask",
    "valuation_date": "valuationdate",
    "id": "id",
    "barrier": "barrier barrierlevel barriertype",
}
"""Without case, spaces or punctuation. Not `vol`, which on a chain is the volume, and not `iv`,
which is someone else's result."""
_FIELDS = {heading: name for name, headings in HEADINGS.items() for heading in headings.split()}
_PER_SIDE = ("symbol", "bid", "ask", "market_price", "volatility", "id")
TITLE_ROWS = 50
"""The header is looked for in so many rows."""
_LAST = re.compile(r"\bLast: ?([\d.,]+\d)")
_STAMP = re.compile(r"\b([A-Z][a-z]{2,8} \d{1,2}),? ?(\d{4})\b")


@dataclass(frozen=True)
class Side:
    """The columns of one option in each row. A chain has a side for calls and one for puts."""

    type: str | None
    columns: dict[str, int]


@dataclass(frozen=True)
class Layout:
    """`header` counts from 0."""

    header: int
    sides: list[Side]


def plain_heading(cell: Cell) -> str:
    """As HEADINGS has it."""
    return re.sub(r"[\W_]", "", label(cell).casefold())


def find_layout(rows: Sequence[Sequence[Cell]], chosen: Mapping[str, str]) -> Layout:
    """`chosen` gives the headings of some fields, where an empty one means none."""
    for name in chosen:
        require(name in HEADINGS, "--column", f"{quote(name)} is none of {', '.join(HEADINGS)}")
    fields = {heading: name for heading, name in _FIELDS.items() if name not in chosen}
    fields |= {plain_heading(heading): name for name, heading in chosen.items() if heading}
    for header, row in enumerate(rows[:TITLE_ROWS]):
        found = [(k, fields[key]) for k, key in enumerate(map(plain_heading, row)) if key in fields]
        # A column called symbol may hold the underlying's ticker.
        found = [(k, f) for k, f in found if f != "symbol" or _has_symbols(rows[header + 1 :], k)]
        if {"strike", "symbol"} & {name for _, name in found}:
            for name, heading in chosen.items():
                known = not heading or name in {name for _, name in found}
                require(known, "--column", f"no column {quote(heading)} holds the {name}")
            return Layout(header, _sides(row, found))
    if not any(label(cell) for row in rows for cell in row):
        raise bad_file("The file is empty.")
    raise bad_file(
        "No row names a column `strike`, or a column `symbol` of OSI symbols such as "
        "AAPL270618P00095000. If it has another heading, pass --column strike=HEADING."
    )


def _has_symbols(rows: Sequence[Sequence[Cell]], column: int) -> bool:
    return any(osi_terms(row[column]) for row in rows if column < len(row))


def _sides(header: Sequence[Cell], found: list[tuple[int, str]]) -> list[Side]:
    if any(name == "barrier" for _, name in found):
        message = "A book cannot describe a barrier: send a request in JSON"
        raise bad_file(f"{message}. To value the options without it, pass --column barrier=")
    strikes = [k for k, name in found if name == "strike"]
    middle = strikes[0] if len(strikes) == 1 else -1
    calls, puts = (
        [(k, name) for k, name in found if name not in _PER_SIDE or (k < middle) == left]
        for left in (True, False)
    )
    mirrored = {name for _, name in calls} & {name for _, name in puts} & set(_PER_SIDE)
    if mirrored - {"id"} and all(name != "type" for _, name in found):
        return [Side("call", _columns(header, calls)), Side("put", _columns(header, puts))]
    return [Side(None, _columns(header, found))]


def _columns(header: Sequence[Cell], found: list[tuple[int, str]]) -> dict[str, int]:
    columns: dict[str, int] = {}
    for k, name in found:
        if name in columns:
            both = f"{columns[name] + 1} ({quote(header[columns[name]])}) and {k + 1}"
            message = f"Columns {both} ({quote(header[k])}) could each be the {name}."
            raise Refusal("body", f"{message} Rename one, or pass --column {name}=HEADING.")
        columns[name] = k
    return columns


def title_market(titles: Sequence[Sequence[Cell]]) -> tuple[float | None, date | None]:
    """The spot and the date in the title lines of one of Cboe's chains."""
    lines = [" ".join(map(label, row)) for row in titles]
    text, spot = " ".join(lines), None
    if last := _LAST.search(text):
        spot = number(last[1], "point")
    elif named := [row for row in titles if len(row) > 1 and label(row[0]).endswith(")")]:
        spot = number(named[0][1], "point")  # The older form: AAPL (Apple Inc),327.06,+1.10
    stamp = _STAMP.search(text)
    days = Dates([]).readings(" ".join(stamp.groups())) if stamp else set()
    return spot, next(iter(days), None)
