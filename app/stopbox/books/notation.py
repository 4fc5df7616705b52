"""How one file writes its numbers and dates."""

from typing import NamedTuple

from stopbox.books import cells
from stopbox.books.layout import Layout
from stopbox.books.options import Reading
from stopbox.tables.account import bad_file, quote
from stopbox.tables.cells import label, number
from stopbox.tables.options import DecimalMark
from stopbox.tables.sources import Cells

_NUMBERS = "strike", "spot", "market_price", "bid", "ask", *cells.SHARES
_UNCLEAR = {"volatility": (1, 5), "rate": (0, 1), "dividend_yield": (0, 1)}
"""A column whose largest number lies in this range could hold percentages or decimals."""


class Notation(NamedTuple):
    """What holds for all cells of a file."""

    mark: DecimalMark
    dates: cells.Dates
    percent: set[str]
    """The fields whose bare numbers are percentages."""


def find_notation(file: Cells, layout: Layout, reading: Reading) -> Notation:
    """What the user says, or else what the cells show. Raises `Refusal` if they leave it open."""
    mark = reading.decimal or _decimal_mark(file, layout)
    days = layout.cells(*layout.columns("maturity", "valuation_date", "last_trade"))
    dates = cells.Dates(days, reading.dates, layout.vendor.dates)
    return Notation(mark, dates, _percent_fields(layout, mark, reading.percent))


def _decimal_mark(file: Cells, layout: Layout) -> DecimalMark:
    numbers = list(map(cells.without_percent, layout.cells(*layout.columns(*_NUMBERS, "last"))))
    numbers += (
        cell
        for cell in layout.cells(*layout.columns("maturity"))
        if cells.is_years(cell, "point") or cells.is_years(cell, "comma")
    )
    if file.delimiter != "comma":  # Between commas, a quantity of "1,000" is a thousand.
        numbers += layout.cells(*layout.columns("quantity"))
    return file.decimal_mark(numbers)


def _percent_fields(layout: Layout, mark: DecimalMark, said: str | None) -> set[str]:
    """Those under a heading such as `Rate (%)`.

    Decimals stand under such headings too, so the numbers must bear it out, unless the user `said`.
    """
    heading = {n: layout.headings[k] for n in cells.SHARES for k in layout.columns(n)}
    headed = {name for name, text in heading.items() if "%" in label(text)}
    if said is not None:
        return (headed or set(heading)) if said == "yes" else set()
    found: dict[str, bool | None] = {}
    for name in sorted(headed):
        numbers = (number(cell, mark) for cell in layout.cells(*layout.columns(name)))
        if size := max((abs(value) for value in numbers if value), default=0):
            low, high = _UNCLEAR[name]
            found[name] = None if low < size <= high else size > high
    clear = set(found.values()) - {None}
    for name in found:
        if found[name] is None and len(clear) != 1:
            message = f"The numbers under {quote(heading[name])} could be percentages"
            raise bad_file(f"{message} or decimals. Pass --read percent=yes or --read percent=no.")
    return {name for name, own in found.items() if own or (own is None and True in clear)}
