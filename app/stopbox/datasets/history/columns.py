"""Find a price history's first row, its dates, and each asset's price."""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain

import numpy as np

from stopbox.datasets import names
from stopbox.datasets.heading import Row, fill_rightwards, rough
from stopbox.datasets.history import fields
from stopbox.datasets.history.prices import WITH_UNIT, Column, pick_prices
from stopbox.datasets.history.timestamps import is_stamp, run_backwards
from stopbox.datasets.options import ReadOptions
from stopbox.runtime.validation import require
from stopbox.tables.account import Account, bad_file, listed, quote
from stopbox.tables.cells import Cell, Grid, is_word, label, number, rough_number
from stopbox.tables.numbers import proven_mark
from stopbox.tables.options import DecimalMark

SEARCHED_ROWS = 60
"""Titles and headers end within these."""
HEADER_ROWS = 3
"""yfinance writes the field, the ticker, and the name of the dates."""
CLOCK = re.compile(r"\d{1,2}:\d\d(?::\d\d)?|\d{6}")
DATE_HEADING = re.compile(r".*[_ ]date|data|дата|日期|日付", re.IGNORECASE)
FEWEST_NAMES = 3
"""A row with fewer names, in under half of the columns, is no level of the header."""


@dataclass(frozen=True)
class HistoryColumns:
    """Columns count from 0."""

    body: list[Row]
    width: int
    header_row: int | None
    header: list[str]
    """Each column's name, with the rows of the header joined."""
    date: int | None
    clock: int | None
    """The time of day, where it has a column of its own."""
    ticker: int | None
    """What tells the assets apart, where they lie below one another."""
    prices: dict[int, str]
    """The asset of each column that is read."""
    tickers: list[str]
    """The only ones to read, if the user named any."""
    mark: DecimalMark | None
    """If the first rows show it. The other columns count where the prices leave it open."""


def find_history_columns(
    head: list[Row], grid: Grid, options: ReadOptions, account: Account
) -> HistoryColumns:
    """Give the columns their roles, judging by the first rows."""
    date, start = find_dates(head)
    if date is None:
        start = next((k for k, row in enumerate(head) if _has_price(row)), len(head))
    start = max(start, grid.named or bool(options.header))
    body = head[start:]
    if not body:
        raise bad_file("The file has no row of prices.")
    levels = [] if options.header is False else _header_rows(head[:start], body, date)
    if skipped := head[: start - len(levels)]:
        account.notes.append(f"The rows down to row {skipped[-1].number} were skipped as titles.")
    width = max(len(row.cells) for row in levels or body[:SEARCHED_ROWS])
    header = _join_levels(levels, width, date)
    cells = _by_column(body, width)

    free = [k for k in range(options.index_columns or 0, width) if k != date]
    ticker = next((k for k in free if _is_ticker(header[k], cells[k])), None)
    clock = next((k for k in free if _is_clock(header[k], cells[k])), None)
    free = [k for k in free if k not in (ticker, clock)]
    mark = options.decimal or proven_mark(_without_units(cells[k] for k in free))
    sample = _by_column(_sample(body, date, ticker), width)
    columns = {k: _column(header[k], sample[k], mark, k < (date or 0)) for k in free}
    wanted = _wanted(options.assets, header)
    prices, tickers = pick_prices(columns, wanted, ticker is not None, body[0].number)
    if ticker is not None and len(prices) > 1 and len(set(cells[ticker])) > 1:
        raise bad_file(
            f"Each {quote(header[ticker])} has {len(prices)} columns of numbers. Name the one that "
            "holds its price `Close`, or pass it in `assets`."
        )
    if left_out := [header[k] or k + 1 for k in free if k not in prices]:
        read = listed([header[k] or k + 1 for k in prices])
        account.notes.append(f"The prices are {read}. Left out: {listed(left_out)}.")
    header_row = levels[0].number if levels and not grid.named else None
    mark = options.decimal or proven_mark(cell for k in prices for cell in cells[k]) or mark
    return HistoryColumns(
        body, width, header_row, header, date, clock, ticker, prices, tickers, mark
    )


def _by_column(rows: list[Row], width: int) -> list[list[Cell]]:
    return [[row.cells[k] if k < len(row.cells) else "" for row in rows] for k in range(width)]


def _wanted(assets: str | None, header: list[str]) -> list[str]:
    """One heading may have commas of its own."""
    if assets is None:
        return []
    wanted = [assets] if assets in header else list(map(label, assets.split(",")))
    require(all(wanted), "assets", "should be names, separated by commas")
    require(len(set(wanted)) == len(wanted), "assets", "has a name twice")
    return wanted


