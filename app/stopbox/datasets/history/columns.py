"""Find a price history's first row, its dates, and each asset's price."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from stopbox.datasets import label_detection, names
from stopbox.datasets.heading import Row, fill_rightwards, rough, rough_table
from stopbox.datasets.history import fields
from stopbox.datasets.history.timestamps import is_stamp
from stopbox.datasets.options import ReadOptions
from stopbox.datasets.orientation import holds_bars
from stopbox.tables.account import Account, bad_cell, bad_file, listed, quote
from stopbox.tables.cells import Cell, Grid, is_absent, is_word, label, rough_number

SEARCHED_ROWS = 60
"""Titles and headers end within these."""
HEADER_ROWS = 3
"""yfinance writes the field, the ticker, and the name of the dates."""
CLOCK = re.compile(r"\d{1,2}:\d\d(?::\d\d)?|\d{6}")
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
    cells = [[row.cells[k] if k < len(row.cells) else "" for row in body] for k in range(width)]

    free = [k for k in range(options.index_columns or 0, width) if k != date]
    ticker = next((k for k in free if _is_ticker(header[k], cells[k])), None)
    clock = next((k for k in free if _is_clock(header[k], cells[k])), None)
    free = [k for k in free if k not in (ticker, clock)]
    prices = _closes(header, free) or _all_prices(header, cells, free, body)
    if ticker is not None and len(prices) > 1 and len(set(cells[ticker])) > 1:
        raise bad_file(
            f"Each {quote(header[ticker])} has {len(prices)} columns of numbers. Name the one that "
            "holds its price `Close`."
        )
    if left_out := [header[k] or k + 1 for k in free if k not in prices]:
        read = listed([header[k] or k + 1 for k in prices])
        account.notes.append(f"The prices are {read}. Left out: {listed(left_out)}.")
    header_row = levels[0].number if levels and not grid.named else None
    return HistoryColumns(body, width, header_row, header, date, clock, ticker, prices)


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
    return bool(names.TIME.fullmatch(name)) or name.lower().endswith(("_date", " date"))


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


def _closes(header: list[str], free: list[int]) -> dict[int, str]:
    """Each asset's adjusted close, or else its close."""
    found = fields.closes([header[k] for k in free])
    best = {close.asset: close.rank for close in sorted(found.values(), key=lambda c: -c.rank)}
    chosen = {free[k]: c.asset for k, c in found.items() if c.rank == best[c.asset]}
    order = list(dict.fromkeys(close.asset for close in found.values()))
    return dict(sorted(chosen.items(), key=lambda item: order.index(item[1])))


def _all_prices(
    header: list[str], cells: list[list[Cell]], free: list[int], body: list[Row]
) -> dict[int, str]:
    """With no close among them, each column of numbers is an asset."""
    prices = {k: header[k] for k in free if _holds_prices(header[k], cells[k])}
    if not prices:
        raise bad_file("The file has no column of prices.")
    first, assets = min(prices), list(prices.values())
    bars = {name.lower() for name in assets if fields.BAR.fullmatch(name)}
    if {"high", "low"} <= bars or holds_bars(rough_table(body, first, len(header))):
        message = "the columns look like open, high and low, but none is named `Close`. Name it."
        raise bad_cell(body[0].number, first, message)
    if len(assets) > 1 and all(map(names.ONE_PATH.fullmatch, assets)):
        raise bad_file("The header names paths, and not assets. Pass layout=transposed.")
    return prices


def _holds_prices(name: str, cells: list[Cell]) -> bool:
    filled = [cell for cell in cells if not is_absent(cell)]
    if not filled:
        return bool(name) and not names.REMARK.fullmatch(name)  # An asset may start late.
    if fields.NOT_A_PRICE.fullmatch(name) or all(map(is_word, filled)):
        return False
    values = rough(filled)
    numbered = len(values) > 2 and np.all(np.abs(np.diff(values)) == 1)
    named = not name or names.names_labels(name)
    return not (label_detection.counts(values) or (named and numbered))
