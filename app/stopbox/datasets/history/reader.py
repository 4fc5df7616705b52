"""Read a price history: one row for each date on which every asset has a price, oldest first."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from itertools import chain, compress, islice, product

import numpy as np

from stopbox.datasets.dataset import Dataset, DatasetInfo, ReadAs
from stopbox.datasets.heading import Row
from stopbox.datasets.history.columns import HistoryColumns, find_history_columns
from stopbox.datasets.history.summary import TRADING_DAYS, summarise
from stopbox.datasets.history.timestamps import DAY, read_stamps
from stopbox.datasets.options import ReadOptions
from stopbox.datasets.table import read_head
from stopbox.runtime.arrays import Floats, Ints
from stopbox.runtime.validation import Refusal, require
from stopbox.tables import limits
from stopbox.tables.account import Account, bad_cell, bad_file, clip, listed, quote, refuse_options
from stopbox.tables.cells import Cell, Grid, is_absent, is_blank, label, trimmed
from stopbox.tables.numbers import Numbers

FEWEST_ROWS = 3
"""Two returns, the fewest that have a volatility."""
DOTTED_DATE = re.compile(r"\d\d?\.\d\d?\.\d\d")
NASDAQ_CLOSE = "close/last"
"""Only Nasdaq has this name, and its dates have the month first."""


@dataclass
class _Quotes:
    """Every price in the file, with its place there, its date's code and its asset's code."""

    cells: list[Cell] = field(default_factory=list)
    places: list[tuple[int, int, int, int]] = field(default_factory=list)
    dates: dict[str, int] = field(default_factory=dict)
    date_rows: list[int] = field(default_factory=list)
    assets: dict[tuple[str, int], int] = field(default_factory=dict)
    """By ticker and column."""
    unpriced_rows: int = 0

    def blame(self, position: int, message: str) -> Refusal:
        return bad_cell(*self.places[position][:2], message)


def read_history(grid: Grid, options: ReadOptions, account: Account) -> Dataset:
    """The history as one path. Raises `Refusal` or `TooLarge`."""
    message = "does not apply to a price history, whose newest row is today; leave it out"
    require(not options.first_is_today, "first_is_today", message)
    head, next_row = read_head(grid, options.skip_rows or 0, account)
    columns = find_history_columns(head, grid, options, account)
    if columns.date is None and options.sort_dates is not False:
        raise bad_file(
            "A price history needs a column of dates, and none was found. Add one, or pass "
            "sort_dates=false if the rows are trading days, oldest first."
        )
    if columns.date is None:
        refuse_options(options, "a history without dates", "start", "end")
    rest = (Row(number, trimmed(cells)) for number, cells in enumerate(grid.rows, next_row))
    quotes = _collect(chain(columns.body, rest), columns)
    times, slots = _times(quotes, columns, options, account)
    _keep_dates(quotes, times[slots], options, account)
    # Where dates have points, 126.773 may be in thousands even between commas, which earns a note.
    dotted = any(map(DOTTED_DATE.match, islice(quotes.dates, 1)))
    delimiter = None if dotted and grid.delimiter == "comma" else grid.delimiter
    numbers = Numbers(columns.mark, delimiter, account)
    values = numbers.read(quotes.cells, quotes.blame)
    if len(values) and values.min() <= 0:
        bad = int(np.argmax(values <= 0))
        message = "is not positive. A history holds prices, and not returns or rates."
        advice = "To leave it out, pass `assets`, `start` or `end`."
        raise quotes.blame(bad, f"{quote(quotes.cells[bad])} {message} {advice}")

    assets = [_asset_name(columns, *key) for key in quotes.assets]
    prices, times = _shared_rows(_pivot(quotes, values, slots), times, assets, quotes, account)
    account.facts.update(
        layout="history",
        decimal=numbers.mark,
        header_row=columns.header_row,
        index_columns=[k + 1 for k in range(columns.width) if k not in columns.prices],
        asset_names=assets,
    )
    return _dataset(prices, None if columns.date is None else times, assets, account)


def _collect(rows: Iterable[Row], columns: HistoryColumns) -> _Quotes:
    quotes, wanted, seen = _Quotes(), {t.casefold(): t for t in columns.tickers}, dict[str, None]()
    for ticker, column in product(columns.tickers, columns.prices):
        quotes.assets[ticker, column] = len(quotes.assets)
    for number, cells in rows:
        if len(cells) > columns.width:
            message = f"lies outside the table, which has {columns.width} columns."
            raise bad_cell(number, len(cells) - 1, f"{quote(cells[-1])} {message}")
        if not cells:
            continue
        cells = cells + [""] * (columns.width - len(cells))
        ticker = "" if columns.ticker is None else label(cells[columns.ticker])
        if wanted:
            seen[ticker] = None
            if not (ticker := wanted.get(ticker.casefold(), "")):
                continue
        priced = [k for k in columns.prices if not is_absent(cells[k])]
        quotes.unpriced_rows += not priced
        if columns.ticker is None or priced:
            for column in columns.prices:
                quotes.assets.setdefault((ticker, column), len(quotes.assets))
        if priced:
            date = quotes.dates.setdefault(_date(cells, number, columns), len(quotes.dates))
            quotes.date_rows += [number] * (date == len(quotes.date_rows))
            quotes.cells += [cells[k] for k in priced]
            quotes.places += [(number, k, date, quotes.assets[ticker, k]) for k in priced]
            limits.check_history(max(len(quotes.dates) * len(quotes.assets), len(quotes.cells)))
    for absent in wanted.keys() - map(str.casefold, seen):
        message = f"The file has no column or ticker {quote(wanted[absent])}"
        raise Refusal("assets", f"{message}. Its tickers are {listed(list(seen))}.")
    return quotes


def _keep_dates(quotes: _Quotes, times: Floats, options: ReadOptions, account: Account) -> None:
    """Drop, unread, the prices before `start` and after `end`. `times` go by the dates' codes."""
    if not (options.start or options.end) or not len(times):
        return
    days = times.astype(np.int64).astype("M8[s]").astype("M8[D]")
    inside = (days >= (options.start or days.min())) & (days <= (options.end or days.max()))
    message = f"leaves no date. The file runs from {days.min()} to {days.max()}"
    require(inside.any(), "start" if options.start else "end", message)
    kept = inside[[place[2] for place in quotes.places]]
    quotes.cells = list(compress(quotes.cells, kept))
    quotes.places = list(compress(quotes.places, kept))
    account.notes.append(f"Dates outside `start` and `end` were skipped: {np.sum(~inside):,}.")


