"""Read a file of positions, or a chain, into lines that are ready to be valued."""

import re
from dataclasses import dataclass

from stopbox.books.headings import FIELDS
from stopbox.books.layout import Layout, find_layout
from stopbox.books.lines import Line, read_lines
from stopbox.books.markets import fill_markets, fill_spots
from stopbox.books.notation import find_notation
from stopbox.books.options import BookOptions
from stopbox.books.scales import rescale_premiums, rescale_strikes
from stopbox.books.timing import date_lines
from stopbox.runtime.validation import require
from stopbox.tables.account import bad_file, clip, quote
from stopbox.tables.cells import label
from stopbox.tables.options import DecimalMark
from stopbox.tables.sources import Cells, read_cells

_TRADE = re.compile(
    r"^(?:(?:buy|sell)[ _])?to[ _](?:open|close)$|^(?:BTO|STO|STC)$|^you (?:bought|sold)",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class Book:
    """A file's lines, and how they were found."""

    lines: list[Line]
    file: Cells
    layout: Layout
    mark: DecimalMark
    notes: list[str]
    """Everything that was skipped or inferred."""
    of_trades: bool
    """Whether the rows are trades, whose quantities are not what is held."""


def read_book(body: bytes, options: BookOptions) -> Book:
    """Raises `Refusal` or `TooLarge` for the file. A row that cannot be read has an `error`."""
    reading, notes = options.reading, list[str]()
    file = read_cells(body, reading)
    layout = find_layout(file.rows, options.columns, reading.header and reading.header - 1)
    _check_terms(layout, options)
    notation = find_notation(file, layout, reading)
    lines = list(read_lines(layout, notation, options))
    if options.underlying:
        lines = [line for line in lines if line.underlying == options.underlying]
        require(lines, "--underlying", f"no row is on {quote(options.underlying)}")
    if options.currency:
        lines = [line for line in lines if line.currency in (options.currency, "")]
        own = any(line.currency for line in lines)
        require(own, "--currency", f"no row is in {quote(options.currency)}")
    if all(line.is_share for line in lines):
        raise bad_file("The file has a header, but no option below it.")
    fill_markets(lines, layout, options, notes)
    lines = date_lines(lines, layout, notation.dates, options, notes)
    fill_spots(lines, layout, options, notes)
    rescale_strikes(lines, layout.vendor, notes)
    rescale_premiums(lines, layout.vendor, options, notes)
    if notation.percent:
        notes.append(f"Read as percentages: {', '.join(sorted(notation.percent))}.")
    notes = [*_describe(file, layout, lines), *notes, *file.account.notes]
    of_trades = "quantity" not in options.columns and _lists_trades(layout)
    for line in lines if of_trades else ():
        line.quantity = None
        line.warnings.append("The row is a trade, and the position may have been closed since.")
    return Book(lines, file, layout, notation.mark, notes, of_trades)


def _lists_trades(layout: Layout) -> bool:
    texts = layout.cells(*layout.unread(), *layout.columns("direction"))
    return layout.has("quantity") and any(_TRADE.search(label(text)) for text in set(texts))


def missing_columns(*names: str) -> Exception:
    """The refusal of a book in which no row has these fields."""
    options = " and ".join(f"--{name}" for name in names)
    return bad_file(
        f"No column gives the {', or the '.join(names)}. Pass {options}, or name a "
        f"column that does with --column {names[0]}=HEADING."
    )


def _check_terms(layout: Layout, options: BookOptions) -> None:
    strikes = layout.cells(*layout.columns("strike"))
    typed = layout.sides[0].type or any(label(cell)[-1] in "CPcp" for cell in strikes)
    known = {*layout.sides[0].columns, *options.given, *["type"] * bool(typed)}
    if "symbol" not in known and (missing := [n for n in ("type", "maturity") if n not in known]):
        raise missing_columns(*missing)


def _describe(file: Cells, layout: Layout, lines: list[Line]) -> list[str]:
    def headings(columns: list[int]) -> str:
        return ", ".join(
            dict.fromkeys(filter(None, (clip(label(layout.headings[k])) for k in columns)))
        )

    days = sorted({str(line.quoted_at) for line in lines if line.quoted_at})
    when = f" on {len(days):,} days" if len(days) > 1 else "".join(f" on {day}" for day in days)
    source = f" in the layout of {layout.vendor.name}" * bool(layout.vendor.name)
    count = sum(not line.is_share for line in lines)
    notes = [
        f"Read as {file.account.facts['format']}{source}: {count:,} options{when}, "
        f"from {headings(layout.columns(*FIELDS))}."
    ]
    if others := headings(layout.unread()):
        notes.append(f"Not read: {others}. To use one, pass --column FIELD=HEADING.")
    return notes
