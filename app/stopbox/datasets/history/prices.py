"""Which columns of a history hold the prices: by the user's word, by name, or by their numbers."""

import re
from collections.abc import Sequence
from itertools import pairwise, permutations
from typing import NamedTuple

import numpy as np

from stopbox.datasets import label_detection, names
from stopbox.datasets.history import fields
from stopbox.datasets.orientation import BAR_ROWS
from stopbox.runtime.arrays import Floats
from stopbox.runtime.validation import Refusal, require
from stopbox.tables.account import bad_cell, bad_file, listed, quote
from stopbox.tables.cells import Cell, is_absent, is_word, label

WITH_UNIT = re.compile(r"(.*\d) ?(?:%|[KMBT]|Mio\.?|Mrd\.?|万|亿)")
"""A percentage, or a volume such as 14.7M."""
SOUND_BARS = 0.9
"""The share of rows in which low <= open, close <= high must hold. Vendors' data has errors."""
BAR_MOVES = 5
"""A bar is about two mean moves high. Assets that never cross lie further apart."""
LONE_ROWS = 40
"""One asset may stay between two others by chance, but not for so many rows."""
BAR_COLUMNS = 4
"""The open and the close stand within so many columns of the high and the low."""
CLEAR_CLOSE = 0.6
"""From a close to the next open, prices move by less than this share of the reverse."""
CLEAR_ROWS = 10
"""In fewer rows, assets at one price can pass all these tests by chance."""
VOLUME_MOVE = 0.1
"""In the log. Volumes move by more on most days, and prices do not."""
LARGE_VOLUME = 1e5
"""From here on, a volume need not be whole: it may be a turnover in money."""
BOTH_SIGNS = 0.2
"""A column of changes is negative in at least this share of its rows."""


class Column(NamedTuple):
    """One that is neither the date nor the ticker, with the first rows of one asset."""

    name: str
    cells: list[Cell]
    values: Floats
    """Oldest first, with NaN where there is no number."""
    before_dates: bool
    """Whether it stands to the left of the dates."""


def pick_prices(
    columns: dict[int, Column], wanted: Sequence[str], stacked: bool, first_row: int
) -> tuple[dict[int, str], list[str]]:
    """The asset of each column to read, and those of `wanted` that must be tickers."""
    by_name = {name: k for name in wanted if (k := _named(name, columns, stacked)) is not None}
    prices = {k: columns[k].name for k in by_name.values()}
    if wanted and (len(by_name) == len(wanted) or (stacked and by_name)):
        require(len(prices) == len(by_name), "assets", "names a column twice")
        return prices, [name for name in wanted if name not in by_name]
    found = _closes(columns) or _by_numbers(columns, first_row)
    if stacked or not wanted:
        return found, list(wanted)
    by_asset = {asset.casefold(): k for k, asset in found.items()}
    places = [by_name.get(name, by_asset.get(name.casefold())) for name in wanted]
    if None in places:
        known = [found.get(k) or column.name or k + 1 for k, column in columns.items()]
        missing = quote(wanted[places.index(None)])
        raise Refusal("assets", f"The file has no column {missing}. It has {listed(known)}.")
    require(len(set(places)) == len(places), "assets", "names a column twice")
    return {k: (prices | found)[k] for k in places if k is not None}, []


def _named(name: str, columns: dict[int, Column], stacked: bool) -> int | None:
    """By its heading. One without a heading goes by its number, counted from 1."""
    headings = {k: column.name or str(k + 1) for k, column in columns.items()}
    plain = fields.plain_name(label(name))
    same = [k for k, heading in headings.items() if heading == plain]
    if plain.isupper() and fields.BAR.fullmatch(plain):  # LOW and OPEN are tickers too.
        same = [] if stacked else same
    elif not same:
        same = [k for k, heading in headings.items() if heading.casefold() == plain.casefold()]
    require(len(same) < 2, "assets", f"{len(same)} columns are named {quote(name)}")
    return next(iter(same), None)


def _closes(columns: dict[int, Column]) -> dict[int, str]:
    """Each asset's adjusted close, or else its close."""
    places, found = list(columns), fields.closes([column.name for column in columns.values()])
    best = {close.asset: close.rank for close in sorted(found.values(), key=lambda c: -c.rank)}
    chosen = {places[k]: c.asset for k, c in found.items() if c.rank == best[c.asset]}
    order = list(dict.fromkeys(close.asset for close in found.values()))
    return dict(sorted(chosen.items(), key=lambda item: order.index(item[1])))


