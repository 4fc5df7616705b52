"""Read a grid of cells into a matrix of prices and its labels, a block at a time."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import chain, islice
from operator import itemgetter

import numpy as np

from stopbox.datasets import names
from stopbox.datasets.columns import Columns, find_columns
from stopbox.datasets.heading import JUDGED_COLUMNS, Heading, Row, find_heading
from stopbox.datasets.history.columns import find_dates
from stopbox.datasets.history.fields import names_bars
from stopbox.datasets.lookalikes import Axis, refuse_bars
from stopbox.datasets.options import ReadOptions
from stopbox.runtime.arrays import Floats, Ints
from stopbox.runtime.validation import Refusal
from stopbox.tables import limits
from stopbox.tables.account import (
    Account,
    bad_cell,
    bad_file,
    quote,
    second_header,
    several_tables,
)
from stopbox.tables.cells import (
    Block,
    Cell,
    Grid,
    Selection,
    is_blank,
    is_word,
    label,
    rough_number,
    trimmed,
)
from stopbox.tables.dates import is_date
from stopbox.tables.numbers import Numbers

HEAD_ROWS = 200
"""The rows that a table's shape is judged by,"""
HEAD_CELLS = 1_000_000
"""or fewer if they are very long."""
BLOCK_CELLS = 20_000
"""Cells that are read one by one are converted this many at a time, within the CPU's cache."""
HEADER_DEPTH = 20
"""The rows in which the names of a price history's columns are looked for."""
KEPT_LABELS = 4
"""The columns of labels that are kept, to see whether they name the rows of a long table."""


class Labels:
    """A column of labels, kept as one code per row. Codes count up in order of appearance."""

    def __init__(self) -> None:
        self._by_cell: dict[Cell, int] = {}
        self._by_text: dict[str, int] = {}
        self._blocks: list[Ints] = []

    def extend(self, cells: list[Cell]) -> None:
        """Add the next rows."""
        for cell in dict.fromkeys(cells):
            if cell not in self._by_cell:
                self._by_cell[cell] = self._by_text.setdefault(label(cell), len(self._by_text))
        self._blocks.append(np.fromiter(map(self._by_cell.__getitem__, cells), np.int64))

    def texts(self) -> list[str]:
        """The label of each code."""
        return list(self._by_text)

    def codes(self) -> Ints:
        """The code of each row."""
        self._blocks = [np.concatenate(self._blocks)]
        return self._blocks[0]


@dataclass(frozen=True)
class Table:
    """`prices[row, column]`, with each row's number in the file."""

    heading: Heading
    columns: Columns
    prices: Floats
    rows: Ints
    labels: dict[int, Labels]
    """Of the columns that name paths and dates, or might."""

    def across(self) -> Axis | None:
        """The names of the columns of prices."""
        header, columns = self.heading.names, self.columns.prices
        if header is None:
            return None
        row = self.heading.header_row or 1
        return Axis([header[k] for k in columns], lambda k, text: bad_cell(row, columns[k], text))

    def down(self) -> Axis | None:
        """The names of the rows of a wide or transposed table."""
        column = self.columns.time if self.columns.path is None else self.columns.path
        if column is None:
            return None
        texts = self.labels[column].texts()
        labels = [texts[code] for code in self.labels[column].codes()]
        return Axis(labels, lambda k, text: bad_cell(int(self.rows[k]), column, text))


