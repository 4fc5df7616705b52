"""Find where a table starts, how wide it is, and whether its first row names the columns."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from stopbox.datasets import label_detection, names
from stopbox.datasets.dates import is_time
from stopbox.datasets.options import ReadOptions
from stopbox.runtime.arrays import Floats
from stopbox.tables.account import LISTED, Account, bad_cell, bad_file, quote, several_tables
from stopbox.tables.cells import Cell, Grid, is_blank, is_word, label, rough_number

JUDGED_COLUMNS = 64
"""Cells are slow to look at one by one, so a row is judged by its first ones."""
TITLES_QUOTED = 5
"""Each gets a note of its own, and the rest share one."""
LONGEST_PREAMBLE = 20
"""Rows of `key, value` pairs above a table."""
SMALLEST_TABLE = 3
"""So many rows of so many numbers are a table, and no longer the details of an export."""


class Row(NamedTuple):
    """A row that is not empty, without the blank cells at its end."""

    number: int
    cells: list[Cell]


@dataclass(frozen=True)
class Heading:
    """The top of a table. `names` has one entry per column, or is None without a header."""

    width: int
    header_row: int | None
    names: list[str] | None
    body: list[Row]

    def column(self, column: int) -> list[Cell]:
        """The column's cells in the first rows."""
        return [row.cells[column] if column < len(row.cells) else "" for row in self.body]


def rough(cells: Sequence[Cell]) -> Floats:
    """The cells' rough values, with NaN where there is none."""
    return np.array([rough_number(cell) for cell in cells], np.float64)


def rough_table(rows: Sequence[Row], start: int, width: int) -> Floats:
    """The rough values of the first few columns from `start`."""
    stop = min(width, start + JUDGED_COLUMNS)
    table = np.full((len(rows), max(stop - start, 0)), np.nan)
    for values, row in zip(table, rows, strict=True):
        found = rough(row.cells[start:stop])
        values[: len(found)] = found
    return table


def find_heading(rows: list[Row], grid: Grid, options: ReadOptions, account: Account) -> Heading:
    """Split the first rows of a file into titles, a header and the start of the body."""
    if grid.named:
        return Heading(len(rows[0].cells), None, list(map(label, rows[0].cells)), rows[1:])
    lengths = Counter(len(row.cells) for row in rows if _has_number(row))
    if not lengths:
        found = f"Row {rows[0].number}, column 1 holds {quote(rows[0].cells[0])}"
        raise bad_file(
            f"The file has no numbers. {found}. If that is several cells, pass `delimiter`."
        )
    opened = Counter(len(row.cells) for row in rows if not is_word(_opening(row)))
    common = opened if 2 * opened.total() >= lengths.total() else lengths
    width = max(common, key=lambda length: (common[length], length))

    _refuse_table_beside(rows)
    for upper, lower in pairwise(rows[:LONGEST_PREAMBLE]):
        _refuse_two_row_header(upper, lower)
    if options.skip_rows is None:
        rows = _skip_titles(rows, width, grid, account)
    first, commented = _uncomment(rows[0])
    if len(first.cells) == width - 1 and options.header is not False and _lacks_corner(first, rows):
        first = Row(first.number, ["", *first.cells])
    header = options.header
    if header is None:
        header = commented or _is_header(first, rows[1:], width, grid, options, account)
    if not header:
        return Heading(width, None, None, rows)
    if len(first.cells) < width:
        raise bad_cell(
            first.number,
            len(first.cells),
            f"the header ends here, but the rows below have {width} columns. "
            f"If it is a title, pass skip_rows={first.number}.",
        )
    return Heading(len(first.cells), first.number, list(map(label, first.cells)), rows[1:])


