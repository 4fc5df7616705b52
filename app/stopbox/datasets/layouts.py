"""Arrange a table as `[path, date, asset]`, once nothing speaks against its layout."""

import re
from itertools import pairwise

import numpy as np

from stopbox.datasets import label_detection, lookalikes, names, orientation
from stopbox.datasets.dates import date_order, is_sequence, is_time, record_dates
from stopbox.datasets.heading import JUDGED_COLUMNS, rough
from stopbox.datasets.history.fields import names_bars
from stopbox.datasets.long_table import arrange_long
from stopbox.datasets.lookalikes import Axis
from stopbox.datasets.options import ReadOptions
from stopbox.datasets.table import HEAD_ROWS, Table
from stopbox.runtime.arrays import Floats
from stopbox.runtime.validation import Refusal
from stopbox.tables.account import (
    Account,
    bad_cell,
    bad_file,
    quote,
    second_header,
    several_tables,
)
from stopbox.tables.dates import is_date

DIGIT = re.compile(r"\d")
ODD_SHARE = 0.25
"""Labels without a number are the odd ones out if they are no more than this share."""
MOST_STACKED = 20
"""More empty rows than this space the rows out, and do not separate tables."""


def arrange(table: Table, options: ReadOptions, account: Account) -> Floats:
    """The table's paths, with the dates in order."""
    layout = account.facts["layout"] = table.columns.layout
    if layout == "long":
        return arrange_long(table, options, account)
    across, down = table.across(), table.down()
    if across:
        lookalikes.refuse_bars(across.labels[:HEAD_ROWS], dated=down is not None)
    if down and names_bars(down.labels[:HEAD_ROWS]):
        raise bad_file("The file is a price history on its side. Give each date a row of its own.")
    for axis in filter(None, (across, down)):
        lookalikes.refuse_statistics(axis, beside_paths=True)
        _note_odd_labels(axis.labels, account)
    dated = bool(across and is_time(across.labels[-1]))
    if not dated and table.prices.shape[1] <= orientation.WIDEST_BARS:
        lookalikes.refuse_unnamed_bars(table.prices)
    _refuse_several_rows_a_path(table, dated, options)
    if table.columns.doubt:
        raise table.columns.doubt
    _refuse_more_headers(table, down, options)
    if layout == "wide":
        _check_rows_are_paths(table, across, down, options, account)
    else:
        _check_columns_are_paths(table, down, account)

    paths, dates = (table.prices, across) if layout == "wide" else (table.prices.T, down)
    if dates is None:
        if options.sort_dates:
            raise Refusal("sort_dates", "The dates have no labels to be sorted by.")
        return paths[:, :, None]
    order = date_order(dates.labels, options.sort_dates, dates.blame, account)
    record_dates(dates.labels, order, options.first_is_today, account)
    return (paths if order is None else paths[:, order])[:, :, None]


def _note_odd_labels(labels: list[str], account: Account) -> None:
    odd = [text for text in labels if not (DIGIT.search(text) or names.TODAY.fullmatch(text))]
    if odd and len(odd) <= ODD_SHARE * len(labels):
        account.notes.append(
            f"The label {quote(odd[0])} is unlike the others, but its numbers were read as prices."
        )


def _refuse_several_rows_a_path(table: Table, dated: bool, options: ReadOptions) -> None:
    """A long table under unknown names, or a row for each scenario and variable."""
    header = table.heading.names or [""] * table.heading.width
    codes = {column: found.codes() for column, found in table.labels.items()}
    keys = lookalikes.find_keys(codes, table.prices, table.columns.prices)
    variables = [
        k
        for k, found in table.labels.items()
        if names.VARIABLE.fullmatch(header[k]) and 1 < len(found.texts()) < len(table.rows)
    ]
    values = [k for k in table.columns.prices if k not in keys]
    numbered = len(values) > 2 and bool(table.heading.names) and header[values[0]].isdecimal()
    if dated or numbered or table.columns.layout == "transposed":
        variables += [k for k in keys if not _groups_paths(table, k, header[k])]
        if variables and table.columns.layout == "wide":
            column = variables[-1]
            raise bad_cell(
                int(table.rows[0]),
                column,
                f"each path has several rows, one for each {quote(header[column] or 'variable')}. "
                "Keep the rows of one variable, or write a long table with a column for each.",
            )
        if dated or numbered:
            return
    if keys and (options.layout != "wide" or variables):
        first, *others = (str(k + 1) for k in keys)
        fix = "Pass layout=long." if len(keys) == 2 else "Give each asset a column of its own."
        texts = [table.labels[k].texts() for k in keys if k in table.labels]
        if any(is_date(each[0]) for each in texts) and not all(map(is_sequence, texts)):
            fix = "Pass layout=history for a price history of assets, or layout=long for paths."
        raise bad_cell(
            int(table.rows[0]),
            keys[0],
            f"columns {first} and {' and '.join(others)} run through their combinations, as the "
            f"path and the date of a long table do. {fix}",
        )


