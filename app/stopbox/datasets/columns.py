"""Find a table's layout, and which of its columns hold labels."""

import re
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from stopbox.datasets import label_detection, names
from stopbox.datasets.dataset import Layout
from stopbox.datasets.dates import is_time
from stopbox.datasets.heading import Heading, rough, rough_table
from stopbox.datasets.lookalikes import dates_run_down
from stopbox.datasets.options import ReadOptions
from stopbox.runtime.validation import Refusal
from stopbox.tables.account import Account, bad_cell, bad_file, quote
from stopbox.tables.cells import Cell, Grid, is_blank, is_word, label
from stopbox.tables.dates import is_date

JUDGED_LABELS = 20
"""The labels along a side that tell what it runs through."""
JUDGED_PAIRS = 10
"""The columns in which a number that fell apart is looked for."""


@dataclass(frozen=True)
class Columns:
    """Columns count from 0."""

    layout: Layout
    prices: list[int]
    labels: list[int]
    path: int | None = None
    """The label column that names each row's path."""
    time: int | None = None
    """The label column that names each row's date."""
    doubt: Refusal | None = None
    """Why the first rows do not bear this out. The whole table may show a better reason."""


def find_columns(heading: Heading, grid: Grid, options: ReadOptions, account: Account) -> Columns:
    """Give every column its role, judging by the header and the first rows."""
    if options.layout == "long" or (options.layout is None and _is_named_long(heading)):
        columns = _long(heading, options, account)
    else:
        columns = _wide_or_transposed(heading, grid, options, account)
    if not columns.prices:
        raise bad_file("The table has only labels, and no column of prices.")
    if grid.delimiter in ("comma", "space") and options.delimiter is None:
        _refuse_split_numbers(heading, columns.prices, grid.delimiter)
    return columns


def _named(heading: Heading, pattern: re.Pattern[str], among: Iterable[int]) -> int | None:
    header = heading.names or [""] * heading.width
    matches = (k for k in among if pattern.fullmatch(header[k]))
    return next((k for k in matches if not _is_ticker(heading, k)), None)


def _is_ticker(heading: Heading, column: int) -> bool:
    """Whether a name such as T or Index stands over prices, which wander and name no row."""
    if not (heading.names and names.MAY_BE_TICKER.fullmatch(heading.names[column])):
        return False
    cells = heading.column(column)
    values = rough(cells)
    if not np.isfinite(values).all() or np.ptp(values) == 0:
        return False
    whole_prices = (
        heading.names[column] == "T" and column > 0 and label_detection.is_whole(values)
    ) and not label_detection.is_time_grid(np.unique(values))
    return not _is_key(cells) or (whole_prices and not label_detection.is_monotone(values))


def _is_key(cells: list[Cell]) -> bool:
    """Whether the cells could name paths or dates: words, whole numbers, a grid, or few values."""
    values = rough(cells)
    if not np.isfinite(values).all() or label_detection.is_whole(values):
        return True
    rising = len(values) > label_detection.LONGEST_COINCIDENCE and label_detection.is_monotone(
        values
    )
    grid = label_detection.is_time_grid(np.unique(values))
    return rising or grid or 2 * len(set(cells)) <= len(cells)


def _is_named_long(heading: Heading) -> bool:
    """Whether the header has a path and a date, and is not one of dates or of paths itself."""
    every = range(heading.width)
    named_path, time = _named(heading, names.PATH, every), _named(heading, names.TIME, every)
    path = _named(heading, names.INDEX, every) if named_path is None else named_path
    if path is None or time is None or not heading.names:
        return False
    last = heading.names[-1]
    if names.ONE_TIME.fullmatch(last) or is_date(last) or names.ONE_PATH.fullmatch(last):
        return False
    repeats = [len(set(heading.column(k))) < len(heading.body) for k in (path, time)]
    return named_path is not None or repeats[0] or (repeats[1] and not _is_row_index(heading, path))