def _by_numbers(columns: dict[int, Column], first_row: int) -> dict[int, str]:
    """The closes of bars in any language. With no bars, each column of prices is an asset."""
    headed = any(column.name for column in columns.values())
    kept = {k: column for k, column in columns.items() if _may_hold_prices(column, headed)}
    if not kept:
        raise bad_file("The file has no column of prices. To read one, name it in `assets`.")
    kept = {k: column for k, column in kept.items() if not _is_too_wild(column.values)} or kept
    closes = [_close({k: kept[k].values for k in inside}) for inside in _bars(kept)]
    bar_names = {column.name.lower() for column in kept.values()}
    if None in closes or (not closes and {"high", "low"} <= bar_names):
        message = "the columns look like open, high and low, but none is named `Close`."
        advice = "Name it so, or pass the columns to read in `assets`."
        raise bad_cell(first_row, min(kept), f"{message} {advice}")
    if len(kept) > 1 and all(names.ONE_PATH.fullmatch(column.name) for column in kept.values()):
        raise bad_file("The header names paths, and not assets. Pass layout=transposed.")
    return {k: column.name for k, column in kept.items() if k in closes or not closes}


def _may_hold_prices(column: Column, headed: bool) -> bool:
    name, filled = column.name, [cell for cell in column.cells if not is_absent(cell)]
    if fields.NOT_A_PRICE.fullmatch(name):
        return False
    if not filled:  # An asset may start late.
        return bool(name) and not (names.REMARK.fullmatch(name) or fields.VOLUME.fullmatch(name))
    with_unit = sum(bool(WITH_UNIT.fullmatch(label(cell))) for cell in filled)
    if all(map(is_word, filled)) or 2 * with_unit >= len(filled):
        return False
    return not _numbers_the_rows(column, headed)


def _numbers_the_rows(column: Column, headed: bool) -> bool:
    """As a pandas index does, which has gaps and any order once rows are dropped or sorted."""
    name, values = column.name, column.values[np.isfinite(column.values)]
    if not label_detection.is_whole(values):
        return False
    if label_detection.counts(values) or label_detection.counts(values[::-1]):
        return True
    labelled = names.names_labels(name)
    if (headed and not name) or (labelled and not names.MAY_BE_TICKER.fullmatch(name)):
        return True
    long = len(values) > label_detection.LONGEST_COINCIDENCE
    ordered = label_detection.is_monotone(values) and (long or np.ptp(values) == len(values) - 1)
    return len(values) > 2 and ordered and (not name or labelled or column.before_dates)


def _is_too_wild(values: Floats) -> bool:
    """Whether the numbers are changes or volumes."""
    values = values[np.isfinite(values)]
    if len(values) <= label_detection.LONGEST_COINCIDENCE:
        return False
    if np.mean(values < 0) >= BOTH_SIGNS or not values.any():
        return True
    counted = label_detection.is_whole(values) or np.median(values) >= LARGE_VOLUME
    return bool(counted and np.median(np.abs(np.diff(np.log1p(np.abs(values))))) > VOLUME_MOVE)


def _bars(columns: dict[int, Column]) -> list[list[int]]:
    """For each high beside a low, the columns that lie between them."""
    places, found = list(columns), []
    for at, pair in enumerate(pairwise(places)):
        low, high = sorted((columns[k].values for k in pair), key=np.nansum)
        rows = np.isfinite(low + high) & (low != high)
        low, high = low[rows], high[rows]
        if len(low) < BAR_ROWS or np.median(high - low) > BAR_MOVES * np.abs(np.diff(low)).mean():
            continue
        near = places[max(at - BAR_COLUMNS, 0) : at] + places[at + 2 : at + 2 + BAR_COLUMNS]
        shares = {k: (columns[k].values[rows] - low) / (high - low) for k in near}
        inside = [
            k
            for k, share in shares.items()
            if np.mean((share >= 0) & (share <= 1) & (low < high)) >= SOUND_BARS
        ]
        found += [inside] * (len(inside) > 1 or (len(inside) == 1 and len(low) >= LONE_ROWS))
    return found


def _close(inside: dict[int, Floats]) -> int | None:
    """The column from which another, the open, starts out on the next day. None if unclear."""

    def move(pair: tuple[int, ...]) -> float:
        moves = np.abs(inside[pair[1]][1:] - inside[pair[0]][:-1])
        return float(np.median(moves[np.isfinite(moves)])) if np.isfinite(moves).any() else np.inf

    best = min(permutations(inside, 2), key=move, default=None)
    if best is None or len(inside[best[0]]) < CLEAR_ROWS:
        return None
    return best[0] if move(best) < CLEAR_CLOSE * move(best[::-1]) else None
