"""Arrange a table with a row for each date of each path as `[path, date, asset]`."""

from dataclasses import replace

import numpy as np

from stopbox.datasets import names, orientation
from stopbox.datasets.dates import date_order, is_sequence, record_dates
from stopbox.datasets.heading import rough
from stopbox.datasets.lookalikes import (
    NAMED_BREAK,
    refuse_bars,
    refuse_statistics,
    refuse_unnamed_bars,
)
from stopbox.datasets.options import ReadOptions
from stopbox.datasets.table import HEAD_ROWS, Table
from stopbox.runtime.arrays import Floats, Ints
from stopbox.runtime.validation import Refusal
from stopbox.tables.account import Account, bad_cell, clip, quote
from stopbox.tables.cells import ABSENT
from stopbox.tables.dates import is_date


class _Key:
    """A column that names paths or dates: its distinct labels, and each row's code among them."""

    def __init__(self, table: Table, column: int | None) -> None:
        assert column is not None
        self.column, self.rows = column, table.rows
        self.name = table.heading.names[column] if table.heading.names else ""
        self.texts, self.codes = table.labels[column].texts(), table.labels[column].codes()
        for code, text in enumerate(self.texts):
            if ABSENT.fullmatch(text):
                raise self.blame(
                    code, "the label is missing. Every row needs its path and its date."
                )

    def blame(self, code: int, message: str) -> Refusal:
        """The refusal of the first cell with this label."""
        return bad_cell(int(self.rows[np.argmax(self.codes == code)]), self.column, message)

    def ranks(self) -> Ints:
        """Each row's place among the labels: by their numbers, or else as they first come."""
        numbers = rough(self.texts)
        if not np.isfinite(numbers).all():
            return self.codes
        return np.argsort(np.argsort(numbers, kind="stable"))[self.codes]

    def drop_first_row(self) -> None:
        """Leave out the first row, which has a label of its own."""
        self.rows, self.texts, self.codes = self.rows[1:], self.texts[1:], self.codes[1:] - 1


def arrange_long(table: Table, options: ReadOptions, account: Account) -> Floats:
    """The table's paths, with the dates in order and the assets in the order of their columns."""
    path, date = _Key(table, table.columns.path), _Key(table, table.columns.time)
    if options.layout is None and len(date.texts) in (1, len(date.codes)):
        raise date.blame(
            0,
            "the header suggests a long table, but its paths do not share several dates. Pass "
            "layout=wide if each row is a whole path, or else layout=long.",
        )
    assets = table.across()
    if assets and not names.PATH.fullmatch(path.name) and not names.INDEX.fullmatch(path.name):
        refuse_bars(assets.labels)
    if not names.PATH.fullmatch(path.name):
        refuse_unnamed_bars(table.prices)
    today = _shared_today(table, path, date, options, account)
    if today is not None:
        table = replace(table, prices=table.prices[1:], rows=table.rows[1:])
    _check_complete(table, path, date)
    if not _is_named(path, date) and _are_swapped(table, path, date):
        path, date = date, path
    account.notes.append(
        f"Column {path.column + 1} names the path and column {date.column + 1} the date."
    )
    order = _date_order(date, options, account)
    cube = np.empty((len(path.texts), len(date.texts), table.prices.shape[1]))
    cube[path.ranks(), date.codes if order is None else np.argsort(order)[date.codes]] = (
        table.prices
    )
    if not names.PATH.fullmatch(path.name) and not is_sequence(path.texts):
        stocks = orientation.first_break(cube[:, :, 0].T, NAMED_BREAK) is not None
        if stocks or (names.VARIABLE.fullmatch(path.name) and is_date(date.texts[0])):
            raise path.blame(
                0,
                f"{quote(path.texts[0])} looks like an asset or a variable, and not a path. "
                "For a price history, pass layout=history. For paths, name this column `path`.",
            )
    if assets:
        if len(assets.labels) > 1:
            # The last column may be what stopping pays, for an option of the type `rewards`.
            rewards = assets.labels[-1].lower() == "payoff"
            refuse_statistics(assets._replace(labels=assets.labels[: -1 if rewards else None]))
            _note_fixed_assets(cube, assets.labels, account)
        account.facts["asset_names"] = list(map(clip, assets.labels))
    if today is not None and options.first_is_today:
        return np.concatenate([np.broadcast_to(today, (len(cube), 1, len(today))), cube], axis=1)
    return cube