def _refuse_table_beside(rows: list[Row]) -> None:
    """An empty column, with prices to its left and numbers to its right, separates two tables."""
    rows = [row for row in rows if _has_number(row)]
    if not any("" in row.cells for row in rows):
        return
    width = min(max(len(row.cells) for row in rows), JUDGED_COLUMNS)
    table, priced = rough_table(rows, 0, width), False
    for column, values in enumerate(table.T):
        empty = all(all(map(is_blank, row.cells[column : column + 1])) for row in rows)
        if empty and priced and len(rows) > 1 and np.isfinite(table[:, column:]).any():
            row, offset = np.argwhere(np.isfinite(table[:, column:]))[0].tolist()
            raise several_tables(rows[row].number, column + offset)
        numbers = values[np.isfinite(values)]
        priced |= not (label_detection.is_whole(numbers) and label_detection.is_monotone(numbers))


def fill_rightwards(names: list[str]) -> list[str]:
    """A name that is merged across several columns belongs to them all."""
    filled: list[str] = []
    for name in names:
        filled.append(name or (filled[-1] if filled else ""))
    return filled


def _refuse_two_row_header(upper: Row, lower: Row) -> None:
    """Names over dates, or dates over names, in every combination: AAA, AAA, BBB over 1, 2, 1."""
    width = len(lower.cells)
    for start in (0, 1):  # There may be a column of labels.
        below = list(map(label, lower.cells[start:]))
        if len(upper.cells) > width or not 1 < len(set(below)) < len(below):
            continue
        merged = [*map(label, upper.cells), *[""] * (width - len(upper.cells))][start:]
        above = fill_rightwards(merged)
        levels = set(above), set(below)
        pairs = set(zip(above, below, strict=True))
        complete = len(levels[0]) * len(levels[1]) == len(pairs) == len(below)
        named = any(all(is_word(text) and not is_time(text) for text in each) for each in levels)
        if complete and named and not all(map(is_time, levels[0])):
            raise bad_cell(
                upper.number,
                start,
                "the header has two rows, with several assets side by side. They need a long "
                "table, with a column for each asset, or a 3-D array.",
            )


def _has_number(row: Row) -> bool:
    ends = row.cells[:JUDGED_COLUMNS] + row.cells[-1:]
    return any(rough_number(cell) is not None for cell in ends)


def _opening(row: Row) -> Cell:
    return next(cell for cell in row.cells if not is_blank(cell))


def _uncomment(row: Row) -> tuple[Row, bool]:
    """NumPy writes its header behind a hash."""
    first, *rest = row.cells
    if isinstance(first, str) and first.startswith("# "):
        return Row(row.number, [first[2:], *rest]), True
    return row, False


def _lacks_corner(first: Row, rows: list[Row]) -> bool:
    """R, and pandas when it prints, give the column of row names no cell in the header."""
    if len(rows) < 2 or (_has_number(first) and not label_detection.counts(rough(first.cells))):
        return False
    column = [row.cells[0] for row in rows[1:]]
    numbered = label_detection.counts(rough(column)) and (len(column) > 2 or not _has_number(first))
    return numbered or (all(map(is_word, column)) and len(first.cells) > 1)


def _skip_titles(rows: list[Row], width: int, grid: Grid, account: Account) -> list[Row]:
    if grid.delimiter == "space":
        rows = [_without_lone_hash(row, width) for row in rows]
    start = 0
    while start + 1 < len(rows) and _is_title(rows[start:], width, grid):
        start += 1
    filled = [np.isfinite(rough(row.cells[:JUDGED_COLUMNS])).sum() for row in rows[:start]]
    if grid.delimiter != "space" and sum(n >= SMALLEST_TABLE for n in filled) >= SMALLEST_TABLE:
        raise several_tables(rows[start].number, 0)
    for row in rows[: min(start, TITLES_QUOTED)]:
        text = " ".join(label(cell) for cell in row.cells[:LISTED] if not is_blank(cell))
        account.notes.append(f"Row {row.number} was skipped as a title: {quote(text)}.")
    if start > TITLES_QUOTED:
        account.notes.append(f"So were the other rows down to row {rows[start - 1].number}.")
    return rows[start:]


def _without_lone_hash(row: Row, width: int) -> Row:
    if row.cells[0] == "#" and len(row.cells) == width + 1:
        return Row(row.number, [f"# {row.cells[1]}", *row.cells[2:]])
    return row