def find_dates(head: list[Row]) -> tuple[int | None, int]:
    """The column with the most dates, and the position of its first one that has prices beside."""
    head = head[:SEARCHED_ROWS]
    best: tuple[int | None, list[int]] = None, []
    for column in range(max(len(row.cells) for row in head)):
        cells = [label(row.cells[column]) if column < len(row.cells) else "" for row in head]
        named = any(map(_names_dates, cells))
        found = [k for k, cell in enumerate(cells) if is_stamp(cell, named, first=column == 0)]
        if len(found) > len(best[1]):
            best = column, found
        if 2 * len(best[1]) >= len(head):
            break
    date, found = best
    if date is None or 2 * len(found) < sum(map(_has_price, head)):
        return None, 0
    # A title such as "As of, 2027-01-04" stands above the header, and a holiday below it.
    priced = next((k for k in found if _has_price(head[k], date)), found[0])
    while priced - 1 in found:
        priced -= 1
    return date, priced


def _names_dates(name: str) -> bool:
    name = fields.plain_name(name)
    return bool(names.TIME.fullmatch(name)) or bool(DATE_HEADING.fullmatch(name))


def _has_price(row: Row, date: int | None = None) -> bool:
    return any(rough_number(cell) is not None for k, cell in enumerate(row.cells) if k != date)


def _header_rows(above: list[Row], body: list[Row], date: int | None) -> list[Row]:
    """The rows right above the prices that name their columns."""
    width = max(len(row.cells) for row in body[:SEARCHED_ROWS])
    levels: list[Row] = []
    for row in reversed(above[-HEADER_ROWS:]):
        named = [level for level in levels if _names_columns(level, width)]
        if named and not _is_upper_level(row, named[0], date):
            break
        if levels and not named and len(row.cells) == 1:
            break
        corner = label(row.cells[0])
        if date == 0 and len(row.cells) == width - 1 and corner and not levels:
            lacks_corner = not (names.names_labels(corner) or "date" in corner.lower())
            row = Row(row.number, [""] * lacks_corner + row.cells)  # As R writes it.
        levels.insert(0, row)
    return levels if any(len(row.cells) > 1 or width == 1 for row in levels) else []


def _names_columns(row: Row, width: int) -> bool:
    """yfinance has a row that names the dates alone."""
    filled = sum(map(bool, map(label, row.cells)))
    return len(row.cells) > 1 and 2 * filled >= min(width, 2 * FEWEST_NAMES)


def _is_upper_level(row: Row, below: Row, date: int | None) -> bool:
    """Two rows make a header if one gives fields and the other tickers."""
    texts = [list(map(label, each.cells[date == 0 :])) for each in (row, below)]
    adjacent = row.number + 1 == below.number and any(texts[0])
    corner = "".join(map(label, row.cells[date or 0 :][:1]))
    tickers = names.VARIABLE.fullmatch(corner) or not corner
    return bool(adjacent and (fields.closes(texts[0]) or (tickers and fields.closes(texts[1]))))


def _join_levels(levels: list[Row], width: int, date: int | None) -> list[str]:
    """Each column's name, from all rows of the header."""
    header: list[list[str]] = [[] for _ in range(width)]
    upper = [row for row in levels if _names_columns(row, width)][:-1]
    for row in levels:
        texts = [fields.plain_name(label(cell)) for cell in row.cells]
        if row in upper:  # Over the dates stands the name of the level, such as `Ticker`.
            texts = ["" if k == date else text for k, text in enumerate(texts)]
            texts = fill_rightwards(texts + [""] * (width - len(texts)))
        for parts, text in zip(header, texts, strict=False):
            if text and not text.startswith("Unnamed: "):
                parts.append(text)
    return [" ".join(parts) for parts in header]


def _is_ticker(name: str, cells: Sequence[Cell]) -> bool:
    """By its name. `Stock` and `Index` may also stand over prices."""
    if not (names.VARIABLE.fullmatch(name) or name.lower() in ("name", "company", "tic")):
        return False
    return all(map(is_word, cells)) or name.lower().startswith(
        ("ticker", "symbol", "permno", "code")
    )


def _is_clock(name: str, cells: Sequence[Cell]) -> bool:
    return name.lower() == "time" and all(CLOCK.fullmatch(label(cell)) for cell in cells)


def _sample(body: list[Row], date: int | None, ticker: int | None) -> list[Row]:
    """The rows of the first asset, oldest first."""

    def text(row: Row, column: int) -> str:
        return label(row.cells[column]) if column < len(row.cells) else ""

    if ticker is not None:
        body = [row for row in body if text(row, ticker) == text(body[0], ticker)]
    falling = date is not None and run_backwards([text(row, date) for row in body])
    return body[::-1] if falling else body


def _column(name: str, cells: list[Cell], mark: DecimalMark | None, before_dates: bool) -> Column:
    values = rough(cells) if mark is None else np.array([number(c, mark) for c in cells], float)
    return Column(name, cells, values, before_dates)


def _without_units(columns: Iterable[list[Cell]]) -> Iterator[Cell]:
    for cell in chain.from_iterable(columns):
        parts = WITH_UNIT.fullmatch(cell.strip()) if isinstance(cell, str) else None
        yield parts[1] if parts else cell