def _groups_paths(table: Table, column: int, name: str) -> bool:
    """Whether the column numbers paths or batches of them, and so names no variable."""
    if name:
        groups = names.PATH, names.BATCH, names.TIME, names.INDEX
        return any(group.fullmatch(name) for group in groups)
    return column in table.labels and bool(np.isfinite(rough(table.labels[column].texts())).all())


def _refuse_more_headers(table: Table, down: Axis | None, options: ReadOptions) -> None:
    """A row of times would pass for a path: below the header, or atop a second table."""
    header, columns, prices = table.heading.names, table.columns.prices, table.prices
    others = prices[1:HEAD_ROWS, :JUDGED_COLUMNS]

    def is_header(row: int) -> bool:
        return len(columns) > 2 and label_detection.classify(prices[row], others) == "labels"

    top, wide = int(table.rows[0]), table.columns.layout == "wide"
    named_time = wide and down is not None and names.TIME.fullmatch(down.labels[0])
    if header and (is_header(0) or (named_time and options.header is None)):
        raise second_header(top, columns[0], may_be_prices=not is_header(0))
    if header and len(columns) > 1 and np.isfinite(rough([header[columns[0]]])).all():
        same = np.all(prices == rough([header[k] for k in columns]), axis=1)
        if same.any() and not label_detection.is_whole(prices):
            message = "this row repeats the header, so the file holds several tables. Send one."
            raise bad_cell(int(table.rows[same.argmax()]), columns[0], message)
    starts = (np.flatnonzero(np.diff(table.rows) > 1) + 1).tolist()
    if len(starts) <= MOST_STACKED:
        tables = np.split(prices[:, :JUDGED_COLUMNS], starts)
        for start, (above, below) in zip(starts, pairwise(tables), strict=True):
            low, high = sorted((above, below), key=np.max)
            apart = min(len(above), len(below)) > 2 and low.max() < high.min()
            if apart or (is_header(start) and not is_header(0)):
                raise several_tables(int(table.rows[start]), columns[0])


def _check_rows_are_paths(
    table: Table, across: Axis | None, down: Axis | None, options: ReadOptions, account: Account
) -> None:
    prices, header, key = table.prices, across and across.labels, table.columns.path
    corner = table.heading.names[key] if table.heading.names and key is not None else ""
    if across:
        lookalikes.refuse_assets_side_by_side(across, prices)
    doubt = lookalikes.doubt_rows_as_paths(prices, header, bool(names.PATH.fullmatch(corner)))
    if options.layout is None and down and len(set(down.labels)) < len(down.labels):
        account.notes.append(
            "Some rows have the same label, and each was read as a path of its own. "
            "If a path takes several rows, pass layout=long."
        )
    if down and not is_sequence(down.labels[:HEAD_ROWS]) and not doubt:
        row = orientation.first_break(prices.T, lookalikes.NAMED_BREAK)
        tickers = all(map(names.TICKER.fullmatch, down.labels))
        if tickers and orientation.lie_apart(prices.T):
            row = row or 1
        if row is not None and not names.PATH.fullmatch(corner):
            doubt = down.blame(
                row,
                f"the rows {quote(down.labels[row - 1])} and {quote(down.labels[row])} look like "
                "different assets or variables, and not paths of one. A price history needs a row "
                "for each date. Only if each row is a path, pass layout=wide.",
            )
    if doubt and options.layout is None:
        raise doubt
    if doubt and down and header and is_date(down.labels[0]) and not is_sequence(header):
        evidence = f"The rows are dates, and {quote(header[0])} is none"
        raise bad_file(lookalikes.dates_run_down(prices, header, down.labels, evidence))
    if doubt:
        account.notes.append("The rows do not look like paths, but were read as `layout` asks.")


def _check_columns_are_paths(table: Table, down: Axis | None, account: Account) -> None:
    if down and is_date(down.labels[0]) and table.prices.shape[1] == 1:
        evidence = "The file has one price for each date"
        raise bad_file(lookalikes.dates_run_down(table.prices, None, down.labels, evidence))
    if orientation.first_break(table.prices, lookalikes.NAMED_BREAK) is not None:
        account.notes.append(
            "The columns lie far apart, but were read as paths of one asset. If each is an asset "
            "of its own, pass layout=history."
        )
    elif orientation.runs_down(table.prices.T):
        account.notes.append("The columns look like dates, but were read as paths.")