def _is_title(rows: list[Row], width: int, grid: Grid) -> bool:
    """Whether the first row stands above the table. A damaged row of the table never does."""
    row, following = rows[:2]
    if not is_word(_opening(row)):
        return False
    filled = sum(not is_blank(cell) for cell in row.cells)
    apart = following.number > row.number + 1
    if len(row.cells) == width and (filled > 1 or width == 1 or (width == 2 and not apart)):
        return _opens_preamble(rows, width) or str(row.cells[0]).endswith(":")
    if len(row.cells) == width - 1 and _lacks_corner(row, rows):
        return len(following.cells) == width and (apart or not _has_number(following))
    if apart or _opens_preamble(rows, width):
        return True
    if is_word(_opening(following)) and (
        len(following.cells) != width
        or not _has_number(following)
        or names.names_labels(label(following.cells[0]))
    ):
        return True
    if filled == 1:
        return not is_word(following.cells[0]) or " " in label(_opening(row))
    if str(row.cells[0]).startswith("#") or is_blank(following.cells[0]):
        return True
    # In a file of spaces every sentence has many cells. Elsewhere this is a row of the wrong width.
    return grid.delimiter == "space" and not is_word(following.cells[0])


def _opens_preamble(rows: list[Row], width: int) -> bool:
    """Whether words and `key, value` pairs lead down to an empty row, and then to a header."""
    for row, following in pairwise(rows[:LONGEST_PREAMBLE]):
        if not is_word(_opening(row)) or (len(row.cells) > 2 and _has_number(row)):
            return False
        if following.number > row.number + 1 and len(following.cells) == width:
            corner = label(following.cells[0])
            wordy = not _has_number(following) and is_word(_opening(following))
            return wordy or not corner or names.names_labels(corner)
    return False


def _is_header(
    first: Row, rest: list[Row], width: int, grid: Grid, options: ReadOptions, account: Account
) -> bool:
    cells = first.cells
    if not _has_number(first):
        filled = [cell for cell in cells[:JUDGED_COLUMNS] if not is_blank(cell)]
        named = bool(filled) and names.names_labels(label(filled[0]))
        return named or 2 * sum(map(is_word, filled)) > len(filled)
    start = next(k for k, cell in enumerate(cells) if rough_number(cell) is not None)
    corner = [label(cell) for cell in cells[:start]]
    if any(map(names.names_labels, corner)):
        return True
    if not rest or len(cells) != width or options.layout == "long":
        return False
    start = max(start, options.index_columns or 0)
    line = rough(cells[start:])
    if corner and np.isfinite(line).all() and label_detection.is_monotone(line):
        below = [row.cells[0] for row in rest]
        over_numbers = len(below) > 1 and label_detection.counts(rough(below))
        over_times = (
            len(below) > 1
            and label_detection.is_monotone(rough(below))
            and label_detection.counts(line[:3])
        )
        if over_numbers or (
            not corner[0] and (all(map(is_word, below)) or (over_times and len(line) > 2))
        ):
            return True
        if (
            len(line) > 1
            and label_detection.counts(line)
            and any(map(names.TODAY.fullmatch, corner))
        ):
            return True
    verdict = label_detection.classify(line, rough_table(rest, start, width))
    shown = ", ".join(map(label, cells[start : start + 4])) + ", ..." * (len(line) > 4)
    if verdict == "unsure" and (not grid.typed or len(line) > 2):
        raise bad_cell(
            first.number,
            start,
            f"the row {quote(shown)} could be labels or prices. Pass header=true or header=false.",
        )
    if verdict == "labels" and (corner or not grid.typed):
        account.notes.append(
            f"Row {first.number} ({shown}) was read as a header. If it holds prices, "
            "pass header=false."
        )
        return True
    if verdict != "prices":
        account.notes.append(
            f"Row {first.number} ({shown}) was read as prices. If it is a header, pass header=true."
        )
    return False