def _is_row_index(heading: Heading, column: int) -> bool:
    """Whether the column numbers the rows, while the two after it name them as well."""
    numbers = rough(heading.column(column))
    distinct = label_detection.is_whole(numbers) and len(np.unique(numbers)) == len(numbers)
    if not distinct or column + 3 >= heading.width:
        return False
    first, second = heading.column(column + 1), heading.column(column + 2)
    pairs = set(zip(first, second, strict=True))
    return len(pairs) == len(first) and _is_key(first) and _is_key(second)


def _long(heading: Heading, options: ReadOptions, account: Account) -> Columns:
    header = heading.names or [""] * heading.width
    start = options.index_columns or 0
    while options.index_columns is None and start + 3 < heading.width:
        named = names.PATH.fullmatch(header[start]) or names.TIME.fullmatch(header[start])
        if named or not ((heading.names and not header[start]) or _is_row_index(heading, start)):
            break
        start += 1
    free = list(range(start, heading.width))
    if len(free) < 3:
        raise bad_file("A long table needs the columns path, period, and one for each asset.")
    path, time = _long_keys(heading, free)
    others = [k for k in free if k not in (path, time)]
    prices = [k for k in others if _is_asset(heading, k, time)]
    for k in sorted(set(others) - set(prices)):
        account.notes.append(f"Column {k + 1} ({quote(header[k])}) was left out, as labels.")
    return Columns("long", prices, sorted(set(range(heading.width)) - set(prices)), path, time)


def _long_keys(heading: Heading, free: list[int]) -> tuple[int, int]:
    """The columns of the path and of the date: by name, or else the first that could be."""
    path, time = _named(heading, names.PATH, free), _named(heading, names.TIME, free)
    path = _named(heading, names.INDEX, free) if path is None else path
    keys = [k for k in free if k not in (path, time)]
    keys.sort(key=lambda k: not _is_key(heading.column(k)))
    if time is None:
        unnamed = keys[: 1 + (path is None)]
        dated = (k for k in unnamed if is_time(label(heading.column(k)[0])))
        time = next(dated, unnamed[-1])
    return next(k for k in keys if k != time) if path is None else path, time


def _is_asset(heading: Heading, column: int, time: int) -> bool:
    """An asset may be called T or Index. Its values are fractions that the date does not fix."""
    cells, dates = heading.column(column), heading.column(time)
    values, name = rough(cells), heading.names[column] if heading.names else None
    numbers_rows = len(cells) > label_detection.LONGEST_COINCIDENCE and label_detection.counts(
        values
    )
    if all(map(is_word, cells)) or numbers_rows:
        return False
    if name is None or not names.names_labels(name):
        return True
    if not np.isfinite(values).all() or label_detection.is_whole(values):
        return False
    if len(set(dates)) == len(dates):
        return not label_detection.is_monotone(values)
    return len(set(zip(dates, values.tolist(), strict=True))) > len(set(dates))


def _wide_or_transposed(
    heading: Heading, grid: Grid, options: ReadOptions, account: Account
) -> Columns:
    count, doubt = options.index_columns, None
    if count is None:
        count, doubt = _count_labels(heading, grid, account)
    labels = list(range(min(count, heading.width)))
    if options.index_columns is None and heading.names:
        labels += [k for k in range(count, heading.width) if _names_labels(heading, k)]
    filled = [k for k in labels if not all(map(is_blank, heading.column(k)))]
    key = _named(heading, names.TIME, filled)
    if key is None:
        key = next((k for k in reversed(filled) if k < count), None)
    prices = sorted(set(range(heading.width)) - set(labels))

    layout, across = options.layout, [heading.names[k] for k in prices] if heading.names else []
    if layout is None and across and all(map(names.ONE_PATH.fullmatch, across[:JUDGED_LABELS])):
        account.notes.append("The header names paths, so each row was read as a date.")
        layout = "transposed"
    if layout == "transposed":
        return Columns(layout, prices, labels, None, key, doubt)
    if layout is None and key is not None and prices:
        doubt = doubt or _doubt_dates_down(heading, prices, key, across)
    return Columns("wide", prices, labels, key, None, doubt)