def read_table(grid: Grid, options: ReadOptions, account: Account) -> Table:
    """Judge the table's shape by its first rows, then hold every row to it."""
    skipped = list(islice(grid.rows, min(options.skip_rows or 0, HEADER_DEPTH)))
    whole = replace(grid, rows=chain(skipped, grid.rows))
    head, next_row = read_head(whole, options.skip_rows or 0, account)
    _refuse_history([Row(0, trimmed(row)) for row in skipped], head)
    heading = find_heading(head, grid, options, account)
    if not heading.body:
        raise bad_file("The file has a header, but no row of prices below it.")
    if heading.names and _holds_dates(top := heading.body[0]):
        raise second_header(top.number, 0)
    _refuse_table_below(heading.body)
    columns = find_columns(heading, grid, options, account)
    above = (options.skip_rows or 0) + len(head) - len(heading.body)
    limits.check_values((grid.filled_rows - above) * len(columns.prices))

    blank = [k for k in columns.labels if _is_blank(heading, k)]
    margins = [k for k in blank if not (heading.names and heading.names[k])]
    kept = [k for k in columns.labels if k not in blank and columns.layout != "long"]
    keys = {columns.path, columns.time, *kept[-KEPT_LABELS:]}
    labels = {k: Labels() for k in columns.labels if k in keys}
    wanted = Selection(
        heading.width, columns.prices, list(labels), margins * (options.index_columns is None), None
    )
    numbers = Numbers(options.decimal, grid.delimiter, account)
    blocks, row_numbers, count = [], [], 0
    try:
        for at, block in _blocks(heading, grid, next_row, wanted, numbers):
            count += block.prices.size
            limits.check_values(count)
            blocks.append(block.prices)
            row_numbers.append(at)
            for column, found in labels.items():
                found.extend(block.labels[column])
    except Refusal as refusal:
        raise columns.doubt or refusal from None

    prices = np.concatenate(
        blocks, out=np.empty((count // len(columns.prices), len(columns.prices)))
    )
    table = Table(heading, columns, prices, np.concatenate(row_numbers), labels)
    _note_empty_rows(table.rows, account)
    account.facts.update(
        decimal=numbers.mark,
        header_row=heading.header_row,
        index_columns=[column + 1 for column in columns.labels],
    )
    return table


def read_head(grid: Grid, skip: int, account: Account) -> tuple[list[Row], int]:
    """The first rows that are not empty, and the number of the row after them."""
    head: list[Row] = []
    cells = number = 0
    for number, row in enumerate(islice(grid.rows, skip, None), grid.first_row + skip):
        if row := trimmed(row):
            head.append(Row(number, row))
            cells += len(row)
            if len(head) >= HEAD_ROWS or (cells >= HEAD_CELLS and len(head) > 3):
                break
    if not head:
        raise bad_file(f"The file has nothing below row {skip}." if skip else "The file is empty.")
    if skip:
        account.notes.append(f"Everything down to row {skip} was skipped, as `skip_rows` asks.")
    return head, number + 1


def _refuse_history(skipped: list[Row], head: list[Row]) -> None:
    """Before all else, since a vendor's header and cells fail in ways that hide the cause."""
    for row in skipped + head[:HEADER_DEPTH]:
        header = [label(cell) for cell in row.cells[:JUDGED_COLUMNS]]
        of_paths = any(names.PATH.fullmatch(name) or name.lower() == "id" for name in header)
        wide = 2 * len(header) > len(head[-1].cells[:JUDGED_COLUMNS])
        if wide and _is_all_words(row) and not of_paths and names_bars(header[len(header) > 1 :]):
            refuse_bars(header, dated=find_dates(head)[0] is not None, skipping=bool(skipped))


def _is_all_words(row: Row) -> bool:
    cells = row.cells[:JUDGED_COLUMNS]
    return all(rough_number(cell) is None for cell in cells) and any(map(is_word, cells))


def _holds_dates(row: Row) -> bool:
    return len(row.cells) > 2 and _is_all_words(row) and is_date(label(row.cells[-1]))


def _refuse_table_below(rows: list[Row]) -> None:
    """A title or a header, with numbers both above and below it, starts another table."""
    wordy = list(map(_is_all_words, rows))
    for k in range(1, len(rows) - 1):
        if not wordy[k] or wordy[k - 1] or all(wordy[k:]):
            continue
        if rows[k].number > rows[k - 1].number + 1 or sum(map(is_word, rows[k].cells)) > 2:
            raise several_tables(rows[k].number, 0)


def _blocks(
    heading: Heading, grid: Grid, start: int, wanted: Selection, numbers: Numbers
) -> Iterator[tuple[Ints, Block]]:
    """The rows' numbers and contents: in bulk where the format can, and else cell by cell."""
    at = np.array([row.number for row in heading.body])
    yield _read_cells(at, [row.cells for row in heading.body], heading, wanted, numbers)
    while True:
        if block := grid.read_block(wanted._replace(mark=numbers.mark)):
            at = np.arange(start, start + len(block.prices))
            yield at, block
        elif rows := list(islice(grid.rows, BLOCK_CELLS // heading.width + 1)):
            at = np.arange(start, start + len(rows))
            try:
                yield _read_cells(at, rows, heading, wanted, numbers)
            except Refusal:
                filled = map(Row, at.tolist(), map(trimmed, rows))
                _refuse_table_below([row for row in filled if row.cells])
                raise
        else:
            return
        start += len(at)


def _read_cells(
    at: Ints, rows: list[list[Cell]], heading: Heading, wanted: Selection, numbers: Numbers
) -> tuple[Ints, Block]:
    at, rows = _full_rows(at, rows, heading.width)
    _check_margins(at, rows, wanted.blanks)
    prices = _prices(at, rows, heading, wanted.prices, numbers).reshape(-1, len(wanted.prices))
    return at, Block(prices, {k: list(map(itemgetter(k), rows)) for k in wanted.labels})


def _full_rows(at: Ints, rows: list[list[Cell]], width: int) -> tuple[Ints, list[list[Cell]]]:
    """Drop empty rows, pad short ones with blanks, and refuse long ones."""
    if set(map(len, rows)) == {width}:
        ends = list(map(itemgetter(-1), rows))
        if all(map(str.strip, map(str, ends))):
            return at, rows
    kept, full = [], []
    for position, row in enumerate(map(trimmed, rows)):
        if len(row) > width:
            extra = next(k for k in range(width, len(row)) if not is_blank(row[k]))
            if extra > width:
                raise several_tables(int(at[position]), extra)
            message = f"{quote(row[extra])} lies outside the table, which has {width} columns."
            raise bad_cell(int(at[position]), extra, message)
        if row:
            kept.append(position)
            full.append(row + [""] * (width - len(row)))
    return at[kept], full


def _is_blank(heading: Heading, column: int) -> bool:
    return all(map(is_blank, heading.column(column)))


def _check_margins(at: Ints, rows: list[list[Cell]], margins: list[int]) -> None:
    for column in margins:
        for number, row in zip(at, rows, strict=True):
            if not is_blank(row[column]):
                message = f"{quote(row[column])} stands in a column that is empty higher up."
                raise bad_cell(int(number), column, message)


def _prices(
    at: Ints, rows: list[list[Cell]], heading: Heading, columns: list[int], numbers: Numbers
) -> Floats:
    def blame(position: int, message: str) -> Refusal:
        row, column = divmod(position, len(columns))
        opens = at[row] == heading.body[0].number and is_word(rows[row][columns[column]])
        if opens and not heading.names:
            message += " If the row is a header, pass header=true."
        elif opens and is_word(rows[row][columns[0]]) and is_word(rows[row][columns[-1]]):
            distinct = len({rows[row][k] for k in columns}) == len(columns)
            role = "the header" if distinct else "a part of the header"
            message += f" If the row is {role}, pass skip_rows={at[row] - distinct}."
        elif columns[0] and all(is_blank(rows[row][k]) for k in columns):
            message = f"the row {quote(label(rows[row][0]))} has no prices. Fill it or remove it."
        return bad_cell(int(at[row]), columns[column], message)

    first, last = columns[0], columns[-1]
    if last - first + 1 == len(columns):
        picked = map(itemgetter(slice(first, last + 1)), rows)
    else:
        picked = map(itemgetter(*columns), rows)
    return numbers.read(list(chain.from_iterable(picked)), blame)


def _note_empty_rows(rows: Ints, account: Account) -> None:
    if empty := int(rows[-1] - rows[0]) + 1 - len(rows):
        first = rows[np.argmax(np.diff(rows) > 1)] + 1
        others = f", and so were {empty - 1:,} more" * (empty > 1)
        account.notes.append(f"Row {first} is empty and was skipped{others}.")