def _date(cells: list[Cell], number: int, columns: HistoryColumns) -> str:
    if columns.date is None:
        return str(number)
    if is_blank(cells[columns.date]):
        raise bad_cell(number, columns.date, "the date is missing.")
    day = label(cells[columns.date])
    clock = "" if columns.clock is None else label(cells[columns.clock])
    return f"{day} {clock}" if clock.strip("0:") else day


def _asset_name(columns: HistoryColumns, ticker: str, column: int) -> str:
    name = columns.prices[column] or columns.header[column] or f"column {column + 1}"
    return clip(ticker if ticker and len(columns.prices) == 1 else name)


def _times(
    quotes: _Quotes, columns: HistoryColumns, options: ReadOptions, account: Account
) -> tuple[Floats, Ints]:
    """The distinct times, oldest first, and the place of each date's code among them."""
    if (date := columns.date) is None or not quotes.dates:
        account.notes.append(f"The rows were read as trading days, {TRADING_DAYS} to a year.")
        return np.arange(len(quotes.dates), dtype=np.float64), np.arange(len(quotes.dates))
    times = read_stamps(
        list(quotes.dates),
        any(name.lower() == NASDAQ_CLOSE for name in columns.header),
        lambda code, message: bad_cell(quotes.date_rows[code], date, message),
    )
    if np.any(np.diff(times) < 0):
        message = "cannot keep the file's order, since a history is read oldest first; leave it out"
        require(options.sort_dates is not False, "sort_dates", message)
        account.notes.append("The dates were put in ascending order.")
    distinct, slots = np.unique(times, return_inverse=True)
    return distinct, slots


def _pivot(quotes: _Quotes, values: Floats, slots: Ints) -> Floats:
    """`prices[date, asset]`, with NaN where there is none. A row may be repeated as it is."""
    _, _, dates, assets = np.array(quotes.places, np.int64).reshape(-1, 4).T
    prices = np.full((slots.max(initial=-1) + 1, len(quotes.assets)), np.nan)
    prices[slots[dates], assets] = values
    if (differs := prices[slots[dates], assets] != values).any():
        first = int(differs.argmax())
        raise quotes.blame(
            first,
            f"the date {quote(list(quotes.dates)[dates[first]])} comes again with another price. "
            "Several assets need a column each, or a column named `Ticker`.",
        )
    return prices


def _shared_rows(
    prices: Floats, times: Floats, assets: list[str], quotes: _Quotes, account: Account
) -> tuple[Floats, Floats]:
    """Only the dates on which every asset has a price, so that their returns stay together."""
    read = ~np.isnan(prices).all(axis=1)
    prices, times = prices[read], times[read]
    missing = np.isnan(prices)
    shared = ~missing.any(axis=1)
    if quotes.unpriced_rows:
        account.notes.append(f"Rows with no price were skipped: {quotes.unpriced_rows:,}.")
    cause = ""
    if not shared.all():
        worst = int(missing.sum(axis=0).argmax())
        cause = f" {quote(assets[worst])} has none on {missing[:, worst].sum():,} of them."
        account.notes.append(
            f"Dates with a price for only some assets were skipped: {np.sum(~shared):,}.{cause}"
        )
    if shared.sum() < FEWEST_ROWS:
        raise bad_file(
            f"A price history needs {FEWEST_ROWS} dates with a price for every asset, and the file "
            f"has {shared.sum()} among its {len(prices):,} dates.{cause}"
            + " Pass the ones to read in `assets`."
            * bool(cause)
        )
    return prices[shared], times[shared]


def _dataset(prices: Floats, times: Floats | None, assets: list[str], account: Account) -> Dataset:
    dates, rows = None, [f"day {k + 1:,}" for k in range(len(prices))]
    if times is not None:
        dates = times.astype(np.int64).astype("datetime64[s]")
        rows = np.datetime_as_string(dates, "s" if np.any(times % DAY) else "D").tolist()
        account.facts.update(first_date=rows[0], last_date=rows[-1])
    info = DatasetInfo(
        paths=1,
        periods=len(prices),
        assets=len(assets),
        has_today=False,
        read_as=ReadAs(**account.facts, notes=account.notes),
        history=summarise(prices, times, rows, assets),
    )
    return Dataset(np.ascontiguousarray(prices[None]), None, info, dates)