def _names_labels(heading: Heading, column: int) -> bool:
    named = heading.names and names.names_labels(heading.names[column])
    return bool(named) and not _is_ticker(heading, column)


def _count_labels(heading: Heading, grid: Grid, account: Account) -> tuple[int, Refusal | None]:
    """How many columns on the left hold labels, and the refusal if the last of them may not."""
    for column in range(heading.width):
        verdict, by_numbers = _classify_column(heading, column)
        cells = heading.column(column)
        shown = ", ".join(map(label, cells[:4])) + ", ..." * (len(cells) > 4)
        keep, drop = f"index_columns={column}", f"index_columns={column + 1}"
        if verdict == "unsure" and not grid.typed:
            message = f"could be labels or prices. Pass {drop} for labels or {keep} for prices."
            row = heading.body[0].number
            return column + 1, bad_cell(row, column, f"the column {quote(shown)} {message}")
        found = f"Column {column + 1} ({shown}) was read as"
        if verdict != "labels" or (by_numbers and grid.typed and not heading.names):
            if verdict != "prices":
                account.notes.append(f"{found} prices. If it holds labels, pass {drop}.")
            return column, None
        if by_numbers:
            account.notes.append(f"{found} labels. If it holds prices, pass {keep}.")
    return heading.width, None


def _classify_column(heading: Heading, column: int) -> tuple[label_detection.Verdict, bool]:
    """What the column holds, and whether only its numbers say so."""
    name = heading.names[column] if heading.names else None
    cells = heading.column(column)
    if _names_labels(heading, column):
        return "labels", False
    if column == heading.width - 1 or (name and (is_time(name) or names.ONE_PATH.fullmatch(name))):
        return "prices", False
    if all(map(is_blank, cells)):
        return "prices" if name else "labels", False
    if all(map(is_word, cells)):
        return "labels", False
    line = rough(cells)
    if name and label_detection.is_whole(line) and names.groups_rows(name):
        return "labels", True
    if name == "" and np.isfinite(line).all():
        varies = len(line) == 1 or np.ptp(line) > 0
        likely = varies and (label_detection.is_whole(line) or label_detection.is_monotone(line))
        return "labels" if likely else "unsure", True
    others = rough_table(heading.body, column + 1, heading.width).T
    return label_detection.classify(line, others) if len(line) > 1 else "prices", True


def _doubt_dates_down(
    heading: Heading, prices: list[int], key: int, across: list[str]
) -> Refusal | None:
    """Dates down the side, and none across the top, mean that the rows are no paths."""

    def are_times(labels: list[str]) -> bool:
        return bool(labels) and all(map(is_time, labels[:JUDGED_LABELS]))

    down = [label(cell) for cell in heading.column(key)[:JUDGED_LABELS]]
    numbers = rough(down)
    fractions = np.isfinite(numbers).all() and not label_detection.is_whole(numbers)
    named = heading.names and names.TIME.fullmatch(heading.names[key])
    if not (named or fractions or are_times(down)) or are_times(across):
        return None
    top = rough_table(heading.body, prices[0], prices[-1] + 1)
    evidence = f"{quote(down[0])} looks like a date or period"
    return bad_cell(heading.body[0].number, key, dates_run_down(top, across, down, evidence))


def _refuse_split_numbers(heading: Heading, prices: list[int], delimiter: str) -> None:
    """An unquoted 1,005.25 falls apart into 1 and 005.25, and 100,05 into 100 and 05."""
    for row in heading.body:
        for column in prices[1:JUDGED_PAIRS]:
            pair = " ".join(map(str, row.cells[column - 1 : column + 1]))
            if re.fullmatch(r"-?[1-9]\d* 0\d+(?:[.,]\d+)?", pair):
                raise bad_cell(
                    row.number,
                    column,
                    f"{quote(row.cells[column])} looks like the end of a number that has a "
                    f"{delimiter} in it. Put such numbers in quotes, or pass delimiter={delimiter} "
                    "to read the cells as they are.",
                )