def _shared_today(
    table: Table, path: _Key, date: _Key, options: ReadOptions, account: Account
) -> Floats | None:
    """Risk engines write today once, as a first row whose path and date never come again."""
    alone = not (path.codes[1:] == 0).any() and not (date.codes[1:] == 0).any()
    if not (alone and path.texts[0] == "0" and len(path.texts) > 2):
        return None
    path.drop_first_row()
    date.drop_first_row()
    fate = "today's prices" if options.first_is_today else "today, and left out"
    hint = "" if options.first_is_today else " To keep it, pass first_is_today=true."
    account.notes.append(f"Row {table.rows[0]} belongs to no path. It was read as {fate}.{hint}")
    today: Floats = table.prices[0]
    return today


def _is_named(path: _Key, date: _Key) -> bool:
    return bool(names.PATH.fullmatch(path.name) or names.TIME.fullmatch(date.name))


def _are_swapped(table: Table, path: _Key, date: _Key) -> bool:
    """Without names, the labels or the prices tell which of the two columns is the date."""
    if all(map(names.ONE_PATH.fullmatch, date.texts)):
        return True
    first_asset = np.empty((len(path.texts), len(date.texts)))
    first_asset[path.ranks(), date.ranks()] = table.prices[:, 0]
    return len(first_asset) > 2 and orientation.runs_down(first_asset)


def _date_order(date: _Key, options: ReadOptions, account: Account) -> list[int] | None:
    named = not date.name or names.TIME.fullmatch(date.name)
    if not (names.TIME.fullmatch(date.name) or is_sequence(date.texts)):
        raise date.blame(
            0,
            f"{quote(date.texts[0])} in the column {quote(date.name or date.column + 1)} is not a "
            "date or a period. A long table has a row for each date of each path, and a column for "
            "each asset or variable.",
        )
    # Falling numbers under another name may be the time left to maturity.
    countdown = not named and np.all(np.diff(rough(date.texts)) < 0)
    order = date_order(date.texts, options.sort_dates, date.blame, account, may_sort=not countdown)
    record_dates(date.texts, order, options.first_is_today, account)
    return order


def _note_fixed_assets(cube: Floats, assets: list[str], account: Account) -> None:
    for k, name in enumerate(assets):
        if len(cube) > 1 and np.all(cube[:HEAD_ROWS, :, k] == cube[0, :, k]):
            account.notes.append(f"The asset {quote(name)} is the same on the first paths.")
            return


def _check_complete(table: Table, path: _Key, date: _Key) -> None:
    """Every path must have every date, once."""
    dates = len(date.texts)
    slot = path.codes * dates + date.codes
    if len(path.texts) * dates == len(slot):
        taken = np.zeros(len(slot), np.bool_)
        taken[slot] = True
        if taken.all():
            return
    order = np.argsort(slot, kind="stable")
    twice = np.flatnonzero(np.diff(slot[order]) == 0)
    if len(twice):
        earlier, later = order[twice[0]], order[twice[0] + 1]
        raise bad_cell(
            int(table.rows[later]),
            date.column,
            f"path {quote(path.texts[path.codes[later]])} already has the date "
            f"{quote(date.texts[date.codes[later]])}, in row {table.rows[earlier]}. "
            "Give each asset or variable a column of its own.",
        )
    short = int(np.argmax(np.bincount(path.codes) < dates))
    absent = int(np.setdiff1d(np.arange(dates), date.codes[path.codes == short])[0])
    raise path.blame(
        short,
        f"path {quote(path.texts[short])} has no row for the date {quote(date.texts[absent])}, "
        f"which row {table.rows[np.argmax(date.codes == absent)]} gives for another path.",
    )
